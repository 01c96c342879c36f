"""The conditional distance covariance statistic of Wang et al. (2015), in matrix form.

The paper writes it as a five-fold sum. With A and B the distance matrices of x and y, and w the kernel
weights around one row, the inner four sums are

    w'(A * B)w + (w'Aw)(w'Bw) - 2 sum_i w_i (Aw)_i (Bw)_i.

Their mean over rows is linear in B: it is the sum of B * M for a matrix M that depends on x and z alone. So
M costs three matrix products once, and each resample of y costs n^2.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from podag_stats._base.compile import kernel
from podag_stats._base.errors import PodagError
from podag_stats._base.types import Floats

_MOST_ROWS = 5_000  # five matrices of this size are 1 GB


def cdcov(x: Any, y: Any, z: Any, bandwidth: Any = None) -> float:
    """Compute the paper's statistic: the squared conditional distance covariance, averaged over the rows.

    Its population value is 0 if and only if x and y are independent given z. For a p-value, see `CdCov`.

    Parameters
    ----------
    x, y : array-like of shape (n_rows,) or (n_rows, n_columns)
        At most 5,000 rows, since memory grows with their square.
    z : array-like of shape (n_rows,) or (n_rows, n_columns), or None
        With None or no columns, the answer is the ordinary squared distance covariance.
    bandwidth : float or array-like, optional
        The standard deviation of the Gaussian kernel in each column of z, in z's units. By default the
        normal reference rule.

    Returns
    -------
    float

    Examples
    --------
    >>> import podag_stats as ps
    >>> ps.cdcov([0, 1], [0, 1], None)
    0.25
    """
    x, y = _matrix("x", x), _matrix("y", y)
    z = np.empty((len(x), 0)) if z is None or np.shape(z) == (0,) else _matrix("z", z)
    if not len(x) == len(y) == len(z):
        raise PodagError(f"x, y and z must have the same number of rows; got {len(x):,}, {len(y):,} and {len(z):,}.")
    if not 2 <= len(x) <= _MOST_ROWS or not x.size or not y.size:
        raise PodagError(
            f"cdcov needs 2 to {_MOST_ROWS:,} rows of x and y, as its memory grows with their square; got {len(x):,}. "
            "For more, take a sample, or use ci_test(..., test='cdcov'), which works in chunks."
        )
    if bandwidth is None:
        widths = np.where(np.ptp(z, axis=0) > 0, z.std(axis=0, ddof=1), 1) * reference_bandwidth(*z.shape)
    else:
        widths = _matrix("bandwidth", np.atleast_1d(bandwidth)).ravel()
        if len(widths) not in (1, z.shape[1]) or (widths <= 0).any():
            raise PodagError(
                "bandwidth must be one positive number, "
                f"or one for each of z's {z.shape[1]} columns; got {bandwidth!r}."
            )
    return float(weighted_distances(pair_weights(x, kernel_weights(z / widths)), y.T[None])[0])


def _matrix(name: str, values: Any) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise PodagError(f"{name} must be numeric ({error}). For factors, use ci_test(..., test='cdcov').") from None
    if array.ndim not in (1, 2):
        raise PodagError(f"{name} must be a vector or a matrix; got {array.ndim} dimensions.")
    if not np.isfinite(array).all():
        raise PodagError(f"{name} has missing or infinite values. Drop those rows first.")
    return array[:, None] if array.ndim == 1 else array


def reference_bandwidth(n_rows: int, n_columns: int) -> float:
    """Return the normal reference bandwidth for standardised columns."""
    return float((4 / ((n_columns + 2) * n_rows)) ** (1 / (n_columns + 4)))


def kernel_weights(z: Floats) -> Floats:
    """Weigh all rows around each row, given z in units of the bandwidth. With no z, one row of weights serves."""
    from scipy.spatial.distance import cdist

    if not z.shape[1]:
        return np.full((1, len(z)), 1 / len(z))
    weights = cdist(z, z, "sqeuclidean")
    weights *= -0.5
    np.exp(np.maximum(weights, -200, out=weights), out=weights)  # smaller numbers only slow the products down
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def pair_weights(x: Floats, weights: Floats) -> Floats:
    """Return M + M', whose lower triangle weighs the distances between y's rows."""
    from scipy.spatial.distance import cdist

    distances = cdist(x, x)
    local = weights @ distances
    local *= weights
    local = weights * (local.sum(axis=1, keepdims=True)) - 2 * local
    pairs = weights.T @ local
    distances *= weights.T @ weights
    pairs += distances
    return (pairs + pairs.T) / len(weights)


def weighted_distances(pairs: Floats, samples: Floats) -> Floats:
    """Compute the statistic for each of several samples of y, of shape (samples, columns, rows)."""
    totals = np.zeros(len(samples))
    _add_distances(pairs, np.ascontiguousarray(samples), totals)
    return totals


@kernel
def _add_distances(pairs: Floats, samples: Floats, totals: Floats) -> None:
    for i in range(len(pairs)):
        row = pairs[i]
        for s in range(len(samples)):
            total = 0.0
            if samples.shape[1] == 1:
                y = samples[s, 0]
                for j in range(i):
                    total += row[j] * abs(y[i] - y[j])
            else:
                for j in range(i):
                    square = 0.0
                    for c in range(samples.shape[1]):
                        square += (samples[s, c, i] - samples[s, c, j]) ** 2
                    total += row[j] * math.sqrt(square)
            totals[s] += total
