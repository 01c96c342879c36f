"""Measure the doubly robust and the natural effects, and write their tables in docs/effects.md.

python benchmarks/causal.py [aipw] [grouped] [studies] [natural] [surveyed] [--draws 400]
"""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import designs
import numpy as np
import pandas as pd
from cases import Case
from intervals import total_effects
from report import FIRST_SEED, markdown, timed, write_section
from scipy import stats
from scipy.special import expit, logit
from sklearn.linear_model import LinearRegression, LogisticRegression

import podag_stats as ps
from podag_stats._effects.aipw import DoublyRobust
from podag_stats._effects.question import Question
from podag_stats._effects.request import Request

INTERVAL = ["estimate", "conf_low", "conf_high"]
PATHS = ["total", "direct", "indirect"]
LALONDE = "re78 ~ treat ~ re75 ~ re74 ~ educ + nodegree + marr ~ age + black + hisp"
NHEFS = "wt82_71 ~ qsmk ~ sex + race + age + education + smokeintensity + smokeyrs + exercise + active + wt71"


def risks(data: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return the risks without and with treatment, for a binary outcome with the causes of `designs.treated`."""
    base = data.a + 1.2 * data.b.abs() + np.sin(data.c) + data.d - 2
    return expit(base), expit(base + 1 + 0.8 * data.a)


def treated(seed: int, binary: bool) -> pd.DataFrame:
    data = designs.treated(seed)[0]
    draws = np.random.default_rng([seed, 1]).random(len(data))
    return data.assign(y=1 * (draws < np.where(data.t, *risks(data)[::-1]))) if binary else data


@cache
def true_effects(binary: bool) -> dict[str, float]:
    data = designs.treated(0, 4_000_000)[0]
    effect = np.subtract(*risks(data)[::-1]) if binary else 1 + 0.8 * data.a
    return {"all": effect.mean(), "treated": effect[data.t == 1].mean()}


def summary(found: list[Any], true: float) -> str:
    estimate, low, high = np.transpose(found)
    return f"{np.mean((low <= true) & (true <= high)):.1%} ({(estimate.mean() - true) / estimate.std():+.2f})"


def aipw(n_draws: int) -> Iterator[dict[str, str]]:
    """A linear model of either kind misses the confounder that acts through its absolute value."""
    for binary, wrong in product((False, True), ("neither", "outcome", "propensity")):
        linear = LogisticRegression() if binary or wrong == "propensity" else LinearRegression()
        models = {} if wrong == "neither" else {f"{wrong}_model": linear}
        found: dict[str, list[tuple[float, float, float]]] = {"all": [], "treated": []}
        for seed in range(FIRST_SEED, FIRST_SEED + n_draws):
            # As total_effect does it, but with one set of models for both populations.
            fit, request = treated_fit(seed, binary), Request("t", "y", method="aipw", **models)
            question = Question(fit._record, request)
            sample = question.sample(fit._table, question.earlier, "total_effect")
            estimator = DoublyRobust(sample, question.source, question.target, question.earlier, request)
            for population, each in found.items():
                effect = next(estimator.intervals(population))[1]
                each.append((effect.estimate, effect.conf_low, effect.conf_high))
        yield {
            "Outcome": "binary" if binary else "number",
            "Model that is wrong": wrong,
            **{
                population.title(): summary(each, true_effects(binary)[population])
                for population, each in found.items()
            },
        }


@cache
def treated_fit(seed: int, binary: bool) -> ps.Result:
    return ps.podag("y ~ t ~ a + b + c + d + e + f", treated(seed, binary), random_state=seed)


def sites(seed: int, n_sites: int, size: int, by_site: bool) -> pd.DataFrame:
    """An effect of 1. A site's own level raises the chance of treatment within it, or whole sites are treated."""
    rng = np.random.default_rng([seed, n_sites, size])
    site, x = np.repeat(np.arange(n_sites), size), rng.normal(size=n_sites * size)
    level = rng.normal(size=n_sites)[site]
    t = rng.permutation(n_sites)[site] % 2 if by_site else 1 * (rng.random(len(x)) < expit(0.8 * level + 0.6 * x))
    return pd.DataFrame({"site": site, "x": x, "t": t, "y": t + x + level + rng.normal(size=len(x))})


def grouped(n_draws: int) -> Iterator[dict[str, str]]:
    for n_sites, size, by_site in [(8, 100, False), (40, 20, False), (200, 4, False), (20, 40, True)]:
        fit, found = ps.podag("y ~ t ~ x", sites(0, n_sites, size, by_site), groups="site"), []
        for seed in range(FIRST_SEED, FIRST_SEED + n_draws // 4):
            found.append(
                fit.total_effect("t", "y", sites(seed, n_sites, size, by_site), method="aipw")[INTERVAL].iloc[0]
            )
        treatment = "by site" if by_site else "within sites"
        yield {"Sites, rows in each": f"{n_sites}, {size}", "Treatment": treatment, "All": summary(found, 1.0)}


def studies(_n_draws: int) -> Iterator[dict[str, str]]:
    """Estimate two published effects with ten seeds each, and time a large table."""
    from causaldata import cps_mixtape, nhefs_complete, nsw_mixtape

    smokers = nhefs_complete.load_pandas().data
    men = pd.concat([nsw_mixtape.load_pandas().data.query("treat == 1"), cps_mixtape.load_pandas().data])
    for name, known, data, formula, population, digits in [
        ("LaLonde's treated men, with the CPS controls", "1,794 dollars, by experiment", men, LALONDE, "treated", 0),
        ("NHEFS: quitting smoking, on weight", "3.5 kg, by Hernán and Robins", smokers, NHEFS, "all", 2),
    ]:
        target, source = formula.split(" ~ ")[:2]
        fits = [ps.podag(formula, data.reset_index(drop=True), random_state=seed) for seed in range(10)]
        found = [fit.total_effect(source, target, method="aipw", population=population).estimate[0] for fit in fits]
        yield {
            "Study": name,
            "Published": known,
            "Regression": f"{fits[0].total_effect(source, target).estimate[0]:,.{digits}f}",
            "AIPW, over ten seeds": f"{min(found):,.{digits}f} to {max(found):,.{digits}f}",
        }
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 14))).add_prefix("z")
    fit = ps.podag("y ~ t ~ .", designs.treated(0, 100_000)[0].join(noise))
    table, seconds = timed(lambda: fit.total_effect("t", "y", method="aipw"), cpu=True)
    print(
        f"100,000 rows by {len(table.adjusted_for[0])} covariates: {seconds:.0f} s, {table[INTERVAL].iloc[0].tolist()}"
    )


