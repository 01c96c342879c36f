"""Hidden factors: the model against brute force, and the choice of factors against simulated truth."""

import designs
import messy
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2
from sklearn.decomposition import FactorAnalysis
from support import quietly

import podag_stats as ps
from podag_stats._adjust.factor_model import fit_model
from podag_stats._adjust.hidden import FactorFinder
from podag_stats._adjust.hubs import without_hubs, without_hubs_among
from podag_stats._adjust.residuals import Regressions
from podag_stats._base.blocks import make_blocks
from podag_stats._base.knowledge import Knowledge, pair_keys
from podag_stats._base.order import Order

NO_ARROWS = np.empty(0, dtype=np.int64)


def blocks_from(values, n_levels=None, smooth=False, gram=True):
    n_levels = np.zeros(values.shape[1], dtype=np.int64) if n_levels is None else np.array(n_levels)
    return make_blocks(
        np.where(n_levels > 0, values, (values - values.mean(0)) / values.std(0)), n_levels, smooth, gram
    )


def keys(arrows, size):
    return np.sort(pair_keys(*np.array(arrows).T, size))


def residual(response, regressors):
    return response - np.linalg.lstsq(regressors.T, response, rcond=None)[0] @ regressors


def indicators(rng, n_rows, size, n_factors):
    factors = rng.normal(size=(n_rows, n_factors))
    loadings = rng.choice([-1, 1], (n_factors, size)) * rng.uniform(0.4, 0.9, (n_factors, size))
    return factors, factors @ loadings + rng.normal(size=(n_rows, size))


def rates(fit, case):
    return messy.rates(fit.adjacency().loc[case.data.columns, case.data.columns].to_numpy(), case)


@pytest.mark.parametrize("missing", ["raise", "impute"])
def test_a_factor_among_few_variables_comes_with_a_warning(missing):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(800, 20))).add_prefix("v")
    data += rng.normal(size=(800, 1)) * np.where(np.arange(20) < 4, 1.5, 0.7)
    data.loc[: 40 * (missing == "impute") - 1, "v9"] = np.nan
    with pytest.warns(ps.PodagWarning, match=r"Among only 12 variables.*1 factor.*among ('v[0-3]'(, |\.)){4}"):
        ps.podag([list(data)[:12]], data, hidden="auto", missing=missing)
    assert ps.podag([list(data)], data, hidden="auto", missing=missing).settings["hidden"] == 1


@pytest.mark.parametrize("gram", [True, False])
def test_each_level_is_regressed_on_the_parents_and_the_earlier_levels(gram):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 1)) + rng.normal(size=(200, 4))
    values[:, [1, 3]] = np.digitize(values[:, [1, 3]], [-0.5, 0.5])
    blocks = blocks_from(values, [0, 3, 0, 3], gram=gram)  # columns 0; 1, 2; 3; 4, 5
    arrows, columns = keys([(0, 1), (1, 2), (0, 3), (1, 3)], 4), blocks.columns
    every = Regressions(blocks, arrows, np.array([2, 3]), every_level=True)
    regressors = {3: [1, 2], 4: [0, 1, 2], 5: [0, 1, 2, 4]}
    expected = [residual(columns[own], columns[given]) for own, given in regressors.items()]
    np.testing.assert_allclose(every.residuals(), expected, atol=1e-7)
    np.testing.assert_allclose(Regressions(blocks, arrows, np.array([2, 3])).residuals(), expected[:2], atol=1e-7)
    assert every.targets.tolist() == [2, 3, 3] and every.degrees.tolist() == [0, 2, 2, 4]

    def gain(own, column):
        full, rest = regressors[own], [j for j in regressors[own] if j != column]
        return (
            np.sum(residual(columns[own], columns[rest]) ** 2) / np.sum(residual(columns[own], columns[full]) ** 2) - 1
        )

    slopes = [[], [(3, 1), (3, 2)], [(4, 0), (5, 0)], [(4, 1), (4, 2), (5, 1), (5, 2)]]
    np.testing.assert_allclose(every.strengths(), [sum(gain(*each) for each in arrow) for arrow in slopes], atol=1e-7)


def test_without_edges_the_model_is_a_factor_analysis():
    values = indicators(np.random.default_rng(1), 2000, 12, 2)[1]
    model = FactorFinder(blocks_from(values), np.arange(12)).given(NO_ARROWS, 2)
    standard = (values - values.mean(0)) / values.std(0)
    reference = FactorAnalysis(2, tol=1e-8, svd_method="lapack").fit(standard)
    np.testing.assert_allclose(model.noise, reference.noise_variance_, atol=0.005)  # EM stops early
    assert model.deviance == pytest.approx(-2 * reference.score(standard) - 12 * np.log(2 * np.pi), abs=1e-4)


@pytest.fixture(scope="module")
def confounded_chain():
    """A factor acts on ten variables, and 0 -> 1 -> 2 with slopes of 0.5."""
    _, values = indicators(np.random.default_rng(2), 5000, 10, 1)
    values[:, 1] += 0.5 * values[:, 0]
    values[:, 2] += 0.5 * values[:, 1]
    return values, FactorFinder(blocks_from(values), np.arange(10)).given(keys([(0, 1), (1, 2)], 10), 1)


