"""Choose the second test of a pair of variables by their types, and run it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.adjustment import Adjustment
from podag_stats._adjust.prepare import Prepared
from podag_stats._adjust.scales import is_sparse, most_common
from podag_stats._adjust.weights import are_outlying
from podag_stats._base import tails
from podag_stats._base.blocks import block_of, spline_size
from podag_stats._base.models import is_smooth
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._confirm import ranks, tables
from podag_stats._read.table import Table
from podag_stats._regression.design import Rows
from podag_stats._regression.likelihood_ratio import likelihood_ratio_test
from podag_stats._regression.linear import LinearTest
from podag_stats._regression.model import events_of

# What the tests need to know of a variable. One value fills much of a SPARSE number, and no level of a BALANCED
# binary variable or factor is rare.
NUMBER, SPARSE, BALANCED, CATEGORY, COUNT, SURVIVAL = range(6)
_KINDS = {"binary": CATEGORY, "factor": CATEGORY, "count": COUNT, "survival": SURVIVAL}

_BALANCED = 2 / 3  # of an even share of the rows; a binary variable then has a skewness of at most 0.71
_MOST_PARAMETERS = 400  # of a multinomial regression; beyond it, the rarest levels of the response are merged
_FEWEST_SIZES = 20  # rows, beyond the regressors, for the second part of a two-part test
_STILL_SPARSE = 0.8  # the share of those rows with one value, at which their sizes say nothing more
_ROWS_FOR_THREADS = 10_000  # from which the arithmetic outweighs the Python around it
_ROWS_TO_SAMPLE, _SAMPLING_STEP = 20_000, 6  # a test on a sixth of the rows costs little beside one on all
_SETTLED = 1e-12  # a p-value below any level in use, which a further test need not lower
_DECISIVE = 0.01  # of the level; so deciding on a sample adds 1% to the rate of false edges

Verdict = tuple[str, float]  # the name of a test, and its p-value


def second_tests(table: Table, ready: Prepared, model: str, by_kind: bool, robust: bool) -> SecondTests | None:
    """Bind the tests to the data, or return None if the search's own test suits every pair."""
    kinds, outcomes, codes = np.zeros(len(ready.variables), dtype=np.int64), {}, {}
    if by_kind:
        columns = [table.columns[j] for j in ready.variables.tolist()]
        kinds[:] = [_KINDS.get(column.kind, NUMBER) for column in columns]
        kinds[is_sparse(ready.values, kinds == NUMBER)] = SPARSE
        for j in (j for j, column in enumerate(columns) if column.kind in ("binary", "factor", "ordered")):
            codes[j] = _coded(ready.values[:, j], int(ready.n_levels[j]), columns[j].kind == "binary")
            if kinds[j] == CATEGORY and codes[j].counts.min() >= _BALANCED * codes[j].counts.mean():
                kinds[j] = BALANCED
    for j in np.flatnonzero(kinds >= COUNT).tolist():
        outcomes[j] = table.response(int(ready.variables[j]))[:, ready.rows]
    if not kinds.any() and not robust and not _is_dependent(ready.adjustment):
        return None
    of_group = ready.adjustment.describe_groups(ready.values)
    return SecondTests(
        ready.values, ready.n_levels, kinds, outcomes, codes, of_group, ready.adjustment, is_smooth(model), robust
    )


def _is_dependent(adjustment: Adjustment) -> bool:
    """Whether the rows are anything but a simple random sample."""
    return adjustment.groups is not None or adjustment.sampling is not None


class _Codes(NamedTuple):
    """A categorical variable as 0, 1, ..., and -1 where it is missing."""

    values: Ints
    counts: Ints  # of each level


def _coded(values: Floats, n_levels: int, binary: bool) -> _Codes:
    seen = ~np.isnan(values)
    if not n_levels:
        values = values > 0 if binary else np.searchsorted(np.unique(values[seen]), values)
    codes = np.where(seen, values, -1).astype(np.int32)
    return _Codes(codes, np.bincount(codes + 1)[1:])


