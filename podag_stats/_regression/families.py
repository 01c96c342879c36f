"""The log-likelihoods of generalised linear models, with their derivatives.

A family holds the response, the rows' weights and an offset. The design and the coefficients are passed in. A family
with several equations lists the coefficients of each in turn.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.groups import group_sums
from podag_stats._base.types import Floats, Ints

LARGEST_EXPONENT = 300.0  # exp() of it can still be squared
_LOG_DISPERSIONS = (-14.0, 9.0)  # from Poisson, as far as any data can tell, to counts that are nearly all 0
_ROWS_IN_CACHE = 2048  # long tables are added up in runs, whose intermediate arrays stay in the processor's cache
_INTERCEPT_STEPS, _INTERCEPT_TOLERANCE = 50, 1e-9


class Derivatives(NamedTuple):
    """A log-likelihood at some coefficients, less any term that does not depend on them."""

    value: float
    gradient: Floats
    information: Floats


class Family(ABC):
    """The distribution of a response, given its linear predictor."""

    @property
    def n_equations(self) -> int:
        """The number of linear predictors."""
        return 1

    @abstractmethod
    def evaluate(self, design: Floats, coefficients: Floats) -> Derivatives:
        """Return the log-likelihood, its gradient and Fisher's information."""

    @abstractmethod
    def scores(self, design: Floats, coefficients: Floats) -> Floats:
        """Return each row's part of the gradient, as (coefficients, rows)."""

    @abstractmethod
    def working_weights(self, design: Floats, coefficients: Floats) -> Floats:
        """Return each row's information on its own predictors, as (equations, rows)."""

    def intercepts(self) -> Floats | None:
        """Return starting values for the coefficients of a constant, or None if the likelihood has no use for one."""
        return None

    def pearson(self, design: Floats, coefficients: Floats) -> float | None:
        """Return Pearson's statistic, or None if the family has no dispersion."""
        return None


@dataclass(frozen=True, eq=False)
class RowWise(Family):
    """A family in which each row has its own term of the likelihood."""

    response: Floats
    weights: Floats
    offset: Floats | float = 0.0

    def evaluate(self, design: Floats, coefficients: Floats) -> Derivatives:
        if len(self.weights) <= _ROWS_IN_CACHE:
            return self._evaluate(design, coefficients)
        parts = [part._evaluate(design[:, rows], coefficients) for rows, part in self._parts]
        values, gradients, informations = zip(*parts, strict=True)
        return Derivatives(sum(values), np.sum(gradients, axis=0), np.sum(informations, axis=0))

    @abstractmethod
    def _evaluate(self, design: Floats, coefficients: Floats) -> Derivatives: ...

    @cached_property
    def _parts(self) -> list[tuple[slice, RowWise]]:
        runs = [slice(first, first + _ROWS_IN_CACHE) for first in range(0, len(self.weights), _ROWS_IN_CACHE)]
        offset = np.broadcast_to(self.offset, self.response.shape)
        return [
            (
                rows,
                replace(self, response=self.response[..., rows], weights=self.weights[rows], offset=offset[..., rows]),
            )
            for rows in runs
        ]


