# ruff: noqa: B018
# %% [markdown]
# # A cohort study: quitting smoking, weight and blood pressure
#
# The NHANES I Epidemiologic Follow-up Study (NHEFS) examined adults in the United States in 1971 to 1975, and again in
# 1982. We use the extract of cigarette smokers from Hernán and Robins's book *Causal Inference: What If*, which comes
# with `pip install causaldata`. We name two questions before fitting anything, which matters for the intervals:
#
# 1. How much weight do smokers gain by quitting?
# 2. Does quitting raise systolic blood pressure, and how much of that effect passes through weight gain?
#
# The usual analysis starts from a causal diagram drawn by hand. Here we state only the order in time, and learn the
# arrows from the data. As with any adjusted analysis, the answers are causal only if no confounder is unmeasured.
#
# ## The data

# %% [hidden]
from importlib.util import find_spec

if not find_spec("causaldata"):
    raise SystemExit("It needs the causaldata package.")

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from causaldata import nhefs

import podag_stats as ps

names = {"qsmk": "quit", "wt71": "weight", "wt82_71": "weight_gain", "smokeintensity": "cigarettes"}
names |= {"smokeyrs": "years_smoked", "active": "activity"}
data = nhefs.load_pandas().data.rename(columns=names)

data["sex"] = data.sex.cat.rename_categories(["male", "female"])
data["race"] = data.race.cat.rename_categories(["white", "Black or other"])
data["exercise"] = data.exercise.cat.rename_categories(["much", "moderate", "little"])
data["activity"] = data.activity.cat.rename_categories(["very active", "moderately active", "inactive"])

data.groupby("quit").agg(
    people=("age", "size"),
    mean_age=("age", "mean"),
    cigarettes_a_day=("cigarettes", "mean"),
    weight_gain=("weight_gain", "mean"),
    weight_gain_missing=("weight_gain", lambda values: values.isna().mean()),
)

# %% [markdown]
# Those who quit were older and smoked less, so the crude difference in weight gain may be confounded.
#
# Read the codebook before going further, because a code for "unknown" looks like any other number. In this extract
# `diabetes` and `hbp` use 2 for a missing answer, for example. The variables on this page have no such codes.
#
# ## The order in time
#
# Each `~` in the [formula](../docs/formula.md) separates a later layer, on its left, from an earlier one. An arrow
# may never point to an earlier layer. Within a layer we claim no order.

# %%
formula = """
    sbp ~ weight_gain ~ quit
        ~ education + cigarettes + years_smoked + exercise + activity + weight + cholesterol
        ~ age + sex + race
"""

# %% [markdown]
# The last two steps are assumptions, which no check can test. Quitting and weight gain both took place between the
# visits, and some people may have quit because illness had made them lose weight. Blood pressure (`sbp`) was measured
# at the same visit as the final weight, and we assume that weight affects it and not the reverse.
#
# ## Missing values
#
# The package does not drop rows unless you ask.

# %%
try:
    ps.podag(formula, data)
except ps.PodagError as error:
    print(error)

# %% [hidden]
lost = data.weight_gain.isna().groupby(data.quit).mean()
assert lost[1] > lost[0]

# %% [markdown]
# We choose `missing="testwise"`, so that a person with no blood pressure reading still counts for the effect on weight.
# That assumes that, given the variables in a regression, being missing is unrelated to its outcome. It is open to doubt
# here: the final weight is missing for {{ lost[1]:.1% }} of those who quit and {{ lost[0]:.1% }} of the others.
# `missing="impute"` uses every row instead, and needs only that being missing depends on what was observed. We compare
# the two below.
#
# ## A first fit, and its check

# %%
linear = ps.podag(formula, data, missing="testwise")

# %% [markdown]
# Every fit checks its own assumptions, and this one warns of two things. Read the details before you read the graph.

# %%
linear.check()

# %% [markdown]
# The first check tests each independence that the graph implies, and so shows *that* something is wrong. The others
# suggest *why*. Here the default model, which fits straight lines, has missed a curved relation between two measures
# of smoking. `linear.refine()` would try the advised step and keep it if it helped, while leaving the effects linear.
# We want the effects to follow the curves too, so we take the step ourselves.

# %%
fit = ps.podag(formula, data, missing="testwise", model="additive")
fit.check().failures

# %% [hidden]
assert linear.check().table.ok.eq(False).sum() == 3 and linear.check().advice == {"model": "additive"}
assert fit.check().table.query("ok == False").index.tolist() == ["implied independences", "deleted rows"]
assert not fit.check().advice and fit.check().failures.touches[0] == ()
assert [set(row[:2]) for row in fit.check().failures.to_numpy()] == [{"education", "activity"}]

