"""Run podag_stats and each installed peer on the same draws, and write that part of docs/performance.md.

python benchmarks/comparison.py [--draws 20] [--n-jobs 2]

With every peer installed it takes over an hour of CPU time.
"""

from __future__ import annotations

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"  # for the peers too, so it must be set before anything loads

import argparse
import warnings
from functools import partial
from itertools import product

import cases
import joblib
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import peers
from report import DOCS, N_DRAWS, NETWORKS, draws, publish, seconds, timed

import podag_stats as ps

STYLES = {
    "Default": "o#0072B2",
    "Score search": "D#009E73",
    "pcalg": "s#D55E00",
    "tpc": "v#E69F00",
    "bnlearn": "P#56B4E9",
    "FLOP": "^#CC79A7",
    "BOSS": "X#404040",
}


def ours(**options: object) -> peers.Method:
    def run(case: cases.Case, _: float) -> np.ndarray:
        return ps.podag(case.layers, case.data, progress=False, **options).adjacency().to_numpy()

    return peers.Method(run, lambda _: (0,))


def with_the_true_order(case: cases.Case, _: float) -> np.ndarray:
    """Run the score search with a layer for each variable, and judge it as if it had known only the case's layers."""
    order = nx.lexicographical_topological_sort(nx.DiGraph(case.dag), key=case.layer.__getitem__)
    fit = ps.podag([[case.data.columns[j]] for j in order], case.data, search="score", progress=False)
    return cases.maximal_pdag(fit.adjacency().to_numpy(), case.layer)


OURS = {
    "Default": ours(),
    "Score search": ours(search="score"),
    "Lasso screen": ours(screen="lasso"),
    "True order": peers.Method(with_the_true_order, lambda _: (0,)),
}
METHODS = OURS | peers.PEERS


def measured(name: str, label: str, n_draws: int) -> pd.DataFrame | None:
    """Return the errors and the time of each draw, at the setting that makes the fewest errors on average."""
    warnings.simplefilter("ignore", ps.PodagWarning)
    sample, method, results = draws(name, n_draws), METHODS[label], []
    if not sample or not method.settings(sample[0]) or not peers.is_installed(label, method):
        return None
    for setting in method.settings(sample[0]):
        runs = [(case, *timed(partial(method.run, case, setting), cpu=True)) for case in sample]
        rows = [{**cases.scores(peers.directed_by_layers(g, case), case), "time": time} for case, g, time in runs]
        results.append(pd.DataFrame(rows))
    best = min(results, key=lambda result: result.errors.mean())
    print(name, label, f"{best.errors.mean():.3f}", seconds(best.time.median()), flush=True)
    return best


def ratios(errors: pd.DataFrame) -> pd.DataFrame:
    """Divide our errors by those of the best peer of the same kind, case by case."""
    by_tests, everyone = (errors.filter(names).min(axis=1) for names in (["pcalg", "tpc"], peers.PEERS))
    table = pd.DataFrame(
        {
            "Default, against the better of pcalg and tpc": errors["Default"] / by_tests,
            "Score search, against the best peer": errors["Score search"] / everyone,
            "Score search, against the true order": errors["Score search"] / errors["True order"],
        }
    )
    table.loc["Geometric mean"] = np.exp(np.log(table).mean())
    return table


def draw(errors: pd.DataFrame, time: pd.DataFrame) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), sharey=True, layout="constrained")
    for ax, values, label in zip(axes, (errors, time), ("Errors per true edge", "Seconds of CPU time"), strict=True):
        for name in values.columns.intersection(STYLES):
            ours_on_top = 3 if name in OURS else 2
            ax.plot(values[name], values.index, STYLES[name][0], color=STYLES[name][1:], label=name, zorder=ours_on_top)
        ax.set(xlabel=label)
        ax.grid(color="0.9")
    axes[0].set_xlim(left=0)
    axes[0].invert_yaxis()
    axes[1].set_xscale("log")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(STYLES), frameon=False)
    figure.savefig(DOCS / "performance.png", dpi=110)


def write(results: pd.DataFrame) -> None:
    """Publish the draws, which are indexed by case, method and number."""
    by_cell, order = results.groupby(level=[0, 1], sort=False), [results.index.unique(level) for level in (0, 1)]
    errors, time, spread = (
        each.unstack().loc[order[0], order[1]]
        for each in (by_cell.errors.mean(), by_cell.time.median(), by_cell.errors.sem())
    )
    tables = {
        "errors": errors.map("{:.3f}".format, na_action="ignore"),
        "ratios": ratios(errors).map("{:.2f}".format, na_action="ignore"),
        "times": time.drop(columns="True order").map(seconds, na_action="ignore"),
    }
    tables["errors"]["Largest standard error"] = spread.max(axis=1).map("{:.3f}".format)
    for section, table in tables.items():
        publish("performance.md", section, table.rename_axis("Case").reset_index())
    draw(errors, time)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=N_DRAWS)
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    cells = list(product((*cases.GAUSSIAN, *NETWORKS), METHODS))
    slow_first = cells[::-1]  # which keeps all workers busy to the end
    found = joblib.Parallel(options.n_jobs, batch_size=1)(
        joblib.delayed(measured)(*cell, options.draws) for cell in slow_first
    )
    write(pd.concat({cell: result for cell, result in zip(cells, found[::-1], strict=True) if result is not None}))


if __name__ == "__main__":
    main()
