# ruff: noqa: B018
# %% [markdown]
# # LaLonde's job training study: from the naive answer to the experiment's
#
# The National Supported Work Demonstration assigned disadvantaged workers at random to a spell of subsidised work in
# the mid-1970s. LaLonde (1986) asked whether an observational analysis would have found the experiment's answer. He
# replaced the randomised controls with respondents to a national survey, and the methods of the day failed.
#
# We repeat his test on Dehejia and Wahba's (1999) subset of the men, which comes with `pip install causaldata`. The
# question is fixed in advance: how much did the programme raise the participants' earnings in 1978? All amounts are in
# dollars a year.
#
# ## The experiment's answer

# %% [hidden]
from importlib.util import find_spec

if not find_spec("causaldata"):
    raise SystemExit("It needs the causaldata package.")

# %%
import pandas as pd
from causaldata import cps_mixtape, nsw_mixtape
from scipy import stats

import podag_stats as ps

experiment = nsw_mixtape.load_pandas().data
treated, controls = experiment.query("treat == 1"), experiment.query("treat == 0")


def difference(first, second):
    interval = stats.ttest_ind(first.re78, second.re78, equal_var=False).confidence_interval()
    return pd.Series([first.re78.mean() - second.re78.mean(), *interval], ["estimate", "conf_low", "conf_high"])


answers = {"Experiment": difference(treated, controls)}

# %% [hidden]


def dollars(row):
    return f"{row.estimate:,.0f} (95% CI {row.conf_low:,.0f} to {row.conf_high:,.0f})".replace("-", "\N{MINUS SIGN}")


# %% [markdown]
# The {{ len(treated) }} participants earned {{ dollars(answers["Experiment"]) }} more than the {{ len(controls) }}
# randomised controls. From here on we put those controls aside.
#
# ## The naive answer
#
# In their place come men from the Current Population Survey.

# %%
survey = cps_mixtape.load_pandas().data

# %% [hidden]
step = 1  # quick: 20
survey = survey[::step]

# %%
data = pd.concat([treated, survey], ignore_index=True).drop(columns="data_id")

answers["Difference in means"] = difference(treated, survey)
data.groupby("treat").mean().astype(float)

# %% [hidden]
assert answers["Difference in means"].conf_high < 0 < answers["Experiment"].conf_low

# %% [markdown]
# The difference in means is {{ dollars(answers["Difference in means"]) }}, as if the programme had done great harm. The
# table shows why. The participants were younger, less educated and less often married, and they earned far less in 1974
# and 1975 (`re74` and `re75`), before the programme.
#
# ## The graph, and a regression
#
# The [formula](../docs/formula.md) gives the order in time, with the latest variables on the left. Nothing in the
# table causes age or ethnicity, so we declare them exogenous.

# %% The learnt graph, in six layers
formula = "re78 ~ treat ~ re75 ~ re74 ~ educ + nodegree + marr ~ age + black + hisp"
labels = {"treat": "Programme", "age": "Age", "black": "Black", "hisp": "Hispanic", "marr": "Married"}
labels |= {"educ": "Years of school", "nodegree": "No degree"}
labels |= {f"re{year}": f"Earnings in 19{year}" for year in (74, 75, 78)}

fit = ps.podag(formula, data, exogenous=["age", "black", "hisp"])
fit.plot(labels=labels)

# %% [hidden]
assert step > 1 or not fit.explain("treat", "re78").is_edge

# %% [markdown]
# There is no arrow from the programme to the earnings in 1978. That is no evidence of no effect: the graph keeps only
# what passes a strict threshold, and few of these men were treated. `total_effect` estimates the effect whether or not
# its arrow was selected. It uses the graph to choose what to adjust for.

# %%
columns = ["estimate", "conf_low", "conf_high"]
regression = fit.total_effect("treat", "re78")
answers["Regression"] = regression[columns].iloc[0]
regression[[*columns, "adjusted_for"]]

# %% [markdown]
# Adjustment removes most of the bias, but the estimate is only
# {{ answers["Regression"].estimate / answers["Experiment"].estimate:.0% }} of the experiment's. The warning gives a
# reason that we could have seen without the experiment. Most men in the survey resemble no participant, yet they
# determine the slopes by which the regression adjusts.
#
# ## Overlap

# %% The propensity scores of the two groups, and the balance of each covariate before and after weighting
fit.plot_overlap("treat", "re78", population="treated", labels=labels)

