"""Measure the remedies and the warnings on messy data, and write the tables in docs/assumptions.md.

python benchmarks/assumptions.py [--draws 10] [--n-jobs 2]
"""

from __future__ import annotations

import argparse
import warnings
from itertools import product
from typing import Any

import cases
import joblib
import messy
import pandas as pd
from report import markdown, write_section

import podag_stats as ps

FIRST_SEED = 300
SIZES = ((60, 600), (40, 1500), (150, 200))  # variables, rows
CAREFUL = {"robust": True, "hidden": "auto"}
# kind: the words by which the warning names its remedy
NAMED = {
    "clean": None,
    "hubs": None,
    "rare_binary": None,
    "skewed": 'model="copula"',
    "outlying_rows": "robust=True",
    "row_scale": "robust=True",
    "groups": 'groups="id"',
    "batch": 'adjust=["batch"]',
    "hidden_factors": 'hidden="auto"',
}


def fit(layers: list[list[str]], data: pd.DataFrame, **options: Any) -> tuple[ps.Result, str]:
    """Return a fit, and the warning of its checks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PodagWarning)
        result = ps.podag(layers, data, progress=False, **options)
    return result, " ".join(text for text in result.cautions if "fit.check()" in text)


def draw(kind: str, size: tuple[int, int], search: str, seed: int) -> dict[str, Any]:
    case, remedy = messy.make(kind, seed, p=size[0], n=size[1]), messy.REMEDIES[kind]
    plain, warning = fit(case.layers, case.table, search=search)
    remedy = CAREFUL if kind in ("clean", "hubs") else remedy
    mended = fit(case.layers, case.table, search=search, **remedy)[0] if remedy else plain
    before, after = (messy.rates(each.adjacency().to_numpy(), case) for each in (plain, mended))
    return {
        "kind": kind,
        "size": size,
        "search": search,
        "remedy": ", ".join(f"`{name}={value!r}`".replace("'", '"') for name, value in remedy.items()),
        "warned": (NAMED[kind] or "fit.check()") in warning,
        **{f"{name} before": value for name, value in before.items()},
        **after,
    }


def implied(seeds: range) -> str:
    """Say how often a fit of clean data fails its own implied independences."""
    n_failing = {}
    for search in ("tests", "score"):
        clean = (messy.make("clean", seed, p=p, n=n) for (p, n), seed in product(SIZES, seeds))
        n_failing[search] = sum(len(fit(c.layers, c.table, search=search)[0].check().failures) > 0 for c in clean)
    return (
        f"On the {len(SIZES) * len(seeds)} clean draws, an implied independence fails in {n_failing['tests']} fits of "
        f"the search by tests, and in {n_failing['score']} of the score search."
    )


def table(draws: pd.DataFrame) -> pd.DataFrame:
    """Put the two searches side by side in each cell."""
    means = draws.groupby(["kind", "remedy", "search"], sort=False).mean(numeric_only=True)

    def both(column: str, form: str) -> pd.Series:
        return means[column].groupby(level=[0, 1], sort=False).agg(lambda values: " / ".join(map(form.format, values)))

    columns = {
        "Warned": both("warned", "{:.0%}"),
        "False edges without": both("false before", "{:.0%}"),
        "False edges with": both("false", "{:.1%}"),
        "Recall with": both("recall", "{:.2f}"),
        "Errors without": both("errors before", "{:.2f}"),
        "Errors with": both("errors", "{:.2f}"),
    }
    return pd.DataFrame(columns).rename_axis(["Data", "Remedy"]).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    seeds, parts = range(FIRST_SEED, FIRST_SEED + options.draws), []
    for size in SIZES:
        grid = product(NAMED, [size], ("tests", "score"), seeds)
        draws = pd.DataFrame(joblib.Parallel(options.n_jobs)(joblib.delayed(draw)(*point) for point in grid))
        parts.append(f"{size[0]} variables and {size[1]:,} rows:\n\n{markdown(table(draws))}")
        print(parts[-1], flush=True)
    curved = [cases.make(name, seed) for name, seed in product(cases.ADDITIVE, seeds)]
    n_named = sum('model="additive"' in fit(case.layers, case.data)[1] for case in curved)
    share = f"{n_named} of {len(curved)} draws"
    parts.append(f'On the two additive cases, the warning of a linear fit names `model="additive"` in {share}.')
    parts.append(implied(seeds))
    print(*parts[-2:], sep="\n")
    write_section("assumptions.md", "messy", "\n\n".join(parts))


if __name__ == "__main__":
    main()
