"""Split a total effect into a direct part and the parts that pass through mediators.

Each mediator is regressed on the source, and the target on the source and the mediators, with the same rows and
covariates throughout. Where the product of a mediator's two coefficients is the part that passes through it, that is
used. Elsewhere the parts come from the mediation formula. Either way they add up.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations, islice, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, listing, warn
from podag_stats._base.spans import span
from podag_stats._effects import cautions, guessed, hazards, identification
from podag_stats._effects.doubts import Doubts
from podag_stats._effects.natural import Formula, products_are_right
from podag_stats._effects.parents import MOST_SETS, subsets
from podag_stats._effects.pooling import pooled, pooled_total
from podag_stats._effects.products import ONE, sum_of_products
from podag_stats._effects.question import Question
from podag_stats._effects.regression import Regression, WithinRegression, refuse_with_time
from podag_stats._effects.request import Request, variable_named
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import NO_EFFECT, Effect, tabulate
from podag_stats._effects.terms import Label, as_outcome, is_ratio
from podag_stats._effects.total import answer, effects_of, fewer, forward_options, regress
from podag_stats._fit.record import Record
from podag_stats._read.table import Table
from podag_stats._regression.design import centred
from podag_stats._regression.linear import Linear
from podag_stats._regression.variance import MISSING, Estimate

# Levels, after Bonferroni's correction, for the test of an interaction. Below the first it is fitted. Below the second
# it is not, but if it matters the intervals also span those with it, since a test that just fails leaves a bias of
# two errors. With a second level of 0.05, coverage falls to 90%; see `benchmarks/causal.py natural`.
_SURE, _POSSIBLE = 0.01, 0.5
_WIDE_GAP = 0.15  # of the larger of two totals; a marginal and a conditional odds ratio are commonly a tenth apart
_NEAR_COPIES = 0.8  # a canonical correlation; two balanced binary variables then agree in nine rows of ten
_LONGEST_STEP = 3.0  # standard deviations of the source


class _Plan(NamedTuple):
    """The roles of the variables in one DAG."""

    covariates: tuple[int, ...]
    mediators: tuple[int, ...]
    upstream: tuple[int, ...]  # causes of named mediators that the source may affect; their own part counts as direct

    @property
    def between(self) -> list[int]:
        """All the variables between the source and the target."""
        return [*self.mediators, *self.upstream]


def mediation(record: Record, fitted: Table | None, request: Request, mediators: Any, interaction: Any) -> pd.DataFrame:
    """Estimate the parts of an effect; see `Result.mediation`."""
    if not arguments.is_auto(interaction) and not isinstance(interaction, bool | np.bool_):
        raise PodagError(f"interaction must be 'auto', True or False; got {interaction!r}.")
    named = None if mediators is None else [variable_named(record, name) for name in arguments.several(mediators)]

    def once(rows: Table | None, data: Any) -> pd.DataFrame:
        return _split(record, rows, request._replace(data=data), named, interaction)

    table = pooled(record, fitted, request.data, request.level, once, request, "mediation")
    is_number = record.columns is not None and record.columns[record.variable(request.target)].kind == "number"
    if not is_number or record.settings.missing == "testwise" or "total direct" in set(table.path):
        with suppress(PodagError):  # named mediators can settle what total_effect refuses, or needs more columns for
            with cautions.silenced():
                whole = pooled_total(record, fitted, request)
            _warn_of_other_total(table[table.path == "total"], whole)
    return table


def _warn_of_other_total(totals: pd.DataFrame, whole: pd.DataFrame) -> None:
    """Say why the sum of the parts is not what `total_effect` gives, if the gap is large enough to matter."""
    for ours, other in zip(totals.itertuples(), whole.itertuples(), strict=True):
        sizes = np.log([ours.estimate, other.estimate]) if is_ratio(ours.measure) else [ours.estimate, other.estimate]
        if not np.ptp(sizes) > max(cautions.NOTICEABLE * other.std_error, _WIDE_GAP * np.abs(sizes).max()):
            continue
        if ours.n_rows < other.n_rows:
            reason = f"uses only the {ours.n_rows:,} rows of {other.n_rows:,} that have every mediator."
        elif ours.adjusted_for != other.adjusted_for:
            reason = "has other covariates, as adjusted_for shows, and also rests on the models of the mediators."
        else:
            reason = "is made up of the parts, so it also rests on how the mediators and their effects are modelled."
        if "odds" in ours.measure or "hazard" in ours.measure:
            reason += " Odds and hazard ratios also vary with what they hold fixed, even without confounding."
        level = "" if ours.source_level is None else f" at {ours.source_level!r}"
        warn(
            f"The total effect of {ours.source!r}{level} on {ours.target!r} is {cautions.digits(other.estimate)} by "
            f"total_effect(), but {cautions.digits(ours.estimate)} in the mediation analysis. The latter {reason} "
            "For the total alone, use total_effect()."
        )
        return


def _split(
    record: Record, fitted: Table | None, request: Request, named: list[int] | None, interaction: Any
) -> pd.DataFrame:
    """Estimate the parts on one complete table, under each plan that may be right."""
    question = Question(record, request, named, splits=True)
    if named is not None:
        _check_named(question, named)
    identification.refuse_confounded_paths(question)
    ends = question.mediators if named else [question.target]
    further = [*question.mediators, *(j for end in ends for j in question.graph.family(end).members())]
    doubts, siblings = Doubts(question.graph, question.target), [] if named else _siblings(question)
    further += [*doubts.variables(), *siblings, *question.graph.children[question.target]]
    sample = question.sample(fitted, further, "mediation")

    certain = question.by_name(j for end in ends for j in question.graph.family(end).parents)
    unsure = {end: _possible_causes(question, end) for end in ends}
    plans = _plans(question, certain, question.by_name(j for each in unsure.values() for j in each))
    first, everyone = plans[0], question.by_name(j for plan in plans for j in plan.mediators)
    full = _full(question, sample, first)
    interacting, doubted = _interactions(question, sample, first, interaction)
    if interacting or not products_are_right(sample, full, question.target, first.between):
        plans = fewer(question, plans)
        _warn_of_long_step(question, sample)
        _warn_of_near_copies(question, full, first.between)
    turned = _turned_plans(question, sample, first)
    possible: defaultdict[tuple[str, Label], list[Effect]] = defaultdict(list)
    for plan in [*plans, *(plan for _, plan in turned)]:
        for path, label, effect in _parts(question, sample, plan, everyone, interacting):
            possible[path, label].append(effect)
    rival_plans = list(_rival_plans(question, sample, first, [] if named else [*siblings, *doubts.turned(sample)]))
    rivals = [part for plan in rival_plans for part in _parts(question, sample, plan, everyone, interacting)]
    if doubted:
        parts = list(_parts(question, sample, first, everyone, interacting | doubted))
        indirect = [(effect, possible[path, label][0]) for path, label, effect in parts if path == "indirect"]
        rivals += parts * any(
            abs(one.estimate - own.estimate) > cautions.LARGE * own.std_error for one, own in indirect
        )
    for path, label, effect in rivals:
        if (path, label) in possible:
            possible[path, label][0] = possible[path, label][0].spanning(effect)

    edges = question.edges(question.source, question.open)
    edges += [edge for end, causes in unsure.items() for edge in question.edges(end, causes)]
    arrows = question.arrows(dict.fromkeys([*question.guessed_link, *(each for own, _ in turned for each in own)]))
    cautions.of_directions(question, edges, arrows)
    if not everyone and not question.is_backward:
        _warn_of_no_mediator(question, [*rival_plans, *(plan for _, plan in turned)])
    if record.settings.robust and not question.is_backward:
        totals = [
            effects_of(question, regress(question, rows, first.covariates))
            for rows in (sample, question.unweighted_sample())
        ]
        cautions.of_weights(record, question.source, question.target, *totals)
    per = {"per": request.per} if request.per != 1 else {}
    rows = [
        answer(question, sample, label, each, list(first.covariates), edges + arrows) | {"path": path} | per
        for (path, label), each in possible.items()
    ]
    checks = hazards.checked(sample, full, question.source, question.target)
    return tabulate([row | checks for row in rows], ["adjusted_for", "open_edges", "path", *per, *checks])


def _check_named(question: Question, named: list[int]) -> None:
    names, knowledge = question.record.names, question.record.knowledge
    source, target = question.source, question.target
    if not named:
        raise PodagError("mediators is empty. Name at least one, or leave the argument out.")
    for j in named:
        if (
            j in (source, target, *knowledge.sinks, *knowledge.exogenous)
            or knowledge.precedes(j, source)
            or knowledge.precedes(target, j)
        ):
            raise PodagError(
                f"{names[j]!r} cannot be a mediator: the order must let it come after {names[source]!r} and before "
                f"{names[target]!r}, and it cannot be exogenous or a censored time."
            )
    against = {*question.graph.family(source).parents, *question.graph.children.get(target, ())}.intersection(named)
    if against:
        warn(
            f"The graph has {listing(names[j] for j in question.by_name(against))} as a cause of the source or an "
            "effect of the target. These estimates hold only if that arrow is wrong."
        )


def _possible_causes(question: Question, variable: int) -> list[int]:
    """List the variables that the source may affect, and that may be either causes or effects of this one."""
    family = question.graph.family(variable)
    settled = {question.target, *family.parents, *question.mediators, *question.record.knowledge.sinks}
    return [j for j in family.members() if j in question.following and j not in settled]


def _plans(question: Question, certain: list[int], unsure: list[int]) -> list[_Plan]:
    """List the distinct ways to assign the roles. The first has the most mediators, and gives the estimates."""
    if question.named:
        causes = [[*certain, *some] for some in islice(subsets(unsure), MOST_SETS)]
    else:
        options = question.graph.family(question.target).possible()
        causes = sorted(([j for j in option if j in unsure] for option in options), key=len, reverse=True)
    plans: dict[_Plan, None] = {}
    for option, further in product(forward_options(question), causes):
        covariates = question.adjusted(option)
        later = {j for j in further if j in question.following} - {question.target, *covariates}
        mediators = {*question.mediators, *(() if question.named else later)} - set(covariates)
        roles = (covariates, question.by_name(mediators), question.by_name(later - mediators))
        plans[_Plan(*map(tuple, roles))] = None
        if len(plans) > MOST_SETS:
            question.truncated = True
            break
    return list(plans)[:MOST_SETS]


def _siblings(question: Question) -> list[int]:
    """List the source's descendants that only the lack of a selected edge to the target keeps from being mediators."""
    graph, knowledge, target = question.graph, question.record.knowledge, question.target
    settled = {question.source, *question.mediators, *graph.possible_descendants(target), *knowledge.sinks}
    found = [j for j in graph.possible_descendants(question.source) - settled if not knowledge.precedes(target, j)]
    children = set(graph.onward(question.source))
    return sorted(question.by_name(found), key=lambda j: j not in children)[: question.room]


