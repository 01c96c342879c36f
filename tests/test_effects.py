"""Direct effects and stability."""

import io
import shutil
import subprocess
from itertools import product

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.formula.api import ols
from statsmodels.stats.multitest import multipletests
from support import FOUR, consistent_dags, four_nodes, population_sample, quietly, random_dag, recorded

import podag_stats as ps

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


def from_statsmodels(formula, data, level=0.95, **options):
    fit = ols(formula, data).fit(**options)
    return np.column_stack([fit.params, fit.bse, fit.conf_int(1 - level), fit.pvalues])[1:]


def cohort(n_rows=400, seed=0):
    """Simulated people with an outcome of each kind. Times are tied, and counts overdispersed."""
    rng = np.random.RandomState(seed)  # whose stream never changes, as the answers recorded from R need
    x, arm, site = rng.normal(size=n_rows), rng.randint(2, size=n_rows), rng.randint(3, size=n_rows)
    risk = 0.6 * x + 0.5 * arm + 0.4 * (site == 1)
    time = np.ceil(10 * rng.exponential(np.exp(-risk)))
    return pd.DataFrame(
        {
            "x": x,
            "arm": arm,
            "site": np.array(list("abc"))[site],
            "sick": 1 * (risk + rng.logistic(size=n_rows) > 1),
            "kind": np.array(list("pqr"))[np.argmax(np.outer(risk, [0, 1, -1]) + rng.gumbel(size=(n_rows, 3)), axis=1)],
            "visits": rng.poisson(np.exp(risk) * rng.gamma(2, 0.5, n_rows)),
            "time": np.minimum(time, 12),
            "dead": 1 * (time <= 12),
            "id": np.arange(n_rows) // 4,
        }
    )


def rows_from_r(name):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    run = subprocess.run(["Rscript", "-e", f"write.csv({name}, row.names = FALSE)"], capture_output=True, text=True)
    if run.returncode:
        pytest.skip(f"R lacks {name}")
    return pd.read_csv(io.StringIO(run.stdout))


def regression_fit(term, sources, data, **options):
    """Fit a graph in which the term's parents are exactly the sources."""
    target, *names = (each.removeprefix("count(").removeprefix("factor(") for each in (term, *sources))
    target, *names = (name if "(" in name else name.removesuffix(")") for name in (target, *names))
    required = [(name, target) for name in names]
    return quietly(ps.podag, f"{term} ~ {' + '.join(sources)}", data, required=required, within=False, **options)


