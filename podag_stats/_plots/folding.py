"""Fold a variable's edges away: each becomes a tag in the box of its target, in place of a line."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from podag_stats._plots.canvas import one_line
from podag_stats._plots.links import SIGNS, Link
from podag_stats._plots.scene import Scene

# Chosen by eye on clinical studies. Fewer lines are no trouble, and more names would crowd the boxes.
_FEWEST_EACH, _FEWEST_IN_ALL, _MOST_VARIABLES = 4, 8, 5
_LEAST_SHARE = 1 / 3  # of the later variables, on which a background variable acts
_SUFFIXES = {
    "positive": "+",
    "negative": "\N{MINUS SIGN}",
    "no clear sign": "±",
    "false": "(false)",
    "missed": "(missed)",
    "wrong direction": "(wrong direction)",
}


def fold(scene: Scene) -> tuple[Scene, set[frozenset[int]]]:
    """Return the scene with a note of what is folded, and the pairs whose edge is."""
    links = [link for link in scene.skeleton if link.directed and not link.on_path]
    links = _background(scene, links) if scene.to_fold is None else [k for k in links if k.source in scene.to_fold]
    if not links:
        return scene, set()
    *others, last = (one_line(scene.labels[j], 24) for j in sorted({link.source for link in links}))
    names = f"{', '.join(others)} and {last}" if others else last
    example = one_line(scene.labels[links[0].source], 24)
    note = f"Arrows from {names} are folded: “←\N{NO-BREAK SPACE}{example}” in a box is an arrow into it."
    note += " Its percentage is the share of resamples that had it." * any(k.frequency is not None for k in scene.keyed)
    return replace(scene, notes=[[note, *each] for each in scene.notes]), {link.pair for link in links}


def _background(scene: Scene, links: list[Link]) -> list[Link]:
    """Find the arrows of the first layer's hubs, such as age and sex, whose lines would run past the other layers."""
    if any(link.mark not in (None, *SIGNS) for link in scene.keyed):  # a comparison with the truth is about every line
        return []
    layer, by_source = scene.layer, defaultdict(list)
    for link in links:
        if link.across and layer[link.source] == 1 and link.source not in (*scene.chosen, *scene.series):
            by_source[link.source].append(link)
    fewest = max(_FEWEST_EACH, _LEAST_SHARE * sum(layer[j] > 1 and j not in scene.series for j in scene.variables))
    hubs = [own for own in by_source.values() if len(own) >= fewest and any(layer[link.target] > 2 for link in own)]
    found = [link for own in hubs for link in own]
    return found if len(hubs) <= _MOST_VARIABLES and len(found) >= _FEWEST_IN_ALL else []


def tag(scene: Scene, link: Link) -> str:
    """Write a folded edge, with what its line's colour and width would have said."""
    frequency = None if link.frequency is None else f"{link.frequency:.0%}"
    return " ".join(
        filter(None, ["←", one_line(scene.labels[link.source], 24), _SUFFIXES.get(link.mark or ""), frequency])
    )


def possible_tags(scene: Scene, link: Link) -> list[str]:
    """List what a folded edge's place must have room for, in any of the fits that share the layout."""
    if not scene.is_shared:
        return [tag(scene, link)]
    frequency = 1.0 if any(each.frequency is not None for each in scene.keyed) else None
    return [tag(scene, replace(link, mark=mark, frequency=frequency)) for mark in {each.mark for each in scene.keyed}]
