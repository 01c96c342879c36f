"""The built-in tests. A line here gives one its name in Python, on the command line, in R and in saved files."""

from __future__ import annotations

from collections.abc import Callable

from podag_stats._base.protocols import CITest
from podag_stats._independence.cdcov import CdCov
from podag_stats._independence.gcm import GCM
from podag_stats._independence.kpc import KPC
from podag_stats._independence.linear import FisherZ, FTest

TESTS: dict[str, Callable[..., CITest]] = {
    "fisher_z": FisherZ,
    "f": FTest,
    "cdcov": CdCov,
    "gcm": GCM,
    "kpc": KPC,
}
