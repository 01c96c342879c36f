"""Measure confounding=True, and write the tables in docs/confounding.md.

python benchmarks/confounding.py [accuracy] [ceiling] [peers] [kinds] [population] [coverage] [cost]

The peers need R with pcalg, rpy2, and tetrad-port.
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import designs
import numpy as np
import pandas as pd
from peers import _robjects
from report import FIRST_SEED, public_data, publish, read_yeast, seconds, timed

import podag_stats as ps
from podag_stats._base import blocks
from podag_stats._fit.learn import learn

# Variables, layers, rows and confounded pairs. The method's constants were set on the first two, with other seeds.
SIZES = [(20, 3, 2000, 4), (40, 4, 2000, 8), (60, 5, 3000, 12), (100, 5, 2000, 20)]
SEARCHES = ("tests", "score")
# pcalg takes no tiers. So each edge across layers gets an arrowhead at its later end, and FCI's rules are run again.
_FCI = """function(x, layer, method) {
  fit <- getExportedValue("pcalg", method)(list(C = cor(x), n = nrow(x)), pcalg::gaussCItest, 0.1 / ncol(x),
    p = ncol(x), skel.method = "stable.fast", m.max = if (method == "fci") 3 else Inf)
  pag <- fit@amat
  pag[pag == 1 & outer(layer, layer, "<")] <- 2
  as.numeric(pcalg::udag2pag(pag, fit@sepset, orientCollider = FALSE))
}"""
_FCI_DRAWS = {20: 12, 40: 2}  # one draw of 40 variables takes 40 s
KINDS = {  # what is done to the data, and the options that suit it
    "A third binary": {},
    "A third counts": {},
    "Censored times last": {},
    "Curves": {"model": "additive"},
    "Skew": {"model": "copula"},
    "Outliers": {"robust": True},
    "Batches": {"adjust": "factor(unit)"},
    "Groups": {"groups": "unit"},
    "Hidden factors": {"hidden": "auto"},
}


class Answer(NamedTuple):
    """Boolean matrices, indexed [source, target]."""

    edges: np.ndarray
    pairs: np.ndarray
    holding: np.ndarray


def answer_of(fit: ps.Result, names: list[str]) -> Answer:
    def matrix(table: pd.DataFrame) -> np.ndarray:
        marked = np.zeros((len(names), len(names)), dtype=bool)
        marked[[names.index(name) for name in table.source], [names.index(name) for name in table.target]] = True
        return marked

    edges = fit.edges
    if not fit.settings["confounding"]:
        return Answer(matrix(edges), matrix(edges[:0]), matrix(edges[:0]))
    return Answer(matrix(edges), matrix(fit.confounded), matrix(edges[edges.instrumented]))


def by_pcalg(case: designs.Confounded, method: str) -> Answer:
    """Count a two-headed edge as a confounded pair, and one with a tail and a head as holding."""
    robjects = _robjects("pcalg")
    values = robjects.r.matrix(robjects.FloatVector(case.data.to_numpy().ravel(order="F")), nrow=len(case.data))
    marks = robjects.r(_FCI)(values, robjects.IntVector(case.layer), method)
    marks = np.array(list(marks)).reshape(case.dag.shape, order="F")
    pairs = (marks == 2) & (marks.T == 2)
    return Answer((marks > 0) & ~pairs, pairs, (marks == 2) & (marks.T == 3))


def by_tetrad(case: designs.Confounded) -> Answer:
    """Run BOSS-FCI with the layers as tiers, and read its graph as pcalg's."""
    from tetrad_port import Knowledge, TetradPort

    tiers, names = Knowledge(), case.data.columns
    for tier, members in enumerate(case.layers):
        tiers.set_tier(tier, members)
    found = TetradPort().run_boss_fci(case.data, 0.1 / len(names), penalty_discount=2, knowledge=tiers)[0]
    answer = Answer(*np.zeros((3, *case.dag.shape), dtype=bool))
    for a, mark, b in map(str.split, found["edges"]):
        at = names.get_loc(a), names.get_loc(b)
        answer.edges[at], answer.pairs[at], answer.holding[at] = mark != "<->", mark == "<->", mark == "-->"
    return answer


def with_instruments(case: designs.Confounded) -> Answer:
    """Give the answer of a method that could use every instrument next to a source, however weak.

    An instrument must be known to be no effect of the source: by the order, by a collider, or by its own instrument.
    """
    dag, shared, earlier = case.dag, case.shared, case.layer[:, None] < case.layer
    heads, apart = dag | shared, ~(dag | dag.T | shared | np.eye(len(dag), dtype=bool))
    known = heads & (earlier | apart @ heads)
    for _ in dag:
        holding = dag & (known.T.astype(int) @ apart > shared)  # two instruments, beside a hidden cause
        known |= holding
    n_instruments = heads.T.astype(int) @ apart
    alone = (n_instruments > 0) & (earlier | ~earlier.T & (n_instruments.T > 0)) & ~dag & ~dag.T
    pairs = shared & (alone | dag & (n_instruments > 1))
    return Answer(dag | shared & ~pairs & ~pairs.T, pairs, holding)


