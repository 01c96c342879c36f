"""The built-in screens. A line here gives one its name in Python, on the command line, in R and in saved files."""

from __future__ import annotations

from collections.abc import Callable

from podag_stats._base.protocols import Screen
from podag_stats._screen.debiased import DebiasedLasso
from podag_stats._screen.foci import FOCI
from podag_stats._screen.forward import Forward
from podag_stats._screen.lasso import GroupLasso, Lasso
from podag_stats._screen.marginal import SIS
from podag_stats._screen.partial import PartialCorrelation

SCREENS: dict[str, Callable[..., Screen]] = {
    "forward": Forward,
    "pcor": PartialCorrelation,
    "sis": SIS,
    "lasso": Lasso,
    "group_lasso": GroupLasso,
    "debiased_lasso": DebiasedLasso,
    "foci": FOCI,
}
