"""Make a table ready for screens and tests.

Columns are sorted by layer and name and rows by value, so a fit cannot depend on how either was ordered.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from podag_stats._adjust.adjustment import Adjustment, RowMap, group_level_columns, mapped_columns
from podag_stats._adjust.groups import varies_by_group
from podag_stats._adjust.redundancy import copy_groups, is_constant
from podag_stats._adjust.scales import martingale_residuals, row_order, standardised
from podag_stats._base.blocks import SINGULAR, make_blocks
from podag_stats._base.errors import PodagError, counted, listing
from podag_stats._base.knowledge import UNORDERED, Knowledge
from podag_stats._base.models import is_smooth
from podag_stats._base.spans import sums_of_squares
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._read.table import Table, counts_by_column

FEWEST_ROWS = 4
_BARELY = 0.05  # of a variable's variance; with less, its slope is over four times as uncertain as if all of it counted


@dataclass(frozen=True, eq=False)
class Prepared:
    """The variables that take part in the search, and an account of the others. Indices are the table's."""

    variables: Ints
    values: Floats
    n_levels: Ints
    rows: Ints  # the table's, in the order of `values`
    adjustment: Adjustment  # for the covariates and groups
    constant: list[int] = field(default_factory=list)
    copies: list[list[int]] = field(default_factory=list)  # the first of each group stands for it
    unmerged: list[int] = field(default_factory=list)  # copies in different layers or under different constraints
    absorbed: list[int] = field(default_factory=list)  # those of the constants that vary, but only with the covariates


def canonical_order(table: Table, knowledge: Knowledge) -> Ints:
    """Sort the variables by layer and then by name, the unordered ones last."""
    layer = np.where(knowledge.layer == UNORDERED, len(knowledge) + 1, knowledge.layer)
    return np.lexsort((np.array([str(name) for name in table.names]), layer))


def usable_rows(table: Table, missing: str, choices: Collection[str] = ("impute", "drop", "testwise")) -> Table:
    """Apply the choice on missing values, and refuse data too short for any test. An error advises only `choices`."""
    holes, names = np.isnan(table.values), table.names
    if table.adjust is not None:
        holes, names = np.column_stack([holes, np.isnan(table.adjust.values)]), (*names, *table.adjust.names)
    if table.groups is not None:
        holes, names = np.column_stack([holes, np.isnan(table.groups)]), (*names, "the column of groups")
    if holes.any():
        complete = np.asarray(~holes.any(axis=1))
        where = counts_by_column(names, holes)
        if missing == "raise":
            ways_out = {
                "impute": "to keep every row, if the values are missing at random",
                "drop": f"to keep the {counted(int(complete.sum()), 'complete row')} of {len(holes):,}",
                "testwise": "to let each test use the rows that are complete in its own variables",
            }
            advice = "; or ".join(f"missing={way!r} {effect}" for way, effect in ways_out.items() if way in choices)
            raise PodagError(f"The data has missing values: {where}. Use {advice}. Or leave those columns out.")
        if missing == "drop" and complete.sum() < FEWEST_ROWS:
            advice = "Use missing='impute', or leave" if "impute" in choices else "Leave"
            raise PodagError(
                f"missing='drop' leaves {counted(int(complete.sum()), 'row')}, and a test needs {FEWEST_ROWS}. "
                f"Values are missing in {where}. {advice} out the emptiest columns."
            )
        of_variables, of_design = np.hsplit(holes, [len(table.names)])  # every test needs the latter
        if missing == "impute":  # which fills the covariates too
            of_design = of_design[:, 0 if table.adjust is None else len(table.adjust.names) :]
        useful = np.asarray(~of_variables.all(axis=1) & ~of_design.any(axis=1))
        table = table.rows(complete if missing == "drop" else useful)
    if len(table.values) < FEWEST_ROWS:
        raise PodagError(
            f"The data has {counted(len(table.values), 'row')}, too few for any test, which needs at least "
            f"{FEWEST_ROWS}. Rows must be samples and columns variables."
        )
    return table


