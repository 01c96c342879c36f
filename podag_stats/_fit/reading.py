"""The reading stage of a fit: the spec and the data become a table, with PLINK markers shortlisted on the way."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from podag_stats._adjust.estimate import Adjuster
from podag_stats._adjust.prepare import prepare, usable_rows
from podag_stats._base.blocks import make_blocks
from podag_stats._base.errors import PodagError, listing, warn
from podag_stats._base.knowledge import Knowledge, Unlisted, split_keys
from podag_stats._base.limits import refuse_dense
from podag_stats._base.order import UNORDERED
from podag_stats._base.parallel import Workers
from podag_stats._base.protocols import Dataset
from podag_stats._base.types import Bools, Ints, Name
from podag_stats._fit.adjusting import rough_search
from podag_stats._fit.panel import lagged, with_arrow_of_time
from podag_stats._fit.record import MarkerFiles
from podag_stats._fit.settings import Settings, default_alpha
from podag_stats._read.constraints import with_exogenous, with_forbidden_layers
from podag_stats._read.encode import Design, encode, in_sample, read_design, with_design, with_labels
from podag_stats._read.events import interval_cautions
from podag_stats._read.frames import TRANSPOSE, row_labels
from podag_stats._read.likely import read_likely
from podag_stats._read.missing_codes import plink_phenotype_cautions
from podag_stats._read.source import N_MISSING, Source
from podag_stats._read.spec import Spec, read_spec
from podag_stats._read.table import Table
from podag_stats._screen.shortlist import Markers, shortlist

MOST_UNLISTED = 10_000  # markers that a fit takes whole, without a shortlist


class Stated(NamedTuple):
    """What the user knows of the variables, as it was given."""

    spec: Any
    required: Any = ()
    forbidden: Any = ()
    likely: Any = None
    exogenous: Any = ()
    forbid_within: Any = ()


def read(
    stated: Stated, source: Source, settings: Settings, workers: Workers
) -> tuple[Table, Knowledge, MarkerFiles | None]:
    """Return the variables of a fit, what is known of them, and an account of any PLINK files."""
    design = read_design(source.labels, settings.adjust, settings.groups, settings.weights, settings.time)
    try:
        spec = read_spec(stated.spec, source.labels, stated.required, stated.forbidden, design.reserved())
    except PodagError as error:
        raise _with_transposing_hint(error, stated.spec, source) from None
    _check_against_settings(spec, settings)
    cautions: list[str] = []
    spec = spec._replace(knowledge=_further_knowledge(stated, spec, design, source, settings, cautions))
    if source.files:
        table, knowledge, files = _with_markers(spec, design, source, settings, workers)
        cautions += plink_phenotype_cautions(table, knowledge)
    else:
        table, knowledge, files = _table(spec, design, source.joined, np.arange(len(spec.names))), spec.knowledge, None
    table = lagged(replace(table, cautions=(*cautions, *table.cautions)), settings)
    return table, with_arrow_of_time(knowledge, table), files


def _further_knowledge(
    stated: Stated, spec: Spec, design: Design, source: Source, settings: Settings, cautions: list[str]
) -> Knowledge:
    knowledge = with_exogenous(spec.knowledge, stated.exogenous, spec.names, spec.derived, design.reserved())
    knowledge = with_forbidden_layers(knowledge, stated.forbid_within, spec.names)
    if settings.needs_values:
        _warn_if_nothing_is_left(knowledge, spec.names, settings)
    if stated.likely is None:
        return knowledge
    likely = read_likely(stated.likely, spec.names, spec.derived, knowledge, source.files.values(), cautions.append)
    return replace(knowledge, likely=likely[knowledge.may_join(*split_keys(likely, len(knowledge)))])


def _warn_if_nothing_is_left(knowledge: Knowledge, names: list[Name], settings: Settings) -> None:
    """Warn of knowledge that leaves the data nothing to decide, which is usually a slip."""
    used = " and ".join(name for name in ("exogenous", "forbid_within") if getattr(knowledge, name))
    if not used:
        return
    effects, idle = np.flatnonzero(~knowledge.is_exogenous), list[Name]()
    for group in knowledge.groups():
        causes = group[knowledge.is_exogenous[group]]
        if len(causes) and (knowledge.precedes(effects, causes[0]) | knowledge.kept_apart(effects, causes[0])).all():
            idle += [names[j] for j in causes.tolist()]
    if not knowledge.n_pairs_across() + knowledge.n_pairs_beside(settings.learns_within(knowledge)):
        warn(f"With {used} as given, no pair of variables is left that could have an edge, so the graph is empty.")
    elif idle:
        warn(
            f"An exogenous variable can only be a cause, and the order leaves {listing(idle)} nothing to act on. "
            "Put causes earlier: further to the right, in a formula."
        )


def _table(spec: Spec, design: Design, frame: pd.DataFrame, variables: Ints) -> Table:
    table = encode(frame, [spec.names[j] for j in variables.tolist()], spec.derived)
    table = replace(table, cautions=tuple(interval_cautions(table, frame)))
    return in_sample(with_labels(with_design(table, frame, design), frame, design))


def _check_against_settings(spec: Spec, settings: Settings) -> None:
    knowledge, within = spec.knowledge, settings.within
    if not within and not knowledge.order.n_after().any():
        raise PodagError("Only cross-layer edges were asked for, but the spec has one layer. Give two, as in 'y ~ x'.")
    if isinstance(within, tuple):
        if not knowledge.is_layered or UNORDERED in knowledge.layer:
            raise PodagError("within can list layers only if every variable is in a plain layer. Use True or False.")
        if max(within, default=0) > knowledge.layer.max():
            raise PodagError(
                f"within lists layer {max(within)}, but the layers count from 1 to {knowledge.layer.max()}."
            )
    for form in (form for form in spec.derived.values() if form.lag and settings.time is None):
        raise PodagError(
            f"{form.term} needs to know the waves. Name the column of people and the one that numbers their waves, "
            'as in groups="id", time="wave".'
        )
    for form in (form for form in spec.derived.values() if form.per is not None):
        if settings.needs_values and not (settings.has_second_tests and settings.method in ("podag", "pc")):
            raise PodagError(f"{form.term} is a rate, which needs podag or pc with test='auto'.")
    if settings.method == "pc":
        refuse_dense("pc", len(spec.names), 80, 20_000, "Use podag, which screens the pairs first.")
    if (
        knowledge.sinks
        and settings.needs_values
        and not (settings.has_second_tests and settings.method in ("podag", "pc"))
    ):
        name = spec.names[min(knowledge.sinks)]
        raise PodagError(f"{name} is a censored time, which needs podag or pc with test='auto'.")


def _with_transposing_hint(error: PodagError, spec: Any, source: Source) -> PodagError:
    """Say so if the spec would do, were the rows' labels columns too."""

    def fits(labels: list[Name]) -> bool:
        try:
            read_spec(spec, list(dict.fromkeys(labels)), (), (), {})
        except PodagError:
            return False
        return True

    rows = row_labels(source.joined)
    if not rows or source.files or fits(source.labels) or not fits([*source.labels, *rows]):
        return error
    first, *caret = str(error).split("\n")
    first = re.sub(r" (Did you mean|The columns are) .*", "", first)
    return PodagError("\n".join([f"{first} It is among the labels of the rows. {TRANSPOSE}", *caret]))


