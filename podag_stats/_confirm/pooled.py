"""The confirming stage under ``missing="impute"``, which pools a test over the imputations.

The search runs on the imputations' mean covariance, and counts it as one number of rows for all pairs. A pair with
many holes is worth fewer, and a complete one more. So each edge is tested again in every imputation, and the
statistics are pooled by Rubin's rules.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from operator import and_

import numpy as np

from podag_stats._base import tails
from podag_stats._base.job import Confirmer
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._independence.linear import RegressionTester
from podag_stats._independence.regression import Workspace, test_each

# A few imputations tell the variance between them poorly, and the levels lie far in the tail. So it is shrunk towards
# what the pair's share of missing rows implies, with this many degrees of freedom.
_PRIOR_DEGREES = 10
_N_FITTED = 5  # imputations, for a test that fits a model
_SETTLED = 1.5  # times the critical value of a statistic's root, beyond which the other imputations cannot undo it
_FAR_TAIL = 1e-250  # below it, p-values are held in the squeezed form of `tails`
_LEAST_SHARE, _LARGEST_ROOT = 1e-3, 1e6  # keep a pair that is never observed, and an exact fit, finite


@dataclass(frozen=True, eq=False)
class PooledTests:
    """The search's own test in each imputation, or else the one that suits the pair."""

    linear: Sequence[RegressionTester]
    stacked: RegressionTester  # on all of them at once, counted as `share` of the rows
    share: float
    second: Sequence[Confirmer]  # none, if the search's own test suits every pair
    observed: Bools  # (variables, rows)
    is_whole: bool  # whether the covariates have no holes
    _workspaces: dict[tuple[int, RegressionTester, int], Workspace] = field(default_factory=dict)  # for each thread

    @property
    def holds_gil(self) -> bool:
        """Whether the tests spend most of their time in Python."""
        return not self.second or self.second[0].holds_gil

    @cached_property
    def _shares(self) -> Floats:
        return self.observed.mean(axis=1)

    @cached_property
    def _masks(self) -> list[int]:
        """Each variable's observed rows, as the bits of an integer."""
        return [int.from_bytes(row.tobytes(), "big") for row in np.packbits(self.observed, axis=1)]

    def applies(self, x: Ints, y: Ints) -> Bools:
        """Mark the pairs that need a second test, which all do."""
        return np.ones(len(x), dtype=bool)

    def overrules(self, x: Ints, y: Ints) -> Bools:
        """Mark the pairs for which it also decides a close call, such as those with few holes."""
        return (self._shares[x] * self._shares[y] > self.share) | (
            self.second[0].overrules(x, y) if self.second else False
        )

    def __call__(self, x: int, y: int, given: tuple[int, ...], level: float = 0.0) -> tuple[str, float]:
        """Return the name and the p-value of the pooled test."""
        masks, blocks = self._masks, self.stacked.blocks
        df = int((blocks.start[x + 1] - blocks.start[x]) * blocks.n_response[y])
        pair, n_rows = masks[x] & masks[y], self.observed.shape[1]
        of_pair, of_test = pair.bit_count() / n_rows, reduce(and_, (masks[j] for j in given), pair).bit_count() / n_rows
        is_complete = self.is_whole and of_test == 1

        def is_settled(root: float) -> bool:
            """Whether a statistic would be far beyond the level even if only the complete rows counted."""
            return bool(level) and root * math.sqrt(of_test) > _SETTLED * _critical_root(level, df)

        suits = self.second and self.second[0].applies(np.array([x]), np.array([y]))[0]
        if suits and (first := self.second[0](x, y, given, level)):
            if is_complete:
                return first
            roots = [_root(first[1], df)]
            others = () if is_settled(roots[0]) else self.second[1:_N_FITTED]
            roots += [_root(p_value, df) for _, p_value in filter(None, (each(x, y, given, level) for each in others))]
            between = between_variance(roots, of_pair)
            # The draws' noise adds to each statistic in all directions but that of the mean, where it averages out.
            statistic = np.maximum(np.mean(roots) ** 2 - (df - 1) * between * (1 - 1 / len(roots)), 0.0)
            return f"pooled {first[0]}", pooled_p_value(float(statistic), df, between, len(roots))
        if is_complete:
            return "linear", self._p_value(self.linear[0], x, y, given)
        root = _root(self._p_value(self.stacked, x, y, given), df) / math.sqrt(self.share)
        roots = [] if is_settled(root) else [_root(self._p_value(each, x, y, given), df) for each in self.linear]
        return "pooled linear", pooled_p_value(root**2, df, between_variance(roots, of_pair), len(self.linear))

    def _p_value(self, tester: RegressionTester, x: int, y: int, given: tuple[int, ...]) -> float:
        key = threading.get_ident(), tester, len(given)
        if key not in self._workspaces:
            self._workspaces[key] = tester.workspace(len(given) + 2)
        return float(
            test_each(self._workspaces[key], np.array([x], dtype=np.int64), y, np.array(given, dtype=np.int64))[0, 1]
        )


def between_variance(roots: Sequence[float], observed: float) -> float:
    """Estimate the variance of a statistic's root between imputations, for a pair `observed` in a share of the rows."""
    mean = sum(roots) / max(len(roots), 1)
    squares, degrees = sum((root - mean) ** 2 for root in roots), max(len(roots) - 1, 0)
    return (squares + _PRIOR_DEGREES * (1 / max(observed, _LEAST_SHARE) - 1)) / (degrees + _PRIOR_DEGREES)


def pooled_p_value(statistic: float, df: int, between: float, n_imputations: int) -> float:
    """Refer the chi-squared statistic of the mean estimate to Rubin's total variance."""
    statistic /= 1 + (1 + 1 / n_imputations) * between
    return tails.normal_tail(math.sqrt(statistic)) if df == 1 else float(tails.chi2_tail(df, statistic))


@lru_cache(maxsize=64)
def _critical_root(level: float, df: int) -> float:
    return _root(level, df)


def _root(p_value: float, df: int) -> float:
    """Return the root of the chi-squared statistic that has this p-value."""
    from scipy.special import chdtri, ndtri

    if p_value < _FAR_TAIL:
        z = min(tails.z_scores(tails.logarithm(np.array(p_value))).item(), _LARGEST_ROOT)
        return max(z, math.sqrt(chdtri(df, _FAR_TAIL)))
    return -float(ndtri(p_value / 2)) if df == 1 else math.sqrt(chdtri(df, p_value))