def prepare(table: Table, knowledge: Knowledge, model: str) -> Prepared:
    """Sort, transform and standardise, and set constants and copies aside."""
    order = canonical_order(table, knowledge)
    constant = is_flat(table)[order]
    variables = order[~constant]
    rows = row_order(table, variables)
    values, n_levels = standardised(table, variables, model, rows)
    adjustment = known_adjustment(table, model, rows)
    absorbed = _is_absorbed(values, n_levels, adjustment)
    lost = variables[absorbed].tolist()
    if lost:
        variables, values, n_levels = variables[~absorbed], values.T[~absorbed].T, n_levels[~absorbed]
    copies, unmerged, merged = [], [], np.zeros(len(variables), dtype=bool)
    constraints = _constraints_by_variable(knowledge)
    for group in copy_groups(values, n_levels):
        alike = defaultdict(list)
        for j in group:
            alike[knowledge.group[variables[j]], frozenset(constraints[variables[j]])].append(j)
        for members in alike.values():
            merged[members[1:]] = True
            copies += [variables[members].tolist()] * (len(members) > 1)
            unmerged += [int(variables[members[0]])] * (len(alike) > 1)
    if merged.any():
        variables, values, n_levels = variables[~merged], values.T[~merged].T, n_levels[~merged]
    adjustment = adjustment.following(table, variables, rows)
    values.flags.writeable = False
    return Prepared(
        variables, values, n_levels, rows, adjustment, order[constant].tolist() + lost, copies, unmerged, lost
    )


def known_adjustment(table: Table, model: str, rows: Ints) -> Adjustment:
    """Expand the covariates as the model expands any variable, and number the groups."""
    covariates, groups = np.empty((0, len(rows))), None
    if table.adjust is not None and len(varying := np.flatnonzero(~is_constant(table.adjust.values))):
        blocks = make_blocks(*standardised(table.adjust, varying, model, rows), is_smooth(model), gram=False)
        covariates = blocks.columns * np.sqrt(len(rows))
        if len(covariates) + FEWEST_ROWS > len(rows):
            raise PodagError(
                f"The columns in adjust take {len(covariates):,} degrees of freedom, too many for {len(rows):,} rows. "
                "Adjust for fewer columns, or give a factor with many levels as groups."
            )
    if table.groups is not None:
        groups = np.unique(table.groups[rows], return_inverse=True)[1]
        if groups.max() == 0:
            raise PodagError("The column of groups has one value only. It must say which rows belong together.")
    return Adjustment(covariates, groups, sampling=table.sampling and table.sampling.rows(rows))


def is_flat(table: Table) -> Bools:
    """Mark the variables that do not vary, a censored time with no event among them."""
    flat = is_constant(table.values)
    for j, seen in table.events.items():
        flat[j] = not (np.abs(martingale_residuals(table.values[:, j], seen, table.entries.get(j))) > 1e-12).any()
    return flat


def _is_absorbed(values: Floats, n_levels: Ints, adjustment: Adjustment) -> Bools:
    """Mark the variables that the covariates determine."""
    if not len(adjustment.covariates) or not len(n_levels):
        return np.zeros(len(n_levels), dtype=bool)
    blocks = make_blocks(values, n_levels, smooth=False, gram=False)
    group_level = group_level_columns(blocks, adjustment.describe_groups(values))
    left = sums_of_squares(mapped_columns(blocks, adjustment, RowMap(adjustment, None, group_level), group_level))
    return np.maximum.reduceat(left, blocks.start[:-1]) < SINGULAR


def barely_varying(ready: Prepared) -> Ints:
    """List the variables that vary within groups, and so are judged there, but do nearly all their varying between."""
    groups = ready.adjustment.groups
    if groups is None or not len(ready.variables):
        return ready.variables[:0]
    blocks = make_blocks(ready.values, ready.n_levels, smooth=False, gram=False)
    plain = Adjustment(ready.adjustment.covariates[:0], groups)
    within = sums_of_squares(mapped_columns(blocks, plain, RowMap(plain, None, plain.covariates), plain.covariates))
    share = np.add.reduceat(within, blocks.start[:-1]) / np.diff(blocks.start)
    varying = ~ready.adjustment.describe_groups(ready.values)
    # The one variable that varies has no other to be compared with in its groups, unless it was meant to be constant.
    is_alone = varying.sum() == 1 and varies_by_group(ready.values.T[varying], groups).mean() > 0.5
    return ready.variables[(share < _BARELY) & varying & (not is_alone)]


def refuse_required_constants(table: Table, knowledge: Knowledge) -> None:
    """Refuse a required edge at a column that cannot have any."""
    ends = sorted({end for pair in knowledge.required for end in pair})
    stuck = [table.names[j] for j, flat in zip(ends, is_constant(table.values[:, ends]), strict=True) if flat]
    if stuck:
        raise PodagError(f"A required edge ends at a constant column: {listing(stuck)}. Drop that requirement.")


def _constraints_by_variable(knowledge: Knowledge) -> defaultdict[int, set[tuple[int | str, ...]]]:
    """Describe each variable's constraints. Copies are interchangeable only if these agree."""
    described: defaultdict[int, set[tuple[int | str, ...]]] = defaultdict(set)
    for a, b in knowledge.forbidden:
        described[a].add(("to", b))
        described[b].add(("from", a))
    for pair in knowledge.required:
        for end in pair:
            described[end].add(("required", end))
    for j in knowledge.exogenous:
        described[j].add(("exogenous",))
    return described
