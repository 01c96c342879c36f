# ruff: noqa: B018
# %% [markdown]
# # The paper's simulations
#
# Shojaie and Chen, in *Learning Directed Acyclic Graphs From Partial Orderings*, compare three algorithms:
#
# - **PC** knows nothing of the order.
# - **PC+** is PC that never conditions on a variable later than both ends of a pair.
# - **PODAG** uses the layers to screen each variable's candidates, and searches only among those.
#
# This page repeats their two simulation studies. The paper's figures were not available to us, so we check what its
# text says about them, claim by claim. The code computes each verdict, and [the last section](#the-claims-together)
# collects them. The algorithms are this package's, which [depart from the printed ones](../docs/method.md) in places.
#
# ## Study 1: how weak a signal must each algorithm detect?
#
# These algorithms remove an edge when a partial correlation looks like zero. One that is tiny but not zero is a trap,
# since a finite sample cannot tell the two apart. So the paper records the smallest non-zero partial correlation that
# each algorithm meets. Larger is better: the algorithm needs a weaker form of faithfulness, and fewer rows.
#
# We need a test that knows the true covariance and writes down each question. Any object with a `tester` method can
# be a test, and any with a `selector` can be a screen, so this is also an example of plugging in your own.

# %%
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import podag_stats as ps

ZERO = 1e-11  # anything smaller is rounding error


class Recorder:
    """A perfect test, and the paper's partial correlation screen, that log what they are asked."""

    def __init__(self, truth):
        total = np.linalg.inv(np.eye(len(truth.weights)) - truth.weights)
        self.covariance = pd.DataFrame(total.T @ total, truth.weights.index, truth.weights.index)
        self.log = {"screen": {}, "search": {}}

    def tester(self, data, stage="search"):
        covariance = self.covariance.loc[list(data.names), list(data.names)].to_numpy()

        def test(x, y, given):
            precision = np.linalg.inv(covariance[np.ix_([x, y, *given], [x, y, *given])])
            rho = abs(precision[0, 1]) / np.sqrt(precision[0, 0] * precision[1, 1])
            self.log[stage][frozenset([data.names[x], data.names[y]]), frozenset(given)] = rho
            return rho, float(rho < ZERO)  # the statistic and the p-value

        return test

    def selector(self, data):
        test = self.tester(data, "screen")
        return lambda target, offered: [k for k in offered if test(k, target, offered[offered != k])[1] == 0]


# %% [markdown]
# **What is counted.** PODAG's screen asks about partial correlations too, and a wrong answer there loses an edge for
# good. So its questions count, although `fit.n_tests` leaves them out. We also show PODAG without them, since the
# paper does not say which it did. A question asked twice counts once. The paper reports the skeleton (the edges
# without their directions) apart from the whole graph. We assign to the skeleton the screen's questions, and those
# about a pair that is not yet separated.


# %%
def measure(recorder, fit, screen_counts=True):
    screen, search = recorder.log["screen"] if screen_counts else {}, recorder.log["search"]
    kept = {frozenset([j, k]) for j, candidates in fit.screening.s1.items() for k in candidates}
    joined = kept if recorder.log["screen"] else {pair for pair, _ in search}
    skeleton = list(screen.values())
    for (pair, _), rho in search.items():
        if pair in joined:
            skeleton.append(rho)
            if rho < ZERO:
                joined.remove(pair)
    everything = (screen | search).values()
    smallest = [min(rho for rho in met if rho >= ZERO) for met in (skeleton, everything)]
    return {"skeleton": smallest[0], "whole graph": smallest[1], "tests": len(everything)}


