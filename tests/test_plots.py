"""Figures, checked on what Matplotlib renders."""

import io
import subprocess
import sys
from collections import Counter
from itertools import combinations, pairwise

import matplotlib
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_hex
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon, Rectangle

import podag_stats as ps
from podag_stats._plots import style
from podag_stats._plots.links import Link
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
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(linear, options, message):
    with pytest.raises(ps.PodagError, match=message):
        linear[0].plot(**options)
    assert not plt.get_fignums()


def test_importing_the_package_does_not_import_matplotlib():
    code = "import sys, podag_stats; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_forest_plot_shows_the_table_of_effects(linear):
    fit, fresh = linear
    ax, table = fit.plot_effects(fresh, level=0.8), fit.effects(fresh, level=0.8)
    points = {y: x for line in ax.lines if line.get_marker() == "o" for x, y in line.get_xydata()}
    thin = [c for c in ax.collections if isinstance(c, LineCollection) and c.get_alpha() is None]
    intervals = {ends[0, 1]: ends[:, 0] for lines in thin for ends in lines.get_segments()}
    drawn = [[points[k], *intervals[k]] for k in range(len(table))]
    np.testing.assert_allclose(drawn, table[["estimate", "conf_low", "conf_high"]])
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["b → a (undirected)", "a → b (undirected)", "a → y", "b → y", "g = q$ → y", "g = r$$ → y"]
    assert "80%" in ax.get_xlabel() and "ambiguous" in words(ax) and "optimistic" not in words(ax)
    assert "optimistic" in words(fit.plot_effects())
    assert_apart([*ax.get_yticklabels(), ax.xaxis.label, *ax.texts])


def test_a_long_forest_plot_is_cut_and_fits_a_small_axes():
    fit, given = simulated(100, 2, names=ODD), plt.subplots(figsize=(3, 3))[1]
    assert fit.plot_effects(ax=given) is given and f"of {len(fit.edges)} edges" in words(given)
    assert_apart(given.get_yticklabels())
    name = fit.edges.target.iloc[-1]
    labels = [label.get_text().split() for label in fit.plot_effects(variables=name).get_yticklabels()]
    assert labels and all(name in label for label in labels)


def test_effects_of_very_different_sizes_get_a_logarithmic_axis(linear):
    fit, fresh = linear
    assert fit.plot_effects(fresh).get_xscale() == "linear"
    ax = fit.plot_effects(fresh.assign(a=fresh.a * 1e6))
    assert ax.get_xscale() == "symlog" and "log scale" in ax.get_xlabel().replace("\n", " ")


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
    assert "= yes" in ax.get_ylabel() and np.abs(curve - 0.8 * (grid**2 - 1 / 3)).mean() < 0.04


@pytest.mark.parametrize("change", [{"u": 1.0}, {"u": lambda rows: 2 * rows["$v^$"]}])
def test_a_curve_that_cannot_be_estimated_is_not_drawn(additive, change):
    with pytest.warns(ps.PodagWarning, match="cannot estimate the effect of 'u'"):
        (ax,) = additive.plot_effects(additive_rows(1).assign(**change), variables="u")
    assert not ax.lines and "cannot be estimated" in words(ax)
