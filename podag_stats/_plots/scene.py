"""Choose the variables and edges of a picture, and of the layout that it shares with others."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import UNORDERED, layer_title
from podag_stats._base.types import Ints, Name
from podag_stats._fit.record import Record
from podag_stats._plots.canvas import one_line
from podag_stats._plots.links import SIGNS, Link, ends, links_of
from podag_stats._plots.naming import chosen_variables, labelled, layer_titles, numbers
from podag_stats._plots.paths import causal_arrows
from podag_stats._result.columns import lag_of

_MOST_WITH_ISOLATED = 40


class Request(NamedTuple):
    """The arguments of `Result.plot` that say what to show."""

    variables: Any = None
    effects: Any = None
    stability: Any = None
    truth: Any = None
    labels: Any = None
    layer_names: Any = None
    highlight: Any = None
    fold: Any = "auto"


@dataclass(frozen=True)
class Scene:
    """What a picture shows. Variables are numbered over all the fits that share its layout."""

    labels: list[str]
    layer: Ints
    titles: dict[int, str]  # of the layers; none if the order is not plain layers
    has_bands: bool  # the layers are this fit's own, and not only those of the layout
    same_layers: bool  # in all the fits
    variables: list[int]
    absent: set[int]  # only other fits have them, so their places stay empty
    chosen: list[int]
    links: list[Link]
    skeleton: list[Link]  # what the layout is made for: a link for each pair that any fit joins
    keyed: list[Link]  # what the legend explains
    notes: list[list[str]]  # of this fit, and then of the others
    series: dict[int, int]  # in a panel, the waves of one column share a number, which is that of one of them
    to_fold: set[int] | None  # the variables whose edges are to be folded, unless the picture may choose

    @property
    def is_shared(self) -> bool:
        """Whether other fits share the layout."""
        return len(self.notes) > 1

    def bands(self) -> dict[int, list[int]]:
        """List the variables shown of every layer, earliest first and the unordered last."""
        if not self.titles:
            return {UNORDERED: sorted(self.variables, key=lambda j: self.layer[j])}
        layers = sorted(self.titles, key=lambda layer: (layer == UNORDERED, layer))
        return {layer: [j for j in self.variables if self.layer[j] == layer] for layer in layers}

    def among(self, shown: set[int], note: str | None) -> Scene:
        """Keep some variables and the edges among them, and say so."""
        links, skeleton, keyed = (
            [link for link in each if link.pair <= shown] for each in (self.links, self.skeleton, self.keyed)
        )
        notes = [[note, *each] if note else each for each in self.notes]
        return replace(self, variables=sorted(shown), links=links, skeleton=skeleton, keyed=keyed, notes=notes)


class _Part(NamedTuple):
    """One fit's share of a scene."""

    links: list[Link]
    chosen: list[int]
    picked: list[int]  # the ends of the highlighted paths
    notes: list[str]


def core(scene: Scene) -> Scene:
    """Cut a scene that is too large down to its highlighted paths, or else thin out its first layer.

    A first layer is often a long chain of linked markers, of which only the few that act on traits matter.
    """
    if any(link.on_path is not None for link in scene.skeleton):
        shown = ends([link for link in scene.skeleton if link.on_path]).union(scene.chosen)
        return scene.among(shown, "Variables on none of the paths are left out.")
    layer = scene.layer
    reaching = ends([link for link in scene.skeleton if layer[link.source] != layer[link.target]])
    shown = {j for j in scene.variables if layer[j] != 1 or j in reaching}
    if scene.chosen or not reaching or len(shown) == len(scene.variables):
        return scene
    if scene.titles:
        return scene.among(shown, "Of the first layer, only variables with an edge to another layer are shown.")
    return scene.among(shown, "Of the order's first variables, only those with an edge to one of the rest are shown.")


def compose(record: Record, others: list[Record], request: Request) -> Scene:
    """Check the arguments of `Result.plot`, and decide what to show of a fit that shares its layout with `others`."""
    records = [record, *(other for other in others if other is not record)]
    # Whichever of the fits is drawn, the same one must lead: that with most layers.
    ranked = sorted(records, key=lambda fit: (-len(fit.knowledge.layers()), -len(fit.names), repr(_layers(fit))))
    labels = labelled(list(dict.fromkeys(name for fit in ranked for name in fit.names)), request.labels)
    number, layers = {name: j for j, name in enumerate(labels)}, _layers(ranked[0])
    layer = np.array([layers.get(name, UNORDERED) for name in labels])
    titles = layer_titles(ranked[0], request.layer_names)
    if titles and UNORDERED in layer:
        titles[UNORDERED] = layer_title(UNORDERED)
    agree = [fit.knowledge.is_layered and _layers(fit).items() <= layers.items() for fit in records]

    requests = [request, *(_for_other(request, fit) for fit in records[1:])]
    parts = [_part(fit, each, labels, number) for fit, each in zip(records, requests, strict=True)]
    every = [link for part in parts for link in part.links]
    keyed = every
    if request.effects is not None and len(parts) > 1:  # the other fits' signs are not known here
        keyed = every + [replace(link, mark=sign) for link in every for sign in SIGNS]
    chosen, picked = {j for part in parts for j in part.chosen}, {j for part in parts for j in part.picked}
    scene = Scene(
        labels=list(labels.values()),
        layer=layer,
        titles=titles,
        has_bands=bool(titles) and agree[0],
        same_layers=all(agree),
        variables=list(range(len(labels))),
        absent=set(number.values()) - {number[name] for name in record.names},
        chosen=sorted(chosen | picked),
        links=parts[0].links,
        skeleton=every if len(parts) == 1 else _merged(every),
        keyed=keyed,
        notes=[part.notes for part in parts],
        series={number[ranked[0].names[a]]: number[ranked[0].names[b]] for a, b in _series(ranked[0]).items()},
        to_fold=_to_fold(records, request.fold, number),
    )
    if chosen:
        shown = ends([link for link in every if link.pair & chosen or link.on_path]) | chosen | picked
        return scene.among(shown, "Chosen variables (in bold) and their neighbours." if every else None)
    if _MOST_WITH_ISOLATED < len(labels) > len(shown := ends(every).union(picked)):
        return scene.among(shown, "Variables with no edge are left out." if every else None)
    return scene


