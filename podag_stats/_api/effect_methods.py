"""The methods of a result that estimate effects."""

from __future__ import annotations

from typing import Any

import pandas as pd

from podag_stats._base import arguments
from podag_stats._effects import direct
from podag_stats._effects.terms import SCALES
from podag_stats._fit.record import Record
from podag_stats._read.table import Table


class EffectMethods:
    """A part of `Result`."""

    _record: Record
    _table: Table | None

    def effects(self, data: Any = None, *, level: float = 0.95, scale: str = "data") -> pd.DataFrame:
        """Estimate each direct effect, by regressing every variable on its parents.

        Parameters
        ----------
        data : DataFrame, 2-D array or path, optional
            Rows that played no part in choosing the graph, which give honest intervals. By default the
            fitted rows are used again: intervals and p-values are then too good, and marked `optimistic`.
        level : float, default 0.95
            The confidence level.
        scale : {"data", "standardized", "ratio"}, default "data"
            "data" gives differences in the data's units or, for the copula model, in normal scores; for a censored
            time, log hazard ratios. "standardized" divides a difference by the target's standard deviation, and
            states it for one standard deviation of a numeric source. "ratio" gives odds ratios for a binary target
            or a factor, rate ratios for a count and hazard ratios for a censored time; a number keeps its difference.

        Returns
        -------
        DataFrame
            source, target, estimate, std_error, conf_low, conf_high, p_value and q_value (Benjamini-Hochberg
            over the table). The `std_error` of a ratio is that of its logarithm. Then:

            - directed: False for an undirected edge, which has a row for each direction.
            - ambiguous: the graph leaves the target's parents open. `estimate_min` and `estimate_max` span
              the admissible parent sets, with no effect where the source is no parent. The estimate is that of
              the smallest set with the source; the interval and p-value are the worst over the sets with the
              source, so those of an undirected edge hold if it points that way.
            - source_level, target_level: a factor has a row for each level after its first.
            - n_rows, optimistic.
            - measure: what the estimate is, such as "difference", "risk difference" or "odds ratio".
            - source_reference, target_reference: the levels that the others are compared with.

        Examples
        --------
        >>> import podag_stats as ps
        >>> truth = ps.simulate(6, n_rows=1000)
        >>> fit = ps.podag(truth.layers, truth.data[:500])
        >>> bool(fit.effects(truth.data[500:]).optimistic.any())
        False
        """
        return direct.effects(self._record, self._table, data, *_checked(level, scale))


def _checked(level: Any, scale: Any) -> tuple[float, str]:
    return arguments.probability("level", level), arguments.choice("scale", scale, SCALES)