# %% [markdown]
# The first panel shows each man's estimated probability of being a participant. For most of the survey it is next to 0,
# so the data cannot say what the programme would do for them. But the survey is large enough to hold men who resemble
# the participants. The second panel shows that weighting towards those men removes most of the imbalance.
#
# ## A doubly robust estimate for the treated
#
# Augmented inverse probability weighting (AIPW) combines a model of the earnings with a model of participation, and is
# consistent if either is right. By default it averages the effect over all rows, which is the wrong question here.

# %%
fit.total_effect("treat", "re78", method="aipw")[columns]

# %% [markdown]
# The experiment measured the effect on the participants, and that is also the only effect that these data can support.

# %%
aipw = fit.total_effect("treat", "re78", method="aipw", population="treated")
answers["AIPW, for the treated"] = aipw[columns].iloc[0]
pd.DataFrame(answers).T.rename_axis("analysis")

# %% [hidden]
ours, true = answers["AIPW, for the treated"], answers["Experiment"]
assert step > 1 or abs(ours.estimate - true.estimate) < 400 < true.estimate - answers["Regression"].estimate
assert step > 1 or (ours.conf_low < 0 and aipw.adjusted_for[0] == regression.adjusted_for[0])

# %% [markdown]
# The estimate is now within {{ abs(ours.estimate - true.estimate):,.0f }} dollars of the experiment's. Its interval is
# wider and includes 0, because only a small part of the survey resembles the participants. The models are cross-fitted
# on random folds, so the estimate [moves a little](../docs/effects.md#doubly-robust-effects) with `random_state`.
#
# ## A placebo test
#
# Both estimates use the same participants, so they share much of their chance error. A sharper test leaves the
# participants out, and compares the randomised controls with the survey. Neither group was treated, so the true effect
# is 0. We keep the graph, and pass the new rows.

# %%
placebo = pd.concat([controls.assign(treat=1), survey], ignore_index=True)
nulls = {
    "Regression": fit.total_effect("treat", "re78", placebo),
    "AIPW, for the treated": fit.total_effect("treat", "re78", placebo, method="aipw", population="treated"),
}
pd.concat(nulls, names=["analysis"]).droplevel(1)[columns]

# %% [hidden]
assert step > 1 or nulls["Regression"].conf_high[0] < 0 < nulls["AIPW, for the treated"].conf_high[0]
assert step > 1 or abs(nulls["AIPW, for the treated"].estimate[0]) < abs(nulls["Regression"].estimate[0]) / 2

# %% [markdown]
# The regression finds a harm that cannot exist. The doubly robust estimate is near 0, though its interval is too wide
# to rule out a bias as large as the effect itself.
#
# ## Sensitivity
#
# In a real observational study there is no experiment to compare with. `sensitivity` asks how strong an unmeasured
# confounder would have to be to explain the regression's estimate, and repeats the analysis in other ways.

# %%
found = fit.sensitivity("treat", "re78")
found

# %% The effect of the programme under each analysis, with 95% intervals
found.plot()

# %% [hidden]
assert step > 1 or {"doubly robust, treated", "instruments"} <= set(found.table.analysis)

# %% [markdown]
# The robustness value is {{ found.robustness_value:.1% }}, so a weak confounder would be enough. Motivation, health and
# a criminal record are all unmeasured here. The rows also disagree, which says that the answer depends on the method
# and on the population. Give no weight to the last row. It takes for instruments the variables that have an arrow to
# the programme and none to later earnings, and few would believe that of marriage or a degree.
#
# ## The report
#
# One call writes a [page for a colleague](../docs/report.md), with the graph, its checks, this effect and its
# sensitivity, and a paragraph of methods.

# %% [hidden]
import tempfile
from pathlib import Path

temporary = tempfile.TemporaryDirectory()
folder = Path(temporary.name)

# %%
effect = {"source": "treat", "target": "re78", "method": "aipw", "population": "treated"}
fit.report(folder / "lalonde.html", effects=[effect])

# %% [hidden]
assert f"{ours.estimate:,.0f}" in (folder / "lalonde.html").read_text(encoding="utf-8")
temporary.cleanup()

# %% [markdown]
# ## What to take from this
#
# - **Say whose effect you want.** With poor overlap, the effects on the treated and on everyone are different
#   questions, and the data may answer only one.
# - **The right covariates are not enough.** The regression and AIPW adjusted for the same variables. They differ in
#   which controls they rely on, and in the shape that they assume.
# - **Agreement here is no guarantee elsewhere.** It rests on two years of earlier earnings having been measured, and on
#   nothing important having been left out. Without the experiment, we could have reported only
#   {{ dollars(ours) }}, with the caution that it assumes no unmeasured confounder.