def _with_covariates(question: Question, plan: _Plan, covariates: Sequence[int]) -> _Plan:
    """Adjust for other covariates. One that is left out may then lie between the source and the target."""
    freed = [j for j in plan.covariates if j not in covariates]
    mediators, upstream = ([j for j in part if j not in covariates] for part in (plan.mediators, plan.upstream))
    (upstream if question.named else mediators).extend(freed)
    return _Plan(tuple(covariates), tuple(mediators), tuple(upstream))


def _turned_plans(question: Question, sample: Sample, plan: _Plan) -> list[tuple[list[tuple[int, int]], _Plan]]:
    """List the guessed arrows that matter, at the source or at the target, with the plans in which they are turned."""
    graph, target = question.graph, question.target
    at_source = guessed.that_matter(question, list(plan.covariates), partial(regress, question, sample))
    found = [(each.arrows, _with_covariates(question, plan, each.adjusted)) for each in at_source]
    arrows = [(j, target) for j in plan.mediators] + [(target, j) for j in graph.children[target]]
    for arrow in () if question.named else arrows:
        other = arrow[arrow[0] == target]
        if graph.is_guessed(*arrow) and other in question.following and other not in plan.covariates:
            turned = plan._replace(mediators=tuple(question.by_name({other}.symmetric_difference(plan.mediators))))
            if guessed.differ(_full(question, sample, plan), _full(question, sample, turned), question.source):
                found.append(([arrow], turned))
    return found