def mediator_of(kind: str, x: Any, z: Any, u: Any) -> Any:
    """Return a mediator's value at the quantile `u`."""
    if kind == "count":
        return stats.nbinom.ppf(u, 3, 3 / (3 + np.exp(-0.3 + 0.8 * x + 0.3 * z)))
    return 1.0 * (u < expit(-1 + 1.2 * x + 0.5 * z)) if kind == "binary" else 0.7 * x + 0.5 * z + stats.norm.ppf(u)


def mean_of(kind: str, interaction: float, x: Any, m: Any, z: Any) -> Any:
    predictor = -1.2 + 0.3 * x + 0.6 * m + interaction * x * m + 0.5 * z
    return expit(predictor) if kind == "binary" else predictor


def mediated(seed: int, mediator: str, outcome: str, interaction: float, n_rows: int = 1000) -> pd.DataFrame:
    rng = np.random.default_rng([seed, n_rows])
    z = rng.normal(size=n_rows)
    x = 1 * (rng.random(n_rows) < expit(0.5 * z))
    m = mediator_of(mediator, x, z, rng.random(n_rows))
    mean = mean_of(outcome, interaction, x, m, z)
    y = 1 * (rng.random(n_rows) < mean) if outcome == "binary" else mean + rng.normal(size=n_rows)
    return pd.DataFrame({"z": z, "x": x, "m": m, "y": y})


def natural_effects(mediator: str, outcome: str, interaction: float, scale: str) -> dict[str, float]:
    """Integrate over the confounder and the mediator's quantiles."""
    z, weights = np.polynomial.hermite_e.hermegauss(21)
    u = (np.arange(4000)[:, None] + 0.5) / 4000
    means = {
        (x, at): mean_of(outcome, interaction, x, mediator_of(mediator, at, z, u), z).mean(axis=0)
        @ weights
        / weights.sum()
        for x, at in product((0, 1), repeat=2)
    }
    pairs = {
        "total": ((1, 1), (0, 0)),
        "direct": ((1, 0), (0, 0)),
        "indirect": ((1, 1), (1, 0)),
        "pure indirect": ((0, 1), (0, 0)),
        "total direct": ((1, 1), (0, 1)),
    }
    if scale == "ratio":
        return {path: np.exp(logit(means[a]) - logit(means[b])) for path, (a, b) in pairs.items()}
    return {path: means[a] - means[b] for path, (a, b) in pairs.items()}


