"""One regression as a function of its coefficients, for effects that are not a single slope."""

from __future__ import annotations

import math

import numpy as np

from podag_stats._base.tails import f_tail
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._regression.design import Design, Rows
from podag_stats._regression.families import Normal
from podag_stats._regression.model import Model, family_of, for_likelihood
from podag_stats._regression.variance import sandwich


class Equation:
    """Some responses on some columns and on the fit's own covariates; `model` is linear, logistic, poisson or cox.

    With groups, their means of the regressors enter too. So slopes compare rows within groups, and predictions are
    averaged over what else differs between groups.
    """

    def __init__(self, model: str, responses: Floats, columns: Floats, rows: Rows) -> None:
        self.model, self._rows, plain = model, rows, for_likelihood(model, responses, rows)[0]
        family = Normal(responses[0], rows.weights) if model == "linear" else family_of(model, responses, plain)
        self.shares = rows.weights / rows.weights.sum()
        self.n_equations = family.n_equations
        self._model = Model(family, Design(np.vstack([columns, rows.covariates]), plain))
        self._scale = float(np.std(responses)) if model == "linear" else 1.0
        maximum, matrix = self._model.fit(), self._model.matrix
        self.coefficients, self.n_free = maximum.coefficients, len(rows) - len(matrix)
        found = [self._model.coordinates(unit) for unit in np.eye(len(columns))]
        self.is_estimable: Bools = np.array([each is not None for each in found], dtype=bool)
        self._to_slopes = np.array([np.zeros(len(matrix)) if each is None else each[: len(matrix)] for each in found])
        self._inverse = np.linalg.pinv(maximum.information, 1e-13, hermitian=True)
        # Each row's share of each coefficient's error, raised for the degrees of freedom as in HC1.
        self.influence = self._model.influence(self._inverse, self.coefficients)[0]
        self.influence *= math.sqrt(len(rows) / max(self.n_free, 1))

    @property
    def step(self) -> float:
        """A change in a coefficient that is small enough for a numerical derivative."""
        return 1e-5 * (self._scale or 1.0)

    def predictor(self, coefficients: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Return the linear predictors, as (equations, rows)."""
        return coefficients.reshape(self.n_equations, -1) @ self._model.matrix[:, rows]

    def slopes(self, coefficients: Floats) -> Floats:
        """Return the slopes of the columns, as (equations, columns)."""
        return coefficients.reshape(self.n_equations, -1) @ self._to_slopes.T

    def to_slopes(self, columns: Ints) -> Floats:
        """Return the matrix that takes the coefficients to the slopes of some columns, in each equation in turn."""
        return np.kron(np.eye(self.n_equations), self._to_slopes[columns])

    def p_value(self, columns: Ints) -> float:
        """Test some slopes by Wald's test. It takes the model's variance or the sandwich, whichever is less sure."""
        combinations, model = self.to_slopes(columns[self.is_estimable[columns]]), self._model
        size, slopes = len(combinations), combinations @ self.coefficients
        df = min(self.n_free, self._rows.df + 1 - size)
        if not size or self.n_free < 1:
            return math.nan
        pearson = model.family.pearson(model.matrix, self.coefficients)
        by_model = combinations @ self._inverse @ combinations.T * (1 if pearson is None else pearson / self.n_free)
        influence = combinations @ self.influence
        variances = [by_model, sandwich(self._rows.by_unit(influence) if df > 1 else influence)]
        statistic = min(float(slopes @ np.linalg.pinv(each, hermitian=True) @ slopes) for each in variances)
        return f_tail(size, df if df > 1 else self.n_free, statistic / size)
