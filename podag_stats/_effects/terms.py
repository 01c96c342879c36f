"""How a variable enters a regression, as a cause or as the outcome, and what its effects are called."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from podag_stats._adjust.redundancy import is_constant
from podag_stats._adjust.scales import martingale_residuals
from podag_stats._base.blocks import block_of
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.models import uses_scores
from podag_stats._base.types import Floats
from podag_stats._effects.sample import Sample

SCALES = ("data", "standardized", "ratio")


class Cause(NamedTuple):
    """A regressor's columns, and the combinations of their coefficients that are reported."""

    columns: Floats  # (columns, rows)
    contrasts: Floats  # (effects, columns)
    levels: tuple[str | None, ...] = (None,)
    reference: str | None = None
    slopes: Floats | None = None  # of a smooth function's columns at each row; the contrast is their mean


class Outcome(NamedTuple):
    """A response's columns, and the regression that suits it on the chosen scale."""

    columns: Floats  # a number or the indicators of levels; or the responses that `family_of` takes
    model: str  # linear, logistic, poisson or cox
    measure: str
    levels: tuple[str | None, ...] = (None,)
    reference: str | None = None
    steps: Floats | None = None  # the size of one event in each column, if the columns count events


class Label(NamedTuple):
    """What tells one effect of a source on a target from another."""

    source_level: str | None
    target_level: str | None
    source_reference: str | None
    target_reference: str | None
    measure: str


def is_ratio(measure: str) -> bool:
    """Whether a measure is 1 where there is no effect."""
    return measure.endswith(" ratio") and not measure.startswith("log")


def as_cause(sample: Sample, variable: int, smooth: bool = False) -> Cause:
    """Expand a regressor: a factor into indicators and, if `smooth`, a number into a spline basis."""
    table, column = sample.table, sample.table.columns[variable]
    values = table.values[:, variable]
    if column.kind == "survival":  # it can be adjusted for, but has no unit in which to state an effect
        residuals = martingale_residuals(values, table.events[variable], table.entries.get(variable))
        return Cause(residuals[None], np.full((1, 1), np.nan))
    if len(table.levels.get(variable, ())) > 1 or (column.kind == "binary" and not _keeps_units(sample, variable)):
        indicators = _indicators(sample, variable)
        return Cause(indicators, np.eye(len(indicators)), column.levels[1:], column.levels[0])
    unit = float(sample.spread(values)) if sample.scale == "standardized" else 1.0
    if not smooth or column.kind == "binary" or is_constant(values[:, None])[0]:
        return Cause(values[None], np.array([[unit]]))
    basis = block_of((values - np.nanmean(values)) / np.nanstd(values), 0, None)
    slopes = unit * _slopes(values, basis)
    return Cause(basis, sample.mean(slopes)[None], slopes=slopes)


def as_outcome(sample: Sample, variable: int) -> Outcome:
    """Choose the regression for a response."""
    column, values = sample.table.columns[variable], sample.table.values[:, variable]
    if column.kind == "survival":
        measure = {"data": "log hazard ratio", "standardized": "log hazard ratio, standardized"}.get(sample.scale)
        return Outcome(sample.recorded.response(variable), "cox", measure or "hazard ratio")
    if column.kind == "count" and sample.scale == "ratio":
        return Outcome(sample.recorded.response(variable), "poisson", "rate ratio")
    if column.kind in ("binary", "factor") and len(column.levels) > 1:
        outcome = _categorical(sample, variable)
    elif variable in sample.table.exposures:
        step = 1 / np.nanmean(sample.table.exposures[variable], keepdims=True)
        outcome = Outcome(values[None], "linear", "rate difference", steps=step)
    else:
        steps = np.ones(1) if column.kind == "count" else None
        scored = uses_scores(sample.record.settings.model) and column.kind != "count"
        outcome = Outcome(values[None], "linear", "difference" + " in normal scores" * scored, steps=steps)
    if sample.scale != "standardized":
        return outcome
    spread = sample.spread(outcome.columns)
    spread[~(spread > 0)] = 1.0
    steps = None if outcome.steps is None else outcome.steps / spread
    return outcome._replace(columns=outcome.columns / spread[:, None], measure="standardized difference", steps=steps)


def has_levels(sample: Sample, variable: int) -> bool:
    """Whether a variable is binary, ordered or a factor."""
    return sample.table.columns[variable].kind in ("binary", "ordered", "factor")


