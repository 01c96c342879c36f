"""Intervals for a sum of products of coefficients, which is far from normal when its factors are near 0."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from podag_stats._base.types import Floats
from podag_stats._effects.table import NO_EFFECT, Effect, with_interval
from podag_stats._regression.design import Rows
from podag_stats._regression.variance import MISSING, Estimate

ONE = Estimate(1.0, 0.0, math.inf)
_DRAWS = 20_000


def sum_of_products(pairs: Sequence[tuple[Estimate, Estimate]], rows: Rows, level: float) -> Effect:
    """Multiply coefficients of one regression by those of another, whose errors are uncorrelated with theirs.

    The interval is the Monte Carlo interval of MacKinnon, Lockwood and Williams (2004), from fixed draws.
    """
    n_rows = len(rows)
    if not pairs:
        return NO_EFFECT._replace(n_rows=n_rows)
    if any(math.isnan(each.value) for pair in pairs for each in pair):
        return with_interval(MISSING._replace(separated=any(b.separated for _, b in pairs)), level, n_rows)
    first, second = zip(*pairs, strict=True)
    a, b = (np.array([each.value for each in side]) for side in (first, second))
    root_a, root_b = (_root(side, rows, level) for side in (first, second))
    noise = _noise(len(a))
    draws_a, draws_b = a + noise[0] @ root_a.T, b + noise[1] @ root_b.T
    draws = np.einsum("ij,ij->i", draws_a, draws_b)
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    p_value = max(_tail(draws_a, b, root_b), _tail(draws_b, a, root_a) if root_a.any() else 0.0)
    return Effect(float(a @ b), float(draws.std()), float(low), float(high), p_value, n_rows)


@lru_cache(maxsize=4)
def _noise(size: int) -> Floats:
    """Draw two sets of normal vectors, each with its mirror image."""
    half = np.random.default_rng(0).normal(size=(2, _DRAWS // 2, size))
    return np.concatenate([half, -half], axis=1)


def _root(estimates: Sequence[Estimate], rows: Rows, level: float) -> Floats:
    """Return a square root of the estimates' covariance, widened as Student's t widens an interval."""
    from scipy.special import ndtri, stdtrit

    n_rows = max((len(each.influence) for each in estimates if each.influence is not None), default=0)
    if not n_rows:
        return np.zeros((len(estimates), len(estimates)))
    shares = np.array([np.zeros(n_rows) if each.influence is None else each.influence for each in estimates])
    shares = rows.by_unit(shares)
    shares /= np.maximum(np.linalg.norm(shares, axis=1, keepdims=True), 1e-300)
    sizes, vectors = np.linalg.eigh(shares @ shares.T)
    errors = np.array([each.std_error * stdtrit(min(each.df, 1e12), (1 + level) / 2) for each in estimates])
    return errors[:, None] / ndtri((1 + level) / 2) * (vectors * np.sqrt(np.maximum(sizes, 0))) @ vectors.T


def _tail(draws: Floats, other: Floats, root: Floats) -> float:
    """Return twice the chance of the less likely sign. Given one side the sum is normal, which reaches far tails."""
    from scipy.special import ndtr

    draws = draws[::5]
    scores = draws @ other / np.maximum(np.linalg.norm(draws @ root, axis=1), 1e-150)
    return float(2 * min(ndtr(scores).mean(), ndtr(-scores).mean(), 0.5))


def with_cross_term(found: Estimate, errors: Sequence[float], cross: float, level: float, n_rows: int) -> Effect:
    """Give the Monte Carlo interval of a smooth function of two regressions, from its expansion to second order.

    `errors` are the parts of its standard error that come from each, and `cross` is the mixed derivative in units of
    those. For a product of two coefficients the expansion is exact.
    """
    from scipy.special import ndtr, ndtri, stdtrit

    if not found.std_error > 0 or not any(errors) or not math.isfinite(cross) or found.df < 1:
        return with_interval(found, level, n_rows)
    widening = stdtrit(min(found.df, 1e12), (1 + level) / 2) / ndtri((1 + level) / 2)
    sizes, cross = np.array(errors) * found.std_error * widening / math.hypot(*errors), cross * widening**2
    first, second = _noise(1)[:, :, 0]
    draws = found.value + sizes[0] * first + sizes[1] * second + cross * first * second
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    tails = []
    for given, other in (sizes, sizes[::-1]):
        scores = (found.value + given * first[::5]) / np.maximum(np.abs(other + cross * first[::5]), 1e-150)
        tails.append(2 * min(ndtr(scores).mean(), ndtr(-scores).mean(), 0.5))
    return Effect(found.value, float(draws.std()), float(low), float(high), float(max(tails)), n_rows)
