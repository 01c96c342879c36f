"""Natural direct and indirect effects, by the mediation formula (Pearl, 2001; Imai, Keele and Tingley, 2010).

In a *world*, the source has one value where it acts on the target, and for each mediator a value where it acts on
that. The target's mean in a world is its regression's prediction, summed over what the mediators would then be and
averaged over the rows. An effect compares the means of two worlds. Arrays are (columns, rows).
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

from podag_stats._base.types import Floats, Ints
from podag_stats._effects.equation import Equation
from podag_stats._effects.mediators import MOST_VALUES, Mediator, State, columns_at, mediator_model
from podag_stats._effects.products import with_cross_term
from podag_stats._effects.regression import Regression
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import Effect, with_interval
from podag_stats._effects.terms import Label, level_codes
from podag_stats._regression.likelihood import Likelihood
from podag_stats._regression.variance import MISSING, Estimate, sandwich

_CELLS = 40_000  # rows times values of the mediators, which are enough for a derivative
_FEWEST_ROWS = 1000  # for a derivative, however many values there are
_LATEST = 0.9  # the largest risk of a censored event at which worlds are compared
_HERMITE = np.array([-math.sqrt(3), 0, math.sqrt(3)]), np.array([1, 4, 1]) / 6  # nodes and weights of a normal integral

_World = tuple[int, ...]  # 0 or 1 for the source's value at the target, and then at each mediator


def model_of(sample: Sample, target: int) -> str:
    """Name the regression that keeps a target's predictions within its range, whatever the scale of the effects."""
    kinds = {"binary": "logistic", "factor": "logistic", "count": "poisson", "survival": "cox"}
    return kinds.get(sample.table.columns[target].kind, "linear")


def products_are_right(sample: Sample, full: Regression, target: int, between: Sequence[int]) -> bool:
    """Whether, with no interaction, products of coefficients are the natural effects.

    They are for a linear model. They are for ratios of a log-linear one too, if the source only shifts the mediators.
    """
    model = "linear" if sample.table.panel is not None else model_of(sample, target)
    shifted = all(
        sample.table.columns[j].kind in ("number", "ordered") and full.causes[j].slopes is None for j in between
    )
    return not between or model == "linear" or (full.outcome.model in ("poisson", "cox") and shifted)


