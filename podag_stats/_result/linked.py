"""The markers that are so closely linked to an edge's marker that the data cannot choose between them."""

from __future__ import annotations

import math

import numpy as np

from podag_stats._adjust.adjustment import RowMap
from podag_stats._adjust.prepare import usable_rows
from podag_stats._adjust.scales import standardised
from podag_stats._base.blocks import make_blocks
from podag_stats._base.spans import beyond, span, sums_of_squares
from podag_stats._base.types import Floats
from podag_stats._fit.adjusting import adjustment_for
from podag_stats._fit.record import Record
from podag_stats._read.table import Table

LOD_DROP = 1.5  # the usual support interval of a mapped locus
_LINKED = 0.5  # the least correlation


def linked_markers(record: Record, fitted: Table | None, marker: int, target: int) -> list[int]:
    """List the markers that would explain the target nearly as well, given its other parents, the best first."""
    knowledge, edges = record.knowledge, record.edges
    if not knowledge.precedes(marker, target) or len(knowledge.before(marker)):
        return []
    copies = [j for first, *rest in record.copies if first == marker for j in rest]
    if fitted is None or not record.settings.needs_values or not _are_genotypes(fitted.values[:, [marker]])[0]:
        return copies
    table = usable_rows(fitted, record.settings.missing)
    parents = edges.source[edges.directed & (edges.target == target)]
    others = np.setdiff1d(record.searched(), parents)
    others = others[knowledge.group[others] == knowledge.group[marker]]
    others = others[_are_genotypes(table.values[:, others])]
    variables, rows = np.array([target, marker, *others, *parents[parents != marker]]), np.arange(len(table.values))
    blocks = make_blocks(*standardised(table, variables, record.settings.model, rows), smooth=False, gram=False)
    markers = blocks.columns[blocks.start[1] : blocks.start[2 + len(others)]]
    near = np.flatnonzero(np.abs(markers @ markers[0]) >= _LINKED) if len(markers) == 1 + len(others) else rows[:0]
    if len(near) < 2:
        return copies
    row_map = RowMap(adjustment_for(record, table))
    given = span(row_map(blocks.columns[blocks.start[2 + len(others)] :]))
    response, markers = beyond(row_map(blocks.columns[:1]), given)[0], beyond(row_map(markers[near]), given)
    explained = np.square(markers @ response) / np.maximum(sums_of_squares(markers), 1e-12)
    left = np.maximum(response @ response - explained, 1e-300)
    drop = len(rows) / 2 * np.log(left[1:] / left[0]) / math.log(10)
    return copies + others[near[1:] - 1][np.argsort(drop)[: np.count_nonzero(drop <= LOD_DROP)]].tolist()


def _are_genotypes(values: Floats) -> Floats:
    """Mark the columns that are mostly 0, 1 or 2, as genotypes are even with missing calls filled in."""
    return (np.isin(values, (0, 1, 2)).mean(axis=0) >= 0.5) & ~((values < 0) | (values > 2)).any(axis=0)
