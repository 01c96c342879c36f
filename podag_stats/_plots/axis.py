"""The axis of an effect, and numbers as a journal prints them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

_MOST_TICKS = 5


def round_ticks() -> Locator:
    """Place a few round ticks on a linear axis."""
    return MaxNLocator(_MOST_TICKS - 1, steps=[1, 2, 5, 10], min_n_ticks=3)


class _RatioTicks(Locator):
    """Round ratios, 1 among them. Matplotlib's own ticks leave a narrow logarithmic axis bare."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < 3 * low:
            ticks = np.asarray(round_ticks().tick_values(low - 1, high - 1)) + 1
            return ticks[(low <= ticks) & (ticks <= high)]
        powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for multiples in ([1, 1.5, 2, 3, 5, 7], [1, 2, 3, 5], [1, 2, 5], [1, 3], [1]):
            ticks = np.outer(10.0**powers, multiples).ravel()
            if len(ticks := ticks[(low <= ticks) & (ticks <= high)]) <= _MOST_TICKS:
                return ticks
        return ticks[np.round(np.log10(ticks)) % math.ceil(len(ticks) / (_MOST_TICKS - 1)) == 0]


def effect_axis(ax: Axes, which: str, is_ratio: bool) -> None:
    """Make the "x" or "y" axis linear or, for ratios, logarithmic, with plain numbers at its ticks."""
    if is_ratio:
        ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(_RatioTicks() if is_ratio else round_ticks())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick_label))


def rounded(estimate: float, low: float, high: float, is_ratio: bool) -> list[str]:
    """Write an estimate and its limits alike, with two digits of the distance to the nearer limit."""
    values, margin = (estimate, low, high), min(estimate - low, high - estimate)
    fewest = int(estimate < 10) + int(estimate < 100) if is_ratio else 0
    decimals = max(1 - math.floor(math.log10(margin)), fewest) if 0 < margin < math.inf else None
    if is_ratio and decimals == 4 and low >= 0.1:  # one digit of the margin will do
        decimals = 3
    if decimals is None or decimals > 6 or max(map(abs, values)) >= 1e6 or (is_ratio and low < 10.0**-decimals):
        return [_typeset(f"{value:.3g}") for value in values]
    return [_typeset(f"{round(value, decimals) + 0.0:.{decimals}f}") for value in values]


def _tick_label(value: float, _position: Any) -> str:
    return _typeset(f"{value:g}")


def _typeset(number: str) -> str:
    return number.replace("e+0", "e").replace("e-0", "e-").replace("-", "\N{MINUS SIGN}")
