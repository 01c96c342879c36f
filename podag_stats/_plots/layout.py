"""Lay a scene out as boxes and lines on a page. Both the figure and the report draw from this."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.types import Floats
from podag_stats._plots import folding
from podag_stats._plots.canvas import FONT, extent, wrapped
from podag_stats._plots.geometry import Geometry, place
from podag_stats._plots.links import Link
from podag_stats._plots.ranks import Arrangement, arrange
from podag_stats._plots.scene import Scene

# Lengths are in points.
PAGE = np.array([510.0, 620.0])  # 180 mm wide, as a journal's text is
TAG_FONT = 6.5
_BOX_PADDING = np.array([9.0, 5.0])
_TAG_GAP, _TAG_LINE = 4.0, 8.5
_RIGHTWARD, _DOWNWARD = slice(None), slice(None, None, -1)  # each turns (along, across) into (x, y)
# The factors by which the gaps widen if there is room, along and across, were chosen by eye.
_USUAL_AIR, _MOST_AIR, _DOWNWARD_AIR = (1.6, 2.4), (3.0, 5.0), 1.1
_SHAPES = (0.5, 0.8)  # the least breadth for a length: half a page if rightward, and a page if downward


class Box(NamedTuple):
    """A variable."""

    centre: Floats
    size: Floats
    text: str
    text_centre: Floats


class Band(NamedTuple):
    """A layer."""

    corner: Floats
    size: Floats
    title: str
    title_centre: Floats


class Line(NamedTuple):
    """An edge. Its pieces are straight and S-shaped by turns, from its source to its target."""

    link: Link
    corners: Floats
    trunk: int  # lines with the same number leave their source as one


class Tag(NamedTuple):
    """A folded edge."""

    link: Link
    text: str
    centre: Floats


class Layout(NamedTuple):
    """A drawing that fills (0, 0) to `size`, with y pointing down."""

    size: tuple[float, float]
    bands: list[Band]
    boxes: dict[int, Box]
    lines: list[Line]
    tags: list[Tag]
    notes: list[list[str]]


class _Card(NamedTuple):
    """What a box holds, placed relative to its centre."""

    size: Floats
    text_centre: Floats
    tag_centres: dict[int, Floats]  # by source


def lay_out(scene: Scene, room: Floats | None = None) -> Layout:
    """Lay a scene out to fill a `room`, or else in the proportions of a page."""
    scene, folded = folding.fold(scene)
    members = {layer: each for layer, each in scene.bands().items() if each or not scene.chosen}
    tagged = defaultdict[int, list[Link]](list)
    for link in sorted(scene.skeleton, key=lambda link: link.source):
        tagged[link.target] += [link] * (link.pair in folded and link.directed)
    drawn = [link for link in scene.skeleton if link.confounded or link.pair not in folded]
    # A shared layout does not know the colours, and lines of different colours must not hide each other.
    plan = arrange(members, drawn, scene.series, merge=not scene.is_shared or not any(k.mark for k in scene.keyed))
    texts = {j: wrapped(scene.labels[j], 18) for j in scene.variables}
    titles = {layer: _title(scene, layer, len(each)) for layer, each in members.items()}
    rooms = {layer: (extent(title, FONT, "bold") + _BOX_PADDING) * bool(title) for layer, title in titles.items()}

    def cards(xy: slice) -> dict[int, _Card]:
        return {j: _card(scene, j, text, tagged[j], 130.0 if xy == _DOWNWARD else 0.0) for j, text in texts.items()}

    ways = [_RIGHTWARD] if plan.series else [_RIGHTWARD, _DOWNWARD]  # waves stand side by side
    frame = _best_frame([_Framer(plan, cards(xy), rooms, xy) for xy in ways], room)
    geometry, boxes, bands = frame.geometry, {}, []
    for j in (j for j in texts if j not in scene.absent):
        centre = frame.point(*geometry.centres[j])
        boxes[j] = Box(centre, geometry.sizes[j][frame.xy], texts[j], centre + frame.cards[j].text_centre)
    for layer, (start, end) in geometry.bands.items() if scene.has_bands else ():
        corner, far = frame.point(start, -frame.header), frame.point(end, geometry.breadth)
        bands.append(Band(corner, far - corner, titles[layer], frame.point((start + end) / 2, 2 - frame.header / 2)))
    numbers, lines, tags = {link.key: k for k, link in enumerate(drawn)}, [], []
    for link in scene.links:
        if (k := numbers.get(link.key)) is None:
            centre = boxes[link.target].centre + frame.cards[link.target].tag_centres[link.source]
            tags.append(Tag(link, folding.tag(scene, link), centre))
        else:
            route = geometry.routes[k][:: 1 if plan.chains[k][0] == link.source else -1]
            lines.append(Line(link, frame.point(*route.T), plan.trunks[k]))
    width, height = frame.size().tolist()
    return Layout((width, height), bands, boxes, lines, tags, scene.notes)


def _card(scene: Scene, variable: int, text: str, folded: list[Link], width: float) -> _Card:
    """Set the tags under a name, in lines of up to `width` or the name's own."""
    name = np.array(extent(text, FONT, "bold" if variable in scene.chosen else "normal"))
    lines: list[dict[int, float]] = []
    for link in folded:
        room = max(extent(tag, TAG_FONT)[0] for tag in folding.possible_tags(scene, link)) + _TAG_GAP
        if not lines or sum(lines[-1].values()) + room > max(width, name[0]):
            lines.append({})
        lines[-1][link.source] = room
    size = np.array(
        [max([name[0], *(sum(line.values()) - _TAG_GAP for line in lines)]), name[1] + _TAG_LINE * len(lines)]
    )
    centres: dict[int, Floats] = {}
    for k, line in enumerate(lines):
        rooms, y = np.array(list(line.values())), name[1] - size[1] / 2 + (k + 0.5) * _TAG_LINE
        centres |= {j: np.array([x, y]) for j, x in zip(line, rooms.cumsum() - (rooms + rooms.sum()) / 2, strict=True)}
    return _Card(size + _BOX_PADDING, np.array([0, (name[1] - size[1]) / 2]), centres)


