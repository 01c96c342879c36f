"""Which options of a fit go together. The manual's table of them is generated from these rules."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from podag_stats._base.errors import PodagError
from podag_stats._base.models import is_smooth
from podag_stats._fit import plugins
from podag_stats._independence.oracle import Oracle

if TYPE_CHECKING:
    from podag_stats._fit.settings import Settings

_IMPUTE = "missing='impute'"


def check_pairings(settings: Settings) -> None:
    """Refuse options that cannot be used together."""
    if settings.alpha is not None and settings.fdr is not None:
        raise PodagError("Give alpha or fdr, not both: fdr chooses the level of the tests from the data.")
    if settings.time is not None:
        _check_time(settings)
    _check_missing(settings)
    if settings.weights and (other := _first_used(settings, "robust", "hidden", "time", _IMPUTE, "confounding")):
        raise PodagError(
            f"weights cannot be used with {other}, which does not allow for them. Leave one of the two out."
        )
    if settings.confounding and settings.method != "podag":
        raise PodagError("confounding revises the graph of podag, and no baseline's. Use podag, which needs no layers.")
    _check_methods(settings)


def allows(settings: Settings, **changes: Any) -> bool:
    """Whether a fit would accept its settings with some fields changed, so that a message may advise that."""
    try:
        check_pairings(replace(settings, **changes))
    except PodagError:
        return False
    return True


def _first_used(settings: Settings, *names: str) -> str | None:
    used = {
        "adjust": bool(settings.adjust),
        "groups": settings.groups is not None,
        "robust": settings.robust,
        "hidden": settings.hidden != 0,
        "fdr": settings.fdr is not None,
        "weights": settings.weights is not None,
        "time": settings.time is not None,
        "confounding": settings.confounding,
        _IMPUTE: settings.missing == "impute",
    }
    return next((name for name in names if used[name]), None)


def _check_time(settings: Settings) -> None:
    if settings.groups is None:
        raise PodagError('time numbers the waves of each person, so it needs the people too, as in groups="id".')
    refusal = "cannot be used with time, which fits a linear model to whole rows."
    if is_smooth(settings.model):
        raise PodagError(f"model={settings.model!r} {refusal} Leave it out.")
    if settings.missing == "testwise":
        raise PodagError(f"missing='testwise' {refusal} Use 'impute', or 'drop' to count such a row as a skipped wave.")
    if other := _first_used(settings, "robust", "hidden", "confounding"):
        raise PodagError(f"{other} {refusal} Leave it out.")


def _check_missing(settings: Settings) -> None:
    if settings.confounding and settings.missing in ("testwise", "impute"):
        raise PodagError("confounding compares likelihoods on the same complete rows, so it needs missing='drop'.")
    if settings.missing != "testwise":
        return
    if settings.hidden != 0:
        raise PodagError("Hidden factors are estimated from complete rows, so hidden needs missing='impute' or 'drop'.")
    if settings.search == "score":
        raise PodagError(
            "search='score' cannot use missing='testwise': scores on different rows are not comparable. "
            "Use missing='impute' or 'drop', or search='tests'."
        )


def _check_methods(settings: Settings) -> None:
    """Refuse the options that act on regressions, if the screen or the test runs none."""
    names = ["groups", "hidden", "weights", _IMPUTE, "confounding"]
    if isinstance(settings.test, Oracle) or isinstance(settings.screen, Oracle):
        names += ["adjust", "robust", "fdr"]
    option = _first_used(settings, *names)
    for role, method in (("test", settings.test), ("screen", settings.screen)):
        if option and method is not None and not plugins.works_on_blocks(method):
            raise PodagError(
                f"{option} cannot be used with {plugins.describe(method)}, which does not rest on regressions. "
                f"Leave {role} at its default."
            )
