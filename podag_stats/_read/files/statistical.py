"""Read the files of Stata, SPSS and SAS. The readers make declared missing values missing."""

from __future__ import annotations

import functools
import io
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from podag_stats._read.files import source
from podag_stats._read.files.options import Options
from podag_stats._read.files.stored import Stored


def stata(data: bytes, options: Options) -> Stored:
    """Read a .dta file with pandas, so that it needs no extra package."""
    # Pandas' own categoricals are ordered, refuse repeated labels, and swallow a measurement with one label.
    reader: Any = pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True)
    with reader:
        frame, label_sets = reader.read(), reader.value_labels()
        set_names = reader._lbllist  # No public method says which set of labels a column uses.
    labels = {name: label_sets[key] for name, key in zip(frame.columns, set_names, strict=True) if key in label_sets}
    # Stata's small integers would overflow in the user's arithmetic.
    wide = {name: "int64" for name, dtype in frame.dtypes.items() if dtype.kind == "i"}
    return Stored(_blank_as_missing(frame.astype(wide)), labels)


def spss(data: bytes, options: Options) -> Stored:
    """Read a .sav or .zsav file."""
    return _readstat("read_sav", data, options)


def sas(data: bytes, options: Options) -> Stored:
    """Read a .sas7bdat file."""
    return _readstat("read_sas7bdat", data, options)


def sas_transport(data: bytes, options: Options) -> Stored:
    """Read an .xpt file."""
    return _readstat("read_xport", data, options)


def _readstat(function: str, data: bytes, options: Options) -> Stored:
    reader = getattr(source.optional_reader("pyreadstat"), function)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(data)
        read = functools.partial(reader, str(path), encoding=options.encoding, dates_as_pandas_datetime=True)
        about = read(metadataonly=True)[1]
        row_bytes = sum(max(8, width) for width in about.variable_storage_width.values()) or 8
        source.check_size(row_bytes * (about.number_rows or 0))
        # Some files do not say how many rows they have.
        frame, about = read(row_limit=0 if about.number_rows else source.MAX_BYTES // row_bytes + 1)
    source.check_size(row_bytes * len(frame))
    return Stored(_blank_as_missing(frame), about.variable_value_labels)


def _blank_as_missing(frame: pd.DataFrame) -> pd.DataFrame:
    """These programs store missing text as an empty string."""
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "O":
            frame[name] = frame[name].mask(frame[name] == "")
    return frame