def natural(n_draws: int) -> Iterator[dict[str, str]]:
    outcomes = [("number", "data"), ("binary", "data"), ("binary", "ratio")]
    for mediator, (outcome, scale) in [*product(("number", "binary"), outcomes), ("count", outcomes[2])]:
        row = {"Mediator": mediator, "Outcome": {"data": outcome, "ratio": "binary, odds ratio"}[scale]}
        # The weak interaction is about two standard errors, where a test of it does most harm.
        weak = {"number": 0.13, "binary": 0.28, "count": 0.15}[mediator] * (2.3 if outcome == "binary" else 1)
        for name, interaction in {"No interaction": 0.0, "Weak": weak, "Strong": 3 * weak}.items():
            true, covered = natural_effects(mediator, outcome, interaction, scale), []
            formula = f"y ~ {'count(m)' if mediator == 'count' else 'm'} ~ x ~ z"
            for seed in range(FIRST_SEED, FIRST_SEED + n_draws):
                data = mediated(seed, mediator, outcome, interaction)
                table = ps.podag(formula, data).mediation("x", "y", scale=scale).set_index("path")
                covered.append([table.conf_low[path] <= true[path] <= table.conf_high[path] for path in PATHS])
            row[name] = ", ".join(f"{100 * share:.1f}" for share in np.mean(covered, axis=0))
        yield row


def sampled(data: pd.DataFrame, chance: Any, seed: int) -> pd.DataFrame:
    return data.assign(weight=1 / chance)[np.random.default_rng([seed, 1]).random(len(data)) < chance]


def oversampled_graphs(n_graphs: int, weights: str | None, tails: bool) -> Iterator[tuple[pd.Series, float]]:
    """Yield each true effect, from an earlier layer, on the variables that the sampling depends on."""
    for seed in range(FIRST_SEED, FIRST_SEED + n_graphs):
        truth = ps.simulate(20, 3, degree=3, n_rows=6000, random_state=seed)
        totals, dag = total_effects(truth.weights), truth.weights.to_numpy() != 0
        targets = totals.index[np.argsort(-dag.sum(axis=0), kind="stable")[: 1 if tails else 3]]
        if tails:
            data = sampled(truth.data, np.where(np.abs(stats.zscore(truth.data[targets[0]])) > 1.5, 0.8, 0.06), seed)
        else:
            data = designs.oversampled(Case(truth.data, np.empty(0), dag), seed)
        fit = ps.podag(truth.layers, data, weights=weights)
        for source, target in product(totals.index, targets):
            if fit.layers[source] < fit.layers[target] and abs(totals.loc[source, target]) > 1e-9:
                yield fit.total_effect(source, target).iloc[0], totals.loc[source, target]


def oversampled_study(seed: int, outcome: str) -> pd.DataFrame:
    """Favour the rows with a high number, or those with both the treatment and the event."""
    data = mediated(seed, "binary", outcome, 0.0, 6000)
    chance = np.where(data.y > 0.6, 0.8, 0.06) if outcome == "number" else np.where(data.y & data.x, 0.8, 0.15)
    return sampled(data, chance, seed)


def surveyed(n_draws: int) -> Iterator[dict[str, str]]:
    """Sample by the outcomes. The unweighted estimates only show the bias, and get a tenth of the draws."""
    sizes = {"weight": 5 * n_draws // 2, None: n_draws // 4}

    def row(design: str, estimate: str, found: dict[str | None, list[tuple[pd.Series, float]]]) -> dict[str, str]:
        weighted, unweighted = (
            f"{np.mean([each.conf_low <= true <= each.conf_high for each, true in found[weights]]):.1%}"
            for weights in sizes
        )
        count = f"{len(found['weight']):,}"
        return {
            "Design": design,
            "Estimate": estimate,
            "Intervals": count,
            "Weighted": weighted,
            "Unweighted": unweighted,
        }

    for tails, design in ((False, "Graph, high values"), (True, "Graph, both tails")):
        found = {weights: list(oversampled_graphs(size // 10, weights, tails)) for weights, size in sizes.items()}
        yield row(design, "Regression", found)
    for outcome, design in (("number", "Treatment, high values"), ("binary", "Treatment, treated cases")):
        true, estimates = natural_effects("binary", outcome, 0.0, "data"), defaultdict(lambda: defaultdict(list))
        for weights, size in sizes.items():
            for seed in range(FIRST_SEED, FIRST_SEED + size):
                fit = ps.podag("y ~ m ~ x ~ z", oversampled_study(seed, outcome), weights=weights)
                for name, method in (("Regression", "regression"), ("AIPW", "aipw")):
                    estimates[name][weights].append((fit.total_effect("x", "y", method=method).iloc[0], true["total"]))
                estimates["Indirect effect"][weights].append((fit.mediation("x", "y").iloc[2], true["indirect"]))
        yield from (row(design, *each) for each in estimates.items())


def main() -> None:
    sections = {each.__name__: each for each in (aipw, grouped, studies, natural, surveyed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--draws", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ps.PodagWarning)
    for name in options.sections:
        rows = []
        for row in sections[name](options.draws):
            print(*row.values(), sep=" | ", flush=True)
            rows.append(row)
        write_section("effects.md", name, markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
