"""The functions that a formula may apply to a column."""

from __future__ import annotations

from typing import NamedTuple

from podag_stats._base.types import Name

FUNCTIONS = ("factor", "count", "log", "log1p", "sqrt", "Surv")


class Derived(NamedTuple):
    """How a variable comes from the data's columns."""

    function: str
    column: Name
    event: Name | None = None  # the second argument of Surv
