"""The mediation formula, against closed forms and against the worlds of a simulation."""

import numpy as np
import pandas as pd
import pytest
from causal import mediated, natural_effects
from scipy.special import expit, logit
from statsmodels.formula.api import logit as logistic
from statsmodels.formula.api import ols
from support import quietly

import podag_stats as ps


def parts(formula, data, target="y", **options):
    return quietly(ps.podag, formula, data).mediation("x", target, **options).set_index("path")


def test_a_binary_mediator_gives_the_formula_of_two_logistic_regressions():
    data = mediated(0, "binary", "binary", 0.9)
    first, second = (logistic(formula, data).fit(disp=False) for formula in ("m ~ x + z", "y ~ x * m + z"))

    def risk(x, at, first_params=first.params, second_params=second.params):
        chance = expit(first_params @ [1, at, 0] + first_params.z * data.z)
        low, high = (expit(second_params @ [1, x, m, x * m, 0] + second_params.z * data.z) for m in (0, 1))
        return np.mean(low + chance * (high - low))

    for scale, link in (("data", np.array), ("ratio", logit)):
        table = parts("y ~ m ~ x ~ z", data, scale=scale, interaction=True)
        found = np.log(table.estimate) if scale == "ratio" else table.estimate
        a, b, c, d = (link(risk(*world)) for world in ((0, 0), (1, 0), (0, 1), (1, 1)))
        assert table.index.tolist() == ["total", "direct", "indirect", "through m", "pure indirect", "total direct"]
        np.testing.assert_allclose(found, [d - a, b - a, d - b, d - b, c - a, d - c], atol=1e-6)
    rng = np.random.default_rng(0)
    draws = [
        pd.DataFrame(rng.multivariate_normal(each.params, each.cov_params(), 400), columns=each.params.index)
        for each in (first, second)
    ]
    indirect = [np.diff(logit([risk(1, at, draws[0].iloc[k], draws[1].iloc[k]) for at in (0, 1)])) for k in range(400)]
    assert table.std_error["indirect"] == pytest.approx(np.std(indirect), rel=0.1)


def test_an_interaction_is_found_and_gives_the_linear_formula():
    data = mediated(0, "number", "number", 0.8)
    first, second = ols("m ~ x + z", data).fit(), ols("y ~ x * m + z", data).fit().params
    table, shift = parts("y ~ m ~ x ~ z", data), first.params.x
    direct = second.x + second["x:m"] * first.predict(data.assign(x=0)).mean()
    expected = {"direct": direct, "indirect": (second.m + second["x:m"]) * shift, "pure indirect": second.m * shift}
    np.testing.assert_allclose(table.estimate[list(expected)], list(expected.values()))
    plain = parts("y ~ m ~ x ~ z", data, interaction=False)
    assert len(plain) == 4 and plain.estimate["indirect"] == pytest.approx(
        ols("y ~ x + m + z", data).fit().params.m * shift
    )


@pytest.mark.parametrize("t_value", [1.2, 2.3])
def test_an_interaction_that_is_only_plausible_widens_the_intervals(t_value):
    data = mediated(0, "number", "number", 0.0)
    data["y"] = (
        data.y + (t_value * (fit := ols("y ~ x * m + z", data).fit()).bse["x:m"] - fit.params["x:m"]) * data.x * data.m
    )
    table, without, joint = (parts("y ~ m ~ x ~ z", data, interaction=each) for each in ("auto", False, True))
    assert table.estimate.tolist() == without.estimate.tolist()
    assert table.conf_high["indirect"] == joint.conf_high["indirect"] > without.conf_high["indirect"]


@pytest.mark.parametrize(("mediator", "term"), [("number", "m"), ("count", "count(m)")])
def test_odds_ratios_are_the_exact_ones(mediator, term):
    table = parts(f"y ~ {term} ~ x ~ z", mediated(0, mediator, "binary", 0.5, 20_000), scale="ratio")
    true = pd.Series(natural_effects(mediator, "binary", 0.5, "ratio"))
    assert (np.abs(np.log(table.estimate / true).dropna()) < 2.5 * table.std_error[sorted(true.index)]).all()
    assert table.std_error.max() < 0.035


