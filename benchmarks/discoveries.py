"""Measure the share of false edges under `fdr`, and write the table in docs/results.md.

python benchmarks/discoveries.py [--draws 20]
"""

from __future__ import annotations

import argparse
import warnings
from itertools import product

import cases
import pandas as pd
from report import N_DRAWS, NETWORKS, draws, publish

import podag_stats as ps

RATES = (0.05, 0.2)


def rates(case: cases.Case, search: str, fdr: float) -> tuple[float, float]:
    """Return the share of the edges that are false, and the recall."""
    scores = ps.compare(ps.podag(case.layers, case.data, search=search, fdr=fdr, progress=False), case.dag)
    return 1 - scores.precision, scores.recall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=N_DRAWS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ps.PodagWarning)
    settings, rows = list(product(("tests", "score"), RATES)), {}
    for name in (*cases.GAUSSIAN, *NETWORKS):
        if not (drawn := draws(name, options.draws)):
            continue
        rows[name] = pd.concat({each: pd.DataFrame(rates(case, *each) for case in drawn).mean() for each in settings})
        print(name, rows[name].round(3).tolist(), flush=True)
    means = pd.DataFrame(rows).sort_index().assign(Mean=lambda table: table.mean(axis=1))
    cells = {
        f"{search.capitalize()}, `fdr={fdr}`": [
            f"{false:.1%}, {recall:.2f}" for false, recall in means.loc[(search, fdr)].T.to_numpy()
        ]
        for search, fdr in settings
    }
    publish("results.md", "discoveries", pd.DataFrame({"Case": means.columns, **cells}))


if __name__ == "__main__":
    main()
