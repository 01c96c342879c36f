"""The model with hidden factors, given a graph: each variable has its parents, and loadings on a few normal factors.

It is a factor analysis of the residuals, fitted together with the parents' slopes. Indicators and counts enter by
their first two moments, as numbers do. Columns have unit length here, and so the factors do too. Arrays are
(columns, rows).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from podag_stats._adjust.factors import Factors, Indicators
from podag_stats._adjust.residuals import Regressions
from podag_stats._base.spans import sums_of_squares
from podag_stats._base.types import Bools, Floats, Ints

# The constants were chosen by simulation; benchmarks/factors.py shows what they achieve.
MARGIN = 1.5  # a factor's eigenvalue is at least this many times the largest that noise would give
_SALIENT = 0.2  # a loading, in standard deviations of the variable's own noise
_MOST_FACTORS = 30
_VARIABLES_EACH, _ROWS_EACH = 3, 5  # that a factor needs
_LEAST_UNIQUENESS = 0.005  # the bound of R's factanal, which keeps a Heywood case finite
_LEAST_EIGENVALUE = 1.1  # for a start, since EM cannot leave a factor of no variance
_INNER_STEPS, _MOST_STEPS = 3, 20  # on the factors for each step on the parents' slopes, and of the latter
_TOLERANCE = 0.1  # EM stops at a step that gains less deviance than this for each variable
_OVERSAMPLING, _POWER_STEPS, _EXACT_UP_TO = 6, 3, 120  # for the subspace iteration of Halko et al. (2011)


@dataclass(frozen=True, eq=False)
class FactorModel:
    """A fit of the model, with or without factors."""

    regressions: Regressions
    factors: Factors | None
    residuals: Floats  # given the parents, with the factors' part left in
    noise: Floats  # each variable's own variance, its uniqueness
    deviance: float  # for one row
    loadings: Floats | None = None  # (variables, factors)

    @property
    def n_factors(self) -> int:
        """The number of factors."""
        return len(self.factors.scores) if self.factors else 0

    @property
    def most_factors(self) -> int:
        """How many factors these variables and rows can show."""
        n_variables, n_rows = self.residuals.shape
        return min(_MOST_FACTORS, (n_variables - 1) // _VARIABLES_EACH, n_rows // _ROWS_EACH)

    @property
    def factor_penalty(self) -> float:
        """BIC's penalty for a factor's loadings, but no more than a factor would gain if it barely stood out."""
        n_variables, n_rows = self.residuals.shape
        barely = MARGIN * _noise_edge(n_variables, n_rows)
        return min(n_rows * (barely - 1 - math.log(barely)), n_variables * math.log(n_rows))

    @cached_property
    def edge_penalties(self) -> Floats:
        """Each arrow's penalty: the extended BIC's for one slope, and the same chi-squared level for several."""
        from scipy.special import chdtrc, chdtri

        degrees, at = np.unique(self.regressions.degrees, return_inverse=True)
        level = chdtrc(1, edge_penalty(*self.residuals.shape))
        return np.where(degrees > 0, chdtri(np.maximum(degrees, 1), level), 0.0)[at]

    @cached_property
    def criterion(self) -> float:
        """The penalised deviance."""
        penalty = self.n_factors * self.factor_penalty + self.edge_penalties.sum()
        return float(self.residuals.shape[1] * self.deviance + penalty)

    def improves_on(self, other: FactorModel) -> bool:
        """Whether the criterion is lower by more than the penalty of one edge."""
        return self.criterion < other.criterion - edge_penalty(*self.residuals.shape)

    def factors_with_indicators(self) -> Factors | None:
        """Return the factors together with the residuals that they were estimated from."""
        if self.factors is None or self.loadings is None:
            return None
        scale = np.sqrt(self.noise)[:, None]
        indicators = Indicators(self.regressions.targets, self.loadings / scale, self.residuals / scale)
        return replace(self.factors, indicators=indicators)

    def components(self, number: int) -> Components:
        """Return the leading components of the residuals, each variable in units of its own noise."""
        eigenvalues, loadings, scores = _spectrum(self.residuals / np.sqrt(self.noise)[:, None], number)
        return Components(eigenvalues, loadings, scores, _noise_edge(*self.residuals.shape), self.regressions.targets)


@dataclass(frozen=True, eq=False)
class Components:
    """Eigenvalues of the residuals' products, with their vectors over the variables and over the rows."""

    eigenvalues: Floats
    loadings: Floats
    scores: Floats
    edge: float  # the largest eigenvalue that noise would give
    variables: Ints  # of each loading; a categorical variable has several

    def exceed(self, margin: float) -> Bools:
        """Mark those that stand out from the noise by this factor."""
        return self.eigenvalues > margin * self.edge

    @property
    def participation(self) -> Floats:
        """The participation ratio: the number of variables over which each one is spread."""
        return 1 / np.square(self._shares).sum(axis=1)

    @property
    def n_salient(self) -> Ints:
        """The number of variables on which each one has a salient loading."""
        return np.count_nonzero(self._shares * (self.eigenvalues[:, None] - 1) > _SALIENT**2, axis=1)

    @property
    def _shares(self) -> Floats:
        return np.add.reduceat(np.square(self.loadings), np.flatnonzero(np.diff(self.variables, prepend=-1)), axis=1)

    def as_factors(self, which: Bools | slice = slice(None)) -> Factors:
        """Make a start for EM out of some."""
        variance = 1 / np.maximum(self.eigenvalues[which], _LEAST_EIGENVALUE)
        return Factors(self.scores[which] * np.sqrt(1 - variance)[:, None], np.diag(variance))


