"""What `adjust`, `groups`, `robust`, `hidden` and `weights` do to the rows, as one linear map.

The map weighs the rows, takes out the groups' own levels, projects the covariates out and shrinks the part that lies
along the hidden factors. It is applied to every column of every block, so the screens, the tests and the score need
not know of it. Arrays are (columns, rows) here.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from podag_stats._adjust.factors import Factors
from podag_stats._adjust.groups import constant_in_groups, group_level_combinations, group_sums, never_overlap
from podag_stats._adjust.latent import Posterior, as_blocks
from podag_stats._adjust.weights import RowScale
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.sampling import Sampling
from podag_stats._base.spans import beyond, of_unit_length, span, sums_of_squares
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._read.table import Table

_LEAST_KEPT = 0.1  # of a regressor's length; the search is made no more lenient than this calls for


@dataclass(frozen=True, eq=False)
class Adjustment:
    """All that is known about the rows of one table."""

    covariates: Floats  # the columns that stand for `adjust`, without a constant; there may be none
    groups: Ints | None = None  # 0, 1, ...
    correlation: float = 0.0  # of two rows of one group, in a typical variable
    scale: RowScale | None = None
    factors: Factors | None = None
    sampling: Sampling | None = None  # never together with `scale` or `factors`
    followed: tuple[int, ...] = ()  # the censored times of which each group is one person's follow-up

    @property
    def is_idle(self) -> bool:
        """Whether there is nothing to adjust for."""
        parts = (self.groups, self.scale, self.factors, self.sampling)
        return not len(self.covariates) and all(part is None for part in parts)

    def weights(self, leaving_out: Iterable[int] = ()) -> Floats:
        """Weigh the rows for a regression whose error is made of the noise of the variables in `leaving_out`."""
        if self.sampling is not None:
            return self.sampling.relative
        return np.ones(self.covariates.shape[1]) if self.scale is None else self.scale.weights(leaving_out)

    def describe_groups(self, values: Floats) -> Bools:
        """Mark the variables, of an array of (rows, variables), that are constant within groups."""
        if self.groups is None:
            return np.zeros(values.shape[1], dtype=bool)
        return constant_in_groups(values.T, self.groups)

    def following(self, table: Table, variables: Ints, rows: Ints) -> Adjustment:
        """Note the censored times, among some of a table's variables, whose intervals follow one another in a group."""
        groups, place = self.groups, {j: at for at, j in enumerate(variables.tolist()) if j in table.entries}
        if groups is None:
            return self
        intervals = ((place[j], table.entries[j][rows], table.values[rows, j]) for j in place)
        return replace(self, followed=tuple(at for at, *ends in intervals if never_overlap(ends[0], ends[1], groups)))

    def among(self, variables: Ints) -> Adjustment:
        """Number the variables by their places in a list."""
        return replace(
            self,
            scale=self.scale and self.scale.among(variables),
            factors=self.factors and self.factors.among(variables),
            followed=tuple(np.flatnonzero(np.isin(variables, self.followed)).tolist()),
        )

    def rows(self, which: Ints | Bools) -> Adjustment:
        """Keep some rows."""
        return replace(
            self,
            covariates=self.covariates[:, which],
            groups=None if self.groups is None else np.unique(self.groups[which], return_inverse=True)[1],
            scale=self.scale and self.scale.rows(which),
            factors=self.factors and self.factors.rows(which),
            sampling=self.sampling and self.sampling.rows(which),
        )


