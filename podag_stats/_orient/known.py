"""Orientation that needs no test: by the known order alone, or from a DAG that is already in hand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from podag_stats._base.knowledge import Knowledge, contained, pair_keys, reverse_keys, split_keys, union
from podag_stats._base.types import Bools, Ints
from podag_stats._confirm.edges import Retest
from podag_stats._orient.colliders import Triples, open_triples
from podag_stats._orient.retested import with_retests
from podag_stats._orient.rules import Oriented, orient


def across_layers(keys: Ints, knowledge: Knowledge) -> Oriented:
    """Keep the pairs whose order is known, and the required edges."""
    source, target = split_keys(keys, len(knowledge))
    across = knowledge.precedes(source, target)
    edges = dict.fromkeys(zip(source[across].tolist(), target[across].tolist(), strict=True), "layers")
    return Oriented(edges | dict.fromkeys(knowledge.required, "required"), [], [])


def wanted_keys(keys: Ints, knowledge: Knowledge, within: Bools) -> Ints:
    """Keep the pairs whose order is known, and the others at variables whose edges `within` their layer are wanted."""
    source, target = split_keys(keys, len(knowledge))
    return keys[within[target] | knowledge.precedes(source, target)]


def equivalence_class(arrows: Ints, knowledge: Knowledge, retests: Sequence[Retest] = ()) -> Oriented:
    """Return the maximal PDAG of a DAG: its colliders, and what they and the knowledge imply."""
    size = len(knowledge)
    keys = union(arrows, reverse_keys(arrows, size))
    triples = open_triples(keys, knowledge)
    a, m, b = triples.T
    collider = contained(pair_keys(a, m, size), arrows) & contained(pair_keys(b, m, size), arrows)
    nodes, support = with_retests(Triples(triples, np.where(collider, 1.0, -1.0)), retests)
    return orient(keys, knowledge, Triples(nodes[support > 0], support[support > 0]))
