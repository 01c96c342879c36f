"""Fit a variable's additive model on the adjusted rows, and read off each parent's curve and band."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.groups import constant_in_groups
from podag_stats._adjust.redundancy import is_constant
from podag_stats._adjust.weights import are_outlying
from podag_stats._base.spans import span
from podag_stats._base.types import Bools, Floats
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import with_interval
from podag_stats._effects.terms import Outcome, as_cause, as_outcome
from podag_stats._plots.penalised import Penalised, Problem
from podag_stats._regression.design import Design, Rows, centred
from podag_stats._regression.families import Family, Normal
from podag_stats._regression.model import family_of, for_likelihood

_FEW_VALUES = 5  # a number with no more is treated as a factor
_TAIL, _LONGEST_TAIL = 0.01, 0.5  # a share of the rows, and its greatest length relative to the range of the rest
_SEPARATED = 100.0  # a log ratio with a larger standard error has no finite estimate


class Curve(NamedTuple):
    """A parent's effect: a curve that averages 0 over the rows or, with `ticks`, steps from the first level.

    A ratio is still its logarithm. A step that cannot be estimated is NaN.
    """

    x: Floats
    effect: Floats
    low: Floats
    high: Floats
    ticks: list[str] | None
    observed: Floats
    target_level: str | None


class _Parent(NamedTuple):
    observed: Floats
    x: Floats
    ticks: list[str] | None
    columns: Floats  # (columns, rows)
    contrasts: Floats  # (x, columns)

    @property
    def is_spline(self) -> bool:
        return self.ticks is None and len(self.x) > 0

    @property
    def straight(self) -> Floats:
        """The columns that no penalty holds back. B-splines with evenly spaced coefficients make a line."""
        return np.arange(len(self.columns))[None] @ self.columns if self.is_spline else self.columns


def fit_curves(sample: Sample, target: int, parents: tuple[int, ...], level: float) -> dict[int, list[Curve]]:
    """Return each parent's curves, one for each level of a factor target after its first.

    The model is that of the table of effects, with splines for its straight lines. A parent whose effect these
    rows cannot estimate has no curve.
    """
    curves: dict[int, list[Curve]] = {j: [] for j in parents}
    outcome = as_outcome(sample, target)
    rows = sample.rows(target, parents, weighted=outcome.model == "linear")
    if len(rows) < 3:
        return curves
    if rows.adjustment.scale is not None:
        rows = replace(rows, weights=rows.weights * ~are_outlying(rows.weights))  # they would stretch the curves
    size = int(np.clip(len(rows) // (3 * len(parents)), 4, 15))
    coded = {j: parent for j in parents if (parent := _coded(sample, rows, j, size))}
    if not coded or not (estimable := _estimable(coded, rows)):
        return curves
    stops = np.cumsum([len(parent.columns) for parent in coded.values()]).tolist()
    places = {j: slice(stop - len(coded[j].columns), stop) for j, stop in zip(coded, stops, strict=True)}
    splines = [places[j] for j in coded if coded[j].is_spline]
    columns = np.vstack([parent.columns for parent in coded.values()])
    groups = rows.adjustment.groups
    within = {j: groups is not None and not constant_in_groups(coded[j].columns, groups).any() for j in estimable}
    for k, response, used in _responses(outcome, rows):
        unit = float(response.std()) if outcome.model == "linear" else 1.0
        models = {
            way: Penalised(_problem(columns, response / unit, rows, used, outcome.model, way), splines)
            for way in set(within.values())
        }
        step = outcome.steps[k] / unit if outcome.steps is not None and outcome.model == "linear" else None
        uneven = outcome.model == "poisson" or (outcome.model == "linear" and sample.record.settings.robust)
        for j in estimable:
            model = models[within[j]]
            contrasts = np.pad(coded[j].contrasts, ((0, 0), (places[j].start, len(model.beta) - places[j].stop)))
            found = model.estimates(contrasts, uneven, step)
            effect, error, low, high = np.array([with_interval(each, level, 0)[:4] for each in found]).T * unit
            lost = np.isnan(error)
            if outcome.model != "linear":
                lost |= model.standard_errors(contrasts) > _SEPARATED
            if not lost[1:].all():
                effect, low, high = np.where(lost, np.nan, [effect, low, high])
                observed, x, ticks = coded[j][:3]
                curves[j].append(Curve(x, effect, low, high, ticks, observed, outcome.levels[k]))
    return curves


def _coded(sample: Sample, rows: Rows, variable: int, size: int) -> _Parent | None:
    """Expand a parent into indicators or into `size` cubic B-splines, unless it is constant."""
    from scipy.interpolate import BSpline

    column, values, counted = (
        sample.table.columns[variable],
        sample.table.values[rows.which, variable],
        rows.weights > 0,
    )
    if is_constant(values[:, None])[0]:
        return None
    if column.kind == "survival":  # it is adjusted for, but has no scale for a curve
        return _Parent(values, np.empty(0), None, rows.take(as_cause(sample, variable).columns), np.empty((0, 1)))
    distinct, has_labels = np.unique(values), column.coded_as != "number"
    if has_labels or len(distinct) <= _FEW_VALUES:
        ticks = [column.levels[int(value)] if has_labels else f"{value:.10g}" for value in distinct]
        indicators = rows.take(1.0 * (values == distinct[1:, None]))
        places = [column.shown.index(int(value)) for value in distinct] if has_labels else distinct
        return _Parent(
            values, np.argsort(np.argsort(places)).astype(float), ticks, indicators, np.eye(len(ticks))[:, 1:]
        )
    values = rows.take(values[None])[0]
    if is_constant(values[counted, None])[0]:
        return None
    low, high = values[counted].min(), values[counted].max()
    x, knots = np.linspace(*_without_long_tails(values[counted]), 100), np.arange(-3, size + 1) / (size - 3)
    basis, grid = (
        BSpline.design_matrix(np.clip((v - low) / (high - low), 0, 1), knots, 3).toarray() for v in (values, x)
    )
    # A spline's level cannot be told from the intercept, and subtracting the mean keeps that out of the band.
    return _Parent(values[counted], x, None, basis.T, grid - basis[counted].mean(axis=0))


def _without_long_tails(values: Floats) -> tuple[float, float]:
    """Return the range in which to draw a curve. The band of a few far values would flatten all the rest."""
    least, low, high, most = np.quantile(values, [0, _TAIL, 1 - _TAIL, 1], method="nearest")
    longest = _LONGEST_TAIL * (high - low) or np.inf
    return low if low - least > longest else least, high if most - high > longest else most


def _estimable(coded: dict[int, _Parent], rows: Rows) -> list[int]:
    """List the parents that are no linear function of the others and the covariates, if there are rows enough."""
    straight = {j: parent.straight for j, parent in coded.items()}
    owner = np.repeat(list(straight), [len(columns) for columns in straight.values()])
    design = Design(np.vstack(list(straight.values())), rows)
    if design.n_free < 3 * len(owner) + 1:
        return []
    aliased = {
        j for j, unit in zip(owner.tolist(), np.eye(len(owner)), strict=True) if design.coordinates(unit) is None
    }
    return [j for j, parent in coded.items() if j not in aliased and len(parent.x)]


def _responses(outcome: Outcome, rows: Rows) -> Iterator[tuple[int, Floats, Bools]]:
    """Yield each response that varies, with its rows. Odds compare a level with the first, on the rows of both."""
    columns, everywhere = rows.take(outcome.columns), np.ones(len(rows), dtype=bool)
    if outcome.model == "cox":
        yield from [(0, columns, everywhere)] * bool(columns[1].any())
        return
    if outcome.model == "poisson":
        yield from [(0, columns, everywhere)] * bool(columns[0].any())
        return
    for k, column in enumerate(columns):
        used = (column > 0) | ~columns.any(axis=0) if outcome.model == "logistic" else everywhere
        if used.sum() > 1 and not is_constant(column[used, None])[0]:
            yield k, column[None], used


def _problem(columns: Floats, response: Floats, rows: Rows, used: Bools, model: str, within: bool) -> Problem:
    """Set up one regression, with groups treated as in the table of effects."""
    clusters = None
    if model != "linear":
        used = used & (rows.weights > 0)
        others = span(centred(rows.covariates[:, used])) * np.sqrt(used.sum())
        columns, response = np.vstack([columns[:, used], others]), response[:, used]
        known = rows.adjustment.rows(used)
        weights = np.ones(used.sum()) if known.sampling is None else known.sampling.relative
        rows, clusters = for_likelihood(model, response, Rows(np.flatnonzero(used), known, weights))
        within &= clusters is None
    row_map, groups = Design(columns, rows, within=within).row_map, rows.adjustment.groups
    design, n_free = row_map(columns), int(np.count_nonzero(rows.weights)) - row_map.n_spent
    sampling = rows.adjustment.sampling
    is_between = groups is not None and not within
    if model == "linear":
        family: Family = Normal(row_map(centred(response))[0], np.ones(len(rows)))
        levels = row_map.omitted(np.vstack([columns, response])) if is_between else None
        return Problem(family, design, row_map.basis, n_free, groups, within, levels, sampling)
    root = np.sqrt(rows.weights)  # the family has the weights
    family, design, omitted = family_of(model, response, rows, within), design / root, row_map.omitted(columns) / root
    groups = groups if clusters is None else clusters
    controls = span(omitted[np.abs(omitted).max(axis=1) > 1e-9] if is_between else omitted[:0]) * np.sqrt(len(rows))
    constant = np.ones((int(family.intercepts() is not None), len(rows)))
    levels = np.vstack([omitted, -controls, 0 * constant, np.zeros(len(rows))]) if is_between else None
    n_free += len(constant) + len(controls)
    return Problem(
        family, np.vstack([design, controls, constant]), design[:0], n_free, groups, within, levels, sampling
    )
