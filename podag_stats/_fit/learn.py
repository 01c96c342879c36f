"""One fit from start to end: prepare the table, run the method, and write down what happened."""

from __future__ import annotations

import numpy as np

from podag_stats._adjust.prepare import Prepared, canonical_order, prepare, usable_rows
from podag_stats._adjust.redundancy import dependent_on_candidates, exactly_dependent
from podag_stats._base.job import Job
from podag_stats._base.knowledge import Knowledge, pair_keys, split_keys, union
from podag_stats._base.parallel import Workers
from podag_stats._base.protocols import Dataset, blocks_of
from podag_stats._base.selection import in_batches, screening_level
from podag_stats._base.types import Ints
from podag_stats._fit.cautions import cautions
from podag_stats._fit.record import Edges, Record
from podag_stats._fit.settings import Settings, default_alpha
from podag_stats._methods.baselines import by_regression, pc
from podag_stats._methods.findings import Findings
from podag_stats._methods.podag import podag
from podag_stats._methods.score.recipe import by_score
from podag_stats._orient.rules import UNDIRECTED
from podag_stats._read.table import Table


def learn(table: Table, knowledge: Knowledge, settings: Settings, workers: Workers) -> Record:
    """Fit the graph. Cautions are recorded, not issued."""
    if settings.needs_values:
        ready = prepare(usable_rows(table, settings.missing), knowledge, settings.model)
    else:
        ready = Prepared(canonical_order(table, knowledge), table.values, np.zeros(len(knowledge), dtype=np.int64))
    variables, known = ready.variables, knowledge.among(ready.variables)
    alpha = settings.alpha or default_alpha(len(variables))
    names = tuple(table.names[j] for j in variables.tolist())
    data = Dataset(
        ready.values, ready.n_levels, names, settings.model, alpha, settings.seed, table.positions[variables]
    )

    found, dependent = Findings(), variables[:0]
    if len(variables) > 1:
        linear = blocks_of(data, smooth=False) if settings.needs_values else None
        if linear is not None:
            dependent = exactly_dependent(linear, known)
        found = _run(data, known, dependent, settings, workers)
        if linear is not None:
            dependent = union(dependent, dependent_on_candidates(linear, union(found.screened.s1, found.keys)))

    def renumbered(keys: Ints) -> Ints:
        source, target = split_keys(keys, max(1, len(variables)))
        return pair_keys(variables[source], variables[target], len(knowledge))

    edges, dropped, tally = _edges(found, len(variables)), found.dropped, found.tally
    edges = edges._replace(source=variables[edges.source], target=variables[edges.target])
    rows = tally.row_counts or [len(ready.values) if settings.needs_values else 0]
    across, beside = found.levels or (alpha, alpha)
    return Record(
        names=table.names,
        knowledge=knowledge,
        settings=settings,
        alpha=across,
        alpha_beside=beside,
        screen_alpha=screening_level(None, data),
        edges=edges,
        s0=renumbered(found.screened.s0),
        s1=renumbered(found.screened.s1),
        dropped=dropped._replace(
            keys=renumbered(dropped.keys), subset=np.where(dropped.subset < 0, -1, variables[dropped.subset])
        ),
        failed=renumbered(union(*tally.failed)),
        constant=ready.constant,
        copies=ready.copies,
        n_rows=len(table.values),
        rows_used=(min(rows), max(rows)),
        fingerprint=table.fingerprint(edges.witnesses()),
        n_tests=tally.n_tests,
        cautions=tuple(cautions(table.names, ready, variables[dependent], found, settings)),
    )


def _run(data: Dataset, knowledge: Knowledge, dependent: Ints, settings: Settings, workers: Workers) -> Findings:
    # The test is bound first, so that a setting that it refuses costs no screening.
    tester = None if settings.test is None else settings.test.tester(data)
    selector = None if settings.screen is None else in_batches(settings.screen.selector(data))
    blocks = blocks_of(data) if settings.search == "score" else None
    observed = ~np.isnan(data.values) if settings.missing == "testwise" else None
    job = Job(knowledge, selector, tester, data.alpha, workers.stop, dependent, blocks, observed)
    if settings.search == "score":
        learn_penalty, identified = settings.alpha is None, settings.model == "additive"
        return by_score(job, workers, settings.within, settings.seed, learn_penalty, identified)
    if settings.method == "podag":
        return podag(job, workers, settings.within, settings.max_depth)
    if settings.method == "pc":
        return pc(job, workers, settings.max_depth)
    return by_regression(job, workers, settings.method)


def _edges(found: Findings, n_variables: int) -> Edges:
    """Tabulate the edges, each with the largest p-value that either of its ends met."""
    source, target = np.array(list(found.graph.edges), dtype=np.int64).reshape(-1, 2).T
    order, reasons = np.lexsort((source, target)), list(found.graph.edges.values())
    source, target, reason = source[order], target[order], [reasons[i] for i in order.tolist()]
    p_value = np.full(len(source), np.nan)
    for keys in (pair_keys(source, target, n_variables), pair_keys(target, source, n_variables)):
        at = np.minimum(np.searchsorted(found.keys, keys), len(found.keys) - 1)
        p_value = np.fmax(
            p_value, np.where((found.keys[at] == keys) & (found.p_value[at] >= 0), found.p_value[at], np.nan)
        )
    return Edges(source, target, np.array([why != UNDIRECTED for why in reason], dtype=bool), p_value, reason)
