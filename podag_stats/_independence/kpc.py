"""The kernel partial correlation of Huang, Deb and Sen (2022), and a test of it that needs no resampling.

If x says something about y beyond z, rows that are near in (x, z) have more similar y than rows that are near
in z alone. With S(w) the mean similarity of y between each row and its k nearest neighbours in w, and D that of
a row with itself, the coefficient is

    (S(x, z) - S(z)) / (D - S(z)).

Similarity is the inner product of a few centred features of y. The numerator is then a quadratic form in them.
The test first regresses the features on z, so that under the null each has mean zero in every row, and the
form's moments are those of a wild bootstrap, which are known in closed form.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.blocks import SINGULAR, spline_size
from podag_stats._base.protocols import SLOW_BUDGET, CIResult, Dataset, Tester
from podag_stats._base.types import Floats, Ints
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

_FEWEST_ROWS = 8
_FREQUENCIES = np.arange(1, 4)  # of the cosines that stand for y's location, spread and skew
_MOST_BUMPS = 120
_REMEMBERED_VALUES = 20_000_000


@dataclass(frozen=True)
class KPC:
    """The kernel partial correlation test, which assumes no model: effects may interact and variances change.

    It asks whether rows that are nearest neighbours in x and the given variables agree more on y than rows that
    are neighbours in the given variables alone. The statistic is the kernel partial correlation of y's residual,
    which is near 0 under independence and near 1 if x determines what is left of y. Numbers enter by their ranks,
    and factors by their indicators.

    It needs many rows. Its power is low for weak effects, and falls with each given variable.

    Parameters
    ----------
    n_neighbors : int, default 10
        The neighbours of each row, though never more than a quarter of the rows. More find weaker effects if
        they are smooth, and take longer.
    random_state : int, optional
        The seed that breaks ties between neighbours and places the regression's basis; by default that of the fit.

    Examples
    --------
    >>> import numpy as np, podag_stats as ps
    >>> x, z, noise = np.random.default_rng(0).normal(size=(3, 500))
    >>> data = {"x": x, "z": z, "y": x * z + noise / 2}
    >>> ps.ci_test(data, "x", "y", given="z", test=ps.KPC()).p_value < 1e-6
    True
    """

    n_neighbors: int = 10
    random_state: int | None = None

    def __post_init__(self) -> None:
        check_options(self)

    def tester(self, data: Dataset) -> Tester:
        """Return the function that runs this test on `data`."""
        return NeighbourTester(data, self.n_neighbors, self.random_state)


def check_options(method: Any) -> None:
    """Check the options that the methods with nearest neighbours share."""
    name = f"{type(method).__name__}'s n_neighbors"
    object.__setattr__(method, "n_neighbors", arguments.count(name, method.n_neighbors, minimum=1))
    if method.random_state is not None:
        object.__setattr__(method, "random_state", arguments.seed(method.random_state))


@dataclass(frozen=True, eq=False)
class NeighbourTester:
    """The coefficient and its test, bound to data."""

    data: Dataset
    n_neighbors: int
    random_state: int | None
    remembered: dict[tuple[str, tuple[int, ...], bytes], Any] = field(default_factory=dict)
    budget = SLOW_BUDGET
    both_ways = True  # a dependence can show in the features of one end only

    def coefficient(self, x: int, y: int, given: tuple[int, ...]) -> float:
        """Return the coefficient of y itself, with no regression, or NaN if there are too few rows."""
        rows = complete_rows(self.data, x, y, *given)
        if len(rows) < _FEWEST_ROWS:
            return math.nan
        features = self._features(y, rows)
        return self._coefficient(features - features.mean(axis=0), x, given, rows)

    def __call__(self, x: int, y: int, given: tuple[int, ...]) -> CIResult:
        rows = complete_rows(self.data, x, y, *given)
        if len(rows) < _FEWEST_ROWS:
            return FAILED
        basis = self._once(self._basis, given, rows)
        linear = span_with_constant(all_coordinates(self.data, given, rows))
        if basis.shape[1] > len(rows) / 2 or any(
            is_determined(self._points((v,), rows), basis) or is_determined(coordinates(self.data, v, rows), linear)
            for v in (x, y)
        ):
            return FAILED
        features = residual(self._features(y, rows, basis).T, basis).T
        weights = _graph(self._once(self._neighbours, (x, *given), rows))
        if given:
            weights -= _graph(self._once(self._neighbours, given, rows))
        p_value = _p_value((weights + weights.T) / 2, features, basis)
        return CIResult(self._coefficient(features, x, given, rows), p_value)

    def _coefficient(self, features: Floats, x: int, given: tuple[int, ...], rows: Ints) -> float:
        def similarity(variables: tuple[int, ...]) -> float:
            near = self._once(self._neighbours, variables, rows)
            return float(np.einsum("if,ikf->", features, features.take(near, axis=0))) / near.shape[1]

        without = similarity(given) if given else 0.0
        left = float(np.square(features).sum()) - without
        return (similarity((x, *given)) - without) / left if left > SINGULAR * len(rows) else 0.0

    def _features(self, y: int, rows: Ints, basis: Floats | None = None) -> Floats:
        """Return a factor's indicators, or the leading terms of the kernel 1 - |u - v| on a number's ranks."""
        from scipy.special import ndtri

        ranks = self._points((y,), rows)
        if self.data.n_levels[y]:
            return ranks
        # Taking out the mean given z leaves the hypothesis as it is, and makes a small effect of x easier to see.
        # It would split tied values, however, into sheets that the next regression cannot follow.
        if basis is not None and np.unique(ranks, return_counts=True)[1].max() <= len(rows) / 20:
            ranks = ranked(residual(ndtri(ranks.T), basis).T.round(9))
        return np.cos(math.pi * ranks * _FREQUENCIES) / _FREQUENCIES

    def _points(self, variables: tuple[int, ...], rows: Ints) -> Floats:
        """Place the rows in the unit cube."""
        return np.hstack([np.empty((len(rows), 0)), *(self._once(self._axes, (v,), rows) for v in variables)])

    def _axes(self, variables: tuple[int, ...], rows: Ints) -> Floats:
        values = all_coordinates(self.data, variables, rows)
        return values if self.data.n_levels[variables[0]] else ranked(values)

    def _neighbours(self, variables: tuple[int, ...], rows: Ints) -> Ints:
        """List each row's nearest neighbours. One more axis, tiny and random, breaks the ties."""
        from scipy.spatial import KDTree

        points = np.column_stack([self._points(variables, rows), 1e-6 * self._rng().random(len(rows))])
        count = min(self.n_neighbors, len(rows) // 4)
        return KDTree(points, leafsize=24, balanced_tree=False).query(points, count + 1)[1][:, 1:].copy()

    def _basis(self, given: tuple[int, ...], rows: Ints) -> Floats:
        """Span polynomials in each given variable and, for their interactions, bumps around some random rows."""
        from scipy.spatial.distance import cdist

        points = self._points(given, rows)
        degree = max(1, min(spline_size(len(rows)), len(rows) // (4 * max(1, len(given)))))
        parts = [polynomials(points, degree)]
        if len(given) > 1:
            centres = self._rng().permutation(np.unique(points, axis=0))[: min(len(rows) // 8, _MOST_BUMPS)]
            parts.append(np.exp(-cdist(points, centres, "sqeuclidean") / points.var(axis=0).sum().clip(SINGULAR)))
        return span_with_constant(np.hstack(parts) / math.sqrt(len(rows)))

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.data.seed if self.random_state is None else self.random_state)

    def _once(self, make: Callable[[tuple[int, ...], Ints], Any], variables: tuple[int, ...], rows: Ints) -> Any:
        """Remember what depends only on a set of variables and on the rows in use."""
        variables = tuple(sorted(variables))
        key = make.__name__, variables, b"" if len(rows) == len(self.data.values) else rows.tobytes()
        answer = self.remembered.get(key)
        if answer is None:
            answer = make(variables, rows)
            if sum(each.size for each in self.remembered.copy().values()) > _REMEMBERED_VALUES:
                self.remembered.clear()
            self.remembered[key] = answer
        return answer


def _graph(near: Ints) -> Any:
    """Return the sparse matrix that averages over each row's neighbours."""
    from scipy.sparse import csr_matrix

    n_rows, count = near.shape
    return csr_matrix((np.full(near.size, 1 / count), near.ravel(), count * np.arange(n_rows + 1)), (n_rows, n_rows))


def _p_value(weights: Any, features: Floats, basis: Floats) -> float:
    """Refer the quadratic form to its mean, variance and skewness when each row's features take a random sign."""
    from scipy.sparse import triu

    terms = triu(weights, format="coo")
    terms.data = terms.data * np.einsum("if,if->i", features[terms.row], features[terms.col])
    spread = math.sqrt(terms.data @ terms.data)
    if spread < SINGULAR:
        return math.nan
    # The residuals of a regression are slightly correlated, which moves the mean away from zero.
    variances = np.square(unshrunk(features.T, basis)).sum(axis=0)
    smoothed = weights @ basis
    mean = np.einsum("ij,ij->i", basis @ (basis.T @ smoothed) - 2 * smoothed, basis) @ variances / 2
    terms = terms.tocsr()
    skewness = 6 * (terms @ terms).multiply(terms).sum() / spread**3
    return pearson_tail((terms.sum() - mean) / spread, max(skewness, 0.05))
