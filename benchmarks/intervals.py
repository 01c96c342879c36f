"""Measure the coverage of the intervals of effects, and write the tables in docs/effects.md.

python benchmarks/intervals.py [direct] [total] [adjusted]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import messy
import numpy as np
import pandas as pd
from report import markdown, write_section
from scipy import stats

import podag_stats as ps
from podag_stats._effects.paths import Graph

# variables, layers, rows to fit (as many again are fresh), graphs
DESIGNS = [(50, 2, 500, 40), (100, 5, 500, 20), (200, 2, 100, 20), (20, 2, 500, 100)]
N_PAIRS = 400  # for each design and search
ADJUSTED = ["clean", "outlying_rows", "row_scale", "groups", "batch", "hidden_factors"]


@cache
def fits(size: int, n_layers: int, n_rows: int, n_graphs: int, search: str) -> list[tuple[Any, ps.Result]]:
    truths = [ps.simulate(size, n_layers, degree=3, n_rows=2 * n_rows, random_state=i) for i in range(n_graphs)]
    return [(truth, ps.podag(truth.layers, truth.data[:n_rows], search=search)) for truth in truths]


def covers(table: pd.DataFrame, true: Any) -> np.ndarray:
    return (table.conf_low.to_numpy() - 1e-12 <= true) & (true <= table.conf_high.to_numpy() + 1e-12)


def with_truth(fit: ps.Result, table: pd.DataFrame, weights: pd.DataFrame) -> pd.DataFrame:
    source, target = weights.index.get_indexer(table.source), weights.index.get_indexer(table.target)
    true, layer = weights.to_numpy()[source, target], fit.layers[weights.index].to_numpy()
    return table.assign(true=true, across=layer[source] < layer[target], covered=covers(table, true))


def direct() -> Iterator[dict[str, str]]:
    for (size, n_layers, n_rows, n_graphs), search in product(DESIGNS, ["tests", "score"]):
        table = pd.concat(
            with_truth(fit, fit.effects(rows), truth.weights)
            for truth, fit in fits(size, n_layers, n_rows, n_graphs, search)
            for rows in (None, truth.data[n_rows:])
        )
        row = {"Variables, layers, rows": f"{size}, {n_layers}, {n_rows}", "Search": search}
        for optimistic, label in ((False, "fresh"), (True, "reused")):
            part = table[(table.optimistic == optimistic) & table.directed]
            row[f"Coverage, {label}"] = f"{part.covered[part.across].mean():.1%}"
            row[f"False discoveries, {label}"] = f"{(part.true[part.q_value <= 0.05] == 0).mean():.1%}"
        yield row


def total_effects(weights: pd.DataFrame) -> pd.DataFrame:
    identity = np.eye(len(weights))
    return pd.DataFrame(np.linalg.inv(identity - weights) - identity, weights.index, weights.columns)


def named_pairs(fit: ps.Result, totals: pd.DataFrame, number: int, rng: np.random.Generator) -> list[tuple[str, str]]:
    """Draw pairs in different layers without a look at the fitted graph: half with an effect, and half any."""
    layer = fit.layers[totals.index].to_numpy()
    ordered = layer[:, None] < layer
    pools = np.argwhere(ordered & (totals.abs() > 1e-9).to_numpy()), np.argwhere(ordered)
    return [tuple(totals.index[pair]) for pool in pools for pair in rng.choice(pool, number // 2)]


def parents_width(fit: ps.Result, data: pd.DataFrame, source: str, target: str) -> float:
    """Return the width of the union of the intervals that adjust for each possible set of the source's parents."""
    names, ends = fit._record.names, []
    family = Graph(fit._record).family(names.index(source))
    for option in family.possible():
        design = np.column_stack(
            [data[source], *(data[names[j]] for j in (*family.parents, *option)), np.ones(len(data))]
        )
        slopes, squares = np.linalg.lstsq(design, data[target], rcond=None)[:2]
        df = len(data) - design.shape[1]
        reach = stats.t.ppf(0.975, df) * np.sqrt(squares[0] / df * np.linalg.inv(design.T @ design)[0, 0])
        ends += [slopes[0] - reach, slopes[0] + reach]
    return np.ptp(ends)


def total() -> Iterator[dict[str, str]]:
    for (size, n_layers, n_rows, n_graphs), search in product(DESIGNS, ["tests", "score"]):
        rng, found = np.random.default_rng(0), []
        for truth, fit in fits(size, n_layers, n_rows, n_graphs, search):
            totals = total_effects(truth.weights)
            for pair in named_pairs(fit, totals, N_PAIRS // n_graphs, rng):
                whole, parts = fit.total_effect(*pair), fit.mediation(*pair)
                indirect = totals.loc[pair] - truth.weights.loc[pair]
                found.append(
                    {
                        "total": covers(whole, totals.loc[pair])[0],
                        "indirect": covers(parts, indirect)[parts.path.tolist().index("indirect")],
                        "mediated": abs(indirect) > 1e-9,
                        "width": whole.conf_high[0] - whole.conf_low[0],
                        "parents": parents_width(fit, truth.data[:n_rows], *pair),
                    }
                )
        table = pd.DataFrame(found)
        yield {
            "Variables, layers, rows": f"{size}, {n_layers}, {n_rows}",
            "Search": search,
            "Total": f"{table.total.mean():.1%}",
            "Width against parents": f"{table.width.mean() / table.parents.mean():.2f}",
            "Indirect": f"{table.indirect.mean():.1%}",
            "Indirect, where not 0": f"{table.indirect[table.mediated].mean():.1%}",
        }


def adjusted() -> Iterator[dict[str, str]]:
    for kind in ADJUSTED:
        row = {"Case": f"`{kind}`"}
        for label, options in (("without", {}), ("with", messy.REMEDIES[kind])):
            rng, edges, pairs = np.random.default_rng(0), [], []
            for seed in range(5):
                case, weights = messy_case(kind, seed)
                fit = ps.podag(dict(zip(case.data, case.layer, strict=True)), case.table, **options)
                edges += with_truth(fit, fit.effects(), weights).query("across and true != 0").covered.tolist()
                totals = total_effects(weights)
                for pair in named_pairs(fit, totals, 30, rng):
                    pairs.append(covers(fit.total_effect(*pair), totals.loc[pair])[0])
            row |= {
                f"Direct, {label} remedy": f"{np.mean(edges):.1%}",
                f"Total, {label} remedy": f"{np.mean(pairs):.1%}",
            }
        yield row


def messy_case(kind: str, seed: int) -> tuple[messy.Messy, pd.DataFrame]:
    """Give the graph of a case in `messy` the same kind of noise, with weights that are known on the data's scale."""
    case, rng = messy.make("clean", seed), np.random.default_rng(seed)
    weights = case.dag * rng.choice([-1, 1], case.dag.shape) * rng.uniform(0.25, 0.8, case.dag.shape)
    noise, extra = messy._noise(kind, rng, len(case.data), case.layer, 3)
    values = noise @ np.linalg.inv(np.eye(len(weights)) - weights)
    spread = values.std(axis=0)
    data = pd.DataFrame(messy._recorded(kind, rng, values / spread) * spread, columns=case.data.columns)
    return messy.Messy(data, case.layer, case.dag, data.assign(**extra)), pd.DataFrame(
        weights, data.columns, data.columns
    )


def main() -> None:
    warnings.simplefilter("ignore", ps.PodagWarning)
    for section in (direct, total, adjusted):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            rows = []
            for row in section():
                print(*row.values(), sep=" | ", flush=True)
                rows.append(row)
            write_section("effects.md", section.__name__, markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
