"""Run podag_stats beside each installed peer, and write the tables and the figure of docs/performance.md.

python benchmarks/performance.py [yeast] [growth] [accuracy] [additive]

All four parts take about twenty minutes. Run them on an idle machine.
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
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import peers
from report import DOCS, cis_edges, markdown, public_data, read_yeast, seconds, timed, write_section

import podag_stats as ps

OURS = {"Default": {}, "Score search": {"search": "score"}, "Lasso screen": {"screen": "lasso"}}
RECORDED = pd.read_csv(Path(__file__).with_name("recorded_errors.csv"), index_col="case")
RATIOS = [
    ("p1000-L5-d4", "pcalg", "Default"),
    ("p150-L5-d6", "causal-learn", "Default"),
    ("p500-L5-d4-n1000", "FLOP", "Score search"),
    ("p1000-L5-d4", "Lasso screen", "Default"),
]


def draws(name: str) -> list[cases.Case]:
    """Draw a case thirty times, or five if it is large or additive. The recorded peers saw the first few."""
    if name in cases.GAUSSIAN | cases.ADDITIVE:
        slow = name in cases.ADDITIVE or cases.GAUSSIAN[name][0] >= 500
        return [cases.make(name, seed) for seed in range(5 if slow else 30)]
    folder = public_data(name)
    return [cases.from_network(folder, 500, seed) for seed in range(30)] if folder else []


def ours(sample: list[cases.Case], repeats: int = 1, **options: object) -> pd.Series:
    rows = []
    for case in sample:
        fit, time = timed(partial(ps.podag, case.layers, case.data, progress=False, **options), repeats, cpu=True)
        graph = fit.adjacency().to_numpy()
        wrong = np.triu((graph != case.dag) | (graph != case.dag).T).sum() / case.dag.sum()
        rows.append({**cases.scores(graph, case), "dag_errors": wrong, "time": time})
    return pd.DataFrame(rows).mean()


def tuned(sample: list[cases.Case], method: peers.Method) -> pd.Series | None:
    """Return a peer's figures at its best setting, picked with the truth in hand."""
    results = []
    for setting in method.settings(sample[0]):
        runs = [(case, *timed(partial(method.run, case, setting), cpu=True)) for case in sample]
        rows = [{**cases.scores(peers.directed_by_layers(g, case), case), "time": time} for case, g, time in runs]
        results.append(pd.DataFrame(rows).mean())
    return min(results, key=lambda result: result.errors, default=None)


def accuracy() -> None:
    others, results, on_recorded = peers.installed(cases.make("p50-L2-d3", 0)), {}, {}
    for name in RECORDED.index:
        if sample := draws(name):
            results |= {(name, label): ours(sample, **options) for label, options in OURS.items()}
            seen = sample[: 2 if len(sample[0].layer) >= 500 else 5]
            on_recorded[name] = {label: ours(seen, **options).errors for label, options in OURS.items()}
            # causal-learn is too slow for more than one draw.
            found = {label: tuned(sample[: 1 if label == "causal-learn" else None], m) for label, m in others.items()}
            results |= {(name, label): result for label, result in found.items() if result is not None}
    table = pd.DataFrame(results).T
    rows, columns = (table.index.unique(level) for level in (0, 1))
    errors, time = (table[what].unstack().loc[rows, columns] for what in ("errors", "time"))

    cells = table.apply(lambda row: f"{row.errors:.3f}, {seconds(row.time)}", axis=1).unstack().loc[rows, columns]
    publish("measured", cells.rename_axis("Case").reset_index())
    ratios = [
        {
            "Case": name,
            "Time of": slow,
            "over that of": fast,
            "Ratio": f"{time.at[name, slow] / time.at[name, fast]:,.1f}",
        }
        for name, slow, fast in RATIOS
        if slow in time
    ]
    publish("ratios", pd.DataFrame(ratios))
    publish("recorded", against_recorded(pd.DataFrame(on_recorded).T))
    draw(errors, time)


