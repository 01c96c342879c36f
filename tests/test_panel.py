"""Panels: time= and lag()."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import expit
from scipy.stats import multivariate_normal
from support import arrows, quietly

import podag_stats as ps
from podag_stats._adjust.autoregression import _Likelihood, toeplitz

SPEC, WAVES = "y ~ m ~ lag(x + m + y) ~ sex; m ~ x ~ lag(x + m + y)", {"groups": "id", "time": "wave"}
TRUE = {("lag(x)", "x"), ("lag(m)", "m"), ("lag(y)", "y"), ("lag(x)", "m"), ("m", "y"), ("sex", "y")}


def panel(seed=0, n_people=600, n_waves=4):
    """Last wave's x raises m by 0.4, m raises y by 0.5, and so does sex. All share a trait and a trend."""
    rng = np.random.default_rng(seed)
    sex, trait, rows = rng.integers(2, size=n_people), rng.normal(size=(4, n_people)), []
    x = m = y = np.zeros(n_people)
    for wave in range(-20, n_waves):
        noise = rng.normal(size=(3, n_people))
        x, m = 0.4 * x + noise[0], 0.3 * m + 0.4 * x + noise[1]
        y = 0.3 * y + 0.5 * m + 0.5 * sex + noise[2]
        seen = dict(zip("xmy", [x, m, y] + 0.7 * trait[0] + 0.5 * trait[1:] + np.sin(wave), strict=True))
        rows.append(pd.DataFrame({"id": np.arange(n_people), "wave": 2000 + 2 * wave, "sex": sex, **seen}))
    return pd.concat(rows[-n_waves:], ignore_index=True)


@pytest.fixture(scope="module")
def fit():
    return ps.podag(SPEC, panel(), **WAVES)


@pytest.mark.parametrize("order", [1, 2])
def test_the_likelihood_is_that_of_the_whole_normal_vector_and_has_the_right_gradient(order):
    rng = np.random.default_rng(order)
    person, wave = np.divmod(np.flatnonzero(rng.random(72) < (0.7 if order == 1 else 1)), 6)
    values, companion = rng.normal(size=(len(person), 2)), np.eye(2 * order, k=-2)
    companion[:2], traits = rng.uniform(-0.3, 0.4, (2, 2 * order)), np.array([[1, 0.3], [0.3, 0.5]])
    state = solve_discrete_lyapunov(companion, np.diag([1.0, 1.0] + [0.0] * (2 * order - 2)))
    lags = np.array([(np.linalg.matrix_power(companion, h) @ state)[:2, :2] for h in range(6)])
    expected = -np.linalg.slogdet(traits)[1] - values.size * np.log(2 * np.pi)
    for i in range(12):
        own = wave[person == i]
        covariance = toeplitz(lags, tuple(own.max() - own)) + np.tile(traits, (len(own), len(own)))
        expected -= 2 * multivariate_normal(cov=covariance).logpdf(values[person == i].ravel())
    model, upper = _Likelihood(values, person, wave, order), np.triu_indices(2)
    theta = np.concatenate([lags[0][upper], lags[1 : order + 1].ravel(), traits[upper]])
    objective, gradient = model(theta)
    assert objective * len(values) == pytest.approx(expected)
    numeric = [(model(theta + step)[0] - model(theta - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(theta))]
    np.testing.assert_allclose(gradient, numeric, atol=1e-7)
    np.testing.assert_allclose(model.scores(theta).sum(axis=0), gradient, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"search": "score", "alpha": 0.002}, {"model": "copula"}, {"fdr": 0.01}], ids=str
)
def test_the_graph_is_free_of_traits_and_trends(options):
    assert arrows(ps.podag(SPEC, panel(), **WAVES, **options)) == TRUE


def test_effects_are_those_within_a_person(fit):
    direct = fit.effects().set_index(["source", "target"])
    for pair, truth in {("lag(x)", "x"): 0.4, ("lag(x)", "m"): 0.4, ("m", "y"): 0.5, ("sex", "y"): 0.5}.items():
        assert abs(direct.estimate[pair] - truth) < 3 * direct.std_error[pair] < 0.3
    total, parts = fit.total_effect("lag(x)", "y").iloc[0], fit.mediation("lag(x)", "y").set_index("path")
    assert abs(total.estimate - 0.2) < 3 * total.std_error and abs(parts.estimate["through m"] - 0.2) < 0.05
    assert parts.estimate["total"] == pytest.approx(parts.estimate["direct"] + parts.estimate["indirect"])
    assert fit.check().ok and not fit.cautions and fit.settings["exogenous"] == []


