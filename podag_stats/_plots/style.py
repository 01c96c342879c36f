"""How an edge looks. The colours are Okabe and Ito's, and shape repeats what colour says where it can."""

from __future__ import annotations

from typing import Any, NamedTuple

from podag_stats._base.knowledge import UNORDERED
from podag_stats._plots.scene import Link, Scene

GREY, BLUE, VERMILION, ORANGE, PURPLE = "#4d4d4d", "#0072b2", "#d55e00", "#e69f00", "#cc79a7"
MARKS = {
    "positive": (BLUE, "s"),
    "negative": (VERMILION, "o"),
    "no clear sign": ("#8c8c8c", "D"),
    "correct": (GREY, "s"),
    "wrong direction": (ORANGE, "D"),
    "false": (VERMILION, "X"),
    "missed": ("#56b4e9", "o"),
}
_WIDTH = 0.9


class Look(NamedTuple):
    """An edge as a line, and as a mark in the matrix."""

    colour: str = GREY
    marker: str = "s"
    head: str | None = "filled"  # or "open"
    dashes: Any = "solid"
    width: float = _WIDTH


def look(link: Link) -> Look:
    """Choose the look of an edge."""
    plain = (GREY, "s") if link.across else (BLUE, "o") if link.directed else (VERMILION, "D")
    return Look(
        *(MARKS[link.mark] if link.mark else plain),
        head=None if not link.directed else "filled" if link.across else "open",
        dashes=(0, (1, 1.5)) if link.mark == "missed" else "solid" if link.directed else (0, (4, 2)),
        width=_width(link.frequency),
    )


def _width(frequency: float | None) -> float:
    return _WIDTH if frequency is None else 0.3 + 1.7 * frequency


def key(scene: Scene, links: list[Link], lines: bool) -> dict[str, Look]:
    """List the legend's entries for the edges drawn, as `lines` or else as marks."""
    beside = "within a layer" + (" or unordered" if (scene.record.knowledge.layer == UNORDERED).any() else "")
    kinds = {(True, True): "across layers", (True, False): beside, (False, False): "undirected"}
    marks, entries = {link.mark for link in links}, {}
    for (directed, across), label in kinds.items():
        if any(link.directed == directed and link.across == across for link in links):
            entry = look(Link(0, 0, directed, across))
            if marks == {None}:
                entries[label] = entry
            elif lines:
                entries[label] = entry._replace(colour=GREY)
    for mark in MARKS:
        if mark in marks:
            entries[mark] = look(Link(0, 0, True, True, mark))._replace(head=None)
    if any(link.frequency is not None for link in links):
        for share in (0.25, 1.0):
            entries[f"in {share:.0%} of resamples"] = Look(head=None, width=_width(share))
    return entries
