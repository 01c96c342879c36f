"""The direct effects of a linear or copula fit, as a forest plot with a panel for each outcome."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from podag_stats._base.models import uses_scores
from podag_stats._effects.direct import effects
from podag_stats._effects.pooling import pooled
from podag_stats._fit.record import Record
from podag_stats._plots import canvas, forest, units
from podag_stats._plots.printing import new_figure
from podag_stats._plots.rows import Block, Interval, axis_label_of, block_of
from podag_stats._plots.selection import NO_EDGES, OPTIMISTIC, Arrow, Query, candidates, last_first, leading
from podag_stats._plots.wording import outcome_level, outcome_name
from podag_stats._read.table import Table

_MOST_LINES = 140
_LINES_OF_PANEL = 4  # what its heading and axis take
_SAID_ONCE = {"per unit": "per unit", "per SD": "per standard deviation", "per unit of normal score": "per unit"}


def plot_slopes(record: Record, fitted: Table | None, query: Query, ax: Any) -> Axes:
    """Draw each effect with its interval, and return the first panel; see `Result.plot_effects`."""
    ax, edges = canvas.checked_axes(ax), candidates(record, query.variables)
    steps = units.requested_steps(record, query.per, query.scale)
    if not edges:
        ax = ax or new_figure(figsize=(3.5, 1.5)).subplots()
        canvas.say(ax, NO_EDGES)
        return ax
    most = _MOST_LINES * (1 if query.variables is None else 3)
    table, notes = _shown(record, fitted, query, edges, most if ax is None else min(most, forest.most_lines(ax)))
    table, note = _with_common_step(units.in_steps(table, record, fitted, query.data, query.scale, steps), record)
    notes = note + notes
    if table.ambiguous.any():
        notes.append("Open circles: the outcome's parents are ambiguous, and a pale bar spans the possible effects.")
    if not table.directed.all():
        notes.append("The interval of an undirected edge holds if it points to that outcome.")
    if table.optimistic.any():
        notes.append(OPTIMISTIC)
    by_target = {record.variable(name): rows for name, rows in table.groupby("target", sort=False)}
    blocks = [_block(record, j, by_target[j], query) for j in last_first(record, by_target)]
    return forest.draw_blocks(blocks, query.level, notes, ax)


def _shown(
    record: Record, fitted: Table | None, query: Query, edges: list[list[Arrow]], most: int
) -> tuple[pd.DataFrame, list[str]]:
    """Estimate the effects of the leading edges, as many as take up `most` lines."""
    targets = {b for edge in edges[: max(most, 1)] for _, b in edge}
    table = pooled(
        record,
        fitted,
        query.data,
        query.level,
        lambda rows, new: effects(record, rows, new, query.level, query.scale, targets),
    )
    arrows = [(record.variable(a), record.variable(b)) for a, b in zip(table.source, table.target, strict=True)]
    n_rows, sizes = Counter(arrows), []
    for edge in edges:
        new = targets.intersection(b for _, b in edge)
        sizes.append(sum(max(n_rows[arrow], 1) for arrow in edge) + _LINES_OF_PANEL * len(new))
        targets -= new
    kept, notes = leading(edges, sizes, most)
    return table[[arrow in kept for arrow in arrows]], notes


def _with_common_step(table: pd.DataFrame, record: Record) -> tuple[pd.DataFrame, list[str]]:
    """If all numbers have the plainest step, say so in a note and not on every row."""
    steps = {step for step in table.step if step.startswith("per ")} - {"per level"}
    if len(steps) != 1 or (step := steps.pop()) not in _SAID_ONCE:
        return table, []
    is_score = uses_scores(record.settings.model) and step != "per unit"
    note = f"The effect of a numeric variable is {_SAID_ONCE[step]}{' of its normal score' * is_score}."
    return table.assign(step=table.step.replace(step, "")), [note]


def _block(record: Record, target: int, rows: pd.DataFrame, query: Query) -> Block:
    label, measure, groups = query.labels[record.names[target]], str(rows.measure.iloc[0]), defaultdict(list)
    for row in rows.to_dict("records"):
        level = outcome_level(units.column_of(record, target), measure, row["target_level"], row["target_reference"])
        step = row["step"] and (", " if row["step"].startswith("per ") else ": ") + row["step"]
        span = (row["estimate_min"], row["estimate_max"]) if row["ambiguous"] else None
        source = query.labels[row["source"]] + step + " (undirected)" * (not row["directed"])
        effect = Interval(row["estimate"], row["conf_low"], row["conf_high"], span)
        groups[f"Effects on {outcome_name(label, level, measure)}"].append((source, effect))
    return block_of(groups, measure, axis_label_of(measure, label))
