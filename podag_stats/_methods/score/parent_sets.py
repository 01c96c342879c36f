"""The best parents of one variable, given an order.

An order is a real position for each variable. A variable's parents are chosen from the members of its pool
that have a smaller position, by stepwise selection on the penalised likelihood. Adding or removing a parent
is one pivot of the pool's Gram matrix.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._base.algebra import product
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.compile import as_int, by_kind, inner, kernel
from podag_stats._base.types import Bools, Floats, Ints

_MARGIN = 1e-4  # a change of score below this is rounding
_MOST_PRODUCTS = 12_000_000  # that one thread keeps, where there is no Gram matrix (96 MB)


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


class _BlockRoom(NamedTuple):
    blocks: Blocks
    slots: Ints  # of the available candidates, which the next two arrays follow
    chosen: Bools
    change: Floats  # in the deviance, if the candidate were added or removed
    matrix: Floats
    small: Floats
    columns: Ints
    pivoted: Bools
    offset: Ints


class _ColumnRoom(NamedTuple):
    blocks: Blocks
    slots: Ints
    chosen: Bools
    change: Floats  # empty if it is not wanted
    price: Floats  # of each slot, as a factor on the residual sum of squares
    first: Ints  # where each variable's products within its pool begin, or -1 if they are not kept
    products: Floats  # a row is 0 until it is first needed
    matrix: Floats  # the swept rows of the parents and, last, the variable's
    swept: Ints
    pivots: Floats
    factors: Floats  # what adding or removing each candidate costs


Room = _BlockRoom | _ColumnRoom


def make_room(blocks: Blocks, pools: Pools, variables: Ints, changes: bool) -> Room:
    """Make room to fit these variables. Say whether each candidate's change in the deviance is wanted."""
    widths, n_rows = np.diff(blocks.start), blocks.columns.shape[1]
    sizes = (np.diff(np.concatenate(([0], np.cumsum(widths[pools.source])))[pools.start]) + widths)[variables]
    size = int(sizes.max()) + 1
    slots, numbers = np.empty((2, size + 1), dtype=np.int64)
    chosen, matrix = np.empty(size, dtype=bool), np.empty((size, size))
    if widths.max() > 1:
        small, pivoted = np.empty((2 * widths.max(), 2 * widths.max())), np.empty(size, dtype=bool)
        return _BlockRoom(blocks, slots, chosen, np.empty(size), matrix, small, numbers, pivoted, numbers.copy())
    first, ends = np.full(len(widths), -1), np.cumsum(sizes**2)
    kept = (ends <= _MOST_PRODUCTS) & (not blocks.gram.size and not changes)
    first[variables[kept]] = (ends - sizes**2)[kept]
    price = np.where(pools.required, 0.0, np.exp(np.minimum(pools.penalty / n_rows, 100)))
    products, change = np.zeros(ends[kept].max(initial=0)), np.empty(size * changes)
    return _ColumnRoom(blocks, slots, chosen, change, price, first, products, matrix, numbers, *np.empty((2, size)))


def choose_parents(blocks: Blocks, pools: Pools, position: Floats) -> tuple[Bools, Floats]:
    """Mark the parents in each pool, and give each available candidate's likelihood ratio, given the other parents."""
    chosen, gain = np.zeros(len(pools.source), dtype=bool), np.full(len(pools.source), np.nan)
    _choose_parents(make_room(blocks, pools, np.arange(len(position)), changes=True), pools, position, chosen, gain)
    return chosen, gain


@kernel
def _choose_parents(room: Room, pools: Pools, position: Floats, chosen: Bools, gain: Floats) -> None:
    for variable in range(len(position)):
        for i in range(fit_parents(room, pools, position, variable)[2]):
            chosen[room.slots[i]], gain[room.slots[i]] = room.chosen[i], abs(room.change[i])


@inner
def mark(code: int) -> int:
    """Return a variable's bit in a set of marks. Variables may share one."""
    return 1 << (code >> 8) % 62


