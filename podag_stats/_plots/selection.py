"""What the two pictures of effects share: which edges to show, and in what order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.types import Name
from podag_stats._fit.record import Record
from podag_stats._plots.naming import chosen_variables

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
    per: Any


def candidates(record: Record, variables: Any) -> list[list[Arrow]]:
    """List the edges asked for, an undirected one as both its arrows, in order of interest.

    Edges that the order directs come first, then those into later layers, and otherwise the strongest lead.
    """
    edges, layer, chosen = record.edges, record.knowledge.layer, chosen_variables(record, variables)
    beside = ~record.knowledge.precedes(edges.source, edges.target)
    # A required edge has no strength, and the user plainly cares about it.
    order = np.lexsort((-np.nan_to_num(edges.strength, nan=np.inf), -layer[edges.target], beside))
    ends = zip(*(column[order].tolist() for column in edges[:3]), strict=True)
    return [
        [(a, b)] if directed else [(a, b), (b, a)]
        for a, b, directed in ends
        if not chosen or a in chosen or b in chosen
    ]


def leading(edges: list[list[Arrow]], sizes: Sequence[float], most: int) -> tuple[set[Arrow], list[str]]:
    """Keep the first edges whose rows or panels add up to at `most`, and say if others were left out."""
    n_kept = max(1, int((np.cumsum(sizes) <= most).sum()))
    note = f"Shown are {n_kept} of {len(edges):,} edges: first those whose order was known, by layer and strength."
    return {arrow for edge in edges[:n_kept] for arrow in edge}, [note] * (n_kept < len(edges))


def last_first(record: Record, targets: Iterable[int]) -> list[int]:
    """Order outcomes from the last layer to the first, as the study's own outcome is then at the top."""
    return sorted(targets, key=lambda j: -record.knowledge.layer[j])
