"""What a fit found, as plain arrays. Every view of a result and the saved file derive from this."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from podag_stats._base.knowledge import Knowledge
from podag_stats._base.types import Bools, Floats, Ints, Name
from podag_stats._fit.settings import Settings
from podag_stats._search.skeleton import Dropped


class Edges(NamedTuple):
    """The edges, sorted by the layer and name of the target and then of the source."""

    source: Ints
    target: Ints
    directed: Bools
    p_value: Floats
    reason: list[str]  # for the direction

    def triples(self) -> list[tuple[int, int, bool]]:
        """List the edges as (source, target, directed)."""
        return list(zip(self.source.tolist(), self.target.tolist(), self.directed.tolist(), strict=True))

    def arrows(self) -> set[tuple[int, int]]:
        """List the edges as (source, target), an undirected one both ways."""
        forward = zip(self.source.tolist(), self.target.tolist(), strict=True)
        return {
            *forward,
            *zip(self.target[~self.directed].tolist(), self.source[~self.directed].tolist(), strict=True),
        }

    def witnesses(self) -> Ints:
        """Name a few variables with edges, whose values tell the fitted rows from new ones."""
        return np.column_stack([self.source[:16], self.target[:16]]).ravel()


@dataclass(frozen=True, eq=False)
class Record:
    """A fit. Variables are numbered in the order of the user's columns, and pairs are `pair_keys`."""

    names: tuple[Name, ...]
    knowledge: Knowledge
    settings: Settings
    alpha: float  # as resolved; for the score search, the level of pairs across layers
    alpha_beside: float  # differs from alpha only where the score search learnt it
    screen_alpha: float  # the level of a screen that has one and was left to choose it
    edges: Edges
    s0: Ints
    s1: Ints
    dropped: Dropped
    failed: Ints  # pairs for which some test could not be computed
    constant: list[int]
    copies: list[list[int]]
    n_rows: int  # in the data
    rows_used: tuple[int, int]  # the fewest and the most that a test used
    fingerprint: str  # of the rows, in the columns that `Edges.witnesses` names
    n_tests: int
    cautions: tuple[str, ...]
