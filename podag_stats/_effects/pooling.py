"""Effects under ``missing="impute"``: estimate them in each imputation, and pool the tables by Rubin's rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from podag_stats._base.errors import listing, warn
from podag_stats._effects.cautions import silenced
from podag_stats._effects.question import Question
from podag_stats._effects.request import Request
from podag_stats._effects.table import SIZES, q_values
from podag_stats._effects.terms import is_ratio
from podag_stats._effects.total import first_set, total_effect
from podag_stats._fit.imputing import imputations_for, imputes
from podag_stats._fit.record import Record
from podag_stats._fit.rows import rows_for
from podag_stats._read.table import Table

# Twenty imputations lose 2.5% of the precision if half the information is missing. A large table makes do with fewer.
_MOST_IMPUTATIONS, _FEWEST_IMPUTATIONS, _MOST_CELLS = 20, 5, 40_000_000
_MOSTLY_IMPUTED = 0.5  # a fraction of missing information from which an estimate rests mainly on the imputations' model
_KEYS = ("source", "target", "source_level", "target_level", "path", "analysis")

# Given the fitted rows and the user's `data`, returns a table of effects.
Estimator = Callable[[Table | None, Any], pd.DataFrame]


def pooled(
    record: Record,
    fitted: Table | None,
    data: Any,
    level: float,
    estimate: Estimator,
    request: Request | None = None,
    method: str = "effects",
) -> pd.DataFrame:
    """Run an estimator, and pool it if the fit imputes. The imputations must relate the variables of a `request`."""
    if record.settings.missing != "impute":
        return estimate(fitted, data)
    table, reused = rows_for(record, fitted, data, range(len(record.names)), method)
    if not imputes(record.settings, table):
        return estimate(fitted, data).assign(fmi=0.0)
    number = int(np.clip(_MOST_CELLS // table.values.size, _FEWEST_IMPUTATIONS, _MOST_IMPUTATIONS))
    completed = imputations_for(record, table, number, () if request is None else _variables_of(record, request))
    frames = [estimate(next(completed), None)]
    with silenced():  # the warnings of the first imputation stand for all
        frames += [estimate(each, None) for each in completed]
    result = rubins_rules(frames, level).assign(optimistic=reused)
    if len(imputed := result[result.fmi > _MOSTLY_IMPUTED]):
        pairs = dict.fromkeys(f"{a!r} on {b!r}" for a, b in zip(imputed.source, imputed.target, strict=True))
        warn(
            f"More than half the information is missing for the effect of {listing(pairs, quote=False)}. Such an "
            "estimate rests mainly on the values being missing at random, and on the model that imputes them."
        )
    return result


def pooled_total(record: Record, fitted: Table | None, request: Request) -> pd.DataFrame:
    """Estimate a total effect, and pool it if the fit imputes."""

    def once(rows: Table | None, data: Any) -> pd.DataFrame:
        return total_effect(record, rows, request._replace(data=data))

    return pooled(record, fitted, request.data, request.level, once, request, "total_effect")


def _variables_of(record: Record, request: Request) -> list[int]:
    with silenced():  # the estimator gives the warnings
        question = Question(record, request)
        return [question.source, question.target, *first_set(question)]


def rubins_rules(frames: Sequence[pd.DataFrame], level: float) -> pd.DataFrame:
    """Pool the rows that all tables have, ratios by their logarithms, and add the fraction of missing information.

    An interval need not be Wald's, so each of its two reaches is widened by the variance between the imputations.
    """
    from scipy.special import ndtri, stdtr, stdtrit

    keys = [list(zip(*(each[name] for name in _KEYS if name in each), strict=True)) for each in frames]
    common = set(keys[0]).intersection(*keys)
    frames = [each[[key in common for key in own]] if own else each for each, own in zip(frames, keys, strict=True)]
    result, number = frames[0].reset_index(drop=True), len(frames)
    ratios = np.array([is_ratio(measure) for measure in result.measure], dtype=bool)
    sizes = np.array([each[SIZES].to_numpy(float).T for each in frames])
    sizes[..., ratios] = np.log(sizes[..., ratios])
    estimates, (estimate, _, _, lowest, highest) = sizes[:, 0], sizes.mean(axis=0)

    between = (1 + 1 / number) * (estimates - estimates[0]).var(axis=0, ddof=1)
    total = np.mean([np.square(each.std_error) for each in frames], axis=0) + between
    share = between / np.maximum(total, np.finfo(float).tiny)
    df = (number - 1) / np.maximum(share, 1e-6) ** 2
    quantile = (1 + level) / 2
    below, above = (
        np.sqrt(np.square(sizes[:, end] - estimates).mean(axis=0) / ndtri(quantile) ** 2 + between) for end in (1, 2)
    )
    t = stdtrit(df, quantile)
    p_value = 2 * stdtr(df, -np.abs(estimate) / np.maximum(np.where(estimate > 0, below, above), np.finfo(float).tiny))
    p_value = np.where(between == 0, result.p_value, p_value)

    pooled_sizes = np.array([estimate, estimate - t * below, estimate + t * above, lowest, highest])
    pooled_sizes[:, ratios] = np.exp(pooled_sizes[:, ratios])
    if "ph_p_value" in result:
        result = result.assign(ph_p_value=np.median([each.ph_p_value for each in frames], axis=0))
    fmi = np.where(between == 0, 0.0, share + (1 - share) * 2 / (df + 3))
    numbers = dict(zip(SIZES, pooled_sizes, strict=True))
    return result.assign(**numbers, std_error=np.sqrt(total), p_value=p_value, q_value=q_values(p_value), fmi=fmi)
