"""Selection for a batch of targets at once, which is how the search calls every screen."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.levels import LOOSER, LOOSEST
from podag_stats._base.protocols import Dataset, Selector
from podag_stats._base.types import Bools, Ints

FULL = "The screen stopped at its limit of half as many columns as rows, and may have lost a parent"


class Selection(NamedTuple):
    """What a screen kept for a batch of targets."""

    kept: Bools  # (targets, candidates)
    doubts: dict[str, Ints]  # a caution, and the targets that it concerns


class BatchSelector(ABC):
    """A selector that can share work between targets."""

    @property
    def batched(self) -> bool:
        """Whether to hand it many targets at once. A slow selector gets one, which spreads work evenly."""
        return False

    @abstractmethod
    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        """Select for each target among the candidates that its row of `allowed` marks."""

    def __call__(self, target: int, candidates: Ints) -> Ints:
        candidates = np.asarray(candidates, dtype=np.int64)
        allowed = np.ones((1, len(candidates)), dtype=bool)
        return candidates[self.select(np.array([target]), candidates, allowed).kept[0]]


@dataclass(frozen=True)
class _OneByOne(BatchSelector):
    selector: Selector

    def select(self, targets: Ints, candidates: Ints, allowed: Bools) -> Selection:
        kept = np.zeros_like(allowed)
        for row, target in enumerate(targets):
            offered = candidates[allowed[row]]
            if len(offered):
                kept[row] = np.isin(candidates, _checked(self.selector(int(target), offered.copy()), offered))
        return Selection(kept, {})


def _checked(answer: object, offered: Ints) -> Ints:
    rule = "A screen must return the indices of the candidates that it keeps"
    try:
        chosen = np.array(list(answer))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise PodagError(f"{rule}; got {answer!r}.") from None
    if chosen.size and (chosen.dtype.kind not in "iu" or not np.isin(chosen, offered).all()):
        raise PodagError(f"{rule}; got {listing(chosen.tolist())} out of {listing(offered.tolist())}.")
    return chosen


def in_batches(selector: Selector) -> BatchSelector:
    """Give any selector the batch interface."""
    return selector if isinstance(selector, BatchSelector) else _OneByOne(selector)


def screening_level(alpha: float | None, data: Dataset) -> float:
    """Return a screen's own level or else ten times the search's: at most 0.05, but never stricter."""
    return max(data.alpha, min(LOOSER * data.alpha, LOOSEST)) if alpha is None else alpha


def most_columns(n_rows: int) -> int:
    """Return how many columns a screen may keep and still leave rows for the search's tests."""
    return n_rows // 2
