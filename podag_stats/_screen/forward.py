"""Forward selection on partial correlations, the default screen.

Variables of one column each go to `columnwise`, if their products are stored or each target has few candidates.
Otherwise a batch of targets moves in step. Each round, every target that is still selecting names one column; one
matrix product gives those columns' rows of the Gram matrix; and a Cholesky update takes them out of each
target's partial covariances. So wide data never needs the whole matrix.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.algebra import eliminate, gram_row, wilks_test
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.compile import inlined, inner, kernel
from podag_stats._base.protocols import Dataset, Selector, blocks_of
from podag_stats._base.selection import FULL, BatchSelector, Selection, most_columns, screening_level
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._independence.regression import test_each, workspace
from podag_stats._screen.columnwise import CLEARLY, NO_GRAM, ROUGH_COLUMNS, RoughGram, entry_shares, select_columns

_FEW = 12  # targets for each candidate, up to which a matrix product does not pay
_DONE = -1


@dataclass(frozen=True)
class Forward:
    """Forward selection: add the candidate most dependent on the target given those chosen so far.

    It stops when the best remaining candidate is not significant. It works with more variables than rows,
    and on spline blocks in the additive model.

    Parameters
    ----------
    alpha : float, optional
        The level at which a candidate enters. By default ten times the search's alpha, at most 0.05 and
        never below the search's.

    Examples
    --------
    >>> import podag_stats as ps
    >>> truth = ps.simulate(10, random_state=0)
    >>> fit = ps.podag(truth.layers, truth.data, screen=ps.Forward(alpha=0.02))
    """

    alpha: float | None = None
    _on_blocks = True

    def __post_init__(self) -> None:
        if self.alpha is not None:
            object.__setattr__(self, "alpha", arguments.probability("Forward's alpha", self.alpha))

    def selector(self, data: Dataset) -> Selector:
        """Return the function that runs this screen on `data`."""
        blocks = blocks_of(data)
        method = _TestwiseSelector if blocks.observed.size else _ForwardSelector
        return method(blocks, screening_level(self.alpha, data))


class _Progress(NamedTuple):
    """For each target, what is left after taking out its chosen columns."""

    start: Ints  # of each candidate's block among the candidates' columns
    open: Bools  # (targets, candidates): may still be chosen
    n_response: Ints
    own: Floats  # (targets, responses, responses)
    cross: Floats  # (targets, responses, columns)
    band: Floats  # (targets, offsets, columns): the covariance of column c with column c + offset
    column: Ints  # the column to take out next, or _DONE
    block_end: Ints  # where that column's block ends
    full: Bools
    scratch: Floats


class _ForwardSelector(BatchSelector):
    def __init__(self, blocks: Blocks, alpha: float) -> None:
        self.blocks, self.alpha, self.n_rows = blocks, alpha, round(blocks.columns.shape[1] * blocks.share.max())
        self._single = np.diff(blocks.start) == 1
        self._shares = entry_shares(alpha, self.n_rows, int(self._single.sum()))
        fits = not blocks.gram.size and len(blocks.columns) <= ROUGH_COLUMNS and self._single.any()
        self._rough = RoughGram(blocks.columns) if fits else None

    @property
    def batched(self) -> bool:
        return True

    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        n_allowed = np.count_nonzero(allowed)
        if self._single[targets].all() and self._single[candidates].all():
            if self.blocks.gram.size or n_allowed <= _FEW * len(candidates):
                return select_columns(self.blocks, NO_GRAM, self._shares, targets, candidates, allowed)
            if self._rough is not None:
                return select_columns(self.blocks, self._rough(), self._shares, targets, candidates, allowed)
        if len(targets) == 1 or _FEW * n_allowed > allowed.size or len(candidates) < 1000:
            return self._in_step(targets, candidates, allowed)
        # Each target has a small share of many candidates, so there is little work to share.
        kept, full = np.zeros_like(allowed), [targets[:0]]
        for row in np.flatnonzero(allowed.any(axis=1)):
            own = np.flatnonzero(allowed[row])
            kept[row, own], doubts = self.select(targets[[row]], candidates[own], np.ones((1, len(own)), dtype=bool))
            full.append(doubts[FULL])
        return Selection(kept, {FULL: np.concatenate(full)})

    def _in_step(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        columns, start = self.blocks.of(candidates)
        gram, n_rows = _GramRows(self.blocks, columns), self.n_rows
        state, limit = _first_state(self.blocks, targets, start, allowed, gram), most_columns(n_rows)
        # Each round adds a row to the Cholesky factor of each active target. A target's row k is
        # factor[place[k, target]], and starts out as a row of the Gram matrix.
        factor = np.empty((12 * len(targets), len(columns)))
        place = np.empty((limit + 1, len(targets)), dtype=np.int64)
        active, step, used = np.arange(len(targets)), 0, 0
        while True:
            _advance(state, active, factor, place, step, n_rows, limit, self.alpha)
            active = active[state.column[active] != _DONE]
            if not len(active):
                return Selection(allowed & ~state.open, {FULL: targets[state.full]})
            if used + len(active) > len(factor):
                factor, old = np.empty((2 * len(factor), len(columns))), factor
                factor[:used] = old[:used]
            gram.fill(columns[state.column[active]], factor[used : used + len(active)])
            place[step, active] = used + np.arange(len(active))
            step, used = step + 1, used + len(active)


class _GramRows:
    """Rows of the Gram matrix, over the candidates' columns."""

    def __init__(self, blocks: Blocks, columns: Ints) -> None:
        self._blocks, self._columns = blocks, columns
        self._design = None if blocks.gram.size else blocks.columns[columns].T

    def fill(self, which: Ints, out: Floats) -> None:
        # BLAS first copies the whole design, which pays only if it has enough rows to compute.
        if self._design is not None and len(which) > _FEW:
            distinct, inverse = np.unique(which, return_inverse=True)
            if len(distinct) > 0.8 * len(which):
                np.matmul(self._blocks.columns[which], self._design, out=out)
            else:
                (self._blocks.columns[distinct] @ self._design).take(inverse, axis=0, out=out, mode="clip")
        else:
            _fill_rows(self._blocks, which, self._columns, out)


