"""What an effect rests on: guessed arrows, covariates, weights, proportional hazards and unmeasured confounders."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import logit, ols
from support import public_data, quietly
from test_effects import cohort, regression_fit

import podag_stats as ps
from podag_stats._effects import robustness


def guessing(n_rows=3000, acts=1.0):
    """`x` and `u` each share a hidden cause with `c`, so the data takes `c` for their effect."""
    first, second, *noise = np.random.default_rng(0).normal(size=(6, n_rows))
    data = pd.DataFrame({"x": first + noise[0], "u": second + noise[1], "c": first + second + noise[2]})
    return data.assign(y=0.3 * data.x + acts * data.c + noise[3]).assign(sick=lambda d: 1 * (d.y > 0))


@pytest.mark.parametrize(("target", "scale", "model"), [("y", "data", ols), ("sick", "ratio", logit)])
def test_a_guessed_arrow_is_named_and_spanned(target, scale, model):
    data = guessing()
    fit, turned = quietly(ps.podag, f"{target} ~ x + u + c", data), model(f"{target} ~ x + c", data).fit(disp=False)
    low = turned.conf_int().loc["x", 0]
    for method in (fit.total_effect, fit.mediation):
        with pytest.warns(ps.PodagWarning, match="rests on x -> c"):
            row = method("x", target, scale=scale).iloc[0]
        assert row.ambiguous and row.open_edges == ["x -> c"] and row.conf_low < row.estimate_min < row.estimate
        assert row.conf_low == pytest.approx(np.exp(low) if scale == "ratio" else low, rel=0.02)
    with pytest.warns(ps.PodagWarning, match="rests on x -> c"):
        fit.adjustment_set("x", target)
    assert not fit.total_effect("x", target, scale=scale, adjust_for="c").ambiguous[0]
    with pytest.warns(ps.PodagWarning, match="rests on x -> c"):  # turned, this parent is a mediator
        row = fit.total_effect("c", target, scale=scale).iloc[0]
    assert row.estimate_max > row.estimate


def test_an_arrow_that_is_known_or_changes_nothing_is_not_named():
    quietly(ps.podag, "y ~ x + u + c", guessing(), required=[("x", "c")]).total_effect("x", "y")
    assert not quietly(ps.podag, "y ~ x + u + c", guessing(acts=0)).total_effect("x", "y").ambiguous[0]


def test_a_guessed_arrow_between_the_two_spans_no_effect():
    fit = quietly(ps.podag, "y ~ x + u + c", guessing())
    for source, target in (("x", "c"), ("c", "x")):
        with pytest.warns(ps.PodagWarning, match="rests on x -> c|if that arrow is right"):
            row = fit.total_effect(source, target).iloc[0]
        assert row.conf_low == 0 and row.conf_high > 0.3 and (row.estimate == 0) == (source == "c")


def test_a_guessed_arrow_from_a_mediator_is_named():
    data = guessing().rename(columns={"y": "old", "c": "y", "x": "m"})
    data["x"] = np.random.default_rng(1).normal(size=len(data))
    data = data.assign(m=data.m + data.x, y=data.y + 0.5 * data.x)
    fit = quietly(ps.podag, "y + m + u ~ x", data)
    with pytest.warns(ps.PodagWarning, match="rests on m -> y"):
        table = fit.mediation("x", "y").set_index("path")
    assert table.conf_low["through m"] == 0 < 0.4 < table.estimate["through m"]


def test_exogenous_variables_are_adjusted_for_unless_they_come_later():
    data = guessing().assign(arm=np.arange(3000) % 2, w=lambda d: d.u + np.random.default_rng(1).normal(size=3000))
    fit = quietly(ps.podag, "y ~ arm ~ w ~ x + u + c", data, exogenous=["x", "u", "c", "arm"])
    assert fit.adjustment_set("x", "y") == ["arm", "c", "u"] and fit.adjustment_set("w", "y") == ["c", "u", "x"]
    assert fit.mediation("x", "y").path.tolist()[3:] == ["through w"]
    with pytest.raises(ps.PodagError, match="'arm' is exogenous"):
        fit.total_effect("w", "arm")
    apart = quietly(ps.podag, "y ~ x + u + c", data, forbid_within=[1], within=False)
    assert apart.total_effect("x", "y").estimate[0] == pytest.approx(ols("y ~ x + c", data).fit().params.x)
    with pytest.raises(ps.PodagError, match="forbid_within"):
        apart.total_effect("x", "c")


def test_of_too_many_exogenous_variables_those_that_predict_the_source_are_kept():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 41))).add_prefix("v").rename(columns={"v40": "y"})
    data["v1"] += 2 * data.v0
    fit = quietly(ps.podag, "y ~ .", data, exogenous=list(data)[:-1])
    with pytest.warns(ps.PodagWarning, match="all 39 exogenous"):
        assert fit.total_effect("v0", "y").adjusted_for[0] == ["v1"]


def test_race_in_nhanes():
    data, formula = pd.read_csv(public_data("studies") / "nhanes.csv"), "HI_CHOL ~ factor(race) + agecat + RIAGENDR"
    fit = quietly(ps.podag, formula, data, missing="drop", exogenous=["race", "agecat", "RIAGENDR"])
    assert fit.total_effect("race", "HI_CHOL", scale="ratio").estimate[0] == pytest.approx(0.90, abs=0.005)


def test_own_covariates_and_units():
    data = guessing().assign(other=lambda d: np.array(list("pqr"))[np.digitize(d.c, [-1, 1])])
    fit = quietly(ps.podag, "sick ~ y ~ x ~ u", data)
    row = fit.total_effect("x", "y", data, adjust_for=["u", "other"], per=10).iloc[0]
    expected = ols("y ~ I(x / 10) + u + other", data).fit()
    assert [row.conf_low, row.conf_high] == pytest.approx(expected.conf_int().loc["I(x / 10)"].tolist())
    assert row.adjusted_for == ["u", "other"] and row.per == 10
    one, ten = (fit.total_effect("x", "sick", scale="ratio", per=per).conf_low[0] for per in (1, 10))
    assert ten == pytest.approx(one**10)
    for source, options, message in [
        ("x", {"adjust_for": "y"}, "comes after 'x'"),
        ("x", {"adjust_for": "x"}, "is the source"),
        ("x", {"adjust_for": "other"}, "pass the table as data="),
        ("x", {"per": 0}, "positive"),
    ]:
        with pytest.raises(ps.PodagError, match=message):
            fit.total_effect(source, "sick", **options)
    with pytest.raises(ps.PodagError, match="normal score"):
        quietly(ps.podag, "y ~ x", data, model="copula").total_effect("x", "y", per=10)
    with pytest.raises(ps.PodagError, match="levels of 'sick'"):
        quietly(ps.podag, "y ~ sick", data).total_effect("sick", "y", per=10)


def test_weights_that_move_an_estimate_are_reported():
    rng = np.random.default_rng(0)
    x = np.arange(4000) % 2
    data = pd.DataFrame({"x": x, "y": 0.3 * x + rng.normal(size=4000) + 12 * x * (rng.random(4000) < 0.08)})
    data = data.join(pd.DataFrame(rng.standard_t(3, size=(4000, 3))).add_prefix("z"))
    fit, plain = quietly(ps.podag, "y ~ x ~ .", data, robust=True), ols("y ~ x", data).fit().params.x
    for method in (lambda: fit.total_effect("x", "y"), fit.effects):
        with pytest.warns(ps.PodagWarning, match=f"rows are weighted.* from {plain:.3g} to 0"):
            method()


def test_the_test_of_proportional_hazards_equals_that_of_r():
    # From cox.zph(coxph(Surv(time, dead) ~ arm + site + x)), and with strata(id %/% 10); the times are tied.
    data = cohort().assign(centre=lambda d: d.id // 10)
    for options, expected in (
        ({}, [0.9159039, 0.5923698, 0.787484]),
        ({"groups": "centre"}, [0.8899416, 0.3715045, 0.8381996]),
    ):
        table = regression_fit("Surv(time, dead)", ["arm", "site", "x"], data, **options).effects()
        assert table.groupby("source").ph_p_value.first().tolist() == pytest.approx(expected, rel=1e-4)


def test_only_a_large_departure_from_proportional_hazards_gets_a_warning():
    rng = np.random.default_rng(0)
    x, draws = np.arange(20_000) % 2, rng.exponential(size=20_000)
    slight, crossing = (
        pd.DataFrame({"x": x, "time": draws ** (1 / (1 + change * x)), "dead": 1}) for change in (0.08, 0.5)
    )
    fit = quietly(ps.podag, "Surv(time, dead) ~ x", slight.assign(dead=1 * (rng.random(20_000) < 0.99)))
    assert fit.total_effect("x", "Surv(time, dead)").ph_p_value[0] < 1e-6
    with pytest.warns(ps.PodagWarning, match=r"not proportional in 'x'.* about 0\.\d+ when a quarter.* 1\.\d after"):
        fit.total_effect("x", "Surv(time, dead)", crossing)


def test_the_papers_worked_examples():
    # Cinelli and Hazlett's Darfur survey, and then VanderWeele and Ding's smoking, breastfeeding and leukaemia.
    assert robustness.robustness_value(4.18445, 783) == pytest.approx(0.13878, abs=1e-5)
    assert robustness.robustness_value(4.18445, 783, 1.963) == pytest.approx(0.07626, abs=1e-5)
    found = [robustness.e_value(ratio) for ratio in (10.73, 8.02, 3.9, 1.8, 0.8, 0.91)]
    assert found == pytest.approx([20.94777, 15.52336, 7.263034, 3.0, 1.809017, 1.428571], rel=1e-6)


def test_a_confounder_as_strong_as_the_robustness_value_leaves_no_effect():
    data = guessing(500)
    found = quietly(ps.podag, "y ~ x ~ c + u", data).sensitivity("x", "y", adjust_for=["c", "u"])
    source, target = (ols(formula, data).fit().resid for formula in ("x ~ c + u", "y ~ x + c + u"))
    free = ols("other ~ x + y + c + u", data.assign(other=np.random.default_rng(1).normal(size=500))).fit().resid
    share = found.robustness_value
    rest = np.sqrt(share) * target / target.std() + np.sqrt(1 - share) * free / free.std()
    hidden = np.sqrt(share) * source / source.std() + np.sqrt(1 - share) * rest
    assert ols("y ~ x + c + u + hidden", data.assign(hidden=hidden)).fit().params.x == pytest.approx(0, abs=1e-9)
    whole, first = ols("y ~ x + c + u", data).fit(), ols("x ~ c + u", data).fit()
    shares = [each.tvalues.c**2 / (each.tvalues.c**2 + each.df_resid) for each in (first, whole)]
    assert "covariate, 'c', explains {:.0%} for 'x' and {:.0%} for 'y'".format(*shares) in " ".join(str(found).split())
    ratio = np.exp(0.91 * whole.params.x / data.y.std())
    assert found.e_value == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)))


def test_e_values_of_a_two_by_two_table():
    for cases, scale, ratio in [
        ((39, 10), "data", 3.9),
        ((39, 10), "ratio", 39 * 990 / 9610),
        ((600, 400), "ratio", 1.5),
    ]:
        data = pd.DataFrame({"x": np.repeat([1, 0], 1000), "y": 1 * np.ravel(np.arange(1000) < np.c_[[*cases]])})
        found = ps.podag("y ~ x", data).sensitivity("x", "y", scale=scale)
        assert found.e_value == pytest.approx(robustness.e_value(ratio), rel=1e-5)


def test_each_analysis_is_the_one_that_it_names(tmp_path):
    data = cohort().assign(y=lambda d: d.visits + d.x, arm=lambda d: np.where(d.arm, "<b>", "$a"))
    options = {"adjust": ["time"], "alpha": 1e-6}
    fit = quietly(ps.podag, "y ~ arm ~ x + site", data, **options)
    fit.save(tmp_path / "fit.json")
    found = quietly(ps.load(tmp_path / "fit.json").sensitivity, "arm", "y", data)
    other = quietly(ps.podag, "y ~ arm ~ x + site", data, search="score", **options)
    expected = {
        "reported": quietly(fit.total_effect, "arm", "y").estimate[0],
        "unadjusted": ols("y ~ arm", data).fit().params.iloc[1],
        "everything earlier": ols("y ~ arm + x + site + time", data).fit().params.iloc[1],
        "other search": quietly(other.total_effect, "arm", "y").estimate[0],
        "doubly robust": fit.total_effect("arm", "y", method="aipw").estimate[0],
    }
    assert list(found.table)[:4] == ["analysis", "estimate", "conf_low", "conf_high"]
    assert dict(zip(found.table.analysis, found.table.estimate, strict=True)) == pytest.approx(expected)
    assert "<b>" not in found._repr_html_()
    ax = found.plot()
    ax.figure.canvas.draw()
    assert ax.lines[0].get_xdata().tolist() == found.table.estimate.tolist()
    plt.close(ax.figure)
    by_level = quietly(quietly(ps.podag, "y ~ site ~ x", data).sensitivity, "site", "y").robustness_value
    t_value = ols("y ~ site + x", data).fit().tvalues["site[T.b]"]
    assert by_level["b vs a"] == pytest.approx(robustness.robustness_value(t_value, 396))


def test_the_other_search_has_its_own_graph():
    data = guessing(300).assign(weak=np.random.default_rng(2).normal(size=300))
    for strength in np.arange(0.1, 0.4, 0.02):
        rows = data.assign(y=data.y + strength * data.weak)
        fits = [quietly(ps.podag, "y ~ x ~ c + u + weak", rows, search=each) for each in ("tests", "score")]
        if (sets := [each.adjustment_set("x", "y") for each in fits])[0] != sets[1]:
            break
    assert sets[0] != sets[1]
    for fit, other in zip(fits, sets[::-1], strict=True):
        assert fit.sensitivity("x", "y").table.set_index("analysis").adjusted_for["other search"] == other


def test_imputations_give_the_robustness_of_the_complete_rows(tmp_path):
    rng = np.random.default_rng(0)
    z, a, b = rng.normal(size=(3, 20_000))
    whole = pd.DataFrame({"z": z, "x": z + a, "y": 0.5 * (z + a) + z + b})
    data = whole.assign(x=whole.x.mask(rng.random(20_000) < 0.9 * (whole.y > 1)))
    true, dropped = (ps.podag("y ~ x ~ z", rows).sensitivity("x", "y") for rows in (whole, data.dropna()))
    fit = quietly(ps.podag, "y ~ x ~ z", data, missing="impute")
    fit.save(tmp_path / "fit.json")
    found = quietly(ps.load(tmp_path / "fit.json").sensitivity, "x", "y", data)
    assert found.robustness_value == pytest.approx(true.robustness_value, abs=0.01)
    assert dropped.robustness_value < true.robustness_value - 0.02
    assert found.e_value == pytest.approx(true.e_value, abs=0.03)
    reported, columns = quietly(fit.total_effect, "x", "y"), ["estimate", "conf_low", "conf_high", "fmi"]
    np.testing.assert_allclose(found.table[columns].iloc[[0, 2, 3]], np.tile(reported[columns], (3, 1)))
    # Sensemakr's formula, for the share of the pooled estimate that must go for its interval to reach 0.
    f_value = found.robustness_value / np.sqrt(1 - found.robustness_value) * (reported.conf_low / reported.estimate)[0]
    assert found._findings.effects[0].robustness.of_interval == pytest.approx(robustness_of(f_value), rel=1e-3)
    quietly(fit.report, tmp_path / "report.html", effects=[("x", "y")], data=data[:300])
    assert "pooled over 20 imputations" in (tmp_path / "report.html").read_text()


def robustness_of(f_value):
    return (np.sqrt(f_value**4 + 4 * f_value**2) - f_value**2) / 2


def test_a_panels_robustness_is_that_of_the_changes_within_a_person(tmp_path):
    rng, shape = np.random.default_rng(0), (1500, 5)
    (z, a, b), trait, sex = rng.normal(size=(3, *shape)), 2 * rng.normal(size=(1500, 1)), np.arange(1500)[:, None] % 2
    x = z + a
    y = 0.5 * x + z + b
    parts = {"z": z, "x": 10 * (x + trait), "y": y - trait + sex, "sex": sex, "id": np.c_[:1500], "wave": np.arange(5)}
    data = pd.DataFrame({name: np.broadcast_to(each, shape).ravel() for name, each in parts.items()})
    fit = quietly(ps.podag, "y ~ x ~ z ~ lag(y) ~ sex", data, groups="id", time="wave")
    fit.save(tmp_path / "fit.json")
    found = quietly(ps.load(tmp_path / "fit.json").sensitivity, "x", "y", data, per=10)
    benchmark, ratio = found._findings.effects[0].robustness.benchmark, np.exp(0.91 * 0.5 / np.sqrt(y.var() + 0.25))
    assert found.robustness_value == pytest.approx(robustness_of(0.5), abs=0.02)
    assert [benchmark.of_source, benchmark.of_target] == pytest.approx([1 / 2, 1 / 3], abs=0.03)
    assert found.e_value == pytest.approx(ratio + np.sqrt(ratio * (ratio - 1)), abs=0.04)
    assert found.table.estimate.tolist() == pytest.approx([0.5, 1, 0.5, 0.5], abs=0.04)
    means = ols("y ~ sex", data.groupby("id").mean()).fit()  # a confounder of sex would act on these
    assert quietly(fit.sensitivity, "sex", "y").robustness_value == pytest.approx(
        robustness_of(means.tvalues.sex / np.sqrt(means.df_resid)), abs=0.02
    )
    adjusted = quietly(ps.podag, "y ~ x ~ lag(y)", data, groups="id", time="wave", adjust=["z"])
    assert adjusted.sensitivity("x", "y", per=10).table.estimate[:2].tolist() == pytest.approx([0.5, 1], abs=0.04)
    quietly(fit.report, tmp_path / "report.html", effects=[("x", "y")])
    assert "variance within a person" in (tmp_path / "report.html").read_text()


def test_the_e_values_of_a_protective_hazard_ratio_with_common_events():
    fit, target = quietly(ps.podag, "Surv(time, dead) ~ arm", cohort().eval("arm = 1 - arm")), "Surv(time, dead)"
    found = fit.sensitivity("arm", target, scale="ratio")
    root = np.sqrt(found.table[["estimate", "conf_high"]].to_numpy()[0])
    ratios = (1 - 0.5 ** (1 / root)) / (1 - 0.5**root)
    assert "E-value is about {:.2f}, and {:.2f}".format(*ratios + np.sqrt(ratios * (ratios - 1))) in " ".join(
        str(found).split()
    )
