"""Choose between the two pictures of a graph."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, counted
from podag_stats._plots.canvas import checked_axes
from podag_stats._plots.clusters import dense_layers
from podag_stats._plots.diagram import draw_diagram
from podag_stats._plots.matrix import draw_matrix
from podag_stats._plots.printing import new_sheet
from podag_stats._plots.scene import Scene, core

# The most variables and edges that are drawn as boxes and arrows.
_READABLE = (60, 120)
_DRAWABLE = (300, 600)


def plot_graph(scene: Scene, kind: str, ax: Any) -> Axes:
    """Draw a scene; see `Result.plot`."""
    kind, ax = arguments.choice("kind", kind, ("auto", "graph", "matrix")), checked_axes(ax)
    if kind == "matrix" and scene.to_fold:
        raise PodagError("fold applies to boxes and arrows, and a matrix has no lines to fold. Leave one of them out.")
    if kind == "auto" and scene.to_fold:
        kind, scene = "graph", scene if _within(scene, *_READABLE) else core(scene)
    if kind == "auto":
        readable = [part for part in (scene, core(scene)) if _within(part, *_READABLE) and not dense_layers(part)]
        kind, scene = ("graph", readable[0]) if readable else ("matrix", scene)
    if kind == "graph" and not _within(scene, *_DRAWABLE):
        raise PodagError(
            f"kind='graph' draws up to {_DRAWABLE[0]} variables and {_DRAWABLE[1]} edges; got "
            f"{counted(len(scene.variables), 'variable')} and {counted(len(scene.skeleton), 'edge')}. "
            "Choose fewer with variables=, or use kind='matrix'."
        )
    own, ax = ax is None, ax or new_sheet()
    (draw_matrix if kind == "matrix" and scene.skeleton else draw_diagram)(scene, ax, own)
    return ax


def _within(scene: Scene, n_variables: int, n_edges: int) -> bool:
    return len(scene.variables) <= n_variables and len(scene.skeleton) <= n_edges
