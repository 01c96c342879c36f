"""What a fit found, as plain arrays. Every view of a result and the saved file derive from this."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.knowledge import Knowledge, numbering
from podag_stats._base.levels import Levels
from podag_stats._base.names import find_column
from podag_stats._base.types import Bools, Floats, Ints, Name
from podag_stats._confirm.edges import Retest
from podag_stats._confounding.found import Confounding
from podag_stats._fit.dag import a_dag_of
from podag_stats._fit.overlap import Sketch
from podag_stats._fit.settings import Settings
from podag_stats._orient.rules import UNDIRECTED, Oriented
from podag_stats._read.coding import Column
from podag_stats._read.derived import plain_spelling
from podag_stats._search.skeleton import Dropped


class Edges(NamedTuple):
    """The edges, sorted by the layer and name of the target and then of the source."""

    source: Ints
    target: Ints
    directed: Bools
    p_value: Floats
    reason: list[str]  # for the direction
    strength: Floats  # the z-score of the p-value
    q_value: Floats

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

    def dag_among(self, variables: Ints, n_variables: int) -> Ints:
        """Return one DAG of the graph as sorted pair keys, on some variables numbered in the order given."""
        number = numbering(variables, n_variables)
        source, target = number[self.source], number[self.target]
        inside = (source >= 0) & (target >= 0)
        return a_dag_of(source[inside], target[inside], self.directed[inside], len(variables))

    def witnesses(self, n_variables: int) -> Ints:
        """Name a few variables, with edges if any has them, whose values tell the fitted rows from new ones."""
        step = 1 + len(self.source) // 16
        return np.unique([self.source[::step], self.target[::step]]) if len(self.source) else np.arange(n_variables)[:8]


class NearMiss(NamedTuple):
    """The effect of a pair that a test removed, with its 95% interval."""

    source: int
    target: int
    measure: str
    estimate: float
    conf_low: float
    conf_high: float


class MarkerFiles(NamedTuple):
    """What a fit keeps of its PLINK files."""

    n_markers: int
    n_missing: int  # calls
    unlisted: tuple[Name, ...]  # the markers that were not shortlisted, and so are not among the record's variables
    places: Ints  # where those stand among all variables
    like: int  # a shortlisted marker, which has their place in the order


class Step(NamedTuple):
    """A remedy that `refine` tried."""

    options: dict[str, Any]
    reason: str  # why it was tried, and why it was kept or not
    kept: bool
    gained: list[tuple[int, int]]  # edges
    lost: list[tuple[int, int]]


class Refinement(NamedTuple):
    """What `refine` tried, and the options of the first fit that say what an effect means."""

    steps: tuple[Step, ...]
    model: str
    robust: bool
    before_factors: tuple[int, ...] = ()  # the variables that may be causes of the hidden factors that it found
    first: dict[str, Any] | None = None  # the saved settings of the fit from which these rows' steps began


def tabulated(graph: Oriented) -> tuple[Ints, Ints, Bools, list[str]]:
    """Return a graph's sources and targets, whether each edge is directed, and why; sorted by target."""
    source, target = np.array(list(graph.edges), dtype=np.int64).reshape(-1, 2).T
    order, reasons = np.lexsort((source, target)), list(graph.edges.values())
    reason = [reasons[i] for i in order.tolist()]
    return source[order], target[order], np.array([why != UNDIRECTED for why in reason], dtype=bool), reason


@dataclass(frozen=True, eq=False)
class Record:
    """A fit. Variables are numbered in the order of the user's columns, and pairs are `pair_keys`."""

    names: tuple[Name, ...]
    columns: tuple[Column, ...] | None  # how each was read; None in a fit of format version 1
    adjust_columns: tuple[Column, ...] | None
    knots: Floats | None  # in the copula model, the map to normal scores, from `score_knots`
    knowledge: Knowledge
    settings: Settings
    alpha: float  # as resolved; for the score search, the level of pairs across layers
    alpha_beside: float  # differs from alpha only where the score search learnt it
    alpha_likely: float  # the level of likely pairs, if that is looser
    screen_alpha: float  # the level of a screen that has one and was left to choose it
    hidden: Floats  # (rows used, factors)
    edges: Edges
    s0: Ints
    s1: Ints
    dropped: Dropped
    retests: tuple[Retest, ...]  # the pairs that a test of the confirming stage decided
    failed: Ints  # pairs for which some test could not be computed
    constant: list[int]
    copies: list[list[int]]
    n_rows: int  # in the data
    rows_used: tuple[int, int]  # the fewest and the most that a test used
    sketch: Sketch | None  # of the rows, in the columns that `witnesses` names
    fingerprint: str | None  # what format version 1 had in place of the sketch
    n_tests: int
    cautions: tuple[str, ...]
    markers: MarkerFiles | None = None
    near_misses: tuple[NearMiss, ...] = ()  # only in a saved fit, which has no rows to estimate them from
    refinement: Refinement | None = None
    confounding: Confounding = field(default_factory=Confounding)  # empty unless the settings ask for it

    @cached_property
    def for_effects(self) -> Record:
        """The fit as its effects see it. Refining changes the graph, but not the scale or the weights of the rows."""
        first = self.refinement
        if first is None:
            return self
        return replace(self, settings=replace(self.settings, model=first.model, robust=first.robust))

    def for_effects_of(self, source: object) -> Record:
        """The same for one variable's total effects, which must not hold fixed a factor that they may pass through."""
        record = self.for_effects
        if self.refinement is None or self.variable(source) not in self.refinement.before_factors:
            return record
        return replace(record, settings=replace(record.settings, hidden=0), hidden=np.empty((0, 0)))

    @property
    def n_hidden(self) -> int:
        """The number of hidden factors."""
        return self.hidden.shape[1]

    @property
    def levels(self) -> Levels:
        """The levels as they were resolved."""
        return Levels(self.alpha, self.alpha_beside, self.alpha_likely)

    def variable(self, name: object) -> int:
        """Find the variable that a user's name stands for."""
        if isinstance(name, str) and name not in self._spellings:
            name = plain_spelling(name)
        return self._numbers[find_column(name, self._spellings, "variable")]

    @cached_property
    def _numbers(self) -> dict[Name, int]:
        return {name: j for j, name in enumerate(self.names)}

    @cached_property
    def _spellings(self) -> dict[str, Name]:
        by_text = {str(name): name for name in self.names}
        return {plain_spelling(text): name for text, name in by_text.items()} | by_text

    def witnesses(self) -> Ints:
        """Name the variables that the sketch is of."""
        return self.edges.witnesses(len(self.names))

    def searched(self) -> Ints:
        """List the variables that took part in the search: all but constants and copies."""
        aside = [*self.constant, *(j for _, *rest in self.copies for j in rest)]
        return np.setdiff1d(np.arange(len(self.names)), aside)
