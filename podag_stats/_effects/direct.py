"""Direct effects: the regression of each variable on its parents."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from podag_stats._adjust.redundancy import in_null_space, is_constant
from podag_stats._base.errors import listing, warn
from podag_stats._base.knowledge import split_keys
from podag_stats._base.types import Floats
from podag_stats._fit.record import Record
from podag_stats._fit.rows import on_model_scale, rows_for
from podag_stats._read.table import Table

_MOST_SETS = 256
_COLUMNS = {
    "source": object,
    "target": object,
    **dict.fromkeys(["estimate", "std_error", "conf_low", "conf_high", "p_value", "q_value"], float),
    "directed": bool,
    "ambiguous": bool,
    "estimate_min": float,
    "estimate_max": float,
    "source_level": object,
    "target_level": object,
    "n_rows": int,
    "optimistic": bool,
}

# A coefficient's source, and the levels of source and target if they are factors.
_Term = tuple[int, str | None, str | None]


class _Estimate(NamedTuple):
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    p_value: float
    n_rows: int


class Family(NamedTuple):
    """A variable's certain parents, and the sets of further parents that the graph leaves open."""

    parents: list[int]
    undirected: list[int]
    options: list[tuple[int, ...]]
    truncated: bool


def families(record: Record) -> dict[int, Family]:
    """Describe the possible parents of each variable that has any."""
    parents: defaultdict[int, list[int]] = defaultdict(list)
    open_ends: defaultdict[int, list[int]] = defaultdict(list)
    for a, b, directed in record.edges.triples():
        (parents if directed else open_ends)[b].append(a)
        if not directed:
            open_ends[a].append(b)
    unsearched = defaultdict(list)
    if not record.settings.within:
        for a, b in zip(*(ends.tolist() for ends in split_keys(record.s1, len(record.names))), strict=True):
            if not record.knowledge.precedes(a, b) and a not in parents.get(b, ()) and b not in parents.get(a, ()):
                unsearched[b].append(a)
    arrows, found = record.edges.arrows(), {}
    for target in sorted({*parents, *open_ends}, key=lambda j: (record.knowledge.layer[j], str(record.names[j]))):
        pool = unsearched[target]
        subsets = chain.from_iterable(combinations(pool, size) for size in range(len(pool) + 1))
        options = list(islice(subsets if pool else _admissible(open_ends[target], arrows), _MOST_SETS + 1))
        found[target] = Family(
            parents[target], open_ends[target], options[:_MOST_SETS] or [()], len(options) > _MOST_SETS
        )
    return found


def _admissible(neighbours: list[int], arrows: set[tuple[int, int]]) -> Iterator[tuple[int, ...]]:
    """Yield the sets of undirected neighbours that can be parents, smallest first (Fang and He, 2020).

    They must be adjacent to each other, or they would form a new collider. And no neighbour left as a child
    may point at one of them, which would close a cycle.
    """
    cliques: list[tuple[int, ...]] = [()]
    for clique in cliques:
        children = [c for c in neighbours if c not in clique]
        if not any((c, s) in arrows and (s, c) not in arrows for c in children for s in clique):
            yield clique
        later = neighbours[neighbours.index(clique[-1]) + 1 :] if clique else neighbours
        cliques += [(*clique, c) for c in later if all((c, s) in arrows or (s, c) in arrows for s in clique)]


def effects(record: Record, fitted: Table | None, data: Any, level: float) -> pd.DataFrame:
    """Estimate every direct effect; see `Result.effects`."""
    from statsmodels.stats.multitest import multipletests

    by_target = families(record)
    needed = [j for target, f in by_target.items() for j in (target, *f.parents, *f.undirected, *chain(*f.options))]
    rows: list[dict[str, Any]] = []
    if by_target:
        table, reused = rows_for(record, fitted, data, needed, "effects")
        table = on_model_scale(record, table)
        rows = [
            {**row, "optimistic": reused} for j, family in by_target.items() for row in _rows(table, j, family, level)
        ]
    frame = pd.DataFrame(
        {name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in _COLUMNS.items()}
    )
    known = frame.p_value.notna()
    if known.any():
        frame.loc[known, "q_value"] = multipletests(frame.p_value[known], method="fdr_bh")[1]
    if not known.all():
        warn(
            f"Some effects on {listing(frame.target[~known].unique())} are missing, "
            "as these rows cannot estimate them: "
            "they are too few, or a column is constant or an exact function of others."
        )
    if truncated := [record.names[j] for j, family in by_target.items() if family.truncated]:
        warn(f"The ranges for {listing(truncated)} cover only the {_MOST_SETS} smallest of the possible parent sets.")
    if record.settings.model == "additive" and rows:
        warn(
            "These effects are straight-line summaries, which can be 0 for a real curve. "
            "See plot_effects() for the curves."
        )
    return frame


