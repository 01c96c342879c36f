"""Draw a forest plot, with a panel and an axis for each block of effects."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, BboxTransformFrom, BboxTransformTo

from podag_stats._base.types import Floats, Ints
from podag_stats._plots import canvas
from podag_stats._plots.axis import effect_axis
from podag_stats._plots.canvas import BAND, FONT, INK, MUTED, PLAIN, SMALL, extent, write
from podag_stats._plots.panels import divide
from podag_stats._plots.printing import new_sheet
from podag_stats._plots.rows import Block
from podag_stats._plots.style import FADED, GREY
from podag_stats._plots.wording import percent

# Lengths are in points.
_ROW = 11.5
_AXIS = 33.0  # below a panel, for its ticks and label
_PLOT = 125.0
_WIDE_PLOT = 175.0  # for ticks of five digits
_GAP = 7.0
_MARGIN = 4.0
_PAGE = 660.0  # a taller figure of our own gets a further column
_LEAST_SCALE = 0.6  # of the type, in a user's axes


class _Widths(NamedTuple):
    """Of the three parts of a column."""

    labels: float
    plot: float
    numbers: float


class Forest(NamedTuple):
    """Blocks in columns, with a `header` over their numbers and a `note` below them all."""

    blocks: list[Block]
    header: str
    note: str
    heights: Floats
    columns: list[Ints]
    widths: list[_Widths]
    bottom: float  # of the panels
    size: Floats


def most_lines(ax: Axes) -> int:
    """Count the lines that can be read in a user's axes."""
    return int(canvas.size_of(ax)[1] / (_ROW * _LEAST_SCALE)) - 3


def planned(blocks: list[Block], level: float, notes: list[str], n_columns: int | None, least_width: float) -> Forest:
    """Deal blocks into columns: by default one, or more for a very long plot."""
    header, heights = f"Estimate ({percent(level)} CI)", np.array([_ROW * block.height + _AXIS for block in blocks])
    n_columns = min(n_columns or int(np.ceil(np.sqrt(heights.sum() / _PAGE))), len(blocks))
    column = ((heights.cumsum() - heights / 2) * n_columns / heights.sum()).astype(int)
    columns = [np.flatnonzero(column == k) for k in np.unique(column)]
    widths = [_widths([blocks[k] for k in members], header) for members in columns]
    width = sum(sum(each) + 2 * _GAP for each in widths) - 2 * _GAP
    note = canvas.paragraph(notes, max(width, least_width), SMALL)
    bottom = _MARGIN + max(heights[members].sum() for members in columns)
    size = np.array([width + 2 * _MARGIN, bottom + extent(note, SMALL)[1] * bool(note) + _MARGIN])
    return Forest(blocks, header, note, heights, columns, widths, bottom, size)


def draw_blocks(blocks: list[Block], level: float, notes: list[str], ax: Axes | None) -> Axes:
    """Draw a forest plot in `ax`, or in a figure of its own size, and return the first panel."""
    if ax is not None:
        return draw(planned(blocks, level, notes, 1, canvas.size_of(ax)[0]), ax)[0]
    forest, ax = planned(blocks, level, notes, None, 0.0), new_sheet()
    figure: Any = ax.figure
    figure.set_size_inches(forest.size / 72)
    return draw(forest, ax)[0]


def draw(forest: Forest, ax: Axes) -> list[Axes]:
    """Divide the room of `ax` among the blocks, and return their panels."""
    blocks, header, note, heights, columns, widths, bottom, size = forest
    scale = min(1.0, *(canvas.size_of(ax) / size))
    room = canvas.size_of(ax) / scale
    widths = [each._replace(plot=each.plot + (room[0] - size[0]) / len(widths)) for each in widths]

    boxes, left = [], _MARGIN
    for members, each in zip(columns, widths, strict=True):
        for k, low in zip(members, room[1] - _MARGIN - heights[members].cumsum(), strict=True):
            boxes.append(Bbox.from_bounds(left + each.labels, low + _AXIS, each.plot, heights[k] - _AXIS))
        left += sum(each) + 2 * _GAP
    panels = divide(ax, [box.transformed(BboxTransformFrom(Bbox.from_bounds(0, 0, *room))) for box in boxes])
    of_panel = [each for members, each in zip(columns, widths, strict=True) for _ in members]
    for panel, block, each in zip(panels, blocks, of_panel, strict=True):
        _intervals(panel, block)
        texts = _words(panel, block, each, header) + _axis(panel, block, scale)
        if panel is ax and note:
            page = BboxTransformFrom(boxes[0]) + BboxTransformTo(ax.bbox)
            place: dict[str, Any] = {"transform": page, "ha": "left", "va": "top"}
            texts.append(write(ax, _MARGIN, room[1] - bottom, note, SMALL, color=MUTED, **place))
        canvas.Shrinker(panel, texts, unit=_ROW).resize()
    return panels


