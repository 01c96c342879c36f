"""See whether the rows of a group are waves in time, of which neighbours are more alike than others."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from podag_stats._adjust.groups import group_sums
from podag_stats._base.errors import listing
from podag_stats._base.types import Floats, Ints, Name
from podag_stats._check.evidence import STRICT_Z, Evidence
from podag_stats._check.finding import Finding, typed

_TIME_NAME = re.compile(r"(?i)(^|[\W_])(wave|time|day|visit|week|month|year|period|occasion|round|t)s?($|[\W_\d])")
_MOST_WAVES = 100  # a column with more values is no wave that the groups share
_FEWEST_GROUPS = 10  # for a clustered standard error
_AUTOCORRELATION = 0.1  # that is worth a warning; Cohen's (1988) small effect
_WINSORISED = 3  # standard deviations, at which a residual is cut


def serial_within_groups(evidence: Evidence) -> Finding | None:
    """Compare the residuals' variogram at distances of one and two waves, which no group's own level affects."""
    groups = evidence.adjustment.groups
    if groups is None or evidence.table.events or evidence.adjustment.sampling is not None:
        return None
    for name, times in _orderings(evidence, groups):
        chosen = np.array(
            [not evidence.of_group[j] and evidence.names[j] != name for j in evidence.targets], dtype=bool
        )
        order = np.lexsort((times, groups))
        triples = groups[order[2:]] == groups[order[:-2]]
        _, owners = np.unique(groups[order[2:]][triples], return_inverse=True)
        if not chosen.any() or owners.max(initial=0) + 1 < _FEWEST_GROUPS:
            continue
        residuals = np.clip(evidence.residuals[chosen][:, order] * np.sqrt(len(order)), -_WINSORISED, _WINSORISED)
        a, b, c = residuals[:, :-2][:, triples], residuals[:, 1:-1][:, triples], residuals[:, 2:][:, triples]
        near = (np.square(a - b) + np.square(b - c)) / 2
        excess = group_sums(np.square(a - c) - near, owners)
        # In an autoregression of the first order, the excess over the nearer distance is the autocorrelation.
        size, z = excess.sum(axis=1) / (near.sum(axis=1) + 1e-12), _t_statistics(excess)
        alike = (size > _AUTOCORRELATION) & (z > STRICT_Z / 2)
        if alike.sum() >= chosen.sum() / 4 and _t_statistics(excess.sum(axis=0, keepdims=True))[0] > STRICT_Z:
            names = [evidence.names[j] for j in evidence.targets[chosen][np.argsort(-z)[: alike.sum()]].tolist()]
            return _finding(name, times, names, float(np.median(size[alike])))
    return None


def _t_statistics(totals: Floats) -> Floats:
    """Test that each column of the groups' totals has mean 0."""
    return totals.mean(axis=1) / (totals.std(axis=1, ddof=1) + 1e-12) * np.sqrt(totals.shape[1])


def _finding(name: Name, times: Floats, alike: list[Name], size: float) -> Finding:
    seen = f"within a group, rows that are neighbours in {name!r} are more alike than others"
    distinct = np.unique(times)
    shared = len(distinct) <= _MOST_WAVES and np.ptp(np.diff(distinct)) == 0
    how = f"use time={typed(name)}" if shared else "number the visits in a new column, name that in time=,"
    return Finding(
        False,
        f"{seen[0].upper()}{seen[1:]} (an autocorrelation of about {min(size, 1):.2f}, in {listing(alike, 3)}). "
        "An effect of one wave on the next can then pass for an edge within a wave.",
        seen=seen,
        question=f"Are these waves in time? If so, {how} and put lag() in the formula, as in 'x + y ~ lag(x + y)'.",
        by_hand="A fit with lags needs a linear model, without robust or hidden.",
    )


def _orderings(evidence: Evidence, groups: Ints) -> Iterator[tuple[Name, Floats]]:
    """Yield the columns of numbers that differ between the rows of every group, and could be times."""
    table = evidence.table
    for part in filter(None, (table.labels, table.adjust, table)):
        for j, name in enumerate(part.names):
            named = bool(_TIME_NAME.search(str(name)))
            if part.columns[j].coded_as != "number" or not (named or part is table.labels):
                continue
            times = part.values[evidence.rows, j]
            if np.isnan(times).any() or not (named or len(np.unique(times)) <= _MOST_WAVES):
                continue
            if np.unique([groups, times], axis=1).shape[1] == len(times):
                yield name, times
