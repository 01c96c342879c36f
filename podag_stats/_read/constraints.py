"""Read required and forbidden edges, and check that some graph can honour them."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import Knowledge
from podag_stats._base.names import find_column
from podag_stats._base.order import Order, paths_back
from podag_stats._base.types import Name
from podag_stats._read.derived import Derived


def read_knowledge(
    names: list[Name], order: Order, required: Any, forbidden: Any, derived: Mapping[Name, Derived]
) -> Knowledge:
    """Combine the order and the constraints, with the variables numbered as in `names`."""
    survival = {name for name, form in derived.items() if form.function == "Surv"}
    knowledge = Knowledge(
        order,
        read_pairs("required", required, names, derived),
        read_pairs("forbidden", forbidden, names, derived),
        frozenset(j for j, name in enumerate(names) if name in survival),
    )
    _refuse_effects_of_survival(knowledge, names)
    both = sorted(knowledge.required & knowledge.forbidden)
    if both:
        arrows = listing((f"{names[a]!r} -> {names[b]!r}" for a, b in both), quote=False)
        raise PodagError(f"An edge cannot be both required and forbidden: {arrows}. Take it off one list.")
    if knowledge.required:
        _refuse_cycles(knowledge, names)
    return knowledge


def _refuse_effects_of_survival(knowledge: Knowledge, names: list[Name]) -> None:
    for sink in sorted(knowledge.sinks):
        later = knowledge.after(sink)
        if len(later):
            raise PodagError(
                f"{names[sink]} is a censored time, which cannot be a cause, but the spec puts "
                f"{listing(names[j] for j in later)} after it. Put it last: leftmost, in a formula."
            )
    for a, b in sorted(knowledge.required):
        if a in knowledge.sinks:
            raise PodagError(
                f"{names[a]} is a censored time, which cannot be a cause, but an edge from it to {names[b]!r} is "
                "required. Drop or reverse that edge."
            )


def read_pairs(
    argument: str, pairs: Any, names: list[Name], derived: Mapping[Name, Derived]
) -> frozenset[tuple[int, int]]:
    """Read (source, target) pairs of names as pairs of numbers."""
    if isinstance(pairs, pd.DataFrame):
        pairs = (pairs[["source", "target"]] if {"source", "target"} <= set(pairs.columns) else pairs).to_numpy(object)
    pairs = arguments.several(pairs)
    if not pairs:
        return frozenset()
    if not any(arguments.is_collection(item) for item in pairs):
        pairs = [pairs]  # a single pair, as R sends it
    aliases = {str(alias): name for name, form in derived.items() for alias in (*form.columns, form.term)}
    by_text, index = aliases | {str(name): name for name in names}, {name: i for i, name in enumerate(names)}
    found = set()
    for pair in pairs:
        ends = list(pair) if arguments.is_collection(pair) and not isinstance(pair, set | frozenset) else []
        if len(ends) != 2:
            raise PodagError(f"{argument} must hold (source, target) pairs, as in [('x', 'y')]; got {pair!r}.")
        try:
            source, target = (index[find_column(name, by_text)] for name in ends)
        except PodagError as error:
            raise PodagError(f"{argument} may only name variables that the spec names: {error}") from None
        if source != target:
            found.add((source, target))
        elif argument == "required":
            raise PodagError(f"required has an edge from {names[source]!r} to itself. A variable cannot cause itself.")
    return frozenset(found)


def _refuse_cycles(knowledge: Knowledge, names: list[Name]) -> None:
    import networkx as nx

    required = sorted(knowledge.required)
    graph = nx.DiGraph(required)
    if not nx.is_directed_acyclic_graph(graph):
        fault, culprits = "form a cycle", nx.find_cycle(graph)
    elif paths := paths_back(knowledge.order, required):
        place = "layer" if knowledge.is_layered else "variable"
        fault, culprits = f"lead from a later {place} back to an earlier one", pairwise(paths[0])
    else:
        return
    arrows = listing((f"{names[a]!r} -> {names[b]!r}" for a, b in culprits), quote=False)
    raise PodagError(f"These required edges {fault}: {arrows}. Drop or reverse one, or change the layers.")
