"""Measure the coverage and false discovery rate of `effects`, and write the table in docs/results.md.

python benchmarks/intervals.py
"""

from __future__ import annotations

from typing import Any

import pandas as pd
from report import markdown, write_section

import podag_stats as ps

# variables, layers, neighbours, rows to fit (as many again are fresh), graphs
DESIGNS = [(50, 2, 3, 500, 40), (100, 5, 3, 500, 20), (200, 2, 3, 100, 20), (20, 2, 3, 500, 100)]


def outcomes(truth: Any, search: str) -> pd.DataFrame:
    half = len(truth.data) // 2
    fit = ps.podag(truth.layers, truth.data[:half], search=search)
    table = pd.concat([fit.effects(), fit.effects(truth.data[half:])], ignore_index=True)
    table["true"] = [truth.weights.loc[pair] for pair in zip(table.source, table.target, strict=True)]
    table["across"] = fit.layers[table.source].to_numpy() < fit.layers[table.target].to_numpy()
    return table.assign(covered=table.true.between(table.conf_low, table.conf_high))


def main() -> None:
    rows = []
    for size, n_layers, degree, n_rows, n_graphs in DESIGNS:
        for search in ("tests", "score"):
            truths = (
                ps.simulate(size, n_layers, degree=degree, n_rows=2 * n_rows, random_state=i) for i in range(n_graphs)
            )
            table = pd.concat([outcomes(truth, search) for truth in truths])
            row = {"Variables, layers, rows": f"{size}, {n_layers}, {n_rows}", "Search": search}
            for optimistic, label in ((False, "fresh"), (True, "reused")):
                part = table[table.optimistic == optimistic]
                row[f"Coverage, {label}"] = f"{part.covered[part.across].mean():.1%}"
                row[f"False discoveries, {label}"] = f"{(part.true[part.q_value <= 0.05] == 0).mean():.1%}"
            rows.append(row)
    print(text := markdown(pd.DataFrame(rows)))
    write_section("results.md", "intervals", text)


if __name__ == "__main__":
    main()