@dataclass(frozen=True, eq=False)
class SecondTests:
    """The tests of the confirming stage, bound to data. The response is y unless only x is a censored time."""

    values: Floats
    n_levels: Ints
    kinds: Ints
    outcomes: dict[int, Floats]  # counts, or times and events, as the user gave them
    codes: dict[int, _Codes]
    of_group: Bools
    adjustment: Adjustment
    smooth: bool
    robust: bool
    _blocks: dict[tuple[int, int], Floats] = field(default_factory=dict)

    @property
    def holds_gil(self) -> bool:
        """Whether the rows are too few for the arithmetic to outweigh the Python around it."""
        return len(self.values) < _ROWS_FOR_THREADS

    def applies(self, x: Ints, y: Ints) -> Bools:
        """Mark the pairs for which the search's own test may not do."""
        return self.overrules(x, y) | self.robust | self._may_be_skewed(x, y)

    def overrules(self, x: Ints, y: Ints) -> Bools:
        """Mark the pairs whose test here is better than the search's, and so decides a close call either way."""
        return (self.kinds[y] >= BALANCED) | (self.kinds[x] == SURVIVAL) | _is_dependent(self.adjustment)

    def __call__(self, x: int, y: int, given: tuple[int, ...], level: float = 0.0) -> Verdict | None:
        """Test x against y, or return None if the search's own test suits them.

        With a `level`, a long table is first tested on a sample. If that settles it, the p-value is extrapolated.
        """
        if self.kinds[x] == SURVIVAL and self.kinds[y] != SURVIVAL:
            x, y = y, x
        given = tuple(j for j in given if self.kinds[j] != SURVIVAL or self.kinds[x] == SURVIVAL)
        if BALANCED <= self.kinds[y] <= CATEGORY and (verdict := self._by_table(x, y, given)):
            return verdict
        if level and self._sample is not None:
            verdict = self._sample(x, y, given, level)
            if verdict is None or verdict[1] < _DECISIVE * level:
                return verdict and (
                    verdict[0],
                    tails.from_log(_SAMPLING_STEP * tails.logarithm(np.array(verdict[1])).item()),
                )
        if self.kinds[y] < BALANCED:
            return self._by_least_squares(x, y, given)
        if self.kinds[y] >= COUNT:
            name, model = ("Cox", "cox") if self.kinds[y] == SURVIVAL else ("negative binomial", "poisson")
            p_value = self._by_likelihood(x, y, given, model, self.outcomes[y])
        else:
            name = "multinomial logistic" if self.n_levels[y] > 2 else "logistic"
            p_value = self._by_likelihood(x, y, given, "logistic", self.values[None, :, y])
        return self._named(name, x, y), p_value

    @cached_property
    def _sample(self) -> SecondTests | None:
        """The same tests on a systematic sample of the rows, which are sorted by value."""
        if len(self.values) < _ROWS_TO_SAMPLE or _is_dependent(self.adjustment):
            return None
        rows = np.arange(0, len(self.values), _SAMPLING_STEP)
        return replace(
            self,
            values=np.asfortranarray(self.values[::_SAMPLING_STEP]),
            outcomes={j: each[:, rows] for j, each in self.outcomes.items()},
            codes={},
            adjustment=self.adjustment.rows(rows),
            _blocks={},
        )

    def _named(self, name: str, x: int, y: int) -> str:
        if y in self.adjustment.followed:
            return f"clustered {name}"
        if self.adjustment.groups is None:
            return name if self.adjustment.sampling is None else f"design-based {name}"
        return f"{'between' if self.of_group[x] or self.of_group[y] else 'within'}-group {name}"

    def _by_table(self, x: int, y: int, given: tuple[int, ...]) -> Verdict | None:
        """Test on the contingency table, if all the variables are categorical and the rows suffice."""
        known = self.adjustment
        if len(known.covariates) or _is_dependent(known) or known.factors is not None:
            return None
        if self.kinds[x] < BALANCED or not all(j in self.codes for j in (x, y, *given)):
            return None
        columns, sizes = zip(*((self.codes[j].values, len(self.codes[j].counts)) for j in (x, y, *given)), strict=True)
        which = np.arange(len(self.values))
        if known.scale is not None or any(self.codes[j].counts.sum() < len(which) for j in (x, y, *given)):
            which = np.flatnonzero((np.min(columns, axis=0) >= 0) & ~are_outlying(known.weights((x, y))))
            columns = tuple(column[which] for column in columns)
        if math.prod(sizes[:2]) > min(_MOST_PARAMETERS, len(which)):
            return None
        if (table := tables.crosstab(columns[0], columns[1], list(columns[2:]), list(sizes))) is None:
            return None
        general = tables.g_test(table.counts)
        if math.isnan(general) or not given:  # the first, if the strata determine x or y
            return None if math.isnan(general) else ("contingency-table", general)
        # The test of a shared dependence has fewer degrees of freedom. Bonferroni's correction pays for trying both.
        if general < _SETTLED:
            return "contingency-table", 2 * general
        shared, is_trusted = tables.mantel_haenszel_test(table.counts)
        if not is_trusted and sizes[:2] == (2, 2):
            shared = tables.exact_test(table.counts)
        elif not is_trusted and shared < general:
            at, counts = table.representatives()
            rows = Rows(which[at], Adjustment(np.empty((0, len(at)))), counts)
            shared = np.fmax(shared, self._by_likelihood(x, y, given, "logistic", self.values[None, :, y], rows))
        return "contingency-table", min(1.0, 2 * float(np.fmin(general, shared)))

    def _by_least_squares(self, x: int, y: int, given: tuple[int, ...]) -> Verdict | None:
        tested, rest, response, rows = self._gathered(x, y, given, self.values[None, :, y], None)
        if not len(rows):
            return "linear", math.nan
        test, verdicts = LinearTest(tested, rest, response[0], rows), []
        if _is_dependent(self.adjustment):
            verdicts.append((self._named("F", x, y), test.p_value(self.robust)))
        elif self.robust:
            verdicts.append(("heteroscedasticity-robust", test.p_value(True)))
        if self._may_be_skewed(x, y) and not ranks.is_near_normal(test):
            if self.kinds[y] == NUMBER:
                verdicts.append(("rank-based", ranks.normal_scores_test(test, tested, rest, rows)))
            else:
                verdicts.append(("two-part", self._in_two_parts(x, y, given)))
        return max(verdicts, key=lambda verdict: verdict[1], default=None)

    def _may_be_skewed(self, x: Ints | int, y: Ints | int) -> Bools:
        return (self.kinds[x] != BALANCED) & (self.kinds[x] + self.kinds[y] != NUMBER)

    def _in_two_parts(self, x: int, y: int, given: tuple[int, ...]) -> float:
        """Ranks cannot spread out a heap of zeros. So ask whether y is zero, and how large it is otherwise."""
        unusual = np.where(np.isnan(self.values[:, y]), np.nan, self.values[:, y] != most_common(self.values[:, y])[0])
        parts = [self._by_likelihood(x, y, given, "logistic", unusual[None])]
        sizes = np.where(unusual == 1, self.values[:, y], np.nan)
        if np.count_nonzero(unusual == 1) >= _FEWEST_SIZES + len(given) and not most_common(sizes)[1] > _STILL_SPARSE:
            tested, rest, response, rows = self._gathered(x, y, given, sizes[None], 1)
            if len(rows):
                parts.append(ranks.normal_scores_test(LinearTest(tested, rest, response[0], rows), tested, rest, rows))
        known = [p_value for p_value in parts if not math.isnan(p_value)]
        return min(1.0, len(known) * min(known)) if known else math.nan

    def _by_likelihood(
        self, x: int, y: int, given: tuple[int, ...], model: str, response: Floats, rows: Rows | None = None
    ) -> float:
        size = None
        if self.smooth:  # a spline may have no more degrees of freedom than the events can carry
            outcome = events_of(model, response)[0][~np.isnan(response[0])]
            n_events = outcome.sum() if model == "cox" else len(outcome) * (1 - most_common(outcome)[1])
            size = spline_size(min(len(outcome), round(2 * n_events)))
        if rows is None and self.adjustment.scale is not None:
            usable = ~are_outlying(self.adjustment.weights((x, y)))
            rows = Rows(np.arange(len(usable)), self.adjustment, np.ones(len(usable)), target=y).where(usable)
        return regression_p_value(*self._gathered(x, y, given, response, size, rows), model)

    def _gathered(
        self, x: int, y: int, given: tuple[int, ...], response: Floats, size: int | None, rows: Rows | None = None
    ) -> tuple[Floats, Floats, Floats, Rows]:
        """Gather the rows that are complete for a test; one for each group if y describes the group."""
        if rows is None:
            rows = Rows(np.arange(len(self.values)), self.adjustment, self.adjustment.weights((x, y)), target=y)
        whole = len(rows) == len(self.values) and rows.adjustment is self.adjustment
        blocks = [response, *(self._block(j, size) for j in (x, *given))]
        blocks = blocks if whole else [block[:, rows.which] for block in blocks]
        if math.isnan(sum(block[0].sum() for block in blocks)):
            complete = ~np.isnan(sum(block[0] for block in blocks))
            rows, blocks = rows.where(complete), [block[:, complete] for block in blocks]
        if self.of_group[y] and len(rows):
            rows = rows.by_group()
            blocks = [rows.take(block) for block in blocks]
        response, tested, *others = blocks
        return tested, np.vstack([tested[:0], *others]), response, rows

    def _block(self, variable: int, size: int | None) -> Floats:
        values = self.values[:, variable]
        if not self.n_levels[variable] and (not self.smooth or size == 1):
            return values[None]
        if (variable, size or 0) not in self._blocks:
            if self.n_levels[variable]:
                block = values == np.arange(1, self.n_levels[variable])[:, None]
            else:
                block = block_of(values, 0, size) * math.sqrt(len(values))
            self._blocks[variable, size or 0] = np.where(np.isnan(values), np.nan, block)
        return self._blocks[variable, size or 0]


def regression_p_value(tested: Floats, given: Floats, response: Floats, rows: Rows, model: str) -> float:
    """Test by a likelihood ratio. The response is as in `family_of`, but for "logistic" it is any classes."""
    outcome = events_of(model, response)[0]
    if not len(outcome) or (not outcome.any() if model == "cox" else outcome.min() == outcome.max()):
        return math.nan
    if model == "logistic":
        response = _indicators(outcome, rows.weights, 1 + len(tested) + len(given) + len(rows.adjustment.covariates))
    return likelihood_ratio_test(tested, given, response, rows, model)


def _indicators(outcome: Floats, weights: Floats, n_regressors: int) -> Floats:
    """Mark the rows of each class but the most common, the rarest last and merged if they are too many."""
    high = outcome == outcome.max()
    if (high | (outcome == outcome.min())).all():
        return 1.0 * high[None]
    codes = outcome.astype(np.intp)  # only a factor has more than two values
    rank = np.argsort(np.argsort(-np.bincount(codes, weights), kind="stable"))
    classes = np.minimum(rank[codes], max(1, _MOST_PARAMETERS // n_regressors))
    return 1.0 * (classes == np.arange(1, classes.max() + 1)[:, None])
