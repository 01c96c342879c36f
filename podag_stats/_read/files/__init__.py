"""Read a table from a file, or say why it cannot be read without guessing.

Text files and workbooks take one route: rows of text (`delimited`, `workbook`), then names over a
rectangle of cells (`layout`), then typed columns (`cells`). `pandas.read_csv` is not on that route
because it pads short lines, renames repeated names and forgets which line a cell came from.

Formats that store types take another: a reader (`arrow`, `statistical`, `r_data`), then `stored`.
"""

from podag_stats._read.files.read import read_for_fit, read_table

__all__ = ["read_for_fit", "read_table"]