def _rival_plans(question: Question, sample: Sample, plan: _Plan, doubtful: list[int]) -> Iterator[_Plan]:
    """Yield plans that differ only if the search erred. In one, the `doubtful` variables change their role."""
    for covariates in question.rivals(sample):
        yield _with_covariates(question, plan, covariates)
    changed = question.following.intersection(doubtful) - set(plan.covariates)
    if changed and as_outcome(sample, question.target).model == "linear":
        yield plan._replace(mediators=tuple(question.by_name(changed.symmetric_difference(plan.mediators))))


def _full(question: Question, sample: Sample, plan: _Plan) -> Regression:
    """Regress the target on the source, all that lies between them, and the covariates."""
    noise = question.graph.possible_ancestors(question.target, {question.source, *plan.covariates}) | set(plan.between)
    return regress(question, sample, [*plan.between, *plan.covariates], noise=noise)


def _interactions(question: Question, sample: Sample, plan: _Plan, interaction: Any) -> tuple[set[int], set[int]]:
    """Choose the mediators that interact with the source, and those that may."""
    if sample.table.panel is not None:
        if not arguments.is_auto(interaction) and interaction:
            refuse_with_time(sample, "interaction=True", "Leave it out.")
        return set(), set()
    if not arguments.is_auto(interaction):
        return set(plan.mediators) if interaction else set(), set()
    full, p_values = _full(question, sample, plan), {}
    for j in plan.mediators:
        formula = Formula(sample, full, question.source, question.target, plan.between, {j})
        p_values[j] = formula.interaction_p_value(j) * len(plan.mediators)
    sure = {j for j, p_value in p_values.items() if p_value < _SURE}
    return sure, {j for j, p_value in p_values.items() if p_value < _POSSIBLE} - sure


