"""Standard errors that need no model of the noise, with the corrections that few groups or few events need.

An estimate is, at least nearly, a weighted sum of the rows' responses. Its `loadings` are those weights, and a row's
`influence` is its weight times its residual.
"""

from __future__ import annotations

import math

import numpy as np

from podag_stats._adjust.groups import group_sums
from podag_stats._base.types import Floats, Ints

_MANY = 30  # degrees of freedom, above which events are not few


def corrected(influence: Floats, loadings: Floats, basis: Floats, groups: Ints | None) -> tuple[float, float]:
    """Return a variance and its degrees of freedom, in the manner of Bell and McCaffrey (2002).

    Residuals are too small where a group, or a row, steers the regression. Each one's share is raised by what it would
    lose with independent noise of even variance. `basis` is an orthonormal basis of all regressors.
    """
    parts = np.vstack([influence, np.square(loadings), basis * loadings])
    parts = parts if groups is None else group_sums(parts, groups)
    shares, full, fitted = parts[0], parts[1], parts[2:]
    left = full - np.square(fitted).sum(axis=0)
    seen = left > 1e-8 * np.maximum(full, 1e-8 * full.sum())
    if not seen.any():
        return math.nan, math.nan
    raised = full[seen] / left[seen]
    # A group that the regression fits exactly, such as the only treated one, borrows the variance of the others.
    variance = np.square(shares[seen]) @ raised * full.sum() / full[seen].sum()
    fitted = fitted[:, seen] * np.sqrt(raised)
    between = np.square(fitted @ fitted.T).sum() - np.square(np.square(fitted).sum(axis=0)).sum()
    return float(variance), float(full[seen].sum() ** 2 / (np.square(full[seen]).sum() + max(between, 0.0)))


def with_few_events(
    variance: float, df: float, influence: Floats, loadings: Floats, step: float
) -> tuple[float, float]:
    """Guard the variance of an effect on events, each of size `step`, where it rests on few of them.

    With no event among a few exposed rows their residuals vanish, and a sandwich with them. So the variance is at
    least what one event would give, and the degrees of freedom follow the number of rows and events that count.
    """
    sizes, shares = np.square(loadings), np.square(influence)
    n_rows = max(sizes.sum() ** 2 / (sizes @ sizes), 2.0)
    least = step**2 * sizes.sum() * (n_rows - 1) / n_rows**2
    n_events = shares.sum() ** 2 / (shares @ shares) if shares.sum() > least / 2 else 1.0
    n_free = min(n_rows - 1, 3 * n_events)
    return max(variance, least), min(df, n_free) if n_free < _MANY else df
