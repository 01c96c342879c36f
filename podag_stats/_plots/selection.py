"""What the two pictures of effects share: which edges to show, and the notes on their intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from podag_stats._plots.scene import chosen_variables
from podag_stats._record import Record

NO_EDGES = "No edges, so no effects to show."
OPTIMISTIC = "The same rows chose the graph, so the intervals are optimistic."


def arrows_to_show(record: Record, variables: Any, most: int) -> tuple[list[tuple[int, int]], list[str]]:
    """List edges as (source, target), an undirected one both ways, and say if weaker ones were left out."""
    edges, chosen = record.edges, chosen_variables(record, variables)
    wanted = np.arange(len(edges.source))
    if chosen:
        wanted, most = wanted[np.isin(edges.source, chosen) | np.isin(edges.target, chosen)], 3 * most
    # A required edge has no p-value, and the user plainly cares about it.
    kept = np.sort(wanted[np.argsort(np.nan_to_num(edges.p_value[wanted]), kind="stable")[:most]])
    arrows = []
    for k in kept:
        a, b = int(edges.source[k]), int(edges.target[k])
        arrows += [(a, b)] if edges.directed[k] else [(a, b), (b, a)]
    return arrows, [f"The {most} strongest of {len(wanted):,} edges."] if len(wanted) > most else []


def percent(level: float) -> str:
    """Write a confidence level, as in '95%' and '99.9%'."""
    return f"{100 * level:g}%"
