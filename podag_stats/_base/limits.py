"""Refuse at once what would run out of memory later."""

from __future__ import annotations

import math
import os
import sys

from podag_stats._base.errors import PodagError


def refuse_dense(what: str, n_variables: int, bytes_per_pair: int, most: int, way_out: str) -> None:
    """Refuse a computation on all pairs of variables beyond `most` variables, or sooner where memory is short."""
    limit = int(min(most, math.sqrt(_memory() / bytes_per_pair)))
    if n_variables > limit:
        here = "" if limit == most else " on this machine"
        raise PodagError(
            f"{what} holds every pair of variables in memory, and so has a limit of {limit:,} variables{here}; "
            f"there are {n_variables:,}. {way_out}"
        )


def _memory() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), allowed if allowed > 0 else math.inf)