def assert_as_in_r(table, name, rtol=1e-5):
    expected = recorded("ratios.json")[name]
    np.testing.assert_allclose(np.log(table.estimate), expected["log_ratio"], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(table.std_error, expected["std_error"], rtol=rtol)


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


@pytest.mark.parametrize(
    ("name", "term", "options", "measure", "rtol"),
    [
        ("sick", "sick", {}, "odds ratio", 1e-5),
        ("kind", "kind", {}, "odds ratio", 1e-5),
        ("visits", "count(visits)", {}, "rate ratio", 0.25),  # ours is the sandwich where that is larger
        ("survival", "Surv(time, dead)", {}, "hazard ratio", 1e-5),
    ],
)
def test_ratios_equal_those_of_r(name, term, options, measure, rtol):
    table = regression_fit(term, ["arm", "site", "x"], cohort(), **options).effects(scale="ratio")
    table = table.sort_values(["target_level", "source"], kind="stable")
    assert_as_in_r(table, name, rtol)
    assert set(table.measure) == {measure} and table.source_reference.tolist()[:4] == [None, "a", "a", None]
    np.testing.assert_allclose(table.conf_low * table.conf_high, table.estimate**2)


def test_ratios_equal_those_of_r_on_its_own_data():
    births, liver = rows_from_r("MASS::birthwt"), rows_from_r("survival::pbc").assign(dead=lambda d: d.status == 2)
    for name, term, sources, data, rtol in [
        ("birthwt_low", "low", ["lwt", "factor(race)", "smoke"], births, 1e-5),
        ("birthwt_ftv", "count(ftv)", ["age", "lwt"], births, 0.5),
        ("pbc", "Surv(time, dead)", ["age", "albumin", "log(bili)"], liver, 1e-5),
    ]:
        assert_as_in_r(regression_fit(term, sources, data).effects(scale="ratio"), name, rtol)


def test_each_scale_says_what_it_measures():
    data = cohort()
    fit = ps.podag("sick + count(visits) + Surv(time, dead) ~ x", data, within=False)
    plain, standard, ratio = (fit.effects(scale=scale) for scale in ("data", "standardized", "ratio"))
    assert plain.measure.tolist() == ["log hazard ratio", "risk difference", "difference"]
    assert ratio.estimate[0] == pytest.approx(np.exp(plain.estimate[0]))
    np.testing.assert_allclose(standard.estimate[1:], data[["sick", "visits"]].corrwith(data.x))
    numbers = ps.podag(FOUR, four_nodes())
    with pytest.warns(ps.PodagWarning, match="gives no ratio"):
        pd.testing.assert_frame_equal(numbers.effects(scale="ratio"), numbers.effects())
    with pytest.raises(ps.PodagError, match="Did you mean 'standardized'"):
        fit.effects(scale="standardised")
    with pytest.raises(ps.PodagError, match="only the values 0, 1"):
        fit.effects(data.assign(sick=data.sick + data.arm), scale="ratio")


@pytest.mark.parametrize(("n_exposed_cases", "exact_high"), [(0, 0.45), (1, 0.71)])
def test_a_rare_outcome_has_one_valid_answer_whatever_its_type(n_exposed_cases, exact_high):
    row = np.arange(500)
    data = pd.DataFrame({"x": 1 * (row < 5), "y": 1 * ((row < n_exposed_cases) | (row >= 495 + n_exposed_cases))})
    tables = [regression_fit("y", ["x"], data.astype({"y": kind})).effects() for kind in (int, bool, "category")]
    for table in tables:
        np.testing.assert_allclose(table[NUMBERS], tables[0][NUMBERS])
        assert table.conf_low[0] < 0 and table.conf_high[0] > exact_high - 0.05


@pytest.mark.parametrize("term", ["sick", "kind", "count(visits)", "Surv(time, dead)"])
def test_separation_leaves_only_its_own_ratio_missing(term):
    data = cohort()
    data.loc[data.site == "c", ["sick", "visits", "dead", "kind"]] = [0, 0, 0, "p"]
    fit = regression_fit(term, ["site", "x"], data)
    with pytest.warns(ps.PodagWarning, match="separation"):
        table = fit.effects(scale="ratio")
    assert (table.estimate.isna() == (table.source_level == "c")).all()
    without = regression_fit(term, ["site", "x"], data[data.site != "c"]).effects(scale="ratio")
    np.testing.assert_allclose(table[NUMBERS].dropna(), without[NUMBERS], rtol=0.05, atol=1e-3)


def test_complete_separation_and_huge_ratios_are_not_silent():
    data = cohort()
    with pytest.warns(ps.PodagWarning, match="separation"):
        assert regression_fit("sick", ["x"], data.assign(sick=data.x > 0)).effects(scale="ratio").estimate.isna().all()
    with pytest.warns(ps.PodagWarning, match="rescale"):
        regression_fit("sick", ["x"], data.assign(x=data.x / 1000)).effects(scale="ratio")


def test_a_cox_fit_on_which_full_newton_steps_diverge_is_not_taken_for_separation():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": 1.0 * (np.arange(300) < 12), "dead": 1})
    data["time"] = rng.exponential(np.exp(-3 * data.x))
    expected = PHReg(data.time, data[["x"]]).fit(method="bfgs", disp=False).params
    table = regression_fit("Surv(time, dead)", ["x"], data.assign(dead=data.time < data.time.max())).effects()
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-3)


def test_ratios_from_too_few_events_come_with_a_caution():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 10))).add_prefix("x")
    with pytest.warns(ps.PodagWarning, match="few events"):
        regression_fit("y", list(data), data.assign(y=data.index < 25)).effects(scale="ratio")