def _rows(table: Table, target: int, family: Family, level: float) -> Iterator[dict[str, Any]]:
    # Tests on finite data can leave an undirected neighbour in no admissible set; it still gets its row.
    options = family.options + [(j,) for j in family.undirected if not any(j in option for option in family.options)]
    estimates = defaultdict(list)
    for option in options:
        for term, estimate in _regress(table, target, [*family.parents, *option], level).items():
            estimates[term].append(estimate)
    for (source, source_level, target_level), each in estimates.items():
        if source not in family.parents and source not in family.undirected:
            continue
        # Where the source is no parent, its effect is exactly 0.
        no_effect = [_Estimate(0.0, 0.0, 0.0, 0.0, 1.0, 0)] * (source not in family.parents)
        possible, _, low, high, p_value, _ = np.array(each + no_effect).T
        yield {
            **each[0]._asdict(),
            "source": table.names[source],
            "target": table.names[target],
            "conf_low": low.min(),
            "conf_high": high.max(),
            "p_value": p_value.max(),
            "directed": source in family.parents,
            "ambiguous": len(options) > 1 or source not in family.parents,
            "estimate_min": possible.min(),
            "estimate_max": possible.max(),
            "source_level": source_level,
            "target_level": target_level,
        }


def _regress(table: Table, target: int, parents: list[int], level: float) -> dict[_Term, _Estimate]:
    complete = ~np.isnan(table.values[:, [target, *parents]]).any(axis=1)
    terms = [(j, label, column[complete]) for j in parents for label, column in _columns(table, j)]
    found = {}
    for target_level, response in _columns(table, target) if terms else ():
        design = np.column_stack([column for _, _, column in terms])
        numbers = _least_squares(design, response[complete], level, robust=target in table.levels)
        for (source, source_level, _), row in zip(terms, numbers.tolist(), strict=True):
            found[source, source_level, target_level] = _Estimate._make([*row, len(design)])
    return found


def _columns(table: Table, variable: int) -> list[tuple[str | None, Floats]]:
    """Return a number as it is, and a factor as an indicator for each level after its first."""
    values, labels = table.values[:, variable], table.levels.get(variable, ())
    if len(labels) < 2:
        return [(None, values)]
    return [(label, (values == code).astype(float)) for code, label in enumerate(labels) if code]


def _least_squares(design: Floats, response: Floats, level: float, robust: bool) -> Floats:
    """Return estimate, standard error, interval and p-value for each column; NaN where there is none."""
    from statsmodels.regression.linear_model import OLS

    numbers = np.full((design.shape[1], 5), np.nan)
    if len(design) < design.shape[1] + 2 or is_constant(response[:, None])[0] or is_constant(design).all():
        return numbers
    # Standardising keeps the solver accurate whatever the units.
    varies = ~is_constant(design)
    centred = design[:, varies] - design[:, varies].mean(axis=0)
    scale = centred.std(axis=0)
    standard = centred / scale
    estimable = ~in_null_space(standard.T @ standard / len(design))
    model = OLS(response - response.mean(), np.column_stack([standard, np.ones(len(design))]), hasconst=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a singular design, which is reported with the variables' names instead
        fit = model.fit(cov_type="HC1", use_t=True) if robust else model.fit()
        sizes = np.column_stack([fit.params, fit.bse, fit.conf_int(1 - level)])[:-1] / scale[:, None]
        numbers[np.flatnonzero(varies)[estimable]] = np.column_stack([sizes, fit.pvalues[:-1]])[estimable]
    return numbers
