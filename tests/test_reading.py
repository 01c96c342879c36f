"""Data is read as its owner means it, and new rows as the fitted ones were."""

import numpy as np
import pandas as pd
import pytest
from support import FOUR, FOUR_PAIRS, REFERENCE, arrows, four_nodes, pairs, quietly

import podag_stats as ps

DOSES = ["none", "low", "mid", "high"]


@pytest.fixture(params=["in memory", "loaded"])
def kept(request, tmp_path):
    def keep(fit):
        fit.save(tmp_path / "fit.json")
        return fit if request.param == "in memory" else ps.load(tmp_path / "fit.json")

    return keep


def doses(seed, n_rows=800):
    rng = np.random.default_rng(seed)
    rank = rng.integers(4, size=n_rows)
    return pd.DataFrame({"dose": pd.Categorical.from_codes(rank, DOSES, True), "y": rank + rng.normal(size=n_rows)})


def races(seed, n_rows=900):
    rng = np.random.default_rng(seed)
    code = rng.choice([1, 2, 3, 10], n_rows)
    return pd.DataFrame({"race": code, "y": 2.0 * (code == 2) - (code == 10) + rng.normal(size=n_rows)})


@pytest.mark.parametrize(
    "recode",
    [
        lambda d: d,
        lambda d: d.cat.remove_unused_categories(),
        lambda d: d.astype(str),
        lambda d: d.astype(str).astype("category"),
    ],
    ids=["same", "fewer levels", "text", "other order"],
)
def test_new_rows_keep_the_ranks_of_ordered_levels(kept, recode):
    new = doses(1).query("dose in ['none', 'high']").assign(dose=lambda d: recode(d.dose))
    assert kept(ps.podag("y ~ dose", doses(0))).effects(new).estimate.item() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("formula", ["y ~ race", "y ~ factor(race)"])
def test_codes_from_a_file_are_the_fitted_levels(kept, formula, tmp_path):
    data = races(0) if "factor" in formula else races(0).astype({"race": "category"})
    races(1).astype(float).to_csv(tmp_path / "new.csv", index=False)
    table = kept(ps.podag(formula, data)).effects(tmp_path / "new.csv")
    assert table.source_level.tolist() == ["2", "3", "10"]
    np.testing.assert_allclose(table.estimate, [2, 0, -1], atol=0.3)


def test_new_rows_without_the_reference_level_or_with_a_new_one(kept):
    fit = kept(ps.podag("y ~ factor(race)", races(0)))
    with pytest.warns(ps.PodagWarning, match="cannot estimate"):
        assert fit.effects(races(1).query("race != 1")).estimate.isna().all()
    with pytest.raises(ps.PodagError, match=r"'race' has '4', which the fitted rows lacked"):
        fit.effects(races(1).replace({"race": {3: 4}}))
    with pytest.raises(ps.PodagError, match=r"'y' holds labels"):
        fit.effects(races(1).assign(y=lambda d: np.where(d.y > 0, "up", "down")))


def test_a_copula_fit_scores_new_rows_among_the_fitted_ones(kept):
    old, new = (np.exp(four_nodes(4000, seed)[["x1", "y1"]]) for seed in (0, 1))
    fit = kept(ps.podag("y1 ~ x1", old, model="copula"))
    narrow = fit.effects(new[new.x1 > 1]).estimate.item()  # its own ranks would give about 0.43
    assert narrow == pytest.approx(fit.effects(old).estimate.item(), abs=0.08)


def test_rows_that_overlap_the_fitted_ones_are_optimistic(kept):
    data, fresh = four_nodes(), four_nodes(seed=1)
    data.loc[::10, "x2"] = np.nan
    fit = kept(ps.podag(FOUR, data, missing="drop"))
    for rows in (data.dropna(), data[200:400].reset_index(drop=True), pd.concat([fresh, data[:150]])):
        assert fit.effects(rows).optimistic.all()
    assert not fit.effects(fresh).optimistic.any()


@pytest.mark.parametrize("decimals", [0, 1])
def test_coarse_rows_that_agree_by_chance_are_fresh(kept, decimals):
    fit = kept(quietly(ps.podag, FOUR, four_nodes().round(decimals)))
    assert not any(fit.effects(four_nodes(seed=seed).round(decimals)).optimistic.any() for seed in range(1, 6))
    assert fit.effects(four_nodes().round(decimals)[:900]).optimistic.all()


