"""Turn ranks and orders into coordinates: one *along* the flow of the layers, and one *across* it.

Edges run straight through a rank in their own lane and bend only between ranks, so none meets a box.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from podag_stats._base.types import Floats
from podag_stats._plots.ranks import Arrangement

# Lengths are in points, and were chosen by eye for 8-point type.
HEAD = 5.5  # the length of an arrowhead
_PORT = 5.0  # the least distance between the ends of edges on a box
_LANE = 6.0
_BOX_GAP = 8.0
_PADDING = 7.0  # of a band
_KNEES = (0.0, 15.0, 50.0)  # each makes a longer sidestep dearer, which centres a box among its neighbours
_WEIGHTS = (1.0, 2.0, 8.0)  # of a step with none, one or both ends in a lane, as in Gansner et al. (1993)
_CENTRING = 0.02  # the weight of a point's distance from the middle


class Geometry(NamedTuple):
    """Where everything is, in points, as (along, across)."""

    centres: dict[int, Floats]
    sizes: dict[int, Floats]
    routes: list[Floats]  # each link's corners by rising rank; straight and curved pieces alternate
    bands: dict[int, tuple[float, float]]
    length: float
    breadth: float


class _Step(NamedTuple):
    """The piece of a line between two ranks, with the distance of each end from the centre of its point."""

    start: int
    end: int
    start_offset: float
    end_offset: float


def place(
    plan: Arrangement, labels: dict[int, Floats], titles: dict[int, float], air: Floats, least_breadth: float = 0.0
) -> Geometry:
    """Place boxes that hold `labels`, in bands that hold their `titles`. `air` multiplies the gaps."""
    exits, entries = _ports(plan)
    sizes: dict[int, Floats] = {point: np.zeros(2) for points in plan.ranks for point in points}
    for j, (along, across) in labels.items():
        sizes[j] = np.array([along, max(across, _PORT * max(len(exits[j]), len(entries[j])) + 2)])

    def offset(point: int, ports: list[int], port: int) -> float:
        if point < 0:
            return 0.0
        return (ports.index(port) - (len(ports) - 1) / 2) * min(2 * _PORT, (sizes[point][1] - 2) / len(ports))

    lines = [
        [_Step(a, b, offset(a, exits[a], trunk), offset(b, entries[b], k)) for a, b in pairwise(chain)]
        for k, (chain, trunk) in enumerate(zip(plan.chains, plan.trunks, strict=True))
    ]
    y = _across(plan, sizes, list(dict.fromkeys(step for line in lines for step in line)), air[1])
    low = min((y[p] - sizes[p][1] / 2 for p in y), default=0.0) - _PADDING
    high = max((y[p] + sizes[p][1] / 2 for p in y), default=20.0) + _PADDING
    breadth = max(high - low, least_breadth)
    y = {point: at + (breadth - low - high) / 2 for point, at in y.items()}
    slots, bands = _along(plan, sizes, y, titles, air[0])
    slot = {point: slots[r] for r, points in enumerate(plan.ranks) for point in points}
    centres = {j: np.array([sum(slot[j]) / 2, y[j]]) for j in labels}

    routes = []
    for (first, *passed, last), line in zip(plan.chains, lines, strict=True):
        start, end = y[first] + line[0].start_offset, y[last] + line[-1].end_offset
        lead = 1 + HEAD * (first in plan.headed)
        corners = [(centres[first][0] + sizes[first][0] / 2, start), (slot[first][1] + lead, start)]
        corners += [(x, y[point]) for point in passed for x in slot[point]]
        corners += [(slot[last][0] - 1, end), (centres[last][0] - sizes[last][0] / 2, end)]
        routes.append(np.array(corners))
    return Geometry(centres, sizes, routes, bands, max(end for _, end in bands.values()), breadth)


def _ports(plan: Arrangement) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
    """Order the trunks that leave each box, and the links that enter it, by where they lead."""
    position = {point: k for points in plan.ranks for k, point in enumerate(points)}
    leads, entries, exits = defaultdict(list), defaultdict(list), defaultdict(list)
    for chain, trunk in zip(plan.chains, plan.trunks, strict=True):
        leads[chain[0], trunk].append(position[chain[1]])
    for point, trunk in sorted(leads, key=lambda key: np.mean(leads[key])):
        exits[point].append(trunk)
    for k, chain in sorted(enumerate(plan.chains), key=lambda entry: position[entry[1][-2]]):
        entries[chain[-1]].append(k)
    return exits, entries


def _across(plan: Arrangement, sizes: dict[int, Floats], steps: list[_Step], air: float) -> dict[int, float]:
    """Make the lines as straight as each rank's order and gaps allow, which is a linear programme."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    if not sizes:
        return {}
    # The members of a series share one unknown, so they are level. The last unknown is the middle.
    owners = {point: plan.series.get(point, point) for point in sizes}
    numbers = {owner: k for k, owner in enumerate(dict.fromkeys(owners.values()))}
    unknown, middle = {point: numbers[owner] for point, owner in owners.items()}, len(numbers)
    costs, limits = [0.0] * (middle + 1), list[float]()
    cells: list[tuple[int, int, float]] = []

    def require(limit: float, *terms: tuple[int, float]) -> None:
        cells.extend((len(limits), column, factor) for column, factor in terms)
        limits.append(limit)

    def attract(a: int, b: int, shift: float, weight: float, knees: tuple[float, ...]) -> None:
        for knee in knees:
            for sign in (1, -1):
                require(knee - sign * shift, (a, sign), (b, -sign), (len(costs), -1))
            costs.append(weight)

    room = {point: size[1] + air * (_BOX_GAP if point >= 0 else _LANE) for point, size in sizes.items()}
    for points in (*plan.ranks, plan.rows):
        for a, b in pairwise(points):
            require(-(room[a] + room[b]) / 2, (unknown[a], 1), (unknown[b], -1))
    for a, b, start, end in steps:
        attract(
            unknown[a], unknown[b], start - end, _WEIGHTS[(a < 0) + (b < 0)], _KNEES[: 1 if max(a, b) < 0 else None]
        )
    for point in (point for point in sizes if point >= 0):
        attract(unknown[point], middle, 0.0, _CENTRING, _KNEES)
    rows, columns, factors = zip(*cells, strict=True)
    bounds = [(None, None)] * middle + [(0, 0)] + [(0, None)] * (len(costs) - middle - 1)
    solution = linprog(costs, coo_array((factors, (rows, columns)), (len(limits), len(costs))), limits, bounds=bounds).x
    return {point: float(solution[k]) for point, k in unknown.items()}


