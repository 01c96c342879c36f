"""The latent stage of a fit: from a table to the blocks that a search runs on, and the tests that confirm its edges.

A complete table is conditioned on its stable traits, or else adjusted for its covariates, groups and hidden factors.
A table with missing cells is completed several times, each completion goes the same way, and the results are pooled.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.estimate import Adjuster, Search
from podag_stats._adjust.latent import averaged
from podag_stats._adjust.panel import WaldTests, within_of
from podag_stats._adjust.prepare import Prepared, known_adjustment
from podag_stats._adjust.scales import standardised
from podag_stats._base.blocks import Blocks, make_blocks
from podag_stats._base.job import Confirmer
from podag_stats._base.knowledge import Knowledge
from podag_stats._base.models import is_smooth
from podag_stats._base.types import Bools, Ints
from podag_stats._confirm.pooled import PooledTests
from podag_stats._confirm.second_tests import second_tests
from podag_stats._fit.plugins import works_on_blocks
from podag_stats._fit.settings import Settings
from podag_stats._independence.linear import FisherZ, RegressionTester
from podag_stats._independence.regression import uneven_leverage
from podag_stats._read.table import Table

_MOST_VARIABLES = 200  # are enough to find the share of the rows that a typical pair has
_LEAST_SHARE = 0.1  # that the search counts


class Expected(NamedTuple):
    """What a search takes."""

    blocks: dict[bool, Blocks]  # by whether they are smooth; empty if the data serves as it is
    confirmer: Confirmer | None
    ready: Prepared  # the values and the adjustment, of the first completion if there are several


def expected(
    table: Table,
    completed: Sequence[Table],
    ready: Prepared,
    knowledge: Knowledge,
    settings: Settings,
    graph: Search | Ints,
) -> Expected:
    """Run the stage. `completed` holds the table's imputations, or the table itself, and `graph` is or finds a DAG."""
    if completed[0] is table:
        return next(_conditioned([(table, ready)], knowledge, settings, graph))
    each = [(one, _completed(ready, one, settings.model)) for one in completed]
    return _pooled(list(_conditioned(each, knowledge, settings, graph)), table, ready, settings)


def _completed(ready: Prepared, table: Table, model: str) -> Prepared:
    adjustment = known_adjustment(table, model, ready.rows).following(table, ready.variables, ready.rows)
    return replace(ready, values=standardised(table, ready.variables, model, ready.rows)[0], adjustment=adjustment)


def _conditioned(
    tables: Sequence[tuple[Table, Prepared]], knowledge: Knowledge, settings: Settings, graph: Search | Ints
) -> Iterator[Expected]:
    """Treat each table in turn. The first settles the number of hidden factors, and a rough graph, for the others."""
    smooth, n_factors, modelled = is_smooth(settings.model), settings.hidden, settings.models(knowledge)
    for k, (table, ready) in enumerate(tables):
        if table.panel is not None:
            within = within_of(table.panel, settings.model)
            blocks = {False: within.blocks(ready.variables, ready.n_levels, len(ready.values))}
            yield Expected(blocks, WaldTests(within, ready.variables), ready)
            continue
        adjuster = Adjuster(ready.values, ready.n_levels, smooth, ready.adjustment, modelled, knowledge)
        adjustment = adjuster.estimate(settings.robust, n_factors, graph, chosen=k > 0 and settings.hidden is None)
        blocks = {} if adjustment.is_idle else {kind: adjuster.blocks(adjustment, kind) for kind in {False, smooth}}
        ready, confirmer = replace(ready, adjustment=adjustment), None
        if settings.test is None or works_on_blocks(settings.test):
            confirmer = second_tests(table, ready, settings.model, settings.has_second_tests, settings.robust)
        yield Expected(blocks, confirmer, ready)
        n_factors = len(adjustment.factors.scores) if adjustment.factors else 0
        if callable(graph) and (settings.robust or n_factors):
            graph = graph(blocks.get(smooth) or adjuster.blocks(adjustment), False)


def _pooled(parts: Sequence[Expected], table: Table, ready: Prepared, settings: Settings) -> Expected:
    """Average the imputations' covariances, and test each edge by Rubin's rules. `ready` still has the holes."""
    observed, smooth = np.ascontiguousarray(~np.isnan(ready.values.T)), is_smooth(settings.model)
    share, curves = _typical_share(observed), smooth and not isinstance(settings.test, FisherZ)
    apart = {
        kind: [each.blocks.get(kind) or make_blocks(each.ready.values, ready.n_levels, kind, False) for each in parts]
        for kind in {False, smooth}
    }
    blocks = {kind: averaged(draws, share) for kind, draws in apart.items()}

    def tester(each: Blocks, n_copies: int = 1) -> RegressionTester:
        return RegressionTester(each, not curves, curves, n_copies * uneven_leverage(each) if curves else None)

    linear, stacked = [tester(each) for each in apart[curves]], tester(blocks[curves], len(parts))
    second = [each.confirmer for each in parts if each.confirmer]
    # The covariates and the traits bring other columns' holes into a test.
    is_whole = table.panel is None and (table.adjust is None or not np.isnan(table.adjust.values).any())
    return Expected(blocks, PooledTests(linear, stacked, share, second, observed, is_whole), parts[0].ready)


def _typical_share(observed: Bools) -> float:
    """Return the median, over the pairs, of the share of the rows in which both are observed."""
    some = observed[:: 1 + len(observed) // _MOST_VARIABLES].astype(np.float32)
    shares = (some @ some.T)[np.triu_indices(len(some), 1)] / observed.shape[1]
    return max(float(np.median(shares)), _LEAST_SHARE)
