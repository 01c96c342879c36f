"""How an effect is identified in a graph with confounded pairs: by adjustment, by instruments, or not at all.

A set will do if it m-separates the source from the target once the effect's own edges are cut. If any set does, then
that of their ancestors does (van der Zander, Liśkiewicz and Textor, 2019), and so does its part nearest to the target.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import split_keys
from podag_stats._confounding.found import Confounding
from podag_stats._effects.paths import reached
from podag_stats._effects.question import Question
from podag_stats._fit.record import Record

_COMMON = -1  # stands for whatever correlates the variables that have no equation, such as linked markers


class Route(NamedTuple):
    """The covariates of an effect and, if they do not suffice, its instruments."""

    covariates: list[int]
    instruments: list[int]


class MixedGraph:
    """One DAG of a fit, with its confounded pairs as two-headed edges."""

    def __init__(self, record: Record) -> None:
        self.record, size = record, len(record.names)
        self.parents: defaultdict[int, list[int]] = defaultdict(list)
        self.children: defaultdict[int, list[int]] = defaultdict(list)
        self.partners: defaultdict[int, list[int]] = defaultdict(list)
        arrows = np.column_stack(split_keys(record.edges.dag_among(np.arange(size), size), size)).tolist()
        arrows += [(_COMMON, j) for j in np.flatnonzero(~record.settings.models(record.knowledge)).tolist()]
        for a, b in arrows:
            self.parents[b].append(a)
            self.children[a].append(b)
        for a, b in record.confounding.ends():
            self.partners[a].append(b)
            self.partners[b].append(a)

    def descendants(self, variable: int) -> set[int]:
        """Follow the arrows on from a variable, which is among the answer."""
        return reached([variable], self.children.__getitem__)


class Problem:
    """The paths that an effect must block. It is that along the edges from the source to the variables in `cut`."""

    def __init__(
        self,
        graph: MixedGraph,
        source: int,
        target: int,
        cut: Collection[int],
        barred: Collection[int],
        given: Collection[int] = (),
    ) -> None:
        self._graph, self._source, self._target, self._cut, self._given = graph, source, target, set(cut), set(given)
        self._barred = {source, target, _COMMON, *barred}

    def is_valid(self, covariates: Iterable[int]) -> bool:
        """Whether some covariates leave no path open. Correlated roots count as dealt with, as in any fit."""
        return self._source not in self._connected({_COMMON, *covariates})

    def by_adjustment(self) -> Route | None:
        """Find a set to adjust for."""
        covariates = self._separator([self._source])
        return None if covariates is None else Route(covariates, [])

    def by_instruments(self, excluded: Collection[int] = ()) -> Route | None:
        """Find the source's parents, or else partners, that some covariates cut off from the target but for it."""
        graph = self._graph
        for candidates in (graph.parents[self._source], graph.partners[self._source]):
            route = Route([], [])
            for j in _by_name(graph.record, set(candidates).difference(self._barred, excluded)):
                if (covariates := self._separator([*route.instruments, j])) is not None:
                    route = Route(covariates, [*route.instruments, j])
            if route.instruments:
                return route
        return None

    def _separator(self, others: list[int]) -> list[int] | None:
        given = self._given.difference(others)
        allowed = (reached([self._target, *others, *given], self._parents) - self._barred).difference(others) | given
        nearest = allowed & self._connected(allowed) | given
        for covariates in (nearest, allowed):
            if self._connected(covariates).isdisjoint(others):
                return _by_name(self._graph.record, covariates)
        return None

    def _parents(self, variable: int) -> list[int]:
        parents = self._graph.parents[variable]
        return [j for j in parents if j != self._source] if variable in self._cut else parents

    def _connected(self, given: Collection[int]) -> set[int]:
        """Find where the walks from the target can end whose colliders are just their given variables."""
        graph, waiting = self._graph, [(self._target, False)]  # each with whether the walk came in by an arrowhead
        seen = set(waiting)
        while waiting:
            here, by_head = waiting.pop()
            steps = []
            if here not in given:
                steps += [(j, True) for j in graph.children[here] if here != self._source or j not in self._cut]
            if by_head == (here in given):
                steps += [*((j, False) for j in self._parents(here)), *((j, True) for j in graph.partners[here])]
            waiting += [step for step in steps if step not in seen]
            seen.update(steps)
        return {j for j, _ in seen}


