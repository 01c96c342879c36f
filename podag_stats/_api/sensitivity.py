"""The result of a sensitivity analysis."""

from __future__ import annotations

import html
import json
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from podag_stats._effects.request import Request
from podag_stats._effects.robustness import Benchmark, Robustness
from podag_stats._effects.sensitivity import Findings, Fragility
from podag_stats._effects.terms import Label
from podag_stats._result.markup import as_html, html_table
from podag_stats._result.sensitivity import cells, levels_of, paragraphs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sensitivity:
    """How fragile a total effect is. It prints as a few sentences over its table, and shows as HTML in a notebook.

    If a factor gives the effect several rows, `robustness_value` and `e_value` are Series, indexed by the levels.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @property
    def robustness_value(self) -> float | pd.Series:
        """The share of the remaining variance of both source and target that a confounder must explain, to leave 0.

        It rests on least squares. For an odds or rate ratio it is that of the difference, and for a hazard it is NaN.
        """
        return self._by_effect([each.robustness.of_estimate for each in self._findings.effects])

    @property
    def e_value(self) -> float | pd.Series:
        """The risk ratio that a confounder must have with both source and target, to explain the estimate away."""
        return self._by_effect([each.e_value for each in self._findings.effects])

    @property
    def table(self) -> pd.DataFrame:
        """The effect under each `analysis`: estimate, conf_low, conf_high, and some columns of `total_effect`."""
        table = self._findings.table
        return table.assign(adjusted_for=table.adjusted_for.map(list))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the effect under each analysis, as a forest plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure takes the size of the drawing.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from podag_stats._plots.analyses import plot_analyses

        return plot_analyses(self._findings, ax)

    def __repr__(self) -> str:
        rows = cells(self._findings)
        first, second, third = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [f"  {name:<{first}}  {size:>{second}}  {interval:>{third}}" for name, size, interval in rows]
        text = (textwrap.fill(each, 110, break_on_hyphens=False) for each in paragraphs(self._findings))
        return "\n\n".join([*text, "\n".join(lines)])

    def _repr_html_(self) -> str:
        text = (f"<p>{html.escape(each)}</p>" for each in paragraphs(self._findings))
        return as_html(*text, html_table(cells(self._findings)))

    def _reworded(self, reword: Callable[[str], str]) -> Sensitivity:
        """Put the advice into the words of R."""
        return Sensitivity(self._findings._replace(notes=list(map(reword, self._findings.notes))))

    def _to_json(self) -> str:
        """Write the findings as text, which R can keep and hand back to be drawn."""
        source, target, request, effects, table, notes = self._findings
        return json.dumps([source, target, request.level, request.per, effects, table.to_dict("list"), notes])

    @classmethod
    def _from_json(cls, text: str) -> Sensitivity:
        source, target, level, per, effects, table, notes = json.loads(text)
        effects = [
            Fragility(Label(*label), Robustness(first, second, benchmark and Benchmark(*benchmark)), *rest)
            for label, (first, second, benchmark), *rest in effects
        ]
        request = Request(source, target, level=level, per=per)
        return cls(Findings(source, target, request, effects, pd.DataFrame(table), notes))

    def _by_effect(self, values: list[float]) -> float | pd.Series:
        if len(values) == 1:
            return float(values[0])
        return pd.Series(values, [levels_of(each.label) for each in self._findings.effects], dtype=float)
