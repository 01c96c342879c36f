"""Confounded pairs, instrumented edges, and the effects that honour them."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import confounding as benchmark
import designs
import numpy as np
import pandas as pd
import pytest
from support import arrows, quietly

import podag_stats as ps
from podag_stats._confounding import batch
from podag_stats._confounding.found import Confounding, Pair

SCHOOLING = "wage ~ school ~ distance + grant + age"
TURNED = (88, 238, 346, 876, 1049, 1699, 4305, 4536, 4894, 5210)  # the score search reverses edges of these graphs
both_searches = pytest.mark.parametrize("search", ["tests", "score"])


def schooling(seed=0, n=3000):
    distance, grant, age, ability, e1, e2 = np.random.default_rng(seed).normal(size=(6, n))
    school = 0.8 * grant - 0.6 * distance + 0.5 * age + ability + e1
    wage = 0.5 * school + age + ability + e2
    return pd.DataFrame({"distance": distance, "grant": grant, "age": age, "school": school, "wage": wage})


def pair_of_children(shared=1.0, direct=0.0, seed=0):
    """z -> a and w -> b, with a hidden cause of a and b, an edge a -> b, or both."""
    z, w, hidden, e1, e2 = np.random.default_rng(seed).normal(size=(5, 3000))
    a = z + shared * hidden + e1
    return pd.DataFrame({"z": z, "w": w, "a": a, "b": w + direct * a + shared * hidden + e2})


def named(fit):
    return {frozenset(pair) for pair in zip(fit.confounded.source, fit.confounded.target, strict=True)}


def holding(fit):
    edges = fit.edges[fit.edges.instrumented]
    return set(zip(edges.source, edges.target, strict=True))


@pytest.fixture(scope="module")
def fit():
    return ps.podag(SCHOOLING, schooling(), confounding=True)


@both_searches
@pytest.mark.parametrize("formula", ["b ~ a ~ z + w", "a + b ~ z + w"])
def test_a_hidden_cause_is_named_and_a_true_edge_holds(search, formula):
    shared = ps.podag(formula, pair_of_children(), search=search, confounding=True)
    assert arrows(shared) == {("z", "a"), ("w", "b")} and named(shared) == {frozenset("ab")} and not holding(shared)
    why = shared.explain("a", "b")
    assert (why.verdict, why.is_edge, why.stage) == ("confounded", False, "confounding")
    assert "shares a hidden cause" in why.text

    direct = ps.podag(formula, pair_of_children(0, 0.6), search=search, confounding=True)
    assert not named(direct) and holding(direct) == {("a", "b")}
    assert (direct.explain("b", "a").verdict, direct.explain("b", "a").instruments) == ("holds", ("z",))
    assert direct.explain("z", "a").verdict == "cannot tell" and "no measured cause" in direct.explain("z", "a").text


@both_searches
def test_what_the_data_cannot_tell_is_neither_named_nor_marked(search):
    cases = [
        ("b ~ a ~ z + w", pair_of_children(direct=0.5)),  # one instrument, which may as well have an edge to b
        ("a + b ~ z", pair_of_children().drop(columns="w")),  # b may as well act on a
        ("b ~ a + w", pair_of_children().drop(columns="z")),
    ]
    for formula, data in cases:
        found = quietly(ps.podag, formula, data, search=search, confounding=True)
        assert not named(found) and not holding(found) and found.explain("a", "b").verdict == "cannot tell"


def test_an_edge_that_only_a_confounded_mediator_makes_is_not_marked():
    z, hidden, e1, e2, e3 = np.random.default_rng(0).normal(size=(5, 5000))
    a = z + e1
    m = a + hidden + e2
    found = ps.podag("b ~ m ~ a ~ z", pd.DataFrame({"z": z, "a": a, "m": m, "b": m + hidden + e3}), confounding=True)
    assert ("a", "b") in arrows(found) and holding(found) == {("a", "m")}


def test_a_child_of_the_source_is_no_instrument():
    hidden, e1, e2, e3 = np.random.default_rng(0).normal(size=(4, 3000))
    a = hidden + e1
    found = ps.podag("b ~ a + c", pd.DataFrame({"a": a, "c": a + e2, "b": hidden + e3}), confounding=True)
    assert ("a", "b") in arrows(found) and not holding(found)


@both_searches
def test_every_marked_edge_is_true_in_the_population(search):
    cases = [benchmark.population_case(seed) for seed in (9, 26, 56, 62, 246, 279, 2203, *TURNED, *range(300, 340))]
    n = sum((benchmark.counts(quietly(benchmark.in_population, case, search), case) for case in cases), Counter())
    assert n["held"] == n["marked"] > 40


def test_simulated_studies_lose_their_false_edges_and_clean_ones_keep_the_true():
    totals = {(k, flag): Counter() for k in (8, 0) for flag in (False, True)}
    for (n_hidden, flag), total in totals.items():
        for case in (designs.confounded(seed, n_hidden=n_hidden) for seed in range(100, 106)):
            found = quietly(ps.podag, case.layers, case.data, confounding=flag)
            total += benchmark.counts(benchmark.answer_of(found, list(case.data)), case)
    guarded = totals[8, True]
    assert guarded["false"] < 0.6 * totals[8, False]["false"] and guarded["right"] >= max(12, 0.8 * guarded["named"])
    assert guarded["held"] > 0.3 * guarded["true"] and guarded["held"] > 0.97 * guarded["marked"]
    assert (
        totals[0, True]["named"] <= 3 and benchmark.recall(totals[0, True]) > benchmark.recall(totals[0, False]) - 0.02
    )


def test_the_order_of_the_columns_changes_nothing():
    case = designs.confounded(101)
    one, other = (
        quietly(ps.podag, case.layers, data, confounding=True) for data in (case.data, case.data.iloc[:, ::-1])
    )
    assert len(one.confounded) > 2 and one.confounded.equals(other.confounded) and one.edges.equals(other.edges)


def test_a_pair_that_chance_would_give_removes_no_edge():
    from sklearn.datasets import load_diabetes

    formula, data = "target ~ bp + s2 + s3 + s5 + s6 ~ bmi ~ age + sex", load_diabetes(as_frame=True).frame
    with pytest.warns(ps.PodagWarning, match="'bp' <-> 's6'.*no edge was removed.*'bmi' -> 's6'"):
        found = ps.podag(formula, data, search="score", confounding=True)
    plain = ps.podag(formula, data, search="score", alpha=found.settings["alpha"])
    assert plain.check().table.ok["confounded pairs"] and not named(found)
    assert arrows(found) == arrows(plain) >= {("bmi", "target"), ("bmi", "s6")}
    assert all(target != "s6" for _, target in holding(found))


def exact(n, weights, shared=(), size=4):
    """Rows with just the covariance of some weighted edges and hidden causes, among a, b, c, ..."""
    noise = np.random.default_rng(0).normal(size=(n, size + len(shared)))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0]
    data = pd.DataFrame(noise[:, :size], columns=list("abcdefgh"[:size]))
    for k, pair in enumerate(shared, size):
        data[list(pair)] += noise[:, [k]]
    for (source, target), weight in weights.items():
        data[target] += weight * data[source]
    return data


@both_searches
@pytest.mark.parametrize(("instrument", "source"), ["ab", "ba"])
def test_a_hidden_cause_directs_the_edge_of_its_instrument(search, instrument, source):
    data = exact(2000, {instrument + source: 1, source + "d": 0.6}, [source + "c"])
    found = ps.podag("c + d ~ a + b", data, search=search, confounding=True)
    assert arrows(found) == {(instrument, source), (source, "d")} and found.edges.directed.all()
    assert named(found) == {frozenset(source + "c")} and holding(found) == {(source, "d")}
    assert found.total_effect(source, "c").estimate[0] == pytest.approx(0, abs=1e-9)
    assert "confounding=True" in quietly(ps.podag, "c + d ~ a + b", data).check().table.remedy["confounded pairs"]


def test_a_new_arrow_directs_the_chain_after_it():
    data = exact(3000, {"ba": 0.3, "ad": 0.055, "de": 0.7}, ["ac"], 5)
    found = ps.podag("c ~ a + b + d + e", data, confounding=True)
    assert arrows(found) == {("b", "a"), ("a", "d"), ("d", "e")} and found.edges.directed.all()
    assert not holding(found)


def test_an_instrument_that_adds_to_the_target_marks_nothing():
    for direct, marked in ((0, {("b", "c")}), (0.3, set())):
        data = exact(1000, {"ab": 1, "bc": 0.5, "ac": direct}, size=3)
        found = quietly(ps.podag, "c ~ b ~ a", data, confounding=True, exogenous="a", forbidden=[("a", "c")])
        assert holding(found) == marked


def test_an_edge_that_only_just_passed_is_not_marked():
    for weight, marked in ((0.03, set()), (0.05, {("b", "c")})):
        found = ps.podag("c ~ b ~ a", exact(1000, {"ab": 3, "bc": weight}, size=3), confounding=True)
        assert ("b", "c") in arrows(found) and holding(found) == marked


def test_weak_edges_must_cancel_more_exactly_than_strong_ones():
    def is_named(n, z_score):  # of the total effect of a on c
        data = exact(n, {"ab": 1, "ac": z_score * (2 / n) ** 0.5}, ["bc"], 3)
        return bool(named(quietly(ps.podag, "c ~ b ~ a", data, confounding=True)))

    assert is_named(200, 0) and not is_named(200, -2.4) and is_named(20_000, -2.4)


def test_the_short_cut_for_large_graphs_changes_nothing(monkeypatch):
    case, settled = designs.confounded(0, 250, 5, 300, 50), []
    monkeypatch.setattr(batch, "ClearCases", lambda *sets, kind=batch.ClearCases: settled.append(sets) or kind(*sets))
    quick = quietly(ps.podag, case.layers, case.data, confounding=True)._record.confounding
    assert min(map(len, settled[0])) > 30
    monkeypatch.setattr(batch, "_FEWEST", np.inf)
    assert quick == quietly(ps.podag, case.layers, case.data, confounding=True)._record.confounding


def test_knowledge_is_honoured():
    data = pair_of_children()
    assert ("z", "b") in arrows(ps.podag("b ~ a ~ z + w", data, confounding=True, required=[("z", "b")]))
    for options in ({"forbid_within": [2]}, {"forbidden": [("a", "b"), ("b", "a")]}):
        assert named(quietly(ps.podag, "a + b ~ z + w", data, confounding=True, **options)) == {frozenset("ab")}
        assert not named(ps.podag("a + b ~ z + w", pair_of_children(0), confounding=True, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": False}, "all the parents"),
        ({"missing": "testwise"}, "missing='drop'"),
        ({"missing": "impute"}, "missing='drop'"),
        ({"test": "gcm"}, "confounding cannot be used"),
        ({"weights": "age"}, "cannot be used with confounding"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ps.PodagError, match=message):
        ps.podag("wage + school ~ distance + grant", schooling(), confounding=True, **options)


def test_an_ordinary_fit_is_as_before_and_its_check_points_here():
    plain = quietly(ps.podag, SCHOOLING, schooling())
    assert "instrumented" not in plain.edges and plain.explain("school", "wage").verdict is None
    assert not hasattr(plain, "confounded")
    assert "confounding=True" in plain.check().table.remedy["confounded pairs"]
    assert ps.podag("b ~ a ~ z + w", pair_of_children(0, 0.6)).check().table.ok["confounded pairs"]


def test_the_views_and_the_saved_file_carry_the_pair(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    for each in (fit, ps.load(tmp_path / "fit.json")):
        assert each.confounded.equals(fit.confounded) and each.edges.equals(fit.edges)
        assert each.explain("school", "wage").instruments == ("distance", "grant")
        assert "only imitated" in each.explain("grant", "wage").text
        assert '"school" <-> "wage"' in each.to_dagitty() and '"school" -> "wage" [dir=both' in each.to_dot()
        graph = each.to_networkx()
        assert graph.graph["confounded"] == [("school", "wage")] and graph.edges["school", "wage"]["instrumented"]
        assert "school <-> wage" in str(each.summary())
    assert fit.check().ok


def test_the_plot_has_a_dashed_arc(fit):
    import matplotlib.pyplot as plt

    ax = fit.plot()
    assert "shared hidden cause" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert sum(patch.get_linestyle() != "solid" for patch in ax.patches) == 1
    plt.close(ax.figure)


def test_the_estimate_is_that_of_ivreg_in_r(fit):
    # AER 1.2.10: ivreg(wage ~ school + age | grant + distance + age), and then with distance as a covariate.
    found = fit.total_effect("school", "wage").iloc[0]
    assert (found.instruments, found.adjusted_for) == (["distance", "grant"], ["age"])
    assert [found.estimate, found.std_error] == pytest.approx([0.508265506501, 0.0257191923242], rel=1e-8)
    one = fit.total_effect("school", "wage", adjust_for="distance", per=2).iloc[0]
    assert [one.estimate / 2, one.std_error / 2] == pytest.approx([0.505789413911, 0.0320989569176], rel=1e-8)
    # The roots in b of anova()'s p-value for grant, in the regression of wage - b * school.
    assert [one.conf_low / 2, one.conf_high / 2] == pytest.approx([0.440739264490, 0.566919867661], rel=1e-7)
    with pytest.warns(ps.PodagWarning) as caught:
        direct = fit.effects().set_index(["source", "target"]).estimate
    assert "instruments estimate the effect of 'school' on 'wage'" in str(caught[0].message)
    assert np.isnan(direct["age", "wage"]) and "'age' on 'wage', which is left missing" in str(caught[1].message)
    assert direct["school", "wage"] == pytest.approx(found.estimate)


def test_useless_instruments_give_an_infinite_interval_and_invalid_ones_a_warning(fit):
    data, noise = schooling(), schooling(1)
    with pytest.warns(ps.PodagWarning, match="too weak"):
        found = fit.total_effect("school", "wage", data.assign(grant=noise.grant, distance=noise.distance))
    assert (found.conf_low[0], found.conf_high[0]) == (-np.inf, np.inf)
    with pytest.warns(ps.PodagWarning, match="disagree"):
        fit.total_effect("school", "wage", data.assign(wage=data.wage + data.grant))


def test_sensitivity_has_a_row_for_instruments(fit):
    table = fit.sensitivity("school", "wage").table.set_index("analysis").estimate
    assert table["instruments"] == table["reported"] < 0.6 < table["everything earlier"]
    assert np.isnan(fit.sensitivity("school", "wage").robustness_value)
    data = pair_of_children(0, 0.6)
    plain = ps.podag("b ~ a ~ z + w", data)
    given_w = data - np.outer(data.w - data.w.mean(), data.cov().w / data.w.var())
    table = plain.sensitivity("a", "b").table.set_index("analysis").estimate
    assert table["instruments"] == pytest.approx(given_w.cov().z.b / given_w.cov().z.a)
    assert "instruments" not in plain.sensitivity("z", "b").table.analysis.tolist()


def test_what_a_hidden_cause_spoils_is_refused(fit):
    with pytest.raises(ps.PodagError, match=r"No set of covariates.*instruments 'distance', 'grant'"):
        fit.adjustment_set("school", "wage")
    with pytest.raises(ps.PodagError, match="not identified"):
        fit.mediation("grant", "wage")
    with pytest.raises(ps.PodagError, match="not identified"):
        fit.total_effect("school", "wage", adjust_for=["grant", "distance"])
    binary = ps.podag(SCHOOLING, schooling(n=20_000).eval("wage = wage > 0"), confounding=True)
    assert binary.total_effect("school", "wage").measure[0] == "risk difference"
    with pytest.raises(ps.PodagError, match="no odds ratio"):
        binary.total_effect("school", "wage", scale="ratio")


def test_each_answer_is_exact_in_the_population_and_no_valid_set_is_overlooked():
    outcomes, size = Counter(), 6
    for seed in range(30):
        rng = np.random.default_rng(seed)
        weights = np.triu(rng.random((size, size)) < 0.45, 1) * rng.uniform(0.4, 0.9, (size, size))
        pairs = sorted({tuple(sorted(rng.choice(size, 2, replace=False).tolist())) for _ in range(2)})
        noise = rng.normal(size=(200, size + len(pairs)))
        noise = np.linalg.qr(noise - noise.mean(axis=0))[0]
        for k, pair in enumerate(pairs, size):
            noise[:, pair] += noise[:, [k]] * rng.uniform(0.6, 1.1, 2)
        total = np.linalg.inv(np.eye(size) - weights)
        data = pd.DataFrame(noise[:, :size] @ total)
        known = {"required": [], "forbidden": []}
        for a, b in combinations(range(size), 2):
            known["required" if weights[a, b] else "forbidden"].append((a, b))
        plain = quietly(ps.podag, [[j] for j in range(size)], data, **known)
        confounding = Confounding(tuple(Pair(a, b, 5.0, 0.0) for a, b in pairs))
        given = ps.Result(replace(plain._record, confounding=confounding), plain._table)
        for effect in quietly(given.effects).dropna(subset="estimate").itertuples():
            assert effect.estimate == pytest.approx(weights[effect.source, effect.target])

        for x, y in [(1, 4), (2, 5), (3, 5)]:
            try:
                found = quietly(given.total_effect, x, y).iloc[0]
                assert found.estimate == pytest.approx(total[x, y], abs=1e-8)
                outcome = "instruments" if "instruments" in found else "adjusted"
            except ps.PodagError as error:
                assert "not identified" in str(error)
                outcome = "refused"
            others = [j for j in range(size) if j != y and not total[x, j]]
            sets = [[x, *each] for k in range(len(others) + 1) for each in combinations(others, k)]
            slopes = [np.linalg.lstsq(data[each], data[y], rcond=None)[0][0] for each in sets]
            assert (outcome == "adjusted") == np.isclose(slopes, total[x, y], rtol=0, atol=1e-9).any()
            outcomes[outcome] += 1
    assert min(outcomes[each] for each in ("adjusted", "instruments", "refused")) >= 3
