"""One DAG for a partially directed graph, for the computations that need every variable's parents."""

from __future__ import annotations

import heapq
from collections import defaultdict

import numpy as np

from podag_stats._base.knowledge import pair_keys
from podag_stats._base.types import Bools, Ints


def a_dag_of(source: Ints, target: Ints, directed: Bools, n_variables: int) -> Ints:
    """Direct the undirected edges, and return all edges as sorted pair keys.

    Variables are placed one at a time, after their parents. Taking next the one with the most undirected neighbours
    already placed (maximum cardinality search) makes no new collider where that can be avoided.
    """
    # Only the arrows on a path between two undirected edges constrain their directions.
    open_ends = np.zeros(n_variables, dtype=bool)
    open_ends[source[~directed]] = open_ends[target[~directed]] = True
    matters = _reached(open_ends, source, target)[source] & _reached(open_ends, target, source)[target]
    position = _positions(source[matters], target[matters], directed[matters], n_variables)
    forward = directed | (position[source] < position[target])
    return np.sort(pair_keys(np.where(forward, source, target), np.where(forward, target, source), n_variables))


def _reached(start: Bools, source: Ints, target: Ints) -> Bools:
    reached = start.copy()
    while (onward := reached[source] & ~reached[target]).any():
        reached[target[onward]] = True
    return reached


def _positions(source: Ints, target: Ints, directed: Bools, n_variables: int) -> Ints:
    children: defaultdict[int, list[int]] = defaultdict(list)
    neighbours: defaultdict[int, list[int]] = defaultdict(list)
    for a, b, is_arrow in zip(source.tolist(), target.tolist(), directed.tolist(), strict=True):
        (children if is_arrow else neighbours)[a].append(b)
        if not is_arrow:
            neighbours[b].append(a)
    waiting, seen = np.bincount(target[directed], minlength=n_variables).tolist(), [0] * n_variables
    queue = [(0, j) for j in np.unique([source, target]).tolist() if not waiting[j]]
    place: dict[int, int] = {}
    while queue:
        _, variable = heapq.heappop(queue)
        if variable in place:
            continue
        place[variable] = len(place)
        for j in children[variable]:
            waiting[j] -= 1
        for j in neighbours[variable]:
            seen[j] += 1
        for j in children[variable] + neighbours[variable]:
            if not waiting[j] and j not in place:
                heapq.heappush(queue, (-seen[j], j))
    position = np.zeros(n_variables, dtype=np.int64)
    position[list(place)] = list(place.values())
    return position
