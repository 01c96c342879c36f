# %% [markdown]
# # Nonlinear and mixed data
#
# The default model looks for straight lines. This page shows what that misses, and how the additive model, the group
# lasso and the conditional distance covariance test (CdCov) recover it. The data is simulated, so we know the answer.
#
# ## A study with three layers, a factor and an unordered variable
#
# Age, dose and study site are fixed at the start. Three blood measurements come next, and a score comes last.
# Diet was recorded too, but we cannot say where it belongs in that order.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import podag_stats as ps


def study(n_rows, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(scale=0.5, size=(4, n_rows))
    data = pd.DataFrame({"age": rng.uniform(20, 80, n_rows), "dose": rng.uniform(0, 4, n_rows)})
    data["site"] = rng.choice(["north", "south", "west"], n_rows)
    data["diet"] = rng.normal(size=n_rows)
    data["enzyme"] = (data.dose - 2) ** 2 + noise[0]
    data["hormone"] = np.cos((data.age - 50) / 10) + data.site.map({"north": 0, "south": 1, "west": -0.5}) + noise[1]
    data["lipid"] = 1.5 * np.tanh(data.enzyme - 1) + 0.7 * data.diet + noise[2]
    data["score"] = data.hormone.abs() + 0.8 * data.lipid + noise[3]
    return data


truth = [("dose", "enzyme"), ("age", "hormone"), ("site", "hormone"), ("enzyme", "lipid"), ("diet", "lipid")]
truth += [("hormone", "score"), ("lipid", "score")]
data = study(400, seed=0)
data.head(3)

# %% [markdown]
# In the [formula](../docs/formula.md), each `~` starts an earlier layer, and unordered variables follow a `|`. Text
# columns such as `site` are factors, and need no coding.
#
# ## Where the Gaussian model fails

# %% The Gaussian fit, with the edges that it misses
formula = "score ~ enzyme + hormone + lipid ~ age + dose + site | diet"
gaussian = ps.podag(formula, data)
gaussian.plot(truth=truth)

# %% [hidden]
assert not gaussian.explain("dose", "enzyme").is_edge and 'model="additive"' in gaussian.cautions[-1]

# %% [markdown]
# It finds {{ ps.compare(gaussian, truth).true_positives:.0f }} of the {{ len(truth) }} edges, and the missed ones are
# dotted green. A real study has no truth to colour them by, but it does get the warning, which names the remedy.
# The effect of dose on the enzyme is strong, but it falls and then rises, so their correlation is
# only {{ data.dose.corr(data.enzyme):.2f }}. More rows would not help.

# %% [hidden] The enzyme against dose is a U shape, and the best straight line is flat
figure, ax = plt.subplots(figsize=(4.5, 3))
ax.scatter(data.dose, data.enzyme, s=6, color="0.5")
ax.plot([0, 4], np.polyval(np.polyfit(data.dose, data.enzyme, 1), [0, 4]), color="0.1")
ax.set(xlabel="dose", ylabel="enzyme")

# %% [markdown]
# ## The additive model
#
# With `model="additive"`, each variable is a sum of smooth functions of its parents, plus noise. The paper's recipe for
# this model has two parts. The *group lasso* screens: it gives each candidate a set of spline columns, and keeps or
# drops the set as a whole. *CdCov* then tests: it compares distances between rows, and so needs no shape for the
# effect.

# %% The additive fit, against the true graph
additive = ps.podag(formula, data, model="additive", screen="group_lasso", test="cdcov")
additive.plot(truth=truth)

# %% [hidden]
score = ps.compare(additive, truth)
diet = additive.edges.query("source == 'diet' and target == 'lipid' and directed")
assert len(diet) == 1 and additive.explain("enzyme", "lipid").is_edge

# %% [markdown]
# This finds {{ score.true_positives:.0f }} of the {{ len(truth) }} edges, and adds {{ score.false_positives:.0f }} that
# should not be there. The layers said nothing about `diet`, but the data directs its edge, because `diet` and
# `enzyme` are independent until we adjust for `lipid`.

# %%
additive.explain("diet", "lipid")

# %% [markdown]
# `screening` shows what the group lasso passed to the search: `s0` from the earlier layers, and then `s1` from those
# and the variables of unknown order. A screen may keep too much, since the search prunes it.

# %%
additive.screening.loc[["enzyme", "hormone", "lipid", "score"]]

# %% [markdown]
# ## Effect curves
#
# In an additive fit an effect is a curve, and a factor's effect is a difference from its first level. We draw them from
# new rows, since bands from the rows that chose the graph would be too narrow. With real data, hold some rows out.

# %% The estimated effect along each edge
additive.plot_effects(study(400, seed=1))

# %% [markdown]
# Compare them with the code at the top: a parabola, a wave, an S shape and a V. Each curve is centred on zero, so
# read its shape and not its height. New rows also expose a false edge, since luck seldom repeats itself: look for
# a panel whose intervals all cover zero.
#
# ## Which combination should you use?
#
# One sample can flatter a method. Here are several, each on the same fresh samples.

# %%
methods = {
    "Gaussian": {},
    "Copula": {"model": "copula"},
    "Additive, defaults (forward, F test)": {"model": "additive"},
    "Additive, group lasso, F test": {"model": "additive", "screen": "group_lasso"},
    "Additive, group lasso, CdCov": {"model": "additive", "screen": "group_lasso", "test": "cdcov"},
    "Additive, score search": {"model": "additive", "search": "score"},
}
n_samples = 10  # quick: 1
samples = [study(400, seed) for seed in range(2, 2 + n_samples)]

scores = {}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ps.PodagWarning)  # the models without curves warn, as above
    for name, options in methods.items():
        fits = [ps.podag(formula, sample, **options) for sample in samples]
        scores[name] = pd.DataFrame([ps.compare(fit, truth) for fit in fits]).mean()
