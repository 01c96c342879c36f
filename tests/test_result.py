"""The views of a result: tables, summary, explanations, comparison and the estimator."""

import pickle
from html.parser import HTMLParser
from itertools import combinations

import cases
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from support import FOUR, arrows, four_nodes

import podag_stats as ps


@pytest.fixture(scope="module")
def fit():
    return ps.podag("y1 + y2 ~ x1 + x2 | u", four_nodes().assign(u=np.random.default_rng(9).normal(size=1000)))


def test_tables(fit):
    assert list(fit.edges) == [
        "source",
        "target",
        "directed",
        "source_layer",
        "target_layer",
        "p_value",
        "strength",
        "q_value",
    ]
    assert fit.edges.iloc[:, :5].to_numpy().tolist() == [
        ["x1", "x2", False, 1, 1],
        ["x1", "y1", True, 1, 2],
        ["x2", "y2", True, 1, 2],
        ["y1", "y2", True, 2, 2],
    ]
    adjacency = fit.adjacency()
    assert list(adjacency.index) == list(adjacency) == ["x1", "x2", "y1", "y2", "u"]
    assert {pair for pair, is_arrow in adjacency.stack().items() if is_arrow} == arrows(fit)
    assert fit.layers.tolist() == [1, 1, 2, 2, pd.NA]
    assert fit.screening.s0["y2"] == ("x1", "x2") and {"x2", "y1"} <= set(fit.screening.s1["y2"])
    assert fit.n_tests > 4 and fit.settings["alpha"] == 0.01 and fit.settings["screen"] == "Forward(alpha=0.05)"


def test_editing_a_table_leaves_the_result_alone(fit):
    edges, before = fit.edges, fit.edges.copy(deep=True)
    edges.loc[0, ["p_value", "directed", "source_layer"]] = 0.5, True, 7
    pd.testing.assert_frame_equal(fit.edges, before)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).effects(), fit.effects())


def test_summary_text(fit):
    text = str(fit.summary())
    for part in ("4 edges among 5 variables", "unordered  u", "FisherZ()", "x1 -- x2", "y1 -> y2", "q = "):
        assert part in text
    assert str(ps.pc(FOUR, four_nodes()).summary()).startswith("PC+:")


def test_names_stay_text_in_html():
    name, tags, texts = "<script>alert('&')</script>", set(), []
    data = four_nodes().rename(columns={"x1": name}).assign(**{"<img src=x>": 1})
    with pytest.warns(ps.PodagWarning):
        page = ps.podag(".", data).summary()._repr_html_()
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(page)
    assert tags == {"div", "p", "strong", "em", "table", "tr", "td", "ul", "li"} and name in " ".join(texts)


@pytest.mark.parametrize(
    "options", [{}, {"screen": "lasso"}, {"screen": "sis"}, {"within": False}, {"search": "score"}], ids=str
)
def test_explain_agrees_with_the_graph_and_with_a_fresh_test(options):
    truth = ps.simulate(16, 3, degree=4, n_rows=200, random_state=2)
    fit, stages = ps.podag(truth.layers, truth.data, **options), set()
    adjacency = fit.adjacency()
    for a, b in combinations(truth.data, 2):
        why = fit.explain(a, b)
        stages.add(why.stage)
        assert why.is_edge == (adjacency.loc[a, b] or adjacency.loc[b, a]) and why.stage == fit.explain(b, a).stage
        if why.stage == "search":
            assert ps.ci_test(truth.data, a, b, why.separating_set).p_value == pytest.approx(why.p_value)
            assert why.p_value > fit.settings["alpha"]
    assert stages - {"not searched"} == {"kept", "screen", "score" if "search" in options else "search"}


def test_explain_names_the_test_in_words_and_says_how_to_estimate_an_absent_edge():
    data = four_nodes(200).assign(u=np.random.default_rng(5).normal(size=200))
    for options, name in [
        ({"search": "score"}, "the likelihood ratio test"),
        ({"test": ps.CdCov(n_resamples=99)}, "the conditional distance covariance test"),
    ]:
        fit = ps.podag("y1 ~ x1 + u", data, **options)
        assert fit.explain("x1", "y1").test == name
    assert fit.explain("y1", "u").text.endswith("use fit.total_effect('u', 'y1').")


def test_explain_refuses_an_unknown_or_repeated_name(fit):
    with pytest.raises(ps.PodagError, match="Did you mean"):
        fit.explain("x1", "y3")
    with pytest.raises(ps.PodagError, match="two different"):
        fit.explain("x1", "x1")


def test_compare_equals_the_benchmarks_scores_for_every_form_of_truth():
    case = cases.make("p50-L2-d3", 7)
    fit, names = ps.podag(case.layers, case.data[:100]), case.data.columns
    expected, labelled = cases.scores(fit.adjacency().to_numpy(), case), pd.DataFrame(case.dag, names, names)
    listed = [(names[a], names[b]) for a, b in np.argwhere(case.dag)]
    assert expected["errors"] > 0.1
    for truth in (
        case.dag,
        labelled,
        labelled.iloc[::-1],
        listed,
        nx.DiGraph(listed),
        pd.DataFrame(listed, columns=["source", "target"]),
    ):
        assert ps.compare(fit, truth)[["f1", "errors"]].to_dict() == pytest.approx(expected)
    with pytest.raises(ps.PodagError, match="shares no variable"):
        ps.compare(fit, [("a", "b")])


def test_simulate_draws_the_model_that_it_reports():
    truth = ps.simulate(60, 3, degree=4, n_rows=20_000, random_state=1)
    layer = np.repeat([0, 1, 2], 20)
    assert (
        nx.is_directed_acyclic_graph(nx.DiGraph(truth.dag))
        and not (truth.dag.to_numpy() & (layer[:, None] > layer)).any()
    )
    assert 90 < truth.dag.to_numpy().sum() < 150
    np.testing.assert_allclose((truth.data - truth.data @ truth.weights).cov(), np.eye(60), atol=0.05)
    pd.testing.assert_frame_equal(ps.simulate(random_state=3).data, ps.simulate(random_state=3).data)


def test_estimator_follows_scikit_learn():
    estimator = clone(ps.PODAG(FOUR, screen=ps.Lasso("bic"))).set_params(alpha=0.001)
    assert not hasattr(estimator, "result_") and estimator.fit(four_nodes()) is estimator
    pd.testing.assert_frame_equal(
        estimator.result_.edges, ps.podag(FOUR, four_nodes(), screen=ps.Lasso("bic"), alpha=0.001).edges
    )
    assert estimator.n_features_in_ == 4 and list(estimator.feature_names_in_) == ["x1", "x2", "y1", "y2"]
    assert not hasattr(estimator.set_params(spec=".").fit(four_nodes().to_numpy()), "feature_names_in_")


def test_oracle_refuses_what_is_not_a_dag_on_the_variables():
    for dag, message in (
        ([("a", "b"), ("b", "a")], "cycle"),
        ("a -> b", "must be a networkx"),
        ([("x1", "x2")], "lacks 'y1', 'y2'"),
    ):
        with pytest.raises(ps.PodagError, match=message):
            ps.podag(FOUR, four_nodes(), test=ps.Oracle(dag))
