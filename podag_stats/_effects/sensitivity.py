"""How fragile a total effect is: against an unmeasured confounder, and under the other reasonable analyses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.parallel import Workers
from podag_stats._base.types import Floats, Name
from podag_stats._effects import identification, overlap
from podag_stats._effects.aipw import DoublyRobust
from podag_stats._effects.cautions import silenced
from podag_stats._effects.pooling import pooled
from podag_stats._effects.question import Question
from podag_stats._effects.regression import Regression, WithinRegression
from podag_stats._effects.request import Request
from podag_stats._effects.robustness import Robustness, e_value, risk_ratio, robustness_of_slope
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import Effect, row, tabulate
from podag_stats._effects.terms import Label, has_levels, is_ratio, typical_step
from podag_stats._effects.total import (
    effects_of,
    first_set,
    instrumental,
    regress,
    table_of,
    total_effect,
    with_earlier,
)
from podag_stats._fit.learn import learn
from podag_stats._fit.plugins import Unsaved
from podag_stats._fit.record import Record
from podag_stats._fit.rows import rows_for
from podag_stats._fit.settings import default_test
from podag_stats._independence.oracle import Oracle
from podag_stats._read.table import Table
from podag_stats._regression.design import Design, centred
from podag_stats._regression.model import events_of

REPORTED, UNADJUSTED = "reported", "unadjusted"
_MORE_COVARIATES = 3  # times as many covariates as the reported analysis can afford, which leaves three rows for each
_COLUMNS = ["estimate", "conf_low", "conf_high", "measure", "source_level", "target_level", "adjusted_for", "n_rows"]


class Fragility(NamedTuple):
    """One effect of the source, and what a confounder would need to undo it."""

    label: Label
    robustness: Robustness = Robustness()
    benchmark: Name | None = None  # the name of the covariate in `robustness`
    e_value: float = math.nan
    e_value_of_interval: float = math.nan
    is_converted: bool = False  # whether the E-values rest on an approximate risk ratio


class Findings(NamedTuple):
    """All that `Result.sensitivity` reports."""

    source: Name
    target: Name
    request: Request
    effects: list[Fragility]
    table: pd.DataFrame
    notes: list[str]  # on the analyses that are missing or doubtful


class _Evidence(NamedTuple):
    """What one complete table says about the fragility of one effect."""

    label: Label
    columns: list[Floats]  # blocks: the target, the source, its other columns, and each covariate; none for a hazard
    df: int
    covariates: list[Name]
    risk_ratio: Callable[[float], float]  # of an effect of some size
    is_converted: bool

    @property
    def layout(self) -> tuple[list[Name], list[int]]:
        """What two imputations must share to be stacked."""
        return self.covariates, [len(block) for block in self.columns]


class _Run(NamedTuple):
    """The analyses of one complete table."""

    table: pd.DataFrame
    notes: list[str]
    evidence: list[_Evidence]


def sensitivity(whole: Record, fitted: Table | None, request: Request) -> Findings:
    """Estimate the effect in each way, and judge the reported one; see `Result.sensitivity`."""
    record = whole.for_effects_of(request.source)
    question = Question(record, request)
    source, target = record.names[question.source], record.names[question.target]
    if question.is_backward:
        raise PodagError(
            f"The graph has {target!r} as a cause of {source!r}, so there is no effect whose strength could be judged. "
            f"If you know that {source!r} comes first, say so in the order and fit again."
        )
    route, other, notes = identification.route_of(question), None, []
    try:
        with silenced():
            other = _other_search(whole, fitted, request)
    except PodagError as error:
        notes.append(f"The other search is left out. {error}")
    runs: list[_Run] = []  # one, or one for each imputation

    def analyses(rows: Table | None, data: Any) -> pd.DataFrame:
        runs.append(_analyse(Question(record, request._replace(data=data)), rows, other))
        return runs[-1].table

    table = pooled(record, fitted, request.data, request.level, analyses, request, "sensitivity")
    effects = list(_fragilities(runs, table[table.analysis == REPORTED], request.level))
    notes += runs[0].notes
    if len(runs) > 1:
        notes.append(f"Each estimate is pooled over {len(runs)} imputations by Rubin's rules.")
    if route and route.instruments:
        effects = [Fragility(each.label) for each in effects]
        notes.append(
            "The reported estimate is by instruments, and allows for a hidden cause, so it has no robustness value. "
            "The rows that only adjust are biased by that cause."
        )
    shown = ["analysis", *_COLUMNS, *["fmi"] * ("fmi" in table)]
    return Findings(source, target, request._replace(data=None), effects, table[shown], notes)


def _analyse(question: Question, fitted: Table | None, other: Record | None) -> _Run:
    """Run every analysis on one complete table. `other` is the fit with the other search's graph."""
    route, instruments = identification.route_of(question), identification.instruments_of(question)
    further = [*question.earlier, *identification.variables_of(route), *identification.variables_of(instruments)]
    sample = question.sample(fitted, further, "sensitivity")
    tables = {REPORTED: table_of(question, sample)}
    notes: list[str] = []
    adjusted = first_set(question, route)
    regression, is_panel = regress(question, sample, adjusted), sample.table.panel is not None
    with silenced():  # the warnings of the reported analysis have been given
        tables[UNADJUSTED] = _unadjusted(question, sample)
        tables["everything earlier"] = _everything_earlier(question, sample, adjusted, notes)
        try:
            tables |= {"other search": total_effect(other, fitted, question.request)} if other else {}
        except PodagError as error:
            notes.append(f"The other search is left out. {error}")
        if has_levels(sample, question.source) and regression.outcome.model != "cox" and not is_panel:
            try:
                tables |= _doubly_robust(question, sample, adjusted, notes)
            except PodagError as error:
                notes.append(f"The doubly robust estimate is left out. {error}")
        if instruments and not is_panel:
            tables |= _by_instruments(question, sample, instruments, notes)
    if is_panel:
        notes.append(
            "The source does not change within a person, so the robustness value is that of the people's means."
            if sample.describes_groups(question.source)
            else "The estimates compare a person's own waves, which allows for any confounder that is stable. The "
            "robustness value and the E-value are for one that changes, and rest on the variance within a person."
        )
    table = pd.concat([each.assign(analysis=name) for name, each in tables.items()], ignore_index=True)
    evidence = [_evidence(question, sample, regression, *each) for each in regression.labels(question.source)]
    return _Run(table, notes, evidence)


