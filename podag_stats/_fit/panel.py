"""What the waves of a panel add to the knowledge, and the rules that its spec must keep."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from podag_stats._adjust.groups import constant_in_groups, group_sums
from podag_stats._adjust.panel import Detrended, series_of
from podag_stats._adjust.prepare import usable_rows
from podag_stats._adjust.redundancy import is_constant
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import Knowledge
from podag_stats._base.models import uses_scores
from podag_stats._base.types import Bools
from podag_stats._fit.imputing import caution_on_deletion
from podag_stats._fit.settings import Settings
from podag_stats._read.table import Table
from podag_stats._read.waves import with_lags

IF_UNSTEADY = (
    "If people drift apart, use each one's change since the previous wave as the variable; if the spread grows with "
    "the level, take logs."
)
_UNSTEADY, _SURELY = 2.0, 4.0  # a ratio of variances that matters, and the z-score that it must have
_FANNING = 0.2  # the growth in variance for each wave, over the variance of a change: 1 for a random walk


def lagged(table: Table, settings: Settings) -> Table:
    """Under `time`, fill in the lags. A row that is dropped for a missing value counts as a skipped wave."""
    if settings.time is None:
        return table
    cautions = (*table.cautions, *caution_on_deletion(table, series_of(table).first, settings))
    return with_lags(usable_rows(replace(table, cautions=cautions), settings.missing, settings.missing_choices))


def with_arrow_of_time(knowledge: Knowledge, table: Table) -> Knowledge:
    """Make the lags exogenous, and let nothing that changes within a person cause what does not."""
    if table.panel is None:
        return knowledge
    names, lag = table.names, series_of(table).lag
    for j, column in enumerate(table.columns):
        if column.kind == "survival" or j in table.exposures:
            raise PodagError(
                f"time= cannot be used with a censored time or a rate, such as {names[j]!r}. Leave out time and keep "
                "groups; for covariates that change, write Surv(start, stop, event)."
            )
    parts = list(_observed_parts(table.panel, False))
    is_static, is_lag = np.all([part.is_static for part in parts], axis=0), lag > 0
    if len(spent := np.flatnonzero(np.any([part.is_spent for part in parts], axis=0))):
        raise PodagError(
            f"time= takes out each wave's own level, and any columns in adjust, which leaves nothing of "
            f"{listing(names[j] for j in spent.tolist())}. Leave that out of the spec."
        )
    _refuse_holes_in_ages(table.panel, is_static)
    for j in np.flatnonzero(is_lag & is_static).tolist():
        raise PodagError(
            f"{names[j]} adds nothing, as that variable is the same at every wave of a person, or changes alike in "
            "everyone. Name it without lag(), in a layer before the variables that change."
        )
    for j in np.flatnonzero(is_lag | is_static).tolist():
        changing = np.flatnonzero(~is_static & ~(is_lag & is_lag[j]))
        if len(earlier := changing[knowledge.precedes(changing, j)]):
            what = "is from an earlier wave" if is_lag[j] else "does not change within a person"
            raise PodagError(
                f"The spec puts {names[earlier[0]]!r} before {names[j]!r}, which {what}, and so cannot depend on it. "
                "Put lags and constant variables further to the right, as in y ~ x ~ lag(x + y) ~ sex."
            )
    backward = set(product(np.flatnonzero(~is_static).tolist(), np.flatnonzero(is_static).tolist()))
    backward = {(a, b) for a, b in backward if not knowledge.precedes(b, a)}
    for a, b in sorted(pair for pair in knowledge.required if is_lag[pair[1]] or pair in backward):
        raise PodagError(f"The required edge {names[a]!r} -> {names[b]!r} leads to a lag or to a constant. Drop it.")
    exogenous = knowledge.exogenous.union(np.flatnonzero(is_lag).tolist())
    return replace(knowledge, exogenous=exogenous, forbidden=knowledge.forbidden | backward)


def _refuse_holes_in_ages(panel: Table, is_static: Bools) -> None:
    """Draws would make a variable vary within a person that otherwise does so only with the wave."""
    assert panel.groups is not None
    incomplete = np.flatnonzero(is_static & np.isnan(panel.values).any(axis=0) & ~is_constant(panel.values))
    people = np.unique(panel.groups, return_inverse=True)[1]
    for j in incomplete[~constant_in_groups(panel.values.T[incomplete], people)].tolist():
        raise PodagError(
            f"{panel.names[j]!r} changes alike in everyone, as age does, so its missing values cannot be imputed wave "
            "by wave. Use its value at one wave, such as the age at the start of the study, in all of a person's rows."
        )


def unsteady(panel: Table, model: str) -> str:
    """Say so if some variables are not stationary: their spread, or that of their changes, differs over the waves."""
    names = sorted(name for part in _observed_parts(panel, uses_scores(model)) for name in _unsteady_among(part))
    return (
        f"time= assumes the same dynamics at every wave, but the spread of {listing(names)} grows or shrinks over the "
        f"study, so lagged effects there may be biased and edges false. {IF_UNSTEADY}"
    ) * bool(names)


def _observed_parts(panel: Table, scores: bool) -> Iterator[Detrended]:
    """Detrend the variables with each pattern of holes on the rows that they have, with all others set to 0."""
    holes = np.isnan(panel.values.T)
    if panel.adjust is not None and np.isnan(panel.adjust.values).any():
        panel = replace(panel, adjust=None)
    for pattern in {each.tobytes(): each for each in holes if not each.all()}.values():
        values = np.where((holes == pattern).all(axis=1), panel.values, 0)
        yield Detrended(replace(panel, values=values).rows(~pattern), scores)


def _unsteady_among(data: Detrended) -> list[str]:
    follows = (np.diff(data.person) == 0) & (np.diff(data.wave) == 1)
    if not follows.any():
        return []
    squares, wave = np.square(np.diff(data.changes))[:, follows], data.wave[1:][follows]
    # The growth of each person's squared value, from one wave to the next and added up.
    steps = np.diff(np.square(data.changes + data.levels[:, data.person]))[:, follows]
    growth = group_sums(steps, data.person[1:][follows])
    least = np.maximum(_FANNING * squares.sum(axis=1), _SURELY * growth.std(axis=1) * np.sqrt(growth.shape[1]))
    marked, is_late = np.abs(growth.sum(axis=1)) > least, wave > wave.mean()
    if min(is_late.sum(), (~is_late).sum()) > 1:
        early, late = squares[:, ~is_late], squares[:, is_late]
        low, high = np.sort([early.mean(axis=1), late.mean(axis=1)], axis=0)
        error = np.sqrt(sum(part.var(axis=1) / part.shape[1] for part in (early, late)))
        marked |= (high > _UNSTEADY * low) & (high - low > _SURELY * error)
    marked &= ~data.is_static[data.first][data.owner]
    return [data.sources[series] for series in np.unique(data.owner[marked]).tolist()]
