"""The model with hidden factors, given a graph: each variable has its parents, and loadings on a few normal factors.

Columns have unit length here, and so the factors do too. Arrays are (columns, rows).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from podag_stats._adjust.adjustment import Factors
from podag_stats._adjust.residuals import Regressions
from podag_stats._base.spans import sums_of_squares
from podag_stats._base.types import Bools, Floats

_MOST_FACTORS = 30
MARGIN = 1.5  # a factor's eigenvalue is at least this many times the largest that noise would give
_LEAST_NOISE = 0.005
_INNER_STEPS = 3  # on the factors, for each step on the parents' slopes


@dataclass(frozen=True, eq=False)
class FactorModel:
    """A fit of the model, with or without factors."""

    regressions: Regressions
    factors: Factors | None
    residuals: Floats  # given the parents, with the factors' part left in
    noise: Floats  # each variable's own variance
    deviance: float  # for one row

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return len(self.factors.scores) if self.factors else 0

    @property
    def most_factors(self) -> int:
        """How many factors these variables and rows can show."""
        return min(_MOST_FACTORS, (len(self.residuals) - 1) // 3, self.residuals.shape[1] // 5)

    @cached_property
    def criterion(self) -> float:
        """An extended BIC, in which a factor costs no more than it would gain if it barely stood out."""
        n_variables, n_rows = self.residuals.shape
        barely = MARGIN * _noise_edge(n_variables, n_rows)
        for_each = min(n_rows * (barely - 1 - math.log(barely)), n_variables * math.log(n_rows))
        for_edges = self.regressions.n_columns.sum() * edge_price(n_variables, n_rows)
        return float(n_rows * self.deviance + self.n_factors * for_each + for_edges)

    def components(self, number: int) -> Components:
        """Return the leading components of the residuals, each variable in units of its own noise."""
        sizes, loadings, scores = _spectrum(self.residuals / np.sqrt(self.noise)[:, None], number)
        return Components(sizes, loadings, scores, _noise_edge(*self.residuals.shape))

    def without_a_disguised_variable(self) -> Factors | None:
        """Drop the factor that is known mostly through one variable, and so is that variable; None if there is none."""
        if self.factors is None:
            return None
        scores = orthonormal_scores(self.factors)
        loadings = self.residuals @ scores.T / np.sqrt(self.noise)[:, None]
        variance = np.linalg.inv(np.eye(len(scores)) + loadings.T @ loadings)
        leverage = np.einsum("ij,ij->i", loadings @ variance, loadings)
        if leverage.max() < 0.65:
            return None
        others = np.linalg.svd(loadings[None, leverage.argmax()])[2][1:]
        return Factors(others @ scores, others @ variance @ others.T)


@dataclass(frozen=True, eq=False)
class Components:
    """Eigenvalues of the residuals' products, with their vectors over the variables and over the rows."""

    sizes: Floats
    loadings: Floats
    scores: Floats
    edge: float  # the largest eigenvalue that noise would give

    def exceed(self, margin: float) -> Bools:
        """Mark those that stand out from the noise by this factor."""
        return self.sizes > margin * self.edge

    @property
    def n_affected(self) -> Floats:
        """The number of variables over which each one is spread."""
        return 1 / np.square(np.square(self.loadings)).sum(axis=1)

    def as_factors(self, which: Bools | slice = slice(None)) -> Factors:
        """Make a start for EM out of some."""
        variance = 1 / np.maximum(self.sizes[which], 1.1)
        return Factors(self.scores[which] * np.sqrt(1 - variance)[:, None], np.diag(variance))


def fit_model(regressions: Regressions, factors: Factors | None, n_steps: int = 3) -> FactorModel:
    """Take steps of parameter-expanded EM from some factors, or fit the model without any."""
    if factors is None or not len(factors.scores):
        residuals = regressions.residuals()
        noise = np.maximum(sums_of_squares(residuals), _LEAST_NOISE)
        return FactorModel(regressions, None, residuals, noise, float(np.log(noise).sum() + len(noise)))
    for step in range(n_steps * _INNER_STEPS):
        standard = orthonormal_scores(factors)
        if step % _INNER_STEPS == 0:
            residuals = regressions.residuals(standard)
            squares = sums_of_squares(residuals)
        loadings = residuals @ standard.T
        noise = np.maximum(squares - np.square(loadings).sum(axis=1), _LEAST_NOISE)
        precision = np.eye(len(standard)) + (loadings.T / noise) @ loadings
        variance = np.linalg.inv(precision)
        factors = Factors(variance @ (loadings.T / noise) @ residuals, variance)
    explained = np.sum(precision * (factors.scores @ factors.scores.T))
    deviance = np.log(noise).sum() + np.linalg.slogdet(precision)[1] + (squares / noise).sum() - explained
    return FactorModel(regressions, factors, residuals, noise, float(deviance))


def orthonormal_scores(factors: Factors) -> Floats:
    """Return the scores of the combinations of the factors that are expected to be orthonormal."""
    return np.linalg.inv(np.linalg.cholesky(factors.scores @ factors.scores.T + factors.variance)) @ factors.scores


def _noise_edge(n_columns: int, n_rows: int) -> float:
    """Return the largest eigenvalue that the correlations of independent columns reach (Marchenko and Pastur)."""
    return (1 + math.sqrt(n_columns / n_rows)) ** 2


def edge_price(n_variables: int, n_rows: int) -> float:
    """Return the deviance that an edge must save in the extended BIC."""
    return math.log(n_rows) + 2 * math.log(n_variables)


def _spectrum(columns: Floats, number: int) -> tuple[Floats, Floats, Floats]:
    basis = columns
    if min(columns.shape) > max(120, 4 * (number + 6)):  # subspace iteration (Halko et al., 2011)
        basis = np.random.default_rng(0).normal(size=(number + 6, len(columns))) @ columns
        for _ in range(3):
            basis = np.linalg.qr((basis @ columns.T @ columns).T)[0].T
        basis = columns @ basis.T
    sizes, vectors = np.linalg.eigh(basis @ basis.T if len(basis) <= basis.shape[1] else basis.T @ basis)
    sizes, vectors = np.maximum(sizes[::-1][:number], 1e-300), vectors[:, ::-1][:, :number]
    loadings = vectors if len(basis) <= basis.shape[1] else basis @ vectors / np.sqrt(sizes)
    return sizes, loadings.T, loadings.T @ columns / np.sqrt(sizes)[:, None]
