"""The regression of one variable on others, of the kind that suits it, and the effects read from it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from podag_stats._adjust.panel import columns_of, within_of
from podag_stats._base.errors import PodagError
from podag_stats._base.types import Floats
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import Effect, with_interval
from podag_stats._effects.terms import Cause, Label, as_cause, as_outcome
from podag_stats._regression.design import Rows
from podag_stats._regression.likelihood import Likelihood
from podag_stats._regression.linear import Linear
from podag_stats._regression.variance import MISSING, Estimate

_FEWEST_ROWS = 3


class Regression:
    """A target on some regressors, on the rows that are complete in them all unless `rows` are given.

    With `smooth`, numbers enter as splines. `noise` lists the other variables whose noise is part of the error.
    Any `further` columns follow those of the regressors.
    """

    def __init__(
        self,
        sample: Sample,
        target: int,
        regressors: Sequence[int],
        *,
        smooth: bool = False,
        noise: Iterable[int] = (),
        rows: Rows | None = None,
        further: Floats | None = None,
    ) -> None:
        self.outcome = outcome = as_outcome(sample, target)
        self.rows = rows = sample.rows(target, regressors, noise, outcome.model == "linear") if rows is None else rows
        self.causes: dict[int, Cause] = {j: as_cause(sample, j, smooth) for j in regressors}
        self.uneven = smooth or sample.record.settings.robust
        self.model: Linear | Likelihood | WithinRegression | None = None
        if sample.table.panel is not None:
            if outcome.model != "linear" or further is not None:
                refuse_with_time(sample, "A ratio or an interaction", "Use scale='data'.")
            causes = {j: cause.columns for j, cause in self.causes.items()}
            self.model = WithinRegression(sample, causes, {target: outcome.columns}) if causes else None
        elif len(rows) >= _FEWEST_ROWS:
            blocks = [
                *(each.columns for each in self.causes.values()),
                outcome.columns[:0] if further is None else further,
            ]
            columns = rows.take(np.concatenate(blocks))
            if outcome.model == "linear":
                self.model = Linear(columns, rows.take(outcome.columns), rows, outcome.steps, self.uneven)
            else:
                self.model = Likelihood(columns, rows.take(outcome.columns), rows, outcome.model)
                if self.model.is_overfitted:
                    sample.overfitted.add(target)

    def start(self, regressor: int) -> int:
        """Return the position of a regressor's first coefficient."""
        return sum(len(cause.columns) for cause in list(self.causes.values())[: list(self.causes).index(regressor)])

    def estimate(self, contrast: Floats, response: int) -> Estimate:
        """Estimate a combination of the leading coefficients."""
        return MISSING if self.model is None else self.model.estimate(contrast, response)

    def labels(self, source: int) -> Iterator[tuple[Label, Floats, int]]:
        """Yield each effect of a source, with its combination of the source's coefficients and its response."""
        cause, outcome = self.causes[source], self.outcome
        measure = outcome.measure
        if cause.slopes is not None:
            measure = f"{measure}, averaged" if measure.startswith("log") else f"average {measure}"
        for response, target_level in enumerate(outcome.levels):
            for level, contrast in zip(cause.levels, cause.contrasts, strict=True):
                yield Label(level, target_level, cause.reference, outcome.reference, measure), contrast, response

    def intervals(self, source: int, level: float) -> Iterator[tuple[Label, Effect]]:
        """Estimate each effect of a source, with its interval."""
        return ((label, with_interval(found, level, len(self.rows))) for label, found in self.effects(source))

    def effects(self, source: int) -> Iterator[tuple[Label, Estimate]]:
        """Estimate each effect of a source."""
        before, slopes = np.zeros(self.start(source)), self.causes[source].slopes
        for label, contrast, response in self.labels(source):
            found = self.estimate(np.concatenate([before, contrast]), response)
            if slopes is not None and not math.isnan(found.value):
                # The rows over which the slope is averaged are a sample too.
                shape = [self.estimate(np.append(before, unit), response).value for unit in np.eye(len(slopes))]
                own, shares = np.nan_to_num(shape) @ self.rows.take(slopes), np.full(len(self.rows), 1 / len(self.rows))
                if (sampling := self.rows.adjustment.sampling) is not None:
                    shares = sampling.weights / sampling.weights.sum()
                spread = np.square(self.rows.by_unit((shares * (own - shares @ own))[None])).sum()
                found = found._replace(std_error=math.sqrt(found.std_error**2 + spread))
            yield label, found


def refuse_with_time(sample: Sample, what: str, way_out: str) -> None:
    """Refuse what a panel's linear model cannot give."""
    if sample.table.panel is not None:
        raise PodagError(f"{what} cannot be used with time=, whose model within a person is linear. {way_out}")


class WithinRegression:
    """The regression within a person, under ``time=``. It comes from the panel's covariance, and not from its rows.

    Each regressor and response is a variable, with the columns in which its effects are stated.
    """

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
