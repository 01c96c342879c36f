"""Pieces of HTML in which the user's text stays text."""

from __future__ import annotations

import html
from collections.abc import Iterable


def html_table(rows: Iterable[Iterable[str]]) -> str:
    """Write rows of text as a table."""
    cells = ("".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in row) for row in rows)
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def as_html(*parts: str) -> str:
    """Join parts in a block whose classes stop a notebook from typesetting dollar signs as mathematics."""
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"
