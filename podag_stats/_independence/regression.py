"""The compiled regression test behind Fisher's z and the F test.

One Cholesky factor of the columns (given, x, y) holds everything that a test needs. A search asks about
sets that differ only at the end, so the factor is kept and only the rows that changed are redone.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.algebra import dot, eliminate, product, wilks_test
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.compile import as_int, by_kind, inlined, inner, kernel
from podag_stats._base.tails import normal_tail
from podag_stats._base.types import Floats, Ints


class _BlockSpace(NamedTuple):
    """The data and the scratch arrays for one thread's tests."""

    blocks: Blocks
    fisher: bool  # use Fisher's z where both sides have one column
    leverage: Floats  # of each variable's block, from `uneven_leverage`; empty for the textbook test
    wanted: Ints  # the columns of the current test
    held: Ints  # the columns that `factor` stands for, ended by -1
    factor: Floats
    directions: Floats  # spans what x adds to the given columns
    residual: Floats  # products of y's columns, given all but x
    coefficients: Floats
    errors: Floats  # y's residual in each row
    rows: Ints  # test-wise deletion: the rows in use,
    centred: Floats  # and the columns on those rows
    row_range: Ints  # the fewest and the most rows that a test has used


class _ColumnSpace(NamedTuple):
    """The little that Fisher's z needs where every variable is one complete column."""

    blocks: Blocks
    held: Ints
    factor: Floats  # with a spare last row
    row_range: Ints


Workspace = _BlockSpace | _ColumnSpace


def uneven_leverage(blocks: Blocks) -> Floats:
    """Measure how unevenly each block weighs the rows: the sum of its squared leverages, about their mean."""
    leverages = np.add.reduceat(np.square(blocks.columns), blocks.start[:-1])
    return leverages.var(axis=1) * leverages.shape[1]


def workspace(blocks: Blocks, fisher: bool, n_variables: int, leverage: Floats | None = None) -> Workspace:
    """Make room for tests on up to `n_variables` variables."""
    n_rows = blocks.columns.shape[1]
    widths = np.diff(blocks.start)
    widest = int(widths.max())
    size = min(n_rows, n_variables if widest == 1 else int(np.sort(widths)[-n_variables:].sum()))
    deleting = n_rows if blocks.observed.size else 0
    held, row_range = np.full(size + 1, -1, dtype=np.int64), np.array([n_rows, 0], dtype=np.int64)
    if fisher and widest == 1 and not deleting:
        return _ColumnSpace(blocks, held, np.empty((size + 1, size)), row_range)
    return _BlockSpace(
        blocks=blocks,
        fisher=fisher,
        leverage=np.empty(0) if leverage is None else leverage,
        wanted=np.empty(size, dtype=np.int64),
        held=held,
        factor=np.empty((size, size)),
        directions=np.empty((widest, size)),
        residual=np.empty((widest, widest)),
        coefficients=np.empty(size),
        errors=np.empty(0 if leverage is None else n_rows),
        rows=np.empty(deleting, dtype=np.int64),
        centred=np.empty((size, deleting)),
        row_range=row_range,
    )


def test_each(space: Workspace, xs: Ints, y: int, given: Ints) -> Floats:
    """Test each of `xs` against y; the rows of the answer are (statistic, p-value)."""
    results = np.empty((len(xs), 2))
    _test_each(space, xs, y, given, results)
    return results


@kernel
def _test_each(space: Workspace, xs: Ints, y: int, given: Ints, results: Floats) -> None:
    for i in range(len(xs)):
        results[i, 0], results[i, 1] = regression_test(space, xs[i], y, given)


