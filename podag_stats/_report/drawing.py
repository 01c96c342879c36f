"""The whole graph as the script draws it: in the layout of `Result.plot` or, if that cannot be traced, as a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from podag_stats._fit.record import Record
from podag_stats._plots.clusters import clusters_of, dense_layers
from podag_stats._plots.layout import lay_out
from podag_stats._plots.scene import Request, compose

_MOST_LINES = 45  # chosen by eye
_PIXELS = 1.7  # in a point, which makes the names as large as the page's text


def whole_graph(record: Record, place: dict[int, int], edges: dict[tuple[int, int, bool], int]) -> dict[str, Any]:
    """Describe the drawing in pixels. The script knows a variable by its `place`, and a link by its key in `edges`."""
    scene = compose(record, [], Request())
    dense = dense_layers(scene)
    layout = None if dense else lay_out(scene)
    if layout is None or len(layout.lines) > _MOST_LINES:
        clusters = {layer: clusters_of(inside) for layer, inside in dense.items()}
        groups = [group for layer, members in scene.bands().items() for group in clusters.get(layer, [members])]
        squares = [[place[j] for j in cluster] for each in clusters.values() for cluster in each]
        return {"order": [place[j] for group in groups for j in group], "clusters": squares}
    return {
        "size": _pixels(layout.size),
        "bands": [[*_pixels([band.corner, band.size, band.title_centre]), band.title] for band in layout.bands],
        "boxes": [
            [place[j], *_pixels([box.centre, box.size, box.text_centre]), box.text] for j, box in layout.boxes.items()
        ],
        "lines": [[edges[line.link.key], _pixels(line.corners)] for line in layout.lines],
        "tags": [[edges[tag.link.key], _pixels(tag.centre), tag.text] for tag in layout.tags],
    }


def _pixels(points: Any) -> Any:
    return np.multiply(points, _PIXELS).round(1).tolist()