def route_of(question: Question) -> Route | None:
    """Find the way to a total effect that confounded pairs leave. None means that the usual sets are valid."""
    if not question.record.confounding.pairs or question.is_backward:
        return None
    problem = _total(question)
    usual = [option for option in question.options if question.target not in option] or [()]
    plain = _total(question, MixedGraph(replace(question.record, confounding=Confounding())))
    if all(problem.is_valid(each) or not plain.is_valid(each) for each in map(question.adjusted, usual)):
        return None
    if found := problem.by_adjustment() or instruments_of(question):
        return found
    raise PodagError(
        f"{unblocked(question)}, and the graph offers no instrument: no cause of {_name(question, question.source)} "
        "that reaches the target only through it. So the effect is not identified by either method. A fit without "
        "confounding=True estimates it on the assumption that there is no such cause."
    )


def unblocked(question: Question) -> str:
    """Say that no set will do, and name the pairs that bear on the effect."""
    graph = question.graph
    involved = graph.possible_ancestors(question.target) | graph.possible_ancestors(question.source)
    ends = [pair for pair in question.record.confounding.ends() if involved.issuperset(pair)]
    ends.sort(key=lambda pair: -len({question.source, question.target}.intersection(pair)))
    return (
        f"No set of covariates gives the effect of {_name(question, question.source)} on "
        f"{_name(question, question.target)}, as none blocks the paths through the hidden causes of "
        f"{_written(question.record, ends)}"
    )


def variables_of(route: Route | None) -> list[int]:
    """List the columns that a route reads."""
    return [] if route is None else [*route.covariates, *route.instruments]


def is_valid(question: Question, covariates: Iterable[int]) -> bool:
    """Whether the confounded pairs, if there are any, leave a set valid for the total effect."""
    return not question.record.confounding.pairs or _total(question).is_valid(covariates)


def instruments_of(question: Question) -> Route | None:
    """Find the instruments of a total effect, which stay valid if its two ends share a cause."""
    record = question.record
    theirs = [record.variable(name) for name in question.request.adjust_for if str(name) in map(str, record.names)]
    return _total(question).by_instruments(theirs)


def direct_routes(record: Record) -> dict[tuple[int, int], Route | None]:
    """List the edges whose regression on all parents is confounded, each with another route if it has one."""
    graph, routes = MixedGraph(record), {}
    for target in list(graph.partners):
        for source in graph.parents[target]:
            problem = Problem(graph, source, target, [target], graph.descendants(target))
            if source != _COMMON and not problem.is_valid(set(graph.parents[target]) - {source}):
                routes[source, target] = problem.by_adjustment() or problem.by_instruments()
    return routes


def refuse_confounded_paths(question: Question) -> None:
    """Refuse to split an effect if a hidden cause joins two of the variables that its regressions rest on."""
    record, graph = question.record, question.graph
    if not record.confounding.pairs or question.is_backward:
        return
    responses = {question.target, *question.mediators}
    involved = set().union(*map(graph.possible_ancestors, [*responses, *question.adjusted()])) | {question.source}
    ends = [pair for pair in record.confounding.ends() if involved.issuperset(pair) and responses.intersection(pair)]
    if ends or not is_valid(question, question.adjusted()):
        raise PodagError(
            "The parts of this effect are not identified by its regressions, which assume no hidden cause among the "
            f"source, the mediators and the target; the fit has {_written(record, ends)}. Try total_effect()."
        )


def _total(question: Question, graph: MixedGraph | None = None) -> Problem:
    """Set up a total effect. What the source may affect is no covariate, even where the DAG has it as a parent."""
    graph, source = graph or MixedGraph(question.record), question.source
    barred = question.graph.possible_descendants(source) | graph.descendants(source)
    return Problem(graph, source, question.target, graph.children[source], barred, question.given - barred)


def _by_name(record: Record, variables: Iterable[int]) -> list[int]:
    return sorted(set(variables) - {_COMMON}, key=lambda j: str(record.names[j]))


def _written(record: Record, ends: list[tuple[int, int]]) -> str:
    pairs = (f"{record.names[a]!r} <-> {record.names[b]!r}" for a, b in ends or record.confounding.ends())
    return listing(pairs, 3, quote=False)


def _name(question: Question, variable: int) -> str:
    return repr(question.record.names[variable])
