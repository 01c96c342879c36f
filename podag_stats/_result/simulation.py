"""Random layered models to try the package on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError
from podag_stats._base.types import Floats


@dataclass(frozen=True, eq=False)
class Simulation:
    """A sample and the model that it came from.

    Attributes
    ----------
    data : DataFrame
    layers : list of lists of str
        The names by layer, earliest first, ready to be a spec.
    edges : DataFrame
        The source, target and weight of each edge. In the additive model, a weight's size is the standard
        deviation of the function.
    """

    data: pd.DataFrame
    layers: list[list[str]]
    edges: pd.DataFrame

    @cached_property
    def weights(self) -> pd.DataFrame:
        """The weights as a matrix, indexed [source, target], with 0 where there is no edge."""
        names = self.data.columns
        matrix = np.zeros((len(names), len(names)))
        matrix[names.get_indexer(self.edges.source), names.get_indexer(self.edges.target)] = self.edges.weight
        return pd.DataFrame(matrix, index=names, columns=names)

    @property
    def dag(self) -> pd.DataFrame:
        """The true graph as a boolean DataFrame, indexed [source, target]."""
        return self.weights != 0

    def __repr__(self) -> str:
        n_rows, n_variables = self.data.shape
        return f"Simulation({n_variables} variables, {len(self.layers)} layers, {len(self.edges)} edges, {n_rows} rows)"


def simulate(
    n_variables: int = 20,
    n_layers: int = 2,
    *,
    degree: float = 3.0,
    n_rows: int = 500,
    model: str = "gaussian",
    random_state: int | None = 0,
) -> Simulation:
    """Draw a random layered DAG, and a sample from it with standard normal noise.

    As in the paper, layers are of equal size, an edge is likelier across layers than within one (here twice
    as likely), and linear effects are uniform on (-1, -0.1) and (0.1, 1). The causal order within a layer
    is random, so names do not reveal it.

    Parameters
    ----------
    n_variables : int, default 20
    n_layers : int, default 2
    degree : float, default 3.0
        The expected number of neighbours of a variable.
    n_rows : int, default 500
    model : {"gaussian", "additive"}, default "gaussian"
        An additive effect is a sine wave of random frequency and phase in the standardised parent, with a
        standard deviation between 0.5 and 1.2.
    random_state : int or None, default 0

    Returns
    -------
    Simulation
        With attributes ``data``, ``layers`` and ``edges``, and the matrices ``dag`` and ``weights``.

    Examples
    --------
    >>> import podag_stats as ps
    >>> ps.simulate(4, n_layers=2).layers
    [['v1', 'v2'], ['v3', 'v4']]
    """
    size, n_layers = arguments.count("n_variables", n_variables, 2), arguments.count("n_layers", n_layers, 1)
    if n_layers > size:
        raise PodagError(f"n_layers cannot exceed n_variables; got {n_layers} layers of {size} variables.")
    degree, n_rows = (
        0.0 if degree == 0 else arguments.positive("degree", degree),
        arguments.count("n_rows", n_rows, 2),
    )
    additive = arguments.choice("model", model, ("gaussian", "additive")) == "additive"
    rng = np.random.default_rng(arguments.seed(random_state))

    layer = np.arange(size) * n_layers // size
    order, n_earlier = np.lexsort((rng.random(size), layer)), np.searchsorted(layer, layer)
    chance = degree * size / 2 / (np.arange(size) + n_earlier).sum()
    names = np.array([f"v{j + 1}" for j in range(size)], dtype=object)
    values, edges = rng.normal(size=(size, n_rows)), []
    for rank, child in enumerate(order):
        for parent in order[:rank][rng.random(rank) < chance * (1 + (np.arange(rank) < n_earlier[rank]))]:
            weight = rng.choice([-1, 1]) * (rng.uniform(0.5, 1.2) if additive else rng.uniform(0.1, 1))
            values[child] += weight * (_wave(values[parent], rng) if additive else values[parent])
            edges.append((names[parent], names[child], weight))
    layers = [names[layer == k].tolist() for k in range(n_layers)]
    table = pd.DataFrame(edges, columns=["source", "target", "weight"])
    return Simulation(pd.DataFrame(values.T, columns=names), layers, table)


def _wave(x: Floats, rng: np.random.Generator) -> Floats:
    wave = np.sin(rng.uniform(1, 2) * (x - x.mean()) / x.std() + rng.uniform(0, np.pi))
    return (wave - wave.mean()) / wave.std()