def typical_step(sample: Sample, variable: int) -> float:
    """Count the reported units of a source from one level to another, or in one standard deviation.

    Where a few extreme values make that larger than the interquartile range, the range is taken.
    """
    kind, values = sample.table.columns[variable].kind, sample.table.values[:, variable]
    if kind in ("binary", "factor"):
        return (
            float(np.nanmax(values) - np.nanmin(values)) if kind == "binary" and _keeps_units(sample, variable) else 1.0
        )
    spread, quartiles = float(sample.spread(values)), float(np.ptp(np.nanquantile(values, [0.25, 0.75])))
    return min(spread, quartiles or spread) / (spread or 1.0 if sample.scale == "standardized" else 1.0)


def level_codes(sample: Sample, variable: int) -> Floats:
    """Return the number of each row's level, from 0."""
    column = sample.table.columns[variable]
    if column.coded_as != "number":
        return sample.recorded.values[:, variable]
    codes = _indicators(sample, variable)[0]
    _refuse_other_values(sample, variable, codes)
    return codes.round()


def level_names(sample: Sample, variable: int) -> tuple[tuple[str | None, ...], str | None]:
    """Name the levels after the first, and the first. As in a regression, two numbers one unit apart need no names."""
    column = sample.table.columns[variable]
    if column.coded_as == "number" and np.ptp(_two_values(sample, variable)) == 1 and sample.scale != "standardized":
        return (None,), None
    return column.levels[1:], column.levels[0]


def _refuse_other_values(sample: Sample, variable: int, indicators: Floats) -> None:
    if not np.isin(np.nan_to_num(indicators).round(6), (0, 1)).all():
        levels = listing(sample.table.columns[variable].levels, quote=False)
        raise PodagError(
            f"Column {sample.table.names[variable]!r} had only the values {levels} in the fitted rows, but has others "
            "here. Recode them, or leave those rows out."
        )


def _categorical(sample: Sample, variable: int) -> Outcome:
    column, indicators = sample.table.columns[variable], _indicators(sample, variable)
    _refuse_other_values(sample, variable, indicators)
    outcome = Outcome(indicators.round(), "linear", "risk difference", steps=np.ones(len(indicators)))
    if column.coded_as != "number" or _two_values(sample, variable) != (0, 1):
        outcome = outcome._replace(levels=column.levels[1:], reference=column.levels[0])
    if sample.scale == "ratio":
        return outcome._replace(model="logistic", measure="odds ratio")
    values, scored = sample.table.values[:, variable], uses_scores(sample.record.settings.model)
    low, high = _two_values(sample, variable)
    if column.coded_as == "factor" or (high - low == 1 and not scored):
        return outcome
    step = np.array([np.fmax.reduce(values) - np.fmin.reduce(values)])
    return Outcome(values[None], "linear", "difference" + " in normal scores" * scored, steps=step)


def _keeps_units(sample: Sample, variable: int) -> bool:
    """Whether the effect of a two-valued column is stated for one unit, rather than as a contrast of its values."""
    if uses_scores(sample.record.settings.model):
        return sample.scale == "data"
    return sample.scale != "standardized" and sample.table.columns[variable].coded_as == "number"


def _two_values(sample: Sample, variable: int) -> tuple[float, float]:
    column = sample.table.columns[variable]
    return (float(column.levels[0]), float(column.levels[1])) if column.coded_as == "number" else (0, 1)


def _indicators(sample: Sample, variable: int) -> Floats:
    """Mark the rows at each level after the first."""
    column, codes = sample.table.columns[variable], sample.recorded.values[:, variable]
    if column.coded_as == "number":
        low, high = _two_values(sample, variable)
        return ((codes - low) / (high - low))[None]
    return np.where(np.isnan(codes), np.nan, codes == np.arange(1, len(column.levels))[:, None])


def _slopes(values: Floats, basis: Floats) -> Floats:
    """Differentiate a basis at each row, by central differences within the range of the values."""
    seen = ~np.isnan(values)
    points, at = np.unique(values[seen], return_index=True)
    low, high = (np.clip(values + step * np.nanstd(values), points[0], points[-1]) for step in (-0.02, 0.02))
    rises = [np.interp(high, points, column) - np.interp(low, points, column) for column in basis[:, seen][:, at]]
    return np.array(rises) / (high - low)
