"""Everything that a worker needs, gathered so that a cluster receives it once."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from podag_stats._blocks import Blocks
from podag_stats._errors import PodagError
from podag_stats._knowledge import Knowledge
from podag_stats._protocols import Tester
from podag_stats._screens.base import BatchSelector
from podag_stats._types import Bools, Ints

_BUDGET = 110_000  # tests for one variable, unless the test names its own; a dozen neighbours fit in it


@dataclass(frozen=True, eq=False)
class Job:
    """The knowledge, the screen and the test of one fit."""

    knowledge: Knowledge
    selector: BatchSelector | None  # None keeps every candidate
    tester: Tester | None  # None in the score search
    alpha: float
    stop: Bools
    blocks: Blocks | None = None  # for the score search
    _answers: dict[tuple[int, int, tuple[int, ...]], float] = field(default_factory=dict)

    @property
    def compiled(self) -> bool:
        """Whether the test can run inside compiled loops."""
        return hasattr(self.tester, "workspace")

    @property
    def selects_fast(self) -> bool:
        """Whether the screen gains from a batch of targets and is soon done with one."""
        return self.selector is None or self.selector.batched

    @property
    def both_ways(self) -> bool:
        """Whether a pair of unknown order needs a test in each direction."""
        return bool(getattr(self.tester, "both_ways", False))

    @property
    def budget(self) -> float:
        """How many tests `max_depth="auto"` allows for one variable."""
        return float(getattr(self.tester, "budget", _BUDGET))

    def test(self, n_variables: int) -> Any:
        """Return what `subsets.run_test` takes, for tests on up to `n_variables` variables."""
        return self.tester.workspace(n_variables) if self.compiled else self._p_value  # type: ignore[attr-defined]

    def _p_value(self, x: int, y: int, given: Ints) -> float:
        question = int(x), int(y), tuple(sorted(v for v in given.tolist() if v != x))
        if question not in self._answers:
            assert self.tester is not None
            self._answers[question] = checked_answer(self.tester(*question))[1]
        return self._answers[question]


def checked_answer(answer: Any) -> tuple[float, float]:
    """Hold a test to its side of the protocol."""
    try:
        statistic, p_value = (float(number) for number in answer)
    except (TypeError, ValueError):
        raise PodagError(f"A test must return (statistic, p_value); got {answer!r}.") from None
    if not (0 <= p_value <= 1 or math.isnan(p_value)):
        raise PodagError(f"A test's p-value must lie between 0 and 1, or be NaN if it failed; got {p_value!r}.")
    return statistic, p_value
