"""Effects in the words of a forest plot: a block of lines for each outcome."""

from __future__ import annotations

import math
from typing import NamedTuple

from podag_stats._effects.terms import is_ratio
from podag_stats._plots.axis import rounded
from podag_stats._plots.canvas import one_line, wrapped
from podag_stats._plots.wording import measure_name


class Interval(NamedTuple):
    """An estimate with its limits and, if the graph leaves several open, the least and greatest of them."""

    estimate: float
    low: float
    high: float
    span: tuple[float, float] | None = None


class Line(NamedTuple):
    """A heading, or an effect."""

    label: str
    numbers: str = ""
    effect: Interval | None = None

    @property
    def height(self) -> float:
        """In lines of text."""
        return 1 + 0.85 * self.label.count("\n")


class Block(NamedTuple):
    """What one panel shows."""

    lines: list[Line]
    axis_label: str
    is_ratio: bool

    @property
    def height(self) -> float:
        """In lines of text."""
        return sum(line.height for line in self.lines) + 0.3


def block_of(groups: dict[str, list[tuple[str, Interval]]], measure: str, axis_label: str) -> Block:
    """Make a block of some labelled effects, in groups under their headings."""
    ratio, lines = is_ratio(measure), []
    for heading, effects in groups.items():
        lines.append(Line(wrapped(heading, 64)))
        lines += [Line(wrapped(label, 44), _numbers(effect, ratio), effect) for label, effect in effects]
    return Block(lines, axis_label + " (log scale)" * ratio, ratio)


def axis_label_of(measure: str, target: str) -> str:
    """Say what an outcome's axis measures."""
    if measure == "difference" and len(target) <= 28:
        return f"Difference in {one_line(target)}"
    return measure_name(measure).capitalize()


def _numbers(effect: Interval, ratio: bool) -> str:
    estimate, low, high, _ = effect
    if math.isnan(estimate):
        return "cannot be estimated"
    if math.isnan(low) or math.isnan(high):
        return rounded(estimate, estimate, estimate, ratio)[0] + " (no interval)"
    return "{} ({} to {})".format(*rounded(estimate, low, high, ratio))
