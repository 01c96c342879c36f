# ruff: noqa: B018
# %% [markdown]
# # eQTL mapping in yeast
#
# An expression quantitative trait locus (eQTL) is a place in the genome whose genotype changes how much a gene is
# expressed. Genotypes come first, so there are two layers. The usual analysis regresses each gene on the markers,
# and cannot tell a marker that acts on a gene from one that acts on another gene upstream. This page repeats the
# paper's small example, and then fits the whole genome.
#
# ## Getting the data
#
# The data is a cross of the BY and RM strains of yeast: Brem, Storey, Whittle and Kruglyak (2005), "Genetic
# interactions between polymorphisms that affect gene expression in yeast", *Nature* 436, 701-703. It does not come
# with this package. The R package [trigger](https://github.com/StoreyLab/trigger) (GPL-3) has it as `data/yeast.rda`.
# Download that file into an empty folder, and run this there in R. It needs no packages.
#
# ```r
# load("yeast.rda")
# save_csv <- function(table, file) write.csv(table, file, row.names = FALSE)
#
# markers <- data.frame(chromosome = yeast$marker.pos[, 1], position = yeast$marker.pos[, 2])
# markers$variable <- make.unique(sprintf("chr%02d_%d", markers$chromosome, floor(markers$position)), sep = "_")
# genes <- setNames(yeast$exp.pos, c("chromosome", "start", "end"))
# genes$variable <- rownames(yeast$exp)
# genotypes <- t(yeast$marker) - 1
# colnames(genotypes) <- markers$variable
#
# save_csv(genotypes, "markers.csv")
# save_csv(t(yeast$exp), gzfile("expression.csv.gz"))
# save_csv(markers, "marker_positions.csv")
# save_csv(genes, "gene_positions.csv")
# ```
#
# Then set the environment variable `PODAG_YEAST` to that folder.

# %%
import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import podag_stats as ps

if not os.environ.get("PODAG_YEAST"):
    raise SystemExit("Set PODAG_YEAST to the folder of yeast data; yeast_eqtl.md says how to make it.")
folder = Path(os.environ["PODAG_YEAST"])

genotypes = ps.read_table(folder / "markers.csv")
expression = ps.read_table(folder / "expression.csv.gz")
markers = ps.read_table(folder / "marker_positions.csv").set_index("variable")[["chromosome", "position"]]
genes = ps.read_table(folder / "gene_positions.csv").set_index("variable")
genes["position"] = (genes.start + genes.end) / 2

data = pd.concat([genotypes, expression], axis=1)
distinct = genotypes.columns[~genotypes.T.duplicated()]

# %% [markdown]
# There are {{ len(data) }} offspring, {{ len(markers):, }} markers and {{ len(genes):, }} genes. Neighbouring markers
# are inherited together, so only {{ len(distinct):, }} of the markers are distinct.
#
# ## The paper's four graphs
#
# The paper draws 50 markers and 50 genes at random from a subset of this cross, and does not say which. So we draw our
# own. It compares PODAG with the two regressions of [Getting started](getting_started.md), H(0) and H(-j), and with
# the edges that those two share. We use the partial correlation screen, which is the closest to them, and
# `within=False`, which asks only for edges from markers to genes.

# %%
alpha = 0.01


def four_graphs(data, seed):
    rng = np.random.default_rng(seed)
    layers = [rng.choice(names, 50, replace=False).tolist() for names in (distinct, expression.columns)]
    chosen = data[layers[0] + layers[1]]
    h0, h_minus_j, both = ps.naive(layers, chosen, alpha=alpha)
    fit = ps.podag(layers, chosen, alpha=alpha, screen="pcor", within=False)
    return layers, {"H(0)": h0, "H(-j)": h_minus_j, "Intersection": both, "PODAG": fit}


layers, graphs = four_graphs(data, seed=0)

# %% [hidden] The four graphs from 50 markers to 50 genes
height = {}
for names, table in zip(layers, (markers, genes), strict=True):
    height |= {name: -rank for rank, name in enumerate(table.index[table.index.isin(names)])}
