# %% [markdown]
# # A panel study: stress, sleep and mood
#
# A panel measures the same people at several waves. That gives an order in time for free, and it lets each person serve
# as their own control. It also brings three troubles: people differ in stable ways, one wave carries over into the
# next, and some answers are missing. This page meets each in turn. The data is simulated, so that every answer can be
# held against the truth.
#
# We name one question before fitting anything: **if a person is more stressed than usual at one wave, how much worse is
# their mood at the next?**
#
# ## The data
#
# Within a person, stress costs sleep at the next wave, and sleep lifts mood at the same wave. Each variable also
# carries over from one wave to the next, and shift workers sleep less. On top of that, some people are more resilient
# than others: at every wave they have less stress, more sleep and a better mood. Resilience is not recorded.

# %%
import numpy as np
import pandas as pd
from scipy.special import expit

import podag_stats as ps

n_people, n_waves = 1000, 5

rng = np.random.default_rng(1)
shifts, resilience = rng.integers(2, size=n_people), rng.normal(size=n_people)
traits = np.outer([-0.8, 0.8, 0.8], resilience) + 0.5 * rng.normal(size=(3, n_people))
stress = sleep = mood = np.zeros(n_people)
rows = []
for wave in range(-20, n_waves + 1):  # the process has run for a while when the study starts
    noise = rng.normal(size=(3, n_people))
    sleep = 0.3 * sleep - 0.4 * stress - 0.5 * shifts + noise[0]
    stress = 0.5 * stress + noise[1]
    mood = 0.3 * mood + 0.5 * sleep + noise[2]
    seen = {"stress": stress + traits[0] + 0.2 * wave, "sleep": sleep + traits[1], "mood": mood + traits[2]}
    rows.append(pd.DataFrame({"id": range(n_people), "wave": wave, "shifts": shifts, **seen}))
complete = pd.concat(rows[-n_waves:], ignore_index=True)

truth = {("lag(stress)", "stress"): 0.5, ("lag(sleep)", "sleep"): 0.3, ("lag(mood)", "mood"): 0.3}
truth |= {("lag(stress)", "sleep"): -0.4, ("sleep", "mood"): 0.5, ("shifts", "sleep"): -0.5}

# %% [markdown]
# So the true answer is -0.4 times 0.5, or -0.2. Stress also rises over the study for everyone.
#
# Mood is rated at a short interview, which everyone attends. Stress and sleep come from two diaries, which people in a
# low mood often fail to return. The table is in long form, with a row for each person and wave.

# %%
data = complete.copy()
for name in ["stress", "sleep"]:
    data.loc[rng.random(len(data)) < expit(-2.4 - data.mood), name] = np.nan
data.sort_values(["id", "wave"]).head(n_waves)

# %% [markdown]
# ## A first fit, and where its check points
#
# `groups` says which rows belong to one person. Only {{ data.notna().all(axis=1).mean():.0% }} of the rows are
# complete, and for a start we drop the others.

# %%
first = ps.podag("stress + sleep + mood ~ shifts", data, groups="id", missing="drop")

# %% [hidden]
assert any('time="wave"' in text for text in first.cautions) and any("impute" in text for text in first.cautions)
assert not first.explain("stress", "mood").is_edge

# %% [markdown]
# The fit warns of two things, and both are right. The rows of a person are not interchangeable, since adjacent waves
# are more alike than distant ones. And the complete rows are a selected sample, with too few bad days. This graph
# could not answer our question anyway, as it relates only values from the same wave.
#
# ## Waves and lags
#
# `time` names the column that numbers the waves, and `lag(x)` is x at the previous wave. The lags form an earlier
# layer, and what is constant within a person comes before them. Name the lag of every variable that changes, since one
# that is left out can be an unmeasured common cause. Within a wave we claim no order.
#
# `missing="impute"` keeps every row. It fills each hole several times over, from the person's other values at that
# wave, from the adjacent waves and from their average level.

# %% The graph within a person, with the previous wave beside the current one
formula = "stress + sleep + mood ~ lag(stress + sleep + mood) ~ shifts"
fit = ps.podag(formula, data, groups="id", time="wave", missing="impute")
fit.plot()

# %% [hidden]
assert set(zip(fit.edges.source, fit.edges.target, strict=True)) == set(truth) and fit.edges.directed.all()

