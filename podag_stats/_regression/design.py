"""The rows and the regressors of one regression, and what groups mean to it.

Each group has a level of its own in every variable, and the levels may be correlated across variables. So a regressor
that varies within groups is judged and estimated within them. One that does not is compared between groups, after the
slopes of the others have been taken out, and its errors are clustered. A response that is constant within groups has
one row for each.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from podag_stats._adjust.adjustment import Adjustment, RowMap
from podag_stats._adjust.factors import Factors
from podag_stats._adjust.groups import group_level_combinations, group_means
from podag_stats._adjust.redundancy import is_constant
from podag_stats._base.blocks import SINGULAR
from podag_stats._base.spans import sums_of_squares
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._regression.variance import by_cluster, stratified

_ESTIMABLE = 1e-8  # the share of a contrast that may lie, by rounding, along what the rows cannot tell


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of one regression. If its response describes whole groups, each group is averaged into one row."""

    which: Ints  # of the table
    adjustment: Adjustment
    weights: Floats
    merged: Ints | None = None  # the group that each of `which` is averaged into
    target: int = -1  # the response's number, if it may have helped to estimate the hidden factors

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def row_map(self) -> RowMap:
        """The adjustment as a linear map, which under groups is that of random intercepts. `Design` has its own."""
        return RowMap(self.adjustment, self.weights)

    @property
    def covariates(self) -> Floats:
        """The covariates and the hidden factors as plain regressors, for a model that cannot map its rows."""
        known = self.adjustment
        if known.factors is None:
            return known.covariates
        return np.vstack([known.covariates, known.factors.scores_without([self.target])])

    @property
    def df(self) -> int:
        """The number of independent units, less one for each stratum."""
        known = self.adjustment
        if known.sampling is not None:
            return known.sampling.df
        return (len(self) if known.groups is None else len(np.unique(known.groups))) - 1

    def by_unit(self, influence: Floats) -> Floats:
        """Add up the influence of each sampling unit, group or row. Their products give the covariance."""
        known = self.adjustment
        return by_cluster(influence, known.groups) if known.sampling is None else stratified(influence, known.sampling)

    def take(self, columns: Floats) -> Floats:
        """Bring columns of the table to these rows."""
        columns = columns if columns.shape[1] == len(self.which) else columns[:, self.which]
        return columns if self.merged is None else group_means(columns, self.merged)

    def where(self, usable: Bools) -> Rows:
        """Keep some rows, before any are averaged."""
        if usable.all():
            return self
        return Rows(self.which[usable], self.adjustment.rows(usable), self.weights[usable], target=self.target)

    def by_group(self) -> Rows:
        """Average each group into one row."""
        groups, factors = self.adjustment.groups, self.adjustment.factors
        assert groups is not None
        factors = factors and Factors(group_means(factors.scores, groups), factors.variance)
        sampling = self.adjustment.sampling and self.adjustment.sampling.rows(np.unique(groups, return_index=True)[1])
        adjustment = Adjustment(group_means(self.adjustment.covariates, groups), factors=factors, sampling=sampling)
        return Rows(self.which, adjustment, group_means(self.weights[None], groups)[0], groups)

    def with_groups_only(self) -> Rows:
        """Forget the covariates, the factors and the correlation within groups."""
        known = self.adjustment
        return replace(self, adjustment=Adjustment(known.covariates[:0], known.groups, sampling=known.sampling))


class Design:
    """Regressors in orthonormal coordinates, which keep the solution accurate whatever the units.

    If the first `n_tested` columns are to be tested, the basis ends with the `tested_rank` directions that they add
    to the others. With `within`, nothing is left of the differences between groups.
    """

    def __init__(self, columns: Floats, rows: Rows, n_tested: int = 0, within: bool = False) -> None:
        columns, groups = centred(columns), rows.adjustment.groups
        self._lengths = np.sqrt(sums_of_squares(columns))
        self._lengths[self._lengths == 0] = 1.0
        if groups is None:
            self.row_map = rows.row_map
        else:
            regressors = columns[:0] if within else np.vstack([columns, rows.adjustment.covariates])
            group_level = group_level_combinations(regressors, groups, rows.weights)
            self.row_map = RowMap(rows.adjustment, rows.weights, group_level)
        mapped = self.row_map(columns)
        products = mapped @ mapped.T / np.outer(self._lengths, self._lengths)
        sizes, vectors = np.linalg.eigh(products)
        kept = sizes > SINGULAR
        self._null, self._root = vectors[:, ~kept], vectors[:, kept] / np.sqrt(sizes[kept])
        self.tested_rank = 0
        if n_tested:
            others = self._root.T @ products[:, n_tested:]
            sizes, vectors = np.linalg.eigh(others @ others.T)
            self._root, self.tested_rank = self._root @ vectors[:, ::-1], int(np.count_nonzero(sizes <= SINGULAR))
        self.basis, self.rows, self._columns = self._root.T / self._lengths @ mapped, rows, columns
        self.n_free = int(np.count_nonzero(rows.weights)) - self.row_map.n_spent - len(self.basis)

    def coordinates(self, contrast: Floats) -> Floats | None:
        """Express a combination of the leading coefficients in the basis, if the rows determine it."""
        scaled, size = contrast / self._lengths[: len(contrast)], len(contrast)
        if self.n_free < 1 or not np.square(scaled @ self._null[:size]).sum() < _ESTIMABLE * (scaled @ scaled):
            return None
        return scaled @ self._root[:size]

    def is_within(self, loadings: Floats) -> bool:
        """Whether the estimate with these loadings compares rows of the same group only."""
        between = loadings - self.row_map.within(loadings[None])[0]
        return bool(between @ between < _ESTIMABLE * (loadings @ loadings))

    @cached_property
    def omitted(self) -> Floats:
        """The groups' own levels of each direction of the basis."""
        return self._root.T / self._lengths @ self.row_map.omitted(self._columns)

    @cached_property
    def whole_basis(self) -> Floats:
        """The basis together with that of the constant and the covariates."""
        return np.vstack([self.row_map.basis, self.basis])


def centred(columns: Floats) -> Floats:
    """Subtract each column's mean, so that a constant becomes exactly 0."""
    columns = columns - (means := columns.mean(axis=1, keepdims=True))
    small = np.flatnonzero(sums_of_squares(columns) < SINGULAR * columns.shape[1] * np.square(means[:, 0]))
    columns[small[is_constant((columns[small] + means[small]).T)]] = 0.0
    return columns
