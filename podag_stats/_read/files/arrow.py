"""Read Parquet and Feather files."""

from __future__ import annotations

import io

from podag_stats._read.files import source
from podag_stats._read.files.layout import check_names
from podag_stats._read.files.options import Options
from podag_stats._read.files.stored import Stored


def parquet(data: bytes, options: Options) -> Stored:
    """Read a Parquet file."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    about = file.metadata
    unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    # Runs of one value take almost no bytes in the file, so count the cells as well.
    source.check_size(max(unpacked, 8 * about.num_rows * about.num_columns))
    check_names(file.schema_arrow.names)
    return Stored(file.read().to_pandas())


def feather(data: bytes, options: Options) -> Stored:
    """Read a Feather file."""
    import pyarrow.feather
    import pyarrow.ipc

    if data.startswith(b"FEA1"):  # The first version is never compressed.
        return Stored(pyarrow.feather.read_table(io.BytesIO(data)).to_pandas())
    file, batches, unpacked = pyarrow.ipc.open_file(data), [], 0
    for number in range(file.num_record_batches):
        batches.append(file.get_batch(number))
        source.check_size(unpacked := unpacked + batches[-1].nbytes)
    return Stored(pyarrow.Table.from_batches(batches, file.schema).to_pandas())
