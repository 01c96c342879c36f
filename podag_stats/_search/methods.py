"""The methods, each a short recipe over screening, search and orientation."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from podag_stats._errors import PodagError
from podag_stats._independence.linear import RegressionTester
from podag_stats._independence.regression import test_each
from podag_stats._knowledge import Knowledge, contained, pair_keys, reverse_keys, split_keys, union
from podag_stats._parallel import Workers
from podag_stats._search.colliders import Triples, open_triples, test_triples
from podag_stats._search.job import Job
from podag_stats._search.orient import Oriented, orient
from podag_stats._search.penalty import Levels
from podag_stats._search.score import find_dag
from podag_stats._search.screening import Screened, screen
from podag_stats._search.skeleton import Dropped, Plan, Tally, find_skeleton
from podag_stats._types import Floats, Ints

_NO_KEYS = np.empty(0, dtype=np.int64)
_UNSCREENED = Screened(_NO_KEYS, _NO_KEYS, {})


def _without_subsets(keys: Ints, p_value: Floats) -> Dropped:
    return Dropped(keys, p_value, np.zeros_like(keys), np.empty((len(keys), 0), dtype=np.int64))


@dataclass(frozen=True)
class Findings:
    """A graph on the job's variables, and how it was reached."""

    graph: Oriented
    keys: Ints  # sorted pairs that cover the edges,
    p_value: Floats  # with a p-value for each; negative or NaN where there is none
    screened: Screened = _UNSCREENED
    dropped: Dropped = field(default_factory=lambda: _without_subsets(_NO_KEYS, np.empty(0)))
    tally: Tally = field(default_factory=Tally)
    levels: Levels | None = None


def nothing_found() -> Findings:
    """Return the findings on fewer than two variables."""
    return Findings(Oriented({}, [], []), _NO_KEYS, np.empty(0))


def by_tests(job: Job, workers: Workers, within: bool, max_depth: float | None) -> Findings:
    """Run PODAG or, if the job has no screen, PC+ (which is PC where nothing is known)."""
    knowledge, tally = job.knowledge, Tally()
    plan = Plan(hold_earlier=job.selector is not None, within=within, max_depth=max_depth)
    screened = screen(job, workers, within)
    source, target = split_keys(screened.s1, len(knowledge))
    # A pair of unknown order stays if either end selected it. PC also searches a pair from its earlier end.
    turned = ~knowledge.precedes(source, target) if plan.hold_earlier else np.ones(len(source), dtype=bool)
    keys = union(screened.s1, pair_keys(target[turned], source[turned], len(knowledge)))
    keys, p_value, dropped = find_skeleton(job, workers, union(keys, knowledge.required_keys), plan, tally)
    if within:
        graph = orient(keys, knowledge, test_triples(job, workers, keys, plan, tally))
    else:
        graph = _across_layers(keys, knowledge)
    return Findings(graph, keys, p_value, screened if plan.hold_earlier else _UNSCREENED, dropped, tally)


def by_score(job: Job, workers: Workers, within: bool, seed: int, learn: bool, identified: bool) -> Findings:
    """Run the score search. Unless the model has `identified` the DAG, report what its class has in common."""
    knowledge, size = job.knowledge, len(job.knowledge)
    screened = screen(job, workers, within=True)
    scored = find_dag(job, workers, screened, seed, learn)
    arrows = scored.keys[scored.chosen]
    if not within:
        graph = _across_layers(arrows, knowledge)
    elif identified:
        pairs = zip(*(ends.tolist() for ends in split_keys(arrows, size)), strict=True)
        reasons = {(a, b): "layers" if knowledge.precedes(a, b) else "score" for a, b in pairs}
        graph = Oriented(reasons | dict.fromkeys(knowledge.required, "required"), [], [])
    else:
        graph = equivalence_class(arrows, knowledge)
    rejected = ~scored.chosen & ~np.isnan(scored.p_value)
    dropped = _without_subsets(scored.keys[rejected], scored.p_value[rejected])
    return Findings(
        graph, arrows, scored.p_value[scored.chosen], screened, dropped, Tally(scored.n_fits), scored.levels
    )


def equivalence_class(arrows: Ints, knowledge: Knowledge) -> Oriented:
    """Return the maximal PDAG of a DAG: its colliders, and what they and the knowledge imply."""
    size = len(knowledge)
    keys = union(arrows, reverse_keys(arrows, size))
    triples = open_triples(keys, knowledge)
    a, m, b = triples.T
    collider = contained(pair_keys(a, m, size), arrows) & contained(pair_keys(b, m, size), arrows)
    return orient(keys, knowledge, Triples(triples[collider], np.ones(collider.sum())))


def by_regression(job: Job, workers: Workers, which: str) -> Findings:
    """Estimate the paper's H(0), which adjusts for the earlier variables, H(-j), which adds those beside, or both."""
    knowledge, tally = job.knowledge, Tally()
    targets = [j for group in knowledge.groups() if len(knowledge.before(group[0])) for j in group.tolist()]
    adjustments = {"h0": [False], "h_minus_j": [True], "intersection": [False, True]}[which]
    parts = workers.map(_regress, job, [(j, adjustments) for j in targets], "Regressing")
    keys = np.concatenate([_NO_KEYS, *(part[0] for part in parts)])
    order = np.argsort(keys)
    keys, p_value = keys[order], np.concatenate([np.empty(0), *(part[1] for part in parts)])[order]
    absent = p_value > job.alpha
    if job.selector is None:
        tally.n_tests, tally.failed = len(keys) * len(adjustments), [keys[np.isnan(p_value)]]
    else:
        p_value = np.full(len(keys), np.nan)
    graph, dropped = _across_layers(keys[~absent], knowledge), _without_subsets(keys[absent], p_value[absent])
    return Findings(graph, keys, p_value, dropped=dropped, tally=tally)


def _regress(job: Job, item: tuple[int, list[bool]]) -> tuple[Ints, Floats]:
    """Return the pairs from the earlier variables to a target, with the largest p-value of each."""
    target, adjustments = item
    before, beside = job.knowledge.before(target), job.knowledge.beside(target)
    largest = np.zeros(len(before))
    for with_beside in adjustments:
        given = np.concatenate([before, beside[beside != target]]) if with_beside else before
        if job.selector is not None:
            p_value = np.where(contained(before, job.selector(target, given)), 0.0, 1.0)
        elif isinstance(job.tester, RegressionTester):
            _check_rows(job.tester, given)
            p_value = test_each(job.test(len(given) + 1), before, target, given)[:, 1]
        else:
            p_value = np.array([job.test(len(given) + 1)(k, target, given) for k in before])
        largest = np.where(
            np.fmax(largest, p_value) > job.alpha, np.fmax(largest, p_value), np.maximum(largest, p_value)
        )
    return pair_keys(before, target, len(job.knowledge)), largest


def _check_rows(tester: RegressionTester, given: Ints) -> None:
    n_columns, n_rows = len(tester.blocks.of(given)[0]), tester.blocks.columns.shape[1]
    if n_columns + 3 > n_rows:
        raise PodagError(
            f"A regression on {n_columns:,} columns needs {n_columns + 3:,} rows, and the data has {n_rows:,}. "
            "Use screen='forward' or 'lasso' to select instead of testing."
        )


def _across_layers(keys: Ints, knowledge: Knowledge) -> Oriented:
    source, target = split_keys(keys, len(knowledge))
    across = knowledge.precedes(source, target)
    edges = dict.fromkeys(zip(source[across].tolist(), target[across].tolist(), strict=True), "layers")
    return Oriented(edges | dict.fromkeys(knowledge.required, "required"), [], [])
