"""What the figures share: axes, names as plain text, and type that shrinks with its axes."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from podag_stats._base.errors import PodagError
from podag_stats._base.types import Floats

FONT, SMALL = 8.0, 7.0
INK, MUTED, BAND = "#1a1a1a", "#595959", "#eef1f5"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LINE_HEIGHT = 1.3  # in font sizes


def checked_axes(ax: Any) -> Axes | None:
    """Check the `ax` argument."""
    if ax is not None and not isinstance(ax, Axes):
        raise PodagError(f"ax must be one Matplotlib Axes, as from plt.subplots(); got {type(ax).__name__}.")
    return ax


def size_of(ax: Axes) -> Floats:
    """Return the width and height of the room given to an axes, in points."""
    return np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) * 72 / ax.figure.dpi


def one_line(name: object, most: int = 40) -> str:
    """Put a name on one line. A long one loses its middle, as the ends tend to tell names apart."""
    text = re.sub(r"[\x00-\x1f\x7f]+", " ", str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def wrapped(name: object, width: int = 24) -> str:
    """Break a long name into lines, after a space or a punctuation mark where there is one."""
    lines: list[str] = []
    for line in str(name).splitlines():
        lines.append("")
        for piece in re.findall(rf"[^ ._/-]{{0,{width + 8}}}[ ._/-]?", one_line(line, 4 * width)):
            if piece and lines[-1] and len(lines[-1] + piece) > width:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def paragraph(sentences: list[str], width: float, size: float) -> str:
    """Join sentences into lines of at most about `width` points."""
    return textwrap.fill(" ".join(sentences), max(20, int(width / (0.56 * size))))


def extent(text: str, size: float = FONT, weight: Any = "normal") -> tuple[float, float]:
    """Measure the width and height of a text in points, with no need of a figure."""
    font, lines = FontProperties(size=size, weight=weight), text.split("\n")
    width = max(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines)
    return 1.04 * width, _LINE_HEIGHT * size * len(lines)  # hinting can widen small type


class Shrinker(Artist):
    """Keep type and lines in proportion to their axes, so that labels laid out apart stay apart.

    It acts each time the figure is drawn, as a layout engine or the user may resize the axes later. They
    have their own size when one unit of the y-axis is `unit` points long, and never grow beyond it.
    """

    def __init__(self, ax: Axes, artists: list[Any], unit: float = 1.0) -> None:
        super().__init__()
        self._artists, self._unit, self._scale = artists, unit, 1.0
        self._sizes = [getattr(artist, f"get_{_measure(artist)[0]}")() for artist in artists]
        self.set(zorder=-np.inf, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        """Resize the other artists, which are drawn next."""
        scale = self.resize()
        if scale < 0.99:
            for artist, size in zip(self._artists, self._sizes, strict=True):
                if isinstance(artist, Text):
                    _squeeze(artist, size, scale, renderer)

    def resize(self) -> float:
        """Fit the artists to the axes as it is now, and return their scale."""
        ax: Any = self.axes
        scale = min(1.0, ax.bbox.height * 72 / ax.figure.dpi / abs(ax.viewLim.height) / self._unit)
        if not np.isclose(scale, self._scale):
            self._scale = scale
            for artist, size in zip(self._artists, self._sizes, strict=True):
                name, power = _measure(artist)
                artist.set(**{name: size * scale**power})
        return scale


def _squeeze(text: Text, size: float, scale: float, renderer: Any) -> None:
    """Shrink a text until it fits its room. Small type is rounded to whole pixels, which can make it larger."""
    room = np.add(extent(text.get_text(), size, text.get_fontweight()), (3, 0)) * scale
    pixels = renderer.points_to_pixels(room[:: -1 if text.get_rotation() else 1])
    excess = {}
    for trial in size * scale * 0.92 ** np.arange(8):
        text.set_fontsize(trial)
        excess[trial] = (text.get_window_extent(renderer).size / pixels).max()
        if excess[trial] <= 1:
            return
    text.set_fontsize(min(excess, key=excess.__getitem__))


def _measure(artist: Artist) -> tuple[str, int]:
    """Name the property that sizes an artist, and say whether it is a length (1) or an area (2)."""
    if isinstance(artist, PathCollection):
        return "sizes", 2
    return "fontsize" if isinstance(artist, Text) else "linewidth", 1


def write(ax: Axes, x: float, y: float, text: str, size: float = FONT, **options: Any) -> Text:
    """Write text as it is, centred unless the options say otherwise."""
    return ax.text(x, y, text, fontsize=size, **{"ha": "center", "va": "center", "color": INK, **options}, **PLAIN)


def say(ax: Axes, message: str) -> None:
    """Show a message in place of a plot."""
    ax.set(xticks=[], yticks=[])
    write(ax, 0.5, 0.5, message, transform=ax.transAxes, color=MUTED)
