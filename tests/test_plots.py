"""Figures, checked on what Matplotlib renders."""

import io
import re
import subprocess
import sys
from collections import Counter
from itertools import combinations, groupby, pairwise, permutations, product

import matplotlib
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_hex
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon, Rectangle
from PIL import Image
from scipy.special import expit

import podag_stats as ps
from podag_stats._plots import style
from podag_stats._plots.axis import rounded
from podag_stats._plots.links import Link
from podag_stats._plots.paths import causal_arrows
from podag_stats._plots.ranks import arrange, crossings

matplotlib.use("agg")

ODD = ["$x^$", "a$b$c", r"\frac{", "größe", "two\nlines", 7, "_hidden", "W" * 60, "Long.name-with/many parts " * 3]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def oracle_fit(spec, edges, isolated=()):
    dag = nx.DiGraph(edges)
    dag.add_nodes_from(isolated)
    return ps.podag(spec, None, test=ps.Oracle(dag))


def simulated(n_variables, n_layers, seed=0, names=(), unordered=0):
    truth = ps.simulate(n_variables, n_layers, random_state=seed)
    renamed = dict(zip(truth.data.columns[::2], names, strict=False))
    layers = {renamed.get(v, v): k + 1 for k, members in enumerate(truth.layers) for v in members}
    layers |= dict.fromkeys(list(layers)[1 : 1 + unordered])
    return ps.podag(layers, truth.data.rename(columns=renamed), progress=False)


def words(ax):
    return " ".join(text.get_text().replace("\n", " ") for text in ax.texts)


def assert_apart(texts):
    texts[0].figure.canvas.draw()
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    assert len(boxes) > 1
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []


def all_texts(ax):
    return [*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else ())]


def boxes_of(ax):
    patches = [patch.get_bbox() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    return {t.get_text(): box for t in ax.texts for box in patches if box.contains(*t.get_position())}


def lines_of(ax):
    """Read the picture back: each line with the boxes at its start and end, and its arrowhead if any."""
    boxes, patches, lines = boxes_of(ax), list(ax.patches), {}

    def nearest(point):
        return min(boxes, key=lambda name: np.hypot(*(np.clip(point, *boxes[name].get_points()) - point)))

    for line, following in pairwise(patches):
        if isinstance(line, PathPatch) and line.get_path_effects():
            head = following if isinstance(following, Polygon) else None
            start, end = line.get_path().vertices[[0, -1]]
            lines[nearest(start), nearest(head.get_xy()[0] if head else end)] = line, head
    return lines


def colours_of(ax):
    return {pair: to_hex(line.get_edgecolor()) for pair, (line, _) in lines_of(ax).items()}


def cells_of(ax):
    rows = {t.get_position()[1]: t.get_text() for t in ax.texts if t.get_ha() == "right"}
    columns = {t.get_position()[0]: t.get_text() for t in ax.texts if t.get_rotation() == 90}
    marks = [marks.get_offsets() for marks in ax.collections if isinstance(marks, PathCollection)]
    return [(rows.get(y), columns.get(x)) for x, y in np.concatenate(marks).tolist()]


@pytest.mark.parametrize(
    ("n_variables", "n_layers", "unordered"), [(4, 2, 0), (20, 1, 0), (20, 2, 0), (20, 5, 0), (16, 3, 3)]
)
def test_the_picture_is_the_graph(n_variables, n_layers, unordered):
    fit = simulated(n_variables, n_layers, n_layers, unordered=unordered)
    ax = fit.plot()
    boxes, lines = boxes_of(ax), lines_of(ax)
    assert set(boxes) == set(fit.layers.index) and len(lines) == len(fit.edges) > 0
    for edge in fit.edges.fillna(0).itertuples():
        line, head = lines[edge.source, edge.target]
        assert (head is not None) == (line.get_linestyle() == "solid") == edge.directed
        assert not head or (to_hex(head.get_facecolor()) != "#ffffff") == (0 < edge.source_layer < edge.target_layer)
        along = np.concatenate([curve(np.linspace(0, 1, 30)) for curve, _ in line.get_path().iter_bezier()])
        assert not any(box.padded(-0.01).count_contains(along) for box in boxes.values())
    bands = [patch.get_bbox() for patch in ax.patches if type(patch) is Rectangle]
    titles = {t.get_text(): band for t in ax.texts for band in bands if band.contains(*t.get_position())}
    for name, layer in fit.layers.items():
        assert titles["Unordered" if pd.isna(layer) else f"Layer {layer}"].count_contains(boxes[name].corners()) == 4


@pytest.mark.parametrize("size", [None, (2.5, 2), (2, 6)])
@pytest.mark.parametrize(("n_variables", "kind"), [(20, "graph"), (20, "matrix"), (150, "auto")])
def test_no_label_lies_on_another(n_variables, kind, size):
    fit, given = simulated(n_variables, 3, names=ODD, unordered=2), size and plt.subplots(figsize=size)[1]
    ax = fit.plot(kind=kind, ax=given)
    assert_apart(all_texts(ax))
    assert all(ax.figure.bbox.count_contains(t.get_window_extent().corners()) == 4 for t in all_texts(ax))
    assert not given or (ax is given and tuple(ax.figure.get_size_inches()) == size)


def test_labels_stay_apart_when_the_figure_shrinks_later():
    ax = simulated(20, 2, names=ODD).plot()
    ax.figure.set_size_inches(ax.figure.get_size_inches() / 2.5)
    assert_apart(all_texts(ax))


def test_a_figure_of_our_own_has_type_of_full_size():
    ax = oracle_fit("y ~ x", ["xy"]).plot()
    ax.figure.canvas.draw()
    assert [text.get_fontsize() for text in all_texts(ax)] == pytest.approx([8, 8, 8, 8, 7])


def test_a_title_added_later_finds_room():
    ax = simulated(6, 2).plot()
    title = ax.set_title("Figure 1")
    assert_apart([title, *all_texts(ax)])
    assert ax.figure.bbox.padded(1).count_contains(title.get_window_extent().corners()) == 4


@pytest.mark.parametrize("kind", ["graph", "matrix"])
def test_names_stay_text(kind):
    fit = oracle_fit([ODD[:3], ODD[3:7]], [(a, b) for a in ODD[:3] for b in ODD[3:7]])
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "none"}):
        fit.plot(kind=kind).figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{name}</text>" in svg.getvalue() for name in ODD[:7] if name != "two\nlines")


