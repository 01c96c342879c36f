"""The stage of ``confounding=True``, which revises what either search found before it is written up."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from podag_stats._base import tails
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import Knowledge, split_keys
from podag_stats._base.models import is_smooth
from podag_stats._base.protocols import blocks_of
from podag_stats._base.types import Name
from podag_stats._confirm.second_tests import second_tests
from podag_stats._confounding import chance
from podag_stats._confounding.equations import Edge, Equations
from podag_stats._confounding.found import Confounding, Imitation, Pair
from podag_stats._confounding.instruments import InstrumentSearch
from podag_stats._confounding.pairs import Found, PairSearch, edge_cost, pairs_without_edges
from podag_stats._confounding.reversals import near_reversals
from podag_stats._fit import discoveries
from podag_stats._fit.dag import a_dag_of
from podag_stats._fit.record import Edges, Record, tabulated
from podag_stats._fit.settings import Settings
from podag_stats._fit.write_up import Outcome, write_up
from podag_stats._orient.rules import UNDIRECTED, Oriented

# If chance would give such pairs more often than this, they come with a warning; or they are not named at all.
_LEVEL_OF_DOUBT, _LEVEL_TO_NAME = 0.05, 0.3
_RARE = 0.15  # chance pairs in a graph, below which even one is no cause for doubt
_STRICTER = 10  # than alpha, for an edge that is to be marked


def with_confounding(outcome: Outcome, knowledge: Knowledge, settings: Settings) -> Record:
    """Make the record of a fit, with its confounded pairs and without the edges that imitated them."""
    if not settings.is_complete(knowledge):
        raise PodagError(
            "confounding needs all the parents of each variable, since a missing edge looks like a hidden cause. "
            "Use within=True, or list in within every layer but the first."
        )
    revised, confounding, cautions = revise(outcome, settings)
    record = write_up(revised, knowledge, settings)
    return replace(record, confounding=confounding, cautions=(*record.cautions, *cautions))


def as_searched(record: Record) -> Edges:
    """Return the edges with those that imitated a confounded pair, for computations that need one DAG to fit."""
    edges, removed = record.edges, record.confounding.removed
    if not removed:
        return edges
    source, target, _ = np.array(removed).T
    unknown = np.full(len(removed), np.nan)
    return Edges(
        np.append(edges.source, source),
        np.append(edges.target, target),
        np.append(edges.directed, np.ones(len(removed), dtype=bool)),
        np.append(edges.p_value, unknown),
        [*edges.reason, *["imitation"] * len(removed)],
        np.append(edges.strength, np.full(len(removed), np.inf)),
        np.append(edges.q_value, unknown),
    )


def revise(outcome: Outcome, settings: Settings) -> tuple[Outcome, Confounding, list[str]]:
    """Find the pairs, and test the edges that are left. Return any caution too."""
    found, known, size = outcome.found, outcome.known, len(outcome.known)
    if size < 2:
        return outcome, Confounding(), []
    arrows, alpha = a_dag_of(*tabulated(found.graph)[:3], size), found.levels.across
    ends, cost = split_keys(arrows, size), edge_cost(len(arrows), size)
    equations, p_values = Equations(blocks_of(outcome.data), arrows), found.p_values_of(*ends, size)
    undirected = _both_ways(edge for edge, reason in found.graph.edges.items() if reason == UNDIRECTED)
    pairs = PairSearch(equations, known, alpha, cost, lambda *edge: edge in undirected).run()

    # An edge that only just passed the search may be a lucky pick, and then its instruments share the luck.
    doubtful = _both_ways(np.column_stack(ends)[tails.plain(p_values) > alpha / _STRICTER].tolist())
    doubtful.difference_update(known.required, (pair[:2] for pair in pairs))
    cautions = []
    if pairs:
        expected = chance.Triangles(arrows, tails.z_scores(tails.logarithm(p_values)), size).expected(np.arange(size))
        by_chance = chance.p_value(pairs, cost, expected) if expected > _RARE else 0.0
        if by_chance > _LEVEL_OF_DOUBT:
            cautions.append(_doubt(pairs, outcome.data.names, are_named=by_chance <= _LEVEL_TO_NAME))
        if by_chance > _LEVEL_TO_NAME:
            doubtful |= _both_ways((j, pair.target) for pair in pairs for j in (pair.source, *pair.removed))
            pairs, equations = [], Equations(equations.blocks, arrows)
    if settings.search == "score":
        doubtful |= near_reversals(equations, arrows, known, alpha, is_smooth(settings.model))

    apart = list(pairs_without_edges(equations, known, settings.models(known)))
    for a, b, *_ in apart:
        equations.partners[a].append(b)
        equations.partners[b].append(a)
    confirmer = second_tests(outcome.table, outcome.ready, settings.model, settings.has_second_tests, settings.robust)
    tested = InstrumentSearch(equations, known, confirmer)
    tested.run(doubtful)

    # A pair had its chance to be named if the search joined it or, where no edge is allowed, as one among all pairs.
    named = [*_with_q_values(pairs, len(arrows)), *_with_q_values(apart, size * (size - 1) / 2)]
    confounding = Confounding(
        tuple(sorted(named, key=lambda pair: (pair.target, pair.source))),
        tuple(Imitation(j, pair.target, pair.source) for pair in pairs for j in pair.removed),
        {edge: tuple(sorted(each)) for edge, each in sorted(tested.holding.items())},
    )
    graph = _revised_graph(found.graph, equations, tested)
    return (
        outcome._replace(found=replace(found, graph=graph)),
        confounding.renumbered(outcome.ready.variables),
        cautions,
    )


def _both_ways(edges: Iterable[Sequence[int]]) -> set[Edge]:
    return {each for a, b in edges for each in ((a, b), (b, a))}


def _with_q_values(pairs: list[Found], n_hypotheses: float) -> Iterator[Pair]:
    p_value = np.array([pair.p_value for pair in pairs])
    q_value = discoveries.q_values(
        tails.plain(p_value), p_value < 0, discoveries.Multiplicity(n_hypotheses, 0)
    ).tolist()
    strength = np.minimum(tails.z_scores(tails.logarithm(p_value)), sys.float_info.max).tolist()
    return (Pair(pair.source, pair.target, z, q) for pair, z, q in zip(pairs, strength, q_value, strict=True))


def _revised_graph(graph: Oriented, equations: Equations, tested: InstrumentSearch) -> Oriented:
    """Keep the edges that the equations still have, and direct those that a pair or an instrument has settled."""
    edges, newly = dict[Edge, str](), set[Edge]()
    for b in tested.arrowheads:
        for a in equations.parents[b]:
            edge = (min(a, b), max(a, b))
            if (reason := graph.edges.get((a, b), UNDIRECTED)) != UNDIRECTED:
                edges[a, b] = reason
                continue
            before = [*tested.arrowheads[a], *(j for j in equations.parents[a] if (j, a) in newly)]
            if any(j != b and not equations.are_joined(j, b) for j in before):
                edge, reason = (a, b), "rule"
            elif a in tested.arrowheads[b]:
                edge, reason = (a, b), "collider"
            edges[edge] = reason
            if reason != UNDIRECTED:
                newly.add(edge)
    kept = {frozenset(edge) for edge in edges.keys() - newly} if graph.conflicts else set()
    return graph._replace(edges=edges, conflicts=[edge for edge in graph.conflicts if frozenset(edge) in kept])


def _doubt(pairs: list[Found], names: Sequence[Name], are_named: bool) -> str:
    ends = listing((f"{names[pair.source]!r} <-> {names[pair.target]!r}" for pair in pairs), 4, quote=False)
    arrows = [f"{names[j]!r} -> {names[pair.target]!r}" for pair in pairs for j in pair.removed]
    edges, rivals = listing(arrows, 6, quote=False), "real effects that happen to cancel or to be proportional"
    if are_named:
        return (
            f"The evidence for a hidden cause is modest ({ends}). In a graph like this one, {rivals} would sometimes "
            "give as much, and the q-values do not allow for that. "
            + f"So the edges that were removed may be real: {edges}. " * bool(arrows)
            + "Compare the effects with those of a fit without confounding=True."
        )
    return (
        f"A hidden cause would fit at {ends}, but in a graph like this one, {rivals} would often fit as well. The data "
        "cannot tell which it is, so no such pair was named and no edge was removed."
        + f" If the hidden cause is real, these edges are not: {edges}."
        * bool(arrows)
    )
