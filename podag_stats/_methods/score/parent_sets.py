"""The compiled heart of the score search: the best parents of one variable, and moves within an order.

An order is a real position for each variable. A variable's parents are chosen from the members of its pool
that have a smaller position, by stepwise selection on the penalised likelihood. Adding or removing a parent
is one pivot of the pool's Gram matrix, an incremental update in either direction, and the score of each set
of available candidates is remembered.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._base.algebra import product
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.compile import inner, kernel
from podag_stats._base.types import Bools, Floats, Ints

_REMEMBERED = 256  # scores for each variable
_MARGIN = 1e-4  # a change of score below this is rounding


class Pools(NamedTuple):
    """Each variable's possible parents, and the variables that it can change places with, as compressed rows."""

    start: Ints
    source: Ints
    penalty: Floats
    required: Bools
    near_start: Ints
    near: Ints
    near_sign: Ints  # -1 if that variable must come first, 1 if it must come later, and 0 if it is free
    low: Floats  # a variable's position lies between these two
    high: Floats
    code: Ints  # random bits, whose sum over a set of variables names that set


class Memory(NamedTuple):
    """Scratch space, and the remembered scores, for the variables that one thread moves."""

    row: Ints  # of each variable in the two tables
    known: Ints
    score: Floats
    matrix: Floats
    small: Floats
    columns: Ints
    pivoted: Bools
    slots: Ints
    offset: Ints
    chosen: Bools
    change: Floats
    neighbours: Ints
    totals: Floats
    n_fits: Ints


def make_memory(blocks: Blocks, pools: Pools, variables: Ints) -> Memory:
    """Make room to score these variables."""
    widths = np.diff(blocks.start)
    pool_width = np.diff(np.concatenate(([0], np.cumsum(widths[pools.source])))[pools.start])
    size = int((pool_width + widths)[variables].max()) + 1
    n_near = int(np.diff(pools.near_start).max()) + 1
    row = np.zeros(len(widths), dtype=np.int64)
    row[variables] = np.arange(len(variables))
    return Memory(
        row=row,
        known=np.zeros((len(variables), _REMEMBERED), dtype=np.int64),
        score=np.empty((len(variables), _REMEMBERED)),
        matrix=np.empty((size, size)),
        small=np.empty((2 * widths.max(), 2 * widths.max())),
        columns=np.empty(size, dtype=np.int64),
        pivoted=np.empty(size, dtype=bool),
        slots=np.empty(size, dtype=np.int64),
        offset=np.empty(size + 1, dtype=np.int64),
        chosen=np.empty(size, dtype=bool),
        change=np.empty(size),
        neighbours=np.empty(n_near, dtype=np.int64),
        totals=np.empty(n_near),
        n_fits=np.zeros(1, dtype=np.int64),
    )


@kernel
def choose_parents(
    blocks: Blocks,
    pools: Pools,
    memory: Memory,
    position: Floats,
    variables: Ints,
    chosen: Bools,
    gain: Floats,
) -> None:
    """Mark the parents in each variable's pool.

    `gain` receives each available candidate's likelihood ratio statistic, given the other parents.
    """
    for variable in variables:
        _, n_slots = _fit(blocks, pools, memory, position, variable)
        for i in range(n_slots):
            chosen[memory.slots[i]], gain[memory.slots[i]] = memory.chosen[i], abs(memory.change[i])


