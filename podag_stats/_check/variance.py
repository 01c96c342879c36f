"""Checks of the noise: outlying or unevenly noisy rows, and a variance that changes."""

from __future__ import annotations

import math

import numpy as np

from podag_stats._base.errors import counted, listing
from podag_stats._base.spans import sums_of_squares
from podag_stats._check.evidence import TOO_OFTEN, Evidence, Finding

_ROBUST = "robust=True"
_MOST_RETESTS = 12


def outlying_rows(evidence: Evidence, only_few: bool = False) -> Finding:
    """See whether the residuals of a row are large together, which inflates every test.

    With `only_few`, nothing is reported unless a few rows account for that.
    """
    squares = np.square(evidence.residuals[evidence.continuous[evidence.targets]])
    squares = squares[squares.any(axis=1)]
    n_variables, n_rows = squares.shape
    if n_variables < 2:
        return Finding(None, "Not checked, as that takes two continuous variables.")
    # The variance of a correlation's z-score is the mean product of the two squared residuals.
    total, fourth = squares.sum(axis=0), sums_of_squares(squares)
    by_row = n_rows * (total**2 - np.einsum("ij,ij->j", squares, squares)) / (n_variables * (n_variables - 1))
    inflation, spread = by_row.sum(), float(np.median(n_rows * fourth - 1))
    by_chance = min(spread, 6) / math.sqrt(n_rows * n_variables * (n_variables - 1) / 2)
    times = evidence.times_too_often(inflation)
    worst = np.argsort(-by_row)[: max(1, n_rows // 50)]
    worst = worst[total[worst] > 8 * np.median(total)]
    are_few = by_row[worst].sum() > 0.8 * (inflation - 1)
    if times < TOO_OFTEN or inflation < 1 + 6 * by_chance or (only_few and not are_few):
        return Finding(True, "No rows stand out enough to distort the tests.")
    harm = f"so the tests reject about {times:.0f} times too often"
    if are_few:
        labels = listing(evidence.table.samples[evidence.rows[worst]].tolist(), 5)
        seen = f"{counted(len(worst), 'row')} {'lies' if len(worst) == 1 else 'lie'} far out in several variables"
        return Finding(False, f"{seen} ({labels}), {harm}.", f"Correct them, or use {_ROBUST}.", seen, _ROBUST)
    seen = "some rows are much noisier than others"
    return Finding(False, f"{seen.capitalize()}, {harm}.", f"Use {_ROBUST}.", seen, _ROBUST)


def changing_variance(evidence: Evidence) -> Finding:
    """See whether edges vanish under a test that estimates its own variance."""
    source, target = evidence.ends
    n_rows, at = len(evidence.values), np.searchsorted(evidence.targets, target)
    x, y = (evidence.blocks.columns[evidence.blocks.start[end]] for end in (source, target))
    own = np.minimum(np.searchsorted(evidence.targets, source), len(evidence.targets) - 1)
    errors = np.square(evidence.residuals)
    noises = np.einsum("ij,ij->i", errors[at], errors[own]) * (evidence.targets[own] == source)
    margins = np.square(x * y).sum(axis=1) / (1 + 2 * np.einsum("ij,ij->i", x, y) ** 2)
    inflation = n_rows * np.maximum.reduce([noises, margins, np.einsum("ij,ij->i", errors[at], np.square(x))])
    eligible = evidence.continuous[target] & (evidence.continuous[source] | (n_rows * (x**2).max(axis=1) < 10))
    suspects = np.flatnonzero(eligible & (inflation > max(1.5, 1 + 4 * math.sqrt(8 / n_rows))))
    suspects = suspects[np.argsort(evidence.strength[suspects] ** 2 / inflation[suspects])[:_MOST_RETESTS]]
    size, lost = None if evidence.smooth else 1, []
    for a, b in (
        zip(source[suspects].tolist(), target[suspects].tolist(), strict=True)
        if evidence.are_enough(len(suspects))
        else ()
    ):
        question = evidence.block(a, size), b, [j for j in evidence.parents(b) if j != a], size
        if (
            evidence.is_clearly_lost(evidence.p_value(*question, sandwich=True))
            and evidence.p_value(*question) <= evidence.alpha
        ):
            lost.append((a, b))
    if not evidence.are_enough(len(lost)):
        return Finding(True, "The edges do not depend on the variance being constant.")
    seen = "a changing variance or a few outliers can account for some edges"
    return Finding(False, f"{seen.capitalize()}: {evidence.pairs(lost)}.", f"Use {_ROBUST}.", seen, _ROBUST)