def _series(record: Record) -> dict[int, int]:
    """Map each variable that has other waves in the fit to one of them."""
    waves = defaultdict(list)
    for j, (name, column) in enumerate(zip(record.names, record.columns or (), strict=False)):
        waves[str(column.derived.column if column.derived else name)].append(j)
    return {
        j: each[0] for each in waves.values() if len(each) > 1 and any(lag_of(record, k) for k in each) for j in each
    }


def _to_fold(records: list[Record], fold: Any, number: dict[Name, int]) -> set[int] | None:
    """Read the argument `fold`. True stands for the first layer and the exogenous variables, other than lags."""
    if isinstance(fold, str) and fold == "auto":
        return None
    if not isinstance(fold, bool | np.bool_):
        return {number[records[0].names[j]] for j in numbers(records[0], arguments.several(fold), "fold")}
    if not fold:
        return set()
    ranked = max(records, key=lambda fit: len(fit.knowledge.layers()))
    first = ranked.knowledge.is_exogenous | (ranked.knowledge.layer == 1)
    return {number[ranked.names[j]] for j in np.flatnonzero(first).tolist() if not lag_of(ranked, j)}


def _layers(record: Record) -> dict[Name, int]:
    return dict(zip(record.names, record.knowledge.layer.tolist(), strict=True))


def _for_other(request: Request, record: Record) -> Request:
    """Keep what bears on the layout and applies to another fit, which may lack some variables."""
    texts = {str(name) for name in record.names}
    variables, pair = (
        [name for name in arguments.several(names) if str(name) in texts]
        for names in (request.variables, request.highlight)
    )
    highlight = pair if len(pair) == 2 else None
    return request._replace(variables=variables or None, highlight=highlight, effects=None, stability=None)


def _part(record: Record, request: Request, labels: dict[Name, str], number: dict[Name, int]) -> _Part:
    links = links_of(record, request.effects, request.stability, request.truth)
    chosen, picked = chosen_variables(record, request.variables), []
    texts, notes = (
        [one_line(labels[name], 60) for name in record.names],
        [] if any(not link.confounded for link in links) else ["No edges."],
    )
    if request.highlight is not None:
        picked = _highlighted_pair(record, request.highlight)
        links, note = _with_paths(record, links, picked, texts)
        notes.append(note)
    copies = [(j, first) for first, *rest in record.copies for j in rest]
    if copies := [
        (j, first) for j, first in copies if j in chosen or (not chosen and len(texts) <= _MOST_WITH_ISOLATED)
    ]:
        equations = listing((f"{texts[j]} = {texts[first]}" for j, first in copies), 3, quote=False)
        notes.append(f"Edges are drawn for one of each set of copies: {equations}.")
    if record.settings.within is not True:
        notes.append(f"Edges within {'some ' * bool(record.settings.within)}layers were not searched.")
    new = [number[name] for name in record.names]
    links = [replace(link, source=new[link.source], target=new[link.target]) for link in links]
    return _Part(links, [new[j] for j in chosen], [new[j] for j in picked], notes)


def _highlighted_pair(record: Record, highlight: Any) -> list[int]:
    names = arguments.several(highlight)
    if len(names) != 2 or isinstance(highlight, set) or len(set(pair := numbers(record, names, "highlight"))) != 2:
        raise PodagError(f"highlight must be two different variables, as (source, target); got {highlight!r:.80}.")
    carrier = {j: first for first, *rest in record.copies for j in rest}
    return [carrier.get(j, j) for j in pair]


def _with_paths(record: Record, links: list[Link], pair: list[int], texts: list[str]) -> tuple[list[Link], str]:
    arrows, is_listed = causal_arrows(record, *pair)
    pairs, between = set(map(frozenset, arrows)), f"from {texts[pair[0]]} to {texts[pair[1]]}"
    links = [replace(link, on_path=link.pair in pairs and not link.confounded) for link in links]
    if not arrows:
        return links, f"No directed path leads {between} in this graph."
    if not is_listed:
        return links, f"Edges are pale if they cannot be on a directed path {between}."
    doubt = "possibly " * any(bool(link.on_path) and not link.directed for link in links)
    return links, f"The {doubt}directed paths {between} are highlighted."


def _merged(links: list[Link]) -> list[Link]:
    """Give each pair one link, whatever the order of the fits. It is directed only if they all agree."""
    by_pair = defaultdict(list)
    for link in links:
        by_pair[link.key].append(link)
    merged = []
    for (a, b, confounded), same in sorted(by_pair.items()):
        directed = all(link.directed and link.source == same[0].source for link in same)
        if directed:
            a, b = same[0].source, same[0].target
        on_path = max((link.on_path for link in same if link.on_path is not None), default=None)
        merged.append(Link(a, b, directed, any(link.across for link in same), on_path=on_path, confounded=confounded))
    return merged
