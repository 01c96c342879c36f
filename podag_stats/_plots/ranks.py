"""Sugiyama's layered layout, without the geometry: the rank of each variable, and the order in each rank.

A layer takes up as many ranks as its inner edges need. An edge has a waypoint in each rank that it passes,
which keeps a lane free for it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from podag_stats._plots.links import Link

_EFFORT = 4000  # restarts times points, which bounds the time spent on crossings
_FINALISTS = 4  # rankings whose crossings are compared
_TALLEST = 12  # variables with no edge start a new rank beyond this

Neighbours = dict[int, list[int]]


class Arrangement(NamedTuple):
    """Points are variables, or waypoints with negative numbers."""

    ranks: list[list[int]]
    spans: dict[int, range]  # the ranks of each band
    chains: list[list[int]]  # the points of each link, by rising rank
    before: Neighbours
    after: Neighbours


def arrange(bands: dict[int, list[int]], links: list[Link]) -> Arrangement:
    """Rank and order the variables so that edges are short and seldom cross."""
    tries = _rankings(bands, links)[:_FINALISTS]
    plans = [(cost, _ordered(bands, links, rank, spans)) for cost, rank, spans in tries]
    return min(plans, key=lambda entry: entry[0] + 2 * crossings(entry[1].ranks, entry[1].after))[1]


def _ordered(
    bands: dict[int, list[int]], links: list[Link], rank: dict[int, int], spans: dict[int, range]
) -> Arrangement:
    ranks: list[list[int]] = [[] for span in spans.values() for _ in span]
    for j in sorted(rank):
        ranks[rank[j]].append(j)
    chains, waypoint = [], 0
    before: Neighbours = defaultdict(list)
    after: Neighbours = defaultdict(list)
    for link in links:
        first, last = sorted((link.source, link.target), key=rank.__getitem__)
        chain = [first]
        for passed in ranks[rank[first] + 1 : rank[last]]:
            waypoint -= 1
            passed.append(waypoint)
            chain.append(waypoint)
        chains.append([*chain, last])
        for a, b in pairwise(chains[-1]):
            after[a].append(b)
            before[b].append(a)
    ranks = _untangled([[p for p in points if before[p] or after[p]] for points in ranks], before, after)
    for band, members in bands.items():
        for j in members:
            if not before[j] and not after[j]:
                min((ranks[r] for r in spans[band]), key=len).append(j)
    return Arrangement(ranks, spans, chains, before, after)


def _rankings(bands: dict[int, list[int]], links: list[Link]) -> list[tuple[int, dict[int, int], dict[int, range]]]:
    """Rank the variables that have edges: neighbours differ, and arrows within a band point forward.

    Undirected edges leave a choice, so there are several tries, each with its cost and the most compact first.
    """
    graph, arrows = nx.Graph([(link.source, link.target) for link in links]), nx.DiGraph()
    band_of = {j: band for band, members in bands.items() for j in members}
    arrows.add_nodes_from(graph)
    for link in links:
        a, b = link.source, link.target
        # Missed edges can close a cycle with found ones, and then one arrow has to point back.
        if link.directed and band_of[a] == band_of[b] and not nx.has_path(arrows, b, a):
            arrows.add_edge(a, b)
    rng, tries = np.random.default_rng(0), []
    for _ in range(min(30, 1 + _EFFORT // (1 + 10 * len(graph)))):
        priority = dict(zip(graph, rng.random(len(graph)).tolist(), strict=True))
        order = list(nx.lexicographical_topological_sort(arrows, key=priority.get))
        rank, spans = _earliest(bands, order, graph, arrows)
        _shorten(rank, {j: spans[band_of[j]] for j in rank}, graph, arrows)
        cost = sum(abs(rank[a] - rank[b]) for a, b in graph.edges) + 5 * sum(map(len, spans.values()))
        if (cost, rank, spans) not in tries:
            tries.append((cost, rank, spans))
    return sorted(tries, key=lambda entry: entry[0])


def _earliest(
    bands: dict[int, list[int]], order: list[int], graph: nx.Graph, arrows: nx.DiGraph
) -> tuple[dict[int, int], dict[int, range]]:
    """Give each variable in turn the first rank of its band that its parents and neighbours allow."""
    rank: dict[int, int] = {}
    spans, start = {}, 0
    for band, members in bands.items():
        linked = [j for j in order if j in members]
        stop = start + max(1, -(-(len(members) - len(linked)) // _TALLEST))
        for j in linked:
            rank[j] = max((rank[parent] + 1 for parent in arrows.pred[j]), default=start)
            while any(rank.get(other) == rank[j] for other in graph[j]):
                rank[j] += 1
            stop = max(stop, rank[j] + 1)
        spans[band], start = range(start, stop), stop
    return rank, spans


def _shorten(rank: dict[int, int], span: dict[int, range], graph: nx.Graph, arrows: nx.DiGraph) -> None:
    """Move each variable to the rank that makes its edges shortest, and among equals to the emptiest."""
    load = Counter(rank.values())
    for j in 4 * list(reversed(rank)):
        low = max((rank[parent] + 1 for parent in arrows.pred[j]), default=span[j].start)
        high = min((rank[child] for child in arrows.succ[j]), default=span[j].stop)
        others = [rank[other] for other in graph[j]]
        load[rank[j]] -= 1
        costs = [(sum(abs(r - o) for o in others), load[r], r) for r in range(low, high) if r not in others]
        rank[j] = min(costs)[2]
        load[rank[j]] += 1


def _untangled(ranks: list[list[int]], before: Neighbours, after: Neighbours) -> list[list[int]]:
    """Sweep with the barycentre rule from several starts, and keep the order with the fewest crossings."""
    rng, best, fewest = np.random.default_rng(0), ranks, crossings(ranks, after)
    for _ in range(min(15, 1 + _EFFORT // (1 + sum(map(len, ranks))))):
        if not fewest:
            break
        trial = [rng.permutation(points).tolist() for points in ranks]
        for sweep in range(8):
            order, neighbours = (trial, before) if sweep % 2 else (trial[::-1], after)
            for fixed, free in pairwise(order):
                _sort_by_neighbours(free, fixed, neighbours)
        _swap_pairs(trial, before, after)
        if (count := crossings(trial, after)) < fewest:
            best, fewest = trial, count
    return best


def _sort_by_neighbours(free: list[int], fixed: list[int], neighbours: Neighbours) -> None:
    place = {point: k for k, point in enumerate(fixed)}
    centre = {p: sum(place[q] for q in neighbours[p]) / len(neighbours[p]) for p in free if neighbours[p]}
    moved = iter(sorted(centre, key=centre.__getitem__))
    free[:] = [next(moved) if point in centre else point for point in free]


def _swap_pairs(ranks: list[list[int]], before: Neighbours, after: Neighbours) -> None:
    """Swap adjacent points while that removes crossings. Even swaps are tried too, to leave plateaus."""
    place = {point: k for points in ranks for k, point in enumerate(points)}
    for turn in range(12):
        for points in ranks:
            for k in range(len(points) - 1):
                a, b, gain = points[k], points[k + 1], 0
                for side in (before, after):
                    for p in side[a]:
                        for q in side[b]:
                            gain += (place[p] > place[q]) - (place[p] < place[q])
                if gain > 0 or (gain == 0 and turn in (2, 4, 6)):
                    points[k], points[k + 1], place[a], place[b] = b, a, k + 1, k


def crossings(ranks: list[list[int]], after: Neighbours) -> int:
    """Count the pairs of edges that cross."""
    total = 0
    for left, right in pairwise(ranks):
        place = {point: k for k, point in enumerate(right)}
        ends = np.array([k for point in left for k in sorted(place[q] for q in after[point])])
        total += int(np.triu(ends[:, None] > ends).sum())
    return total
