"""`read_table`: check the options, and send each format to its reader."""

from __future__ import annotations

import io
import os
import reprlib
from collections.abc import Iterable
from numbers import Real
from typing import Any

import pandas as pd

from podag_stats._base.errors import PodagError, warn
from podag_stats._base.names import find_column
from podag_stats._read.files import source
from podag_stats._read.files.cells import check_text_column, typed_frame
from podag_stats._read.files.delimited import delimited_grid
from podag_stats._read.files.layout import check_names
from podag_stats._read.files.notes import Notes
from podag_stats._read.files.workbook import workbook_grid


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    text_columns: str | Iterable[str] = (),
) -> pd.DataFrame:
    r"""Read a table from a text file, an Excel workbook or a Parquet file.

    The format, compression, encoding, separator, decimal mark and header are found from the contents.
    The options settle a file that is ambiguous, and the error for such a file names the one to give.

    Parameters
    ----------
    path : str or path-like
        A local file of at most 1 GB, before and after decompression.
    sep : str, optional
        The character between the fields of a text file.
    decimal : {".", ","}, optional
        The decimal mark. When it is given, thousands separators are read too.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The name of the sheet, in a workbook that holds several tables.
    header_line : int, optional
        The line or sheet row, counted from 1, that holds the column names.
    text_columns : str or list of str, optional
        Columns to keep as text although they hold numbers, such as chromosomes 1 to 22 and X.

    Returns
    -------
    pandas.DataFrame
        Column names are text. Row names written by R or pandas become the index.

    Raises
    ------
    PodagError
        If the file cannot be read, is ambiguous, repeats a column name, has lines of unequal length,
        or has a word in a column of numbers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Trial 7\n\ndose;response\n1;0,25\n2;NA\n")
    ...     read_table(path)
       dose  response
    0     1      0.25
    1     2       NaN
    """
    frame = read_for_fit(
        path,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header_line=header_line,
        text_columns=text_columns,
    )
    for fault in frame.attrs.pop("podag_faults").values():
        raise PodagError(fault)
    for warning in frame.attrs.pop("podag_warnings").values():
        warn(warning)
    return frame


def read_for_fit(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read as `read_table` does, but leave it to the caller to judge the columns that it uses.

    The messages are in ``attrs["podag_faults"]`` and ``attrs["podag_warnings"]``, by column name.
    """
    notes = Notes()
    frame = _read(path, notes, **options)
    faults = {name: f"Cannot read {os.fspath(path)[:300]!r}. {fault}" for name, fault in notes.faults.items()}
    frame.attrs.update(podag_faults=faults, podag_warnings=notes.warnings)
    return frame


def _read(
    path: Any,
    notes: Notes,
    sep: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    sheet: Any = None,
    header_line: Any = None,
    text_columns: Any = (),
) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike):
        raise PodagError(f"path must be the name of a file; got {reprlib.repr(path)}.")
    sep, header_line = _separator(sep), _line_number(header_line)
    if not (decimal is None or (isinstance(decimal, str) and decimal in (".", ","))):
        raise PodagError(f"decimal must be '.' or ','; got {decimal!r}.")
    as_text: list[object] = [text_columns]
    if isinstance(text_columns, Iterable) and not isinstance(text_columns, str):
        as_text = list(text_columns)
    try:
        data = source.contents(path)
        if data.startswith(b"PAR1") and b"\0" in data:
            _refuse(
                "a Parquet file",
                sep=sep,
                decimal=decimal,
                encoding=encoding,
                sheet=sheet,
                header_line=header_line,
            )
            return _parquet(data, as_text, notes)
        if data.startswith(b"PK\x03\x04"):
            _refuse("a workbook", sep=sep, encoding=encoding)
            grid = workbook_grid(data, sheet, header_line, decimal)
        else:
            _refuse("a text file", sheet=sheet)
            grid = delimited_grid(source.decoded(data, encoding), sep, header_line)
        return typed_frame(grid, decimal, _find_columns(as_text, grid.names), notes)
    except PodagError as error:
        raise PodagError(f"Cannot read {os.fspath(path)[:300]!r}. {error}") from error.__cause__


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


def _refuse(kind: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise PodagError(f"It is {kind}, to which {option} does not apply. Leave the option out.")


def _find_columns(wanted: list[object], names: Iterable[str]) -> set[str | int]:
    by_text = {name: name for name in names}
    return {find_column(name, by_text) for name in wanted}


def _parquet(data: bytes, as_text: list[object], notes: Notes) -> pd.DataFrame:
    import pyarrow.parquet

    with source.damage_reported("Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        # Runs of one value take almost no bytes in the file, so count the cells as well.
        source.check_size(max(unpacked, 8 * about.num_rows * about.num_columns))
        check_names(file.schema_arrow.names)
        frame = file.read().to_pandas()
    frame.columns = [str(label) for label in frame.columns]
    exempt = _find_columns(as_text, frame.columns)
    for name, dtype in frame.dtypes.items():
        if name not in exempt and pd.api.types.is_string_dtype(dtype):
            with notes.about(name):
                check_text_column(name, frame[name])
    return frame
