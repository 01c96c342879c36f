"""The functions that fit a graph."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from podag_stats._adjust.prepare import refuse_required_constants, usable_rows
from podag_stats._api.result import Result
from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, warn
from podag_stats._base.parallel import Workers
from podag_stats._base.protocols import CITest, Screen
from podag_stats._base.types import Name
from podag_stats._fit.cautions import ROUTINE
from podag_stats._fit.learn import learn
from podag_stats._fit.reading import Stated, read
from podag_stats._fit.settings import Settings, make_settings
from podag_stats._independence.oracle import Oracle, placeholder_data
from podag_stats._read.likely import Nearby
from podag_stats._read.source import open_data
from podag_stats._read.survey import Survey


def podag(
    spec: Any,
    data: Any,
    *,
    model: str = "gaussian",
    screen: str | Screen = "auto",
    test: str | CITest = "auto",
    search: str = "tests",
    alpha: float | Literal["auto"] = "auto",
    within: bool | Iterable[int] = True,
    max_depth: int | Literal["auto"] | None = "auto",
    required: Iterable[tuple[Name, Name]] = (),
    forbidden: Iterable[tuple[Name, Name]] = (),
    missing: str = "raise",
    n_jobs: int | None = 1,
    random_state: int | None = 0,
    progress: bool | Literal["auto"] = "auto",
    adjust: Iterable[Name] | Name = (),
    groups: Name | None = None,
    robust: bool = False,
    hidden: int | Literal["auto"] = 0,
    fdr: float | None = None,
    likely: Iterable[tuple[Name, Name]] | Nearby | None = None,
    exogenous: Iterable[Name] | Name = (),
    forbid_within: Iterable[int] = (),
    weights: Name | Survey | None = None,
    time: Name | None = None,
    confounding: bool = False,
) -> Result:
    """Learn a causal graph from data and a partial order of its variables.

    PODAG (Shojaie and Chen) screens each variable's candidate parents, searches the small sets that remain,
    and orients what it can. It assumes faithfulness, a correct order and, unless told otherwise, no hidden confounders.

    Parameters
    ----------
    spec : str, list of lists, dict, Series or networkx.DiGraph
        The layers. A formula has later layers on the left, as in ``"y1 + y2 ~ x1 + x2 | u"``; lists of names
        go earliest first; a map gives each name a layer number, or a missing value if it is unordered.
        Formulas joined by ``;`` state any partial order, and so does a DiGraph, in which a path from a to b puts
        a before b. A formula may use ``factor``, ``count``, ``Surv``, ``lag``, ``log``, ``log1p`` and ``sqrt``, as in
        ``'Surv(time, status == 2) ~ factor(arm, ref="placebo")'``. Columns that the spec does not name are left out.
    data : DataFrame, 2-D array, path or list of tables
        One row for each sample. Text and unordered categorical columns are factors. Several tables are matched
        on their index of sample names, and any of them may come from `read_plink`.
    model : {"gaussian", "copula", "additive", "additive_copula"}, default "gaussian"
        Linear effects; linear effects after replacing each number by the normal score of its rank; a sum
        of smooth functions; or a sum of smooth functions of the normal scores, for data that is skewed and curved.
    screen : str or Screen, default "auto"
        How candidates are selected: "forward", which "auto" means, "pcor", "sis", "lasso", "group_lasso",
        "debiased_lasso" or "foci".
    test : {"auto", "fisher_z", "f", "cdcov", "gcm", "kpc"} or CITest, default "auto"
        The independence test. "auto" is `FTest` in the additive models and `FisherZ` otherwise, and an edge at a
        binary variable, a factor, a count or a censored time must then also pass a second test, such as a logistic
        or Cox regression.
    search : {"tests", "score"}, default "tests"
        The paper's search for separating sets, or a search over orders for the lowest penalised likelihood,
        which usually makes fewer errors.
    alpha : float or "auto", default "auto"
        The level of each test. "auto" is 0.1 over the number of variables, at most 0.01. In the score search
        it sets the price of an edge, and "auto" learns that from the data.
    within : bool or list of int, default True
        Whether to learn edges among variables of unknown order too. False gives cross-layer edges only, and a list
        of layer numbers, counted from 1, gives those layers their own edges as well.
    max_depth : int, "auto" or None, default "auto"
        The most same-layer variables in a separating set. "auto" is a budget of tests for each variable,
        and None is no limit. Meeting a limit gives a warning.
    required, forbidden : iterable of (source, target)
        Edges that must be, or cannot be, in the graph. Forbidding one direction leaves the other open.
    missing : {"raise", "drop", "testwise", "impute"}, default "raise"
        Refuse missing values; drop each row that has one; let each test use the rows complete for it; or use every
        row, assuming that values are missing at random.
    n_jobs : int, default 1
        The number of threads, or -1 for all cores. None takes it from ``joblib.parallel_config``. It never changes
        the result.
    random_state : int or None, default 0
        The seed of the score search, of random tests and of cross-validation.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar. "auto" shows one once a fit has taken a few seconds.
    adjust : list of names, optional
        Columns to condition on everywhere, such as age, plate or ancestry. They are not nodes, and must not be
        effects of the nodes. Write ``"factor(plate)"`` for categories that are coded as numbers.
    groups : name, optional
        The column that says which rows are one person, family or site. Each group has its own level of every
        variable. A variable that varies within groups is judged and estimated within them, and one that is constant
        within groups counts once for each.
    robust : bool, default False
        Whether outlying or noisy rows count for less, and edges must pass a test that allows a changing variance.
    hidden : int or "auto", default 0
        The number of unmeasured factors that act on many variables. "auto" chooses it, and may choose none.
    fdr : float, optional
        In place of `alpha`: the share of false edges to accept. It covers which pairs are joined, not the
        directions, and rests on the model's assumptions.
    likely : iterable of (source, target), or Nearby, optional
        Pairs that are likelier than others to be edges, such as a gene and the markers near it. They are judged at
        a level of their own, which is learnt from how many of them turn out to be edges. Any other pair can still
        be found.
    exogenous : list of names, optional
        Variables that nothing in the data causes, such as a randomised arm, age or sex. They get no parents and no
        edges among themselves, but they may be correlated. A selector such as ``'starts_with("rs")'`` names many.
    forbid_within : list of int, optional
        The layers, counted from 1 as in `Result.layers`, whose members are known not to act on each other. This is
        knowledge, which the search uses, whereas `within` only says which edges to report.
    weights : name or Survey, optional
        The column of sampling weights, or a `Survey` with its strata and clusters. The graph and the effects are then
        those of the population, with design-based errors.
    time : name, optional
        The column that numbers the waves of a table in long form. ``lag(x)`` in the spec needs it, and `groups`.
    confounding : bool, default False
        Whether to look for pairs that share an unmeasured cause. They are listed in `Result.confounded`.

    Returns
    -------
    Result
        The maximal partially directed graph, and how it was reached.

    Raises
    ------
    PodagError
        If the spec, the data or the options cannot be used.

    Examples
    --------
    >>> import numpy as np, pandas as pd, podag_stats as ps
    >>> x1, e1, e2, e3 = np.random.default_rng(0).normal(size=(4, 1000))
    >>> x2, y1 = x1 + e1, x1 + e2
    >>> data = pd.DataFrame({"x1": x1, "x2": x2, "y1": y1, "y2": x2 + y1 + e3})
    >>> ps.podag("y1 + y2 ~ x1 + x2", data).edges[["source", "target", "directed"]]
      source target  directed
    0     x1     x2     False
    1     x1     y1      True
    2     x2     y2      True
    3     y1     y2      True
    """
    settings = make_settings("podag", locals())
    stated = Stated(spec, required, forbidden, likely, exogenous, forbid_within)
    return _fit(stated, data, [settings], n_jobs, progress)[0]


def pc(
    spec: Any,
    data: Any,
    *,
    model: str = "gaussian",
    test: str | CITest = "auto",
    alpha: float | Literal["auto"] = "auto",
    max_depth: int | Literal["auto"] | None = "auto",
    required: Iterable[tuple[Name, Name]] = (),
    forbidden: Iterable[tuple[Name, Name]] = (),
    missing: str = "raise",
    n_jobs: int | None = 1,
    random_state: int | None = 0,
    progress: bool | Literal["auto"] = "auto",
    adjust: Iterable[Name] | Name = (),
    groups: Name | None = None,
    robust: bool = False,
    hidden: int | Literal["auto"] = 0,
    fdr: float | None = None,
    likely: Iterable[tuple[Name, Name]] | Nearby | None = None,
    exogenous: Iterable[Name] | Name = (),
    forbid_within: Iterable[int] = (),
    weights: Name | Survey | None = None,
    time: Name | None = None,
    confounding: bool = False,
) -> Result:
    """Run the order-independent PC algorithm, or the paper's PC+ if the spec has layers.

    PC+ never conditions on a variable later than both ends of a pair, and directs edges by the layers. The
    skeleton of PC is that of pcalg's ``skeleton(method="stable")``. Colliders are decided by fresh tests, as
    in `podag`, so arrows can differ from pcalg's. It starts from all pairs, so it suits narrower data,
    and refuses more than 20,000 variables or than memory can hold.

    Parameters
    ----------
    spec : str, list of lists, dict, Series or networkx.DiGraph
        As in `podag`. The formula ``"."`` says that nothing is known.
    data, model, test, alpha, max_depth, required, forbidden, missing, n_jobs, random_state, progress
        As in `podag`, except that `max_depth` counts the whole separating set.
    adjust, groups, robust, hidden, fdr, likely, exogenous, forbid_within, weights, time, confounding
        As in `podag`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import podag_stats as ps
    >>> ps.pc(".", None, test=ps.Oracle([("a", "c"), ("b", "c")])).edges.directed.tolist()
    [True, True]
    """
    settings = make_settings("pc", locals())
    stated = Stated(spec, required, forbidden, likely, exogenous, forbid_within)
    return _fit(stated, data, [settings], n_jobs, progress)[0]


class NaiveGraphs(NamedTuple):
    """The three results of `naive`."""

    h0: Result
    h_minus_j: Result
    intersection: Result


def naive(
    spec: Any,
    data: Any,
    *,
    model: str = "gaussian",
    screen: str | Screen = "auto",
    test: str | CITest = "auto",
    alpha: float | Literal["auto"] = "auto",
    missing: str = "raise",
    n_jobs: int | None = 1,
    random_state: int | None = 0,
    progress: bool | Literal["auto"] = "auto",
) -> NaiveGraphs:
    """Estimate cross-layer edges by plain regression, the paper's baselines. Both give false edges.

    H(0) regresses each variable on the earlier ones, and mistakes indirect effects for direct ones. H(-j)
    adds the rest of its own layer, and so conditions on colliders.

    Parameters
    ----------
    screen : str or Screen, default "auto"
        "auto" tests each coefficient with `test`. Name a screen to select instead, as wide data requires.
    spec, data, model, test, alpha, missing, n_jobs, random_state, progress
        As in `podag`.

    Returns
    -------
    h0, h_minus_j, intersection : Result
        A named tuple of the two graphs and the edges that they share.

    Examples
    --------
    >>> import podag_stats as ps
    >>> oracle = ps.Oracle([("x1", "x2"), ("x1", "y1"), ("x2", "y2"), ("y1", "y2")])
    >>> [len(graph.edges) for graph in ps.naive("y1 + y2 ~ x1 + x2", None, test=oracle)]
    [3, 3, 2]
    """
    settings = make_settings("h0", locals() | {"within": False})
    if settings.screen is not None:
        if not arguments.is_auto(test) and test is not screen:
            raise PodagError(
                "naive either tests each coefficient or selects with a screen. Give test or screen, not both."
            )
        settings = replace(settings, test=None)
    each = [replace(settings, method=method) for method in NaiveGraphs._fields]
    return NaiveGraphs(*_fit(Stated(spec), data, each, n_jobs, progress))


def _fit(stated: Stated, data: Any, each: list[Settings], n_jobs: Any, progress: Any) -> list[Result]:
    settings, workers = each[0], Workers(arguments.jobs(n_jobs), arguments.progress(progress))
    if isinstance(data, str) and "~" in data and isinstance(stated.spec, pd.DataFrame | np.ndarray):
        raise PodagError("The formula comes first and the data second, as in podag('y ~ x', data).")
    oracle = settings.test or settings.screen
    if isinstance(oracle, Oracle) and stated.likely is not None:
        raise PodagError("An oracle has no level, so likely would have no effect. Leave it out.")
    if data is None and isinstance(oracle, Oracle) and not settings.needs_values:
        data = placeholder_data(oracle)
    with workers:
        table, knowledge, markers = read(stated, open_data(data), settings, workers)
        if settings.needs_values and knowledge.required:
            refuse_required_constants(usable_rows(table, settings.missing, settings.missing_choices), knowledge)
        records = [replace(learn(table, knowledge, one, workers), markers=markers) for one in each]
    for caution in dict.fromkeys(caution for record in records for caution in record.cautions):
        if not caution.startswith(ROUTINE):
            warn(caution)
    return [Result(record, table if len(table.values) else None) for record in records]