def _warn_of_no_mediator(question: Question, other_plans: list[_Plan]) -> None:
    doubtful = question.by_name(j for plan in other_plans for j in plan.mediators)
    warn(
        "Neither the order nor the graph puts a variable between the source and the target, so all of the effect "
        "counts as direct. "
        + (
            "The interval of the indirect effect is not just 0, as it allows for a path through "
            f"{listing(question.record.names[j] for j in doubtful)} that the search missed or directed wrongly. "
        )
        * bool(doubtful)
        + "If you know of a mediator, put it between the two in the order, or name it in mediators=."
    )


def _warn_of_near_copies(question: Question, full: Regression, mediators: list[int]) -> None:
    """Warn of mediators with levels that nearly always agree, since the formula moves each one by itself."""
    columns = question.record.columns
    with_levels = [j for j in mediators if columns and columns[j].kind in ("binary", "factor")]
    bases = {j: span(centred(full.rows.take(full.causes[j].columns))) for j in with_levels}
    for a, b in combinations(with_levels, 2):
        if len(bases[a]) and len(bases[b]) and np.linalg.norm(bases[a] @ bases[b].T, 2) > _NEAR_COPIES:
            warn(
                f"The mediators {listing(question.record.names[j] for j in (a, b))} nearly always agree. The mediation "
                "formula keeps that dependence only roughly, so its effects can be too small by a tenth or more. "
                "Combine the two into one factor."
            )


def _warn_of_long_step(question: Question, sample: Sample) -> None:
    if sample.table.columns[question.source].kind in ("binary", "factor"):
        return
    spread = 1.0 if sample.scale == "standardized" else float(sample.spread(sample.table.values[:, question.source]))
    if question.request.per > _LONGEST_STEP * spread > 0:
        warn(
            f"These effects are those of raising {question.record.names[question.source]!r} by "
            f"{question.request.per:g}, which is far more than it varies by, so they are an extrapolation. They are "
            f"not proportional to that step. Give a smaller one, such as per={float(f'{spread:.1g}'):g}."
        )


