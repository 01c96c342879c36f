"""Choose the variables and edges of a picture, and attach what is known about each edge."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import UNORDERED
from podag_stats._base.names import find_column
from podag_stats._fit.record import Record
from podag_stats._result.truth import true_arrows

_MOST_WITH_ISOLATED = 40


@dataclass(frozen=True)
class Link:
    """An edge to draw."""

    source: int
    target: int
    directed: bool
    across: bool  # the layers give its direction
    mark: str | None = None  # its sign, or how it compares with the truth
    frequency: float | None = None


@dataclass(frozen=True)
class Scene:
    """The part of a fit that a picture shows."""

    record: Record
    variables: list[int]
    chosen: list[int]
    links: list[Link]
    notes: list[str]

    def bands(self) -> dict[int, list[int]]:
        """List the variables shown of every layer, earliest first and the unordered last."""
        layer = self.record.knowledge.layer
        numbers = sorted(np.unique(layer).tolist(), key=lambda number: (number == UNORDERED, number))
        return {number: [j for j in self.variables if layer[j] == number] for number in numbers}


def core(scene: Scene) -> Scene:
    """Leave out the first layer's variables that have no edge to another layer.

    A first layer is often a long chain of linked markers, of which only the few that act on traits matter.
    """
    layer = scene.record.knowledge.layer
    first = next(iter(scene.bands()))
    reaching = _ends([link for link in scene.links if layer[link.source] != layer[link.target]])
    shown = {j for j in scene.variables if layer[j] != first or j in reaching}
    if scene.chosen or not reaching or len(shown) == len(scene.variables):
        return scene
    links = [link for link in scene.links if link.source in shown and link.target in shown]
    note = f"Of layer {first}, only variables with an edge to another layer are shown."
    return replace(scene, variables=sorted(shown), links=links, notes=[note, *scene.notes])


def chosen_variables(record: Record, variables: Any) -> list[int]:
    """Find the variables that the user named. A copy brings along the variable that carries its edges."""
    if variables is None:
        return []
    chosen = set(_numbers(record, arguments.several(variables), "variables"))
    if not chosen:
        raise PodagError("variables is empty. Name at least one variable, or leave the argument out.")
    return sorted(chosen | {first for first, *rest in record.copies if chosen.intersection(rest)})


def compose(record: Record, variables: Any, effects: Any, stability: Any, truth: Any) -> Scene:
    """Check the arguments of `Result.plot`, and decide what to show."""
    if effects is not None and truth is not None:
        raise PodagError("effects and truth both set the colours of the edges. Give one of them at a time.")
    links = [Link(a, b, directed, _across(record, a, b)) for a, b, directed in record.edges.triples()]
    if effects is not None:
        links = _with_signs(record, links, effects)
    if stability is not None:
        links = _with_frequencies(record, links, stability)
    if truth is not None:
        links = _with_truth(record, links, truth)
    chosen, shown = chosen_variables(record, variables), set(range(len(record.names)))
    if chosen:
        shown = _ends([link for link in links if link.source in chosen or link.target in chosen]).union(chosen)
        links = [link for link in links if link.source in shown and link.target in shown]
    elif len(shown) > _MOST_WITH_ISOLATED:
        shown = _ends(links)
    return Scene(record, sorted(shown), chosen, links, _notes(record, shown, chosen, links))


def _across(record: Record, a: int, b: int) -> bool:
    return bool(record.knowledge.precedes(a, b) or record.knowledge.precedes(b, a))


def _ends(links: list[Link]) -> set[int]:
    return {end for link in links for end in (link.source, link.target)}


def _notes(record: Record, shown: set[int], chosen: list[int], links: list[Link]) -> list[str]:
    notes, names = [] if links else ["No edges."], record.names
    if chosen and links:
        notes.append("Chosen variables (in bold) and their neighbours.")
    elif links and len(shown) < len(names):
        notes.append("Variables with no edge are left out.")
    if copies := [f"{names[j]} = {names[first]}" for first, *rest in record.copies for j in rest if j in shown]:
        notes.append(f"Edges are drawn for one of each set of copies: {listing(copies, 3, quote=False)}.")
    if not record.settings.within:
        notes.append("Edges within layers were not searched.")
    return notes


def _numbers(record: Record, names: list[Any], argument: str) -> list[int]:
    by_text = {str(name): name for name in record.names}
    index = {name: j for j, name in enumerate(record.names)}
    try:
        return [index[find_column(name, by_text)] for name in names]
    except PodagError as error:
        raise PodagError(f"{argument} must name variables of this fit: {error}") from None


def _by_pair(record: Record, table: Any, argument: str, column: str, links: list[Link]) -> list[list[float]]:
    """Return the values that a table of the result holds for each link, in either direction."""
    if not isinstance(table, pd.DataFrame) or not {"source", "target", column} <= set(table.columns):
        raise PodagError(
            f"{argument} must be the table that fit.{argument}() returns, with the columns source, target and "
            f"{column}; got {listing(table.columns) if isinstance(table, pd.DataFrame) else type(table).__name__}."
        )
    sources, targets = (_numbers(record, table[end].tolist(), argument) for end in ("source", "target"))
    values = defaultdict(list)
    for a, b, value in zip(sources, targets, pd.to_numeric(table[column], errors="coerce"), strict=True):
        values[frozenset((a, b))].append(np.nan if pd.isna(value) else float(value))
    return [values[frozenset((link.source, link.target))] for link in links]


def _with_signs(record: Record, links: list[Link], effects: Any) -> list[Link]:
    """Give an edge a sign only if every level, direction and possible set of parents agrees on it."""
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
