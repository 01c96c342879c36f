"""A large graph as a matrix, with a row for each source and a column for each target."""

from __future__ import annotations

from bisect import bisect
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from podag_stats._base.errors import counted
from podag_stats._plots import sheet, style
from podag_stats._plots.canvas import BAND, FONT, MUTED, extent, one_line, size_of, write
from podag_stats._plots.clusters import clusters_of, dense_layers
from podag_stats._plots.links import Link
from podag_stats._plots.scene import Scene

_NAME, _LARGE_NAME = 6.0, 7.5  # the larger type is for cells of full size
_CELL = 12.0
_PITCH = 8.0  # the least distance between two names
_PAGE = 430.0
_MOST_NAMED = 85  # a figure of our own grows to name this many rows or columns
_STRIP = 14.0  # the thickness of a layer's label
_GAP = 4.0


class _Side(NamedTuple):
    """The rows or the columns."""

    at: dict[int, float]
    spans: dict[int, tuple[float, float]]  # of each layer
    named: dict[int, str]
    step: float
    end: float

    def font(self) -> float:
        return _LARGE_NAME if self.step == _CELL else _NAME

    def margin(self) -> float:
        return max(extent(text, self.font(), "bold")[0] for text in self.named.values()) + _GAP


def draw_matrix(scene: Scene, ax: Axes, own: bool) -> None:
    """Draw the edges as marks, in blocks by layer."""
    links, skeleton, notes = scene.links, scene.skeleton, []
    across = [link for link in skeleton if link.across or link.on_path]
    if across and max(len(set(ends)) for ends in zip(*_cells(skeleton), strict=True)) > _MOST_NAMED:
        kept = {link.key for link in across}
        links, skeleton = [link for link in links if link.key in kept], across
        scene = replace(scene, keyed=[link for link in scene.keyed if link.key in kept])
        if len(across) < len(scene.skeleton):
            which = "across layers" if scene.titles else "whose order was known"
            which += " or on the paths" * any(link.on_path for link in across)
            notes.append(f"Only edges {which} are shown, not the other {len(scene.links) - len(links):,}.")
    sources, targets = map(Counter, zip(*_cells(skeleton), strict=True))
    clusters = {layer: clusters_of(inside) for layer, inside in dense_layers(replace(scene, skeleton=skeleton)).items()}
    order = scene.bands() | {layer: [j for cluster in each for j in cluster] for layer, each in clusters.items()}
    for side in (sources, targets):  # a dense layer's block is square
        side.update(dict.fromkeys((j for layer in clusters for j in order[layer]), 0))
    if clusters:
        notes.append("Variables with many edges among them stand together, in darker squares.")
    pages = [max(_PAGE, _PITCH * len(side)) if len(side) <= _MOST_NAMED else _PAGE for side in (targets, sources)]
    room = pages if own else np.maximum(size_of(ax) - (80, 120), 120)
    rows, columns = _side(scene, order, sources, room[1]), _side(scene, order, targets, room[0])
    if len(rows.named) < len(rows.at) or len(columns.named) < len(columns.at):
        sizes = f"{counted(len(rows.at), 'source')} and {counted(len(columns.at), 'target')}"
        notes.append(f"Of {sizes} shown, those with most edges are named.")
    left, top = rows.margin() + _STRIP, _STRIP + _GAP + 14
    rows, columns = _shifted(rows, top), _shifted(columns, left)
    _blocks(ax, rows, columns, left, top)
    _squares(ax, rows, columns, [cluster for each in clusters.values() for cluster in each])
    artists = [
        *_names(ax, scene, rows, columns, left),
        *_titles(ax, scene.titles if scene.has_bands else {}, rows, columns, left, top),
    ]
    artists += _marks(ax, links, rows, columns)
    key = {
        label: Line2D([], [], ls="", marker=look.marker, color=look.colour, ms=4 * _size(look), **_paint(look))
        for label, look in style.key(scene, lines=False).items()
    }
    size = (columns.end + _STRIP + _GAP + 14, rows.end + columns.margin())
    sheet.finish(ax, artists, size, key, [[*each, *notes] for each in scene.notes], own)


def _cells(links: list[Link]) -> list[tuple[int, int]]:
    backward = [(link.target, link.source) for link in links if not link.directed]
    return [(link.source, link.target) for link in links] + backward


