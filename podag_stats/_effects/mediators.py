"""What a mediator would have been in each row, had the source been different.

Each mediator is regressed on the source and the covariates. A row keeps its own noise in every world, which is its
residual or, for levels and counts, its place in the distribution. That preserves the mediators' shapes and their
dependence on one another. Arrays are (columns, rows).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from podag_stats._base.types import Floats, Ints
from podag_stats._effects.equation import Equation
from podag_stats._effects.sample import Sample
from podag_stats._effects.terms import Cause, level_codes
from podag_stats._regression.design import Rows
from podag_stats._regression.families import NegativeBinomial

MOST_VALUES = 64  # that are summed over in a row; a count with more is treated as continuous
_NARROWEST = 1e-9  # the chance of an observed value, below which rounding would lose its place


class State(NamedTuple):
    """A mediator's columns in one world: for each row or, with `probabilities`, for each possible value."""

    columns: Floats
    probabilities: Floats | None = None  # (values, rows)


class Mediator(NamedTuple):
    """A mediator's model. `state` takes its parameters, a change in the source's columns, and some rows."""

    parameters: Floats
    influence: Floats  # (parameters, rows)
    steps: Floats  # for numerical derivatives
    state: Callable[[Floats, Floats, Ints], State]
    is_estimable: bool


def columns_at(sample: Sample, variable: int, cause: Cause) -> Callable[[Floats], Floats]:
    """Return the function that gives a number's columns at any values. A spline goes on straight beyond the data."""
    if cause.slopes is None:
        return lambda values: values
    observed = sample.table.values[:, variable]
    points, at = np.unique(observed[~np.isnan(observed)], return_index=True)
    basis, slopes = cause.columns[:, ~np.isnan(observed)][:, at], np.zeros((2, len(cause.columns), 1))
    slopes[:, :, 0] = (basis[:, [1, -1]] - basis[:, [0, -2]]).T / (points[[1, -1]] - points[[0, -2]])[:, None]

    def evaluate(values: Floats) -> Floats:
        inside = np.array([np.interp(values[0], points, column) for column in basis])
        return inside + slopes[0] * np.minimum(values - points[0], 0) + slopes[1] * np.maximum(values - points[-1], 0)

    return evaluate


def mediator_model(
    sample: Sample,
    variable: int,
    cause: Cause,
    regressors: Floats,
    n_source: int,
    rows: Rows,
    *,
    means_only: bool,
    alone: bool,
) -> Mediator:
    """Model a mediator on `regressors`, of which the first `n_source` are the source's.

    A linear outcome depends on the `means_only` of the mediator's columns. If a binary mediator or a factor is `alone`,
    its model is all that there is to know of it.
    """
    kind, values = sample.table.columns[variable].kind, rows.take(sample.table.values[None, :, variable])
    rows = replace(rows, target=variable)  # so that any hidden factors are free of this variable's own noise
    if means_only or (rows.merged is not None and not sample.describes_groups(variable)):
        return _shifted(rows.take(cause.columns), lambda columns: columns, regressors, n_source, rows)
    if kind in ("binary", "factor"):
        codes = rows.take(level_codes(sample, variable)[None])[0].round()
        _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
        if len(first) > 1:
            return _categorical(codes, rows.take(cause.columns)[:, first], regressors, n_source, rows, alone)
        return _shifted(rows.take(cause.columns), lambda columns: columns, regressors, n_source, rows)
    if kind == "count" and values.any() and variable not in sample.table.exposures:
        return _count(values[0], columns_at(sample, variable, cause), regressors, n_source, rows)
    return _shifted(values, columns_at(sample, variable, cause), regressors, n_source, rows)


def _shifted(
    values: Floats, expand: Callable[[Floats], Floats], regressors: Floats, n_source: int, rows: Rows
) -> Mediator:
    """Move each row's values by the source's effect on their means."""
    equations = [Equation("linear", each[None], regressors, rows) for each in values]
    maps = [each.to_slopes(np.arange(n_source)) for each in equations]
    slopes = np.concatenate([to @ each.coefficients for to, each in zip(maps, equations, strict=True)])
    influence = np.vstack([to @ each.influence for to, each in zip(maps, equations, strict=True)])

    def state(parameters: Floats, change: Floats, at: Ints) -> State:
        return State(expand(values[:, at] + parameters.reshape(len(values), -1) @ change))

    steps = 1e-3 * np.maximum(np.linalg.norm(influence, axis=1), 1e-6 * np.abs(slopes) + 1e-100)
    return Mediator(slopes, influence, steps, state, bool(equations[0].is_estimable[:n_source].all()))


