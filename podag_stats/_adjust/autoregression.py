"""A stationary vector autoregression around each person's stable traits, fitted by maximum likelihood.

This is the random-intercept cross-lagged panel model of Hamaker, Kuiper and Grasman (2015), with the same dynamics at
every wave. Person i has ``y[i, t] = b[i] + w[i, t]``, where the traits b have any covariance and w is an autoregression
of some order L. The parameters are the autocovariances of w at lags 0 to L, and the covariance of b.

Given the traits, the likelihood is a product over rows, each conditioned on the person's L previous rows, and the
traits integrate out in closed form. That is exact if L is 1 or no wave is skipped; otherwise it leaves out what still
earlier rows would add after a gap.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.groups import group_sums
from podag_stats._adjust.latent import Posterior
from podag_stats._base.errors import PodagError
from podag_stats._base.types import Floats, Ints

_LONGEST_GAP = 60  # waves, beyond which a row counts as unrelated to the previous one, given the traits
_STEP = 1e-6  # of the finite differences, for columns of about unit variance
_CELLS = 2**22  # in the arrays that hold each person's scores


class Autoregression(NamedTuple):
    """The estimated autocovariances within a person, as (lags, columns, columns) with the later wave first."""

    autocovariance: Floats
    influence: Floats  # each person's share of their error, as (people, lags, columns, columns)


class _Kind(NamedTuple):
    """The rows whose previous ones lie at the same distances."""

    offsets: tuple[int, ...]  # 0, and then those distances
    stacked: Floats  # (rows, columns of the row and of its previous ones)
    person: Ints
    counts: Floats  # of each person
    sums: Floats  # (people, stacked columns)
    products: Floats


def fit_autoregression(values: Floats, person: Ints, wave: Ints, order: int) -> Autoregression:
    """Fit centred rows, which are sorted by person and wave and have about unit covariance within a person."""
    from scipy.optimize import minimize

    model = _Likelihood(values, person, wave, order)

    def curvature(theta: Floats, direction: Floats) -> Floats:
        step = _STEP / np.linalg.norm(direction)
        return (model(theta + step * direction)[1] - model(theta)[1]) / step

    found = minimize(
        model, model.start(), jac=True, hessp=curvature, method="trust-ncg", options={"gtol": 1e-7, "maxiter": 300}
    )
    hessian = np.array([curvature(found.x, unit) for unit in np.eye(len(found.x))])
    sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    if not sizes.min() > 0 or not np.square(found.jac @ directions) @ (1 / sizes) * len(values) < 0.01:
        raise PodagError(
            "The waves cannot tell the people's stable traits from their changes, as the likelihood has no clear "
            "maximum. Use more people or waves, or fewer variables and lags; or leave out time and lag(), and keep "
            "groups."
        )
    influence = -model.scores(found.x) @ (directions / sizes) @ directions.T
    return Autoregression(model.unpacked(found.x)[0], model.unpacked(influence)[0])


def toeplitz(autocovariance: Floats, offsets: tuple[int, ...]) -> Floats:
    """Return the covariance of the rows that lie so many waves back."""
    size = autocovariance.shape[-1]
    whole = np.empty((len(offsets), size, len(offsets), size))
    for a, one in enumerate(offsets):
        for b, other in enumerate(offsets):
            whole[a, :, b] = autocovariance[other - one] if other >= one else autocovariance[one - other].T
    return whole.reshape(len(offsets) * size, -1)


def add_by_lag(total: Floats, gradient: Floats, offsets: tuple[int, ...]) -> None:
    """Add a gradient with respect to `toeplitz` to one with respect to the autocovariances. Leading axes are kept."""
    size = total.shape[-1]
    blocks = gradient.reshape(*gradient.shape[:-2], len(offsets), size, len(offsets), size)
    for a, one in enumerate(offsets):
        for b, other in enumerate(offsets):
            block = blocks[..., a, :, b, :]
            total[..., abs(other - one), :, :] += block if other >= one else np.swapaxes(block, -1, -2)


class _Likelihood:
    """The deviance for each row, less the log determinant of the traits' covariance.

    That penalty is the Wishart prior of Chung et al. (2015), which keeps the covariance off its boundary.
    """

    def __init__(self, values: Floats, person: Ints, wave: Ints, order: int) -> None:
        self._values, self._person, self._order = values, person, order
        self._size, self._n_people = values.shape[1], int(person[-1]) + 1
        distances = np.zeros((len(values), order), dtype=np.int64)
        for back in range(1, order + 1):
            gap = wave[back:] - wave[:-back]
            distances[back:, back - 1] = gap * ((person[back:] == person[:-back]) & (gap <= _LONGEST_GAP))
        distinct, which = np.unique(distances, axis=0, return_inverse=True)
        self._kinds = [
            self._kind((0, *filter(None, each)), np.flatnonzero(which.ravel() == k))
            for k, each in enumerate(distinct.tolist())
        ]
        self._longest = max(order, int(distances.max()))
        # People with as many rows of each kind share the posterior variance of their traits.
        counts = np.array([kind.counts for kind in self._kinds]).T
        self._patterns, pattern = np.unique(counts, axis=0, return_inverse=True)
        self._pattern, self._sharing = pattern.ravel(), np.bincount(pattern.ravel())
        self._upper, self._last = np.triu_indices(self._size), (b"", (math.nan, np.empty(0)))

    def start(self) -> Floats:
        """Start from no dependence over time."""
        means = group_sums(self._values.T, self._person) / np.bincount(self._person)
        autocovariance, identity = np.zeros((self._order + 1, self._size, self._size)), np.eye(self._size)
        autocovariance[0], traits = identity, 0.8 * means @ means.T / self._n_people + 0.05 * identity
        return np.concatenate([identity[self._upper], autocovariance[1:].ravel(), traits[self._upper]])

    def unpacked(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the autocovariances and the traits' covariance. Leading axes are kept."""
        n_upper, lead, size = len(self._upper[0]), theta.shape[:-1], self._size
        symmetric = np.empty((*lead, 2, size, size))
        for rows, columns in (self._upper, self._upper[::-1]):
            symmetric[..., 0, rows, columns] = theta[..., :n_upper]
            symmetric[..., 1, rows, columns] = theta[..., -n_upper:]
        lagged = theta[..., n_upper:-n_upper].reshape(*lead, self._order, size, size)
        return np.concatenate([symmetric[..., :1, :, :], lagged], axis=-3), symmetric[..., 1, :, :]

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """Return the objective and its gradient; infinity where the process would not be stationary."""
        if theta.tobytes() == self._last[0]:
            return self._last[1]
        try:
            state = self._state(theta)
        except np.linalg.LinAlgError:
            return math.inf, np.zeros(len(theta))
        traits, pull = state.traits, state.prior @ state.traits.mean
        expected = [
            _centred(kind.products, (traits.mean @ kind.sums).T, traits.products(kind.counts)) for kind in self._kinds
        ]
        of_traits = np.tensordot(self._sharing, state.precision, 1) - pull @ pull.T - state.prior
        gradient = self._gradient(state, expected, [kind.counts.sum() for kind in self._kinds], of_traits)
        answer = state.deviance / len(self._values), gradient / len(self._values)
        if not self._last[0] or answer[0] < self._last[1][0] - _STEP * np.abs(self._last[1][1]).sum():
            self._last = theta.tobytes(), answer  # the point about which finite differences are taken
        return answer

    def scores(self, theta: Floats) -> Floats:
        """Return each person's part of the gradient."""
        state, parts = self._state(theta), []
        n_parts = 1 + self._n_people * (self._longest + 1 + len(self._kinds) * 4) * self._size**2 // _CELLS
        for people in np.array_split(np.arange(self._n_people), min(n_parts, self._n_people)):
            traits, pattern, expected = state.traits.mean.T[people], self._pattern[people], []
            second = traits[:, :, None] * traits[:, None] + state.traits.variance[pattern]
            for kind in self._kinds:
                own = slice(*np.searchsorted(kind.person, [people[0], people[-1] + 1]))
                products = np.zeros((len(people), *kind.products.shape))
                np.add.at(products, kind.person[own] - people[0], kind.stacked[own, :, None] * kind.stacked[own, None])
                crossed = kind.sums[people, :, None] * traits[:, None]
                expected.append(_centred(products, crossed, kind.counts[people, None, None] * second))
            pull = traits @ state.prior
            of_traits = state.precision[pattern] - pull[:, :, None] * pull[:, None]
            counts = [kind.counts[people, None, None] for kind in self._kinds]
            parts.append(self._gradient(state, expected, counts, of_traits - state.prior / self._n_people))
        return np.concatenate(parts) / len(self._values)

    def _kind(self, offsets: tuple[int, ...], rows: Ints) -> _Kind:
        stacked, person = np.hstack([self._values[rows - back] for back in range(len(offsets))]), self._person[rows]
        sums = np.zeros((self._n_people, stacked.shape[1]))
        np.add.at(sums, person, stacked)
        counts = np.bincount(person, minlength=self._n_people).astype(float)
        return _Kind(offsets, stacked, person, counts, sums, stacked.T @ stacked)

    def _state(self, theta: Floats) -> _State:
        given, covariance = self.unpacked(theta)
        size, order = self._size, self._order
        np.linalg.cholesky(toeplitz(given, tuple(range(order + 1))))
        of_past = np.linalg.inv(toeplitz(given, tuple(range(order))))
        slopes, extended = np.hstack(list(given[1:])) @ of_past, list(given)
        for lag in range(order + 1, self._longest + 1):  # the Yule-Walker equations
            extended.append(slopes @ np.vstack(extended[lag - 1 : lag - order - 1 : -1]))
        autocovariance, (prior, log_prior) = np.array(extended), _inverse(covariance)
        deviance, inverses, information, evidence = -log_prior, [], [], np.zeros((size, self._n_people))
        for kind in self._kinds:
            joint, past = toeplitz(autocovariance, kind.offsets), np.zeros(kind.products.shape)
            (whole, log_whole), (past[size:, size:], log_past) = _inverse(joint), _inverse(joint[size:, size:])
            deviance += kind.counts.sum() * (log_whole - log_past) + np.sum((whole - past) * kind.products)
            loadings = (whole - past).reshape(len(whole), -1, size).sum(axis=1)
            information.append(loadings.reshape(-1, size, size).sum(axis=0))
            evidence += (kind.sums @ loadings).T
            inverses.append((whole, past))
        traits = Posterior.given(
            prior + np.tensordot(self._patterns, np.array(information), 1), evidence, self._pattern
        )
        deviance += self._n_people * log_prior + traits.deviance(evidence, self._sharing)
        precision = prior - prior @ traits.variance @ prior
        return _State(deviance, autocovariance, slopes, of_past, inverses, prior, traits, precision)

    def _gradient(self, state: _State, expected: list[Floats], counts: list[Floats], of_traits: Floats) -> Floats:
        """Differentiate, by Fisher's identity, from each kind's expected products of w. Leading axes are kept."""
        size, order, lead = self._size, self._order, of_traits.shape[:-2]
        total = np.zeros((*lead, *state.autocovariance.shape))
        for kind, (whole, past), products, count in zip(self._kinds, state.inverses, expected, counts, strict=True):
            add_by_lag(total, count * (whole - past) - whole @ products @ whole + past @ products @ past, kind.offsets)
        if self._longest > order:
            of_slopes = np.zeros((*lead, *state.slopes.shape))
            for lag in range(self._longest, order, -1):
                earlier = slice(lag - 1, lag - order - 1, -1)
                of_slopes += total[..., lag, :, :] @ np.vstack(list(state.autocovariance[earlier])).T
                total[..., earlier, :, :] += (state.slopes.T @ total[..., lag, :, :]).reshape(*lead, order, size, size)
            of_lagged = of_slopes @ state.of_past
            total[..., 1 : order + 1, :, :] += np.swapaxes(of_lagged.reshape(*lead, size, order, size), -3, -2)
            add_by_lag(total, -state.slopes.T @ of_lagged, tuple(range(order)))
        rows, columns = self._upper
        first, last = (
            (each[..., rows, columns] + each[..., columns, rows]) / (1 + (rows == columns))
            for each in (total[..., 0, :, :], of_traits)
        )
        return np.concatenate([first, total[..., 1 : order + 1, :, :].reshape(*lead, -1), last], axis=-1)


class _State(NamedTuple):
    """What the objective and its gradient share at one point."""

    deviance: float
    autocovariance: Floats  # up to the longest gap
    slopes: Floats  # of a row on the previous ones
    of_past: Floats  # the inverse covariance of those
    inverses: list[tuple[Floats, Floats]]  # of each kind's stacked rows, and of the previous ones among them
    prior: Floats  # the inverse covariance of the traits
    traits: Posterior
    precision: Floats  # of each pattern's estimate of the traits, their own spread included


def _inverse(covariance: Floats) -> tuple[Floats, float]:
    """Return the inverse and the log determinant of a matrix that must be positive definite."""
    if not len(covariance):
        return covariance, 0.0
    root = np.linalg.cholesky(covariance)
    return np.linalg.inv(covariance), 2 * float(np.log(np.diag(root)).sum())


def _centred(products: Floats, crossed: Floats, second: Floats) -> Floats:
    """Take the traits out of the products of stacked rows, given their products with those and with themselves."""
    times = products.shape[-1] // second.shape[-1]
    crossed = np.tile(crossed, times)
    return products - crossed - np.swapaxes(crossed, -1, -2) + np.tile(second, (times, times))
