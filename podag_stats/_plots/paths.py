"""The edges through which one variable acts, or may act, on another."""

from __future__ import annotations

from itertools import pairwise

import networkx as nx

from podag_stats._fit.record import Record

_MOST_STEPS = 100_000


def causal_arrows(record: Record, source: int, target: int) -> tuple[set[tuple[int, int]], bool]:
    """Return the arrows on the possibly directed paths from source to target, and whether these were listed.

    Such a path may take an undirected edge either way, but neither an arrow nor the order may lead from one of
    its variables back to an earlier one. If the paths are too many to list, some further arrows are returned.
    """
    arrows = record.edges.arrows()
    graph = nx.DiGraph((a, b) for a, b in sorted(arrows) if a != target and b != source)
    graph.add_nodes_from((source, target))
    graph = graph.subgraph({source, target} | nx.descendants(graph, source) & nx.ancestors(graph, target)).copy()
    if not any((b, a) in arrows for a, b in graph.edges):
        return set(graph.edges), True

    def leads_back(later: int, earlier: int) -> bool:
        is_arrow = (later, earlier) in arrows and (earlier, later) not in arrows
        return later == earlier or is_arrow or bool(record.knowledge.precedes(later, earlier))

    found: set[tuple[int, int]] = set()
    paths = [[source]]
    for _ in range(_MOST_STEPS):
        if not paths:
            return found, True
        path = paths.pop()
        if path[-1] == target:
            found.update(pairwise(path))
        paths += [[*path, j] for j in graph[path[-1]] if not any(leads_back(j, earlier) for earlier in path)]
    return set(graph.edges), False
