"""Effects as a reader sees them: rows of text, and all that is known of each named effect."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, counted, listing
from podag_stats._effects.cautions import digits
from podag_stats._effects.request import Request
from podag_stats._effects.terms import is_ratio
from podag_stats._fit.record import Record
from podag_stats._plots import units
from podag_stats._plots.wording import compared, measure_name, per_units
from podag_stats._report.parts import Fit, Part, attempt
from podag_stats._result.sensitivity import cells, paragraphs

_SHARED = ("level", "scale", "adjust_for", "per")
_OF_TOTAL, _OF_MEDIATION = ("method", "population"), ("mediators", "interaction")
_MOST_DECIMALS = 9


class Estimate(NamedTuple):
    """A row of a table of effects."""

    path: str  # in a mediation analysis
    contrast: str  # the levels or the units that are compared
    measure: str
    size: str
    interval: str
    p_value: str
    spread: str  # the range of the estimates, where the graph leaves several open
    value: float


class Named(NamedTuple):
    """An effect that the user asked for."""

    source: str
    target: str
    options: dict[str, Any]
    adjustment: Part
    total: Part
    mediation: Part
    sensitivity: Part


def requested(record: Record, effects: Any) -> list[dict[str, Any]]:
    """Check the `effects` of a report, before anything is computed."""
    if isinstance(effects, pd.DataFrame):
        if not {"source", "target"} <= set(effects.columns):
            raise PodagError("A table of effects needs the columns source and target.")
        effects = effects[["source", "target"]].drop_duplicates().to_numpy(object)
    items = [effects] if isinstance(effects, Mapping) else arguments.several(effects)
    if items and not any(map(arguments.is_collection, items)):
        items = [items]  # a single pair
    return [_request(record, item) for item in items]


def _request(record: Record, item: Any) -> dict[str, Any]:
    if not isinstance(item, Mapping):
        ends = list(item) if arguments.is_collection(item) and not isinstance(item, set | frozenset) else []
        if len(ends) != 2:
            raise PodagError(f"effects must hold (source, target) pairs, as in [('x', 'y')]; got {item!r}.")
        item = {"source": ends[0], "target": ends[1]}
    allowed = ("source", "target", *_SHARED, *_OF_TOTAL, *_OF_MEDIATION)
    if not {"source", "target"} <= item.keys() <= set(allowed):
        raise PodagError(
            f"Each effect needs a source and a target, and may have {listing(allowed[2:], quote=False)}; "
            f"got {listing(item)}."
        )
    source, target = (record.names[record.variable(item[end])] for end in ("source", "target"))
    if source == target:
        raise PodagError(f"An effect needs two different variables; got {source!r} twice.")
    Request(**{name: value for name, value in item.items() if name not in _OF_MEDIATION}).checked()
    return {**item, "source": source, "target": target}


def direct_effects(fit: Fit, data: Any) -> pd.DataFrame:
    """Estimate the edges' effects, those of a number for a round step."""
    return units.in_steps(fit.effects(data), fit._record.for_effects, fit._table, data, "data", {})


def named_effect(fit: Fit, request: dict[str, Any], data: Any, has_rows: bool) -> Named:
    """Estimate one effect, split it, and see how fragile it is."""
    source, target = request["source"], request["target"]
    options = {name: value for name, value in request.items() if name not in ("source", "target")}

    if has_rows and "per" not in options:
        options |= attempt(lambda: _round_step(fit, request, data)).value or {}

    def call(method: Any, *own: str) -> Any:
        return method(source, target, data, **{name: options[name] for name in (*_SHARED, *own) if name in options})

    def total() -> dict[str, Any]:
        table = call(fit.total_effect, *_OF_TOTAL)
        adjusted, open_edges = (_union(table[name]) for name in ("adjusted_for", "open_edges"))
        instruments = _union(table.instruments.dropna()) if "instruments" in table else []
        record = fit._record.for_effects_of(source)
        adjusted += [counted(record.n_hidden, "hidden factor")] * bool(record.n_hidden)
        return _described(table) | {"adjusted_for": adjusted, "open_edges": open_edges, "instruments": instruments}

    def sensitivity() -> dict[str, Any]:
        findings = call(fit.sensitivity)._findings
        sizes = [
            {"robustness value": each.robustness.of_estimate, "E-value": each.e_value} for each in findings.effects
        ]
        measures = {name for each in sizes for name, size in each.items() if not math.isnan(size)}
        return {"paragraphs": paragraphs(findings), "cells": cells(findings), "measures": measures}

    return Named(
        source,
        target,
        options,
        attempt(lambda: fit.adjustment_set(source, target)),
        attempt(total, has_rows=has_rows),
        attempt(lambda: _described(call(fit.mediation, *_OF_MEDIATION)), has_rows=has_rows),
        attempt(sensitivity, has_rows=has_rows),
    )


def _round_step(fit: Fit, request: dict[str, Any], data: Any) -> dict[str, float]:
    """Choose the step for a ratio or its logarithm, which for one unit of a finely measured source is unreadable."""
    record, scale = fit._record.for_effects, request.get("scale", "data")
    source, target = record.variable(request["source"]), record.variable(request["target"])
    kind = units.column_of(record, target).kind
    is_relative = kind == "survival" or (scale == "ratio" and kind in ("binary", "factor", "count"))
    if not (is_relative and units.has_own_units(record, source, scale)):
        return {}
    step = units.round_steps(record, fit._table, data, [source])[source]
    return {} if step == 1 else {"per": int(step) if step > 1 else step}


def _union(lists: pd.Series) -> list[Any]:
    return list(dict.fromkeys(name for names in lists for name in names))


def _described(table: pd.DataFrame) -> dict[str, Any]:
    rows = [as_estimate(row) for row in table.to_dict("records")]
    return {"rows": rows, "n_rows": int(table.n_rows.max()), "reused": bool(table.optimistic.any())}


def as_estimate(row: Mapping[str, Any]) -> Estimate:
    """Put a row of any table of effects into words."""
    per = row.get("per", 1)
    is_plain = pd.isna(per) or per == 1 or not pd.isna(row["source_level"])
    contrast = [compared(row, row.get("step", "" if is_plain else per_units(per)))]
    contrast += ["in the treated"] * (row.get("population") == "treated")
    sizes = [row[name] for name in ("estimate", "conf_low", "conf_high", "estimate_min", "estimate_max")]
    size, low, high, least, most = _numbers(sizes, is_ratio(row["measure"]))
    return Estimate(
        row.get("path", ""),
        "; ".join(filter(None, contrast)),
        measure_name(row["measure"]),
        size or "not estimable",
        f"{low} to {high}" if low and high else "",
        probability(row["p_value"]),
        f"{least} to {most}" if least != most else "",
        row["estimate"],
    )


def _numbers(sizes: list[float], are_ratios: bool) -> list[str]:
    """Write an estimate and its limits. Ratios near 1 get the decimals that tell them from it."""
    reach = max((abs(size - 1) for size in sizes if math.isfinite(size)), default=1)
    if not are_ratios or not all(0.1 <= size < 100 for size in sizes if not math.isnan(size)):
        return ["" if math.isnan(size) else digits(size).replace("inf", "∞") for size in sizes]
    decimals = min(1 - math.floor(math.log10(reach)), _MOST_DECIMALS) if 0 < reach < 0.1 else 2
    return ["" if math.isnan(size) else f"{size:.{decimals}f}" for size in sizes]


def probability(value: float) -> str:
    """Write a p-value or a q-value."""
    return "" if math.isnan(value) else "< 0.0001" if value < 1e-4 else f"{value:.2g}"