def test_a_version_1_fit_works_with_its_rows_and_warns_of_others():
    def rows(seed):
        data = four_nodes(seed=seed)
        return data.assign(g=np.array(list("abc"))[np.digitize(data.x1, [-0.5, 0.5])]).drop(columns="x1")

    fit = ps.load(REFERENCE / "fit-v1-factor.json")
    assert fit.columns.kind.isna().all() and fit.hidden.empty and (fit.edges.strength > 3).all()
    pd.testing.assert_frame_equal(
        fit.effects(rows(0)), quietly(ps.podag, "y1 + y2 ~ g + x2", rows(0), search="score").effects()
    )
    assert len(fit.stability(2, data=rows(0))) and len(fit.check(rows(0)).table)
    with pytest.warns(ps.PodagWarning, match="without the levels of its factors"):
        assert not fit.effects(rows(1)).optimistic.any()


def test_a_migrated_fit_can_be_saved_again(tmp_path):
    fit = ps.load(REFERENCE / "fit-v1.json")
    fit.save(tmp_path / "fit.json")
    assert str(ps.load(tmp_path / "fit.json").summary()) == str(fit.summary())


def test_the_columns_and_the_summary_say_how_each_was_read(kept):
    rng = np.random.default_rng(0)
    data = doses(0).assign(
        smoke=rng.integers(2, size=800),
        sex=rng.choice(["f", "m"], 800),
        race=rng.integers(1, 4, 800),
        site=rng.integers(1, 4, 800),
        visits=rng.poisson(2, 800),
        time=rng.exponential(size=800),
        dead=rng.integers(1, 3, 800),
        bili=rng.lognormal(size=800),
    )
    fit = kept(
        ps.podag("Surv(time, dead) ~ y + count(visits) + log(bili) ~ dose + smoke + sex + race + factor(site)", data)
    )
    assert fit.columns.kind.to_dict() == {
        **{"dose": "ordered", "y": "number", "smoke": "binary", "sex": "binary", "race": "number", "site": "factor"},
        **{"visits": "count", "Surv(time, dead)": "survival", "log(bili)": "number"},
    }
    assert fit.columns.levels["dose"] == tuple(DOSES) and fit.columns.column["log(bili)"] == "bili"
    text = str(fit.summary())
    assert "site (3 levels)" in text and "write factor(race)" in text and "an event is 2" in text


@pytest.mark.parametrize(("function", "inverse"), [("log", np.exp), ("log1p", np.expm1), ("sqrt", np.square)])
def test_functions_apply_to_names_and_selectors(kept, function, inverse):
    data = four_nodes() + 10
    fit = kept(ps.podag(f"{function}(starts_with('y')) ~ {function}(x1) + {function}(x2)", inverse(data)))
    assert (f"{function}(x1)", f"{function}(y1)") in arrows(fit)
    np.testing.assert_allclose(fit.effects(inverse(data)).estimate, ps.podag(FOUR, data).effects().estimate, rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "value", "message"),
    [
        ("log(y)", 0, "log1p"),
        ("log1p(y)", -1, "above -1"),
        ("sqrt(y)", -0.5, "0 or more"),
        ("count(y)", -1, "none of them negative"),
        ("count(y)", 2.5, "whole numbers"),
        ("Surv(y, event)", -3, "times of 0 or more"),
    ],
)
def test_a_value_outside_a_domain_names_the_column_and_row(term, value, message):
    data = pd.DataFrame({"x": np.arange(30.0), "y": np.arange(1.0, 31), "event": np.arange(30) % 2})
    data.loc[7, "y"] = value
    with pytest.raises(ps.PodagError, match=f"'y' has {value} in row 7.*{message}"):
        ps.podag(f"{term} ~ x", data)


@pytest.mark.parametrize(
    "matrix", [pd.DataFrame.corr, pd.DataFrame.cov, lambda d: d.corr().to_numpy(), lambda d: d.corr().reset_index()]
)
def test_a_correlation_matrix_is_not_data(matrix):
    with pytest.raises(ps.PodagError, match=r"looks like a (correlation|covariance) matrix"):
        ps.pc(".", matrix(ps.simulate(20).data))


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([0, 1, 2], -9),
        ([0, 1], 9),
        ([1, 2, 3, 4, 5], 99),
        (np.linspace(40, 120, 50), 999),
        (np.linspace(0.1, 500, 50), -1),
        (np.linspace(-3, 3, 50), -999),
        (list("AHB"), "-"),
        (["yes", "no"], "?"),
    ],
)
def test_a_code_for_missing_values_is_named(values, code):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.choice(values, 400).astype(object), "y": rng.normal(size=400)})
    assert not ps.podag("y ~ g", data).cautions
    data.loc[::20, "g"] = code
    (caution,) = (text for text in quietly(ps.podag, "y ~ g", data).cautions if "codes for missing" in text)
    assert f"{code!r} in 'g'" in caution and f"na_values=[{code!r}]" in caution


@pytest.mark.parametrize("values", [range(10), range(18, 100), range(-9, 10), [-1, 1], [-1, 0, 1], ["+", "-"]], ids=str)
def test_ordinary_values_are_not_taken_for_codes(values):
    data = {"g": np.resize(list(values), 400), "y": np.random.default_rng(0).normal(size=400)}
    assert not ps.podag("y ~ g", data).cautions


