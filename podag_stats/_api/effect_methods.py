"""The methods of a result that estimate effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from podag_stats._base import arguments
from podag_stats._effects import direct
from podag_stats._fit.record import Record
from podag_stats._read.table import Table

if TYPE_CHECKING:
    pass


class EffectMethods:
    """A part of `Result`."""

    _record: Record
    _table: Table | None

    def effects(self, data: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate each direct effect, by regressing every variable on its parents.

        Parameters
        ----------
        data : DataFrame, 2-D array or path, optional
            Rows that played no part in choosing the graph, which give honest intervals. By default the
            fitted rows are used again: intervals and p-values are then too good, and marked `optimistic`.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            source, target, estimate, std_error, conf_low, conf_high, p_value and q_value (Benjamini-Hochberg
            over the table), in the data's units or, for the copula model, in normal scores. Then:

            - directed: False for an undirected edge, which has a row for each direction.
            - ambiguous: the graph leaves the target's parents open. `estimate_min` and `estimate_max` span
              the admissible parent sets, with 0 where the source is no parent. The estimate is that of the
              smallest set with the source; the interval and p-value are the worst over all sets, so
              those of an undirected edge allow 0.
            - source_level, target_level: a factor has a row for each level after its first. Effects on a
              factor are changes in probability, with robust standard errors.
            - n_rows, optimistic.

        Examples
        --------
        >>> import podag_stats as ps
        >>> truth = ps.simulate(6, n_rows=1000)
        >>> fit = ps.podag(truth.layers, truth.data[:500])
        >>> bool(fit.effects(truth.data[500:]).optimistic.any())
        False
        """
        return direct.effects(self._record, self._table, data, arguments.probability("level", level))
