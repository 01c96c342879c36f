"""The total effect of one variable on another, and the set to adjust for."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from podag_stats._base.errors import PodagError, listing, warn
from podag_stats._base.models import is_smooth
from podag_stats._base.types import Name
from podag_stats._effects import cautions, guessed, hazards, heterogeneity, identification
from podag_stats._effects.aipw import DoublyRobust, refuse_other_kinds
from podag_stats._effects.instruments import instrumental_effects
from podag_stats._effects.question import Question
from podag_stats._effects.regression import Regression
from podag_stats._effects.request import Request
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import NO_EFFECT, Effect, row, tabulate
from podag_stats._effects.terms import Label
from podag_stats._fit.record import Record
from podag_stats._read.table import Table
from podag_stats._regression.design import Rows

_MOST_EARLIER = 50  # variables that are adjusted for only because they come before the source
_ROWS_EACH = 10  # for each of those
_MOST_SLOW_SETS = 8  # the adjustment sets that a slow estimator is given


class _Candidates(NamedTuple):
    """The adjustment sets that may be right, and the edges on whose directions that depends."""

    sets: list[list[int]]  # the first gives the estimate, and all give its range
    rivals: list[list[int]]  # right if the search missed an edge; only the interval spans them
    edges: list[str]
    arrows: list[str]


def adjustment_set(record: Record, source: Any, target: Any) -> list[Name]:
    """Name a set that is valid in every DAG of the graph; see `Result.adjustment_set`."""
    question = Question(record, Request(source, target))
    source, target = record.names[question.source], record.names[question.target]
    problem = f"No one set is sure to give the effect of {source!r} on {target!r}"
    if question.is_backward:
        raise PodagError(
            f"{problem}, as the graph has {target!r} as a cause of {source!r}. If you know that {source!r} comes "
            "first, say so in the order and fit again."
        )
    if route := identification.route_of(question):
        if route.instruments:
            raise PodagError(
                f"{identification.unblocked(question)}. total_effect() estimates it with the instruments "
                f"{listing(record.names[j] for j in route.instruments)}."
            )
        return question.names(route.covariates)
    if edges := question.edges(question.source, question.open or question.unscreened):
        raise PodagError(
            f"{problem}, as the fit leaves {listing(edges, quote=False)} open. {cautions.way_out(question)} "
            "total_effect() gives the range of the effect."
        )
    on_paths = question.graph.possible_ancestors(question.target, stopping_at={question.source})
    turned = guessed.arrows_of(guessed.turnings(question, question.adjusted()))
    if arrows := question.arrows([*question.guessed_link, *(arrow for arrow in turned if on_paths & {*arrow})]):
        warn(
            f"This set rests on {listing(arrows, quote=False)}, which the data directed and the order leaves open. "
            "total_effect() shows whether the other direction would change the estimate."
        )
    cautions.of_exogenous(question, "those with an edge to the source, the target or a mediator")
    return question.names(question.adjusted())


def total_effect(record: Record, fitted: Table | None, request: Request) -> pd.DataFrame:
    """Estimate the effect along all paths; see `Result.total_effect`."""
    question = Question(record, request)
    further = identification.variables_of(identification.route_of(question))
    sample = question.sample(fitted, further + (question.earlier if request.method == "aipw" else []), "total_effect")
    return table_of(question, sample)


def table_of(question: Question, sample: Sample) -> pd.DataFrame:
    """Estimate the effect under each adjustment set that may be right, and warn of what makes it doubtful."""
    request, route = question.request, identification.route_of(question)
    further: dict[str, Any] = {"per": request.per} if request.per != 1 else {}
    if route and route.instruments:
        return _by_instruments(question, sample, route, further)
    if request.method == "aipw":
        refuse_other_kinds(sample, question.source, question.target)
    (adjusted, *others), rivals, edges, arrows = _candidate_sets(question, sample, route)
    first = _fitted(question, sample, adjusted)
    possible = {label: [effect] for label, effect in effects_of(question, first)}
    for other in others:
        for label, effect in effects_of(question, _fitted(question, sample, other)):
            possible[label].append(effect)
    for rival in rivals:
        for label, effect in effects_of(question, _fitted(question, sample, rival)):
            possible[label][0] = possible[label][0].spanning(effect)
    cautions.of_directions(question, edges, arrows)
    if isinstance(first, DoublyRobust):
        first.caution(request.population)
        shown, further = with_earlier(question, sample, adjusted), further | {"population": request.population}
    else:
        heterogeneity.caution(question, sample, first)
        shown, further = adjusted, further | hazards.checked(sample, first, question.source, question.target)
    if question.record.settings.robust and not question.is_backward:
        plain = effects_of(question, _fitted(question, question.unweighted_sample(), adjusted))
        cautions.of_weights(question.record, question.source, question.target, effects_of(question, first), plain)
    rows = [answer(question, sample, label, each, shown, edges + arrows) | further for label, each in possible.items()]
    return tabulate(rows, ["adjusted_for", "open_edges", *further])


def _candidate_sets(question: Question, sample: Sample, route: identification.Route | None) -> _Candidates:
    """List the sets to adjust for. A `route` replaces the usual ones, which a confounded pair spoils."""
    if route:
        return _Candidates([route.covariates], [], [], question.arrows(question.guessed_link))
    is_slow, options = question.request.method == "aipw", forward_options(question)
    sets = [question.adjusted(option) for option in (fewer(question, options) if is_slow else options)]
    turned = guessed.that_matter(question, sets[0], partial(regress, question, sample))
    return _Candidates(
        sets + [each.adjusted for each in turned],
        question.rivals(sample)[: _MOST_SLOW_SETS if is_slow else None],
        question.edges(question.source, question.open),
        question.arrows(guessed.arrows_of(turned, question.guessed_link)),
    )


def _by_instruments(
    question: Question, sample: Sample, route: identification.Route, further: dict[str, Any]
) -> pd.DataFrame:
    if question.request.method == "aipw":
        raise PodagError(f"{identification.unblocked(question)}. Leave out method='aipw', to use instruments.")
    effects, arrows = instrumental(question, sample, route), question.arrows(question.guessed_link)
    further = further | {"instruments": [question.record.names[j] for j in route.instruments]}
    cautions.of_directions(question, [], arrows)
    rows = [answer(question, sample, label, [effect], route.covariates, arrows) | further for label, effect in effects]
    return tabulate(rows, ["adjusted_for", "open_edges", *further])


def instrumental(question: Question, sample: Sample, route: identification.Route) -> list[tuple[Label, Effect]]:
    """List the source's effects by two-stage least squares."""
    found = instrumental_effects(sample, question.source, question.target, route, question.request.level)
    return [(label, effect.times(question.request.per)) for label, effect in found]


