"""Measure the default fit and `refine`, on data that others made and on messy cohorts, for docs/refining.md.

python benchmarks/known.py [--draws 20]

The first table needs the public data and, for the comparison, R with tpc and bnlearn.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import designs
import messy
import pandas as pd
from report import FIRST_SEED, public_data, publish

import podag_stats as ps

SETS = ("light", "syntren1", "syntren2", "syntren3", "mehra", "alarm", "hepar2")
SETTINGS = {"tpc": (0.01, 0.001), "tabu": (1, 2)}  # levels, and multiples of the BIC's penalty
_ALL_TROUBLES = ("kinds", "skew", "curves", "outliers")
COHORTS = {
    "Clean": ((), {}),
    "Every trouble, with the batch given": ((*_ALL_TROUBLES, "batch"), {"adjust": ["batch"]}),
    "Every trouble, with two hidden factors": ((*_ALL_TROUBLES, "factors"), {}),
}
# tpc takes Fisher's z for numbers, and otherwise bnlearn's test for factors or for mixed columns.
PEER = """
given <- commandArgs(TRUE)
x <- read.csv(file.path(given[1], "data.csv"), stringsAsFactors = TRUE, check.names = FALSE)
x[] <- lapply(x, function(column) if (is.integer(column)) as.numeric(column) else column)
layer <- scan(file.path(given[1], "layers.txt"), quiet = TRUE)
setting <- as.numeric(given[3])
if (given[2] == "tabu") {
  barred <- if (max(layer) > 1) bnlearn::tiers2blacklist(unname(split(names(x), layer)))
  graph <- bnlearn::amat(suppressWarnings(bnlearn::tabu(x, blacklist = barred, k = setting * log(nrow(x)) / 2)))
} else {
  numbers <- all(vapply(x, is.numeric, NA))
  mixed <- function(a, b, rest, x) {
    if (length(rest) == 0) return(bnlearn::ci.test(x[[a]], x[[b]])$p.value)
    bnlearn::ci.test(x[[a]], x[[b]], x[rest])$p.value
  }
  statistic <- if (numbers) list(C = cor(x), n = nrow(x)) else x
  test <- if (numbers) pcalg::gaussCItest else mixed
  graph <- methods::as(tpc::tpc(statistic, test, setting, labels = names(x), tiers = layer)@graph, "matrix")
}
at <- which(graph != 0, arr.ind = TRUE)
write.csv(data.frame(source = names(x)[at[, 1]], target = names(x)[at[, 2]]), file.path(given[1], "edges.csv"))
"""


class Known(NamedTuple):
    name: str
    data: pd.DataFrame
    layer: dict[str, int]
    truth: pd.DataFrame


def known_sets() -> list[Known]:
    found = []
    if folder := public_data("known"):
        for name in SETS:
            data, layers, truth = (pd.read_csv(folder / name / f"{part}.csv") for part in ("data", "layers", "truth"))
            found.append(Known(name, data, dict(layers.to_numpy()), truth))
    if folder := public_data("sachs"):
        files = ("data_all_conditions", "layers_all_conditions", "truth")
        data, layers, truth = (pd.read_csv(folder / f"{name}.csv") for name in files)
        found.append(Known("sachs", data, dict(layers.to_numpy()), truth))
    return found


def f1(edges: pd.DataFrame, known: Known) -> float:
    """Score the skeleton. In sachs, the truth says nothing of the treatments, so only pairs of proteins count."""
    found, true = ({frozenset(pair) for pair in each[["source", "target"]].to_numpy()} for each in (edges, known.truth))
    if known.name == "sachs":
        found = {pair for pair in found if pair <= frozenset().union(*true)}
    return 2 * len(found & true) / (len(found) + len(true))


def peer_f1(peer: str, known: Known) -> float:
    """Return the better of a peer's two settings, or NaN if R cannot run it."""
    scores = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        known.data.to_csv(folder / "data.csv", index=False)
        (folder / "layers.txt").write_text(" ".join(str(known.layer[column]) for column in known.data))
        (folder / "peer.R").write_text(PEER)
        for setting in SETTINGS[peer]:
            try:
                subprocess.run(["Rscript", folder / "peer.R", folder, peer, str(setting)], check=True)
            except (OSError, subprocess.CalledProcessError) as error:
                print(f"Skipping {peer} on {known.name}: {error}")
                return float("nan")
            scores.append(f1(pd.read_csv(folder / "edges.csv"), known))
    return max(scores)


def kept(fit: ps.Result) -> str:
    steps = fit.steps
    options = {name: value for step in steps.options[steps.kept] for name, value in step.items()}
    return ", ".join(f"`{name}={value!r}`".replace("'", '"') for name, value in options.items())


def on_known(known: Known) -> dict[str, object]:
    fit, by_score = (ps.podag(known.layer, known.data, search=each, progress=False) for each in ("tests", "score"))
    better = fit.refine(progress=False)
    return {
        "Data": f"`{known.name}`",
        "Size": f"{len(known.data):,} by {known.data.shape[1]}",
        "Default": f1(fit.edges, known),
        "Refined": f1(better.edges, known),
        "Score search": f1(by_score.edges, known),
        "tpc": peer_f1("tpc", known),
        "bnlearn's tabu": peer_f1("tabu", known),
        "What `refine` kept": kept(better),
    }


def on_cohorts(label: str, n_draws: int) -> dict[str, object]:
    (troubles, options), rows = COHORTS[label], []
    for seed in range(FIRST_SEED, FIRST_SEED + n_draws):
        case = designs.cohort(troubles, seed)
        fit = ps.podag(case.layers, case.table, progress=False, **options)
        better = fit.refine(progress=False)
        before, after = (messy.rates(each.adjacency().to_numpy(), case) for each in (fit, better))
        rows.append([before["false"], after["false"], before["errors"], after["errors"], better.steps.kept.any()])
    means = pd.DataFrame(rows, dtype=float).mean()
    return {
        "Cohort": label,
        "False edges": f"{means[0]:.1%}",
        "False edges, refined": f"{means[1]:.1%}",
        "Errors": f"{means[2]:.2f}",
        "Errors, refined": f"{means[3]:.2f}",
        "Draws changed": f"{means[4] * n_draws:.0f} of {n_draws}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=20)
    n_draws = parser.parse_args().draws
    warnings.simplefilter("ignore", ps.PodagWarning)
    if sets := known_sets():
        table = pd.DataFrame([on_known(known) for known in sets])
        means = table.mean(numeric_only=True, skipna=False)
        table = pd.concat([table, pd.DataFrame([{"Data": "Mean", **means}])])
        written = {name: table[name].map("{:.2f}".format, na_action="ignore") for name in means.index}
        publish("refining.md", "known", table.assign(**written))
    publish("refining.md", "cohorts", pd.DataFrame([on_cohorts(label, n_draws) for label in COHORTS]))


if __name__ == "__main__":
    main()
