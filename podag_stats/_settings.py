"""The options of a fit: checked once, with every "auto" resolved that does not depend on the data."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from podag_stats import _options
from podag_stats._errors import PodagError
from podag_stats._independence.cdcov import CdCov
from podag_stats._independence.gcm import GCM
from podag_stats._independence.linear import FisherZ, FTest
from podag_stats._oracle import Oracle
from podag_stats._protocols import CITest, Screen
from podag_stats._screens.forward import Forward
from podag_stats._screens.lasso import GroupLasso, Lasso
from podag_stats._screens.marginal import SIS
from podag_stats._screens.partial import PartialCorrelation

MODELS = ("gaussian", "copula", "additive")
SEARCHES = ("tests", "score")
MISSING = ("raise", "drop", "testwise")
SCREENS: dict[str, Callable[..., Screen]] = {
    "forward": Forward,
    "pcor": PartialCorrelation,
    "sis": SIS,
    "lasso": Lasso,
    "group_lasso": GroupLasso,
}
TESTS: dict[str, Callable[..., CITest]] = {"fisher_z": FisherZ, "f": FTest, "cdcov": CdCov, "gcm": GCM}
METHODS = {
    "podag": "PODAG",
    "pc": "PC",
    "h0": "H(0)",
    "h_minus_j": "H(-j)",
    "intersection": "Intersection of H(0) and H(-j)",
}


@dataclass(frozen=True)
class Settings:
    """All that decides a fit besides the data and the prior knowledge."""

    method: str
    model: str
    screen: Screen | None
    test: CITest | None
    search: str
    alpha: float | None  # None is "auto"
    within: bool
    max_depth: float | None  # None is "auto", and infinity is no limit
    missing: str
    seed: int

    @property
    def needs_values(self) -> bool:
        """Whether any method looks at the data."""
        return self.search == "score" or not all(isinstance(m, Oracle | None) for m in (self.screen, self.test))


@dataclass(frozen=True)
class Unsaved:
    """Stands, in a loaded fit, for a screen or test that a file could only describe."""

    description: str

    def __repr__(self) -> str:
        return self.description


def describe(method: object, default_level: float | None = None) -> str | None:
    """Write a screen or test as the call that would make it."""
    if method is None:
        return None
    if isinstance(method, Forward | PartialCorrelation) and method.alpha is None and default_level:
        method = replace(method, alpha=float(f"{default_level:.3g}"))
    return type(method).__name__ if type(method).__repr__ is object.__repr__ else " ".join(repr(method).split())


def make_settings(
    method: str,
    *,
    model: object,
    test: object,
    alpha: object,
    missing: object,
    random_state: object,
    screen: object = "auto",
    search: object = "tests",
    within: object = True,
    max_depth: object = "auto",
) -> Settings:
    """Check the user's options, alone and together."""
    model = _options.choice("model", model, MODELS)
    scoring = _options.choice("search", search, SEARCHES) == "score"
    if scoring:
        _check_score(test, max_depth, missing)
    return Settings(
        method=method,
        model=model,
        screen=_resolve_screen(screen, test, method),
        test=None if scoring else resolve_test(test, model),
        search=str(search),
        alpha=None if _options.is_auto(alpha) else _options.probability("alpha", alpha),
        within=_options.flag("within", within),
        max_depth=_depth(max_depth),
        missing=_options.choice("missing", missing, MISSING),
        seed=_options.seed(random_state),
    )


def _resolve_screen(screen: object, test: object, method: str) -> Screen | None:
    if not _options.is_auto(screen):
        return _method("screen", screen, SCREENS, Screen)
    if method != "podag":
        return None
    return test if isinstance(test, Oracle) else Forward()


def resolve_test(test: object, model: str) -> CITest:
    """Turn the `test` argument into an object."""
    if _options.is_auto(test):
        test = "f" if model == "additive" else "fisher_z"
    return _method("test", test, TESTS, CITest)


def default_alpha(n_variables: int) -> float:
    """Return 0.1 over the number of variables, at most 0.01.

    The search reuses the rows that the screen saw, so it cannot undo lucky picks; only a level that falls
    as the candidates multiply keeps them rare.
    """
    return min(0.01, 0.1 / max(1, n_variables))


def _method(argument: str, value: Any, known: Mapping[str, Callable[..., Any]], protocol: type) -> Any:
    if isinstance(value, str):
        return known[_options.choice(argument, value, known)]()
    if isinstance(value, type):
        raise PodagError(f"{argument} must be an instance, not the class: write {value.__name__}(...).")
    if not isinstance(value, protocol):
        method = "selector" if argument == "screen" else "tester"
        words = ", ".join(map(repr, known))
        raise PodagError(
            f"{argument} must be one of {words}, or an object with a {method}(data) method; got {value!r}."
        )
    return value


def _depth(value: object) -> float | None:
    if _options.is_auto(value):
        return None
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    return _options.count("max_depth, unless it is 'auto' or None,", value)


def _check_score(test: object, max_depth: object, missing: object) -> None:
    for name, value in (("test", test), ("max_depth", max_depth)):
        if not _options.is_auto(value):
            raise PodagError(
                f"search='score' runs no tests, so {name}={value!r} would have no effect. "
                "Leave it out, or use search='tests'."
            )
    if isinstance(missing, str) and missing == "testwise":
        raise PodagError(
            "search='score' cannot use missing='testwise': scores on different rows are not comparable. "
            "Use missing='drop' or search='tests'."
        )
