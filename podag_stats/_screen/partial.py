"""Screening by partial correlation given all other candidates, the paper's screen in low dimensions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.blocks import Blocks
from podag_stats._base.errors import PodagError
from podag_stats._base.protocols import Dataset, Selector, blocks_of
from podag_stats._base.selection import BatchSelector, Selection, screening_level
from podag_stats._base.types import Bools, Ints, Name
from podag_stats._independence.regression import test_each, workspace


@dataclass(frozen=True)
class PartialCorrelation:
    """Keep each candidate that depends on the target given all the other candidates.

    It needs more rows than candidate columns. A candidate that the others determine exactly is kept.

    Parameters
    ----------
    alpha : float, optional
        The level of each test. By default ten times the search's alpha, at most 0.05 and never below the
        search's.
    """

    _on_blocks = True

    alpha: float | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            object.__setattr__(self, "alpha", arguments.probability("PartialCorrelation's alpha", self.alpha))

    def selector(self, data: Dataset) -> Selector:
        """Return the function that runs this screen on `data`."""
        filled = blocks_of(data).filled()
        return _PartialSelector(filled, screening_level(self.alpha, data), data.names)


@dataclass(frozen=True, eq=False)
class _PartialSelector(BatchSelector):
    blocks: Blocks
    alpha: float
    names: tuple[Name, ...]

    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        self._check_rows(targets, candidates, allowed)
        space = workspace(self.blocks, True, int(allowed.sum(axis=1).max()) + 1)
        kept = np.zeros_like(allowed)
        for row, target in enumerate(targets):
            offered = candidates[allowed[row]]
            kept[row, allowed[row]] = ~(test_each(space, offered, int(target), offered)[:, 1] > self.alpha)
        return Selection(kept, {})

    def _check_rows(self, targets: Ints, candidates: Ints, allowed: Bools) -> None:
        n_rows = self.blocks.columns.shape[1]
        n_columns = allowed @ np.diff(self.blocks.start)[candidates]
        needed = n_columns + self.blocks.n_response[targets] + 2
        worst = int(needed.argmax())
        if needed[worst] > n_rows:
            raise PodagError(
                f"screen='pcor' regresses {self.names[targets[worst]]!r} on all {n_columns[worst]:,} columns of "
                f"its candidates, which needs {needed[worst]:,} rows; the data has {n_rows:,}. "
                "Use screen='forward', 'lasso', 'group_lasso' or 'sis', which work with more variables than rows."
            )
