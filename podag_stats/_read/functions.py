"""Apply a formula's functions to the data, refusing values outside their domains."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from podag_stats._base.errors import PodagError, counted, listing
from podag_stats._base.types import Floats, Name
from podag_stats._read.coding import codes_among, label_of, read_cells

# function: what it computes, which values it cannot take, and how to say so
_RULES: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats], str]] = {
    "log": (np.log, lambda x: x <= 0, "needs values above 0. For a column with zeros, use log1p() or sqrt()"),
    "log1p": (np.log1p, lambda x: x <= -1, "needs values above -1"),
    "sqrt": (np.sqrt, lambda x: x < 0, "needs values of 0 or more"),
    "count": (np.positive, lambda x: (x < 0) | (x != np.round(x)), "needs whole numbers, none of them negative"),
    "Surv": (np.positive, lambda x: x < 0, "needs times of 0 or more"),
}
_NO_EVENT = {"no", "n", "false", "alive", "living", "censored", "censor", "none", "0"}
_EVENT = {"yes", "y", "true", "dead", "died", "death", "deceased", "event", "1"}


def apply_function(function: str, column: Name, values: Floats, rows: pd.Index) -> Floats:
    """Compute a function of a column's numbers."""
    compute, is_outside, rule = _RULES[function]
    outside = is_outside(values) & ~np.isnan(values)
    if outside.any():
        row, how_many = int(outside.argmax()), counted(int(outside.sum()), "such value")
        raise PodagError(
            f"Column {column!r} has {label_of(values[row])} in row {rows[row]} ({how_many} in all), but {function}() "
            f"{rule}. If that is a code for a missing value, make it missing."
        )
    return compute(values)


def read_events(column: Name, cells: pd.Series, levels: tuple[str, ...] = ()) -> tuple[Floats, tuple[str, ...]]:
    """Read an event column as 0 and 1, and return it with its labels for no event and for an event."""
    if not levels:
        values, found = read_cells(column, cells)
        seen = found.levels or tuple(label_of(value) for value in np.unique(values[~np.isnan(values)]))
        levels = _event_levels(column, seen)
    return codes_among(column, cells, levels), levels


def _event_levels(column: Name, seen: tuple[str, ...]) -> tuple[str, ...]:
    if seen == ("1",):  # nobody is censored
        return "0", "1"
    if len(seen) != 2:
        raise PodagError(
            f"The event column {column!r} of Surv() must have two values, but it has {listing(seen) or 'none'}. "
            "Make a column that is 1 for the event of interest and 0 otherwise."
        )
    if seen == ("1", "2"):  # as in R's survival package
        return seen
    for first, second in (seen, seen[::-1]):
        if first.lower() in _NO_EVENT or second.lower() in _EVENT - {"1"}:
            return first, second
    raise PodagError(
        f"The event column {column!r} of Surv() has {listing(seen)}, which does not say which is the event. "
        "Code it as 1 for an event and 0 for a censored time, or as 2 and 1."
    )
