"""Direct effects and stability."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.stats.multitest import multipletests
from support import FOUR, consistent_dags, four_nodes, population_sample, quietly, random_dag

import podag_stats as ps

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


def from_statsmodels(formula, data, level=0.95, **options):
    fit = ols(formula, data).fit(**options)
    return np.column_stack([fit.params, fit.bse, fit.conf_int(1 - level), fit.pvalues])[1:]


def test_effects_equal_the_regression_on_the_parents():
    data = four_nodes(200) * [1, 100, 0.01, 3]
    table = ps.podag(FOUR, data).effects(level=0.9)
    np.testing.assert_allclose(
        table[table.target == "y2"][NUMBERS], from_statsmodels("y2 ~ x2 + y1", data, 0.9), rtol=1e-7
    )
    np.testing.assert_allclose(table.q_value, multipletests(table.p_value, method="fdr_bh")[1])
    assert table.optimistic.all() and list(table)[:8] == ["source", "target", *NUMBERS, "q_value"]


def test_new_rows_are_told_from_the_fitted_ones(tmp_path):
    old, new = four_nodes(300), four_nodes(300, seed=1)
    ps.podag(FOUR, old).save(tmp_path / "fit.json")
    fit = ps.load(tmp_path / "fit.json")
    old.sample(frac=1).to_csv(tmp_path / "old.csv", index=False)
    assert fit.effects(tmp_path / "old.csv").optimistic.all()
    table = fit.effects(new.iloc[:, ::-1].assign(note="unused"))
    assert not table.optimistic.any()
    np.testing.assert_allclose(table[table.target == "y1"][NUMBERS], from_statsmodels("y1 ~ x1", new))
    with pytest.raises(ps.PodagError, match=r"effects\(data=\.\.\.\)"):
        fit.effects()
    with pytest.raises(ps.PodagError, match="'x1' is not a column"):
        fit.effects(new.drop(columns="x1"))


def test_extreme_scales_leave_effects_accurate():
    data = four_nodes()
    plain, scaled = (
        ps.podag(FOUR, rows).effects().query("target == 'y2'")
        for rows in (data, data * [1, 1e-9, 1, 1] + [0, 0, 1e9, 0])
    )
    np.testing.assert_allclose(scaled.estimate, plain.estimate * [1e9, 1], rtol=1e-6)


def test_factors_have_a_row_for_each_level():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": pd.Categorical(rng.choice(list("abc"), 600), list("cab"))})
    data["y"] = (data.g == "a") + rng.normal(size=600)
    data["sick"] = np.where(data.y + rng.normal(size=600) > 0, "yes", "no")
    table = ps.podag("sick ~ y ~ g", data).effects()
    assert table.source_level.tolist() == ["a", "b", None] and table.target_level.tolist() == [None, None, "yes"]
    np.testing.assert_allclose(table[NUMBERS][:2], from_statsmodels("y ~ g", data))
    np.testing.assert_allclose(
        table[NUMBERS][2:], from_statsmodels("I(1.0 * (sick == 'yes')) ~ y", data, cov_type="HC1", use_t=True)
    )


def test_ranges_span_exactly_the_dags_in_the_class():
    rng, n_ambiguous = np.random.default_rng(1), 0
    for _ in range(25):
        dag, layer = random_dag(rng, 5, 2, 0.6)
        data = population_sample(rng, dag, 50)
        possible = []
        for member in consistent_dags(dag, layer):
            possible.append(np.zeros((5, 5)))
            for j in range(5):
                possible[-1][member[:, j], j] = np.linalg.lstsq(data[:, member[:, j]], data[:, j], rcond=None)[0]
        table = ps.podag(dict(enumerate(layer)), data, test=ps.Oracle(dag)).effects()
        at = table.source.to_numpy(int), table.target.to_numpy(int)
        np.testing.assert_allclose(table.estimate_min, np.min(possible, axis=0)[at], atol=1e-9)
        np.testing.assert_allclose(table.estimate_max, np.max(possible, axis=0)[at], atol=1e-9)
        assert table.ambiguous[~table.directed].all()
        assert table.ambiguous[table.estimate_max - table.estimate_min > 1e-9].all()
        n_ambiguous += (table.ambiguous & table.directed).sum()
    assert n_ambiguous > 10


def test_cross_layer_fits_mark_the_parents_that_were_not_searched():
    row = ps.podag(FOUR, four_nodes(5000), within=False).effects().query("source == 'x2'").iloc[0]
    assert row.ambiguous and row.estimate_min == pytest.approx(0.7, abs=0.05) and row.estimate_max > 0.85


def test_intervals_from_fresh_rows_cover():
    covered = []
    for seed in range(12):
        truth = ps.simulate(60, 3, n_rows=1000, random_state=seed)
        fit = ps.podag(truth.layers, truth.data[:500])
        table = fit.effects(truth.data[500:])
        true = np.array([truth.weights.loc[pair] for pair in zip(table.source, table.target, strict=True)])
        across = fit.layers[table.source].to_numpy() < fit.layers[table.target].to_numpy()
        covered += ((table.conf_low <= true) & (true <= table.conf_high))[across].tolist()
        assert np.mean(true[(table.q_value <= 0.05) & table.directed] == 0) <= 0.05
    assert len(covered) > 500 and 0.92 <= np.mean(covered) <= 0.98


def test_each_regression_uses_its_own_complete_rows():
    data = four_nodes()
    data.loc[:99, "x2"] = np.nan
    assert ps.podag(FOUR, data, missing="testwise").effects().groupby("target").n_rows.min().to_dict() == {
        "x1": 900,
        "x2": 900,
        "y1": 1000,
        "y2": 900,
    }
    assert set(ps.podag(FOUR, data, missing="drop").effects().n_rows) == {900}


def test_an_effect_that_cannot_be_estimated_is_missing_not_zero():
    with pytest.warns(ps.PodagWarning, match="cannot estimate"):
        table = ps.podag(FOUR, four_nodes()).effects(four_nodes(seed=1).assign(y1=lambda d: 2 * d.x2))
    assert table.estimate[table.target == "y2"].isna().all() and table.estimate[table.target == "y1"].notna().all()


def test_other_models_say_what_their_effects_are():
    data = four_nodes()
    pd.testing.assert_frame_equal(*(ps.podag(FOUR, rows, model="copula").effects() for rows in (data, np.exp(data))))
    with pytest.warns(ps.PodagWarning, match="straight-line"):
        ps.podag(FOUR, data, model="additive").effects()


@pytest.mark.parametrize(("method", "search"), list(product(["subsample", "bootstrap"], ["tests", "score"])))
def test_stability_separates_strong_weak_and_undirected_edges(method, search):
    data = four_nodes().assign(y3=lambda d: 0.1 * d.x1 + np.random.default_rng(5).normal(size=1000))
    table = (
        ps.podag("starts_with('y') ~ .", data, search=search)
        .stability(30, method=method)
        .set_index(["source", "target"])
    )
    assert table.loc["x1", "y1"].tolist() == [1, 1, 0, True]
    assert table.loc["x1", "x2"].tolist() == [1, 0, 0, True]
    assert 0 < table.frequency["x1", "y3"] < 1 and table.frequency.is_monotonic_decreasing


def test_stability_depends_on_the_seed_alone():
    truth = ps.simulate(12, n_rows=100)
    fit, shuffled = ps.podag(truth.layers, truth.data), ps.podag(truth.layers, truth.data.iloc[::-1, ::-1])
    pd.testing.assert_frame_equal(fit.stability(10), shuffled.stability(10, n_jobs=2))
    assert not fit.stability(10).equals(fit.stability(10, random_state=1))


@pytest.mark.parametrize("model", ["gaussian", "additive"])
def test_resamples_survive_columns_that_become_constant_or_copies(model):
    data = four_nodes(200).assign(
        rare=np.arange(200) == 0, level=["c"] + ["a", "b"] * 99 + ["a"], x1=lambda d: d.x1 > 0
    )
    data["a"] = data.x1 ^ (np.arange(200) == np.argmax(data.y1))  # differs from x1 in one row, and for the worse
    table = quietly(ps.podag, "y1 + y2 ~ .", data, model=model, required=[("rare", "y1")]).stability(20)
    assert table.set_index(["source", "target"]).frequency["x1", "y1"] > 0.6


def test_stability_refuses_halves_too_small_for_a_test():
    with pytest.raises(ps.PodagError, match="A resample of 3 rows"):
        quietly(ps.podag, FOUR, four_nodes(6)).stability(2)
