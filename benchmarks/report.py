"""What the benchmarks share: drawing the cases, finding the public data, timing, and writing tables into the docs."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import cases
import pandas as pd

import podag_stats as ps

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PUBLIC_DATA = Path(os.environ.get("PODAG_DATA", ROOT.parent / "shared" / "data"))
NETWORKS = ("magic_niab", "ecoli70")
FIRST_SEED, N_DRAWS = 2000, 20  # seeds that played no part in development

_Answer = TypeVar("_Answer")


def public_data(name: str) -> Path | None:
    """Return the folder of a public data set, or say that it is absent."""
    if (PUBLIC_DATA / name).is_dir():
        return PUBLIC_DATA / name
    print(f"Skipping {name}: no such folder in {PUBLIC_DATA}. Set PODAG_DATA to the folder that holds it.")
    return None


def draws(name: str, number: int = N_DRAWS) -> list[cases.Case]:
    """Draw a case some times, or a fifth as often from 500 variables up, where one graph already has many edges."""
    seeds = range(FIRST_SEED, FIRST_SEED + number)
    if name in NETWORKS:
        folder = public_data(name)
        return [cases.from_network(folder, 500, seed) for seed in seeds] if folder else []
    is_large = name in cases.GAUSSIAN and cases.GAUSSIAN[name][0] >= 500
    return [cases.make(name, seed) for seed in (seeds[: math.ceil(number / 5)] if is_large else seeds)]


def timed(work: Callable[[], _Answer], repeats: int = 1, cpu: bool = False) -> tuple[_Answer, float]:
    """Return an answer and the least time that it took, in seconds. CPU time depends less on what else is running."""
    clock, times = time.process_time if cpu else time.perf_counter, []
    for _ in range(repeats):
        start = clock()
        answer = work()
        times.append(clock() - start)
    return answer, min(times)


def seconds(value: float) -> str:
    return f"{value:.0f} s" if value >= 10 else f"{value:.2g} s"


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.fillna("").to_numpy()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def write_section(page: str, name: str, text: str) -> None:
    """Replace what stands between a pair of markers in a page of the docs."""
    path, opening, closing = DOCS / page, f"<!-- {name} -->\n", f"<!-- end {name} -->"
    pattern = re.compile(f"{re.escape(opening)}.*?{re.escape(closing)}", re.DOTALL)
    content, found = pattern.subn(lambda _: f"{opening}{text}\n{closing}", path.read_text(encoding="utf-8"))
    if not found:
        raise LookupError(f"{page} has no section marked {name!r}")
    path.write_text(content, encoding="utf-8")


def publish(page: str, section: str, table: pd.DataFrame) -> None:
    """Print a table, and write it into the docs."""
    print(text := markdown(table), end="\n\n", flush=True)
    write_section(page, section, text)


def read_yeast(folder: Path) -> tuple[list[list[str]], pd.DataFrame]:
    """Return the layers and the data."""
    markers, genes = ps.read_table(folder / "markers.csv"), ps.read_table(folder / "expression.csv.gz")
    return [list(markers), list(genes)], pd.concat([markers, genes], axis=1)


def yeast_positions(folder: Path) -> pd.DataFrame:
    """Return the chromosome and the position of each marker, and of each gene's midpoint."""
    markers, genes = (pd.read_csv(folder / f"{kind}_positions.csv", index_col=0) for kind in ("marker", "gene"))
    return pd.concat([markers, genes.assign(position=(genes.start + genes.end) / 2)])[["chromosome", "position"]]


def cis_edges(fit: ps.Result, folder: Path) -> pd.DataFrame:
    """List the marker-to-gene edges; one is cis if the marker is within 50 kb of the gene's midpoint."""
    edges, positions = fit.edges.query("source_layer < target_layer"), yeast_positions(folder)
    marker, gene = (positions.reindex(edges[end]).reset_index() for end in ("source", "target"))
    near = (marker.position - gene.position).abs() <= 50_000
    return edges.assign(cis=((marker.chromosome == gene.chromosome) & near).to_numpy())