def doubly_robust(record: Record, fitted: Table | None, request: Request) -> tuple[DoublyRobust, Name]:
    """Set up the estimator that `total_effect` would report, and name its source."""
    question = Question(record, request)
    route = identification.route_of(question)
    sample = question.sample(fitted, [*question.earlier, *identification.variables_of(route)], "plot_overlap")
    adjusted = with_earlier(question, sample, first_set(question, route))
    estimator = DoublyRobust(sample, question.source, question.target, adjusted, request)
    if not estimator.study.names:
        raise PodagError(
            f"The effect of {record.names[question.source]!r} is adjusted for nothing, so there is no overlap or "
            "balance to draw. Name some covariates in adjust_for."
        )
    return estimator, record.names[question.source]


def forward_options(question: Question) -> list[tuple[int, ...]]:
    """List the sets of further parents of the source that leave it free to affect the target."""
    return [option for option in question.options if question.target not in option] or [()]


def first_set(question: Question, route: identification.Route | None = None) -> list[int]:
    """List the covariates of the estimate that is reported."""
    return route.covariates if route else question.adjusted(forward_options(question)[0])


def fewer(question: Question, options: list[Any]) -> list[Any]:
    """Keep as many of the ways to direct the edges as a slow estimator can try: the first and the last."""
    if len(options) <= _MOST_SLOW_SETS:
        return options
    warn(
        f"The undirected edges allow {len(options):,}{' or more' * question.truncated} adjustment sets, and only "
        f"{_MOST_SLOW_SETS} of them were tried, so the range may be too narrow. {cautions.way_out(question)}"
    )
    question.truncated = False
    return options[: _MOST_SLOW_SETS // 2] + options[-_MOST_SLOW_SETS // 2 :]


def with_earlier(question: Question, sample: Sample, adjusted: list[int]) -> list[int]:
    """Add what comes before the source, since the search can miss a confounder that acts through a curve."""
    room = min(_MOST_EARLIER, len(sample.table.values) // _ROWS_EACH)
    wider = [j for j in question.with_earlier(sample, adjusted, room) if j != question.target]
    return wider if identification.is_valid(question, wider) else adjusted  # an earlier variable can be a collider


def regress(
    question: Question, sample: Sample, others: Iterable[int], noise: Iterable[int] = (), rows: Rows | None = None
) -> Regression:
    """Regress the target on the source and some others, as the fit's model would."""
    regressors = [question.source, *(j for j in others if j != question.target)]
    noise = question.graph.possible_ancestors(question.target, stopping_at=set(regressors)).union(noise)
    smooth = is_smooth(question.record.settings.model)
    return Regression(sample, question.target, regressors, smooth=smooth, noise=noise, rows=rows)


def _fitted(question: Question, sample: Sample, adjusted: list[int]) -> Regression | DoublyRobust:
    if question.request.method == "regression":
        return regress(question, sample, adjusted)
    adjusted = with_earlier(question, sample, adjusted)
    return DoublyRobust(sample, question.source, question.target, adjusted, question.request)


def effects_of(question: Question, fitted: Regression | DoublyRobust) -> list[tuple[Label, Effect]]:
    """List the source's effects, as they were asked for."""
    request = question.request
    if isinstance(fitted, DoublyRobust):
        return list(fitted.intervals(request.population))
    return [(label, effect.times(request.per)) for label, effect in fitted.intervals(question.source, request.level)]


def answer(
    question: Question, sample: Sample, label: Label, possible: list[Effect], adjusted: list[int], edges: list[str]
) -> dict[str, Any]:
    """Make a row from the effects in the DAGs in which the source comes first, and no effect in any others."""
    reversible = any(question.target in option for option in question.options)
    if question.is_backward:
        forward, edges = possible * bool(question.guessed_link), question.arrows(question.guessed_link)
        possible, adjusted = [NO_EFFECT._replace(n_rows=possible[0].n_rows), *forward], []
    elif reversible or question.guessed_link:
        possible = [*possible, NO_EFFECT]
    return row(sample, question.source, question.target, label, possible) | {
        "directed": not reversible,
        "ambiguous": bool(edges),
        "adjusted_for": question.names(adjusted),
        "open_edges": list(edges),
    }
