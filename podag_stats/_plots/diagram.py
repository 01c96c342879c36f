"""The graph as boxes and arrows, with a band for each layer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Patch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path

from podag_stats._base.knowledge import layer_title
from podag_stats._base.types import Floats
from podag_stats._plots import sheet, style
from podag_stats._plots.canvas import BAND, FONT, INK, MUTED, extent, size_of, wrapped, write
from podag_stats._plots.geometry import HEAD, Geometry, place
from podag_stats._plots.ranks import Arrangement, arrange
from podag_stats._plots.scene import Scene

_PAGE = np.array([560.0, 620.0])
_MOST_AIR = 1.8
_BOX_PADDING = np.array([9.0, 5.0])


def draw_diagram(scene: Scene, ax: Axes, own: bool) -> None:
    """Draw a scene on `ax`, whose figure we may resize if it is our `own`."""
    bands = {layer: members for layer, members in scene.bands().items() if members or not scene.chosen}
    plan = arrange(bands, scene.links)
    texts = {j: wrapped(scene.record.names[j]) for j in scene.variables}
    weights = {j: "bold" if j in scene.chosen else "normal" for j in texts}
    boxes = {j: extent(text, FONT, weights[j]) + _BOX_PADDING for j, text in texts.items()}
    titles = {layer: _title(scene, layer, len(members)) for layer, members in bands.items()}
    rooms = {layer: extent(title, FONT, "bold") + _BOX_PADDING for layer, title in titles.items()}

    frame = _best_frame(plan, boxes, rooms, _PAGE if own else size_of(ax) * (1, 0.85))

    artists: list[Any] = []
    for layer, (start, end) in frame.layout.bands.items():
        corner, far = frame.point(start, -frame.header), frame.point(end, frame.layout.breadth)
        ax.add_patch(Rectangle(tuple(corner), *(far - corner), color=BAND, lw=0, zorder=0))
        x, y = frame.point((start + end) / 2, 2 - frame.header / 2)
        artists.append(write(ax, x, y, titles[layer], color=MUTED, weight="bold"))
    for link, chain, route in zip(scene.links, plan.chains, frame.layout.routes, strict=True):
        corners = frame.point(*(route if chain[0] == link.source else route[::-1]).T)
        artists += [ax.add_artist(patch) for patch in _arrow(corners, style.look(link))]
    for j, text in texts.items():
        centre, size = frame.point(*frame.layout.centres[j]), frame.layout.sizes[j][frame.xy]
        artists.append(ax.add_artist(_box(centre, size, j in scene.chosen)))
        artists.append(write(ax, centre[0], centre[1], text, weight=weights[j], zorder=4))
    key = {label: _Sample(look) for label, look in style.key(scene, scene.links, lines=True).items()}
    sheet.finish(ax, artists, frame.size(), key, scene.notes, own)


@dataclass(frozen=True)
class _Frame:
    """A layout on the page. `xy` turns (along, across) into (x, y), and the titles take up `header`."""

    layout: Geometry
    xy: slice
    header: float

    def point(self, along: Any, across: Any) -> Floats:
        return np.array([along, across + self.header][self.xy]).T

    def size(self) -> tuple[float, float]:
        width, height = self.point(self.layout.length, self.layout.breadth).tolist()
        return width, height


def _best_frame(plan: Arrangement, boxes: dict[int, Floats], titles: dict[int, Floats], room: Floats) -> _Frame:
    """Lay out from left to right, unless top to bottom allows much larger type. Spare room widens the gaps."""

    def framed(xy: slice, air: Floats) -> _Frame:
        labels, lengths = {j: box[xy] for j, box in boxes.items()}, {k: t[xy][0] for k, t in titles.items()}
        return _Frame(place(plan, labels, lengths, air), xy, max(title[xy][1] for title in titles.values()))

    tight = [framed(xy, np.ones(2)) for xy in (slice(None), slice(None, None, -1))]
    rightward, downward = (min(1.0, *(room / frame.size())) for frame in tight)
    frame = tight[int(downward > 1.15 * rightward)]
    spare = (room / frame.size())[frame.xy] / min(1.0, *(room / frame.size()))
    return framed(frame.xy, np.clip(0.9 * spare, 1, _MOST_AIR))


def _title(scene: Scene, layer: int, n_shown: int) -> str:
    size = int((scene.record.knowledge.layer == layer).sum())
    return layer_title(layer) + ("" if n_shown == size else f"\n{n_shown:,} of {size:,}")


def _box(centre: Floats, size: Floats, chosen: bool) -> Patch:
    (x, y), (width, height) = centre - size / 2, size
    outline: dict[str, Any] = {"ec": INK, "lw": 1.2} if chosen else {"ec": "#8c8c8c", "lw": 0.6}
    return FancyBboxPatch((x, y), width, height, "round,pad=0,rounding_size=3", fc="white", zorder=3, **outline)


def _arrow(corners: Floats, look: style.Look, head: float = HEAD) -> list[Patch]:
    """Make a line whose pieces are straight and S-shaped by turns, and its head."""
    tip, forward = corners[-1], np.sign(corners[-1] - corners[-2])
    base = tip - forward * head * bool(look.head)
    vertices, codes = [corners[0]], [Path.MOVETO]
    for k, (a, b) in enumerate(zip(corners[:-1], [*corners[1:-1], base], strict=True)):
        handle = (b - a) * abs(forward) * 0.45
        vertices += [a + handle, b - handle, b] if k % 2 else [b]
        codes += [Path.CURVE4] * 3 if k % 2 else [Path.LINETO]
    line = PathPatch(Path(np.array(vertices), codes), fill=False, ec=look.colour, lw=look.width, ls=look.dashes)
    if not look.head:
        return [line]
    wing, fill = forward[::-1] * head * 0.32, look.colour if look.head == "filled" else "white"
    triangle = np.array([tip - forward * head * 0.12, base + wing, base - wing])
    return [line, Polygon(triangle, fc=fill, ec=look.colour, lw=head / 8, zorder=2)]


@dataclass(frozen=True)
class _Sample:
    """A legend's entry, drawn as the edges are."""

    look: style.Look

    def legend_artist(self, legend: Any, handle: Any, fontsize: float, box: Any) -> Patch:
        y, scale = box.height / 2 - box.ydescent, fontsize / 7
        look = self.look._replace(width=self.look.width * scale)
        patches = _arrow(np.array([(0, y), (box.width, y)]), look, HEAD * scale)
        for patch in patches:
            box.add_artist(patch)
        return patches[0]
