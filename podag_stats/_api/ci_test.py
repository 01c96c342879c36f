"""One conditional independence test, by name of column."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from podag_stats._adjust.prepare import standardised, usable_rows
from podag_stats._adjust.redundancy import is_constant
from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, counted, listing
from podag_stats._base.names import find_column
from podag_stats._base.parallel import one_blas_thread
from podag_stats._base.protocols import CIResult, CITest, Dataset, checked_answer
from podag_stats._base.types import Name
from podag_stats._fit import plugins
from podag_stats._fit.settings import MISSING, MODELS, default_test
from podag_stats._independence.linear import FTest
from podag_stats._independence.oracle import Oracle, placeholder_data
from podag_stats._read.table import as_frame, encode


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
) -> CIResult:
    """Test whether two columns are independent given some others.

    Parameters
    ----------
    data : DataFrame, 2-D array or path
    x, y : str or int
        The two columns. `CdCov` regresses y on `given`, so y should be the later one if that is known. The
        additive `FTest` runs both ways and doubles the smaller p-value.
    given : list of names, or one name
    test : {"fisher_z", "f", "cdcov", "gcm"} or CITest, default "fisher_z"
    model : {"auto", "gaussian", "copula", "additive"}, default "auto"
        "auto" is additive for the F test and Gaussian otherwise.
    missing : {"raise", "drop", "testwise"}, default "raise"
        The last two are the same here: use the rows complete in these columns.
    random_state : int or None, default 0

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
    model = arguments.choice("model", model, ("auto", *MODELS))
    method = plugins.checked("test", test) or default_test(model)
    if model == "auto":
        model = "additive" if isinstance(method, FTest) else "gaussian"
    frame = as_frame(placeholder_data(method) if data is None and isinstance(method, Oracle) else data)
    by_text = {str(label): label for label in frame.columns}
    x, y = find_column(x, by_text), find_column(y, by_text)
    others = list(dict.fromkeys(find_column(name, by_text) for name in arguments.several(given)))
    if x == y or x in others or y in others:
        raise PodagError(f"x, y and given must be different columns; got {x!r}, {y!r} and {others!r}.")

    dataset = _dataset(frame, x, y, others, method, model, arguments.choice("missing", missing, MISSING), random_state)
    a, b = dataset.names.index(x), dataset.names.index(y)
    rest = tuple(j for j in range(len(dataset.names)) if j not in (a, b))
    with one_blas_thread():
        tester = method.tester(dataset)
        ways = [(a, b), (b, a)] if getattr(tester, "both_ways", False) else [(a, b)]
        answers = [checked_answer(tester(*pair, rest)) for pair in ways]
    if any(math.isnan(p_value) for _, p_value in answers):
        raise PodagError(
            f"Cannot test {x!r} against {y!r} given {listing(others) or 'nothing'}: either "
            f"{counted(len(dataset.values), 'row')} are too few, or the given columns determine one of the two. "
            "Condition on fewer columns."
        )
    statistic, p_value = min(answers, key=lambda answer: (answer[1], -answer[0]))
    return CIResult(statistic, min(1.0, len(answers) * p_value))


def _dataset(
    frame: Any,
    x: Name,
    y: Name,
    others: list[Name],
    method: CITest,
    model: str,
    missing: str,
    random_state: Any,
) -> Dataset:
    names = sorted([x, y, *others], key=str)
    if isinstance(method, Oracle):
        table, variables = encode(frame, names), np.arange(len(names))
        values, n_levels = table.values, np.zeros(len(names), dtype=np.int64)
    else:
        table = usable_rows(encode(frame, names), "raise" if missing == "raise" else "drop")
        variables = np.flatnonzero(~is_constant(table.values))
        for name in (x, y):
            if names.index(name) not in variables:
                raise PodagError(f"Column {name!r} is constant in the rows used, so there is nothing to test.")
        values, n_levels = standardised(table, variables, model)
    kept = tuple(names[j] for j in variables)
    return Dataset(values, n_levels, kept, model, 0.05, arguments.seed(random_state), table.positions[variables])