def fit_model(regressions: Regressions, factors: Factors | None) -> FactorModel:
    """Run parameter-expanded EM (Liu, Rubin and Wu, 1998) from some factors, or fit the model without any."""
    if factors is None or not len(factors.scores):
        residuals = regressions.residuals()
        noise = np.maximum(sums_of_squares(residuals), _LEAST_UNIQUENESS)
        return FactorModel(regressions, None, residuals, noise, float(np.log(noise).sum() + len(noise)))
    deviance = math.inf
    for _ in range(_MOST_STEPS):
        residuals, previous = regressions.residuals(factors.whitened()), deviance
        squares = sums_of_squares(residuals)
        for _ in range(_INNER_STEPS):
            loadings = residuals @ factors.whitened().T
            noise = np.maximum(squares - np.square(loadings).sum(axis=1), _LEAST_UNIQUENESS)
            evidence = (loadings.T / noise) @ residuals
            factors = Factors.given(np.eye(len(evidence)) + (loadings.T / noise) @ loadings, evidence)
        deviance = np.log(noise).sum() + (squares / noise).sum() + factors.deviance(evidence, 1)
        if (previous - deviance) * residuals.shape[1] < _TOLERANCE * len(residuals):
            break
    return FactorModel(regressions, factors, residuals, noise, float(deviance), loadings)


def _noise_edge(n_columns: int, n_rows: int) -> float:
    """Return the largest eigenvalue that the correlations of independent columns reach (Marchenko and Pastur)."""
    return (1 + math.sqrt(n_columns / n_rows)) ** 2


def edge_penalty(n_variables: int, n_rows: int) -> float:
    """Return the deviance that an edge must save in the extended BIC (Chen and Chen, 2008)."""
    return math.log(n_rows) + 2 * math.log(n_variables)


def _spectrum(columns: Floats, number: int) -> tuple[Floats, Floats, Floats]:
    basis = columns
    if min(columns.shape) > max(_EXACT_UP_TO, 4 * (number + _OVERSAMPLING)):
        basis = np.random.default_rng(0).normal(size=(number + _OVERSAMPLING, len(columns))) @ columns
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr((basis @ columns.T @ columns).T)[0].T
        basis = columns @ basis.T
    eigenvalues, vectors = np.linalg.eigh(basis @ basis.T if len(basis) <= basis.shape[1] else basis.T @ basis)
    eigenvalues, vectors = np.maximum(eigenvalues[::-1][:number], 1e-300), vectors[:, ::-1][:, :number]
    loadings = vectors if len(basis) <= basis.shape[1] else basis @ vectors / np.sqrt(eigenvalues)
    return eigenvalues, loadings.T, loadings.T @ columns / np.sqrt(eigenvalues)[:, None]
