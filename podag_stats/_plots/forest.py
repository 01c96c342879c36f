"""The table of effects as a forest plot."""

from __future__ import annotations

from collections import Counter
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from podag_stats._effects.direct import effects
from podag_stats._fit.record import Record
from podag_stats._plots import canvas
from podag_stats._plots.canvas import BAND, FONT, MUTED, PLAIN, one_line
from podag_stats._plots.selection import NO_EDGES, OPTIMISTIC, candidates, leading, percent
from podag_stats._plots.style import GREY
from podag_stats._read.table import Table

_MOST_ROWS = 60
_ROW = 12.0
_LEAST_ROW = 6.0  # in a user's axes
_WIDTH = 280.0


def plot_forest(record: Record, fitted: Table | None, data: Any, variables: Any, level: float, ax: Any) -> Axes:
    """Draw each effect with its interval; see `Result.plot_effects`."""
    ax, edges = canvas.checked_axes(ax), candidates(record, variables)
    if not edges:
        ax = ax or plt.subplots(figsize=(3.5, 1.5))[1]
        canvas.say(ax, NO_EDGES)
        return ax
    table, index = effects(record, fitted, data, level), {name: j for j, name in enumerate(record.names)}
    arrows = [(index[a], index[b]) for a, b in zip(table.source, table.target, strict=True)]
    n_rows, most = Counter(arrows), _MOST_ROWS * (1 if variables is None else 3)
    if ax is not None:
        most = min(most, int(canvas.size_of(ax)[1] / _LEAST_ROW))
    kept, notes = leading(edges, [sum(n_rows[arrow] for arrow in edge) for edge in edges], most)
    table = table[[arrow in kept for arrow in arrows]].reset_index()
    labels = [_label(row) for row in table.itertuples()]
    if table.ambiguous.any():
        notes.append("Open circles: the target's parents are ambiguous, and the bar spans the possible effects.")
    if table.optimistic.any():
        notes.append(OPTIMISTIC)
    size = FONT if ax is None else min(FONT, canvas.size_of(ax)[1] / (len(table) + 0.4) / canvas.LINE_HEIGHT)
    if ax is None:
        width = max(canvas.extent(label)[0] for label in labels) + _WIDTH + 20
        height = _ROW * (len(table) + 0.4) + 52 + 22 * len(notes)
        ax = plt.subplots(figsize=(width / 72, height / 72), layout="constrained")[1]
    _intervals(ax, table)
    ax.set_yticks(range(len(table)), labels, fontsize=size, **PLAIN)
    ax.set_ylim(len(table) - 0.3, -0.7)
    _describe(ax, table, record.settings.model, level, notes)
    canvas.Shrinker(ax, list(ax.get_yticklabels()), unit=canvas.LINE_HEIGHT * size)
    return ax


def _describe(ax: Axes, table: pd.DataFrame, model: str, level: float, notes: list[str]) -> None:
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize=FONT)
    ax.spines[["top", "right", "left"]].set_visible(False)
    units = "normal scores" if model == "copula" else "the data's units"
    title = f"Direct effect in {units}, with {percent(level)} interval" + _spread_out(ax, table)
    width = min(canvas.size_of(ax)[0], _WIDTH)
    label = ax.set_xlabel(canvas.paragraph([title], width, FONT), fontsize=FONT, **PLAIN)
    if notes:
        text = canvas.paragraph(notes, width, 7)
        below: dict[str, Any] = {"xycoords": label, "textcoords": "offset points"}
        ax.annotate(text, (0.5, 0), (0, -4), ha="center", va="top", size=7, color=MUTED, **below, **PLAIN)


def _label(row: Any) -> str:
    source, target = (
        one_line(name) + ("" if pd.isna(level) else f" = {one_line(level, 20)}")
        for name, level in ((row.source, row.source_level), (row.target, row.target_level))
    )
    return f"{source} → {target}" + ("" if row.directed else " (undirected)")


def _intervals(ax: Axes, table: pd.DataFrame) -> None:
    for _, rows in list(table.groupby((table.target != table.target.shift()).cumsum()))[::2]:
        ax.axhspan(rows.index[0] - 0.5, rows.index[-1] + 0.5, color=BAND, lw=0, zorder=0)
    ax.axvline(0, color=MUTED, lw=0.6)
    for ambiguous, rows in table[table.estimate.notna()].groupby("ambiguous"):
        colour = GREY
        if ambiguous:
            ax.hlines(rows.index, rows.estimate_min, rows.estimate_max, color=colour, lw=5, alpha=0.25)
        ax.hlines(rows.index, rows.conf_low, rows.conf_high, color=colour, lw=1.1)
        ax.plot(rows.estimate, rows.index, "o", ms=3.8, color=colour, mfc="white" if ambiguous else colour)
    for y in table.index[table.estimate.isna()]:
        canvas.write(ax, 0.02, y, "cannot be estimated", 7, ha="left", transform=ax.get_yaxis_transform())


def _spread_out(ax: Axes, table: pd.DataFrame) -> str:
    """Where a linear axis would squash many effects onto 0, use a logarithmic one, and return words for it."""
    sizes = table.estimate.abs()[lambda size: size > 0]
    if not sizes.max() > 100 * sizes.quantile(0.25):
        return ""
    linear = 10 ** np.floor(np.log10(sizes.quantile(0.25)))
    ax.set_xscale("symlog", linthresh=linear)
    ax.autoscale(axis="x")
    ax.minorticks_off()
    stride = int(np.ceil(np.log10(sizes.max() / linear) / 3))
    powers = linear * 10.0 ** np.arange(stride - 1, np.log10(sizes.max() / linear) + 1, stride)
    low, high = ax.get_xlim()
    ax.set_xticks([tick for tick in (*-powers[::-1], 0, *powers) if low <= tick <= high])
    return " (symmetric log scale)"
