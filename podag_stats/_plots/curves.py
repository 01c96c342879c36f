"""The effects of an additive fit, a panel for each curve, and a forest plot of the two-valued sources."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from podag_stats._base.errors import PodagError, counted, listing, warn
from podag_stats._effects.parents import Family, families
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import warn_if_no_ratio
from podag_stats._effects.terms import as_outcome, is_ratio
from podag_stats._fit.record import Record
from podag_stats._plots import canvas, forest
from podag_stats._plots.axis import effect_axis, round_ticks, rounded
from podag_stats._plots.canvas import FONT, MUTED, PLAIN, SMALL, one_line, wrapped
from podag_stats._plots.printing import new_figure
from podag_stats._plots.rows import Block, Interval, axis_label_of, block_of
from podag_stats._plots.selection import NO_EDGES, OPTIMISTIC, Arrow, Query, candidates, last_first, leading
from podag_stats._plots.smooths import Curve, fit_curves
from podag_stats._plots.style import GREY
from podag_stats._plots.units import column_of
from podag_stats._plots.wording import comparison, measure_name, outcome_level, outcome_name, percent
from podag_stats._read.table import Table

_MOST_PANELS = 25
_PANEL = (2.3, 1.8)  # inches
_STEP_SIZE = 0.25  # the room that a line of the forest plot counts for, in panels
_FOREST_WIDTH = 380.0  # points, for one of its columns
_MOST_PRINTED = 5  # steps in a panel that have room for their numbers
_DASHES = ["-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3))]
_BAND = "#dcdcdc"


class _Edge(NamedTuple):
    """An edge's curves, on the scale on which they are drawn, and its words."""

    curves: list[Curve]
    levels: list[str]  # of the target, for each curve
    source: str
    target: str
    measure: str
    doubts: list[str]


def plot_curves(record: Record, fitted: Table | None, query: Query, ax: Any) -> Any:
    """Draw each edge's curve and band; see `Result.plot_effects`."""
    if not (isinstance(query.per, str) and query.per == "auto"):
        raise PodagError("per sets the step of a straight-line effect, and an additive fit has curves. Leave it out.")
    asked, most = candidates(record, query.variables), _MOST_PANELS * (1 if query.variables is None else 3)
    # In a user's own grid every edge keeps its panel.
    is_step = [ax is None and column_of(record, j).kind == "binary" for j in range(len(record.names))]
    kept, notes = leading(asked, [sum(_STEP_SIZE if is_step[a] else 1 for a, _ in edge) for edge in asked], most)
    by_target = families(record)
    sources = {b: by_target[b].parents + by_target[b].undirected for b in last_first(record, by_target)}
    arrows = [(a, b) for b in sources for a in sources[b] if (a, b) in kept]
    given = None if ax is None else _checked(ax, max(1, len(arrows)))
    if not arrows:
        axes = _grid(1) if given is None else given
        canvas.say(axes[0], NO_EDGES)
        return axes
    edges, reused = _estimated(record, fitted, query, arrows, by_target)
    if given is not None:  # the rest of the figure is not ours to write on, so each panel carries the cautions
        for panel, edge in zip(given, edges.values(), strict=True):
            _panel(panel, edge, ["optimistic: rows reused"] * reused + ["long tail not drawn"] * _is_cut(edge))
        return given
    steps = {arrow: edge for arrow, edge in edges.items() if is_step[arrow[0]] and edge.curves}
    drawn = [edge for arrow, edge in edges.items() if arrow not in steps]
    if any(edge.curves and not edge.curves[0].ticks for edge in drawn):
        cut = ["Where a tail is long, the curve stops at the 1st or 99th percentile."] * any(map(_is_cut, drawn))
        notes = ["A curve is relative to its average over the rows.", *cut, *notes]
    notes = [f"Pointwise {percent(query.level)} intervals."] * bool(drawn) + notes + [OPTIMISTIC] * reused
    return _page(drawn, _blocks(steps), query.level, notes)


