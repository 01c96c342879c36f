"""Screening by the lasso and by the group lasso."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from podag_stats._base import arguments
from podag_stats._base.blocks import Blocks, with_gram
from podag_stats._base.errors import PodagError
from podag_stats._base.protocols import Dataset, Selector, blocks_of
from podag_stats._base.selection import FULL, BatchSelector, Selection, most_columns
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._screen import path

_RULES = {"aic": path.AIC, "bic": path.BIC}
_N_FOLDS = 5
_UNCONVERGED = "The penalised regression did not converge (raise max_iter or the penalty)"


@dataclass(frozen=True)
class Lasso:
    """Keep the candidates with a non-zero lasso coefficient.

    On standardised columns it minimises ``||y - X b||^2 / (2 n) + penalty * ||b||_1``, as scikit-learn
    does. A variable with several columns is kept if any of them is.

    Parameters
    ----------
    penalty : {"aic", "bic", "cv"} or float, default "aic"
        How each regression picks its penalty: by AIC with the small-sample correction, by BIC, by
        five-fold cross-validation (much slower), or a fixed value.
    max_iter : int, default 10000
        The most sweeps of coordinate descent at one penalty. Reaching it gives a warning.
    """

    _on_blocks = True

    penalty: str | float = "aic"
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        _check(self, (*_RULES, "cv"))

    def selector(self, data: Dataset) -> Selector:
        """Return the function that runs this screen on `data`."""
        if self.penalty == "cv" and len(data.values) < 2 * _N_FOLDS:
            raise PodagError(
                f"Cross-validation needs {2 * _N_FOLDS} rows and the data has {len(data.values)}. Use penalty='aic'."
            )
        return _PenalisedSelector(with_gram(blocks_of(data)), False, self.penalty, self.max_iter, data.seed)


@dataclass(frozen=True)
class GroupLasso:
    """Sparse additive screening: keep the candidates whose function is not zero.

    For a standardised target it minimises ``||y - sum f_k||_n^2 / 2 + penalty * sum ||f_k||_n``, where
    ``||.||_n`` is the empirical norm; the paper's lambda is twice this penalty. Each f is a spline in the
    additive model and linear otherwise. It works with more basis columns than rows.

    Parameters
    ----------
    penalty : {"aic", "bic"} or float, default "aic"
        How each regression picks its penalty along a warm-started path: by AIC with the small-sample
        correction, by BIC, or a fixed value.
    max_iter : int, default 10000
        The most sweeps of block coordinate descent at one penalty. Reaching it gives a warning.
    """

    _on_blocks = True

    penalty: str | float = "aic"
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        _check(self, tuple(_RULES))

    def selector(self, data: Dataset) -> Selector:
        """Return the function that runs this screen on `data`."""
        return _PenalisedSelector(with_gram(blocks_of(data)), True, self.penalty, self.max_iter, data.seed)


def _check(screen: Lasso | GroupLasso, rules: tuple[str, ...]) -> None:
    owner = type(screen).__name__
    if isinstance(screen.penalty, str):
        arguments.choice(f"{owner}'s penalty, unless it is a number,", screen.penalty, rules)
    else:
        object.__setattr__(screen, "penalty", arguments.positive(f"{owner}'s penalty", screen.penalty))
    object.__setattr__(screen, "max_iter", arguments.count(f"{owner}'s max_iter", screen.max_iter, minimum=1))


@dataclass(frozen=True, eq=False)
class _PenalisedSelector(BatchSelector):
    """Either screen, bound to data. A factor as target is fitted one column at a time."""

    blocks: Blocks
    grouped: bool
    penalty: str | float
    max_iter: int
    seed: int

    @property
    def batched(self) -> bool:
        return self.penalty != "cv" and bool(self.blocks.gram.size)

    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        columns, start = self.blocks.of(candidates)
        owner = np.repeat(np.arange(len(candidates)), np.diff(start))
        problem = self.problem(columns, start if self.grouped else np.arange(len(columns) + 1))
        groups = allowed if self.grouped else allowed.take(owner, axis=1)
        row_of = np.repeat(np.arange(len(targets)), self.blocks.n_response[targets])
        responses = np.concatenate([self.blocks.responses(target) for target in targets])
        if self.penalty == "cv":
            fits = [self._cross_validated(columns, *each) for each in zip(responses, groups[row_of], strict=True)]
            coefficients, status = (np.array(part) for part in zip(*fits, strict=True))
        else:
            coefficients, status = path.solve_paths(problem, responses, groups[row_of])
        kept = np.zeros_like(allowed)
        regression, column = np.divmod(np.flatnonzero(coefficients != 0), len(columns))
        kept[row_of[regression], owner[column]] = True
        doubts = {_UNCONVERGED: path.NOT_CONVERGED, FULL: path.FILLED}
        return Selection(kept, {doubt: targets[row_of[status == code]] for doubt, code in doubts.items()})

    def problem(self, columns: Ints, start: Ints) -> path.Problem:
        """Describe the regressions on these groups of columns."""
        rule = _RULES.get(str(self.penalty), path.FIXED)
        fixed = 0.0 if isinstance(self.penalty, str) else self.penalty
        tolerance = 1e-9 if rule == path.FIXED else 1e-2
        limit = most_columns(self.blocks.columns.shape[1])
        return path.Problem(self.blocks, columns, start, rule, fixed, limit, tolerance, self.max_iter)

    def _cross_validated(self, columns: Ints, response: int, allowed: Bools) -> tuple[Floats, int]:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LassoCV
        from sklearn.model_selection import KFold

        coefficients = np.zeros(len(columns))
        if not allowed.any():
            return coefficients, path.CONVERGED
        folds = KFold(_N_FOLDS, shuffle=True, random_state=self.seed % 2**32)
        model = LassoCV(cv=folds, eps=1e-2, max_iter=self.max_iter)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # reported once for the whole fit instead
            model.fit(self.blocks.columns[columns[allowed]].T, self.blocks.columns[response])
        coefficients[allowed] = model.coef_
        return coefficients, path.NOT_CONVERGED if model.n_iter_ >= self.max_iter else path.CONVERGED
