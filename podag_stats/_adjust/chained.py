"""Multiple imputation by chained equations, with all the chains advancing together.

Each incomplete variable in turn is conditioned on the others, and its missing cells are drawn again (van Buuren and
Groothuis-Oudshoorn, 2011). Each chain weighs the rows by a Bayesian bootstrap of its own, which carries the
uncertainty of the regressions into the imputations. Among many variables, each has only the predictors that a screen
selects. Arrays are (chains, columns, rows).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from podag_stats._adjust.latent import RIDGE, conditionals
from podag_stats._adjust.multilevel import Multilevel
from podag_stats._base.types import Bools, Floats, Ints

_SWEEPS = 2, 3  # before and after the predictors are selected again; five in all is the default of R's mice
# With many incomplete variables and no groups, three sweeps gave as good a graph in simulations.
_FEW_SWEEPS, _MANY_TARGETS = (1, 2), 100
_N_DONORS = 10  # the nearest rows, among which predictive mean matching chooses
_MOSTLY = 0.5  # of a variable's holes: a predictor that shares more of them waits for its own first draw
_MANY_GROUPS = 50  # from which the bootstrap is of whole groups
_MOST_DIMENSIONS = 4  # in which the predictions of a categorical variable are matched
_CURVE_LEVEL = 0.01  # of the Wald test that a predictor's curve is a line
_JITTER = 1e-7  # breaks ties between predictions at random


class Variable(NamedTuple):
    """A variable as the sampler sees it."""

    columns: Floats  # (columns, rows), standardised, and 0 where it is missing
    n_response: int  # how many of the leading columns stand for it as a response
    missing: Bools
    is_normal: bool  # drawn from a normal distribution, and not by predictive mean matching
    of_group: bool = False  # has one value in each group


# Given the current columns of some chains and some incomplete variables, marks the predictors of each. Without such
# a rule, they are all the others.
Select = Callable[[Floats, Ints], Bools]


def chained_equations(
    variables: Sequence[Variable],
    levels: Multilevel | None,
    select: Select | None,
    n_chains: int,
    rng: np.random.Generator,
) -> dict[int, Floats | Ints]:
    """Return what fills each variable's holes, as (chains, holes): values if it is normal, else the donors' rows."""
    chains, missing = _Chains(variables, levels, n_chains, rng), np.array([each.missing for each in variables])
    n_missing = missing.sum(axis=1)
    targets, waiting = np.argsort(n_missing, kind="stable")[np.count_nonzero(n_missing == 0) :], n_missing > 0
    for stage, n_sweeps in enumerate(_SWEEPS if levels or len(targets) < _MANY_TARGETS else _FEW_SWEEPS):
        state = chains.state if stage else chains.state[:1]
        predictors = select(state, targets) if select else targets[:, None] != np.arange(len(variables))
        columns: dict[int, Ints] = {}
        for _ in range(n_sweeps):
            for target, given in zip(targets.tolist(), predictors, strict=True):
                if waiting[target]:
                    ready, doubtful = given.copy(), (given & waiting).nonzero()[0]
                    ready[doubtful] = (missing[doubtful] & missing[target]).sum(axis=1) <= _MOSTLY * n_missing[target]
                    chains.draw(target, chains.regression(target, ready))
                    waiting[target] = False
                    continue
                if target not in columns:
                    columns[target] = chains.regression(target, given)
                chains.draw(target, columns[target])
    return {target: chains.drawn(target) for target in targets.tolist()}


class _Chains:
    def __init__(
        self, variables: Sequence[Variable], levels: Multilevel | None, size: int, rng: np.random.Generator
    ) -> None:
        self._variables, self._levels, self._rng, n_rows = variables, levels, rng, len(variables[0].missing)
        widths = [len(each.columns) for each in variables]
        self._start, self._owner = [0, *np.cumsum(widths).tolist()], np.repeat(np.arange(len(widths)), widths)
        self._is_curve = np.array(
            [k >= each.n_response for each in variables for k in range(len(each.columns))] + [False]
        )
        self._varies = np.append(np.repeat([not each.of_group for each in variables], widths), False)  # within groups
        self._holes, self._donors = [each.missing.nonzero()[0] for each in variables], dict[int, Ints]()
        first = np.vstack([*(_started(each, levels) for each in variables), np.ones(n_rows)])
        self.state = np.repeat(first[None], size, axis=0)
        units = levels.groups if levels and levels.groups.max() + 1 >= _MANY_GROUPS else np.arange(n_rows)
        self._roots = np.sqrt(rng.exponential(size=(size, units.max() + 1))).take(units, axis=1)  # of the weights

    def regression(self, target: int, given: Bools) -> Ints:
        """List the constant, the predictors and the response. Curves extrapolate badly, so only needed ones enter."""
        variable, first = self._variables[target], self._start[target]
        predictors = given[self._owner].nonzero()[0].tolist()
        columns = np.array([len(self._owner), *predictors, *range(first, first + variable.n_response)])
        if not len(curved := self._is_curve[columns].nonzero()[0]):
            return columns
        from scipy.special import chdtrc

        design, used = self._design(target, columns, self.state[:1])
        design, response = np.split(design[0, used][:, ~variable.missing], [-variable.n_response])
        inverse = np.linalg.inv(design @ design.T + RIDGE * design.shape[1] * np.eye(len(design)))
        slopes, needed = inverse @ (design @ response.T), np.ones(len(columns), dtype=bool)
        variance = np.square(response - slopes.T @ design).sum(axis=1) / max(design.shape[1] - len(design), 1) + RIDGE
        for at in np.split(curved, 1 + np.flatnonzero(np.diff(self._owner[columns[curved]]))):
            wald = np.sum(slopes[at] * np.linalg.solve(inverse[np.ix_(at, at)], slopes[at]) / variance)
            needed[at] = chdtrc(slopes[at].size, wald) < _CURVE_LEVEL
        return columns[needed]

    def draw(self, target: int, columns: Ints) -> None:
        """Draw one variable's missing cells, given the current values of its predictors."""
        variable, holes, levels = self._variables[target], self._holes[target], self._levels
        own = self.state[:, self._start[target] : self._start[target + 1]]
        design, columns = self._design(target, columns, self.state)
        if levels is None or variable.of_group:
            self._draw_rows(target, holes, design, columns, variable.missing)
        else:
            for turn, (rows, unused) in enumerate(levels.turns(variable.missing, len(columns))):
                if turn:
                    others = levels.of_response(own[:, : variable.n_response])
                    design[:, -variable.n_response - others.shape[1] : -variable.n_response] = others
                occur = (design[0] != 0)[:, ~unused].any(axis=1)  # a first wave has no previous one
                occur[-variable.n_response :] = True
                self._draw_rows(target, rows, design, columns[occur], unused)
        if variable.is_normal and len(variable.columns) > 1:  # its curves are known at the observed values
            known = variable.columns[:, ~variable.missing]
            known = known[:, np.argsort(known[0], kind="stable")]
            for column in range(1, len(known)):
                own[:, column, holes] = np.interp(own[:, 0, holes], known[0], known[column])

    def _draw_rows(self, target: int, rows: Ints, design: Floats, columns: Ints, unused: Bools) -> None:
        variable, first, n_chains = self._variables[target], self._start[target], len(self.state)
        means, variance = conditionals(design, columns, variable.n_response, self._roots, unused)
        drawn, same = rows, cast("Ints", slice(None))
        if self._levels and variable.of_group:
            _, leading, same = np.unique(self._levels.groups[rows], return_index=True, return_inverse=True)
            drawn = rows[leading]
        if variable.is_normal:
            # A bootstrap's own residuals are too small by twice the usual number of degrees of freedom.
            n_used = len(unused) - np.count_nonzero(unused)
            variance *= n_used / max(n_used - 2 * (len(columns) - 1), n_used / 2)
            noise = self._rng.standard_normal((n_chains, len(drawn))) * np.sqrt(variance)[:, None]
            self.state[:, first][:, rows] = (means[:, 0].take(drawn, axis=1) + noise)[:, same]
            return
        used, holes = np.flatnonzero(~unused), self._holes[target]
        donors = used[_matched(means[..., used], means[..., drawn], self._roots[:, used] ** 2, self._rng)][:, same]
        self.state[:, first : self._start[target + 1], rows] = variable.columns[:, donors].swapaxes(0, 1)
        self._donors.setdefault(target, np.empty((n_chains, len(holes)), np.int64))[:, holes.searchsorted(rows)] = (
            donors
        )

    def drawn(self, target: int) -> Floats | Ints:
        """Return a variable's latest draws: the donors' rows if it has donors, and else the values."""
        values = self.state[:, self._start[target]].take(self._holes[target], axis=1)
        return self._donors.get(target, values)

    def _design(self, target: int, columns: Ints, state: Floats) -> tuple[Floats, Ints]:
        """Return an array and a regression's columns in it, with what a group's other rows say before the response."""
        variable, levels = self._variables[target], self._levels
        if levels is None:
            return state, columns
        given, own = np.split(columns, [-variable.n_response])
        predictors, response = state.take(given, axis=1), state.take(own, axis=1)
        if variable.of_group:
            parts = [levels.means(predictors)]
        else:
            parts = [predictors, levels.of_predictors(predictors[:, self._varies[given]]), levels.of_response(response)]
        design = np.ascontiguousarray(np.hstack([*parts, response]))
        return design, np.arange(design.shape[1])


