"""The rows and columns of one test, for the tests that work on raw values."""

from __future__ import annotations

import math

import numpy as np

from podag_stats._base.protocols import CIResult, Dataset
from podag_stats._base.types import Floats, Ints

FAILED = CIResult(math.nan, math.nan)


def complete_rows(data: Dataset, *variables: int) -> Ints:
    """List the rows in which none of these variables is missing."""
    return np.flatnonzero(~np.isnan(data.values[:, variables]).any(axis=1))


def coordinates(data: Dataset, variable: int, rows: Ints) -> Floats:
    """Return a number as one column, and a factor as an indicator for each level that occurs."""
    values = data.values[rows, variable, None]
    return (values == np.unique(values)).astype(float) if data.n_levels[variable] else values


def all_coordinates(data: Dataset, variables: tuple[int, ...], rows: Ints) -> Floats:
    """Put the coordinates of some variables side by side. There may be none."""
    return np.column_stack([np.empty((len(rows), 0)), *(coordinates(data, v, rows) for v in variables)])
