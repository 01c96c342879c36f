"""Each test against a library, a brute-force sum or a simulated null."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from statsmodels.formula.api import ols
from statsmodels.multivariate.manova import MANOVA
from support import FOUR, FOUR_PAIRS, dataset, four_nodes, pairs, recorded

import podag_stats as ps
from podag_stats._base.algebra import incomplete_beta
from podag_stats._base.protocols import blocks_of
from podag_stats._independence import regression

TESTS = ["fisher_z", "f", "cdcov", "gcm", "kpc"]


def mixed(seed=0, n_rows=150):
    rng = np.random.default_rng(seed)
    z, g = rng.normal(size=n_rows), rng.choice(list("abcd"), n_rows)
    y = z + 0.4 * (g == "b") + rng.normal(size=n_rows)
    return pd.DataFrame(
        {"z": z, "g": g, "y": y, "h": np.array(list("uvw"))[np.digitize(y + rng.normal(size=n_rows), [-1, 1])]}
    )


def test_incomplete_beta_equals_scipy():
    for a, b, x in product([0.5, 3, 48.5, 2500, 1e6], [0.5, 1, 4, 60], [1e-6, 0.3, 0.9, 0.999, 1 - 1e-7]):
        expected = pytest.approx(special.betainc(a, b, x), rel=1e-7, abs=1e-250)  # smaller values keep only their order
        assert incomplete_beta.py_func(a, b, x) == expected


@pytest.mark.parametrize("test", ["f", "fisher_z"])
def test_a_factor_is_tested_as_in_analysis_of_variance(test):
    data = mixed()
    statistic, p_value, _ = ols("y ~ z + g", data).fit().compare_f_test(ols("y ~ z", data).fit())
    for x, y in (("g", "y"), ("y", "g")):
        assert ps.ci_test(data, x, y, "z", test, model="gaussian") == pytest.approx((statistic, p_value), rel=1e-9)


def test_two_factors_are_tested_by_wilks_lambda():
    data = mixed().assign(v=lambda d: (d.h == "v") * 1.0, w=lambda d: (d.h == "w") * 1.0)
    wilks = MANOVA.from_formula("v + w ~ z + g", data).mv_test().results["g"]["stat"].loc["Wilks' lambda"]
    assert ps.ci_test(data, "g", "h", "z") == pytest.approx((wilks["F Value"], wilks["Pr > F"]), rel=1e-8)


@pytest.mark.parametrize("holes", [0, 20])
def test_additive_f_test_equals_least_squares_on_the_spline_blocks(holes):
    values = np.random.default_rng(0).standard_t(3, size=(140, 4))
    values[:holes, 1] = np.nan
    data = dataset(values, "additive")
    blocks = blocks_of(data)

    def residuals(variables):
        design = np.column_stack([np.ones(140), blocks.columns[blocks.of(np.array(variables))[0]].T])[holes:]
        return values[holes:, 3] - design @ np.linalg.lstsq(design, values[holes:, 3], rcond=None)[0], design.shape[1]

    (small, k), (full, m) = residuals([1, 2]), residuals([0, 1, 2])
    df = np.array([m - k, len(full) - m])
    statistic = (small @ small - full @ full) / df[0] / (full @ full / df[1])
    leverages = (blocks.columns[: df[0]] ** 2).sum(axis=0)
    spread = 1 + 1.5 * stats.kurtosis(small) * 140 * leverages.var() / df[0]
    assert df[0] > 3 and spread > 1.1
    assert ps.FTest().tester(data)(0, 3, (1, 2)) == pytest.approx((statistic, stats.f.sf(statistic, *df / spread)))


@pytest.mark.parametrize("model", ["gaussian", "additive"])
def test_reusing_the_factor_changes_no_answer(model):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 8))
    values[:, 7] = values[:, 0] - values[:, 1]
    tester = ps.FTest().tester(dataset(values, model))
    space = tester.workspace(8)
    for _ in range(200):
        y, *given = rng.permutation(8)[: rng.integers(2, 8)]
        reused = regression.test_each(space, np.array(given), y, np.array(given))
        fresh = [tester(x, y, tuple(v for v in given if v != x)) for x in given]
        np.testing.assert_allclose(reused[:, 1], np.array(fresh)[:, 1], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("test", [ps.FisherZ(), ps.FTest()], ids=str)
def test_testwise_deletion_equals_the_test_on_the_complete_rows(test):
    rng = np.random.default_rng(1)
    values = four_nodes(300).to_numpy().copy()
    values[rng.random(values.shape) < 0.2] = np.nan
    complete = values[~np.isnan(values[:, :3]).any(axis=1), :3]
    assert test.tester(dataset(values))(1, 2, (0,)) == pytest.approx(test.tester(dataset(complete))(1, 2, (0,)))


def five_fold_sum(x, y, z, bandwidth):
    """The paper's definition, term by term."""
    a, b = (np.linalg.norm(v[:, None] - v, axis=2) for v in (x, y))
    kernel = np.exp(-0.5 * (((z[:, None] - z) / bandwidth) ** 2).sum(axis=2))

    def d(i, j, k, m):
        return (a[i, j] + a[k, m] - a[i, k] - a[j, m]) * (b[i, j] + b[k, m] - b[i, k] - b[j, m])

    total = 0.0
    for u, i, j, k, m in product(range(len(x)), repeat=5):
        weight = kernel[[i, j, k, m], u].prod() / (12 * kernel[:, u].sum() ** 4)
        total += weight * (d(i, j, k, m) + d(i, j, m, k) + d(i, m, k, j))
    return total / len(x)


