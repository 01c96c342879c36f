"""Let the confirming stage's separating sets decide the triples whose ends it parted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from podag_stats._confirm.edges import Retest
from podag_stats._orient.colliders import Triples


def with_retests(triples: Triples, retests: Sequence[Retest]) -> Triples:
    """Overrule the search's own evidence, which could not separate these ends at all."""
    separating = {frozenset(each[:2]): each.given for each in retests if not each.kept}
    support = triples.support.copy()
    rows = np.flatnonzero(np.isin(triples.nodes[:, ::2], [end for pair in separating for end in pair]).all(axis=1))
    for row, a, middle, b in zip(rows.tolist(), *triples.nodes[rows].T.tolist(), strict=True):
        if (given := separating.get(frozenset((a, b)))) is not None:
            support[row] = -1.0 if middle in given else 1.0
    return Triples(triples.nodes, support)
