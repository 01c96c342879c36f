"""The conditional distance covariance test.

The usual local bootstrap rejects a true null too often. But subtracting a function of z from y leaves
the population statistic unchanged. So y is replaced by its residual from an additive fit on z, which under
the null is exchangeable, and which no longer needs a narrow kernel. Each permuted residual is projected
and rescaled as the real one was.

If the noise's variance changes with z, residuals are not exchangeable. The robust form divides y by an estimate
of the noise's scale, which is another function of z, and then flips the residuals' signs: a wild bootstrap.
The signs allow for what the estimate misses, and the estimate keeps skewed noise from upsetting the signs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.errors import PodagError
from podag_stats._base.protocols import SLOW_BUDGET, CIResult, Dataset, Tester, blocks_of
from podag_stats._base.types import Floats, Ints
from podag_stats._independence.distance import (
    kernel_weights,
    pair_weights,
    reference_bandwidth,
    weighted_distances,
)
from podag_stats._independence.rows import (
    FAILED,
    all_coordinates,
    complete_rows,
    coordinates,
    is_determined,
    pearson_tail,
    polynomials,
    ranked,
    residual,
    span_with_constant,
    unshrunk,
)

_CHUNK_ROWS = 1_000
_FEW_VALUES = 5  # a y with no more is redrawn, since its residuals are not exchangeable
_ENOUGH = 10  # resamples beyond the statistic settle a p-value by counting
_AT_A_TIME = 50

# Draws a number of resamples of y, of shape (resamples, columns, rows).
_Draw = Callable[[int], Floats]


@dataclass(frozen=True)
class CdCov:
    """The conditional distance covariance test, which can detect any form of dependence on x.

    By default it permutes the residual of y from an additive fit on the given variables, and so assumes
    that y's noise is additive with constant variance. A y with up to five values is instead redrawn from its
    fitted probabilities. Beyond 1,000 rows, the statistic is averaged over random chunks of at most that
    many, so that memory stays bounded and time grows linearly.

    With ``robust=True`` in the fit, a wild bootstrap replaces the permutation, and the noise's variance may
    depend on the given variables. The test then has little power where x changes only the spread of y.

    Parameters
    ----------
    bandwidth : float, optional
        The kernel's standard deviation, in standard deviations of each given variable. By default the
        square root of their number, or the normal reference rule for the bootstrap.
    null : {"permutation", "bootstrap"}, default "permutation"
        The local bootstrap of Wang et al. (2015) is for comparison: it does not hold its level.
    n_resamples : int, default 499
        The most resamples; drawing stops once ten exceed the statistic. If fewer do, the permutation
        p-value comes from a Pearson III curve fitted to them, and can reach any alpha. The bootstrap only
        counts, so ``1 / (n_resamples + 1)`` must not exceed alpha.
    random_state : int, optional
        The seed; by default that of the fit.

    Examples
    --------
    >>> import numpy as np, podag_stats as ps
    >>> x, z, noise = np.random.default_rng(0).normal(size=(3, 200))
    >>> data = {"x": x, "z": z, "y": x**2 + np.sin(z) + noise / 2}
    >>> ps.ci_test(data, "x", "y", given="z", test=ps.CdCov()).p_value < 1e-6
    True
    """

    bandwidth: float | None = None
    null: str = "permutation"
    n_resamples: int = 499
    random_state: int | None = None

    def __post_init__(self) -> None:
        arguments.choice("CdCov's null", self.null, ("permutation", "bootstrap"))
        fewest = 19 if self.null == "bootstrap" else 99  # for a curve that can be trusted in its tail
        object.__setattr__(self, "n_resamples", arguments.count("CdCov's n_resamples", self.n_resamples, fewest))
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", arguments.positive("CdCov's bandwidth", self.bandwidth))
        if self.random_state is not None:
            object.__setattr__(self, "random_state", arguments.seed(self.random_state))

    def tester(self, data: Dataset) -> Tester:
        """Return the function that runs this test on `data`."""
        if self.null == "bootstrap" and 1 / (self.n_resamples + 1) > data.alpha:
            raise PodagError(
                f"With {self.n_resamples:,} bootstrap resamples no p-value can fall "
                f"below {1 / (self.n_resamples + 1):.3g}, "
                f"so alpha={data.alpha:.3g} would drop every edge. Use n_resamples={math.ceil(1 / data.alpha) - 1} "
                "or more, a larger alpha, or null='permutation'."
            )
        return _CdCovTester(self, data, blocks_of(data, smooth=True))


@dataclass(frozen=True, eq=False)
class _CdCovTester:
    options: CdCov
    data: Dataset
    splines: Blocks
    budget = SLOW_BUDGET

    def __call__(self, x: int, y: int, given: tuple[int, ...]) -> CIResult:
        options, rows = self.options, complete_rows(self.data, x, y, *given)
        seed = self.data.seed if options.random_state is None else options.random_state
        rng = np.random.default_rng([seed, x, y, len(given), *given])
        if len(rows) > _CHUNK_ROWS:
            rows = rng.permutation(rows)
        statistic, null = 0.0, np.zeros(options.n_resamples)
        chunks = np.array_split(rows, max(1, math.ceil(len(rows) / _CHUNK_ROWS)))
        for chunk in chunks:
            parts = self._set_up(x, y, given, chunk, rng)
            if parts is None:
                return FAILED
            pairs, observed, draw = parts
            statistic += weighted_distances(pairs, observed[None])[0] / len(chunks)
            for done in range(0, len(null), _AT_A_TIME):
                size = min(_AT_A_TIME, len(null) - done)
                null[done : done + size] += weighted_distances(pairs, draw(size)) / len(chunks)
                if len(chunks) == 1 and _n_beyond(null[: done + size], statistic) >= _ENOUGH:
                    null = null[: done + size]
                    break
        return CIResult(float(statistic), _p_value(statistic, null, fit_tail=options.null == "permutation"))

    def _set_up(
        self, x: int, y: int, given: tuple[int, ...], rows: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, _Draw] | None:
        """Return the weights of pairs of rows, y as it enters the statistic, and the way to resample it."""
        data, columns = self.data, self.splines.of(np.array(given, dtype=np.int64))[0]
        if len(rows) < len(columns) + 5:
            return None
        basis = span_with_constant(self.splines.columns[np.ix_(columns, rows)].T)
        x_values, y_values = coordinates(data, x, rows), np.ascontiguousarray(coordinates(data, y, rows).T)
        if is_determined(x_values, basis) or is_determined(y_values.T, basis):
            return None
        z = all_coordinates(data, given, rows)
        if self.options.null == "bootstrap":
            weights = kernel_weights(z / (self.options.bandwidth or reference_bandwidth(*z.shape)))
            return pair_weights(x_values, weights), y_values, _local_bootstrap(y_values, weights, rng)
        weights = kernel_weights(z / (self.options.bandwidth or math.sqrt(max(1, len(given)))))
        errors = residual(y_values, basis)
        if given and (data.n_levels[y] or len(np.unique(y_values)) <= _FEW_VALUES):
            raw = _redrawing(y_values, basis, rng)
        elif given and data.robust:
            scale = _noise_scale(unshrunk(errors[0], basis), z)
            basis = np.linalg.qr(basis / scale[:, None])[0]
            errors = residual(y_values / scale, basis)
            raw = _flipping(unshrunk(errors, basis), rng)
        else:
            raw = _permuting(errors, rng)

        def draw(size: int) -> Floats:
            samples = residual(raw(size), basis)
            lengths = np.sqrt(np.square(samples).sum(axis=(1, 2), keepdims=True))
            return samples * (np.linalg.norm(errors) / np.maximum(lengths, SINGULAR))

        return pair_weights(x_values, weights), errors, draw


def _permuting(errors: Floats, rng: np.random.Generator) -> _Draw:
    rows = np.arange(errors.shape[1])
    return lambda size: errors[:, rng.permuted(np.tile(rows, (size, 1)), axis=1)].transpose(1, 0, 2)


def _flipping(errors: Floats, rng: np.random.Generator) -> _Draw:
    return lambda size: errors * rng.choice([-1.0, 1.0], (size, *errors.shape))


def _noise_scale(errors: Floats, z: Floats) -> Floats:
    """Fit the size of the errors by a gamma regression on cubics in z's ranks, with a log link and bounded steps."""
    basis = span_with_constant(polynomials(ranked(z), 3) / math.sqrt(len(z)))
    sizes, log_scale = np.abs(errors) / np.abs(errors).mean(), np.zeros(len(z))
    for _ in range(12):
        working = log_scale + np.minimum(sizes * np.exp(-log_scale), 6) - 1
        log_scale = np.clip(basis @ (basis.T @ working), -3, 3)
    return np.exp(log_scale)