# %% [markdown]
# No further step is called for, and two things are left. The missing weights depend on the years of smoking, so we will
# repeat the analysis with imputation. And one implied independence still fails: the graph lacks a link between
# education and daily activity. Its partial correlation is only
# {{ fit.check().failures.partial_correlation[0]:.2f }}, and the empty
# `touches` says that no direct effect would move by a standard error. Both variables come before the treatment, so the
# link matters only if it changes what we adjust for. We will add it in a sensitivity analysis, and report the failure.
#
# Other findings have other remedies: `robust=True` for outliers or a changing variance, `groups=` for repeated visits
# or families, and `adjust=` for a study centre or batch. Passing is no proof. An unmeasured cause of just the treatment
# and the outcome, which is the usual worry, leaves a trace only if the treatment has a measured cause that does not act
# on the outcome.
#
# ## The graph
#
# `stability` repeats the fit on random halves of the cohort. An edge is drawn thicker the more often it appears.
# Sex, age and race act on nearly everything, so the figure folds their arrows: each is written in the box that it
# points to, with the share of halves that had it. They are as much a part of the graph as the lines, and `fold=False`
# draws them as such.

# %% The learnt graph in five layers, with stable edges drawn thicker and the arrows from sex, age and race folded
labels = {name: name.replace("_", " ").capitalize() for name in fit.layers.index}
labels |= {"sbp": "Systolic pressure", "quit": "Quit smoking", "cigarettes": "Cigarettes a day"}
layer_names = ["Demographic", "Baseline", "Treatment", "Change", "In 1982"]

n_resamples = 100  # quick: 3
stability = fit.stability(n_resamples)
fit.plot(labels=labels, layer_names=layer_names, stability=stability)

# %% [hidden]
frequency = stability.set_index(["source", "target"]).frequency
assert fit.explain("weight_gain", "sbp").is_edge and not fit.explain("quit", "sbp").is_edge
assert ("years_smoked", "education") in fit.to_networkx().edges


def interval(row, unit):
    return f"{row.estimate:.2f} {unit} (95% CI {row.conf_low:.2f} to {row.conf_high:.2f})"


# %% [markdown]
# The arrow from quitting to weight gain appears in {{ frequency["quit", "weight_gain"]:.0% }} of the halves. The one
# from weight gain to blood pressure appears in only {{ frequency["weight_gain", "sbp"]:.0% }}, so it is tentative: it
# only just passed in the whole cohort, and a half has less power. A missing arrow means that the evidence fell short of
# the threshold, and not that there is no effect.
#
# Open arrowheads were directed by the data and not by time, and deserve the least trust. Few would believe that years
# of smoking determine education. If you know better, put education in an earlier layer, or use `forbidden=`. Directions
# among the baseline variables matter little for our questions, because all of them come before the treatment.
#
# ## The effect of quitting on weight
#
# The graph says what to adjust for: the causes of the treatment, and the other causes of the outcome that the
# treatment cannot affect. `total_effect` is the regression on that set.

# %%
columns = ["estimate", "conf_low", "conf_high", "n_rows"]
total = fit.total_effect("quit", "weight_gain")
total[[*columns, "adjusted_for"]]

# %% [markdown]
# The full table has a column `optimistic`, which is True because these rows also chose the graph. For a pair that was
# named in advance, the interval [keeps close to its level](../docs/effects.md#total-effects-and-adjustment-sets) all
# the same. A pair that caught your eye in the graph needs new rows.
#
# We compare this estimate with an ordinary regression on all the baseline variables, with squares of the numbers. We
# also vary the choices that we made. The last analysis gives each person the inverse of their estimated probability of
# having a final weight, to allow for loss to follow-up that depends on the measured variables.

# %%
factors = "sex + race + education + exercise + activity"
numbers = " + ".join(f"{x} + I({x}**2)" for x in ["age", "cigarettes", "years_smoked", "weight", "cholesterol"])
everything = f"quit + {factors} + {numbers}"


def coefficient(model):
    result = model.fit(cov_type="HC3")
    return [result.params["quit"], *result.conf_int().loc["quit"], int(result.nobs)]


def effect(fit):
    return fit.total_effect("quit", "weight_gain")[columns].iloc[0].tolist()


def refit(**changes):
    return ps.podag(formula, data, **{"missing": "testwise", "model": "additive", **changes})


cohort = data.dropna(subset="cholesterol").assign(followed=lambda rows: rows.weight_gain.notna().astype(int))
weights = 1 / smf.logit(f"followed ~ {everything}", cohort).fit(disp=False).predict(cohort)

estimates = {
    "Crude difference": coefficient(smf.ols("weight_gain ~ quit", data)),
    "PODAG": effect(fit),
    "PODAG, linear model": effect(linear),
    "PODAG, complete rows only": effect(refit(missing="drop")),
    "PODAG, with imputation": effect(refit(missing="impute")),
    "PODAG, alpha = 0.05": effect(refit(alpha=0.05)),
    "PODAG, with education -> activity": effect(refit(required=[("education", "activity")])),
    "Regression on everything": coefficient(smf.ols(f"weight_gain ~ {everything}", data)),
    "The same, weighted for follow-up": coefficient(smf.wls(f"weight_gain ~ {everything}", cohort, weights=weights)),
}
estimates = pd.DataFrame.from_dict(estimates, orient="index", columns=columns).rename_axis("analysis")
estimates