@pytest.mark.parametrize("term", ["y", "count(y)", "Surv(time, y)"])
def test_dependent_mediators_of_several_kinds(term):
    rng, size = np.random.default_rng(0), 30_000
    x, shared, noise = rng.integers(2, size=size), rng.normal(size=size), rng.logistic(size=(2, size))

    def mediators(x):
        return (
            0.4 * x + shared,
            1 * (-2 + 1.5 * x + 1.5 * shared > noise[0]),
            np.digitize(x + shared + noise[1], [0, 2]),
        )

    def predictor(x, at):
        a, b, c = mediators(at)
        return -4 + 0.3 * x + 0.5 * a + 1.5 * b + 0.8 * (c == 2)

    time = rng.exponential(np.exp(-predictor(x, x)))
    y, mean, link = {
        "y": (1 * (rng.random(size) < expit(predictor(x, x))), expit, logit),
        "count(y)": (rng.poisson(np.exp(predictor(x, x))), np.exp, np.log),
        "Surv(time, y)": (1 * (time < 1), lambda p: np.exp(-np.exp(p)), lambda left: np.log(-np.log(left))),
    }[term]
    data = pd.DataFrame(dict(zip("abc", mediators(x), strict=True))).assign(x=x, y=y, time=np.minimum(time, 1))
    table = parts(
        f"{term} ~ a + b + factor(c) ~ x", data, "y" if term == "count(y)" else term, scale="ratio", interaction=False
    )
    found, worlds = np.log(table.estimate), [link(mean(predictor(*each)).mean()) for each in ((0, 0), (1, 0), (1, 1))]
    assert (np.abs(found[1:3] - np.diff(worlds)) < 2.5 * table.std_error[1:3]).all() and table.std_error[
        "indirect"
    ] < 0.04
    assert found[3:].sum() == pytest.approx(found["indirect"]) == found["total"] - found["direct"]


def test_a_numeric_source_moves_from_its_mean_by_per():
    rng = np.random.default_rng(0)
    x, first, second = 50 + 10 * rng.normal(size=4000), *rng.normal(size=(2, 4000))
    data = pd.DataFrame({"x": x, "m": 0.1 * x + first}).assign(y=lambda d: 0.02 * d.x * d.m + second)
    table = parts("y ~ m ~ x", data, per=10)
    np.testing.assert_allclose(table.estimate[["direct", "indirect", "pure indirect"]], [1, 1.2, 1], atol=0.05)
    with pytest.warns(ps.PodagWarning, match="extrapolation|use total_effect") as caught:
        parts("y ~ m ~ x", data.assign(x=data.x / 1000))
    assert "such as per=0.01" in str(caught[0].message)


def test_a_mediator_that_one_arm_never_has():
    data = mediated(0, "binary", "binary", 0.0).assign(m=lambda d: d.m * d.x)
    table, risks = parts("y ~ m ~ x", data), data.groupby(["x", "m"]).y.mean()
    assert table.estimate["indirect"] == pytest.approx(
        data.m[data.x == 1].mean() * (risks[1, 1] - risks[1, 0]), abs=1e-5
    )
    assert 0.01 < table.std_error["indirect"] < 0.04


def test_the_interval_of_a_small_indirect_effect_is_that_of_a_product():
    data = mediated(3, "number", "number", 0.0, 400).assign(m=lambda d: d.m - 0.5 * d.x)
    data = data.assign(y=lambda d: d.y - 0.5 * d.m)
    table = parts("y ~ m ~ x ~ z", data, interaction=True, mediators="m")
    first, second = (ols(formula, data).fit(cov_type="HC1") for formula in ("m ~ x + z", "y ~ x * m + z"))
    rng = np.random.default_rng(0)
    draws = rng.normal(first.params.x, first.bse.x, 100_000) * rng.normal(second.params.m, second.bse.m, 100_000)
    found = table.loc["pure indirect", ["conf_low", "conf_high"]].astype(float)
    np.testing.assert_allclose(found, np.quantile(draws, [0.025, 0.975]), atol=0.1 * draws.std())


