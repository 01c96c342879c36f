"""Why a pair is or is not an edge."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import pair_keys, split_keys
from podag_stats._base.names import find_column
from podag_stats._base.types import Name
from podag_stats._fit.record import Record

_DIRECTIONS = {
    "layers": "The layers give its direction.",
    "required": "It was required.",
    "forbidden": "The other direction was forbidden.",
    "collider": "It points into a collider.",
    "rule": "Meek's rules give its direction from the arrows around it.",
    "path": "The other direction would close a cycle or a path back to an earlier layer.",
    "score": "The additive model scores better in this direction.",
    "undirected": "Neither the data nor the layers tell its direction.",
}


@dataclass(frozen=True)
class Explanation:
    """Why a pair is or is not an edge. It prints as a sentence or two.

    Attributes
    ----------
    is_edge : bool
    stage : str
        What decided it: "kept", "required", "screen", "search", "score", "regression", "forbidden", "constant", "copy"
        or "not searched".
    separating_set : tuple of names, or None
        Given these, the pair tested independent. None unless a test removed the edge.
    p_value : float
        That test's p-value or, for an edge, the largest that it met. NaN if there was no test.
    text : str
    """

    is_edge: bool
    stage: str
    separating_set: tuple[Name, ...] | None
    p_value: float
    text: str

    def __repr__(self) -> str:
        return self.text


def explain(record: Record, first: Name, second: Name) -> Explanation:
    """Trace one pair through the stages of a fit."""
    by_text = {str(name): name for name in record.names}
    a, b = (record.names.index(find_column(name, by_text)) for name in (first, second))
    if a == b:
        raise PodagError(f"explain needs two different variables; got {first!r} twice.")
    return _as_edge(record, a, b) or _set_aside(record, a, b) or _as_dropped(record, a, b) or _unselected(record, a, b)


def _absent(
    record: Record,
    a: int,
    b: int,
    stage: str,
    why: str,
    given: tuple[Name, ...] | None = None,
    p_value: float = math.nan,
) -> Explanation:
    return Explanation(
        False, stage, given, p_value, f"No edge between {record.names[a]!r} and {record.names[b]!r}: {why}"
    )


def _as_edge(record: Record, a: int, b: int) -> Explanation | None:
    edges = record.edges
    rows = np.flatnonzero(((edges.source == a) & (edges.target == b)) | ((edges.source == b) & (edges.target == a)))
    if not len(rows):
        return None
    i = rows[0]
    p_value, reason = float(edges.p_value[i]), edges.reason[i]
    text = (
        f"{record.names[edges.source[i]]!r} {'->' if edges.directed[i] else '--'} "
        f"{record.names[edges.target[i]]!r} is an edge"
    )
    if math.isnan(p_value):
        text += "."
    elif reason == "required" or record.settings.search == "score":
        text += f", with a p-value of {p_value:.2g}, which is not calibrated."
    else:
        text += (
            f": no set separated the two. The largest p-value was {p_value:.2g}, "
            f"against alpha = {record.alpha:.2g}; it ranks edges but is not calibrated."
        )
    if np.isin([pair_keys(a, b, len(record.names)), pair_keys(b, a, len(record.names))], record.failed).any():
        text += " Some of its tests could not be computed, and a failed test keeps an edge."
    return Explanation(
        True, "required" if reason == "required" else "kept", None, p_value, f"{text} {_DIRECTIONS[reason]}"
    )


def _set_aside(record: Record, a: int, b: int) -> Explanation | None:
    names, knowledge = record.names, record.knowledge
    for variable in (a, b):
        if variable in record.constant:
            return _absent(record, a, b, "constant", f"{names[variable]!r} is constant.")
        for first, *rest in record.copies:
            if variable in rest:
                return _absent(
                    record,
                    a,
                    b,
                    "copy",
                    f"{names[variable]!r} is an exact copy of {names[first]!r}, which stands for it.",
                )
    if pair_keys(a, b, len(names)) in knowledge.banned_keys:
        return _absent(record, a, b, "forbidden", "it was forbidden in every direction that the layers allow.")
    if not record.settings.within and not (knowledge.precedes(a, b) or knowledge.precedes(b, a)):
        return _absent(record, a, b, "not searched", "only cross-layer edges were learnt.")
    return None


def _as_dropped(record: Record, a: int, b: int) -> Explanation | None:
    dropped, size = record.dropped, len(record.names)
    rows = np.flatnonzero((dropped.keys == pair_keys(a, b, size)) | (dropped.keys == pair_keys(b, a, size)))
    if not len(rows):
        return None
    row = rows[dropped.p_value[rows].argmax()]
    p_value = float(dropped.p_value[row])
    if record.settings.search == "score":
        return _absent(
            record,
            a,
            b,
            "score",
            f"given the other parents, it was not worth its penalty (p = {p_value:.2g}).",
            None,
            p_value,
        )
    if math.isnan(p_value):
        return None
    if record.settings.method not in ("podag", "pc"):
        why = f"its coefficient was not significant (p = {p_value:.2g}, against alpha = {record.alpha:.2g})."
        return _absent(record, a, b, "regression", why, None, p_value)
    given = tuple(sorted((record.names[j] for j in _separating_set(record, int(row))), key=str))
    text = (
        f"No edge between {record.names[a]!r} and {record.names[b]!r}. Not significant at alpha = {record.alpha:.2g}, "
        f"given {listing(given, 20) or 'nothing'}: p = {p_value:.2g}."
    )
    return Explanation(False, "search", given, p_value, text)


def _separating_set(record: Record, row: int) -> list[int]:
    dropped, knowledge, method = record.dropped, record.knowledge, record.settings.method
    source, target = split_keys(dropped.keys, len(knowledge))
    subset = [j for j in dropped.subset[row].tolist() if j >= 0]
    if method != "podag":
        return subset
    candidate, owner = split_keys(record.s1, len(knowledge))
    held = candidate[(owner == target[row]) & knowledge.precedes(candidate, owner)]
    by_then = (dropped.step < dropped.step[row]) | (np.arange(len(source)) == row)
    return subset + np.setdiff1d(held, source[(target == target[row]) & by_then]).tolist()


def _unselected(record: Record, a: int, b: int) -> Explanation:
    size = len(record.names)
    if record.knowledge.precedes(b, a):
        a, b = b, a
    keys = [pair_keys(a, b, size), pair_keys(b, a, size)]
    if record.settings.method == "pc" or np.isin(keys, record.s1).any():
        if record.settings.search == "score":
            return _absent(record, a, b, "score", "the only direction allowed runs against the best order.")
        return _absent(
            record,
            a,
            b,
            "forbidden",
            "one direction was forbidden, and the other would close a cycle or a path back.",
        )
    if keys[0] in record.s0:
        why = (
            f"{record.names[a]!r} passed the first screen, but not the second, "
            f"which adds the variables beside {record.names[b]!r}."
        )
    elif record.knowledge.precedes(a, b):
        why = f"the screen of {record.names[b]!r} did not select {record.names[a]!r}."
    else:
        why = "neither one's screen selected the other."
    return _absent(record, a, b, "screen", f"{why} That is not a test, so there is no separating set.")
