"""missing="impute": the sampler and the pooling against simulated truth, and against R's mice."""

import designs
import messy
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import REFERENCE, pairs, quietly

import podag_stats as ps
from podag_stats._confirm.pooled import between_variance, pooled_p_value
from podag_stats._effects.pooling import rubins_rules
from podag_stats._fit.imputing import imputations_for

COLLIDER = {frozenset("xy"), frozenset("zy")}


def collider(seed, n_rows=2000):
    """x and z are independent causes of y, and z is often missing where y is high."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, n_rows))
    y = x + z + noise
    return pd.DataFrame({"x": x, "y": y, "z": np.where(rng.random(n_rows) < expit(2 * y - 1), np.nan, z)})


def completed(fit, number):
    tables = imputations_for(fit._record, fit._table, number)
    return [pd.DataFrame(table.values, columns=table.names) for table in tables]


@pytest.mark.parametrize("search", ["tests", "score"])
@pytest.mark.parametrize("model", ["gaussian", "copula", "additive", "additive_copula"])
def test_imputing_draws_no_edge_where_deleting_does(model, search):
    fit = quietly(ps.podag, "y ~ x + z", collider(0), missing="impute", model=model, search=search)
    assert pairs(fit) == COLLIDER and fit.rows_used == (2000, 2000)


@pytest.mark.parametrize("missing", ["drop", "testwise"])
def test_deleting_warns_only_if_missingness_depends_on_the_data(missing):
    data = collider(0)
    fit = quietly(ps.podag, "y ~ x + z", data, missing=missing)
    assert frozenset("xz") in pairs(fit)
    assert any("'z' on 'y'" in text and "impute" in text for text in fit.cautions)
    at_random = data.assign(z=data.y.mask(np.arange(2000) % 3 == 0) * 0 + np.random.default_rng(1).normal(size=2000))
    assert not any("impute" in text for text in quietly(ps.podag, "y ~ x + z", at_random, missing=missing).cautions)


def test_a_pair_with_many_holes_keeps_the_level_among_complete_ones():
    n_edges = 0
    for seed in range(40):
        data = pd.DataFrame(np.random.default_rng(seed).normal(size=(300, 9))).add_prefix("v")
        data.loc[90:, "v0"] = np.nan
        fit = quietly(ps.podag, [list(data)[1:], ["v0"]], data, missing="impute", alpha=0.05, within=False)
        n_edges += len(fit.edges)
    assert 4 <= n_edges <= 26  # of 320 pairs; counting the imputed rows as observed gives about 90


def test_pooled_intervals_cover_and_the_missing_information_is_right():
    """Half of y is missing completely at random, so half of the information on its slope is."""
    rows = []
    for seed in range(16):
        x, noise = np.random.default_rng(seed).normal(size=(2, 200))
        data = pd.DataFrame({"x": x, "y": np.where(np.arange(200) % 2, x + noise, np.nan)})
        fit = quietly(ps.podag, "y ~ x", data, missing="impute", random_state=seed)
        rows.append(quietly(fit.total_effect, "x", "y", level=0.8))
    table = pd.concat(rows)
    assert table.columns[-1] == "fmi" and table.fmi.mean() == pytest.approx(0.5, abs=0.07)
    assert table.std_error.mean() == pytest.approx(0.1, rel=0.08)
    assert ((table.conf_low < 1) & (table.conf_high > 1)).mean() >= 0.6


def test_pooled_effects_agree_with_mice():
    """The reference is lm(v3 ~ v0 + v1 + v2), pooled by mice 3.15.0 with m = 300, method = "norm", maxit = 10."""
    data = pd.read_csv(REFERENCE / "gaussian.csv")[["v0", "v1", "v2", "v3"]]
    data["v3"] += data.v0 + data.v1 + data.v2
    data.loc[(data.v3 > data.v3.median()) & (data.index % 2 == 0), "v1"] = np.nan
    data.loc[data.index % 5 == 0, "v3"] = np.nan
    fits = (
        quietly(ps.podag, "v3 ~ v0 + v1 + v2", data, missing="impute", within=False, random_state=seed)
        for seed in range(6)
    )
    mean = pd.concat([quietly(fit.effects) for fit in fits]).groupby("source")[["estimate", "std_error", "fmi"]].mean()
    np.testing.assert_allclose(mean.estimate, [0.7487, 0.9703, 0.8985], atol=0.015)
    np.testing.assert_allclose(
        mean.std_error, [0.1106, 0.1173, 0.0882], rtol=0.12
    )  # a bootstrap's variance is a sandwich, and mice's is not
    np.testing.assert_allclose(mean.fmi, [0.36, 0.447, 0.427], atol=0.1)


def test_rubins_rules_by_hand():
    estimates, errors, z = np.array([0.3, 0.5, 0.1, 0.6]), np.array([0.2, 0.25, 0.2, 0.3]), stats.norm.ppf(0.95)

    def frame(estimate, error):
        sizes = {"estimate": estimate, "conf_low": estimate - z * error, "conf_high": estimate + z * error}
        sizes |= {"estimate_min": estimate, "estimate_max": estimate}
        both = {name: [size, np.exp(size)] for name, size in sizes.items()}
        labels = {"source": "x", "target": ["y", "w"], "measure": ["difference", "odds ratio"]}
        return pd.DataFrame({**labels, **both, "std_error": error, "p_value": 0.5})

    table = rubins_rules([frame(*each) for each in zip(estimates, errors, strict=True)], 0.9)
    within, between = np.mean(errors**2), 1.25 * estimates.var(ddof=1)
    r, error = between / within, np.sqrt(within + between)
    df = 3 * (1 + 1 / r) ** 2
    interval = np.array(stats.t.interval(0.9, df, 0.375, error))
    np.testing.assert_allclose(table[["conf_low", "conf_high"]], [interval, np.exp(interval)])
    np.testing.assert_allclose(table.estimate, [0.375, np.exp(0.375)])
    expected = [error, 2 * stats.t.sf(0.375 / error, df), (r + 2 / (df + 3)) / (1 + r)]
    np.testing.assert_allclose(table[["std_error", "p_value", "fmi"]], [expected] * 2)


def test_a_pooled_statistic_is_divided_by_its_total_variance():
    assert between_variance([], 0.8) == pytest.approx(0.25)
    assert between_variance([2.0, 4.0, 3.0], 0.8) == pytest.approx((2 + 10 * 0.25) / 12)
    for df in (1, 3):
        assert pooled_p_value(16.0, df, 0.5, 5) == pytest.approx(stats.chi2.sf(10, df))


@pytest.fixture(scope="module")
def every_kind():
    """Each kind of variable depends on w, and is missing mostly where w is high."""
    rng = np.random.default_rng(2)
    w, n_rows = rng.normal(size=3000), 3000
    full = pd.DataFrame(
        {
            "w": w,
            "sick": 1.0 * (rng.random(n_rows) < expit(2 * w)),
            "visits": 1.0 * rng.poisson(np.exp(0.5 * w)),
            "colour": np.array(list("cab"))[np.digitize(w + 0.5 * rng.normal(size=n_rows), [-0.5, 0.5])],
            "time": rng.exponential(np.exp(-w)),
            "event": 1.0 * (rng.random(n_rows) < 0.8),
            "plate": np.digitize(w + rng.normal(size=n_rows), [0]) + rng.normal(size=n_rows),
        }
    )
    holes = rng.random(full.shape) < 0.6 * expit(2 * w)[:, None]
    holes[:, 0] = False
    return full, full.mask(holes)


def test_every_kind_gets_values_that_it_can_take_and_regains_its_distribution(every_kind):
    formula = "sick + count(visits) + colour + Surv(time, event) ~ w"
    whole, fit = (quietly(ps.podag, formula, data, missing="impute", adjust=["plate"]) for data in every_kind)
    assert pairs(fit) == pairs(whole) and len(fit.edges) == 4
    truth, imputed = completed(whole, 1)[0], pd.concat(completed(fit, 5))
    for name in ("sick", "visits", "colour"):
        shares = [each[name].value_counts(normalize=True) for each in (truth, imputed)]
        assert set(shares[1].index) <= set(shares[0].index) and (shares[0] - shares[1]).abs().max() < 0.02
    full, pooled = (quietly(each.effects, scale="ratio") for each in (whole, fit))
    assert (np.abs(np.log(pooled.estimate / full.estimate)) < 2.5 * pooled.std_error).all()
    assert (full.fmi == 0).all() and (pooled.fmi > 0.1).all() and (pooled.n_rows == 3000).all()


def test_groups_lend_their_level_and_share_their_own_variables():
    rng = np.random.default_rng(3)
    person = np.repeat(np.arange(200), 6)
    level, age, x = 3 * rng.normal(size=200)[person], rng.normal(size=200)[person], rng.normal(size=1200)
    full = pd.DataFrame({"id": person, "age": age, "x": x, "y": level + x + rng.normal(size=1200)})
    data = full.assign(y=full.y.mask(rng.random(1200) < 0.3), age=full.age.mask((person < 30) | (full.index % 6 == 0)))
    fit = quietly(ps.podag, "y ~ x ~ age", data, missing="impute", groups="id")
    (table,) = completed(fit, 1)
    assert (table.groupby(person).age.nunique() == 1).all() and np.array_equal(table.age[180:], age[180:])
    assert (table.y - full.y)[data.y.isna()].std() < 1.9  # 1.4 if all were known, and 4.5 without the groups
    assert quietly(fit.total_effect, "x", "y").estimate.item() == pytest.approx(1, abs=0.1)


def test_columns_that_are_missing_together_do_not_stick():
    rng = np.random.default_rng(4)
    x, noise, error = rng.normal(size=(3, 1000))
    data = pd.DataFrame({"x": x, "a": x + 0.5 * noise, "b": x + 0.5 * noise + 0.01 * error})
    data.loc[:499, ["a", "b"]] = np.nan
    (table,) = completed(quietly(ps.podag, "b ~ a ~ x", data, missing="impute"), 1)
    assert (table.a - table.x)[:500].std() == pytest.approx(0.5, abs=0.06) and (table.b - table.a).std() < 0.02


def test_the_order_of_rows_and_columns_and_a_round_trip_change_nothing(tmp_path):
    case = messy.make("clean", 0, p=24, n=300)
    data = designs.with_gaps(case, 0)
    fit = quietly(ps.podag, case.layers, data, missing="impute")
    turned = quietly(ps.podag, case.layers, data.iloc[::-1, ::-1], missing="impute", n_jobs=2)
    assert pairs(fit) == pairs(turned) and messy.rates(fit.adjacency().to_numpy(), case)["f1"] > 0.85
    fit.save(tmp_path / "fit.json")
    pair = fit.edges.source[0], fit.edges.target[0]
    loaded = quietly(ps.load(tmp_path / "fit.json").total_effect, *pair, data=data.iloc[::-1])
    pd.testing.assert_frame_equal(loaded, quietly(fit.total_effect, *pair))


def test_hidden_factors_are_found_through_the_gaps():
    case = messy.make("hidden_factors", 0)
    fit = quietly(ps.podag, case.layers, designs.with_gaps(case, 0), missing="impute", hidden="auto")
    rates = messy.rates(fit.adjacency().to_numpy(), case)
    assert fit.settings["hidden"] == 3 and rates["false"] < 0.08 and rates["recall"] > 0.85
    assert fit.check().table.ok["shared causes"]


def test_what_cannot_be_imputed_is_refused():
    data = collider(0, 200)
    with pytest.raises(ps.PodagError, match=r"'z' \(\d+\)\. Use missing='impute'"):
        ps.podag("y ~ x + z", data)
    with pytest.raises(ps.PodagError, match="missing='impute' cannot be used with"):
        ps.podag("y ~ x + z", data, missing="impute", test="kpc")
    with pytest.raises(ps.PodagError, match="fewer in 'z'"):
        ps.podag("y ~ x + z", data.assign(z=data.z.dropna()[:9]), missing="impute")
