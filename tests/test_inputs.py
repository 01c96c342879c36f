"""The awkward inputs that users bring, in every model and search. Formulas and files have their own modules."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from support import FOUR, FOUR_PAIRS, arrows, assert_respects_layers, every_path, four_nodes, pairs, quietly

import podag_stats as ps

WITH_MORE = "y1 + y2 ~ ."
ENTRY_POINTS = [ps.podag, ps.pc, ps.naive, lambda spec, data, **options: ps.PODAG(spec, **options).fit(data)]
every_entry_point = pytest.mark.parametrize("fit", ENTRY_POINTS, ids=["podag", "pc", "naive", "estimator"])


def with_one_warning(pattern, *args, **kwargs):
    with pytest.warns(ps.PodagWarning, match=pattern) as caught:
        fit = ps.podag(*args, **kwargs)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert str(caught[0].message) in fit.cautions
    return fit


@every_entry_point
def test_a_misspelt_name_gets_a_caret_and_the_nearest_name(fit):
    with pytest.raises(ps.PodagError, match=r"(?s)Did you mean 'x[12]'.*\^\^"):
        fit("y1 ~ x3", four_nodes())


@every_path
@pytest.mark.parametrize("names", [["a b", "MF(ALPHA)1", "été/2", "007"], [3, 1, 20, 0], ["a", 1, "<b>", 2]], ids=str)
def test_odd_names_work_through_a_reload(path, names, tmp_path):
    data = four_nodes().set_axis(names, axis=1)
    ps.podag("`{2}` + `{3}` ~ `{0}` + `{1}`".format(*names), data, **path).save(tmp_path / "fit.json")
    fit = ps.load(tmp_path / "fit.json")
    assert pairs(fit) == {frozenset(names[j] for j in pair) for pair in [(0, 1), (0, 2), (1, 3), (2, 3)]}
    assert list(fit.adjacency()) == list(fit.to_networkx()) == names
    assert fit.explain(names[0], names[2]).is_edge and set(quietly(fit.effects, data).source) <= set(names)


@every_entry_point
@pytest.mark.parametrize("labels", [["x1", "x1", "y1", "y2"], [1, "1", "y1", "y2"]])
def test_two_columns_with_one_name(fit, labels):
    with pytest.raises(ps.PodagError, match="More than one column is called"):
        fit(WITH_MORE, four_nodes().set_axis(labels, axis=1))


@every_path
def test_constant_columns_stay_without_edges(path):
    data = four_nodes().assign(flat=0.1, word="same", rounding=np.resize([0.3, 0.1 + 0.2], 1000))
    fit = with_one_warning("'flat', 'rounding', 'word'", WITH_MORE, data, **path)
    assert pairs(fit) == FOUR_PAIRS and len(fit.adjacency()) == 7
    assert fit.explain("flat", "y1").stage == "constant"


def test_nothing_but_constants_or_a_single_variable():
    assert with_one_warning("Constant", ".", np.ones((10, 3))).edges.empty
    assert ps.podag("x1", four_nodes()).edges.empty


@every_path
def test_exact_copies_in_a_layer_are_merged_by_name(path):
    data = four_nodes().assign(z=lambda d: d.x1, a=lambda d: 7 - 1e6 * d.x1)
    for columns in (list(data), list(data)[::-1]):
        fit = with_one_warning("Exact copies.*'a' for 'x1', 'z'", WITH_MORE, data[columns], **path)
        assert fit.copies == {"a": ["x1", "z"]} and ("a", "y1") in arrows(fit) and len(fit.edges) == 4
        assert fit.explain("x1", "y1").stage == "copy"


def test_factors_that_differ_only_in_labels_are_copies():
    data = four_nodes().assign(g=lambda d: np.digitize(d.x1, [-0.5, 0.5]), high=lambda d: d.x2 > 0)
    data = data.assign(
        f=np.array(list("cab"))[data.g], g=np.array(list("uvw"))[data.g], low=np.where(data.high, "no", "yes")
    )
    assert with_one_warning("Exact copies", "y1 + y2 ~ f + g + high + low", data).copies == {
        "f": ["g"],
        "high": ["low"],
    }


def test_a_constraint_on_a_copy_does_not_lose_the_edge():
    data = four_nodes().assign(a=lambda d: d.x1)
    for constraint in ({"forbidden": [("a", "y1")]}, {"required": [("x1", "y1")]}):
        assert ("x1", "y1") in arrows(quietly(ps.podag, WITH_MORE, data, **constraint))


def exactly_dependent(kind, n_rows=600):
    rng = np.random.default_rng(0)
    if kind == "copy across layers":
        data = pd.DataFrame({"a": rng.normal(size=n_rows)}).assign(b=lambda d: 3 * d.a)
    elif kind == "shares":
        data = pd.DataFrame(rng.dirichlet([2, 2, 2], n_rows), columns=list("abc"))
    else:
        data = pd.get_dummies(rng.choice(list("abc"), n_rows))
    layers = [["a"], ["b"]] if kind == "copy across layers" else [list(data)]
    return [*layers, ["y"]], data.assign(y=data.a / data.a.std() + rng.normal(size=n_rows))


@pytest.mark.parametrize("kind", ["copy across layers", "shares", "indicators"])
@pytest.mark.parametrize(
    "options",
    [{}, {"model": "additive"}, {"search": "score"}, {"screen": "pcor"}, {"screen": "sis"}, {"screen": "lasso"}],
    ids=str,
)
def test_other_exact_dependence_is_named_and_loses_no_edge(kind, options):
    layers, data = exactly_dependent(kind)
    with pytest.warns(ps.PodagWarning) as caught:
        fit = ps.podag(layers, data, **options)
    assert any("exact linear functions" in str(w.message) and "'a', 'b'" in str(w.message) for w in caught)
    assert {("a", "y"), ("b", "y")} & arrows(fit) and any(
        {"a", "b"} >= pair or {"a", "c"} >= pair for pair in pairs(fit)
    )
    assert quietly(fit.effects).shape[0] > 0


@pytest.mark.parametrize("options", [{}, {"screen": "lasso"}, {"screen": "pcor"}, {"search": "score"}], ids=str)
def test_shares_keep_their_earlier_cause(options):
    rng = np.random.default_rng(0)
    x, a, b = rng.normal(size=(3, 2000))
    data = {"x": x, "a": a + 0.3 * x, "b": b, "c": 1 - a - 0.3 * x - b}
    assert {("x", "a"), ("x", "c")} & arrows(quietly(ps.podag, "a + b + c ~ x", data, **options))


def test_exact_dependence_is_named_in_wide_data():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 200))).assign(total=lambda d: d[3] + d[4])
    assert "exact linear functions of one another: 3, 4, 'total'" in quietly(ps.podag, ".", data).cautions[0]


@every_path
def test_extreme_scales(path):
    data = four_nodes()
    scaled = data * [1e-9, 1e9, 1, 1e-200] + [0, 0, 1e9, 0]
    assert arrows(ps.podag(FOUR, scaled, **path)) == arrows(ps.podag(FOUR, data, **path))


@every_path
def test_column_types(path):
    rng = np.random.default_rng(1)
    codes = rng.integers(3, size=(6, 1500))
    data = pd.DataFrame(
        {
            "boolean": codes[0] > 0,
            "nullable": pd.array(codes[1], dtype="Int64"),
            "category": pd.Categorical.from_codes(codes[2], ["x", "y", "z", "unused"]),
            "text": np.array(["b", "a", "c"])[codes[3]],
            "ordered": pd.Categorical.from_codes(codes[4], ["low", "mid", "high"], ordered=True),
            "digits": codes[5].astype(str),
        }
    )
    data["y"] = (
        data.boolean
        + codes[1] / 2
        + (codes[2] == 1)
        + (codes[3] == 0)
        + codes[4] / 2
        + codes[5] / 2
        + rng.normal(size=1500)
    )
    for frame in (data, data.convert_dtypes(), data.convert_dtypes(dtype_backend="pyarrow")):
        assert arrows(ps.podag("y ~ .", frame, alpha=1e-4, **path)) == {(name, "y") for name in data.columns[:-1]}


def test_the_additive_model_sees_a_heterozygote_effect():
    rng = np.random.default_rng(2)
    genotype = rng.binomial(2, 0.5, 400)
    data = {"genotype": genotype, "y": (genotype == 1) + rng.normal(size=400)}
    assert len(ps.podag("y ~ genotype", data, model="additive").edges) == 1


@pytest.mark.parametrize(
    "column",
    [
        [f"s{i}" for i in range(100)],
        pd.Categorical([f"s{i}" for i in range(100)]),
        [f"a remark about case {i % 70}" for i in range(100)],
        np.arange(100),
        pd.date_range("2020-01-01", periods=100),
        pd.date_range("2020-01-01", periods=100).date,
        ["2020-01-01", "2021-06-30"] * 50,
    ],
    ids=["text", "categorical", "free text", "numbers", "timestamps", "dates", "dates as text"],
)
@every_entry_point
def test_ids_and_dates_are_refused_with_the_way_out(fit, column):
    data = four_nodes(100).assign(id=column)
    with pytest.raises(ps.PodagError, match=r"Column 'id' .*y ~ \. - id"):
        fit(WITH_MORE, data)
    fit(WITH_MORE + " - id", data)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_stray_word_is_shown_and_never_makes_a_factor(dtype):
    data = four_nodes(50).astype({"x1": object})
    data.loc[17, "x1"] = "n.d."
    with pytest.raises(ps.PodagError, match=r"'x1' holds numbers, but row 17 has 'n.d.'"):
        ps.podag(FOUR, data.astype({"x1": dtype}))


def with_holes():
    data = four_nodes()
    data.loc[:99, "x1"] = data.loc[50:249, "y2"] = np.nan
    return data


@every_entry_point
def test_missing_values_are_counted_by_column(fit):
    with pytest.raises(ps.PodagError, match=r"'y2' \(200\), 'x1' \(100\).*missing='drop'.*750.*missing='testwise'"):
        fit(FOUR, with_holes())


@pytest.mark.parametrize("missing", ["raise", "drop", "testwise"])
def test_infinities_are_always_an_error(missing):
    with pytest.raises(ps.PodagError, match=r"infinite values: 'y2' \(200\), 'x1' \(100\)"):
        ps.podag(FOUR, with_holes().fillna(-np.inf), missing=missing)


@every_path
def test_dropping_rows_reports_them(path):
    fit = ps.podag(FOUR, with_holes(), missing="drop", **path)
    pd.testing.assert_frame_equal(fit.edges, ps.podag(FOUR, with_holes().dropna(), **path).edges)
    assert fit.rows_used == (750, 750) and "750 of 1,000" in str(fit.summary())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "copula"},
        {"model": "additive"},
        {"screen": "lasso"},
        {"screen": "pcor"},
        {"screen": "sis"},
        {"test": "gcm"},
        {"test": "cdcov"},
    ],
    ids=str,
)
def test_testwise_deletion_works_where_no_row_is_complete(options):
    data = four_nodes(600).assign(u=np.random.default_rng(1).normal(size=600))
    data = data.mask(np.arange(600)[:, None] % 5 == np.arange(5))
    fit = ps.podag(WITH_MORE, data, missing="testwise", alpha=0.003, **options)
    assert pairs(fit) == FOUR_PAIRS and 0 < fit.rows_used[0] < fit.rows_used[1] <= 360
    assert f"{fit.rows_used[0]} to {fit.rows_used[1]} in a test" in str(fit.summary())
    with pytest.raises(ps.PodagError, match="leaves 0 rows"):
        ps.podag(WITH_MORE, data, missing="drop")


def test_a_pair_never_seen_together_is_reported_not_decided():
    data = four_nodes()[["x1", "y1"]].mask(np.arange(1000)[:, None] % 2 == [0, 1])
    assert with_one_warning(
        "could not be computed", "y1 ~ x1", data, missing="testwise"
    ).edges.p_value.isna().tolist() == [True]


@every_path
def test_more_variables_than_rows(path):
    truth = ps.simulate(300, degree=2, n_rows=120)
    scores = ps.compare(ps.podag(truth.layers, truth.data, **path), truth)
    assert scores.precision > 0.75 and scores.recall > 0.4


def test_pcor_on_wide_data_names_the_screens_that_work():
    truth = ps.simulate(100, n_rows=40)
    with pytest.raises(ps.PodagError, match=r"the data has 40.*'forward', 'lasso'"):
        ps.podag(truth.layers, truth.data, screen="pcor")
    with pytest.raises(ps.PodagError, match="screen='forward'"):
        ps.naive(truth.layers, truth.data)


@every_entry_point
@pytest.mark.parametrize("n_rows", [0, 1, 3])
def test_too_few_rows(fit, n_rows):
    with pytest.raises(ps.PodagError, match="too few for any test"):
        fit(FOUR, four_nodes(n_rows))


@every_path
@pytest.mark.parametrize("n_rows", [4, 5, 7, 12])
def test_barely_enough_rows_do_not_crash(path, n_rows):
    assert_respects_layers(
        quietly(ps.podag, WITH_MORE, four_nodes(n_rows).assign(g=np.resize(list("ab"), n_rows)), **path)
    )


@every_path
def test_pure_noise(path):
    fit = ps.podag([range(30), range(30, 60)], np.random.default_rng(3).normal(size=(200, 60)), **path)
    assert len(fit.edges) <= 6 and len(fit.adjacency()) == len(fit.to_networkx()) == len(fit.screening) == 60


def test_every_view_of_an_empty_graph_works(tmp_path):
    data = np.random.default_rng(0).normal(size=(200, 3))
    ps.podag("2 ~ 0 + 1", data).save(tmp_path / "fit.json")
    fit = ps.load(tmp_path / "fit.json")
    assert fit.edges.empty and fit.effects(data).empty and "0 edges" in str(fit.summary()) and "2" in fit.to_dot()
    assert not fit.stability(3, data=data).in_fit.any()


@every_path
def test_data_that_contradict_the_layers(path):
    fit = ps.podag("x1 + x2 ~ y1 ~ y2", four_nodes(), **path)
    assert_respects_layers(fit)
    table = fit.stability(5)
    assert (fit.layers[table.source].to_numpy() <= fit.layers[table.target].to_numpy()).all()
    assert not table.reverse_frequency[fit.layers[table.source].to_numpy() < fit.layers[table.target].to_numpy()].any()


@pytest.mark.parametrize("method", [ps.podag, ps.pc])
@pytest.mark.parametrize("direct", [0.0, 0.3])
def test_a_banned_pair_invents_no_collider(method, direct):
    a, e1, e2 = np.random.default_rng(4).normal(size=(3, 2000))
    data = {"a": a, "m": a + e1, "b": a + e1 + direct * a + e2}
    fit = method(".", data, forbidden=[("a", "b"), ("b", "a")])
    assert arrows(fit) == {("a", "m"), ("m", "a"), ("m", "b"), ("b", "m")}
    assert fit.explain("a", "b").stage == "forbidden"


def test_a_banned_pair_costs_no_search():
    asked = set()

    class Spy:
        def selector(self, data):
            return lambda target, candidates: (
                asked.update((data.names[k], data.names[target]) for k in candidates) or candidates
            )

        def tester(self, data):
            return lambda x, y, given: asked.add((data.names[x], data.names[y])) or (0.0, 0.0)

    ps.podag("y1 ~ x1 + x2", four_nodes(), screen=Spy(), test=Spy(), forbidden=[("x1", "y1")], within=False)
    assert asked == {("x2", "y1")}


@every_path
def test_constraints_are_honoured(path):
    against_the_data = {"required": [("x2", "y1"), ("y2", "y1")], "forbidden": [("x1", "x2"), ("x1", "y1")]}
    fit = quietly(ps.podag, FOUR, four_nodes(), **against_the_data, **path)
    assert {("x2", "y1"), ("y2", "y1"), ("x2", "x1")} <= arrows(fit)
    assert not {("y1", "y2"), ("x1", "x2"), ("x1", "y1")} & arrows(fit)


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (FOUR, {"required": [("y1", "x1")]}, "back to an earlier one: 'y1' -> 'x1'"),
        ("y2 ~ y1 ~ x1 | x2", {"required": [("y2", "x2"), ("x2", "x1")]}, "back to an earlier one"),
        (".", {"required": [("x1", "x2"), ("x2", "y1"), ("y1", "x1")]}, "form a cycle"),
        (FOUR, {"required": [("x1", "y1")], "forbidden": [("x1", "y1")]}, "both required and forbidden"),
        (FOUR, {"required": [("x1", "x1")]}, "to itself"),
        (FOUR, {"forbidden": [("x1", "y3")]}, "'y3' is not a column"),
        (FOUR, {"forbidden": [("x1", "y1", "y2")]}, "pairs"),
    ],
)
def test_contradictory_constraints_are_refused_before_fitting(spec, options, message):
    class Unreachable:
        def selector(self, data):
            pytest.fail("fitting began")

    with pytest.raises(ps.PodagError, match=message):
        ps.podag(spec, four_nodes(), screen=Unreachable(), **options)


def hub(n_neighbours, n_rows=5000):
    values = np.random.default_rng(5).normal(size=(n_rows, n_neighbours + 1))
    values[:, 0] += values[:, 1:].sum(axis=1)
    return values


@pytest.mark.parametrize("model", ["gaussian", "additive"])
def test_a_hub_finishes_and_reports_its_depth_limit(model):
    fit = with_one_warning(r"depth limit.* 0 \(depth \d\)", ".", hub(40), alpha=1e-4, model=model)
    assert "depth limit" in str(fit.summary())
    assert arrows(fit) == {(j, 0) for j in range(1, 41)}


def test_a_dozen_neighbours_never_meet_the_budget():
    assert ps.podag(".", hub(12), alpha=1e-4).cautions == []
    with_one_warning("max_depth=2", ".", hub(12), alpha=1e-4, max_depth=2)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_a_search_that_would_take_years(n_jobs, request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores Ctrl-C
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    ps.podag(".", hub(3))  # compiles
    before, timer = set(threading.enumerate()), threading.Timer(1.0, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        ps.podag(".", hub(40), max_depth=None, n_jobs=n_jobs, progress=False)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_values_as_r_sends_them():
    fit = quietly(
        ps.podag,
        ["x1", ["y1", "y2"]],
        four_nodes(),
        max_depth=2.0,
        n_jobs=1.0,
        random_state=3.0,
        screen=ps.SIS(count=2.0),
        required=["x1", "y2"],
        forbidden=None,
    )
    assert fit.settings["max_depth"] == 2 and ("x1", "y2") in arrows(fit)
    assert len(fit.stability(2.0)) >= 3
    assert ps.ci_test(four_nodes(), "x2", "y1", "x1") == ps.ci_test(four_nodes(), "x2", "y1", ["x1"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_depth": 2.5}, "whole number"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"alpha": 1}, "between 0 and 1"),
        ({"alpha": "0.05"}, "between 0 and 1"),
        ({"model": "gausian"}, "Did you mean 'gaussian'"),
        ({"screen": ps.Lasso}, "instance"),
        ({"screen": ps.FisherZ()}, "selector"),
        ({"test": "lasso"}, "test must be one of"),
        ({"within": "no"}, "True or False"),
        ({"progress": "yes"}, "progress"),
        ({"random_state": -1}, "random_state"),
        ({"search": "score", "test": "cdcov"}, "runs no tests"),
        ({"search": "score", "missing": "testwise"}, "not comparable"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ps.PodagError, match=message):
        ps.podag(FOUR, four_nodes(), **options)


def test_data_in_any_container():
    import pyarrow

    data = four_nodes()
    for other in (data.to_dict("list"), data.to_records(index=False), pyarrow.table(data)):
        assert pairs(ps.podag(FOUR, other)) == FOUR_PAIRS
    for other in (data.to_numpy(), data.to_numpy().tolist(), data.to_numpy(dtype=np.float32)):
        assert len(ps.podag([[0, 1], [2, 3]], other).edges) == 4
    for other in (None, data.x1, 3, np.zeros((5, 2, 2))):
        with pytest.raises(ps.PodagError, match="data must be"):
            ps.podag(".", other)
