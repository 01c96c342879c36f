"""Adjustment sets, total effects and mediation."""

from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import logit, ols
from support import consistent_dags, matrix, population_sample, public_data, quietly, random_dag, recorded

import podag_stats as ps

TRIAL = "y ~ m ~ treat ~ age"


def trial(n_rows=2000, seed=0, a=0.5, direct=0.3):
    rng = np.random.default_rng(seed)
    age, e1, e2, e3 = rng.normal(size=(4, n_rows))
    treat = 1 * (age + 2 * e1 > 0)
    m = a * treat + 0.5 * age + e2
    return pd.DataFrame({"age": age, "treat": treat, "m": m, "y": direct * treat + 0.8 * m - 0.7 * age + e3})


def is_valid(dag, source, target, given):
    """The back-door criterion."""
    graph = nx.DiGraph(dag)
    later = nx.descendants(graph, source)
    graph.remove_edges_from(list(graph.out_edges(source)))
    return later.isdisjoint(given) and nx.is_d_separator(graph, source, target, set(given))


def total_in(dag, data, source, target):
    weights = np.zeros(dag.shape)
    for j in range(len(dag)):
        weights[dag[:, j], j] = np.linalg.lstsq(data[:, dag[:, j]], data[:, j], rcond=None)[0]
    return np.linalg.inv(np.eye(len(dag)) - weights)[source, target], weights[source, target]


def oracle_fits(seed, number):
    rng = np.random.default_rng(seed)
    for _ in range(number):
        dag, layer = random_dag(rng, 6, rng.integers(1, 4), 0.45)
        data = population_sample(rng, dag, 200)
        pairs = [(a, b) for a, b in permutations(range(6), 2) if layer[a] <= layer[b]]
        fit = quietly(ps.podag, dict(enumerate(layer)), data, test=ps.Oracle(dag))
        yield fit, list(consistent_dags(dag, layer)), data, pairs


def test_adjustment_sets_are_valid_in_every_dag_and_refused_only_if_none_is():
    n_valid = n_open = 0
    for fit, dags, _, pairs in oracle_fits(0, 12):
        for source, target in pairs:
            try:
                given = fit.adjustment_set(source, target)
            except ps.PodagError as error:
                certain = np.flatnonzero(np.all(dags, axis=0)[:, source]).tolist()
                assert target in certain or not all(is_valid(dag, source, target, certain) for dag in dags)
                n_open += f"{source} -- " in str(error)
            else:
                assert all(is_valid(dag, source, target, given) for dag in dags)
                n_valid += 1
    assert n_valid > 100 and n_open > 25


def test_total_effects_equal_pcalgs_ida():
    graphs, n_open = recorded("pcalg.json")["graphs"], 0
    for case in recorded("ida.json"):
        graph = graphs[case["graph"]]
        size = len(graph["layer"])
        weights, noise = np.zeros((size, size)), np.random.default_rng(0).normal(size=(100, size))
        weights[tuple(np.transpose(graph["dag"]))] = case["weights"]
        data = np.linalg.qr(noise - noise.mean(axis=0))[0] @ np.linalg.inv(np.eye(size) - weights)
        fit = quietly(ps.podag, dict(enumerate(graph["layer"])), data, test=ps.Oracle(matrix(graph["dag"], size)))
        for source, target, *expected in case["effects"]:
            table = quietly(fit.total_effect, source, target)
            np.testing.assert_allclose([table.estimate_min[0], table.estimate_max[0]], expected, atol=1e-8)
            n_open += expected[1] - expected[0] > 1e-6
    assert n_open > 20


def test_the_parts_of_an_effect_span_those_of_every_dag():
    for fit, dags, data, pairs in oracle_fits(1, 3):
        for source, target in pairs:
            table = quietly(fit.mediation, source, target)
            total, direct = np.transpose([total_in(dag, data, source, target) for dag in dags])
            for at, true in enumerate([total, direct, total - direct]):
                assert table.estimate_min[at] - 1e-8 <= true.min() and true.max() <= table.estimate_max[at] + 1e-8
            assert table.estimate[0] == pytest.approx(table.estimate[1] + table.estimate[3:].sum(), abs=1e-8)


