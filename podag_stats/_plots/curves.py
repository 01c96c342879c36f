"""The effects of an additive fit, a panel for each edge."""

from __future__ import annotations

from functools import cache
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from podag_stats._base.errors import PodagError, counted, listing, warn
from podag_stats._effects.direct import Family, families
from podag_stats._fit.record import Record
from podag_stats._fit.rows import rows_for
from podag_stats._plots import canvas
from podag_stats._plots.canvas import FONT, MUTED, PLAIN, one_line, wrapped
from podag_stats._plots.selection import NO_EDGES, OPTIMISTIC, candidates, leading, percent
from podag_stats._plots.smooths import Curve, fit_curves
from podag_stats._plots.style import GREY
from podag_stats._read.table import Table

_MOST_PANELS = 25
_PANEL = (2.1, 1.75)  # inches


def plot_curves(record: Record, fitted: Table | None, data: Any, variables: Any, level: float, ax: Any) -> Any:
    """Draw each edge's curve and band; see `Result.plot_effects`."""
    edges, most = candidates(record, variables), _MOST_PANELS * (1 if variables is None else 3)
    kept, notes = leading(edges, [len(edge) for edge in edges], most)
    by_target, names = families(record), record.names
    arrows = [(a, b) for b, f in by_target.items() for a in f.parents + f.undirected if (a, b) in kept]
    given = None if ax is None else _checked(ax, max(1, len(arrows)))
    if not arrows:
        axes = _grid(1) if given is None else given
        canvas.say(axes[0], NO_EDGES)
        return axes
    parents = [_parents(by_target[b], a) for a, b in arrows]
    needed = [*(b for _, b in arrows), *(j for members in parents for j in members)]
    table, reused = rows_for(record, fitted, data, needed, "plot_effects")
    model = cache(lambda target, members: fit_curves(table, target, members, level))
    curves = [model(b, members)[a] for (a, b), members in zip(arrows, parents, strict=True)]
    if failed := [f"{names[a]!r} on {names[b]!r}" for (a, b), c in zip(arrows, curves, strict=True) if not c]:
        warn(
            f"These rows cannot estimate the effect of {listing(failed, quote=False)}: they are too few, or a "
            "column is constant or an exact function of others."
        )
    axes = _grid(len(arrows)) if given is None else given
    for panel, (a, b), found in zip(axes, arrows, curves, strict=True):
        _panel(panel, found, wrapped(names[a]), wrapped(names[b], 18))
        # The rest of a user's figure is not ours to write on, so there each panel carries the caution.
        cautions = _doubts(by_target[b], a) + ["optimistic: rows reused"] * (reused and given is not None)
        panel.set_title("\n".join(cautions), fontsize=7, color=MUTED, style="italic", pad=3, **PLAIN)
    if given is None:
        notes = [f"Pointwise {percent(level)} intervals.", *notes, *[OPTIMISTIC] * reused]
        figure = axes[0].figure
        text = canvas.paragraph(notes, 72 * figure.get_figwidth() - 10, 7)
        figure.supxlabel(text, fontsize=7, color=MUTED, **PLAIN)
    return axes


def _checked(ax: Any, n_panels: int) -> Any:
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) < n_panels or not all(isinstance(panel, Axes) for panel in axes):
        raise PodagError(
            f"ax must hold a Matplotlib Axes for each curve, and this figure has {counted(n_panels, 'panel')}; "
            f"got {listing(type(panel).__name__ for panel in axes)}. Leave it out, or choose with variables=."
        )
    return axes[:n_panels]


def _grid(n_panels: int) -> Any:
    n_columns = n_panels if n_panels <= 3 else min(5, int(np.ceil(np.sqrt(n_panels))))
    n_rows = -(-n_panels // n_columns)
    size = (max(3.2, _PANEL[0] * n_columns), max(2.2, _PANEL[1] * n_rows) + 0.3)
    figure = plt.figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, k + 1) for k in range(n_panels)], dtype=object)


def _parents(family: Family, source: int) -> tuple[int, ...]:
    """Take the smallest possible set of parents that holds the source, as the table of effects does."""
    holding = (option for option in family.options if source in family.parents or source in option)
    return (*family.parents, *next(holding, (source,)))


def _doubts(family: Family, source: int) -> list[str]:
    if source not in family.parents:
        return ["direction ambiguous"]
    return ["other parents ambiguous"] if len(family.options) > 1 or family.undirected else []


def _panel(ax: Axes, curves: list[Curve], source: str, target: str) -> None:
    levels = [one_line(curve.target_level, 18) for curve in curves if curve.target_level is not None]
    outcome = target if not levels else f"P({target})" if len(levels) > 1 else f"P({target}\n= {levels[0]})"
    ax.set_xlabel(source, fontsize=FONT, **PLAIN)
    ax.set_ylabel(f"Effect on{' ' if len(outcome) <= 10 else chr(10)}{outcome}", fontsize=FONT, **PLAIN)
    if not curves:
        canvas.say(ax, "cannot be estimated")
        return
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=7)
    ax.yaxis.set_major_locator(MaxNLocator(5))
    handles = _lines(ax, curves) if curves[0].ticks is None else _points(ax, curves, curves[0].ticks)
    ax.axhline(0, color="#b3b3b3", lw=0.6, zorder=0)
    if len(levels) > 1:
        legend = ax.legend(handles, [f"= {level}" for level in levels], fontsize=6, frameon=False)
        for text in legend.get_texts():
            text.set(**PLAIN)


def _lines(ax: Axes, curves: list[Curve]) -> list[Any]:
    handles, looks = [], zip(cycle([GREY]), cycle(["-", "--", ":", "-."]))
    for (x, effect, margin, *_), (colour, dashes) in zip(curves, looks, strict=False):
        ax.fill_between(x, effect - margin, effect + margin, color=colour, alpha=0.2, lw=0)
        handles += ax.plot(x, effect, color=colour, ls=dashes, lw=1.3)
    rug = np.quantile(curves[0].observed, np.linspace(0, 1, min(200, len(curves[0].observed))), method="nearest")
    ax.vlines(rug, 0, 0.03, transform=ax.get_xaxis_transform(), color=MUTED, lw=0.3)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    return handles


def _points(ax: Axes, curves: list[Curve], ticks: list[str]) -> list[Any]:
    handles, looks = [], zip(cycle([GREY]), cycle("osD^"))
    for k, (curve, (colour, marker)) in enumerate(zip(curves, looks, strict=False)):
        x = curve.x + 0.5 * ((k + 0.5) / len(curves) - 0.5)
        handles.append(ax.errorbar(x, curve.effect, curve.margin, fmt=marker, color=colour, ms=3.5, lw=1.1))
    every, labels = -(-len(ticks) // 10), [one_line(tick, 14) for tick in ticks]
    upright = max(canvas.extent(label, 7)[0] + 3 for label in labels) * len(labels) > 100
    ax.set_xticks(curves[0].x[::every], labels[::every], rotation=90 * upright, **PLAIN)
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    return handles
