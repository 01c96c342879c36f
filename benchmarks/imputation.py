"""Measure missing="impute" on simulated gaps, and write the tables in docs/missing.md.

python benchmarks/imputation.py [--draws 20] [--first-seed 6000]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import cases
import designs
import messy
import networkx as nx
import numpy as np
import pandas as pd
from report import FIRST_SEED, N_DRAWS, publish, timed

import podag_stats as ps
from podag_stats._adjust.latent import Posterior
from podag_stats._read.table import Table

# name: how to draw it, and the share of the draws that it gets
CASES: dict[str, tuple[Callable[[int], messy.Messy], float]] = {
    "60 numbers, 600 rows": (partial(messy.make, "clean"), 1),
    "30 numbers, 2,000 rows": (partial(messy.make, "clean", p=30, n=2000), 1),
    "30 of mixed kinds, 1,500 rows": (partial(designs.cohort, ("kinds",)), 1),
    "1,000 numbers, 500 rows": (partial(messy.make, "clean", p=1000, n_layers=5, n=500), 0.4),
}
N_EFFECTS = 5  # in each draw
# name: how to draw it, and the model
FOR_ONE_NORMAL_MODEL: dict[str, tuple[Callable[[int], messy.Messy], str]] = {
    "15 of mixed kinds, 1,000 rows": (partial(designs.cohort, ("kinds",), p=15, n=1000), "gaussian"),
    '15 with curves, 1,000 rows; `"additive"`': (partial(designs.cohort, ("curves",), p=15, n=1000), "additive"),
    "60 numbers, 120 rows": (partial(messy.make, "clean", n=120), "gaussian"),
}


def gaps(case: messy.Messy, seed: int) -> pd.DataFrame:
    """Blank cells as `designs.with_gaps` does, for columns of any kind."""
    numbers = case.data.apply(
        lambda column: column if column.dtype.kind in "fi" else column.astype("category").cat.codes
    )
    standard = cases.Case((numbers - numbers.mean()) / numbers.std(), case.layer, case.dag)
    return case.data.mask(designs.with_gaps(standard, seed).isna())


def graph_row(case: messy.Messy, holey: pd.DataFrame, search: str) -> dict[str, float]:
    fit = partial(ps.podag, case.layers, search=search, n_jobs=1, progress=False)
    (full, cost), (imputed, own_cost) = (
        timed(partial(fit, data, missing="impute"), 2, cpu=True) for data in (case.data, holey)
    )
    before, after = (messy.rates(each.adjacency().to_numpy(), case) for each in (full, imputed))
    return {**after, "full errors": before["errors"], "cost": own_cost / cost}


def from_one_normal_model(table: Table, *_: object) -> list[Table]:
    """Impute ten times from one multivariate normal model, by data augmentation, and round to possible values."""
    rng, levels = np.random.default_rng(0), [np.unique(x[~np.isnan(x)]) for x in table.values.T]
    parts = [
        np.where(np.isnan(x), np.nan, x == levels[j][1:, None]) if j in table.levels else x[None]
        for j, x in enumerate(table.values.T)
    ]
    columns, completed = np.vstack(parts), []
    holes, centre = np.isnan(columns), np.nanmean(columns, axis=1, keepdims=True)
    columns, both = np.where(holes, centre, columns), holes.T[:, :, None] & holes.T[:, None]
    for step in range(30):
        weights = rng.exponential(size=columns.shape[1])
        centre = np.average(columns, axis=1, weights=weights, keepdims=True)
        covariance = np.cov(columns, aweights=weights)
        precision = np.linalg.inv(covariance + np.diag(np.diag(covariance)) / 100)  # or it collapses in a wide table
        evidence = -(precision @ np.where(holes, 0, columns - centre))
        cells = Posterior.given(np.where(both, precision, np.eye(len(columns))), evidence, np.arange(len(both)))
        noise = (np.linalg.cholesky(cells.variance) @ rng.normal(size=(*holes.T.shape, 1)))[..., 0].T
        columns = np.where(holes, centre + cells.mean + noise, columns)
        if step >= 10 and step % 2:
            values = np.empty_like(table.values)
            for j, part in enumerate(np.split(columns, np.cumsum([len(part) for part in parts])[:-1])):
                if j in table.levels:
                    values[:, j] = levels[j][np.vstack([1 - part.sum(axis=0), part]).argmax(axis=0)]
                elif table.columns[j].kind == "number":
                    values[:, j] = part[0]
                else:
                    values[:, j] = levels[j][np.abs(part.T - levels[j]).argmin(axis=1)]
            completed.append(replace(table, values=values))
    return completed


def models_compared(seeds: range) -> pd.DataFrame:
    """Compare the errors of the search by tests after chained equations, and after one normal model."""
    rows = []
    for name, (make, model) in FOR_ONE_NORMAL_MODEL.items():
        drawn = [(case := make(seed), gaps(case, seed)) for seed in seeds]
        rows.append({"Data": name, "Chained equations": mean_errors(drawn, model)})
        with patch("podag_stats._fit.learn.imputations_for_search", from_one_normal_model):
            rows[-1]["One normal model"] = mean_errors(drawn, model)
    return pd.DataFrame(rows)


def mean_errors(drawn: list[tuple[messy.Messy, pd.DataFrame]], model: str) -> str:
    fit = partial(ps.podag, model=model, missing="impute", progress=False)
    rates = [messy.rates(fit(case.layers, holey).adjacency().to_numpy(), case) for case, holey in drawn]
    return f"{pd.DataFrame(rates).errors.mean():.3f}"


def covered(seed: int, p: int, n: int) -> list[bool]:
    """Say whether intervals hold the true total effects of some incomplete pairs, named before the fit."""
    rng = np.random.default_rng([seed, p, n])
    layer, weights = designs._graph(rng, p, 3, 0.8)
    totals = np.linalg.inv(np.eye(p) - weights)
    values = rng.normal(size=(n, p)) @ totals
    spread = np.sqrt(np.diag(totals.T @ totals))
    case = cases.Case(pd.DataFrame(values / spread).add_prefix("v"), layer, weights != 0)
    holey = designs.with_gaps(case, seed)
    fit, lacks, graph = (
        ps.podag(case.layers, holey, missing="impute", progress=False),
        holey.isna().any().to_numpy(),
        nx.DiGraph(case.dag),
    )
    pairs = [
        (a, b)
        for a in range(p)
        for b in sorted(nx.descendants(graph, a))
        if layer[a] < layer[b] and (lacks[a] or lacks[b])
    ]
    found = []
    for a, b in rng.choice(pairs, N_EFFECTS, replace=False):
        row = fit.total_effect(f"v{a}", f"v{b}").iloc[0]
        found.append(row.conf_low <= totals[a, b] * spread[a] / spread[b] <= row.conf_high)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=N_DRAWS)
    parser.add_argument("--first-seed", type=int, default=3 * FIRST_SEED)
    options, rows = parser.parse_args(), list[dict[str, Any]]()
    first, n_draws = options.first_seed, options.draws
    warnings.simplefilter("ignore", ps.PodagWarning)
    for name, (make, share) in CASES.items():
        drawn = [
            (case := make(seed), gaps(case, seed)) for seed in range(first, first + max(2, round(share * n_draws)))
        ]
        for search in ("tests", "score"):
            draws = pd.DataFrame([graph_row(case, holey, search) for case, holey in drawn])
            rows.append(
                {
                    "Data": name,
                    "Search": search,
                    "Draws": len(draws),
                    "False edges": f"{draws['false'].mean():.1%}",
                    "Errors": f"{draws.errors.mean():.3f}",
                    "Errors with no gaps": f"{draws['full errors'].mean():.3f}",
                    "Time, in fits with no gaps": f"{draws.cost.median():.0f}",
                }
            )
    publish("missing.md", "graphs", pd.DataFrame(rows))
    publish("missing.md", "models", models_compared(range(first, first + n_draws)))
    rows = []
    for p, n in ((60, 600), (30, 2000)):
        hits = np.concatenate([covered(seed, p, n) for seed in range(first, first + 2 * n_draws)])
        rows.append({"Data": f"{p} numbers, {n:,} rows", "Intervals": len(hits), "Covered": f"{hits.mean():.1%}"})
    publish("missing.md", "coverage", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
