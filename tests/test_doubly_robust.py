"""Doubly robust effects, and the warnings that point to them."""

import designs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from causal import LALONDE, NHEFS, sites
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from support import quietly

import podag_stats as ps


@pytest.fixture(scope="module")
def curved():
    data, on_treated = designs.treated(1, 4000)
    return quietly(ps.podag, "y ~ t ~ .", data), data, on_treated


def strata(n_rows=4000, seed=0):
    """Three arms whose effects differ between two strata, so that standardising by hand gives the answer."""
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=n_rows)
    arm = np.argmax(np.outer(z, [0, 1.2, -0.8]) + rng.gumbel(size=(n_rows, 3)), axis=1)
    risk = -1 + z + (arm == 1) * (1.5 * z - 0.3) - 0.5 * (arm == 2)
    outcomes = {"sick": 1 * (rng.random(n_rows) < expit(risk)), "visits": rng.poisson(np.exp(risk))}
    return pd.DataFrame({"z": z, "arm": np.array(list("abc"))[arm], **outcomes})


@pytest.mark.parametrize("models", [{}, {"outcome_model": DummyRegressor()}, {"propensity_model": DummyClassifier()}])
def test_either_model_may_be_wrong(curved, models):
    fit, data, on_treated = curved
    for population, true in (("all", 1 + 0.8 * data.a.mean()), ("treated", on_treated)):
        row = fit.total_effect("t", "y", method="aipw", population=population, **models).iloc[0]
        assert row.conf_low < true < row.conf_high and 0.035 < row.std_error < 0.065
        assert row.population == population and "b" in row.adjusted_for  # which no straight line shows


def test_own_models_give_the_textbook_estimate(curved):
    fit, data, _ = curved
    x, t, y = data[list("abcdef")], data.t.to_numpy(), data.y.to_numpy()
    chance = LogisticRegression().fit(x, t).predict_proba(x)
    means = []
    for arm in (0, 1):
        predicted = LinearRegression().fit(x[t == arm], y[t == arm]).predict(x)
        means.append(predicted.mean() + np.average(y - predicted, weights=(t == arm) / chance[:, arm]))
    models = {"outcome_model": LinearRegression(), "propensity_model": LogisticRegression()}
    assert fit.total_effect("t", "y", method="aipw", **models).estimate[0] == pytest.approx(np.diff(means), abs=0.01)


def test_trees_learn_what_splines_and_products_cannot():
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.normal(size=(4, 4000))
    corner = (a > 0) & (b > 0) & (c > 0)
    t = 1 * (rng.random(4000) < 0.25 + 0.55 * corner)
    fit = quietly(ps.podag, "y ~ t ~ .", pd.DataFrame({"a": a, "b": b, "c": c, "t": t, "y": t + 8 * corner + noise}))
    assert fit.total_effect("t", "y", method="aipw").estimate[0] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("target", "ratio"), [("sick", "risk ratio"), ("visits", "rate ratio")])
def test_levels_populations_and_ratios_are_those_of_standardising(target, ratio):
    data = strata()
    fit, means = quietly(ps.podag, "sick + count(visits) ~ arm ~ z", data), data.groupby(["arm", "z"])[target].mean()
    for population, scale in (("all", "data"), ("treated", "ratio")):
        table = quietly(fit.total_effect, "arm", target, method="aipw", population=population, scale=scale)
        assert table.source_level.tolist() == ["b", "c"] and (table.measure[0] == ratio) == (scale == "ratio")
        for row in table.itertuples():
            z = data.z if population == "all" else data.z[data.arm == row.source_level]
            one, other = (means[arm][z].mean() for arm in (row.source_level, "a"))
            assert row.estimate == pytest.approx(one / other if scale == "ratio" else one - other, rel=0.01, abs=0.003)


def test_the_error_is_that_of_the_stratified_estimate():
    data = strata().query("arm != 'c'")
    cells, shares = data.groupby(["z", "arm"]).sick, data.z.value_counts(normalize=True)
    differences = cells.mean().unstack().diff(axis=1).b
    variance = (cells.var() / cells.size()).groupby("z").sum() @ shares**2 + differences[data.z].var() / len(data)
    found = ps.podag("sick ~ arm ~ z", data).total_effect("arm", "sick", method="aipw")
    assert found.std_error[0] == pytest.approx(np.sqrt(variance), rel=0.015)


