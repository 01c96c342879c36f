"""A compiled group-lasso path. The lasso is the case of one column in each group.

With y and every column centred and of unit length, and each group orthonormal, it minimises

    ||y - X b||^2 / 2 + penalty * sum over groups of ||b_g||

by block coordinate descent on the groups that have ever been active, from the largest penalty down.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._base.algebra import gram_row
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.compile import inlined, inner, kernel
from podag_stats._base.types import Bools, Floats, Ints

AIC, BIC, FIXED, SCALED = 0, 1, 2, 3
CONVERGED, NOT_CONVERGED, FILLED, _NO_ROOM = 0, 1, 2, 3

_STEP = 0.88  # from one penalty to the next
_SMALLEST = 1e-6  # the last penalty, as a share of the first
_PATIENCE = 8.0  # how far the criterion may climb above its best before the path ends


class Problem(NamedTuple):
    """The design and the settings that the regressions of a batch share."""

    blocks: Blocks
    columns: Ints
    start: Ints  # of each group within `columns`
    rule: int
    penalty: float  # itself with FIXED; with SCALED, its ratio to the length of the residual
    limit: int  # on the degrees of freedom
    tolerance: float  # on the last sweep's changes, as a share of the penalty
    max_sweeps: int


class _Design(NamedTuple):
    """The groups that one regression may use, with their columns packed together."""

    column: Ints  # in the blocks
    place: Ints  # in the problem
    start: Ints
    outside: Bools  # has never been active
    marginal: Floats
    gradient: Floats


class _Active(NamedTuple):
    """The groups that have entered, with their columns packed together."""

    start: Ints
    column: Ints  # in the design
    coefficient: Floats
    gradient: Floats
    step: Floats  # scratch
    rows: Floats  # each active column's products with all columns,
    gram: Floats  # and with the active ones


def solve_paths(problem: Problem, responses: Ints, allowed: Bools) -> tuple[Floats, Ints]:
    """Regress each response column on the groups that its row of `allowed` marks.

    The answer is the coefficients at the penalty that the rule picks, and a status for each regression.
    """
    n_columns = len(problem.columns)
    coefficients, status = np.zeros((len(responses), n_columns)), np.full(len(responses), _NO_ROOM)
    size = min(n_columns, 160)
    while (todo := np.flatnonzero(status == _NO_ROOM)).size:
        column, place, start, active_start, active_column = np.zeros((5, n_columns + 1), dtype=np.int64)
        design = _Design(column, place, start, np.empty(n_columns, dtype=bool), *np.empty((2, n_columns)))
        rows, gram = np.empty((size, n_columns)), np.empty((size, size))
        active = _Active(active_start, active_column, np.empty(size), np.empty(size), np.empty(size), rows, gram)
        _solve_each(problem, design, active, todo, responses, allowed, coefficients, status)
        size = min(n_columns, 4 * size)
    return coefficients, status


@kernel
def _solve_each(
    problem: Problem,
    design: _Design,
    active: _Active,
    todo: Ints,
    responses: Ints,
    allowed: Bools,
    coefficients: Floats,
    status: Ints,
) -> None:
    for i in todo:
        n_groups = _pack(problem, design, allowed[i])
        status[i] = _solve(problem, design, n_groups, active, responses[i], coefficients[i])


@inner
def _pack(problem: Problem, design: _Design, allowed: Bools) -> int:
    n_groups = size = 0
    for g in range(len(allowed)):
        if allowed[g]:
            for place in range(problem.start[g], problem.start[g + 1]):
                design.column[size], design.place[size] = problem.columns[place], place
                size += 1
            design.outside[n_groups], design.start[n_groups + 1] = True, size
            n_groups += 1
    return n_groups


@inlined
def _solve(problem: Problem, design: _Design, n_groups: int, active: _Active, response: int, best: Floats) -> int:
    n_rows, n_columns = problem.blocks.columns.shape[1], design.start[n_groups]
    gram_row(problem.blocks, response, design.column[:n_columns], design.marginal)
    _refresh(design, n_columns, active, 0)
    penalty = 0.0
    for g in range(n_groups):
        penalty = max(penalty, _square(design, g))
    penalty = math.sqrt(penalty)
    told = problem.rule >= FIXED
    floor = problem.penalty if told else max(penalty * _SMALLEST, SINGULAR)
    n_active, best_value, improving, status = 0, 0.0, True, CONVERGED
    while penalty > floor:
        penalty, settled = max(penalty * _STEP, floor), -1
        while True:
            n_active = _admit_violators(problem.blocks, design, n_groups, active, n_active, penalty)
            if n_active < 0:
                return _NO_ROOM
            if n_active == settled:
                break
            if not _descend(active, n_active, penalty, problem.tolerance * penalty, problem.max_sweeps):
                status = NOT_CONVERGED
            _refresh(design, n_columns, active, active.start[n_active])
            settled = n_active
        rss, df = _fit(active, n_active, design.marginal, penalty)
        if problem.rule != FIXED and df > problem.limit:
            return FILLED if improving and status == CONVERGED else status
        if problem.rule == SCALED:
            wanted = problem.penalty * math.sqrt(max(rss, SINGULAR))
            floor = wanted if wanted < penalty * (1 - problem.tolerance) else penalty
        # AIC has its small-sample correction, without which it runs to saturation on wide data.
        price = 2 * n_rows / (n_rows - df - 1) if problem.rule == AIC else math.log(n_rows)
        value = n_rows * math.log(max(rss, SINGULAR)) + price * df
        improving = told or value < best_value
        if improving:
            best_value = value
            for i in range(active.start[n_active]):
                best[design.place[active.column[i]]] = active.coefficient[i]
        elif value > best_value + _PATIENCE and _at_noise(n_rows * penalty**2 / rss, n_groups, n_columns / n_groups):
            break
    return status


@inner
def _at_noise(square: float, n_groups: int, width: float) -> bool:
    """Whether the penalty is down to what the largest of so many null groups would reach."""
    return math.sqrt(square) < math.sqrt(width) + math.sqrt(2 * math.log(n_groups))


@inner
def _square(design: _Design, g: int) -> float:
    total = 0.0
    for column in range(design.start[g], design.start[g + 1]):
        total += design.gradient[column] ** 2
    return total


@inner
def _admit_violators(
    blocks: Blocks, design: _Design, n_groups: int, active: _Active, n_active: int, penalty: float
) -> int:
    """Activate each group that breaks the optimality conditions; return the new count, or -1 if out of room."""
    n_columns, gradient, bound = design.start[n_groups], design.gradient, penalty * penalty
    for g in range(n_groups):
        square = gradient[g] * gradient[g] if n_columns == n_groups else _square(design, g)
        if square > bound and design.outside[g]:
            i = active.start[n_active]
            if i + design.start[g + 1] - design.start[g] > len(active.gram):
                return -1
            for column in range(design.start[g], design.start[g + 1]):
                active.column[i], active.coefficient[i], active.gradient[i] = column, 0.0, gradient[column]
                gram_row(blocks, design.column[column], design.column[:n_columns], active.rows[i])
                for j in range(i + 1):
                    active.gram[i, j] = active.gram[j, i] = active.rows[i, active.column[j]]
                i += 1
            design.outside[g], active.start[n_active + 1], n_active = False, i, n_active + 1
    return n_active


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
def _refresh(design: _Design, n_columns: int, active: _Active, size: int) -> None:
    """Recompute every column's product with the residual."""
    gradient, marginal = design.gradient, design.marginal
    for c in range(n_columns):
        gradient[c] = marginal[c]
    for i in range(size):
        weight, row = active.coefficient[i], active.rows[i]
        if weight != 0:
            for c in range(n_columns):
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
