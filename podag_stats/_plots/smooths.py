"""Fit a variable's additive model with pygam, and read off each parent's curve and band."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from podag_stats._adjust.redundancy import in_null_space, is_constant
from podag_stats._base.types import Floats
from podag_stats._read.table import Table

_FEW_VALUES = 5  # a number with no more is treated as a factor
_PENALTIES = np.logspace(-2, 4, 7)
_UNDERSMOOTHING = 3  # the penalty that predicts best leaves a bias that the bands do not quite cover


class Curve(NamedTuple):
    """A parent's effect: a curve that averages 0 over the rows or, with `ticks`, steps from the first level."""

    x: Floats
    effect: Floats
    margin: Floats  # half the width of the interval
    ticks: list[str] | None
    observed: Floats
    target_level: str | None


class _Parent(NamedTuple):
    observed: Floats
    x: Floats
    ticks: list[str] | None
    columns: Floats  # in the rows
    grid: Floats  # the same columns at x


def fit_curves(table: Table, target: int, parents: tuple[int, ...], level: float) -> dict[int, list[Curve]]:
    """Return each parent's curves, one for each level of a factor target after its first.

    A parent whose effect these rows cannot estimate has none.
    """
    from scipy.stats import t

    curves: dict[int, list[Curve]] = {j: [] for j in parents}
    values = table.values[~np.isnan(table.values[:, [target, *parents]]).any(axis=1)]
    coded = {j: _coded(values[:, j], table.levels.get(j)) for j in parents if _varies(values[:, j])}
    if not coded or not _varies(values[:, target]):
        return curves
    design = np.column_stack([parent.columns for parent in coded.values()])
    owner = np.repeat(list(coded), [parent.columns.shape[1] for parent in coded.values()])
    if len(design) < 4 * len(owner) + 2:
        return curves
    aliased = set(owner[in_null_space(np.atleast_2d(np.corrcoef(design.T)))].tolist())
    for target_level, response in _responses(values[:, target], table.levels.get(target)):
        model = _fit(design, (response - response.mean()) / response.std(), [coded[j].ticks is None for j in owner])
        basis = model.terms.build_columns(design).toarray()
        covariance = _covariance(model, basis, response / response.std(), robust=target_level is not None)
        quantile = t.ppf((1 + level) / 2, len(design) - model.statistics_["edof"])
        for j in coded.keys() - aliased:
            contrast = _contrast(model, design, basis, np.flatnonzero(owner == j), coded[j]) * response.std()
            error = np.sqrt(np.einsum("ij,jk,ik->i", contrast, covariance, contrast).clip(0))
            observed, x, ticks = coded[j][:3]
            curves[j].append(Curve(x, contrast @ model.coef_, quantile * error, ticks, observed, target_level))
    return curves


def _varies(column: Floats) -> bool:
    return len(column) > 1 and not is_constant(column[:, None])[0]


def _coded(column: Floats, labels: tuple[str, ...] | None) -> _Parent:
    distinct = np.unique(column)
    if labels or len(distinct) <= _FEW_VALUES:
        ticks = [labels[int(value)] if labels else f"{value:.10g}" for value in distinct]
        indicators = (column[:, None] == distinct[1:]).astype(float)
        return _Parent(column, np.arange(len(ticks), dtype=float), ticks, indicators, np.eye(len(ticks))[:, 1:])
    x = np.linspace(distinct[0], distinct[-1], 100)
    columns, grid = (((v - column.mean()) / column.std())[:, None] for v in (column, x))
    return _Parent(column, x, None, columns, grid)


def _responses(column: Floats, labels: tuple[str, ...] | None) -> list[tuple[str | None, Floats]]:
    if not labels:
        return [(None, column)]
    return [(labels[int(code)], (column == code).astype(float)) for code in np.unique(column)[1:]]


def _fit(design: Floats, response: Floats, smooth: list[bool]) -> Any:
    """Choose the penalty of each smooth term in turn by generalised cross-validation."""
    import pygam
    from pygam.terms import TermList

    size = int(np.clip(len(design) // (3 * len(smooth)), 4, 15))

    def fitted(penalties: Floats) -> Any:
        terms = [
            pygam.s(k, n_splines=size, lam=float(penalties[k])) if curved else pygam.l(k, lam=1e-6)
            for k, curved in enumerate(smooth)
        ]
        return pygam.LinearGAM(TermList(*terms), callbacks=[]).fit(design, response)

    def score(penalties: Floats) -> float:
        # Not pygam's own score, which counts each degree of freedom 1.4 times and so smooths more.
        model = fitted(penalties)
        return np.square(response - model.predict(design)).mean() / (len(design) - model.statistics_["edof"]) ** 2

    best = np.ones(len(smooth))
    for k in np.flatnonzero(smooth):
        best = min((np.where(np.arange(len(best)) == k, lam, best) for lam in _PENALTIES), key=score)
    return fitted(best / _UNDERSMOOTHING)


def _covariance(model: Any, basis: Floats, response: Floats, robust: bool) -> Floats:
    """Return the coefficients' Bayesian covariance (Wahba, 1983), which allows for the bias of smoothing.

    pygam's own leaves that bias out. The variance of an indicator changes with its mean, so it is `robust`.
    """
    penalty, n_rows = model.terms.build_penalties().toarray(), len(basis)
    squares = (response - response.mean() - basis @ model.coef_) ** 2 * n_rows / (n_rows - model.statistics_["edof"])
    inverse = np.linalg.pinv(basis.T @ basis + penalty, 1e-12, hermitian=True)
    if robust:
        return inverse @ ((basis.T * squares) @ basis + squares.mean() * penalty) @ inverse
    return inverse * squares.mean()


def _contrast(model: Any, design: Floats, basis: Floats, terms: Any, parent: _Parent) -> Floats:
    """Return the matrix that maps coefficients to a parent's effect.

    A spline's level cannot be told from the intercept. pygam's partial_dependence counts that in its bands;
    subtracting the mean over the rows removes it.
    """
    grid = np.repeat(design[:1], len(parent.x), axis=0)
    grid[:, terms] = parent.grid
    own = [k for term in terms for k in model.terms.get_coef_indices(int(term))]
    contrast = np.zeros((len(grid), basis.shape[1]))
    contrast[:, own] = model.terms.build_columns(grid).toarray()[:, own]
    contrast[:, own] -= 0 if parent.ticks else basis[:, own].mean(axis=0)
    return contrast
