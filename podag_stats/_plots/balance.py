"""The overlap of the propensities in two arms, and the balance of their covariates before and after weighting."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from podag_stats._base.errors import PodagError, counted, listing
from podag_stats._base.types import Floats, Name
from podag_stats._effects import overlap
from podag_stats._effects.aipw import DoublyRobust
from podag_stats._plots.axis import effect_axis
from podag_stats._plots.canvas import BAND, FONT, MUTED, PLAIN, SMALL, one_line
from podag_stats._plots.printing import new_figure
from podag_stats._plots.style import FADED, GREY
from podag_stats._plots.wording import level_name

_BINS = 25
_MOST_COVARIATES = 25
_BALANCED = 0.1  # the usual bound on a standardised difference


def plot_overlap(estimator: DoublyRobust, source: Name, population: str, labels: dict[Name, str], ax: Any) -> Any:
    """Draw two panels for each level after the first; see `Result.plot_overlap`."""
    n_pairs, study = len(estimator.levels) - 1, estimator.study
    if ax is None:
        height = max(2.6, 1.1 + 0.15 * min(len(study.names), _MOST_COVARIATES))
        ax = new_figure(figsize=(7.4, height * n_pairs), layout="constrained").subplots(n_pairs, 2)
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) != 2 * n_pairs or not all(isinstance(panel, Axes) for panel in axes):
        raise PodagError(
            f"ax must hold {counted(2 * n_pairs, 'panel')}, each a Matplotlib Axes, as from "
            f"plt.subplots({n_pairs}, 2); got {listing(type(panel).__name__ for panel in axes)}."
        )
    names = [_labelled(name, labels) for name in study.names]
    for arm, (left, right) in enumerate(axes.reshape(-1, 2), 1):
        weights = [estimator.weights(k, arm if population == "treated" else None) for k in (arm, 0)]
        _overlap(left, estimator, arm, labels[source], weights)
        arms, covariates = (study.arm == arm, study.arm == 0), study.covariates
        before = overlap.standardised_differences(covariates, arms, (study.weights * arms[0], study.weights * arms[1]))
        _balance(right, names, before, overlap.standardised_differences(covariates, arms, (weights[0], weights[1])))
        right.set_title(
            f"Balance, weighted to {'all rows' if population == 'all' else 'the treated'}", fontsize=FONT, **PLAIN
        )
        for panel in (left, right):
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=SMALL)
    return axes


def _labelled(column: str, labels: dict[Name, str]) -> str:
    """Put a variable's label in place of its name, which may have a level after it."""
    own = [name for name in labels if column == str(name) or column.startswith((f"{name}: ", f"{name}, "))]
    name = max(own, key=lambda each: len(str(each)), default=None)
    return one_line(column if name is None else labels[name] + column[len(str(name)) :], 32)


def _overlap(ax: Axes, estimator: DoublyRobust, arm: int, source: str, weights: list[Floats]) -> None:
    """Draw mirrored histograms on the scale of log odds, where the tails that make the weights can be seen."""
    study, probabilities = estimator.study, np.clip(estimator.propensity, 1e-4, None)
    odds = np.log(probabilities[arm] / probabilities[0])
    shown = odds[np.isin(study.arm, (0, arm))]
    edges = np.linspace(min(shown.min(), shown.mean() - 1), max(shown.max(), shown.mean() + 1), _BINS + 1)
    levels, source = [one_line(level_name(level), 16) for level in estimator.levels], one_line(source, 24)
    for k, sign, colour, own in ((arm, 1, GREY, weights[0]), (0, -1, FADED, weights[1])):
        shares = np.histogram(odds, edges, weights=study.weights * (study.arm == k))[0]
        shares /= shares.sum()
        counts = f"{np.count_nonzero(study.arm == k):,} rows, {overlap.effective_rows(own):,.0f} effective"
        ax.stairs(sign * shares, edges, fill=True, color=colour, label=f"{source} is {levels[k]}: {counts}")
    ax.axhline(0, color=MUTED, lw=0.5)
    ticks = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
    if np.ptp(edges) < 5:
        ticks = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.97, 0.99, 0.997, 0.999])
    ax.set_xticks(np.log(ticks / (1 - ticks)), [f"{tick:g}" for tick in ticks])
    low, high = ax.get_ylim()
    ax.set(xlim=(edges[0], edges[-1]), ylim=(low, high + 0.3 * (high - low)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(100 * share):g}%"))
    rather = f"\nrather than {levels[0]}" * (len(levels) > 2)
    ax.set_xlabel(f"Propensity that {source} is {levels[arm]}{rather} (logit scale)", fontsize=FONT, **PLAIN)
    ax.set_ylabel("Share of the level's rows", fontsize=FONT)
    ax.set_title("Overlap", fontsize=FONT)
    legend = ax.legend(loc="upper left", fontsize=SMALL, frameon=False, borderaxespad=0.2, handlelength=1)
    legend.set_in_layout(False)
    for text in legend.get_texts():
        text.set(**PLAIN)


def _balance(ax: Axes, names: list[str], before: Floats, after: Floats) -> None:
    shown = np.argsort(-np.maximum(np.abs(before), np.abs(after)), kind="stable")[:_MOST_COVARIATES]
    places = np.arange(len(shown))
    ax.axvspan(-_BALANCED, _BALANCED, color=BAND, lw=0)
    ax.axvline(0, color=MUTED, lw=0.5)
    ax.plot(before[shown], places, "o", ms=4, color=GREY, mfc="white", label="unweighted")
    ax.plot(after[shown], places, "o", ms=3.5, color=GREY, label="weighted")
    ax.set_yticks(places, [names[k] for k in shown], **PLAIN)
    ax.set_ylim(len(shown) - 0.4, -1.4 - 0.04 * len(shown))
    effect_axis(ax, "x", False)
    some = f"\n(the largest {len(shown)} of {len(names)})" * (len(shown) < len(names))
    ax.set_xlabel(f"Standardised difference in means{some}", fontsize=FONT)
    ax.legend(
        loc="upper center", ncols=2, fontsize=SMALL, edgecolor="none", framealpha=1, borderaxespad=0, handletextpad=0
    )
