"""Put columns on the scale of the search: standardised numbers, normal scores or martingale residuals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from podag_stats._base.models import uses_scores
from podag_stats._base.spans import sums_of_squares
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._read.table import Table

_N_KNOTS = 41  # a fifth of a standard deviation apart or less, up to 30,000 rows
_CACHED_CELLS = 2**15  # 256 kB
_HEAP = 0.4  # of the rows at one value, from which a column is treated as zero-inflated
_N_PROBES, _DISTINCT = 64, 0.85  # among so many rows, such a column has about 0.6 of its values distinct, or fewer


def standardised(table: Table, variables: Ints, model: str, rows: Ints | None = None) -> tuple[Floats, Ints]:
    """Return some non-constant columns and their numbers of levels. The rows are by default in canonical order."""
    rows = row_order(table, variables) if rows is None else rows
    columns = np.empty((len(variables), len(rows)))
    step = 1 + _CACHED_CELLS // len(table.values)
    for at in range(0, len(variables), step):
        table.values.T[variables[at : at + step]].take(rows, axis=1, out=columns[at : at + step], mode="clip")
    weights = None if table.sampling is None else table.sampling.weights[rows]
    for j in np.flatnonzero(np.isin(variables, [*table.events, *table.exposures])).tolist():
        if (variable := int(variables[j])) in table.exposures:
            columns[j] /= table.exposures[variable][rows]
        else:
            entry = table.entries[variable][rows] if variable in table.entries else None
            columns[j] = martingale_residuals(columns[j], table.events[variable][rows], entry, weights)
    n_levels = np.zeros(len(variables), dtype=np.int64)
    factors = {j: columns[j].copy() for j, variable in enumerate(variables.tolist()) if variable in table.levels}
    if uses_scores(model):
        columns = normal_scores(columns.T, weights).T
    _standardise(columns)
    for j, codes in factors.items():
        present = ~np.isnan(codes)
        seen, codes[present] = np.unique(codes[present], return_inverse=True)
        columns[j], n_levels[j] = codes, len(seen)
    return columns.T, n_levels


def row_order(table: Table, variables: Ints) -> Ints:
    """Sort the rows by their values, reading only as many of the variables as it takes to break all ties."""
    order, used = np.arange(len(table.values)), 0
    while used < len(variables):
        used = max(1, 4 * used)
        columns = np.nan_to_num(table.values.T[variables[:used]], nan=np.inf)
        order = np.lexsort(columns[::-1])
        if (columns[:, order[1:]] != columns[:, order[:-1]]).any(axis=0).all():
            return order
    others = [*table.events.values(), *(table.adjust.values.T if table.adjust else ())]
    others += [*table.entries.values(), *table.exposures.values(), *([] if table.groups is None else [table.groups])]
    others += [] if table.waves is None else [table.waves]
    if (sampling := table.sampling) is not None:
        others += [sampling.units, sampling.strata[sampling.units], sampling.weights]
    return np.lexsort([*others, *columns[::-1]]) if others and len(variables) else order


def martingale_residuals(
    time: Floats, event: Floats, entry: Floats | None = None, weights: Floats | None = None
) -> Floats:
    """Return each row's event less the Nelson-Aalen hazard from its entry to its time.

    A linear test of these is the log-rank test, which lets a screen see a censored time.
    """
    seen, residuals = ~np.isnan(time), np.full(len(time), np.nan)
    weights = np.ones(np.count_nonzero(seen)) if weights is None else weights[seen]
    times, at = np.unique(time[seen], return_inverse=True)
    first = np.zeros_like(at) if entry is None else np.searchsorted(times, entry[seen], side="right")  # time at risk
    net_leaving = np.bincount(at + 1, weights, len(times) + 1) - np.bincount(first, weights, len(times) + 1)
    at_risk = np.cumsum(net_leaving[::-1])[::-1][1:]
    hazard = np.concatenate(([0], np.cumsum(np.bincount(at, weights * event[seen], len(times)) / at_risk)))
    residuals[seen] = event[seen] - (hazard[at + 1] - hazard[first])
    return residuals


def normal_scores(values: Floats, weights: Floats | None = None) -> Floats:
    """Return van der Waerden's scores: the normal quantiles of the ranks over n + 1. Ties share their mean rank."""
    from scipy.special import ndtri

    if weights is None:
        ranks = pd.DataFrame(values).rank().to_numpy()
    else:
        ranks = np.array([_weighted_ranks(column, weights) for column in values.T]).reshape(values.T.shape).T
    return np.asfortranarray(ndtri(ranks / (np.count_nonzero(~np.isnan(values), axis=0) + 1)))


