"""pcalg's functions, on this package's types. The statistics, correlations included, are all R's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from podag_stats import PodagError
from podag_stats._adjust.prepare import usable_rows
from podag_stats._adjust.redundancy import is_constant
from podag_stats._base import arguments
from podag_stats._base.blocks import SINGULAR
from podag_stats._base.errors import counted, listing
from podag_stats._base.names import find_column
from podag_stats._base.order import UNORDERED, Order
from podag_stats._base.protocols import CIResult
from podag_stats._base.types import Floats, Name
from podag_stats._read.constraints import read_knowledge
from podag_stats._read.encode import encode
from podag_stats._read.source import as_frame
from podag_stats._read.spec import read_spec
from podag_stats._read.table import Table, counts_by_column
from r_bridge import _session
from r_bridge._graphs import adjacency_of, labelled

_METHODS = ("stable", "stable.fast", "original")


def gauss_ci_test(data: Any, x: Name, y: Name, given: Iterable[Name] | Name = ()) -> CIResult:
    """Run pcalg's ``gaussCItest``, the counterpart of `podag_stats.ci_test`.

    Parameters
    ----------
    data : DataFrame, 2-D array or path
    x, y : str or int
    given : list of names, or one name

    Returns
    -------
    CIResult
        pcalg's ``zStat`` and its p-value. pcalg cuts a partial correlation at 0.9999999.
    """
    frame = as_frame(data)
    by_text = {str(label): label for label in frame.columns}
    names = [find_column(name, by_text) for name in (x, y, *dict.fromkeys(arguments.several(given)))]
    if len(set(names)) < len(names):
        raise PodagError(f"x, y and given must be different columns; got {listing(names)}.")
    values = numeric_table(frame, names).values
    # pcalg would answer p = 1 to either of these, as if it had found an independence.
    if is_constant(values).any():
        flat = [name for name, constant in zip(names, is_constant(values), strict=True) if constant]
        raise PodagError(f"pcalg cannot test with a constant column: {listing(flat)}. Leave it out.")
    if len(values) < len(names) + 2:
        raise PodagError(
            f"Fisher's z needs {len(names) + 2} rows for this test, and the data has {len(values)}. "
            "Condition on fewer columns."
        )
    statistic, p_value, _ = run_tests(values, [range(len(names))])
    return CIResult(float(statistic[0]), float(p_value[0]))


def skeleton(data: Any, *, alpha: float = 0.01, method: str = "stable", max_depth: int | None = None) -> pd.DataFrame:
    """Run pcalg's ``skeleton`` with ``gaussCItest`` on every column.

    Parameters
    ----------
    data : DataFrame, 2-D array or path
        Complete rows of numbers. A factor may have two levels.
    alpha : float, default 0.01
    method : {"stable", "stable.fast", "original"}, default "stable"
        pcalg's order-independent search in R, its C++ version, or the original search.
    max_depth : int, optional
        pcalg's ``m.max``, the largest separating set. By default there is no limit.

    Returns
    -------
    DataFrame
        A symmetric boolean adjacency matrix.
    """
    options, table = _search_options(alpha, method, max_depth), _searched_table(data)
    return labelled(_session.call("skeleton", table.values, *options)[0], table.names)


def pc(data: Any, *, alpha: float = 0.01, method: str = "stable", max_depth: int | None = None) -> pd.DataFrame:
    """Run pcalg's ``pc`` with ``gaussCItest`` on every column.

    Parameters
    ----------
    data, alpha, method, max_depth
        As in `skeleton`; pcalg calls this method ``skel.method``.

    Returns
    -------
    DataFrame
        Boolean and indexed [source, target], with an undirected edge True both ways.
    """
    options, table = _search_options(alpha, method, max_depth), _searched_table(data)
    return labelled(_session.call("pc", table.values, *options)[0], table.names)


def dag2cpdag(dag: Any) -> pd.DataFrame:
    """Run pcalg's ``dag2cpdag``: keep the arrows that all equivalent DAGs share.

    Parameters
    ----------
    dag : DataFrame, 2-D array, networkx.DiGraph or list of (source, target) pairs
        A matrix is indexed [source, target].

    Returns
    -------
    DataFrame
        Boolean and indexed [source, target], with an undirected edge True both ways.
    """
    adjacency = read_dag(dag)
    if not adjacency.any(axis=None):
        return adjacency
    return labelled(_session.call("dag2cpdag", adjacency.to_numpy().T)[0], adjacency.columns.tolist())


def add_bg_knowledge(graph: Any, required: Iterable[tuple[Name, Name]] = (), *, spec: Any = None) -> pd.DataFrame:
    """Run pcalg's ``addBgKnowledge``: direct some edges, and then all that Meek's rules imply.

    Parameters
    ----------
    graph : Result, DataFrame, 2-D array, networkx.DiGraph or list of (source, target) pairs
        A CPDAG or maximal PDAG, as from `dag2cpdag`. An undirected edge is an arrow each way.
    required : iterable of (source, target)
        Edges of the graph, in their known directions.
    spec : str, list of lists, dict or Series, optional
        Layers, as in `podag_stats.podag`. Every edge across them is directed from the earlier one.

    Returns
    -------
    DataFrame
        Boolean and indexed [source, target], with an undirected edge True both ways.

    Raises
    ------
    PodagError
        If the graph cannot take these directions.
    """
    adjacency = adjacency_of(graph)
    names, matrix = adjacency.columns.tolist(), adjacency.to_numpy()
    layers = {} if spec is None else plain_layers(spec, names)
    order = Order.of_layers(np.array([layers.get(name) or UNORDERED for name in names], dtype=np.int64))
    knowledge = read_knowledge(names, order, required, (), {})
    source, target = np.nonzero(matrix | matrix.T)
    across = knowledge.precedes(source, target)
    arrows = sorted({*knowledge.required, *zip(source[across].tolist(), target[across].tolist(), strict=True)})
    if absent := [f"{names[a]!r} -> {names[b]!r}" for a, b in arrows if not matrix[a, b]]:
        raise PodagError(
            f"The graph lacks these edges or directs them the other way: {listing(absent, quote=False)}. "
            "addBgKnowledge can only direct an undirected edge."
        )
    if not matrix.any():
        return adjacency
    (amat,) = _session.call("add_bg_knowledge", matrix.T, np.array(arrows).reshape(-1, 2) + 1)
    if not len(amat):
        raise PodagError(
            "pcalg refused these directions: either no DAG in the graph's class has them all, or the graph "
            "is not closed under Meek's rules. add_bg_knowledge(graph) alone closes it."
        )
    return labelled(amat, names)


def plain_layers(spec: object, columns: Sequence[Name]) -> dict[Name, int | None]:
    """Map each column that `spec` names to its layer, or to None if it is unordered."""
    names, derived, knowledge = read_spec(spec, columns, (), (), {})
    if derived:
        terms = listing((form.term for form in derived.values()), quote=False)
        raise PodagError(
            f"The bridge to pcalg takes plain columns, not {terms}. "
            "Add each transformation to the data as a column of its own."
        )
    if not knowledge.is_layered:
        raise PodagError(
            "The bridge to pcalg takes layers, not any partial order. Give one formula, such as 'y ~ m ~ x'."
        )
    return {name: layer or None for name, layer in zip(names, knowledge.layer.tolist(), strict=True)}


class Search(NamedTuple):
    """pcalg's PC graph, and the set that separated each pair of column numbers."""

    adjacency: pd.DataFrame
    members: np.ndarray
    starts: np.ndarray
    n_singular: int = 0  # tests, each of which kept its edge

    def separating_set(self, a: int, b: int) -> tuple[Name, ...]:
        """Return the set of a pair with no edge. pcalg files it under one of the two orders."""
        names = self.adjacency.columns
        cells = (a * len(names) + b, b * len(names) + a)
        found = {int(j) - 1 for cell in cells for j in self.members[self.starts[cell] : self.starts[cell + 1]]}
        return tuple(sorted(names[sorted(found)].tolist(), key=str))


