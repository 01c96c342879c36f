"""Other packages, each called as its manual says. A peer that is not installed is left out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from cases import Case, make, maximal_pdag

import podag_stats as ps
import r_bridge

_TPC = """function(x, layer, alpha) {
  fit <- tpc::tpc(list(C = cor(x), n = nrow(x)), pcalg::gaussCItest, alpha, p = ncol(x), tiers = layer)
  as.numeric(methods::as(fit@graph, "matrix"))
}"""
_TABU = """function(x, layer, penalty) {
  x <- as.data.frame(x)
  barred <- bnlearn::tiers2blacklist(unname(split(names(x), layer)))
  fit <- suppressWarnings(bnlearn::tabu(x, blacklist = barred, score = "bic-g", k = penalty * log(nrow(x)) / 2))
  as.numeric(bnlearn::amat(fit))
}"""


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


def _tpc(case: Case, alpha: float) -> np.ndarray:
    return _in_r("tpc", _TPC, case, alpha)


def _bnlearn(case: Case, penalty: float) -> np.ndarray:
    return maximal_pdag(_in_r("bnlearn", _TABU, case, penalty), case.layer)


def _boss(case: Case, penalty: float) -> np.ndarray:
    from tetrad_port import Knowledge, TetradPort

    tiers, names = Knowledge(), case.data.columns
    for tier, members in enumerate(case.layers):
        tiers.set_tier(tier, members)
    found = TetradPort().run_boss(case.data, penalty_discount=penalty, knowledge=tiers)[1]
    graph = np.zeros(case.dag.shape, dtype=bool)
    for a, b in [*found["directed_edges"], *found["undirected_edges"], *(e[::-1] for e in found["undirected_edges"])]:
        graph[names.get_loc(a), names.get_loc(b)] = True
    return graph


def _robjects(package: str) -> Any:
    """Return rpy2's interface, or raise ImportError if R or a package of R's is missing."""
    try:
        from rpy2 import robjects
    except (OSError, ValueError) as error:
        raise ImportError(error) from None
    if not robjects.r(f'isTRUE(suppressMessages(requireNamespace("{package}", quietly = TRUE)))')[0]:
        raise ImportError(f"R has no package {package}")
    return robjects


def _in_r(package: str, code: str, case: Case, setting: float) -> np.ndarray:
    """Run a function of the data, the layers from 1 and a setting, which gives an adjacency matrix."""
    robjects = _robjects(package)
    values = robjects.r.matrix(robjects.FloatVector(case.data.to_numpy().ravel(order="F")), nrow=len(case.data))
    graph = robjects.r(code)(values, robjects.IntVector(case.layer - case.layer.min() + 1), setting)
    return np.array(list(graph)).reshape(case.dag.shape, order="F") != 0


def _alphas(case: Case) -> tuple[float, ...]:
    return (1e-4, 1e-3) if _is_large(case) else (1e-4, 1e-3, 1e-2)


def _penalties(case: Case) -> tuple[float, ...]:
    """List multiples of the BIC's penalty."""
    return (2, 3) if _is_large(case) else (1, 2, 3)


def _is_large(case: Case) -> bool:
    return len(case.layer) >= 500


PEERS = {
    "pcalg": Method(_pcalg, _alphas),
    "tpc": Method(_tpc, lambda case: () if len(case.layer) >= 1000 else _alphas(case)),
    "causal-learn": Method(_causal_learn, lambda case: (1e-2,) if len(case.layer) <= 50 else ()),
    "bnlearn": Method(_bnlearn, lambda case: () if _is_large(case) else _penalties(case)),
    "FLOP": Method(_flop, lambda case: () if len(case.layer) >= len(case.data) else _penalties(case)),
    "BOSS": Method(_boss, _penalties),
}


def is_installed(name: str, method: Method) -> bool:
    """Try a method on a small case, which also pays for its start-up."""
    example = make("p50-L2-d3", 0)
    try:
        method.run(example, method.settings(example)[0])
    except (ImportError, ps.PodagError) as error:
        print(f"Skipping {name}: {error}")
        return False
    return True


def directed_by_layers(graph: np.ndarray, case: Case) -> np.ndarray:
    """Give a peer that takes no layers the direction of its cross-layer edges."""
    earlier = case.layer[:, None] < case.layer
    return (graph | (graph.T & earlier)) & ~earlier.T


def cdcsis_seconds(x: np.ndarray, y: np.ndarray, z: np.ndarray, n_resamples: int) -> float | None:
    """Time one test in R's cdcsis."""
    try:
        robjects = _robjects("cdcsis")
    except ImportError:
        return None
    timer = robjects.r(
        "function(x, y, z, n) system.time(cdcsis::cdcov.test(x, y, matrix(z, length(x)), num.bootstrap = n))[[3]]"
    )
    return timer(*(robjects.FloatVector(values.ravel(order="F")) for values in (x, y, z)), n_resamples)[0]