def test_an_effect_below_the_threshold_is_estimated():
    data = trial(500, a=0.1, direct=0)
    fit = ps.podag(TRIAL, data)
    assert "treat" not in set(fit.edges.source) and fit.adjustment_set("treat", "y") == ["age"]
    whole, first, second = (ols(f, data).fit() for f in ("y ~ treat + age", "m ~ treat + age", "y ~ treat + m + age"))
    row = fit.total_effect("treat", "y", level=0.9).iloc[0]
    assert [row.conf_low, row.conf_high] == pytest.approx(whole.conf_int(0.1).loc["treat"].tolist())
    assert list(row.index) == [*fit.effects(), "adjusted_for", "open_edges"] and row.adjusted_for == ["age"]
    table, through = fit.mediation("treat", "y"), first.params.treat * second.params.m
    assert table.path.tolist() == ["total", "direct", "indirect", "through m"]
    np.testing.assert_allclose(table.estimate, [whole.params.treat, second.params.treat, through, through])
    assert table.p_value[2] == pytest.approx(first.pvalues.treat, rel=0.05)


def test_mediation_in_the_jobs_trial_agrees_with_the_two_regressions():
    data = pd.read_csv(public_data("jobs") / "data.csv")
    baseline = "econ_hard + depress1 + sex + age + occp + marital + nonwhite + educ + income"
    table = quietly(ps.podag, f"depress2 ~ job_seek ~ treat ~ {baseline}", data).mediation("treat", "depress2")
    first, second = (ols(f"{left} treat + {baseline}", data).fit() for left in ("job_seek ~", "depress2 ~ job_seek +"))
    expected = [second.params.treat, first.params.treat * second.params.job_seek]
    assert (np.abs(table.estimate[1:3] - expected) < table.std_error[1:3] / 4).all()


def test_intervals_of_indirect_effects_cover():
    fit = ps.podag(TRIAL, trial())
    tables = [fit.mediation("treat", "y", trial(80, seed)).iloc[2] for seed in range(1, 81)]
    assert 0.9 <= np.mean([row.conf_low < 0.4 < row.conf_high for row in tables]) <= 0.99


def test_named_mediators_take_every_path_through_them():
    rng = np.random.default_rng(0)
    x, e1, e2, e3 = rng.normal(size=(4, 20_000))
    first = 0.5 * x + e1
    second = 0.4 * x + 0.6 * first + e2
    data = pd.DataFrame({"x": x, "first": first, "second": second, "y": 0.2 * x + 0.3 * first + 0.5 * second + e3})
    fit = ps.podag("y ~ second ~ first ~ x", data)
    for named, parts in [(None, [0.2, 0.5, 0.15, 0.35]), ("first", [0.4, 0.3, 0.3]), (["second"], [0.35] * 3)]:
        np.testing.assert_allclose(fit.mediation("x", "y", mediators=named).estimate, [0.7, *parts], atol=0.025)


def test_factors_and_ratios():
    data = trial().assign(
        treat=lambda d: np.where(d.treat, np.where(d.index % 2, "high", "low"), "none"),
        m=lambda d: pd.cut(d.m, 3, labels=list("abc")).astype(str),
        y=lambda d: 1 * (d.y > 1),
    )
    fit = quietly(ps.podag, TRIAL, data)
    table = fit.total_effect("treat", "y", scale="ratio")
    assert table.source_level.tolist() == ["low", "none"] and set(table.source_reference) == {"high"}
    np.testing.assert_allclose(np.log(table.estimate), logit("y ~ treat + age", data).fit(disp=False).params[1:3])
    for scale, link in (("data", np.array), ("ratio", np.log)):
        total, direct, indirect, _ = link(fit.mediation("treat", "y", scale=scale).estimate.to_numpy()).reshape(2, 4).T
        np.testing.assert_allclose(total, direct + indirect)
        assert indirect[1] < 0


def test_the_additive_model_gives_average_slopes():
    z, e1, e2, e3 = np.random.default_rng(0).normal(size=(4, 3000))
    x = 0.5 * z**2 + e1
    m = np.sin(x) + 0.5 * e2
    data = pd.DataFrame({"z": z, "x": x, "m": m, "y": 2 * m + 0.5 * x + z**2 + e3})
    table = quietly(ps.podag, "y ~ m ~ x ~ z", data, model="additive").mediation("x", "y")
    through = 2 * np.cos(x).mean()
    np.testing.assert_allclose(table.estimate, [0.5 + through, 0.5, through, through], atol=0.07)
    assert set(table.measure) == {"average difference"}


def test_open_edges_are_named_and_give_a_range():
    data = trial().assign(treat=lambda d: d.age + np.random.default_rng(1).normal(size=len(d)))
    for within in (True, False):
        fit = ps.podag("y ~ treat + age", data, within=within)
        with pytest.raises(ps.PodagError, match="treat -- age"):
            fit.adjustment_set("treat", "y")
        with pytest.warns(ps.PodagWarning, match="treat -- age.*" + ("required=" if within else "linked markers")):
            row = fit.total_effect("treat", "y").iloc[0]
        slopes = sorted(ols(formula, data).fit().params.treat for formula in ("y ~ treat", "y ~ treat + age"))
        assert [row.estimate_min, row.estimate_max] == pytest.approx(slopes)
        assert row.ambiguous and row.open_edges == ["treat -- age"] and row.conf_low < slopes[0]


