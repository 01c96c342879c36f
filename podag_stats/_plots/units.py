"""State the effect of a number for a round step, such as 10 years, that suits how much it varies."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from podag_stats._base.errors import PodagError, PodagWarning
from podag_stats._base.models import uses_scores
from podag_stats._base.types import Floats
from podag_stats._effects.terms import is_ratio
from podag_stats._fit.record import Record
from podag_stats._fit.rows import rows_for
from podag_stats._plots.naming import numbers
from podag_stats._plots.wording import comparison, per_units
from podag_stats._read.coding import NUMBER, Column
from podag_stats._read.table import Table

_SIZES = ["estimate", "conf_low", "conf_high", "estimate_min", "estimate_max"]


def requested_steps(record: Record, per: Any, scale: str) -> dict[int, float]:
    """Check the argument `per` of `Result.plot_effects`, and return the steps that it sets."""
    if isinstance(per, str) and per == "auto":
        return {}
    is_named = isinstance(per, Mapping | pd.Series)
    steps = list(dict(per).values()) if is_named else [per]
    if not all(isinstance(step, Real) and not isinstance(step, bool) and 0 < float(step) < math.inf for step in steps):
        raise PodagError(
            f"per must be 'auto', a positive number, or such numbers by name, as in {{{record.names[0]!r}: 10}}; "
            f"got {per!r:.80}."
        )
    eligible = {j for j in range(len(record.names)) if has_own_units(record, j, scale)}
    given = dict(zip(numbers(record, list(dict(per)), "per"), steps, strict=True)) if is_named else {}
    if (strays := sorted(given.keys() - eligible)) or not (is_named or eligible or per == 1):
        which = repr(record.names[strays[0]]) if strays else "every variable"
        raise PodagError(
            f"per sets a step in a number's own units, and {which} "
            "has its effects stated otherwise: by level, per standard deviation or in normal scores."
        )
    return given if is_named else dict.fromkeys(eligible, per)


def has_own_units(record: Record, variable: int, scale: str) -> bool:
    """Whether a variable's effects are stated per unit of its column."""
    kind = column_of(record, variable).kind
    return scale != "standardized" and (
        kind == "count" or (kind == "number" and not uses_scores(record.settings.model))
    )


def column_of(record: Record, variable: int) -> Column:
    """Say how a variable was read. The oldest saved fits do not know."""
    return record.columns[variable] if record.columns else NUMBER


def round_steps(record: Record, fitted: Table | None, data: Any, variables: Iterable[int]) -> dict[int, float]:
    """Choose a step for each of some numbers, from the rows on which their effects are estimated."""
    if not (variables := list(variables)):
        return {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PodagWarning)  # estimating the effects gives them
        table, _ = rows_for(record, fitted, data, variables, "effects")
    return {j: round_step(table.values[:, j] / table.exposures.get(j, 1.0)) for j in variables}


def round_step(values: Floats) -> float:
    """Return the largest power of ten that is within two standard deviations, and two interquartile ranges."""
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values):
        return 1.0
    spread = min(values.std(), np.ptp(np.quantile(values, [0.25, 0.75])) or math.inf)
    return float(10.0 ** math.floor(math.log10(2 * spread)))


def in_steps(
    table: pd.DataFrame, record: Record, fitted: Table | None, data: Any, scale: str, given: dict[int, float]
) -> pd.DataFrame:
    """Restate a table of effects for the steps `given`, or else round ones. The column `step` says which, in words."""
    sources = [record.variable(name) for name in table.source]
    wanted = {j for j in sources if has_own_units(record, j, scale)}
    steps = round_steps(record, fitted, data, wanted - given.keys()) | given
    described = {j: _described(record, j, scale, steps.get(j)) for j in set(sources)}
    by_level = table.source_level.notna().to_numpy()
    factors = np.where(by_level, 1.0, [described[j][0] for j in sources])[:, None]
    sizes, ratios = table[_SIZES].to_numpy(float, copy=True), np.array([is_ratio(m) for m in table.measure], dtype=bool)
    with np.errstate(over="ignore"):
        sizes[ratios] **= factors[ratios]
    sizes[~ratios] *= factors[~ratios]
    words = [
        described[j][1] if pd.isna(level) else comparison(level, reference)
        for j, level, reference in zip(sources, table.source_level, table.source_reference, strict=True)
    ]
    return table.assign(**dict(zip(_SIZES, sizes.T, strict=True)), step=words)


def _described(record: Record, variable: int, scale: str, step: float | None) -> tuple[float, str]:
    """Return the step of a source that the table gives no levels for, and its words."""
    column = column_of(record, variable)
    if step is not None:
        return step, per_units(step)
    if column.kind == "survival":
        return 1.0, ""
    if scale == "standardized":
        return 1.0, "per SD"
    if uses_scores(record.settings.model):
        return 1.0, "per unit of normal score"
    if column.kind == "binary" and column.coded_as == "number":
        low, high = column.levels
        return float(high) - float(low), comparison(high, low)
    return 1.0, "per level"