@pytest.mark.parametrize("widths", [(1, 1, 1), (2, 3, 2), (1, 1, 0)])
def test_cdcov_equals_the_five_fold_sum(widths):
    rng = np.random.default_rng(2)
    x, y, z = (rng.normal(size=(6, width)) for width in widths)
    assert ps.cdcov(x, y, z, 0.8) == pytest.approx(five_fold_sum(x, y, z, 0.8), abs=1e-12)


def test_cdcov_equals_cdcsis():
    for case in recorded("cdcsis.json")["cases"]:
        assert ps.cdcov(case["x"], case["y"], case["z"], case["bandwidth"]) == pytest.approx(
            np.mean(case["at_each_row"]), abs=1e-10
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(5), np.ones(4), None), "same number of rows"),
        ((np.ones(100_000), np.ones(100_000), None), "5,000 rows"),
        (([1, np.nan], [1, 2], None), "missing or infinite"),
        ((["a", "b"], [1, 2], None), "must be numeric"),
        (([1, 2], [1, 2], [1, 2], 0), "positive number"),
    ],
)
def test_cdcov_refuses_bad_input(arguments, message):
    with pytest.raises(ps.PodagError, match=message):
        ps.cdcov(*arguments)


def null_sample(rng, n_rows, linear, binary=False):
    z, e1, e2 = rng.normal(size=(3, n_rows))
    x, y = (z + e1, z + e2) if linear else (np.sin(2 * z) + e1, np.cos(z) * 2 + z + e2)
    return np.column_stack([x, y > 1 if binary else y, z])


@pytest.mark.parametrize(
    ("test", "runs", "binary"),
    [("fisher_z", 400, False), ("f", 400, False), ("cdcov", 400, False), ("cdcov", 300, True), ("gcm", 100, False)],
)
def test_level_under_a_simulated_null(test, runs, binary):
    rng = np.random.default_rng(3)
    p_values = np.array(
        [
            ps.ci_test(null_sample(rng, 120, test == "fisher_z", binary), 0, 1, 2, test, random_state=i).p_value
            for i in range(runs)
        ]
    )
    assert ((p_values >= 0) & (p_values <= 1)).all()
    assert np.sum(p_values <= 0.05) <= stats.binom.ppf(0.995, runs, 0.05)
    assert np.mean(p_values <= 0.5) > 0.3


@pytest.mark.parametrize("test", [*TESTS, ps.GCM(RandomForestRegressor(10, min_samples_leaf=10))], ids=str)
def test_power_and_repeatability_with_numbers_and_factors(test):
    data = mixed(n_rows=400)
    for x, y, given in (("z", "y", ()), ("z", "y", "g"), ("y", "h", "z"), ("h", "y", ["z", "g"])):
        result = ps.ci_test(data, x, y, given, test)
        assert result.p_value < 1e-6
        assert result == ps.ci_test(data.iloc[::-1, ::-1], x, y, given, test)


@pytest.mark.parametrize("test", ["f", "cdcov"])
def test_a_parabola_is_seen_from_either_side(test):
    x, noise = np.random.default_rng(4).normal(size=(2, 300))
    data = {"x": x, "y": x**2 + noise / 2}
    assert ps.ci_test(data, "x", "y", test=test).p_value < 1e-8 > ps.ci_test(data, "y", "x", test=test).p_value
    assert len(ps.podag(".", data, model="additive", test=test).edges) == 1


def test_cdcov_works_in_chunks_on_many_rows():
    data = null_sample(np.random.default_rng(5), 6000, linear=False)
    test = ps.CdCov(n_resamples=99)
    assert ps.ci_test(data, 0, 1, 2, test).p_value > 0.01
    data[:, 1] += 0.2 * np.abs(data[:, 0])
    assert ps.ci_test(data, 0, 1, 2, test).p_value < 1e-4


