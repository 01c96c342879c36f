"""Orders that are not plain layers: formulas joined by semicolons, and graphs."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import arrows, matrix, population_sample, quietly

import podag_stats as ps
from podag_stats._base.knowledge import Knowledge
from podag_stats._read.spec import read_spec


def closure(relation):
    reach = relation.copy()
    for k in range(reach.shape[-1]):
        reach |= reach[..., [k]] & reach[..., [k], :]
    return reach


def as_graph(relation):
    return nx.from_numpy_array(relation, create_using=nx.DiGraph)


def knowledge_of(spec, columns):
    return read_spec(spec, list(columns), (), (), {}).knowledge


def relation_of(knowledge):
    return knowledge.precedes(*np.indices((len(knowledge),) * 2))


def random_relation(rng, size, density):
    shuffled = rng.permutation(size)
    return np.triu(rng.random((size, size)) < density, 1)[np.ix_(shuffled, shuffled)]


def random_cases(count, seed, most_edges=8):
    """Yield a DAG and a closed order that it honours. The two need not fit in one sequence of the variables."""
    rng = np.random.default_rng(seed)
    while count:
        size = rng.integers(4, 9)
        dag = random_relation(rng, size, 0.4)
        if rng.random() < 0.6:  # a tree has no colliders, which leaves the most to the order
            dag = matrix([(rng.integers(max(0, j - 3), j), j) for j in range(1, size)], size)
            dag[rng.integers(size - 1), size - 1] = True
        if dag.sum() > most_edges:
            continue
        known, reach = np.zeros_like(dag), closure(dag)
        for a, b in rng.integers(size, size=(rng.integers(2, 2 * size), 2)):
            wider = closure(known | matrix([(a, b)], size))
            if not wider.diagonal().any() and not (wider & reach.T).any():
                known = wider
        count -= 1
        yield rng, dag, known


def enumerated(dag, known, required=(), forbidden=()):
    """Try all orientations of the skeleton at once, and unite those that fit the DAG's colliders and the knowledge."""
    source, target = np.nonzero(dag)
    flips = np.array(list(product([False, True], repeat=len(source))), dtype=bool)
    dags = np.zeros((len(flips), *dag.shape), dtype=bool)
    dags[:, source, target], dags[:, target, source] = ~flips, flips
    itself = np.eye(len(dag), dtype=bool)
    colliders = dags[:, :, None] & dags[:, None] & ~(dag | dag.T | itself)[:, :, None]
    fits = (colliders == colliders[0]).all(axis=(1, 2, 3))
    fits &= ~(closure(dags) & (known.T | itself)).any(axis=(1, 2))
    fits &= ~(~dags & matrix(required, len(dag)) | dags & matrix(forbidden, len(dag))).any(axis=(1, 2))
    return dags[fits].any(axis=0)


def adjacency(fit):
    return fit.adjacency().to_numpy()


def test_the_order_is_the_transitive_closure():
    rng = np.random.default_rng(0)
    for _ in range(80):
        size = rng.integers(2, 12)
        stated = random_relation(rng, size, rng.uniform(0.1, 0.9))
        expected, everyone = closure(stated), np.arange(size)
        text = "; ".join([*(f"{b} ~ {a}" for a, b in np.argwhere(stated)), *map(str, everyone)])
        known = knowledge_of(as_graph(stated), range(size))
        for each in (known, knowledge_of(text, range(size)), Knowledge.restored(known.saved())):
            np.testing.assert_array_equal(relation_of(each), expected)
            np.testing.assert_array_equal(each.layer, known.layer)
        related = (expected | expected.T).any(axis=0)
        np.testing.assert_array_equal(known.layer, related * (1 + (expected * known.layer[:, None]).max(axis=0)))
        by_layer = related[:, None] & (known.layer[:, None] < known.layer)
        assert known.is_layered == (by_layer == expected).all()
        assert len(known.groups()) == len(np.unique(np.hstack([expected, expected.T]), axis=0))
        assert known.beside(0).tolist() == everyone[~expected[0] & ~expected[:, 0]].tolist()

        some = rng.permutation(size)[: rng.integers(1, size + 1)]
        part, expected = known.among(some), expected[np.ix_(some, some)]
        np.testing.assert_array_equal(relation_of(part), expected)
        assert part.n_pairs_across() == expected.sum()
        stage = part.order.stages()
        assert expected[(stage[:, None] > 0) & (stage[:, None] < stage)].all()