def _with_markers(
    spec: Spec, design: Design, source: Source, settings: Settings, workers: Workers
) -> tuple[Table, Knowledge, MarkerFiles]:
    knowledge, names = spec.knowledge, pd.Index(spec.names, dtype=object)
    places = {label: genotypes.columns.get_indexer(names) for label, genotypes in source.files.items()}
    is_marker = np.any([at >= 0 for at in places.values()], axis=0)
    others = [*design.reserved(), *(column for how in spec.derived.values() for column in how.columns)]
    listed, n_missing = np.ones(len(names), dtype=bool), None
    # The markers that may be left out, all of which have the same place in the knowledge.
    alike = is_marker & ~knowledge.is_exogenous if (is_marker & ~knowledge.is_exogenous).any() else is_marker
    if _can_shortlist(knowledge, is_marker, settings):
        for name in (name for name in ("weights", "time") if getattr(settings, name) is not None):
            raise PodagError(
                f"{name} cannot be used with more than {MOST_UNLISTED:,} markers, as the scan that shortlists them "
                f"does not allow for it. Name fewer markers, or leave {name} out."
            )
        chosen, n_missing = _shortlisted(spec, design, source, places, others, settings, workers)
        listed = ~alike
        listed[[*chosen, *(end for pair in knowledge.required for end in pair)]] = True
        listed[np.flatnonzero(alike)[names[alike].argmin()]] = True  # one of them at least stands for the rest
    variables, unlisted = np.flatnonzero(listed), np.flatnonzero(~listed)
    frame = source.frame([*names[listed & is_marker], *others])
    like = int(np.argmax(alike[variables]))
    known = knowledge.among(variables)
    if len(unlisted):
        n_pairs = len(unlisted) * int(np.count_nonzero(~known.is_exogenous[known.after(like)]))
        known = replace(known, unlisted=Unlisted(len(unlisted), n_pairs, len(knowledge.likely) - len(known.likely)))
    n_missing = frame.attrs[N_MISSING] if n_missing is None else n_missing
    files = MarkerFiles(int(is_marker.sum()), n_missing, tuple(names[unlisted]), unlisted, like)
    return _table(spec, design, frame, variables), known, files