n_graphs = 100  # quick: 4
rows = {}
for n_layers, seed in itertools.product([2, 5], range(n_graphs)):
    truth = ps.simulate(20, n_layers, degree=2, random_state=seed)
    for method, spec in {"PC": ".", "PC+": truth.layers, "PODAG": truth.layers}.items():
        recorder = Recorder(truth)
        if method == "PODAG":
            fit = ps.podag(spec, truth.data, screen=recorder, test=recorder, max_depth=None)
            rows[n_layers, "PODAG without screen", seed] = measure(recorder, fit, screen_counts=False)
        else:
            fit = ps.pc(spec, truth.data, test=recorder, max_depth=None)
        assert ps.compare(fit, truth)["shd"] == 0  # with a perfect test, every algorithm must be exact
        rows[n_layers, method, seed] = measure(recorder, fit)

met = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["layers", "method", "seed"]).sort_index()
met.groupby(["layers", "method"]).median()

# %% [markdown]
# These are medians over {{ n_graphs }} graphs of {{ len(truth.dag) }} variables. We read the paper's "two expected
# edges per node" as two neighbours on average. It does not give the number of layers, so we tried two and five.

# %% [hidden] The smallest non-zero partial correlation met, and the number of tests, for each algorithm
ORDER = ["PC", "PC+", "PODAG", "PODAG without screen"]
TITLES = {
    "skeleton": "Smallest correlation: skeleton",
    "whole graph": "Smallest correlation: whole graph",
    "tests": "Number of tests",
}
figure, axes = plt.subplots(2, 3, figsize=(9, 5.2), sharex=True, sharey="col", layout="constrained")
for ax, (n_layers, column) in zip(axes.flat, itertools.product([2, 5], TITLES), strict=True):
    ax.boxplot([met.loc[(n_layers, method), column] for method in ORDER], flierprops={"markersize": 3})
    ax.set_xticks(range(1, 5), [method.replace(" ", "\n") for method in ORDER], fontsize=9)
    ax.set_yscale("log")
    ax.set_title(TITLES[column] if n_layers == 2 else "", fontsize=10)
    ax.set_ylabel(f"{n_layers} layers" if column == "skeleton" else "")

# %% [markdown]
# All algorithms saw the same graphs, so we can compare them graph by graph. A comparison is *for* a claim if a sign
# test at the 5% level goes its way, *against* it if the test goes the other way, and otherwise *unclear*.

# %% [hidden]
from scipy.stats import binomtest

claims = {}


def judge(claim, outcomes):
    """Give and keep the verdict on a claim, from the outcomes of its comparisons."""
    counts = {word: list(outcomes).count(word) for word in ("for", "against", "unclear")}
    if counts["for"]:
        verdict = "Holds" if counts["for"] == len(outcomes) else "Mixed" if counts["against"] else "Holds in part"
    else:
        verdict = "Does not hold" if counts["against"] else "Not shown"
    claims[claim] = {"verdict": verdict, **counts}
    tally = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
    return f"**{verdict}** (comparisons: {tally})"


rows = {}
pairs = [("PC+", "PC"), ("PODAG", "PC+"), ("PODAG without screen", "PC+")]
comparisons = [*itertools.product(pairs, ["skeleton", "whole graph"]), (("PODAG", "PC"), "tests"), (pairs[1], "tests")]
for ((better, worse), column), n_layers in itertools.product(comparisons, [2, 5]):
    ratio = np.log(met.loc[(n_layers, better), column] / met.loc[(n_layers, worse), column]).round(6)
    gain = -ratio if column == "tests" else ratio
    wins, losses = int((gain > 0).sum()), int((gain < 0).sum())
    clear = wins + losses > 0 and binomtest(wins, wins + losses).pvalue < 0.05
    outcome = "unclear" if not clear else "for" if wins > losses else "against"
    rows[f"{better} against {worse}", column, n_layers] = [wins, len(gain) - wins - losses, losses, outcome]