def test_the_seed_decides_and_the_order_of_the_rows_does_not():
    data = designs.treated(0, 300)[0]
    first, shuffled, other = (
        quietly(quietly(ps.podag, "y ~ t ~ .", rows, random_state=seed).total_effect, "t", "y", method="aipw").estimate[
            0
        ]
        for rows, seed in ((data, 0), (data.sample(frac=1, random_state=0), 0), (data, 1))
    )
    assert first == pytest.approx(shuffled, abs=1e-9) and 1e-6 < abs(first - other) < 0.1


@pytest.mark.parametrize(("n_sites", "size"), [(8, 200), (300, 6)])
def test_groups_are_compared_within(n_sites, size):
    data = sites(1, n_sites, size, by_site=False)
    row = quietly(quietly(ps.podag, "y ~ t ~ x", data, groups="site").total_effect, "t", "y", method="aipw").iloc[0]
    pooled = quietly(quietly(ps.podag, "y ~ t ~ x", data).total_effect, "t", "y", method="aipw").iloc[0]
    within = quietly(quietly(ps.podag, "y ~ t ~ x", data, groups="site").total_effect, "t", "y").iloc[0]
    assert row.estimate == pytest.approx(within.estimate, abs=within.std_error) and row.conf_high < pooled.estimate
    assert row.std_error == pytest.approx(within.std_error, rel=0.25)
    assert row.n_rows == (data.groupby("site").t.transform("nunique") == 2).sum()


def test_errors_are_clustered_and_adjust_is_used():
    data = sites(0, 30, 30, by_site=True)
    grouped = quietly(ps.podag, "y ~ t ~ x", data, groups="site")
    errors = [grouped.total_effect("t", "y", method=method).std_error[0] for method in ("aipw", "regression")]
    assert errors[0] == pytest.approx(errors[1], rel=0.2)
    data = sites(0, 4, 300, by_site=False)
    row = quietly(ps.podag, "y ~ t", data, adjust=["x", "factor(site)"]).total_effect("t", "y", method="aipw").iloc[0]
    assert row.conf_low < 1 < row.conf_high < 1.3


def test_a_regression_whose_effect_varies_names_the_method(curved):
    fit, data, _ = curved
    with pytest.warns(ps.PodagWarning, match="varies with the covariates.*method='aipw'"):
        fit.total_effect("t", "y")
    randomised = data.assign(t=np.arange(len(data)) % 2).assign(y=lambda d: d.a + d.t * (1 + d.a) + d.e)
    fit.total_effect("t", "y", randomised)  # it varies here too, but the regression's is the average


def test_published_effects_and_poor_overlap():
    causaldata = pytest.importorskip("causaldata")
    fit = quietly(ps.podag, NHEFS, causaldata.nhefs_complete.load_pandas().data)
    assert fit.total_effect("qsmk", "wt82_71", method="aipw").estimate[0] == pytest.approx(3.5, abs=0.3)
    men, controls = causaldata.nsw_mixtape.load_pandas().data, causaldata.cps_mixtape.load_pandas().data
    fit = quietly(ps.podag, LALONDE, pd.concat([men.query("treat == 1"), controls], ignore_index=True))
    with pytest.warns(ps.PodagWarning, match="overlap poorly.*method='aipw'"):
        fit.total_effect("treat", "re78")
    assert 1200 < fit.total_effect("treat", "re78", method="aipw", population="treated").estimate[0] < 2200


def test_poor_overlap_is_reported_for_its_population_and_a_rare_treatment_is_not():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 1500))
    data = pd.DataFrame({"z": z, "t": 1 * (rng.random(1500) < 0.5 * expit(5 * z - 2)), "y": z + noise})
    fit = quietly(ps.podag, "y ~ t ~ z", data)
    with pytest.warns(ps.PodagWarning, match="overlap poorly.*use population='treated'"):
        fit.total_effect("t", "y", method="aipw")
    fit.total_effect("t", "y", method="aipw", population="treated")
    fit.total_effect("t", "y", data.assign(t=1 * (rng.random(1500) < 0.03)), method="aipw")


