"""Move one variable to another place in an order, which is the inner loop of the score search.

The score of each set of available candidates is remembered, and a variable is not scored again for losing a candidate
that its selection never used.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._base.compile import inner, kernel
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._methods.score.parent_sets import Pools, Room, fit_parents, mark

_REMEMBERED = 256  # scores for each variable


class Memory(NamedTuple):
    """Scratch space, and the remembered scores, for the variables that one thread moves."""

    row: Ints  # of each variable in the three tables
    known: Ints
    used: Ints
    score: Floats
    neighbours: Ints
    totals: Floats
    n_fits: Ints


def make_memory(pools: Pools, variables: Ints) -> Memory:
    """Make room to remember the scores of these variables."""
    n_near = int(np.diff(pools.near_start).max()) + 1
    row = np.zeros(len(pools.code), dtype=np.int64)
    row[variables] = np.arange(len(variables))
    table = np.zeros((3, len(variables), _REMEMBERED), dtype=np.int64)
    neighbours, n_fits = np.empty(n_near, dtype=np.int64), np.zeros(1, dtype=np.int64)
    return Memory(row, table[0], table[1], table[2].view(np.float64), neighbours, np.empty(n_near), n_fits)


@kernel
def reposition(
    room: Room,
    pools: Pools,
    memory: Memory,
    position: Floats,
    variables: Ints,
    temperature: float,
    draws: Floats,
    stop: Bools,
) -> None:
    """Move each variable in turn to a gap among its neighbours, drawn with weight exp(-score / temperature)."""
    near, totals = memory.neighbours, memory.totals
    for turn in range(len(variables)):
        variable = variables[turn]
        n_near, low, high = _free_neighbours(pools, position, variable, near)
        if stop[0]:
            return
        later = position[variable] = _within_gap(position, near, n_near, low, high, n_near, 0.5)
        own, used = _score(room, pools, memory, position, variable) if n_near else (0.0, 0)
        others = 0.0
        best = totals[n_near] = own
        for gap in range(n_near - 1, -1, -1):
            passed = near[gap]
            earlier = position[variable] = _within_gap(position, near, n_near, low, high, gap, 0.5)
            if used & mark(pools.code[passed]):
                own, used = _score(room, pools, memory, position, variable)
            with_it, its_used = _score(room, pools, memory, position, passed)
            if its_used & mark(pools.code[variable]):
                position[variable] = later
                others += with_it - _score(room, pools, memory, position, passed)[0]
            totals[gap], best, later = others + own, min(best, others + own), earlier
        weight = 0.0
        for gap in range(n_near + 1):
            weight += math.exp((best - totals[gap]) / temperature)
            totals[gap] = weight
        gap = 0
        while gap < n_near and totals[gap] <= draws[turn, 0] * weight:
            gap += 1
        position[variable] = _within_gap(position, near, n_near, low, high, gap, 0.25 + draws[turn, 1] / 2)


@inner
def _free_neighbours(pools: Pools, position: Floats, variable: int, near: Ints) -> tuple[int, float, float]:
    """Sort into `near` the neighbours that a variable may pass; return their number and its bounds."""
    low, high, n_near = pools.low[variable], pools.high[variable], 0
    for i in range(pools.near_start[variable], pools.near_start[variable + 1]):
        if pools.near_sign[i] < 0:
            low = max(low, position[pools.near[i]])
        elif pools.near_sign[i] > 0:
            high = min(high, position[pools.near[i]])
    for i in range(pools.near_start[variable], pools.near_start[variable + 1]):
        other, at = pools.near[i], n_near
        if low < position[other] < high:
            while at and position[near[at - 1]] > position[other]:
                near[at] = near[at - 1]
                at -= 1
            near[at], n_near = other, n_near + 1
    return n_near, low, high


@inner
def _within_gap(position: Floats, near: Ints, n_near: int, low: float, high: float, gap: int, share: float) -> float:
    left = position[near[gap - 1]] if gap else low
    right = position[near[gap]] if gap < n_near else high
    return left + share * (right - left)


@inner
def _score(room: Room, pools: Pools, memory: Memory, position: Floats, variable: int) -> tuple[float, int]:
    name = pools.code[variable]
    for slot in range(pools.start[variable], pools.start[variable + 1]):
        source = np.uint64(pools.source[np.uint64(slot)])  # unsigned, which spares the check for a negative index
        name ^= pools.code[source] * (position[source] < position[variable])
    at = memory.row[variable], name & (_REMEMBERED - 1)
    if memory.known[at] != name:
        memory.score[at], memory.used[at], _ = fit_parents(room, pools, position, variable)
        memory.known[at] = name
        memory.n_fits[0] += 1
    return memory.score[at], memory.used[at]
