"""Whether one coefficient can stand for the average effect of a source with levels.

A regression weights each row by how evenly rows like it are spread over the levels (Angrist, 1998). Where the effect
varies, that is not the average over all rows. Where the levels do not overlap, it rests on the model's shape alone.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from podag_stats._base.errors import warn
from podag_stats._base.types import Floats, Ints
from podag_stats._effects import overlap
from podag_stats._effects.cautions import LARGE, written
from podag_stats._effects.equation import Equation
from podag_stats._effects.question import Question
from podag_stats._effects.regression import Regression
from podag_stats._effects.sample import Sample
from podag_stats._effects.terms import level_codes
from podag_stats._regression.model import events_of

_LEVEL = 0.01  # of the test that the effect varies
_ROWS_EACH = 10  # in each arm, for each column that the effect may vary with


def caution(question: Question, sample: Sample, regression: Regression) -> None:
    """Warn if the levels of the source barely overlap, or if its effect varies enough to move the estimate."""
    source, rows = question.source, regression.rows
    if (
        sample.table.columns[source].kind not in ("binary", "factor")
        or regression.model is None
        or sample.table.panel is not None
        or question.is_backward
    ):
        return
    if rows.merged is not None and not sample.describes_groups(source):
        return
    arm = np.unique(rows.take(level_codes(sample, source)[None])[0], return_inverse=True)[1]
    # Of a spline, the straight line is enough to see either fault.
    causes = [cause for j, cause in regression.causes.items() if j != source]
    blocks = [rows.take(cause.columns if cause.slopes is None else cause.columns[:1]) for cause in causes]
    covariates = np.vstack([*blocks, rows.adjustment.covariates])
    if not len(covariates) or not arm.any() or len(rows) < _ROWS_EACH * len(covariates):
        return
    name, target = question.record.names[source], question.record.names[question.target]
    is_censored = regression.outcome.model == "cox"
    share = _share_unmatched(regression, source, arm, covariates[: sum(map(len, blocks))])
    if share > overlap.POOR:
        way_out = (
            "Restrict the data to the kinds of row that occur at every level."
            if is_censored
            else "Compare method='aipw', perhaps with population='treated'."
        )
        warn(
            f"The levels of {name!r} overlap poorly: {share:.0%} of the rows have next to no counterparts at another "
            f"level. So this estimate depends on the shape of the regression. {way_out} "
            f"See fit.plot_overlap({name!r}, {target!r})."
        )
    elif not is_censored and np.bincount(arm).min() >= _ROWS_EACH * len(covariates):
        _warn_if_it_varies(question, sample, regression, covariates)


def _share_unmatched(regression: Regression, source: int, arm: Ints, covariates: Floats) -> float:
    from scipy.special import softmax

    rows = regression.rows
    rows = replace(rows, adjustment=replace(rows.adjustment, groups=None), target=source)
    equation = Equation("logistic", 1.0 * (arm == np.arange(1, arm.max() + 1)[:, None]), covariates, rows)
    propensity = softmax(np.vstack([np.zeros(len(arm)), equation.predictor(equation.coefficients)]), axis=0)
    return max(
        overlap.share_unmatched(arm, propensity, (k, 0), weights=rows.weights) for k in range(1, len(propensity))
    )


def _warn_if_it_varies(question: Question, sample: Sample, regression: Regression, covariates: Floats) -> None:
    """Let each arm have its own slopes, and see whether that changes the effect averaged over the rows."""
    source, rows, outcome = question.source, regression.rows, regression.outcome
    own = rows.take(regression.causes[source].columns)
    centred = covariates - (covariates @ rows.weights / rows.weights.sum())[:, None]
    products = (own[:, None] * centred).reshape(-1, len(rows))
    columns = np.vstack([*(rows.take(cause.columns) for cause in regression.causes.values()), products])
    responses, is_linear = rows.take(outcome.columns), outcome.model == "linear"
    if not is_linear and not events_of(outcome.model, responses).any(axis=1).all():
        return

    @cache
    def equations(response: int) -> tuple[Equation, Equation]:
        """Fit a response without and with the products. The levels of a logistic regression are fitted together."""
        values = responses[None, response] if is_linear else responses
        plain = Equation(outcome.model, values, columns[: -len(products)], rows)
        return plain, Equation(outcome.model, values, columns, rows)

    for label, contrast, response in regression.labels(source):
        first = regression.estimate(contrast, response)
        if math.isnan(first.value):
            continue
        (plain, varying), at = (equations(response), 0) if is_linear else (equations(0), response)
        before = _average_effect(plain, own, centred[:0], contrast)[at]
        after = _average_effect(varying, own, centred, contrast)[at]
        tested = np.arange(len(columns) - len(products), len(columns))
        if abs(after - before) > LARGE * first.std_error and varying.p_value(tested) < _LEVEL:
            names = question.record.names
            warn(
                f"The effect of {names[source]!r} on {names[question.target]!r} varies with the covariates, and a "
                f"regression gives most weight to the rows where its levels overlap most. Letting it vary moves the "
                f"estimate from {written(first.value, label.measure)} to about "
                f"{written(first.value + after - before, label.measure)}. For the average effect, use method='aipw'."
            )
            return


def _average_effect(equation: Equation, own: Floats, modifiers: Floats, contrast: Floats) -> Floats:
    """Compare the mean predictions at a level and at the first, on the scale of the link, for each response.

    The source's `own` columns are the equation's first, and their products with the `modifiers` its last.
    """
    from scipy.special import logsumexp

    slopes, size, shares = equation.slopes(equation.coefficients), len(own) * len(modifiers), equation.shares
    joint = slopes[:, slopes.shape[1] - size :].reshape(len(slopes), len(own), len(modifiers))
    by_row = slopes[:, : len(own), None] + joint @ modifiers  # (responses, own columns, rows)
    first, step = own.min(axis=1), float(np.ptp(own, axis=1) @ contrast)
    means = []
    for level in (first, first + step * contrast):
        predictor = equation.predictor(equation.coefficients) + (by_row * (level[:, None] - own)).sum(axis=1)
        if equation.model == "linear":
            means.append(predictor @ shares)
            continue
        totals = np.logaddexp(0, logsumexp(predictor, axis=0)) * (equation.model == "logistic")
        means.append(logsumexp(predictor - totals, axis=1, b=shares) - logsumexp(-totals, b=shares))
    return (means[1] - means[0]) / step
