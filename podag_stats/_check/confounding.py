"""Look for the trace of a hidden cause of two variables: edges that cancel, or that a correlated error explains."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from podag_stats._base.errors import counted
from podag_stats._base.knowledge import contained, union
from podag_stats._check.evidence import Evidence
from podag_stats._check.finding import Finding, Remedy
from podag_stats._confounding.chance import Triangles, p_value
from podag_stats._confounding.equations import Equations
from podag_stats._confounding.pairs import PairSearch, edge_cost

_MOST_TARGETS = 2000
_FEW_TARGETS, _MOST_CELLS = 16, 500_000  # limits on the brief check, whose cost every fit pays
_LEVEL_TO_FAIL, _LEVEL_TO_WARN = 0.15, 0.001


def confounded_pairs(whole: Evidence, brief: bool) -> Finding:
    """Make the search of ``confounding=True``, and see whether it gains more than chance would.

    With `brief`, it looks only at a sample of the triangles, and objects only to an overwhelming trace.
    """
    triangles = Triangles(whole.arrows, whole.strength, len(whole.names))
    (source, target), targets = whole.ends, np.intersect1d(triangles.ends, whole.targets) if brief else whole.targets
    most = max(4, min(_FEW_TARGETS, _MOST_CELLS // len(whole.values))) if brief else _MOST_TARGETS
    targets, found, evidence = targets[:: 1 + max(0, len(targets) - 1) // most], [], whole
    cost = edge_cost(len(whole.arrows), len(whole.names))
    if len(targets):
        if brief or np.isnan(whole.values).any():
            evidence = replace(whole, targets=union(targets, source[contained(target, targets)])).sampled()
        known, names = set(evidence.targets.tolist()), {whole.names[j] for j in targets.tolist()}
        roots = set(whole.names) - {whole.names[j] for j in whole.targets.tolist()}
        known.update(j for j, name in enumerate(evidence.names) if name in roots)  # all whose parents are at hand
        wanted = {j for j in known if evidence.names[j] in names and known.issuperset(evidence.parents(j))}
        found = _search(evidence, cost, known).run(wanted)
    if not found:
        return Finding(True, "No pair shows a hidden cause, though such a cause does not always leave a trace.")
    pairs = [(each.source, each.target) for each in sorted(found, key=lambda each: -each.gain)]
    text = f"A hidden cause fits better than the edges at {counted(len(pairs), 'pair')}: {evidence.pairs(pairs)}."
    if p_value(found, cost, triangles.expected(targets)) > (_LEVEL_TO_WARN if brief else _LEVEL_TO_FAIL):
        return Finding(True, f"{text} In such a graph, that much can come from effects that happen to cancel.")
    return Finding(
        False,
        f"{text} The edges into the later of such a pair, from the earlier and from its parents, may be false.",
        seen=f"some pairs seem to share an unmeasured cause ({evidence.pairs(pairs)})",
        remedy=Remedy.CONFOUNDING,
        size=len(pairs),
        pairs=evidence.named(pairs),
    )


def _search(evidence: Evidence, cost: float, complete: Collection[int]) -> PairSearch:
    """Set up the search. It may turn an edge only between `complete` variables, whose parents are all at hand."""
    knowledge = evidence.knowledge

    def is_undirected(a: int, b: int) -> bool:
        return a in complete and b in complete and (a, b) not in knowledge.required and bool(knowledge.allows(b, a))

    return PairSearch(Equations(evidence.blocks, evidence.arrows), knowledge, evidence.alpha, cost, is_undirected)