def test_only_the_columns_in_use_can_stop_a_fit(tmp_path):
    data = four_nodes(200).assign(stage=["1", "2", "3", "3a"] * 50, when=pd.Timestamp(2020, 1, 1))
    data.to_csv(tmp_path / "data.csv", index=False)
    repeated = pd.concat([data, data.when], axis=1).assign(cells=[[1]] * 200)
    for source in (tmp_path / "data.csv", repeated):
        assert pairs(ps.podag(FOUR, source)) == FOUR_PAIRS
        assert ps.podag("y1 ~ factor(stage)", source).columns.levels["stage"] == ("1", "2", "3", "3a")
        with pytest.raises(ps.PodagError, match="3a"):
            ps.podag("y1 ~ stage", source)


@pytest.mark.parametrize("spec", [FOUR, "starts_with('y') ~ x1", [["x1"], ["y1"]]], ids=str)
def test_variables_in_rows_are_noticed(spec):
    sideways = four_nodes(30).T
    for data in (sideways, sideways.reset_index()):
        with pytest.raises(ps.PodagError, match=r"among the labels of the rows.*transpose=True"):
            ps.podag(spec, data)


def test_tables_are_matched_by_sample_name():
    data = four_nodes().set_axis([f"s{i}" for i in range(1000)])
    markers, genes = data[["x1", "x2"]][5:], data[["y1", "y2"]].sample(frac=1, random_state=0)
    expected = ps.podag(FOUR, data[5:]).edges
    for tables in ([markers, genes], [markers.reset_index(), genes.reset_index()], (markers.reset_index(), genes)):
        with pytest.warns(ps.PodagWarning, match="5 samples left out"):
            pd.testing.assert_frame_equal(ps.podag(FOUR, tables).edges, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[:-1], "no sample names"),
        (lambda d: d.set_axis(range(1, 1001)), "only numbered"),
        (lambda d: d.set_axis([f"s{i}" for i in range(1000)]), "only numbered"),
    ],
)
def test_tables_that_cannot_be_matched_are_refused(change, message):
    data = four_nodes()
    with pytest.raises(ps.PodagError, match=message):
        ps.podag(FOUR, [data[["x1", "x2"]], change(data[["y1", "y2"]])])


def test_repeated_or_disjoint_sample_names_are_refused():
    data = four_nodes(10).set_axis(list("abcdefghij"))
    with pytest.raises(ps.PodagError, match="more than one row for 'a'"):
        ps.podag(FOUR, [data[["x1", "x2"]], data[["y1", "y2"]].rename(index={"b": "a"})])
    with pytest.raises(ps.PodagError, match="no sample in common"):
        ps.podag(FOUR, [data[["x1", "x2"]], data[["y1", "y2"]].T])


def test_dense_work_on_too_many_variables_is_refused_at_once():
    data = np.zeros((4, 60_000))
    with pytest.raises(ps.PodagError, match=r"limit of [\d,]+ variables.*Use podag"):
        ps.pc(".", data)
    with pytest.raises(ps.PodagError, match=r"limit of [\d,]+ variables.*to_networkx"):
        quietly(ps.podag, ".", data).adjacency()


@pytest.mark.parametrize("options", [{}, {"search": "score"}, {"model": "additive"}, {"robust": True}], ids=str)
def test_edges_still_rank_when_their_p_values_round_to_zero(options):
    x, e1, e2, e3 = np.random.default_rng(0).normal(size=(4, 30_000))
    data = {"x": x, "a": 0.4 * x + e1, "b": 0.6 * x + e2, "c": 0.9 * x + e3}
    edges = ps.podag("a + b + c ~ x", data, alpha=1e-4, **options).edges
    assert (edges.p_value == 0).all() and np.isfinite(edges.strength).all() and edges.strength.is_monotonic_increasing


def test_a_near_miss_is_not_called_independent(kept):
    x, noise = np.random.default_rng(0).normal(size=(2, 500))
    data = pd.DataFrame({"x": x, "y": 0.1 * x + noise})
    p_value = ps.ci_test(data, "x", "y").p_value
    why = kept(ps.podag("y ~ x", data, alpha=0.98 * p_value)).explain("y", "x")
    expected = ps.podag("y ~ x", data, required=[("x", "y")]).effects().iloc[0]
    assert (why.estimate, why.conf_low, why.conf_high) == pytest.approx(
        expected[["estimate", "conf_low", "conf_high"]].tolist()
    )
    assert (
        "Not significant at" in why.text
        and f"{why.estimate:.3g} (95% interval" in why.text
        and "independent" not in why.text
    )