class Formula:
    """The regression `full` of a target on a source, the variables `between` and covariates, with some interactions."""

    def __init__(
        self,
        sample: Sample,
        full: Regression,
        source: int,
        target: int,
        between: Sequence[int],
        interacting: Collection[int],
    ) -> None:
        self._sample, self._full, self._source, self._between = sample, full, source, list(between)
        self._rows, self._model = full.rows, model_of(sample, target)
        observed = {j: self._rows.take(cause.columns) for j, cause in full.causes.items()}
        # Of a spline, only the first column, which is the straight line, enters an interaction.
        self._n_leading = {j: 1 if cause.slopes is not None else len(cause.columns) for j, cause in full.causes.items()}
        leading = {j: columns[: self._n_leading[j]] for j, columns in observed.items()}
        blocks = {(j, False): observed[j] for j in (source, *between)}
        for j in filter(interacting.__contains__, between):
            blocks[j, True] = (leading[source][:, None] * leading[j]).reshape(-1, len(self._rows))
        ends = np.cumsum([0, *map(len, blocks.values())])
        self._at = {key: np.arange(*pair) for key, pair in zip(blocks, pairwise(ends), strict=True)}
        self._own = np.vstack(list(blocks.values()))
        covariates = [columns for j, columns in observed.items() if j not in (source, *between)]
        self._columns, self._regressors = (
            np.vstack([self._own, *covariates]),
            np.vstack([observed[source], *covariates]),
        )
        self._responses, self._units = self._rows.take(full.outcome.columns), np.ones(1)
        if full.outcome.model == "linear" and full.outcome.steps is not None:  # events, in the units of the scale
            self._units = full.outcome.steps
            if self._model == "logistic":
                codes = level_codes(sample, target) == np.arange(1, len(self._units) + 1)[:, None]
                self._responses = self._rows.take(1.0 * codes)
            else:
                self._responses = self._rows.take(sample.recorded.response(target))
            if target in sample.table.exposures:  # the offset stands in for the weights of a linear model
                usual = np.nanmean(sample.table.exposures[target])
                self._rows = replace(self._rows, weights=self._rows.weights * usual / np.exp(self._responses[1]))
                self._units = self._units * usual

    @cached_property
    def failure(self) -> Estimate | None:
        """Why the target's regression has no finite slopes, if it has none."""
        rows, n_responses = self._rows, len(self._full.outcome.levels)
        if self._full.model is None or not np.ptp(self._responses, axis=1).any():
            return MISSING
        if self._model != "linear":
            pooled = replace(rows, adjustment=replace(rows.adjustment, groups=None))
            model = Likelihood(self._columns, self._responses, pooled, self._model)
            # A value of a mediator that never has an event still has a risk, of 0. Other models would extrapolate.
            size = len(self._at[self._source, False] if self._model == "logistic" else self._own)
            found = (model.estimate(unit, k) for unit, k in product(np.eye(size), range(n_responses)))
            if missing := next((each for each in found if math.isnan(each.value)), None):
                return missing
        return None if self._outcome.is_estimable[: len(self._own)].all() else MISSING

    def interaction_p_value(self, mediator: int) -> float:
        """Test the interaction of the source and one mediator."""
        return math.nan if self.failure else self._outcome.p_value(self._at[mediator, True])

    def parts(self, mediators: Sequence[int], per: float, level: float) -> Iterator[tuple[str | int, Label, Effect]]:
        """Estimate each path, and the part through each of the `mediators`. Any others between count as direct."""
        paths = _paths([j in mediators for j in self._between], self._between)
        worlds = sorted({world for terms in paths.values() for world in terms})
        contrasts = np.array([[terms.get(world, 0.0) for world in worlds] for terms in paths.values()])
        labels, n_sources = (
            [label for label, *_ in self._full.labels(self._source)],
            len(self._full.causes[self._source].levels),
        )
        found = [self._effects(values, worlds, contrasts / gap, level) for values, gap in self._comparisons(per)]
        for k, label in enumerate(labels):
            for path, effects in zip(paths, found[k % n_sources], strict=True):
                yield path, label, effects[k // n_sources]

    @cached_property
    def _outcome(self) -> Equation:
        return Equation(self._model, self._responses, self._columns, self._rows)

    @cached_property
    def _mediators(self) -> list[Mediator]:
        causes, n_source = self._full.causes, len(self._at[self._source, False])
        options = {"means_only": self._model == "linear", "alone": len(self._between) == 1}
        return [
            mediator_model(self._sample, j, causes[j], self._regressors, n_source, self._rows, **options)
            for j in self._between
        ]

    def _comparisons(self, per: float) -> Iterator[tuple[Floats, float]]:
        """Yield the source's columns at the two values that are compared, and the number of units between those."""
        sample, cause, size = self._sample, self._full.causes[self._source], len(self._rows)
        values = sample.table.values[None, :, self._source]
        step = per * (float(sample.spread(values[0])) if sample.scale == "standardized" else 1.0)

        def in_every_row(*both: Any) -> Floats:
            return np.broadcast_to(np.reshape(both, (2, -1, 1)), (2, len(cause.columns), size))

        if cause.slopes is not None:  # a curve's effect is averaged over the rows, so each starts from its own value
            moved = columns_at(sample, self._source, cause)(values + step)
            yield np.array([self._rows.take(cause.columns), self._rows.take(moved)]), 1.0
        elif sample.table.columns[self._source].kind not in ("binary", "factor"):
            mean = self._rows.take(values)[0] @ self._shares(np.arange(size))
            yield in_every_row(mean, mean + step), 1.0
        elif cause.reference is None:  # two numbers, whose effect is stated for one unit
            low, high = np.nanmin(values), np.nanmax(values)
            yield in_every_row(low, high), float(high - low) or 1.0
        else:
            yield from ((in_every_row(0 * indicators, indicators), 1.0) for indicators in cause.contrasts)

    def _effects(self, values: Floats, worlds: list[_World], contrasts: Floats, level: float) -> list[list[Effect]]:
        """Estimate some contrasts of worlds for each response, with the errors of the delta method."""
        n_rows, n_responses = len(self._rows), len(self._full.outcome.levels)
        if self.failure or not all(each.is_estimable for each in self._mediators):
            return [[with_interval(self.failure or MISSING, level, n_rows)] * n_responses] * len(contrasts)
        outcome, mediators, every = self._outcome, self._mediators, np.arange(n_rows)
        blocks = [outcome.coefficients, *(each.parameters for each in mediators)]
        fitted, cuts = np.concatenate(blocks), np.cumsum([len(block) for block in blocks])
        influence = np.vstack([outcome.influence, *(each.influence for each in mediators)])
        steps = np.concatenate([np.full(cuts[0], outcome.step), *(each.steps for each in mediators)])
        some = self._some_rows(values, blocks)

        def effects(parameters: Floats) -> Floats:
            means = self._means(np.split(parameters, cuts[:-1]), values, worlds, some)
            return (contrasts @ self._on_scale(means @ self._shares(some))).ravel()

        by_row, shares = self._means(blocks, values, worlds, every), self._shares(every)
        means = by_row @ shares
        estimates, here = (contrasts @ self._on_scale(means)).ravel(), effects(fitted)
        slopes = np.array([(effects(fitted + step) - here) / step.sum() for step in np.diag(steps)]).T
        # The rows are a sample too. Each one's pull on the means is followed through the scale.
        pulls = 1e-6 * (by_row - means[:, :, None])
        moved = (self._on_scale(means[:, :, None] + pulls) - self._on_scale(means[:, :, None] - pulls)) / 2e-6
        sampling = np.einsum("pw,wri->pri", contrasts, moved * shares).reshape(len(estimates), n_rows)

        of_outcome, df = np.arange(len(fitted)) < cuts[0], self._rows.df
        variances = np.square(self._rows.by_unit(slopes @ influence + sampling)).sum(axis=1)
        variances *= 1 + (self._rows.adjustment.sampling is None) / max(df, 1)
        df, covariance = min(outcome.n_free, df), sandwich(self._rows.by_unit(influence))
        found = []
        for k, (estimate, variance) in enumerate(zip(estimates, variances, strict=True)):
            # Moving the target's regression and the mediators' together, each by one standard error, shows the product.
            ways = [side * (covariance @ (slopes[k] * side)) for side in (of_outcome, ~of_outcome)]
            errors = [math.sqrt(max(slopes[k] @ way, 0.0)) for way in ways]
            first, second = (way / (2 * error or math.inf) for way, error in zip(ways, errors, strict=True))
            cross = sum(a * b * effects(fitted + a * first + b * second)[k] for a, b in product((1, -1), repeat=2))
            found.append(with_cross_term(Estimate(estimate, math.sqrt(variance), df), errors, cross, level, n_rows))
        return [found[start : start + n_responses] for start in range(0, len(found), n_responses)]

    def _some_rows(self, values: Floats, blocks: list[Floats]) -> Ints:
        """Choose rows evenly from the range of the target's predictions."""
        none = np.zeros((values.shape[1], 1))
        states = [each.state(own, none, np.arange(1)) for each, own in zip(self._mediators, blocks[1:], strict=True)]
        n_values = min(
            math.prod(len(each.probabilities) for each in states if each.probabilities is not None), MOST_VALUES
        )
        order = np.argsort(self._outcome.predictor(blocks[0])[0], kind="stable")
        stride = max(1, len(order) // max(_CELLS // n_values, _FEWEST_ROWS))
        return order[stride // 2 :: stride]

    def _shares(self, at: Ints) -> Floats:
        return self._rows.weights[at] / self._rows.weights[at].sum()

    def _means(self, blocks: list[Floats], values: Floats, worlds: list[_World], at: Ints) -> Floats:
        """Return each row's expected responses in some worlds, as (worlds, responses, rows)."""
        source, values = self._at[self._source, False], values[:, :, at]
        slopes = self._outcome.slopes(blocks[0])[:, : len(self._own)]
        rest = self._outcome.predictor(blocks[0], at) - slopes @ self._own[:, at]
        changes = values - self._own[source][:, at]
        states = [
            [each.state(own, change, at) for change in changes]
            for each, own in zip(self._mediators, blocks[1:], strict=True)
        ]
        found = []
        for here, *there in worlds:
            parts = [
                self._contribution(j, slopes, values[here], both[k])
                for j, both, k in zip(self._between, states, there, strict=True)
            ]
            found.append(self._expected(rest + slopes[:, source] @ values[here], parts))
        return np.array(found)

    def _contribution(self, mediator: int, slopes: Floats, source: Floats, state: State) -> State:
        """Return a mediator's part of the predictors, as (equations, rows) or (equations, values, rows)."""
        columns = state.columns if state.probabilities is None else state.columns[:, :, None]
        part = np.tensordot(slopes[:, self._at[mediator, False]], columns, 1)
        if (mediator, True) in self._at:
            n_source, n_own = self._n_leading[self._source], self._n_leading[mediator]
            joint = slopes[:, self._at[mediator, True]].reshape(len(slopes), n_source, n_own)
            part = part + sum(np.tensordot(joint[:, s], columns[:n_own], 1) * source[s] for s in range(n_source))
        return State(part, state.probabilities)

    def _expected(self, predictor: Floats, parts: list[State]) -> Floats:
        """Sum the inverse link over the mediators' values. Beyond `MOST_VALUES`, their total counts as normal."""
        totals = (predictor + sum(part for part, probabilities in parts if probabilities is None))[:, None]
        weights, variance = np.ones((1, 1)), None
        for part, probabilities in parts:
            if probabilities is None:
                continue
            if len(weights) == 1 or len(weights) * len(probabilities) <= MOST_VALUES:
                totals, weights = _convolved(totals, weights, part, probabilities)
            else:
                mean = (part * probabilities).sum(axis=1, keepdims=True)
                own = (np.square(part - mean) * probabilities).sum(axis=1, keepdims=True)
                totals, variance = totals + mean, own if variance is None else variance + own
        if variance is not None:
            totals, weights = _convolved(
                totals, weights, np.sqrt(variance) * _HERMITE[0][:, None], _HERMITE[1][:, None]
            )
        if self._model != "linear":
            totals = np.exp(np.minimum(totals, 300))
        if self._model == "logistic":
            totals = totals / (1 + totals.sum(axis=0))
        elif self._model == "cox":
            totals = -np.expm1(-self._cumulative_hazard * totals)
        return (totals * weights).sum(axis=1)

    @cached_property
    def _cumulative_hazard(self) -> float:
        """The baseline's, at the time when as many rows would have had an event as did. Risks are compared then."""
        from scipy.optimize import brentq

        predictor, share = (
            self._outcome.predictor(self._outcome.coefficients)[0],
            min(self._responses[1].mean(), _LATEST),
        )
        predictor = np.clip(predictor, -100, 100)
        return math.exp(brentq(lambda log: np.mean(-np.expm1(-np.exp(log + predictor))) - share, -200, 200))

    def _on_scale(self, means: Floats) -> Floats:
        """Turn means of shape (worlds, responses, ...) into what is subtracted: themselves, log odds or logarithms."""
        if self._full.outcome.model == "linear":
            return means * self._units.reshape(-1, *[1] * (means.ndim - 2))
        means = -np.log1p(-np.minimum(means, 1 - 1e-15)) if self._model == "cox" else means  # to cumulative hazards
        rest = 1 - means.sum(axis=1, keepdims=True) if self._model == "logistic" else 1.0
        return np.log(np.maximum(means, 1e-300) / np.maximum(rest, 1e-300))


def _convolved(totals: Floats, weights: Floats, part: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Add an independent part to each row's distribution of its predictors."""
    totals, weights = totals[:, :, None] + part[:, None], weights[:, None] * probabilities
    return totals.reshape(len(totals), -1, totals.shape[-1]), weights.reshape(-1, weights.shape[-1])


def _paths(is_mediator: list[bool], between: list[int]) -> dict[str | int, dict[_World, float]]:
    """Write each effect as a combination of worlds.

    The mediators change to their new values one by one. What each one adds depends a little on its turn, so it is
    averaged over one order and its reverse.
    """

    def world(direct: int, changed: Collection[int]) -> _World:
        return (direct, *(int(k in changed) if own else direct for k, own in enumerate(is_mediator)))

    order = [k for k, own in enumerate(is_mediator) if own]
    pairs: dict[str | int, list[tuple[_World, _World]]] = {
        "total": [(world(0, ()), world(1, order))],
        "direct": [(world(0, ()), world(1, ()))],
        "indirect": [(world(1, ()), world(1, order))],
        **{
            between[k]: [(world(1, earlier), world(1, [k, *earlier])) for earlier in (order[:turn], order[turn + 1 :])]
            for turn, k in enumerate(order)
        },
        "pure indirect": [(world(0, ()), world(0, order))],
        "total direct": [(world(0, order), world(1, order))],
    }
    paths: dict[str | int, dict[_World, float]] = {path: {} for path in pairs}
    for path, each in pairs.items():
        for pair, (sign, end) in product(each, ((-1, 0), (1, 1))):
            paths[path][pair[end]] = paths[path].get(pair[end], 0.0) + sign / len(each)
    return paths