def _started(variable: Variable, levels: Multilevel | None) -> Floats:
    """Start each hole at the mean of its group's observed values, if there are any."""
    if levels is None:
        return variable.columns
    shares = np.maximum(levels.means(1.0 * ~variable.missing), np.finfo(float).eps)
    return np.where(variable.missing, levels.means(variable.columns) / shares, variable.columns)


def _matched(donors: Floats, wanted: Floats, weights: Floats, rng: np.random.Generator) -> Ints:
    """Choose for each wanted prediction one of the nearest donors, with a chance in proportion to its weight."""
    from scipy.spatial import cKDTree

    chosen = np.empty((len(wanted), wanted.shape[2]), dtype=np.int64)
    for chain, (pool, points, weight) in enumerate(zip(donors, wanted, weights, strict=True)):
        if len(pool) > _MOST_DIMENSIONS:
            axes = np.linalg.eigh(np.cov(pool))[1].T[-_MOST_DIMENSIONS:]
            pool, points = axes @ pool, axes @ points
        pool, points = (each + _JITTER * rng.normal(size=each.shape) for each in (pool, points))
        size = min(_N_DONORS, len(weight))
        if len(pool) == 1:
            order = np.argsort(pool[0])
            first = np.clip(np.searchsorted(pool[0, order], points[0]) - size // 2, 0, len(order) - size)
            nearest = order[first[:, None] + np.arange(size)]
        else:
            nearest = cKDTree(pool.T).query(points.T, size)[1].reshape(-1, size)
        totals = np.cumsum(weight[nearest], axis=1)
        at = np.count_nonzero(totals < totals[:, -1:] * rng.random((len(totals), 1)), axis=1)
        chosen[chain] = nearest[np.arange(len(at)), at]
    return chosen
