"""The edges of a picture, each with what is known about it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from podag_stats._base.errors import PodagError, listing
from podag_stats._effects.terms import is_ratio
from podag_stats._fit.record import Record
from podag_stats._plots.naming import numbers
from podag_stats._result.truth import true_arrows

SIGNS = ("positive", "negative", "no clear sign")


@dataclass(frozen=True)
class Link:
    """An edge to draw."""

    source: int
    target: int
    directed: bool
    across: bool  # the order gives its direction
    mark: str | None = None  # its sign, or how it compares with the truth
    frequency: float | None = None
    on_path: bool | None = None  # None if no paths are highlighted
    confounded: bool = False  # it is no edge, but a pair with an unmeasured common cause

    @property
    def pair(self) -> frozenset[int]:
        """The ends, in no order."""
        return frozenset((self.source, self.target))

    @property
    def key(self) -> tuple[int, int, bool]:
        """What tells a link from the others, whatever its direction. A confounded pair can have an edge too."""
        return min(self.pair), max(self.pair), self.confounded


def links_of(record: Record, effects: Any, stability: Any, truth: Any) -> list[Link]:
    """List a fit's edges, marked as the arguments of `Result.plot` ask, and its confounded pairs."""
    if effects is not None and truth is not None:
        raise PodagError("effects and truth both set the colours of the edges. Give one of them at a time.")
    links = [Link(a, b, directed, _across(record, a, b)) for a, b, directed in record.edges.triples()]
    if effects is not None:
        links = _with_signs(record, links, effects)
    if stability is not None:
        links = _with_frequencies(record, links, stability)
    if truth is not None:
        links = _with_truth(record, links, truth)
    return links + [Link(a, b, False, False, confounded=True) for a, b in record.confounding.ends()]


def ends(links: list[Link]) -> set[int]:
    """Collect the variables that some edges join."""
    return {end for link in links for end in link.pair}


def _across(record: Record, a: int, b: int) -> bool:
    return bool(record.knowledge.precedes(a, b) or record.knowledge.precedes(b, a))


def _by_pair(record: Record, table: Any, argument: str, column: str, links: list[Link]) -> list[list[float]]:
    """Return the values that a table of the result holds for each link, in either direction."""
    if not isinstance(table, pd.DataFrame) or not {"source", "target", column} <= set(table.columns):
        raise PodagError(
            f"{argument} must be the table that fit.{argument}() returns, with the columns source, target and "
            f"{column}; got {listing(table.columns) if isinstance(table, pd.DataFrame) else type(table).__name__}."
        )
    sources, targets = (numbers(record, table[end].tolist(), argument) for end in ("source", "target"))
    values = defaultdict(list)
    for a, b, value in zip(sources, targets, pd.to_numeric(table[column], errors="coerce"), strict=True):
        values[frozenset((a, b))].append(np.nan if pd.isna(value) else float(value))
    return [values[link.pair] for link in links]


def _with_signs(record: Record, links: list[Link], effects: Any) -> list[Link]:
    """Give an edge a sign only if every level, direction and possible set of parents agrees on it."""
    if isinstance(effects, pd.DataFrame) and "measure" in effects:
        effects, ratios = effects.copy(), effects.measure.map(is_ratio).astype(bool)
        effects.loc[ratios, effects.columns.intersection(["estimate", "estimate_min", "estimate_max"])] -= 1
    estimates = _by_pair(record, effects, "effects", "estimate", links)
    for column in {"estimate_min", "estimate_max"} & set(effects.columns):
        for values, more in zip(estimates, _by_pair(record, effects, "effects", column, links), strict=True):
            values += [value for value in more if value != 0]  # 0 stands for the other direction
    words = {frozenset([1.0]): "positive", frozenset([-1.0]): "negative"}
    return [
        replace(link, mark=words.get(frozenset(np.sign(values).tolist()), "no clear sign"))
        for link, values in zip(links, estimates, strict=True)
    ]


def _with_frequencies(record: Record, links: list[Link], stability: Any) -> list[Link]:
    frequencies = _by_pair(record, stability, "stability", "frequency", links)
    for link, values in zip(links, frequencies, strict=True):
        if not values or not 0 <= values[0] <= 1:
            raise PodagError(
                f"stability has no frequency between 0 and 1 for the edge from {record.names[link.source]!r} to "
                f"{record.names[link.target]!r}. Pass the whole table from this fit's stability()."
            )
    return [replace(link, frequency=values[0]) for link, values in zip(links, frequencies, strict=True)]


def _with_truth(record: Record, links: list[Link], truth: Any) -> list[Link]:
    true, found = true_arrows(record, truth), record.edges.arrows()

    def verdict(link: Link) -> str:
        both = {(link.source, link.target), (link.target, link.source)}
        return "false" if not both & true else "correct" if both & true == both & found else "wrong direction"

    missed = [
        Link(a, b, (b, a) not in true, _across(record, a, b), "missed")
        for a, b in sorted(true - found)
        if (b, a) not in found and ((b, a) not in true or a < b)
    ]
    return [replace(link, mark=verdict(link)) for link in links] + missed