signs = pd.DataFrame(
    list(rows.values()),
    pd.MultiIndex.from_tuples(rows, names=["comparison", "measure", "layers"]),
    ["better", "tied", "worse", "outcome"],
)
correlations, n_tests = signs.query("measure != 'tests'").outcome, signs.query("measure == 'tests'").outcome
medians = met.groupby(["method", "layers"]).median()
second = "PC+ needs stronger faithfulness than PODAG"
fewer = medians.tests["PC+"] / medians.tests["PODAG"]
larger = medians["whole graph"]["PODAG"] / medians["whole graph"]["PC+"]
signs

# %% [markdown]
# 1. *PC needs stronger faithfulness than PC+.*
#    {{ judge("PC needs stronger faithfulness than PC+", correlations["PC+ against PC"]) }}.
# 2. *PC+ needs stronger faithfulness than PODAG.*
#    {{ judge(f"{second} (screen counted)", correlations["PODAG against PC+"]) }}.
#    For the whole graph, PODAG's median is {{ larger[2]:.1f }} times that of PC+ with two layers,
#    and {{ larger[5]:.1f }} times with five. If the screen's questions are left out:
#    {{ judge(f"{second} (screen left out)", correlations["PODAG without screen against PC+"]) }}.
# 3. *PC and PC+ need more tests than PODAG.* {{ judge("PC and PC+ need more tests than PODAG", n_tests) }}.
#    With the screen's tests counted, the median for PC+ is {{ fewer[2]:.1f }} times PODAG's with two layers,
#    and {{ fewer[5]:.1f }} times with five.
#
# So it matters whether the screen is counted, most of all with large layers. The screen conditions on a whole layer at
# once, colliders included, and that creates faint partial correlations. Counting them is the stricter reading: many
# belong to pairs that have no edge, where calling them zero does no harm. The same is true of PC's.
#
# ## Study 2: true and false edges in a finite sample
#
# Now the tests see only data. As in the paper, each variable has three neighbours on average, edges are likelier
# across layers than within them, and there are 500 rows. The paper's three screens are tuned as it describes: sure
# independence screening (SIS) keeps marginal p-values below 0.5, and the lasso uses AIC. It gives no level for the
# partial correlation screen, so we try both the package's default and a loose one. The paper suggests the debiased
# lasso without trying it, and `Forward`, the package's default screen, is not in the paper. Both have their default
# levels. Varying `alpha` traces a curve for each method.

# %%
screens = {
    "pcor": ps.PartialCorrelation(),
    "pcor at 0.5": ps.PartialCorrelation(alpha=0.5),
    "SIS": ps.SIS(alpha=0.5),
    "lasso": ps.Lasso("aic"),
    "debiased": ps.DebiasedLasso(),
    "forward": ps.Forward(),
}
sizes = [50, 100, 150]  # quick: [50, 60]
alphas = [1e-5, 1e-4, 1e-3, 1e-2, 0.05]  # quick: [1e-7, 1e-3, 0.1]
n_replicates = 20  # quick: 2

rows = {}
for n_layers, size, seed in itertools.product([2, 5], sizes, range(n_replicates)):
    truth = ps.simulate(size, n_layers, degree=3, n_rows=500, random_state=seed)
    for alpha in alphas:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ps.PodagWarning)  # counted below instead
            fits = {"PC": ps.pc(".", truth.data, alpha=alpha), "PC+": ps.pc(truth.layers, truth.data, alpha=alpha)}
            for name, screen in screens.items():
                fits[name] = ps.podag(truth.layers, truth.data, screen=screen, alpha=alpha)
        for name, fit in fits.items():
            score, cut_short = ps.compare(fit, truth), any("depth limit" in caution for caution in fit.cautions)
            rows[n_layers, size, name, seed, alpha] = [score["false_positive_rate"], score["recall"], cut_short]

index = pd.MultiIndex.from_tuples(rows, names=["layers", "variables", "method", "seed", "alpha"])
rates = pd.DataFrame(list(rows.values()), index, ["FPR", "TPR", "cut_short"]).sort_index()

