"""Steps that turn the content of a saved fit into that of the next format version."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from podag_stats._base import tails
from podag_stats._base.knowledge import Knowledge
from podag_stats._fit import discoveries
from podag_stats._fit.settings import Settings

_Content = dict[str, Any]
_ADDED_IN_3: _Content = {"weights": None, "time": None, "confounding": False}


def _from_version_1(content: _Content) -> _Content:
    """Add what version 2 keeps. How the columns were coded is not known, and is left empty."""
    added: _Content = {"adjust": [], "groups": None, "robust": False, "hidden": 0, "fdr": None, "suited": False}
    settings, p_value = content["settings"] | added, np.array(content["edges"]["p_value"], dtype=float)
    aside = [*content["constant"], *(j for _, *rest in content["copies"] for j in rest)]
    searched = Knowledge.restored(content).among(np.setdiff1d(np.arange(len(content["names"])), aside))
    searched = replace(searched, forbidden=frozenset())  # version 2 counted the forbidden pairs as hypotheses too
    n_hypotheses = discoveries.count_hypotheses(searched, Settings.restored(_ADDED_IN_3 | settings))
    derived = {
        "strength": tails.z_scores(np.log(np.maximum(p_value, math.ulp(0)))),
        "q_value": discoveries.q_values(p_value, np.zeros(len(p_value), dtype=bool), n_hypotheses),
    }
    edges = content["edges"] | {name: values.tolist() for name, values in derived.items()}
    unknown = dict.fromkeys(("columns", "adjust_columns", "knots", "sketch", "markers"))
    return (
        content
        | unknown
        | {"settings": settings, "edges": edges, "alpha_likely": 0.0, "hidden": [], "retests": [], "near_misses": []}
    )


def _from_version_2(content: _Content) -> _Content:
    """Add the options that version 3 keeps."""
    return content | {"settings": _ADDED_IN_3 | content["settings"]}


MIGRATIONS: dict[int, Callable[[_Content], _Content]] = {1: _from_version_1, 2: _from_version_2}
