"""Structural equations with correlated errors, as algebra on the blocks' Gram matrix.

If a and b share a cause and a comes first, then b depends on a's error. So b's equation is a regression on its parents
and on a *control* for each such partner: the partner's error, given the other errors that are linked to it. These are
the pseudo-variables of residual iterative conditional fitting (Drton, Eichler and Richardson, 2009), of which one pass
in causal order is consistent.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base import tails
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.knowledge import split_keys
from podag_stats._base.types import Floats, Ints

Edge = tuple[int, int]

LEVEL = 0.01  # of the tests of an edge that is already selected, which need no correction for all pairs
_LARGEST_DISTRICT = 8  # linked errors that a control is conditioned on, the nearest first


class Term(NamedTuple):
    """Some columns of the blocks or, with weights of shape (combinations, columns), combinations of them."""

    columns: list[int]
    weights: Floats | None = None

    @property
    def width(self) -> int:
        """The number of regressors."""
        return len(self.columns if self.weights is None else self.weights)


class Fit(NamedTuple):
    """One regression of a `Family`."""

    log_variance: float  # the logarithm of the determinant of the residuals' products
    unexplained: float  # the share of the structural error's variance that the controls leave


class Family:
    """A response and some terms, which are named by their places in the list, for comparing regressions on them."""

    def __init__(self, blocks: Blocks, response: Term, terms: Sequence[Term], n_rows: float) -> None:
        self.n_responses = response.width
        self._columns: list[int] = []
        self._places: list[range] = []
        self._nulls: dict[tuple[int, ...], Fit] = {}
        size, combined, rows = 0, [], list[int]()  # the rows of the identity that pick each regressor's column
        for columns, weights in (*terms, response):
            at, width = len(self._columns), len(columns if weights is None else weights)
            if weights is not None:
                combined.append((slice(size, size + width), slice(at, at + len(columns)), weights))
            rows += range(at, at + width)
            self._places.append(range(size, size + width))
            self._columns += columns
            size += width
        self._is_one_each = size == len(self._places) and all(self._places)
        self.n_rows, index = max(n_rows - size + self.n_responses, 0.0), np.array(self._columns)  # less the regressors
        self._gram = blocks.gram[index[:, None], index] if blocks.gram.size else blocks.products(index, index)
        self._weights = _identity(len(index))
        if combined:
            self._weights = self._weights.take(rows, 0)
            for own, span, part in combined:
                self._weights[own, span] = part
            self._gram = self._weights.dot(self._gram).dot(self._weights.T)
        self._gram += _identity(size, SINGULAR)  # so that a term in the span of the others adds nothing

    def df(self, term: int) -> int:
        """Count a term's coefficients."""
        return len(self._places[term]) * self.n_responses

    def fit(self, terms: Iterable[int], controls: Iterable[int] = ()) -> Fit:
        """Regress the response on some terms and some controls."""
        first, last = self._at(terms), self._at(controls)
        size = len(first) + len(last)
        factor = self._factor([*first, *last, *self._places[-1]])
        if self.n_responses == 1 and len(last) <= 1:  # the usual case, in which arrays would only cost time
            left = factor.item(size, size) ** 2
            slope = factor.item(size, size - 1) / factor.item(size - 1, size - 1) if last else 0.0
            shared = slope**2 * self._gram.item(last[0], last[0]) if last else 0.0
            return Fit(math.log(left), left / (left + shared))
        residuals, own = factor[size:, size:], slice(len(first), size)
        log_variance = 2 * sum(map(math.log, residuals.diagonal().tolist()))
        if not last:
            return Fit(log_variance, 1.0)
        slopes = _lapack().dtrtrs(factor[own, own], factor[size:, own].T, 1, 1)[0]
        left, shared = np.vdot(residuals, residuals), np.vdot(slopes, self._gram.take(last, 0).take(last, 1) @ slopes)
        return Fit(log_variance, float(left / (left + shared)))

    def deviance(self, small: Fit, large: Fit) -> float:
        """Compare two nested regressions.

        Controls are estimated, which inflates the plain statistic. Measuring it against the whole structural error
        allows for that, as Sargan's test does.
        """
        return max(0.0, self.n_rows * (small.log_variance - large.log_variance) * small.unexplained)

    def p_value(self, tested: Sequence[int], given: Sequence[int], controls: Sequence[int] = ()) -> float:
        """Test some further terms by the likelihood ratio. The p-value is squeezed, as in `tails`."""
        if (null := self._nulls.get(key := (*given, -1, *controls))) is None:
            null = self._nulls[key] = self.fit(given, controls)
        statistic = self.deviance(null, self.fit([*given, *controls, *tested]))
        df = sum(map(self.df, tested))
        return tails.normal_tail(math.sqrt(statistic)) if df == 1 else float(tails.chi2_tail([df], [statistic])[0])

    def residual(self, terms: Sequence[int], controls: Sequence[int] = ()) -> Term:
        """Fit the terms and the controls, and subtract the part of the terms alone from the response."""
        own, response = self._at(terms), self._places[-1]
        weights, every = self._weights[response.start :], own + self._at(controls)
        if own:
            factor, size = self._factor([*every, *response]), len(every)
            slopes = _lapack().dtrtrs(factor[:size, :size], factor[size:, :size].T, 1, 1)[0]
            weights = weights - slopes[: len(own)].T.dot(self._weights.take(own, 0))
        if len(own) == len(every):
            return Term(self._columns, weights)
        used = np.flatnonzero(weights.any(axis=0))
        return Term([self._columns[i] for i in used.tolist()], weights[:, used])

    def _at(self, terms: Iterable[int]) -> list[int]:
        if self._is_one_each:
            return list(terms)
        return [place for term in terms for place in self._places[term]]

    def _factor(self, places: list[int]) -> Floats:
        """Return a lower Cholesky factor. On such small matrices, NumPy's checks cost more than the arithmetic."""
        index = np.array(places)
        products = self._gram.take(index, 0).take(index, 1)
        factor, failed = _lapack().dpotrf(products, 1)
        if failed:  # rounding has outgrown the ridge
            return np.linalg.cholesky(products + math.sqrt(SINGULAR) * products.trace() * np.eye(len(places)))
        return factor


