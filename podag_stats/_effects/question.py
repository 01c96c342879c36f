"""A pair of variables that the user names, and what to adjust for to find the effect of one on the other.

The source's parents block every back-door path, whether or not a path from source to target was selected. Any variable
that the source cannot affect may be added to them. Those that act on the target or on a mediator are: they narrow the
interval, and stand in for a parent of the source that the search missed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from podag_stats._adjust.prepare import is_flat
from podag_stats._adjust.scales import standardised
from podag_stats._base.blocks import spline_size
from podag_stats._base.models import is_smooth
from podag_stats._base.protocols import Dataset
from podag_stats._base.spans import span
from podag_stats._base.types import Floats, Name
from podag_stats._effects import cautions
from podag_stats._effects.doubts import related
from podag_stats._effects.parents import MOST_SETS, subsets
from podag_stats._effects.paths import Graph, may_affect
from podag_stats._effects.regression import Regression
from podag_stats._effects.request import (
    Request,
    refuse_later,
    refuse_per,
    refuse_undefined,
    variable_named,
    with_covariates,
)
from podag_stats._effects.sample import Sample
from podag_stats._effects.terms import as_cause, as_outcome, has_levels
from podag_stats._fit.record import Record
from podag_stats._read.table import Table
from podag_stats._screen.forward import Forward

_MOST_UNLINKED = 10  # if the order puts no more variables between source and target, all of them count as mediators
_ROWS_EACH = 10  # for a coefficient that is not strictly needed in a regression
_ROWS_EACH_EXOGENOUS = 4  # for each exogenous variable, if all of them are to be adjusted for


class Question:
    """The effect of a source on a target, perhaps through some mediators that the user named."""

    def __init__(
        self, record: Record, request: Request, named: Sequence[int] | None = None, splits: bool = False
    ) -> None:
        self._splits = splits  # whether the effect is to be split into its paths
        self.source, self.target = variable_named(record, request.source), variable_named(record, request.target)
        record, given = with_covariates(record, request)
        self.record, self.request, self.graph, self.named = record, request, Graph(record), set(named or ())
        refuse_undefined(record, self.source, self.target)
        refuse_later(record, given, self.source, self.target, self.named)
        self.is_searched = bool(record.settings.learns_within(record.knowledge)[self.source])  # within its layer
        n_rows = record.rows_used[0]
        self.affordable = max(
            1, n_rows // _ROWS_EACH // (spline_size(n_rows) if is_smooth(record.settings.model) else 1)
        )
        self.room = min(_MOST_UNLINKED, self.affordable)  # for mediators that have no selected edge
        exogenous = sorted(record.knowledge.exogenous.intersection(record.searched().tolist()) - {self.source})
        if self.source not in record.knowledge.exogenous:
            exogenous = [j for j in exogenous if not record.knowledge.precedes(self.source, j)]
        # The exogenous variables, if they are more than a regression can hold.
        self.surplus = exogenous if len(exogenous) > n_rows // _ROWS_EACH_EXOGENOUS else []
        # What the user's knowledge says to adjust for, whatever the graph.
        self.given = {*given, *(() if self.surplus else exogenous)}
        family = self.graph.family(self.source)
        self.parents = [j for j in dict.fromkeys([*family.parents, *sorted(self.given)]) if j not in self.named]
        settled = {self.target, *self.given, *self.named}
        self.guessed_parents = [j for j in family.parents if j not in settled and self.graph.is_guessed(j, self.source)]
        children = self.graph.children[self.source]
        self.guessed_children = [j for j in children if j not in settled and self.graph.is_guessed(self.source, j)]
        # The sets of further parents that the source may have, and the neighbours that make them matter.
        self.open = [j for j in family.members() if j not in {*self.parents, *self.named} and self._matters(j)]
        options = [option for option in family.possible() if self.named.isdisjoint(option)]
        self.options: list[tuple[int, ...]] = options if self.open and options else [()]
        self.truncated = bool(self.open) and family.truncated
        self._spare = [] if self.open else [option for option in options if option]
        self._assign_roles()

    @property
    def is_backward(self) -> bool:
        """Whether the graph has the target as a cause of the source."""
        return self.target in self.parents

    @property
    def unscreened(self) -> list[int]:
        """The variables that may be parents of the source for all that the fit knows, as it never looked."""
        knowledge = self.record.knowledge
        if self.is_searched or len(knowledge.before(self.source)):
            return []
        beside = np.intersect1d(knowledge.beside(self.source), self.record.searched()).tolist()
        settled = {self.source, *self.parents, *self.named}
        return [j for j in beside if j not in settled and knowledge.allows(j, self.source)]

    @property
    def guessed_link(self) -> list[tuple[int, int]]:
        """The arrow between the source and the target, if there is one and the data directed it."""
        arrows = [(self.source, self.target), (self.target, self.source)]
        between = self.graph.descendants(self.source) & self.graph.ancestors(self.target)
        in_order = self.record.knowledge.precedes(self.source, np.array(list(between), dtype=np.int64)).any()
        is_settled = self.named or in_order or (self.source, self.target) in self.record.confounding.instruments
        return [] if is_settled else [arrow for arrow in arrows if self.graph.is_guessed(*arrow)]

    def by_name(self, variables: Iterable[int]) -> list[int]:
        """Sort variables so that no answer depends on the order of the data's columns."""
        return sorted(set(variables), key=lambda j: str(self.record.names[j]))

    def adjusted(self, option: Sequence[int] = ()) -> list[int]:
        """List what to adjust for if the source has some further parents."""
        return self.by_name([*self.parents, *option, *self.helpers])

    def with_earlier(self, sample: Sample, adjusted: Sequence[int], room: int) -> list[int]:
        """Add the variables that the order puts before the source: all, or the `room` that go most with it."""
        values, further = sample.recorded.values, [j for j in self.earlier if j not in adjusted]
        if len(further) > room:
            own = span(np.nan_to_num(_centred(as_cause(sample, self.source).columns)))
            others = np.nan_to_num(_centred(values.T[further]))
            shares = np.square(others @ own.T).sum(axis=1) / np.maximum(np.square(others).sum(axis=1), 1e-300)
            further = [further[k] for k in np.argsort(-shares, kind="stable")[:room]]
        return self.by_name([*adjusted, *further])

    @property
    def earlier(self) -> list[int]:
        """The variables that the order puts before the source."""
        knowledge = self.record.knowledge
        return self.by_name(
            set(np.intersect1d(knowledge.before(self.source), self.record.searched()).tolist()) - knowledge.sinks
        )

    def rivals(self, sample: Sample) -> list[list[int]]:
        """List sets to adjust for that differ only if the search missed an edge. The interval spans theirs too.

        A neighbour of the source may lead to the target after all, and a covariate of unknown order that still depends
        on the source may be its effect. Ratios get none, as they change with the set even without confounding.
        """
        if as_outcome(sample, self.target).model != "linear":
            return []
        found = [self.adjusted(option) for option in self._spare]
        knowledge = self.record.knowledge
        unordered = [
            j for j in self.helpers if not knowledge.precedes(j, self.source) and may_affect(knowledge, self.source, j)
        ]
        if unordered and as_outcome(sample, self.source).model == "linear":
            doubted = related(sample, Regression(sample, self.source, self.parents), unordered)
            found += [[j for j in self.adjusted() if j not in doubted]] * bool(doubted)
        return found

    def names(self, variables: Iterable[int]) -> list[Name]:
        """Name some variables to adjust for, and after them the columns that the fit adjusts for everywhere."""
        return [*(self.record.names[j] for j in variables), *self.record.settings.adjust]

    def edges(self, variable: int, others: Iterable[int]) -> list[str]:
        """Write out some edges of unknown direction."""
        return [f"{self.record.names[variable]} -- {self.record.names[j]}" for j in self.by_name(others)]

    def arrows(self, arrows: Iterable[tuple[int, int]]) -> list[str]:
        """Write out some directed edges."""
        return [f"{self.record.names[a]} -> {self.record.names[b]}" for a, b in arrows]

    def sample(self, fitted: Table | None, further: Iterable[int], method: str) -> Sample:
        """Read the rows, and screen on them for any parents of the source that the fit did not look for."""
        possible = [*self.unscreened, *self.graph.family(self.source).members()]
        needed = [self.source, self.target, *self.adjusted(possible), *self.guessed_children, *self.surplus, *further]
        self._reading = (fitted, self.request.data, needed, method, self.request.scale)
        sample = Sample(self.record, *self._reading)
        refuse_per(self.request, sample, self.source)
        if self.surplus:
            self._choose_exogenous(sample)
        if self.unscreened:
            self.open = self.by_name(_screened(sample, self.source, self.unscreened))
            self.options, self.truncated = list(islice(subsets(self.open), MOST_SETS)), 2 ** len(self.open) > MOST_SETS
            self._assign_roles()
        is_arm = has_levels(sample, self.source) and not self.graph.family(self.source).parents
        if is_arm or self.source in self.record.knowledge.exogenous or not self.earlier:
            cautions.of_factors(sample, self.source)
        return sample

    def unweighted_sample(self) -> Sample:
        """Read the rows of `sample` again, as a fit without ``robust=True`` would."""
        return Sample(replace(self.record, settings=replace(self.record.settings, robust=False)), *self._reading)

    def _choose_exogenous(self, sample: Sample) -> None:
        """Of more exogenous variables than a regression can hold, adjust for those that predict the source."""
        chosen = _screened(sample, self.source, [j for j in self.surplus if j not in self.parents])
        self.given.update(chosen)
        self.parents += chosen
        self._assign_roles()
        cautions.of_exogenous(self, "those that predict the source or act on the target")

    def _assign_roles(self) -> None:
        """Find the variables that the source may affect, the mediators, and the helpful covariates."""
        knowledge = self.record.knowledge
        later = set(knowledge.after(self.source).tolist())
        later = later.union(*map(self.graph.possible_descendants, [self.source, *self.named])) - {self.source}
        # Where no edges were sought, a source that depends on one of its layer may affect any.
        unknown = knowledge.beside(self.source).tolist() if self.open and not self.is_searched else []
        unknown = [
            j for j in unknown if j not in (self.source, *self.parents) and may_affect(knowledge, self.source, j)
        ]
        later -= self.given | knowledge.exogenous
        self.following = later | set(unknown)
        self.mediators = self.by_name(self.named or self._between(later))
        self.helpers = self._helpers()

    def _between(self, later: set[int]) -> set[int]:
        """Choose the mediators. One selected edge is enough, as the other is often too weak to have been selected."""
        knowledge, graph = self.record.knowledge, self.graph
        earlier = set(knowledge.before(self.target).tolist()) & set(self.record.searched().tolist())
        found = later & earlier
        if len(found) > self.room:
            found &= set(graph.neighbours(self.source))
        return (found | (self.following & set(graph.family(self.target).parents))) - knowledge.sinks

    def _helpers(self) -> list[int]:
        """List the causes of the target and of the mediators that the source cannot affect."""
        on_paths = self.graph.possible_descendants(self.source) & self.graph.possible_ancestors(self.target)
        ends = [self.target, *self.mediators, *self.by_name(on_paths)]
        causes = dict.fromkeys(j for end in ends for j in self.by_name(self.graph.family(end).parents))
        barred = {self.source, self.target, *self.following, *self.parents, *self.record.knowledge.sinks}
        # The target's own parents always stay, as they may confound it with a mediator.
        room = max(self.affordable, len(self.graph.family(self.target).parents))
        # A later exogenous variable is no confounder of the total effect, though it can be one of a mediator's.
        found = [j for j in causes if j not in barred][:room]
        return [j for j in found if self._splits or not self.record.knowledge.precedes(self.source, j)]

    def _matters(self, neighbour: int) -> bool:
        """Whether a path to the target may begin with this edge. If none does, the certain parents are enough."""
        family = self.graph.family(self.source)
        if neighbour not in family.undirected:
            return True
        return self.target in self.graph.possible_descendants(neighbour, {self.source, *family.parents})


def _centred(columns: Floats) -> Floats:
    return columns - np.nanmean(columns, axis=1, keepdims=True)


def _screened(sample: Sample, variable: int, candidates: list[int]) -> list[int]:
    """Select the candidates that predict a variable."""
    record, rows = sample.record, np.arange(len(sample.table.values))
    variables = np.array([variable, *candidates])
    variables = variables[~is_flat(sample.recorded)[variables]]
    if len(variables) < 2 or variables[0] != variable:
        return []
    values, n_levels = standardised(sample.recorded, variables, record.settings.model, rows)
    data = Dataset(values, n_levels, (), record.settings.model, record.alpha, record.settings.seed, variables)
    return variables[Forward(alpha=record.alpha).selector(data)(0, np.arange(1, len(variables)))].tolist()