@kernel
def _fill_rows(blocks: Blocks, which: Ints, columns: Ints, out: Floats) -> None:
    for first in range(0, len(columns), 256):  # a part of the design that stays in the cache
        for i in range(len(which)):
            gram_row(blocks, which[i], columns[first : first + 256], out[i, first:])


def _first_state(blocks: Blocks, targets: Ints, start: Ints, allowed: Bools, gram: _GramRows) -> _Progress:
    n_targets, n_response = len(targets), blocks.n_response[targets]
    most, widest = n_response.max(), np.diff(start).max()
    responses = blocks.start[targets, None] + np.minimum(np.arange(most), n_response[:, None] - 1)
    cross, band = np.empty((n_targets * most, start[-1])), np.empty((n_targets, widest, start[-1]))
    gram.fill(responses.ravel(), cross)
    band[:, 0], band[:, 1:] = 1, 0
    return _Progress(
        start=start,
        open=allowed.copy(),
        n_response=n_response,
        own=np.tile(np.eye(most), (n_targets, 1, 1)),
        cross=cross.reshape(n_targets, most, -1),
        band=band,
        column=np.zeros(n_targets, dtype=np.int64),
        block_end=np.zeros(n_targets, dtype=np.int64),
        full=np.zeros(n_targets, dtype=bool),
        scratch=np.empty((widest + most, widest + most)),
    )


@kernel
def _advance(
    state: _Progress, active: Ints, factor: Floats, place: Ints, n_taken: int, n_rows: int, limit: int, alpha: float
) -> None:
    """Take the named column out of each active target, and name the next."""
    for t in active:
        if n_taken:
            _take_out(state, t, factor, place, n_taken - 1)
        column = state.column[t] + 1
        while column < state.block_end[t] and state.band[t, 0, column] <= SINGULAR:
            column += 1
        state.column[t] = column if column < state.block_end[t] else _enter(state, t, n_taken, n_rows, limit, alpha)


@inlined
def _take_out(state: _Progress, t: int, factor: Floats, place: Ints, step: int) -> None:
    column, row, n_columns = state.column[t], factor[place[step, t]], factor.shape[1]
    scale = 1 / math.sqrt(state.band[t, 0, column])
    for c in range(n_columns):
        row[c] *= scale
    for earlier in range(step):
        other = factor[place[earlier, t]]
        weight = other[column] * scale
        for c in range(n_columns):
            row[c] -= weight * other[c]
    for offset in range(state.band.shape[1]):
        band, shifted = state.band[t, offset], row[offset:]
        for c in range(n_columns - offset):
            band[c] -= row[c] * shifted[c]
    for a in range(state.n_response[t] - 1, -1, -1):
        cross = state.cross[t, a]
        weight = cross[column] * scale
        for b in range(a + 1):
            state.own[t, a, b] -= weight * state.cross[t, b, column] * scale
        for c in range(n_columns):
            cross[c] -= weight * row[c]


