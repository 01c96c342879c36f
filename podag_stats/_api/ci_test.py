"""One conditional independence test, by name of column."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from podag_stats._adjust.adjustment import Adjustment
from podag_stats._adjust.prepare import Prepared, is_flat, usable_rows
from podag_stats._adjust.scales import row_order, standardised
from podag_stats._base import arguments, tails
from podag_stats._base.errors import PodagError, counted, listing, warn
from podag_stats._base.job import level_to_survive
from podag_stats._base.models import MODELS
from podag_stats._base.names import find_column
from podag_stats._base.parallel import one_blas_thread
from podag_stats._base.protocols import CIResult, CITest, Dataset, checked_answer
from podag_stats._base.types import Name
from podag_stats._confirm.second_tests import SecondTests, second_tests
from podag_stats._fit import plugins
from podag_stats._fit.settings import default_test
from podag_stats._independence.linear import FTest
from podag_stats._independence.oracle import Oracle, placeholder_data
from podag_stats._read.derived import Derived
from podag_stats._read.encode import encode
from podag_stats._read.events import censoring_cautions
from podag_stats._read.source import as_frame
from podag_stats._read.spec import read_spec
from podag_stats._read.table import Table


def ci_test(
    data: Any,
    x: Name,
    y: Name,
    given: Iterable[Name] | Name = (),
    test: str | CITest = "fisher_z",
    *,
    model: str = "auto",
    missing: str = "raise",
    random_state: int | None = 0,
    robust: bool = False,
) -> CIResult:
    """Test whether two columns are independent given some others.

    Parameters
    ----------
    data : DataFrame, 2-D array or path
    x, y : str or int
        The two columns. `CdCov` regresses y on `given`, so y should be the later one if that is known. The
        additive `FTest` and `KPC` run both ways and double the smaller p-value. With ``test="auto"``, y may be a term
        such as ``"count(visits)"`` or ``"Surv(time, dead)"``.
    given : list of names, or one name
    test : {"fisher_z", "auto", "f", "cdcov", "gcm", "kpc"} or CITest, default "fisher_z"
        "auto" is what `podag` asks of an edge: the model's linear test and any second test, such as a logistic
        regression for a binary y. The second decides a close call. The p-value is the least alpha at which the edge
        would stay, and the statistic that of the linear test.
    model : {"auto", "gaussian", "copula", "additive", "additive_copula"}, default "auto"
        "auto" is additive for the F test and Gaussian otherwise.
    missing : {"raise", "drop", "testwise"}, default "raise"
        The last two are the same here: use the rows complete in these columns.
    random_state : int or None, default 0
    robust : bool, default False
        Whether to allow the variance to change from row to row. The rows are not weighted.

    Returns
    -------
    CIResult
        A named tuple of ``statistic`` and ``p_value``.

    Raises
    ------
    PodagError
        If the test cannot be computed, as with too few rows.

    Examples
    --------
    >>> import numpy as np, podag_stats as ps
    >>> z, e1, e2 = np.random.default_rng(0).normal(size=(3, 500))
    >>> data = {"x": z + e1, "y": z + e2, "z": z}
    >>> ps.ci_test(data, "x", "y").p_value < 0.001, ps.ci_test(data, "x", "y", given="z").p_value < 0.001
    (True, False)
    """
    model, robust = arguments.choice("model", model, ("auto", *MODELS)), arguments.flag("robust", robust)
    method = plugins.checked("test", test) or default_test(model)
    if model == "auto":
        model = "additive" if isinstance(method, FTest) else "gaussian"
    frame = as_frame(placeholder_data(method) if data is None and isinstance(method, Oracle) else data)
    x, y, others, derived = _variables(frame, x, y, arguments.several(given))
    is_auto, table = arguments.is_auto(test), encode(frame, sorted([x, y, *others], key=str), derived)
    for caution in filter(
        None, [plugins.robust_caution(method) if robust else None, *censoring_cautions(table.columns)]
    ):
        warn(caution)
    if table.events and not is_auto:
        raise PodagError("A censored time needs test='auto'.")
    missing = "raise" if arguments.choice("missing", missing, ("raise", "drop", "testwise")) == "raise" else "drop"
    table = table if isinstance(method, Oracle) else usable_rows(table, missing, ["drop"])
    ready = _prepared(table, (x, y), model, isinstance(method, Oracle))
    names, positions = tuple(table.names[j] for j in ready.variables), table.positions[ready.variables]
    seed = arguments.seed(random_state)
    dataset = Dataset(ready.values, ready.n_levels, names, model, 0.05, seed, positions, robust=robust)
    second = second_tests(table, ready, model, is_auto, robust) if plugins.works_on_blocks(method) else None

    a, b = names.index(x), names.index(y)
    rest = tuple(j for j in range(len(names)) if j not in (a, b))
    with one_blas_thread():
        tester = method.tester(dataset)
        ways = [(a, b), (b, a)] if getattr(tester, "both_ways", False) else [(a, b)]
        answers = [_confirmed(checked_answer(tester(*pair, rest)), second, *pair, rest) for pair in ways]
    if any(math.isnan(p_value) for _, p_value in answers):
        raise PodagError(
            f"Cannot test {x!r} against {y!r} given {listing(others) or 'nothing'}: either "
            f"{counted(len(dataset.values), 'row')} are too few, or the given columns determine one of the two. "
            "Condition on fewer columns."
        )
    statistic, p_value = min(answers, key=lambda answer: (answer[1], -answer[0]))
    return CIResult(statistic, min(1.0, len(answers) * p_value))


def _variables(frame: Any, x: Name, y: Name, given: list[Name]) -> tuple[Name, Name, list[Name], dict[Name, Derived]]:
    """Find the columns, or read the terms, that the names stand for."""
    by_text, derived = {str(label): label for label in frame.columns}, {}

    def found(name: Name) -> Name:
        if str(name) in by_text or "(" not in str(name):
            return find_column(name, by_text)
        spec = read_spec([[name]], list(by_text.values()), (), (), {})
        derived.update(spec.derived)
        return spec.names[0]

    x, y, others = found(x), found(y), list(dict.fromkeys(map(found, given)))
    if x == y or x in others or y in others:
        raise PodagError(f"x, y and given must be different columns; got {x!r}, {y!r} and {others!r}.")
    return x, y, others, derived


def _prepared(table: Table, pair: tuple[Name, Name], model: str, unread: bool) -> Prepared:
    variables = np.arange(len(table.names)) if unread else np.flatnonzero(~is_flat(table))
    for name in pair:
        if table.names.index(name) not in variables:
            raise PodagError(f"Column {name!r} is constant in the rows used, so there is nothing to test.")
    rows = np.arange(len(table.values)) if unread else row_order(table, variables)
    values, n_levels = (table.values, 0 * variables) if unread else standardised(table, variables, model, rows)
    return Prepared(variables, values, n_levels, rows, Adjustment(np.empty((0, len(rows)))))


def _confirmed(answer: CIResult, second: SecondTests | None, x: int, y: int, given: tuple[int, ...]) -> CIResult:
    if second is None or (verdict := second(x, y, given)) is None:
        return answer
    floor = level_to_survive(answer.p_value) if second.overrules(np.array(x), np.array(y)) else answer.p_value
    return answer._replace(p_value=float(np.maximum(floor, tails.plain(verdict[1]))))