@inner
def _column_test(space: _ColumnSpace, x: int, y: int, given: Ints) -> tuple[float, float]:
    blocks, held, factor = space.blocks, space.held, space.factor
    n_rows, direction, x_at, y_at, rank = blocks.columns.shape[1], factor[-1], 0, 0, 0
    # Testing x where it stands saves a new factor, but needs a design of full rank.
    for x_last in range(2):
        x_at, y_at, rank = -1, 0, 0
        for i in range(len(given) + 2):
            column = given[i] if i < len(given) else x if i == len(given) else y
            if column == x and (x_at >= 0 or (x_last and i < len(given))):
                continue
            if y_at >= len(direction) or y_at >= n_rows - 1:
                return math.nan, math.nan
            if held[y_at] != column:
                held[y_at], held[y_at + 1] = column, -1
                for j in range(y_at + 1):
                    factor[y_at, j] = product(blocks, column, held[j])
                eliminate(factor, as_int(y_at))
            if i <= len(given):
                x_at, rank, y_at = y_at if column == x else x_at, rank + (factor[y_at, y_at] > 0), y_at + 1
        if rank == y_at or x_at + 1 == y_at:
            break
    space.row_range[1] = n_rows
    explained = squares = 0.0
    for i in range(x_at, y_at):  # x's column of the inverse factor spans what x adds
        entry = 1.0 if i == x_at else 0.0
        for j in range(x_at, i):
            entry -= factor[i, j] * direction[j]
        direction[i] = entry / factor[i, i]
        explained, squares = explained + direction[i] * factor[y_at, i], squares + direction[i] * direction[i]
    explained, left = explained / math.sqrt(squares), factor[y_at, y_at]
    n_free = int(n_rows * max(blocks.share[x], blocks.share[y]) + 0.5) - 1 - rank
    if factor[x_at, x_at] == 0 or left * left + explained * explained <= SINGULAR or n_free < 2:
        return math.nan, math.nan
    z = math.asinh(explained / left) * math.sqrt(n_free - 1)
    return z, normal_tail(z)


@inner
def _block_test(space: _BlockSpace, x: int, y: int, given: Ints) -> tuple[float, float]:
    blocks = space.blocks
    n_rows = _complete_rows(space, x, y, given) if blocks.observed.shape[0] else blocks.columns.shape[1]
    x_width, y_width = blocks.start[x + 1] - blocks.start[x], blocks.n_response[y]
    x_at = y_at = rank = 0
    # Testing x where it stands saves a new factor, but needs a design of full rank.
    for attempt in range(2):
        x_at, y_at = _arrange(space, x, y, given, attempt == 1)
        if y_at + y_width > min(len(space.wanted), n_rows - 1):
            return math.nan, math.nan
        _factorise(space, y_at + y_width, n_rows)
        rank = 0
        for i in range(y_at):
            rank += space.factor[i, i] > 0
        if rank == y_at or x_at + x_width == y_at:
            break
    space.row_range[0], space.row_range[1] = min(space.row_range[0], n_rows), max(space.row_range[1], n_rows)
    x_rank = _span_x(space, x_at, x_width, y_at)
    wilks, y_rank = _wilks(space, x_at, x_rank, y_at, y_width)
    if x_rank == 0 or y_rank == 0:
        return math.nan, math.nan
    n_free = int(n_rows * max(blocks.share[x], blocks.share[y]) + 0.5) - 1 - rank
    if not (space.fisher and x_width == 1 and y_width == 1):
        spread = 1.0
        if len(space.leverage) and y_width == 1:
            # An outlier in a row of high leverage inflates F. Its variance under permutation grows by a third
            # of this term; the far tail grows faster, and needs the whole.
            kurtosis = max(0.0, _excess_kurtosis(space, x_at, x_rank, y_at, n_rows))
            spread += 1.5 * kurtosis * space.leverage[x] / x_rank
        return wilks_test(wilks, y_rank, x_rank, n_free, spread)
    if n_free < 2:
        return math.nan, math.nan
    explained = dot(space.directions[0, x_at:], space.factor[y_at, x_at:], y_at - x_at)
    z = math.asinh(explained / space.factor[y_at, y_at]) * math.sqrt(n_free - 1)  # asinh(t) = atanh(r)
    return z, normal_tail(z)


# Tests x's block in the regression of y on it and on `given`, which may itself hold x. The statistic and the p-value
# are NaN if there are too few rows, or if the other given variables determine x or y.
TESTS: dict[type, Any] = {_ColumnSpace: _column_test, _BlockSpace: _block_test}
regression_test = by_kind(TESTS)


@inner
def _complete_rows(space: _BlockSpace, x: int, y: int, given: Ints) -> int:
    observed, n_rows = space.blocks.observed, 0
    for row in range(observed.shape[1]):
        complete = observed[x, row] & observed[y, row]
        for i in range(len(given)):
            complete &= observed[given[i], row]
        space.rows[n_rows] = row
        n_rows += complete
    return n_rows


@inner
def _arrange(space: _BlockSpace, x: int, y: int, given: Ints, x_last: bool) -> tuple[int, int]:
    """List the columns of the test, and return where x's and y's begin."""
    start, size, x_at = space.blocks.start, as_int(0), -1
    for i in range(len(given)):
        variable = given[i]
        if variable == x:
            if x_last:
                continue
            x_at = size
        size = _append(space.wanted, size, start[variable], start[variable + 1])
    if x_at < 0:
        x_at = size
        size = _append(space.wanted, size, start[x], start[x + 1])
    _append(space.wanted, size, start[y], start[y] + space.blocks.n_response[y])
    return x_at, size