def test_an_undirected_edge_has_its_own_interval_in_each_direction():
    data = four_nodes()
    table = ps.podag(FOUR, data).effects().query("not directed").set_index("target", drop=False)
    for source, target in (("x1", "x2"), ("x2", "x1")):
        np.testing.assert_allclose(table.loc[[target], NUMBERS], from_statsmodels(f"{target} ~ {source}", data))
    assert table.ambiguous.all() and (table.estimate_min == 0).all()


def test_the_interval_allows_for_a_parent_that_the_search_missed():
    old = four_nodes(2000)
    new = four_nodes(2000, seed=1).assign(y2=lambda d: d.y2 + 0.3 * d.x1)
    row = ps.podag(FOUR, old).effects(new).query("source == 'x2' and target == 'y2'").iloc[0]
    assert row.estimate - 3 * row.std_error > 0.7 and row.conf_low < 0.7 < row.conf_high


def test_the_interval_allows_for_an_arrow_that_the_rows_contradict():
    x, a, b = np.random.default_rng(0).normal(size=(3, 1000))
    old = pd.DataFrame({"x": x, "y": x + a, "other": x + a + b})
    new = pd.DataFrame({"x": x, "other": x / 2 + b, "y": 1.5 * x + b + a})
    row = ps.podag("y + other ~ x", old).effects(new).query("source == 'x'").iloc[0]
    assert row.estimate == pytest.approx(ols("y ~ x", new).fit().params.x)
    assert row.conf_low == pytest.approx(ols("y ~ x + other", new).fit().conf_int().loc["x", 0])


def test_covariates_are_adjusted_for():
    data = cohort()
    table = regression_fit("time", ["x"], data, adjust=["arm", "site"]).effects()
    np.testing.assert_allclose(table[NUMBERS], from_statsmodels("time ~ site + arm + x", data)[-1:])
    ratio = regression_fit("sick", ["x"], data, adjust=["arm", "site"]).effects(scale="ratio").estimate[0]
    assert np.log(ratio) == pytest.approx(recorded("ratios.json")["sick"]["log_ratio"][-1])


def test_few_randomised_groups_give_the_t_test_of_their_means():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(8), 20)
    data = pd.DataFrame({"id": group, "x": group % 2, "y": rng.normal(size=8)[group] + rng.normal(size=160)})
    table = regression_fit("y", ["x"], data, groups="id").effects()
    np.testing.assert_allclose(table[NUMBERS], from_statsmodels("y ~ x", data.groupby("id").mean()))


@pytest.mark.parametrize("term", ["x", "sick", "Surv(time, dead)"])
def test_a_target_that_describes_a_group_counts_once(term):
    people = cohort().assign(id=range(400))
    visits = people.loc[np.repeat(people.index, 1 + people.visits.clip(upper=5))]
    once, grouped = regression_fit(term, ["arm"], people), regression_fit(term, ["arm"], visits, groups="id")
    scale = "data" if term == "x" else "ratio"
    pd.testing.assert_frame_equal(once.effects(scale=scale), grouped.effects(scale=scale))


@pytest.mark.parametrize("term", ["y2", "sick", "Surv(time, dead)"])
def test_robust_effects_withstand_garbage_rows(term):
    clean = pd.concat([cohort(), four_nodes(400)], axis=1).assign(y2=lambda d: d.y2 + d.x)
    dirty = clean.copy()
    dirty.loc[:2, ["x", "x1", "x2", "y1", "y2"]] = 30 * np.random.default_rng(0).normal(size=(3, 5))
    scale = "data" if term == "y2" else "ratio"
    true, plain, robust = (
        regression_fit(term, ["x", "x1", "x2", "y1"], rows, robust=robust).effects(scale=scale).iloc[0]
        for rows, robust in ((clean, False), (dirty, False), (dirty, True))
    )
    assert abs(robust.estimate - true.estimate) < true.std_error < abs(plain.estimate - true.estimate)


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