def test_the_errors_match_the_spread_of_the_estimates():
    required = [("lag(x)", "m"), ("lag(m)", "m"), ("sex", "m")]
    tables = [
        quietly(ps.podag, "m ~ lag(x + m) ~ sex", panel(seed, 200, 5), **WAVES, required=required).effects()
        for seed in range(40)
    ]
    both = pd.concat(tables).groupby("source")
    np.testing.assert_allclose(both.estimate.std(), both.std_error.mean(), rtol=0.3)
    np.testing.assert_allclose(both.estimate.mean(), [0.3, 0.4, 0], atol=0.03)


def test_the_order_of_rows_the_units_and_the_coding_change_nothing(fit, tmp_path):
    data = panel().sample(frac=1, random_state=0)
    data = data.assign(id="p" + data.id.astype(str), sex=np.array(["f", "m"])[data.sex], y=100 * data.y)
    again = ps.podag(SPEC, data.assign(wave=pd.Categorical(data.wave, ordered=True)), **WAVES)
    pd.testing.assert_frame_equal(again.edges, fit.edges, rtol=1e-3)
    scale = np.where(fit.edges.target == "y", 100, 1) / np.where(fit.edges.source == "lag(y)", 100, 1)
    again.save(tmp_path / "fit.json")
    loaded = ps.load(tmp_path / "fit.json").effects(data)
    np.testing.assert_allclose(loaded.estimate, scale * fit.effects().estimate, rtol=1e-4)
    assert loaded.optimistic.all() and not fit.effects(panel(1).assign(id=lambda d: d.id + 1000)).optimistic.any()


def test_skipped_waves_gaps_covariates_factors_and_second_lags():
    data, rng = panel(n_people=900, n_waves=6), np.random.default_rng(1)
    data = data.assign(
        z=rng.normal(size=len(data)), kind=rng.choice(list("abc"), len(data)), age=data.wave - data.id % 40
    )
    data = data.assign(x=(data.x + data.z).mask(rng.random(len(data)) < 0.1), y=data.y + data.z + (data.kind == "b"))
    spec = "y ~ m + kind ~ x ~ lag(x + m + y + kind) + lag(x, 2) ~ sex + age"
    fit = ps.podag(spec, data[rng.random(len(data)) < 0.9], **WAVES, missing="drop", adjust="z", alpha=0.001)
    assert arrows(fit) - {("lag(kind)", "y")} == {*TRUE, ("kind", "y")} and fit.columns.kind["lag(kind)"] == "factor"
    np.testing.assert_allclose(fit.effects().query("source == 'kind'").estimate, [1, 0], atol=0.15)


def with_holes(data, seed=0):
    """x and m are often missing where y is high."""
    chance, luck = expit(1.5 * (data.y - data.y.mean()) / data.y.std() - 1.5), np.random.default_rng(seed).random
    return data.assign(x=data.x.mask(luck(len(data)) < chance), m=data.m.mask(luck(len(data)) < chance))


def test_imputing_regains_the_effects_of_the_complete_panel():
    data = panel(n_people=1500)
    full, imputed, dropped = (
        quietly(ps.podag, SPEC, rows, **WAVES, missing=missing, required=TRUE, alpha=1e-4)
        for rows, missing in [(data, "raise"), (with_holes(data), "impute"), (with_holes(data), "drop")]
    )
    assert arrows(imputed) == TRUE and imputed.rows_used == full.rows_used and imputed.check().ok
    assert "that of 'm' on 'y'" in dropped.cautions[0] and "impute" in dropped.cautions[0] and not imputed.cautions
    truth, pooled, biased = (quietly(each.effects).set_index(["source", "target"]) for each in (full, imputed, dropped))
    assert (pooled.estimate - truth.estimate).abs().max() < 0.04 < (biased.estimate - truth.estimate).abs().max()
    assert (pooled.std_error > truth.std_error).all() and pooled.fmi["lag(x)", "m"] > 0.3


