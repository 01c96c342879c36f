"""Whether the holes in a table depend on its observed values, so that deleting rows selects on those."""

from __future__ import annotations

import numpy as np

from podag_stats._adjust.prepare import is_flat
from podag_stats._adjust.scales import standardised
from podag_stats._base.blocks import make_blocks
from podag_stats._base.errors import listing
from podag_stats._base.tails import chi2_tail
from podag_stats._base.types import Ints, Name
from podag_stats._read.table import Table

_LEVEL = 0.01  # for all pairs together, by Bonferroni's correction
_SMALL = 0.1  # Cohen's small correlation; the bias from selection is of the order of its square
_FEWEST = 10  # holes, and observed values, for the normal approximation
_MOST_INCOMPLETE, _MOST_CELLS = 50, 5_000_000  # bound the work


def drivers_of_missingness(table: Table, order: Ints) -> list[tuple[Name, Name]]:
    """Pair each column whose holes are not completely at random with the variable that predicts them best.

    The strongest dependence comes first. Numbers enter by their ranks, and `order` breaks ties.
    """
    holes, names = np.isnan(table.values.T[order]), [table.names[j] for j in order.tolist()]
    if table.adjust is not None:
        holes, names = np.vstack([holes, np.isnan(table.adjust.values.T)]), [*names, *table.adjust.names]
    counts, n_rows = holes.sum(axis=1), holes.shape[1]
    incomplete = np.argsort(-counts, kind="stable")
    incomplete = incomplete[np.minimum(counts, n_rows - counts)[incomplete] >= _FEWEST][:_MOST_INCOMPLETE]
    variables = order[~is_flat(table)[order]] if len(incomplete) else order[:0]
    variables = variables[:: 1 + len(variables) * n_rows // _MOST_CELLS]
    if not len(variables):
        return []
    values, n_levels = standardised(table, variables, "copula", np.arange(n_rows))
    blocks, observed, indicators = (
        make_blocks(values, n_levels, False, gram=False),
        ~np.isnan(values),
        1.0 * holes[incomplete],
    )
    n_observed, n_holes = observed.sum(axis=0), indicators @ observed
    explained = np.add.reduceat(np.square(indicators @ blocks.columns.T), blocks.start[:-1], axis=1)
    r_squared = explained / np.maximum(n_holes * (1 - n_holes / n_observed), 1e-12)
    p_value = chi2_tail(np.diff(blocks.start), n_observed * r_squared)
    telling = (p_value < _LEVEL / p_value.size) & (r_squared > _SMALL**2)
    evidence = np.where(telling & (np.minimum(n_holes, n_observed - n_holes) >= _FEWEST), n_observed * r_squared, 0.0)
    ranked = np.argsort(-evidence.max(axis=1), kind="stable")[: np.count_nonzero(evidence.max(axis=1))]
    return [(names[incomplete[k]], table.names[variables[evidence[k].argmax()]]) for k in ranked.tolist()]


def in_words(drivers: list[tuple[Name, Name]]) -> str:
    """Say what was found, and why it matters."""
    pairs = listing((f"that of {column!r} on {driver!r}" for column, driver in drivers), 3, quote=False)
    return (
        f"Missingness depends on the observed values: {pairs}. Deleting those rows can make false edges and bias "
        "the effects."
    )
