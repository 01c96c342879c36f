"""Turn one sheet of an Excel workbook into rows of text."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from podag_stats._base.errors import PodagError, listing
from podag_stats._read.files import source
from podag_stats._read.files.layout import Grid, Row, cell_text, to_grid


def workbook_grid(data: bytes, sheet: str | None, header_line: int | None, decimal: str | None) -> Grid:
    """Find the table in an xlsx file."""
    import openpyxl

    with source.damage_reported("workbook"), warnings.catch_warnings():
        # Its warnings are about styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
            rows = list(_rows(_choose(book.worksheets, sheet), decimal or "."))
    rows = [row for row in rows if row.line >= (header_line or 1)]
    width = max((len(row.cells) for row in rows), default=0)
    source.check_size(8 * width * len(rows))
    # A workbook stores no empty cells at the end of a row, so here a short row is not a ragged one.
    padded = (Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows)
    return to_grid(padded, header_line, sep=None)


def _choose(sheets: list[Any], name: str | None) -> Any:
    by_name = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        if str(name) not in by_name:
            raise PodagError(f"It has no sheet named {name!r}. Its sheets are {listing(by_name)}.")
        return by_name[str(name)]
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(sheet)]
    if len(tables) > 1:
        names = [sheet.title for sheet in tables]
        raise PodagError(f"It has tables on the sheets {listing(names)}. Choose one, as in sheet={names[0]!r}.")
    return (tables or sheets)[0]


def _holds_table(sheet: Any) -> bool:
    """Tell a table from a page of notes, which has one cell to a row."""
    wide_rows = (row for row in islice(_rows(sheet, "."), 100) if sum(map(bool, row.cells)) > 1)
    return len(list(islice(wide_rows, 2))) == 2


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [cell_text(value, decimal) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)