def _categorical(codes: Ints, columns: Floats, regressors: Floats, n_source: int, rows: Rows, alone: bool) -> Mediator:
    from scipy.special import softmax

    equation = Equation("logistic", 1.0 * (codes == np.arange(1, columns.shape[1])[:, None]), regressors, rows)

    def probabilities(predictor: Floats) -> Floats:
        return softmax(np.vstack([np.zeros(predictor.shape[1]), predictor]), axis=0)

    return _discrete(equation, n_source, probabilities, columns, None if alone else codes)


def _count(
    counts: Floats, expand: Callable[[Floats], Floats], regressors: Floats, n_source: int, rows: Rows
) -> Mediator:
    equation = Equation("poisson", counts[None], regressors, rows)
    fitted = equation.predictor(equation.coefficients)[0]
    dispersion = (
        NegativeBinomial(counts, rows.weights).with_moment_dispersion(fitted, max(equation.n_free, 1)).dispersion
    )
    support = np.arange(int(1.25 * counts.max()) + 3.0)

    def probabilities(predictor: Floats) -> Floats:
        mean, earlier = np.exp(np.clip(predictor, -50, 50)), support[:-1, None]
        ratios = np.log(mean * (1 + dispersion * earlier) / ((earlier + 1) * (1 + dispersion * mean)))
        return np.exp(np.cumsum(np.vstack([-np.log1p(dispersion * mean) / dispersion, ratios]), axis=0))

    if len(support) <= MOST_VALUES:
        return _discrete(equation, n_source, probabilities, expand(support[None]), counts.round().astype(np.int64))

    def state(parameters: Floats, change: Floats, at: Ints) -> State:
        before, after = np.exp(fitted[at]), np.exp(_moved(equation, n_source, parameters, change, at)[0])
        spread = np.sqrt(after * (1 + dispersion * after) / (before * (1 + dispersion * before)))
        # The row keeps its Pearson residual, and its count where the source does not change.
        own = np.exp(equation.predictor(parameters, at)[0])
        return State(expand((after + (counts[at] - own) * spread)[None]))

    return _of(equation, n_source, state)


def _discrete(
    equation: Equation, n_source: int, probabilities: Callable[[Floats], Floats], columns: Floats, observed: Ints | None
) -> Mediator:
    """Sum over the values. A row's `observed` one confines it to a range of quantiles, the same in every world."""

    def cumulative(predictor: Floats) -> Floats:
        below = np.minimum(np.cumsum(probabilities(predictor)[:-1], axis=0), 1.0)
        return np.vstack([np.zeros(below.shape[1]), below, np.ones(below.shape[1])])

    def state(parameters: Floats, change: Floats, at: Ints) -> State:
        bounds = cumulative(_moved(equation, n_source, parameters, change, at))
        if observed is not None:
            own, every = cumulative(equation.predictor(parameters, at)), np.arange(len(at))
            low = np.minimum(own[observed[at], every], 1 - _NARROWEST)
            width = np.maximum(own[observed[at] + 1, every] - low, _NARROWEST)
            bounds = np.clip((bounds - low) / width, 0, 1)
            bounds[-1] = 1.0
        return State(columns, np.diff(bounds, axis=0))

    return _of(equation, n_source, state)


def _moved(equation: Equation, n_source: int, coefficients: Floats, change: Floats, at: Ints) -> Floats:
    return equation.predictor(coefficients, at) + equation.slopes(coefficients)[:, :n_source] @ change


def _of(equation: Equation, n_source: int, state: Callable[[Floats, Floats, Ints], State]) -> Mediator:
    steps = np.full(len(equation.coefficients), equation.step)
    return Mediator(
        equation.coefficients, equation.influence, steps, state, bool(equation.is_estimable[:n_source].all())
    )
