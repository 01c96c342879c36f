"""The checking stage of a fit, and the full check of a result."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.prepare import Prepared, canonical_order, is_flat
from podag_stats._adjust.scales import row_order, standardised
from podag_stats._base.knowledge import contained, numbering, pair_keys, reverse_keys, split_keys, union
from podag_stats._base.models import is_smooth, uses_scores
from podag_stats._check import missingness, run
from podag_stats._check.evidence import Evidence, depths
from podag_stats._check.finding import Finding, attempted, not_computed
from podag_stats._check.implied import Failure
from podag_stats._confirm.second_tests import second_tests
from podag_stats._fit.adjusting import adjustment_for
from podag_stats._fit.advice import Advice
from podag_stats._fit.confounding import as_searched
from podag_stats._fit.imputing import completed_once
from podag_stats._fit.panel_checks import check_panel
from podag_stats._fit.plugins import robust_caution, works_on_blocks
from podag_stats._fit.record import Record
from podag_stats._independence.cdcov import CdCov
from podag_stats._independence.gcm import GCM
from podag_stats._independence.linear import FisherZ
from podag_stats._read.table import Table


class Checked(NamedTuple):
    """The full check of a fit."""

    advice: Advice  # with the findings
    failures: list[Failure]  # numbered as in the evidence or, without any, as in the record
    evidence: Evidence | None  # None if nothing could be checked


def with_warning(record: Record, table: Table, ready: Prepared) -> Record:
    """Make the cheap checks, and add what they find to the cautions. No error in them may lose the fit."""
    if len(ready.variables) < 2:
        return record
    settings, confirmer = record.settings, None
    try:
        if len(ready.variables) <= run.FEW_VARIABLES:
            confirmer = second_tests(table, ready, settings.model, True, settings.robust)
        found = run.quick_checks(_evidence(record, table, ready), _allowed(record), confirmer, brief=True)
        cautions = list(Advice(record, found).cautions())
    except Exception as error:
        cautions = list(Advice(record, {"the residuals": not_computed(error)}).cautions())
    return replace(record, cautions=(*record.cautions, *cautions)) if cautions else record


def check(record: Record, table: Table) -> Checked:
    """Make every check on some rows."""
    settings, order = record.settings, canonical_order(table, record.knowledge)
    variables = order[np.isin(order, record.searched()) & ~is_flat(table)[order]]
    if len(variables) < 2:
        return _unchecked(record, Finding(None, "Not checked, as fewer than two variables vary."))
    if table.panel is not None:
        found, failures = check_panel(record, table)
        return Checked(Advice(record, found), failures, None)
    table = completed_once(record, table)
    rows = row_order(table, variables)
    adjustment = adjustment_for(record, table).rows(rows).among(variables)
    ready = Prepared(variables, *standardised(table, variables, settings.model, rows), rows, adjustment)
    try:
        evidence = _evidence(record, table, ready)
        confirmer = second_tests(table, ready, settings.model, True, settings.robust)
        found, failures = run.all_checks(evidence, _allowed(record), confirmer)
    except Exception as error:
        return _unchecked(record, not_computed(error))
    return Checked(Advice(record, found), failures, evidence)


def with_deleted_rows(checked: Checked, whole: Table) -> Checked:
    """Add the check of the missing values, given the table as it was before any row was deleted."""
    record = checked.advice.record
    if not any(np.isnan(part.values).any() for part in (whole, whole.adjust) if part is not None):
        return checked

    def finding() -> Finding:
        drivers = missingness.drivers_of_missingness(whole, canonical_order(whole, record.knowledge))
        if not drivers:
            return Finding(True, "Whether a value is missing shows no dependence on the observed values.")
        text = missingness.in_words(drivers)
        if "impute" not in record.settings.missing_choices:
            return Finding(False, text, "Leave out the emptiest columns, and see whether the rest of the graph holds.")
        return Finding(False, text, question='Does it depend on observed values only? If so, use missing="impute".')

    findings = checked.advice.findings | {"deleted rows": attempted(finding)}
    return checked._replace(advice=Advice(record, findings))


def _unchecked(record: Record, finding: Finding) -> Checked:
    return Checked(Advice(record, dict.fromkeys(run.CHECKS, finding)), [], None)


def _allowed(record: Record) -> run.Allowed:
    settings = record.settings
    return run.Allowed(
        ranks=uses_scores(settings.model),
        robust=settings.robust and not robust_caution(settings.test),
        any_variance=isinstance(settings.test, GCM),
        any_form=not (isinstance(settings.test, CdCov | GCM | None) or works_on_blocks(settings.test)),
        chosen_factors=settings.hidden is None and record.n_hidden > 0,
        complete=settings.is_complete(record.knowledge),
        confounding=settings.confounding,
    )


def _evidence(record: Record, table: Table, ready: Prepared) -> Evidence:
    settings, edges, variables, size = record.settings, as_searched(record), ready.variables, len(ready.variables)
    number = numbering(variables, len(record.names))
    arrows = edges.dag_among(variables, len(record.names))
    knowledge = record.knowledge.among(variables)
    depth = depths(arrows, np.where(knowledge.is_exogenous, 0, record.knowledge.layer[variables] + 1))
    if settings.within is not True:
        # The neighbours in a layer that the screens kept stand in for the parents there.
        source, target = split_keys(record.s1, len(record.names))
        unknown = ~record.knowledge.precedes(source, target) & ~settings.learns_within(record.knowledge)[target]
        unknown &= (number[source] >= 0) & (number[target] >= 0)
        arrows = union(arrows, pair_keys(number[source[unknown]], number[target[unknown]], size))
    strength, keys = np.full(len(arrows), np.inf), pair_keys(number[edges.source], number[edges.target], size)
    for each in (keys, reverse_keys(keys, size)):
        known = contained(each, arrows) & (np.minimum(number[edges.source], number[edges.target]) >= 0)
        strength[np.searchsorted(arrows, each[known])] = edges.strength[known]
    smooth = (is_smooth(settings.model) and not isinstance(settings.test, FisherZ)) or isinstance(
        settings.test, CdCov | GCM
    )
    return Evidence(
        names=tuple(table.names[j] for j in variables.tolist()),
        values=ready.values,
        n_levels=ready.n_levels,
        kinds=tuple(table.columns[j].kind for j in variables.tolist()),
        arrows=arrows,
        strength=strength,
        depth=depth,
        targets=np.flatnonzero(settings.models(record.knowledge)[variables]),
        knowledge=knowledge,
        adjustment=ready.adjustment,
        smooth=smooth,
        alpha=max(record.alpha, record.alpha_beside),
        table=table,
        rows=ready.rows,
        groups_name=settings.groups,
    )
