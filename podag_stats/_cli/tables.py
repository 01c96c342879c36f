"""Read the table or tables of ``podag fit``."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from podag_stats._base.errors import PodagError
from podag_stats._base.names import find_column
from podag_stats._cli.arguments import READ_OPTIONS
from podag_stats._read.files import read_for_fit


def input_files(options: dict[str, Any]) -> list[tuple[str, bool]]:
    """List the files to read, and whether each has its variables in rows."""
    return [
        (options["data"], options.get("transpose", False)),
        *((path, False) for path in options.get("with", ())),
        *((path, True) for path in options.get("with_transposed", ())),
    ]


def read_tables(options: dict[str, Any]) -> pd.DataFrame | list[pd.DataFrame]:
    """Return the one table, or a list of tables to be matched on the names of their samples."""
    files, key = input_files(options), options.get("match_on")
    reading = {name: options[name] for name in READ_OPTIONS if name in options}
    reading["na_values"] = _by_column(options.get("na_values", ()))
    if len(files) == 1:
        if key is not None:
            raise PodagError("--match-on matches the rows of several tables. Add one with --with, or leave it out.")
        return read_for_fit(options["data"], **reading)
    named = [*reading.get("text_columns", ()), *filter(None, reading["na_values"])]
    reading |= {"one_of_several": True, "text_columns": [*reading.get("text_columns", ()), *filter(None, [key])]}
    tables = [read_for_fit(path, **reading | {"transpose": across}) for path, across in files]
    columns = {column: column for table in tables for column in table.columns}
    for name in filter(None, [*named, key]):
        find_column(name, columns)
    if key is None and not any(map(_has_numbers_as_names, tables)):
        return tables  # the fit looks for a column of names itself
    return [_by_sample(table, path, key) for table, (path, _) in zip(tables, files, strict=True)]


def _by_column(given: list[str]) -> dict[str | None, list[str]]:
    """Sort codes such as -9 and age=99 by their column, which is None for all."""
    codes: dict[str | None, list[str]] = {}
    for text in given:
        split = re.fullmatch(r"(.*[^<>=])=(.+)", text)
        column, code = split.groups() if split else (None, text)
        codes.setdefault(column, []).append(code)
    return codes


def _has_numbers_as_names(table: pd.DataFrame) -> bool:
    """Tell whether row names could be mistaken for the positions of another table's rows."""
    return table.index.dtype.kind in "iu" and not isinstance(table.index, pd.RangeIndex)


def _by_sample(table: pd.DataFrame, path: str, key: str | None) -> pd.DataFrame:
    """Index a table by the names of its samples, as text, so that formats agree."""
    if key in table.columns:
        if fault := table.attrs["podag_faults"].get(key):
            raise PodagError(fault)
        if table[key].isna().any():
            raise PodagError(f"In {path!r}, some rows have no value of {key!r}. Name their samples, or delete them.")
        table = table.set_index(key)
    elif isinstance(table.index, pd.RangeIndex):
        raise PodagError(
            f"{path!r} has no row names{f' and no column {key!r}' if key else ''}, so its rows cannot be matched. "
            f"Name the column that holds the samples' names, as in match_on={table.columns[0]!r}."
        )
    return table.set_axis(table.index.astype(str))
