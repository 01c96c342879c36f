"""Start R, or say what to install, and call the few R functions that the bridge needs.

The R code below is fixed. Variables cross as column numbers, so no user's name ever reaches R.
"""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import importlib.util
import os
import shutil
from typing import Any

import numpy as np

from podag_stats._base.errors import PodagError, warn

_GET_R = "R (on Debian or Ubuntu, apt install r-base-dev), on the PATH or in R_HOME"
_GET_RPY2 = "rpy2 (pip install rpy2; with an R older than 4.5, pip install rpy2==3.5.17)"
_GET_PCALG = 'pcalg (in R: install.packages("BiocManager"); BiocManager::install("pcalg"))'

# Each function gives a list of vectors. Graphs go in and out as pcalg's own adjacency matrix, "amat".
_FUNCTIONS = """
numbered <- function(amat) `dimnames<-`(amat, rep(list(as.character(seq_len(nrow(amat)))), 2))
sufficient <- function(values) list(C = stats::cor(values), n = nrow(values))
as_amat <- function(graph) t(methods::as(graph, "matrix") != 0)

functions <- list(
  version = function() list(utils::packageDescription("pcalg")$Version),
  tests = function(values, questions) {
    s <- sufficient(values)
    each <- function(f) apply(questions, 1, function(q) f(q[1], q[2], q[q > 0][-(1:2)]))
    list(
      each(function(x, y, S) pcalg::zStat(x, y, S, s$C, s$n)),
      each(function(x, y, S) pcalg::gaussCItest(x, y, S, s)),
      each(function(x, y, S) pcalg::pcorOrder(x, y, S, s$C))
    )
  },
  skeleton = function(values, alpha, method, depth) {
    fit <- pcalg::skeleton(sufficient(values), pcalg::gaussCItest, alpha,
                           p = ncol(values), method = method, m.max = depth)
    list(as_amat(fit@graph))
  },
  pc = function(values, alpha, method, depth) {
    fit <- pcalg::pc(sufficient(values), pcalg::gaussCItest, alpha,
                     p = ncol(values), skel.method = method, m.max = depth)
    list(as_amat(fit@graph))
  },
  guarded_pc = function(values, alpha, method, depth, singular) {
    s <- sufficient(values)
    is_flat <- function(at) min(eigen(s$C[at, at], symmetric = TRUE, only.values = TRUE)$values) <= singular
    suspect <- is_flat(seq_len(ncol(values)))
    n_singular <- 0L
    test <- function(x, y, S, s) {
      if (s$n >= length(S) + 4 && !(suspect && is_flat(c(x, y, S)))) return(pcalg::gaussCItest(x, y, S, s))
      n_singular <<- n_singular + 1L
      NA
    }
    fit <- pcalg::pc(s, test, alpha, p = ncol(values), skel.method = method, m.max = depth, NAdelete = FALSE)
    sets <- unlist(fit@sepset, recursive = FALSE)
    list(as_amat(fit@graph), as.integer(unlist(sets)), lengths(sets), n_singular)
  },
  dag2cpdag = function(amat) {
    list(as_amat(pcalg::dag2cpdag(methods::as(t(numbered(amat)), "graphNEL"))))
  },
  add_bg_knowledge = function(amat, arrows) {
    ends <- matrix(as.character(as.integer(arrows)), ncol = 2)
    list(as.numeric(pcalg::addBgKnowledge(numbered(amat), ends[, 1], ends[, 2], checkInput = FALSE)))
  },
  amat_of = function(graph) {
    if (methods::is(graph, "pcAlgo")) graph <- graph@graph
    amat <- if (methods::is(graph, "graph")) as_amat(graph) else as.matrix(graph)
    list(as.numeric(amat), dim(amat), as.character(rownames(amat)), as.character(colnames(amat)))
  }
)

function(name, ...) {
  error <- warnings <- character()
  value <- tryCatch(
    withCallingHandlers(functions[[name]](...), warning = function(w) {
      warnings <<- union(warnings, conditionMessage(w))
      invokeRestart("muffleWarning")
    }),
    error = function(e) {
      error <<- conditionMessage(e)
      list()
    }
  )
  list(value, error, warnings)
}
"""


def call(name: str, *arguments: Any) -> list[np.ndarray]:
    """Run one of the functions above. A matrix comes back flat, column by column."""
    if name != "amat_of":
        _load_pcalg()
    value, errors, warnings = _dispatcher()(name, *map(_to_r, arguments))
    if len(errors):
        raise PodagError(f"R stopped in {name}: {errors[0]}")
    for message in warnings:
        warn(f"R warned in {name}: {message}")
    return [_from_r(vector) for vector in value]


def is_r_object(value: object) -> bool:
    """Whether a value came from rpy2, without importing it."""
    return type(value).__module__.startswith("rpy2.")


@functools.cache
def start_r() -> Any:
    """Return rpy2's low-level interface with R running. It is free of the user's conversion rules."""
    has_r = bool(shutil.which("R")) or os.path.isdir(os.environ.get("R_HOME", ""))
    missing = [_GET_R] * (not has_r) + [_GET_RPY2] * (importlib.util.find_spec("rpy2") is None)
    if missing:
        raise PodagError(f"r_bridge cannot start R. Install {'; then '.join(missing)}. It also needs {_GET_PCALG}.")
    try:
        interface = importlib.import_module("rpy2.rinterface")
        interface.initr()
    except Exception as error:  # rpy2 reports a mismatch through several types, one of them cffi's own
        raise PodagError(
            f"rpy2 {importlib.metadata.version('rpy2')} cannot load this R ({error}). It is probably too new "
            "for it: with an R older than 4.5, pip install rpy2==3.5.17. Otherwise check that R_HOME is right "
            "and reinstall rpy2, so that it is built for this R."
        ) from None
    return interface


@functools.cache
def _load_pcalg() -> None:
    if not start_r().evalr('suppressMessages(requireNamespace("pcalg", quietly = TRUE))')[0]:
        raise PodagError(f"R cannot load pcalg. Install {_GET_PCALG}, or add the library that holds it to R_LIBS.")


@functools.cache
def _dispatcher() -> Any:
    return start_r().evalr(f"local({{{_FUNCTIONS}}}, new.env(parent = baseenv()))")


def _to_r(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    interface = start_r()
    vector = interface.FloatSexpVector.from_memoryview(value.astype(float, copy=False).ravel("F").data)
    vector.do_slot_assign("dim", interface.IntSexpVector(value.shape))
    return vector


def _from_r(vector: Any) -> np.ndarray:
    if isinstance(vector, start_r().StrSexpVector) or not len(vector):
        return np.array(list(vector), dtype=object)
    return np.array(vector.memoryview()).ravel("F")
