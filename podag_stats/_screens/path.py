"""A compiled group-lasso path. The lasso is the case of one column in each group.

With y and every column centred and of unit length, and each group orthonormal, it minimises

    ||y - X b||^2 / 2 + penalty * sum over groups of ||b_g||

by block coordinate descent on the groups that have ever been active, from the largest penalty down.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._algebra import dot, product
from podag_stats._blocks import SINGULAR, Blocks
from podag_stats._types import Bools, Floats, Ints, inner, kernel

AIC, BIC, FIXED = 0, 1, 2
CONVERGED, NOT_CONVERGED, FILLED = 0, 1, 2

_STEP = 0.88  # from one penalty to the next
_SMALLEST = 1e-6  # the last penalty, as a share of the first
_PATIENCE = 8.0  # how far the criterion may climb above its best before the path ends


class Problem(NamedTuple):
    """The design and the settings that the targets of a batch share."""

    blocks: Blocks
    columns: Ints
    start: Ints  # of each group within `columns`
    rule: int
    penalty: float  # used with FIXED
    limit: int  # on the degrees of freedom
    tolerance: float  # on the last sweep's changes, as a share of the penalty
    max_sweeps: int


class _Active(NamedTuple):
    """The groups that have entered, with their columns packed together."""

    group: Ints
    start: Ints
    column: Ints
    coefficient: Floats
    gradient: Floats
    rows: Floats  # each active column's products with all columns
    gram: Floats  # and with the active ones
    step: Floats  # scratch


@kernel
def solve_path(problem: Problem, response: int, allowed: Bools) -> tuple[Floats, float, int]:
    """Return the coefficients at the penalty that the rule picks, that penalty, and a status."""
    n_rows, n_columns, start = problem.blocks.columns.shape[1], len(problem.columns), problem.start
    marginal, gradient, best = np.empty(n_columns), np.empty(n_columns), np.zeros(n_columns)
    _gram_row(problem, response, marginal)
    _refresh(gradient, marginal, marginal, np.empty((0, 0)), 0)
    outside, penalty, n_allowed = allowed.copy(), 0.0, 0
    for g in range(len(allowed)):
        if allowed[g]:
            penalty, n_allowed = max(penalty, math.sqrt(_square(gradient, start, g))), n_allowed + 1
    floor = problem.penalty if problem.rule == FIXED else max(penalty * _SMALLEST, SINGULAR)
    active, n_groups = _make_active(min(n_columns, 64), n_columns), 0
    best_value, best_penalty, status = 0.0, max(penalty, floor), CONVERGED
    while penalty > floor:
        penalty = max(penalty * _STEP, floor)
        settled = False
        while True:
            entered = False
            for g in range(len(outside)):
                if outside[g] and _square(gradient, start, g) > penalty * penalty:
                    needed = active.start[n_groups] + start[g + 1] - start[g]
                    if needed > len(active.column):
                        active = _enlarged(active, n_groups, min(n_columns, 2 * needed))
                    _admit(problem, active, n_groups, g, gradient)
                    outside[g], n_groups, entered = False, n_groups + 1, True
            if settled and not entered:
                break
            if not _descend(active, n_groups, penalty, problem.tolerance * penalty, problem.max_sweeps):
                status = NOT_CONVERGED
            _refresh(gradient, marginal, active.coefficient, active.rows, active.start[n_groups])
            settled = True
        rss, df = _fit(active, n_groups, marginal, penalty)
        if problem.rule != FIXED and df > problem.limit:
            if status == CONVERGED and best_penalty * _STEP <= penalty * 1.0001:
                status = FILLED
            break
        # AIC has its small-sample correction, without which it runs to saturation on wide data.
        price = 2 * n_rows / (n_rows - df - 1) if problem.rule == AIC else math.log(n_rows)
        value = n_rows * math.log(max(rss, SINGULAR)) + price * df
        if problem.rule == FIXED or value < best_value:
            best_value, best_penalty = value, penalty
            for i in range(active.start[n_groups]):
                best[active.column[i]] = active.coefficient[i]
        elif value > best_value + _PATIENCE and _at_noise(
            n_rows * penalty**2 / rss, n_allowed, n_columns / len(allowed)
        ):
            break
    return best, best_penalty, status


@inner
def _at_noise(square: float, n_groups: int, width: float) -> bool:
    """Whether the penalty is down to what the largest of so many null groups would reach."""
    return math.sqrt(square) < math.sqrt(width) + math.sqrt(2 * math.log(n_groups))


@inner
def _square(gradient: Floats, start: Ints, g: int) -> float:
    if len(gradient) == len(start) - 1:
        return gradient[g] * gradient[g]
    return dot(gradient[start[g] :], gradient[start[g] :], start[g + 1] - start[g])


@inner
def _gram_row(problem: Problem, column: int, out: Floats) -> None:
    blocks, columns = problem.blocks, problem.columns
    if blocks.gram.shape[0]:
        row = blocks.gram[column]
        for c in range(len(columns)):
            out[c] = row[np.uint64(columns[c])]
    else:
        for c in range(len(columns)):
            out[c] = product(blocks, column, columns[c])


@kernel
def _make_active(size: int, n_columns: int) -> _Active:
    return _Active(
        np.empty(size, np.int64),
        np.zeros(size + 1, np.int64),
        np.empty(size, np.int64),
        np.zeros(size),
        np.empty(size),
        np.empty((size, n_columns)),
        np.empty((size, size)),
        np.empty(size),
    )


@kernel
def _enlarged(old: _Active, n_groups: int, size: int) -> _Active:
    new, used = _make_active(size, old.rows.shape[1]), old.start[n_groups]
    for g in range(n_groups):
        new.group[g], new.start[g + 1] = old.group[g], old.start[g + 1]
    for i in range(used):
        new.column[i], new.coefficient[i], new.gradient[i] = (
            old.column[i],
            old.coefficient[i],
            old.gradient[i],
        )
        for c in range(old.rows.shape[1]):
            new.rows[i, c] = old.rows[i, c]
        for j in range(used):
            new.gram[i, j] = old.gram[i, j]
    return new


@inner
def _admit(problem: Problem, active: _Active, n_groups: int, g: int, gradient: Floats) -> None:
    i = active.start[n_groups]
    for column in range(problem.start[g], problem.start[g + 1]):
        active.column[i], active.gradient[i] = column, gradient[column]
        _gram_row(problem, problem.columns[column], active.rows[i])
        for j in range(i + 1):
            active.gram[i, j] = active.gram[j, i] = active.rows[i, active.column[j]]
        i += 1
    active.group[n_groups], active.start[n_groups + 1] = g, i


@inner
def _descend(active: _Active, n_groups: int, penalty: float, tolerance: float, max_sweeps: int) -> bool:
    size, coefficient, gradient = active.start[n_groups], active.coefficient, active.gradient
    for _ in range(max_sweeps):
        largest = 0.0
        for g in range(n_groups):
            first, end, square = active.start[g], active.start[g + 1], 0.0
            for i in range(first, end):
                active.step[i] = coefficient[i] + gradient[i]
                square += active.step[i] ** 2
            shrink = 1 - penalty / math.sqrt(square) if square > (penalty * (1 + 1e-9)) ** 2 else 0.0
            for i in range(first, end):
                change = shrink * active.step[i] - coefficient[i]
                if change != 0:
                    coefficient[i], largest, row = (
                        shrink * active.step[i],
                        max(largest, abs(change)),
                        active.gram[i],
                    )
                    for j in range(size):
                        gradient[j] -= change * row[j]
        if largest <= tolerance:
            return True
    return False


@inner
def _refresh(gradient: Floats, marginal: Floats, coefficient: Floats, rows: Floats, size: int) -> None:
    for c in range(len(gradient)):
        gradient[c] = marginal[c]
    for i in range(size):
        weight, row = coefficient[i], rows[i]
        if weight != 0:
            for c in range(len(gradient)):
                gradient[c] -= weight * row[c]


@inner
def _fit(active: _Active, n_groups: int, marginal: Floats, penalty: float) -> tuple[float, float]:
    """Return the residual sum of squares, and the degrees of freedom of Yuan and Lin (2006)."""
    rss, df = 1.0, 0.0
    for g in range(n_groups):
        square = 0.0
        for i in range(active.start[g], active.start[g + 1]):
            rss -= active.coefficient[i] * (marginal[active.column[i]] + active.gradient[i])
            square += active.coefficient[i] ** 2
        if square > 0:
            norm = math.sqrt(square)
            df += 1 + (active.start[g + 1] - active.start[g] - 1) * norm / (norm + penalty)
    return rss, df
