"""How strong an unmeasured confounder would have to be to explain an estimate away.

Robustness values are those of Cinelli and Hazlett (2020), and E-values those of VanderWeele and Ding (2017).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._base.spans import beyond, span
from podag_stats._base.types import Floats

RARE = 0.15  # the share of rows with an event, below which an odds or hazard ratio is taken for a risk ratio
_LOG_RISK_RATIO_PER_SD = 0.91  # of a standardised difference


class Benchmark(NamedTuple):
    """A measured covariate's partial R² with the source and the target, and the harm of a confounder as strong."""

    block: int  # its place among the covariates
    of_source: float
    of_target: float
    bias: float  # as a share of the estimate


class Robustness(NamedTuple):
    """The partial R² with both source and target that would bring an estimate, or its nearer limit, to 0."""

    of_estimate: float = math.nan
    of_interval: float = math.nan
    benchmark: Benchmark | None = None


def robustness_value(t_value: float, df: float, critical: float = 0.0) -> float:
    """Return the least partial R² that would bring a classical t-value down to a `critical` one."""
    f_value, f_critical = abs(t_value) / math.sqrt(df), critical / math.sqrt(df - 1)
    if not f_value > f_critical:
        return 0.0
    if f_value * f_critical > 1:  # a confounder then does most harm by explaining less of the target than it could
        return (f_value**2 - f_critical**2) / (1 + f_value**2)
    return 2 / (1 + math.sqrt(1 + 4 / (f_value - f_critical) ** 2))


def robustness_of_slope(
    source: Floats, target: Floats, covariates: list[Floats], others: Floats, df: float, reach: float, level: float
) -> Robustness:
    """Judge the slope of one column, given blocks of `covariates` and some `others`. Arrays are (columns, rows).

    The reported interval leaves the share `reach` of the estimate between it and its limit on the side of 0.
    """
    from scipy.special import stdtrit

    def partial_r2(response: Floats, tested: Floats, given: list[Floats]) -> float:
        basis = span(np.vstack([others, *given]))
        left, added = beyond(response, basis), span(beyond(tested, basis))
        return float(np.square(added @ left.T).sum() / max(np.square(left).sum(), 1e-300))

    explained = min(partial_r2(target, source, covariates), 1 - 1e-12)
    if df < 2 or not explained > 0:
        return Robustness()
    t_value, quantile = math.sqrt(df * explained / (1 - explained)), (1 + level) / 2
    # With classical errors the last factor is 1. It carries over whatever widened the reported interval.
    critical = float(stdtrit(df - 1, quantile) * (reach * t_value / stdtrit(df, quantile)))
    benchmarks = []
    for k, block in enumerate(covariates):
        rest = covariates[:k] + covariates[k + 1 :]
        of_source, of_target = partial_r2(source, block, rest), partial_r2(target, block, [source, *rest])
        benchmarks.append(Benchmark(k, of_source, of_target, _bias(of_source, of_target, df) / t_value))
    strongest = max(benchmarks, key=lambda each: (each.bias, each.of_source * each.of_target), default=None)
    return Robustness(robustness_value(t_value, df), robustness_value(t_value, df, critical), strongest)


def _bias(of_source: float, of_target: float, df: float) -> float:
    """Bound the bias, in standard errors, from a confounder that is as strong as a covariate and unrelated to it."""
    if of_source >= 0.5 or of_target >= 1:  # there is not that much left to explain
        return math.inf
    odds = of_source / (1 - of_source)
    of_outcome = min(1.0, (1 + odds) / (1 - odds) * of_target / (1 - of_target))
    return math.sqrt(df * of_outcome * odds / (1 - odds))


def e_value(risk_ratio: float) -> float:
    """Return the least risk ratio, with both source and target, by which a confounder could explain a risk ratio."""
    ratio = max(risk_ratio, 1 / risk_ratio) if risk_ratio > 0 else math.inf if risk_ratio == 0 else math.nan
    return ratio + math.sqrt(ratio * (ratio - 1))


def risk_ratio(effect: float, model: str, events: float) -> float:
    """Convert the logarithm of a ratio, or a standardised difference. `events` is the share of rows with one."""
    ratio = math.exp(min(max(effect * (_LOG_RISK_RATIO_PER_SD if model == "linear" else 1), -300), 300))
    if model == "logistic" and events >= RARE:
        return math.sqrt(ratio)
    if model == "cox" and events >= RARE:
        return math.expm1(-math.log(2) * math.sqrt(ratio)) / math.expm1(-math.log(2) / math.sqrt(ratio))
    return ratio
