"""Turn what the checks found into one next step, and into words.

Options are only ever added, never taken back, so following the advice ends. No column is ever part of it: whether a
column is a cause or an effect is the user's knowledge, so it is offered as a question.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.models import is_smooth, uses_scores
from podag_stats._check.finding import Finding, Remedy, typed
from podag_stats._fit.plugins import Unsaved, robust_caution, works_on_blocks
from podag_stats._fit.record import Record
from podag_stats._fit.settings import OPTIONS, Settings, make_settings
from podag_stats._independence.linear import FisherZ
from podag_stats._screen.partial import PartialCorrelation

Options = dict[str, Any]

WARNING = "The graph may be wrong"
UNCHECKED = "The assumptions were not all checked"
_CONFOUNDING = (
    "Is a hidden cause likelier there than effects that cancel? If so, use confounding=True, which also changes how "
    "effects are estimated."
)
_PARTS = ("screen", "test")
# KPC's time grows with the rows and the pairs, and at these sizes it takes about a minute (docs/performance.md).
_MOST_MODEL_FREE_CELLS, _MOST_MODEL_FREE_ROWS = 50_000, 3_000


def with_options(settings: Settings, options: Mapping[str, Any]) -> Settings:
    """Change some options, and check them all as a new fit would."""
    given = {each.argument: getattr(settings, name) for name, each in OPTIONS.items()}
    given |= {name: "auto" for name in ("screen", "test", "alpha", "max_depth", "hidden") if given[name] is None}
    return make_settings(
        settings.method, given | ({"test": "auto"} if settings.has_second_tests else {}) | dict(options)
    )


def written(options: Mapping[str, Any]) -> str:
    """Write options as they would stand in a call."""
    return ", ".join(f"{name}={typed(value)}" for name, value in options.items())


@dataclass(frozen=True, eq=False)
class Advice:
    """What can be done about the findings of one fit."""

    record: Record
    findings: dict[str, Finding]

    @cached_property
    def step(self) -> Options:
        """The one next step, which is empty if no option would help."""
        return next((options for _, options in self.steps()), {})

    def steps(self) -> Iterator[tuple[Remedy, Options]]:
        """Yield the steps that the findings point to, in the order in which to try them."""
        # Curves can pass for an interaction or two. Where there are more, an additive model would be a detour.
        interacting = {y for each in self.asking_for(Remedy.MODEL_FREE).values() for _, y in each.pairs}
        widespread = len(interacting) > min(2, len(self.record.names) / 4)
        for remedy in dict.fromkeys([Remedy.MODEL_FREE] * (widespread and self._only_shapes) + [*Remedy]):
            if self.asking_for(remedy):
                yield from ((remedy, options) for options in self._open(remedy))

    def asking_for(self, remedy: Remedy) -> dict[str, Finding]:
        """List the failed checks that point to a remedy."""
        return {name: finding for name, finding in self._failed.items() if finding.remedy is remedy}

    def reason(self, options: Options) -> str:
        """Say, as a clause, what was seen that some options would mend."""
        mended = (each for each in self._failed.values() if each.remedy and options in self._open(each.remedy))
        return ", and ".join(
            dict.fromkeys(each.seen or "an implied independence fails by a wide margin" for each in mended)
        )

    def remedy(self, finding: Finding) -> str:
        """Say what to do about one finding."""
        if finding.ok is not False:
            return ""
        options = next(iter(self._open(finding.remedy)), None) if finding.remedy else None
        if options is None:
            first = "" if self._question(finding) or finding.by_hand else self._why_nothing(finding)
        else:
            first = f"Use {written(options)}" + ("." if options == self.step else " if this outlasts the next step.")
        return " ".join(filter(None, (first, self._question(finding), finding.by_hand)))

    def verdict(self) -> str:
        """Say what to do next, or that nothing more can be done."""
        if self.step:
            return f"Next step: fit again and add {written(self.step)}, or let fit.refine() try it."
        if any(map(self._question, self._failed.values())):
            return "No further option is called for, but only you can answer the question below."
        if any(finding.seen for finding in self._failed.values()):
            return "No further option is called for, but the faults below are large enough to make the graph wrong."
        return "No further option is called for. Report what is left with the graph." * bool(self._failed)

    def cautions(self) -> Iterator[str]:
        """Yield the warnings of a fit: the next step first, then what else was seen, then the questions."""
        seen = {finding.seen: finding for finding in self._failed.values() if finding.seen}
        if seen:
            reason = self.reason(self.step)
            mended = [text for text in seen if text in reason]
            others = ", and ".join(text for text in seen if text not in mended)
            if mended:
                parts = [f"{WARNING}. Try {written(self.step)}, because {', and '.join(mended)}."]
                parts += [f"Also, {others}."] * bool(others)
            else:
                parts = [f"{WARNING}, because {others}."]
            yield " ".join([*parts, *filter(None, map(self._question, seen.values())), "See fit.check() for details."])
        if stopped := {name: finding.error for name, finding in self.findings.items() if finding.error}:
            yield (
                f"{UNCHECKED}: the check of {listing(stopped, quote=False)} could not be computed "
                f"({next(iter(stopped.values()))}). That does not affect the graph."
            )

    @cached_property
    def _failed(self) -> dict[str, Finding]:
        return {name: finding for name, finding in self.findings.items() if finding.ok is False}

    @property
    def _only_shapes(self) -> bool:
        return not any(self.asking_for(remedy) for remedy in (Remedy.RANKS, Remedy.HIDDEN))

    def _open(self, remedy: Remedy) -> list[Options]:
        """List the ways to apply a remedy that the fit would accept, and that `refine` has not rejected."""
        return [each for each in self._ways(remedy) if each not in self._rejected and self._is_accepted(each)]

    @cached_property
    def _rejected(self) -> list[Options]:
        """The steps that `refine` tried in vain. Outliers can spoil a trial, so it counts only since weights came."""
        steps = self.record.refinement.steps if self.record.refinement else ()
        since = max((i for i, step in enumerate(steps) if step.kept and "robust" in step.options), default=0)
        return [step.options for step in steps[since:] if not step.kept]

    def _ways(self, remedy: Remedy) -> list[Options]:
        """List the new options that apply a remedy, the best first."""
        settings, record = self.record.settings, self.record
        if remedy in (Remedy.RANKS, Remedy.CURVES):
            return self._models(remedy)
        if remedy is Remedy.ROBUST:
            return [{"robust": True}] * (not settings.robust and not robust_caution(settings.test))
        if remedy is Remedy.CONFOUNDING:
            return []  # it changes what an effect assumes, so it is a question
        if remedy is Remedy.HIDDEN:
            return [{"hidden": "auto"}] * (settings.hidden is not None)
        if remedy is Remedy.MODEL_FREE:
            n_rows = record.rows_used[1]
            small = n_rows <= _MOST_MODEL_FREE_ROWS and n_rows * len(record.names) <= _MOST_MODEL_FREE_CELLS
            options = {"screen": "foci", "test": "kpc"} if settings.method == "podag" else {"test": "kpc"}
            options |= {"search": "tests"} if settings.search == "score" else {}
            return [options] * (small and not record.knowledge.sinks and not settings.robust)
        # The score search is the less safe one under a wrong model, so it is no remedy where the model is in doubt.
        in_doubt = is_smooth(settings.model) or settings.robust or settings.hidden != 0
        in_doubt |= any(each.remedy is not remedy and each.seen for each in self._failed.values())
        return [{"search": "score"}] * (settings.method == "podag" and settings.search != "score" and not in_doubt)

    def _models(self, remedy: Remedy) -> list[Options]:
        """Choose one model for the skew and the curves together and, in case that does not help, one for either."""
        settings = self.record.settings
        had = uses_scores(settings.model), is_smooth(settings.model)
        both = had[0] or bool(self.asking_for(Remedy.RANKS)), had[1] or bool(self.asking_for(Remedy.CURVES))
        ways = []
        for ranks, curves in (both, (had[0] or remedy is Remedy.RANKS, had[1] or remedy is Remedy.CURVES)):
            model = ("gaussian", "copula", "additive", "additive_copula")[ranks + 2 * curves]
            options = {"model": model} if model != settings.model else {}
            if curves and isinstance(settings.test, FisherZ) and not settings.has_second_tests:
                options["test"] = "auto"  # Fisher's z is linear in any model
            if curves and options and isinstance(settings.screen, PartialCorrelation):
                options["screen"] = "auto"  # that screen needs more rows than all the splines have columns
            ways += [options] * (bool(options) and options not in ways)
        return ways

    def _is_accepted(self, options: Options) -> bool:
        settings = self.record.settings
        lost: Options = {part: None for part in _PARTS if isinstance(getattr(settings, part), Unsaved)}
        try:
            with_options(replace(settings, **lost), options)
        except PodagError:
            return False
        return not (lost and options.keys() & {"hidden", "groups", "search"})

    def _question(self, finding: Finding) -> str:
        if finding.remedy is Remedy.CONFOUNDING:
            return _CONFOUNDING * self._is_accepted({"confounding": True})
        if finding.if_so is None:
            return finding.question
        option, name = finding.if_so
        if option == "hidden":
            return f'{finding.question} hidden="auto".' if self._open(Remedy.HIDDEN) else ""
        if option == "groups":
            parts = {part: getattr(self.record.settings, part) for part in _PARTS}
            in_the_way = {part: "auto" for part, method in parts.items() if method and not works_on_blocks(method)}
            return f"{finding.question} {written({'groups': name, **in_the_way})}."
        others = [each for each in self.record.settings.adjust if name != f"factor({each})"]
        return f"{finding.question} {written({'adjust': [*others, name]})}."

    def _why_nothing(self, finding: Finding) -> str:
        if finding.remedy and any(options in self._rejected for options in self._ways(finding.remedy)):
            return "Refining tried the usual remedy, and it did not help."
        if self.step or any(map(self._question, self._failed.values())):
            return "Other faults can cause this, so attend to them first."
        if finding.seen or finding.remedy:
            return "No option that this fit accepts is a safe remedy."
        return "Failures of this size are usual. If you know that such an edge exists, name it in required=."
