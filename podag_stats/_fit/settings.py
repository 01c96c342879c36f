"""The options of a fit, each declared once, and the rules on which of them go together.

To add an option, give `Settings` a field and put the argument at the end of the public signatures. Its check, its
line in the summary, its saved form and its flag follow from the field.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError
from podag_stats._base.protocols import CITest, Screen
from podag_stats._fit import plugins
from podag_stats._fit.options import option, options_of
from podag_stats._independence.linear import FisherZ, FTest
from podag_stats._independence.oracle import Oracle
from podag_stats._independence.registry import TESTS
from podag_stats._screen.forward import Forward
from podag_stats._screen.registry import SCREENS

MODELS = ("gaussian", "copula", "additive")
MISSING = ("raise", "drop", "testwise")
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


@dataclass(frozen=True)
class Settings:
    """All that decides a fit besides the data and the prior knowledge."""

    method: str
    model: str = _choice(MODELS, "linear, linear in ranks, or smooth effects (default: gaussian)")
    screen: Screen | None = _plugin(SCREENS, "how candidates are selected (default: forward)")
    test: CITest | None = _plugin(TESTS, "the independence test (default: one that suits the model and the columns)")
    search: str = _choice(("tests", "score"), "search by tests, or over orders by a score (default: tests)")
    alpha: float | None = option(  # None is "auto"
        "auto", _level, "the level of the tests (default: 0.1 / variables, at most 0.01)", "number"
    )
    within: bool = option(True, arguments.flag, "learn only the edges across layers", "switch")
    max_depth: float | None = option(  # None is "auto", and infinity is no limit
        "auto",
        _depth,
        "the most same-layer variables in a separating set, or none (default: a budget of tests)",
        "number",
        show=lambda depth: {None: "auto", math.inf: None}.get(depth, depth),
        save=lambda depth: "none" if depth == math.inf else depth,
        restore=lambda depth: math.inf if depth == "none" else depth,
    )
    missing: str = _choice(MISSING, "refuse missing values, drop their rows, or drop test by test (default: raise)")
    seed: int = option(
        0,
        lambda _, value: arguments.seed(value),
        "the seed of anything random (default: 0)",
        "number",
        argument="random_state",
    )

    @property
    def needs_values(self) -> bool:
        """Whether any method looks at the data."""
        return self.search == "score" or not all(isinstance(m, Oracle | None) for m in (self.screen, self.test))

    def saved(self) -> dict[str, Any]:
        """Return the settings as JSON can hold them."""
        return {"method": self.method} | {name: each.save(getattr(self, name)) for name, each in OPTIONS.items()}

    @classmethod
    def restored(cls, content: dict[str, Any]) -> Settings:
        """Undo `saved`."""
        return cls(content["method"], **{name: each.restore(content[name]) for name, each in OPTIONS.items()})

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
    return Settings(method, **values)


def default_test(model: str) -> CITest:
    """Return the test that the search uses under ``test="auto"``."""
    return FTest() if model == "additive" else FisherZ()


def default_alpha(n_variables: int) -> float:
    """Return 0.1 over the number of variables, at most 0.01.

    The search reuses the rows that the screen saw, so it cannot undo lucky picks; only a level that falls
    as the candidates multiply keeps them rare.
    """
    return min(0.01, 0.1 / max(1, n_variables))


def _check_score(given: Mapping[str, Any]) -> None:
    for name in ("test", "max_depth"):
        if not arguments.is_auto(given[name]):
            raise PodagError(
                f"search='score' runs no tests, so {name}={given[name]!r} would have no effect. "
                "Leave it out, or use search='tests'."
            )
    if given["missing"] == "testwise":
        raise PodagError(
            "search='score' cannot use missing='testwise': scores on different rows are not comparable. "
            "Use missing='drop' or search='tests'."
        )
