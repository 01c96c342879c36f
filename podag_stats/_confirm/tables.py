"""Tests of two categorical variables within the strata that some others make, which lets all of them interact."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._base.compile import inner, kernel
from podag_stats._base.tails import chi2_tail
from podag_stats._base.types import Floats, Ints

ROWS_PER_STRATUM = 5  # on average. With fewer, over a fifth of the rows would go to the strata's own margins.
_LEAST_VARIANCE = 5.0  # of a pooled count that may be taken as normal, after Cochran's rule of five
_NORMAL_VARIANCE = 25.0  # of a count whose deviance has its asymptotic mean, to within 1%
_FAR_TAIL = 8  # standard deviations, and as many counts again, beyond which a count has no weight in a mean


class Crosstab(NamedTuple):
    """Counts as (strata, levels of x, levels of y), and the cell of each row."""

    counts: Floats
    cells: Ints

    def representatives(self) -> tuple[Ints, Floats]:
        """Return one row of each cell that has any, and the number of rows that it stands for."""
        counts, row = self.counts.ravel(), np.empty(self.counts.size, dtype=np.int64)
        row[self.cells] = np.arange(len(self.cells))
        return row[counts > 0], counts[counts > 0]


def crosstab(x: Ints, y: Ints, given: list[Ints], sizes: list[int]) -> Crosstab | None:
    """Count the codes of x, y and `given`, which have `sizes` levels. The answer is None if the rows are too few."""
    strata, n_strata, most = np.zeros(len(x), dtype=np.int64), 1, len(x) // ROWS_PER_STRATUM
    for codes, size in zip(given, sizes[2:], strict=True):
        strata, n_strata = strata * size + codes, n_strata * size
        if n_strata > most:
            number = np.cumsum(np.bincount(strata) > 0)
            strata, n_strata = number[strata] - 1, int(number[-1])
            if n_strata > most:
                return None
    cells = (strata * sizes[0] + x) * sizes[1] + y
    counts = np.bincount(cells, minlength=n_strata * sizes[0] * sizes[1])
    return Crosstab(counts.reshape(n_strata, *sizes[:2]).astype(float), cells)


def g_test(counts: Floats) -> float:
    """Test for dependence of any form, by the likelihood ratio G².

    Where counts are small, G² has a mean above its degrees of freedom. Its exact mean then takes their place.
    """
    statistic, df, mean = _deviance(counts, counts.sum(axis=2), counts.sum(axis=1))
    return float(chi2_tail(max(df, mean), max(statistic, 0.0))) if df else math.nan


def mantel_haenszel_test(counts: Floats) -> tuple[float, bool]:
    """Test for a dependence that the strata share, and say whether the counts are large enough to trust that.

    This is the Cochran-Mantel-Haenszel test of general association (Landis, Heyman and Koch, 1978).
    """
    counts = counts[counts.sum(axis=(1, 2)) > 1]
    totals = counts.sum(axis=(1, 2))
    x, y = counts.sum(axis=2) / totals[:, None], counts.sum(axis=1) / totals[:, None]
    excess = (counts.sum(axis=0) - (x.T * totals) @ y).ravel()
    of_x, of_y = ((np.eye(each.shape[1]) - each[:, None]) * each[:, :, None] for each in (x, y))
    products = np.tensordot(of_x * (totals * totals / (totals - 1))[:, None, None], of_y, (0, 0))
    covariance = products.transpose(0, 2, 1, 3).reshape(len(excess), len(excess))
    sizes, vectors = np.linalg.eigh(covariance)
    kept, variances = sizes > 1e-9 * max(sizes[-1], 1.0), covariance.diagonal()
    if not kept.any():
        return math.nan, False
    p_value = chi2_tail(kept.sum(), np.square(excess @ vectors[:, kept]) @ (1 / sizes[kept]))
    return float(p_value), bool(variances[variances > 0].min() >= _LEAST_VARIANCE)


def exact_test(counts: Floats) -> float:
    """Test for an odds ratio that two-by-two strata share, by Birch's (1964) exact test, as a mid-p-value."""
    from scipy.special import gammaln

    probabilities, place = np.ones(1), 0
    for (a, b), (c, d) in counts.tolist():
        if min(a, d) + min(b, c):
            shift = np.arange(-min(a, d), min(b, c) + 1)
            logs = -gammaln(np.array([[a + 1], [b + 1], [c + 1], [d + 1]]) + np.outer([1, -1, -1, 1], shift)).sum(
                axis=0
            )
            probabilities, place = np.convolve(probabilities, np.exp(logs - logs.max())), place + int(min(a, d))
            probabilities /= probabilities.sum()
    return float(2 * min(probabilities[:place].sum(), probabilities[place + 1 :].sum()) + probabilities[place])


@kernel
def _deviance(counts: Floats, x_totals: Floats, y_totals: Floats) -> tuple[float, int, float]:
    """Return G², its degrees of freedom over the levels that each stratum has, and its mean given the margins."""
    statistic, df, mean = 0.0, 0, 0.0
    for stratum in range(len(counts)):
        x, y, total, x_levels, y_levels = x_totals[stratum], y_totals[stratum], 0.0, 0, 0
        for i in range(len(x)):
            total, x_levels = total + x[i], x_levels + (x[i] > 0)
        for j in range(len(y)):
            y_levels += y[j] > 0
        if x_levels < 2 or y_levels < 2:
            continue
        df += (x_levels - 1) * (y_levels - 1)
        for i in range(len(x)):
            for j in range(len(y)):
                if x[i] and y[j]:
                    count = counts[stratum, i, j]
                    statistic += 2 * count * math.log(max(count, 1.0) * total / (x[i] * y[j]))
                    mean += _mean_deviance(x[i], y[j], total)
    return statistic, df, mean


@inner
def _mean_deviance(x: float, y: float, total: float) -> float:
    """Return the mean of one cell's part of G², where its count is hypergeometric."""
    expected = x * y / total
    variance = expected * (1 - x / total) * (total - y) / (total - 1)
    if variance > _NORMAL_VARIANCE:
        return variance / expected
    reach = _FAR_TAIL * (math.sqrt(variance) + 1)
    count, last = max(0.0, x + y - total, math.ceil(expected - reach)), min(x, y, expected + reach)
    chance, mass, mean = 1.0, 0.0, 0.0
    while count <= last:
        mass, mean = mass + chance, mean + chance * 2 * count * math.log(max(count, 1.0) / expected)
        chance *= (x - count) * (y - count) / ((count + 1) * (total - x - y + count + 1))
        count += 1
    return mean / mass