# %% [markdown]
# These are the six true edges. The graph is of relations within a person: the model gives each person a stable level
# of every variable, and each wave a level of its own, so neither resilience nor the rise in stress leaves an edge.
#
# The arrow from sleep to mood was not given by the formula. It follows from the lags: last wave's stress is related to
# this wave's mood, but not once sleep is held fixed, which could not be so if mood acted on sleep.
#
# A fit with `time` allows only some of the checks. These are the ones that it made.

# %%
fit.check().table.dropna(subset="ok")[["ok", "finding"]]

# %% [hidden]
assert fit.check().ok

# %% [markdown]
# ## The lagged effect

# %%
effect = fit.total_effect("lag(stress)", "mood")
effect[["source", "target", "estimate", "conf_low", "conf_high", "fmi", "adjusted_for"]]

# %% [hidden]
answer = effect.iloc[0]
assert answer.conf_low < -0.2 < answer.conf_high < 0

# %% [markdown]
# One unit more stress than usual changes mood at the next wave by {{ answer.estimate:.2f }} (95% CI
# {{ answer.conf_low:.2f }} to {{ answer.conf_high:.2f }}). The graph has no arrow between the two, as the whole effect
# passes through sleep. The estimate is pooled over the imputations by Rubin's rules, and `fmi`, the fraction of missing
# information, says that {{ answer.fmi:.0% }} of its variance is due to the holes.
#
# ## What the shortcuts would have given
#
# One shortcut is to drop the incomplete rows, each of which then counts as a skipped wave. Another is to make the lags
# by hand and give only `groups`; we let that one have the complete data. Here are the direct effects from each,
# and from the right model on the complete data.

# %%
known = {"required": list(truth), "groups": "id"}  # so that every fit estimates the true edges
whole = ps.podag(formula, complete, time="wave", **known)
dropped = ps.podag(formula, data, time="wave", missing="drop", **known)

earlier = complete.groupby("id")[["stress", "sleep", "mood"]].shift().rename(columns="lag({})".format)
layers = [["shifts"], list(earlier), ["stress", "sleep", "mood"]]
by_hand = ps.podag(layers, complete.join(earlier).dropna(), adjust="factor(wave)", **known)

fits = {"no holes": whole, "imputed": fit, "rows dropped": dropped, "lags by hand": by_hand}
effects = {name: each.effects().set_index(["source", "target"]).estimate for name, each in fits.items()}
effects = pd.DataFrame({"truth": truth, **effects}).dropna(subset="truth").rename_axis(["source", "target"])
effects.round(2)

# %% [hidden]
worst = effects.sub(effects.truth, axis=0).drop(index="shifts").abs().max()
assert worst["imputed"] < worst["rows dropped"] < worst["lags by hand"]
assert (effects["imputed"] - effects["no holes"]).abs().max() < 0.03
assert (effects["lags by hand"] < effects.truth - 0.15)[[(f"lag({x})", x) for x in ("stress", "sleep", "mood")]].all()
assert effects["rows dropped"]["sleep", "mood"] < 0.48

# %% [markdown]
# Imputing comes close to the data without holes. Dropping rows selects on mood, and so weakens the effect of sleep on
# it. Lags made by hand do much worse, though no value was missing. With few waves, a person's estimated level absorbs a
# part of what carries over (Nickell, 1981), so each variable's effect on itself is far too small.
#
# ## The assumptions
#
# - **Values are missing at random.** Here a diary's absence depends on mood, which is recorded. Had people skipped the
#   sleep diary because of the bad nights themselves, the imputed nights would be too good. No check can show that.
# - **No unmeasured common cause changes over time.** A spell of illness that raised stress and spoilt later sleep
#   would pass for an effect.
# - **The dynamics are the same at every wave.** If people drift apart, each on a trend of their own, lagged effects are
#   biased. A fit warns if a variable's spread grows or shrinks markedly.
# - **One wave back is enough.** To find out, add `lag(stress, 2)` and see whether it gets an edge.
# - **Effects are linear, and the same in everyone.** A fit with `time` does not check this.
#
# Stable differences between people need not be measured, which is the gain over a single survey. That does not extend
# to the effect of `shifts`, which compares different people and is causal only if they are otherwise alike. A lagged
# effect also belongs to the spacing of the waves: a weekly study and a yearly one estimate different things.
#
# The manual has more on [waves](../docs/designs.md#waves) and on [imputation](../docs/missing.md).
