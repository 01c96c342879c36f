"""Put into words whatever a reader of the graph needs to know about how the fit went."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from podag_stats._adjust.hidden import ENOUGH_VARIABLES
from podag_stats._adjust.prepare import Prepared, barely_varying
from podag_stats._base.errors import counted, listing
from podag_stats._base.knowledge import split_keys, union
from podag_stats._base.types import Ints, Name
from podag_stats._fit.panel import unsteady
from podag_stats._fit.plugins import robust_caution
from podag_stats._fit.settings import Settings
from podag_stats._methods.findings import Findings
from podag_stats._read.events import censoring_cautions
from podag_stats._read.missing_codes import missing_code_cautions
from podag_stats._read.table import Table

# Disputed directions are routine on finite data, so they go in the summary without a warning.
ROUTINE = "The tests disagreed or were undecided"


def cautions(table: Table, ready: Prepared, dependent: Ints, found: Findings, settings: Settings) -> Iterator[str]:
    """Yield one sentence or two for each kind of trouble that arose."""
    yield from censoring_cautions(table.columns)
    yield from missing_code_cautions(table)
    yield from table.cautions
    if table.panel is not None and (warning := unsteady(table.panel, settings.model)):
        yield warning
    if settings.robust and (unchanged := robust_caution(settings.test)):
        yield f"{unchanged} Here it only weights the rows of the screens that rest on regressions, and of the effects."
    yield from _about_columns(table.names, ready, dependent, table.panel is not None)
    searched = [table.names[j] for j in ready.variables.tolist()]
    yield from _about_factors(searched, ready)
    yield from _about_search(searched, found, settings)


def _about_columns(names: Sequence[Name], ready: Prepared, dependent: Ints, is_panel: bool) -> Iterator[str]:
    if constant := [names[j] for j in ready.constant if j not in ready.absorbed]:
        yield f"Constant or empty columns have no edges: {listing(constant)}."
    if ready.absorbed:
        yield f"The columns in adjust determine {listing(names[j] for j in ready.absorbed)}, which can have no edges."
    if not is_panel and len(barely := barely_varying(ready)):
        yield (
            "These columns vary within groups, and so are judged only there, but by under 5% of their variance: "
            f"{listing(names[j] for j in barely.tolist())}. Their edges may be missed. If one describes the group, "
            "give it one value for each group, such as the first; if most groups have one row, keep one row of each "
            "and leave groups out."
        )
    if ready.copies:
        groups = (f"{names[first]!r} for {listing((names[j] for j in rest), 3)}" for first, *rest in ready.copies[:3])
        more = f"; and {counted(len(ready.copies) - 3, 'more group')}" if len(ready.copies) > 3 else ""
        n_merged = sum(map(len, ready.copies)) - len(ready.copies)
        yield (
            f"Exact copies within a layer are merged ({counted(n_merged, 'column')}), "
            f"and the first by name carries its group's edges: {'; '.join(groups)}{more}. See copies in the result."
        )
    involved = sorted({*dependent.tolist(), *ready.unmerged}, key=lambda j: str(names[j]))
    if involved:
        yield (
            f"These columns are exact linear functions of one another: {listing((names[j] for j in involved), 20)}. "
            "The data cannot tell which of them an edge belongs to; leave one column of each such set out."
        )


def _about_factors(names: Sequence[Name], ready: Prepared) -> Iterator[str]:
    factors = ready.adjustment.factors
    if factors is None or (indicators := factors.indicators) is None:
        return
    strongest_first = indicators.variables[np.argsort(-np.square(indicators.loadings).sum(axis=1))]
    affected = list(dict.fromkeys(names[j] for j in strongest_first.tolist()))
    if len(affected) < ENOUGH_VARIABLES:
        yield (
            f"Among only {len(affected)} variables, the data cannot tell a hidden factor from edges. This fit has "
            f"{counted(len(factors.scores), 'factor')} in place of edges, most of all among {listing(affected[:4])}. "
            "If those variables act on one another, the graph lacks true edges, and their effects are biased. Compare "
            "it with a fit without hidden."
        )


def _about_search(names: Sequence[Name], found: Findings, settings: Settings) -> Iterator[str]:
    def pairs(ends: Iterable[tuple[int, int]]) -> str:
        return listing((f"{names[a]!r} - {names[b]!r}" for a, b in ends), 5, quote=False)

    for doubt, targets in found.screened.doubts.items():
        yield f"{doubt}, for {listing(names[j] for j in targets.tolist())}."
    tally, graph = found.tally, found.graph
    if found.n_by_tests is not None:
        yield (
            f"The score search drew {counted(len(graph.edges), 'edge')}, many of them weak, where the search by tests "
            f"finds {found.n_by_tests:,}. That happens when the model does not fit the data, and then most of the "
            "extra edges are false. Use search='tests' for as long as the check of the fit fails."
        )
    source, target = split_keys(union(*tally.failed), max(1, len(names)))
    failed = sorted(set(zip(np.minimum(source, target).tolist(), np.maximum(source, target).tolist(), strict=True)))
    if failed:
        kept = [pair for pair in failed if pair in graph.edges or pair[::-1] in graph.edges]
        outcome = (
            f"so these edges may be false: {pairs(kept)}"
            if kept
            else f"though none is left as an edge: {pairs(failed)}"
        )
        yield (
            f"Some tests of {counted(len(failed), 'pair')} could not be computed (too few rows, or a singular matrix). "
            f"A failed test never removes an edge, {outcome}."
        )
    if tally.limits:
        stops = listing((f"{names[j]!r} (depth {depth})" for j, depth in sorted(tally.limits.items())), quote=False)
        cause = (
            "the work budget of max_depth='auto'" if settings.max_depth is None else f"max_depth={settings.max_depth}"
        )
        yield (
            f"The search met its depth limit, {cause}, at {stops}. Edges there may be false or wrongly "
            "directed; raise max_depth or use search='score'."
        )
    if graph.impossible:
        yield (
            "These dependent pairs have no edge, as one direction is forbidden and the other would close a cycle "
            f"or a path back to an earlier layer: {pairs(graph.impossible)}."
        )
    if graph.conflicts:
        disputed = counted(len(graph.conflicts), "edge")
        yield (
            f"{ROUTINE} on the direction of {disputed}: {pairs(graph.conflicts)}. "
            "Each has the direction with the stronger evidence, or is left undirected."
        )
