"""Sure independence screening (Fan and Lv, 2008): selection by marginal association."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.blocks import Blocks
from podag_stats._base.errors import PodagError
from podag_stats._base.protocols import Dataset, Selector, blocks_of
from podag_stats._base.selection import FULL, BatchSelector, Selection, most_columns
from podag_stats._base.types import Bools, Ints
from podag_stats._independence.regression import test_each, workspace


@dataclass(frozen=True)
class SIS:
    """Sure independence screening: keep the candidates most associated with the target, one at a time.

    It adjusts for nothing, so it keeps many candidates and leaves the work to the search. Give at most one
    of the three options.

    Parameters
    ----------
    alpha : float, optional
        Keep those with a marginal p-value up to this, but no more columns than half the rows. The default
        is the paper's 0.5.
    count : int, optional
        Keep this many.
    fraction : float, optional
        Keep ``ceil(fraction * n_rows)``, the paper's t.
    """

    _on_blocks = True

    alpha: float | None = None
    count: int | None = None
    fraction: float | None = None

    def __post_init__(self) -> None:
        if sum(option is not None for option in (self.alpha, self.count, self.fraction)) > 1:
            raise PodagError(f"Give SIS one of alpha, count and fraction, not several; got {self!r}.")
        if self.count is not None:
            object.__setattr__(self, "count", arguments.count("SIS's count", self.count, minimum=1))
        elif self.fraction is not None:
            object.__setattr__(self, "fraction", arguments.probability("SIS's fraction", self.fraction))
        elif self.alpha is not None:
            object.__setattr__(self, "alpha", arguments.probability("SIS's alpha", self.alpha))

    def selector(self, data: Dataset) -> Selector:
        """Return the function that runs this screen on `data`."""
        count = self.count if self.fraction is None else math.ceil(self.fraction * len(data.values))
        return _MarginalSelector(blocks_of(data), self.alpha or 0.5, count)


@dataclass(frozen=True, eq=False)
class _MarginalSelector(BatchSelector):
    blocks: Blocks
    alpha: float
    count: int | None

    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        space = workspace(self.blocks, True, 2)
        widths, limit = np.diff(self.blocks.start)[candidates], most_columns(self.blocks.columns.shape[1])
        kept, full = np.zeros_like(allowed), np.zeros(len(targets), dtype=bool)
        for row, target in enumerate(targets):
            offered = np.flatnonzero(allowed[row])
            statistic, p_value = test_each(space, candidates[offered], int(target), candidates[:0]).T
            p_value = np.nan_to_num(p_value)  # a test that failed has shown no independence
            order = np.lexsort((-np.abs(statistic).round(6), p_value.astype(np.float32)))
            if self.count is None:
                order = order[p_value[order] <= self.alpha]
                fits = np.cumsum(widths[offered[order]]) <= limit
                order, full[row] = order[fits], not fits.all()
            kept[row, offered[order[: self.count]]] = True
        return Selection(kept, {FULL: targets[full]})
