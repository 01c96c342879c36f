"""Turn the findings of a method, which number the variables in their own way, into the record of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.prepare import Prepared
from podag_stats._adjust.scales import score_knots
from podag_stats._base import tails
from podag_stats._base.knowledge import Knowledge, pair_keys, split_keys, union
from podag_stats._base.models import uses_scores
from podag_stats._base.protocols import Dataset
from podag_stats._base.selection import screening_level
from podag_stats._base.types import Floats, Ints
from podag_stats._fit import discoveries
from podag_stats._fit.cautions import cautions
from podag_stats._fit.overlap import sketch
from podag_stats._fit.record import Edges, Record, tabulated
from podag_stats._fit.settings import Settings
from podag_stats._methods.findings import Findings
from podag_stats._read.table import Table


class Outcome(NamedTuple):
    """What the stages of a fit left behind."""

    table: Table  # the rows that were used
    n_rows: int  # before any was dropped
    ready: Prepared
    known: Knowledge  # of the variables that were searched
    data: Dataset
    found: Findings
    dependent: Ints  # the variables in an exact linear relation
    n_hypotheses: discoveries.Multiplicity


def write_up(outcome: Outcome, knowledge: Knowledge, settings: Settings) -> Record:
    """Make the record."""
    table, n_rows, ready, known, data, found, dependent, n_hypotheses = outcome
    variables, dropped, tally = ready.variables, found.dropped, found.tally

    def renumbered(keys: Ints) -> Ints:
        source, target = split_keys(keys, max(1, len(variables)))
        return pair_keys(variables[source], variables[target], len(knowledge))

    edges = _edges(found, variables, known, n_hypotheses)
    weights = table.sampling.weights if table.sampling else None
    rows = tally.row_counts or [len(ready.values) if settings.needs_values else 0]
    return Record(
        names=table.names,
        columns=table.columns,
        adjust_columns=table.adjust.columns if table.adjust else None,
        knots=score_knots(table.values, weights) if uses_scores(settings.model) and len(table.values) else None,
        knowledge=knowledge,
        settings=settings,
        alpha=found.levels.across,
        alpha_beside=found.levels.beside,
        alpha_likely=found.levels.likely,
        screen_alpha=screening_level(None, replace(data, alpha=found.levels.across) if settings.fdr else data),
        hidden=_scores(ready),
        edges=edges,
        s0=renumbered(found.screened.s0),
        s1=renumbered(found.screened.s1),
        dropped=dropped._replace(
            keys=renumbered(dropped.keys), subset=np.where(dropped.subset < 0, -1, variables[dropped.subset])
        ),
        retests=tuple(retest.renumbered(variables) for retest in found.retests),
        failed=renumbered(union(*tally.failed)),
        constant=ready.constant,
        copies=ready.copies,
        n_rows=n_rows,
        rows_used=(min(rows), max(rows)),
        sketch=sketch(table.values[:, edges.witnesses(len(knowledge))], table.groups),
        fingerprint=None,
        n_tests=tally.n_tests,
        cautions=tuple(cautions(table, ready, variables[dependent], found, settings)),
    )


def _edges(found: Findings, variables: Ints, known: Knowledge, n_hypotheses: discoveries.Multiplicity) -> Edges:
    source, target, directed, reason = tabulated(found.graph)
    squeezed = found.p_values_of(source, target, len(variables))
    p_value, strength = tails.plain(squeezed), tails.z_scores(tails.logarithm(squeezed))
    likely = discoveries.are_likely(source, target, known)
    q_value = discoveries.q_values(p_value, likely, n_hypotheses)
    return Edges(variables[source], variables[target], directed, p_value, reason, strength, q_value)


def _scores(ready: Prepared) -> Floats:
    """Return the hidden factors in the user's order of rows: uncorrelated, and the best determined first."""
    factors = ready.adjustment.factors
    if factors is None:
        return np.empty((0, 0))
    scores = np.linalg.eigh(factors.variance)[1].T @ factors.scores
    scores *= np.sign(np.sum(scores**3, axis=1, keepdims=True))
    return scores.T[np.argsort(ready.rows)]