def against_recorded(errors: pd.DataFrame) -> pd.DataFrame:
    recorded = RECORDED.loc[errors.index]
    by_tests, best = recorded[["pcalg", "tpc"]].min(axis=1), recorded.drop(columns="full_order").min(axis=1)
    table = pd.DataFrame(
        {
            "Better of pcalg and tpc": by_tests,
            "Default, as a share": errors["Default"] / by_tests,
            "Best peer": best,
            "Score search, as a share": errors["Score search"] / best,
            "Told the full order": recorded.full_order,
            "Score search, as a multiple": errors["Score search"] / recorded.full_order,
        }
    )
    table.loc["Geometric mean"] = np.exp(np.log(table).mean())
    text = {
        name: column.map(("{:.2f}" if "," in name else "{:.3f}").format, na_action="ignore")
        for name, column in table.items()
    }
    return pd.DataFrame(text).rename_axis("Case").reset_index()


def draw(errors: pd.DataFrame, time: pd.DataFrame) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), sharey=True, layout="constrained")
    styles = {
        "Default": "o#0072B2",
        "Score search": "D#009E73",
        "pcalg": "s#D55E00",
        "causal-learn": "v#E69F00",
        "FLOP": "^#CC79A7",
    }
    for ax, values, label in zip(axes, (errors, time), ("Errors per true edge", "Seconds on one thread"), strict=True):
        for name in values.columns.intersection(styles):
            ax.plot(values[name], values.index, styles[name][0], color=styles[name][1:], label=name)
        ax.set(xlabel=label)
        ax.grid(color="0.9")
    axes[0].set_xlim(left=0)
    axes[0].invert_yaxis()
    axes[1].set_xscale("log")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(DOCS / "performance.png", dpi=110)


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
            result = ours(draws(name), repeats=1 if "test" in options else 2, **options)
            figures = {"Skeleton F1": f"{result.f1:.3f}", "Errors against the DAG": f"{result.dag_errors:.3f}"}
            rows.append({"Case": name, "Method": label, **figures, "Time": seconds(result.time)})
    truth = ps.simulate(500, 5, model="additive")
    fit, time = timed(partial(ps.podag, truth.layers, truth.data, model="additive", progress=False), cpu=True)
    f1 = f"{ps.compare(fit, truth).f1:.3f}"
    rows.append(
        {"Case": "500 variables, 500 rows", "Method": "Additive, defaults", "Skeleton F1": f1, "Time": seconds(time)}
    )
    publish("additive", pd.DataFrame(rows))

    x, y, *z = np.random.default_rng(0).normal(size=(4, 500))
    y = y + x  # with a real dependence, the test cannot stop resampling early
    _, time = timed(partial(ps.ci_test, np.column_stack([x, y, *z]), 0, 1, [2, 3], ps.CdCov(n_resamples=99)), 5)
    if theirs := peers.cdcsis_seconds(x, y, np.column_stack(z), 99):
        row = {"podag_stats": seconds(time), "cdcsis": seconds(theirs), "Ratio": f"{theirs / time:,.0f}"}
        publish("cdcov", pd.DataFrame([row]))

    if folder := public_data("tpc_cohort"):
        publish("cohort", cohort(folder))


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
        publish("yeast", table.assign(Time=table.Time.map(seconds)))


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
    publish("growth", pd.DataFrame([in_a_new_process(partial(fit_simulated, *size)) for size in sizes]))


def publish(section: str, table: pd.DataFrame) -> None:
    print(text := markdown(table), end="\n\n", flush=True)
    write_section("performance.md", section, text)


def main() -> None:
    # Starting R changes the library path that new Python processes inherit, so the parts that use R come last.
    parts = {part.__name__: part for part in (yeast, growth, accuracy, additive)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ps.PodagWarning)
    warm_up = ps.simulate(30, n_rows=25)
    for options in (*OURS.values(), {"test": "cdcov"}):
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
