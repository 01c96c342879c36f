"""Cross-fitted predictions for doubly robust estimates. Arrays are (rows, columns), as scikit-learn has them.

The default learner is a super learner (van der Laan, Polley and Hubbard, 2007): the mixture of a few candidates that
predicts held-out rows best. The candidates are a constant; penalised regressions on the covariates, on their splines,
and on those with all products of two; and boosted trees.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.blocks import block_of, spline_size
from podag_stats._base.errors import PodagError
from podag_stats._base.types import Bools, Floats, Ints

# The usual five folds, drawn several times so that the answer depends little on the draw.
# With many rows, half of them train a model well enough, and one draw is like another.
_FOLDS, _DRAWS = 5, 3
_MANY_ROWS = 30_000
# The prior standard deviations of coefficients of standardised columns, on the scale of a link. The first is the scale
# of Gelman et al.'s (2008) Cauchy prior. The second lets a curve or a product be a tenth as strong.
_LINEAR_PRIOR, _CURVE_PRIOR = 2.5, 0.25
_MOST_SPLINE_COLUMNS = 8
_MOST_PRODUCTS = 300
_ROWS_EACH = 5  # a candidate is tried only with this many rows for each of its columns
_POINT_MASS = 0.1  # the share of rows at one end of a number, such as earnings of 0, that gets an indicator
_TAIL = 3.0  # standard deviations, beyond which a factor of a product is held constant
_FEWEST_FOR_TREES = 200
_LEAST_WEIGHT = 0.05  # a candidate with less is dropped from the mixture


class _Candidate(NamedTuple):
    columns: Floats
    make: Callable[[], Any]
    is_slow: bool = False


def draw_folds(strata: Ints, clusters: Ints | None, rng: np.random.Generator) -> Ints:
    """Return the fold of each row in each of several draws. Strata are spread evenly, and clusters stay whole."""
    n_folds, n_draws = (2, 1) if len(strata) > _MANY_ROWS else (_FOLDS, _DRAWS)
    units = np.arange(len(strata)) if clusters is None else clusters
    of_unit = np.bincount(units, strata) / np.bincount(units)
    folds = np.empty((n_draws, len(of_unit)), dtype=np.int64)
    for fold in folds:
        fold[np.lexsort((rng.random(len(of_unit)), of_unit))] = np.arange(len(of_unit)) % n_folds
    return folds[:, units]


class CrossFitter:
    """Predicts each row from models that never saw it."""

    def __init__(self, covariates: Floats, folds: Ints, seed: int, weights: Floats | None = None) -> None:
        self._weights = weights
        self._covariates, self._folds, self._seed = covariates, folds, seed % 2**32
        # An indicator is scaled as if it were evenly split, or a rare level's few rows could take any coefficient.
        is_binary = ((covariates == covariates.min(axis=0)) | (covariates == covariates.max(axis=0))).all(axis=0)
        spread = np.where(is_binary, np.ptp(covariates, axis=0) / 2, covariates.std(axis=0))
        linear = (covariates - covariates.mean(axis=0)) / spread
        parts = [linear, np.column_stack([linear[:, :0], *map(_curves, linear.T)]), _products(linear)]
        self._basis, sizes = np.column_stack(parts), [part.shape[1] for part in parts]
        self._widths = sorted(set(np.cumsum(sizes).tolist()) - {0})
        self._prior = np.repeat([_LINEAR_PRIOR, _CURVE_PRIOR, _CURVE_PRIOR], sizes)

    def basis(self, most: int) -> Floats:
        """Return the standardised covariates, and their splines and their products, as far as `most` columns allow."""
        return self._basis[:, : max([self._covariates.shape[1], *(each for each in self._widths if each <= most)])]

    def predict(self, response: Floats, kind: str, training: Bools, learner: Any = None) -> Floats:
        """Learn the mean of a "number", "binary" or "count" from the `training` rows, and predict it for all."""
        from sklearn import config_context
        from sklearn.exceptions import ConvergenceWarning

        if not self._widths:
            return np.full(len(response), np.average(response, weights=self._of(training)))
        if learner is not None:
            return self._by_own(learner, response, kind, training)
        with warnings.catch_warnings(), config_context(assume_finite=True, skip_parameter_validation=True):
            warnings.simplefilter("ignore", ConvergenceWarning)  # a candidate is judged by its predictions
            return self._by_super_learner(response, kind, training)

    def _of(self, rows: Bools) -> Floats:
        """Weigh some rows, and give the others 0."""
        return rows * (1.0 if self._weights is None else self._weights)

    def _by_own(self, learner: Any, response: Floats, kind: str, training: Bools) -> Floats:
        from sklearn.base import clone, is_classifier
        from sklearn.utils.validation import has_fit_parameter

        if kind != "binary" and hasattr(learner, "get_params") and is_classifier(learner):
            raise PodagError(f"outcome_model is a classifier, but the target is a {kind}. Give a regressor.")
        if self._weights is not None and not has_fit_parameter(learner, "sample_weight"):
            raise PodagError(
                f"This fit has weights, and {learner!r:.80} takes no sample_weight. Give a model that does."
            )

        def make() -> Any:
            model = clone(learner, safe=False)
            options = model.get_params() if hasattr(model, "get_params") else {}
            unseeded = [name for name, value in options.items() if name.endswith("random_state") and value is None]
            return model.set_params(**dict.fromkeys(unseeded, self._seed)) if unseeded else model

        candidate = _Candidate(self._covariates, make)
        found = np.mean([self._cross_fit(candidate, response, training, fold) for fold in self._folds], axis=0)
        if not np.isfinite(found).all():
            raise PodagError(f"{learner!r:.80} predicted missing or infinite values. Give another model, or none.")
        return found

    def _by_super_learner(self, response: Floats, kind: str, training: Bools) -> Floats:
        from scipy.optimize import nnls

        def error(predicted: Floats, rows: Bools) -> float:
            return float(np.square(predicted - response)[rows] @ self._of(rows)[rows])

        first, limits = self._folds[0], (response[training].min(), response[training].max())
        kept: list[tuple[_Candidate, Floats]] = []
        for candidate in self._candidates(kind, int(training.sum())):
            found = np.full(len(response), np.nan)
            if candidate.is_slow:  # it goes on only if it is the best in the first fold
                trial, found = training & (first == 0), self._cross_fit(candidate, response, training, first, stop=1)
                if not error(found, trial) < min(error(other, trial) for _, other in kept):
                    continue
            rest = self._cross_fit(candidate, response, training, first, start=int(candidate.is_slow))
            kept.append((candidate, np.clip(np.where(np.isnan(rest), found, rest), *limits)))
        # A further equation, which outweighs the rest, makes the weights add up to 1.
        errors = np.column_stack([found - response for _, found in kept])[training]
        errors *= np.sqrt(self._of(training)[training, None])
        errors /= max(np.linalg.norm(errors, axis=0).min(), 1e-300)
        weights = nnls(np.vstack([errors, np.full(len(kept), 100.0)]), np.append(np.zeros(len(errors)), 100.0))[0]
        weights[weights < _LEAST_WEIGHT] = 0.0
        mixture = np.zeros(len(response))
        for (candidate, found), weight in zip(kept, weights / weights.sum(), strict=True):
            if weight:
                others = (
                    np.clip(self._cross_fit(candidate, response, training, each), *limits) for each in self._folds[1:]
                )
                mixture += weight * np.mean([found, *others], axis=0)
        return mixture

    def _candidates(self, kind: str, n_rows: int) -> list[_Candidate]:
        from sklearn.dummy import DummyRegressor
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
        from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge

        newton = {"solver": "newton-cholesky", "tol": 1e-3, "max_iter": 25}
        regression = {
            "number": partial(Ridge, alpha=1.0),
            "binary": partial(LogisticRegression, C=1.0, **newton),
            "count": partial(PoissonRegressor, alpha=1 / n_rows, **newton),
        }[kind]
        widths = [width for k, width in enumerate(self._widths) if not k or _ROWS_EACH * width <= n_rows]
        found = [_Candidate(self._covariates, DummyRegressor)]
        found += [_Candidate(self._basis[:, :width] * self._prior[:width], regression) for width in widths]
        if n_rows >= _FEWEST_FOR_TREES:
            trees = HistGradientBoostingClassifier if kind == "binary" else HistGradientBoostingRegressor
            # The number of trees grows with the rows, as the bias that they can remove stands out from the noise.
            size = {"max_iter": min(round(n_rows**0.5), 200), "learning_rate": 0.2, "max_leaf_nodes": 8}
            make = partial(trees, **size, max_bins=63, early_stopping=False, random_state=self._seed)
            found.append(_Candidate(self._covariates, make, is_slow=True))
        return found

    def _cross_fit(
        self,
        candidate: _Candidate,
        response: Floats,
        training: Bools,
        fold: Ints,
        start: int = 0,
        stop: int | None = None,
    ) -> Floats:
        """Predict the rows of each fold, from `start` to `stop`, from the training rows of the others."""
        found = np.full(len(response), np.nan)
        for k in np.unique(fold)[start:stop]:
            seen, held_out = training & (fold != k), fold == k
            if not seen.any() or not np.ptp(response[seen]):
                found[held_out] = response[seen if seen.any() else training].mean()
                continue
            model, columns = candidate.make(), candidate.columns[held_out]
            weights = (
                {} if self._weights is None else {"sample_weight": self._weights[seen] / self._weights[seen].mean()}
            )
            model.fit(candidate.columns[seen], response[seen], **weights)
            has_probabilities = hasattr(model, "predict_proba")
            found[held_out] = model.predict_proba(columns)[:, 1] if has_probabilities else model.predict(columns)
        return found


def _curves(values: Floats) -> Floats:
    """Return what a spline adds to a standardised column, and an indicator for a mass of rows at either end."""
    if len(np.unique(values)) < 3:
        return np.empty((len(values), 0))
    size = max(2, min(spline_size(len(values)) // 2 + 1, _MOST_SPLINE_COLUMNS))
    masses = [at for end in (values.min(), values.max()) if (at := values == end).mean() >= _POINT_MASS]
    splines = block_of(values, 0, size)[1:] * np.sqrt(len(values))
    return np.column_stack([splines.T, *((at - at.mean()) / at.std() for at in masses)])


def _products(linear: Floats) -> Floats:
    """Multiply each pair of standardised columns, unless there are too many."""
    size, bounded = linear.shape[1], np.clip(linear, -_TAIL, _TAIL)
    first, second = np.triu_indices(size if size * (size - 1) / 2 <= _MOST_PRODUCTS else 0, 1)
    return bounded[:, first] * bounded[:, second]