def test_mediators_that_go_together_keep_their_dependence():
    rng, size = np.random.default_rng(0), 8000
    x, shared, own = rng.integers(2, size=size), 4 * rng.normal(size=size), rng.normal(size=(2, size))
    a, b = 1 * (3 * x - 4 + shared + own > 0)
    data = pd.DataFrame({"x": x, "a": a, "b": b, "y": 1 * (rng.random(size) < expit(-6 + 3 * a + 3 * b))})
    total = parts("y ~ a + b ~ x", data, interaction=False).estimate["total"]
    assert total == pytest.approx(data.groupby("x").y.mean().diff()[1], abs=0.018)  # they keep most of it


def test_mediators_with_levels_that_nearly_always_agree_are_not_silent():
    data = mediated(0, "binary", "binary", 0.0)
    data["twin"] = np.where(np.arange(len(data)) % 30, data.m, 1 - data.m)
    with pytest.warns(ps.PodagWarning, match="'m', 'twin' nearly always agree"):
        parts("y ~ m + twin ~ x ~ z", data, mediators=["m", "twin"], scale="ratio")


def test_the_error_counts_the_rows_that_the_effect_is_averaged_over():
    rng = np.random.default_rng(0)
    (z, of_m, of_y), x = rng.normal(size=(3, 900)), rng.integers(2, size=900)
    m = x + 2 * z + 0.05 * of_m
    data = pd.DataFrame({"x": x, "z": z, "m": m, "y": x * m + 0.01 * of_y})
    direct = quietly(parts, "y ~ m ~ x ~ z", data, interaction=True, adjust_for=["z"]).loc["direct"]
    assert direct.std_error == pytest.approx(2 * z.std() / 30, rel=0.05)


def test_a_total_that_differs_from_total_effect_is_explained():
    data = mediated(0, "binary", "binary", 0.0, 4000)
    data["y"] = 1 * (np.random.default_rng(1).random(4000) < expit(-1 + data.x + data.m + 3 * data.z))
    fit = quietly(ps.podag, "y ~ m ~ x ~ z", data)
    conditional = fit.total_effect("x", "y", scale="ratio").estimate[0]
    with pytest.warns(
        ps.PodagWarning, match=rf"is {conditional:.3g} by total_effect\(\), but 1\..*what they hold fixed"
    ):
        fit.mediation("x", "y", scale="ratio")
    fit.mediation("x", "y")  # the risk differences agree
    data = mediated(0, "number", "number", 0.0).assign(m=lambda d: d.m.mask(d.y > 0))
    with pytest.warns(ps.PodagWarning, match=f"only the {data.m.count()} rows of 1,000"):
        quietly(ps.podag, "y ~ m ~ x ~ z", data, missing="testwise").mediation("x", "y", interaction=False)


def test_with_no_mediator_the_interval_of_the_indirect_effect_is_explained():
    data = mediated(0, "number", "number", 0.0).assign(y=lambda d: d.y - 0.6 * d.m)
    with pytest.warns(ps.PodagWarning, match="allows for a path through 'm' that the search missed"):
        indirect = quietly(ps.podag, "y + m ~ x ~ z", data).mediation("x", "y").iloc[2]
    assert indirect.conf_low < indirect.estimate == 0 < indirect.conf_high
    with pytest.warns(ps.PodagWarning, match=r"counts as direct\. If you know"):
        indirect = quietly(ps.podag, "y ~ x ~ z", data).mediation("x", "y").iloc[2]
    assert indirect.conf_low == 0 == indirect.conf_high
