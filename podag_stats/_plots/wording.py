"""The words for levels, outcomes and measures, in figures and in the report."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from podag_stats._read.coding import NUMBER, Column

_BOUND = re.compile(r"(<=|>=|[<>≤≥])\s*(-?\.?\d[^<>=]*)")
_BOUNDS = {"<": "under {}", ">": "over {}", "<=": "up to {}", "≤": "up to {}", ">=": "at least {}", "≥": "at least {}"}


def level_name(level: object) -> str:
    """Write a level as the data has it, except that a bound such as '<=20' becomes 'up to 20'."""
    bound = _BOUND.fullmatch(str(level))
    return _BOUNDS[bound[1]].format(bound[2]) if bound else str(level)


def comparison(level: object, reference: object) -> str:
    """Say which two levels of a source an effect compares."""
    return f"{level_name(level)} compared with {level_name(reference)}"


def outcome_level(column: Column, measure: str, level: Any, reference: Any) -> str:
    """Name the level whose probability or odds are meant, if any, and a factor's level that the odds are against."""
    if pd.isna(level) and column.kind == "binary" and measure in ("risk difference", "odds ratio"):
        level = column.levels[1]
    if pd.isna(level):
        return ""
    return level_name(level) + f" rather than {level_name(reference)}" * (
        measure == "odds ratio" and column.kind != "binary"
    )


def compared(row: Mapping[str, Any], step: str = "") -> str:
    """Say what a row of effects compares: the levels or else the `step` of its source, and any level of its target."""
    if not step and not pd.isna(row["source_level"]):
        step = comparison(row["source_level"], row["source_reference"])
    level = outcome_level(NUMBER, row["measure"], row["target_level"], row["target_reference"])
    return "; ".join(filter(None, [step, level and f"the outcome is {level}"]))


def outcome_name(label: str, level: str, measure: str) -> str:
    """Name what an effect is on, given its `outcome_level`."""
    return f"the {'odds' if measure == 'odds ratio' else 'probability'} that {label} is {level}" if level else label


def measure_name(measure: str) -> str:
    """Spell a measure as the rest of a figure is spelt. The tables keep the spelling of the argument `scale`."""
    return measure.replace("standardized", "standardised")


def per_units(step: float) -> str:
    """Write the step of a numeric source."""
    return "per unit" if step == 1 else f"per {step:,.10g} units"


def percent(level: float) -> str:
    """Write a confidence level, as in '95%' and '99.9%'."""
    return f"{100 * level:g}%"