def _widths(blocks: list[Block], header: str) -> _Widths:
    lines = [line for block in blocks for line in block.lines]
    labels = max(extent(line.label)[0] for line in lines if line.effect) + 2 * _GAP
    heading = max(extent(line.label, FONT, "bold")[0] for line in lines if not line.effect)
    numbers = max(extent(header, FONT, "bold")[0], *(extent(line.numbers)[0] for line in lines)) + _GAP
    axis_label = max(extent(block.axis_label, SMALL)[0] for block in blocks)
    is_long = any(abs(end) >= 1e4 for line in lines if line.effect for end in (line.effect.low, line.effect.high))
    return _Widths(labels, max(_WIDE_PLOT if is_long else _PLOT, heading - labels, axis_label - 2 * labels), numbers)


def _centres(block: Block) -> list[float]:
    heights = np.array([line.height for line in block.lines])
    return (heights.cumsum() - heights / 2).tolist()


def _intervals(ax: Axes, block: Block) -> None:
    """Draw the effects. Each line has its own piece of the line of no effect, which so stays clear of headings."""
    null = float(block.is_ratio)
    effect_axis(ax, "x", block.is_ratio)
    lines = [
        (y, line.height / 2, line.effect) for y, line in zip(_centres(block), block.lines, strict=True) if line.effect
    ]
    y, reach, estimate, low, high = np.array([(y, reach, *effect[:3]) for y, reach, effect in lines]).T
    ax.vlines(np.full(len(y), null), y - reach, np.r_[(y + reach)[:-1], block.height], color=MUTED, lw=0.5)
    is_open = np.array([effect.span is not None for *_, effect in lines])
    if spans := [(y, *effect.span) for y, _, effect in lines if effect.span]:
        ax.hlines(*np.transpose(spans), color=FADED, lw=5, zorder=1)
    for fill, marked in ((GREY, ~is_open), ("white", is_open)):
        if (shown := marked & ~np.isnan(estimate)).any():
            ax.hlines(y[shown], low[shown], high[shown], color=GREY, lw=1.1)
            ax.plot(estimate[shown], y[shown], "o", ms=3.8, color=GREY, mfc=fill)
    ends = np.r_[null, low, high]  # matplotlib 3.8 overlooks lines when it scales a log axis
    ends[~np.isfinite(ends)] = null  # a weak instrument bounds nothing
    ax.update_datalim(np.column_stack([ends, np.zeros(len(ends))]))
    ax.set_ylim(block.height, 0)


def _words(ax: Axes, block: Block, widths: _Widths, header: str) -> list[Any]:
    left, right, across = -widths.labels / widths.plot, 1 + widths.numbers / widths.plot, ax.get_yaxis_transform()
    texts: list[Any] = [write(ax, right, 0.5, header, ha="right", weight="bold", transform=across)]
    rows = {}
    for y, line in zip(_centres(block), block.lines, strict=True):
        if line.effect:
            rows[y] = line.label
            texts.append(write(ax, right, y, line.numbers, ha="right", transform=across))
        else:
            edge = 2 / widths.plot
            span = (y - line.height / 2, y + line.height / 2, left - edge, right + edge)
            ax.axhspan(*span, color=BAND, lw=0, zorder=0, clip_on=False, in_layout=False)
            texts.append(write(ax, left, y, line.label, ha="left", weight="bold", transform=across))
    ax.tick_params(axis="y", length=0, pad=0, labelleft=True)
    indent = left + _GAP / widths.plot
    style: dict[str, Any] = {"fontsize": FONT, "color": INK, "ha": "left", "va": "center", **PLAIN}
    ax.set_yticks(list(rows), list(rows.values()), x=indent, **style)
    return texts + ax.get_yticklabels()


def _axis(ax: Axes, block: Block, scale: float) -> list[Any]:
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.set_facecolor("none")
    ax.grid(False)
    ax.tick_params(axis="x", labelsize=SMALL * scale, length=2.5 * scale, pad=2 * scale, labelbottom=True)
    return [ax.set_xlabel(block.axis_label, fontsize=SMALL, labelpad=2 * scale, **PLAIN)]
