"""What the other rows of a group say about a missing cell, as predictors for its imputation.

Under a random intercept, they act through the group's means. If they are the waves of an autoregression, the adjacent
waves act too, and differently at the ends of a series. Arrays are (chains, columns, rows).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from podag_stats._adjust.groups import group_sums
from podag_stats._base.types import Bools, Floats, Ints

_N_TURNS = 3  # every third wave is drawn at once, so no two within two lags of each other are
_ROWS_EACH = 2  # observed rows for each predictor, from which a position in the series has a regression of its own


class Multilevel:
    """The groups of the rows, numbered 0, 1, ..., and for a panel their waves and its longest lag."""

    def __init__(self, groups: Ints, waves: Ints | None = None, order: int = 1) -> None:
        self.groups, self.waves, self._sizes = groups, waves, np.bincount(groups)[groups]
        if waves is not None:
            index, offsets = pd.MultiIndex.from_arrays([groups, waves]), [*range(-order, 0), *range(1, order + 1)]
            self._near = np.array([index.get_indexer(pd.MultiIndex.from_arrays([groups, waves + k])) for k in offsets])
            self._position = np.unique(self._near < 0, axis=1, return_inverse=True)[1].ravel()
            self._turn = self._position * _N_TURNS + waves % _N_TURNS
            self.waves = np.unique(waves, return_inverse=True)[1]

    def means(self, columns: Floats) -> Floats:
        """Give each row the means of its group."""
        return _means(columns, self.groups)

    def of_predictors(self, columns: Floats) -> Floats:
        """Return the predictors' means and, in a panel, their adjacent values and each wave's own level."""
        if self.waves is None:
            return self.means(columns)
        columns = columns - _means(columns, self.waves)
        means, indicators = self.means(columns), self.waves == np.arange(1, self.waves.max() + 1)[:, None]
        return np.hstack([means, self._adjacent(columns, means), np.repeat(indicators[None], len(columns), axis=0)])

    def of_response(self, columns: Floats) -> Floats:
        """Return the same of the variable to be drawn, from which each row's own value must be left out."""
        if self.waves is not None:
            columns = columns - _means(columns, self.waves)
        others = (self.means(columns) * self._sizes - columns) / np.maximum(self._sizes - 1, 1)
        return others if self.waves is None else np.hstack([others, self._adjacent(columns, others)])

    def turns(self, missing: Bools, n_predictors: int) -> Iterator[tuple[Ints, Bools]]:
        """Yield the sets of holes to draw one after another, each with the rows that its regression leaves out."""
        holes = np.flatnonzero(missing)
        if self.waves is None:
            yield holes, missing
            return
        for turn in np.unique(self._turn[holes]):
            unused = missing | (self._position != turn // _N_TURNS)
            is_enough = np.count_nonzero(~unused) >= _ROWS_EACH * n_predictors
            yield holes[self._turn[holes] == turn], unused if is_enough else missing

    def _adjacent(self, columns: Floats, means: Floats) -> Floats:
        return np.hstack([(columns.take(rows, axis=2) - means) * (rows >= 0) for rows in self._near])


def _means(columns: Floats, groups: Ints) -> Floats:
    means = group_sums(columns.reshape(-1, len(groups)), groups) / np.bincount(groups)
    return means.take(groups, axis=1).reshape(columns.shape)
