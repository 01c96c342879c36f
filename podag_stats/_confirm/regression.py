"""The rows of one regression, and the tests of its last columns. Arrays are (columns, rows)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from podag_stats._adjust.adjustment import Adjustment, RowMap
from podag_stats._adjust.groups import constant_in_groups, group_sums, intraclass_correlations
from podag_stats._adjust.scales import normal_scores_of
from podag_stats._adjust.weights import are_outlying
from podag_stats._base.algebra import dot
from podag_stats._base.blocks import SINGULAR
from podag_stats._base.compile import kernel
from podag_stats._base.spans import added_span, beyond, span
from podag_stats._base.tails import chi2_tail, f_tail, normal_tail
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._confirm.families import Family
from podag_stats._confirm.sandwich import clustered, linear_sandwich

_MANY_GROUPS = 20  # enough to estimate a variance from the groups' totals


@dataclass(frozen=True, eq=False)
class Regression:
    """A response, the columns to test and those to condition on."""

    response: Floats  # what the test needs of it: a number, indicators, classes, or times and events
    tested: Floats
    given: Floats
    adjustment: Adjustment
    weights: Floats

    def rows(self, which: Bools) -> Regression:
        """Keep some rows."""
        if which.all():
            return self
        response, tested, given = (columns[:, which] for columns in (self.response, self.tested, self.given))
        return Regression(response, tested, given, self.adjustment.rows(which), self.weights[which])

    def by_group(self) -> Regression:
        """Give each group one row of means, for a response that describes the group."""
        groups, factors = self.adjustment.groups, self.adjustment.factors
        assert groups is not None
        totals = np.bincount(groups, self.weights)

        def means(columns: Floats) -> Floats:
            return group_sums(columns * self.weights, groups) / totals

        given = np.vstack([self.given, *([factors.scores] if factors else [])])
        response = self.response[:, np.unique(groups, return_index=True)[1]]
        adjustment = Adjustment(means(self.adjustment.covariates))
        return Regression(response, means(self.tested), means(given), adjustment, np.ones(len(totals)))

    def least_squares(self, sandwich: bool) -> float:
        """Test by weighted least squares and, if asked or if there are many groups, by a sandwich variance too."""
        tested, response, leverage, n_free = self._residuals
        explained, groups = float(np.square(response @ tested.T).sum()), self.adjustment.groups
        left = float(np.square(response).sum()) - explained
        if n_free < 1 or not len(tested) or not len(response):
            return math.nan
        df, n_rows = len(tested) * len(response), len(self.weights)
        scale = max(left, 1e-300) / len(response) / (n_rows - leverage.sum() - len(tested))
        p_value = f_tail(df, n_free * len(response), explained / df / scale)
        if left < SINGULAR:
            return p_value
        if groups is not None and groups.max() + 1 >= _MANY_GROUPS:
            return max(p_value, linear_sandwich(tested, response, leverage, groups))
        return max(p_value, linear_sandwich(tested, response, leverage, None)) if sandwich else p_value

    def is_near_normal(self) -> bool:
        """Whether the permutation law of the linear test has about the normal's skewness and kurtosis."""
        tested, response, _, _ = self._residuals
        if not len(tested) or not len(response):
            return True
        n_rows, each = len(self.weights), [np.square(side).sum(axis=0) / len(side) for side in (tested, response)]
        kurtosis = [n_rows * (h @ h) - 1 - 2 / len(side) for h, side in zip(each, (tested, response), strict=True)]
        skewness = [
            n_rows * np.square((side * h).sum(axis=1)).sum() for h, side in zip(each, (tested, response), strict=True)
        ]
        widths = len(tested) * len(response)
        return bool(
            max(kurtosis[0], 0) * max(kurtosis[1], 0) * widths < 0.04 * n_rows and math.prod(skewness) < 0.005 * n_rows
        )

    def by_ranks(self) -> float:
        """Test the normal scores of the response's residuals, whose law is the same however skewed they are."""
        row_map = self._row_map
        residuals = row_map.unwhitened(self._residuals[1])
        if not len(residuals):
            return math.nan
        return replace(self, response=normal_scores_of(residuals[0])[None]).least_squares(False)

    def by_likelihood(self, family: Family) -> float:
        """Test by a likelihood ratio."""
        adjustment, groups, n_rows = self.adjustment, self.adjustment.groups, len(self.weights)
        given = [np.ones((1, n_rows)), adjustment.covariates, self.given]
        given += [adjustment.factors.scores] if adjustment.factors else []
        if groups is not None and groups.max() + 1 < _MANY_GROUPS and not constant_in_groups(self.tested, groups).all():
            given, groups = [*given, 1.0 * (groups == np.arange(groups.max())[:, None])], None
        design, n_tested = _orthonormal_design(given, self.tested)
        if not n_tested or n_rows < len(design) + 2:
            return math.nan
        ratio = family(design, n_tested, *self.response)
        if groups is not None:
            return clustered(ratio, design, n_tested, groups)
        statistic = max(ratio.statistic, 0.0)
        if math.isfinite(ratio.residual_df):
            return f_tail(ratio.df, ratio.residual_df, statistic / ratio.df)
        return normal_tail(math.sqrt(statistic)) if ratio.df == 1 else float(chi2_tail(ratio.df, statistic))

    def without_outliers(self) -> Regression:
        """Leave out the rows that have next to no weight."""
        return self.rows(~are_outlying(self.weights))

    @cached_property
    def _row_map(self) -> RowMap:
        """Whiten the groups for this response's own correlation within them."""
        adjustment, groups = self.adjustment, self.adjustment.groups
        if groups is not None:
            first = RowMap(adjustment, self.weights)
            design = np.vstack([self.tested, self.given])
            errors = first.unwhitened(beyond(first(self.response), span(first(design))))
            n_spent = self._n_constant(np.vstack([design, adjustment.covariates]), groups)
            correlation = intraclass_correlations(errors, groups, self.weights, n_spent).mean()
            adjustment = replace(adjustment, correlation=float(correlation))
        return RowMap(adjustment, self.weights)

    @cached_property
    def _residuals(self) -> tuple[Floats, Floats, Floats, float]:
        """Orthonormal tested columns and response given the rest, the rest's leverages, and the residual df."""
        row_map, groups = self._row_map, self.adjustment.groups
        mapped = row_map(np.vstack([self.tested, self.response, self.given]))
        tested, response, given = np.split(mapped, np.cumsum([len(self.tested), len(self.response)]))
        basis = span(given)
        tested, response = added_span(tested, basis), added_span(response, basis)
        leverage = np.square(basis).sum(axis=0) + np.square(row_map.basis).sum(axis=0)
        n_free = len(self.weights) - row_map.n_spent - len(basis) - len(tested)
        if groups is not None and self._n_constant(self.tested, groups) == len(self.tested):
            design = np.vstack([self.tested, self.given, self.adjustment.covariates])
            n_free = min(n_free, int(groups.max()) - self._n_constant(design, groups))
        return tested, response, leverage, n_free

    @staticmethod
    def _n_constant(columns: Floats, groups: Ints) -> int:
        return int(constant_in_groups(columns, groups).sum())


def _orthonormal_design(given: list[Floats], tested: Floats) -> tuple[Floats, int]:
    """Stack the columns, of mean square 1 and with the constant first, leaving out any that add nothing."""
    design = np.ascontiguousarray(np.concatenate([*given, tested]))
    if _orthonormalise(design):
        return design, len(tested)
    constant = span(given[0])
    basis = np.vstack([constant, added_span(np.vstack(given[1:]), constant)])
    tested = added_span(tested, basis)
    return np.vstack([basis, tested]) * math.sqrt(design.shape[1]), len(tested)


@kernel
def _orthonormalise(design: Floats) -> bool:
    """Run Gram-Schmidt in place, and give up at a column that the earlier ones nearly determine."""
    size, n_rows = design.shape
    for i in range(size):
        before = dot(design[i], design[i], n_rows)
        for j in range(i):
            overlap = dot(design[i], design[j], n_rows) / n_rows
            for row in range(n_rows):
                design[i, row] -= overlap * design[j, row]
        left = dot(design[i], design[i], n_rows)
        if not left > 1e-8 * before:
            return False
        scale = math.sqrt(n_rows / left)
        for row in range(n_rows):
            design[i, row] *= scale
    return True
