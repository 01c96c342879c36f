"""Settle the clear cases among the edges of a large graph all at once, where a regression for each would be slow.

This is only a short cut. The statistics are those of `pairs` and `instruments`, which still judge every close call.
"""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

import numpy as np

from podag_stats._base.blocks import SINGULAR
from podag_stats._confounding.equations import LEVEL, Edge, Equations, critical_value

_MOST_PARENTS = 6  # to which all lists of parents are padded
_FEWEST = 100  # edges, for the short cut to pay, and rows, for its approximations to stay within the slack
_SLACK = 0.7


class ClearCases(NamedTuple):
    """Edges whose ends have a few parents, of one column each and none in common, and no control."""

    unconfounded: set[Edge]  # the source's error adds nothing to the target's equation
    holding: set[Edge]  # no parent of the source adds to it either, and as instruments they are significant


def clear_cases(equations: Equations) -> ClearCases:
    """Regress each variable on its parents, and then add one term to each target's regression by the sweep formulas."""
    blocks = equations.blocks
    gram, is_column, n_rows = blocks.gram, (np.diff(blocks.start) == 1).tolist(), blocks.share * blocks.columns.shape[1]
    few = {
        j: parents
        for j, parents in equations.parents.items()
        if 0 < len(parents) <= _MOST_PARENTS and all(is_column[k] for k in (j, *parents)) and not equations.controls[j]
    }
    edges = [(a, b) for b, parents in few.items() for a in parents if a in few and set(few[a]).isdisjoint(parents)]
    if not gram.size or min(len(edges), n_rows.min()) < _FEWEST:
        return ClearCases(set(), set())
    padded = np.array([each + [-1] * (_MOST_PARENTS - len(each)) for each in few.values()])
    own, parents, real = blocks.start[list(few)], blocks.start[padded.clip(0)], padded >= 0
    among = gram[parents[:, :, None], parents[:, None]] * real[:, :, None] * real[:, None]
    inverse = np.linalg.inv(among + np.eye(_MOST_PARENTS) * (SINGULAR + ~real[:, None]))
    with_own = gram[parents, own[:, None]] * real
    slopes = np.einsum("vij,vj->vi", inverse, with_own)
    variance = gram[own, own] - (slopes * with_own).sum(axis=1)

    # The terms to add are the source's parents and, last, its error. Arrays are indexed [edge, term, target's parent].
    row = {j: i for i, j in enumerate(few)}
    a, b, at = np.array([(row[j], row[k], few[k].index(j)) for j, k in edges]).T
    family = np.column_stack([parents[b], own[b]])
    products = gram[parents[a, :, None], family[:, None]] * real[a, :, None]
    of_error = gram[own[a, None], family] - np.einsum("ei,eij->ej", slopes[a], products)
    products = np.concatenate([products, of_error[:, None]], axis=1)
    with_parents = products[:, :, :-1] * real[b, None]
    on_parents = with_parents @ inverse[b]
    left = np.column_stack([gram[parents[a], parents[a]], variance[a]]) - (on_parents * with_parents).sum(axis=2)
    covariance = products[:, :, -1] - np.einsum("etj,ej->et", with_parents, slopes[b])
    n, critical = n_rows[np.array(edges)].max(axis=1), critical_value(1, LEVEL)
    is_idle = n[:, None] * covariance**2 < _SLACK * critical * left * variance[b, None]

    # Beside its error, the source's slope is that of two-stage least squares.
    with np.errstate(all="ignore"):
        new, lean, shared = left[:, -1], on_parents[np.arange(len(a)), -1, at], covariance[:, -1] / left[:, -1]
        slope, spread = slopes[b, at] - shared * lean, inverse[b, at, at] + lean**2 / new
        full = variance[b] - shared**2 * new
        null, shared_in_null = full + slope**2 / spread, shared + slope * lean / new / spread
        deviance = n * np.log(null / full) * null / (null + shared_in_null**2 * variance[a])
    holds = is_idle[:, :-1].all(axis=1) & (_SLACK * deviance > critical)
    return ClearCases(set(compress(edges, is_idle[:, -1].tolist())), set(compress(edges, holds.tolist())))