@pytest.mark.parametrize("seed", range(5))
def test_a_shuffled_tree_is_drawn_without_crossings(seed):
    label, tree = np.random.default_rng(seed).permutation(31).tolist(), nx.balanced_tree(2, 4, nx.DiGraph)
    plan = arrange({1: sorted(label)}, [Link(label[a], label[b], True, False) for a, b in tree.edges])
    assert crossings(plan.ranks, plan.after) == 0 < crossings([sorted(r) for r in plan.ranks], plan.after)


def test_the_same_fit_gives_the_same_picture():
    fit = simulated(12, 2)
    first, second = ({name: box.bounds for name, box in boxes_of(fit.plot()).items()} for _ in range(2))
    assert first == second


@pytest.mark.parametrize("kind", ["auto", "graph", "matrix"])
@pytest.mark.parametrize("n_variables", [4, 60])
def test_no_edges(kind, n_variables):
    names = [f"v{j}" for j in range(n_variables)]
    ax = oracle_fit([names[:2], names[2:]], [], names).plot(kind=kind)
    assert "No edges" in words(ax) and set(boxes_of(ax)) == set(names if n_variables == 4 else ())
    assert_apart(all_texts(ax))


def test_a_neighbourhood():
    fit = oracle_fit("c + d + e ~ a + b", ["ac", "bc", "cd", "ad", "de"])
    assert set(lines_of(fit.plot("c"))) == set(map(tuple, ["ac", "bc", "cd", "ad"]))
    assert set(boxes_of(fit.plot(["b", "e"]))) == set("bcde")


def test_a_copy_is_shown_with_the_variable_that_carries_its_edges():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    with pytest.warns(ps.PodagWarning):
        fit = ps.podag("y ~ a + b", pd.DataFrame({"a": x, "b": 2 * x, "y": x + noise}))
    ax = fit.plot("b")
    assert set(lines_of(ax)) == {("a", "y")} and "b = a" in words(ax)


def test_a_long_first_layer_is_cut_to_the_variables_that_reach_the_next():
    markers = [f"m{j}" for j in range(70)]
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1000, 72)), columns=[*markers, "t1", "t2"])
    for a, b in [*pairwise(markers), ("m5", "t1"), ("m40", "t2")]:
        data[b] += 0.7 * data[a]
    fit = ps.podag([markers, ["t1", "t2"]], data, alpha=1e-6, progress=False)
    ax = fit.plot()
    assert set(lines_of(ax)) == {("m5", "t1"), ("m40", "t2")} and "2 of 70" in words(ax)
    assert len(cells_of(fit.plot(kind="matrix"))) == fit.adjacency().to_numpy().sum()


def test_a_large_graph_is_a_matrix_of_its_edges():
    fit = simulated(100, 2)
    assert sorted(cells_of(fit.plot())) == sorted(fit.to_networkx().edges)


def test_a_larger_graph_shows_the_edges_across_layers():
    fit = simulated(400, 2)
    ax, n_across = fit.plot(), (fit.edges.source_layer < fit.edges.target_layer).sum()
    assert len(cells_of(ax)) == n_across and f"the other {len(fit.edges) - n_across}" in words(ax)
    assert {cell for cell in cells_of(ax) if all(cell)} <= set(fit.to_networkx().edges)
    with pytest.raises(ps.PodagError, match="variables="):
        fit.plot(kind="graph")


@pytest.fixture(scope="module")
def linear():
    """A fit with a -- b, a -> y (+1), b -> y (-2) and a factor g -> y with steps of both signs."""
    rng = np.random.default_rng(1)
    a, b, y = rng.normal(size=(3, 1200))
    g, b = rng.integers(3, size=1200), b + a
    data = pd.DataFrame({"a": a, "b": b, "g": np.array(["p", "q$", "r$$"])[g]})
    data["y"] = y + a - 2 * b + np.array([0, 2, -2])[g]
    return ps.podag("y ~ a + b + g", data[:600], alpha=1e-4), data[600:]


def test_signs(linear):
    fit, _ = linear
    signs = {"ab": "positive", "ay": "positive", "by": "negative", "gy": "no clear sign"}
    ax = fit.plot(effects=fit.effects())
    assert colours_of(ax) == {tuple(pair): style.MARKS[sign][0] for pair, sign in signs.items()}
    assert set(signs.values()) <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_stability_sets_the_widths(linear):
    fit, _ = linear
    table = fit.stability(2, progress=False).assign(frequency=lambda t: np.linspace(0, 1, len(t)))
    lines = lines_of(fit.plot(stability=table))
    widths = [lines[row.source, row.target][0].get_linewidth() for row in table[table.in_fit].itertuples()]
    assert len(widths) == 4 and (np.diff(widths) > 0).all()
    with pytest.raises(ps.PodagError, match="no frequency"):
        fit.plot(stability=table[1:])


