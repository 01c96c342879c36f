"""Forward selection among variables of one column each, one target at a time.

Single precision follows every candidate's partial covariance and variance, together with a bound on the rounding
error in them. It only rules out the candidates that cannot be the best. The rest, usually one, are judged in double
precision, so the selection is the one that double precision alone would make.
"""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from podag_stats._base.algebra import dot, eliminate, product
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.compile import as_int, inner, kernel
from podag_stats._base.selection import FULL, Selection, most_columns
from podag_stats._base.types import Bools, Floats, Ints

Singles = NDArray[np.float32]

# A candidate must beat an earlier one by this factor, so that rounding cannot decide a tie.
CLEARLY = 1 + 1e-6
ROUGH_COLUMNS = 9000  # the most for which a Gram matrix is stored in single precision (324 MB)
NO_GRAM = np.empty((0, 0), dtype=np.float32)

_ROUNDING = 2.0**-23  # twice the relative error of one operation in single precision
_CLOSED = 1e30  # the variance of a candidate that may no longer be chosen
_RUN = 128  # candidates that are ruled out at once
_PART = 512  # rows of the Gram matrix that a thread computes at once


class RoughGram:
    """The Gram matrix in single precision. The threads that first need it share the work, and it is never pickled."""

    def __init__(self, columns: Floats) -> None:
        self._columns = columns
        self._matrix = np.empty((len(columns), len(columns)), dtype=np.float32)
        self._missing = {first: threading.Lock() for first in range(0, len(columns), _PART)}

    def __reduce__(self) -> tuple[Any, ...]:
        return RoughGram, (self._columns,)

    def __call__(self) -> Singles:
        """Return the matrix."""
        if self._missing:
            columns = self._columns.astype(np.float32)
            for wait in (False, True):
                for first, lock in self._missing.copy().items():
                    if wait or not lock.locked():
                        with lock:
                            if first in self._missing:
                                np.matmul(columns[first : first + _PART], columns.T, out=self._matrix[first:][:_PART])
                                del self._missing[first]
        return self._matrix


class _Space(NamedTuple):
    """Room for one target. The first two arrays list its own candidates, and the next four follow them."""

    slots: Ints
    columns: NDArray[np.uint32]
    rows: Singles  # of the Gram matrix, one for each chosen column
    added: Singles  # products with the direction that the last chosen column added
    cross: Singles
    variance: Singles
    chosen: Ints
    factor: Floats  # the Cholesky factor of the chosen columns, and a row for a candidate
    response: Floats  # the target's row of that factor
    weights: Floats  # of the chosen columns in the added direction


def entry_shares(alpha: float, n_rows: int, n_columns: int) -> Floats:
    """For each step, return the most of a target's residual variance that a significant column leaves."""
    from scipy.special import stdtrit

    # This is a quantile of the beta distribution, but with many rows and a small level, SciPy 1.11 gives 0 for that.
    df = n_rows - 2.0 - np.arange(min(most_columns(n_rows), n_columns) + 1)
    return df / (df + np.square(stdtrit(df, alpha / 2)))


def select_columns(
    blocks: Blocks, rough: Singles, shares: Floats, targets: Ints, candidates: Ints, allowed: Bools
) -> Selection:
    """Select for each target. Products come from `rough`, else from the blocks' Gram matrix, else from the data."""
    size = len(candidates)
    room = min(len(shares), size + 1)
    added, cross, variance = np.empty((3, size), dtype=np.float32)
    space = _Space(
        slots=np.empty(size + 1, dtype=np.int64),
        columns=np.empty(size + 1, dtype=np.uint32),
        rows=np.empty(room * size, dtype=np.float32),
        added=added,
        cross=cross,
        variance=variance,
        chosen=np.empty(room, dtype=np.int64),
        factor=np.empty((room, room)),
        response=np.empty(room),
        weights=np.empty(room),
    )
    kept, n_kept = np.zeros(allowed.shape, dtype=bool), np.zeros(len(targets), dtype=np.int64)
    allowed = np.ascontiguousarray(allowed)
    _select(blocks, rough, shares, space, blocks.start[targets], blocks.start[candidates], allowed, kept, n_kept)
    return Selection(kept, {FULL: targets[n_kept == len(shares)]})


