"""Other packages, each called as its manual says. A peer that is not installed is left out."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from cases import Case

import podag_stats as ps
import r_bridge


class Method(NamedTuple):
    run: Callable[[Case, float], np.ndarray]  # gives a graph, indexed [source, target]
    settings: Callable[[Case], tuple[float, ...]]  # the values to try; none if it cannot run the case


def _pcalg(case: Case, alpha: float) -> np.ndarray:
    return r_bridge.pc(case.data, alpha=alpha, method="stable.fast").to_numpy()


def _causal_learn(case: Case, alpha: float) -> np.ndarray:
    from causallearn.search.ConstraintBased.PC import pc

    marks = pc(case.data.to_numpy(), alpha, show_progress=False).G.graph
    return (marks == -1) | ((marks == 1) & (marks.T == 1))  # -1 is a tail at the row's end


def _flop(case: Case, penalty: float) -> np.ndarray:
    import flopsearch

    return flopsearch.flop(case.data.to_numpy(), penalty, restarts=0) != 0


def _is_large(case: Case) -> bool:
    return len(case.layer) >= 500


PEERS = {
    "pcalg": Method(_pcalg, lambda case: (1e-4, 1e-3) if _is_large(case) else (1e-4, 1e-3, 1e-2)),
    "causal-learn": Method(_causal_learn, lambda case: () if _is_large(case) else (1e-2,)),
    "FLOP": Method(_flop, lambda case: () if len(case.layer) >= len(case.data) else (1, 2, 3)[_is_large(case) :]),
}


def installed(example: Case) -> dict[str, Method]:
    """Try each peer once, which also pays for its start-up."""
    found = {}
    for name, method in PEERS.items():
        try:
            method.run(example, method.settings(example)[0])
            found[name] = method
        except (ImportError, ps.PodagError) as error:
            print(f"Skipping {name}: {error}")
    return found


def directed_by_layers(graph: np.ndarray, case: Case) -> np.ndarray:
    """Give a peer that takes no layers the direction of its cross-layer edges."""
    earlier = case.layer[:, None] < case.layer
    return (graph | (graph.T & earlier)) & ~earlier.T


def cdcsis_seconds(x: np.ndarray, y: np.ndarray, z: np.ndarray, n_resamples: int) -> float | None:
    """Time one test in R's cdcsis."""
    try:
        from rpy2 import robjects
    except (ImportError, OSError, ValueError):
        return None
    if not robjects.r('isTRUE(requireNamespace("cdcsis", quietly = TRUE))')[0]:
        return None
    timer = robjects.r(
        "function(x, y, z, n) system.time(cdcsis::cdcov.test(x, y, matrix(z, length(x)), num.bootstrap = n))[[3]]"
    )
    return timer(*(robjects.FloatVector(values.ravel(order="F")) for values in (x, y, z)), n_resamples)[0]