def _title(scene: Scene, layer: int, n_shown: int) -> str:
    if not scene.titles:
        return ""
    size = int((scene.layer == layer).sum())
    return wrapped(scene.titles[layer], 16) + ("" if n_shown == size else f"\n{n_shown:,} of {size:,}")


@dataclass(frozen=True)
class _Frame:
    """A geometry on the page, where the titles of the layers take up `header`."""

    geometry: Geometry
    cards: dict[int, _Card]
    xy: slice
    header: float

    def point(self, along: Any, across: Any) -> Floats:
        return np.array([along, across + self.header][self.xy]).T

    def size(self) -> Floats:
        return self.point(self.geometry.length, self.geometry.breadth)


class _Framer(NamedTuple):
    """Makes the frames of one direction."""

    plan: Arrangement
    cards: dict[int, _Card]
    titles: dict[int, Floats]
    xy: slice

    def __call__(self, air: Any, least_breadth: float = 0.0) -> _Frame:
        labels = {j: card.size[self.xy] for j, card in self.cards.items()}
        lengths = {layer: title[self.xy][0] for layer, title in self.titles.items()}
        header = max(title[self.xy][1] for title in self.titles.values())
        return _Frame(place(self.plan, labels, lengths, air, least_breadth - header), self.cards, self.xy, header)


def _best_frame(framers: list[_Framer], room: Floats | None) -> _Frame:
    """Lay out from left to right, unless top to bottom allows larger type. Spare room widens the gaps."""
    limits = PAGE if room is None else room
    tight = [framer(np.ones(2)) for framer in framers]
    scales = [min(1.0, *(limits / frame.size())) for frame in tight]
    best = int(scales[-1] > (1.02 if room is None else 1.15) * scales[0])
    framer, (length, breadth) = framers[best], tight[best].size()[framers[best].xy]
    most_length, most_breadth = limits[framer.xy] / scales[best]
    is_downward = framer.xy == _DOWNWARD
    wanted = _DOWNWARD_AIR if is_downward else np.clip(2.5 * breadth / length, _USUAL_AIR[0], _MOST_AIR[0])
    along = float(np.clip(0.9 * most_length / length, 1, wanted))
    long, widest = framer((along, _MOST_AIR[1])).size()[framer.xy]

    def air_for(goal: float) -> float:
        return float(np.interp(min(goal, 0.95 * most_breadth), [breadth, widest], [1, _MOST_AIR[1]]))

    least = min(most_breadth, long * _SHAPES[is_downward])
    across = max(air_for(least), min(_USUAL_AIR[1], air_for(max(long, 1.4 * breadth))))
    return framer((along, across), least * is_downward)