def test_the_slopes_are_free_of_the_factor_and_the_criterion_adds_up(confounded_chain):
    values, model = confounded_chain
    columns = model.regressions.blocks.columns
    slopes = [
        (columns[j] - model.residuals[j]) @ columns[j - 1] * values[:, j].std() / values[:, j - 1].std() for j in (1, 2)
    ]
    assert slopes == pytest.approx([0.5, 0.5], abs=0.04)
    covariance = model.loadings @ model.loadings.T + np.diag(model.noise)
    deviance = np.linalg.slogdet(covariance)[1] + np.trace(
        np.linalg.solve(covariance, model.residuals @ model.residuals.T)
    )
    assert model.deviance == pytest.approx(deviance)
    assert model.criterion == pytest.approx(5000 * deviance + 10 * np.log(5000) + 2 * np.log(5000 * 10**2))


def test_a_curve_pays_the_same_level_as_a_slope():
    blocks = blocks_from(np.random.default_rng(0).normal(size=(300, 5)), smooth=True)
    model = fit_model(Regressions(blocks, keys([(0, 1), (1, 2)], 5), np.arange(2, 5)), None)
    assert model.edge_penalties[0] == 0
    assert chi2.sf(model.edge_penalties[1], blocks.start[1]) == pytest.approx(chi2.sf(np.log(300 * 3**2), 1))


def test_scores_without_a_variable_are_the_mean_given_the_others(confounded_chain):
    model = confounded_chain[1]
    factors, others = model.factors_with_indicators(), [0, 1, 2, 4, 5, 6, 7, 8, 9]
    loadings = model.loadings[others]
    expected = loadings.T @ np.linalg.solve(
        loadings @ loadings.T + np.diag(model.noise[others]), model.residuals[others]
    )
    np.testing.assert_allclose(factors.scores_without([3]), expected, atol=1e-12)
    np.testing.assert_allclose(factors.scores_without([]), factors.scores, atol=1e-12)
    part = factors.among(np.array([9, 3, 5])).among(np.array([1, 2])).rows(np.arange(5, 50))
    np.testing.assert_allclose(part.scores_without([0]), expected[:, 5:50], atol=1e-12)
    np.testing.assert_allclose(part.scores_without([1]), factors.scores_without([5])[:, 5:50], atol=1e-12)


@pytest.mark.parametrize("number", [3, 40])
def test_components_match_the_singular_values(number):
    values = indicators(np.random.default_rng(3), 150, 200, 3)[1]
    model = fit_model(Regressions(blocks_from(values), NO_ARROWS, np.arange(200)), None)
    found, (left, singular, right) = model.components(number), np.linalg.svd(model.residuals)
    np.testing.assert_allclose(found.eigenvalues[:3], singular[:3] ** 2, rtol=1e-6)
    np.testing.assert_allclose(np.abs(found.scores[:3] @ right[:3].T), np.eye(3), atol=1e-3)
    np.testing.assert_allclose(found.participation[:3], 1 / (left[:, :3] ** 4).sum(axis=0), rtol=1e-3)
    assert found.edge == pytest.approx((1 + np.sqrt(200 / 150)) ** 2) and found.exceed(1.0).sum() == 3


def test_an_odds_ratio_is_not_inflated_by_the_outcome_in_the_scores():
    rng = np.random.default_rng(4)
    factor, values = indicators(rng, 20_000, 9, 1)
    data = pd.DataFrame(values).add_prefix("w").assign(x=factor[:, 0] + rng.normal(size=20_000))
    data["y"] = 1 * (rng.random(20_000) < expit(0.5 * data.x + 1.5 * factor[:, 0]))
    fit = quietly(ps.podag, [list(data)[:-1], ["y"]], data, hidden=1)
    assert fit.edges[["source", "target"]].to_numpy().tolist() == [["x", "y"]]
    # What stays unknown of the factor shrinks a log odds ratio by about a twelfth.
    assert np.log(fit.effects(scale="ratio").estimate.item()) == pytest.approx(0.46, abs=0.05)


@pytest.mark.parametrize(("seed", "search"), [(0, "tests"), (3, "tests"), (4, "score")])
def test_factors_are_found_among_mixed_kinds(seed, search):
    case = designs.cohort(("kinds", "factors"), seed)
    fit = quietly(ps.podag, case.layers, case.data, hidden="auto", search=search)
    assert fit.settings["hidden"] == 2 and rates(fit, case)["false"] < 0.1 and rates(fit, case)["recall"] > 0.9


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_a_factor_that_false_edges_have_absorbed_is_suspected_and_found(seed):
    case = messy.make("hidden_factors", seed, p=20, n=2000, n_factors=1)
    assert not quietly(ps.podag, case.layers, case.data).check().table.ok["shared causes"]
    fit = quietly(ps.podag, case.layers, case.data, hidden="auto")
    assert fit.settings["hidden"] == 1 and rates(fit, case)["false"] < 0.1


