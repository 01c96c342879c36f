"""How often effects that happen to cancel would pass for as many hidden causes as were found."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from podag_stats._base.knowledge import contained, pair_keys, row_starts, split_keys
from podag_stats._base.types import Floats, Ints
from podag_stats._confounding.pairs import Found

# In clean data, a triangle z -> a -> b <- z passes for a hidden cause with a chance of at most about this over the
# z-score of z -> a, and any other edge with the second chance. Both were set on the designs of
# benchmarks/confounding.py, with other seeds. The p-value is cautious: false alarms are about half as common.
_FOR_TRIANGLE, _FOR_EDGE = 0.4, 0.0005
_OCCAM = 3.0  # the rest of an edge's cost, at a z-score of about 3
_LEAST_GAIN = 5.0  # on average, of a pair that has passed the search's margin


class Triangles:
    """The triangles z -> a -> b <- z of a DAG, whose arrows are sorted pair keys with a z-score each."""

    def __init__(self, arrows: Ints, strength: Floats, n_variables: int) -> None:
        source, self._targets = split_keys(arrows, n_variables)
        start = row_starts(self._targets, n_variables)
        counts = np.diff(start)[source]
        second = np.repeat(np.arange(len(source)), counts)
        first = np.repeat(start[source] - np.cumsum(counts) + counts, counts) + np.arange(len(second))
        closed = contained(pair_keys(source[first], self._targets[second], n_variables), arrows)
        self.ends: Ints = self._targets[second[closed]]  # the b of each
        # Each triangle on an edge may cancel, and each two may be proportional.
        on_edge = np.bincount(second[closed])[second[closed]]
        self._chances = _FOR_TRIANGLE * (1 + on_edge) / 2 / np.fmax(strength[first[closed]], 1)

    def expected(self, targets: Ints) -> float:
        """Return the number of pairs that chance would give at some sorted targets."""
        n_edges = np.count_nonzero(contained(self._targets, targets))
        return float(self._chances[contained(self.ends, targets)].sum() + _FOR_EDGE * n_edges)


def p_value(found: Iterable[Found], edge_cost: float, expected: float) -> float:
    """Return the probability that chance would gain as much as some pairs do.

    Chance pairs are a Poisson number. Each gains about the cost of one edge, so the gains are counted in that unit.
    """
    from scipy.special import gammainc

    return float(gammainc(sum(each.gain for each in found) / max(edge_cost + _OCCAM, _LEAST_GAIN), expected))
