# ruff: noqa: B018
# %% [markdown]
# # Checking against pcalg
#
# pcalg is the established R implementation of the PC algorithm. It has no PODAG, but PODAG is built from parts that
# pcalg has too: a test of independence, a search for separating sets, and rules that direct edges. This page checks
# each part against pcalg, and then shows how to run all the checks on your own data with one call.
#
# `r_bridge`, which comes with this package, calls R from Python. It [needs R, pcalg and rpy2](../docs/r.md).

# %%
import matplotlib.pyplot as plt
import pandas as pd

import podag_stats as ps
import r_bridge

truth = ps.simulate(12, n_layers=3, degree=2.5, random_state=1)
data = truth.data

# %% [hidden]
try:
    r_bridge.gauss_ci_test(data, "v1", "v2")
except ps.PodagError as error:
    if not str(error).startswith(("r_bridge cannot start R", "R cannot load pcalg", "rpy2 ")):
        raise
    raise SystemExit(str(error)) from None

# %% [markdown]
# ## The test
#
# Both packages test a partial correlation with Fisher's z, so they must give the same numbers.

# %%
ours = ps.ci_test(data, "v1", "v9", given=["v5", "v6"])
theirs = r_bridge.gauss_ci_test(data, "v1", "v9", given=["v5", "v6"])
print(ours, theirs, sep="\n")

# %% [markdown]
# The p-values differ by {{ abs(ours.p_value - theirs.p_value):.1g }}.
#
# ## The search
#
# PODAG, PC+ and PC share one search in this package. Given the formula `"."`, which says that nothing is known,
# `ps.pc` is the order-independent form of PC. Its *skeleton*, the edges without their directions, must be pcalg's.

# %%
graph = ps.pc(".", data, alpha=0.01).adjacency()
skeleton = r_bridge.skeleton(data, alpha=0.01)
(graph | graph.T).equals(skeleton)

# %% [markdown]
# ## The directions
#
# Data cannot direct every edge. pcalg's `dag2cpdag` keeps the arrows of a true graph that data could identify, and
# `addBgKnowledge` adds those that follow from the layers. PODAG must reach the same graph when its tests make no
# mistakes. `ps.Oracle` is such a test: it reads its answers off the true graph.

# %%
without_layers = r_bridge.dag2cpdag(truth.dag)
with_layers = r_bridge.add_bg_knowledge(without_layers, spec=truth.layers)

oracle = ps.podag(truth.layers, None, test=ps.Oracle(truth.dag))
oracle.adjacency().equals(with_layers)

# %% [hidden]
assert abs(ours.p_value - theirs.p_value) < 1e-9
assert (graph | graph.T).equals(skeleton) and oracle.adjacency().equals(with_layers)


def n_undirected(graph):
    return (graph & graph.T).to_numpy().sum() // 2


# %% [markdown]
# Of the {{ len(oracle.edges) }} true edges, pcalg leaves {{ n_undirected(without_layers) }} undirected without the
# layers, and {{ n_undirected(with_layers) }} with them.
#
# ## All of it, on your data
#
# `validate` takes the same first two arguments as `ps.podag`, and runs the three checks above. It then has pcalg's test
# confirm PODAG's own fit: the candidates that its screens left out, its separating sets and its edges. It needs no true
# graph.

# %%
report = r_bridge.validate(truth.layers, data)
report

# %% [markdown]
# The first part must show no disagreement, and `report.ok` says whether it does. A check with nothing to compare is
# listed in `report.unchecked`, and a singular test is set aside and counted. The second part is not a check.
# PODAG and PC are different algorithms, and only one of them knows the layers, so they can differ.
# Here they do on {{ len(report.differences) }} pairs (`--` is an undirected edge), which `report.differences` holds
# as a table.
#
# ## Many graphs
#
# One graph could agree by luck, so we repeat the checks. Since the truth is known, we can also ask who is right where
# the two algorithms differ.

# %%
n_graphs = 30  # quick: 2
checks, errors = [], []
for seed in range(n_graphs):
    truth = ps.simulate(15, n_layers=3, random_state=seed)
    checks.append(r_bridge.validate(truth.layers, truth.data, dag=truth.dag, alpha=0.01).checks)

    real = truth.dag | truth.dag.T
    podag = ps.podag(truth.layers, truth.data, alpha=0.01).adjacency()
    for method, found in {"PODAG": podag | podag.T, "pcalg's PC": r_bridge.skeleton(truth.data, alpha=0.01)}.items():
        missed, false = (real & ~found).sum().sum() // 2, (found & ~real).sum().sum() // 2
        errors.append({"method": method, "missed": missed, "false": false, "total": missed + false})

totals = sum(checks).rename_axis("check")
totals

# %% [hidden] Skeleton errors of PODAG against those of pcalg's PC, one point for each graph
assert totals.disagreed.sum() == 0
errors = pd.DataFrame(errors)
means = errors.groupby("method").mean()
paired = pd.DataFrame({method: rows.total.to_numpy() for method, rows in errors.groupby("method")})
gain, tally = paired["pcalg's PC"] - paired.PODAG, paired.value_counts().reset_index()

figure, ax = plt.subplots(figsize=(3.8, 3.8))
ax.axline((0, 0), slope=1, color="0.8", zorder=0)
ax.scatter(tally["pcalg's PC"], tally.PODAG, s=25 * tally["count"], color="0.3")
limits = (-0.7, errors.total.max() + 0.7)
ax.set(xlabel="Wrong edges, pcalg's PC", ylabel="Wrong edges, PODAG", xlim=limits, ylim=limits)
ax.locator_params(integer=True)

# %% [markdown]
# Over {{ n_graphs }} graphs there were {{ totals.disagreed.sum() }} disagreements in {{ totals.compared.sum():, }}
# comparisons. The figure counts each algorithm's missed and false edges, and a larger dot stands for more graphs.
# PODAG made fewer errors on {{ (gain > 0).sum() }} graphs and more on {{ (gain < 0).sum() }}. On average it missed
# {{ means.missed.PODAG:.1f }} edges and added {{ means.false.PODAG:.1f }} false ones, where PC missed
# {{ means.missed["pcalg's PC"]:.1f }} and added {{ means.false["pcalg's PC"]:.1f }}.
# [The paper's simulations](paper_simulations.md) compare the two at equal false positive rates.
#
# ## What this does not show
#
# Agreement shows that the shared parts compute the same thing. It does not show that the assumptions hold for your
# data. `fit.check()` looks at those. Nor does it cover the other screens, the additive model or the score search.
#
# On a finite sample, the *arrows* of `ps.pc` can differ from pcalg's. pcalg by default decides a collider from the
# first separating set that it met, and this package weighs fresh tests. [R and pcalg](../docs/r.md) lists the other
# differences by design, and shows how to hand a fit to pcalg's functions for causal effects.
