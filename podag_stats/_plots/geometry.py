"""Turn ranks and orders into coordinates: one *along* the flow of the layers, and one *across* it.

Edges run straight through a rank in their own lane and bend only between ranks, so none meets a box.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from podag_stats._base.types import Floats
from podag_stats._plots.ranks import Arrangement

HEAD = 5.5  # the length of an arrowhead
_PORT = 4.4  # between the ends of edges on a box
_LANE = 5.0
_BOX_GAP = 8.0
_PADDING = 9.0  # of a band


class Geometry(NamedTuple):
    """Where everything is, in points, as (along, across)."""

    centres: dict[int, Floats]
    sizes: dict[int, Floats]
    routes: list[Floats]  # each link's corners by rising rank; straight and curved pieces alternate
    bands: dict[int, tuple[float, float]]
    length: float
    breadth: float


def place(plan: Arrangement, labels: dict[int, Floats], titles: dict[int, float], air: Floats) -> Geometry:
    """Place boxes that hold `labels`, in bands that hold their `titles`. `air` multiplies the gaps."""
    sizes: dict[int, Floats] = {point: np.zeros(2) for points in plan.ranks for point in points}
    for j, (along, across) in labels.items():
        sizes[j] = np.array([along, max(across, _PORT * max(len(plan.before[j]), len(plan.after[j])) + 2)])
    y, breadth = _across(plan, sizes, air[1])
    slots, bands = _along(plan, sizes, y, titles, air[0])
    slot = {point: slots[r] for r, points in enumerate(plan.ranks) for point in points}
    centres = {j: np.array([sum(slot[j]) / 2, y[j]]) for j in labels}

    def port(j: int, toward: int, neighbours: list[int]) -> float:
        k = sorted(neighbours, key=y.__getitem__).index(toward) - (len(neighbours) - 1) / 2
        return y[j] + k * min(2 * _PORT, (sizes[j][1] - 2) / len(neighbours))

    routes = []
    for first, *passed, last in plan.chains:
        start = port(first, [*passed, last][0], plan.after[first])
        end = port(last, [first, *passed][-1], plan.before[last])
        corners = [(centres[first][0] + sizes[first][0] / 2, start), (slot[first][1] + HEAD, start)]
        corners += [(x, y[point]) for point in passed for x in slot[point]]
        corners += [(slot[last][0] - HEAD, end), (centres[last][0] - sizes[last][0] / 2, end)]
        routes.append(np.array(corners))
    return Geometry(centres, sizes, routes, bands, max(end for _, end in bands.values()), breadth)


def _across(plan: Arrangement, sizes: dict[int, Floats], air: float) -> tuple[dict[int, float], float]:
    """Pull each point toward its neighbours. Keeping a rank's order and gaps is an isotonic regression."""
    from sklearn.isotonic import isotonic_regression

    ranks, packed = [points for points in plan.ranks if points], []
    y: dict[int, float] = {}
    for points in ranks:
        room = np.array([sizes[p][1] + air * (_BOX_GAP if p >= 0 else _LANE) for p in points])
        packed.append((room.cumsum() - room / 2, room.sum()))
    breadth = 1.1 * max((total for _, total in packed), default=20.0)
    for points, (offsets, total) in zip(ranks, packed, strict=True):
        y.update(zip(points, (offsets * breadth / total).tolist(), strict=True))
    for sweep in range(24):
        for points, (offsets, total) in list(zip(ranks, packed, strict=True))[:: (-1) ** sweep]:
            wanted, weights = np.transpose([_pull(point, plan, y) for point in points])
            shifts = isotonic_regression(wanted - offsets, sample_weight=weights, y_min=0, y_max=breadth - total)
            y.update(zip(points, (offsets + shifts).tolist(), strict=True))
    low = min((y[p] - sizes[p][1] / 2 for p in y), default=0.0) - _PADDING
    high = max((y[p] + sizes[p][1] / 2 for p in y), default=breadth) + _PADDING
    return {point: at - low for point, at in y.items()}, high - low


def _pull(point: int, plan: Arrangement, y: dict[int, float]) -> tuple[float, float]:
    """Return where a point wants to be, and how much. Near neighbours pull hardest, which straightens edges."""
    others = plan.before[point] + plan.after[point]
    if not others:
        return 0.0, 1e-6  # follow the points before it
    weights = [(3 if max(point, q) < 0 else 1) / (20 + abs(y[q] - y[point])) for q in others]
    return sum(w * y[q] for w, q in zip(weights, others, strict=True)) / sum(weights), sum(weights)


def _along(
    plan: Arrangement, sizes: dict[int, Floats], y: dict[int, float], titles: dict[int, float], air: float
) -> tuple[list[tuple[float, float]], dict[int, tuple[float, float]]]:
    """Return the extent of each rank and band. Steep edges get a wider gap to bend in."""
    gaps = [0.0]
    for points, _ in pairwise(plan.ranks):
        rises = [abs(y[p] - y[q]) for p in points for q in plan.after[p]]
        gaps.append(air * min(80.0, 22 + 0.16 * max(rises)) if rises else _BOX_GAP)
    slots, bands, x = [], {}, 0.0
    for band, span in plan.spans.items():
        widths = [max((sizes[p][0] for p in plan.ranks[r]), default=0.0) for r in span]
        inner = sum(widths) + sum(gaps[span.start + 1 : span.stop])
        start = x + (max(10.0, gaps[span.start] - _PADDING) if span.start else 0.0)
        bands[band] = (start, start + max(inner + 2 * _PADDING, titles[band]))
        x = (sum(bands[band]) - inner) / 2
        for r, width in zip(span, widths, strict=True):
            x += gaps[r] if r > span.start else 0.0
            slots.append((x, x + width))
            x += width
        x = bands[band][1]
    return slots, bands