def test_an_indicator_does_not_stay_in_the_place_of_its_factor():
    """Start from the graph in which variable 0 causes all others, and the factor is its noise."""
    rng = np.random.default_rng(5)
    factor, values = indicators(rng, 1000, 12, 1)
    values[:, 0] = 1.5 * factor[:, 0] + rng.normal(size=1000)
    finder, star = FactorFinder(blocks_from(values), np.arange(12)), keys([(0, j) for j in range(1, 12)], 12)
    searches = iter([star] * 5)
    model = finder.find(1, lambda *_: next(searches, star))
    assert not len(model.regressions.arrows) and model.noise[0] == pytest.approx(1 / 3.25, abs=0.05)


@pytest.mark.parametrize("seed", [4, 32, 43, 54])
def test_a_hub_is_no_factor(seed):
    case = messy.make("hubs", seed, p=160, n_layers=2, n=240)
    assert quietly(ps.podag, case.layers, case.data, hidden="auto").settings["hidden"] == 0


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("noise", "n_factors"), [(0.0, 0), (0.3, 1)])
def test_a_hub_is_told_from_a_good_indicator(noise, n_factors, smooth):
    rng = np.random.default_rng(6)
    factor, values = indicators(rng, 400, 40, 1)
    values[:, 0] = factor[:, 0] + noise * rng.normal(size=400)
    finder = FactorFinder(blocks_from(values, smooth=smooth), np.arange(1, 40))
    assert without_hubs(finder.given(NO_ARROWS, 1)).n_factors == n_factors
    assert (finder.suspected_loadings(NO_ARROWS) is not None) == bool(n_factors)


def test_a_factor_is_found_again_behind_a_stronger_hub():
    rng = np.random.default_rng(7)
    factor, values = indicators(rng, 400, 40, 1)
    values[:, 0] = rng.normal(size=400)
    values[:, 1:] += values[:, :1] * rng.choice([-1.2, 1.2], 39)
    finder = FactorFinder(blocks_from(values), np.arange(40))
    scores = without_hubs_among(1, lambda number: finder.given(NO_ARROWS, number)).factors.scores
    assert len(scores) == 1 and abs(np.corrcoef(scores[0], factor[:, 0])[0, 1]) > 0.9


@pytest.mark.parametrize(("layer", "n_factors"), [(1, 0), (2, 1), (3, 1)])
def test_a_variable_that_is_nearly_the_factor_is_a_hub_if_it_comes_first(layer, n_factors):
    rng = np.random.default_rng(8)
    factor, values = indicators(rng, 2000, 60, 1)
    values[:, 0] = factor[:, 0] + 0.25 * rng.normal(size=2000)
    knowledge = Knowledge(Order.of_layers(np.array([layer] + [2] * 59)))
    model = FactorFinder(blocks_from(values), np.arange(60)).given(NO_ARROWS, 1)
    assert without_hubs(model, knowledge).n_factors == n_factors


@pytest.mark.parametrize(("n_affected", "n_factors"), [(5, 0), (10, 1)])
def test_a_factor_must_act_on_many_variables(n_affected, n_factors):
    rng = np.random.default_rng(9)
    loadings = np.where(np.arange(16) < n_affected, 0.4, 0.0)
    loadings[:2] = 1.3
    values = rng.normal(size=(5000, 1)) * loadings + rng.normal(size=(5000, 16))
    model = FactorFinder(blocks_from(values), np.arange(16)).find(None, lambda *_: NO_ARROWS)
    assert model.n_factors == n_factors


def test_a_factor_pays_bic_or_what_it_would_gain_at_the_margin():
    def penalty(n_rows, size):
        values = np.random.default_rng(0).normal(size=(n_rows, size))
        return fit_model(Regressions(blocks_from(values), NO_ARROWS, np.arange(size)), None).factor_penalty

    assert penalty(2000, 10) == pytest.approx(10 * np.log(2000))
    assert penalty(100, 100) == pytest.approx(100 * (6 - 1 - np.log(6)))  # 1.5 times the noise's eigenvalue of 4


@pytest.mark.parametrize(("n_weak", "is_tried"), [(9, False), (10, True)])
def test_factors_are_tried_in_place_of_weak_edges_only_if_those_are_many(n_weak, is_tried):
    """Each edge here is false, and weak: a quarter as many as there are variables are needed."""
    rng = np.random.default_rng(10)
    values = 0.45 * rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 40))
    finder = FactorFinder(blocks_from(values), np.arange(40))
    plain = finder._fit(keys([(j, j + 20) for j in range(n_weak)], 40), None)
    assert (finder._in_place_of_edges(plain) is not None) == is_tried


@pytest.mark.parametrize("seed", range(6))
def test_missed_edges_are_not_suspected_of_being_a_factor(seed):
    truth = ps.simulate(30, 2, degree=4, n_rows=200, random_state=seed)
    assert quietly(ps.podag, truth.layers, truth.data).check().table.ok["shared causes"]
