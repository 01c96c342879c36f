"""The rows that effects are estimated on, adjusted as the fit's were. Arrays are (columns, rows)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from podag_stats._adjust.adjustment import Adjustment, RowMap
from podag_stats._adjust.groups import group_sums
from podag_stats._adjust.weights import are_outlying
from podag_stats._base.types import Floats, Ints
from podag_stats._fit.adjusting import adjustment_for
from podag_stats._fit.record import Record
from podag_stats._fit.rows import on_model_scale, rows_for
from podag_stats._read.table import Table


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of one regression. If its response describes whole groups, each group is averaged into one row."""

    which: Ints  # of the table
    adjustment: Adjustment
    weights: Floats
    merged: Ints | None = None  # the group that each of `which` is averaged into

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def row_map(self) -> RowMap:
        """The adjustment as a linear map."""
        return RowMap(self.adjustment, self.weights)

    def take(self, columns: Floats) -> Floats:
        """Bring columns of the table to these rows."""
        columns = columns if columns.shape[1] == len(self.which) else columns[:, self.which]
        return columns if self.merged is None else _means(columns, self.merged)


class Sample:
    """The fitted rows or new ones, with the fit's adjustment estimated on them."""

    def __init__(
        self, record: Record, fitted: Table | None, data: Any, needed: Iterable[int], method: str, scale: str
    ) -> None:
        self.record, self.scale = record, scale
        self.recorded, self.reused = rows_for(record, fitted, data, needed, method)
        self.table = on_model_scale(record, self.recorded)
        self.adjustment = adjustment_for(record, self.recorded)
        self.overfitted: set[int] = set()  # the targets of any ratio with too few events for its regression
        self._all = Rows(np.arange(len(self.table.values)), self.adjustment, self.adjustment.weights())

    def rows(self, target: int, others: Sequence[int], noise: Iterable[int] = (), weighted: bool = True) -> Rows:
        """Choose the complete rows for a regression, whose error holds the noise of `target` and of `noise`."""
        usable = np.asarray(~np.isnan(self.table.values.T[[target, *others]]).any(axis=0))
        weights, rows = self.adjustment.weights([target, *noise]), self._all
        if self.adjustment.scale is not None and not weighted:
            usable, weights = usable & ~are_outlying(weights), np.ones(len(weights))
        if self.adjustment.scale is not None or not usable.all():
            rows = Rows(np.flatnonzero(usable), self.adjustment.rows(usable), weights[usable])
        return _by_group(rows) if len(rows) and self.describes_groups(target) else rows

    def describes_groups(self, variable: int) -> bool:
        """Whether a variable is the same in all rows of a group, as a person's sex is."""
        if self.adjustment.groups is None:
            return False
        values = self.table.values[:, variable]
        return bool(
            self.adjustment.describe_groups(np.array([values, self.table.events.get(variable, values)]).T).all()
        )


def _by_group(rows: Rows) -> Rows:
    groups, factors = rows.adjustment.groups, rows.adjustment.factors
    assert groups is not None
    factors = factors and replace(factors, scores=_means(factors.scores, groups))
    adjustment = Adjustment(_means(rows.adjustment.covariates, groups), factors=factors)
    return Rows(rows.which, adjustment, _means(rows.weights[None], groups)[0], groups)


def _means(columns: Floats, groups: Ints) -> Floats:
    """Average within groups, so that a value shared by all of a group's rows comes back exactly."""
    first = columns[:, np.unique(groups, return_index=True)[1]]
    return first + group_sums(columns - first[:, groups], groups) / np.bincount(groups)
