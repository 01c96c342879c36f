"""Likelihood ratio tests for a categorical, count or censored response.

Each fits the regression without the tested columns and with them, by Newton's method with a bounded step. Under
separation the likelihood then climbs to its bound, which is all that a test needs. Arrays are (columns, rows).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from podag_stats._base.algebra import dot, eliminate
from podag_stats._base.compile import kernel
from podag_stats._base.types import Floats

_MOST_STEPS = 60
_TOLERANCE = 1e-4  # of the log-likelihood
_MOST_PARAMETERS = 400

# Given coefficients, returns the log-likelihood and a function for its gradient and its information matrix.
_Likelihood = Callable[[Floats], tuple[float, Callable[[], tuple[Floats, Floats]]]]


class Ratio(NamedTuple):
    """A likelihood ratio statistic, and what a correction for groups needs of the model without the tested columns."""

    statistic: float
    df: int
    residuals: Floats  # (responses, rows): the scores of each row
    weights: Floats  # each row's information
    residual_df: float = math.inf  # finite if a dispersion was estimated


Family = Callable[..., Ratio]  # takes a design, the number of its columns to test, and the response


def logistic(design: Floats, n_tested: int, outcome: Floats) -> Ratio:
    """Test the last columns of a design in a logistic regression, which is multinomial for more than two values."""
    flags = np.empty(len(outcome))
    if n_ones := _as_flags(np.ascontiguousarray(outcome, dtype=float), flags):
        return _binary(design, n_tested, flags, n_ones)
    _, classes, counts = np.unique(outcome, return_inverse=True, return_counts=True)
    # Beyond some size, the rarest classes are merged.
    rank = np.argsort(np.argsort(-counts, kind="stable"))
    classes = np.minimum(rank[classes], max(1, _MOST_PARAMETERS // len(design)))
    outcomes = (classes == np.arange(1, classes.max() + 1)[:, None]).astype(float)

    def chances(columns: Floats, beta: Floats) -> tuple[Floats, float]:
        predictor = beta.reshape(len(outcomes), -1) @ columns
        top = predictor.max(axis=0, initial=0)
        odds = np.exp(predictor - top)
        total = odds.sum(axis=0) + np.exp(-top)
        return odds / total, float(np.sum(outcomes * predictor) - np.sum(top + np.log(total)))

    def likelihood(columns: Floats) -> _Likelihood:
        def at(beta: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
            fitted, value = chances(columns, beta)

            def derivatives() -> tuple[Floats, Floats]:
                weighted = fitted[:, None] * columns
                information = -weighted.reshape(len(beta), -1) @ weighted.reshape(len(beta), -1).T
                for k, part in enumerate(weighted):
                    own = slice(k * len(columns), (k + 1) * len(columns))
                    information[own, own] += part @ columns.T
                return ((outcomes - fitted) @ columns.T).ravel(), information

            return value, derivatives

        return at

    null = design[:-n_tested]
    beta, without = _maximise(likelihood(null), np.zeros(len(outcomes) * len(null)))
    start = np.pad(beta.reshape(len(outcomes), -1), ((0, 0), (0, n_tested))).ravel()
    fitted, gain = chances(null, beta)[0], _maximise(likelihood(design), start)[1] - without
    return Ratio(2 * gain, n_tested * len(outcomes), outcomes - fitted, (fitted * (1 - fitted)).sum(axis=0))


def negative_binomial(design: Floats, n_tested: int, counts: Floats) -> Ratio:
    """Test the last columns of a design, whose first is constant, in a log-linear model with overdispersion."""
    n_free = len(counts) - len(design)

    def fit(columns: Floats, excess: float, start: Floats) -> tuple[Floats, float, Floats]:
        def at(beta: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
            predictor = np.minimum(beta @ columns, 300)
            mean = np.exp(predictor)
            spread = 1 + excess * mean
            return float(counts @ predictor - (counts + 1 / excess) @ np.log1p(excess * mean)), lambda: (
                columns @ ((counts - mean) / spread),
                (columns * (mean / spread * (1 + excess * counts) / spread)) @ columns.T,
            )

        beta, value = _maximise(at, start)
        return beta, value, np.maximum(np.exp(np.minimum(beta @ columns, 300)), 1e-12)

    beta, excess = np.zeros(len(design)), 1.0
    beta[0] = math.log(counts.mean()) / design[0, 0]
    for _ in range(2):
        beta, _, mean = fit(design, excess, beta)
        excess = _excess_variance(counts, mean, n_free)
    _, full, mean = fit(design, excess, beta)
    start = np.pad([math.log(counts.mean()) / design[0, 0]], (0, len(design) - n_tested - 1))
    _, without, null_mean = fit(design[:-n_tested], excess, start)
    spread = 1 + excess * null_mean
    return Ratio(2 * (full - without), n_tested, ((counts - null_mean) / spread)[None], null_mean / spread, n_free)


def cox(design: Floats, n_tested: int, time: Floats, event: Floats) -> Ratio:
    """Test the last columns of a design, whose first is constant, in Cox's model, with Efron's method for ties."""
    order = np.argsort(time, kind="stable")
    design, time, died = design[1:, order], time[order], np.flatnonzero(event[order])
    at_risk, tie = np.searchsorted(time, time[died]), np.unique(time[died], return_inverse=True)[1]
    first = np.searchsorted(tie, np.arange(tie.max() + 1))
    share = (np.arange(len(died)) - first[tie]) / np.bincount(tie)[tie]

    def sums(values: Floats) -> Floats:
        """Add up over the risk set of each event, less its share of the tied events."""
        later = np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
        return later[..., at_risk] - share * np.add.reduceat(values[..., died], first, axis=-1)[..., tie]

    def expected(risk: Floats, total: Floats) -> Floats:
        hazard = np.cumsum(np.bincount(at_risk, 1 / total, len(time)))
        hazard[died] -= np.bincount(tie, share / total)[tie]
        return risk * hazard

    def risks(columns: Floats, beta: Floats) -> tuple[Floats, Floats]:
        predictor = beta @ columns
        risk = np.exp(np.maximum(predictor - predictor.max(), -300))
        return risk, sums(risk)

    def likelihood(columns: Floats) -> _Likelihood:
        def at(beta: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
            risk, total = risks(columns, beta)

            def derivatives() -> tuple[Floats, Floats]:
                means = sums(columns * risk) / total
                information = (columns * expected(risk, total)) @ columns.T - means @ means.T
                return (columns[:, died] - means).sum(axis=1), information

            return float(np.log(risk[died] / total).sum()), derivatives

        return at

    null = design[:-n_tested]
    beta, without = _maximise(likelihood(null), np.zeros(len(null)))
    gain = _maximise(likelihood(design), np.pad(beta, (0, n_tested)))[1] - without
    weights = expected(*risks(null, beta))[np.argsort(order)]
    return Ratio(2 * gain / _scarcity(len(design) + 1, len(died)), n_tested, (event - weights)[None], weights)


def _scarcity(n_parameters: int, n_events: float) -> float:
    """Return what to divide a ratio by. With fewer than two events for each parameter, it is too large by chance."""
    return max(1.0, 0.75 + n_parameters / n_events / 2)


def _excess_variance(counts: Floats, mean: Floats, n_free: int) -> float:
    """Find the a for which a variance of mean + a mean^2 makes Pearson's statistic equal its degrees of freedom."""
    from scipy.optimize import brentq

    def surplus(log_excess: float) -> float:
        return float(np.sum((counts - mean) ** 2 / (mean + math.exp(log_excess) * mean**2)) - n_free)

    if surplus(-14) <= 0 or surplus(9) >= 0:
        return math.exp(-14 if surplus(-14) <= 0 else 9)
    return math.exp(brentq(surplus, -14, 9, xtol=0.01))