def _parts(
    question: Question, sample: Sample, plan: _Plan, everyone: list[int], interacting: set[int]
) -> Iterator[tuple[str, Label, Effect]]:
    """Estimate the parts under one plan. Any of `everyone` that is no mediator in it carries nothing."""
    full, request = _full(question, sample, plan), question.request
    own, formula = interacting.intersection(plan.mediators), None
    if own or not products_are_right(sample, full, question.target, plan.between):
        formula = Formula(sample, full, question.source, question.target, plan.between, own)
    # A linear model of a risk or a count is an approximation, but it has an answer where the logistic one has none.
    if formula is None or (formula.failure and not own and full.outcome.model == "linear"):
        parts = (
            (path, label, effect.times(request.per)) for path, label, effect in _products(question, sample, plan, full)
        )
        found = {(path, label): effect for path, label, effect in parts}
    else:
        found = {
            (path, label): effect for path, label, effect in formula.parts(plan.mediators, request.per, request.level)
        }
    for label, *_ in full.labels(question.source):
        for path in ("total", "direct", "indirect"):
            yield path, label, found[path, label]
        for j in everyone:
            yield (
                f"through {question.record.names[j]}",
                label,
                found.get((j, label), NO_EFFECT._replace(n_rows=len(full.rows))),
            )
        for path, same in (("pure indirect", "indirect"), ("total direct", "direct")) if interacting else ():
            yield path, label, found.get((path, label), found[same, label])


def _products(
    question: Question, sample: Sample, plan: _Plan, full: Regression
) -> Iterator[tuple[str | int, Label, Effect]]:
    """Estimate the parts as products of coefficients. That through a mediator goes by the mediator's number."""
    source, between, level = question.source, plan.between, question.request.level
    rows, first = full.rows, _mediator_model(sample, full, source, between, plan.covariates)
    directs = dict(full.intervals(source, level))
    # Only a linear model keeps its coefficient when the mediators are left out. In others, the total is the sum.
    collapsible = full.outcome.model == "linear" or not between
    totals = dict(regress(question, sample, plan.covariates, rows=rows).intervals(source, level)) if collapsible else {}

    def combined(pairs: list[tuple[Estimate, Estimate]]) -> Effect:
        return sum_of_products(pairs, rows, level)

    for label, contrast, response in full.labels(source):
        links: dict[int, list[tuple[Estimate, Estimate]]] = defaultdict(list)
        owners = [j for j in between for _ in full.causes[j].columns]
        for column, j in enumerate(owners):
            own = np.append(np.zeros(len(contrast) + column), 1.0)
            links[j].append((first.estimate(contrast, column) if first else MISSING, full.estimate(own, response)))
        indirect = [pair for j in plan.mediators for pair in links[j]]
        direct = [(ONE, full.estimate(contrast, response)), *(pair for j in plan.upstream for pair in links[j])]
        yield "total", label, totals[label] if totals else combined(direct + indirect)
        yield "direct", label, combined(direct) if plan.upstream else directs[label]
        yield "indirect", label, combined(indirect)
        yield from ((j, label, combined(links[j])) for j in plan.mediators)


def _mediator_model(
    sample: Sample, full: Regression, source: int, between: list[int], covariates: tuple[int, ...]
) -> Linear | WithinRegression | None:
    """Regress every column of every mediator on the source and the covariates, on the rows of the full regression."""
    if not between or full.model is None:
        return None
    causes = [j for j in (source, *covariates) if j in full.causes]
    if sample.table.panel is not None:
        return WithinRegression(sample, *({j: full.causes[j].columns for j in side} for side in (causes, between)))
    columns, responses = (np.concatenate([full.causes[j].columns for j in side]) for side in (causes, between))
    uneven = full.uneven or any(sample.table.columns[j].kind != "number" for j in between)
    return Linear(full.rows.take(columns), full.rows.take(responses), full.rows, None, uneven)
