"""One fit from start to end: adjust, run the method, check, and write down what happened."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from podag_stats._adjust.adjustment import Adjustment
from podag_stats._adjust.prepare import Prepared, canonical_order, prepare, usable_rows
from podag_stats._adjust.redundancy import dependent_on_candidates, exactly_dependent
from podag_stats._base.job import Confirmer, Job
from podag_stats._base.knowledge import Knowledge, union
from podag_stats._base.levels import Levels
from podag_stats._base.models import is_smooth
from podag_stats._base.parallel import Workers
from podag_stats._base.protocols import Dataset, blocks_of, with_blocks
from podag_stats._base.types import Ints
from podag_stats._fit import binding, discoveries
from podag_stats._fit.adjusting import rough_search
from podag_stats._fit.checking import with_warning
from podag_stats._fit.confounding import with_confounding
from podag_stats._fit.imputing import caution_on_deletion, imputations_for_search, imputes
from podag_stats._fit.latent import expected
from podag_stats._fit.record import Record
from podag_stats._fit.settings import Settings, default_alpha
from podag_stats._fit.write_up import Outcome, write_up
from podag_stats._independence.oracle import Oracle
from podag_stats._methods.baselines import by_regression, pc
from podag_stats._methods.findings import Findings
from podag_stats._methods.podag import podag
from podag_stats._methods.score.recipe import by_score
from podag_stats._read.table import Table
from podag_stats._screen.forward import Forward


def learn(table: Table, knowledge: Knowledge, settings: Settings, workers: Workers, check: bool = True) -> Record:
    """Fit the graph and, unless told not to, `check` it. Cautions are recorded, not issued."""
    used = usable_rows(table, settings.missing, settings.missing_choices) if settings.needs_values else table
    is_imputed = settings.needs_values and imputes(settings, used)
    completed = imputations_for_search(used, knowledge, settings) if is_imputed else [used]
    if settings.needs_values:
        ready = prepare(replace(used, adjust=completed[0].adjust), knowledge, settings.model)
    else:
        ready = _unread(table, knowledge)
    variables, known = ready.variables, knowledge.merging(ready.copies).among(ready.variables)
    data = Dataset(
        values=ready.values,
        n_levels=ready.n_levels,
        names=tuple(table.names[j] for j in variables.tolist()),
        model=settings.model,
        alpha=settings.alpha or default_alpha(len(variables) + knowledge.unlisted.n_variables, settings.confounding),
        seed=settings.seed,
        _positions=table.positions[variables],
        robust=settings.robust,
    )
    found, dependent = Findings(levels=Levels(data.alpha, data.alpha)), variables[:0]
    n_hypotheses = discoveries.Multiplicity(1, 0)
    if len(variables) > 1:
        search = rough_search(data, known, settings.models(known), workers)
        blocks, confirmer, ready = expected(used, completed, ready, known, settings, search)
        data = with_blocks(replace(data, values=ready.values), blocks)
        linear = blocks_of(data, smooth=False) if settings.needs_values else None
        if linear is not None:
            dependent = exactly_dependent(linear, known)
        n_hypotheses = discoveries.count_hypotheses(known, settings, linear)
        found = _at_level(data, completed[0], ready, known, dependent, n_hypotheses, confirmer, settings, workers)
        if linear is not None:
            dependent = union(dependent, dependent_on_candidates(linear, union(found.screened.s1, found.keys)))
    record = (with_confounding if settings.confounding else write_up)(
        Outcome(used, len(table.values), ready, known, data, found, dependent, n_hypotheses), knowledge, settings
    )
    if is_imputed:  # the search counted the rows of all imputations
        record = replace(record, rows_used=(len(used.values), len(used.values)))
    causal = settings.method in ("podag", "pc") and not isinstance(settings.test, Oracle)
    if not (check and causal) or used.panel is not None:
        return record
    deletion = caution_on_deletion(table, canonical_order(table, knowledge), settings)
    return with_warning(replace(record, cautions=(*record.cautions, *deletion)), completed[0], ready)


def _unread(table: Table, knowledge: Knowledge) -> Prepared:
    """Prepare for an oracle, which never looks at the values."""
    rows, n_levels = np.arange(len(table.values)), np.zeros(len(knowledge), dtype=np.int64)
    return Prepared(
        canonical_order(table, knowledge), table.values, n_levels, rows, Adjustment(np.empty((0, len(rows))))
    )


def _at_level(
    data: Dataset,
    table: Table,
    ready: Prepared,
    knowledge: Knowledge,
    dependent: Ints,
    n_hypotheses: discoveries.Multiplicity,
    confirmer: Confirmer | None,
    settings: Settings,
    workers: Workers,
) -> Findings:
    """Run the method at the level that the settings give or, for a false discovery rate, at the one that keeps it."""
    extended = binding.with_covariates(data, table.adjust, ready.rows)
    observed = ~np.isnan(data.values) if settings.missing == "testwise" else None

    def fit(levels: Levels) -> Findings:
        views = replace(data, alpha=levels.across), replace(extended, alpha=levels.across)
        # The test is bound first, so that a setting that it refuses costs no screening.
        tester = None if settings.test is None else binding.bind_test(settings.test, *views)
        selector = None if settings.screen is None else binding.bind_screen(settings.screen, *views)
        blocks = blocks_of(data) if settings.search == "score" else None
        job = Job(knowledge, selector, tester, levels.across, workers.stop, dependent, blocks, observed, confirmer)
        if levels.likely > levels.across:
            loose = binding.bind_screen(Forward(), replace(data, alpha=levels.likely), extended)
            job = replace(job, likely_alpha=levels.likely, likely_selector=loose)
        return _run(job, settings, workers)

    return discoveries.at_own_levels(fit, knowledge, n_hypotheses, settings.fdr, min(data.alpha, settings.fdr or 1))


def _run(job: Job, settings: Settings, workers: Workers) -> Findings:
    within = settings.learns_within(job.knowledge)
    if settings.search == "score":
        # A first layer's own order bears on nothing else, except that within=False learns the penalty from it too.
        whole = settings.within is False and not job.knowledge.unlisted.n_variables
        searched = settings.models(job.knowledge) | whole
        learn_penalty, identified = settings.alpha is None and settings.fdr is None, is_smooth(settings.model)
        return by_score(job, workers, within, searched, settings.seed, learn_penalty, identified)
    if settings.method == "podag":
        return podag(job, workers, within, settings.max_depth)
    if settings.method == "pc":
        return pc(job, workers, settings.max_depth)
    return by_regression(job, workers, settings.method)