@pytest.mark.parametrize("seed", range(4))
def test_the_comparison_with_truth_agrees_with_compare(seed):
    fit, other = simulated(10, 2, seed), ps.simulate(10, 2 - seed % 2, degree=5, random_state=seed + 10)
    counts, scores = Counter(colours_of(fit.plot(truth=other)).values()), ps.compare(fit, other)
    assert {mark: counts[style.MARKS[mark][0]] for mark in ("correct", "wrong direction", "false", "missed")} == {
        "correct": scores.true_positives - scores.wrong_directions,
        "wrong direction": scores.wrong_directions,
        "false": scores.false_positives,
        "missed": scores.false_negatives,
    }


def test_missed_edges_may_close_a_cycle():
    fit = oracle_fit("a + b + c ~ x", ["xa", "ab", "bc"])
    assert set(lines_of(fit.plot(truth=[("c", "a"), ("x", "a")]))) == set(map(tuple, ["xa", "ab", "bc", "ca"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "yy"}, "variables must name.*Did you mean 'y'"),
        ({"variables": []}, "variables is empty"),
        ({"kind": "matrx"}, "Did you mean 'matrix'"),
        ({"ax": "left"}, "ax must be"),
        ({"effects": True}, r"fit.effects\(\)"),
        ({"stability": pd.DataFrame({"source": []})}, "frequency"),
        ({"effects": pd.DataFrame(), "truth": []}, "one of them"),
        ({"labels": ["A", "B"]}, "labels must map"),
        ({"labels": {"yy": "Y"}}, "names no variable.*Did you mean 'y'"),
        ({"layer_names": ["only"]}, "has 2 layers; got 1 name"),
        ({"layer_names": {3: "late"}}, r"layers \(1, 2\); got 3"),
        ({"highlight": "y"}, "two different variables"),
        ({"highlight": ("y", "y")}, "two different variables"),
        ({"highlight": ("a", "yy")}, "highlight must name"),
        ({"layout": "spring"}, "layout must be a fit"),
        ({"fold": "yy"}, "fold must name.*Did you mean 'y'"),
        ({"fold": "a", "kind": "matrix"}, "no lines to fold"),
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(linear, options, message):
    with pytest.raises(ps.PodagError, match=message):
        linear[0].plot(**options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", ["graph", "matrix"])
def test_labels_and_the_names_of_layers(kind):
    layers = pd.Categorical(["genes", "genes", "traits"], ["genes", "traits"], ordered=True)
    fit = oracle_fit(pd.Series(layers, index=list("aby")), ["ay", "by"])
    assert {"genes", "traits"} <= set(words(fit.plot(kind=kind)).split())
    ax = fit.plot(kind=kind, labels={"a": "$A$ (kg)", "unrelated": "U"}, layer_names={2: "Later"})
    assert {"$A$ (kg)", "b", "genes", "Later"} <= {text.get_text() for text in ax.texts} and "traits" not in words(ax)
    assert "First Second" in words(fit.plot(layer_names=["First", "Second"]))
    with pytest.warns(ps.PodagWarning, match="Did you mean 'b'"):
        fit.plot(kind=kind, labels={"a": "A", "bb": "B"})


def test_a_partial_order_has_no_layers_and_marks_what_it_directs():
    fit = oracle_fit("m ~ x; y ~ m; w ~ z", ["xm", "my", "yz", "zw"])
    ax = fit.plot()
    filled = {pair for pair, (_, head) in lines_of(ax).items() if to_hex(head.get_facecolor()) != "#ffffff"}
    assert set(lines_of(ax)) - filled == {("y", "z")} and len(filled) == 3
    matrix = fit.plot(kind="matrix")
    assert sorted(cells_of(matrix)) == sorted(fit.to_networkx().edges)
    assert not any("layer" in text.get_text().lower() for text in all_texts(ax) + all_texts(matrix))
    with pytest.raises(ps.PodagError, match="plain layers"):
        fit.plot(layer_names=["a", "b", "c"])


def test_highlighting_picks_out_the_directed_paths():
    fit = oracle_fit("y + w ~ m ~ x ~ c", ["cx", "cy", "xm", "my", "xy", "mw"])
    ax = fit.plot(highlight=("x", "y"))
    assert {pair for pair, colour in colours_of(ax).items() if colour != style.FADED} == set(
        map(tuple, ["xm", "my", "xy"])
    )
    ax = fit.plot(highlight=("w", "y"))
    assert set(colours_of(ax).values()) == {style.FADED} and "No directed path leads from w to y" in words(ax)


@pytest.mark.parametrize("seed", range(6))
def test_highlighted_edges_include_those_on_a_path_in_any_dag_of_the_class(seed):
    truth = ps.simulate(6, 1, degree=3, random_state=seed)
    record = ps.podag(truth.layers, None, test=ps.Oracle(truth.dag))._record
    arrows = record.edges.arrows()

    def colliders(dag):
        pairs = ((c, *pair) for c in dag for pair in combinations(sorted(dag.pred[c]), 2))
        return {(c, a, b) for c, a, b in pairs if (a, b) not in arrows and (b, a) not in arrows}

    true = nx.DiGraph(truth.dag.loc[list(record.names), list(record.names)].to_numpy())
    orientations = product(*([(a, b)] + [(b, a)] * (not directed) for a, b, directed in record.edges.triples()))
    dags = [nx.compose(nx.DiGraph(list(edges)), nx.empty_graph(6, nx.DiGraph)) for edges in orientations]
    dags = [dag for dag in dags if nx.is_directed_acyclic_graph(dag) and colliders(dag) == colliders(true)]
    for a, b in permutations(range(6), 2):
        expected = {arrow for dag in dags for path in nx.all_simple_edge_paths(dag, a, b) for arrow in path}
        found, is_listed = causal_arrows(record, a, b)
        assert is_listed and expected <= found and bool(expected) == bool(found)
        assert found == expected or any((b, a) in arrows for a, b in found)


def test_highlighting_cuts_a_large_graph_down_to_the_paths():
    names = [f"v{j}" for j in range(62)]
    fit = oracle_fit([names[::2], names[1::2]], list(zip(names[::2], names[1::2], strict=True)))
    assert set(boxes_of(fit.plot(highlight=("v2", "v3")))) == {"v2", "v3"}


@pytest.mark.parametrize("kind", ["graph", "matrix"])
def test_panels_share_a_layout(kind):
    fits = [
        oracle_fit("y + z ~ a + b", ["ay", "by", "yz"]),
        ps.pc(".", None, test=ps.Oracle([("z", "b"), ("a", "b"), ("y", "a"), ("a", "extra")])),
    ]
    places = []
    for fit, other, ax in zip(fits, fits[::-1], plt.subplots(1, 2, figsize=(5, 2))[1], strict=True):
        fit.plot(kind=kind, layout=other, ax=ax)
        drawn = lines_of(ax) if kind == "graph" else cells_of(ax)
        assert set(map(frozenset, drawn)) == set(map(frozenset, fit.to_networkx().edges))
        assert ("Layer 1" in words(ax)) == (fit is fits[0])
        to_axes, texts = ax.transData - ax.transAxes, [t for t in ax.texts if t.get_text() in list("abyz")]
        places.append([to_axes.transform(text.get_position()) for text in texts])
    assert len(places[0]) >= 4
    np.testing.assert_allclose(*places)


STEPS_IN_TIME = [("b", "m"), ("m", "t"), ("t", "u"), ("u", "y")]
BACKGROUND = [(a, b) for a in ("age", "sex") for b in "bmtuy" if (a, b) != ("sex", "t")]


@pytest.fixture(scope="module")
def cohort():
    return oracle_fit("y ~ u ~ t ~ b + m ~ age + sex", STEPS_IN_TIME + BACKGROUND)


def tags_of(ax):
    """Read the folded edges back, each as its text and the name in its box."""
    boxes = boxes_of(ax)
    names = {name: box for name, box in boxes.items() if not name.startswith("←")}
    tags = [text for text in ax.texts if text.get_text().startswith("←")]
    return [(t.get_text()[2:], name) for t in tags for name, box in names.items() if box.contains(*t.get_position())]


def test_the_background_is_folded_and_no_edge_is_lost(cohort):
    ax = cohort.plot()
    assert sorted(tags_of(ax)) == sorted(BACKGROUND) and "from age and sex are folded" in words(ax)
    assert sum(isinstance(patch, PathPatch) for patch in ax.patches) == len(STEPS_IN_TIME)
    assert_apart(all_texts(ax))
    assert sorted(tags_of(cohort.plot(fold="sex"))) == sorted(edge for edge in BACKGROUND if edge[0] == "sex")
    assert sorted(tags_of(cohort.plot(fold=True))) == sorted(BACKGROUND)
    for options in ({"fold": False}, {"truth": STEPS_IN_TIME}):
        ax = cohort.plot(**options)
        assert len(lines_of(ax)) == len(cohort.edges) and "folded" not in words(ax)
    assert {source for source, _ in tags_of(cohort.plot(highlight=("age", "y"), fold=True))} == {"sex"}


def test_a_folded_edge_keeps_its_sign_and_frequency(linear):
    fit, _ = linear
    stability = fit.edges[["source", "target"]].assign(frequency=0.8)
    ax = fit.plot(fold=["a", "b"], effects=fit.effects(), stability=stability)
    assert sorted(tags_of(ax)) == [("a + 80%", "y"), ("b \N{MINUS SIGN} 80%", "y")]


def test_folded_panels_share_a_layout(cohort):
    fits = [cohort, oracle_fit("y ~ u ~ t ~ b + m ~ age + sex", STEPS_IN_TIME + BACKGROUND[3:])]
    first, second = (fit.plot(layout=fits, fold=True, truth=BACKGROUND[1:]) for fit in fits)
    assert ("age (false)", "b") in tags_of(first) and ("age (missed)", "m") in tags_of(second)
    assert all(boxes_of(first)[name].bounds == boxes_of(second)[name].bounds for name in "bmtuy")


def test_arrows_from_one_source_run_as_one_line_and_others_keep_apart(cohort):
    ax = cohort.plot(fold=False)
    flow = int(np.ptp([box.y0 for box in boxes_of(ax).values()]) > np.ptp([box.x0 for box in boxes_of(ax).values()]))
    level, lanes = boxes_of(ax)["t"].get_points().mean(axis=0)[flow], {}
    for (source, target), (line, _) in lines_of(ax).items():
        if source in ("age", "sex") and target in "uy":
            lanes.setdefault(source, set()).add(np.interp(level, *line.get_path().vertices.T[:: 1 - 2 * flow]))
    (age,), (sex,) = lanes["age"], lanes["sex"]
    assert abs(age - sex) > 10


@pytest.mark.parametrize("n_steps", [9, 13])
def test_a_long_chain_has_the_proportions_of_a_page(n_steps):
    names = [f"variable {k}" for k in range(n_steps)]
    width, height = oracle_fit([names[:1], names[1:]], list(pairwise(names))).plot().figure.get_size_inches()
    assert width <= 7.3 and 0.6 < width / height < 1


def test_a_dense_layer_is_a_matrix_in_clusters():
    items = [f"{trait}{k}" for k in range(6) for trait in "abc"]
    edges = [(a, b) for a, b in combinations(items, 2) if a[0] == b[0]] + [("x", "a0")]
    fit = oracle_fit([["x"], items], edges)
    ax = fit.plot()
    assert sorted(cells_of(ax)) == sorted(fit.to_networkx().edges)
    texts = sorted(ax.texts, key=lambda t: t.get_position())
    columns = [t.get_text() for t in texts if t.get_rotation() == 90]
    assert [len(list(run)) for _, run in groupby(name[0] for name in columns)] == [6, 6, 6]
    assert [t.get_text() for t in texts if t.get_ha() == "right"] == ["x", *columns]


def test_each_lag_is_level_with_its_series():
    rng, n = np.random.default_rng(0), 300
    now, rows = np.zeros((4, n)), []
    for wave in range(-20, 6):
        now = 0.3 * now + 0.3 * now[[2, 3, 1, 0]] + rng.normal(size=(4, n))
        now[0] += 0.7 * now[3]
        rows += [pd.DataFrame(now.T, columns=list("abcd")).assign(id=range(n), wave=wave)] * (wave > 0)
    spec = "a + b + c + d ~ lag(a + b + c + d) ~ lag(a + b, 2)"
    fit = ps.podag(spec, pd.concat(rows, ignore_index=True), groups="id", time="wave", progress=False)
    ax = fit.plot()
    at = {name: box.get_points().mean(axis=0) for name, box in boxes_of(ax).items()}
    for earlier, later in [*((f"lag({v})", v) for v in "abcd"), ("lag(a, 2)", "lag(a)"), ("lag(b, 2)", "lag(b)")]:
        assert at[earlier][1] == pytest.approx(at[later][1]) and at[earlier][0] < at[later][0]
    assert set(lines_of(ax)) == set(map(tuple, fit.edges[["source", "target"]].to_numpy()))
    assert_apart(all_texts(ax))


def test_a_confounded_pair_has_its_own_lane_and_its_cells():
    u, v, a, b, *noise = np.random.default_rng(0).normal(size=(6, 2000))
    x = a + u + noise[0]
    data = pd.DataFrame({"a": a, "b": b, "x": x, "z": x + v, "y": b + u + noise[1]})
    fit = ps.podag("y ~ z ~ x ~ a + b", data, confounding=True)
    ax = fit.plot()
    (line,) = (p for p in ax.patches if isinstance(p, PathPatch) and p.get_linestyle() != "solid")
    along = np.concatenate([curve(np.linspace(0, 1, 30)) for curve, _ in line.get_path().iter_bezier()])
    heads = [p.get_xy()[0] for p in ax.patches if isinstance(p, Polygon) and p.get_fc() == line.get_ec()]
    assert not any(box.count_contains(along) for box in boxes_of(ax).values())
    assert {name for name, box in boxes_of(ax).items() if box.padded(1).count_contains(heads)} == {"x", "y"}
    assert {("x", "y"), ("y", "x")} <= set(cells_of(fit.plot(kind="matrix")))


def test_no_colour_has_two_meanings():
    colours = [colour for colour, *_ in style.MARKS.values()] + [style.FADED, style.CONFOUNDED.colour]
    assert len(set(colours)) == len(colours)


@pytest.mark.parametrize("method", ["plot", "plot_effects"])
def test_files_are_of_print_quality(linear, method):
    before, font_types = dict(matplotlib.rcParams), set()
    figure = getattr(linear[0], method)(variables="g").figure

    def saved(format, **options):
        figure.savefig(file := io.BytesIO(), format=format, **options)
        return file

    # Matplotlib takes seconds to embed a font in an EPS, so only its setting is checked.
    figure.canvas.mpl_connect("draw_event", lambda _: font_types.add(matplotlib.rcParams["ps.fonttype"]))
    pdf = saved("pdf").getvalue()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf and font_types == {42}
    assert [round(Image.open(saved("png", **dpi)).info["dpi"][0]) for dpi in ({}, {"dpi": 50})] == [300, 50]
    assert dict(matplotlib.rcParams) == before


def test_pages_of_one_pdf_keep_the_text_that_their_fonts_expect():
    figure, files = oracle_fit("y ~ x", ["xy"]).plot().figure, []
    for save in (type(figure).savefig, matplotlib.figure.Figure.savefig):
        with PdfPages(file := io.BytesIO(), metadata={"CreationDate": None}) as pages:
            save(figure, pages, format="pdf")
        files.append(file.getvalue())
    assert files[0] == files[1]


def test_importing_the_package_does_not_import_matplotlib():
    code = "import sys, podag_stats; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def forest_of(figure):
    """Read a forest plot back: each row's label, estimate, limits and printed numbers."""
    rows = []
    for ax in figure.axes:
        points = {y: x for line in ax.lines if line.get_marker() == "o" for x, y in line.get_xydata()}
        thin = [c for c in ax.collections if isinstance(c, LineCollection) and c.get_linewidth()[0] == 1.1]
        intervals = {ends[0, 1]: ends[:, 0] for lines in thin for ends in lines.get_segments()}
        printed = {t.get_position()[1]: t.get_text().replace("\N{MINUS SIGN}", "-") for t in ax.texts}
        for y, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True):
            numbers = [float(number) for number in re.findall(r"-?[\d.]+", printed[y])]
            rows.append((label.get_text(), [points[y], *intervals[y]], numbers))
    return zip(*rows, strict=True)


def forest_texts(figure):
    return [text for ax in figure.axes for text in (*ax.texts, *ax.get_yticklabels(), ax.xaxis.label, ax.title)]


def test_the_forest_plot_shows_the_table_of_effects(linear):
    fit, fresh = linear
    ax, table = fit.plot_effects(fresh, level=0.8, labels={"y": "Yield"}), fit.effects(fresh, level=0.8)
    labels, drawn, printed = forest_of(ax.figure)
    np.testing.assert_allclose(drawn, table[["estimate", "conf_low", "conf_high"]].iloc[[2, 3, 4, 5, 0, 1]])
    np.testing.assert_allclose(printed, drawn, atol=0.005)
    assert labels == ("a", "b", "g: q$ compared with p", "g: r$$ compared with p", "b (undirected)", "a (undirected)")
    assert [panel.get_xlabel() for panel in ax.figure.axes] == [f"Difference in {y}" for y in ("Yield", "a", "b")]
    assert "80%" in words(ax) and "ambiguous" in words(ax) and "optimistic" not in words(ax)
    assert "optimistic" in words(fit.plot_effects())
    title = ax.set_title("Figure 2")
    assert_apart(forest_texts(ax.figure))
    assert ax.figure.bbox.padded(1).count_contains(title.get_window_extent().corners()) == 4


def test_only_ratios_get_a_logarithmic_axis():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 800))
    data = pd.DataFrame({"x": x, "kg": 1e4 * (x + noise), "dead": 1 * (rng.random(800) < expit(-x))})
    fit = ps.podag("kg + dead ~ x", data, alpha=1e-4)
    assert {ax.get_xscale() for ax in fit.plot_effects().figure.axes} == {"linear"}
    figure, table = fit.plot_effects(scale="ratio").figure, fit.effects(scale="ratio")
    scales = {ax.get_xlabel(): ax.get_xscale() for ax in figure.axes}
    assert scales == {"Odds ratio (log scale)": "log", "Difference in kg": "linear"}
    assert "the odds that dead is 1" in words(figure.axes[0]) and 1 in figure.axes[0].get_xticks()
    np.testing.assert_allclose(list(forest_of(figure))[1], table[["estimate", "conf_low", "conf_high"]])
    assert colours_of(fit.plot(effects=table))["x", "dead"] == style.MARKS["negative"][0]


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_long_forest_plot_is_cut_and_stays_in_the_axes_given(layout):
    fit, (figure, (other, given)) = simulated(30, 2), plt.subplots(1, 2, figsize=(7, 3), layout=layout)
    assert fit.plot_effects(ax=given) is given and f"of {len(fit.edges)} edges" in words(given)
    texts = [text for text in forest_texts(figure) if text.axes and text.axes is not other and text.get_text()]
    assert len(figure.axes) > 3
    assert_apart(texts)
    boxes = [text.get_window_extent() for text in texts]
    assert all(figure.bbox.count_contains(box.corners()) == 4 and box.x0 > other.bbox.x1 for box in boxes)


