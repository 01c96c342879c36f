"""Find the pairs that share an unmeasured cause.

A plain fit imitates such a pair with edges into the later one, from the earlier one and from all its parents. So each
variable, in causal order, is offered its parents' errors as regressors. A pair is named if that is clearly more
probable than any choice of edges. Otherwise the data cannot tell, and the edges stay.

Models are compared by minus twice the logarithm of their posterior probability. A term costs the prior odds against an
edge, and its Occam factor under the normal prior that suits it best (Edwards, Lindman and Savage, 1963). So an edge
is cheap in a dense graph, and weak edges that cancel are a smaller coincidence than strong ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from podag_stats._base import tails
from podag_stats._base.knowledge import Knowledge, split_keys
from podag_stats._base.spans import of_unit_length
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._confounding.batch import clear_cases
from podag_stats._confounding.equations import LEVEL, Edge, Equations, Term, critical_value

_MARGIN = 3.0  # odds of 4.5 to 1, which is "positive" evidence (Kass and Raftery, 1995)
_PRIOR_EDGES, _PRIOR_PAIRS = 2, 20  # added to the counts, since a few variables say little of a graph's density
_FAMILYWISE_LEVEL = 0.05
_CELLS = 2**22  # of the correlations that are held at once


class Found(NamedTuple):
    """A confounded pair, and the parents of the target that only imitated it."""

    source: int
    target: int
    p_value: float  # the largest of its tests, squeezed
    removed: tuple[int, ...] = ()
    gain: float = math.inf  # over the best choice of edges


def edge_cost(n_edges: int, n_variables: int) -> float:
    """Return twice the logarithm of the odds that a pair of a graph has no edge."""
    density = (n_edges + _PRIOR_EDGES) / (math.comb(n_variables, 2) + _PRIOR_PAIRS)
    return 2 * math.log((1 - density) / density)


class PairSearch(NamedTuple):
    """The search for confounded pairs, which revises the equations as it finds them."""

    equations: Equations
    knowledge: Knowledge
    alpha: float
    edge_cost: float
    is_undirected: Callable[[int, int], bool]

    def run(self, targets: Collection[int] | None = None) -> list[Found]:
        """Name the confounded pairs among the edges into some `targets`, by default all."""
        found, cleared = [], clear_cases(self.equations).unconfounded
        for target in self.equations.order():
            while (targets is None or target in targets) and (best := self._next_pair(target, cleared)):
                self.equations.confound(best.source, target, best.removed)
                found.append(best)
        return found

    def _next_pair(self, target: int, cleared: Collection[Edge]) -> Found | None:
        """Find the best pair in the DAG as it is, or else in an equivalent one that gives a parent another cause."""
        equations = self.equations

        def may_turn(a: int, b: int) -> bool:
            is_straight = not (equations.curve(a).width or equations.curve(b).width)
            return target not in (a, b) and is_straight and self.is_undirected(a, b)

        revised = equations.revised
        sources = [j for j in equations.parents[target] if (j, target) not in cleared or {j, target} & revised]
        if found := self._best(sources, target):
            return found
        for a, b in [(j, k) for j in equations.parents[target] for k in equations.children[j] if k != target]:
            turned = self.is_undirected(a, b) and a in equations.parents[b] and equations.turn(a, b, may_turn)
            if turned and (found := self._best([a], target)):
                return found
        return None

    def _best(self, sources: list[int], target: int) -> Found | None:
        proposals = (self._proposal(j, target) for j in _suspects(self.equations, sources, target))
        return max(filter(None, proposals), key=lambda each: each.gain, default=None)

    def _proposal(self, source: int, target: int) -> Found | None:
        """Weigh a shared cause against the edge from the source and, if the order allows it, against its reverse."""
        equations, parents = self.equations, self.equations.parents[target]
        fixed = [j for j in parents if (j, target) in self.knowledge.required]
        behind = _behind(equations, source, target)
        found = self._compare(source, target, equations.control(source, target), behind, parents, fixed)
        if found is None or source in fixed or not self.knowledge.allows(target, source):
            return found
        kept = [j for j in parents if j != source and j not in found.removed]
        if equations.is_ancestor(source, kept):
            return found
        earlier = equations.parents[source]
        if set(kept) <= set(earlier):  # with no parent of its own, the target may as well act on the source
            return None
        if source not in found.removed:
            return found
        control = equations.residual(target, kept, equations.controls[target].values())
        back = self._compare(target, source, control, kept, [*earlier, target], earlier)
        if back is None or target not in back.removed:
            return None
        return found._replace(p_value=max(found.p_value, back.p_value), gain=min(found.gain, back.gain))

    def _compare(
        self,
        source: int,
        target: int,
        control: Term,
        behind: Sequence[int],
        parents: Sequence[int],
        fixed: Collection[int],
    ) -> Found | None:
        """Compare the target's best equation that has the source's control with its best that has not.

        The terms are numbered as `variables`, so 0 is the source.
        """
        equations, variables = self.equations, [source, *behind]
        held = [*(equations.block(j) for j in parents if j not in variables), *equations.controls[target].values()]
        terms = [equations.response(source), *map(equations.block, behind), *held, equations.curve(source), control]
        family, curve, shared = equations.family(target, terms, source), len(terms) - 2, len(terms) - 1
        base = [*range(len(variables), curve), *(i for i, j in enumerate(variables) if j in fixed)]
        if family.df(curve) and family.p_value([curve], range(curve)) < self.alpha:  # no error imitates a curve
            base = list(dict.fromkeys([*base, 0, curve]))
        free = frozenset(range(len(variables))).difference(base)
        drawn, saturated = frozenset(i for i in free if variables[i] in parents), family.fit([*base, *free])

        @cache
        def misfit(chosen: frozenset[int]) -> float:
            fit = family.fit([*base, *(chosen - {shared})], chosen & {shared})
            return family.deviance(fit, saturated) if chosen != free else 0.0

        def cost(term: int, among: frozenset[int]) -> float:
            df = family.df(term)
            return self.edge_cost + df * (1 + math.log(max(1.0, (misfit(among - {term}) - misfit(among)) / df)))

        costs = {i: cost(i, free) for i in free}
        # An edge that is still significant beside the control is no imitation, whatever it costs.
        lenient = {i: min(costs[i], critical_value(family.df(i), self.alpha)) for i in free} | {shared: 0.0}
        chosen = _stepwise(misfit, lenient, {frozenset({shared}), drawn & {0} | {shared}}, drawn)[1]
        costs[shared], removed = cost(shared, chosen), drawn - chosen
        if 0 in (*base, *chosen):
            # Beside an edge, the control can stand in for any one instrument, even if that is a spline of many columns.
            costs[shared] = max(costs[i] for i in (shared, *removed))
        rival = _stepwise(misfit, costs, {drawn, drawn & {0}}, free)[0]
        gain = rival - misfit(chosen) - sum(costs[i] for i in chosen)
        if gain <= _MARGIN:
            return None
        # The errors must be correlated, and must stay so if the source may act on the target: Wu and Hausman's test.
        p_value = max(family.p_value([shared], list({*base, *chosen, *more} - {shared})) for more in ((), (0,)))
        return (
            Found(source, target, p_value, tuple(variables[i] for i in sorted(removed)), gain)
            if p_value < LEVEL
            else None
        )


def pairs_without_edges(equations: Equations, knowledge: Knowledge, modelled: Bools) -> Iterator[Found]:
    """Name the pairs that may have no edge, and yet have correlated errors after Bonferroni's correction."""
    blocks = equations.blocks
    eligible = modelled & (blocks.n_response == 1)
    listed = np.concatenate(split_keys(knowledge.banned_keys, len(knowledge)))
    variables = np.flatnonzero(eligible & (knowledge.in_forbidden_layer | np.isin(np.arange(len(knowledge)), listed)))
    if len(variables) < 2:
        return
    terms = [equations.error(j) for j in variables.tolist()]
    errors = of_unit_length(np.vstack([_values(equations, term) for term in terms]), 1e-4)
    n_free = blocks.columns.shape[1] * blocks.share[variables] - [len(term.columns) for term in terms]
    parts = np.array_split(np.arange(len(variables)), 1 + len(variables) ** 2 // _CELLS)

    def closed(part: Ints) -> Bools:
        a, b = variables[part, None], variables
        return (a < b) & ~knowledge.may_join(a, b)

    least = critical_value(1, _FAMILYWISE_LEVEL / max(1, sum(int(closed(part).sum()) for part in parts)))
    for part in parts:
        correlations = np.clip(errors[part] @ errors.T, 1e-12 - 1, 1 - 1e-12)
        squares = np.square(np.arctanh(correlations)) * (np.minimum(n_free[part, None], n_free) - 2)
        for i, k in np.argwhere(closed(part) & (squares > least)).tolist():
            a, b = int(variables[part[i]]), int(variables[k])
            if b not in equations.partners[a]:
                yield Found(*((b, a) if knowledge.precedes(b, a) else (a, b)), tails.normal_tail(squares[i, k] ** 0.5))


def _values(equations: Equations, term: Term) -> Floats:
    columns = equations.blocks.columns[term.columns]
    return columns if term.weights is None else term.weights @ columns


def _suspects(equations: Equations, sources: list[int], target: int) -> list[int]:
    """List those of some parents that share a parent with the target, or whose error adds to its equation."""
    parents, controls = equations.parents[target], equations.controls[target]
    found, others = list[int](), list[int]()
    for j in sources:
        if j not in controls and (behind := _behind(equations, j, target)):
            (others if set(behind).isdisjoint(parents) else found).append(j)
    if others:
        given = [*map(equations.block, parents), *controls.values()]
        family = equations.family(target, [*given, *(equations.control(j, target) for j in others)])
        plain = family.fit(range(len(given)))
        for term, j in enumerate(others, len(given)):
            if family.deviance(plain, family.fit([*range(len(given)), term])) > critical_value(family.df(term), LEVEL):
                found.append(j)
    return found


def _behind(equations: Equations, partner: int, target: int) -> list[int]:
    """List the variables, other than the partner, that its control is made of."""
    members = equations.district(partner, target)
    made_of = dict.fromkeys([*members, *(j for member in members for j in equations.parents[member])])
    return [j for j in made_of if j not in (partner, target)]


def _stepwise(
    misfit: Callable[[frozenset[int]], float],
    costs: dict[int, float],
    starts: Iterable[frozenset[int]],
    free: Collection[int],
) -> tuple[float, frozenset[int]]:
    """From each start, add or drop one free term at a time while that lowers misfit plus cost. Return the best."""

    def score(chosen: frozenset[int]) -> float:
        return misfit(chosen) + sum(costs[i] for i in chosen)

    def descend(here: frozenset[int]) -> frozenset[int]:
        there = min((here ^ {term} for term in sorted(free)), key=score, default=here)
        return descend(there) if score(there) < score(here) else here

    best = min(map(descend, starts), key=score)
    return score(best), best
