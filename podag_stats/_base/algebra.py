"""Compiled pieces of linear algebra and distribution theory that screens, tests and scores share."""

from __future__ import annotations

import math

import numpy as np

from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.compile import inner
from podag_stats._base.tails import from_log
from podag_stats._base.types import Floats, Ints


@inner
def dot(a: Floats, b: Floats, length: int) -> float:
    """Multiply the leading parts of two vectors."""
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@inner
def product(blocks: Blocks, a: int, b: int) -> float:
    """Return one entry of the Gram matrix, stored or not."""
    if blocks.gram.shape[0]:
        return blocks.gram[a, b]
    return dot(blocks.columns[a], blocks.columns[b], blocks.columns.shape[1])


@inner
def gram_row(blocks: Blocks, column: int, others: Ints, out: Floats) -> None:
    """Write one column's products with some others."""
    if blocks.gram.shape[0]:
        row = blocks.gram[column]
        for c in range(len(others)):
            out[c] = row[np.uint64(others[c])]  # unsigned, which spares the check for a negative index
    else:
        own = blocks.columns[column]
        for c in range(len(others)):
            out[c] = dot(own, blocks.columns[others[c]], len(own))


@inner
def eliminate(factor: Floats, i: int) -> bool:
    """Turn row i from inner products into the next row of a Cholesky factor.

    A column that the earlier ones determine gets a pivot of 0, and later rows pass over it. The answer is
    whether this column adds to the rank.
    """
    row = factor[i]
    for j in range(i):
        pivot = factor[j, j]
        row[j] = (row[j] - dot(row, factor[j], j)) / pivot if pivot > 0 else 0.0
    left = row[i] - dot(row, row, i)
    row[i] = math.sqrt(left) if left > SINGULAR else 0.0
    return left > SINGULAR


@inner
def wilks_test(wilks: float, n_response: int, n_tested: int, residual_df: int, spread: float) -> tuple[float, float]:
    """Return Rao's F for Wilks's lambda and its p-value, which is exact if either side has one or two columns.

    A `spread` above 1 multiplies the null distribution's variance by about that much, and keeps its mean.
    """
    if residual_df < n_response:
        return math.nan, math.nan
    if wilks <= 0:
        return math.inf, 0.0
    df1 = n_response * n_tested
    squares = n_response * n_response + n_tested * n_tested
    root = math.sqrt((df1 * df1 - 4) / (squares - 5)) if squares > 5 else 1.0
    df2 = (residual_df + (n_tested - n_response - 1) / 2) * root - (df1 - 2) / 2
    share = min(wilks, 1.0) ** (1 / root)
    return (1 - share) / share * df2 / df1, incomplete_beta(df2 / 2 / spread, df1 / 2 / spread, share)


@inner
def incomplete_beta(a: float, b: float, x: float) -> float:
    """Evaluate the regularised incomplete beta function by its continued fraction (DLMF 8.17.22).

    A tiny value is squeezed, as in `tails`. SciPy's version cannot be called from code that is cached on disk.
    """
    if x <= 0 or x >= 1:
        return 0.0 if x <= 0 else 1.0
    mirrored = x > (a + 1) / (a + b + 2)
    if mirrored:
        a, b, x = b, a, 1 - x
    fraction, upper, lower = 1.0, 1.0, 0.0
    for step in range(1, 20_000):
        m = step // 2
        top = -(a + m) * (a + b + m) if step % 2 else m * (b - m)
        term = top * x / ((a + step - 1) * (a + step))
        lower = 1 / (1 + term * lower + 1e-300)
        upper = 1 + term / upper + 1e-300
        fraction *= upper * lower
        if abs(upper * lower - 1) < 1e-15:
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    value = from_log(a * math.log(x) + b * math.log1p(-x) - log_beta - math.log(a * fraction))
    return 1 - value if mirrored else value