def test_a_panel_is_imputed_alike_in_any_order_and_with_every_kind_of_column():
    data, rng = with_holes(panel(n_people=150)), np.random.default_rng(1)
    data = data.assign(kind=rng.choice(["a", "b", None], len(data)), z=rng.normal(size=len(data)))
    data = data.assign(sex=data.sex.mask((data.id < 10) | (data.index % 7 == 0)), z=data.z.mask(data.index % 9 == 0))
    spec, options = "y + m + kind ~ lag(m + y) ~ sex", {**WAVES, "missing": "impute", "adjust": "z"}
    one, other = (quietly(ps.podag, spec, rows, **options) for rows in (data, data.iloc[::-1, ::-1]))
    assert arrows(one) == arrows(other) and {"m", "y"} in map(set, arrows(one))
    np.testing.assert_allclose(sorted(one.edges.strength), sorted(other.edges.strength), rtol=1e-3)
    with pytest.raises(ps.PodagError, match="needs 40 observed values of each, and one has only"):
        ps.podag("y + m + x + kind ~ lag(y)", data.assign(x=data.x.mask(data.id > 10)), **options)
    with pytest.raises(ps.PodagError, match="'age' changes alike in everyone"):
        ps.podag("y ~ lag(y) ~ age", data.assign(age=(data.wave - data.id % 40).mask(data.x.isna())), **options)


def test_the_names_of_lags_are_good_in_every_other_place(fit):
    data = panel().rename(columns={"x": "x 1"}).assign(y=lambda d: np.exp(d.y))
    first = ps.podag("log(y) + `x 1` ~ lag(log(y) + `x 1`)", data, **WAVES, required=("lag(x 1)", "log(y)"))
    assert first.layers.index.tolist() == ["x 1", "log(y)", "lag(x 1)", "lag(log(y))"]
    assert arrows(ps.podag(first.layers, data, **WAVES)) == arrows(first)
    assert len(ps.podag(". ~ lag(.)", panel().drop(columns="sex"), **WAVES).layers) == 6
    assert "earlier wave" in fit.explain("lag(x)", "lag(y)").text and fit.explain("m", "y").test == "the panel test"
    assert fit.stability(2).query("source == 'm' and target == 'y'").frequency.item() == 1


def test_the_check_sees_a_missing_edge_and_a_spread_that_grows():
    lacking = quietly(ps.podag, SPEC, panel(), **WAVES, screen=ps.SIS(count=1)).check()
    assert not lacking.ok and not lacking.failures.empty
    for y in (lambda d: d.y * (d.wave - 1996), lambda d: d.groupby("id").y.cumsum()):
        with pytest.warns(ps.PodagWarning, match="spread of 'y' grows or shrinks"):
            ps.podag(SPEC, panel().assign(y=y), **WAVES)


@pytest.mark.parametrize(
    ("spec", "change", "options", "message"),
    [
        (SPEC, None, {"time": None}, 'groups="id", time="wave"'),
        (SPEC, None, {"groups": None}, "needs the people too"),
        (SPEC, None, {"model": "additive"}, "cannot be used with time"),
        (SPEC, None, {"missing": "testwise"}, "skipped wave"),
        (SPEC, lambda d: pd.concat([d, d[7:8]], ignore_index=True), {}, "id = 7 has wave = 2000 in rows 7, 400"),
        (SPEC, lambda d: d[d.wave < 2003], {}, "3 waves or more"),
        (SPEC, lambda d: d.assign(wave=50 * d.wave + d.id % 7), {}, "evenly spaced"),
        (SPEC, lambda d: d.assign(wave=d.wave.mask(d.index == 3)), {}, "row 3 has none"),
        ("y ~ lag(sex + y)", None, {}, r"lag\(sex\) adds nothing"),
        ("lag(y) ~ y", None, {}, "earlier wave"),
        ("sex ~ y ~ lag(y)", None, {}, "does not change within a person"),
        ("y ~ lag(y) + t", lambda d: d.assign(t=d.wave**2), {}, "leaves nothing of 't'"),
        ("log(y) ~ lag(y)", None, {}, "Write both alike"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_fitted_is_refused(spec, change, options, message):
    with pytest.raises(ps.PodagError, match=message):
        ps.podag(spec, (change or pd.DataFrame)(panel(n_people=100)), **(WAVES | options))


def test_what_a_linear_model_cannot_give_is_refused():
    fit = quietly(ps.podag, "y ~ lag(y) ~ sex", panel().assign(y=lambda d: d.y > 0), **WAVES)
    for ask in (
        lambda: fit.effects(scale="ratio"),
        lambda: fit.total_effect("sex", "y", method="aipw"),
    ):
        with pytest.raises(ps.PodagError, match="cannot be used with time="):
            ask()