@inlined
def _enter(state: _Progress, t: int, n_taken: int, n_rows: int, limit: int, alpha: float) -> int:
    """Admit the best candidate if it is significant, and return its first useful column."""
    if state.band.shape[1] == 1 and state.n_response[t] == 1:
        best = _best_column(state.cross[t, 0], state.band[t, 0], state.open[t])
    else:
        best = _best_block(state, t, n_rows - n_taken)
    if best < 0:
        return _DONE
    wilks, y_rank, x_rank = _block_wilks(state, t, best)
    if y_rank == 0 or not wilks_test(wilks, y_rank, x_rank, n_rows - 1 - n_taken - x_rank, 1.0)[1] <= alpha:
        return _DONE
    state.open[t, best] = False
    if n_taken + x_rank > limit:
        state.full[t] = True
        return _DONE
    column, state.block_end[t] = state.start[best], state.start[best + 1]
    while state.band[t, 0, column] <= SINGULAR:
        column += 1
    return column


@inner
def _best_column(cross: Floats, variance: Floats, open: Bools) -> int:
    best, to_beat = -1, 0.0
    for c in range(len(cross)):
        square = cross[c] * cross[c]
        if square > to_beat * variance[c] and open[c] and variance[c] > SINGULAR:
            best, to_beat = c, square / variance[c] * CLEARLY
    return best


@inlined
def _best_block(state: _Progress, t: int, n_free: int) -> int:
    """Rank blocks of unequal size by the Wilson-Hilferty normal score of their likelihood ratio."""
    best, to_beat = -1, -math.inf
    for candidate in range(state.open.shape[1]):
        if state.open[t, candidate]:
            wilks, y_rank, x_rank = _block_wilks(state, t, candidate)
            df = x_rank * y_rank
            if df and n_free - x_rank > y_rank:
                ratio = -(n_free - 1 - (x_rank + y_rank + 1) / 2) * math.log(min(max(wilks, 1e-300), 1.0))
                score = ((ratio / df) ** (1 / 3) - 1 + 2 / (9 * df)) * math.sqrt(4.5 * df)
                if score > to_beat:
                    best, to_beat = candidate, score + abs(score) * (CLEARLY - 1)
    return best


@inner
def _block_wilks(state: _Progress, t: int, candidate: int) -> tuple[float, int, int]:
    """Return Wilks's lambda for one candidate, with the ranks left in the target and in the candidate."""
    first, work, n_response = state.start[candidate], state.scratch, state.n_response[t]
    width, wilks, x_rank, y_rank = state.start[candidate + 1] - first, 1.0, 0, 0
    for i in range(width):
        for j in range(i + 1):
            work[i, j] = state.band[t, i - j, first + j]
        x_rank += eliminate(work, i)
    for a in range(n_response):
        for j in range(width):
            work[width + a, j] = state.cross[t, a, first + j]
        for b in range(a + 1):
            work[width + a, width + b] = state.own[t, a, b]
        eliminate(work, width + a)
    # The target's own factor overwrites the top rows; row a no longer needs row width + a - 1 or above.
    for a in range(n_response):
        left = work[width + a, width + a]
        for b in range(a + 1):
            work[a, b] = state.own[t, a, b]
        if eliminate(work, a):
            wilks *= (left / work[a, a]) ** 2
            y_rank += 1
    return wilks, y_rank, x_rank


@dataclass(frozen=True, eq=False)
class _TestwiseSelector(BatchSelector):
    """The same selection where values are missing: each test uses the rows complete in its variables."""

    blocks: Blocks
    alpha: float

    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        kept = np.zeros_like(allowed)
        for row, target in enumerate(targets):
            kept[row, allowed[row]] = self._select(int(target), candidates[allowed[row]])
        return Selection(kept, {})

    def _select(self, target: int, candidates: Ints) -> Bools:
        chosen = np.zeros(len(candidates), dtype=bool)
        latest = np.full(len(candidates), np.nan)  # each candidate's last p-value that could be computed
        while not chosen.all():
            rest = np.flatnonzero(~chosen)
            space = workspace(self.blocks, False, int(chosen.sum()) + 2)
            p_values = test_each(space, candidates[rest], target, candidates[chosen])[:, 1]
            latest[rest] = np.where(np.isnan(p_values), latest[rest], p_values)
            if not (p_values <= self.alpha).any():
                break
            chosen[rest[np.argmax(p_values <= np.nanmin(p_values) * CLEARLY)]] = True
        return chosen | ~(latest > self.alpha)
