"""The checks that a panel's model allows: the independences that its graph implies, and steady dynamics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from podag_stats._adjust.panel import within_of
from podag_stats._adjust.prepare import prepare
from podag_stats._base import tails
from podag_stats._base.errors import listing
from podag_stats._base.knowledge import split_keys
from podag_stats._check.evidence import depths
from podag_stats._check.finding import Finding
from podag_stats._check.implied import Failure
from podag_stats._check.run import CHECKS
from podag_stats._fit.imputing import imputations_for_search, imputes
from podag_stats._fit.latent import expected
from podag_stats._fit.panel import IF_UNSTEADY, unsteady
from podag_stats._fit.record import Record
from podag_stats._read.table import Table

_FAMILYWISE_LEVEL = 0.05


def check_panel(record: Record, table: Table) -> tuple[dict[str, Finding], list[Failure]]:
    """Return the findings, and the implied independences that fail, with the variables numbered as in the record."""
    found = dict.fromkeys(CHECKS, Finding(None, "Not checked, as a fit with time= has no residuals for single rows."))
    found["dependent rows"] = Finding(True, "groups and time allow for a person's rows.")
    assert table.panel is not None
    warning = unsteady(table.panel, record.settings.model)
    found["changing variance"] = Finding(True, "The spread is about the same early as late.")
    if warning:
        found["changing variance"] = Finding(False, warning.removesuffix(f" {IF_UNSTEADY}"), IF_UNSTEADY)
    if not record.settings.is_complete(record.knowledge):
        return found, []
    tested = list(_implied(record, table))
    level = min(record.alpha, _FAMILYWISE_LEVEL / max(1, len(tested)))
    failures = sorted((each for each in tested if each.p_value < level), key=lambda each: each.p_value)
    pairs = listing((f"{record.names[a]!r} and {record.names[b]!r}" for a, b, *_ in failures), 3, quote=False)
    text = f"Of the {len(tested):,} independences that the graph implies, "
    text += f"{len(failures):,} fail after Bonferroni's correction: {pairs}." if failures else "none fails."
    by_hand = "An edge may be missing there. Name the lag of every variable that changes, or try lag(x, 2)."
    found["implied independences"] = Finding(not failures, text, by_hand * bool(failures))
    return found, failures


def _implied(record: Record, table: Table) -> Iterator[Failure]:
    """Test each variable against those before it in one order of the graph, given its parents."""
    knowledge, settings = record.knowledge, record.settings
    completed = imputations_for_search(table, knowledge, settings) if imputes(settings, table) else [table]
    ready = prepare(replace(table, adjust=completed[0].adjust), knowledge, settings.model)
    variables, arrows = ready.variables.tolist(), record.edges.dag_among(ready.variables, len(record.names))
    test = expected(table, completed, ready, knowledge.among(ready.variables), settings, arrows).confirmer
    assert test is not None and completed[0].panel is not None
    within, modelled = within_of(completed[0].panel, settings.model), settings.models(knowledge)
    source, target = split_keys(arrows, len(variables))
    depth = depths(arrows, np.where(knowledge.is_exogenous, 0, knowledge.layer + 1)[variables])
    order = np.argsort(depth, kind="stable").tolist()
    for rank, y in enumerate(order):
        parents = tuple(source[target == y].tolist())
        for x in (x for x in order[:rank] if x not in parents and modelled[variables[y]]):
            a, b, *given = (variables[j] for j in (x, y, *parents))
            if knowledge.may_join(a, b) and (found := test(x, y, parents, 0.0)) and not np.isnan(found[1]):
                yield Failure(a, b, tuple(given), float(tails.plain(found[1])), within.partial_correlation(a, b, given))
