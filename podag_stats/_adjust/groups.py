"""Rows that belong together: sums by group, and how alike the rows of a group are. Arrays are (columns, rows)."""

from __future__ import annotations

import numpy as np

from podag_stats._base.types import Bools, Floats, Ints

_MOST_ALIKE = 0.99


def group_sums(columns: Floats, groups: Ints) -> Floats:
    """Add up each column within groups numbered 0, 1, ..."""
    n_groups = int(groups.max()) + 1
    cells = (np.arange(len(columns))[:, None] * n_groups + groups).ravel()
    return np.bincount(cells, columns.ravel(), len(columns) * n_groups).reshape(len(columns), n_groups)


def constant_in_groups(columns: Floats, groups: Ints) -> Bools:
    """Mark the columns that describe a group rather than a row, such as a person's sex. NaN is passed over."""
    order = np.argsort(groups, kind="stable")
    ordered, starts = columns[:, order], np.flatnonzero(np.diff(groups[order], prepend=-1))
    spread = np.fmax.reduceat(ordered, starts, axis=1) - np.fmin.reduceat(ordered, starts, axis=1)
    return ~(spread > 1e-9 * np.nanstd(columns, axis=1, keepdims=True)).any(axis=1)


def intraclass_correlations(columns: Floats, groups: Ints, weights: Floats, n_spent: int = 0) -> Floats:
    """Estimate by analysis of variance the correlation of two rows of one group, for each column.

    `n_spent` is the number of degrees of freedom between groups that a regression has taken from the columns.
    """
    totals = np.bincount(groups, weights)
    n_groups, n_rows = int(np.count_nonzero(totals)), int(np.count_nonzero(weights))
    if n_rows <= n_groups or n_groups < 2:
        return np.zeros(len(columns))
    centred = columns - (columns @ weights / weights.sum())[:, None]
    between = np.square(group_sums(centred * weights, groups)) @ (1 / np.where(totals > 0, totals, np.inf))
    within = np.maximum(np.square(centred) @ weights - between, 0) / (n_rows - n_groups)
    size = (totals.sum() - totals @ totals / totals.sum()) / (n_groups - 1)
    shared = np.maximum(between / max(1, n_groups - 1 - n_spent) - within, 0) / size
    return np.minimum(shared / np.maximum(shared + within, 1e-300), _MOST_ALIKE)
