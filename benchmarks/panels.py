"""Measure the graph and the lagged effects of panels, and write the tables in docs/designs.md.

python benchmarks/panels.py [--draws 20] [--first-seed 6000] [--only complete|gaps]
"""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import designs
import numpy as np
import pandas as pd
from report import FIRST_SEED, N_DRAWS, publish
from scipy.special import expit

import podag_stats as ps

SPEC = 'starts_with("x") ~ lag(starts_with("x"))'
# people, waves, variables, and the share of the rows that is left out at random
SIZES = [(1000, 3, 8, 0), (500, 4, 8, 0), (200, 8, 8, 0), (60, 30, 8, 0), (400, 6, 12, 0), (300, 6, 6, 0.2)]
WITH_GAPS = [(1000, 3, 4, 0), (300, 5, 4, 0), (60, 20, 4, 0)]


def with_gaps(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Blank about a fifth of each variable but the last, mostly where the last is high."""
    *others, last = table.filter(like="x")
    chance = expit(-1.8 + 1.5 * (table[last] - table[last].mean()) / table[last].std())
    return table.assign(**{name: table[name].mask(rng.random(len(table)) < chance) for name in others})


def draw(seed: int, n_people: int, n_waves: int, p: int, skipped: float, missing: str) -> dict[str, float]:
    """Count the edges of each search, and how often the total effect of a variable on the next wave is covered."""
    case, rng = designs.panel(seed, p, n_people, n_waves), np.random.default_rng(seed)
    table = case.table[rng.random(len(case.table)) >= skipped]
    table = table.assign(x0=table.x0 + np.sqrt(table.wave))  # a trend that is common to all
    table = table if missing == "raise" else with_gaps(table, rng)
    true = {frozenset((f"lag(x{a})", f"x{b}")) for a, b in np.argwhere(case.lagged)}
    true |= {frozenset((f"x{a}", f"x{b}")) for a, b in np.argwhere(case.same_wave)}
    counts: dict[str, float] = {"true": len(true)}
    for search in ("score", "tests"):
        fit = ps.podag(SPEC, table, groups="id", time="wave", search=search, missing=missing, progress=False)
        found = set(map(frozenset, zip(fit.edges.source, fit.edges.target, strict=True)))
        counts |= {f"found by {search}": len(found), f"right by {search}": len(true & found)}
    total = case.lagged_total
    effects = [(fit.total_effect(f"lag(x{a})", f"x{b}").iloc[0], total[a, b]) for a, b in np.argwhere(case.lagged)]
    return counts | {
        "effects": len(effects),
        "covered": sum(r.conf_low <= truth <= r.conf_high for r, truth in effects),
    }


def measured(seeds: range, size: tuple[int, int, int, float], missing: str) -> dict[str, Any]:
    n = pd.DataFrame([draw(seed, *size, missing) for seed in seeds]).sum()
    right, found = ([n[f"{kind} by {search}"] for search in ("tests", "score")] for kind in ("right", "found"))
    return {
        "People": f"{size[0]:,}",
        "Waves": f"{size[1]}" + f", {size[3]:.0%} skipped" * bool(size[3]),
        **({"Variables": size[2]} if missing == "raise" else {"`missing`": f'`"{missing}"`'}),
        "False edges, tests / score": " / ".join(f"{1 - a / b:.1%}" for a, b in zip(right, found, strict=True)),
        "Recall, tests / score": " / ".join(f"{each / n.true:.2f}" for each in right),
        "Coverage": f"{n.covered / n.effects:.0%} of {n.effects:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=N_DRAWS)
    parser.add_argument("--first-seed", type=int, default=3 * FIRST_SEED)
    parser.add_argument("--only", choices=["complete", "gaps"])
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.draws)
    warnings.simplefilter("ignore", ps.PodagWarning)
    if options.only != "gaps":
        publish("designs.md", "panels", pd.DataFrame([measured(seeds, size, "raise") for size in SIZES]))
    if options.only != "complete":
        rows = [measured(seeds, size, missing) for size in WITH_GAPS for missing in ("impute", "drop")]
        publish("designs.md", "gaps", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