@pytest.fixture(scope="module")
def in_odd_units():
    rng = np.random.default_rng(0)
    (x, z, noise), size, dose = rng.normal(size=(3, 900)), rng.integers(3, size=900), rng.integers(2, size=900)
    data = pd.DataFrame({"pgr": 300 * x, "tiny": 0.2 * z, "dose": 5 * dose, "m": x + noise})
    data["size"] = pd.Categorical.from_codes(size, ["<=20", "20-50", ">50"])
    data["dead"] = 1 * (rng.random(900) < expit(x + z + size + dose - 1.5))
    return ps.podag("dead ~ m ~ pgr + tiny + dose + factor(size, ref='20-50')", data, alpha=1e-4)


@pytest.mark.parametrize("scale", ["data", "ratio"])
def test_effects_are_stated_for_round_steps_with_the_last_layer_first(in_odd_units, scale):
    fit, table = in_odd_units, in_odd_units.effects(scale=scale).query("target == 'dead'")
    labels, drawn, _ = forest_of(fit.plot_effects(scale=scale).figure)
    assert labels == (
        "dose: 5 compared with 0",
        "pgr, per 100 units",
        "size: up to 20 compared with 20-50",
        "size: over 50 compared with 20-50",
        "tiny, per 0.1 units",
        "pgr, per 100 units",
    )
    sizes, steps = table[["estimate", "conf_low", "conf_high"]].to_numpy(), np.array([[5, 100, 1, 1, 0.1]]).T
    np.testing.assert_allclose(drawn[:5], sizes**steps if scale == "ratio" else sizes * steps)
    labels, drawn, _ = forest_of(fit.plot_effects(scale=scale, per={"pgr": 1}).figure)
    assert labels[1] == "pgr, per unit" and drawn[1] == pytest.approx(sizes[1]) and labels[4] == "tiny, per 0.1 units"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": -1}, "positive number"),
        ({"per": {"pgrr": 5}}, "Did you mean 'pgr'"),
        ({"per": {"size": 5}}, "'size' has its effects stated otherwise"),
        ({"per": 10, "scale": "standardized"}, "stated otherwise"),
    ],
)
def test_a_step_that_cannot_be_used_is_refused(in_odd_units, options, message):
    with pytest.raises(ps.PodagError, match=message):
        in_odd_units.plot_effects(**options)