def _redrawing(values: Floats, basis: Floats, rng: np.random.Generator) -> _Draw:
    outcomes, which = np.unique(values.T, axis=0, return_inverse=True)
    indicators = (which.ravel() == np.arange(len(outcomes))[:, None]).astype(float)
    cumulative = np.cumsum(np.maximum(indicators - residual(indicators, basis), 0), axis=0)
    cuts = cumulative[:-1] / cumulative[-1]
    return lambda size: outcomes[(rng.random((size, 1, len(basis))) > cuts).sum(axis=1)].transpose(0, 2, 1)


def _local_bootstrap(values: Floats, weights: Floats, rng: np.random.Generator) -> _Draw:
    n_rows = values.shape[1]
    cumulative = np.cumsum(np.broadcast_to(weights, (n_rows, n_rows)))  # row i's weights span (i, i + 1)
    rows = np.arange(n_rows)

    def draw(size: int) -> Floats:
        donors = np.searchsorted(cumulative, rows + rng.random((size, n_rows))) - rows * n_rows
        return values[:, np.clip(donors, 0, n_rows - 1)].transpose(1, 0, 2)

    return draw


def _n_beyond(null: Floats, statistic: float) -> int:
    return int(np.count_nonzero(null >= statistic - 1e-9 * abs(statistic)))


def _p_value(statistic: float, null: Floats, fit_tail: bool) -> float:
    beyond = _n_beyond(null, statistic)
    counted = (beyond + 1) / (len(null) + 1)
    mean, spread = null.mean(), null.std(ddof=1)
    if beyond >= _ENOUGH or not fit_tail or spread <= 1e-9 * abs(mean):
        return counted
    # The null is a weighted sum of chi-squares, which is never less skewed than the gamma of equal mean and
    # variance. A sample understates skewness, so two standard errors of a normal sample's are added.
    skewness = max(np.mean(((null - mean) / spread) ** 3), 2 * spread / mean, 0) + 2 * math.sqrt(6 / len(null))
    return pearson_tail((statistic - mean) / spread, skewness)
