"""The levels at which pairs are judged."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from podag_stats._base.knowledge import Knowledge, contained, reverse_keys, split_keys
from podag_stats._base.types import Floats, Ints

# A screen, and a close call that a second test will decide, get this many times the fit's level, and at most this.
LOOSER, LOOSEST = 10, 0.05


class Levels(NamedTuple):
    """The level for pairs whose order is known, for the other pairs, and for likely pairs of either kind."""

    across: float
    beside: float  # differs from `across` only where the score search learns them
    likely: float = 0.0  # it only ever loosens

    def of(self, knowledge: Knowledge, keys: Ints) -> Floats:
        """Return the level of each pair."""
        usual = np.where(knowledge.precedes(*split_keys(keys, len(knowledge))), self.across, self.beside)
        if not self.likely:
            return usual
        likely = contained(keys, knowledge.likely) | contained(reverse_keys(keys, len(knowledge)), knowledge.likely)
        return np.maximum(usual, self.likely * likely)