def test_figures_are_spelt_in_british_english(in_odd_units):
    texts = " ".join(text.get_text() for text in forest_texts(in_odd_units.plot_effects(scale="standardized").figure))
    assert "Standardised difference" in texts and "ized" not in texts and "per standard deviation" in texts


def test_a_forest_plot_of_chosen_variables(linear):
    labels, *_ = forest_of(linear[0].plot_effects(variables="g").figure)
    assert labels == ("g: q$ compared with p", "g: r$$ compared with p")


@pytest.mark.parametrize(
    ("values", "is_ratio", "expected"),
    [
        ((3.1712, 2.3204, 4.022), False, "3.17 2.32 4.02"),
        ((1.6, -0.004, 3.2), False, "1.6 0.0 3.2"),
        ((12345.6, 10000.2, 14691.0), False, "12346 10000 14691"),
        ((2.5e-9, 1.25e-9, 3.75e-9), False, "2.5e-9 1.25e-9 3.75e-9"),
        ((1.0503, 1.0301, 1.0709), True, "1.050 1.030 1.071"),
        ((0.5, 0.0002, 900.0), True, "0.5 0.0002 900"),
    ],
)
def test_numbers_are_rounded_to_their_precision(values, is_ratio, expected):
    assert rounded(*values, is_ratio) == expected.replace("-", "\N{MINUS SIGN}").split()


