"""Turn statements that some variables come before others into the partial order that they imply."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from podag_stats._base.errors import PodagError
from podag_stats._base.order import Order
from podag_stats._base.types import Ints, Name

if TYPE_CHECKING:
    import networkx as nx

_MOST_KINDS = 20_000

Statement = tuple[Sequence[int], Sequence[int]]  # all of the first variables come before all of the second


def closed_order(names: Sequence[Name], statements: Sequence[Statement]) -> Order:
    """Return the transitive closure. It depends on what the statements imply, not on how they say it."""
    import networkx as nx

    kind = _kinds(len(names), statements)
    if kind.max() >= _MOST_KINDS:
        raise PodagError(
            f"The spec gives {kind.max() + 1:,} variables or sets of variables a place of their own in the order, "
            f"and the limit is {_MOST_KINDS:,}. State the order for larger sets, or use layers."
        )
    # Each statement is a node with a negative number, which spares an edge for each of its pairs.
    graph = nx.DiGraph()
    graph.add_nodes_from(range(kind.max() + 1))
    for number, (earlier, later) in enumerate(statements, start=1):
        graph.add_edges_from((a, -number) for a in np.unique(kind[earlier]).tolist())
        graph.add_edges_from((-number, b) for b in np.unique(kind[later]).tolist())
    try:
        sequence = list(nx.topological_sort(graph))
    except nx.NetworkXUnfeasible:
        raise _cycle_error(graph, kind, names) from None
    group, links = _groups_and_links(graph, sequence)
    return Order.of_links(group[kind], links)


def _kinds(n_variables: int, statements: Sequence[Statement]) -> Ints:
    """Give one number to the variables that every statement treats alike."""
    kind, n_kinds = np.zeros(n_variables, dtype=np.int64), 1
    for statement in statements:
        for side in statement:
            seen, which = np.unique(kind[side], return_inverse=True)
            kind[side], n_kinds = n_kinds + which, n_kinds + len(seen)
    return np.unique(kind, return_inverse=True)[1].astype(np.int64)


def _groups_and_links(graph: nx.DiGraph, sequence: list[int]) -> tuple[Ints, Ints]:
    """Merge the kinds that have the same place, and link each group to those that directly follow it.

    A set of kinds is an integer, whose bits follow the sorted `sequence` of the graph's nodes.
    """
    kinds = [node for node in sequence if node >= 0]
    bit = {node: 1 << place for place, node in enumerate(kinds)}
    before, after = dict.fromkeys(sequence, 0), dict.fromkeys(sequence, 0)
    for sets, nodes, onward in ((before, sequence, graph.succ), (after, sequence[::-1], graph.pred)):
        for node in nodes:
            passed = sets[node] | bit.get(node, 0)
            for other in onward[node]:
                sets[other] |= passed
    numbers: dict[tuple[int, int], int] = {}
    group = np.empty(len(kinds), dtype=np.int64)
    group[kinds] = [numbers.setdefault((before[node], after[node]), len(numbers)) for node in kinds]
    links = set()
    for (_, rest), number in numbers.items():
        while rest:
            nearest = kinds[(rest & -rest).bit_length() - 1]
            links.add((number, int(group[nearest])))
            rest &= ~(after[nearest] | bit[nearest])
    return group, np.array(sorted(links), dtype=np.int64).reshape(-1, 2)


def _cycle_error(graph: nx.DiGraph, kind: Ints, names: Sequence[Name]) -> PodagError:
    import networkx as nx

    cycle = [repr(names[int(np.argmax(kind == node))]) for node, _ in nx.find_cycle(graph) if node >= 0]
    shown = cycle if len(cycle) <= 20 else [*cycle[:10], "...", *cycle[-9:]]
    return PodagError(
        f"The spec has a cycle: it puts {' before '.join([*shown, cycle[0]])}. Drop or reverse one of these steps."
    )
