"""Run R's pcalg from Python, and check `podag_stats` against it.

Importing this package needs no R. Its functions start R on first use, through rpy2, and say what to install
if something is missing. For the other direction, see the R package in ``r_bridge/podag``.
"""

from r_bridge._graphs import from_pcalg, to_pcalg
from r_bridge._pcalg import add_bg_knowledge, dag2cpdag, gauss_ci_test, pc, skeleton
from r_bridge._validate import validate

__all__ = [
    "add_bg_knowledge",
    "dag2cpdag",
    "from_pcalg",
    "gauss_ci_test",
    "pc",
    "skeleton",
    "to_pcalg",
    "validate",
]
