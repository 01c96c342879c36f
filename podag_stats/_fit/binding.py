"""Bind the screen and the test of a fit to its adjusted data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from podag_stats._adjust.redundancy import is_constant
from podag_stats._adjust.scales import standardised
from podag_stats._base.protocols import CITest, Dataset, Screen, Selector, Tester
from podag_stats._base.selection import BatchSelector, in_batches
from podag_stats._base.types import Ints
from podag_stats._fit.plugins import works_on_blocks
from podag_stats._read.table import Table


def with_covariates(data: Dataset, covariates: Table | None, rows: Ints) -> Dataset:
    """Give a method that reads rows, and not adjusted blocks, the covariates as further columns."""
    if covariates is None:
        return replace(data, _blocks={}) if data.robust else data
    varying = np.flatnonzero(~is_constant(covariates.values))
    values, n_levels = standardised(covariates, varying, data.model, rows)
    return replace(
        data,
        values=np.column_stack([data.values, values]),
        n_levels=np.concatenate([data.n_levels, n_levels]),
        names=(*data.names, *(covariates.names[j] for j in varying.tolist())),
        _positions=np.concatenate([data._positions, covariates.positions[varying]]),
        _blocks={},
    )


def bind_test(test: CITest, adjusted: Dataset, extended: Dataset) -> Tester:
    """Return a tester that conditions on the covariates, one way or the other."""
    if works_on_blocks(test):
        return test.tester(adjusted)
    extra = tuple(range(len(adjusted.names), len(extended.names)))
    return _AlwaysGiven(test.tester(extended), extra) if extra else test.tester(extended)


def bind_screen(screen: Screen, adjusted: Dataset, extended: Dataset) -> BatchSelector:
    """Return a selector that can condition on the covariates, and never keeps them."""
    if works_on_blocks(screen):
        return in_batches(screen.selector(adjusted))
    extra = np.arange(len(adjusted.names), len(extended.names))
    return in_batches(_AlwaysOffered(screen.selector(extended), extra) if len(extra) else screen.selector(extended))


@dataclass(frozen=True, eq=False)
class _AlwaysGiven:
    tester: Tester
    covariates: tuple[int, ...]

    def __call__(self, x: int, y: int, given: tuple[int, ...]) -> tuple[float, float]:
        return self.tester(x, y, (*given, *self.covariates))

    def __getattr__(self, name: str) -> Any:
        if name not in ("both_ways", "budget"):
            raise AttributeError(name)
        return getattr(self.tester, name)


@dataclass(frozen=True, eq=False)
class _AlwaysOffered:
    selector: Selector
    covariates: Ints

    def __call__(self, target: int, candidates: Ints) -> list[int]:
        kept = self.selector(target, np.concatenate([candidates, self.covariates]))
        return [j for j in kept if j not in self.covariates]
