"""The sets of parents that a partially directed graph allows each variable."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, combinations, islice
from typing import NamedTuple

from podag_stats._base.knowledge import split_keys
from podag_stats._fit.record import Record

MOST_SETS = 256


class Family(NamedTuple):
    """A variable's certain parents, and the sets of further parents that the graph leaves open."""

    parents: list[int]
    undirected: list[int]
    options: list[tuple[int, ...]]
    truncated: bool

    def possible(self) -> list[tuple[int, ...]]:
        """List the options, and alone any undirected neighbour that tests on finite data left out of them all."""
        return self.options + [(j,) for j in self.undirected if not any(j in option for option in self.options)]

    def members(self) -> list[int]:
        """List every variable that is or may be a parent."""
        return list(dict.fromkeys([*self.parents, *self.undirected, *chain(*self.options)]))


def families(record: Record) -> dict[int, Family]:
    """Describe the possible parents of each variable that has any."""
    parents: defaultdict[int, list[int]] = defaultdict(list)
    open_ends: defaultdict[int, list[int]] = defaultdict(list)
    for a, b, directed in record.edges.triples():
        (parents if directed else open_ends)[b].append(a)
        if not directed:
            open_ends[a].append(b)
    unsearched = _unsearched(record, parents)
    arrows, found = record.edges.arrows(), {}
    for target in sorted({*parents, *open_ends}, key=lambda j: (record.knowledge.layer[j], str(record.names[j]))):
        pool = unsearched.get(target, [])
        options = list(islice(subsets(pool) if pool else _admissible(open_ends[target], arrows), MOST_SETS + 1))
        found[target] = Family(
            parents[target], open_ends[target], options[:MOST_SETS] or [()], len(options) > MOST_SETS
        )
    return found


def _admissible(neighbours: list[int], arrows: set[tuple[int, int]]) -> Iterator[tuple[int, ...]]:
    """Yield the sets of undirected neighbours that can be parents, smallest first (Fang and He, 2020).

    They must be adjacent to each other, or they would form a new collider. And no neighbour left as a child
    may point at one of them, which would close a cycle.
    """
    cliques: list[tuple[int, ...]] = [()]
    for clique in cliques:
        children = [c for c in neighbours if c not in clique]
        if not any((c, s) in arrows and (s, c) not in arrows for c in children for s in clique):
            yield clique
        later = neighbours[neighbours.index(clique[-1]) + 1 :] if clique else neighbours
        cliques += [(*clique, c) for c in later if all((c, s) in arrows or (s, c) in arrows for s in clique)]


def subsets(pool: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Yield every subset, smallest first."""
    return chain.from_iterable(combinations(pool, size) for size in range(len(pool) + 1))


def _unsearched(record: Record, parents: Mapping[int, list[int]]) -> dict[int, list[int]]:
    """List for each variable the screened candidates that `within` kept out of the search."""
    found: dict[int, list[int]] = {}
    if record.settings.within is True:
        return found
    source, target = split_keys(record.s1, len(record.names))
    left_open = ~record.knowledge.precedes(source, target) & ~record.settings.learns_within(record.knowledge)[target]
    for a, b in zip(source[left_open].tolist(), target[left_open].tolist(), strict=True):
        if a not in parents.get(b, ()) and b not in parents.get(a, ()):
            found.setdefault(b, []).append(a)
    return found
