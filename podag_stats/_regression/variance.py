"""The sandwich variance: plain, clustered or stratified, and with the corrections that small samples need.

An estimate is, at least nearly, a weighted sum of the rows' responses. Its *loadings* are those weights, and a row's
*influence* is its weight times its residual. A *unit* is a cluster or, without clusters, a row.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.groups import group_sums
from podag_stats._base.sampling import Sampling
from podag_stats._base.spans import sums_of_squares
from podag_stats._base.tails import f_tail
from podag_stats._base.types import Floats, Ints

_MANY_EVENTS = 30  # degrees of freedom, at which Student's t is all but normal
_FITTED_EXACTLY = 1e-8  # the share of its variance that a unit's residual keeps, if the regression passes through it


class Estimate(NamedTuple):
    """One combination of a regression's coefficients."""

    value: float
    std_error: float
    df: float
    influence: Floats | None = None  # each row's share of the error
    separated: bool = False  # missing because the likelihood has no maximum


MISSING = Estimate(math.nan, math.nan, math.nan)


def sandwich(influence: Floats, clusters: Ints | None = None) -> Floats:
    """Return the covariance of some estimates, from their influence as (estimates, rows)."""
    totals = by_cluster(influence, clusters)
    return totals @ totals.T


def design_based(influence: Floats, sampling: Sampling) -> Floats:
    """Return the covariance if the units were drawn with replacement within strata, as in R's survey package."""
    return sandwich(stratified(influence, sampling))


def stratified(influence: Floats, sampling: Sampling) -> Floats:
    """Return each unit's influence about the mean of its stratum, raised by what that mean takes."""
    totals, sizes = group_sums(influence, sampling.units, len(sampling.strata)), np.bincount(sampling.strata)
    totals -= (group_sums(totals, sampling.strata) / sizes)[:, sampling.strata]
    return totals * np.sqrt(sizes / (sizes - 1))[sampling.strata]


def by_design(influence: Floats, sampling: Sampling) -> tuple[float, float]:
    """Return the design-based variance of one estimate, and its degrees of freedom."""
    if sampling.df < 1:
        return math.nan, math.nan
    return float(design_based(influence[None], sampling)[0, 0]), float(sampling.df)


def bias_reduced(influence: Floats, loadings: Floats, basis: Floats, clusters: Ints | None) -> tuple[Floats, float]:
    """Return the units' influence, raised to be unbiased, and the degrees of freedom of its sandwich.

    Residuals are too small where a unit steers the regression. In the manner of Bell and McCaffrey (2002), each one's
    share is raised by what it would lose with independent noise of even variance; for rows, that is HC2. `basis` is an
    orthonormal basis of all regressors. Several estimates, with `loadings` of equal length, share one correction.
    """
    full = by_cluster(np.square(loadings), clusters).sum(axis=0)
    fitted = [by_cluster(basis * each, clusters) for each in loadings]
    lost = sum(sums_of_squares(each.T) for each in fitted)
    seen = full - lost > _FITTED_EXACTLY * np.maximum(full, _FITTED_EXACTLY * full.sum())
    if not seen.any():
        return np.full((len(influence), 1), np.nan), math.nan
    raised = np.where(seen, full / np.where(seen, full - lost, 1), 0)
    products = sum(np.square((each * raised) @ each.T).sum() for each in fitted) * len(loadings)
    df = full[seen].sum() ** 2 / (np.square(full[seen]).sum() + max(products - np.square(lost * raised).sum(), 0.0))
    # A unit that the regression fits exactly, such as the only treated one, borrows the variance of the others.
    return by_cluster(influence, clusters) * np.sqrt(raised * full.sum() / full[seen].sum()), float(df)


def corrected(influence: Floats, loadings: Floats, basis: Floats, clusters: Ints | None) -> tuple[float, float]:
    """Return the bias-reduced variance of one estimate, and its degrees of freedom."""
    shares, df = bias_reduced(influence[None], loadings[None], basis, clusters)
    return float(sandwich(shares)[0, 0]), df


def at_least(floor: float, floor_df: float, variance: float, df: float) -> tuple[float, float]:
    """Return a clustered variance of an estimate within groups, which is no less than that of independent rows.

    Only the excess over that floor has to be estimated from the groups, so Satterthwaite's degrees of freedom fall
    from the floor's to the groups' as the excess grows. No number of groups is then a threshold.
    """
    if not variance > floor:
        return floor, floor_df
    return variance, variance**2 / ((variance - floor) ** 2 / df + floor**2 / floor_df)


def rao_scott_test(statistic: float, residual_df: float, shares: Floats, df: float, within: bool) -> float:
    """Correct a chi-squared statistic for the design effect (Rao and Scott, 1984), and return its p-value.

    `shares` and `df` are those of the units, for estimates whose covariance the model takes to be the identity.
    The degrees of freedom on both sides are matched to the moments.
    """
    n_tested, sizes = len(shares), sums_of_squares(shares.T)
    by_model = f_tail(n_tested, residual_df, statistic / n_tested)
    if not sizes.sum() > 0 or df <= 0:
        return by_model if within else math.nan
    # A few units with large errors make the sandwich itself uncertain. The 3 is the kurtosis of normal errors.
    design_effect, df = sizes.sum() / n_tested, min(df, 3 * sizes.sum() ** 2 / (sizes @ sizes))
    if within:
        design_effect, df = at_least(1.0, residual_df, design_effect, df)
    by_chance = (sizes @ sizes) * (1 - 1 / n_tested) * 2 / 3
    numerator_df = min(n_tested, sizes.sum() ** 2 / max(np.square(sandwich(shares)).sum() - by_chance, 1e-300))
    return max(by_model, f_tail(numerator_df, max(df, 1.0), statistic / n_tested / design_effect))


def with_few_events(
    variance: float, df: float, influence: Floats, loadings: Floats, step: float
) -> tuple[float, float]:
    """Guard the variance of an effect on events, each of size `step`, where it rests on few of them.

    With no event among a few exposed rows their residuals vanish, and a sandwich with them. So the variance is at
    least what one event would give, and the degrees of freedom follow the number of rows and events that count.
    """
    sizes, shares = np.square(loadings), np.square(influence)
    n_rows = max(sizes.sum() ** 2 / (sizes @ sizes), 2.0)
    least = step**2 * sizes.sum() * (n_rows - 1) / n_rows**2
    n_events = shares.sum() ** 2 / (shares @ shares) if shares.sum() > least / 2 else 1.0
    n_free = min(n_rows - 1, 3 * n_events)
    return max(variance, least), min(df, n_free) if n_free < _MANY_EVENTS else df


def by_cluster(columns: Floats, clusters: Ints | None) -> Floats:
    """Add up each cluster's rows. Without clusters, each row is its own."""
    return columns if clusters is None else group_sums(columns, clusters)
