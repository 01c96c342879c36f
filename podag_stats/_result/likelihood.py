"""How likely new rows are under a fitted graph, with each variable's regression estimated on the fitted rows."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from podag_stats._adjust.prepare import usable_rows
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import row_starts, split_keys
from podag_stats._base.types import Floats
from podag_stats._fit.record import Record
from podag_stats._fit.rows import recoded
from podag_stats._read.table import Table

_OWN_SCORE = "Pass a function of your own as scoring=."
_PRIOR_VARIANCE = 25.0  # of a logistic coefficient for one standard deviation, which keeps it finite under separation


def log_likelihood(record: Record, fitted: Table, frame: pd.DataFrame) -> float:
    """Return the mean log-likelihood of a row; see `PODAG.score`."""
    _refuse_other_models(record, fitted)
    old, new = usable_rows(fitted, record.settings.missing), recoded(record, frame)
    if any(np.isnan(part.values).any() for part in (new, new.adjust) if part is not None):
        new = usable_rows(new, record.settings.missing)
    variables = record.searched()
    source, target = split_keys(record.edges.dag_among(variables, len(record.names)), len(variables))
    start, total = row_starts(target, len(variables)), 0.0
    for at, j in enumerate(variables.tolist()):
        parents = variables[source[start[at] : start[at + 1]]].tolist()
        train, test = (_complete(table, j, parents) for table in (old, new))
        if len(train) <= train.shape[1] or not len(test):
            raise PodagError(f"Too few rows are complete in {record.names[j]!r} and its parents to compute a score.")
        centre, spread = train[:, 1:].mean(axis=0), train[:, 1:].std(axis=0)
        x, new_x = ((rows[:, 1:] - centre) / np.where(spread > 0, spread, np.inf) for rows in (train, test))
        density = _logistic if old.columns[j].kind in ("binary", "factor") else _normal
        total += density(x, train[:, 0], new_x, test[:, 0])
        if not math.isfinite(total):
            raise PodagError(
                f"{record.names[j]!r} has no finite likelihood: its parents determine it, or it takes a value that "
                "it never took in the fitted rows. Leave it out of the formula."
            )
    return total


def _refuse_other_models(record: Record, fitted: Table) -> None:
    if record.settings.model != "gaussian":
        raise PodagError(f"score needs model='gaussian'; got {record.settings.model!r}. {_OWN_SCORE}")
    if record.n_hidden:
        raise PodagError(f"score is not defined for a fit with hidden factors. {_OWN_SCORE}")
    others = [name for name, c in zip(fitted.names, fitted.columns, strict=True) if c.kind in ("count", "survival")]
    if others:
        raise PodagError(f"score is not defined for counts and censored times, such as {listing(others)}. {_OWN_SCORE}")


def _complete(table: Table, target: int, parents: list[int]) -> Floats:
    """Return the complete rows of a target, followed by its parents and the columns to adjust for."""
    columns = [table.values[:, [target]], *(_expanded(table, j) for j in parents)]
    if table.adjust is not None:
        columns += [_expanded(table.adjust, j) for j in range(len(table.adjust.names))]
    rows = np.hstack(columns)
    return rows[~np.isnan(rows).any(axis=1)]


def _expanded(table: Table, variable: int) -> Floats:
    values = table.values[:, [variable]]
    if variable not in table.levels:
        return values
    return np.where(np.isnan(values), np.nan, values == np.arange(1, len(table.levels[variable])))


def _normal(x: Floats, y: Floats, new_x: Floats, new_y: Floats) -> float:
    slopes = np.linalg.lstsq(x, y - y.mean(), rcond=None)[0] if x.shape[1] else np.empty(0)
    variance = np.mean(np.square(y - y.mean() - x @ slopes))
    if not variance > 1e-20 * y.var():
        return math.inf
    return float(-(math.log(2 * math.pi * variance) + np.mean((new_y - y.mean() - new_x @ slopes) ** 2) / variance) / 2)


def _logistic(x: Floats, y: Floats, new_x: Floats, new_y: Floats) -> float:
    from sklearn.linear_model import LogisticRegression

    levels, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    if not np.isin(new_y, levels).all():
        return -math.inf
    at = np.searchsorted(levels, new_y)
    if not x.shape[1] or len(levels) == 1:
        return float(np.log(counts[at] / len(y)).mean())
    chances = LogisticRegression(C=_PRIOR_VARIANCE, max_iter=1000).fit(x, codes).predict_proba(new_x)
    return float(np.log(np.maximum(chances[np.arange(len(at)), at], 1e-300)).mean())