def _estimated(
    record: Record, fitted: Table | None, query: Query, arrows: list[Arrow], by_target: dict[int, Family]
) -> tuple[dict[Arrow, _Edge], bool]:
    """Fit the curves of some arrows, and say whether the rows are those that chose the graph."""
    parents, names = [_parents(by_target[b], a) for a, b in arrows], record.names
    needed = [*(b for _, b in arrows), *(j for members in parents for j in members)]
    sample = Sample(record, fitted, query.data, needed, "plot_effects", query.scale)
    if sample.is_imputed:
        warn("The curves come from one imputation, so their bands are too narrow. total_effect() pools several.")
    if query.scale == "ratio":
        warn_if_no_ratio([(names[b], as_outcome(sample, b).measure) for _, b in arrows])
    model = cache(lambda target, members: fit_curves(sample, target, members, query.level))
    edges, failed = {}, []
    for (a, b), members in zip(arrows, parents, strict=True):
        outcome, column = as_outcome(sample, b), sample.table.columns[b]
        curves = [_as_drawn(curve, outcome.measure) for curve in model(b, members)[a]]
        levels = [outcome_level(column, outcome.measure, curve.target_level, outcome.reference) for curve in curves]
        averaged = sample.describes_groups(b) and not sample.describes_groups(a)
        source, target = query.labels[names[a]] + " (group mean)" * averaged, query.labels[names[b]]
        edges[a, b] = _Edge(curves, levels, source, target, outcome.measure, _doubts(by_target[b], a))
        if not curves or any(np.isnan(curve.effect).any() for curve in curves):
            failed.append(f"{names[a]!r} on {names[b]!r}")
    if failed:
        warn(
            f"These rows cannot estimate the effect of {listing(failed, quote=False)}, or a part of it: they are too "
            "few, a column is constant or an exact function of others, some rows have no events or nothing else, or "
            "the source is a censored time."
        )
    return edges, sample.reused


def _is_cut(edge: _Edge) -> bool:
    return any(not c.ticks and (c.observed.min() < c.x[0] or c.observed.max() > c.x[-1]) for c in edge.curves)


def _blocks(steps: dict[Arrow, _Edge]) -> list[Block]:
    """Gather the effects of two-valued sources by outcome."""
    groups: dict[tuple[int, str, str], Any] = defaultdict(lambda: defaultdict(list))
    for (_, target), edge in steps.items():
        for curve, level in zip(edge.curves, edge.levels, strict=True):
            reference, *others = curve.ticks or [""]
            heading = f"Effects on {outcome_name(edge.target, level, edge.measure)}"
            for k, other in enumerate(others, 1):
                label = f"{edge.source}: {comparison(other, reference)}" + "".join(f"\n({x})" for x in edge.doubts)
                effect = Interval(curve.effect[k], curve.low[k], curve.high[k])
                groups[target, edge.target, edge.measure][heading].append((label, effect))
    return [block_of(each, measure, axis_label_of(measure, target)) for (_, target, measure), each in groups.items()]


def _page(edges: list[_Edge], blocks: list[Block], level: float, notes: list[str]) -> Any:
    """Draw a grid of curves in a figure of our own, and below it the forest plot and the notes."""
    if not edges:
        return np.array(forest.draw_blocks(blocks, level, notes, None).figure.axes, dtype=object)
    axes = _grid(len(edges))
    for panel, edge in zip(axes, edges, strict=True):
        _panel(panel, edge, [])
    figure = axes[0].figure
    width, height = 72 * figure.get_size_inches()
    if not blocks:
        figure.supxlabel(canvas.paragraph(notes, width - 10, SMALL), fontsize=SMALL, color=MUTED, **PLAIN)
        return axes
    below = forest.planned(blocks, level, notes, max(1, int(width / _FOREST_WIDTH)), width - 10)
    figure.set_size_inches(max(width, below.size[0]) / 72, (height + below.size[1]) / 72)
    share = below.size[1] / (height + below.size[1])
    figure.get_layout_engine().set(rect=(0, share + 0.01, 1, 0.99 - share))
    return np.array([*axes, *forest.draw(below, figure.add_axes((0, 0, 1, share)))], dtype=object)


def _checked(ax: Any, n_panels: int) -> Any:
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) < n_panels or not all(isinstance(panel, Axes) for panel in axes):
        raise PodagError(
            f"ax must hold a Matplotlib Axes for each edge, and this figure has {counted(n_panels, 'panel')}; "
            f"got {listing(type(panel).__name__ for panel in axes)}. Leave it out, or choose with variables=."
        )
    return axes[:n_panels]


def _grid(n_panels: int) -> Any:
    n_columns = 2 if n_panels == 4 else min(n_panels, 3) if n_panels <= 15 else 5
    n_rows = -(-n_panels // n_columns)
    size = (max(3.2, _PANEL[0] * n_columns), max(2.2, _PANEL[1] * n_rows) + 0.3)
    figure = new_figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, k + 1) for k in range(n_panels)], dtype=object)


def _parents(family: Family, source: int) -> tuple[int, ...]:
    """Take the smallest possible set of parents that holds the source, as the table of effects does."""
    holding = (option for option in family.options if source in family.parents or source in option)
    return (*family.parents, *next(holding, (source,)))


def _doubts(family: Family, source: int) -> list[str]:
    if source not in family.parents:
        return ["direction ambiguous"]
    return ["other parents ambiguous"] if len(family.options) > 1 or family.undirected else []


