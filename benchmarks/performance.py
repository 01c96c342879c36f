"""Measure the fits of yeast, of growing sizes and of the additive model, for docs/performance.md.

python benchmarks/performance.py [yeast] [growth] [additive]

The three parts take about a quarter of an hour. Run the first two on an idle machine.
"""

from __future__ import annotations

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"  # for the peers too, so it must be set before anything loads

import multiprocessing
import platform
import resource
import sys
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path

import cases
import numpy as np
import pandas as pd
import peers
from report import cis_edges, draws, public_data, publish, read_yeast, seconds, timed, write_section

import podag_stats as ps


def ours(sample: list[cases.Case], **options: object) -> pd.Series:
    ps.podag(sample[0].layers, sample[0].data, progress=False, **options)  # so that no compiling is timed
    rows = []
    for case in sample:
        fit, time = timed(partial(ps.podag, case.layers, case.data, progress=False, **options), cpu=True)
        graph = fit.adjacency().to_numpy()
        wrong = np.triu((graph != case.dag) | (graph != case.dag).T).sum() / case.dag.sum()
        rows.append({**cases.scores(graph, case), "dag_errors": wrong, "time": time})
    return pd.DataFrame(rows).mean()


def additive() -> None:
    variants = {
        "Gaussian model": {},
        "Additive, defaults": {"model": "additive"},
        "Additive, score search": {"model": "additive", "search": "score"},
        "Additive, group lasso and CdCov": {"model": "additive", "screen": "group_lasso", "test": "cdcov"},
    }
    rows = []
    for name in cases.ADDITIVE:
        for label, options in variants.items():
            result = ours(draws(name, 10) if "test" in options else draws(name), **options)
            figures = {"Skeleton F1": f"{result.f1:.3f}", "Errors against the DAG": f"{result.dag_errors:.3f}"}
            rows.append({"Case": name, "Method": label, **figures, "Time": seconds(result.time)})
    truth = ps.simulate(500, 5, model="additive")
    fit, time = timed(partial(ps.podag, truth.layers, truth.data, model="additive", progress=False), cpu=True)
    f1 = f"{ps.compare(fit, truth).f1:.3f}"
    rows.append(
        {"Case": "500 variables, 500 rows", "Method": "Additive, defaults", "Skeleton F1": f1, "Time": seconds(time)}
    )
    publish("performance.md", "additive", pd.DataFrame(rows))

    x, y, *z = np.random.default_rng(0).normal(size=(4, 500))
    y = y + x  # with a real dependence, the test cannot stop resampling early
    _, time = timed(partial(ps.ci_test, np.column_stack([x, y, *z]), 0, 1, [2, 3], ps.CdCov(n_resamples=99)), 5)
    if theirs := peers.cdcsis_seconds(x, y, np.column_stack(z), 99):
        row = {"podag_stats": seconds(time), "cdcsis": seconds(theirs), "Ratio": f"{theirs / time:,.0f}"}
        publish("performance.md", "cdcov", pd.DataFrame([row]))

    if folder := public_data("tpc_cohort"):
        publish("performance.md", "cohort", cohort(folder))


def cohort(folder: Path) -> pd.DataFrame:
    layers, truth = pd.read_csv(folder / "layers.csv", index_col=0).layer, pd.read_csv(folder / "truth.csv")
    runs = {
        "Complete, defaults": ("data", {}),
        "Complete, additive": ("data", {"model": "additive"}),
        "Complete, score search": ("data", {"search": "score"}),
        "With holes, rows dropped": ("data_missing", {"missing": "drop"}),
        "With holes, test-wise deletion": ("data_missing", {"missing": "testwise"}),
    }
    fits = {label: ps.podag(layers, folder / f"{file}.csv.gz", **options) for label, (file, options) in runs.items()}
    rows = [
        (label, " to ".join(f"{n:,}" for n in sorted(set(fit.rows_used))), f"{ps.compare(fit, truth).f1:.3f}")
        for label, fit in fits.items()
    ]
    return pd.DataFrame(rows, columns=["Data and method", "Rows in a test", "Skeleton F1"])


def in_a_new_process(work: partial) -> dict[str, object]:
    """Keep one measurement's peak memory apart from the others'."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work).result()


def peak_memory() -> str:
    status = Path("/proc/self/status")  # getrusage would count the parent's peak too
    if status.exists():
        return f"{int(status.read_text().split('VmHWM:')[1].split()[0]) / 1e3:,.0f} MB"
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:,.0f} MB"


def fit_yeast(folder: Path, repeats: int, **options: object) -> dict[str, object]:
    warnings.simplefilter("ignore", ps.PodagWarning)
    fit, time = timed(partial(ps.podag, *read_yeast(folder), progress=False, **options), repeats)
    edges = cis_edges(fit, folder)
    return {
        "Time": time,
        "Peak memory": peak_memory(),
        "Marker-to-gene edges": len(edges),
        "Cis": f"{edges.cis.mean():.0%}",
    }


def yeast() -> None:
    if folder := public_data("yeast"):
        runs = {
            "Default, one thread": (6, {}),
            "Default, two threads": (6, {"n_jobs": 2}),
            "Score search, two threads": (1, {"n_jobs": 2, "search": "score"}),
        }
        table = pd.DataFrame(
            [
                {"Fit": label, **in_a_new_process(partial(fit_yeast, folder, n, **options))}
                for label, (n, options) in runs.items()
            ]
        )
        table.insert(2, "Speed-up", ["", f"{table.Time[0] / table.Time[1]:.2f}", ""])
        publish("performance.md", "yeast", table.assign(Time=table.Time.map(seconds)))


def fit_simulated(n_variables: int, n_rows: int) -> dict[str, object]:
    truth = ps.simulate(n_variables, n_rows=n_rows)
    work = partial(ps.podag, truth.layers, truth.data, n_jobs=2, progress=False)
    ps.podag(".", truth.data.iloc[:20, :30])  # loads the compiled code
    tracemalloc.start()
    work()
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    fit, time = timed(work, 1 if n_variables > 5000 else 3)
    sizes = {"Variables": f"{n_variables:,}", "Rows": f"{n_rows:,}", "Time": seconds(time)}
    return {
        **sizes,
        "Allocated": f"{allocated / 1e6:,.0f} MB",
        "Peak memory": peak_memory(),
        "Skeleton F1": f"{ps.compare(fit, truth).f1:.2f}",
    }


def growth() -> None:
    sizes = [(200, 200), (2_000, 200), (20_000, 200), (500, 500), (500, 5_000), (500, 50_000)]
    publish(
        "performance.md", "growth", pd.DataFrame([in_a_new_process(partial(fit_simulated, *size)) for size in sizes])
    )


def main() -> None:
    # Starting R changes the library path that new Python processes inherit, so the parts that use R come last.
    parts = {part.__name__: part for part in (yeast, growth, additive)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ps.PodagWarning)
    warm_up = ps.simulate(30, n_rows=25)
    for options in ({}, {"search": "score"}, {"test": "cdcov"}):
        ps.podag(warm_up.layers, warm_up.data, **options)
    for name, part in parts.items():
        if name in (sys.argv[1:] or parts):
            part()
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pandas"))
    machine = (
        f"Measured on {os.cpu_count()} {platform.machine()} cores, with Python {platform.python_version()}, {versions}."
    )
    write_section("performance.md", "machine", machine)


if __name__ == "__main__":
    main()
