"""Draw a figure for R: into a file, or as pixels for R's own device."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from podag_stats._base.errors import PodagError
from podag_stats._base.writing import write_atomically

_MOST_PIXELS = 25e6


def picture(
    draw: Callable[..., Any], file: str | None, main: str | None, room: list[float], dpi: float, **options: Any
) -> Any:
    """Save a figure to `file` under the title `main`, or return its pixels, scaled to fit `room` in inches."""
    import matplotlib

    if "matplotlib.pyplot" not in sys.modules and "MPLBACKEND" not in os.environ:
        matplotlib.use("agg")  # a window toolkit would compete with R's own
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure = np.ravel(draw(**options))[0].figure
    try:
        return _pixels(figure, room, dpi) if file is None else _save(figure, file, main)
    finally:
        plt.close(figure)


def _pixels(figure: Any, room: list[float], dpi: float) -> dict[str, Any]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    size = figure.get_size_inches()
    scale = min(1.5, *(room / size))
    # FreeType fails on type below a pixel or so.
    figure.set_dpi(min(max(30.0, dpi * scale), np.sqrt(_MOST_PIXELS / size.prod())))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    return {"rgba": bytearray(pixels), "shape": list(pixels.shape[:2]), "inches": (size * scale).tolist()}


def _save(figure: Any, file: str, main: str | None) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if os.path.splitext(file)[1][1:].lower() not in formats:
        raise PodagError(f"file must end in the name of a format, such as .pdf, .svg or .png; got {file!r}.")
    if main is not None:  # above the figure, whose own space is all taken
        figure.text(0.5, 1.01, main, ha="center", va="bottom", fontsize=12, fontweight="bold", parse_math=False)
    bounds = None if main is None else "tight"
    write_atomically(file, lambda temporary: figure.savefig(temporary, dpi=300, bbox_inches=bounds))
