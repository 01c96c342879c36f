"""The covariance of a panel's variables within a person, and the regressions and tests that follow from it.

Each wave's own level and the columns in `adjust` are taken out first. What then varies within people follows
`autoregression`. A variable that does not, such as sex, acts on the others through their stable levels, and the rest of
those levels is left out. Errors come from each person's influence on the covariance, so they allow for the estimated
traits and for any dependence within a person.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from podag_stats._adjust.autoregression import add_by_lag, fit_autoregression, toeplitz
from podag_stats._adjust.groups import group_sums
from podag_stats._adjust.latent import as_blocks, with_covariance
from podag_stats._adjust.redundancy import in_null_space, is_constant
from podag_stats._adjust.scales import normal_scores
from podag_stats._base.blocks import SINGULAR, Blocks
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.models import uses_scores
from podag_stats._base.spans import beyond, span
from podag_stats._base.tails import f_tail
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._read.table import Table

_MOST_PARAMETERS = 3300  # 40 columns with one lag; the time grows as the square of this
_FEWEST_PEOPLE = 10  # beyond the number of columns
_STATIC = 1e-9  # the share of a column's variance that lies within people, up to which it counts as constant there
_FITTED: WeakKeyDictionary[Table, dict[bool, Within]] = WeakKeyDictionary()


class Slopes(NamedTuple):
    """The coefficients of one regression, as (regressors' columns, response's columns)."""

    values: Floats
    inverse: Floats  # of the regressors' covariance, with a row for every column of the panel
    residuals: Floats  # the weights of all columns in each residual


def columns_of(table: Table, variable: int, scores: bool, like: Table | None = None) -> Floats:
    """Return a variable's columns, as (columns, rows): a number or its normal score, or a factor's indicators.

    Those are of the levels after the first, among the ones that occur in the table or in `like`.
    """
    values = table.values[:, variable]
    if variable in table.levels:
        return 1.0 * (values == np.unique((like or table).values[:, variable])[1:, None])
    return normal_scores(values[:, None]).T if scores else values[None]


class Series(NamedTuple):
    """A variable and its lags are one series."""

    lag: Ints  # of each variable
    first: Ints  # the variable with the shortest lag, which stands for each series
    of: Ints  # each variable's series


def series_of(table: Table) -> Series:
    """Group the variables of a panel into series, in the order of their names."""
    forms = [column.derived for column in table.columns]
    sources = [str(form.column if form else name) for name, form in zip(table.names, forms, strict=True)]
    lag, series = np.array([form.lag if form else 0 for form in forms]), np.unique(sources, return_inverse=True)[1]
    by_lag = np.argsort(lag, kind="stable")
    return Series(lag, by_lag[np.unique(series[by_lag], return_index=True)[1]], series)


class Detrended:
    """The columns of a panel, sorted by person and wave, without the waves' levels and the covariates."""

    def __init__(self, panel: Table, scores: bool) -> None:
        assert panel.groups is not None and panel.waves is not None
        rows = np.lexsort((panel.waves, panel.groups))
        self.person, self.wave = np.unique(panel.groups[rows], return_inverse=True)[1], panel.waves[rows].astype(int)
        self.lag, self.first, self.series = series_of(panel)
        self.sources = [str(panel.names[j]) for j in self.first.tolist()]
        flat = is_constant(panel.values)
        parts = [np.empty((0, len(rows))) if flat[j] else columns_of(panel, j, scores)[:, rows] for j in self.first]
        self.owner, raw = np.repeat(np.arange(len(parts)), [len(part) for part in parts]), np.vstack(parts)
        self.spread = raw.std(axis=1)
        columns, covariates = (raw - raw.mean(axis=1, keepdims=True)) / self.spread[:, None], np.ones((1, len(rows)))
        if panel.adjust is not None:
            each = (
                columns_of(panel.adjust, j, scores)[:, rows]
                for j in np.flatnonzero(~is_constant(panel.adjust.values)).tolist()
            )
            covariates = np.vstack([covariates, *(part / part.std(axis=1, keepdims=True) for part in each)])
        known = np.vstack([self.wave == np.unique(self.wave)[1:, None], covariates])
        varying = self._within(known)
        inverse = np.linalg.pinv(varying @ varying.T, rcond=_STATIC, hermitian=True)
        columns = columns - columns @ varying.T @ inverse @ known
        self.changes = self._within(columns)
        self.levels = beyond(self._means(columns), span(self._means(covariates)))
        moves = np.square(self.changes).mean(axis=1) > _STATIC
        self.is_static = (np.bincount(self.owner, moves, len(parts)) == 0)[self.series]  # of each variable
        spent = np.bincount(self.owner, ~moves & (np.square(self.levels).mean(axis=1) <= _STATIC), len(parts))
        self.is_spent = (spent > 0)[self.series] & self.is_static  # the waves and the covariates determine it

    def _means(self, columns: Floats) -> Floats:
        return group_sums(columns, self.person) / np.bincount(self.person)

    def _within(self, columns: Floats) -> Floats:
        return columns - self._means(columns)[:, self.person]