def counts(answer: Answer, case: designs.Confounded) -> Counter[str]:
    found, named = (np.triu(each | each.T) for each in answer[:2])
    true = case.dag | case.dag.T
    tallies = {"found": found, "false": found & ~true, "true": case.dag, "shared": np.triu(case.shared)}
    tallies |= {"named": named, "right": named & case.shared, "marked": answer.holding}
    return Counter({key: int(each.sum()) for key, each in (tallies | {"held": answer.holding & case.dag}).items()})


def rates(n: Counter[str]) -> dict[str, str]:
    return {
        "False edges": f"{n['false'] / n['found']:.1%}",
        "Named pairs that are right": f"{n['right']} of {n['named']}" if n["named"] else "",
        "Pairs named": f"{n['right'] / n['shared']:.0%}" if n["named"] else "",
        "True edges marked": f"{n['held'] / n['true']:.0%}" if n["marked"] else "",
        "Marks that are false": f"{1 - n['held'] / n['marked']:.1%}" if n["marked"] else "",
    }


def recall(n: Counter[str]) -> float:
    return (n["found"] - n["false"]) / n["true"]


def draws(size: tuple[int, ...], n_draws: int) -> list[designs.Confounded]:
    """Draw some studies, and half as many of the larger sizes."""
    return [designs.confounded(FIRST_SEED + k, *size) for k in range(n_draws if size[0] <= 40 else n_draws // 2)]


def accuracy(n_draws: int) -> None:
    rows, clean = [], []
    for p, n_layers, n_rows, n_hidden in SIZES:
        cases = {k: draws((p, n_layers, n_rows, k), n_draws) for k in (n_hidden, 0)}
        for search in SEARCHES:
            plain, guarded = ({k: Counter[str]() for k in cases} for _ in range(2))
            fired, warned = Counter[int](), Counter[int]()
            for k, case in ((k, case) for k, drawn in cases.items() for case in drawn):
                fit, names = ps.podag(case.layers, case.data, search=search), list(case.data)
                plain[k] += counts(answer_of(fit, names), case)
                fired[k] += fit.check().table.ok["confounded pairs"] is np.False_
                warned[k] += any("confounding=True" in caution for caution in fit.cautions)
                fit = ps.podag(case.layers, case.data, search=search, confounding=True)
                guarded[k] += counts(answer_of(fit, names), case)
            start = {"Variables": p, "Method": search.capitalize(), "Draws": len(cases[0])}
            row = start | rates(guarded[n_hidden])
            rows.append(row | {"False edges": f"{row['False edges']} ({rates(plain[n_hidden])['False edges']})"})
            clean.append(
                start
                | {
                    "Pairs named for 100 edges": f"{100 * guarded[0]['named'] / guarded[0]['found']:.2f}",
                    "Recall lost": f"{recall(plain[0]) - recall(guarded[0]):.3f}",
                    "Check fails (fit warns)": f"{fired[0]} ({warned[0]})",
                    "The same, with confounding": f"{fired[n_hidden]} ({warned[n_hidden]})",
                }
            )
    publish("confounding.md", "accuracy", pd.DataFrame(rows))
    publish("confounding.md", "clean", pd.DataFrame(clean))


def ceiling(n_draws: int) -> None:
    rows = []
    for size in SIZES:
        each = [counts(with_instruments(case), case) for case in draws(size, n_draws)]
        found = rates(sum(each, Counter[str]()))
        row = {"Variables": size[0]} | {key: found[key] for key in ("False edges", "Pairs named", "True edges marked")}
        rows.append(row | {"Draws with a pair to name": f"{np.mean([n['named'] > 0 for n in each]):.0%}"})
    publish("confounding.md", "ceiling", pd.DataFrame(rows))


def peers(n_draws: int) -> None:
    """`fci` conditions on three variables at most, since otherwise one draw can take minutes."""
    rows = []
    for size in SIZES[0], SIZES[1], SIZES[-1]:
        cases = draws(size, n_draws)
        for name, method, some in (
            ("`fci`", partial(by_pcalg, method="fci"), cases[: _FCI_DRAWS.get(size[0], 0)]),
            ("`rfci`", partial(by_pcalg, method="rfci"), cases),
            ("BOSS-FCI", by_tetrad, cases),
        ):
            if some:
                total = sum((counts(method(case), case) for case in some), Counter[str]())
                rows.append({"Variables": size[0], "Method": name, "Draws": len(some)} | rates(total))
    publish("confounding.md", "peers", pd.DataFrame(rows))


def varied(kind: str, seed: int, n_hidden: int, p: int = 30, n: int = 2000) -> tuple[designs.Confounded, list[str]]:
    """Draw as `designs.confounded` does, with one of `KINDS`. Return the formula's terms too."""
    rng = np.random.default_rng([seed, p, n])
    layer, weights = designs._graph(rng, p, 3, 0.8)
    if kind == "Censored times last":
        weights[-p // 5 :] = 0
    values, shared, edges = rng.normal(size=(n, p)), np.zeros((p, p), bool), np.argwhere(weights != 0)
    chosen, unit = rng.random(p) < 1 / 3, rng.integers(100 if kind == "Groups" else 6, size=n)
    for _ in range(n_hidden):
        pair = rng.choice(p, 2, replace=False) if rng.random() < 0.7 else edges[rng.integers(len(edges))]
        values[:, pair] += rng.normal(size=(n, 1)) * rng.choice([-1, 1], 2) * rng.uniform(0.6, 1.1, 2)
        shared[pair, pair[::-1]] = True
    if kind in ("Batches", "Groups"):
        values += 0.6 * rng.normal(size=(100, p))[unit]
    if kind == "Hidden factors":
        values += rng.normal(size=(n, 2)) @ (0.5 * rng.normal(size=(2, p)) * (layer > 0))
    columns, terms = {"unit": unit}, []
    for j in range(p):
        z, term = designs._standard(values[:, j] + values[:, :j] @ weights[:j, j]), f"v{j}"
        acting = recorded = z
        if chosen[j] and kind in ("A third binary", "A third counts"):
            acting, recorded = designs._recorded(rng, "binary" if "binary" in kind else "count", z, False)
            term = term if "binary" in kind else f"count({term})"
        elif chosen[j] and kind == "Curves":
            acting = np.tanh(2 * z) if j % 2 else np.maximum(z, 0)
        elif chosen[j] and kind == "Skew":
            recorded = np.exp(0.9 * z)
        elif kind == "Outliers":
            recorded = np.where(rng.random(n) < 0.002, 10 * (np.abs(z) + 1), z)
        elif kind == "Censored times last" and j >= p - p // 5:
            time, leaving = rng.exponential(np.exp(-1.5 * z)), rng.exponential(2, n)
            recorded, columns[f"e{j}"], term = np.minimum(time, leaving), time <= leaving, f"Surv(v{j}, e{j})"
        values[:, j], columns[f"v{j}"] = designs._standard(acting), recorded
        terms.append(term)
    return designs.Confounded(pd.DataFrame(columns), layer, weights != 0, shared), terms


def kinds(n_draws: int) -> None:
    rows = []
    for kind, options in KINDS.items():
        totals = {6: Counter[str](), 0: Counter[str]()}
        for seed in range(FIRST_SEED, FIRST_SEED + n_draws):
            for n_hidden in totals:
                case, terms = varied(kind, seed, n_hidden)
                formula = " ~ ".join(" + ".join(np.array(terms)[case.layer == k]) for k in (2, 1, 0))
                fit = ps.podag(formula, case.data, confounding=True, **options)
                names = [term[6:-1] if term.startswith("count") else term for term in terms]
                totals[n_hidden] += counts(answer_of(fit, names), case)
        clean = {"Pairs for 100 clean edges": f"{100 * totals[0]['named'] / totals[0]['found']:.1f}"}
        shown = "".join(f", `{name}`" for name in options).replace("`model`", f"`{options.get('model')}`")
        rows.append({"Data": kind + shown} | rates(totals[6]) | clean)
    publish("confounding.md", "kinds", pd.DataFrame(rows))


def population_case(seed: int) -> designs.Confounded:
    """Draw a dense graph of 5 to 12 variables with 1 to 3 hidden causes, and 100 rows with its exact covariance."""
    rng = np.random.default_rng(seed)
    p, n_layers = rng.integers(5, 13), rng.integers(1, 5)
    weights = np.triu(rng.random((p, p)) < 2.6 / p, 1) * rng.choice([-1, 1], (p, p)) * rng.uniform(0.3, 0.9, (p, p))
    errors = np.eye(p)
    for _ in range(rng.integers(1, 4)):
        loadings = np.zeros(p)
        loadings[rng.choice(p, 2, replace=False)] = rng.choice([-1, 1], 2) * rng.uniform(0.6, 1.1, 2)
        errors += np.outer(loadings, loadings)
    noise = rng.normal(size=(100, p))
    values = np.linalg.qr(noise - noise.mean(axis=0))[0] @ np.linalg.cholesky(errors).T
    data = pd.DataFrame(values @ np.linalg.inv(np.eye(p) - weights), columns=[f"v{j}" for j in rng.permutation(p)])
    return designs.Confounded(data, np.arange(p) * n_layers // p, weights != 0, (errors != 0) & ~np.eye(p, dtype=bool))


def in_population(case: designs.Confounded, search: str) -> Answer:
    """Fit as if each row stood for a million."""
    assemble = blocks.assemble

    def larger(*parts: Any) -> blocks.Blocks:
        found = assemble(*parts)
        return found._replace(share=found.share * 1e6)

    with (
        mock.patch.object(blocks, "assemble", larger),
        mock.patch("podag_stats._api.fitting.learn", partial(learn, check=False)),
    ):
        return answer_of(ps.podag(case.layers, case.data, search=search, confounding=True), list(case.data))


def population(n_graphs: int) -> None:
    rows = []
    for search in SEARCHES:
        cases = map(population_case, range(5 * FIRST_SEED, 5 * FIRST_SEED + n_graphs))
        n = sum((counts(in_population(case, search), case) for case in cases), Counter[str]())
        marks = {"True edges": n["true"], "Marked": n["marked"], "Marked and false": n["marked"] - n["held"]}
        rows.append({"Search": search.capitalize(), "Graphs": n_graphs} | marks)
    publish("confounding.md", "population", pd.DataFrame(rows))


def instrumented_study(seed: int, strength: float, n_instruments: int, binary: bool = False, n: int = 1000) -> Any:
    """Let x raise y by 0.5, or its risk by 0.1, with a strong hidden cause. `strength` is the first stage's mean F."""
    rng = np.random.default_rng([seed, n_instruments])
    z, (hidden, own, noise) = rng.normal(size=(n, n_instruments)), rng.normal(size=(3, n))
    x = z.sum(axis=1) * np.sqrt(max(strength - 1, 0) * 1.25 / n) + hidden + 0.5 * own
    y = 1 * (rng.random(n) < 0.5 + 0.1 * x - 0.15 * hidden) if binary else 0.5 * x + hidden + 0.5 * noise
    return pd.DataFrame(z).add_prefix("z").assign(x=x, y=y)


def coverage(n_draws: int) -> None:
    """The graph, with two instruments or one, is learnt from a large study, and the effect estimated on new rows."""
    rows = []
    for n_instruments, binary in ((1, False), (2, False), (2, True)):
        large = instrumented_study(0, 2000, 2, n=20_000)
        fit = ps.podag("y ~ x ~ z0 + z1", large, confounding=True)
        if binary:
            fit = ps.podag("y ~ x ~ z0 + z1", instrumented_study(0, 2000, 2, True, 20_000), confounding=True)
        if n_instruments == 1:  # with one, no data could name the pair
            record = fit._record
            kept = record.edges.source != record.variable("z1")
            edges = type(record.edges)(*(np.array(part)[kept] for part in record.edges))
            fit = ps.Result(replace(record, edges=edges))
        row = {"Instruments": n_instruments, "Target": "binary" if binary else "number"}
        for strength in (1, 3, 10, 100):
            truth, covered = 0.1 if binary else 0.5, 0
            for seed in range(FIRST_SEED, FIRST_SEED + n_draws):
                found = fit.total_effect("x", "y", instrumented_study(seed, strength, n_instruments, binary)).iloc[0]
                assert len(found.instruments) == n_instruments
                covered += found.conf_low <= truth <= found.conf_high
            row[f"F = {strength}"] = f"{covered / n_draws:.1%}"
        rows.append(row)
    publish("confounding.md", "coverage", pd.DataFrame(rows))


def _large_studies() -> Iterator[tuple[str, Any, pd.DataFrame, dict[str, Any]]]:
    case = designs.confounded(FIRST_SEED, 1000, 5, 1000, 200)
    for search in SEARCHES:
        yield f"1,000 variables by 1,000 rows, {search}", case.layers, case.data, {"search": search}
    if folder := public_data("yeast"):
        yield "Yeast, 9,460 variables by 112 rows", *read_yeast(folder), {"within": [2]}


def cost() -> None:
    rows = []
    for name, layers, data, options in _large_studies():
        fit = partial(ps.podag, layers, data, progress=False, **options)
        plain, guarded = (timed(partial(fit, confounding=flag), 15, cpu=True)[1] for flag in (False, True))
        rows.append(
            {"Data": name, "Plain": seconds(plain), "With it": seconds(guarded), "Ratio": f"{guarded / plain:.1f}"}
        )
    publish("confounding.md", "cost", pd.DataFrame(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--draws", type=int, default=30)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ps.PodagWarning)
    parts = {
        "accuracy": partial(accuracy, given.draws * 2),
        "ceiling": partial(ceiling, given.draws * 2),
        "peers": partial(peers, given.draws),
        "kinds": partial(kinds, given.draws // 2),
        "population": partial(population, given.draws * 30),
        "coverage": partial(coverage, given.draws * 4),
        "cost": cost,
    }
    for name in given.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
