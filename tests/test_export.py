"""Exports, read back by real parsers.

The dagitty tests need Node.js, and DAGITTY_JS set to the file js/dagitty-alg.js of the R package.
"""

import json
import os
import shutil
import subprocess
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pydot
import pytest

import podag_stats as ps

WRITABLE = [
    "a b",
    'say "hi"',
    "back\\slash",
    "\\N",
    "a:b",
    "<b>",
    "&amp;",
    "edge",
    "subgraph",
    "größe",
    "007",
    7,
    "a -> b",
    "}; x [",
    "// no comment",
    "#1",
    "cluster_1",
]
AWKWARD = ["node", "node_", "graph", "constructor", "__proto__", "ends\\", 'a\\"b', "two\nlines", "two lines", "%fat"]
needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
needs_dagitty = pytest.mark.skipif(
    not (shutil.which("node") and os.environ.get("DAGITTY_JS")), reason="needs Node.js and DAGITTY_JS"
)


def fit_of(names):
    """An undirected edge, arrows across and within layers, an unordered variable and an isolated one."""
    dag = nx.DiGraph()
    dag.add_nodes_from(names)
    nx.add_path(dag, names[:-1])
    layers = {name: 1 if k < 2 else 2 for k, name in enumerate(names)} | {names[-2]: None}
    fit = ps.podag(layers, None, test=ps.Oracle(dag))
    assert fit.edges.directed.sum() == len(fit.edges) - 1 == len(names) - 3
    return fit


def edges_of(fit):
    return {(str(edge.source), str(edge.target), edge.directed) for edge in fit.edges.itertuples()}


def run(command, text):
    return subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=True).stdout


def drawn_by_graphviz(fit):
    """Return the text that Graphviz draws in each node."""
    groups = ElementTree.fromstring(run(["dot", "-Tsvg"], fit.to_dot())).iterfind(".//{*}g[@class='node']")
    return ["\n".join(text.text for text in group.iterfind("{*}text")) for group in groups]


def read_by_dagitty(code):
    script = """
    const fs = require("fs"), context = {};
    require("vm").runInNewContext(fs.readFileSync(process.env.DAGITTY_JS, "utf8"), context);
    const {Graph, GraphParser} = context.DAGitty, graph = GraphParser.parseGuess(fs.readFileSync(0, "utf8"));
    const edges = graph.getEdges().map(e => [e.v1.id, e.v2.id, e.directed == Graph.Edgetype.Directed]);
    console.log(JSON.stringify([graph.getType(), graph.getVertices().map(v => v.id), edges]));
    """
    kind, names, edges = json.loads(run(["node", "-e", script], code))
    return kind, names, {(a, b, True) if directed else (*sorted((a, b)), False) for a, b, directed in edges}


def test_networkx_holds_every_name_edge_and_layer():
    names = WRITABLE + AWKWARD
    fit = fit_of(names)
    graph = fit.to_networkx()
    assert list(graph) == names
    assert np.array_equal(nx.to_numpy_array(graph), fit.adjacency())
    assert [layer for _, layer in graph.nodes(data="layer")] == [1, 1, *[2] * (len(names) - 4), None, 2]
    assert {(a, b) for a, b, directed in graph.edges(data="directed") if not directed} == {
        (names[0], names[1]),
        (names[1], names[0]),
    }


def test_networkx_has_the_p_values_and_can_be_written_as_graphml():
    fit = ps.podag("v4 + v5 ~ v1 + v2 + v3 | v6", ps.simulate(6).data)
    graph = nx.parse_graphml("\n".join(nx.generate_graphml(fit.to_networkx())))
    assert len(graph) == 6 and len(fit.edges) > 2
    assert [graph.edges[edge.source, edge.target]["p_value"] for edge in fit.edges.itertuples()] == list(
        fit.edges.p_value
    )


def test_pydot_reads_the_same_graph():
    def plain(identifier):
        return identifier[1:-1].replace('\\"', '"')

    fit = fit_of(WRITABLE)
    (graph,) = pydot.graph_from_dot_data(fit.to_dot())
    clusters = {part.get_label(): [plain(n.get_name()) for n in part.get_nodes()] for part in graph.get_subgraphs()}
    texts = list(map(str, WRITABLE))
    assert clusters == {'"Layer 1"': texts[:2], '"Layer 2"': texts[2:-2] + texts[-1:], '"Unordered"': texts[-2:-1]}
    assert {
        (plain(edge.get_source()), plain(edge.get_destination()), edge.get("dir") != "none")
        for edge in graph.get_edges()
    } == edges_of(fit)


@needs_dot
def test_graphviz_draws_every_name_as_it_is():
    names = WRITABLE + AWKWARD
    assert sorted(drawn_by_graphviz(fit_of(names))) == sorted(map(str, names))


@needs_dot
@pytest.mark.parametrize("seed", range(3))
def test_graphviz_draws_random_punctuation(seed):
    rng = np.random.default_rng(seed)
    names = sorted({"".join(rng.choice(list('\\"&;<>%:{}#nNé'), rng.integers(1, 5))) for _ in range(20)})
    assert sorted(drawn_by_graphviz(fit_of(names))) == names


def test_dagitty_code_of_a_small_graph():
    first, *lines, last = fit_of(["a", 'b "c"', 3, "d", "alone"]).to_dagitty().splitlines()
    assert (first, last) == ("pdag {", "}")
    assert lines[:5] == ['"a"', r'"b \"c\""', '"3"', '"d"', '"alone"']
    assert set(lines[5:]) == {r'"a" -- "b \"c\""', r'"b \"c\"" -> "3"', '"3" -> "d"'}


def test_dagitty_warns_of_changed_names_and_keeps_them_distinct():
    with pytest.warns(ps.PodagWarning, match="'node' as 'node__'"):
        lines = fit_of(AWKWARD).to_dagitty().splitlines()
    assert len(set(lines[1 : 1 + len(AWKWARD)])) == len(AWKWARD)


@needs_dagitty
def test_dagitty_reads_the_same_graph():
    fit = fit_of([*WRITABLE, 'a\\"b', "%fat"])
    kind, names, edges = read_by_dagitty(fit.to_dagitty())
    assert (kind, sorted(names), edges) == ("pdag", sorted(map(str, fit.layers.index)), edges_of(fit))


@needs_dagitty
def test_dagitty_reads_the_changed_names():
    with pytest.warns(ps.PodagWarning):
        _, names, edges = read_by_dagitty(fit_of(AWKWARD).to_dagitty())
    assert (len(names), len(edges)) == (len(AWKWARD), len(AWKWARD) - 2)


def test_no_edges_keeps_the_variables():
    fit = ps.podag("b ~ a", None, test=ps.Oracle(nx.empty_graph("ab", nx.DiGraph)))
    assert list(fit.to_networkx()) == ["a", "b"]
    assert fit.to_dagitty().split() == ["dag", "{", '"a"', '"b"', "}"]
    (graph,) = pydot.graph_from_dot_data(fit.to_dot())
    assert [node.get_name() for part in graph.get_subgraphs() for node in part.get_nodes()] == ['"a"', '"b"']


def test_a_loaded_fit_exports_the_same(tmp_path):
    fit = fit_of(WRITABLE)
    fit.save(tmp_path / "fit.json")
    loaded = ps.load(tmp_path / "fit.json")
    assert (loaded.to_dot(), loaded.to_dagitty()) == (fit.to_dot(), fit.to_dagitty())
    assert nx.utils.graphs_equal(loaded.to_networkx(), fit.to_networkx())