def test_the_plot_shows_the_balance_before_and_after_weighting(curved):
    fit, data, _ = curved
    left, right = fit.plot_overlap("t", "y", labels={"a": "$Age$"})
    before, after = (line.get_xdata() for line in right.lines[1:])
    arms = data.groupby("t").a
    assert right.get_yticklabels()[0].get_text() == "$Age$"
    assert before[0] == pytest.approx(arms.mean().diff()[1] / np.sqrt(arms.var().mean())) and np.abs(after).max() < 0.1
    assert [patch.get_data().values.sum() for patch in left.patches] == pytest.approx([1, -1])
    left.figure.canvas.draw()
    plt.close(left.figure)


@pytest.mark.parametrize(
    ("source", "target", "options", "message"),
    [
        ("z", "y", {"method": "aipw"}, "'z' is a number"),
        ("t", "Surv(time, t2)", {"method": "aipw"}, "censored time"),
        ("rare", "y", {"method": "aipw"}, r"needs 10 complete rows.*'1' \(4\)"),
        ("t", "y", {"population": "treated"}, "needs method='aipw'"),
        ("t", "y", {"outcome_model": LinearRegression()}, "only by method='aipw'"),
        ("t", "y", {"method": "aipw", "propensity_model": LinearRegression()}, "gives probabilities"),
        ("t", "y", {"method": "aipw", "outcome_model": LinearRegression}, "an instance"),
        ("t", "y", {"method": "aipw", "outcome_model": LogisticRegression()}, "Give a regressor"),
    ],
)
def test_what_cannot_work_is_refused(source, target, options, message):
    z, y = np.random.default_rng(0).normal(size=(2, 100))
    data = pd.DataFrame({"z": z, "y": y, "t": np.arange(100) % 2, "time": np.arange(1, 101)})
    data = data.assign(rare=1 * (data.index < 4), t2=1 * (data.index % 3 > 0))
    fit = quietly(ps.podag, "y + Surv(time, t2) ~ t + rare ~ z", data)
    with pytest.raises(ps.PodagError, match=message):
        fit.total_effect(source, target, **options)


def test_an_odds_ratio_that_varies_where_events_are_rare_is_no_cause_for_doubt():
    rng = np.random.default_rng(0)
    z, t = rng.integers(2, size=(2, 20_000))
    data = pd.DataFrame({"z": z, "t": t, "y": 1 * (rng.random(20_000) < expit(np.where(z, 0.5 * t, -4 - t)))})
    quietly(ps.podag, "y ~ t ~ z", data).total_effect("t", "y", scale="ratio")


def test_two_numbers_are_levels_like_any_others():
    data = strata(600).query("arm != 'c'")
    plain, coded = (
        quietly(ps.podag, "sick ~ arm ~ z", data.assign(arm=np.where(data.arm == "a", *codes)))
        .total_effect("arm", "sick", method="aipw")
        .iloc[0]
        for codes in ((0, 1), (2, 12))
    )
    assert coded.estimate == pytest.approx(plain.estimate) and (coded.source_level, coded.source_reference) == (
        "12",
        "2",
    )


def test_an_amount_has_a_ratio_of_means():
    data = strata(600).query("arm != 'c'").assign(cost=lambda d: 1.5 * d.visits + d.index % 7 / 10)
    row = quietly(ps.podag, "cost ~ arm ~ z", data).total_effect("arm", "cost", method="aipw", scale="ratio").iloc[0]
    means = data.groupby(["z", "arm"]).cost.mean().unstack().loc[data.z].mean()
    assert row.measure == "mean ratio" and row.estimate == pytest.approx(means.b / means.a, rel=0.02)


def test_an_effect_that_varies_at_a_later_level_of_the_target_is_noticed():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=4000)
    t, draws = 1 * (rng.random(4000) < 0.5 - 0.4 * z), rng.random(4000)
    y = np.where(draws < 0.2, "b", np.where(draws > 0.8 - 0.5 * t * z, "c", "a"))
    fit = quietly(ps.podag, "y ~ t ~ z", pd.DataFrame({"z": z, "t": t, "y": y}))
    with pytest.warns(ps.PodagWarning, match=r"varies with the covariates.* from 0\.1\d* to about 0\.2"):
        fit.total_effect("t", "y")
