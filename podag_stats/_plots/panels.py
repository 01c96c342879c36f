"""Several panels in the room of one axes, which is itself the first of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, BboxTransformTo


@dataclass(frozen=True)
class _Share:
    """Places a panel in a part of its room each time it is drawn, wherever a layout engine has moved the room."""

    part: Bbox  # in fractions of the room
    room: Any  # the locator of an inset, or None

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        room = self.room(ax, renderer) if self.room else ax.get_position(original=True)
        return self.part.transformed(BboxTransformTo(room))


@dataclass(frozen=True)
class _GridShare(_Share):
    """A share of a grid's cell. `tight_layout` asks a locator for its cell."""

    cell: Any

    def get_subplotspec(self) -> Any:
        return self.cell


def divide(ax: Axes, parts: list[Bbox]) -> list[Axes]:
    """Return a panel for each part, given in fractions of the room that `ax` has now."""
    figure: Any = ax.figure
    cell, inset, panels = ax.get_subplotspec(), ax.get_axes_locator(), [ax]
    for _ in parts[1:]:
        panels.append(figure.add_subplot(cell) if cell else figure.add_axes(ax.get_position(original=True)))
    for panel, part in zip(panels, parts, strict=True):
        share = _GridShare(part, inset, cell) if cell else _Share(part, inset)
        panel.set_axes_locator(share)
        panel.apply_aspect(share(panel, None))
    if ax in figure.axes:
        figure.sca(ax)  # so that pyplot's title() goes on top
    return panels