class Within:
    """The covariance of all the variables' columns, with each person's influence on it.

    Each column is a combination of w at lags 0 to L, and of the static columns z.
    """

    def __init__(self, panel: Table, scores: bool) -> None:
        data = Detrended(panel, scores)
        static, order = data.is_static[data.first][data.owner], max(1, int(data.lag.max()))
        self.n_people, changes = len(data.levels.T), data.changes[~static]
        self.n_rows = len(data.person) - self.n_people  # the most that the covariance can be worth
        _refuse_unfit(data, static, order)
        self._z, levels = data.levels[static].T, data.levels[~static].T
        on_static = np.linalg.lstsq(self._z, levels, rcond=None)[0]
        root = np.linalg.cholesky(changes @ changes.T / self.n_rows)
        self._own = np.linalg.solve(root, (levels - self._z @ on_static).T).T  # each person's mean, given z
        whitened = np.linalg.solve(root, changes).T + self._own[data.person]
        fit, self._offsets = fit_autoregression(whitened, data.person, data.wave, order), tuple(range(order + 1))
        self._influence, self._shape = fit.influence.reshape(self.n_people, -1), fit.autocovariance.shape

        on_w, on_z = np.zeros((len(static), len(root))), np.zeros((len(static), len(on_static)))
        on_w[~static], on_z[~static], on_z[static] = root, on_static.T, np.eye(len(on_static))
        parts = [np.flatnonzero(data.owner == series) for series in data.series.tolist()]
        columns, widths = np.concatenate(parts), [len(part) for part in parts]
        self.of = np.split(np.arange(len(columns)), np.cumsum(widths)[:-1])  # each variable's columns
        at_lag = np.repeat(data.lag, widths)[:, None] == np.arange(order + 1)
        self._on_w = (at_lag[:, :, None] * (on_w * data.spread[:, None])[columns, None]).reshape(len(columns), -1)
        self._on_z = (on_z * data.spread[:, None])[columns]
        self._of_z = self._z.T @ self._z / self.n_people
        self.covariance = self._on_w @ toeplitz(fit.autocovariance, self._offsets) @ self._on_w.T
        self.covariance += self._on_z @ self._of_z @ self._on_z.T

    def blocks(self, variables: Ints, n_levels: Ints, n_rows: int) -> Blocks:
        """Make blocks of `n_rows` rows that have this covariance, for the screens and the search.

        They count as many rows as the covariance could be worth, so that only `WaldTests` removes a real edge.
        """
        own = np.concatenate([self.of[j] for j in variables.tolist()])
        if len(own) + 2 > n_rows:
            raise PodagError(
                f"Only {n_rows:,} rows have all their lags, too few for {len(own):,} columns. Use fewer lags."
            )
        widths = np.array([len(self.of[j]) for j in variables.tolist()])
        columns, share = with_covariance(self.covariance[np.ix_(own, own)], n_rows), min(1.0, self.n_rows / n_rows)
        return as_blocks(columns, widths, np.where(n_levels > 0, widths, 1), np.full(len(widths), share))

    def regress(self, target: int, regressors: Sequence[int]) -> Slopes | None:
        """Regress one variable on others, or return None if those are collinear."""
        given, own = np.concatenate([np.empty(0, int), *(self.of[j] for j in regressors)]), self.of[target]
        spread = np.sqrt(np.diag(self.covariance)[given])
        correlation = self.covariance[np.ix_(given, given)] / np.outer(spread, spread)
        if len(given) and (not spread.all() or in_null_space(correlation).any()):
            return None
        inverse, residuals = np.zeros((len(self.covariance), len(given))), np.eye(len(self.covariance))[:, own]
        inverse[given] = np.linalg.inv(correlation) / np.outer(spread, spread)
        values = inverse.T @ self.covariance[:, own]
        residuals[given] -= values
        return Slopes(values, inverse, residuals)

    def influence(self, slopes: Slopes, contrast: Floats, response: Floats) -> Floats:
        """Return each person's share of the error of ``contrast @ slopes.values @ response``, by the delta method."""
        left, right = slopes.inverse @ contrast, slopes.residuals @ response
        w, z, by_lag = (
            [each @ self._on_w for each in (left, right)],
            [left @ self._on_z, right @ self._on_z],
            np.zeros(self._shape),
        )
        add_by_lag(by_lag, np.outer(*w), self._offsets)
        own, static = (
            [self._own @ each.reshape(len(by_lag), -1).sum(axis=0) for each in w],
            [self._z @ each for each in z],
        )
        between = own[0] * static[1] + own[1] * static[0] + static[0] * static[1] - z[0] @ self._of_z @ z[1]
        total = self._influence @ by_lag.ravel() + between / self.n_people
        return total * math.sqrt(self.n_people / self.df)

    def partial_correlation(self, x: int, y: int, given: Sequence[int]) -> float:
        """Return the correlation of two variables given others or, for a factor, the largest canonical one."""
        one, other = (self.regress(j, given) for j in (x, y))
        if one is None or other is None:
            return math.nan
        a, b = (
            np.linalg.solve(np.linalg.cholesky(r.T @ self.covariance @ r), r.T)
            for r in (one.residuals, other.residuals)
        )
        products = a @ self.covariance @ b.T
        return float(products.item() if products.size == 1 else np.linalg.norm(products, 2))

    @property
    def df(self) -> int:
        """The degrees of freedom of an error."""
        return self.n_people - 1 - self._z.shape[1]