def test_oracle_agrees_with_enumeration():
    for _, dag, known in random_cases(200, seed=1):
        fit = ps.podag(as_graph(known), None, test=ps.Oracle(dag))
        np.testing.assert_array_equal(adjacency(fit), enumerated(dag, known))


def test_the_other_searches_by_tests_agree_with_enumeration():
    for rng, dag, known in random_cases(30, seed=5):
        spec, oracle, expected = as_graph(known), ps.Oracle(dag), enumerated(dag, known)
        exact = quietly(ps.podag, spec, population_sample(rng, dag, 500), alpha=0.99999)  # any curve passes this level
        for fit in (ps.pc(spec, None, test=oracle), exact):
            np.testing.assert_array_equal(adjacency(fit), expected)
            assert ps.compare(fit, dag)["shd"] == 0
        if known.any():
            np.testing.assert_array_equal(adjacency(ps.podag(spec, None, test=oracle, within=False)), dag & known)


def test_true_constraints_agree_with_enumeration():
    for rng, dag, known in random_cases(40, seed=2):
        required = [tuple(pair) for pair in np.argwhere(dag & (rng.random(dag.shape) < 0.15)).tolist()]
        forbidden = [tuple(pair) for pair in np.argwhere(~dag & (rng.random(dag.shape) < 0.2)).tolist()]
        fit = ps.podag(as_graph(known), None, test=ps.Oracle(dag), required=required, forbidden=forbidden)
        np.testing.assert_array_equal(adjacency(fit), enumerated(dag, known, required, forbidden))


def test_score_search_nearly_always_agrees_with_enumeration():
    exact = []
    for rng, dag, known in random_cases(30, seed=3):
        fit = quietly(ps.podag, as_graph(known), population_sample(rng, dag, 5000), search="score")
        exact.append((adjacency(fit) == enumerated(dag, known)).all())
    assert np.mean(exact) >= 0.9


@pytest.mark.parametrize("options", [{}, {"search": "score"}, {"search": "score", "model": "additive"}], ids=repr)
def test_no_path_runs_against_an_order_that_the_data_contradicts(options):
    rng = np.random.default_rng(4)
    for _ in range(8):
        dag, known = random_relation(rng, 12, 0.25), closure(random_relation(rng, 12, 0.15))
        found = adjacency(quietly(ps.podag, as_graph(known), population_sample(rng, dag, 300), **options))
        reach = closure(found & ~found.T)
        assert not reach.diagonal().any() and not ((reach | found) & known.T).any()


def test_columns_of_nearly_all_zeros_get_a_short_score_search_and_a_warning():
    rng = np.random.default_rng(0)
    data = rng.lognormal(size=(44, 150)) * (rng.random((44, 150)) < 0.1)
    with pytest.warns(ps.PodagWarning) as caught:
        fit = ps.podag(".", data, search="score")
    assert any("stopped at its limit" in str(warning.message) for warning in caught)
    assert fit._record.n_tests < 200_000


def test_an_edge_stays_undirected_if_both_directions_lead_back():
    dag = [("u", "a"), ("a", "b"), ("a", "v"), ("w", "b"), ("b", "x")]
    fit = quietly(ps.podag, "u ~ x; w ~ v; a + b", None, test=ps.Oracle(dag), required=[dag[0], *dag[2:]])
    assert arrows(fit) >= {("a", "b"), ("b", "a")}
    assert "'a'" in str(fit.summary()).partition("Cautions")[2]


