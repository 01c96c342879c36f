"""The false discovery rate of a graph's adjacencies: q-values, and the levels that keep a chosen rate.

Likely pairs and the others are two strata, and each has Benjamini and Hochberg's procedure to itself (Sun et al.,
2006). A list that is rich in edges so earns a looser level, and a useless one the level of any other pair.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from podag_stats._base.blocks import Blocks
from podag_stats._base.knowledge import Knowledge, contained, pair_keys, split_keys
from podag_stats._base.levels import Levels
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._fit.settings import Settings
from podag_stats._methods.findings import Findings

_ENOUGH_FITS, _MOST_FITS = 5, 40
_LOOSEST = 0.25
_LOOSEST_IMPLIED = 0.05  # for the rate that a level implies, and for the level that likely pairs then get
_TYPICAL_Z = 3.3  # of the level that likely pairs get
_WIDEST_WINDOW = 500
_ROOM = 0.95  # aim a little low, so that losing an edge is no setback
_CLOSE = 0.8  # a level that is this share of what its edges allow is close enough


class Multiplicity(NamedTuple):
    """The effective numbers of hypotheses that a fit tests, each of which could give a false edge."""

    others: float
    likely: float


def count_hypotheses(knowledge: Knowledge, settings: Settings, blocks: Blocks | None = None) -> Multiplicity:
    """Count one for each pair. The score search tries many orders, and so gives a pair of unknown order two.

    With the `blocks`, a variable's likely sources count for less where they are correlated, as linked markers are.
    """
    within, times = settings.learns_within(knowledge), 2 if settings.search == "score" else 1
    source, target = split_keys(knowledge.likely, len(knowledge))
    ordered = knowledge.precedes(source, target)
    likely = ordered.sum() + knowledge.unlisted.n_likely + times * np.count_nonzero(~ordered & within[target]) / 2
    others = knowledge.n_pairs_across() + times * knowledge.n_pairs_beside(within) - likely
    if blocks is not None and ordered.any():
        windows = Counter(map(bytes, np.split(source[ordered], np.flatnonzero(np.diff(target[ordered])) + 1)))
        likely -= sum(
            n * _redundant_hypotheses(blocks, np.frombuffer(window, np.int64)) for window, n in windows.items()
        )
    return Multiplicity(max(1.0, others), float(likely))


def are_likely(source: Ints, target: Ints, knowledge: Knowledge) -> Bools:
    """Mark the edges that are likely pairs."""
    return contained(pair_keys(source, target, len(knowledge)), knowledge.likely)


def q_values(p_value: Floats, likely: Bools, n_hypotheses: Multiplicity) -> Floats:
    """Adjust the edges' p-values as Benjamini and Hochberg do, with every absent edge at a p-value of 1."""
    q_value = np.empty(len(p_value))
    q_value[~likely] = _adjusted(p_value[~likely], n_hypotheses.others)
    if likely.any():
        n_ahead = np.searchsorted(np.sort(p_value[~likely]), p_value[likely], side="right")
        as_any_other = p_value[likely] * n_hypotheses.others / np.maximum(n_ahead, 1)
        q_value[likely] = np.minimum(_adjusted(p_value[likely], n_hypotheses.likely), as_any_other)
    return q_value


def at_own_levels(
    fit: Callable[[Levels], Findings],
    knowledge: Knowledge,
    n_hypotheses: Multiplicity,
    rate: float | None,
    alpha: float,
) -> Findings:
    """Refit until each level that is left to the data is the rate times the edges found over the hypotheses.

    Without a `rate`, the others stay at `alpha`, and likely pairs get the rate that this implies for the others.
    """
    if rate is None and not n_hypotheses.likely:
        return fit(Levels(alpha, alpha))
    levels, best = Levels(alpha, alpha, _first_likely_level(knowledge, n_hypotheses, rate)), None
    for attempt in range(_MOST_FITS):
        found = fit(levels)
        source, target = (
            np.array([pair for pair, why in found.graph.edges.items() if why != "required"], int).reshape(-1, 2).T
        )
        n_likely = int(are_likely(source, target, knowledge).sum())
        n_others = max(1, len(source) - n_likely)
        own_rate = rate or min(_LOOSEST_IMPLIED, found.levels.across * n_hypotheses.others / n_others)
        allowed = (
            min(_LOOSEST, rate * n_others / n_hypotheses.others) if rate else alpha,
            min(_LOOSEST if rate else _LOOSEST_IMPLIED, own_rate * max(1, n_likely) / n_hypotheses.likely)
            if n_hypotheses.likely
            else 0,
        )
        tried = levels.across, levels.likely
        if tried[0] <= allowed[0] and tried[1] <= max(allowed):
            best = found
            if attempt >= _ENOUGH_FITS or all(
                level >= _CLOSE * most for level, most in zip(tried, allowed, strict=True)
            ):
                break
        elif best is not None and attempt >= _ENOUGH_FITS:
            break
        alpha = float(_ROOM * allowed[0]) if rate else alpha
        levels = Levels(alpha, alpha, float(_ROOM * allowed[1]))
    return best or found


def _redundant_hypotheses(blocks: Blocks, sources: Ints) -> float:
    """Count the hypotheses that correlated sources make redundant, since only one of them would be drawn as an edge.

    By Hunter's (1976) bound, a source adds only the chance that it is significant while the closest before it is not.
    """
    from scipy.special import ndtr, owens_t

    columns = (
        blocks.start[sources[np.diff(blocks.start)[sources] == 1]] if len(sources) <= _WIDEST_WINDOW else sources[:0]
    )
    closest = np.minimum(
        np.tril(np.abs(blocks.columns[columns] @ blocks.columns[columns].T), -1).max(axis=1, initial=0), 1
    )
    own = 2 * owens_t(_TYPICAL_Z, np.sqrt((1 - closest) / (1 + closest))) / ndtr(-_TYPICAL_Z)
    return float((1 - own).sum())


def _first_likely_level(knowledge: Knowledge, n_hypotheses: Multiplicity, rate: float | None) -> float:
    """Guess that a quarter of the variables with a likely source have one that is real."""
    n_targets = len(np.unique(split_keys(knowledge.likely, len(knowledge))[1]))
    return (
        min(_LOOSEST_IMPLIED, (rate or _LOOSEST_IMPLIED) * n_targets / 4 / n_hypotheses.likely)
        if n_hypotheses.likely
        else 0.0
    )


def _adjusted(p_value: Floats, n_hypotheses: float) -> Floats:
    order, q_value = np.argsort(p_value)[: np.count_nonzero(~np.isnan(p_value))], np.full(len(p_value), np.nan)
    each = p_value[order] * n_hypotheses / np.arange(1, len(order) + 1)
    q_value[order] = np.minimum(np.minimum.accumulate(each[::-1])[::-1], 1)
    return q_value
