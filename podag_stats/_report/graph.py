"""The edges of a report, each with its explanation and its estimates, and the graph as the script takes it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from podag_stats._base.knowledge import UNORDERED
from podag_stats._fit.record import Record
from podag_stats._report.estimates import Estimate, as_estimate, probability
from podag_stats._report.parts import Fit, attempt
from podag_stats._result.columns import printable

# More variables than this are too many for one picture or one printed page.
MOST_DRAWN = 40
SIGNS = {"directed": "→", "undirected": "—", "confounded": "↔"}


class Edge(NamedTuple):
    """An edge, or a pair with an unmeasured common cause."""

    source: str
    target: str
    kind: str
    ends: tuple[int, int]
    strength: float
    q_value: float
    instrumented: bool
    explanation: str
    estimates: list[tuple[str, Estimate]]  # each under the direction that it assumes, if the edge has none

    @property
    def shown_q_value(self) -> str:
        """The q-value as text."""
        return probability(self.q_value)


def list_edges(fit: Fit, direct: pd.DataFrame | None, reword: Callable[[str], str]) -> list[Edge]:
    """List the edges and the confounded pairs, the strongest first."""
    estimates = defaultdict(list)
    for row in [] if direct is None else direct.to_dict("records"):
        estimates[row["source"], row["target"]].append(as_estimate(row))
    rows = fit.edges.to_dict("records")
    if fit._record.settings.confounding:
        rows += fit.confounded.to_dict("records")
    edges = [_edge(fit, row, estimates, reword) for row in rows]
    return sorted(edges, key=lambda edge: math.inf if math.isnan(edge.strength) else -edge.strength)


def _edge(fit: Fit, row: dict[str, Any], estimates: dict[Any, list[Estimate]], reword: Callable[[str], str]) -> Edge:
    a, b, whole = row["source"], row["target"], fit._whole
    kind = {True: "directed", False: "undirected", None: "confounded"}[row.get("directed")]
    ways = {"directed": [(a, b)], "undirected": [(a, b), (b, a)], "confounded": []}[kind]
    found = [
        (f"if {printable(x)} → {printable(y)}" * (kind == "undirected"), each)
        for x, y in ways
        for each in estimates.get((x, y), ())
    ]
    why = attempt(lambda: fit.explain(a, b).text)
    text = " ".join([why.value or f"No explanation could be given. {why.failure}", *why.warnings])
    ends, holds = (whole.variable(a), whole.variable(b)), bool(row.get("instrumented"))
    return Edge(printable(a), printable(b), kind, ends, row["strength"], row["q_value"], holds, reword(text), found)


def for_the_script(whole: Record, record: Record, edges: list[Edge]) -> dict[str, Any]:
    """Describe the graph in plain values. Markers that were not shortlisted are left out."""
    knowledge, listed = whole.knowledge, set(record.names)
    order = [j for j, name in enumerate(whole.names) if name in listed]
    order.sort(key=lambda j: (knowledge.layer[j] == UNORDERED, knowledge.layer[j]))
    place, names = {j: at for at, j in enumerate(order)}, whole.names
    notes = dict.fromkeys(knowledge.exogenous, "It is exogenous: nothing in the data was allowed to cause it.")
    notes |= dict.fromkeys(whole.constant, "It is constant, and took no part in the search.")
    for first, *rest in whole.copies:
        notes |= {j: f"It is an exact copy of {printable(names[first])}, which stands for it." for j in rest}
    return {
        "names": [printable(names[j]) for j in order],
        "layers": [int(knowledge.layer[j]) for j in order],
        "titles": {layer: layer_title(whole, layer) for layer in knowledge.layers()},
        "notes": {place[j]: note for j, note in notes.items() if j in place},
        "edges": [[place[edge.ends[0]], place[edge.ends[1]], edge.kind, edge.explanation] for edge in edges],
        "signs": SIGNS,
        "isLarge": len(order) > MOST_DRAWN,
        "drawing": None if len(order) > MOST_DRAWN else _drawing(whole, record, place, edges),
    }


def _drawing(whole: Record, record: Record, place: dict[int, int], edges: list[Edge]) -> dict[str, Any]:
    from podag_stats._report.drawing import whole_graph  # it measures text with Matplotlib, which is slow to import

    own = {whole.variable(name): j for j, name in enumerate(record.names)}
    ends = [sorted(own[end] for end in edge.ends) for edge in edges]
    keys = {(a, b, edge.kind == "confounded"): k for k, ((a, b), edge) in enumerate(zip(ends, edges, strict=True))}
    return whole_graph(record, {own[j]: at for j, at in place.items()}, keys)


def layer_title(record: Record, layer: int) -> str:
    """Name a layer or, in an order that is not plain layers, a depth."""
    knowledge = record.knowledge
    return knowledge.title(layer) if knowledge.is_layered or layer == UNORDERED else f"Depth {layer}"
