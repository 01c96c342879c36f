"""adjust, groups, robust and hidden: exact equivalents, simulated nulls and messy data."""

import messy
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import FOUR, FOUR_PAIRS, arrows, every_path, four_nodes, pairs, quietly

import podag_stats as ps
from podag_stats._adjust.adjustment import Adjustment, Factors, RowMap

both_searches = pytest.mark.parametrize("search", ["tests", "score"])


def rates(kind, seed=20, size=None, **options):
    case = messy.make(kind, seed, **(size or {}))
    return messy.rates(ps.podag(case.layers, case.table, **options).adjacency().to_numpy(), case)


def test_the_map_of_the_rows_is_generalised_least_squares_given_the_factors():
    rng = np.random.default_rng(0)
    groups, weights, (covariates, scores, columns) = (
        rng.integers(7, size=40),
        rng.random(40) + 0.5,
        rng.normal(size=(3, 2, 40)),
    )
    variance = np.array([[0.2, 0.05], [0.05, 0.1]])
    row_map = RowMap(Adjustment(covariates, groups, 0.6, factors=Factors(scores, variance)), weights)
    precision = np.linalg.inv(np.diag(1 / weights) + 0.6 / 0.4 * (groups[:, None] == groups))
    given, ridge = np.vstack([np.ones(40), covariates, scores]), np.zeros((5, 5))
    ridge[3:, 3:] = 40 * variance
    cross = columns @ precision @ given.T
    expected = columns @ precision @ columns.T - cross @ np.linalg.solve(given @ precision @ given.T + ridge, cross.T)
    np.testing.assert_allclose(row_map(columns) @ row_map(columns).T, expected)


@pytest.mark.parametrize("model", ["gaussian", "copula"])
def test_adjusting_is_conditioning(model):
    rng = np.random.default_rng(1)
    data = four_nodes(60).assign(plate=rng.choice(list("abcdefgh"), 60))
    fit = ps.podag("y2 ~ y1", data, model=model, adjust=["x1", "plate"], alpha=0.5)
    assert list(fit.layers.index) == ["y1", "y2"] and fit.settings["adjust"] == ["x1", "plate"]
    assert fit.edges.p_value.item() == pytest.approx(ps.ci_test(data, "y1", "y2", ["x1", "plate"], model=model).p_value)


def confounded(n_rows=600):
    rng = np.random.default_rng(2)
    age, plate = rng.normal(size=n_rows), rng.integers(4, size=n_rows)
    return (four_nodes(n_rows) + (2 * age + 3 * (plate == 2))[:, None]).assign(age=age, plate=plate)


@pytest.mark.parametrize(
    "options",
    [
        {"test": "gcm"},
        {"test": "cdcov"},
        {"screen": "lasso"},
        {"screen": "pcor"},
        {"model": "additive"},
        {"missing": "testwise"},
    ],
    ids=str,
)
def test_every_kind_of_method_adjusts(options):
    data = confounded(1000 if options.get("test") == "cdcov" else 400)
    data.loc[: 60 * ("missing" in options) - 1, "x2"] = np.nan
    fit = ps.podag("y1 + y2 ~ .", data, adjust=["age", "factor(plate)"], alpha=0.002, **options)
    assert pairs(fit) == FOUR_PAIRS


def test_a_variable_that_the_covariates_determine_has_no_edges():
    data = confounded().assign(lab=lambda d: d.plate > 1)
    with pytest.warns(ps.PodagWarning, match="adjust determine 'lab'"):
        assert pairs(ps.podag("y1 + y2 ~ .", data, adjust=["age", "factor(plate)"])) == FOUR_PAIRS


@both_searches
@pytest.mark.parametrize("kind", ["outlying_rows", "row_scale", "groups", "batch", "hidden_factors"])
def test_each_remedy_works_and_is_needed(kind, search):
    mended = rates(kind, search=search, **messy.REMEDIES[kind])
    assert mended["false"] <= 0.06 and mended["recall"] >= 0.92 and quietly(rates, kind, search=search)["false"] > 0.2


@pytest.mark.parametrize("kind", ["clean", "hubs"])
def test_no_harm_and_a_hub_is_no_factor(kind):
    for seed in (20, 21):
        case = messy.make(kind, seed)
        plain, careful = (ps.podag(case.layers, case.data, **more) for more in ({}, {"robust": True, "hidden": "auto"}))
        assert careful.settings["hidden"] == 0 and len(pairs(plain) ^ pairs(careful)) <= 3


def test_the_scores_of_hidden_factors_follow_the_true_ones(tmp_path):
    rng, truth = np.random.default_rng(3), ps.simulate(40, degree=0, n_rows=300)
    factors = rng.normal(size=(300, 2))
    data = (truth.data + factors @ rng.normal(size=(2, 40))).set_axis([f"s{i}" for i in range(300)])
    fit = ps.podag(truth.layers, data, hidden="auto")
    assert fit.settings["hidden"] == 2 and list(fit.hidden.index) == list(data.index) and len(fit.edges) <= 5
    assert (np.linalg.lstsq(fit.hidden, factors - factors.mean(axis=0), rcond=None)[1] < 0.1 * 300).all()
    fit.save(tmp_path / "fit.json")
    np.testing.assert_array_equal(ps.load(tmp_path / "fit.json").hidden, fit.hidden)
    shuffled = ps.podag(truth.layers, data.iloc[::-1, ::-1], hidden="auto", n_jobs=2)
    pd.testing.assert_frame_equal(shuffled.hidden[::-1], fit.hidden)