def _table(question: Question, sample: Sample, effects: list[tuple[Label, Effect]], names: list[Name]) -> pd.DataFrame:
    rows = (row(sample, question.source, question.target, label, [effect]) for label, effect in effects)
    return tabulate(
        [each | {"directed": True, "ambiguous": False, "adjusted_for": names} for each in rows], ["adjusted_for"]
    )


def _unadjusted(question: Question, sample: Sample) -> pd.DataFrame:
    """Leave out every covariate and hidden factor. Groups, waves and weights describe the rows, and stay."""
    rows, panel = regress(question, sample, []).rows, sample.table.panel
    rows = replace(rows, adjustment=replace(rows.adjustment, covariates=rows.adjustment.covariates[:0], factors=None))
    if panel is not None and panel.adjust is not None:
        sample = copy(sample)
        sample.table = replace(sample.table, panel=replace(panel, adjust=None))
    return _table(question, sample, effects_of(question, regress(question, sample, [], rows=rows)), [])


def _everything_earlier(question: Question, sample: Sample, adjusted: list[int], notes: list[str]) -> pd.DataFrame:
    wider = question.with_earlier(sample, adjusted, _MORE_COVARIATES * question.affordable)
    if n_left := len(set(question.earlier) - set(wider)):
        notes.append(
            f"There are too few rows to adjust for everything earlier, so that row leaves out the {n_left:,} variables "
            "that are least correlated with the source."
        )
    return _table(question, sample, effects_of(question, regress(question, sample, wider)), question.names(wider))


