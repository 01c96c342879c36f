"""Logistic, log-linear and Cox regressions, fitted by statsmodels. Estimates are logarithms of ratios."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from podag_stats._adjust.adjustment import Adjustment
from podag_stats._adjust.groups import group_sums
from podag_stats._base.types import Floats, Ints
from podag_stats._effects import sandwich
from podag_stats._effects.linear import MISSING, Design, Estimate
from podag_stats._effects.sample import Rows

_MOST_STEPS = 30
_MANY_COEFFICIENTS = 8
_EVENTS_EACH = 4
_SEPARATED = MISSING._replace(separated=True)


class _Maximum(NamedTuple):
    coefficients: Floats  # those of each response in turn
    information: Floats
    scores: Floats  # (coefficients, rows)
    gradient: Floats
    dispersion: float = 1.0


class Likelihood:
    """The regression of a categorical, count or censored response. `model` is logistic, poisson or cox."""

    def __init__(self, columns: Floats, responses: Floats, rows: Rows, model: str) -> None:
        known, self._model, self._groups = rows.adjustment, model, rows.adjustment.groups
        columns = np.vstack([columns, known.covariates, *([known.factors.scores] if known.factors else [])])
        self._design = Design(columns, replace(rows, adjustment=Adjustment(known.covariates[:0])))
        self._events = responses[1:] if model == "cox" else responses
        # A level that these rows lack has no equation, and none has one without the reference level.
        self._seen = (self._events.sum(axis=1) > 0) & (model != "logistic" or not responses.any(axis=0).all())
        self._maximum = None
        if self._seen.any() and len(self._design.basis) and self._design.n_free > 0:
            self._maximum = self._maximise(responses if model == "cox" else responses[self._seen])

    @property
    def is_overfitted(self) -> bool:
        """Whether many coefficients rest on few events, which biases them all away from 0."""
        n_events = np.count_nonzero(self._events, axis=1)[self._seen]
        if self._model == "logistic":
            n_events = np.append(n_events, self._events.shape[1] - n_events.sum())
        size = len(self._design.basis)
        return size >= _MANY_COEFFICIENTS and bool((n_events < _EVENTS_EACH * size).any())

    def estimate(self, contrast: Floats, response: int = 0) -> Estimate:
        """Estimate a combination of the leading coefficients."""
        direction, maximum, n_rows = self._design.coordinates(contrast), self._maximum, self._events.shape[1]
        if direction is None or not self._seen[response]:
            return MISSING
        if maximum is None:
            return _SEPARATED
        own = math.sqrt(n_rows) * (direction if self._model == "cox" else np.append(0.0, direction))
        own = np.kron(np.flatnonzero(self._seen) == response, own)
        sizes, vectors = np.linalg.eigh(maximum.information)
        solved = vectors @ (own @ vectors / np.maximum(sizes, 1e-14 * n_rows))
        variance, df, influence = own @ solved, math.inf, solved @ maximum.scores
        # Where the likelihood has no maximum, Newton's steps do not shrink and the information vanishes.
        n_events = np.count_nonzero(self._events[response])
        if abs(solved @ maximum.gradient) > 1e-3 * math.sqrt(own @ own) or variance * n_events > 1e7 * (own @ own):
            return _SEPARATED
        if self._groups is not None or self._model == "poisson":
            loadings = direction @ self._design.basis
            free, df = sandwich.corrected(influence, loadings, self._design.whole_basis, self._groups)
            variance = max(free, variance * maximum.dispersion) if self._groups is None else free
        value = float(own @ maximum.coefficients)
        return MISSING if math.isnan(variance) else Estimate(value, math.sqrt(variance), df, influence)

    def _maximise(self, responses: Floats) -> _Maximum | None:
        from statsmodels.tools.sm_exceptions import PerfectSeparationError

        design = self._design.basis * math.sqrt(responses.shape[1])
        fit = {"logistic": _logistic, "poisson": _poisson, "cox": _cox}[self._model]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # of separation, which is reported with the variables' names instead
            try:
                maximum = fit(design if fit is _cox else np.vstack([np.ones(design.shape[1]), design]), responses)
            except (np.linalg.LinAlgError, PerfectSeparationError):
                return None
        return maximum if all(np.isfinite(part).all() for part in maximum) else None


def _climb(model: Any, size: int) -> Floats:
    """Maximise a likelihood by Newton's method. Steps are halved as needed, since statsmodels' own can diverge."""
    found = np.zeros(size)
    height = model.loglike(found)
    for _ in range(_MOST_STEPS):
        step = np.linalg.lstsq(-model.hessian(found), model.score(found), rcond=1e-15)[0]
        while not (reached := model.loglike(found + step)) >= height - 1e-9 and np.abs(step).max() > 1e-10:
            step /= 2
        found, height = found + step, reached
        if np.abs(step).max() < 1e-8:
            break
    return found


def _logistic(design: Floats, indicators: Floats) -> _Maximum:
    from statsmodels.discrete.discrete_model import MNLogit

    model = MNLogit(np.arange(1, len(indicators) + 1) @ indicators, design.T, check_rank=False)
    found = _climb(model, len(design) * len(indicators))
    scores = model.score_obs(found).T
    return _Maximum(found, -model.hessian(found), scores, scores.sum(axis=1))


def _poisson(design: Floats, counts: Floats) -> _Maximum:
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    fit = GLM(counts[0], design.T, family=Poisson()).fit(maxiter=_MOST_STEPS, tol=1e-10)
    scores, dispersion = design * fit.resid_response, fit.pearson_chi2 / fit.df_resid
    return _Maximum(fit.params, (design * fit.mu) @ design.T, scores, scores.sum(axis=1), dispersion)


def _cox(design: Floats, outcome: Floats) -> _Maximum:
    from statsmodels.duration.hazard_regression import PHReg

    rank, event = np.unique(outcome[0], return_inverse=True)[1], outcome[1]
    model = PHReg(rank + 1.0, design.T, status=event, ties="efron")
    found = _climb(model, len(design))
    return _Maximum(found, -model.hessian(found), score_residuals(design, found, rank, event), model.score(found))


def score_residuals(design: Floats, coefficients: Floats, at: Ints, event: Floats) -> Floats:
    """Return each row's part of the gradient (Lin and Wei, 1989)."""
    predictor = coefficients @ design
    risk = np.exp(np.maximum(predictor - predictor.max(), -300))
    at_risk = np.cumsum(group_sums(np.vstack([risk, design * risk]), at)[:, ::-1], axis=1)[:, ::-1]
    means, hazard = at_risk[1:] / at_risk[0], np.bincount(at, event) / at_risk[0]
    expected = design * np.cumsum(hazard)[at] - np.cumsum(means * hazard, axis=1)[:, at]
    return event * (design - means[:, at]) - risk * expected