figure, axes = plt.subplots(1, 4, figsize=(9, 4), layout="constrained")
for ax, (title, graph) in zip(axes, graphs.items(), strict=True):
    for source, target in graph.edges[["source", "target"]].itertuples(index=False):
        ax.plot([0, 1], [height[source], height[target]], color="#0072B2", linewidth=0.8)
    ax.scatter([0] * 50 + [1] * 50, list(height.values()), s=5, color="0.3", zorder=3)
    ax.set(xticks=[0, 1], xticklabels=["markers", "genes"], yticks=[], xlim=(-0.2, 1.2), frame_on=False)
    ax.set_title(f"{title}: {len(graph.edges)} edges", fontsize=10)

# %% [markdown]
# One draw proves little, so we repeat it. Nobody knows the true graph, but we can make data in which it is empty:
# shuffle the rows of the genotypes, and every edge from a marker to a gene is false.

# %%
shuffled = pd.concat([genotypes.sample(frac=1, random_state=0).reset_index(drop=True), expression], axis=1)


def edge_sets(data, seed):
    _, graphs = four_graphs(data, seed)
    return {name: set(zip(fit.edges.source, fit.edges.target, strict=True)) for name, fit in graphs.items()}


n_draws = 30  # quick: 2
real = pd.DataFrame([edge_sets(data, seed) for seed in range(n_draws)])
null = pd.DataFrame([edge_sets(shuffled, seed) for seed in range(n_draws)])
counts = pd.DataFrame({"real data": real.map(len).mean(), "shuffled": null.map(len).mean()})
counts.rename_axis("mean number of edges")

# %% [hidden]
sizes = real.map(len)
extra = (sizes[["H(0)", "H(-j)"]].min(axis=1) > sizes.PODAG).sum()
reduced = (sizes[["H(0)", "H(-j)"]].min(axis=1) > sizes.Intersection).sum()
inside = sum(len(ours & both) for ours, both in zip(real.PODAG, real.Intersection, strict=True))


def verdict(count, total):
    return "**Holds**" if count >= 0.9 * total else "**Holds in part**" if count > total / 2 else "**Does not hold**"


# %% [markdown]
# Here are the paper's claims. We say that one holds if it is true in nine cases out of ten, and holds in part if it is
# true in most.
#
# 1. *Both regressions have more edges than PODAG.* {{ verdict(extra, n_draws) }}: true in {{ extra }} of
#    {{ n_draws }} draws.
# 2. *Their intersection has fewer than either.* {{ verdict(reduced, n_draws) }}: true in {{ reduced }} of
#    {{ n_draws }} draws.
# 3. *The intersection is a good starting point for PODAG*, which we take to mean that it contains PODAG's edges.
#    {{ verdict(inside, sizes.PODAG.sum()) }}: it contains {{ inside }} of the {{ sizes.PODAG.sum() }}.
#
# In the population the third claim is a theorem. But here H(-j) fits {{ sum(map(len, layers)) }} coefficients to
# {{ len(data) }} rows, which leaves it little power. PODAG's second screen adjusts only for the markers that its
# first screen kept.
#
# The shuffled column is a caution about all four pictures. Among {{ 50 * 50:, }} pairs, a test at {{ alpha }} should
# find {{ 50 * 50 * alpha:.0f }} edges by chance alone. Noise alone can thus explain many of the regressions'
# extra edges. PODAG too has {{ counts.shuffled.PODAG:.1f }} edges on shuffled data, beside
# {{ counts["real data"].PODAG:.1f }} on the real data. A level of {{ alpha }} is too loose for this many pairs.
#
# ## The whole genome
#
# Nothing obliges us to stop at 50. The default screen works with far more variables than rows, and the default
# `alpha` falls as their number grows. Layers can be lists of names, earliest first.

# %%
n_genes = len(genes)  # quick: 500
layers = [list(genotypes), list(expression)[:n_genes]]
fit = ps.podag(layers, data)
fit

# %% [markdown]
# The warnings are about linked markers, which these rows cannot tell apart. An edge from a marker therefore points to
# a region, not to a base pair. `fit.copies` lists the identical markers that each one stands for.
#
# We can check the edges against something that the fit never saw: where the genes lie. A variant in or near a gene
# often acts on that gene directly. Call an edge *cis* if its marker is within 50 kb of the gene's midpoint. For
# comparison we take what the first screen kept, which is a regression of each gene on the markers alone, as in H(0).


