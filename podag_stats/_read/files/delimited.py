"""Split a text file into rows of fields, finding the separator if it is not given."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from podag_stats._base.errors import PodagError
from podag_stats._read.files.layout import Grid, Row, first_rows, to_grid

# A tie goes to the earlier one: a semicolon file can have equally many decimal commas on every line.
_SEPARATORS = "\t;,|"
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")
_EXCEL_HINT = re.compile(r'"?sep=([^"\r\n])"?[\r\n]', re.IGNORECASE)


def delimited_grid(text: str, sep: str | None, header_line: int | None) -> Grid:
    """Find the table in the text of a file."""
    try:
        return _grid(text, sep, header_line)
    except PodagError:
        # R's write.table puts a backslash before a quote where CSV doubles it.
        if '\\"' in text:
            with suppress(PodagError):
                return _grid(text.replace('\\"', '""'), sep, header_line)
        raise


def _grid(text: str, sep: str | None, header_line: int | None) -> Grid:
    hint = _EXCEL_HINT.match(text)
    skip = header_line - 1 if header_line else int(hint is not None)
    sep = sep or (hint[1] if hint else _find_separator(text, skip))
    return to_grid(_rows(text, sep, skip), header_line, sep)


def _rows(text: str, sep: str, skip: int) -> Iterator[Row]:
    """Yield the rows that are not empty, each with the line on which it starts."""
    opening = ""

    def lines() -> Iterator[str]:
        nonlocal opening
        for match in islice(_LINE.finditer(text), skip, None):
            line = match.group().strip() + "\n" if sep == " " else match.group()
            opening = opening or line[0]
            yield line

    reader = csv.reader(lines(), delimiter=sep, skipinitialspace=True, strict=True)
    number = skip + 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(number, cells, starts_quoted=opening == '"')
            number, opening = skip + reader.line_num + 1, ""
    except csv.Error as error:
        raise PodagError(
            f"Line {number} cannot be split at {sep!r} ({error}). Close its quotes and double any quote "
            "inside a field, or give sep= or header_line=."
        ) from None


def _find_separator(text: str, skip: int) -> str:
    best = max(_SEPARATORS, key=lambda sep: _agreement(text, sep, skip))
    if _agreement(text, best, skip):
        return best
    # Spaces come last, because they also stand inside titles, names and labels.
    return " " if _agreement(text, " ", skip) else ","


def _agreement(text: str, sep: str, skip: int) -> int:
    """Count the first rows that a separator splits into the same number of fields."""
    widths: list[int] = []
    with suppress(PodagError):
        for row in first_rows(_rows(text, sep, skip)):
            if widths or len(row.cells) > 1:
                widths.append(len(row.cells))
    split = Counter(width for width in widths if width > 1)
    return max(split.values()) if split.total() >= max(2, len(widths) / 2) else 0