@pytest.mark.parametrize("search", ["tests", "score"])
def test_the_fit_depends_on_the_order_and_not_on_how_it_is_written(search):
    data = ps.simulate(12, random_state=1).data[:150].set_axis(list("abcdefghijkl"), axis=1)

    def edges(spec, table=data):
        return quietly(ps.podag, spec, table, search=search).edges

    layered = edges("g + h + i + j ~ d + e + f ~ a + b + c | k + l")
    pd.testing.assert_frame_equal(edges("d + e + f ~ a + b + c; g + h + i + j ~ d + e + f; k + l;"), layered)
    graph = nx.DiGraph([*product("ghi", "jkl"), *product("abc", "def")])
    for spec in (graph, ["j + k + l ~ g + h + i", "d + e + f ~ a + b + c"]):
        pd.testing.assert_frame_equal(edges(spec, data.iloc[:, ::-1]), edges("d+e+f ~ a+b+c; j+k+l ~ g+h+i"))


def test_many_variables_in_few_groups_stay_compact():
    columns = [f"{prefix}{j}" for prefix in "abcd" for j in range(25_000)]
    known = knowledge_of("starts_with('b') ~ starts_with('a'); starts_with('d') ~ starts_with('c')", columns)
    assert known.order.first_after.shape == (4, 2)
    assert known.n_pairs_across() == 2 * 25_000**2


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ("b ~ a; log(c) ~ b; a ~ log(c) + d", r"'b' before 'log\(c\)' before 'a' before 'b'"),
        (nx.DiGraph([("a", "b"), ("b", "a")]), "cycle: it puts '[ab]' before '[ab]' before"),
        (nx.DiGraph([("a", "a")]), "'a' before 'a'"),
        (nx.DiGraph([("a", "bb")]), "Did you mean 'b'"),
        (nx.DiGraph(), "names no column"),
        (nx.Graph([("a", "b")]), "undirected"),
        ("b ~ a; c ~ log(a)", "used twice"),
        ("b ~ a;; c", "empty"),
        ("b ~ (a; c)", "parentheses"),
        ("b ~ .; c ~ .", "only once"),
        ("Surv(a, b) ~ c; d ~ Surv(a, b)", "cannot be a cause"),
    ],
)
def test_bad_orders(spec, advice):
    with pytest.raises(ps.PodagError, match=advice):
        knowledge_of(spec, "abcd")


def test_required_edges_cannot_lead_back():
    read_spec("b ~ a; d ~ c", list("abcd"), [("b", "c")], (), {})
    with pytest.raises(ps.PodagError, match="back to an earlier one: 'b' -> 'c', 'c' -> 'a'"):
        read_spec("b ~ a; d ~ c", list("abcd"), [("b", "c"), ("c", "a")], (), {})


def test_a_saved_fit_keeps_its_order(tmp_path):
    dag = [("a", "b"), ("b", "c"), ("c", "d"), ("e", "d")]
    fit = ps.podag("b ~ a; d ~ c; e", None, test=ps.Oracle(dag))
    assert fit.layers.fillna(0).to_dict() == {"a": 1, "b": 2, "c": 1, "d": 2, "e": 0}
    fit.save(tmp_path / "fit.json")
    again = ps.load(tmp_path / "fit.json")
    assert arrows(again) == set(dag) and ps.compare(again, dag)["shd"] == 0
    assert "cluster" not in again.to_dot()


def test_the_categories_of_a_series_name_the_layers(tmp_path):
    spec = pd.Series(pd.Categorical(['"late"', "early", None], ["early", "unused", '"late"'], True), ["y", "x", "u"])
    ps.podag(spec, None, test=ps.Oracle([("x", "y"), ("u", "y")])).save(tmp_path / "fit.json")
    labels = [line.strip() for line in ps.load(tmp_path / "fit.json").to_dot().splitlines() if " label=" in line]
    assert labels == ['label="Unordered";', 'label="early";', r'label="\"late\"";']
