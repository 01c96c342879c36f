"""The one error, the one warning, and the wording that their messages share."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable


class PodagError(ValueError):
    """A problem with the input or the settings; the message names the cause and a way out."""

    __module__ = "podag_stats"


class PodagWarning(UserWarning):
    """Something that affects how a result should be read. A fit repeats its warnings in its summary."""

    __module__ = "podag_stats"


def warn(message: str) -> None:
    """Issue a `PodagWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("podag_stats"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PodagWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8, *, quote: bool = True) -> str:
    """Join the first few items with commas and count the rest."""
    items = list(items)
    shown = ", ".join(repr(item) if quote else str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Write a count with its noun, as in '1 row' and '1,200 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the nearest known name, or nothing if none is near."""
    by_text = {str(candidate).casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], by_text, n=1, cutoff=0.5)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""
