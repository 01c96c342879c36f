"""P-values that keep their order far below the smallest floating-point number.

Inside a fit, a p-value below exp(-600) is *squeezed*: it is stored as exp(-600) * 600 / -log(p). That keeps the order
of all p-values, so the searches need not know of it, and the logarithm can be had back.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from podag_stats._base.compile import either_way
from podag_stats._base.types import Floats

_KNEE = 600.0
_SMALLEST_PLAIN = math.exp(-_KNEE)


@either_way
def from_log(log_p: float) -> float:
    """Return the squeezed p-value that has this logarithm."""
    return _SMALLEST_PLAIN * _KNEE / -log_p if log_p < -_KNEE else math.exp(log_p)


@either_way
def normal_tail(z: float) -> float:
    """Return the two-sided p-value of a z-score."""
    if abs(z) > 34:
        return from_log(-z * z / 2 - math.log(abs(z) * math.sqrt(math.pi / 2)) - 1 / (z * z))
    return math.erfc(abs(z) / math.sqrt(2))


def chi2_tail(df: Any, statistic: Any) -> Floats:
    """Return upper tails of the chi-squared distribution."""
    from scipy.special import chdtrc, gammaln

    p_value = np.asarray(chdtrc(df, statistic))
    far = (p_value < _SMALLEST_PLAIN) & np.isfinite(statistic)
    if far.any():
        a, x = (np.broadcast_to(value, far.shape)[far] / 2 for value in (df, statistic))
        log_p = (a - 1) * np.log(x) - x - gammaln(a) - np.log1p((1 - a) / x)
        p_value[far] = _SMALLEST_PLAIN * _KNEE / np.maximum(-log_p, _KNEE)
    return p_value


def f_tail(df1: float, df2: float, statistic: float) -> float:
    """Return the upper tail of the F distribution."""
    from scipy.special import betaln, fdtrc

    p_value = float(fdtrc(df1, df2, statistic))
    if p_value < _SMALLEST_PLAIN and math.isfinite(statistic):
        a, b, x = df2 / 2, df1 / 2, df2 / (df2 + df1 * statistic)
        return from_log(min(-_KNEE, a * math.log(x) + (b - 1) * math.log1p(-x) - math.log(a) - betaln(a, b)))
    return p_value


def logarithm(squeezed: Floats) -> Floats:
    """Return the logarithms of squeezed p-values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(squeezed < _SMALLEST_PLAIN, -_SMALLEST_PLAIN * _KNEE / squeezed, np.log(squeezed))


def plain(squeezed: Any) -> Floats:
    """Return p-values as they are shown, which is 0 below about 1e-308."""
    squeezed = np.asarray(squeezed, dtype=float)
    return np.where(squeezed < _SMALLEST_PLAIN, np.exp(logarithm(squeezed)), squeezed)


def z_scores(log_p: Floats) -> Floats:
    """Return the size of the z-score that has each two-sided p-value."""
    from scipy.special import ndtri_exp

    return np.abs(ndtri_exp(log_p - math.log(2)))
