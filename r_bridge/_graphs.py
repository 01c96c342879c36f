"""Convert graphs between this package's adjacency matrix and pcalg's, which is its transpose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from podag_stats import PodagError, Result
from podag_stats._base.types import Name
from podag_stats._independence.oracle import as_digraph
from r_bridge import _session


def to_pcalg(graph: Any) -> pd.DataFrame:
    """Write a graph as pcalg's adjacency matrix, of the type ``amat.cpdag``. This needs no R.

    Parameters
    ----------
    graph : Result, DataFrame, 2-D array, networkx.DiGraph or list of (source, target) pairs
        A matrix is indexed [source, target]. An undirected edge is an arrow each way.

    Returns
    -------
    DataFrame
        Of zeros and ones, indexed [target, source].

    Examples
    --------
    >>> import r_bridge
    >>> r_bridge.to_pcalg([("a", "b")])
       a  b
    a  0  0
    b  1  0
    """
    return adjacency_of(graph).T.astype(int)


def from_pcalg(amat: Any) -> pd.DataFrame:
    """Read a graph from pcalg.

    Parameters
    ----------
    amat : DataFrame, 2-D array or rpy2 object
        A matrix of the type ``amat.cpdag``, indexed [target, source], or R's ``pcAlgo`` or ``graphNEL``.

    Returns
    -------
    DataFrame
        Boolean and indexed [source, target], like `podag_stats.Result.adjacency`.

    Examples
    --------
    >>> import r_bridge
    >>> r_bridge.from_pcalg([[0, 0], [1, 0]])
           0      1
    0  False   True
    1  False  False
    """
    frame = _from_r_object(amat) if _session.is_r_object(amat) else amat
    if isinstance(frame, list | np.ndarray) and np.array(frame, dtype=object).ndim == 2:
        frame = pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame) or not _is_square(frame):
        raise PodagError("amat must be a square matrix with the same distinct labels on both axes.")
    if not frame.isin([0, 1]).all(axis=None):
        raise PodagError(
            "amat must hold only 0 and 1, as pcalg's type amat.cpdag does. The marks 2 and 3 of a PAG or "
            "of a bidirected edge have no counterpart here."
        )
    return labelled(frame.loc[frame.columns].to_numpy().T, frame.columns.tolist())


def adjacency_of(graph: Any, argument: str = "graph") -> pd.DataFrame:
    """Read any form of graph as a boolean DataFrame, indexed [source, target]."""
    import networkx as nx

    if isinstance(graph, Result):
        return graph.adjacency()
    digraph = as_digraph(graph, argument)
    return labelled(nx.to_numpy_array(digraph, weight=None), list(digraph))


def labelled(matrix: Any, names: Sequence[Name]) -> pd.DataFrame:
    """Label a matrix indexed [source, target]. R's amat, read flat, already runs in that order."""
    index = pd.Index(names)
    return pd.DataFrame(np.reshape(matrix, (len(index), len(index))) != 0, index=index, columns=index)


def _is_square(frame: pd.DataFrame) -> bool:
    return frame.index.is_unique and frame.columns.is_unique and set(frame.index) == set(frame.columns)


def _from_r_object(graph: Any) -> pd.DataFrame:
    values, shape, rows, columns = _session.call("amat_of", graph)
    rows, columns = rows.tolist() or columns.tolist(), columns.tolist() or rows.tolist()
    return pd.DataFrame(values.reshape(shape, order="F"), index=rows or None, columns=columns or None)
