"""Least squares on adjusted rows. Arrays are (columns, rows)."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.redundancy import is_constant
from podag_stats._base.blocks import SINGULAR
from podag_stats._base.spans import beyond, sums_of_squares
from podag_stats._base.types import Floats
from podag_stats._effects import sandwich
from podag_stats._effects.sample import Rows


class Estimate(NamedTuple):
    """One combination of a regression's coefficients."""

    value: float
    std_error: float
    df: float
    influence: Floats | None = None  # each row's share of the error
    separated: bool = False  # missing because the likelihood has no maximum


MISSING = Estimate(math.nan, math.nan, math.nan)


class Design:
    """Regressors in orthonormal coordinates, which keep the solution accurate whatever the units."""

    def __init__(self, columns: Floats, rows: Rows) -> None:
        centred = _centred(columns)
        self._lengths = np.sqrt(sums_of_squares(centred))
        self._lengths[self._lengths == 0] = 1.0
        mapped = rows.row_map(centred / self._lengths[:, None])
        sizes, vectors = np.linalg.eigh(mapped @ mapped.T)
        kept = sizes > SINGULAR
        self._null, self._root = vectors[:, ~kept], vectors[:, kept] / np.sqrt(sizes[kept])
        self.basis, self.rows = self._root.T @ mapped, rows
        self.n_free = len(rows) - rows.row_map.n_spent - len(self.basis)

    def coordinates(self, contrast: Floats) -> Floats | None:
        """Express a combination of the leading coefficients in the basis, if the rows determine it."""
        scaled, size = contrast / self._lengths[: len(contrast)], len(contrast)
        if self.n_free < 1 or not np.square(scaled @ self._null[:size]).sum() < 1e-8 * (scaled @ scaled):
            return None
        return scaled @ self._root[:size]

    @cached_property
    def whole_basis(self) -> Floats:
        """The basis together with that of the constant and the covariates."""
        return np.vstack([self.rows.row_map.basis, self.basis])


class Linear:
    """The regression of some responses on one design.

    Errors are clustered if the rows have groups, and otherwise allow a changing variance if `uneven` is set or the
    responses count events, each of size `steps`.
    """

    def __init__(self, columns: Floats, responses: Floats, rows: Rows, steps: Floats | None, uneven: bool) -> None:
        self.design, self._steps, self._uneven = Design(columns, rows), steps, uneven
        centred = _centred(responses)
        mapped, self._varies = rows.row_map(centred), np.count_nonzero(centred, axis=1) > 0
        self._along = mapped @ self.design.basis.T
        self.residuals = mapped - self._along @ self.design.basis

    def estimate(self, contrast: Floats, response: int = 0) -> Estimate:
        """Estimate a combination of the leading coefficients."""
        design, residuals, groups = self.design, self.residuals[response], self.design.rows.adjustment.groups
        direction = design.coordinates(contrast)
        if direction is None or not self._varies[response]:
            return MISSING
        loadings, df = direction @ design.basis, float(design.n_free)
        influence = loadings * residuals
        if groups is not None or self._uneven:
            variance, df = sandwich.corrected(influence, loadings, design.whole_basis, groups)
        elif self._steps is not None:
            variance = influence @ influence * len(residuals) / df
        else:
            variance = (direction @ direction) * (residuals @ residuals) / df
        if math.isnan(variance):
            return MISSING
        if self._steps is not None:
            variance, df = sandwich.with_few_events(variance, df, influence, loadings, self._steps[response])
        return Estimate(float(direction @ self._along[response]), math.sqrt(variance), df, influence)

    def scores(self, columns: Floats) -> Floats:
        """Return the largest absolute z-score that each further column would have, for any response."""
        holes = np.isnan(columns)
        if holes.any():
            means = np.nansum(columns, axis=1) / np.maximum(np.count_nonzero(~holes, axis=1), 1)
            columns = np.where(holes, means[:, None], columns)
        mapped = self.design.rows.row_map(_centred(columns))
        left = beyond(mapped, self.design.basis)
        sizes = np.square(left).sum(axis=1)
        sizes[sizes <= SINGULAR * np.square(mapped).sum(axis=1)] = np.inf
        lengths = np.maximum(np.linalg.norm(self.residuals, axis=1, keepdims=True), 1e-300)
        return np.abs(self.residuals / lengths @ left.T).max(axis=0) * np.sqrt(max(self.design.n_free, 0) / sizes)


def _centred(columns: Floats) -> Floats:
    return (columns - columns.mean(axis=1, keepdims=True)) * ~is_constant(columns.T)[:, None]
