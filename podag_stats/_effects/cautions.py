"""Warnings that an estimate may not be the effect that was asked for."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from podag_stats._base.errors import PodagWarning, listing, warn
from podag_stats._base.spans import span
from podag_stats._effects.parents import MOST_SETS
from podag_stats._effects.sample import Sample
from podag_stats._effects.table import Effect
from podag_stats._effects.terms import Label, is_ratio
from podag_stats._fit.record import Record

if TYPE_CHECKING:
    from podag_stats._effects.question import Question

# Biases, in standard errors, that lower the coverage of a 95% interval to 94% and to 92%.
NOTICEABLE, LARGE = 0.25, 0.5
_FACTORS_LEVEL = 1e-3  # of the F test of a source on the hidden factors
_SETTLE = "If you know a direction, give it in the order, with required= or with exogenous=."


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back the warnings of an estimate that only accompanies the reported one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PodagWarning)
        yield


def written(size: float, measure: str) -> str:
    """Write an effect, and a ratio as such rather than as its logarithm."""
    return digits(math.exp(min(size, 700)) if is_ratio(measure) else size)


def digits(size: float) -> str:
    """Write a number with about three digits."""
    return f"{size:,.0f}" if 100 <= abs(size) < 1e9 else f"{size:.3g}"


def of_weights(
    record: Record,
    source: int,
    target: int,
    weighted: Iterable[tuple[Label, Effect]],
    plain: Iterable[tuple[Label, Effect]],
) -> None:
    """Say how far ``robust=True`` moved an estimate, unless that is next to nothing."""
    before = dict(plain)
    moves = [(abs(after.estimate - before[label].estimate), label, after) for label, after in weighted]
    if moves := [each for each in moves if each[0] > NOTICEABLE * each[2].std_error > 0]:
        _, label, after = max(moves, key=lambda each: each[0] / each[2].std_error)
        level = "" if label.source_level is None else f" at {label.source_level!r}"
        warn(
            f"With robust=True the rows are weighted, so that outlying ones count for less or not at all. That moves "
            f"the effect of {record.names[source]!r}{level} on {record.names[target]!r} from "
            f"{written(before[label].estimate, label.measure)} to {written(after.estimate, label.measure)}. It now "
            "describes typical rows. If the extreme values are real and you want the effect on the mean, estimate it "
            "from a fit without robust."
        )


def of_directions(question: Question, edges: Sequence[str], arrows: Sequence[str]) -> None:
    """Warn where the answer rests on the directions of undirected edges, or of arrows that the data directed."""
    source, target = question.record.names[question.source], question.record.names[question.target]
    if question.is_backward:
        warn(
            f"The graph has {target!r} as a cause of {source!r}, so this effect is 0 if that arrow is right. "
            f"If you know that {source!r} comes first, say so in the order and fit again."
        )
        return
    if arrows:
        warn(
            f"The effect of {source!r} on {target!r} rests on {listing(arrows, quote=False)}, which the data "
            "directed and the order leaves open. The estimate would differ if "
            + ("that arrow were" if len(arrows) == 1 else "those arrows were")
            + " turned, so estimate_min and estimate_max give its range, and the interval spans all cases. "
            + _SETTLE
        )
    if edges:
        warn(
            f"The effect of {source!r} on {target!r} depends on the direction of {listing(edges, quote=False)}. "
            "estimate_min and estimate_max give its range, and the interval spans all cases. "
            + way_out(question)
            + f" Only the {MOST_SETS} smallest of the possible sets of parents were tried." * question.truncated
        )


def way_out(question: Question) -> str:
    """Say how to settle the directions."""
    if not question.is_searched and not len(question.record.knowledge.before(question.source)):
        return (
            "If these are linked markers, the data cannot tell their effects apart. If one may cause another, fit "
            "with within=True."
        )
    if question.record.settings.within is not True:
        return "Fit with within=True to learn the edges within layers."
    return _SETTLE


def of_exogenous(question: Question, chosen: str) -> None:
    """Say which exogenous variables are adjusted for, if not all can be."""
    if question.surplus:
        warn(
            f"There are too few rows to adjust for all {len(question.surplus):,} exogenous variables, so only "
            f"{chosen} are adjusted for. Name any others in adjust_for."
        )


def of_factors(sample: Sample, source: int) -> None:
    """Warn of hidden factors that go with a variable that nothing is known to cause, since they may be its effects."""
    from scipy.special import betainc

    factors, values = sample.adjustment.factors, sample.table.values[:, source]
    if factors is None or not np.ptp(values) > 0:
        return
    basis, centred = span(factors.scores - factors.scores.mean(axis=1, keepdims=True)), values - values.mean()
    share = np.square(basis @ centred).sum() / (centred @ centred)
    if betainc((len(values) - len(basis) - 1) / 2, len(basis) / 2, max(1 - share, 0)) < _FACTORS_LEVEL:
        name = sample.record.names[source]
        warn(
            f"The estimate holds the hidden factors fixed, and they account for {share:.1%} of the variance of "
            f"{name!r}. If {name!r} acts on them, as a treatment or the marker of a hotspot can, that part of its "
            "effect is left out. Compare a fit without hidden."
        )
