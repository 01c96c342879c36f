"""The rows on which a result's effects and resamples are computed: the fitted ones, or new ones."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from podag_stats._adjust.prepare import normal_scores, usable_rows
from podag_stats._base.errors import PodagError
from podag_stats._base.names import find_column
from podag_stats._fit.record import Record
from podag_stats._read.table import Table, as_frame, encode


def rows_for(record: Record, fitted: Table | None, data: Any, needed: Iterable[int], method: str) -> tuple[Table, bool]:
    """Return a table numbered like the record, and whether its rows are the ones that chose the graph.

    New data needs only the `needed` columns. Missing values are treated as they were in the fit.
    """
    if data is None:
        if fitted is None:
            raise PodagError(f"This result holds no rows, as a saved fit never does. Pass them: {method}(data=...).")
        return usable_rows(fitted, record.settings.missing), True
    frame, variables = as_frame(data), sorted(set(needed))
    by_text = {str(label): label for label in frame.columns}
    everything = all(str(name) in by_text for name in record.names)
    if everything and record.settings.missing == "drop":
        variables = list(range(len(record.names)))  # so that the same rows are dropped as in the fit
    part = encode(frame, [find_column(record.names[j], by_text) for j in variables])
    reused = _widened(record, part, variables).fingerprint(record.edges.witnesses()) == record.fingerprint
    return _widened(record, usable_rows(part, record.settings.missing), variables), reused


def _widened(record: Record, part: Table, variables: list[int]) -> Table:
    values, positions = (
        np.zeros((len(part.values), len(record.names)), order="F"),
        np.arange(len(record.names)),
    )
    values[:, variables], positions[variables] = part.values, part.positions
    return Table(record.names, values, {variables[j]: labels for j, labels in part.levels.items()}, positions)


def on_model_scale(record: Record, table: Table) -> Table:
    """Replace numbers by normal scores if the model is the copula."""
    if record.settings.model != "copula":
        return table
    values, factors = normal_scores(table.values), list(table.levels)
    values[:, factors] = table.values[:, factors]
    return Table(table.names, values, table.levels, table.positions)
