"""Hidden factors: every variable has its parents, and loadings on a few unmeasured normal factors.

EM for the factors, given a graph, alternates with a search for the graph, given the factors. It starts from the graph
without factors and looks for them only in its residuals, so that a measured cause of many variables keeps its edges.
Columns have unit length here, and so the factors do too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.adjustment import Factors
from podag_stats._adjust.residuals import Regressions
from podag_stats._base.blocks import Blocks
from podag_stats._base.types import Floats, Ints

MOST_FACTORS = 30
FEWEST_AFFECTED = 5  # a common cause of fewer variables cannot be told from edges among them
_ROUNDS = 6
_STEPS = 8  # of EM in a round
_MARGIN = 1.5  # a factor's eigenvalue exceeds the largest that noise would give by this much
_LEAST_NOISE = 0.005

# Given the factors so far, and whether to be strict, returns a DAG as sorted pair keys.
Search = Callable[[Factors | None, bool], Ints]


class _Model(NamedTuple):
    factors: Factors | None
    residuals: Floats  # given the parents, with the factors' part left in
    noise: Floats  # each variable's own variance
    deviance: float  # for one row


def find_factors(blocks: Blocks, variables: Ints, number: int | None, search: Search) -> Factors | None:
    """Estimate `number` factors, or choose how many, from the residuals of `variables`."""
    arrows = search(None, False)
    regressions = Regressions(blocks, arrows, variables)
    model = _without_factors(regressions)
    to_beat = _criterion(model, regressions)
    for step in range(_ROUNDS):
        start = _principal_factors(model, number, _MARGIN if step > 1 else 1.2)
        if start is None:
            return None
        model = _improved(blocks, regressions, start if step == 0 or _differ(model, start) else model.factors)
        previous, arrows = arrows, search(model.factors, step < 2)
        regressions = Regressions(blocks, arrows, variables)
        model = _improved(blocks, regressions, model.factors)
        if step > 1 and len(np.setxor1d(previous, arrows)) <= 0.05 * len(arrows) and not _differ(model, start):
            break
    return model.factors if number or _criterion(model, regressions) < to_beat else None


def factors_given(blocks: Blocks, variables: Ints, number: int, arrows: Ints) -> Factors | None:
    """Estimate the factors where the graph is known."""
    regressions = Regressions(blocks, arrows, variables)
    start = _principal_factors(_without_factors(regressions), number, _MARGIN)
    return _improved(blocks, regressions, start, 4 * _STEPS).factors


def spectrum(columns: Floats, number: int) -> tuple[Floats, Floats, Floats]:
    """Return the largest eigenvalues of the columns' products, with their vectors over columns and over rows."""
    basis = columns
    if min(columns.shape) > 4 * (number + 6):  # subspace iteration (Halko et al., 2011)
        basis = np.random.default_rng(0).normal(size=(number + 6, len(columns))) @ columns
        for _ in range(3):
            basis = np.linalg.qr((basis @ columns.T @ columns).T)[0].T
        basis = columns @ basis.T
    sizes, vectors = np.linalg.eigh(basis @ basis.T if len(basis) <= basis.shape[1] else basis.T @ basis)
    sizes, vectors = np.maximum(sizes[::-1][:number], 1e-300), vectors[:, ::-1][:, :number]
    loadings = vectors if len(basis) <= basis.shape[1] else basis @ vectors / np.sqrt(sizes)
    return sizes, loadings.T, loadings.T @ columns / np.sqrt(sizes)[:, None]


def noise_edge(n_columns: int, n_rows: float) -> float:
    """Return the largest eigenvalue that the correlations of independent columns reach (Marchenko and Pastur)."""
    return (1 + math.sqrt(n_columns / n_rows)) ** 2


def n_affected(loadings: Floats) -> Floats:
    """Count the variables over which each unit vector of loadings is spread."""
    return 1 / np.square(np.square(loadings)).sum(axis=1)


def _differ(model: _Model, other: Factors) -> bool:
    return model.factors is None or len(model.factors.scores) != len(other.scores)


def _without_factors(regressions: Regressions) -> _Model:
    residuals = regressions.residuals()
    noise = np.maximum(np.einsum("ij,ij->i", residuals, residuals), _LEAST_NOISE)
    return _Model(None, residuals, noise, float(np.log(noise).sum() + len(noise)))


def _principal_factors(model: _Model, number: int | None, margin: float) -> Factors | None:
    """Start the factors at the leading eigenvectors of the residuals: `number` of them, or those that stand out."""
    n_variables, n_rows = model.residuals.shape
    most = number or min(MOST_FACTORS, (n_variables - 1) // 3, n_rows // 5)
    if not most:
        return None
    sizes, loadings, scores = spectrum(model.residuals / np.sqrt(model.noise)[:, None], most)
    if not number:
        real = (sizes > margin * noise_edge(n_variables, n_rows)) & (n_affected(loadings) >= FEWEST_AFFECTED - 1)
        sizes, scores = sizes[real], scores[real]
    variance = 1 / np.maximum(sizes, 1.1)
    return Factors(scores * np.sqrt(1 - variance)[:, None], np.diag(variance)) if len(sizes) else None


def _improved(blocks: Blocks, regressions: Regressions, factors: Factors | None, n_steps: int = _STEPS) -> _Model:
    """Take steps of parameter-expanded EM."""
    assert factors is not None
    scores, variance = factors.scores, factors.variance
    for _ in range(n_steps):
        standard = np.linalg.solve(np.linalg.cholesky(scores @ scores.T + variance), scores)
        residuals = regressions.residuals(blocks.columns @ standard.T)
        loadings, squares = residuals @ standard.T, np.einsum("ij,ij->i", residuals, residuals)
        noise = np.maximum(squares - np.square(loadings).sum(axis=1), _LEAST_NOISE)
        precision = np.eye(len(scores)) + (loadings.T / noise) @ loadings
        variance = np.linalg.inv(precision)
        scores = variance @ (loadings.T / noise) @ residuals
    explained = np.sum(precision * (scores @ scores.T))
    deviance = np.log(noise).sum() + np.linalg.slogdet(precision)[1] + (squares / noise).sum() - explained
    return _Model(Factors(scores, variance), residuals, noise, float(deviance))


def _criterion(model: _Model, regressions: Regressions) -> float:
    """Return an extended BIC, in which a factor costs what it would gain if it barely stood out."""
    n_variables, n_rows = model.residuals.shape
    barely, n_factors = _MARGIN * noise_edge(n_variables, n_rows), len(model.factors.scores) if model.factors else 0
    for_edges = regressions.n_columns.sum() * (math.log(n_rows) + 2 * math.log(n_variables))
    return float(n_rows * (model.deviance + n_factors * (barely - 1 - math.log(barely))) + for_edges)
