"""The options of a fit, each declared once.

To add an option, give `Settings` a field and put the argument at the end of the public signatures. Its check, its
line in the summary, its saved form and its flag follow from the field.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError
from podag_stats._base.knowledge import Knowledge
from podag_stats._base.models import MODELS, is_smooth
from podag_stats._base.order import UNORDERED
from podag_stats._base.protocols import CITest, Screen
from podag_stats._base.types import Bools, Name
from podag_stats._fit import plugins
from podag_stats._fit.options import option, options_of
from podag_stats._fit.pairings import allows, check_pairings
from podag_stats._independence.linear import FisherZ, FTest
from podag_stats._independence.oracle import Oracle
from podag_stats._independence.registry import TESTS
from podag_stats._read.survey import Survey
from podag_stats._screen.forward import Forward
from podag_stats._screen.registry import SCREENS

MISSING = ("raise", "drop", "testwise", "impute")
_SAVED_SECOND_TESTS = "suited"  # the key of `has_second_tests` in a saved fit
METHODS = {
    "podag": "PODAG",
    "pc": "PC",
    "h0": "H(0)",
    "h_minus_j": "H(-j)",
    "intersection": "Intersection of H(0) and H(-j)",
}


def _choice(words: tuple[str, ...], help: str) -> Any:
    return option(words[0], partial(arguments.choice, allowed=words), help, words)


def _plugin(known: Mapping[str, object], help: str) -> Any:
    return option("auto", plugins.checked, help, ("auto", *known), plugins.describe, plugins.saved, plugins.restored)


def _level(name: str, value: object) -> float | None:
    return None if arguments.is_auto(value) else arguments.probability(name, value)


def _depth(name: str, value: object) -> float | None:
    if arguments.is_auto(value):
        return None
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    return arguments.count(f"{name}, unless it is 'auto' or None,", value)


def _layers(name: str, value: Any) -> bool | tuple[int, ...]:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if value is None or isinstance(value, str):
        raise PodagError(f"{name} must be True or False, or a list of layer numbers; got {value!r}.")
    if isinstance(value, Real):
        raise PodagError(f"{name} must be True or False, or a list of layer numbers, as in within=[{value}].")
    return tuple(sorted({arguments.count(f"Each layer in {name}", each, 1) for each in arguments.several(value)}))


def _as_list(value: bool | tuple[int, ...]) -> bool | list[int]:
    return value if isinstance(value, bool) else list(value)


def _rate(name: str, value: object) -> float | None:
    return None if value is None else arguments.probability(name, value)


def _factors(name: str, value: object) -> int | None:
    return None if arguments.is_auto(value) else arguments.count(f"{name}, unless it is 'auto',", value)


def _survey(name: str, value: Any) -> Survey | None:
    if arguments.is_collection(value):
        raise PodagError(f"{name} takes the name of a column, not its values. Add them to the data, and name them.")
    return value if value is None or isinstance(value, Survey) else Survey(value)


def _shown_survey(survey: Survey | None) -> Name | None:
    if survey is None:
        return None
    return repr(survey) if len(survey._columns()) > 1 else survey.weights


def _columns(name: str, value: Any) -> tuple[Name | None, ...]:
    if isinstance(value, pd.DataFrame | pd.Series):
        raise PodagError(f"{name} takes the names of columns, not their values. Add them to the data, and name them.")
    return tuple(dict.fromkeys(arguments.column(name, each) for each in arguments.several(value)))


@dataclass(frozen=True)
class Settings:
    """All that decides a fit besides the data and the prior knowledge."""

    method: str
    model: str = _choice(MODELS, "linear or smooth effects, of the numbers or of their ranks (default: gaussian)")
    screen: Screen | None = _plugin(SCREENS, "how candidates are selected (default: forward)")
    test: CITest | None = _plugin(TESTS, "the independence test (default: chosen by the model and the kinds of column)")
    search: str = _choice(("tests", "score"), "search by tests, or over orders by a score (default: tests)")
    alpha: float | None = option(  # None is "auto"
        "auto", _level, "the level of the tests (default: 0.1 / variables, at most 0.01)", "number"
    )
    within: bool | tuple[int, ...] = option(
        True, _layers, "learn only the edges across layers", "switch", _as_list, _as_list, partial(_layers, "within")
    )
    max_depth: float | None = option(  # None is "auto", and infinity is no limit
        "auto",
        _depth,
        "the most same-layer variables in a separating set, or none (default: a budget of tests)",
        "number",
        show=lambda depth: {None: "auto", math.inf: None}.get(depth, depth),
        save=lambda depth: "none" if depth == math.inf else depth,
        restore=lambda depth: math.inf if depth == "none" else depth,
    )
    missing: str = _choice(MISSING, "refuse missing values, drop rows or test by test, or impute (default: raise)")
    seed: int = option(
        0,
        lambda _, value: arguments.seed(value),
        "the seed of anything random (default: 0)",
        "number",
        argument="random_state",
    )
    adjust: tuple[Name, ...] = option(
        (), _columns, "a column to condition on everywhere; repeat for more", "names", list, list, tuple
    )
    groups: Name | None = option(
        None, arguments.column, "the column that says which rows are one person or site", "word"
    )
    robust: bool = option(False, arguments.flag, "let outlying rows count for less, and the variance change", "switch")
    hidden: int | None = option(  # None is "auto"
        0, _factors, "the number of unmeasured factors that act on many variables, or auto (default: 0)", "number"
    )
    fdr: float | None = option(None, _rate, "in place of --alpha, the share of false edges to accept", "number")
    weights: Survey | None = option(
        None,
        _survey,
        "the column of sampling weights",
        "word",
        show=_shown_survey,
        save=lambda survey: survey and survey._columns(),
        restore=lambda columns: columns and Survey(**columns),
    )
    time: Name | None = option(None, arguments.column, "the column that numbers the waves, for lag()", "word")
    confounding: bool = option(False, arguments.flag, "look for pairs that share an unmeasured cause", "switch")
    has_second_tests: bool = False  # for the edges at binary, count and censored variables, as under test="auto"

    @property
    def needs_values(self) -> bool:
        """Whether any method looks at the data."""
        return self.search == "score" or not all(isinstance(m, Oracle | None) for m in (self.screen, self.test))

    @property
    def design_columns(self) -> list[Name]:
        """The columns of groups, waves and the survey, which describe the rows and are no variables."""
        survey = self.weights._columns().values() if self.weights else ()
        return [name for name in (self.groups, self.time, *survey) if name is not None]

    @property
    def missing_choices(self) -> list[str]:
        """The ways to handle missing values that the other options allow."""
        return [choice for choice in MISSING[1:] if allows(self, missing=choice)]

    def learns_within(self, knowledge: Knowledge) -> Bools:
        """Mark the variables whose edges to those of unknown order with them are wanted."""
        within = self.within
        return np.full(len(knowledge), within) if isinstance(within, bool) else np.isin(knowledge.layer, within)

    def models(self, knowledge: Knowledge) -> Bools:
        """Mark the variables that are regressed on others: all but the exogenous, and a first layer left unsearched."""
        modelled = self.learns_within(knowledge)
        for group in () if self.within is True else knowledge.groups():
            modelled[group] |= len(knowledge.before(group[0])) > 0
        return modelled & ~knowledge.is_exogenous

    def is_complete(self, knowledge: Knowledge) -> bool:
        """Whether the graph has all the parents of each variable that it `models`."""
        settled = self.learns_within(knowledge)
        if knowledge.is_layered and UNORDERED not in knowledge.layer:
            settled |= knowledge.in_forbidden_layer
        return bool(settled[self.models(knowledge)].all())

    def saved(self) -> dict[str, Any]:
        """Return the settings as JSON can hold them."""
        return {"method": self.method, _SAVED_SECOND_TESTS: self.has_second_tests} | {
            name: each.save(getattr(self, name)) for name, each in OPTIONS.items()
        }

    @classmethod
    def restored(cls, content: dict[str, Any]) -> Settings:
        """Undo `saved`."""
        options = {name: each.restore(content[name]) for name, each in OPTIONS.items()}
        return cls(content["method"], **options, has_second_tests=content[_SAVED_SECOND_TESTS])

    def shown(self) -> dict[str, Any]:
        """Return the options as plain values, under the names of their arguments."""
        return {each.argument: each.show(getattr(self, name)) for name, each in OPTIONS.items()}


OPTIONS = options_of(Settings)


def make_settings(method: str, given: Mapping[str, Any]) -> Settings:
    """Check the user's options, alone and together. An option that is not among those given has its default."""
    given = {each.argument: given.get(each.argument, each.default) for each in OPTIONS.values()}
    values = {name: each.check(each.argument, given[each.argument]) for name, each in OPTIONS.items()}
    if values["search"] == "score":
        _check_score(given)
    elif values["test"] is None:
        values["test"] = default_test(values["model"])
    if values["screen"] is None and method == "podag":
        values["screen"] = values["test"] if isinstance(values["test"], Oracle) else Forward()
    settings = Settings(method, **values, has_second_tests=arguments.is_auto(given["test"]))
    check_pairings(settings)
    return settings


def default_test(model: str) -> CITest:
    """Return the test that the search uses under ``test="auto"``."""
    return FTest() if is_smooth(model) else FisherZ()


def default_alpha(n_variables: int, confounding: bool = False) -> float:
    """Return 0.1 over the number of variables, at most 0.01.

    The search reuses the rows that the screen saw, so it cannot undo lucky picks; only a level that falls
    as the candidates multiply keeps them rare. With `confounding` a pair has three ways to be joined: by an edge, by a
    hidden cause or by both.
    """
    return min(0.01, 0.1 / max(1, n_variables) / (3 if confounding else 1))


def _check_score(given: Mapping[str, Any]) -> None:
    for name in ("test", "max_depth"):
        if not arguments.is_auto(given[name]):
            raise PodagError(
                f"search='score' runs no tests, so {name}={given[name]!r} would have no effect. "
                "Leave it out, or use search='tests'."
            )
