"""A drawing surface measured in points, with a legend and notes below the drawing."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from podag_stats._plots.canvas import MUTED, PLAIN, SMALL, Shrinker, extent, paragraph, size_of, write

_ROW = 1.7 * SMALL
_MARGIN = 4.0
_NARROWEST = 200.0


def finish(
    ax: Axes, artists: list[Any], size: tuple[float, float], key: dict[str, Any], notes: list[list[str]], own: bool
) -> None:
    """Frame a drawing that fills (0, 0) to `size`, with y pointing down, and add the legend and notes.

    A figure of our `own` takes the size of the drawing. In any other the drawing shrinks to fit the axes.
    The first `notes` are written. The others are those of panels with the same layout, and get as much room.
    """
    width, top = max(size[0], _NARROWEST), size[1] + _MARGIN
    n_columns = _legend_columns(key, width)
    bottom = top + _ROW * -(-len(key) // n_columns) + _MARGIN
    texts = [paragraph(sentences, width, SMALL) for sentences in notes]
    if texts[0]:
        artists.append(write(ax, size[0] / 2, bottom, texts[0], SMALL, va="top", color=MUTED))
    bottom += max(extent(text, SMALL)[1] if text else 0 for text in texts)
    whole = np.array([width, bottom]) + 2 * _MARGIN
    if own:
        figure: Any = ax.figure
        figure.set_size_inches(whole / 72)
    # Spare room goes to the margins, so that the axes keeps its shape and the type its size.
    half = size_of(ax) * max(1.0, *(whole / size_of(ax))) / 2
    ax.set(xlim=size[0] / 2 + half[0] * np.array([-1, 1]), ylim=bottom / 2 + half[1] * np.array([1, -1]))
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.apply_aspect()
    scale = Shrinker(ax, artists).resize()
    if key:
        legend = ax.legend(
            list(key.values()),
            list(key),
            handler_map={handle: handle for handle in key.values() if hasattr(handle, "legend_artist")},
            loc="upper center",
            bbox_to_anchor=(size[0] / 2, top),
            bbox_transform=ax.transData,
            ncols=n_columns,
            fontsize=SMALL * scale,
            frameon=False,
            borderaxespad=0,
            handlelength=2.6,
            columnspacing=1.4,
        )
        for label in legend.get_texts():
            label.set(**PLAIN)
        Shrinker(ax, legend.get_texts(), unit=scale)
        legend.set_in_layout(False)
    for artist in artists:  # they shrink with the axes, so a layout engine need not make room for them
        artist.set_in_layout(False)


def _legend_columns(key: dict[str, Any], width: float) -> int:
    """Count the columns of a legend that is no wider than the drawing."""
    widths = np.array([extent(label, SMALL)[0] + 4.8 * SMALL for label in key])
    fitting = (n for n in range(len(key), 1, -1) if sum(map(max, np.array_split(widths, n))) <= width)
    return next(fitting, 1)
