"""What the data says of hidden factors: their posterior means and variance, and each variable's part in them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from podag_stats._adjust.latent import Posterior
from podag_stats._base.knowledge import numbering
from podag_stats._base.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Indicators:
    """The residuals from which the factors were estimated, each in units of its own noise."""

    variables: Ints  # whose residual each one is; a categorical variable has several
    loadings: Floats  # (residuals, factors)
    residuals: Floats  # (residuals, rows), with the factors' part left in


@dataclass(frozen=True, eq=False)
class Factors(Posterior):
    """Hidden factors, given each row."""

    indicators: Indicators | None = None

    @property
    def scores(self) -> Floats:
        """Their means, as (factors, rows)."""
        return self.mean

    def scores_without(self, variables: Iterable[int]) -> Floats:
        """Return the factors' means given the residuals of all other variables.

        These are the covariates for a regression that cannot use `variance`, such as a logistic one (regression
        calibration). Leave out its response, whose own noise is a part of `scores`, and nothing else: a regressor
        that is left out says more about the factors, and so seems to act on the response.
        """
        if self.indicators is None:
            return self.scores
        own = np.isin(self.indicators.variables, list(variables))
        loadings, precision = self.indicators.loadings[own], np.linalg.inv(self.variance)
        evidence = precision @ self.scores - loadings.T @ self.indicators.residuals[own]
        return Posterior.given(precision - loadings.T @ loadings, evidence).mean

    def renumbered(self, numbers: Ints) -> Factors:
        """Name each variable j by ``numbers[j]``."""
        if self.indicators is None:
            return self
        return replace(self, indicators=replace(self.indicators, variables=numbers[self.indicators.variables]))

    def among(self, variables: Ints) -> Factors:
        """Number the variables by their places in a list; one that is not there gets -1."""
        if self.indicators is None:
            return self
        # One spare place at the end keeps an earlier -1 as it is.
        return self.renumbered(numbering(variables, max(variables.max(initial=0), self.indicators.variables.max()) + 2))

    def mapped(self, linear_map: Callable[[Floats], Floats]) -> Factors:
        """Apply a linear map of the rows."""
        indicators = self.indicators and replace(self.indicators, residuals=linear_map(self.indicators.residuals))
        return Factors(linear_map(self.scores), self.variance, indicators=indicators)

    def rows(self, which: Ints | Bools) -> Factors:
        """Keep some rows."""
        return self.mapped(lambda columns: columns[:, which])
