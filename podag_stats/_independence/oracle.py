"""A screen and test that reads independence off a known graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.protocols import CIResult, Dataset, Selector, Tester
from podag_stats._base.types import Ints

if TYPE_CHECKING:
    import networkx as nx


class Oracle:
    """Answer every question by d-separation in a known DAG: what infinite data would say.

    It is both a screen and a test. As `test`, it is the screen too unless another is named. With no other
    method in use, the values of the data are ignored, and `data` may be None.

    Parameters
    ----------
    dag : networkx.DiGraph, DataFrame, 2-D array or list of (source, target) pairs
        A matrix is indexed [source, target]. An array's rows follow the columns of the data.

    Examples
    --------
    >>> import podag_stats as ps
    >>> oracle = ps.Oracle([("x", "y"), ("y", "z")])
    >>> ps.podag("y + z ~ x", None, test=oracle).edges[["source", "target", "directed"]]
      source target  directed
    0      x      y      True
    1      y      z      True
    """

    def __init__(self, dag: Any) -> None:
        import networkx as nx

        self._graph = as_digraph(dag, "Oracle's dag")
        self._by_position = is_unlabelled(dag)
        if not nx.is_directed_acyclic_graph(self._graph):
            cycle = " -> ".join(repr(edge[0]) for edge in nx.find_cycle(self._graph))
            raise PodagError(f"Oracle's dag has a cycle through {cycle}. Every edge must have one direction.")

    def __repr__(self) -> str:
        return f"Oracle({len(self._graph)} variables, {self._graph.number_of_edges()} edges)"

    def selector(self, data: Dataset) -> Selector:
        """Return the function that keeps each candidate not d-separated from the target by the others."""
        return self._bound(data).select

    def tester(self, data: Dataset) -> Tester:
        """Return the function that gives a p-value of 1 for a d-separation and 0 otherwise."""
        return self._bound(data)

    def _bound(self, data: Dataset) -> _Separation:
        by_text = {str(node): node for node in self._graph}
        labels = data._positions.tolist() if self._by_position else data.names
        absent = [name for name, label in zip(data.names, labels, strict=True) if str(label) not in by_text]
        if absent:
            raise PodagError(f"The oracle's graph lacks {listing(absent)}. Add isolated variables to it as nodes.")
        return _Separation(self._graph, [by_text[str(label)] for label in labels])


def placeholder_data(oracle: Oracle) -> pd.DataFrame:
    """Make a table with no rows and a column for each of an oracle's variables."""
    return pd.DataFrame(columns=list(oracle._graph), dtype=float)


@dataclass(frozen=True)
class _Separation:
    graph: nx.DiGraph
    nodes: list[Any]

    def __call__(self, x: int, y: int, given: tuple[int, ...]) -> CIResult:
        import networkx as nx

        a, b = self.nodes[x], self.nodes[y]
        adjacent = self.graph.has_edge(a, b) or self.graph.has_edge(b, a)
        separated = not adjacent and nx.is_d_separator(self.graph, {a}, {b}, {self.nodes[v] for v in given})
        return CIResult(float(not separated), float(separated))

    def select(self, target: int, candidates: Ints) -> list[int]:
        offered = candidates.tolist()
        return [k for k in offered if not self(k, target, tuple(v for v in offered if v != k)).p_value]


def is_unlabelled(graph: Any) -> bool:
    """Whether a graph is an array of numbers, whose variables are known only by position."""
    return isinstance(graph, np.ndarray) and graph.dtype.kind not in "OUS"


def as_digraph(graph: Any, argument: str) -> nx.DiGraph:
    """Read any of the usual forms of a directed graph. An undirected edge is an arrow each way."""
    import networkx as nx

    if isinstance(graph, nx.DiGraph):
        return nx.DiGraph(graph)
    if isinstance(graph, pd.DataFrame) and {"source", "target"} <= set(graph.columns) - set(graph.index):
        both_ways = graph[~graph["directed"].astype(bool)] if "directed" in graph else graph[:0]
        return nx.DiGraph(
            [
                *zip(graph["source"], graph["target"], strict=True),
                *zip(both_ways["target"], both_ways["source"], strict=True),
            ]
        )
    if isinstance(graph, pd.DataFrame) and set(graph.index) == set(graph.columns):
        return _from_matrix(graph.loc[graph.columns].to_numpy(), graph.columns.tolist())
    if is_unlabelled(graph):
        if graph.ndim == 2 and graph.shape[0] == graph.shape[1]:
            return _from_matrix(graph, list(range(len(graph))))
    elif isinstance(graph, list | tuple | set | np.ndarray) and all(np.shape(pair) == (2,) for pair in graph):
        return nx.DiGraph([tuple(pair) for pair in graph])
    raise PodagError(
        f"{argument} must be a networkx.DiGraph, a square matrix with the same labels on both axes, a table with "
        f"source and target columns, or a list of (source, target) pairs; got {type(graph).__name__}."
    )


def _from_matrix(matrix: Any, labels: list[Any]) -> nx.DiGraph:
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(labels)
    graph.add_edges_from((labels[a], labels[b]) for a, b in np.argwhere(matrix != 0).tolist())
    return graph