@pytest.mark.parametrize("model", ["gaussian", "additive"])
def test_no_effects(model):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["x", "y"])
    (ax,) = np.ravel(ps.podag("y ~ x", noise, model=model, alpha=1e-6).plot_effects())
    assert "No edges" in words(ax)


FUNCTIONS = {"u": lambda x: np.sin(2 * x), "$v^$": lambda x: x**2}
STEPS = np.array([0, 1.0, -1.5])


def additive_rows(seed, n_rows=500):
    rng = np.random.default_rng(seed)
    data, g = pd.DataFrame({name: rng.uniform(-2, 2, n_rows) for name in FUNCTIONS}), rng.integers(3, size=n_rows)
    y = sum(f(data[name]) for name, f in FUNCTIONS.items()) + STEPS[g] + rng.normal(0, 0.5, n_rows)
    return data.assign(g=np.array(["p", "q", "r"])[g], y=y)


@pytest.fixture(scope="module")
def additive():
    return ps.podag([[*FUNCTIONS, "g"], ["y"]], additive_rows(0), model="additive", alpha=1e-4)


def test_curves_find_the_true_functions_and_their_bands_cover_them(additive):
    covered = []
    for seed in range(1, 7):
        rows = additive_rows(seed)
        panels = {ax.get_xlabel(): ax for ax in additive.plot_effects(rows)}
        assert set(panels) == {*FUNCTIONS, "g"}
        for name, function in FUNCTIONS.items():
            x, curve = panels[name].lines[0].get_data()
            true = function(x) - function(rows[name]).mean()
            band = pd.DataFrame(panels[name].collections[0].get_paths()[0].vertices).groupby(0)[1]
            assert np.sqrt(np.mean((curve - true) ** 2)) < 0.12 and (band.max() - band.min()).median() < 0.35
            covered += list((band.min().to_numpy() <= true) & (true <= band.max().to_numpy()))
        np.testing.assert_allclose(panels["g"].lines[0].get_ydata().astype(float), STEPS, atol=0.2)
        assert [label.get_text() for label in panels["g"].get_xticklabels()] == ["p", "q", "r"]
    assert 0.9 < np.mean(covered) < 0.995