def run_pc(values: Floats, names: Sequence[Name], alpha: float, max_depth: int | None) -> Search:
    """Run PC-stable and keep its separating sets. A singular test removes no edge, as in this package."""
    options = _search_options(alpha, "stable", max_depth)
    amat, members, sizes, n_singular = _session.call("guarded_pc", values, *options, SINGULAR)
    return Search(labelled(amat, names), members, np.append(0, np.cumsum(sizes)), int(n_singular[0]))


def run_tests(values: Floats, questions: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """Return the statistics, p-values and partial correlations of tests written as (x, y, *given)."""
    padded = np.zeros((len(questions), max(map(len, questions))))
    for row, question in zip(padded, questions, strict=True):
        row[: len(question)] = np.add(question, 1)
    return _session.call("tests", values, padded)


def numeric_table(frame: pd.DataFrame, names: Sequence[Name]) -> Table:
    """Read some columns, and refuse what a correlation matrix cannot stand for."""
    table = encode(frame, names)
    if factors := [names[j] for j, labels in table.levels.items() if len(labels) > 2]:
        raise PodagError(
            f"pcalg's Gaussian test takes numbers, and these are factors of three or more levels: "
            f"{listing(factors)}. Leave them out."
        )
    if (holes := np.isnan(table.values)).any():
        raise PodagError(
            f"pcalg needs complete rows, and values are missing in {counts_by_column(names, holes)}. "
            "Drop those rows first, as with data.dropna()."
        )
    return usable_rows(table, "raise")


def read_dag(dag: Any) -> pd.DataFrame:
    """Read a graph, and refuse one with a cycle or an undirected edge."""
    import networkx as nx

    adjacency = adjacency_of(dag, "dag")
    graph = nx.DiGraph(np.argwhere(adjacency.to_numpy()).tolist())
    if not nx.is_directed_acyclic_graph(graph):
        names = adjacency.columns.tolist()
        cycle = listing(names[a] for a, _ in nx.find_cycle(graph))
        raise PodagError(f"dag has a cycle or an undirected edge through {cycle}. Give each edge one direction.")
    return adjacency


def _searched_table(data: Any) -> Table:
    frame = as_frame(data)
    if frame.shape[1] < 2:
        raise PodagError(f"pcalg needs two columns or more; the data has {counted(frame.shape[1], 'column')}.")
    return numeric_table(frame, frame.columns.tolist())


def _search_options(alpha: object, method: object, max_depth: object) -> tuple[float, str, float]:
    depth = math.inf if max_depth is None else arguments.count("max_depth, unless it is None,", max_depth)
    return arguments.probability("alpha", alpha), arguments.choice("method", method, _METHODS), float(depth)
