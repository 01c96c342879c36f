"""Figures that save in print quality, while the user's Matplotlib settings stay as they are."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

_DPI = 300
_MOST_PIXELS = 1e8  # a figure that needs more is so large that it will be printed at a fraction of its size
_TRUETYPE = 42


class _PrintFigure(Figure):
    """A figure whose files have 300 dots per inch and TrueType fonts, as journals ask."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as any figure does. A `dpi` that is given is used."""
        usual = plt.rcParams["savefig.dpi"]
        dpi = min(_DPI, np.sqrt(_MOST_PIXELS / self.get_size_inches().prod()))
        settings: Any = {"savefig.dpi": max(dpi, self.dpi if usual == "figure" else usual), "ps.fonttype": _TRUETYPE}
        # PdfPages embeds the fonts when it closes, and text written for another type of font would be garbled.
        if not isinstance(fname, PdfPages):
            settings["pdf.fonttype"] = _TRUETYPE
        with plt.rc_context(settings):
            super().savefig(fname, **options)


def new_figure(**options: Any) -> Figure:
    """Open a figure of our own."""
    return plt.figure(FigureClass=_PrintFigure, **options)


def new_sheet() -> Axes:
    """Open a figure that one axes fills. The layout engine makes room if the user adds a title."""
    figure = new_figure(layout=ConstrainedLayoutEngine(h_pad=0, w_pad=0))
    figure.subplotpars.update(left=0, bottom=0, right=1, top=1)
    return figure.subplots()
