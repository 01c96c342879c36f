"""The columns of a fit as one array of numbers and codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from podag_stats._base.errors import listing
from podag_stats._base.sampling import Sampling
from podag_stats._base.types import Bools, Floats, Ints, Name
from podag_stats._read.coding import Column


@dataclass(frozen=True, eq=False)
class Table:
    """The variables, on the user's scale and with NaN for a missing value, and what else is known of each row."""

    names: tuple[Name, ...]
    values: Floats  # (rows, variables), each column contiguous; a censored time is its time
    columns: tuple[Column, ...]
    positions: Ints  # of each variable among the user's columns
    samples: pd.Index  # the user's labels of the rows
    events: dict[int, Floats] = field(default_factory=dict)  # for each censored time, 1 if the event was seen
    adjust: Table | None = None  # the columns to condition on everywhere
    groups: Floats | None = None  # a hash of the label of each row's group
    labels: Table | None = None  # unused columns that the checks try as groups and batches
    group_numbers: Floats | None = None  # the labels of the groups themselves, if they are numbers
    cautions: tuple[str, ...] = ()  # from reading the table and what is known of it
    sampling: Sampling | None = None  # under `weights`
    entries: dict[int, Floats] = field(default_factory=dict)  # for a censored time with delayed entry, when it began
    exposures: dict[int, Floats] = field(default_factory=dict)  # for a count that is a rate, what it is per
    waves: Floats | None = None  # under `time`: 0, 1, ...
    panel: Table | None = None  # under `time`, the rows of all waves, in which each lag still has its current value

    @cached_property
    def levels(self) -> dict[int, tuple[str, ...]]:
        """The labels of each factor's codes."""
        return {j: column.levels for j, column in enumerate(self.columns) if column.coded_as == "factor"}

    def response(self, variable: int) -> Floats:
        """Stack a time with its events and any times of entry, or a count with the logarithm of any exposure."""
        parts = [part[variable] for part in (self.events, self.entries) if variable in part]
        offset = [np.log(self.exposures[variable])] if variable in self.exposures else []
        return np.array([self.values[:, variable], *parts, *offset])

    def rows(self, which: Ints | Bools) -> Table:
        """Keep some rows."""
        return replace(
            self,
            values=np.asfortranarray(self.values[which]),
            samples=self.samples[which],
            events={j: seen[which] for j, seen in self.events.items()},
            entries={j: start[which] for j, start in self.entries.items()},
            exposures={j: exposure[which] for j, exposure in self.exposures.items()},
            sampling=self.sampling and self.sampling.rows(which),
            waves=None if self.waves is None else self.waves[which],
            adjust=self.adjust and self.adjust.rows(which),
            labels=self.labels and self.labels.rows(which),
            groups=None if self.groups is None else self.groups[which],
            group_numbers=None if self.group_numbers is None else self.group_numbers[which],
        )


def counts_by_column(names: Sequence[Name], marked: Bools) -> str:
    """List how many cells of each column are marked, the largest count first."""
    counts = marked.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return listing((f"{names[j]!r} ({counts[j]:,})" for j in order), most=12, quote=False)
