"""Regressions with a roughness penalty: least squares, logistic, log-linear and Cox. Arrays are (columns, rows).

pygam has no Cox model, and cannot whiten groups or shrink hidden factors as the fit's adjustment does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from podag_stats._base.types import Floats, Ints
from podag_stats._effects import sandwich
from podag_stats._effects.linear import Estimate
from podag_stats._effects.ratios import score_residuals

_STRENGTHS = np.logspace(-2, 4, 13)
_UNDERSMOOTHING = 3  # the most likely penalty leaves a bias that the bands do not quite cover
_RIDGE = 1e-7  # keeps the coefficients finite under separation
_MOST_STEPS = 40


class Local(NamedTuple):
    """A log-likelihood near some coefficients."""

    value: float
    gradient: Floats
    information: Floats
    scores: Floats  # each row's part of the gradient
    squares: float | None = None  # Pearson's statistic, if the dispersion is unknown


Likelihood = Callable[[Floats], Local]


def likelihood_of(model: str, design: Floats, response: Floats) -> Likelihood:
    """Make the likelihood of a model that `Outcome` names. A censored response is a time and an event."""
    from scipy.special import expit

    if model == "cox":
        return _cox(design, *response)

    def at(beta: Floats) -> Local:
        eta, y = beta @ design, response[0]
        if model == "linear":
            mean, variance, value = eta, np.ones(len(y)), -np.square(y - eta).sum() / 2
        elif model == "logistic":
            mean, variance, value = expit(eta), expit(eta) * expit(-eta), y @ eta - np.logaddexp(0, eta).sum()
        else:
            mean = variance = np.exp(np.clip(eta, -100, 100))
            value = y @ eta - mean.sum()
        scores = design * (y - mean)
        squares = None if model == "logistic" else float(np.sum((y - mean) ** 2 / variance))
        return Local(float(value), scores.sum(axis=1), (design * variance) @ design.T, scores, squares)

    return at


def _cox(design: Floats, time: Floats, event: Floats) -> Likelihood:
    from statsmodels.duration.hazard_regression import PHReg

    rank = np.unique(time, return_inverse=True)[1]
    model = PHReg(rank + 1.0, design.T, status=event, ties="efron")

    def at(beta: Floats) -> Local:
        scores = score_residuals(design, beta, rank, event)
        return Local(model.loglike(beta), model.score(beta), -model.hessian(beta), scores)

    return at


class Penalised:
    """A fit in which the second differences of each of the `splines`' coefficients are penalised.

    The penalties maximise the marginal likelihood, in its quadratic approximation, and are then lessened.
    `n_free` counts the rows, less what the adjustment has spent.
    """

    def __init__(self, likelihood: Likelihood, design: Floats, splines: list[slice], n_free: float) -> None:
        self._likelihood, self._design, self._splines, self._n_free = likelihood, design, splines, n_free
        self.beta, strengths = np.zeros(len(design)), np.ones(len(splines))
        self._local = likelihood(self.beta)
        self._maximise(strengths)
        for _ in range(2 * bool(splines)):
            for k in range(len(splines)):
                trials = (np.where(np.arange(len(splines)) == k, each, strengths) for each in _STRENGTHS)
                strengths = max(trials, key=self._evidence)
            self._maximise(strengths / _UNDERSMOOTHING)

    def standard_errors(self, contrasts: Floats) -> Floats:
        """Return the model's own standard errors of some combinations of the coefficients."""
        return np.sqrt(self._dispersion * np.einsum("ij,ij->i", contrasts @ self._inverse, contrasts))

    def estimates(
        self, contrasts: Floats, known: Floats, groups: Ints | None, uneven: bool, step: float | None
    ) -> list[Estimate]:
        """Estimate combinations of the coefficients, with Wahba's (1983) variance, which allows for smoothing's bias.

        If the noise is `uneven`, counts events of size `step` or is shared in `groups`, its part is a sandwich.
        `known` is an orthonormal basis of what was projected out of the design.
        """
        values, local = contrasts @ self.beta, self._local
        if groups is None and not uneven and step is None:
            df = math.inf if local.squares is None else self._df
            return [Estimate(*each, df) for each in zip(values, self.standard_errors(contrasts), strict=True)]
        products = self._design @ self._design.T
        penalty = self._penalty * np.trace(products) / np.trace(local.information)
        basis = np.linalg.solve(np.linalg.cholesky(products + penalty), self._design)
        basis, found = np.vstack([known, basis]), []
        for value, own in zip(values, contrasts @ self._inverse, strict=True):
            influence, loadings = own @ local.scores, own @ self._design
            variance, df = sandwich.corrected(influence, loadings, basis, groups) if own.any() else (0.0, math.inf)
            if step is not None and variance >= 0 and own.any():
                variance, df = sandwich.with_few_events(variance, df, influence, loadings, step)
            found.append(Estimate(value, math.sqrt(variance + self._dispersion * own @ self._penalty @ own), df))
        return found

    def _penalty_of(self, strengths: Floats) -> Floats:
        penalty = _RIDGE * np.eye(len(self.beta))
        for own, strength in zip(self._splines, strengths, strict=True):
            differences = np.diff(np.eye(own.stop - own.start), 2, axis=0)
            penalty[own, own] += strength * differences.T @ differences
        return penalty

    def _evidence(self, strengths: Floats) -> float:
        information = self._local.information
        whole, pull = information + self._penalty_of(strengths), information @ self.beta + self._local.gradient
        ranks = np.array([own.stop - own.start - 2 for own in self._splines])
        fit = pull @ np.linalg.solve(whole, pull) / self._dispersion
        return float(fit - np.linalg.slogdet(whole)[1] + ranks @ np.log(strengths))

    def _maximise(self, strengths: Floats) -> None:
        """Take Newton's steps, halving any that would go downhill."""
        self._penalty = penalty = self._penalty_of(strengths)
        for _ in range(_MOST_STEPS):
            gradient = self._local.gradient - penalty @ self.beta
            step = np.linalg.solve(self._local.information + penalty, gradient)
            if step @ gradient < 1e-7:
                break
            before = self._local.value - self.beta @ penalty @ self.beta / 2
            for beta in self.beta + 0.5 ** np.arange(30)[:, None] * step:
                with np.errstate(all="ignore"):
                    trial = self._likelihood(beta)
                if math.isfinite(trial.value) and trial.value - beta @ penalty @ beta / 2 > before:
                    self.beta, self._local = beta, trial
                    break
            else:
                break
        self._inverse = np.linalg.inv(self._local.information + penalty)
        self._df = max(self._n_free - float(np.sum(self._inverse * self._local.information)), 1.0)
        self._dispersion = 1.0 if self._local.squares is None else max(self._local.squares / self._df, 1e-12)
