"""What the checks look at: a sample of the variables, with their parents and their residuals."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from podag_stats._adjust.adjustment import Adjustment, adjusted_blocks
from podag_stats._adjust.factor_model import FactorModel, fit_model
from podag_stats._adjust.residuals import Regressions
from podag_stats._adjust.scales import is_sparse, normal_scores
from podag_stats._base.blocks import Blocks, block_of, make_blocks
from podag_stats._base.errors import listing
from podag_stats._base.knowledge import Knowledge, contained, pair_keys, row_starts, split_keys, union
from podag_stats._base.levels import LOOSER, LOOSEST
from podag_stats._base.spans import of_unit_length
from podag_stats._base.types import Bools, Floats, Ints, Name
from podag_stats._confirm.second_tests import regression_p_value
from podag_stats._read.table import Table
from podag_stats._regression.design import Rows
from podag_stats._regression.linear import LinearTest

# Limits on the cost of the checks, which every fit pays.
_MOST_TARGETS, _MOST_CELLS, _FEWEST_TARGETS = 80, 2_000_000, 20
_WIDE = 500  # variables, from which half as many targets do, since wide data shows its faults sooner
SCAN_ROWS = 1000  # enough for a scan whose finds are then tested on all rows
MOST_RETESTS = 12  # of those finds, in each check
_MOST_ROWS = 10_000  # that are ranked, or that a logistic regression is tried on first

# What counts as a fault. These were set by hand so that the clean cases of benchmarks/messy.py seldom warn.
FEWEST_ROWS, _ENOUGH_ROWS = 20, 300
MANY_VARIABLES = 10
TOO_OFTEN = 3.0  # a test that rejects this many times too often changes the graph
_SHARE_OF_EDGES = 0.03  # that must change; about the share that a fit of clean data gets wrong
STRICT_Z, VERY_STRICT_Z = 4, 6  # standard errors; the second is for statistics whose tails are heavier than normal
RARE_FLAG = 10  # the largest squared z-score of a binary variable with fewer than 1 in 11 at one value
HIGH_INFLATION = 10  # the usual rule of thumb for a variance inflation factor
SMALL_SPLINE = 4  # degrees of freedom, which Harrell (2015, section 2.4.6) finds enough for most curves


def largest_by_chance(n_tried: int, n_rows: float, level: float = 0.01) -> float:
    """Bound the largest of many squared correlations of unrelated columns, by Bonferroni and the normal tail."""
    return 2 * math.log(max(1, n_tried) / level) / n_rows


@dataclass(frozen=True, eq=False)
class Evidence:
    """Some variables on the scale of the search, and one DAG of the fitted graph among them."""

    names: tuple[Name, ...]
    values: Floats
    n_levels: Ints
    kinds: tuple[str, ...]  # as in `Result.columns`
    arrows: Ints  # sorted pair keys
    strength: Floats  # of each arrow
    depth: Ints  # greater for a descendant
    targets: Ints  # the variables whose parents are all here
    knowledge: Knowledge
    adjustment: Adjustment
    smooth: bool  # whether effects were allowed to be curves
    alpha: float
    table: Table  # the user's rows,
    rows: Ints  # and which of them these are
    groups_name: Name | None

    def sampled(self) -> Evidence:
        """Keep a bounded number of targets, mostly continuous ones, with their parents and their complete rows."""
        size = len(self.names)
        most = min(_MOST_TARGETS // (1 if size < _WIDE else 2), max(_FEWEST_TARGETS, _MOST_CELLS // len(self.values)))
        numbers = np.array([self.kinds[j] == "number" for j in self.targets.tolist()], dtype=bool)
        others = _spread(self.targets[~numbers], max(most // 5, most - int(numbers.sum())))
        targets = np.sort(np.concatenate([_spread(self.targets[numbers], most - len(others)), others]))
        targets, complete = self._mostly_complete(targets)
        source, target = split_keys(self.arrows, size)
        inside = contained(target, targets)
        exogenous = _spread(np.flatnonzero(self.knowledge.is_exogenous), _FEWEST_TARGETS)
        varied = np.ptp(self.values.T[exogenous][:, complete], axis=1) > 0  # and so complete
        kept = union(targets, source[inside], exogenous[varied])
        adjustment = self.adjustment if complete.all() else self.adjustment.rows(complete)
        return replace(
            self,
            names=tuple(self.names[j] for j in kept.tolist()),
            values=(self.values.T[kept] if complete.all() else self.values.T[kept][:, complete]).T,
            n_levels=self.n_levels[kept],
            kinds=tuple(self.kinds[j] for j in kept.tolist()),
            arrows=pair_keys(np.searchsorted(kept, source[inside]), np.searchsorted(kept, target[inside]), len(kept)),
            strength=self.strength[inside],
            depth=self.depth[kept],
            targets=np.searchsorted(kept, targets),
            knowledge=self.knowledge.among(kept),
            adjustment=adjustment.among(kept),
            rows=self.rows[complete],
        )

    def without_edges(self) -> Evidence:
        """Forget the graph, so that the residuals are the variables themselves."""
        return replace(self, arrows=self.arrows[:0], strength=self.strength[:0])

    def on_rows(self, which: Ints) -> Evidence:
        """Keep some rows."""
        values = np.asfortranarray(self.values[which])
        return replace(self, values=values, adjustment=self.adjustment.rows(which), rows=self.rows[which])

    @cached_property
    def ranked(self) -> Evidence:
        """The same, with the continuous variables replaced by their normal scores."""
        values, step = self.values.copy(order="F"), 1 + len(self.values) // _MOST_ROWS
        known = normal_scores(values[::step, self.continuous])
        for j, scores in zip(np.flatnonzero(self.continuous).tolist(), known.T, strict=True):
            if step > 1:
                points, first = np.unique(values[::step, j], return_index=True)
                scores = np.interp(values[:, j], points, scores[first])
            values[:, j] = (scores - scores.mean()) / scores.std()
        return replace(self, values=values)

    @cached_property
    def blocks(self) -> Blocks:
        """The adjusted blocks."""
        blocks = make_blocks(self.values, self.n_levels, self.smooth, gram=False)
        return blocks if self.adjustment.is_idle else adjusted_blocks(blocks, self.adjustment, self.of_group)

    @property
    def n_effective(self) -> float:
        """The number of rows or, in a survey, Kish's effective number."""
        sampling = self.adjustment.sampling
        return len(self.values) * (1.0 if sampling is None else sampling.effective_share)

    @cached_property
    def of_group(self) -> Bools:
        """Which variables are constant within groups."""
        return self.adjustment.describe_groups(self.values)

    @cached_property
    def plain(self) -> FactorModel:
        """The regressions of the targets on their parents."""
        return fit_model(Regressions(self.blocks, self.arrows, self.targets), None)

    @cached_property
    def residuals(self) -> Floats:
        """Each target's residual given its parents, of unit length, as (targets, rows)."""
        return of_unit_length(self.plain.residuals, 1e-4)

    @cached_property
    def continuous(self) -> Bools:
        """Which variables are numbers with no heap at one value, and vary from row to row."""
        numbers = np.array([kind == "number" for kind in self.kinds], dtype=bool)
        return numbers & ~is_sparse(self.values, numbers) & ~self.of_group

    @cached_property
    def unjoined(self) -> tuple[Ints, Ints, Floats]:
        """The pairs of continuous targets that could gain an edge, and their residuals' squared correlations."""
        continuous = self.continuous[self.targets]
        residuals, targets = self.residuals[continuous], self.targets[continuous]
        a, b = np.triu_indices(len(targets), 1)
        apart = self.may_gain(targets[a], targets[b])
        return targets[a[apart]], targets[b[apart]], np.square(residuals @ residuals.T)[a[apart], b[apart]]

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The sources and the targets of the arrows."""
        return split_keys(self.arrows, len(self.names))

    def parents(self, variable: int) -> list[int]:
        """List a target's parents."""
        return self.ends[0][self._start[variable] : self._start[variable + 1]].tolist()

    def adjacent(self, a: Ints | int, b: Ints | int) -> Bools:
        """Whether the graph joins a and b, elementwise."""
        size = len(self.names)
        return contained(pair_keys(a, b, size), self.arrows) | contained(pair_keys(b, a, size), self.arrows)

    def may_gain(self, a: Ints | int, b: Ints | int) -> Bools:
        """Whether a and b have no edge but are allowed one, elementwise."""
        return ~self.adjacent(a, b) & self.knowledge.may_join(a, b)

    def block(self, variable: int, size: int | None) -> Floats:
        """Return a variable's columns: up to `size` for a number, or as many as the additive model gives it."""
        values = self.values[:, variable]
        if size == 1 and not self.n_levels[variable]:
            return values[None]
        key = variable, None if self.n_levels[variable] else size
        if key not in self._made:
            self._made[key] = block_of(values, self.n_levels[variable], size) * math.sqrt(len(values))
        return self._made[key]

    def p_value(
        self,
        tested: Floats,
        y: int,
        given: list[int],
        size: int | None,
        sandwich: bool = False,
        curved: Collection[int] = (),
    ) -> float:
        """Test some columns in the regression of y on blocks of the given variables, whole ones for the `curved`."""
        if self.kinds[y] in ("binary", "factor") and (step := 1 + (len(self.values) - 1) // _MOST_ROWS) > 1:
            # A small p-value on a part of the rows would be smaller still on all of them.
            first = self._thinned.p_value(tested[:, ::step], y, given, size, sandwich, curved)
            if first < self.alpha**2:
                return first
        rest = np.vstack([tested[:0], *(self.block(j, None if j in curved else size) for j in given)])
        rows = Rows(np.arange(len(self.values)), self.adjustment, self.adjustment.weights([y]), target=y)
        rows = rows.by_group() if self.of_group[y] else rows
        tested, rest, response = (rows.take(each) for each in (tested, rest, self.values[None, :, y]))
        if self.kinds[y] in ("binary", "factor"):
            if self.adjustment.sampling is None:  # a likelihood would take other weights for numbers of rows
                rows = replace(rows, weights=np.ones(len(rows)))
            return regression_p_value(tested, rest, response, rows, "logistic")
        return LinearTest(tested, rest, response[0], rows).p_value(sandwich)

    def times_too_often(self, inflation: float) -> float:
        """Return how many times too often a test rejects if its statistic's variance is inflated so."""
        from scipy.special import ndtr, ndtri

        return float(2 * ndtr(ndtri(self.alpha / 2) / math.sqrt(max(inflation, 1e-9))) / self.alpha)

    def is_clearly_lost(self, p_value: float) -> bool:
        """Whether an edge with this p-value has failed by more than a narrow margin: tenfold, or at 0.05."""
        return p_value > min(LOOSER * self.alpha, max(LOOSEST, 2 * self.alpha))

    def are_enough(self, n_changes: int) -> bool:
        """Whether so many changes among the sampled edges matter to the graph as a whole."""
        return n_changes >= max(1, _SHARE_OF_EDGES * len(self.arrows))

    def pairs(self, pairs: list[tuple[int, int]], most: int = 3) -> str:
        """Name some pairs."""
        return listing((f"{self.names[a]!r} - {self.names[b]!r}" for a, b in pairs), most, quote=False)

    def named(self, pairs: list[tuple[int, int]]) -> tuple[tuple[Name, Name], ...]:
        """Replace the numbers in some pairs by names."""
        return tuple((self.names[a], self.names[b]) for a, b in pairs)

    @cached_property
    def _thinned(self) -> Evidence:
        return self.on_rows(np.arange(0, len(self.values), 1 + (len(self.values) - 1) // _MOST_ROWS))

    @cached_property
    def _made(self) -> dict[tuple[int, int | None], Floats]:
        return {}

    @cached_property
    def _start(self) -> Ints:
        return row_starts(self.ends[1], len(self.names))

    def _mostly_complete(self, targets: Ints) -> tuple[Ints, Bools]:
        """Give up the targets whose families would leave too few complete rows."""
        complete = np.ones(len(self.values), dtype=bool)
        family = np.union1d(targets, self.ends[0][contained(self.ends[1], targets)])
        if not np.isnan(self.values.T[family].sum()):
            return targets, complete
        seen = {j: ~np.isnan(self.values[:, [j, *self.parents(j)]]).any(axis=1) for j in targets.tolist()}
        kept: list[int] = []
        for j in sorted(seen, key=lambda j: -seen[j].sum()):
            both = complete & seen[j]
            if both.sum() >= max(FEWEST_ROWS, min(_ENOUGH_ROWS, len(both) / 3)):
                varied = sorted({k for i in (*kept, j) for k in (i, *self.parents(i))})
                if np.ptp(self.values[both][:, varied], axis=0).all():
                    complete, kept = both, [*kept, j]
        return np.sort(np.array(kept, dtype=np.int64)), complete


def depths(arrows: Ints, layer: Ints) -> Ints:
    """Number the variables so that each has a higher number than its parents, and than the earlier layers mostly."""
    source, target = split_keys(arrows, len(layer))
    depth = layer * len(layer)
    while (late := depth[source] >= depth[target]).any():
        np.maximum.at(depth, target[late], depth[source[late]] + 1)
    return depth


def _spread(variables: Ints, most: int) -> Ints:
    return variables if len(variables) <= most else variables[np.arange(most) * len(variables) // most]
