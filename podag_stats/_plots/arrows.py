"""Edges as lines with heads, and the badges that repeat their colours for a page in black and white."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.patches import Circle, Patch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.patheffects import AbstractPathEffect

from podag_stats._base.types import Floats
from podag_stats._plots.geometry import HEAD
from podag_stats._plots.style import Look

_BADGE = 3.0  # its radius
_STROKES = {
    "+": [(-1, 0), (1, 0), (0, -1), (0, 1)],
    "-": [(-1, 0), (1, 0)],
    "x": [(-0.7, -0.7), (0.7, 0.7), (-0.7, 0.7), (0.7, -0.7)],
    "<>": [(-1, 0), (0, 1), (0, 1), (1, 0), (1, 0), (0, -1), (0, -1), (-1, 0)],
}


class _Branch(AbstractPathEffect):
    """Draw only a line's `own` part, since strokes on top of each other look thicker, and first some white rims."""

    def __init__(self, own: Path, rimmed: list[Patch]) -> None:
        super().__init__()
        self._own, self._rimmed = own, rimmed

    def draw_path(self, renderer: Any, gc: Any, tpath: Any, affine: Any, rgbFace: Any = None) -> None:
        rim = renderer.new_gc()
        rim.copy_properties(gc)
        rim.set_foreground("white")
        rim.set_dashes(0, None)
        for line in self._rimmed:
            rim.set_linewidth(min(3 * line.get_linewidth(), line.get_linewidth() + 1.8))
            renderer.draw_path(rim, line.get_path(), affine, rgbFace)
        rim.restore()
        renderer.draw_path(gc, self._own, affine, rgbFace)


def join(lines: list[Patch]) -> None:
    """Make one trunk of some lines, with a white rim by which it is seen to pass over the lines that it crosses."""
    widths: dict[bytes, float] = {}  # of what has been drawn, by the way that leads there
    for k, line in enumerate(lines):
        path: Any = line.get_path()
        start = 0
        for stop in np.cumsum([len(curve.control_points) - 1 for curve, _ in path.iter_bezier()])[1:-1]:
            way = path.vertices[: stop + 1].tobytes()
            start = stop if widths.get(way, 0) >= line.get_linewidth() else start
            widths[way] = max(widths.get(way, 0), line.get_linewidth())
        own = Path(path.vertices[start:], [Path.MOVETO, *path.codes[start + 1 :]])
        line.set_path_effects([_Branch(own, [] if k else lines)])


def arrow(corners: Floats, look: Look, head: float = HEAD) -> list[Patch]:
    """Make a line whose pieces are straight and S-shaped by turns, and its heads."""
    tips = [(-1, -2)] * bool(look.head) + [(0, 1)] * look.two_headed
    points, heads = corners.astype(float), list[Patch]()
    for end, before in tips:
        tip, forward = corners[end], np.sign(corners[end] - corners[before])
        points[end] = base = tip - forward * head
        if (base - points[before]) @ forward < 0:  # the bend must be over where the head begins
            points[before] = base
        wing = forward[::-1] * head * (0.32 if look.width < 1.5 else 0.42)
        triangle = np.array([tip - forward * head * 0.12, base + wing, base - wing])
        fill = look.colour if look.head == "filled" else "white"
        heads.append(Polygon(triangle, fc=fill, ec=look.colour, lw=head / 8, zorder=look.level + 0.1))
    vertices, codes, flow = [points[0]], [Path.MOVETO], abs(np.sign(corners[1] - corners[0]))
    for k, (a, b) in enumerate(pairwise(points)):
        handle = (b - a) * flow * 0.45
        vertices += [a + handle, b - handle, b] if k % 2 else [b]
        codes += [Path.CURVE4] * 3 if k % 2 else [Path.LINETO]
    path = Path(np.array(vertices), codes)
    return [PathPatch(path, fill=False, ec=look.colour, lw=look.width, ls=look.dashes, zorder=look.level), *heads]


def badges(lines: list[Patch], looks: list[Look]) -> list[Patch]:
    """Put each badge where its line is farthest from the others, so that it is plain whose it is."""
    from scipy.spatial import KDTree

    if not any(look.badge for look in looks):
        return []
    points = [_along(line.get_path()) for line in lines]
    tree, owner = KDTree(np.concatenate(points)), np.repeat(np.arange(len(points)), [len(p) for p in points])
    patches: list[Patch] = []
    taken = np.empty((0, 2))
    for k, (own, look) in enumerate(zip(points, looks, strict=True)):
        if look.badge:
            distances, nearest = tree.query(own, min(12, tree.n))
            room = np.where(owner[nearest] == k, np.inf, distances).min(axis=1)
            crowd = np.vstack([own[[0, -1]], taken])
            room = np.minimum(room, np.linalg.norm(own[:, None] - crowd, axis=2).min(axis=1) - _BADGE)
            best = own[np.argmax(np.minimum(room, 3 * _BADGE) - abs(np.linspace(-1, 1, len(own))))]
            patches, taken = patches + _badge(best, look, _BADGE), np.vstack([taken, best])
    return patches


def _along(path: Any) -> Floats:
    """Take points along a line, about 2 apart."""
    fine = np.concatenate([curve(np.linspace(0, 1, 20)) for curve, _ in path.iter_bezier()])
    length = np.r_[0, np.linalg.norm(np.diff(fine, axis=0), axis=1).cumsum()]
    at = np.linspace(0, length[-1], 3 + int(length[-1] / 2))
    return np.column_stack([np.interp(at, length, coordinate) for coordinate in fine.T])


def _badge(centre: Floats, look: Look, radius: float) -> list[Patch]:
    strokes = centre + 0.6 * radius * np.array(_STROKES[look.badge])
    glyph = Path(strokes, [Path.MOVETO, Path.LINETO] * (len(strokes) // 2))
    return [
        Circle((centre[0], centre[1]), radius, fc="white", ec=look.colour, lw=radius / 5, zorder=2.5),
        PathPatch(glyph, fill=False, ec="black", lw=radius / 4, zorder=2.6),
    ]


@dataclass(frozen=True)
class LegendEntry:
    """A legend's entry, drawn as the edges are."""

    look: Look

    def legend_artist(self, legend: Any, handle: Any, fontsize: float, box: Any) -> Patch:
        """Draw the entry; Matplotlib calls this."""
        y, scale = box.height / 2 - box.ydescent, fontsize / 7
        look = self.look._replace(width=self.look.width * scale)
        patches = arrow(np.array([(0, y), (box.width, y)]), look, HEAD * scale)
        if look.badge:
            patches += _badge(np.array([box.width / 2, y]), look, _BADGE * scale)
        for patch in patches:
            box.add_artist(patch)
        return patches[0]