# %% [hidden] True against false positive rates, by number of layers and of variables
FPR = 0.001
STYLES = {
    "PC": ("#000000", "s:"),
    "PC+": ("#888888", "s:"),
    "pcor": ("#0072B2", "o-"),
    "pcor at 0.5": ("#56B4E9", "o--"),
    "SIS": ("#E69F00", "^-"),
    "lasso": ("#009E73", "v-"),
    "debiased": ("#D55E00", "P-"),
    "forward": ("#CC79A7", "D-"),
}
settings = list(itertools.product([2, 5], sizes))
curves = rates.groupby(["layers", "variables", "method", "alpha"]).mean()
figure, axes = plt.subplots(2, len(sizes), figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
for ax, (n_layers, size) in zip(axes.flat, settings, strict=True):
    for name, (colour, style) in STYLES.items():
        curve = curves.loc[n_layers, size, name]
        ax.plot(curve.FPR, curve.TPR, style, color=colour, label=name, markersize=3, linewidth=1.2)
    ax.axvline(FPR, color="0.85", zorder=0)
    ax.set_xscale("symlog", linthresh=1e-4, linscale=0.5)
    ax.set_xlim(-1e-5, 0.06)
    ax.set_title(f"{size} variables, {n_layers} layers", fontsize=10)
figure.supxlabel("False positive rate", fontsize=10)
figure.supylabel("True positive rate", fontsize=10)
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=len(STYLES) // 2, frameon=False)

# %% [markdown]
# Each point is a mean over {{ n_replicates }} graphs, and the rates are those of the skeleton, so PC loses nothing for
# the directions that it cannot know. The search met its depth limit in {{ rates.cut_short.sum() }} of the
# {{ len(rates):, }} fits.
#
# The same `alpha` gives each method a different false positive rate, so comparing them at one `alpha` would
# mislead. We read each curve's true positive rate at the grey line, a false positive rate of {{ FPR }}.

# %% [hidden]
# The first draw is the sample itself, and the rest are bootstrap draws of whole graphs, the same for all methods.
draws = np.vstack([np.arange(n_replicates), np.random.default_rng(0).integers(n_replicates, size=(2000, n_replicates))])


def power_of(n_layers, size, name):
    fpr, tpr = (rates.loc[n_layers, size, name][rate].unstack().to_numpy()[draws].mean(1) for rate in ("FPR", "TPR"))
    assert fpr[0].min() <= FPR <= fpr[0].max(), f"the curve of {name} does not reach {FPR}"
    root = np.sqrt(np.maximum.accumulate(fpr, axis=1))  # straighter than the rate, and unlike its log it allows 0
    return np.array([np.interp(np.sqrt(FPR), x, y) for x, y in zip(root, tpr, strict=True)])


def outcome(difference):
    low, high = np.quantile(difference[1:], [0.025, 0.975])
    return "for" if low > 0 else "against" if high < 0 else "unclear"


def span(differences):
    points = [100 * difference[0] for difference in differences]
    return f"{min(points):+.1f} to {max(points):+.1f} points"


def verdict(claim, differences):
    return judge(claim, [outcome(difference) for difference in differences])


power = {(*setting, name): power_of(*setting, name) for setting in settings for name in STYLES}
papers = ["pcor", "SIS", "lasso"]


def lead(names, others, where=settings):
    return [power[(*at, name)] - power[(*at, other)] for at in where for name in names for other in others]


def gap(n_layers, size):
    return np.mean(np.abs(lead(["pcor"], ["SIS", "lasso"], [(n_layers, size)])), axis=0)


over_pc = lead(papers, ["PC", "PC+"])
pcor_lead, loose_lead = lead(["pcor"], ["SIS", "lasso"]), lead(["pcor at 0.5"], ["SIS", "lasso"])
narrowing = [gap(n_layers, sizes[0]) - gap(n_layers, sizes[-1]) for n_layers in (2, 5)]
more_layers = [power[5, size, name] - power[2, size, name] for size in sizes for name in papers]
sis_lead = lead(["SIS"], ["lasso"], [(5, size) for size in sizes])
strictest = rates.FPR.xs(alphas[0], level="alpha").groupby("method").mean() * 10_000
forward_lead, debiased_lead = lead(["forward"], papers), lead(["debiased"], ["lasso"])
assert n_replicates < 10 or strictest["pcor"] < strictest[["SIS", "lasso"]].min()

table = pd.Series({key: f"{each[0]:.3f}" for key, each in power.items()}).unstack()
table.rename_axis(["layers", "variables"])[list(STYLES)]

# %% [markdown]
# Here a comparison is for or against a claim if the 95% bootstrap interval of the difference, over graphs, excludes
# zero. There is one for each setting and pair of methods that the claim covers, with no correction for their number.
# Differences are in percentage points of the true positive rate.
#
# 4. *With any of the three screens, PODAG improves on PC and PC+.*
#    {{ verdict("With any screen, PODAG improves on PC and PC+", over_pc) }}. The differences run from
#    {{ span(over_pc) }}.
# 5. *Partial correlation is the best of the three screens.*
#    {{ verdict("Partial correlation is the best screen (at the default level)", pcor_lead) }} at the package's default
#    level, where it differs from SIS and the lasso by {{ span(pcor_lead) }}. At the level 0.5:
#    {{ verdict("Partial correlation is the best screen (at the level 0.5)", loose_lead) }},
#    with {{ span(loose_lead) }}.
# 6. *The gap between partial correlation and the other two narrows as variables are added, above all with two layers.*
#    {{ verdict("The gap between the screens narrows with more variables", narrowing) }}. From {{ sizes[0] }} to
#    {{ sizes[-1] }} variables, the mean absolute gap goes from {{ 100 * gap(2, sizes[0])[0]:.1f }} to
#    {{ 100 * gap(2, sizes[-1])[0]:.1f }} points with two layers, and from {{ 100 * gap(5, sizes[0])[0]:.1f }} to
#    {{ 100 * gap(5, sizes[-1])[0]:.1f }} with five.
# 7. *PODAG does better with five layers than with two.*
#    {{ verdict("PODAG does better with five layers than with two", more_layers) }}. The differences run from
#    {{ span(more_layers) }}.
# 8. *With five layers, SIS may do better than the lasso.*
#    {{ verdict("With five layers, SIS does better than the lasso", sis_lead) }}, with {{ span(sis_lead) }}.
#    The paper itself puts this one down to tuning.
#
# These verdicts are for one false positive rate, and the left ends of the curves add something. At the strictest
# `alpha`, {{ alphas[0]:g }}, the partial correlation screen leaves {{ strictest["pcor"]:.2f }} false edges in 10,000
# pairs, the lasso {{ strictest["lasso"]:.2f }} and SIS {{ strictest["SIS"]:.2f }}. A small `alpha` does not make up
# for a loose screen. If you need very few false edges, the paper's preference for partial correlation is sound.
#
# The debiased lasso, which has a level in place of the lasso's penalty, leaves {{ strictest["debiased"]:.2f }} there.
# At the grey line it differs from the lasso by {{ span(debiased_lead) }}.
# The package's forward screen leaves {{ strictest["forward"]:.2f }}, and at the grey line it differs from the paper's
# three by {{ span(forward_lead) }}.
# [Choosing a screen](../docs/choosing.md) says when to use which.
#
# ## The claims together

# %% [hidden]
pd.DataFrame.from_dict(claims, orient="index").rename_axis("claim")

# %% [markdown]
# A claim that fails here may still describe the paper's own figures. The paper leaves open the levels of its tests,
# how much likelier an edge is across layers (twice, in `ps.simulate`) and the number of replicates, and the
# ranking of the screens can turn on such choices.
