"""Screening by the p-values of the debiased lasso (Zhang and Zhang, 2014; van de Geer et al., 2014).

The lasso's coefficient of x is corrected by ``r'(y - X b) / r'x``, where r is the residual of x on the other
candidates. Here r comes from least squares on the candidates that either lasso selects, that of y or that of x.
The corrected coefficient is then the least-squares one in the regression of y on x and those candidates. So its
test is an F test, which counts the degrees of freedom used and serves a block of columns as well as one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from podag_stats._base import arguments, tails
from podag_stats._base.blocks import Blocks, with_gram
from podag_stats._base.protocols import Dataset, Selector, blocks_of
from podag_stats._base.selection import BatchSelector, Selection, screening_level
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._independence.regression import test_each, workspace
from podag_stats._screen import path

_TOLERANCE, _MOST_SWEEPS = 1e-2, 10_000  # loose, since only the selection is used
_CROWDED = "The debiased lasso needed more columns than a third of the rows, so its p-values are rough"


@dataclass(frozen=True)
class DebiasedLasso:
    """Keep the candidates whose debiased lasso coefficient is significant.

    It has a level in place of a penalty, and works with more variables than rows if each variable depends on
    few others. A factor or a spline is tested as a whole. The penalties are those of the scaled lasso, which
    need no tuning.

    Near-copies each look needless given the other. So a candidate that the lasso selected is also kept if,
    given only those kept so far, it is significant after Bonferroni's correction.

    Parameters
    ----------
    alpha : float, optional
        The level of each test. By default ten times the search's alpha, at most 0.05 and never below the
        search's.

    Examples
    --------
    >>> import podag_stats as ps
    >>> truth = ps.simulate(150, n_rows=100, random_state=0)
    >>> fit = ps.podag(truth.layers, truth.data, screen=ps.DebiasedLasso(alpha=0.01))
    """

    _on_blocks = True

    alpha: float | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            object.__setattr__(self, "alpha", arguments.probability("DebiasedLasso's alpha", self.alpha))

    def selector(self, data: Dataset) -> Selector:
        """Return the function that runs this screen on `data`."""
        filled = with_gram(blocks_of(data)).filled()
        return _DebiasedSelector(filled, screening_level(self.alpha, data))


@dataclass(frozen=True, eq=False)
class _DebiasedSelector(BatchSelector):
    """The screen, bound to data."""

    blocks: Blocks
    alpha: float

    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        kept, crowded = np.zeros_like(allowed), np.zeros(len(targets), dtype=bool)
        for row, target in enumerate(targets.tolist()):
            if allowed[row].any():
                offered = candidates[allowed[row]]
                p_values, selected, crowded[row] = self.p_values(target, offered)
                kept[row, allowed[row]] = self._with_near_copies(target, offered, ~(p_values > self.alpha), selected)
        return Selection(kept, {_CROWDED: targets[crowded]})

    def p_values(self, target: int, candidates: Ints) -> tuple[Floats, Bools, bool]:
        """Return each candidate's p-value, whether the target's lasso selected it, and whether that lasso filled up.

        No p-value is less than the square of that given the target's selection alone. That can only make a test
        safer, and it spares most candidates a lasso of their own.
        """
        everyone, responses = np.arange(len(candidates)), self.blocks.responses(target)
        supports, crowded = self._lassos(responses, candidates, np.ones((len(responses), len(candidates)), dtype=bool))
        selected = np.logical_or.reduce(supports)
        p_values = self._test(candidates, target, candidates[selected]) ** 2
        promising = everyone[p_values <= self.alpha]
        columns, start = self.blocks.of(candidates[promising])
        supports, _ = self._lassos(columns, candidates, everyone != np.repeat(promising, np.diff(start))[:, None])
        for k, first, end in zip(promising, start[:-1], start[1:], strict=True):
            either = selected | supports[first:end].any(axis=0)
            # A test that fails leaves the earlier p-value, and so keeps the candidate.
            p_values[k] = np.fmax(p_values[k], self._test(candidates[k : k + 1], target, candidates[either])[0])
        return p_values, selected, crowded

    def _lassos(self, responses: Ints, candidates: Ints, allowed: Bools) -> tuple[Bools, bool]:
        """Mark the candidates that the scaled group lasso selects for each of some columns; say if any filled up."""
        n_rows = self.blocks.columns.shape[1]
        columns, start = self.blocks.of(candidates)
        # About the largest correlation that any of so many null blocks would have with the noise.
        width = np.sort(np.diff(start))[len(candidates) // 2]
        penalty = (math.sqrt(width) - 1 + math.sqrt(2 * math.log(len(candidates) + 1))) / math.sqrt(n_rows)
        problem = path.Problem(self.blocks, columns, start, path.SCALED, penalty, n_rows // 3, _TOLERANCE, _MOST_SWEEPS)
        coefficients, status = path.solve_paths(problem, responses, allowed)
        return np.logical_or.reduceat(coefficients != 0, start[:-1], axis=1), bool((status == path.FILLED).any())

    def _test(self, tested: Ints, target: int, given: Ints) -> Floats:
        return tails.plain(test_each(workspace(self.blocks, False, len(given) + 2), tested, target, given)[:, 1])

    def _with_near_copies(self, target: int, candidates: Ints, kept: Bools, selected: Bools) -> Bools:
        while (rest := np.flatnonzero(selected & ~kept)).size:
            p_values = np.nan_to_num(self._test(candidates[rest], target, candidates[kept]), nan=1.0)
            if p_values.min() > self.alpha / len(candidates):
                break
            kept[rest[np.argmax(p_values <= p_values.min() * (1 + 1e-6))]] = True
        return kept
