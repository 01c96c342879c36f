"""Graphs, data and checks that several test modules share."""

import json
import warnings
from itertools import combinations, product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from report import PUBLIC_DATA

import podag_stats as ps

REFERENCE = Path(__file__).parent / "reference"

# Every model with every search.
PATHS = [
    {"model": model, "search": search} for model in ("gaussian", "copula", "additive") for search in ("tests", "score")
]
every_path = pytest.mark.parametrize("path", PATHS, ids=lambda path: "-".join(path.values()))


def recorded(name):
    return json.loads((REFERENCE / name).read_text())


def public_data(folder):
    if not (PUBLIC_DATA / folder).is_dir():
        pytest.skip(f"the public data set {folder} is absent; PODAG_DATA names the folder that holds it")
    return PUBLIC_DATA / folder


def matrix(pairs, size):
    result = np.zeros((size, size), dtype=bool)
    for a, b in pairs:
        result[a, b] = True
    return result


def random_dag(rng, size, n_layers, density):
    """Return a DAG as a matrix and its layers, with the variables in random order."""
    layer = np.sort(rng.integers(n_layers, size=size))
    dag = np.triu(rng.random((size, size)) < density, 1)
    order = rng.permutation(size)
    return dag[np.ix_(order, order)], layer[order]


def colliders(dag):
    apart = ~(dag | dag.T)
    return {(a, m, b) for m in range(len(dag)) for a, b in combinations(np.flatnonzero(dag[:, m]), 2) if apart[a, b]}


def consistent_dags(dag, layer, required=(), forbidden=()):
    """Try every orientation of the skeleton. A missing layer compares false, and so rules nothing out."""
    edges, wanted = np.argwhere(dag), colliders(dag)
    for flips in product([False, True], repeat=len(edges)):
        candidate = matrix([edge[::-1] if flip else edge for edge, flip in zip(edges, flips, strict=True)], len(dag))
        reach = candidate.copy()
        for k in range(len(dag)):
            reach |= reach[:, [k]] & reach[[k]]
        if reach.diagonal().any() or (reach & (layer[:, None] > layer)).any() or colliders(candidate) != wanted:
            continue
        if all(candidate[pair] for pair in required) and not any(candidate[pair] for pair in forbidden):
            yield candidate


def population_sample(rng, dag, n_rows):
    """Return rows whose sample covariance is exactly that of a linear model on the DAG."""
    weights = dag * rng.uniform(0.4, 0.9, dag.shape) * rng.choice([-1, 1], dag.shape)
    noise = rng.normal(size=(n_rows, len(dag)))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0]
    return noise @ np.linalg.inv(np.eye(len(dag)) - weights)


def four_nodes(n_rows=1000, seed=0):
    """The paper's example: x1 -> x2, x1 -> y1, x2 -> y2 and y1 -> y2."""
    x1, e1, e2, e3 = np.random.default_rng(seed).normal(size=(4, n_rows))
    x2, y1 = 0.8 * x1 + e1, 0.8 * x1 + e2
    return pd.DataFrame({"x1": x1, "x2": x2, "y1": y1, "y2": 0.7 * x2 + 0.7 * y1 + e3})


FOUR = "y1 + y2 ~ x1 + x2"
FOUR_PAIRS = {frozenset(pair) for pair in [("x1", "x2"), ("x1", "y1"), ("x2", "y2"), ("y1", "y2")]}


def arrows(fit):
    """The edges as (source, target), an undirected one both ways."""
    edges = fit.edges
    open_edges = edges[~edges.directed]
    return {*zip(edges.source, edges.target, strict=True), *zip(open_edges.target, open_edges.source, strict=True)}


def pairs(fit):
    return {frozenset(arrow) for arrow in arrows(fit)}


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PodagWarning)
        return function(*args, **kwargs)


def assert_respects_layers(fit):
    """No cycle, no path back to an earlier layer, and no undirected edge across layers."""
    edges, layers = fit.edges, fit.layers.dropna()
    graph = nx.DiGraph(zip(edges.source[edges.directed], edges.target[edges.directed], strict=True))
    assert nx.is_directed_acyclic_graph(graph)
    for name in set(graph) & set(layers.index):
        assert all(layers[other] >= layers[name] for other in nx.descendants(graph, name) if other in layers)
    assert not (edges.source_layer != edges.target_layer)[~edges.directed].any()


def dataset(values, model="gaussian", n_levels=None):
    """Wrap an array as screens and tests receive it, without reordering."""
    size = values.shape[1]
    n_levels = np.zeros(size, dtype=int) if n_levels is None else n_levels
    standard = np.where(n_levels > 0, values, (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    return ps.Dataset(standard, n_levels, tuple(range(size)), model, 0.01, 0, np.arange(size))
