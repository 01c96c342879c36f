"""Augmented inverse probability weighting (Robins, Rotnitzky and Zhao, 1994), with cross-fitted models.

The mean outcome under one level of the source is the mean of a model's predictions, plus the weighted mean of that
model's errors in the rows that had the level. The weights are inverse propensities, scaled to add up to 1. The bias is
the product of the errors of the two models, so either may be wrong.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from podag_stats._base.errors import PodagError, counted, listing, warn
from podag_stats._base.types import Floats
from podag_stats._effects import overlap
from podag_stats._effects.learners import CrossFitter, draw_folds
from podag_stats._effects.regression import refuse_with_time
from podag_stats._effects.request import Request
from podag_stats._effects.sample import Sample
from podag_stats._effects.study import study_of
from podag_stats._effects.table import Effect, with_interval
from podag_stats._effects.terms import Label, Outcome, as_outcome, has_levels, level_names
from podag_stats._regression.variance import MISSING, Estimate, at_least, by_design, corrected, with_few_events

_FEWEST_IN_ARM = 10
_ROWS_EACH = 10  # for each column on which weights are calibrated
_RIDGE = 4.0  # rows' worth of penalty in that calibration, which a column that few rows vary in cannot overcome
_LEAST_PROPENSITY = 0.05  # of an arm's share of the rows; it lowers the usual bound where an arm is small


class _Mean(NamedTuple):
    """The mean outcome of a population under one level of the source."""

    value: float
    influence: Floats
    weights: Floats


def refuse_other_kinds(sample: Sample, source: int, target: int | None = None) -> None:
    """Refuse a source with no arms, or a target with no mean."""
    names = sample.record.names
    refuse_with_time(sample, "method='aipw'", "Use method='regression'.")
    if not has_levels(sample, source):
        raise PodagError(
            f"method='aipw' compares the levels of a binary source or a factor, and {names[source]!r} is a number. "
            "Use method='regression', or cut it into a few levels and fit again."
        )
    if target is not None and sample.table.columns[target].kind == "survival":
        raise PodagError(
            f"method='aipw' needs a number, a binary target or a count, and {names[target]!r} is a censored time. "
            "Use method='regression'."
        )


class DoublyRobust:
    """The effects of a source with levels. With `odds`, the ratio of a binary target is a marginal odds ratio."""

    def __init__(
        self, sample: Sample, source: int, target: int, adjusted: Sequence[int], request: Request, odds: bool = False
    ) -> None:
        refuse_other_kinds(sample, source)
        self._sample, self._source, self._target, self._request = sample, source, target, request
        self.outcome = _marginal(sample, target, odds)
        self.study = study = study_of(sample, source, target, self.outcome.columns, adjusted)
        self.levels = sample.table.columns[source].levels
        self._sizes = np.bincount(study.arm, minlength=len(self.levels))
        self._refuse_small_arms()
        seed = sample.record.settings.seed
        folds = draw_folds(study.arm, study.clusters if study.whole_clusters else None, np.random.default_rng(seed))
        self._fitter = CrossFitter(study.covariates, folds, seed, None if study.sampling is None else study.weights)
        self._predictions: dict[tuple[int, int], Floats] = {}

    @cached_property
    def propensity(self) -> Floats:
        """Each row's chance of each level, given its covariates; of shape (levels, rows)."""
        arm, model = self.study.arm, self._request.propensity_model
        codes = range(len(self.levels) == 2, len(self.levels))
        found = np.array([self._fitter.predict(1.0 * (arm == k), "binary", arm >= 0, model) for k in codes])
        return np.vstack([1 - found, found]) if len(found) == 1 else found / np.maximum(found.sum(axis=0), 1e-300)

    @property
    def is_crowded(self) -> bool:
        """Whether an arm has under two rows for each column of the covariates."""
        return bool(2 * len(self.study.names) > self._sizes.min())

    def weights(self, arm: int, treated: int | None) -> Floats:
        """Weigh the rows of an arm to resemble all rows, or those of the `treated` arm."""
        n_rows, sizes = len(self.study.arm), np.bincount(self.study.arm, self.study.weights)
        # The default bound of R's tmle, which vanishes as the rows grow.
        least = np.minimum(5 / math.sqrt(n_rows) / math.log(n_rows), _LEAST_PROPENSITY * sizes / n_rows)
        bounded = np.maximum(self.propensity, least[:, None] * (np.arange(len(least)) != treated)[:, None] + 1e-12)
        weights = (self.study.arm == arm) * overlap.population_of(self.study.arm, bounded, treated)[1] / bounded[arm]
        return weights * self.study.weights / (weights @ self.study.weights)

    def unmatched(self, population: str) -> float:
        """Return the largest share of the population that has next to no counterparts in an arm."""
        study, is_treated = self.study, population == "treated"
        return max(
            overlap.share_unmatched(
                study.arm, self.propensity, (arm, 0), arm if is_treated else None, weights=study.weights
            )
            for arm in range(1, len(self.levels))
        )

    def intervals(self, population: str) -> Iterator[tuple[Label, Effect]]:
        """Estimate the effect of each level against the first."""
        outcome, (levels, reference) = self.outcome, level_names(self._sample, self._source)
        for response, target_level in enumerate(outcome.levels):
            for arm, level in enumerate(levels, 1):
                found = self._contrast(response, arm, arm if population == "treated" else None)
                label = Label(level, target_level, reference, outcome.reference, outcome.measure)
                yield label, with_interval(found, self._request.level, len(self.study.arm))

    def caution(self, population: str) -> None:
        """Warn of rows that were left out, of too many covariates, and of poor overlap."""
        name, study = self._sample.record.names[self._source], self.study
        if study.n_single_arm:
            warn(
                f"Levels of {name!r} are compared within groups, so the {counted(study.n_single_arm, 'row')} of groups "
                f"that lack one of them are left out. The effect is that in the other {len(study.arm):,}."
            )
        if self.is_crowded:
            warn(
                f"The covariates take {len(study.names):,} columns, and one level of {name!r} has only "
                f"{self._sizes.min():,} rows. The models must then shrink, so some confounding may remain. Give a "
                "factor with many levels as groups, or compare method='regression'."
            )
        if (share := self.unmatched(population)) > overlap.POOR:
            if population == "all" and self.unmatched("treated") <= overlap.POOR:
                way_out = "The treated do have counterparts, so use population='treated'."
            else:
                way_out = "Restrict the data to the kinds of row that occur at every level."
            whose, target = "all" if population == "all" else "the treated", self._sample.record.names[self._target]
            warn(
                f"The levels of {name!r} overlap poorly: {share:.0%} of {whose} rows have next to no counterparts at "
                "another level. For them the estimate is an extrapolation, which the interval does not allow for. "
                f"{way_out} See fit.plot_overlap({name!r}, {target!r})."
            )

    def _refuse_small_arms(self) -> None:
        name, study = self._sample.record.names[self._source], self.study
        if small := [f"{self.levels[k]!r} ({size})" for k, size in enumerate(self._sizes) if size < _FEWEST_IN_ARM]:
            within = " Only groups that hold every level count." * bool(study.n_single_arm)
            raise PodagError(
                f"method='aipw' needs {_FEWEST_IN_ARM} complete rows at each level of {name!r}, and there are fewer at "
                f"{listing(small, quote=False)}.{within} Merge rare levels, or use method='regression'."
            )
        units = np.arange(len(study.arm)) if study.clusters is None or not study.whole_clusters else study.clusters
        if min(len(np.unique(units[study.arm == k])) for k in range(len(self.levels))) < 2:
            raise PodagError(
                f"method='aipw' needs several groups at each level of {name!r}, and one level occurs in a single "
                "group, so that its effect cannot be told from the group's own."
            )

    def _contrast(self, response: int, arm: int, treated: int | None) -> Estimate:
        study, outcome = self.study, self.outcome
        if not np.ptp(study.responses[response]):
            return MISSING
        one, other = self._mean(response, arm, treated), self._mean(response, 0, treated)
        value, slopes = one.value - other.value, np.ones(2)
        if outcome.model != "linear":
            means, top = np.array([one.value, other.value]), 1.0 if outcome.measure.endswith("odds ratio") else math.inf
            if not all(np.ptp(np.append(study.responses[response, study.arm == k], 0)) for k in (arm, 0)):
                return MISSING._replace(separated=True)
            if not (means.min() > 0 and means.max() < top):
                return MISSING._replace(separated=True)
            rest = 1 - means / top
            value, slopes = -float(np.diff(np.log(means / rest))[0]), 1 / (means * rest)
        loadings = slopes[0] * one.weights - slopes[1] * other.weights
        constants = (study.arm == np.arange(len(self._sizes))[:, None]) / np.sqrt(self._sizes)[:, None]
        influence = slopes[0] * one.influence - slopes[1] * other.influence
        if study.sampling is not None:
            variance, df = by_design(influence, study.sampling)
        else:
            variance, df = corrected(influence, loadings, constants, study.clusters)
            unweighted = np.where(loadings == 0, influence, 0.0) if study.clusters is None else influence[:0]
            variance += unweighted @ unweighted  # the rows of any further arm, which enter through their predictions
            if study.clusters is not None and not study.whole_clusters:  # a few groups, each with its own indicator
                variance, df = at_least(*corrected(influence, loadings, constants, None), variance, df)
        if math.isnan(variance):
            return MISSING
        if outcome.steps is not None and outcome.model == "linear":
            variance, df = with_few_events(variance, df, influence, loadings, outcome.steps[response])
        return Estimate(value, math.sqrt(variance), df, influence)

    def _mean(self, response: int, arm: int, treated: int | None) -> _Mean:
        values, own = self.study.responses[response], self.study.arm == arm
        members = overlap.population_of(self.study.arm, self.propensity, treated)[0] * self.study.weights
        shares, weights = members / members.sum(), self.weights(arm, treated)
        if arm == treated:
            return _Mean(float(shares @ values), shares * (values - shares @ values), shares)
        predicted, columns = self._predicted(response, arm), self._fitter.basis(int(own.sum()) // _ROWS_EACH)
        calibrated = _augmented(values, predicted, weights, shares, columns)
        if self._request.outcome_model is None or self._request.propensity_model is None:
            return calibrated
        # The user's own pair of models gives the textbook estimate. If only the outcome's is right, that varies as the
        # calibrated one does.
        plain = _augmented(values, predicted, weights, shares, columns[:, :0])
        return plain._replace(influence=max(plain.influence, calibrated.influence, key=np.linalg.norm))

    def _predicted(self, response: int, arm: int) -> Floats:
        if (response, arm) not in self._predictions:
            values, kind = self.study.responses[response], self._sample.table.columns[self._target].kind
            kind = {"binary": "binary", "factor": "binary", "count": "count"}.get(kind, "number")
            kind = "number" if self._target in self._sample.table.exposures else kind
            low, unit = {
                "binary": (values.min(), np.ptp(values)),
                "count": (0.0, 1.0 if self.outcome.steps is None else self.outcome.steps[0]),
                "number": (0.0, 1.0),
            }[kind]
            model, scaled = self._request.outcome_model, (values - low) / unit
            scaled = scaled if kind == "number" else scaled.round()
            self._predictions[response, arm] = low + unit * self._fitter.predict(
                scaled, kind, self.study.arm == arm, model
            )
        return self._predictions[response, arm]


def _augmented(values: Floats, predicted: Floats, weights: Floats, shares: Floats, columns: Floats) -> _Mean:
    """Add to the predictions a weighted regression of their errors on a constant and some columns, and average them.

    That is the same as calibrating the weights to the population's means of the columns (Deville and Särndal, 1992).
    Learners shrink in order to predict well, and this undoes the bias of that where only one of them is right.
    """
    own, columns = weights > 0, np.column_stack([np.ones(len(values)), columns])
    seen, ridge = columns[own], np.append(0.0, np.full(columns.shape[1] - 1, _RIDGE * (weights @ weights)))
    solved = np.linalg.solve((seen.T * weights[own]) @ seen + np.diag(ridge), seen.T * weights[own])
    predicted = predicted + columns @ (solved @ (values - predicted)[own])
    calibrated, leverage, mean = np.zeros(len(values)), np.zeros(len(values)), float(shares @ predicted)
    calibrated[own], leverage[own] = shares @ columns @ solved, np.einsum("ij,ji->i", seen, solved)
    errors = (values - predicted) / np.sqrt(np.maximum(1 - leverage, 1e-6))  # raised by what the fit takes, as in HC2
    return _Mean(mean, shares * (predicted - mean) + calibrated * errors, calibrated)


def _marginal(sample: Sample, target: int, odds: bool) -> Outcome:
    """Name the contrast of two means that suits the target on the chosen scale."""
    outcome = as_outcome(sample, target)
    if outcome.model == "logistic" and odds and len(outcome.levels) > 1:
        raise PodagError("For a factor it gives risk ratios, and the other rows give odds against the first level.")
    if outcome.model == "logistic":
        return outcome._replace(measure="marginal odds ratio" if odds else "risk ratio")
    if outcome.model == "poisson":  # of a rate, each row's own
        return outcome._replace(columns=sample.table.values[None, :, target])
    is_amount = outcome.measure == "difference" and sample.table.columns[target].kind == "number"
    if sample.scale == "ratio" and is_amount and not odds and np.nanmin(outcome.columns) >= 0:
        return outcome._replace(model="poisson", measure="mean ratio")
    return outcome