@cache
def _lapack() -> Any:
    from scipy.linalg import lapack

    return lapack


@lru_cache(maxsize=64)
def _identity(size: int, times: float = 1.0) -> Floats:
    return times * np.eye(size)


class Equations:
    """A DAG with some confounded pairs. Both change as the pairs are found, in causal order."""

    def __init__(self, blocks: Blocks, arrows: Ints) -> None:
        self.blocks, self._n_response = blocks, blocks.n_response.tolist()
        self._n_rows: list[float] = (blocks.share * blocks.columns.shape[1]).tolist()
        self._blocks = [Term(list(range(*ends))) for ends in pairwise(blocks.start.tolist())]
        self.parents: defaultdict[int, list[int]] = defaultdict(list)
        self.children: defaultdict[int, list[int]] = defaultdict(list)
        for a, b in zip(*(end.tolist() for end in split_keys(arrows, len(blocks.n_response))), strict=True):
            self.parents[b].append(a)
            self.children[a].append(b)
        self.partners: defaultdict[int, list[int]] = defaultdict(list)  # of both ends of each pair
        self.controls: defaultdict[int, dict[int, Term]] = defaultdict(dict)  # in the later end's equation, by partner
        self.revised: set[int] = set()  # the variables whose parents or partners have changed
        self._errors: dict[int, Term] = {}

    def order(self) -> list[int]:
        """List the variables, each after its parents."""
        waiting = {j: len(self.parents[j]) for j in range(len(self._blocks))}
        found = [j for j, n_parents in waiting.items() if not n_parents]
        for parent in found:
            for j in self.children[parent]:
                waiting[j] -= 1
                if not waiting[j]:
                    found.append(j)
        return found

    def block(self, variable: int) -> Term:
        """Return a variable as a regressor."""
        return self._blocks[variable]

    def response(self, variable: int) -> Term:
        """Return a variable as a response, which is the straight part of a spline."""
        return Term(self._blocks[variable].columns[: self._n_response[variable]])

    def curve(self, variable: int) -> Term:
        """Return the rest of a variable's block, which is empty in a linear model."""
        return Term(self._blocks[variable].columns[self._n_response[variable] :])

    def family(self, target: int, terms: Sequence[Term], source: int | None = None) -> Family:
        """Set up a target's regressions, on as many rows as it and a source are worth."""
        n_rows = max(self._n_rows[target], self._n_rows[target if source is None else source])
        return Family(self.blocks, self.response(target), terms, n_rows - 1)

    def error(self, variable: int) -> Term:
        """Return what a variable's parents leave of it."""
        if variable not in self._errors:
            self._errors[variable] = self.residual(variable, self.parents[variable], self.controls[variable].values())
        return self._errors[variable]

    def residual(self, variable: int, parents: Sequence[int], controls: Iterable[Term] = ()) -> Term:
        """Return the error that a variable would have with these parents and controls."""
        terms = [*map(self.block, parents), *controls]
        if not parents:
            return self.response(variable)
        return self.family(variable, terms).residual(range(len(parents)), range(len(parents), len(terms)))

    def district(self, variable: int, without: int = -1) -> list[int]:
        """List the variables that confounded pairs link to this one, which comes first."""
        found = [variable]
        for member in found:
            found += [j for j in self.partners[member] if j not in found and j != without]
            if len(found) >= _LARGEST_DISTRICT:
                break
        return found[:_LARGEST_DISTRICT]

    def control(self, partner: int, target: int) -> Term:
        """Return the partner's error, given the others of its district."""
        others = self.district(partner, target)[1:]
        if not others:
            return self.error(partner)
        return Family(self.blocks, self.error(partner), [*map(self.error, others)], 0).residual(range(len(others)))

    def confound(self, partner: int, target: int, removed: Sequence[int]) -> None:
        """Let a pair share a cause, and take some parents from its later end."""
        self.controls[target][partner] = self.control(partner, target)
        self.partners[partner].append(target)
        self.partners[target].append(partner)
        for j in removed:
            self.parents[target].remove(j)
            self.children[j].remove(target)
        self.revised |= {partner, target}
        self._errors.pop(target, None)

    def turn(self, source: int, target: int, may_turn: Callable[[int, int], bool]) -> bool:
        """Try to reverse an edge, and whichever others that takes, without changing the model.

        An edge can be reversed if its ends have the same other parents, and such steps lead to every equivalent DAG
        (Chickering, 1995). So the DAG stays an equivalent one even if the attempt fails halfway.
        """
        if not may_turn(source, target) or self.partners[source] or self.partners[target]:
            return False
        while others := set(self.parents[source]) ^ (set(self.parents[target]) - {source}):
            j = min(others)
            if j in self.parents[source]:
                blocking = j, source
            elif source in self.parents[j]:
                blocking = j, target
            else:
                return False  # a collider
            if not self.turn(*blocking, lambda a, b: may_turn(a, b) and {a, b} != {source, target}):
                return False
        self.parents[target].remove(source)
        self.children[source].remove(target)
        self.parents[source].append(target)
        self.children[target].append(source)
        self.revised |= {source, target}
        self._errors.pop(source, None)
        self._errors.pop(target, None)
        return True

    def are_joined(self, a: int, b: int) -> bool:
        """Whether two variables have an edge or a hidden cause."""
        return a in self.parents[b] or b in self.parents[a] or a in self.partners[b]

    def is_ancestor(self, variable: int, of: Iterable[int]) -> bool:
        """Whether a directed path leads from a variable to any of some others."""
        seen = set(of)
        waiting = list(seen)
        while waiting and variable not in seen:
            new = set(self.parents[waiting.pop()]) - seen
            seen |= new
            waiting += new
        return variable in seen


@cache
def critical_value(df: int, level: float) -> float:
    """Return the deviance that a term must explain to be significant, which is its penalty in a score."""
    from scipy.special import chdtri

    return float(chdtri(df, level))
