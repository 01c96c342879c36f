"""Measure eQTL mapping on the yeast cross and on simulated PLINK files, and write the tables in docs/genomes.md.

python benchmarks/genomes.py [yeast] [scale] [--markers 100000 1000000]
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from report import cis_edges, markdown, public_data, read_yeast, seconds, timed, write_section, yeast_positions
from threadpoolctl import threadpool_limits

import podag_stats as ps

SHUFFLED = (2, 7, 12, 15)  # chromosomes
N_ROWS, N_GENES = 500, 2000


def write_plink(stem: Path, blocks: Iterable[np.ndarray], n_rows: int) -> None:
    """Write blocks of allele counts, each (markers, rows) with -1 for a missing call, as markers 1,000 bases apart."""
    n_markers = 0
    with stem.with_suffix(".bed").open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for counts in blocks:
            codes = np.pad(np.array([3, 2, 0, 1], dtype=np.uint8)[counts], ((0, 0), (0, -n_rows % 4)))
            file.write((codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6).tobytes())
            n_markers += len(counts)
    stem.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {1000 * j} A G\n" for j in range(n_markers)))
    stem.with_suffix(".fam").write_text("".join(f"f s{i} 0 0 0 -9\n" for i in range(n_rows)))


def draw_markers(rng: np.random.Generator, n_markers: int, n_rows: int, linkage: float) -> np.ndarray:
    """Draw allele counts. Along a haplotype, each allele is a copy of the one before with probability `linkage`."""
    alleles = rng.random((2, n_markers, n_rows), dtype=np.float32) < rng.uniform(0.1, 0.5, (n_markers, 1))
    if linkage:
        fresh = rng.random(alleles.shape, dtype=np.float32) >= linkage
        last = np.maximum.accumulate(fresh * np.arange(n_markers, dtype=np.int32)[:, None], axis=1)
        alleles = np.take_along_axis(alleles, last, axis=1)
    return alleles.sum(axis=0, dtype=np.int8)


def simulate(stem: Path, n_markers: int, linkage: float, n_genes: int = N_GENES, n_rows: int = N_ROWS) -> pd.DataFrame:
    """Write a file, and return genes of which number j has marker ``j * n_markers // n_genes`` as its one cause."""
    rng, causal, causes = np.random.default_rng(0), np.arange(n_genes) * n_markers // n_genes, []

    def blocks() -> Iterable[np.ndarray]:
        for first in range(0, n_markers, 10_000):
            counts = draw_markers(rng, min(10_000, n_markers - first), n_rows, linkage)
            causes.append(counts[causal[(causal >= first) & (causal < first + len(counts))] - first])
            yield counts

    write_plink(stem, blocks(), n_rows)
    x = np.concatenate(causes).T.astype(float)
    genes = 0.6 * (x - x.mean(axis=0)) / x.std(axis=0) + rng.normal(size=x.shape)
    return pd.DataFrame(genes, [f"s{i}" for i in range(n_rows)], [f"gene{j}" for j in range(n_genes)])


def one_product(n_markers: int) -> float:
    """Time one single-precision product of the markers and the genes on two threads, a block at a time."""
    block, genes = np.ones((10_000, N_ROWS), dtype=np.float32), np.ones((N_ROWS, N_GENES), dtype=np.float32)
    out = block @ genes
    with threadpool_limits(2):
        return timed(lambda: np.matmul(block, genes, out=out), 10)[1] * n_markers / len(block)


def fit_file(path: Path, genes: pd.DataFrame) -> tuple[pd.DataFrame, float, float]:
    warm = ps.simulate(2000, n_rows=100)
    ps.podag(warm.layers, warm.data, progress=False)

    def work() -> ps.Result:
        markers = ps.read_plink(path)
        return ps.podag([markers.columns, genes.columns], [markers, genes], within=[2], n_jobs=2, progress=False)

    fit, time = timed(work)
    return fit.edges, time, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def scale(sizes: list[int]) -> pd.DataFrame:
    rows = []
    for n_markers, linkage in [*((size, 0.0) for size in sizes), (max(sizes), 0.95)]:
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            genes = simulate(Path(folder, "geno"), n_markers, linkage)
            edges, time, memory = pool.submit(fit_file, Path(folder, "geno.bed"), genes).result()
        edges, product = edges.query("source_layer < target_layer"), one_product(n_markers)
        apart = (edges.source.str[2:].astype(int) - edges.target.str[4:].astype(int) * n_markers // N_GENES).abs()
        rows.append(
            {
                "Markers": f"{n_markers:,}" + (", linked" if linkage else ""),
                "Time": seconds(time),
                "As a multiple of one product": f"{time / product:.1f}",
                "Peak memory": f"{memory:.1f} GB",
                "Genes with their own marker": f"{edges.target[apart == 0].nunique() / N_GENES:.1%}",
                "With it or one within 20": f"{edges.target[apart <= 20].nunique() / N_GENES:.1%}",
                "Other marker edges": (apart > 20).sum(),
            }
        )
        print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def yeast(folder: Path) -> pd.DataFrame:
    (layers, data), positions, rows = read_yeast(folder), yeast_positions(folder), []
    nonsense = positions.index[positions.chromosome.isin(SHUFFLED)].intersection(layers[0])
    shuffled = data.copy()
    shuffled[nonsense] = data[nonsense].to_numpy()[np.random.default_rng(0).permutation(len(data))]
    careful = {"fdr": 0.05, "likely": ps.Nearby(positions, 50_000), "hidden": "auto", "within": [2]}
    fits = {"Default": {}, "Tests": careful, "Score search": careful | {"search": "score"}}
    for label, options in fits.items():
        null = cis_edges(ps.podag(layers, shuffled, progress=False, **options), folder)  # first, since it may compile
        fit, time = timed(lambda options=options: ps.podag(layers, data, progress=False, **options), cpu=True)
        edges = cis_edges(fit, folder)
        rows.append(
            {
                "Fit": label,
                "CPU time": seconds(time),
                "Hidden factors": fit.settings["hidden"],
                "Genes with a cis marker": f"{edges.target[edges.cis].nunique():,}",
                "Other marker edges": (~edges.cis).sum(),
                "Marker edges from shuffled chromosomes": f"{null.source.isin(nonsense).sum()} of {len(null):,}",
            }
        )
        print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["yeast", "scale"])
    parser.add_argument("--markers", type=int, nargs="+", default=[100_000, 1_000_000])
    options = parser.parse_args()
    warnings.simplefilter("ignore", ps.PodagWarning)
    if "yeast" in options.parts and (folder := public_data("yeast")):
        write_section("genomes.md", "yeast", markdown(yeast(folder)))
    if "scale" in options.parts:
        write_section("genomes.md", "scale", markdown(scale(options.markers)))


if __name__ == "__main__":
    main()
