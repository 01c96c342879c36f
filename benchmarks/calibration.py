"""Measure the level and power of every test, and write the table in docs/performance.md.

python benchmarks/calibration.py [--tests kpc "f, robust"] [--noises Gaussian] [--runs 4000] [--n-jobs 2]

Each row is written as soon as it is done, and the rows that were not asked for stay as they are.
"""

from __future__ import annotations

import argparse
from functools import partial
from itertools import product
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from cases import SHAPES
from report import DOCS, markdown, write_section

import podag_stats as ps

N_ROWS = 200
SIZES = (0, 1, 2, 4)
NOISES = ("Gaussian", "heavy-tailed", "skewed", "heteroscedastic")
LEVELS = (0.05, 0.01, 0.001)
ROBUST_NOISES = ("Gaussian", "heteroscedastic")
PAGE, SECTION = "performance.md", "calibration"


class Setting(NamedTuple):
    """A test, and how it is tried."""

    test: str | ps.CITest
    share: float  # of the runs
    linear: bool = False  # whether the given variables act linearly
    robust: bool = False


TESTS = {
    "fisher_z": Setting("fisher_z", 1.0, linear=True),
    "fisher_z, robust": Setting("fisher_z", 1.0, linear=True, robust=True),
    "fisher_z, nonlinear z": Setting("fisher_z", 0.1),
    "f": Setting("f", 1.0),
    "f, robust": Setting("f", 1.0, robust=True),
    "cdcov": Setting("cdcov", 1.0),
    "cdcov, robust": Setting("cdcov", 0.15, robust=True),
    "cdcov, bootstrap": Setting(ps.CdCov(null="bootstrap", n_resamples=999), 0.05),
    "gcm": Setting("gcm", 0.15),
    "kpc": Setting("kpc", 0.1),
}
ROWS = [(label, kind) for label, setting in TESTS.items() for kind in (ROBUST_NOISES if setting.robust else NOISES)]


def noise(kind: str, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if kind == "heavy-tailed":
        return rng.standard_t(3, N_ROWS) / np.sqrt(3)
    if kind == "skewed":
        return rng.exponential(size=N_ROWS) - 1
    if kind == "heteroscedastic":
        driver = z[0] if len(z) else rng.normal(size=N_ROWS)
        return rng.normal(size=N_ROWS) * np.exp(driver / 2 - 0.25)
    return rng.normal(size=N_ROWS)


def sample(size: int, kind: str, linear: bool, edge: str, rng: np.random.Generator) -> np.ndarray:
    """Return the columns x, y and z. Both x and y depend on every z, and y on x as `edge` says."""
    z = rng.normal(size=(size, N_ROWS))
    x, y = noise(kind, z, rng), noise(kind, z, rng)
    for column, values in product(z, (x, y)):
        effect = column if linear else SHAPES[rng.integers(len(SHAPES))](column)
        values += rng.choice([-1, 1]) * rng.uniform(0.5, 1.2) * effect / effect.std()
    if edge != "none":
        effect = x if edge == "line" else np.cos(1.5 * (x - x.mean()) / x.std())
        y += 0.5 * effect / effect.std()
    return np.column_stack([x, y, *z])


def p_values(label: str, size: int, kind: str, edge: str, runs: int) -> np.ndarray:
    test, _, linear, robust = TESTS[label]
    run = partial(ps.ci_test, x=0, y=1, given=range(2, 2 + size), test=test, robust=robust)
    rng = np.random.default_rng([size, NOISES.index(kind), len(edge), edge == "none"])
    samples = (sample(size, kind, linear, edge, rng) for _ in range(runs))
    return np.array([run(data, random_state=i).p_value for i, data in enumerate(samples)])


def cell(label: str, kind: str, size: int, runs: int) -> dict[str, object]:
    runs = max(20, round(runs * TESTS[label].share))
    null = p_values(label, size, kind, "none", runs)
    power = {
        edge: np.mean(p_values(label, size, kind, edge, min(runs // 4, 200)) <= 0.05) for edge in ("line", "curve")
    }
    return {"test": label, "noise": kind, "runs": runs, **{level: np.mean(null <= level) for level in LEVELS}, **power}


def table(cells: pd.DataFrame) -> pd.DataFrame:
    """Put the four numbers of given variables side by side in each cell."""
    groups = cells.groupby(["test", "noise", "runs"], sort=False)

    def joined(column: object, digits: int) -> pd.Series:
        return groups[column].agg(lambda values: " ".join(f"{value:.{digits}f}".removeprefix("0") for value in values))

    levels = {f"Level at {level}": joined(level, 4 if level < 0.01 else 3) for level in LEVELS}
    power = {f"Power, {edge}": joined(edge, 2) for edge in ("line", "curve")}
    return pd.DataFrame(levels | power).rename_axis(["Test", "Noise", "Runs"]).reset_index()


def merged(fresh: str, published: str) -> str:
    """Put the rows of a fresh Markdown table in place of the published ones, or among them."""
    lines = [*published.splitlines()[2:], *fresh.splitlines()[2:]]
    by_row = {tuple(text.strip() for text in line.split("|")[1:3]): line for line in lines}
    return "\n".join([*fresh.splitlines()[:2], *(by_row[row] for row in ROWS if row in by_row)])


def published_table() -> str:
    page = (DOCS / PAGE).read_text(encoding="utf-8")
    return page.partition(f"<!-- {SECTION} -->\n")[2].partition(f"\n<!-- end {SECTION} -->")[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=4000, help="for the fast tests; slow ones get a share")
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=TESTS, metavar="TEST", help="as in the table")
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=NOISES)
    parser.add_argument("--dry-run", action="store_true", help="print the rows, and leave the docs alone")
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    rows = [(label, kind) for label, kind in ROWS if label in options.tests and kind in options.noises]
    if not rows:
        parser.error(f"the table has no such row; robust tests have only the noises {' and '.join(ROBUST_NOISES)}")
    for row in rows:
        cells = joblib.Parallel(options.n_jobs)(joblib.delayed(cell)(*row, size, options.runs) for size in SIZES)
        text = markdown(table(pd.DataFrame(cells)))
        print(text if row == rows[0] else text.splitlines()[-1], flush=True)
        if not options.dry_run:
            write_section(PAGE, SECTION, merged(text, published_table()))


if __name__ == "__main__":
    main()