def _along(
    plan: Arrangement, sizes: dict[int, Floats], y: dict[int, float], titles: dict[int, float], air: float
) -> tuple[list[tuple[float, float]], dict[int, tuple[float, float]]]:
    """Return the extent of each rank and band. Steep edges get a wider gap to bend in."""
    gaps = [0.0]
    for points, _ in pairwise(plan.ranks):
        rises = [abs(y[p] - y[q]) for p in points for q in plan.after[p]]
        lead = HEAD * bool(plan.headed.intersection(points))
        gaps.append(lead + air * min(70.0, 17 + 0.16 * max(rises)) if rises else _BOX_GAP)
    slots, bands, x = [], {}, 0.0
    for band, span in plan.spans.items():
        widths = [max((sizes[p][0] for p in plan.ranks[r]), default=0.0) for r in span]
        inner = sum(widths) + sum(gaps[span.start + 1 : span.stop])
        start = x + (max(5.0, gaps[span.start] - 2 * _PADDING) if span.start else 0.0)
        bands[band] = (start, start + max(inner + 2 * _PADDING, titles[band]))
        x = (sum(bands[band]) - inner) / 2
        for r, width in zip(span, widths, strict=True):
            x += gaps[r] if r > span.start else 0.0
            slots.append((x, x + width))
            x += width
        x = bands[band][1]
    return slots, bands