@inner
def _fit_columns(room: _ColumnRoom, pools: Pools, position: Floats, variable: int) -> tuple[float, int, int]:
    """Fit single columns, keeping only the parents' swept rows and comparing residuals without logarithms."""
    slots, matrix, swept, pivots, factors = room.slots, room.matrix, room.swept, room.pivots, room.factors
    n_rows, size = room.blocks.columns.shape[1], as_int(0)
    for slot in range(pools.start[variable], pools.start[variable + 1]):
        slots[size], factors[size], pivots[size], room.chosen[size] = slot, room.price[slot], 1.0, False
        size += position[pools.source[slot]] < position[variable]
    slots[size], swept[0] = pools.start[variable + 1], size
    cross = matrix[size]
    _load_row(room, pools, variable, size, size)
    residual, penalties, clearly, n_parents, n_swept, used = 1.0, 0.0, math.exp(-_MARGIN / n_rows), 0, 1, 0
    for _ in range(4 * size + 1):  # only an exact fit, whose likelihood is capped, could go round for ever
        best, to_beat, full = -1, max(residual, SINGULAR) * clearly, 2 * (n_parents + 1) > n_rows
        for i in range(size):
            value = _residual_after(residual, cross[i], pivots[i]) * factors[i]
            if value < to_beat and not (full and factors[i] and not room.chosen[i]):
                best, to_beat = i, value * clearly
        if best < 0:
            break
        c, removing = as_int(best), room.chosen[best]
        slot, pivot, own = slots[c], pivots[c], matrix[c]
        room.chosen[c], factors[c] = not removing, 1 / factors[c]
        n_parents += -1 if removing else 1
        penalties += -pools.penalty[slot] if removing else pools.penalty[slot]
        used |= mark(pools.code[pools.source[slot]])
        if removing:
            n_swept -= 1
            for k in range(1, n_swept):
                swept[k] = swept[n_swept] if swept[k] == c else swept[k]
        elif pivot > SINGULAR:
            _load_row(room, pools, variable, c, size)
            weights = matrix[size + 1]
            for k in range(1, n_swept):
                weights[k], own[swept[k]] = own[swept[k]], 0.0
            for k in range(1, n_swept):
                _subtract(own, weights[k], matrix[swept[k]], size)
        else:
            continue
        residual -= cross[c] * cross[c] / pivot
        for k in range(n_swept):
            row = matrix[swept[k]]
            entry = row[c]
            _subtract(row, entry / pivot, own, size)
            row[c] = entry / abs(pivot)
        for i in range(size):
            pivots[i] -= own[i] * own[i] * (1 / pivot)
            own[i] *= 1 / abs(pivot)
        own[c] = pivots[c] = -1 / pivot
        swept[n_swept], n_swept = c, n_swept + (not removing)
    deviance = n_rows * math.log(max(residual, SINGULAR))
    for i in range(min(size, len(room.change))):
        room.change[i] = n_rows * math.log(_residual_after(residual, cross[i], pivots[i])) - deviance
    return deviance + penalties, used, size


@inner
def _residual_after(residual: float, cross: float, pivot: float) -> float:
    """Return the residual sum of squares if a candidate were added or, where its pivot is -1 or less, removed."""
    return max(residual - (cross * cross / pivot if pivot > SINGULAR or pivot < -0.5 else 0.0), SINGULAR)


@inner
def _subtract(row: Floats, weight: float, other: Floats, size: int) -> None:
    for i in range(size):
        row[i] -= weight * other[i]


@inner
def _load_row(room: _ColumnRoom, pools: Pools, variable: int, candidate: int, size: int) -> None:
    """Write a candidate's products with all that are available. The variable itself is candidate `size`."""
    low, high, slot, out = (
        pools.start[variable],
        pools.start[variable + 1],
        room.slots[candidate],
        room.matrix[candidate],
    )
    column = pools.source[slot] if candidate < size else variable
    if room.first[variable] < 0:
        for i in range(size):
            out[i] = product(room.blocks, column, pools.source[room.slots[i]])
        return
    at = room.first[variable] + (slot - low) * (high - low + 1) - low
    if not room.products[at + high]:
        for other in range(low, high):
            room.products[at + other] = product(room.blocks, column, pools.source[other])
        room.products[at + high] = 1
    for i in range(size):
        out[i] = room.products[np.uint64(at + room.slots[i])]