@kernel
def _select(
    blocks: Blocks,
    rough: Singles,
    shares: Floats,
    space: _Space,
    targets: Ints,
    candidates: Ints,
    allowed: Bools,
    kept: Bools,
    n_kept: Ints,
) -> None:
    factor, weights, cross, variance = space.factor, space.weights, space.cross, space.variance
    entry_error = _ROUNDING * (blocks.columns.shape[1] / 2 + 2 if len(rough) else 1.0)
    for t in range(len(targets)):
        target, size = targets[t], as_int(0)
        for c in range(len(candidates)):
            space.slots[size], space.columns[size] = c, candidates[c]
            size += allowed[t, c]
        _fetch(blocks, rough, target, space.columns, cross, size)
        for c in range(size):
            variance[c], space.added[c] = 1, 0
        left, along, cross_error, variance_error = 1.0, 0.0, entry_error + 4 * _ROUNDING, 4 * _ROUNDING
        for step in range(min(len(shares), size)):
            # The margin leaves room for a chain of near ties, and for the rounding of the bound itself.
            to_beat = 0.9999 * _take_out(space.added, along, cross, variance, size, cross_error, variance_error)
            best = judged = -1
            c = _next_rival(cross, variance, as_int(0), size, cross_error, variance_error, to_beat)
            while c < size:
                judged, along = c, _judge(blocks, space, target, as_int(space.columns[c]), step)
                if factor[step, step] == 0:
                    variance[c] = _CLOSED
                elif along * along > to_beat:
                    best, to_beat = c, along * along * CLEARLY
                c = _next_rival(cross, variance, c + 1, size, cross_error, variance_error, to_beat)
            if best < 0 or left <= SINGULAR:
                break
            column = as_int(space.columns[best])
            if judged != best:
                along = _judge(blocks, space, target, column, step)
            if not (left - along * along) * (left - along * along > SINGULAR) <= shares[step] * left:
                break
            kept[t, space.slots[best]], n_kept[t], variance[best] = True, step + 1, _CLOSED
            space.chosen[step], space.response[step], left = column, along, left - along * along

            length = 0.0
            for i in range(step, -1, -1):
                weight = 1.0 if i == step else 0.0
                for j in range(i + 1, step + 1):
                    weight -= factor[j, i] * weights[j]
                weights[i] = weight / factor[i, i]
                length += abs(weights[i])
            _fetch(blocks, rough, column, space.columns, space.rows[step * size :], size)
            _combine(space.rows, weights, step + 1, space.added, size)
            error = length * (entry_error + (step / 2 + 1) * _ROUNDING)
            cross_error += abs(along) * error + 2 * _ROUNDING
            variance_error += (2 + error) * error + _ROUNDING


@inner
def _fetch(blocks: Blocks, rough: Singles, column: int, others: NDArray[np.uint32], out: Singles, size: int) -> None:
    """Write one column's products with some others."""
    if len(rough):
        for c in range(size):
            out[c] = rough[column, others[c]]
    elif len(blocks.gram):
        for c in range(size):
            out[c] = blocks.gram[column, others[c]]
    else:
        for c in range(size):
            out[c] = dot(blocks.columns[column], blocks.columns[others[c]], blocks.columns.shape[1])


@inner
def _combine(rows: Singles, weights: Floats, n_rows: int, out: Singles, size: int) -> None:
    """Add up weighted rows, four at a time so that the sum is read and written less often."""
    for c in range(size):
        out[c] = 0
    for i in range(n_rows % 4):
        weight, row = np.float32(weights[i]), rows[i * size :]
        for c in range(size):
            out[c] += weight * row[c]
    for i in range(n_rows % 4, n_rows, 4):
        w0, w1 = np.float32(weights[i]), np.float32(weights[i + 1])
        w2, w3 = np.float32(weights[i + 2]), np.float32(weights[i + 3])
        r0, r1, r2, r3 = rows[i * size :], rows[(i + 1) * size :], rows[(i + 2) * size :], rows[(i + 3) * size :]
        for c in range(size):
            out[c] += w0 * r0[c] + w1 * r1[c] + w2 * r2[c] + w3 * r3[c]


@inner
def _take_out(
    added: Singles, along: float, cross: Singles, variance: Singles, size: int, cross_error: float, error: float
) -> float:
    """Take out the added direction, and return a lower bound on what the best candidate explains."""
    weight, cross_slack, slack, most = np.float32(along), np.float32(cross_error), np.float32(error), np.int32(0)
    for c in range(size):
        covariance, left = cross[c] - weight * added[c], variance[c] - added[c] * added[c]
        cross[c], variance[c] = covariance, left
        least = abs(covariance) - cross_slack
        explained = least * abs(least) / (left + slack)
        # Positive numbers sort as their bits do, and a maximum of integers can be vectorised.
        bits = np.float32(explained if left > slack + slack else np.float32(0)).view(np.int32)
        most = bits if bits > most else most
    return float(np.int32(most).view(np.float32))


@inner
def _next_rival(
    cross: Singles, variance: Singles, first: int, size: int, cross_error: float, error: float, to_beat: float
) -> int:
    """Return the next open candidate that may explain more than `to_beat`, or else `size`."""
    cross_slack, slack, bar = np.float32(cross_error), np.float32(error), np.float32(max(to_beat, 1e-25))
    for start in range(first, size, _RUN):
        covariances, variances, found = cross[start:], variance[start:], False
        for c in range(min(_RUN, size - start)):
            most = abs(covariances[c]) + cross_slack
            found |= most * most >= bar * (variances[c] - slack)
        for c in range(min(_RUN, size - start) if found else 0):
            most = abs(covariances[c]) + cross_slack
            if most * most >= bar * (variances[c] - slack) and variances[c] < _CLOSED / 2:
                return start + c
    return size


@inner
def _judge(blocks: Blocks, space: _Space, target: int, column: int, step: int) -> float:
    """Put a candidate in the factor's next row, and return the target's coordinate along what it adds."""
    row = space.factor[step]
    for i in range(step):
        row[i] = product(blocks, column, space.chosen[i])
    row[step] = 1
    if not eliminate(space.factor, step):
        return 0.0
    return (product(blocks, target, column) - dot(row, space.response, step)) / row[step]