def _by_instruments(
    question: Question, sample: Sample, route: identification.Route, notes: list[str]
) -> dict[str, pd.DataFrame]:
    try:
        effects = instrumental(question, sample, route)
    except PodagError as error:
        notes.append(f"The instrumental estimate is left out. {error}")
        return {}
    notes.append(
        f"The instrumental estimate rests on {listing(question.record.names[j] for j in route.instruments)}, which "
        "must reach the target only through the source. The graph says so, but the data cannot prove it."
    )
    return {"instruments": _table(question, sample, effects, question.names(route.covariates))}


def _other_search(record: Record, fitted: Table | None, request: Request) -> Record:
    """Fit again with the other search, on the fitted rows if they are at hand."""
    settings = record.settings
    if settings.search == "score":
        settings = replace(settings, search="tests", test=default_test(settings.model), has_second_tests=True)
    elif (
        settings.method != "podag" or isinstance(settings.screen, Oracle | Unsaved) or isinstance(settings.test, Oracle)
    ):
        raise PodagError("It needs a fit of podag, with no oracle and with a screen that can be run again.")
    else:
        settings = replace(settings, search="score", test=None, max_depth=None, has_second_tests=True)
    every = range(len(record.names))
    table = fitted or rows_for(record, None, request.data, every, "sensitivity")[0]
    if settings.search == "score" and settings.missing == "testwise":
        settings = replace(settings, missing="drop")
    with Workers() as workers:
        refit = learn(table, record.knowledge, replace(settings, hidden=record.n_hidden), workers, check=False)
    # Only the graph is new. The effect is estimated on the same rows and scale as the others.
    graph = {name: getattr(refit, name) for name in ("edges", "s0", "s1", "confounding")}
    other = replace(record, **graph, sketch=refit.sketch, settings=replace(record.settings, test=settings.test))
    return other.for_effects_of(request.source)


def _doubly_robust(
    question: Question, sample: Sample, adjusted: list[int], notes: list[str]
) -> dict[str, pd.DataFrame]:
    """Average over all rows or, where those overlap poorly, over the treated as well."""
    source = question.source
    if sample.table.columns[source].kind == "ordered":
        raise PodagError("It would compare levels, and the other rows give the effect of one step in their order.")
    wider = with_earlier(question, sample, adjusted)
    estimator = DoublyRobust(sample, source, question.target, wider, question.request, odds=True)
    populations = {"doubly robust": "all"}
    if (share := estimator.unmatched("all")) > overlap.POOR:
        populations["doubly robust, treated"] = "treated"
        notes.append(
            f"The levels overlap poorly, so the doubly robust effect over all rows is an extrapolation for {share:.0%} "
            "of them. "
            + (
                "So is that on the treated."
                if estimator.unmatched("treated") > overlap.POOR
                else "The treated have counterparts."
            )
        )
    if estimator.is_crowded:
        notes.append("The doubly robust estimate has too many covariates for its rows, and may be partly confounded.")
    if estimator.outcome.model == "logistic":
        notes.append(
            "A doubly robust odds ratio is marginal, and so is nearer to 1 than a regression's of the same effect."
        )
    # The other rows may state the effect of two values for one unit.
    labels, step = [label for label, *_ in regress(question, sample, []).labels(source)], typical_step(sample, source)
    return {
        name: _table(
            question,
            sample,
            [
                (label._replace(measure=own.measure), effect.times(1 / step))
                for label, (own, effect) in zip(labels, estimator.intervals(population), strict=True)
            ],
            question.names(wider),
        )
        for name, population in populations.items()
    }