@inner
def _fit_blocks(room: _BlockRoom, pools: Pools, position: Floats, variable: int) -> tuple[float, int, int]:
    """Fit blocks of any width, sweeping the whole matrix."""
    n_slots, size = _load(room.blocks, pools, room, position, variable)
    n_rows, response = room.blocks.columns.shape[1], room.offset[n_slots]
    deviance = penalties = 0.0
    n_columns = used = 0
    for _ in range(4 * n_slots + 1):  # only an exact fit, whose likelihood is capped, could go round for ever
        best, best_change = -1, 0.0
        for i in range(n_slots):
            slot, adding = room.slots[i], not room.chosen[i]
            room.change[i] = n_rows * _log_residual_after(room, i, response, size) - deviance
            change = room.change[i] + (pools.penalty[slot] if adding else -pools.penalty[slot])
            if pools.required[slot]:
                change = -math.inf if adding else math.inf
            elif adding and 2 * (n_columns + room.offset[i + 1] - room.offset[i]) > n_rows:
                continue
            if change < best_change - _MARGIN:
                best, best_change = i, change
        if best < 0:
            break
        sign = -1 if room.chosen[best] else 1
        deviance += room.change[best]
        penalties += sign * pools.penalty[room.slots[best]]
        n_columns += sign * (room.offset[best + 1] - room.offset[best])
        used |= mark(pools.code[pools.source[room.slots[best]]])
        _toggle(room, as_int(best), size)
    return deviance + penalties, used, n_slots


@inner
def _load(blocks: Blocks, pools: Pools, room: _BlockRoom, position: Floats, variable: int) -> tuple[int, int]:
    """Fill the matrix with the products of the available candidates' columns and, last, the variable's."""
    n_slots = size = 0
    for slot in range(pools.start[variable], pools.start[variable + 1]):
        source = pools.source[slot]
        if position[source] < position[variable]:
            room.slots[n_slots], room.offset[n_slots], room.chosen[n_slots] = slot, size, False
            n_slots += 1
            for column in range(blocks.start[source], blocks.start[source + 1]):
                room.columns[size], room.pivoted[size] = column, False
                size += 1
    room.offset[n_slots] = size
    for column in range(blocks.n_response[variable]):
        room.columns[size] = blocks.start[variable] + column
        size += 1
    for i in range(size):
        for j in range(i + 1):
            room.matrix[i, j] = room.matrix[j, i] = product(blocks, room.columns[i], room.columns[j])
    return n_slots, size


@inner
def _log_residual_after(room: _BlockRoom, candidate: int, response: int, size: int) -> float:
    """Return the log determinant of the variable's residual products if a candidate were added or removed."""
    first, small, matrix = room.offset[candidate], room.small, room.matrix
    width = room.offset[candidate + 1] - first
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
        if room.pivoted[first + k] if k < width and room.chosen[candidate] else pivot > SINGULAR:
            for i in range(k + 1, total):
                weight = small[i, k] / pivot
                for j in range(k + 1, i + 1):
                    small[i, j] -= weight * small[j, k]
    return logarithm


@inner
def _toggle(room: _BlockRoom, candidate: int, size: int) -> None:
    """Sweep a candidate's columns into the regression, or out of it (Goodnight, 1979)."""
    matrix, removing = room.matrix, room.chosen[candidate]
    for k in range(room.offset[candidate], room.offset[candidate + 1]):
        pivot, own = matrix[k, k], matrix[k]
        if not (room.pivoted[k] if removing else pivot > SINGULAR):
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
        own[k], room.pivoted[k] = -1 / pivot, not removing
    room.chosen[candidate] = not removing


# Selects parents. It returns the score, the marks of all that were parents at some step, and how many were available.
fit_parents = by_kind({_ColumnRoom: _fit_columns, _BlockRoom: _fit_blocks})
