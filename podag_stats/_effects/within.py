"""Regressions within a person, for a fit with ``time=``. They come from the panel's covariance, not from its rows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from podag_stats._adjust.panel import columns_of, within_of
from podag_stats._base.errors import PodagError
from podag_stats._base.types import Floats
from podag_stats._effects.sample import Sample
from podag_stats._regression.variance import MISSING, Estimate


def refuse_with_time(sample: Sample, what: str, way_out: str) -> None:
    """Refuse what a panel's linear model cannot give."""
    if sample.table.panel is not None:
        raise PodagError(f"{what} cannot be used with time=, whose model within a person is linear. {way_out}")


class WithinRegression:
    """Some responses on some regressors. Each is a variable, with the columns in which its effects are stated."""

    def __init__(self, sample: Sample, regressors: Mapping[int, Floats], responses: Mapping[int, Floats]) -> None:
        from scipy.linalg import block_diag

        table, panel = sample.table, sample.table.panel
        assert panel is not None and panel.groups is not None and table.groups is not None
        self._within = within_of(panel, sample.record.settings.model)
        self._person = np.searchsorted(np.unique(panel.groups), table.groups)

        def in_own_columns(variable: int, columns: Floats) -> Floats:
            """Express columns, which differ from the panel's own at most in their coding, as combinations of those."""
            own = columns_of(table, variable, False, panel)
            return np.linalg.lstsq((own - own.mean(axis=1, keepdims=True)).T, columns.T, rcond=None)[0]

        self._regressors = {j: in_own_columns(j, columns) for j, columns in regressors.items()}
        self._coding = np.linalg.pinv(block_diag(*self._regressors.values()))
        self.n_free = self._within.n_rows - len(self._coding)
        self._is_present = np.abs(self._coding).sum(axis=1) > 0  # new rows may lack a level
        self._responses = [
            (j, self._within.regress(j, list(regressors)), column)
            for j, columns in responses.items()
            for column in in_own_columns(j, columns).T
        ]

    def estimate(self, contrast: Floats, response: int) -> Estimate:
        """Estimate a combination of the leading coefficients."""
        _, slopes, column = self._responses[response]
        if slopes is None or not column.any() or contrast[~self._is_present[: len(contrast)]].any():
            return MISSING
        own = contrast @ self._coding[: len(contrast)]
        influence = self._within.influence(slopes, own, column)
        by_row = (influence / np.maximum(np.bincount(self._person, minlength=len(influence)), 1))[self._person]
        return Estimate(float(own @ slopes.values @ column), float(np.linalg.norm(influence)), self._within.df, by_row)

    def columns(self, response: int) -> list[Floats]:
        """Return columns for a response and for each regressor, whose inner products are their covariances."""
        spread, (target, _, column) = np.sqrt(np.diag(self._within.covariance)), self._responses[response]
        sizes, vectors = np.linalg.eigh(self._within.covariance / np.maximum(np.outer(spread, spread), 1e-300))
        root = spread[:, None] * vectors * np.sqrt(np.maximum(sizes, 0))
        codings = [(target, column[:, None]), *self._regressors.items()]
        return [coding.T @ root[self._within.of[j]] for j, coding in codings]