def test_a_saved_fit_answers_as_the_original(tmp_path):
    data = trial().assign(id=np.arange(2000) // 5, plate=np.array(list("abcd"))[np.arange(2000) % 4])
    fit = quietly(ps.podag, TRIAL, data, adjust=["plate"], groups="id", robust=True)
    fit.save(tmp_path / "fit.json")
    table = ps.load(tmp_path / "fit.json").mediation("treat", "y", data)
    pd.testing.assert_frame_equal(table, fit.mediation("treat", "y"))
    assert table.adjusted_for[0] == ["age", "plate"] and (table.conf_low[:3] < [0.7, 0.3, 0.4]).all()


@pytest.mark.parametrize(
    ("source", "target", "mediators", "message"),
    [
        ("y", "treat", None, "The order puts 'treat' before 'y'"),
        ("y", "y", None, "two different"),
        ("traet", "y", None, "Did you mean 'treat'"),
        ("Surv(time, dead)", "y", None, "censored time"),
        ("flat", "y", None, "does not vary"),
        ("treat", "y", "age", "'age' cannot be a mediator"),
        ("treat", "y", [], "empty"),
    ],
)
def test_undefined_questions_are_refused(source, target, mediators, message):
    data = trial(200).assign(time=np.arange(1, 201), dead=np.arange(200) % 2, flat=1)
    fit = quietly(ps.podag, "y + Surv(time, dead) ~ m ~ treat ~ age + flat", data)
    with pytest.raises(ps.PodagError, match=message):
        fit.mediation(source, target, mediators=mediators)


def test_a_hidden_factor_that_the_source_may_act_on_gets_a_warning():
    rng = np.random.default_rng(0)
    markers = pd.DataFrame(rng.binomial(1, 0.5, (300, 2)), columns=["hotspot", "other"])
    factor = 1.5 * markers.hotspot.to_numpy() + rng.normal(size=300)
    data = markers.join(pd.DataFrame(factor[:, None] + rng.normal(size=(300, 30))).add_prefix("gene"))
    fit = quietly(ps.podag, ". ~ hotspot + other", data, hidden=1)
    with pytest.warns(ps.PodagWarning, match="holds the hidden factors fixed"):
        fit.total_effect("hotspot", "gene0")
    assert abs(fit.total_effect("other", "gene0").estimate.item()) < 0.4


def test_a_covariate_that_comes_earlier_is_never_taken_for_an_effect_of_the_source():
    data = trial()
    row = quietly(ps.podag, "y ~ treat ~ age", data, forbidden=[("age", "treat")]).total_effect("treat", "y").iloc[0]
    assert [row.conf_low, row.conf_high] == pytest.approx(
        ols("y ~ treat + age", data).fit().conf_int().loc["treat"].tolist()
    )


def test_two_named_levels_stay_levels_in_the_copula_model():
    data = trial(300).assign(treat=lambda d: np.where(d.treat, "yes", "no"))
    row = quietly(quietly(ps.podag, TRIAL, data, model="copula").total_effect, "treat", "y").iloc[0]
    assert (row.source_level, row.source_reference) == ("yes", "no")


def test_the_error_of_an_average_slope_counts_the_rows_that_it_is_averaged_over():
    x, noise = np.random.default_rng(0).uniform(-1, 1, size=(2, 900))
    fit = quietly(ps.podag, "y ~ x", pd.DataFrame({"x": x, "y": x**2 + noise / 100}), model="additive")
    assert fit.total_effect("x", "y").std_error[0] == pytest.approx(2 * x.std() / 30, rel=0.1)


def test_the_interval_allows_for_a_covariate_that_is_an_effect_of_the_source():
    x, c, noise = np.random.default_rng(0).normal(size=(3, 500))
    old, new = (pd.DataFrame({"x": x, "c": each, "y": x + each + noise}) for each in (c, c + x / 2))
    row = ps.podag("y ~ x + c", old).total_effect("x", "y", new).iloc[0]
    assert row.estimate == pytest.approx(ols("y ~ x + c", new).fit().params.x)
    assert row.conf_high == pytest.approx(ols("y ~ x", new).fit().conf_int().loc["x", 1])
