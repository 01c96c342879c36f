"""A partial order on variables 0, 1, ..., where "a before b" rules out every directed path from b to a.

Variables with the same predecessors and successors form a *group*. The groups are covered by *chains*, each
totally ordered, so whatever follows a group is told by one number for each chain: the first layer that does.
Plain layers are the case of one chain, and take no more room than their numbers.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.compile import either_way
from podag_stats._base.types import Ints

UNORDERED = 0
_NEVER = np.iinfo(np.int32).max


class Order(NamedTuple):
    """The order, in arrays that compiled code can read too."""

    layer: Ints  # of each variable: the length of the longest chain that ends in it, or UNORDERED
    group: Ints  # of each variable; a later group has a higher number
    chain: Ints  # of each variable
    first_after: Any  # (groups, chains): the first layer of each chain that comes after each group
    links: Ints  # sorted rows of (earlier, later) groups with no group between them

    @classmethod
    def of_layers(cls, layer: Ints) -> Order:
        """Make the order in which each layer precedes all higher ones."""
        n_layers = int(layer.max(initial=0))
        first_after = np.arange(1, n_layers + 2, dtype=np.int32).reshape(-1, 1)
        first_after[UNORDERED] = _NEVER
        earlier = np.arange(1, n_layers, dtype=np.int64)
        return cls(layer, layer, np.zeros_like(layer), first_after, np.column_stack([earlier, earlier + 1]))

    @classmethod
    def of_links(cls, group: Ints, links: Ints) -> Order:
        """Close sorted links between groups, each of which leads to a higher number."""
        n_groups, pairs = max(group.max(), links.max(initial=0)) + 1, links.tolist()
        layer, chain, n_chains, extended = [UNORDERED] * n_groups, [-1] * n_groups, 0, set()
        for a, b in pairs:
            if chain[a] < 0:
                chain[a], n_chains = n_chains, n_chains + 1
            if chain[b] < 0 and a not in extended:
                chain[b] = chain[a]
                extended.add(a)
            layer[a] = layer[a] or 1
            layer[b] = max(layer[b], layer[a] + 1)
        for last in range(n_groups):
            if chain[last] < 0:
                chain[last], n_chains = (n_chains, n_chains + 1) if layer[last] else (0, n_chains)
        if n_chains <= 1:
            return cls.of_layers(np.array(layer, dtype=np.int64)[group])
        first_after = np.full((n_groups, n_chains), _NEVER, dtype=np.int32)
        for a, b in reversed(pairs):
            np.minimum(first_after[a], first_after[b], out=first_after[a])
            first_after[a, chain[b]] = min(first_after[a, chain[b]], layer[b])
        layers, chains = np.array([layer, chain], dtype=np.int64)
        return cls(layers[group], group, chains[group], first_after, links)

    @property
    def is_layered(self) -> bool:
        """Whether the layer numbers tell the whole order."""
        return bool(self.first_after.shape[1] == 1)

    def among(self, variables: Ints) -> Order:
        """Restrict to some variables. What followed through the others still holds."""
        return self._replace(layer=self.layer[variables], group=self.group[variables], chain=self.chain[variables])

    def n_after(self) -> Ints:
        """Count the variables that come after each one."""
        span = int(self.layer.max(initial=0)) + 1
        places = np.sort(self.chain * span + self.layer)
        counts = np.zeros(len(self.first_after), dtype=np.int64)
        for chain, first in enumerate(self.first_after.T):
            counts += np.searchsorted(places, (chain + 1) * span)
            counts -= np.searchsorted(places, np.minimum(first, span).astype(np.int64) + chain * span)
        return counts[self.group]

    def stages(self) -> Ints:
        """Merge runs of layers until each run wholly precedes the next, and give each variable its run's first layer.

        Plain layers are their own stages, and an unordered variable stays UNORDERED.
        """
        sizes = np.bincount(self.layer)
        fewest_after = np.full(len(sizes), len(self.layer))
        np.minimum.at(fewest_after, self.layer, self.n_after())
        complete = np.minimum.accumulate(fewest_after[1:]) >= len(self.layer) - np.cumsum(sizes)[1:]
        starts = np.concatenate(([True, True], complete))[: len(sizes)]
        return np.maximum.accumulate(np.where(starts, np.arange(len(sizes)), 0))[self.layer]


@either_way
def precedes(order: Order, a: Any, b: Any) -> Any:
    """Whether a is known to come before b, for two variables or elementwise."""
    return order.first_after[order.group[a], order.chain[b]] <= order.layer[b]


def members(label: Ints) -> list[Ints]:
    """List the variables that share each label, by rising label."""
    by_label = np.argsort(label, kind="stable")
    return np.split(by_label, np.flatnonzero(np.diff(label[by_label])) + 1) if len(label) else []


class PathGuard:
    """Tells, as arrows are drawn, whether one more would complete a directed path against the order.

    It keeps two sets of groups for each variable, as the bits of an integer. Arrows that follow the order
    need not be added, if the graph has them all from the start.
    """

    def __init__(self, order: Order) -> None:
        n_groups, links = len(order.first_after), order.links.tolist()
        before, onward = [0] * n_groups, [1 << group for group in range(n_groups)]
        for a, b in links:
            before[b] |= before[a] | 1 << a
        for a, b in reversed(links):
            onward[a] |= onward[b]
        self.group: list[int] = order.group.tolist()
        self.before = before  # of each group
        self._barred = [before[group] for group in self.group]  # before the variable or one of its ancestors
        self._reached = [onward[group] for group in self.group]  # at or after the variable or one of its descendants

    def allows(self, a: int, b: int) -> bool:
        """Whether a -> b leaves every path in agreement with the order."""
        return not self._barred[a] & self._reached[b]

    def add(self, a: int, b: int, parents: Mapping[int, Iterable[int]], children: Mapping[int, Iterable[int]]) -> None:
        """Take in the arrow a -> b of a graph."""
        _spread(self._barred, self._barred[a], b, children)
        _spread(self._reached, self._reached[b], a, parents)


def _spread(sets: list[int], bits: int, origin: int, onward: Mapping[int, Iterable[int]]) -> None:
    stack = [origin]
    while stack:
        current = stack.pop()
        if bits & ~sets[current]:
            sets[current] |= bits
            stack.extend(onward.get(current, ()))


def paths_back(order: Order, arrows: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Find directed paths of a DAG that end before they start: at least one, unless the DAG honours the order."""
    guard, paths = PathGuard(order), []
    parents: dict[int, list[int]] = {}
    children: dict[int, list[int]] = {}
    for a, b in arrows:
        if guard.allows(a, b):
            parents.setdefault(b, []).append(a)
            children.setdefault(a, []).append(b)
            guard.add(a, b, parents, children)
            continue
        up, down = _tree(a, parents), _tree(b, children)
        ancestors, descendants = np.array(list(up)), np.array(list(down))
        first, last = np.argwhere(precedes(order, descendants, ancestors[:, None]))[0]
        paths.append(_branch(up, int(ancestors[first])) + _branch(down, int(descendants[last]))[::-1])
    return paths


def _tree(root: int, onward: Mapping[int, Iterable[int]]) -> dict[int, int]:
    """Map each variable that can be reached, nearest first, to the one that it was reached from."""
    origin, queue = {root: root}, [root]
    for current in queue:
        for other in onward.get(current, ()):
            if other not in origin:
                origin[other] = current
                queue.append(other)
    return origin


def _branch(tree: dict[int, int], tip: int) -> list[int]:
    path = [tip]
    while tree[path[-1]] != path[-1]:
        path.append(tree[path[-1]])
    return path