def _side(scene: Scene, order: dict[int, list[int]], degrees: Counter[int], room: float) -> _Side:
    step, start, at, spans = min(_CELL, room / len(degrees)), 0.0, {}, {}
    for layer, members in order.items():
        if shown := [j for j in members if j in degrees]:
            length = max(len(shown) * step, extent(_title(scene.titles, layer), FONT, "bold")[0] + _GAP)
            at.update({j: start + (k + 0.5) * length / len(shown) for k, j in enumerate(shown)})
            spans[layer] = (start, start + length)
            start += length + _GAP
    # Where not every name fits, the chosen variables and then the hubs get theirs, with air between.
    taken, named, pitch = [-np.inf, np.inf], {}, _PITCH * (0.999 if step >= _PITCH else 1.25)
    for j in sorted(at, key=lambda j: (j not in scene.chosen, -degrees[j], j)):
        k = bisect(taken, at[j])
        if min(at[j] - taken[k - 1], taken[k] - at[j]) >= pitch:
            taken.insert(k, at[j])
            named[j] = one_line(scene.labels[j], int(np.clip(room / 8, 16, 40)))
    return _Side(at, spans, named, step, start - _GAP)


def _shifted(side: _Side, by: float) -> _Side:
    spans = {layer: (low + by, high + by) for layer, (low, high) in side.spans.items()}
    return side._replace(at={j: x + by for j, x in side.at.items()}, spans=spans, end=side.end + by)


def _blocks(ax: Axes, rows: _Side, columns: _Side, left: float, top: float) -> None:
    for y, bottom in rows.spans.values():
        for x, right in columns.spans.values():
            ax.add_patch(Rectangle((x, y), right - x, bottom - y, color=BAND, lw=0, zorder=0))
    guides = [[(left, rows.at[j]), (columns.end, rows.at[j])] for j in rows.named]
    guides += [[(columns.at[j], top), (columns.at[j], rows.end)] for j in columns.named]
    ax.add_collection(LineCollection(guides, colors="white", linewidths=0.5, zorder=1))


def _squares(ax: Axes, rows: _Side, columns: _Side, clusters: list[list[int]]) -> None:
    for cluster in clusters:
        corner = (columns.at[cluster[0]] - columns.step / 2, rows.at[cluster[0]] - rows.step / 2)
        far = np.array([columns.at[cluster[-1]] + columns.step / 2, rows.at[cluster[-1]] + rows.step / 2])
        ax.add_patch(Rectangle(corner, *(far - corner), color=style.SHADE, lw=0, zorder=0.5))


def _names(ax: Axes, scene: Scene, rows: _Side, columns: _Side, left: float) -> list[Any]:
    def weight(j: int) -> str:
        return "bold" if j in scene.chosen else "normal"

    return [
        write(ax, left - 2, rows.at[j], text, rows.font(), ha="right", weight=weight(j))
        for j, text in rows.named.items()
    ] + [
        write(ax, columns.at[j], rows.end + 2, text, columns.font(), va="top", rotation=90, weight=weight(j))
        for j, text in columns.named.items()
    ]


def _title(titles: dict[int, str], layer: int) -> str:
    return one_line(titles.get(layer, ""))


def _titles(ax: Axes, titles: dict[int, str], rows: _Side, columns: _Side, left: float, top: float) -> list[Any]:
    near, far = _GAP + _STRIP / 2 - 2, _GAP + _STRIP + 5
    texts = [
        write(ax, (left + columns.end) / 2, top - far, "Target", color=MUTED),
        write(ax, columns.end + far, (top + rows.end) / 2, "Source", color=MUTED, rotation=270),
    ]
    for layer, span in columns.spans.items():
        texts.append(write(ax, sum(span) / 2, top - near, _title(titles, layer), color=MUTED, weight="bold"))
    for layer, span in rows.spans.items():
        x, y = columns.end + near, sum(span) / 2
        texts.append(write(ax, x, y, _title(titles, layer), color=MUTED, weight="bold", rotation=270))
    return texts


def _size(look: style.Look) -> float:
    """Size a mark so that its area follows the width that the edge has as a line."""
    return float(np.sqrt(look.width / style.Look().width))


def _paint(look: style.Look) -> dict[str, Any]:
    """Leave the mark of a confounded pair hollow, as it may frame that of an edge."""
    return {"mfc": "none", "mew": 0.8} if look.two_headed else {"mew": 0}


def _marks(ax: Axes, links: list[Link], rows: _Side, columns: _Side) -> list[Any]:
    looks = [style.look(link) for link in links]
    size = max(2.2, 0.7 * min(rows.step, columns.step) / max([1.0, *map(_size, looks)]))
    groups = defaultdict(list)
    for link, look in zip(links, looks, strict=True):
        for a, b in _cells([link]):
            groups[look.colour, look.marker, look.two_headed].append((columns.at[b], rows.at[a], size * _size(look)))
    drawn = []
    for (colour, marker, hollow), cells in groups.items():
        x, y, sizes = np.transpose(cells)
        area, fill = sizes**2 * (1.7 if hollow else 0.6 if marker == "D" else 1), "none" if hollow else colour
        drawn.append(ax.scatter(x, y, area, marker=marker, fc=fill, ec=colour, linewidths=0.8 * hollow, zorder=2))
    return drawn
