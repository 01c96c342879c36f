"""What can reach what, in some DAG of those that a fit allows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import TypeVar

from podag_stats._base.knowledge import Knowledge
from podag_stats._effects.parents import Family, families
from podag_stats._fit.record import Record
from podag_stats._independence.oracle import Oracle

_Node = TypeVar("_Node")
_ORPHAN = Family([], [], [()], False)


class Graph:
    """A fit's edges, listed by variable."""

    def __init__(self, record: Record) -> None:
        self.record, self.families = record, families(record)
        self.children: defaultdict[int, list[int]] = defaultdict(list)
        for child, family in self.families.items():
            for parent in family.parents:
                self.children[parent].append(child)

    def family(self, variable: int) -> Family:
        """Return a variable's certain and possible parents."""
        return self.families.get(variable, _ORPHAN)

    def neighbours(self, variable: int) -> list[int]:
        """List the variables that share an edge with this one."""
        return [*self.family(variable).parents, *self.onward(variable)]

    def is_guessed(self, source: int, target: int) -> bool:
        """Whether the graph has this arrow, and only the data says that it does not point the other way."""
        knowledge = self.record.knowledge
        return (
            source in self.family(target).parents
            and bool(knowledge.allows(target, source))
            and (source, target) not in knowledge.required
            and target not in knowledge.sinks
            and not isinstance(self.record.settings.test, Oracle)
        )

    def ancestors(self, variable: int) -> set[int]:
        """Follow the arrows back from a variable, which is among the answer."""
        return reached([variable], lambda j: self.family(j).parents)

    def descendants(self, variable: int, avoiding: Collection[int] = ()) -> set[int]:
        """Follow the arrows on from a variable, which is among the answer, but not into some others."""
        return reached([variable], lambda j: (k for k in self.children.get(j, ()) if k not in avoiding))

    def possible_ancestors(self, variable: int, stopping_at: Collection[int] = ()) -> set[int]:
        """Follow the possible parents back from a variable, which is among the answer, up to some others."""
        return reached([variable], lambda j: (k for k in self.family(j).members() if k not in stopping_at))

    def possible_descendants(self, variable: int, avoiding: Collection[int] = ()) -> set[int]:
        """Find the variables, this one among them, to which some DAG has a directed path that avoids some others.

        It is enough to follow paths on which no variable is adjacent to the one two steps back, as every undirected
        edge of such a path can point forward (Perković, Kalisch and Maathuis, 2017).
        """

        def steps(edge: tuple[int, int]) -> Iterable[tuple[int, int]]:
            last, here = edge
            shields = {last, *self.neighbours(last)} if last != here else ()
            return ((here, j) for j in self.onward(here) if j not in avoiding and j not in shields)

        return {here for _, here in reached([(variable, variable)], steps)}

    def onward(self, variable: int) -> list[int]:
        """List a variable's children and undirected neighbours."""
        return [*self.children.get(variable, ()), *self.family(variable).undirected]


def may_affect(knowledge: Knowledge, source: int, variable: int) -> bool:
    """Whether `exogenous` and `forbid_within` leave room for a path from the source to a variable."""
    apart = knowledge.in_forbidden_layer[variable] and knowledge.layer[variable] == knowledge.layer[source]
    return not apart and variable not in knowledge.exogenous


def reached(starts: Iterable[_Node], steps: Callable[[_Node], Iterable[_Node]]) -> set[_Node]:
    """Find all that some steps lead to, and the starts."""
    found = set(starts)
    waiting = list(found)
    while waiting:
        new = set(steps(waiting.pop())) - found
        found |= new
        waiting += new
    return found
