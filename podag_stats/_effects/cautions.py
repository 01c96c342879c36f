"""Warnings that an estimate may not be the effect that was asked for."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from podag_stats._base.errors import PodagWarning, warn
from podag_stats._effects.table import Effect
from podag_stats._effects.terms import Label, is_ratio
from podag_stats._fit.record import Record

# Biases, in standard errors, that lower the coverage of a 95% interval to 94% and to 92%.
NOTICEABLE, LARGE = 0.25, 0.5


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