# %%
def located(pairs):
    marker, gene = markers.loc[pairs.source].reset_index(), genes.loc[pairs.target].reset_index()
    cis = (marker.chromosome == gene.chromosome) & ((marker.position - gene.position).abs() <= 50_000)
    return pairs.assign(cis=cis.to_numpy())


def marker_edges(fit):
    return located(fit.edges.query("source_layer == 1 and target_layer == 2"))


screened = located(fit.screening.s0.explode().dropna().rename_axis("target").reset_index(name="source"))
direct = marker_edges(fit)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ps.PodagWarning)  # the same as above
    by_chance = marker_edges(ps.podag(layers, shuffled))

# %% [hidden]
found = {"First screen": screened, "PODAG": direct, "PODAG on shuffled rows": by_chance}
rows = {name: [len(pairs), int(pairs.cis.sum()), int((~pairs.cis).sum())] for name, pairs in found.items()}
pd.DataFrame.from_dict(rows, orient="index", columns=["edges", "cis", "distant"]).rename_axis("markers to genes")

# %% [hidden] Marker position against gene position, for the first screen and for PODAG
lengths = pd.concat([markers, genes]).groupby("chromosome").position.max()
offset = lengths.cumsum() - lengths


def along_genome(table):
    return table.position + table.chromosome.map(offset)


figure, axes = plt.subplots(1, 2, figsize=(9.5, 5), sharex=True, sharey=True, layout="constrained")
for ax, name in zip(axes, found, strict=False):
    for cis, label, colour in [(False, "distant", "#0072B2"), (True, "cis", "#D55E00")]:
        pairs = found[name][found[name].cis == cis]
        x, y = along_genome(markers.loc[pairs.source]), along_genome(genes.loc[pairs.target])
        ax.scatter(x, y, s=4, linewidths=0, color=colour, label=label)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(offset + lengths / 2, [f"{number:.0f}" for number in lengths.index], fontsize=7)
        axis.set_ticks(offset, minor=True)
    ax.grid(which="minor", color="0.92")
    ax.tick_params(which="both", length=0)
    ax.set(title=name, xlabel="Marker position, by chromosome", xlim=(0, lengths.sum()), ylim=(0, lengths.sum()))
    ax.set_axisbelow(True)
axes[0].set_ylabel("Gene position, by chromosome")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=3, frameon=False)

# %% [hidden]
survival = direct.groupby("cis").size() / screened.groupby("cis").size()
hotspot = screened.query("not cis").source.value_counts()
left = direct.source.eq(hotspot.index[0]).sum()
assert survival[True] > survival[False]

# %% [markdown]
# Cis edges lie on the diagonal. A vertical band is a *hotspot*, one locus associated with genes all over the genome.
# The busiest marker, `{{ hotspot.index[0] }}`, has {{ hotspot.iloc[0] }} distant genes after the first screen.
# Overall, PODAG keeps {{ survival[True]:.0% }} of the first screen's cis pairs and
# {{ survival[False]:.0% }} of the distant ones, so the share of cis edges rises from {{ screened.cis.mean():.0% }} to
# {{ direct.cis.mean():.0% }}. That is what we would expect if hotspots act through other genes.
#
# The {{ len(by_chance) }} edges on shuffled rows suggest that few of the {{ len(direct) }} are pure chance. But real
# effects are lost too. A hotspot must act directly on *something*, yet the number of genes joined to that busiest
# marker falls to {{ left }}. When many genes follow one locus closely, each looks independent of it given a few of the
# others, and {{ len(data) }} rows cannot say which comes first. Other pairs go only because the search is stricter
# than the first screen. So read the graph as a short list of well-supported effects, not as a full catalogue.
#
# ### Around one marker
#
# The whole graph is too large to draw, but you can name a part. This is the marker with edges to the most genes.

# %% One marker and its neighbours
fit.plot(direct.source.value_counts().idxmax())

# %% [markdown]
# An edge between two markers only says that they are inherited together. Edges between genes need more caution than
# edges from markers. A cross deals out genotypes at random, but two genes can share an unmeasured cause, such as
# growth rate or a protein's activity, and the method assumes that they do not.
