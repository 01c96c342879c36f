"""Find where the score search may have the order wrong, since instruments prove nothing there.

To fit a hidden cause, it may reverse an edge within a layer and make up for that with further edges, which close
triangles with it. There are two signs of this: an edge lies in several such triangles, or some set of neighbours
separates its ends, as the PC algorithm would find.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import compress

import numpy as np

from podag_stats._base.blocks import Blocks
from podag_stats._base.job import Job
from podag_stats._base.knowledge import Knowledge, reverse_keys, split_keys, union
from podag_stats._base.parallel import Workers
from podag_stats._base.types import Ints
from podag_stats._confounding.equations import Edge, Equations
from podag_stats._independence.linear import RegressionTester
from podag_stats._search.skeleton import Plan, Tally, find_skeleton


def near_reversals(equations: Equations, arrows: Ints, knowledge: Knowledge, alpha: float, smooth: bool) -> set[Edge]:
    """List the edges that may have been added for a reversal, and those that leave an edge that may be reversed."""
    source, target = split_keys(arrows, len(knowledge))
    edges = list(zip(source.tolist(), target.tolist(), strict=True))
    neighbours: defaultdict[int, set[int]] = defaultdict(set)
    for a, b in edges:
        neighbours[a].add(b)
        neighbours[b].add(a)
    found = _separable(equations.blocks, arrows, knowledge, alpha, smooth)
    kept = {(a, b) for a, b in found if a in equations.parents[b]}
    for a, b in compress(edges, knowledge.allows(target, source)):
        for c in neighbours[a] & neighbours[b]:
            found |= {(j, k) for j, k in ((a, b), (b, a), (c, a), (c, b)) if len(neighbours[j] & neighbours[k]) > 1}
            if (c, a) in kept or (c, b) in kept:
                found |= {(j, child) for j in (a, b) for child in equations.children[j]}
    return found


def _separable(blocks: Blocks, arrows: Ints, knowledge: Knowledge, alpha: float, smooth: bool) -> set[Edge]:
    """List, both ways, the edges whose ends are independent given some of their neighbours."""
    size = len(knowledge)
    keys = union(arrows, reverse_keys(arrows, size))
    source, target = split_keys(keys, size)
    tester = RegressionTester(blocks, fisher=True, both_ways=smooth)
    plan = Plan(hold_earlier=False, within=np.ones(size, dtype=bool), max_depth=None)
    with Workers() as workers:
        job = Job(knowledge, None, tester, alpha, workers.stop, np.empty(0, dtype=np.int64))
        dropped = find_skeleton(job, workers, keys[~knowledge.precedes(target, source)], plan, Tally()).dropped.keys
    source, target = split_keys(union(dropped, reverse_keys(dropped, size)), size)
    return set(zip(source.tolist(), target.tolist(), strict=True))