def _weighted_ranks(column: Floats, weights: Floats) -> Floats:
    """Rank as if each row stood as often as its weight says, with the weights scaled to a mean of 1."""
    seen, ranks = ~np.isnan(column), np.full(len(column), np.nan)
    if seen.any():
        at = np.unique(column[seen], return_inverse=True)[1]
        totals = np.bincount(at, weights[seen] / weights[seen].mean())
        ranks[seen] = (np.cumsum(totals) - (totals - 1) / 2)[at]
    return ranks


def normal_scores_of(column: Floats) -> Floats:
    """Do the same for one complete column, in which values that differ only by rounding are ties."""
    from scipy.special import ndtri

    _, at, times = np.unique((column / np.abs(column).max()).round(9), return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(times) - (times - 1) / 2) / (len(column) + 1))[at]


def most_common(column: Floats) -> tuple[float, float]:
    """Return a column's most common value, and its share of those that are not missing."""
    distinct, times = np.unique(column[~np.isnan(column)], return_counts=True)
    return (float(distinct[times.argmax()]), float(times.max() / times.sum())) if len(times) else (np.nan, 1.0)


def is_sparse(values: Floats, among: Bools | None = None) -> Bools:
    """Mark the columns, of all or of those `among`, in which one value (usually 0) fills two fifths of the rows."""
    some = np.sort(values[:: 1 + len(values) // _N_PROBES], axis=0)
    n_steps = np.count_nonzero(~np.isnan(some[1:]), axis=0)
    sparse = (some[1:] > some[:-1]).sum(axis=0) <= _DISTINCT * n_steps  # a few rows rule most columns out
    for j in np.flatnonzero(sparse if among is None else sparse & among).tolist():
        sparse[j] = most_common(values[:, j])[1] >= _HEAP
    return sparse if among is None else sparse & among


def score_knots(values: Floats, weights: Floats | None = None) -> Floats:
    """Describe the map from each column to its normal scores by a few points, as (columns, 2, points)."""
    from scipy.special import ndtr, ndtri

    counts = np.count_nonzero(~np.isnan(values), axis=0)
    reach = -ndtri(1 / (np.maximum(counts, 1) + 1))
    ranks = np.rint(ndtr(np.linspace(-reach, reach, _N_KNOTS)) * (counts + 1)).astype(np.int64)
    ordered = np.sort(values, axis=0)
    knots = np.take_along_axis(ordered, np.maximum(ranks - 1, 0), axis=0).T
    if weights is not None:
        scores = np.sort(normal_scores(values, weights), axis=0)
        return np.nan_to_num(np.stack([knots, np.take_along_axis(scores, np.maximum(ranks - 1, 0), axis=0).T], axis=1))
    mean_ranks = [
        (np.searchsorted(column, points) + np.searchsorted(column, points, side="right") + 1) / 2
        for column, points in zip(ordered.T, knots, strict=True)
    ]
    return np.nan_to_num(np.stack([knots, ndtri(np.reshape(mean_ranks, knots.shape) / (counts[:, None] + 1))], axis=1))


def _standardise(columns: Floats) -> None:
    """Give each row of (variables, rows) mean 0 and variance 1, in place and at any scale."""
    if not columns.size:
        return
    low, high = np.fmin.reduce(columns, axis=1)[:, None], np.fmax.reduce(columns, axis=1)[:, None]
    columns -= low / 2 + high / 2
    columns /= high / 2 - low / 2
    if np.isnan(columns.sum()):
        columns -= np.nanmean(columns, axis=1, keepdims=True)
        columns /= np.nanstd(columns, axis=1, keepdims=True)
    else:
        columns -= columns.mean(axis=1, keepdims=True)
        columns /= np.sqrt(sums_of_squares(columns) / columns.shape[1])[:, None]
