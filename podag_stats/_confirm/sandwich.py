"""Tests that estimate their own variance, from each row's or each group's share of the evidence.

They are Rao and Scott's (1984) corrections: the usual statistic is divided by the ratio of the sandwich variance to
the model's, and the degrees of freedom on both sides are matched to the moments. Arrays are (columns, rows).
"""

from __future__ import annotations

import math

import numpy as np

from podag_stats._adjust.groups import group_sums
from podag_stats._base.spans import added_span, span
from podag_stats._base.tails import f_tail
from podag_stats._base.types import Floats, Ints
from podag_stats._confirm.families import Ratio


def linear_sandwich(tested: Floats, response: Floats, leverage: Floats, groups: Ints | None) -> float:
    """Test orthonormal columns against a response, both free of the other regressors, whose `leverage` is given."""
    along = response @ tested.T
    own = np.einsum("ij,ij->j", tested, tested)
    errors = (response - along @ tested) / np.maximum(1 - leverage - own, 0.05) ** (1 if groups is None else 0.5)
    shares = (errors[:, None] * tested).reshape(-1, len(own))
    if groups is not None:
        own = np.bincount(groups, own)
        shares = group_sums(shares, groups) / np.maximum(1 - own / len(tested), 0.05)
    variance, sizes = shares @ shares.T, np.einsum("ij,ij->j", shares, shares)
    if not sizes.sum() > 0:
        return math.nan
    # A few rows of high leverage, or with large errors, make the estimate of the variance itself uncertain.
    n_free = min(own.sum() ** 2 / (own @ own), 3 * sizes.sum() ** 2 / (sizes @ sizes))
    noise = (sizes @ sizes) * (1 - 1 / along.size) * 2 / 3
    df = min(along.size, sizes.sum() ** 2 / max(np.square(variance).sum() - noise, 1e-300))
    return f_tail(df, max(n_free, 1.0), float(np.square(along).sum() / sizes.sum()))


def clustered(ratio: Ratio, design: Floats, n_tested: int, groups: Ints) -> float:
    """Return the p-value of a likelihood ratio, allowing for any dependence within groups."""
    root = np.sqrt(np.maximum(ratio.weights, 1e-12))
    tested = added_span(design[-n_tested:] * root, span(design[:-n_tested] * root))
    if not len(tested):
        return math.nan
    information = np.bincount(groups, np.square(tested).sum(axis=0)) / len(tested)
    by_row = (ratio.residuals[:, None] * (tested / root)).reshape(-1, len(root))
    by_row -= by_row.sum(axis=1, keepdims=True) * np.square(tested).sum(axis=0) / len(tested)
    by_group = np.square(group_sums(by_row, groups)).sum(axis=0) / np.maximum(1 - information, 0.05)
    inflation = max(1.0, by_group.sum() / max(np.square(by_row).sum(), 1e-300))
    n_free = min(ratio.residual_df, max(1 / float(information @ information) - 1, 0.5))
    return f_tail(ratio.df, n_free, ratio.statistic / ratio.df / inflation)