@inner
def _append(columns: Ints, size: int, first: int, end: int) -> int:
    for column in range(first, end):
        if size < len(columns):
            columns[size] = column
        size += 1
    return size


@inner
def _factorise(space: _BlockSpace, size: int, n_rows: int) -> None:
    blocks, wanted, factor = space.blocks, space.wanted, space.factor
    if n_rows < blocks.columns.shape[1]:
        for i in range(size):
            _centre(blocks.columns[wanted[i]], space.rows, n_rows, space.centred[i])
            for j in range(i + 1):
                factor[i, j] = dot(space.centred[i], space.centred[j], n_rows)
            eliminate(factor, i)
        space.held[0] = -1
        return
    reused = 0
    while reused < size and space.held[reused] == wanted[reused]:
        reused += 1
    for i in range(reused, size):
        for j in range(i + 1):
            factor[i, j] = product(blocks, wanted[i], wanted[j])
        eliminate(factor, i)
        space.held[i], space.held[i + 1] = wanted[i], -1


@inner
def _centre(column: Floats, rows: Ints, n_rows: int, out: Floats) -> None:
    total = 0.0
    for i in range(n_rows):
        out[i] = column[rows[i]]
        total += out[i]
    for i in range(n_rows):
        out[i] -= total / n_rows


@inner
def _span_x(space: _BlockSpace, x_at: int, x_width: int, end: int) -> int:
    """Find an orthonormal basis, in the factor's coordinates, of what x adds to the rest of the design.

    That space is spanned by x's columns of the inverse factor. The answer is its dimension.
    """
    factor, rank, length = space.factor, 0, end - x_at
    for column in range(x_at, x_at + x_width):
        if factor[column, column] == 0:
            continue
        direction = space.directions[rank, x_at:]
        for i in range(length):
            row = factor[x_at + i, x_at:]
            unit = 1.0 if x_at + i == column else 0.0
            direction[i] = (unit - dot(row, direction, i)) / row[i] if row[i] > 0 else 0.0
        for earlier in range(rank):
            other = space.directions[earlier, x_at:]
            overlap = dot(direction, other, length)
            for i in range(length):
                direction[i] -= overlap * other[i]
        scale = 1 / math.sqrt(dot(direction, direction, length))
        for i in range(length):
            direction[i] *= scale
        rank += 1
    return rank


@inner
def _wilks(space: _BlockSpace, x_at: int, x_rank: int, y_at: int, y_width: int) -> tuple[float, int]:
    """Return the share of y's generalised variance that x leaves unexplained, and y's rank without x."""
    factor, residual, length = space.factor, space.residual, y_at - x_at
    wilks, rank = 1.0, 0
    for i in range(y_width):
        for j in range(i + 1):
            residual[i, j] = dot(factor[y_at + i, y_at:], factor[y_at + j, y_at:], j + 1)
            for k in range(x_rank):
                direction = space.directions[k, x_at:]
                along_i = dot(direction, factor[y_at + i, x_at:], length)
                along_j = along_i if i == j else dot(direction, factor[y_at + j, x_at:], length)
                residual[i, j] += along_i * along_j
        if eliminate(residual, i):
            wilks *= (factor[y_at + i, y_at + i] / residual[i, i]) ** 2
            rank += 1
    return wilks, rank


@inlined
def _excess_kurtosis(space: _BlockSpace, x_at: int, x_rank: int, y_at: int, n_rows: int) -> float:
    """Return the excess kurtosis of y's residuals from the regression without x."""
    factor, beta, errors, length = space.factor, space.coefficients, space.errors, y_at - x_at
    for i in range(y_at):
        beta[i] = factor[y_at, i]
    for k in range(x_rank):
        along = dot(space.directions[k, x_at:], factor[y_at, x_at:], length)
        for i in range(x_at, y_at):
            beta[i] -= along * space.directions[k, i]
    for i in range(y_at, -1, -1):
        column = space.centred[i] if n_rows < len(errors) else space.blocks.columns[space.wanted[i]]
        if i == y_at:
            for row in range(n_rows):
                errors[row] = column[row]
        elif factor[i, i] > 0:
            weight = beta[i] / factor[i, i]
            for j in range(i):
                beta[j] -= weight * factor[i, j]
            for row in range(n_rows):
                errors[row] -= weight * column[row]
    for row in range(n_rows):
        errors[row] *= errors[row]
    return n_rows * dot(errors, errors, n_rows) / space.residual[0, 0] ** 4 - 3