def test_two_valued_sources_share_a_forest_plot_below_the_curves():
    rng = np.random.default_rng(0)
    x, (a, b) = rng.lognormal(size=600), rng.integers(2, size=(2, 600))
    data = pd.DataFrame({"x": x, "a": a, "b": np.array(["no", "yes"])[b]})
    fit = ps.podag("y ~ x + a + b", data.assign(y=np.log(x) + a - 2 * b + rng.normal(0, 0.5, 600)), model="additive")
    curve, steps = fit.plot_effects()
    assert [label.get_text() for label in steps.get_yticklabels()] == [
        "a: 1 compared with 0",
        "b: yes compared with no",
    ]
    np.testing.assert_allclose(steps.lines[0].get_xdata(), [1, -2], atol=0.15)
    assert curve.lines[0].get_xdata()[[0, -1]] == pytest.approx([x.min(), np.sort(x)[-7]]) and "99th" in words(steps)
    assert_apart([curve.xaxis.label, *steps.texts])
    assert [ax.get_xlabel() for ax in fit.plot_effects(ax=plt.subplots(1, 3)[1])] == ["a", "b", "x"]
    with pytest.raises(ps.PodagError, match="has curves"):
        fit.plot_effects(per=10)


def test_curves_do_not_depend_on_the_units(additive):
    rows = additive_rows(1)
    plain, scaled = (
        additive.plot_effects(data, variables="u")[0].lines[0].get_ydata()
        for data in (rows, rows.assign(u=rows.u + 1e9, y=rows.y * 1e-9))
    )
    np.testing.assert_allclose(scaled * 1e9, plain, atol=1e-4)


