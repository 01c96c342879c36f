"""The table of effects that all methods return, and the cautions that go with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from podag_stats._base.errors import listing, warn
from podag_stats._base.types import Floats, Name
from podag_stats._effects.sample import Sample
from podag_stats._effects.terms import Label, is_ratio
from podag_stats._regression.variance import Estimate

_COLUMNS = {
    "source": object,
    "target": object,
    **dict.fromkeys(["estimate", "std_error", "conf_low", "conf_high", "p_value", "q_value"], float),
    "directed": bool,
    "ambiguous": bool,
    "estimate_min": float,
    "estimate_max": float,
    "source_level": object,
    "target_level": object,
    "n_rows": int,
    "optimistic": bool,
    **dict.fromkeys(["measure", "source_reference", "target_reference"], object),
}
SIZES = ["estimate", "conf_low", "conf_high", "estimate_min", "estimate_max"]
_EXTREME = 1e4


class Effect(NamedTuple):
    """An estimate with its interval. A ratio is still its logarithm."""

    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float
    n_rows: int
    separated: bool = False

    def spanning(self, other: Effect) -> Effect:
        """Widen the interval to hold another, if that could be estimated."""
        if math.isnan(other.p_value):
            return self
        low, high = min(self.conf_low, other.conf_low), max(self.conf_high, other.conf_high)
        return self._replace(conf_low=low, conf_high=high, p_value=max(self.p_value, other.p_value))

    def times(self, factor: float) -> Effect:
        """State the effect for some units of the source."""
        estimate, std_error, low, high = (factor * size for size in self[:4])
        return self._replace(estimate=estimate, std_error=std_error, conf_low=low, conf_high=high)


NO_EFFECT = Effect(0.0, 0.0, 0.0, 0.0, 1.0, 0)


def with_interval(found: Estimate, level: float, n_rows: int) -> Effect:
    """Add Wald's interval and test."""
    from scipy.special import stdtr, stdtrit

    df = min(found.df, 1e12)
    reach = float(stdtrit(df, (1 + level) / 2)) * found.std_error
    p_value = 2 * float(stdtr(df, -abs(found.value) / max(found.std_error, 1e-300)))
    return Effect(
        found.value, found.std_error, found.value - reach, found.value + reach, p_value, n_rows, found.separated
    )


def row(sample: Sample, source: int, target: int, label: Label, possible: Sequence[Effect]) -> dict[str, Any]:
    """Report the first of the effects that the graph allows, with their range and the union of their intervals."""
    names, first = sample.record.names, possible[0]
    low, high = (Effect(*end(possible, axis=0)) if len(possible) > 1 else first for end in (np.min, np.max))
    return {
        **first._asdict(),
        **label._asdict(),
        "source": names[source],
        "target": names[target],
        "conf_low": low.conf_low,
        "conf_high": high.conf_high,
        "p_value": high.p_value,
        "estimate_min": low.estimate,
        "estimate_max": high.estimate,
        "optimistic": sample.reused,
        "scale": sample.scale,
        "separated": any(effect.separated for effect in possible),
        "overfitted": target in sample.overfitted,
        "averaged": sample.describes_groups(target) and not sample.describes_groups(source),
    }


def tabulate(rows: Sequence[dict[str, Any]], further: Sequence[str] = ()) -> pd.DataFrame:
    """Make the table, with some `further` columns, and warn of the rows that need care."""
    kinds = _COLUMNS | {name: float if name in ("per", "ph_p_value") else object for name in further}
    columns: dict[str, Any] = {
        name: (pd.Series if kind is object else np.array)([each.get(name) for each in rows], dtype=kind)
        for name, kind in kinds.items()
    }
    ratios = np.array([is_ratio(each["measure"]) for each in rows], dtype=bool)
    columns["q_value"] = q_values(columns["p_value"])
    for name in SIZES:
        columns[name][ratios] = np.exp(np.clip(columns[name][ratios], -700, 700))
    _warn_of(rows)
    return pd.DataFrame(columns)


def q_values(p_values: Floats) -> Floats:
    """Adjust the p-values that are not missing, by Benjamini and Hochberg's method."""
    from scipy.stats import false_discovery_control

    found, known = np.full(len(p_values), np.nan), ~np.isnan(p_values)
    if known.any():
        found[known] = false_discovery_control(p_values[known])
    return found


def warn_if_no_ratio(measures: Sequence[tuple[Name, str]]) -> None:
    """Warn if none of the targets for which ratios were asked, each given with its measure, has one."""
    if measures and not any(is_ratio(measure) for _, measure in measures):
        targets = listing(dict.fromkeys(name for name, _ in measures))
        warn(
            f"scale='ratio' gives no ratio here: the effects on {targets} are differences, as for any number. A ratio "
            "needs a target with exactly two values, or one that the formula marks with factor(), count() or Surv(). "
            "If a third value is a code for a missing one, make it missing."
        )


def _warn_of(rows: Sequence[dict[str, Any]]) -> None:
    def pairs(chosen: list[dict[str, Any]]) -> str:
        return listing(dict.fromkeys(f"{each['source']!r} on {each['target']!r}" for each in chosen), quote=False)

    warn_if_no_ratio([(each["target"], each["measure"]) for each in rows if each["scale"] == "ratio"])
    if missing := [each["target"] for each in rows if math.isnan(each["p_value"]) and not each["separated"]]:
        warn(
            f"Some effects on {listing(dict.fromkeys(missing))} are missing, as these rows cannot estimate them: "
            "the rows or groups are too few, a column is constant or an exact function of others, or the source is a "
            "censored time."
        )
    if separated := [each for each in rows if each["separated"]]:
        warn(
            f"No finite ratio fits the effect of {pairs(separated)}, which is left missing. The cause is separation: "
            "some rows, such as those at one level, have no events or nothing else. Merge rare levels or, unless the "
            "target is a censored time, use scale='data' for a difference."
        )
    if extreme := [each for each in rows if is_ratio(each["measure"]) and abs(each["estimate"]) > math.log(_EXTREME)]:
        warn(
            f"The ratio for {pairs(extreme)} is above {_EXTREME:,.0f} or below its inverse. Either the source nearly "
            "separates the outcomes, or one unit of it is far more than it varies by; if so, rescale it."
        )
    if overfitted := [each["target"] for each in rows if each["overfitted"]]:
        warn(
            f"The regression of {listing(dict.fromkeys(overfitted))} has few events for its number of coefficients, "
            "which exaggerates ratios. Use fewer variables or, unless the target is a censored time, scale='data'."
        )
    if averaged := [each for each in rows if each["averaged"]]:
        warn(
            f"The effect of {pairs(averaged)} is that of the source's mean in each group, because the target has one "
            "value for a group. If some rows were measured during follow-up, use the baseline rows alone."
        )
