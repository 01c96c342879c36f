"""Test whether an edge a -> b holds even if its ends share an unmeasured cause.

An instrument points into a, and has no link to b. If a only shared a cause with b, the instrument would say nothing of
b. So the edge holds if the part of a that its instruments predict is significant in b's equation.
"""

from __future__ import annotations

from collections.abc import Collection
from itertools import combinations, compress

import numpy as np

from podag_stats._base.job import Confirmer
from podag_stats._base.knowledge import Knowledge
from podag_stats._confounding.batch import clear_cases
from podag_stats._confounding.equations import LEVEL, Edge, Equations


class InstrumentSearch:
    """The tests of all edges of a DAG, in causal order, since an edge that holds is an instrument for the next."""

    def __init__(self, equations: Equations, knowledge: Knowledge, confirmer: Confirmer | None) -> None:
        self._equations, self._knowledge, self._confirmer = equations, knowledge, confirmer
        self._place = {j: i for i, j in enumerate(equations.order())}
        self._clear = clear_cases(equations).holding
        self.holding: dict[Edge, tuple[int, ...]] = {}  # with their instruments
        self.arrowheads: dict[int, list[int]] = {}  # in causal order, each one's neighbours that are surely no effects

    def run(self, doubtful: Collection[Edge]) -> None:
        """Test each edge but the `doubtful` ones, which are instruments only if the order directs them."""
        equations, knowledge = self._equations, self._knowledge
        edges = [(j, target) for target in self._place for j in equations.parents[target]]
        sources, targets = np.array(edges, dtype=np.int64).reshape(-1, 2).T
        settled = {*compress(edges, ~knowledge.allows(targets, sources)), *knowledge.required}
        for target in self._place:
            for source in equations.parents[target]:
                if (source, target) not in doubtful and (found := self._instruments(source, target)):
                    self.holding[source, target] = found
                    settled.add((source, target))
            partners = [j for j in equations.partners[target] if not equations.is_ancestor(target, [j])]
            neighbours = list(dict.fromkeys([*equations.parents[target], *partners]))
            sure = [j for j in neighbours if (j, target) not in doubtful]
            self.arrowheads[target] = [
                j
                for j in (neighbours if equations.children[target] or partners else [])
                if (j, target) in settled
                or (j in sure and (j in partners or any(self._is_collider(j, target, k) for k in sure if k != j)))
            ]

    def _is_collider(self, one: int, middle: int, other: int) -> bool:
        """Whether two neighbours are independent given their own parents, but not once the middle is given too."""
        equations = self._equations
        if equations.are_joined(one, other):
            return False
        if self._place[one] < self._place[other]:
            one, other = other, one
        controls = (each for j, each in equations.controls[one].items() if j != middle)
        given = [*map(equations.block, equations.parents[one]), *controls]
        family, size = equations.family(one, [*given, equations.block(other), equations.block(middle)]), len(given)
        return family.p_value([size], range(size)) > LEVEL > family.p_value([size], [*range(size), size + 1])

    def _instruments(self, source: int, target: int) -> tuple[int, ...]:
        """Return the instruments by which an edge holds, if it does."""
        equations, into = self._equations, self.arrowheads[source]
        found = [j for j in into if j != target and not equations.are_joined(j, target)]
        if not found:
            return ()
        others = [j for j in equations.parents[target] if j != source]
        # A child or a parent of both ends may in truth lie between them, so the edge must hold either way.
        common = [j for j in equations.children[target] if source in equations.parents[j]]
        between = [j for j in common if self._knowledge.allows(j, target)]
        between += [j for j in equations.parents[source] if j in others and j not in into]
        is_simple = (
            not between and found == equations.parents[source] and set(others).isdisjoint(equations.children[source])
        )
        if not (is_simple and (source, target) in self._clear):
            found, orders = _excluded(equations, source, target, found), [[], between] if between else [[]]
            if not (found and all(_is_significant(equations, source, target, found, each) for each in orders)):
                return ()
        return tuple(found) if _is_confirmed(self._confirmer, found, target, others) else ()


def _excluded(equations: Equations, source: int, target: int, candidates: list[int]) -> list[int]:
    """Keep the instruments that meet the exclusion restriction: given the source, they add nothing to the target."""
    parents, controls = equations.parents[target], equations.controls[target]
    given = [*map(equations.block, parents), *(each for j, each in controls.items() if j != source)]
    own = [controls[source]] if source in controls else []
    family = equations.family(target, [*given, *own, *map(equations.block, candidates)], source)
    fitted, shared = range(len(given)), range(len(given), len(given + own))
    found = [j for term, j in enumerate(candidates, shared.stop) if family.p_value([term], fitted, shared) > LEVEL]
    # Beside a hidden cause it takes two that have no edge, as two that have one can imitate a confounded error.
    apart = (a not in equations.parents[b] and b not in equations.parents[a] for a, b in combinations(found, 2))
    return found if not own or any(apart) else []


def _is_significant(equations: Equations, source: int, target: int, instruments: list[int], turned: list[int]) -> bool:
    """Test the instrumented part of the source, if the `turned` variables lay between it and the target.

    The source also seems a parent if its child shares a cause with the target. So the errors of such children are
    controls, as the source's own is.
    """
    others = [j for j in dict.fromkeys([*equations.parents[target], *turned]) if j != source]
    controls, common = equations.controls[target], set(others).difference(turned)
    given = [*map(equations.block, others), *(each for j, each in controls.items() if j != source)]
    children = [j for j in (*others, *controls) if source in equations.parents[j] and j not in turned]
    linked = dict.fromkeys(j for child in children for j in equations.district(child, target) if j != source)
    first_stage = [*instruments, *(j for j in equations.parents[source] if j in common)]
    is_usual = set(first_stage) == set(equations.parents[source]) and not equations.controls[source]
    errors = [
        equations.error(source) if is_usual else equations.residual(source, first_stage),
        *(equations.error(j) for j in linked if j not in controls or len(linked) > len(children)),
        *(equations.residual(j, sorted({*equations.parents[j], source} - {target})) for j in turned),
    ]
    # A curve need not follow the straight line that the instruments predict.
    tested = [*map(equations.block, instruments)] if equations.curve(source).width else [equations.block(source)]
    family, size = equations.family(target, [*given, *errors, *tested], source), len(given + errors)
    return family.p_value(range(size, size + len(tested)), range(len(given)), range(len(given), size)) < LEVEL


def _is_confirmed(confirmer: Confirmer | None, instruments: list[int], target: int, given: list[int]) -> bool:
    """Whether an instrument also passes the test that suits a binary, count or censored variable, or the groups."""
    if confirmer is None or not confirmer.applies(np.array(instruments), np.full(len(instruments), target)).all():
        return True
    verdicts = (confirmer(j, target, tuple(given), LEVEL) for j in instruments)
    return any(verdict is None or verdict[1] < LEVEL for verdict in verdicts)