def _fragilities(runs: list[_Run], reported: pd.DataFrame, level: float) -> Iterator[Fragility]:
    """Judge each reported effect. Imputations are stacked, which gives the partial R² of their mean covariance."""
    for evidence, found in zip(zip(*(run.evidence for run in runs), strict=True), reported.itertuples(), strict=True):
        first, sizes = evidence[0], np.array([found.estimate, found.conf_low, found.conf_high])
        estimate, low, high = np.log(sizes) if is_ratio(first.label.measure) else sizes
        limit = max(low, 0.0) if estimate > 0 else min(high, 0.0)
        if math.isnan(estimate + limit):
            yield Fragility(first.label)
            continue
        robustness = Robustness()
        if first.columns and estimate:
            alike = [each.columns for each in evidence if each.layout == first.layout]
            target, source, rest, *covariates = map(np.hstack, zip(*alike, strict=True))
            reach = 1 - limit / estimate if limit else math.inf
            robustness = robustness_of_slope(source, target, covariates, rest, first.df, reach, level)
        benchmark = first.covariates[robustness.benchmark.block] if robustness.benchmark else None
        of_estimate, of_interval = (
            e_value(float(np.mean([each.risk_ratio(size) for each in evidence]))) for size in (estimate, limit)
        )
        yield Fragility(first.label, robustness, benchmark, of_estimate, of_interval, first.is_converted)


def _evidence(
    question: Question, sample: Sample, regression: Regression, label: Label, contrast: Floats, response: int
) -> _Evidence:
    """Take the columns of the least-squares regression, which for a ratio is that of the difference."""
    rows, outcome, model = regression.rows, regression.outcome, regression.model
    names = [question.record.names[j] for j in regression.causes][1:]
    if model is None:
        return _Evidence(label, [], 0, names, lambda _: math.nan, False)
    spread = float(sample.spread(outcome.columns[response]))
    if outcome.model == "cox":
        columns, df = [], 0
    elif isinstance(model, WithinRegression) and not sample.describes_groups(question.source):
        columns, df = model.columns(response), model.n_free
        spread = float(np.linalg.norm(columns[0]))
    else:
        rows = rows.by_group() if isinstance(model, WithinRegression) and rows.merged is None else rows
        blocks, values = [rows.take(each.columns) for each in regression.causes.values()], rows.take(outcome.columns)
        values = values[:1] / np.exp(values[1:].sum(axis=0)) if outcome.model == "poisson" else values
        design = Design(np.vstack(blocks), rows)
        columns, df = [design.row_map(centred(each)) for each in (values[None, response], *blocks)], design.n_free
    if columns:  # in these coordinates the effect is the slope of one column, and the source's others are covariates
        columns[1:2] = np.split(np.linalg.svd(contrast[None])[2] @ columns[1], [1])
    return _Evidence(label, columns, df, names, *_to_risk_ratio(question, sample, regression, response, spread))


def _to_risk_ratio(
    question: Question, sample: Sample, regression: Regression, response: int, spread: float
) -> tuple[Callable[[float], float], bool]:
    """Return the function from an effect to a risk ratio, and whether that is only an approximation.

    `spread` is the standard deviation of the target.
    """
    rows, outcome = regression.rows, regression.outcome
    values, shares = events_of(outcome.model, rows.take(outcome.columns))[response], rows.weights / rows.weights.sum()
    if outcome.model != "linear":
        events = float(shares @ (values > 0))
        return lambda size: risk_ratio(size, outcome.model, events), outcome.model != "poisson"
    if outcome.steps is None:
        return lambda size: risk_ratio(size / spread, "linear", math.nan), True
    # A difference in risks or counts is divided by the mean that the rows would have at the source's first level.
    source, is_count = question.source, sample.table.columns[question.target].kind == "count"
    mean = shares @ values - (0.0 if is_count else values.min())
    if sample.table.columns[source].kind in ("binary", "factor"):
        own = rows.take(regression.causes[source].columns)
        slopes = [regression.estimate(unit, response).value for unit in np.eye(len(own))]
        mean -= np.nan_to_num(slopes) @ (own @ shares - own.min(axis=1))
    step = typical_step(sample, source) if sample.table.columns[source].kind == "binary" else 1.0
    return lambda size: 1 + step * size / mean if mean > 0 else math.nan, False