def test_curves_say_when_the_rows_are_reused(additive):
    def says_so(axes):
        axes[0].figure.canvas.draw()
        return any("optimistic" in text.get_text() for text in axes[0].figure.findobj(plt.Text))

    assert says_so(additive.plot_effects()) and not says_so(additive.plot_effects(additive_rows(1)))
    given = plt.subplots(1, 3)[1]
    assert list(additive.plot_effects(ax=given)) == list(given) and says_so(given)
    with pytest.raises(ps.PodagError, match="3 panels"):
        additive.plot_effects(ax=given[0])


def test_an_undirected_edge_has_a_marked_curve_each_way():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    fit = ps.podag(".", pd.DataFrame({"a": x, "b": x + noise}), model="additive")
    assert {(ax.get_xlabel(), ax.get_title()) for ax in fit.plot_effects()} == {
        ("a", "direction ambiguous"),
        ("b", "direction ambiguous"),
    }


def test_the_curve_of_a_factor_is_a_change_in_probability():
    x, chance = np.random.default_rng(0).uniform(-1, 1, size=(2, 2000))
    data = pd.DataFrame({"x": x, "y": np.where((chance + 1) / 2 < 0.1 + 0.8 * x**2, "yes", "no")})
    (ax,) = ps.podag("y ~ x", data, model="additive").plot_effects()
    grid, curve = ax.lines[0].get_data()
    assert "y is yes" in ax.get_ylabel() and np.abs(curve - 0.8 * (grid**2 - 1 / 3)).mean() < 0.04


@pytest.mark.parametrize("change", [{"u": 1.0}, {"u": lambda rows: 2 * rows["$v^$"]}])
def test_a_curve_that_cannot_be_estimated_is_not_drawn(additive, change):
    with pytest.warns(ps.PodagWarning, match="cannot estimate the effect of 'u'"):
        (ax,) = additive.plot_effects(additive_rows(1).assign(**change), variables="u")
    assert not ax.lines and "cannot be estimated" in words(ax)


def confounded(rng, x, eta):
    z = x + rng.normal(size=len(x))
    return {"y": eta + 2 * z + rng.normal(size=len(x)), "z": z}


def with_hidden_factor(rng, x, eta):
    columns = confounded(rng, x, eta)
    return columns | {f"w{k}": columns["z"] + rng.normal(0, 0.7, len(x)) for k in range(20)}


def censored(rng, x, eta):
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(1.5, len(x))
    return {"y": np.minimum(time, end), "d": 1 * (time < end)}


@pytest.mark.parametrize(
    ("spec", "options", "scale", "columns"),
    [
        ("y ~ x", {"adjust": "z"}, "data", confounded),
        ("y ~ x + starts_with('w')", {"hidden": 1}, "data", with_hidden_factor),
        ("y ~ x", {"robust": True}, "data", lambda rng, x, eta: {"y": eta + rng.standard_cauchy(len(x)) / 2}),
        ("y ~ x", {}, "ratio", lambda rng, x, eta: {"y": 1 * (rng.random(len(x)) < expit(eta))}),
        ("count(y) ~ x", {}, "ratio", lambda rng, x, eta: {"y": rng.poisson(np.exp(eta) * rng.gamma(2, 1, len(x)))}),
        ("Surv(y, d) ~ x", {}, "ratio", censored),
    ],
    ids=["adjust", "hidden", "robust", "odds", "rate", "hazard"],
)
def test_curves_suit_the_outcome_and_the_adjustment(spec, options, scale, columns):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 800)
    data = pd.DataFrame({"x": x, **columns(rng, x, np.sin(1.5 * x))})
    fit = ps.podag(spec, data, model="additive", progress=False, **options)
    panels = fit.plot_effects(scale=scale, variables="x")
    (ax,) = (ax for ax in panels if ax.get_xlabel() == "x" and re.search(r"\by\b", ax.get_ylabel()))
    grid, curve = ax.lines[0].get_data()
    assert ax.get_yscale() == ("log" if scale == "ratio" else "linear")
    assert np.abs((np.log(curve) if scale == "ratio" else curve) - np.sin(1.5 * grid)).mean() < 0.2


def test_bands_widen_when_rows_are_copies_within_groups():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-2, 2, size=(2, 80))
    data = pd.DataFrame({"x": x, "y": x + noise, "id": np.arange(80)})
    repeated = pd.concat([data] * 9, ignore_index=True).assign(y=lambda t: t.y + rng.normal(0, 0.3, len(t)))

    def width(rows, **options):
        (ax,) = ps.podag("y ~ x", rows, model="additive", **options).plot_effects()
        band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
        return (band.max() - band.min()).mean()

    assert 0.7 < width(repeated, groups="id") / width(data) < 1.5


def test_a_level_without_events_has_no_ratio():
    g, chance = np.repeat(["p", "q", "r"], 100), np.random.default_rng(0).random(300)
    fit = ps.podag("y ~ g", pd.DataFrame({"g": g, "y": 1 * (chance < np.repeat([0.3, 0.7, 0], 100))}), model="additive")
    with pytest.warns(ps.PodagWarning, match="no events"):
        (ax,) = fit.plot_effects(scale="ratio")
    odds = [(chance[k : k + 100] < p).mean() / (chance[k : k + 100] >= p).mean() for k, p in ((0, 0.3), (100, 0.7))]
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), [1, odds[1] / odds[0], np.nan], rtol=1e-3)