class ExponentialFamily(RowWise):
    """A family with one predictor."""

    @abstractmethod
    def terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's log-likelihood, its derivative and its information, for a weight of 1."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Return the predictor that gives a mean."""

    def _evaluate(self, design: Floats, coefficients: Floats) -> Derivatives:
        value, slope, information = self._at(design, coefficients)
        weighted = design * np.sqrt(self.weights * information)
        return Derivatives(float(self.weights @ value), design @ (self.weights * slope), weighted @ weighted.T)

    def scores(self, design: Floats, coefficients: Floats) -> Floats:
        return design * (self.weights * self._at(design, coefficients)[1])

    def working_weights(self, design: Floats, coefficients: Floats) -> Floats:
        return (self.weights * self._at(design, coefficients)[2])[None]

    def intercepts(self) -> Floats:
        return self.link(np.array([self.response @ self.weights / self.weights.sum()])) - np.mean(self.offset)

    def pearson(self, design: Floats, coefficients: Floats) -> float | None:
        _, slope, information = self._at(design, coefficients)
        return float(self.weights @ (slope * slope / information))

    def _at(self, design: Floats, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        return self.terms(coefficients @ design + self.offset)


class Normal(ExponentialFamily):
    """Least squares. The variance is taken as 1, and Pearson's statistic estimates it."""

    def terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        residuals = self.response - predictor
        return -residuals * residuals / 2, residuals, np.ones(len(predictor))

    def link(self, mean: Floats) -> Floats:
        return mean


class Binomial(ExponentialFamily):
    """Logistic regression of zeros and ones."""

    def terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        predictor = np.minimum(predictor, LARGEST_EXPONENT)
        odds = np.exp(predictor)
        complement = 1 / (1 + odds)
        chance = odds * complement
        return self.response * predictor + np.log(complement), self.response - chance, chance * complement

    def link(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))

    def pearson(self, design: Floats, coefficients: Floats) -> None:
        return None


@dataclass(frozen=True, eq=False)
class NegativeBinomial(ExponentialFamily):
    """A log-linear model of counts whose variance is mean + dispersion * mean². With no dispersion it is Poisson's."""

    dispersion: float = 0.0

    def terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        predictor = np.clip(predictor, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        counts, mean = self.response, np.exp(predictor)
        if not self.dispersion:
            return counts * predictor - mean, counts - mean, mean
        excess = self.dispersion * mean
        value = counts * predictor - (counts + 1 / self.dispersion) * np.log1p(excess)
        return value, (counts - mean) / (1 + excess), mean / (1 + excess)

    def link(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, math.exp(-LARGEST_EXPONENT)))

    def with_moment_dispersion(self, predictor: Floats, residual_df: float) -> NegativeBinomial:
        """Choose the dispersion at which Pearson's statistic equals its degrees of freedom."""
        from scipy.optimize import brentq

        mean = np.exp(np.clip(predictor + self.offset, -30, LARGEST_EXPONENT))
        squares = self.weights * np.square(self.response - mean) / mean

        def surplus(log_dispersion: float) -> float:
            return float(squares @ (1 / (1 + math.exp(log_dispersion) * mean)) - residual_df)

        low, high = _LOG_DISPERSIONS
        found = low if surplus(low) <= 0 else high if surplus(high) >= 0 else brentq(surplus, low, high, xtol=0.01)
        return replace(self, dispersion=math.exp(found))


class Multinomial(RowWise):
    """Logistic regression of a factor. The response is the indicators of its levels, the reference left out."""

    @property
    def n_equations(self) -> int:
        return len(self.response)

    def probabilities(self, design: Floats, coefficients: Floats) -> tuple[Floats, float]:
        """Return the chance of each level but the reference in each row, and the log-likelihood."""
        predictor = coefficients.reshape(self.n_equations, len(design)) @ design + self.offset
        top = predictor.max(axis=0, initial=0)
        odds = np.exp(predictor - top)
        total = odds.sum(axis=0) + np.exp(-top)
        odds /= total
        return odds, float((np.einsum("ij,ij->j", self.response, predictor) - top - np.log(total)) @ self.weights)

    def _evaluate(self, design: Floats, coefficients: Floats) -> Derivatives:
        probabilities, value = self.probabilities(design, coefficients)
        size, rooted = len(design), design * np.sqrt(self.weights)
        by_level = (probabilities[:, None] * rooted).reshape(len(coefficients), -1)
        information, own = -(by_level @ by_level.T), by_level @ rooted.T
        for first in range(0, len(coefficients), size):
            information[first : first + size, first : first + size] += own[first : first + size]
        return Derivatives(value, (((self.response - probabilities) * self.weights) @ design.T).ravel(), information)

    def scores(self, design: Floats, coefficients: Floats) -> Floats:
        residuals = (self.response - self.probabilities(design, coefficients)[0]) * self.weights
        return (residuals[:, None] * design).reshape(len(coefficients), -1)

    def working_weights(self, design: Floats, coefficients: Floats) -> Floats:
        probabilities = self.probabilities(design, coefficients)[0]
        return probabilities * (1 - probabilities) * self.weights

    def intercepts(self) -> Floats:
        totals = self.response @ self.weights
        return np.log(totals / (self.weights.sum() - totals.sum()))


