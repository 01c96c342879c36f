"""The graph as boxes and arrows, with a band for each layer."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Rectangle

from podag_stats._plots import sheet, style
from podag_stats._plots.arrows import LegendEntry, arrow, badges, join
from podag_stats._plots.canvas import BAND, INK, MUTED, size_of, write
from podag_stats._plots.layout import TAG_FONT, Layout, Line, lay_out
from podag_stats._plots.links import ends
from podag_stats._plots.scene import Scene


def draw_diagram(scene: Scene, ax: Axes, own: bool) -> None:
    """Draw a scene on `ax`, whose figure we may resize if it is our `own`."""
    layout = lay_out(scene, None if own else size_of(ax) * (1, 0.85))
    artists: list[Any] = []
    for band in layout.bands:
        ax.add_patch(Rectangle(tuple(band.corner), *band.size, color=BAND, lw=0, zorder=0))
        artists.append(write(ax, band.title_centre[0], band.title_centre[1], band.title, color=MUTED, weight="bold"))
    artists += _edges(ax, layout.lines) + _boxes(ax, scene, layout)
    key = {label: LegendEntry(look) for label, look in style.key(scene, lines=True).items()}
    sheet.finish(ax, artists, layout.size, key, layout.notes, own)


def _edges(ax: Axes, lines: list[Line]) -> list[Any]:
    lines = sorted(lines, key=lambda line: line.trunk)
    looks = [style.look(line.link) for line in lines]
    arrows = [arrow(line.corners, look) for line, look in zip(lines, looks, strict=True)]
    trunks = defaultdict(list)
    for line, look, parts in zip(lines, looks, arrows, strict=True):
        trunks[line.trunk, look.level].append(parts[0])
    for branches in trunks.values():
        join(branches)
    patches = [patch for parts in arrows for patch in parts] + badges([parts[0] for parts in arrows], looks)
    return [ax.add_artist(patch) for patch in patches]


def _boxes(ax: Axes, scene: Scene, layout: Layout) -> list[Any]:
    on_paths = {*scene.chosen, *ends([link for link in scene.links if link.on_path])}
    highlights = any(link.on_path is not None for link in scene.links)
    folded, artists = {tag.link.source for tag in layout.tags}, list[Any]()
    for j, (centre, size, text, (x, y)) in layout.boxes.items():
        faded, chosen = highlights and j not in on_paths, j in scene.chosen
        outline, width = (INK, 1.2) if chosen else (style.FADED if faded else MUTED, 0.6)
        fill, shape = style.SHADE if j in folded else "white", "round,pad=0,rounding_size=3"
        box = FancyBboxPatch(tuple(centre - size / 2), size[0], size[1], shape, fc=fill, ec=outline, lw=width, zorder=3)
        colour, weight = MUTED if faded else INK, "bold" if chosen else "normal"
        artists += [ax.add_artist(box), write(ax, x, y, text, weight=weight, color=colour, zorder=4)]
    for link, text, (x, y) in layout.tags:
        colour = style.MARKS[link.mark][0] if link.mark and link.on_path is None else MUTED
        artists.append(write(ax, x, y, text, TAG_FONT, color=colour, zorder=4))
    return artists
