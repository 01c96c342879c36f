"""What the tests that work on raw values share: one test's rows and columns, a regression, and a tail curve."""

from __future__ import annotations

import math

import numpy as np

from podag_stats._base.blocks import SINGULAR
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


def ranked(columns: Floats) -> Floats:
    """Spread each column over (0, 1) by rank. Ties share their mean rank."""
    ranks = np.empty(columns.shape)
    for j, column in enumerate(columns.T):
        _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks[:, j] = (np.cumsum(counts) - counts / 2)[which] / len(column)
    return ranks


def polynomials(points: Floats, degree: int) -> Floats:
    """Expand each column, which lies in [0, 1], into Legendre polynomials: fewer if it has few values."""
    parts = (np.polynomial.legendre.legvander(2 * axis - 1, min(degree, len(np.unique(axis)) - 1)) for axis in points.T)
    return np.hstack([points[:, :0], *(part[:, 1:] for part in parts)])


def span_with_constant(columns: Floats) -> Floats:
    """Return an orthonormal basis of some columns and the constant."""
    design = np.column_stack([np.full(len(columns), 1 / math.sqrt(len(columns))), columns])
    eigenvalues, vectors = np.linalg.eigh(design.T @ design)
    keep = eigenvalues > SINGULAR * max(1.0, eigenvalues[-1] / 10)
    return design @ (vectors[:, keep] / np.sqrt(eigenvalues[keep]))


def residual(values: Floats, basis: Floats) -> Floats:
    """Take an orthonormal basis out of values whose last axis runs over the rows."""
    flat = values.reshape(-1, len(basis))
    return (flat - (flat @ basis) @ basis.T).reshape(values.shape)


def unshrunk(residuals: Floats, basis: Floats) -> Floats:
    """Give residuals back the variance that each row's leverage took from them."""
    return residuals / np.sqrt(np.maximum(1 - np.square(basis).sum(axis=1), 0.05))


def is_determined(columns: Floats, basis: Floats) -> bool:
    """Whether a basis leaves nothing of a variable's coordinates."""
    return bool(np.square(residual(columns.T, basis)).mean() < SINGULAR)


def pearson_tail(score: float, skewness: float) -> float:
    """Return the chance that a Pearson III variable with mean 0 and variance 1 exceeds a score."""
    from scipy.special import gammaincc

    shape = 4 / skewness**2
    return float(gammaincc(shape, max(0.0, shape + score * math.sqrt(shape))))