def _maximise(likelihood: _Likelihood, beta: Floats) -> tuple[Floats, float]:
    value, derivatives = likelihood(beta)
    for _ in range(_MOST_STEPS if len(beta) else 0):
        gradient, information = derivatives()
        step = np.linalg.solve(information + 1e-8 * np.eye(len(beta)), gradient)
        if abs(step @ gradient) < _TOLERANCE:
            break
        step *= min(1.0, 5 / np.abs(step).max())
        for _ in range(30):
            trial, at_trial = likelihood(beta + step)
            if trial > value:
                break
            step /= 2
        else:
            break
        beta, value, derivatives = beta + step, trial, at_trial
    return beta, value


@kernel
def _as_flags(outcome: Floats, flags: Floats) -> int:
    """Mark and count the rows that have the higher of two values. The answer is 0 if there are more than two."""
    low = high = outcome[0]
    for row in range(len(outcome)):
        low, high = min(low, outcome[row]), max(high, outcome[row])
    n_ones = 0
    for row in range(len(outcome)):
        if low < outcome[row] < high:
            return 0
        flags[row] = outcome[row] == high
        n_ones += outcome[row] == high
    return n_ones


def _binary(design: Floats, n_tested: int, outcome: Floats, n_ones: int) -> Ratio:
    size, n_rows = design.shape
    beta, fitted, work = np.zeros(size), np.empty((2, n_rows)), np.empty((4, max(size, n_rows)))
    factor = np.empty((size + 1, size + 1))
    without = _fit_binary(design[:-n_tested], outcome, beta, fitted[0], work, factor)
    gain = _fit_binary(design, outcome, beta, fitted[1], work, factor) - without
    gain /= _scarcity(size, min(n_ones, n_rows - n_ones))
    return Ratio(2 * gain, n_tested, (outcome - fitted[0])[None], fitted[0] * (1 - fitted[0]))