class RowMap:
    """An adjustment as a linear map. Least squares on mapped columns, with no constant, is the adjusted regression.

    Groups are whitened for a random intercept. Their intercepts may be correlated across variables, so the groups'
    means say nothing of an effect between two variables that vary within them. If the `group_level` regressors are
    given, the map therefore keeps only what those and the group-level covariates predict of the means. The slope of a
    regressor that varies within groups is then that of fixed effects, and the slope of one that does not is Hausman and
    Taylor's (1981).
    """

    def __init__(
        self, adjustment: Adjustment, weights: Floats | None = None, group_level: Floats | None = None
    ) -> None:
        self.weights = adjustment.weights() if weights is None else weights
        self._groups, self._root = adjustment.groups, np.sqrt(self.weights)
        self._between: Floats | None = None  # an orthonormal basis of the means that are kept, as (columns, groups)
        known = np.vstack([np.ones(len(self.weights)), adjustment.covariates])
        if self._groups is not None:
            self._totals = np.maximum(np.bincount(self._groups, self.weights), SINGULAR)
            self._kept = 1 / np.sqrt(1 + self._totals * adjustment.correlation / (1 - adjustment.correlation))
            if group_level is not None:
                own = group_level_combinations(adjustment.covariates, self._groups, self.weights)
                self._between = span(self._means(np.vstack([known[:1], own, group_level])) * np.sqrt(self._precision))
        whitened = self._whitened(known)
        self.basis = span(whitened)
        self._directions, self._shrink = self.basis[:0], np.empty(0)
        if self._between is not None:
            slopes = np.linalg.lstsq(whitened.T, self.basis.T, rcond=None)[0].T
            self._omitted_of_basis = slopes @ self._own_levels(known)
        if adjustment.factors is not None:
            # Subtracting the scores would make all residuals dependent. The covariance given the factors keeps
            # their posterior variance, so the part along the scores only shrinks.
            scores = Posterior(self(adjustment.factors.scores), adjustment.factors.variance)
            _, sizes, self._directions = np.linalg.svd(scores.whitened(int(np.count_nonzero(self.weights))), False)
            self._shrink = 1 - np.sqrt(np.maximum(1 - sizes**2, 0))

    @property
    def n_spent(self) -> int:
        """The degrees of freedom that the map takes, the constant's and the groups' among them."""
        return len(self.basis) + len(self._shrink) + self.n_omitted

    @property
    def n_omitted(self) -> int:
        """The degrees of freedom between groups that the map leaves out."""
        return 0 if self._between is None else int(np.count_nonzero(self._totals > SINGULAR)) - len(self._between)

    def __call__(self, columns: Floats) -> Floats:
        mapped = self._whitened(columns)
        mapped -= (mapped @ self.basis.T) @ self.basis
        if len(self._shrink):
            mapped -= (mapped @ self._directions.T * self._shrink) @ self._directions
        return mapped

    def omitted(self, columns: Floats) -> Floats:
        """Return the groups' own levels, which the map leaves out. A residual is not whole without them."""
        if self._between is None:
            return np.zeros((len(columns), len(self.weights)))
        levels = self._own_levels(columns) - self._whitened(columns) @ self.basis.T @ self._omitted_of_basis
        return (levels * self._kept)[:, self._groups] * self._root

    def predicted(self, columns: Floats) -> Floats:
        """Return what the group-level regressors predict of some columns."""
        return (self._means(columns) - self._own_levels(columns))[:, self._groups]

    def within(self, mapped: Floats) -> Floats:
        """Return the part of mapped columns that varies within groups."""
        return mapped - self._means(self._unweighted(mapped))[:, self._groups] * self._root

    def unwhitened(self, mapped: Floats) -> Floats:
        """Undo the weights and the whitening, so that a mapped residual belongs to single rows again."""
        columns = self._unweighted(mapped)
        if self._groups is None:
            return columns
        return columns + (self._means(columns) * (1 / self._kept - 1))[:, self._groups]

    @property
    def _precision(self) -> Floats:
        """The precision of each group's mean."""
        return np.where(self._totals > SINGULAR, self._totals * self._kept**2, 0.0)

    def _unweighted(self, mapped: Floats) -> Floats:
        return mapped / np.where(self._root > 0, self._root, np.inf)

    def _whitened(self, columns: Floats) -> Floats:
        if self._groups is None:
            return columns * self._root
        taken = self._means(columns) * (1 - self._kept)
        if self._between is not None:
            taken += self._own_levels(columns) * self._kept
        return (columns - taken[:, self._groups]) * self._root

    def _own_levels(self, columns: Floats) -> Floats:
        """Return what the group-level regressors leave of each group's mean, as (columns, groups)."""
        assert self._between is not None
        root = np.sqrt(self._precision)
        return beyond(self._means(columns) * root, self._between) / np.where(root > 0, root, np.inf)

    def _means(self, columns: Floats) -> Floats:
        assert self._groups is not None
        return group_sums(columns * self.weights, self._groups) / self._totals


def mapped_columns(
    blocks: Blocks, adjustment: Adjustment, row_map: RowMap, group_level: Floats | None = None
) -> Floats:
    """Map all columns. A variable with missing values has a map of its own, on the rows in which it was observed."""
    columns = row_map(blocks.columns)
    for j in np.flatnonzero(~blocks.observed.all(axis=1)).tolist():
        own = slice(blocks.start[j], blocks.start[j + 1])
        columns[own] = RowMap(adjustment, row_map.weights * blocks.observed[j], group_level)(blocks.columns[own])
    return columns


def group_level_columns(blocks: Blocks, of_group: Bools) -> Floats:
    """Return the columns of the variables that `of_group` marks as constant within groups."""
    return blocks.columns[blocks.of(np.flatnonzero(of_group))[0]]


def _pool_follow_up(mapped: Floats, blocks: Blocks, adjustment: Adjustment, row_map: RowMap) -> None:
    """Give each `followed` time, in place, the slopes that it has over all rows and not those within people.

    Cox's model compares different people at one time, and the map has taken most of their differences away. The
    column's noise is lessened to match the regressor that lost most, so the search errs towards keeping an edge, and
    Cox's test then decides.
    """
    own = blocks.of(np.array(adjustment.followed))[0]
    others, ungrouped = np.setdiff1d(np.arange(len(mapped)), own), RowMap(replace(adjustment, groups=None))
    if not 0 < 2 * len(others) < mapped.shape[1]:
        return
    regressors, times = ungrouped(blocks.columns[others]), ungrouped(blocks.columns[own])
    slopes = np.linalg.lstsq(regressors.T, times.T, rcond=None)[0].T
    kept = np.sqrt(sums_of_squares(mapped[others]) / np.maximum(sums_of_squares(regressors), SINGULAR)).min()
    noise = of_unit_length(beyond(mapped[own], span(mapped[others])), SINGULAR)
    size = np.sqrt(sums_of_squares(times - slopes @ regressors) * (1 - row_map.n_spent / mapped.shape[1]))
    mapped[own] = slopes @ mapped[others] + max(kept, _LEAST_KEPT) * size[:, None] * noise


def adjusted_blocks(blocks: Blocks, adjustment: Adjustment, of_group: Bools) -> Blocks:
    """Map every block, and make it orthonormal again. `of_group` marks the variables constant within groups."""
    group_level, n_rows = group_level_columns(blocks, of_group), blocks.columns.shape[1]
    row_map = RowMap(adjustment, None, group_level)
    columns = mapped_columns(blocks, adjustment, row_map, group_level)
    if adjustment.followed:
        _pool_follow_up(columns, blocks, adjustment, row_map)
    n_free = np.full(len(of_group), n_rows - row_map.n_spent + 1)
    if adjustment.groups is not None:
        n_free[of_group] = np.minimum(n_free[of_group], adjustment.groups.max() + 1)
    share = n_free / n_rows * (1.0 if adjustment.sampling is None else adjustment.sampling.effective_share)
    return as_blocks(columns, np.diff(blocks.start), blocks.n_response, share, blocks.observed)