@every_path
def test_all_together(path, tmp_path):
    rng, case = np.random.default_rng(4), messy.make("groups", 0, p=24, n=480)
    batch = rng.integers(3, size=len(case.data))
    data = case.data + rng.normal(size=(3, 24))[batch] * 0.3
    data.iloc[:2] = 8 * rng.normal(size=(2, 24))
    data = data.assign(id=case.table.id, batch=batch.astype(str).astype(object) + "b")
    data["sick"] = rng.random(len(data)) < expit(2 * case.data.v0)
    fit = quietly(
        ps.podag, [*case.layers, ["sick"]], data, adjust="batch", groups="id", robust=True, hidden="auto", **path
    )
    found = messy.rates(fit.adjacency().to_numpy()[:24, :24], case)
    assert found["false"] <= 0.12 and found["recall"] >= 0.7 and ("v0", "sick") in arrows(fit)
    fit.save(tmp_path / "fit.json")
    loaded = ps.load(tmp_path / "fit.json")
    assert loaded.settings == fit.settings and str(loaded.check(data)) == str(fit.check())


def people(seed, n_people=80):
    """Twelve independent traits of a person, half of them binary, and one that acts on a repeated measure."""
    rng = np.random.default_rng(seed)
    traits = rng.normal(size=(n_people, 12))
    traits[:, ::2] = traits[:, ::2] > 0
    person = np.repeat(np.arange(n_people), rng.integers(1, 15, n_people))
    y = traits[person, 1] + rng.normal(size=n_people)[person] + rng.normal(size=len(person))
    return pd.DataFrame(traits[person]).assign(y=y, id=person)


@both_searches
def test_columns_that_are_constant_in_a_group_count_once(search):
    fits = [ps.podag("y ~ .", people(seed), groups="id", search=search, alpha=0.008) for seed in range(4)]
    assert all((1, "y") in arrows(fit) for fit in fits) and sum(len(fit.edges) - 1 for fit in fits) <= 7
    assert len(quietly(ps.podag, "y ~ . - id", people(0), search=search).edges) > 10


@pytest.mark.parametrize("n_groups", [6, 60])
@pytest.mark.parametrize("binary", [False, True])
def test_level_for_a_treatment_given_to_whole_groups(n_groups, binary):
    rng, n_edges = np.random.default_rng(5), 0
    for _ in range(60):
        group = np.arange(360) % n_groups
        y = rng.normal(size=n_groups)[group] + rng.normal(size=360)
        data = {"x": group % 2, "y": y > 0 if binary else y, "site": group}
        n_edges += len(quietly(ps.podag, "y ~ x", data, groups="site", alpha=0.05).edges)
    assert n_edges <= 8


def test_whole_groups_are_resampled_and_fresh_rows_are_fresh_groups():
    data = people(0)
    fit = ps.podag("y ~ .", data[::2], groups="id")
    for method in ("subsample", "bootstrap"):
        table = fit.stability(8, method=method)
        assert table.frequency.sum() < {"subsample": 3, "bootstrap": 10}[method] and table.source[0] == 1
    assert fit.effects(data[1::2]).optimistic.all()
    assert not fit.effects(people(1).assign(id=lambda d: d.id + 1000)).optimistic.any()


@pytest.mark.parametrize("test", ["fisher_z", "f"])
def test_level_under_a_changing_variance(test):
    rng, rejected = np.random.default_rng(6), np.zeros(2)
    for _ in range(150):
        z = rng.normal(size=200)
        data = np.column_stack([*(z + rng.normal(size=(2, 200)) * np.exp(z / 2)), z])
        rejected += [ps.ci_test(data, 0, 1, [2], test, robust=robust).p_value <= 0.05 for robust in (False, True)]
    assert rejected[1] <= 13 < rejected[0]


def test_weights_make_no_dependence_out_of_skewed_noise():
    data = np.random.default_rng(7).exponential(size=(20_000, 4))
    assert ps.podag(".", data, robust=True, alpha=0.001).edges.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": ["agee"]}, "adjust names a column that is not there.*'age'"),
        ({"adjust": ["x1"]}, "adjust"),
        ({"adjust": ["plate"], "groups": "plate"}, "both adjust and groups"),
        ({"groups": np.arange(600)}, "name of a column"),
        ({"groups": "one"}, "one value only"),
        ({"groups": "holes"}, "missing values"),
        ({"groups": "plate", "test": "cdcov"}, "groups cannot be used with CdCov"),
        ({"hidden": 1, "missing": "testwise"}, "complete rows"),
        ({"hidden": 3}, "too many"),
        ({"hidden": "some"}, "whole number"),
        ({"robust": "yes"}, "True or False"),
        ({"alpha": 0.01, "fdr": 0.1}, "not both"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_work_is_refused(options, message):
    data = confounded().assign(one=1, holes=lambda d: d.plate.where(d.plate > 0))
    with pytest.raises(ps.PodagError, match=message):
        ps.podag(FOUR, data, **options)
