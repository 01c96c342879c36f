"""The methods, each a short recipe over screening, search and orientation."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from podag_stats._knowledge import Knowledge, contained, pair_keys, reverse_keys, split_keys, union
from podag_stats._parallel import Workers
from podag_stats._search.colliders import Triples, open_triples, test_triples
from podag_stats._search.job import Job
from podag_stats._search.orient import Oriented, orient
from podag_stats._search.penalty import Levels
from podag_stats._search.regressions import regress_all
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
    # A pair of unknown order stays if either end selected it, unless it only serves to condition on.
    # PC also searches a pair from its earlier end.
    turned = within & ~knowledge.precedes(source, target) if plan.hold_earlier else np.ones(len(source), dtype=bool)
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
    """Estimate H(0), H(-j), or the edges that are in both."""
    tally, adjustments = Tally(), {"h0": [False], "h_minus_j": [True], "intersection": [False, True]}[which]
    each = [regress_all(job, workers, with_beside, tally) for with_beside in adjustments]
    keys, p_value = each[0][0], np.fmax.reduce([p_values for _, p_values in each])
    absent = p_value > job.alpha
    if job.selector is not None:
        p_value = np.full(len(keys), np.nan)
    graph, dropped = _across_layers(keys[~absent], job.knowledge), _without_subsets(keys[absent], p_value[absent])
    return Findings(graph, keys, p_value, dropped=dropped, tally=tally)


def _across_layers(keys: Ints, knowledge: Knowledge) -> Oriented:
    source, target = split_keys(keys, len(knowledge))
    across = knowledge.precedes(source, target)
    edges = dict.fromkeys(zip(source[across].tolist(), target[across].tolist(), strict=True), "layers")
    return Oriented(edges | dict.fromkeys(knowledge.required, "required"), [], [])