def logistic(indicators: Floats, weights: Floats) -> Family:
    """Return the family for the indicators of a factor's levels, the reference level left out."""
    return Binomial(indicators[0], weights) if len(indicators) == 1 else Multinomial(indicators, weights)


@dataclass(frozen=True, eq=False)
class FixedEffects(Family):
    """The profile likelihood of a family in which each group has an intercept of its own.

    For Poisson's this is the likelihood given the groups' totals. It does not suit a binary response, whose slopes
    it would exaggerate in small groups; see `conditional`.
    """

    family: ExponentialFamily
    groups: Ints

    def group_intercepts(self, predictor: Floats) -> Floats:
        """Return the intercept of each row's group that is best, given the rest of the predictor."""
        family, groups, predictor = self.family, self.groups, predictor + self.family.offset
        totals = np.maximum(np.bincount(groups, family.weights), 1e-300)
        means = group_sums(np.array([family.response, predictor]) * family.weights, groups) / totals
        intercepts = family.link(means[0]) - means[1]
        for _ in range(_INTERCEPT_STEPS):
            _, slope, information = family.terms(predictor + intercepts[groups])
            gradient, curvature = group_sums(np.array([slope, information]) * family.weights, groups)
            step = np.clip(gradient / np.maximum(curvature, 1e-300), -1, 1)
            intercepts += step
            if not step @ gradient > _INTERCEPT_TOLERANCE:
                break
        return intercepts[groups]

    def evaluate(self, design: Floats, coefficients: Floats) -> Derivatives:
        family, centred = self._profiled(design, coefficients)
        return family.evaluate(centred, 0 * coefficients)

    def scores(self, design: Floats, coefficients: Floats) -> Floats:
        family, centred = self._profiled(design, coefficients)
        return family.scores(centred, 0 * coefficients)

    def working_weights(self, design: Floats, coefficients: Floats) -> Floats:
        return self._profiled(design, coefficients)[0].working_weights(design, 0 * coefficients)

    def pearson(self, design: Floats, coefficients: Floats) -> float | None:
        return self._profiled(design, coefficients)[0].pearson(design, 0 * coefficients)

    def _profiled(self, design: Floats, coefficients: Floats) -> tuple[ExponentialFamily, Floats]:
        """Move the whole predictor into the offset, and centre the design in each group by the working weights."""
        predictor = coefficients @ design
        family = replace(self.family, offset=self.family.offset + predictor + self.group_intercepts(predictor))
        weights = family.working_weights(design, 0 * coefficients)[0]
        means = group_sums(design * weights, self.groups) / np.maximum(np.bincount(self.groups, weights), 1e-300)
        return family, design - means[:, self.groups]


@dataclass(frozen=True, eq=False)
class Separate(Family):
    """Several families on one design, each with coefficients of its own."""

    parts: tuple[Family, ...]

    @property
    def n_equations(self) -> int:
        return len(self.parts)

    def evaluate(self, design: Floats, coefficients: Floats) -> Derivatives:
        from scipy.linalg import block_diag

        each = (part.evaluate(design, own) for part, own in self._each(coefficients))
        values, gradients, informations = zip(*each, strict=True)
        return Derivatives(sum(values), np.concatenate(gradients), block_diag(*informations))

    def scores(self, design: Floats, coefficients: Floats) -> Floats:
        return np.vstack([part.scores(design, own) for part, own in self._each(coefficients)])

    def working_weights(self, design: Floats, coefficients: Floats) -> Floats:
        return np.vstack([part.working_weights(design, own) for part, own in self._each(coefficients)])

    def _each(self, coefficients: Floats) -> list[tuple[Family, Floats]]:
        return list(zip(self.parts, np.split(coefficients, len(self.parts)), strict=True))
