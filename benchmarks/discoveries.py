"""Measure the share of false edges under `fdr`, and write the table in docs/results.md.

python benchmarks/discoveries.py [--draws 5]
"""

from __future__ import annotations

import argparse
import warnings
from itertools import product

import cases
import pandas as pd
from report import markdown, public_data, write_section

import podag_stats as ps

FIRST_SEED = 100
RATES = (0.05, 0.2)


def draws(number: int) -> dict[str, list[cases.Case]]:
    """Draw the Gaussian cases, fewer of the large ones, and the published networks."""
    seeds = range(FIRST_SEED, FIRST_SEED + number)
    drawn = {
        name: [cases.make(name, seed) for seed in seeds[: 2 if p >= 500 else None]]
        for name, (p, *_) in cases.GAUSSIAN.items()
    }
    folders = filter(None, map(public_data, ("magic_niab", "ecoli70")))
    return drawn | {folder.name: [cases.from_network(folder, 500, seed) for seed in seeds] for folder in folders}


def rates(case: cases.Case, search: str, fdr: float) -> tuple[float, float]:
    """Return the share of the edges that are false, and the recall."""
    scores = ps.compare(ps.podag(case.layers, case.data, search=search, fdr=fdr, progress=False), case.dag)
    return 1 - scores.precision, scores.recall


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=5)
    warnings.simplefilter("ignore", ps.PodagWarning)
    settings, rows = list(product(("tests", "score"), RATES)), {}
    for name, drawn in draws(parser.parse_args().draws).items():
        rows[name] = pd.concat({each: pd.DataFrame(rates(case, *each) for case in drawn).mean() for each in settings})
        print(name, rows[name].round(3).tolist(), flush=True)
    means = pd.DataFrame(rows).sort_index().assign(Mean=lambda table: table.mean(axis=1))
    cells = {
        f"{search.capitalize()}, `fdr={fdr}`": [
            f"{false:.1%}, {recall:.2f}" for false, recall in means.loc[(search, fdr)].T.to_numpy()
        ]
        for search, fdr in settings
    }
    print(text := markdown(pd.DataFrame({"Case": means.columns, **cells})))
    write_section("results.md", "discoveries", text)


if __name__ == "__main__":
    main()
