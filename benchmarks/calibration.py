"""Measure the level and power of every test, and write the tables in docs/choosing.md.

python benchmarks/calibration.py [--runs 4000] [--tests f cdcov] [--n-jobs 2]
"""

from __future__ import annotations

import argparse
from itertools import product

import joblib
import numpy as np
import pandas as pd
from cases import SHAPES
from report import markdown, write_section

import podag_stats as ps

N_ROWS = 200
SIZES = (0, 1, 2, 4)
NOISES = ("Gaussian", "heavy-tailed", "skewed", "heteroscedastic")
LEVELS = (0.05, 0.01, 0.001)
# label: the test, whether the given variables act linearly, and its share of the runs
TESTS = {
    "fisher_z": ("fisher_z", True, 1.0),
    "fisher_z, nonlinear z": ("fisher_z", False, 0.1),
    "f": ("f", False, 1.0),
    "cdcov": ("cdcov", False, 1.0),
    "cdcov, bootstrap": (ps.CdCov(null="bootstrap", n_resamples=999), False, 0.05),
    "gcm": ("gcm", False, 0.15),
}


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
    test, linear, _ = TESTS[label]
    rng = np.random.default_rng([size, NOISES.index(kind), len(edge), edge == "none"])
    samples = (sample(size, kind, linear, edge, rng) for _ in range(runs))
    return np.array(
        [ps.ci_test(data, 0, 1, range(2, 2 + size), test, random_state=i).p_value for i, data in enumerate(samples)]
    )


def cell(label: str, kind: str, size: int, runs: int) -> dict[str, object]:
    runs = max(20, round(runs * TESTS[label][2]))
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=4000)
    parser.add_argument("--tests", nargs="+", choices=TESTS, help="print these only, and leave the docs alone")
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    grid = product(options.tests or TESTS, NOISES, SIZES)
    cells = joblib.Parallel(options.n_jobs)(joblib.delayed(cell)(*point, options.runs) for point in grid)
    text = markdown(table(pd.DataFrame(cells)))
    print(text)
    if not options.tests:
        write_section("choosing.md", "calibration", text)


if __name__ == "__main__":
    main()
