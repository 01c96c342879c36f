"""Sugiyama's layered layout, without the geometry: the rank of each variable, and the order in each rank.

A layer takes up as many ranks as its inner edges need. An edge has a waypoint in each rank that it passes,
which keeps a lane free for it. Arrows from one source share their waypoints: they run as a trunk, and branch off.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import cycle, islice, pairwise, permutations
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
    trunks: list[int]  # of each link
    headed: set[int]  # the variables at which a line starts with a head
    after: Neighbours
    series: dict[int, int]  # the variables of a panel that are to be level share a number
    rows: list[int]  # a variable of each series, in their order


def arrange(
    bands: dict[int, list[int]], links: list[Link], series: dict[int, int] | None = None, merge: bool = True
) -> Arrangement:
    """Rank and order the variables so that edges are short and seldom cross. With `merge`, arrows form trunks."""
    # Of the waves in one band, only one can be in its series' row.
    in_band = [{series[j]: j for j in members if series and j in series} for members in bands.values()]
    series = {j: each for members in in_band for each, j in members.items()}
    tries = _rankings(bands, links)[:_FINALISTS]
    plans = [(cost, _ordered(bands, links, rank, spans, series, merge)) for cost, rank, spans in tries]
    return min(plans, key=lambda entry: entry[0] + 2 * crossings(entry[1].ranks, entry[1].after))[1]


def _ordered(
    bands: dict[int, list[int]],
    links: list[Link],
    rank: dict[int, int],
    spans: dict[int, range],
    series: dict[int, int],
    merge: bool,
) -> Arrangement:
    ranks: list[list[int]] = [[] for span in spans.values() for _ in span]
    for j in sorted(rank):
        ranks[rank[j]].append(j)
    chains, trunks, numbers, waypoints = [], [], dict[object, int](), dict[tuple[int, int], int]()
    before: Neighbours = defaultdict(list)
    after: Neighbours = defaultdict(list)
    for k, link in enumerate(links):
        first, last = sorted((link.source, link.target), key=rank.__getitem__)
        trunk = numbers.setdefault((first, link.mark) if merge and link.directed and first == link.source else k, k)
        passed = range(rank[first] + 1, rank[last])
        for r in passed:
            if (trunk, r) not in waypoints:
                waypoints[trunk, r] = -1 - len(waypoints)
                ranks[r].append(waypoints[trunk, r])
        chains.append([first, *(waypoints[trunk, r] for r in passed), last])
        trunks.append(trunk)
    for a, b in dict.fromkeys(step for chain in chains for step in pairwise(chain)):
        after[a].append(b)
        before[b].append(a)
    if not series:
        ranks = _untangled(ranks, before, after)
    for band, members in bands.items():
        for j in (j for j in members if j not in rank):
            min((ranks[r] for r in spans[band][: 1 if j in series else None]), key=len).append(j)
    headed = {chain[0] for chain, link in zip(chains, links, strict=True) if link.confounded}
    plan = Arrangement(ranks, spans, chains, trunks, headed, after, series, [])
    return _in_rows(plan) if series else plan


def _in_rows(plan: Arrangement) -> Arrangement:
    """Give each series of a panel a row, along which its trunks run, in the order with the fewest crossings."""
    series, neighbours = plan.series, defaultdict[int, list[int]](list)
    origin = {point: chain[0] for chain in plan.chains for point in chain[1:-1]}
    for first, *_, last in plan.chains:
        neighbours[first] += [series[last]] if last in series else []
        neighbours[last] += [series[first]] if first in series else []

    def ordered(rows: list[int]) -> list[list[int]]:
        row = {each: k for k, each in enumerate(rows)}

        def place(point: int) -> tuple[float, int]:
            j = origin.get(point, point)
            among = [row[series[j]]] if j in series else [row[each] for each in neighbours[j]] or [len(rows)]
            return sum(among) / len(among), -point if point < 0 else -1

        return [sorted(points, key=place) for points in plan.ranks]

    rows = sorted(set(series.values()))
    fewest = crossings(ordered(rows), plan.after)
    for a, b in islice(cycle(permutations(range(len(rows)), 2)), min(len(rows) ** 3, _EFFORT // 10)):
        trial = rows[:a] + rows[a + 1 :]
        trial.insert(b, rows[a])
        if (count := crossings(ordered(trial), plan.after)) < fewest:
            rows, fewest = trial, count
    member = {each: j for j, each in series.items()}
    return plan._replace(ranks=ordered(rows), rows=[member[each] for each in rows])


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
