"""What a user asks of an effect, and the questions that must be refused."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, suggestion
from podag_stats._base.models import uses_scores
from podag_stats._effects.paths import may_affect
from podag_stats._effects.sample import Sample
from podag_stats._effects.terms import SCALES
from podag_stats._fit.record import Record

METHODS = ("regression", "aipw")
POPULATIONS = ("all", "treated")


class Request(NamedTuple):
    """The arguments of `total_effect`, of which the other methods take some."""

    source: Any
    target: Any
    data: Any = None
    level: float = 0.95
    scale: str = "data"
    adjust_for: Any = ()
    per: float = 1.0
    method: str = "regression"
    population: str = "all"
    outcome_model: Any = None
    propensity_model: Any = None

    def checked(self) -> Request:
        """Check the arguments, alone and together."""
        if getattr(self.adjust_for, "ndim", 1) > 1:
            raise PodagError("adjust_for takes the names of columns, not their values.")
        request = self._replace(
            level=arguments.probability("level", self.level),
            scale=arguments.choice("scale", self.scale, SCALES),
            adjust_for=tuple(arguments.several(self.adjust_for)),
            per=arguments.positive("per", self.per),
            method=arguments.choice("method", self.method, METHODS),
            population=arguments.choice("population", self.population, POPULATIONS),
        )
        if request.method == "regression" and request.population == "treated":
            raise PodagError(
                "population='treated' needs method='aipw'. A regression gives one effect, which it takes to be the "
                "same in every row."
            )
        for name, needed, example in (
            ("outcome_model", ("predict", "predict_proba"), "regressor or classifier"),
            ("propensity_model", ("predict_proba",), "classifier that gives probabilities"),
        ):
            if (model := getattr(request, name)) is None:
                continue
            if request.method != "aipw":
                raise PodagError(f"{name} is used only by method='aipw'. Add that, or leave {name} out.")
            if isinstance(model, type) or not hasattr(model, "fit") or not any(hasattr(model, m) for m in needed):
                raise PodagError(f"{name} must be an instance of a scikit-learn {example}; got {model!r:.80}.")
        return request


def variable_named(record: Record, name: Any) -> int:
    """Find a variable that took part in the search."""
    if str(name) in map(str, record.settings.adjust):
        raise PodagError(f"{name!r} is in adjust, so it is no variable of the graph. Move it to the formula.")
    if record.markers and name in record.markers.unlisted:
        raise PodagError(
            f"The scan of all markers did not shortlist {name!r}, so the fit holds none of its rows. To estimate its "
            "effect, fit again with its edge in required."
        )
    variable = record.variable(name)
    if variable in record.constant:
        raise PodagError(f"{name!r} does not vary in the fitted rows, or only with the columns in adjust.")
    for first, *rest in record.copies:
        if variable in rest:
            raise PodagError(f"{name!r} is a copy of {record.names[first]!r}, which stands for it. Name that instead.")
    return variable


def with_covariates(record: Record, request: Request) -> tuple[Record, list[int]]:
    """Find the variables in `adjust_for`. Any other column of new data joins the fit's `adjust`."""
    found, others = [], []
    for name in request.adjust_for:
        if str(name) in map(str, record.settings.adjust):
            continue
        if record.settings.groups is not None and str(name) == str(record.settings.groups):
            raise PodagError(
                f"{name!r} is the fit's groups, which every effect allows for. Leave it out of adjust_for."
            )
        try:
            variable = record.variable(name)
        except PodagError:
            if request.data is None:
                raise PodagError(
                    f"adjust_for has {name!r}, which is no variable of this fit.{suggestion(name, record.names)} To "
                    "adjust for another column, put it in the formula, or pass the table as data=."
                ) from None
            others.append(name)
        else:
            first = next((group[0] for group in record.copies if variable in group), variable)
            found += [first] * (variable not in record.constant)
    if others:
        settings = replace(record.settings, adjust=(*record.settings.adjust, *dict.fromkeys(others)))
        record = replace(record, settings=settings, adjust_columns=None)
    return record, found


def refuse_undefined(record: Record, source: int, target: int) -> None:
    """Refuse an effect that the user's own knowledge rules out."""
    knowledge, cause, outcome = record.knowledge, record.names[source], record.names[target]
    if source == target:
        raise PodagError(f"An effect needs two different variables; got {cause!r} twice.")
    if knowledge.precedes(target, source):
        raise PodagError(
            f"The order puts {outcome!r} before {cause!r}, which therefore cannot affect it. "
            "Name the cause first, or change the order."
        )
    if target in knowledge.exogenous:
        raise PodagError(f"{outcome!r} is exogenous, so nothing in the table affects it. Name the cause first.")
    if not may_affect(knowledge, source, target):
        raise PodagError(
            f"{cause!r} and {outcome!r} are in a layer of forbid_within, so neither affects the other. To estimate "
            "this effect, put them in different layers."
        )
    if source in knowledge.sinks:
        raise PodagError(f"{cause!r} is a censored time, which can be the target of an effect but not its source.")


def refuse_later(record: Record, given: Iterable[int], source: int, target: int, named: Collection[int]) -> None:
    """Refuse covariates that are, or come after, the variables of the effect. `named` are its mediators."""
    names, knowledge = record.names, record.knowledge
    for j in given:
        if j in (source, target, *named):
            role = "the source" if j == source else "the target" if j == target else "a mediator"
            raise PodagError(f"{names[j]!r} is {role}, so it cannot be in adjust_for as well.")
        is_later = knowledge.precedes(source, j) or (j in knowledge.sinks and knowledge.allows(source, j))
        if is_later and j not in knowledge.exogenous:
            raise PodagError(
                f"adjust_for has {names[j]!r}, which comes after {names[source]!r} in the order. Adjusting "
                "for a possible effect of the source biases a total effect. Leave it out, or name it as a "
                "mediator in fit.mediation() to get the effect that does not pass through it."
            )


def refuse_per(request: Request, sample: Sample, source: int) -> None:
    """Refuse `per` for a source that has no units."""
    if request.per == 1:
        return
    name, kind = sample.record.names[source], sample.table.columns[source].kind
    if kind in ("binary", "factor") or request.method == "aipw":
        raise PodagError(f"per is a number of units, and the levels of {name!r} are compared. Leave per out.")
    if uses_scores(sample.record.settings.model) and kind != "count" and request.scale != "standardized":
        raise PodagError(
            f"This fit's model states effects per normal score of {name!r}, so per cannot be in its own units. "
            "Leave per out, or fit with model='gaussian' or 'additive'."
        )
