"""With perfect information, every method must return exactly the maximal PDAG."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import maximal_pdag
from support import (
    FOUR,
    REFERENCE,
    arrows,
    consistent_dags,
    four_nodes,
    matrix,
    population_sample,
    random_dag,
    recorded,
)

import podag_stats as ps

PCALG = recorded("pcalg.json")
GRAPHS = [
    (matrix(g["dag"], len(g["layer"])), np.array(g["layer"]), matrix(g["maximal_pdag"], len(g["layer"])))
    for g in PCALG["graphs"]
]


def random_graphs(count, seed):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        dag, layer = random_dag(rng, rng.integers(4, 11), rng.integers(1, 5), rng.uniform(0.15, 0.6))
        yield dag, layer, maximal_pdag(dag, layer)


def found(method, layer, data, **options):
    return method(dict(enumerate(layer)), data, **options).adjacency().to_numpy()


@pytest.mark.parametrize("method", [ps.podag, ps.pc])
def test_oracle_gives_the_maximal_pdag(method):
    assert len(GRAPHS) == 60
    for dag, layer, expected in [*GRAPHS, *random_graphs(50, seed=1)]:
        np.testing.assert_array_equal(found(method, layer, None, test=ps.Oracle(dag)), expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"screen": "pcor"}, {"screen": ps.SIS(count=20)}, {"screen": ps.Lasso(1e-7)}, {"test": "f"}],
    ids=repr,
)
def test_population_covariance_gives_the_maximal_pdag(options):
    # Every true zero has p = 1, so a level near 1 stands in for infinitely many rows.
    rng = np.random.default_rng(2)
    for dag, layer, expected in [*GRAPHS, *random_graphs(60, seed=3)]:
        data = population_sample(rng, dag, 400)
        np.testing.assert_array_equal(found(ps.podag, layer, data, alpha=0.99999, **options), expected)


def test_score_search_nearly_always_finds_the_maximal_pdag_from_the_population_covariance():
    # It is a heuristic, and where paths almost cancel a sparser graph really does score better.
    rng = np.random.default_rng(4)
    exact = [
        (found(ps.podag, layer, population_sample(rng, dag, 20_000), search="score") == expected).all()
        for dag, layer, expected in GRAPHS
    ]
    assert np.mean(exact) >= 0.9


def test_cross_layer_edges_alone_are_exact():
    for dag, layer, _ in random_graphs(100, seed=5):
        if len(set(layer)) > 1:
            graph = found(ps.podag, layer, None, test=ps.Oracle(dag), within=False)
            np.testing.assert_array_equal(graph, dag & (layer[:, None] < layer))


def union_of_consistent_dags(*args):
    return np.any(list(consistent_dags(*args)), axis=0)


def small_graphs_with_unordered_variables(count, seed):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        size = rng.integers(4, 8)
        dag, layer = random_dag(rng, size, 4, 0.45)
        if rng.random() < 0.6:  # a tree has no colliders, which leaves the most to the layers
            dag = matrix([(rng.integers(max(0, j - 2), j), j) for j in range(1, size)], size)
            dag[rng.integers(size - 1), size - 1] = True
            layer = np.sort(layer)
        if dag.sum() <= 9:
            yield rng, dag, np.where(rng.random(size) < 0.5, np.nan, layer)


def test_unordered_variables_agree_with_enumeration():
    for rng, dag, layer in small_graphs_with_unordered_variables(150, seed=6):
        expected = union_of_consistent_dags(dag, layer)
        np.testing.assert_array_equal(found(ps.podag, layer, None, test=ps.Oracle(dag)), expected)
        np.testing.assert_array_equal(found(ps.pc, layer, None, test=ps.Oracle(dag)), expected)
        data = population_sample(rng, dag, 5000)
        np.testing.assert_array_equal(found(ps.podag, layer, data, alpha=0.99999), expected)


def test_score_search_with_unordered_variables_nearly_always_agrees_with_enumeration():
    exact = []
    for rng, dag, layer in small_graphs_with_unordered_variables(40, seed=7):
        graph = found(ps.podag, layer, population_sample(rng, dag, 20_000), search="score")
        exact.append((graph == union_of_consistent_dags(dag, layer)).all())
    assert np.mean(exact) >= 0.9


def test_true_constraints_agree_with_enumeration():
    for rng, dag, layer in small_graphs_with_unordered_variables(150, seed=8):
        required = [tuple(pair) for pair in np.argwhere(dag & (rng.random(dag.shape) < 0.15)).tolist()]
        forbidden = [tuple(pair) for pair in np.argwhere(~dag & (rng.random(dag.shape) < 0.2)).tolist()]
        graph = found(ps.podag, layer, None, test=ps.Oracle(dag), required=required, forbidden=forbidden)
        np.testing.assert_array_equal(graph, union_of_consistent_dags(dag, layer, required, forbidden))


def test_no_path_leads_back_through_an_unordered_variable():
    fit = ps.podag("y ~ x | u + v", None, test=ps.Oracle([("x", "u"), ("u", "v"), ("v", "y")]))
    assert arrows(fit) == {("x", "u"), ("u", "x"), ("u", "v"), ("v", "u"), ("v", "y")}


def test_every_separating_set_that_is_reported_separates():
    n_sets = 0
    for dag, layer, _ in random_graphs(40, seed=9):
        data, graph = (
            population_sample(np.random.default_rng(0), dag, 200),
            nx.from_numpy_array(dag, create_using=nx.DiGraph),
        )
        for fit in (
            ps.podag(dict(enumerate(layer)), data, screen=ps.SIS(count=20), alpha=0.99999),
            ps.pc(".", data, alpha=0.99999),
        ):
            for a, b in np.argwhere(np.triu(~(dag | dag.T), 1)).tolist():
                assert nx.is_d_separator(graph, {a}, {b}, set(fit.explain(a, b).separating_set))
                n_sets += 1
    assert n_sets > 500


def test_fisher_z_equals_pcalg():
    data = pd.read_csv(REFERENCE / "gaussian.csv")
    for case in PCALG["fisher_z"]:
        assert ps.ci_test(data, case["x"], case["y"], case["given"]).p_value == pytest.approx(case["p_value"], rel=1e-9)


@pytest.mark.parametrize("alpha", PCALG["stable_skeleton"])
def test_pc_skeleton_equals_pcalg(alpha):
    graph = ps.pc(".", REFERENCE / "gaussian.csv", alpha=float(alpha)).adjacency().to_numpy()
    assert np.argwhere(np.triu(graph | graph.T)).tolist() == PCALG["stable_skeleton"][alpha]


@pytest.mark.parametrize("options", [{}, {"screen": "forward"}, {"model": "additive"}])
def test_four_node_example_gives_three_different_graphs(options):
    true, data = {("x1", "y1"), ("x2", "y2")}, four_nodes()
    graphs = ps.naive(FOUR, data, alpha=0.001, **options)
    assert arrows(graphs.h0) == true | {("x1", "y2")}
    assert arrows(graphs.h_minus_j) == true | {("x2", "y1")}
    assert arrows(graphs.intersection) == true
    assert arrows(ps.podag(FOUR, data, within=False, **options)) == true


def test_podag_removes_a_false_edge_that_the_intersection_keeps():
    oracle = ps.Oracle([("x", "a"), ("a", "b"), ("b", "c"), ("x", "c")])
    assert ("x", "b") in arrows(ps.naive("a + b + c ~ x", None, test=oracle).intersection)
    assert arrows(ps.podag("a + b + c ~ x", None, test=oracle, within=False)) == {("x", "a"), ("x", "c")}


def test_pc_plus_never_conditions_on_a_later_layer():
    asked = []

    class Spy:
        def tester(self, data):
            def test(x, y, given):
                asked.append([data.names[j][0] for j in (x, y, *given)])
                return 0.0, 0.0

            return test

    ps.pc(FOUR, four_nodes(20), test=Spy())
    assert ["x", "x"] in asked and ["x", "y", "y"] in asked
    assert not any(question[:2] == ["x", "x"] and len(question) > 2 for question in asked)