@kernel
def reposition(
    blocks: Blocks,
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
        best = others = 0.0
        for gap in range(n_near + 1):
            if gap:
                others -= _score(blocks, pools, memory, position, near[gap - 1])
            position[variable] = _within_gap(position, near, n_near, low, high, gap, 0.5)
            if gap:
                others += _score(blocks, pools, memory, position, near[gap - 1])
            totals[gap] = others + (_score(blocks, pools, memory, position, variable) if n_near else 0.0)
            best = min(best, totals[gap]) if gap else totals[0]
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
def _score(blocks: Blocks, pools: Pools, memory: Memory, position: Floats, variable: int) -> float:
    name = pools.code[variable]
    for slot in range(pools.start[variable], pools.start[variable + 1]):
        source = pools.source[slot]
        name ^= pools.code[source] * (position[source] < position[variable])
    row, cell = memory.row[variable], name & (_REMEMBERED - 1)
    if memory.known[row, cell] != name:
        memory.known[row, cell], memory.score[row, cell] = (
            name,
            _fit(blocks, pools, memory, position, variable)[0],
        )
    return memory.score[row, cell]


@inner
def _fit(blocks: Blocks, pools: Pools, memory: Memory, position: Floats, variable: int) -> tuple[float, int]:
    """Select parents stepwise; return the score and the number of candidates, now listed in `memory`."""
    n_slots, size = _load(blocks, pools, memory, position, variable)
    n_rows, response = blocks.columns.shape[1], memory.offset[n_slots]
    deviance = penalties = 0.0
    n_columns = 0
    memory.n_fits[0] += 1
    for _ in range(4 * n_slots + 1):  # only an exact fit, whose likelihood is capped, could go round for ever
        best, best_change = -1, 0.0
        for i in range(n_slots):
            slot, adding = memory.slots[i], not memory.chosen[i]
            memory.change[i] = n_rows * _log_residual_after(memory, i, response, size) - deviance
            change = memory.change[i] + (pools.penalty[slot] if adding else -pools.penalty[slot])
            if pools.required[slot]:
                change = -math.inf if adding else math.inf
            elif adding and 2 * (n_columns + memory.offset[i + 1] - memory.offset[i]) > n_rows:
                continue
            if change < best_change - _MARGIN:
                best, best_change = i, change
        if best < 0:
            break
        sign = -1 if memory.chosen[best] else 1
        deviance += memory.change[best]
        penalties += sign * pools.penalty[memory.slots[best]]
        n_columns += sign * (memory.offset[best + 1] - memory.offset[best])
        _toggle(memory, best, size)
    return deviance + penalties, n_slots


@inner
def _load(blocks: Blocks, pools: Pools, memory: Memory, position: Floats, variable: int) -> tuple[int, int]:
    """Fill the matrix with the products of the available candidates' columns and, last, the variable's."""
    n_slots = size = 0
    for slot in range(pools.start[variable], pools.start[variable + 1]):
        source = pools.source[slot]
        if position[source] < position[variable]:
            memory.slots[n_slots], memory.offset[n_slots], memory.chosen[n_slots] = slot, size, False
            n_slots += 1
            for column in range(blocks.start[source], blocks.start[source + 1]):
                memory.columns[size], memory.pivoted[size] = column, False
                size += 1
    memory.offset[n_slots] = size
    for column in range(blocks.n_response[variable]):
        memory.columns[size] = blocks.start[variable] + column
        size += 1
    for i in range(size):
        for j in range(i + 1):
            memory.matrix[i, j] = memory.matrix[j, i] = product(blocks, memory.columns[i], memory.columns[j])
    return n_slots, size


@inner
def _log_residual_after(memory: Memory, candidate: int, response: int, size: int) -> float:
    """Return the log determinant of the variable's residual products if a candidate were added or removed."""
    first, small, matrix = memory.offset[candidate], memory.small, memory.matrix
    width = memory.offset[candidate + 1] - first
    total = width + size - response
    for i in range(total):
        row = matrix[first + i if i < width else response + i - width]
        for j in range(i + 1):
            small[i, j] = row[first + j if j < width else response + j - width]
    logarithm = 0.0
    for k in range(total):
        pivot = small[k, k]
        if k >= width:
            logarithm += math.log(max(pivot, SINGULAR))
        if memory.pivoted[first + k] if k < width and memory.chosen[candidate] else pivot > SINGULAR:
            for i in range(k + 1, total):
                weight = small[i, k] / pivot
                for j in range(k + 1, i + 1):
                    small[i, j] -= weight * small[j, k]
    return logarithm


@inner
def _toggle(memory: Memory, candidate: int, size: int) -> None:
    """Sweep a candidate's columns into the regression, or out of it (Goodnight, 1979)."""
    matrix, removing = memory.matrix, memory.chosen[candidate]
    for k in range(memory.offset[candidate], memory.offset[candidate + 1]):
        pivot, own = matrix[k, k], matrix[k]
        if not (memory.pivoted[k] if removing else pivot > SINGULAR):
            continue
        for i in range(size):
            if i != k:
                row = matrix[i]
                weight = row[k] / pivot
                for j in range(size):
                    row[j] -= weight * own[j]
        for i in range(size):
            own[i] /= abs(pivot)
            matrix[i, k] = own[i]
        own[k], memory.pivoted[k] = -1 / pivot, not removing
    memory.chosen[candidate] = not removing