def test_robust_cdcov_holds_its_level_when_the_variance_changes_and_keeps_its_power():
    def p_value(values, robust):
        return ps.CdCov(n_resamples=99).tester(replace(dataset(values), robust=robust))(0, 1, (2,)).p_value

    rng, rejections = np.random.default_rng(7), np.zeros(2)
    for _ in range(100):
        z, *noise = rng.normal(size=(3, 150))
        values = np.column_stack([*(np.sin(z) + each * np.exp(0.7 * z) for each in noise), z])
        rejections += [p_value(values, robust) <= 0.05 for robust in (False, True)]
    assert rejections[0] > 25 and rejections[1] <= stats.binom.ppf(0.995, 100, 0.05)
    values[:, 1] += values[:, 0]
    assert p_value(values, True) < 1e-4


def test_cdcov_options_take_effect():
    data = null_sample(np.random.default_rng(6), 100, linear=False)
    default, narrow, seeded = (
        ps.ci_test(data, 0, 1, 2, test) for test in (ps.CdCov(), ps.CdCov(bandwidth=0.3), ps.CdCov(random_state=1))
    )
    assert (
        narrow.statistic != default.statistic == pytest.approx(seeded.statistic) and seeded.p_value != default.p_value
    )


def test_the_bootstrap_uses_the_papers_statistic_and_only_counts():
    data = four_nodes(100)
    standard = (data - data.mean()) / data.std(ddof=0)
    result = ps.ci_test(data, "x2", "y2", "y1", ps.CdCov(null="bootstrap", n_resamples=99, bandwidth=0.5))
    assert result == pytest.approx((ps.cdcov(standard.x2, standard.y2, standard.y1, 0.5), 0.01))
    with pytest.raises(ps.PodagError, match=r"would drop every edge.*n_resamples=999"):
        ps.podag(FOUR, data, test=ps.CdCov(null="bootstrap", n_resamples=99), alpha=0.001)


def test_gcm_equals_its_definition_without_given_variables():
    data = four_nodes(200)
    products = (data.x2 - data.x2.mean()) * (data.y1 - data.y1.mean())
    assert ps.ci_test(data, "x2", "y1", test="gcm").statistic == pytest.approx(
        products.sum() ** 2 / (products**2).sum() * 199 / 200
    )


@pytest.mark.parametrize("regressor", [LogisticRegression(), LinearRegression, "forest"], ids=str)
def test_gcm_refuses_what_is_not_a_regressor(regressor):
    with pytest.raises(ps.PodagError, match="scikit-learn regressor"):
        ps.GCM(regressor)


@pytest.mark.parametrize("test", TESTS)
def test_a_test_that_cannot_be_computed_is_an_error(test):
    data = four_nodes(100).assign(copy=lambda d: 2 * d.x1, flat=1.0)
    with pytest.raises(ps.PodagError, match="determine one of the two"):
        ps.ci_test(data, "x1", "y1", "copy", test)
    with pytest.raises(ps.PodagError, match="4 rows are too few"):
        ps.ci_test(data[:4], "x1", "y1", ["x2", "y2"], test)
    with pytest.raises(ps.PodagError, match="'flat' is constant"):
        ps.ci_test(data, "flat", "y1", test=test)


class Answering:
    def __init__(self, answer):
        self.answer = answer

    def tester(self, data):
        return lambda x, y, given: self.answer


def test_a_failed_test_keeps_the_edge_and_is_reported():
    with pytest.warns(ps.PodagWarning, match="could not be computed"):
        fit = ps.pc(FOUR, four_nodes(), test=Answering((np.nan, np.nan)))
    assert len(fit.edges) == 6 and fit.edges.p_value.isna().all()
    assert "could not be computed" in fit.explain("x1", "y2").text


@pytest.mark.parametrize("answer", [0.5, (1.0, 2.0), (1.0, -0.1), None])
def test_a_test_that_breaks_the_protocol_is_an_error(answer):
    with pytest.raises(ps.PodagError, match="A test"):
        ps.podag(FOUR, four_nodes(), test=Answering(answer))


def test_a_users_own_test_runs_the_same_search_as_the_compiled_one():
    class Plain:
        def tester(self, data):
            def test(x, y, given):
                precision = np.linalg.inv(np.corrcoef(data.values[:, [x, y, *given]].T))
                z = np.arctanh(precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
                return z, 2 * stats.norm.sf(abs(z) * np.sqrt(len(data.values) - len(given) - 3))

            return test

    truth = ps.simulate(30, 2, degree=4, n_rows=200)
    own, built_in = ps.podag(truth.layers, truth.data, test=Plain()), ps.podag(truth.layers, truth.data)
    pd.testing.assert_frame_equal(own.edges, built_in.edges)
    assert own.n_tests == built_in.n_tests
    assert pairs(ps.podag(FOUR, four_nodes(), test=Plain())) == FOUR_PAIRS
