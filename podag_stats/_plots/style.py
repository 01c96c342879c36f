"""How an edge looks. Each colour has one meaning in all figures, and a shape repeats what it says.

The marks have Okabe and Ito's colours. Whatever needs no meaning of its own, estimates and curves too, is dark grey.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from podag_stats._base.knowledge import UNORDERED
from podag_stats._plots.links import Link
from podag_stats._plots.scene import Scene

GREY, FADED, SHADE = "#404040", "#c4c4c4", "#d9dfe8"
MARKS = {  # the colour, the marker in the matrix, and the badge on a line
    "positive": ("#0072b2", "P", "+"),
    "negative": ("#d55e00", "o", "-"),
    "no clear sign": ("#8c8c8c", "D", ""),
    "correct": (GREY, "s", ""),
    "wrong direction": ("#e69f00", "D", "<>"),
    "false": ("#cc79a7", "X", "x"),
    "missed": ("#009e73", "o", ""),
}
_WIDTH, _PATH_WIDTH = 0.9, 1.7


class Look(NamedTuple):
    """An edge as a line, and as a mark in the matrix."""

    colour: str = GREY
    marker: str = "s"
    badge: str = ""
    head: str | None = "filled"  # or "open"
    dashes: Any = "solid"
    width: float = _WIDTH
    level: float = 1.0  # a higher line is drawn over a lower
    two_headed: bool = False


CONFOUNDED = Look("#6a3d9a", "s", dashes=(0, (2.5, 1.5)), level=1.5, two_headed=True)


def look(link: Link) -> Look:
    """Choose the look of an edge."""
    plain = (GREY, "s" if link.across else "o" if link.directed else "D", "")
    usual = Look(
        *(MARKS[link.mark] if link.mark else plain),
        head=None if not link.directed else "filled" if link.across else "open",
        dashes=(0, (1, 1.5)) if link.mark == "missed" else "solid" if link.directed else (0, (4, 2)),
        width=_width(link.frequency, _PATH_WIDTH if link.on_path else _WIDTH),
    )
    usual = CONFOUNDED if link.confounded else usual
    return usual._replace(colour=FADED, badge="", level=0.5) if link.on_path is False else usual


def _width(frequency: float | None, otherwise: float = _WIDTH) -> float:
    return otherwise if frequency is None else 0.3 + 1.7 * frequency


def key(scene: Scene, lines: bool) -> dict[str, Look]:
    """List the legend's entries, for edges drawn as `lines` or else as marks."""
    across, beside = "order known in advance", "order not known in advance"
    if scene.titles and scene.same_layers:
        across, beside = "across layers", "within a layer" + " or unordered" * (UNORDERED in scene.titles)
    links, entries = [link for link in scene.keyed if not link.confounded], {}
    marks = {link.mark for link in links if link.on_path is not False}
    for kind, label in {(True, True): across, (True, False): beside, (False, False): "undirected"}.items():
        if any((link.directed, link.across) == kind for link in links) and (lines or marks <= {None}):
            entries[label] = look(Link(0, 0, *kind))
    if len(links) < len(scene.keyed):
        entries["shared hidden cause"] = CONFOUNDED
    for mark in MARKS:
        if mark in marks:
            entries[mark] = look(Link(0, 0, True, True, mark))._replace(head=None)
    if any(link.frequency is not None for link in links):
        for share in (0.25, 1.0):
            entries[f"in {share:.0%} of resamples"] = Look(head=None, width=_width(share))
    return entries