@kernel
def _fit_binary(design: Floats, outcome: Floats, beta: Floats, fitted: Floats, work: Floats, factor: Floats) -> float:
    """Do what `_maximise` does, for two classes. Genotypes need thousands of these fits."""
    size, n_rows = design.shape
    step, predictor, weighted, best = work[0], work[1], work[2], -math.inf
    for _ in range(2 * _MOST_STEPS):
        for row in range(n_rows):
            predictor[row] = 0.0
        for i in range(size):
            for row in range(n_rows):
                predictor[row] += beta[i] * design[i, row]
        value, totals = 0.0, 1.0
        for row in range(n_rows):
            odds = math.exp(-abs(predictor[row]))
            fitted[row] = (1.0 if predictor[row] > 0 else odds) / (1 + odds)
            value += outcome[row] * predictor[row] - max(predictor[row], 0.0)
            totals *= 1 + odds
            if totals > 1e300 or row == n_rows - 1:  # one logarithm serves many rows
                value, totals = value - math.log(totals), 1.0
        if value < best:
            for i in range(size):
                step[i] /= 2
                beta[i] -= step[i]
            continue
        best = value
        # The last row of the factor holds the gradient, and elimination solves the first triangular system in it.
        for i in range(size):
            factor[size, i] = dot(outcome, design[i], n_rows) - dot(fitted, design[i], n_rows)
            for row in range(n_rows):
                weighted[row] = fitted[row] * (1 - fitted[row]) * design[i, row]
            for j in range(i + 1):
                factor[i, j] = dot(weighted, design[j], n_rows)
            eliminate(factor, i)
        factor[size, size] = 0.0
        eliminate(factor, size)
        if dot(factor[size], factor[size], size) < _TOLERANCE:
            break
        largest = 5.0
        for i in range(size - 1, -1, -1):
            step[i] = factor[size, i]
            for j in range(i + 1, size):
                step[i] -= factor[j, i] * step[j]
            step[i] = step[i] / factor[i, i] if factor[i, i] > 0 else 0.0
            largest = max(largest, abs(step[i]))
        for i in range(size):
            step[i] *= 5 / largest
            beta[i] += step[i]
    return best
