"""The options of `read_table`, checked once and then applied to whatever format the file has."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError
from podag_stats._base.names import find_column


class Codes(NamedTuple):
    """What stands for a missing value in a column. Text that spells a number is in both parts."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()


@dataclass
class Options:
    """How to read a file. Under `one_of_several`, an option or column that does not concern it is passed over."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    text_columns: Any = ()
    na_values: Any = None  # becomes a list of values for each column, with those for all columns under None
    transpose: bool = False
    one_of_several: bool = False

    def __post_init__(self) -> None:
        self.sep, self.header_line = _separator(self.sep), _line_number(self.header_line)
        if not (self.decimal is None or (isinstance(self.decimal, str) and self.decimal in (".", ","))):
            raise PodagError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        self.text_columns = arguments.several(self.text_columns)
        by_column = self.na_values if isinstance(self.na_values, Mapping) else {None: self.na_values}
        self.na_values = {name: _missing_values(values) for name, values in by_column.items()}
        self.transpose = arguments.flag("transpose", self.transpose)

    def allow_only(self, kind: str, *allowed: str) -> None:
        """Refuse the options that mean nothing for this kind of file."""
        for option in ("sep", "decimal", "encoding", "sheet", "header_line"):
            if option not in allowed and getattr(self, option) is not None and not self.one_of_several:
                raise PodagError(f"It is {kind}, to which {option}= does not apply. Leave the option out.")

    def as_text(self, names: Iterable[str]) -> set[str]:
        """Return the columns that hold labels, whatever they look like."""
        return set(self._found(self.text_columns, names).values())

    def missing_codes(self, names: list[str]) -> dict[Codes, list[int]]:
        """Return each set of missing-value codes with the positions of the columns that it applies to."""
        groups = {}
        if everywhere := self.na_values.get(None):
            groups[_codes(everywhere)] = list(range(len(names)))
        for wanted, name in self._found([key for key in self.na_values if key is not None], names).items():
            groups.setdefault(_codes(self.na_values[wanted]), []).append(names.index(name))
        return groups

    def _found(self, wanted: list[Any], names: Iterable[str]) -> dict[Any, str]:
        by_text, found = {name: name for name in names}, {}
        for name in wanted:
            with suppress(*[PodagError] * self.one_of_several):
                found[name] = str(find_column(name, by_text))
        return found


def _separator(sep: object) -> str | None:
    if sep is None:
        return None
    if not isinstance(sep, str) or (len(sep) != 1 and sep != r"\t") or sep in '"\r\n\0':
        raise PodagError(f"sep must be one character, such as ',', ';' or '\\t'; got {sep!r}.")
    return "\t" if sep == r"\t" else sep  # A shell passes \t as two characters.


def _line_number(line: object) -> int | None:
    if line is None:
        return None
    if isinstance(line, bool) or not isinstance(line, Real) or not 1 <= float(line) < 1e9 or float(line) % 1:
        raise PodagError(f"header_line must be a whole number, counted from 1; got {line!r}.")
    return int(float(line))


def _missing_values(given: object) -> list[Any]:
    values = arguments.several(given)
    if any(isinstance(value, bool | np.bool_) or not isinstance(value, str | Real) for value in values):
        raise PodagError(
            "na_values must be a number, a piece of text, a list of these, or a dict of such lists by column; "
            f"got {reprlib.repr(given)}."
        )
    return values


def _codes(values: list[Any]) -> Codes:
    numbers = []
    for value in values:
        with suppress(ValueError, OverflowError):
            numbers.append(float(value))
    words = [value.strip() for value in values if isinstance(value, str)]
    return Codes(tuple(number for number in numbers if not math.isnan(number)), tuple(words))