# %% [hidden] The effect of quitting on weight gain in each analysis, with 95% intervals
figure, ax = plt.subplots(figsize=(5, 3.1))
rank = -np.arange(len(estimates))
ax.hlines(rank, estimates.conf_low, estimates.conf_high, color="0.25", linewidth=1.2)
ax.scatter(estimates.estimate, rank, color="0.25", s=20)
ax.axvline(0, color="0.6", linewidth=0.8)
ax.set_yticks(rank, estimates.index)
ax.set_xlabel("Extra weight gained by those who quit (kg)")
ax.spines[["top", "right"]].set_visible(False)

ours, usual, adjusted = estimates.loc["PODAG"], estimates.loc["Regression on everything"], estimates.estimate[1:]
assert estimates.estimate.iloc[0] < adjusted.min() and np.ptp(adjusted) < 0.5
assert abs((ours.conf_high - ours.conf_low) / (usual.conf_high - usual.conf_low) - 1) < 0.15

# %% [markdown]
# Quitting adds {{ interval(ours, "kg") }} by the graph's adjustment set of {{ len(total.adjusted_for[0]) }} variables,
# and {{ interval(usual, "kg") }} by the ordinary regression. All the adjusted estimates lie between
# {{ adjusted.min():.1f }} and {{ adjusted.max():.1f }} kg, above the crude {{ estimates.estimate.iloc[0]:.1f }}.
#
# So the graph has bought no precision here. With so many people and so few covariates, adjusting for all of them costs
# almost nothing. What the graph adds is an account of the confounding, which the effects along its edges make plain.

# %% The effect of weight gain on blood pressure, and those of age, baseline weight, sex and quitting on weight gain
units = {"age": "Age (years)", "weight": "Weight (kg)", "weight_gain": "Weight gain (kg)"}
fit.plot_effects(variables="weight_gain", labels=labels | units | {"sbp": "Systolic pressure (mmHg)"})

# %% [markdown]
# Older people quit more often and gain much less weight, which is why the crude difference is too small. Sex and
# quitting have two values each, so they stand below the curves. Each estimate here is adjusted for the outcome's other
# parents alone, so the one for quitting differs a little from the total above. The slope for baseline weight is
# partly regression to the mean, since weight gain is computed from it.
#
# ## Blood pressure, and the part that passes through weight
#
# The graph has no arrow from quitting to blood pressure, but it has a path.

# %% The same graph, with the path from quitting through weight gain to blood pressure picked out
fit.plot(labels=labels, layer_names=layer_names, highlight=("quit", "sbp"))

# %% [markdown]
# `mediation` estimates every part, whether or not its arrow was selected. The units are mmHg.

# %%
parts = fit.mediation("quit", "sbp", mediators="weight_gain").set_index("path")
parts[columns]

# %% [hidden]
assert parts.conf_low["indirect"] > 0 > max(parts.conf_low["total"], parts.conf_low["direct"])

# %% [markdown]
# The part through weight gain is {{ interval(parts.loc["indirect"], "mmHg") }}. The direct part is
# {{ interval(parts.loc["direct"], "mmHg") }}, which is compatible with no effect, and also with one larger than the
# indirect part. It would be wrong to conclude from the missing arrow that weight gain explains the whole effect. The
# interval of the total includes zero, so a "proportion mediated" would mean nothing.
#
# This split needs more assumptions than the total does. Nothing unmeasured may affect both weight gain and blood
# pressure, though diet, illness and blood pressure medication all could. Nor may quitting change anything else that
# acts on both.
#
# ## What to report
#
# - **The questions, and that they came first.** The effects of quitting on weight gain and on systolic pressure.
# - **The order, and its doubtful steps.** The formula; quitting before weight gain, and weight gain before blood
#   pressure.
# - **The method.** PODAG (arXiv:2403.16031) in podag_stats {{ ps.__version__ }}, additive model, alpha =
#   {{ fit.settings["alpha"]:.2g }}; `fit.summary()` has all the settings.
# - **Missing values.** Each test and regression used its complete rows: {{ ours.n_rows:,.0f }} of {{ len(data):, }}
#   people for weight gain, and {{ parts.n_rows["total"]:, }} for the mediation analysis.
# - **The checks, and what they changed.** The linear model missed a curve and was replaced; one implied independence
#   still fails, and the missing weights depend on observed values.
# - **The graph, with its stability.** The first figure, from {{ n_resamples }} random halves.
# - **Each effect, with its adjustment set.** {{ interval(ours, "kg") }}, adjusted for
#   {{ ", ".join(total.adjusted_for[0]) }}.
# - **Sensitivity analyses.** Adjusted estimates from {{ adjusted.min():.1f }} to {{ adjusted.max():.1f }} kg.
# - **What the data cannot check.** No unmeasured confounding, and no loss to follow-up that depends on the outcome
#   itself.
#
# Do not report the p-values of the selected edges as if they were planned tests, nor a missing edge as evidence of no
# effect. `fit.report` gathers most of this list in [one file](../docs/report.md), `fit.save` keeps the fit for a
# supplement, and `fit.to_dagitty()` lets a reader [edit the diagram](../docs/plots.md#exports).
