"""The methods of a result that draw. Matplotlib is imported only when one is called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError
from podag_stats._base.models import is_smooth
from podag_stats._base.types import Name
from podag_stats._effects import instruments, total
from podag_stats._effects.request import Request
from podag_stats._effects.terms import SCALES
from podag_stats._fit.record import Record
from podag_stats._read.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlotMethods:
    """A part of `Result`."""

    _record: Record
    _table: Table | None

    def plot(
        self,
        variables: Any = None,
        *,
        kind: str = "auto",
        effects: pd.DataFrame | None = None,
        stability: pd.DataFrame | None = None,
        truth: Any = None,
        ax: Axes | None = None,
        labels: Any = None,
        layer_names: Any = None,
        highlight: Any = None,
        layout: Any = None,
        fold: Any = "auto",
    ) -> Axes:
        """Draw the graph, with its layers as bands.

        With more than 40 variables, those with no edge are left out, and the figure says so.

        Parameters
        ----------
        variables : name or list of names, optional
            Show only these, their neighbours and the edges among them all.
        kind : {"auto", "graph", "matrix"}, default "auto"
            Boxes and arrows, or a matrix of sources by targets. Beyond 60 variables or 120 edges, "auto"
            leaves out those of the first layer that have no edge to another, and if that is not enough
            takes the matrix. It also does so for a layer with more than 40 edges inside, and two for each variable.
        effects : DataFrame, optional
            The table from `effects`, to colour edges by their sign.
        stability : DataFrame, optional
            The table from `stability`, to draw frequent edges thicker.
        truth : Simulation, networkx.DiGraph, DataFrame, 2-D array or list of pairs, optional
            A true graph, to colour edges as `compare` judges them and add the missed ones.
        ax : matplotlib.axes.Axes, optional
            The drawing shrinks to fit it. By default a new figure takes the size of the drawing.
        labels : dict or Series, optional
            The text to show in place of a variable's name, such as ``{"wt": "Weight (kg)"}``.
        layer_names : list or dict, optional
            The titles of the layers, earliest first, or some of them by layer number. By default they are
            the names that the spec gave. An order that is not plain layers has no bands, and takes none.
        highlight : (source, target), optional
            Pick out the paths through which the source acts, or may act, on the target.
        layout : Result or list of them, optional
            Fits to share a layout with. It is made for the edges of them all, so a variable has the same
            position in each figure that is given the same fits and options.
        fold : "auto", bool, name or list of names, default "auto"
            The variables whose arrows are written in their targets' boxes, and not drawn as lines. True folds the
            first layer and the exogenous variables, and False none. "auto" folds a few variables of the first
            layer, such as age and sex, if they have many edges to later layers. The figure says what is folded.

        Returns
        -------
        matplotlib.axes.Axes
            Save it with ``ax.figure.savefig("graph.pdf")``. A new figure saves at 300 dpi, with TrueType fonts.
        """
        from podag_stats._plots.graph import plot_graph
        from podag_stats._plots.scene import Request as Drawing
        from podag_stats._plots.scene import compose

        others = arguments.several(layout)
        if strays := [type(other).__name__ for other in others if not isinstance(other, PlotMethods)]:
            raise PodagError(f"layout must be a fit or a list of fits, to share a layout with; got {strays[0]}.")
        request = Drawing(variables, effects, stability, truth, labels, layer_names, highlight, fold)
        return plot_graph(compose(self._record, [other._record for other in others], request), kind, ax)

    def plot_effects(
        self,
        data: Any = None,
        *,
        variables: Any = None,
        level: float = 0.95,
        ax: Any = None,
        scale: str = "data",
        labels: Any = None,
        per: Any = "auto",
    ) -> Any:
        """Draw the direct effects: a curve for each edge of an additive fit, and otherwise a forest plot.

        Outcomes of the last layer come first. The forest plot has a panel and an axis for each outcome, and prints the
        estimates, their intervals and what they compare. Below curves it holds the effects of two-valued sources.
        An undirected edge appears once for each direction, as in `effects`.

        Parameters
        ----------
        data : DataFrame, 2-D array or path, optional
            As in `effects`. The figure says when the intervals come from the rows that chose the graph.
        variables : name or list of names, optional
            Show only the edges into and out of these. Of very many, the figure keeps first those whose order
            was known, by layer and strength, and says so.
        level : float, default 0.95
            The confidence level of the intervals and pointwise bands.
        ax : matplotlib.axes.Axes or sequence of them, optional
            One for a forest plot, whose panels share its room, or for an additive fit one for each edge.
        scale : {"data", "standardized", "ratio"}, default "data"
            As in `effects`. Ratios get a logarithmic axis.
        labels : dict or Series, optional
            The text to show in place of a variable's name, as in `plot`.
        per : "auto", float or dict, default "auto"
            The step in a numeric source for which the forest plot states its effects: one for all, or some by name,
            as in ``{"age": 5}``. By default it is a power of ten near the source's spread, which its row names.
            With ``per=1`` the numbers are those of `effects`.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The first panel of the forest plot, which is `ax` if one was given; all are in ``ax.figure.axes``.
            For an additive fit, a flat array of the panels.
        """
        from podag_stats._plots import curves, naming, selection, slopes

        level, scale = arguments.probability("level", level), arguments.choice("scale", scale, SCALES)
        query = selection.Query(data, variables, level, scale, naming.labelled(list(self._record.names), labels), per)
        record = self._record.for_effects
        if is_smooth(record.settings.model):
            instruments.warn_of_curves(record)
        draw = curves.plot_curves if is_smooth(record.settings.model) else slopes.plot_slopes
        return draw(record, self._table, query, ax)

    def plot_overlap(
        self,
        source: Name,
        target: Name,
        data: Any = None,
        *,
        population: str = "all",
        adjust_for: Any = (),
        propensity_model: Any = None,
        labels: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw how far the levels of a source overlap, and how well the weights of ``method="aipw"`` balance them.

        One panel has the propensities at each level. The other has each covariate's standardised difference in means,
        before and after weighting by the inverse propensities, with a band at the usual bound of 0.1.

        Parameters
        ----------
        source, target, data, population, adjust_for, propensity_model
            As in `total_effect`. The target decides only the rows and the covariates, and may be a censored time.
        labels : dict or Series, optional
            The text to show in place of a variable's name, as in `plot`.
        ax : sequence of matplotlib.axes.Axes, optional
            Two for each level after the first.

        Returns
        -------
        numpy.ndarray
            A flat array of the panels.
        """
        from podag_stats._plots import balance, naming

        options = {"method": "aipw", "population": population, "propensity_model": propensity_model}
        request = Request(source, target, data, adjust_for=adjust_for)._replace(**options).checked()
        names = naming.labelled(list(self._record.names), labels)
        estimator, name = total.doubly_robust(self._record.for_effects_of(source), self._table, request)
        return balance.plot_overlap(estimator, name, request.population, names, ax)