def _can_shortlist(knowledge: Knowledge, is_marker: Bools, settings: Settings) -> bool:
    """Whether there are many markers, which matter only as causes of later variables."""
    markers = np.flatnonzero(is_marker)
    if len(markers) <= MOST_UNLISTED or settings.method != "podag" or np.ptp(knowledge.group[markers]):
        return False
    alike = knowledge.group == knowledge.group[markers[0]]
    first = (alike | knowledge.precedes(int(markers[0]), np.arange(len(knowledge)))).all()
    no_edges = knowledge.in_forbidden_layer[markers[0]] or knowledge.is_exogenous[alike].all()
    return bool(first and (no_edges or not settings.learns_within(knowledge)[markers[0]]))


def _shortlisted(
    spec: Spec,
    design: Design,
    source: Source,
    places: dict[str, Ints],
    others: list[Name],
    settings: Settings,
    workers: Workers,
) -> tuple[Ints, int]:
    knowledge, markers = spec.knowledge, np.flatnonzero(np.any([at >= 0 for at in places.values()], axis=0))
    later = knowledge.after(int(markers[0]))
    table = _table(spec, design, source.frame(others).reset_index(drop=True), later)
    needs_whole_rows = settings.hidden != 0 or (table.adjust is not None and np.isnan(table.adjust.values).any())
    missing = "drop" if settings.missing == "impute" and needs_whole_rows else settings.missing
    table = usable_rows(table, missing, settings.missing_choices)
    ready = prepare(table, knowledge.among(later), settings.model)
    if not len(ready.variables):
        return markers[:0], 0
    rows = table.samples.to_numpy()[ready.rows]
    files = [
        Markers(source.files[label]._file, source.rows(label)[rows], at[at >= 0], np.flatnonzero(at >= 0))
        for label, at in places.items()
    ]

    # Hidden factors are estimated here without the markers, and might stand in for one. So there is a scan without.
    everyone = np.ones(len(ready.variables), dtype=bool)
    adjuster = Adjuster(ready.values, ready.n_levels, False, ready.adjustment, everyone)
    adjustments = [adjuster.estimate(settings.robust, 0, np.empty(0, dtype=np.int64))]
    if settings.hidden != 0:
        data = Dataset(ready.values, ready.n_levels, (), "gaussian", 0.01, settings.seed, ready.variables)
        search = rough_search(data, knowledge.among(later[ready.variables]), everyone, workers)
        adjustments.append(adjuster.estimate(settings.robust, None, search))

    blocks = make_blocks(ready.values, ready.n_levels, smooth=False, gram=False)
    first_column = np.full(len(knowledge), -1)
    first_column[later[ready.variables]] = blocks.start[:-1]
    marker, target = split_keys(knowledge.likely, len(knowledge))
    likely = np.column_stack([marker, first_column[target]])[np.isin(marker, markers) & (first_column[target] >= 0)]
    alpha = max(settings.alpha or default_alpha(len(knowledge)), 3 * (settings.fdr or 0) / len(markers))
    return shortlist(
        files,
        spec.names,
        blocks.columns,
        adjustments,
        likely[np.argsort(likely[:, 0], kind="stable")],
        10 * alpha,
        workers,
    )
