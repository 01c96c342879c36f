"""Turn whatever holds the user's data into one array of numbers and factor codes."""

from __future__ import annotations

import datetime
import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.types import Bools, Floats, Ints, Name
from podag_stats._read.files import read_table
from podag_stats._read.formula_syntax import backticked

_MOST_TEXT_LEVELS = 50
_MOST_LEVELS = 500
_ID_NAME = re.compile(r"(?i:(^|[\W_])id|^index|^row|^unnamed: 0)$|[a-z](ID|Id)$")
_DATE = re.compile(r"(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d{4}|\d{2}))([ T]\d{1,2}:\d\d.*)?")


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a fit, on the user's scale, with NaN for a missing value."""

    names: tuple[Name, ...]
    values: Floats  # (rows, variables), each column contiguous
    levels: dict[int, tuple[str, ...]]  # the labels of each factor's codes
    positions: Ints  # of each variable among the user's columns

    def rows(self, which: Ints | Bools) -> Table:
        """Keep some rows."""
        return replace(self, values=np.asfortranarray(self.values[which]))

    def fingerprint(self, variables: Ints) -> str:
        """Hash some columns, whatever the order of the rows, so as to recognise the same rows later."""
        # Single precision lets the rows pass through a text file.
        with np.errstate(over="ignore"):
            bits = (np.nan_to_num(self.values[:, variables], nan=np.pi) + 0.0).astype("<f4").view("<u4")
        rows = bits.astype("<u8") @ (2 * np.arange(len(variables), dtype="<u8") + 1)
        return hashlib.sha256(np.sort(rows).tobytes()).hexdigest()


def as_frame(data: Any) -> pd.DataFrame:
    """Convert to a DataFrame whose column labels are distinct strings or integers."""
    frame = _converted(data)
    labels = [label if type(label) in (str, int) else _plain(label) for label in frame.columns.tolist()]
    repeated = [text for text, times in Counter(map(str, labels)).items() if times > 1]
    if repeated:
        raise PodagError(f"More than one column is called {listing(repeated)}. Give each column its own name.")
    if all(type(label) in (str, int) for label in frame.columns.tolist()):
        return frame
    return frame.set_axis(pd.Index(labels, dtype=object), axis=1)


def _plain(label: object) -> Name:
    return int(label) if isinstance(label, np.integer) else str(label)


def _converted(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    for method in ("to_pandas", "toarray"):
        if hasattr(data, method):
            return _converted(getattr(data, method)())
    problem = f"got {type(data).__name__}"
    if isinstance(data, np.ndarray | pd.Series) and data.ndim != 2 and not getattr(data.dtype, "names", None):
        problem = f"got {data.ndim} dimension(s)"
    elif data is not None:
        try:
            plain = isinstance(data, dict | list | tuple | np.ndarray) or not hasattr(data, "__array__")
            return pd.DataFrame(data if plain else np.asarray(data))
        except (TypeError, ValueError) as error:
            problem += f", which pandas cannot convert: {error}"
    raise PodagError(f"data must be a DataFrame, a 2-D array or the path of a file; {problem}.")


def encode(frame: pd.DataFrame, names: Sequence[Name]) -> Table:
    """Read the named columns of a frame from `as_frame`."""
    position = {label: i for i, label in enumerate(frame.columns.tolist())}
    positions = np.array([position[name] for name in names], dtype=np.int64)
    kinds = [dtype.kind if isinstance(dtype, np.dtype) else "O" for dtype in frame.dtypes.to_numpy()[positions]]
    plain = np.array([kind in "fiub" for kind in kinds])
    numbers = (
        frame if plain.all() and np.array_equal(positions, range(frame.shape[1])) else frame.iloc[:, positions[plain]]
    )
    values = np.array(numbers.to_numpy(dtype=np.float64), order="F")
    levels = {}
    if not plain.all():
        values, known = np.empty((len(frame), len(names)), order="F"), values
        values[:, plain] = known
        for j in np.flatnonzero(~plain).tolist():
            values[:, j], labels = _encode_column(names[j], frame.iloc[:, positions[j]])
            if labels:
                levels[j] = labels
    for j, name in enumerate(names):
        if j not in levels and _ID_NAME.search(str(name)) and _is_serial(values[:, j]):
            raise _unusable(name, "looks like an ID: a different whole number in every row", "rename it")
    _refuse_infinities(names, values)
    return Table(tuple(names), values, levels, positions)


def _encode_column(name: Name, column: pd.Series) -> tuple[Floats, tuple[str, ...]]:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _encode_categories(name, column.cat.remove_unused_categories())
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        raise _date_error(name)
    if dtype.kind == "c":
        raise _unusable(name, "holds complex numbers", "split it into real columns")
    if dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan), ()
    cells = column.astype(object)
    present = cells.notna().to_numpy() & np.array(
        [not isinstance(c, str) or bool(c.strip()) for c in cells], dtype=bool
    )
    values = np.full(len(cells), np.nan)
    values[present], labels = _encode_cells(name, cells[present])
    return values, labels


