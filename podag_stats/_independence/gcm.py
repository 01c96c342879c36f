"""The generalised covariance measure of Shah and Peters (2020)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from podag_stats._base.blocks import SINGULAR, spline_size
from podag_stats._base.errors import PodagError
from podag_stats._base.protocols import SLOW_BUDGET, CIResult, Dataset, Tester
from podag_stats._base.types import Floats, Ints
from podag_stats._independence.rows import FAILED, all_coordinates, complete_rows, coordinates

_N_FOLDS = 5
_REMEMBERED_VALUES = 10_000_000


@dataclass(frozen=True)
class GCM:
    """Test whether the residuals of x and of y, each regressed on the given variables, are correlated.

    It holds its level when the noise's variance changes, and with a flexible regressor when effects
    interact. It sees only dependence that shows as a covariance: ``y = x**2`` with symmetric x escapes it.
    The statistic is the chi-squared form, the square of the usual z.

    Parameters
    ----------
    regressor : scikit-learn regressor, optional
        Its residuals come from five-fold cross-fitting, so that overfitting cannot hide them. By default an
        additive model from pygam.

    Examples
    --------
    >>> import podag_stats as ps
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> data = ps.simulate(4, model="additive", random_state=0).data
    >>> ps.ci_test(data, "v1", "v2", given="v3", test=ps.GCM(KNeighborsRegressor(20)))
    CIResult(statistic=..., p_value=...)
    """

    regressor: Any = None

    def __post_init__(self) -> None:
        usable = all(hasattr(self.regressor, method) for method in ("fit", "predict", "get_params"))
        if self.regressor is not None and (
            not usable or isinstance(self.regressor, type) or hasattr(self.regressor, "predict_proba")
        ):
            raise PodagError(
                f"GCM's regressor must be an instance of a scikit-learn regressor; got {self.regressor!r}."
            )

    def tester(self, data: Dataset) -> Tester:
        """Return the function that runs this test on `data`."""
        return _GCMTester(self.regressor, data)


@dataclass(frozen=True, eq=False)
class _GCMTester:
    regressor: Any
    data: Dataset
    remembered: dict[tuple[int, tuple[int, ...], bytes], tuple[Floats, float]] = field(default_factory=dict)
    budget = SLOW_BUDGET

    def __call__(self, x: int, y: int, given: tuple[int, ...]) -> CIResult:
        from scipy.special import chdtrc

        rows = complete_rows(self.data, x, y, *given)
        if len(rows) < 2 * _N_FOLDS + sum(max(2, self.data.n_levels[v]) for v in given):
            return FAILED
        (of_x, x_df), (of_y, y_df) = (self._residuals(variable, given, rows) for variable in (x, y))
        if not of_x.size or not of_y.size or not min(of_x.var(axis=0).max(), of_y.var(axis=0).max()) > 1e-6:
            return FAILED
        products = (of_x[:, :, None] * of_y[:, None, :]).reshape(len(rows), -1)
        # The variance is taken about 0, its mean under the null, which keeps the tail right in small samples.
        eigenvalues, vectors = np.linalg.eigh(products.T @ products)
        keep = eigenvalues > SINGULAR * eigenvalues[-1]
        statistic = np.sum((products.sum(axis=0) @ vectors[:, keep]) ** 2 / eigenvalues[keep])
        # Residuals of a fit to the same rows share its missing dimensions.
        statistic *= max(0.0, 1 - max(x_df, y_df) / len(rows))
        return CIResult(float(statistic), float(chdtrc(keep.sum(), statistic))) if statistic else FAILED

    def _residuals(self, variable: int, given: tuple[int, ...], rows: Ints) -> tuple[Floats, float]:
        """Return a variable's residuals, and the degrees of freedom that were fitted to the same rows."""
        key = variable, given, b"" if len(rows) == len(self.data.values) else rows.tobytes()
        answer = self.remembered.get(key)
        if answer is None:
            values = coordinates(self.data, variable, rows)[:, int(self.data.n_levels[variable] > 0) :]
            fits = [self._fitted(column, given, rows) for column in values.T]
            fitted = np.array([fit for fit, _ in fits]).reshape(-1, len(rows)).T
            answer = values - fitted, max((df for _, df in fits), default=0.0)
            if len(self.remembered) * len(rows) > _REMEMBERED_VALUES:
                self.remembered.clear()
            self.remembered[key] = answer
        return answer

    def _fitted(self, response: Floats, given: tuple[int, ...], rows: Ints) -> tuple[Floats, float]:
        design = all_coordinates(self.data, given, rows)
        design = design[:, np.ptp(design, axis=0) > 0]
        if not design.shape[1]:
            return np.full(len(rows), response.mean()), 1.0
        # A penalised or cross-fitted model would miss an exact relation, and test its own rounding error.
        linear = np.column_stack([np.ones(len(rows)), design])
        exact = linear @ np.linalg.lstsq(linear, response, rcond=None)[0]
        if np.square(response - exact).mean() < SINGULAR:
            return exact, 1.0
        if self.regressor is None:
            return _additive_fit(design, response)
        return _cross_fit(self.regressor, design, response, self.data.seed % 2**32), 0.0


def _additive_fit(design: Floats, response: Floats) -> tuple[Floats, float]:
    import pygam
    from pygam.terms import TermList

    size = spline_size(len(design)) + 4
    terms = [
        pygam.l(j, lam=1e-6) if len(np.unique(column)) <= 2 else pygam.s(j, n_splines=size, lam=0.01)
        for j, column in enumerate(design.T)
    ]
    model = pygam.LinearGAM(TermList(*terms), callbacks=[]).fit(design, response)
    return model.predict(design), float(model.statistics_["edof"])


def _cross_fit(regressor: Any, design: Floats, response: Floats, seed: int) -> Floats:
    from sklearn.base import clone
    from sklearn.model_selection import KFold, cross_val_predict

    model = clone(regressor)
    model.set_params(
        **{k: seed for k, value in model.get_params().items() if k.endswith("random_state") and value is None}
    )
    return cross_val_predict(model, design, response, cv=KFold(_N_FOLDS, shuffle=True, random_state=seed))