def within_of(panel: Table, model: str) -> Within:
    """Fit a panel, once for as long as its table lives."""
    fitted, scores = _FITTED.setdefault(panel, {}), uses_scores(model)
    if scores not in fitted:
        fitted[scores] = Within(panel, scores)
    return fitted[scores]


@dataclass(frozen=True, eq=False)
class WaldTests:
    """The confirming tests of a panel. Variables are numbered by their places in `variables`."""

    within: Within
    variables: Ints
    holds_gil = True

    def applies(self, x: Ints, y: Ints) -> Bools:
        """Mark every pair."""
        return np.ones(np.shape(x), dtype=bool)

    def overrules(self, x: Ints, y: Ints) -> Bools:
        """Mark no pair, as the search is the more lenient."""
        return np.zeros(np.shape(x), dtype=bool)

    def __call__(self, x: int, y: int, given: tuple[int, ...], level: float = 0.0) -> tuple[str, float]:
        """Test the coefficients of x in the regression of y."""
        source, target, *others = self.variables[[x, y, *given]].tolist()
        slopes, n_tested = self.within.regress(target, [source, *others]), len(self.within.of[source])
        if slopes is None:
            return "panel", math.nan
        values, rows, responses = slopes.values[:n_tested].ravel(), *map(np.eye, slopes.values.shape)
        influence = np.array([self.within.influence(slopes, a, b) for a in rows[:n_tested] for b in responses])
        sizes, df = np.linalg.norm(influence, axis=1), self.within.df - len(values) + 1
        if (
            df < 1
            or not sizes.all()
            or np.linalg.eigvalsh((influence @ influence.T) / np.outer(sizes, sizes))[0] < SINGULAR
        ):
            return "panel", math.nan
        statistic = values @ np.linalg.solve(influence @ influence.T, values)  # Hotelling's
        return "panel", f_tail(len(values), df, statistic * df / self.within.df / len(values))


def _refuse_unfit(data: Detrended, static: Bools, order: int) -> None:
    size, n_people, changes = int((~static).sum()), len(data.levels.T), data.changes[~static]
    if not size:
        raise PodagError(
            "No variable changes within a person, so time= has nothing to do. Keep one row of each person."
        )
    if size * (size + 1) + order * size**2 > _MOST_PARAMETERS:
        raise PodagError(
            f"time= fits all changing variables together, and {size:,} columns with {order} lags are too many. The "
            "limit is 40 columns with one lag, or 32 with two. Use fewer."
        )
    if n_people < len(static) + _FEWEST_PEOPLE:
        raise PodagError(
            f"time= needs at least {len(static) + _FEWEST_PEOPLE} people for these variables, and the data has "
            f"{n_people:,}. Use fewer variables."
        )
    if (involved := in_null_space(changes @ changes.T / changes.shape[1])).any():
        names = listing(sorted({data.sources[j] for j in data.owner[~static][involved].tolist()}))
        raise PodagError(
            f"Within a person, these variables determine each other, or have a level that nobody enters or leaves: "
            f"{names}. Leave one out, or merge its levels."
        )
