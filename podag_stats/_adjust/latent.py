"""The latent stage: what is expected of normal variables that were not observed, and how a search sees the result.

Hidden factors, a person's stable traits and missing cells are all such variables. Each model says how the data bears
on them, and this module conditions on it. The outcome is always a set of blocks whose products are the expected
covariance, with the share of the rows that it is worth, so no screen, test or score need know of the model. Arrays
are (columns, rows).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from podag_stats._base.algebra import dot, eliminate
from podag_stats._base.blocks import SINGULAR, Blocks, assemble, orthonormal
from podag_stats._base.compile import kernel
from podag_stats._base.spans import sums_of_squares
from podag_stats._base.types import Bools, Floats, Ints

RIDGE = 1e-6  # for each row; lets predictors be collinear
_ROWS_AT_ONCE = 512  # keep a regression's columns in the cache
_Posterior = TypeVar("_Posterior", bound="Posterior")
_NOTHING_MISSING = np.empty((0, 0), dtype=bool)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The normal distribution of some latent variables in each unit, a row or a person, given its data."""

    mean: Floats  # (variables, units)
    variance: Floats  # (variables, variables), or one such matrix for each pattern of observations
    pattern: Ints | None = None  # of each unit

    @classmethod
    def given(cls: type[_Posterior], precision: Floats, evidence: Floats, pattern: Ints | None = None) -> _Posterior:
        """Condition u, of which the log density is ``evidence @ u - u @ precision @ u / 2``, prior included."""
        variance = np.linalg.inv(precision)
        if pattern is None or len(variance) == 1:
            return cls(variance.reshape(precision.shape[-2:]) @ evidence, variance, pattern)
        return cls(np.einsum("uij,ju->iu", variance[pattern], evidence), variance, pattern)

    def deviance(self, evidence: Floats, n_units: Ints | int) -> float:
        """Return what integrating u out adds to the deviance at u = 0, given the number of units of each pattern."""
        return float(-np.sum(n_units * np.linalg.slogdet(self.variance)[1]) - np.sum(evidence * self.mean))

    def products(self, weights: Floats) -> Floats:
        """Return the expected products of the variables, in a weighted sum over units that have patterns."""
        assert self.pattern is not None
        totals = np.bincount(self.pattern, weights, len(self.variance))
        return (self.mean * weights) @ self.mean.T + np.tensordot(totals, self.variance, 1)

    def whitened(self, n_units: int = 1) -> Floats:
        """Return the means of those combinations of the variables that are expected to be orthonormal.

        `n_units` is 1 where columns have unit length, and the number of rows where they have unit variance.
        """
        return np.linalg.inv(np.linalg.cholesky(self.mean @ self.mean.T + n_units * self.variance)) @ self.mean


def conditionals(state: Floats, columns: Ints, n_response: int, roots: Floats, missing: Bools) -> tuple[Floats, Floats]:
    """Condition the last `n_response` of some columns on the others, in each chain of (chains, columns, rows).

    The moments are those of the rows that are not `missing`, with weights of which `roots` has the square roots.
    Return each row's conditional means, and the conditional variance of the first response.
    """
    size, (n_chains, _, n_rows) = len(columns), state.shape
    means, variance = np.zeros((n_chains, n_response, n_rows)), np.empty(n_chains)
    _conditionals(
        state, columns, roots, missing, np.empty((size, _ROWS_AT_ONCE)), np.empty((size, size)), means, variance
    )
    return means, variance


@kernel
def _conditionals(
    state: Floats,
    columns: Ints,
    roots: Floats,
    missing: Bools,
    weighted: Floats,
    factor: Floats,
    means: Floats,
    variance: Floats,
) -> None:
    size, n_rows, n_given = len(columns), len(missing), len(columns) - means.shape[1]
    for chain in range(len(state)):
        total = 0.0
        for i in range(size):
            for j in range(i + 1):
                factor[i, j] = 0.0
        for first in range(0, n_rows, _ROWS_AT_ONCE):
            length, root, absent = min(_ROWS_AT_ONCE, n_rows - first), roots[chain, first:], missing[first:]
            for row in range(length):
                total += root[row] * root[row] * (not absent[row])
            for i in range(size):
                column, out = state[chain, columns[i], first:], weighted[i]
                for row in range(length):
                    out[row] = column[row] * root[row] * (not absent[row])
                for j in range(i + 1):
                    factor[i, j] += dot(out, weighted[j], length)
        for i in range(size):
            factor[i, i] += RIDGE * total * (i < n_given)
            eliminate(factor, i)
        squares = factor[n_given, n_given] ** 2
        for response in range(means.shape[1]):
            slopes, mean = factor[n_given + response], means[chain, response]
            for i in range(n_given - 1, -1, -1):  # back substitution
                slope, column = slopes[i] / factor[i, i], state[chain, columns[i]]
                for j in range(i):
                    slopes[j] -= slope * factor[i, j]
                for row in range(n_rows):
                    mean[row] += slope * column[row]
                squares -= RIDGE * total * slope * slope * (response == 0)
        variance[chain] = max(squares, 0.0) / total


def as_blocks(
    columns: Floats,
    widths: Ints,
    n_response: Ints,
    share: Floats,
    observed: Bools = _NOTHING_MISSING,
    gram: bool = True,
) -> Blocks:
    """Make blocks of centred columns no longer than about 1, each variable being worth a `share` of the rows."""
    if widths.max() == 1:
        columns = columns / np.maximum(np.sqrt(sums_of_squares(columns)), SINGULAR)[:, None]
    else:
        # A level of a factor can vanish, as when the covariates single it out.
        parts = [orthonormal(part) for part in np.split(columns, np.cumsum(widths)[:-1])]
        columns, widths = np.concatenate(parts), np.array([len(part) for part in parts])
    return assemble(columns, widths, np.minimum(n_response, widths), observed, share, gram)


def with_covariance(covariance: Floats, n_rows: int) -> Floats:
    """Make up centred columns whose products are the correlations of a covariance matrix."""
    spread = np.sqrt(np.diag(covariance))
    sizes, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    noise = np.random.default_rng(0).normal(size=(len(covariance), n_rows))
    return directions * np.sqrt(np.maximum(sizes, 0)) @ orthonormal(noise - noise.mean(axis=1, keepdims=True))


def averaged(draws: Sequence[Blocks], share: float) -> Blocks:
    """Join the rows of several draws, which makes the covariance their mean. They count as a `share` of one draw."""
    widths, n_rows = np.min([np.diff(each.start) for each in draws], axis=0), draws[0].columns.shape[1]
    offsets = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
    columns = np.empty((len(offsets), len(draws), n_rows))
    for k, each in enumerate(draws):
        np.divide(each.columns[np.repeat(each.start[:-1], widths) + offsets], math.sqrt(len(draws)), out=columns[:, k])
    n_response, shares = np.minimum(draws[0].n_response, widths), draws[0].share * share / len(draws)
    return assemble(columns.reshape(len(offsets), -1), widths, n_response, _NOTHING_MISSING, shares)
