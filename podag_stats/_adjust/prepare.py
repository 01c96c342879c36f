"""Make a table ready for screens and tests.

Columns are sorted by layer and name and rows by value, so a fit cannot depend on how either was ordered.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from podag_stats._adjust.redundancy import copy_groups, is_constant
from podag_stats._base.errors import PodagError, counted, listing
from podag_stats._base.knowledge import UNORDERED, Knowledge
from podag_stats._base.types import Floats, Ints
from podag_stats._read.table import Table, counts_by_column

FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Prepared:
    """The variables that take part in the search, and an account of the others. Indices are the table's."""

    variables: Ints
    values: Floats
    n_levels: Ints
    constant: list[int] = field(default_factory=list)
    copies: list[list[int]] = field(default_factory=list)  # the first of each group stands for it
    unmerged: list[int] = field(default_factory=list)  # copies in different layers or under different constraints


def canonical_order(table: Table, knowledge: Knowledge) -> Ints:
    """Sort the variables by layer and then by name, the unordered ones last."""
    layer = np.where(knowledge.layer == UNORDERED, len(knowledge) + 1, knowledge.layer)
    return np.lexsort((np.array([str(name) for name in table.names]), layer))


def usable_rows(table: Table, missing: str) -> Table:
    """Apply the choice on missing values, and refuse data too short for any test."""
    holes = np.isnan(table.values)
    if holes.any():
        complete = np.asarray(~holes.any(axis=1))
        where = counts_by_column(table.names, holes)
        if missing == "raise":
            raise PodagError(
                f"The data has missing values: {where}. Leave those columns out, or use missing='drop' to keep the "
                f"{counted(int(complete.sum()), 'complete row')} of {len(holes):,}, or missing='testwise' to let "
                "each test use the rows that are complete in its own variables."
            )
        if missing == "drop" and complete.sum() < FEWEST_ROWS:
            raise PodagError(
                f"missing='drop' leaves {counted(int(complete.sum()), 'row')}, and a test needs {FEWEST_ROWS}. "
                f"Values are missing in {where}. Leave out the emptiest columns, or use missing='testwise'."
            )
        table = table.rows(complete if missing == "drop" else np.flatnonzero(~holes.all(axis=1)))
    if len(table.values) < FEWEST_ROWS:
        raise PodagError(
            f"The data has {counted(len(table.values), 'row')}, too few for any test, which needs at least "
            f"{FEWEST_ROWS}. Rows must be samples and columns variables."
        )
    return table


def prepare(table: Table, knowledge: Knowledge, model: str) -> Prepared:
    """Sort, transform and standardise, and set constants and copies aside."""
    order = canonical_order(table, knowledge)
    constant = is_constant(table.values)[order]
    variables = order[~constant]
    values, n_levels = standardised(table, variables, model)
    copies, unmerged, merged = [], [], np.zeros(len(variables), dtype=bool)
    constraints = _constraints_by_variable(knowledge)
    for group in copy_groups(values, n_levels):
        alike = defaultdict(list)
        for j in group:
            alike[knowledge.layer[variables[j]], frozenset(constraints[variables[j]])].append(j)
        for members in alike.values():
            merged[members[1:]] = True
            copies += [variables[members].tolist()] * (len(members) > 1)
            unmerged += [int(variables[members[0]])] * (len(alike) > 1)
    if merged.any():
        variables, values, n_levels = variables[~merged], values.T[~merged].T, n_levels[~merged]
    values.flags.writeable = False
    return Prepared(variables, values, n_levels, order[constant].tolist(), copies, unmerged)


def refuse_required_constants(table: Table, knowledge: Knowledge) -> None:
    """Refuse a required edge at a column that cannot have any."""
    ends = sorted({end for pair in knowledge.required for end in pair})
    stuck = [table.names[j] for j, flat in zip(ends, is_constant(table.values[:, ends]), strict=True) if flat]
    if stuck:
        raise PodagError(f"A required edge ends at a constant column: {listing(stuck)}. Drop that requirement.")


def standardised(table: Table, variables: Ints, model: str) -> tuple[Floats, Ints]:
    """Return some non-constant columns with rows in canonical order, and their numbers of levels."""
    rows, columns = row_order(table, variables), np.empty((len(variables), len(table.values)))
    for variable, column in zip(variables.tolist(), columns, strict=True):
        table.values[:, variable].take(rows, out=column, mode="clip")
    n_levels = np.zeros(len(variables), dtype=np.int64)
    factors = {j: columns[j].copy() for j, variable in enumerate(variables.tolist()) if variable in table.levels}
    if model == "copula":
        columns = normal_scores(columns.T).T
    _standardise(columns)
    for j, codes in factors.items():
        present = ~np.isnan(codes)
        seen, codes[present] = np.unique(codes[present], return_inverse=True)
        columns[j], n_levels[j] = codes, len(seen)
    return columns.T, n_levels


def row_order(table: Table, variables: Ints) -> Ints:
    """Sort the rows by their values, reading only as many of the variables as it takes to break all ties."""
    order, used = np.arange(len(table.values)), 0
    while used < len(variables):
        used = max(1, 4 * used)
        columns = np.nan_to_num(table.values.T[variables[:used]], nan=np.inf)
        order = np.lexsort(columns[::-1])
        if (columns[:, order[1:]] != columns[:, order[:-1]]).any(axis=0).all():
            break
    return order


def normal_scores(values: Floats) -> Floats:
    """Replace each column by the normal quantiles of its ranks over n + 1; ties share their mean rank."""
    import pandas as pd
    from scipy.special import ndtri

    ranks = pd.DataFrame(values).rank().to_numpy()
    return np.asfortranarray(ndtri(ranks / (np.count_nonzero(~np.isnan(values), axis=0) + 1)))


def _standardise(columns: Floats) -> None:
    """Give each row of (variables, rows) mean 0 and variance 1, in place and at any scale."""
    if not columns.size:
        return
    low, high = np.fmin.reduce(columns, axis=1)[:, None], np.fmax.reduce(columns, axis=1)[:, None]
    columns -= low / 2 + high / 2
    columns /= high / 2 - low / 2
    if np.isnan(columns.sum()):
        columns -= np.nanmean(columns, axis=1, keepdims=True)
        columns /= np.nanstd(columns, axis=1, keepdims=True)
    else:
        columns -= columns.mean(axis=1, keepdims=True)
        columns /= np.sqrt(np.einsum("ij,ij->i", columns, columns) / columns.shape[1])[:, None]


def _constraints_by_variable(knowledge: Knowledge) -> defaultdict[int, set[tuple[int | str, ...]]]:
    """Describe each variable's constraints. Copies are interchangeable only if these agree."""
    described: defaultdict[int, set[tuple[int | str, ...]]] = defaultdict(set)
    for a, b in knowledge.forbidden:
        described[a].add(("to", b))
        described[b].add(("from", a))
    for pair in knowledge.required:
        for end in pair:
            described[end].add(("required", end))
    return described
