"""Everything that a worker needs, gathered so that a cluster receives it once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from podag_stats._base.blocks import Blocks
from podag_stats._base.knowledge import Knowledge, split_keys
from podag_stats._base.levels import LOOSER, LOOSEST, Levels
from podag_stats._base.protocols import DEFAULT_BUDGET, Tester, checked_answer
from podag_stats._base.selection import BatchSelector
from podag_stats._base.types import Bools, Floats, Ints

_Question = tuple[int, int, tuple[int, ...]]


def level_to_survive(p_value: float) -> float:
    """Return the least level at which a pair with this p-value survives as a close call; see `Job.lenient`."""
    return p_value / LOOSER if p_value <= LOOSEST else p_value


class CompiledTester(ABC):
    """A tester that can run inside the compiled loops of the search."""

    @abstractmethod
    def workspace(self, n_variables: int) -> Any:
        """Make the scratch space for tests on up to `n_variables` variables."""


class Confirmer(Protocol):
    """The tests that the edges surviving a search must pass too."""

    @property
    def holds_gil(self) -> bool:
        """Whether the tests spend most of their time in Python."""

    def applies(self, x: Ints, y: Ints) -> Bools:
        """Mark the pairs that may need one."""

    def overrules(self, x: Ints, y: Ints) -> Bools:
        """Mark the pairs for which one also decides a close call that the search would drop."""

    def __call__(self, x: int, y: int, given: tuple[int, ...], level: float = 0.0) -> tuple[str, float] | None:
        """Return the name and the p-value of the test that suits the pair, or None if the search's own does.

        A p-value far below `level` may be approximate.
        """


@dataclass(frozen=True, eq=False)
class Job:
    """The knowledge, the screen and the test of one fit."""

    knowledge: Knowledge
    selector: BatchSelector | None  # None keeps every candidate
    tester: Tester | None  # None in the score search
    alpha: float
    stop: Bools
    dependent: Ints  # the variables in an exact linear relation
    blocks: Blocks | None = None  # for the score search
    observed: Bools | None = None  # (rows, variables), under test-wise deletion
    confirmer: Confirmer | None = None  # None if the search's own test suits every pair
    likely_alpha: float = 0.0
    likely_selector: BatchSelector | None = None  # selects again, at that level, among the kept and the likely
    answers: dict[_Question, float] = field(default_factory=dict)  # of a test that is not compiled

    @property
    def levels(self) -> Levels:
        """The levels to start from."""
        return Levels(self.alpha, self.alpha, self.likely_alpha)

    def lenient(self, keys: Ints, levels: Levels) -> Floats:
        """Return the p-value up to which each pair survives a search. A close call is left to the confirming stage."""
        strict = levels.of(self.knowledge, keys)
        if self.confirmer is None:
            return strict
        overruled = self.confirmer.overrules(*split_keys(keys, len(self.knowledge)))
        return np.maximum(strict, overruled * np.minimum(LOOSER * strict, LOOSEST))

    @property
    def compiled(self) -> bool:
        """Whether the test can run inside compiled loops."""
        return isinstance(self.tester, CompiledTester)

    @property
    def both_ways(self) -> bool:
        """Whether a pair of unknown order needs a test in each direction."""
        return bool(getattr(self.tester, "both_ways", False))

    @property
    def budget(self) -> float:
        """How many tests `max_depth="auto"` allows for one variable."""
        return float(getattr(self.tester, "budget", DEFAULT_BUDGET))

    def workspace(self, n_variables: int) -> Any:
        """Return what `subsets.run_test` takes, for tests on up to `n_variables` variables."""
        return self.tester.workspace(n_variables) if isinstance(self.tester, CompiledTester) else _PlainTest(self)


class _PlainTest:
    """Stands in for the compiled test's workspace: asks a Python test, once for each question."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.row_range = np.array([np.iinfo(np.int64).max, 0])

    def __call__(self, x: int, y: int, given: Ints) -> float:
        job, others = self._job, tuple(sorted(v for v in given.tolist() if v != x))
        question = int(x), int(y), others
        if question not in job.answers:
            assert job.tester is not None
            job.answers[question] = checked_answer(job.tester(*question))[1]
        if job.observed is not None and not math.isnan(job.answers[question]):
            n_rows = job.observed[:, [x, y, *others]].all(axis=1).sum()
            self.row_range[:] = min(self.row_range[0], n_rows), max(self.row_range[1], n_rows)
        return job.answers[question]