def _panel(ax: Axes, edge: _Edge, cautions: list[str]) -> None:
    curves, ratio, is_single = edge.curves, is_ratio(edge.measure), len(edge.curves) == 1
    title = "Effect on" if edge.measure == "difference" else measure_name(edge.measure).capitalize()
    name = f"{edge.target} is {edge.levels[0]}" if is_single and edge.levels[0] else edge.target
    name = name if edge.measure == "difference" else f"for {name}" if name == edge.target else f"({name})"
    gap = " " if len(title + name) < 22 else "\n"
    ax.set_xlabel(wrapped(edge.source), fontsize=FONT, **PLAIN)
    ax.set_ylabel(wrapped(f"{title}{gap}{name}", 24), fontsize=FONT, **PLAIN)
    ax.set_title("\n".join(edge.doubts + cautions), fontsize=SMALL, color=MUTED, style="italic", pad=3, **PLAIN)
    if not curves:
        canvas.say(ax, "cannot be estimated")
        return
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)
    effect_axis(ax, "y", ratio)
    handles = _lines(ax, curves) if curves[0].ticks is None else _points(ax, curves, curves[0].ticks, ratio)
    ax.axhline(float(ratio), color=MUTED, lw=0.5, zorder=1.5)
    if not is_single:
        _legend(ax, handles, [one_line(level, 36) for level in edge.levels])


def _as_drawn(curve: Curve, measure: str) -> Curve:
    """Turn logarithms into ratios, and end a band where a risk difference must."""
    if is_ratio(measure):
        effect, low, high = np.exp(np.clip([curve.effect, curve.low, curve.high], -50, 50))
        return curve._replace(effect=effect, low=low, high=high)
    if measure == "risk difference":
        low, high = np.minimum(curve.effect, curve.low.clip(-1)), np.maximum(curve.effect, curve.high.clip(max=1))
        return curve._replace(low=low, high=high)
    return curve


def _legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    """Put the legend at the top of a panel, and raise the axis to make room for it."""
    n_columns = 2 if max(canvas.extent(label, 6)[0] for label in labels) < 40 else 1
    spacing: dict[str, Any] = {"borderaxespad": 0, "labelspacing": 0.2, "columnspacing": 0.8, "handletextpad": 0.3}
    legend = ax.legend(handles, labels, loc="upper center", ncols=n_columns, fontsize=6, frameon=False, **spacing)
    for text in legend.get_texts():
        text.set(**PLAIN)
    scale, share = ax.yaxis.get_transform(), min(0.5, 0.04 + 0.09 * -(-len(labels) // n_columns))
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)])))


def _lines(ax: Axes, curves: list[Curve]) -> list[Any]:
    handles = []
    for (x, effect, low, high, *_), dashes in zip(curves, cycle(_DASHES)):
        ax.fill_between(x, low, high, color=_BAND, lw=0)
        handles += ax.plot(x, effect, color=GREY, ls=dashes, lw=1.3)
        if len(curves) > 1:  # bands that overlap are told apart by their outlines
            ax.plot(x, np.transpose([low, high]), color=MUTED, ls=dashes, lw=0.4)
    rug = np.quantile(curves[0].observed, np.linspace(0, 1, min(200, len(curves[0].observed))), method="nearest")
    rug = rug[(curves[0].x[0] <= rug) & (rug <= curves[0].x[-1])]
    ax.vlines(rug, 0, 0.03, transform=ax.get_xaxis_transform(), color=MUTED, lw=0.3)
    ax.xaxis.set_major_locator(round_ticks())
    return handles


def _points(ax: Axes, curves: list[Curve], ticks: list[str], ratio: bool) -> list[Any]:
    handles = []
    for k, (curve, marker) in enumerate(zip(curves, cycle("osD^v<>"))):
        x, reach = (
            curve.x + 0.6 * ((k + 0.5) / len(curves) - 0.5),
            [curve.effect - curve.low, curve.high - curve.effect],
        )
        handles.append(ax.errorbar(x, curve.effect, reach, fmt=marker, color=GREY, ms=3.5, lw=1.1))
    place: dict[str, Any] = {"textcoords": "offset points", "fontsize": SMALL, "va": "center", **PLAIN}
    ax.annotate("ref.", (curves[0].x[0], float(ratio)), (0, 8), ha="center", color=MUTED, **place)
    if len(curves) == 1 and len(ticks) <= _MOST_PRINTED:
        for x, effect, low, high in np.transpose(curves[0][:4])[1:]:
            if np.isnan(effect):
                ax.annotate("no\nestimate", (x, float(ratio)), (0, 12), ha="center", **place)
            else:  # on the side away from the line of no effect
                end, offset = (high, 6) if effect > ratio else (low, -7)
                ax.annotate(rounded(effect, low, high, ratio)[0], (x, end), (0, offset), ha="center", **place)
    every, labels = -(-len(ticks) // 10), [one_line(tick, 14) for tick in ticks]
    upright = max(canvas.extent(label, SMALL)[0] + 3 for label in labels) * len(labels) > 110
    shown = np.argsort(curves[0].x)[::every]
    ax.set_xticks(curves[0].x[shown], [labels[i] for i in shown], rotation=90 * upright, **PLAIN)
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    ax.margins(y=0.17)
    return handles