def _encode_categories(name: Name, column: pd.Series) -> tuple[Floats, tuple[str, ...]]:
    codes = column.cat.codes.to_numpy()
    labels, values = tuple(str(level) for level in column.cat.categories), np.where(codes < 0, np.nan, codes)
    if column.cat.ordered:
        return values, ()
    if len(labels) > min(_MOST_LEVELS, max(2, (codes >= 0).sum() / 2)):
        _numbers(name, column.dropna().astype(str))
        raise _too_many_levels(name, len(labels), len(column), "merge its levels or make it numeric")
    return values, labels


def _encode_cells(name: Name, cells: pd.Series) -> tuple[Floats, tuple[str, ...]]:
    if any(isinstance(cell, datetime.date | datetime.time | datetime.timedelta | pd.Period) for cell in cells):
        raise _date_error(name)
    if any(isinstance(cell, list | tuple | dict | set | np.ndarray | complex) for cell in cells):
        raise _unusable(name, "has cells that are neither a real number nor a word", "split it into columns")
    numbers = _numbers(name, cells)
    if numbers is not None:
        return numbers, ()
    codes, labels = pd.factorize(np.array([str(cell) for cell in cells], dtype=object), sort=True)
    if all(_DATE.fullmatch(label.strip()) for label in labels):
        raise _date_error(name)
    if len(labels) > min(_MOST_TEXT_LEVELS, max(2, len(cells) / 2)):
        raise _too_many_levels(name, len(labels), len(cells), "if it is a factor, make it categorical")
    return codes.astype(np.float64), tuple(labels)


def _numbers(name: Name, cells: pd.Series) -> Floats | None:
    """Read cells as numbers, or return None if they are mostly words."""
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    words = np.isnan(numbers)
    if not words.any():
        return numbers
    if words.mean() > 0.5 and len(np.unique(numbers[~words])) <= max(2, cells[words].nunique()):
        return None
    row = int(words.argmax())
    raise PodagError(
        f"Column {name!r} holds numbers, but row {cells.index[row]} has {str(cells.iloc[row])[:60]!r}"
        f" ({words.sum():,} such in all). Correct it or make it missing; "
        "if the column is a factor, make it categorical."
    )


def _is_serial(values: Floats) -> bool:
    return len(values) > 10 and bool((values == values.round()).all()) and len(np.unique(values)) == len(values)


def _refuse_infinities(names: Sequence[Name], values: Floats) -> None:
    infinite = np.isinf(values)
    if infinite.any():
        raise PodagError(
            f"The data has infinite values: {counts_by_column(names, infinite)}. No missing= choice covers them: "
            "replace them with NaN, or change the transformation that made them, such as the log of 0."
        )


def counts_by_column(names: Sequence[Name], marked: Bools) -> str:
    """List how many cells of each column are marked, the largest count first."""
    counts = marked.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return listing((f"{names[j]!r} ({counts[j]:,})" for j in order), most=12, quote=False)


def _date_error(name: Name) -> PodagError:
    return _unusable(name, "holds dates or times", "convert it to a number such as days since a start")


def _too_many_levels(name: Name, n_levels: int, n_rows: int, other_way: str) -> PodagError:
    return _unusable(
        name, f"looks like an ID or free text: {n_levels:,} different values in {n_rows:,} rows", other_way
    )


def _unusable(name: Name, fault: str, other_way: str) -> PodagError:
    term = name if str(name).isidentifier() else backticked(str(name))
    return PodagError(f"Column {name!r} {fault}. Leave it out, as in 'y ~ . - {term}', or {other_way}.")
