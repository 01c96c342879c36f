"""Shortlist the markers of files that are too large for memory.

Blocks of markers are multiplied by the later variables in single precision. The few products that come near the
threshold are computed again in double precision, and each variable keeps its strongest markers. A variable that has
strong ones is regressed on them and scanned again, which finds the weaker signals behind them. The fit then runs on
the shortlisted markers alone, as it would on any table.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.adjustment import Adjustment, RowMap
from podag_stats._base.parallel import Workers
from podag_stats._base.spans import of_unit_length, span, sums_of_squares
from podag_stats._base.types import Floats, Ints
from podag_stats._read.plink import BedFile

_BLOCK_CELLS = 8_000_000  # markers times responses, or times rows
_KEPT, _KEPT_LIKELY = 10, 3  # markers for each response in one scan
_LIKELY_LEVEL = 0.05
_MOST_SCANS = 5


class Markers(NamedTuple):
    """The markers of one file that take part."""

    file: BedFile
    rows: Ints  # of the samples in the file
    columns: Ints  # of the markers in the file
    numbers: Ints  # by which the caller knows them, rising


class Hits(NamedTuple):
    """Pairs of a response and a marker, with the size of their correlation."""

    response: Ints
    marker: Ints
    size: Floats
    likely: Ints  # 1 for a likely pair

    def strongest(self, names: Sequence[object] | None = None) -> Hits:
        """Keep each response's strongest few of either kind. Ties go by name or, without the names, all stay."""
        by_name = [] if names is None else [np.array([str(names[j]) for j in self.marker.tolist()], dtype=str)]
        hits = Hits(*(part[np.lexsort([*by_name, -self.size, self.likely, self.response])] for part in self))
        kind = 2 * hits.response + hits.likely
        last = np.searchsorted(kind, kind) + np.where(hits.likely, _KEPT_LIKELY, _KEPT) - 1
        tied = hits.size == hits.size[np.minimum(last, len(kind) - 1)]
        kept = (np.arange(len(kind)) <= last) | (tied & (names is None))
        return Hits(*(part[kept] for part in hits))


class _Scan(NamedTuple):
    responses: Floats  # (responses, rows), adjusted and of unit length
    single: Floats  # the same in single precision, transposed
    adjustment: Adjustment
    bars: tuple[float, float]  # the correlations that a pair must reach: any pair, and a likely one


class _Block(NamedTuple):
    markers: Markers
    likely: Ints  # rows of (marker's place in the block, response)


def shortlist(
    files: Sequence[Markers],
    names: Sequence[object],
    responses: Floats,
    adjustments: Sequence[Adjustment],
    likely: Ints,
    level: float,
    workers: Workers,
) -> tuple[Ints, int]:
    """Return the numbers of the markers worth a closer look, and how many calls were missing.

    All responses are scanned under each of the `adjustments`. `likely` has rows of (marker, response), sorted.
    """
    found: list[set[int]] = [set() for _ in responses]
    active, n_missing = np.arange(len(responses)), 0
    for number in range(_MOST_SCANS):
        adjustment = adjustments[min(number, len(adjustments) - 1)]
        active = np.arange(len(responses)) if number < len(adjustments) else active
        left = _residuals(files, responses[active], [found[j] for j in active.tolist()], RowMap(adjustment))
        n_free = responses.shape[1] - RowMap(adjustment).n_spent - 1
        scan = _Scan(left, left.T.astype(np.float32), adjustment, (_bar(level, n_free), _bar(_LIKELY_LEVEL, n_free)))
        pairs = likely[np.isin(likely[:, 1], active)]
        blocks = _blocks(files, np.column_stack([pairs[:, 0], np.searchsorted(active, pairs[:, 1])]), max(left.shape))
        parts = workers.map(_scan_block, scan, blocks, f"Scanning the markers, pass {number + 1}")
        hits, n_missing = (
            Hits(*map(np.concatenate, zip(*(part for part, _ in parts), strict=True))).strongest(names),
            sum(count for _, count in parts),
        )
        for response, marker in zip(active[hits.response].tolist(), hits.marker.tolist(), strict=True):
            found[response].add(marker)
        active = active[np.unique(hits.response[hits.size > _bar(level / 1000, n_free)])]
        if not len(active) and number + 1 >= len(adjustments):
            break
    return np.array(sorted(set().union(*found)), dtype=np.int64), n_missing


