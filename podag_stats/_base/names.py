"""Match a name that a user wrote to a column label."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping

import numpy as np

from podag_stats._base.errors import PodagError, listing, suggestion


def find_column(name: object, by_text: Mapping[str, str | int], noun: str = "column") -> str | int:
    """Return the label that `name` stands for, given each label under its ``str()``.

    ``"3"``, ``3`` and R's ``3.0`` all find the label 3, and an accent matches however Unicode composes it.
    The `noun` is "variable" where the labels are those of a fit, and not of a table.
    """
    text = str(name)
    if text in by_text:
        return by_text[text]
    if isinstance(name, float | np.floating) and float(name).is_integer():
        text = str(int(name))
    for spelling in (unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)):
        if spelling in by_text:
            return by_text[spelling]
    way_out = suggestion(text, by_text.values()) or f" The {noun}s are {listing(by_text.values()) or 'none'}."
    raise PodagError(f"{text[:200]!r} is not a {noun} of the {'data' if noun == 'column' else 'fit'}.{way_out}")
