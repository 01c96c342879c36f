"""What the two pictures of effects share: which edges to show, and the words for outcomes and intervals."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from podag_stats._base.types import Name
from podag_stats._fit.record import Record
from podag_stats._plots.canvas import one_line
from podag_stats._plots.naming import chosen_variables
from podag_stats._read.coding import Column

NO_EDGES = "No edges, so no effects to show."
OPTIMISTIC = "The same rows chose the graph, so the intervals are optimistic."


Arrow = tuple[int, int]


class Query(NamedTuple):
    """The arguments of `Result.plot_effects` that say what to show."""

    data: Any
    variables: Any
    level: float
    scale: str
    labels: dict[Name, str]


def candidates(record: Record, variables: Any) -> list[list[Arrow]]:
    """List the edges asked for, an undirected one as both its arrows, in order of interest.

    Edges that the order directs come first and those into its first variables last, and otherwise the strongest lead.
    """
    edges, layer, chosen = record.edges, record.knowledge.layer, chosen_variables(record, variables)
    beside = ~record.knowledge.precedes(edges.source, edges.target)
    # A required edge has no strength, and the user plainly cares about it.
    order = np.lexsort((-np.nan_to_num(edges.strength, nan=np.inf), layer[edges.target] == 1, beside))
    ends = zip(*(column[order].tolist() for column in edges[:3]), strict=True)
    return [
        [(a, b)] if directed else [(a, b), (b, a)]
        for a, b, directed in ends
        if not chosen or a in chosen or b in chosen
    ]


def leading(edges: list[list[Arrow]], sizes: list[int], most: int) -> tuple[set[Arrow], list[str]]:
    """Keep the first edges whose rows or panels add up to at `most`, and say if others were left out."""
    n_kept = max(1, int((np.cumsum(sizes) <= most).sum()))
    note = f"Shown are {n_kept} of {len(edges):,} edges: the strongest, and first those whose order was known."
    return {arrow for edge in edges[:n_kept] for arrow in edge}, [note] * (n_kept < len(edges))


def outcome_name(label: str, column: Column, measure: str, level: Any, reference: Any) -> str:
    """Name an outcome, with the level whose risk or odds are meant, and for odds the level that they are against."""
    if pd.isna(level) and column.kind == "binary" and measure in ("risk difference", "odds ratio"):
        reference, level = column.levels
    if pd.isna(level):
        return label
    return f"{label} = {one_line(level, 30)}" + f" vs {one_line(reference, 30)}" * (measure == "odds ratio")


def percent(level: float) -> str:
    """Write a confidence level, as in '95%' and '99.9%'."""
    return f"{100 * level:g}%"