means = pd.DataFrame(scores).T.rename_axis("mean per sample")
means[["true_positives", "false_positives", "wrong_directions"]]

# %% [markdown]
# These are means over {{ n_samples }} samples, with {{ len(truth) }} edges to find. The copula model replaces values by
# their ranks. That cures skew but cannot straighten a U, and it finds {{ means.true_positives["Copula"]:.1f }} edges.
# The worst of the additive methods finds {{ means.true_positives.filter(like="Additive").min():.1f }}.
#
# Start with plain `model="additive"`. Its F test is a regression on splines, and costs far less than CdCov, which
# compares every pair of rows many times over.
#
# ## What each test can see
#
# `ps.ci_test` runs one test on its own. Below, `y` depends on `x` in three ways, and in a fourth not at all. The table
# has the share of samples in which each test, given `z`, rejects independence at the 5% level.

# %%
shapes = {
    "a line": lambda x, noise: x / 2 + noise,
    "a U": lambda x, noise: x**2 / 2 + noise,
    "spread": lambda x, noise: np.abs(x) * noise,
    "nothing": lambda x, noise: noise,
}
n_trials = 100  # quick: 3
trials = np.random.default_rng(0).normal(size=(n_trials, 3, 200))


def rejections(shape, test):
    tables = ({"x": x, "z": z, "y": np.sin(z) + shape(x, noise)} for x, z, noise in trials)
    return np.mean([ps.ci_test(table, "x", "y", given="z", test=test).p_value < 0.05 for table in tables])


tests = ["fisher_z", "f", "cdcov", "kpc"]
power = pd.DataFrame({test: {name: rejections(shape, test) for name, shape in shapes.items()} for test in tests})
power.rename_axis("what x adds to y")

# %% [markdown]
# The last row should be near 0.05; with {{ n_trials }} samples its standard error is
# {{ np.sqrt(0.05 * 0.95 / n_trials):.2f }}. When `x` changes only the spread of `y`, CdCov rejects in
# {{ power.cdcov["spread"]:.0% }} of samples and the F test in {{ power.f["spread"]:.0% }}. The F
# test and Fisher's z look only at means, so where they reject in that row it is because the changing variance upsets
# their level. In a fit, remember that a test sees only the pairs that the screen kept, and the built-in screens, apart
# from FOCI, also look only at means.
#
# CdCov has an assumption of its own. Its p-value takes the *given* variables to act additively on `y`, with noise of
# constant variance. `robust=True` lets the variance change. KPC assumes neither, and pays for that in power.
#
# ## When effects interact
#
# Suppose that diet can reverse the effect of the enzyme on the lipid, so that neither has an effect on average. No sum
# of curves describes that. The FOCI screen and the KPC test compare nearest neighbours instead, and need no model.

# %%
mixing = study(1000, seed=0).drop(columns="score")
mixing["lipid"] = np.tanh(mixing.enzyme - 1) * mixing.diet + np.random.default_rng(1).normal(scale=0.5, size=1000)
methods = {"Additive": {"model": "additive"}, "FOCI and KPC": {"screen": "foci", "test": "kpc"}}
for name, options in methods.items():
    fit = ps.podag("lipid ~ enzyme + hormone ~ age + dose + site + diet", mixing, **options)
    print(f"{name}: the lipid's parents are", sorted(fit.edges.source[fit.edges.target == "lipid"]))

# %% [markdown]
# They need more rows than the additive model and miss weak effects, so use them when you have reason to expect
# interactions. [Choosing a test](../docs/choosing.md#without-a-model) has their limits.
