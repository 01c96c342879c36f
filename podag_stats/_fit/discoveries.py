"""The false discovery rate of a graph's adjacencies: q-values, and the level that keeps a chosen rate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from podag_stats._base.knowledge import Knowledge
from podag_stats._base.types import Floats
from podag_stats._fit.settings import Settings
from podag_stats._methods.findings import Findings

_MOST_FITS = 6
_LOOSEST = 0.25


def n_chances(knowledge: Knowledge, settings: Settings) -> float:
    """Count the chances that a fit has to draw a false edge, each about as likely as the level of a test.

    That is one for each pair. The score search tries many orders, and so gives a pair of unknown order two.
    """
    across = knowledge.n_pairs_across()
    others = len(knowledge) * (len(knowledge) - 1) / 2 - across if settings.within else 0
    return max(1.0, across + others * (2 if settings.search == "score" else 1))


def q_values(p_value: Floats, chances: float) -> Floats:
    """Adjust the edges' p-values as Benjamini and Hochberg do, with every absent edge at a p-value of 1."""
    order, q_value = np.argsort(p_value)[: np.count_nonzero(~np.isnan(p_value))], np.full(len(p_value), np.nan)
    each = p_value[order] * chances / np.arange(1, len(order) + 1)
    q_value[order] = np.minimum(np.minimum.accumulate(each[::-1])[::-1], 1)
    return q_value


def at_rate(fit: Callable[[float], Findings], rate: float, chances: float, alpha: float) -> tuple[Findings, float]:
    """Refit until the level is `rate` times the edges found over the chances; return that fit and its level."""
    best = None
    for attempt in range(10 * _MOST_FITS):
        found = fit(alpha)
        allowed = min(_LOOSEST, rate * max(1, sum(why != "required" for why in found.graph.edges.values())) / chances)
        if alpha <= allowed and (best is None or alpha > best[1]):
            best = found, alpha
        if best is not None and (allowed <= 1.08 * best[1] or attempt >= _MOST_FITS):
            break
        alpha = 0.97 * allowed if allowed < _LOOSEST else allowed  # a little less, so that losing an edge is no setback
    return best or (found, alpha)