def _bar(level: float, n_free: int) -> float:
    from scipy.special import stdtrit

    t = -float(stdtrit(max(n_free, 1), min(level, 0.5) / 2))
    return t / math.sqrt(t * t + max(n_free, 1))


def _residuals(files: Sequence[Markers], responses: Floats, found: list[set[int]], row_map: RowMap) -> Floats:
    """Adjust the responses, take each one's markers out of it, and scale it to unit length."""
    left, wanted = row_map(responses), np.array(sorted(set().union(*found)), dtype=np.int64)
    columns = np.empty((len(wanted), responses.shape[1]))
    for file, rows, places, numbers in files if len(wanted) else ():
        here = np.isin(wanted, numbers)
        columns[here] = row_map(file.read(rows, places[np.searchsorted(numbers, wanted[here])])[0])
    for response, own in zip(left, found, strict=True):
        if own:
            basis = span(columns[np.searchsorted(wanted, sorted(own))])
            response -= (basis @ response) @ basis
    return of_unit_length(left, 1e-6)


def _blocks(files: Sequence[Markers], likely: Ints, other_side: int) -> list[_Block]:
    size, blocks = max(1, _BLOCK_CELLS // other_side), []
    for markers in files:
        for first in range(0, len(markers.numbers), size):
            part = markers._replace(
                columns=markers.columns[first : first + size], numbers=markers.numbers[first : first + size]
            )
            own = likely[slice(*np.searchsorted(likely[:, 0], [part.numbers[0], part.numbers[-1] + 1]))]
            blocks.append(_Block(part, np.column_stack([np.searchsorted(part.numbers, own[:, 0]), own[:, 1]])))
    return blocks


def _scan_block(scan: _Scan, block: _Block) -> tuple[Hits, int]:
    (file, rows, columns, numbers), row_map = block.markers, RowMap(scan.adjustment)
    counts, n_missing = file.read(rows, columns, np.float32)
    if scan.adjustment.is_idle:  # the responses are centred, so the markers need not be
        squares = sums_of_squares(counts) - np.square(counts.sum(axis=1), dtype=float) / len(rows)
    else:
        counts = row_map(counts).astype(np.float32)
        squares = sums_of_squares(counts)
    lengths = np.where(squares > 0.05, np.sqrt(np.abs(squares)), np.inf) * 0.99  # with room for rounding
    products = counts @ scan.single

    near = np.flatnonzero(np.maximum(products.max(axis=1), -products.min(axis=1)) > scan.bars[0] * lengths)
    at, response = np.nonzero(np.abs(products[near]) > scan.bars[0] * lengths[near, None])
    likely = block.likely[np.abs(products[tuple(block.likely.T)]) > scan.bars[1] * lengths[block.likely[:, 0]]]
    marker, response = np.concatenate([near[at], likely[:, 0]]), np.concatenate([response, likely[:, 1]])
    kind = (np.arange(len(marker)) >= len(at)).astype(np.int64)

    distinct, which = np.unique(marker, return_inverse=True)
    exact = row_map(file.read(rows, columns[distinct])[0]) if len(distinct) else np.empty((0, len(rows)))
    exact = of_unit_length(exact, 0)
    if len(marker) > 30 * len(distinct):
        size = (exact @ scan.responses.T)[which, response]
    else:
        size = np.einsum("ij,ij->i", exact[which], scan.responses[response])
    size = np.abs(size).round(10)
    passed = size > np.array(scan.bars)[kind]
    return Hits(response[passed], numbers[marker[passed]], size[passed], kind[passed]).strongest(), n_missing
