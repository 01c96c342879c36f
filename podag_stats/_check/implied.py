"""Test the independences that a graph implies (Shipley, 2000), and look for nearly redundant columns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.redundancy import in_null_space
from podag_stats._base import tails
from podag_stats._base.blocks import with_gram
from podag_stats._base.errors import counted, listing
from podag_stats._base.job import Confirmer
from podag_stats._base.types import Name
from podag_stats._check.evidence import Evidence, Finding
from podag_stats._independence.regression import test_each, uneven_leverage, workspace

_MOST_TESTS = 1_000_000  # of linear ones; those of splines cost a hundred times as much
_MOST_RETESTS = 300
_NEARLY_ALL = 0.975  # of a variable's variance
_STRONG = 0.25  # a squared correlation
_MANY = 0.15  # of the variables. A large graph of clean data often lacks one strong edge, which is no cause to warn.


class Failure(NamedTuple):
    """An implied independence that the data rejects."""

    source: int
    target: int
    given: tuple[int, ...]
    p_value: float


class Implied(NamedTuple):
    """How the implied independences fared."""

    n_tested: int
    failures: list[Failure]  # the worst first
    sampled: bool


def test_implied(evidence: Evidence, confirmer: Confirmer | None) -> Implied:
    """Test each variable against those before it in one order of the graph, given its parents."""
    blocks, order = with_gram(evidence.blocks), np.argsort(evidence.depth, kind="stable")
    leverage = uneven_leverage(blocks) if evidence.smooth else None
    step = 1 + len(order) ** 2 // 2 // (_MOST_TESTS // 100 if evidence.smooth or blocks.observed.size else _MOST_TESTS)
    n_tested, doubtful = 0, []
    for rank in np.flatnonzero(np.isin(order, evidence.targets))[::-step].tolist():
        target = int(order[rank])
        parents = np.array(evidence.parents(target), dtype=np.int64)
        others = np.setdiff1d(order[:rank], parents)
        p_values = test_each(workspace(blocks, True, len(parents) + 2, leverage), others, target, parents)[:, 1]
        n_tested += int(np.count_nonzero(~np.isnan(p_values)))
        low = np.flatnonzero(p_values < evidence.alpha).tolist()
        doubtful += [Failure(int(others[i]), target, tuple(parents.tolist()), float(p_values[i])) for i in low]
    level = min(evidence.alpha, 0.05 / max(1, n_tested))  # Bonferroni's
    failures = sorted((each for each in doubtful if each.p_value < level), key=lambda each: each.p_value)
    for i, each in enumerate(failures[:_MOST_RETESTS] if confirmer else ()):
        verdict = confirmer(*each[:3])  # type: ignore[misc]
        failures[i] = each._replace(p_value=float(np.fmax(each.p_value, verdict[1] if verdict else 0)))
    failures = sorted((each for each in failures if each.p_value < level), key=lambda each: each.p_value)
    return Implied(n_tested, [each._replace(p_value=float(tails.plain(each.p_value))) for each in failures], step > 1)


def independences(evidence: Evidence, implied: Implied, scored: bool) -> Finding:
    """Put the tests into words. `scored` says that the graph came from the score search."""
    tested = f"{implied.n_tested:,} independences that the graph implies" + " (a sample of them)" * implied.sampled
    if not implied.failures:
        text = f"None of the {tested} fails." if implied.n_tested else "The graph implies no independence to test."
        return Finding(True, text)
    described = []
    for a, b, given, p_value in implied.failures[:3]:
        others = listing((evidence.names[j] for j in given), 4) or "nothing"
        described.append(f"{evidence.names[a]!r} and {evidence.names[b]!r} given {others} (p = {p_value:.1g})")
    fail = f"{len(implied.failures):,} {'fails' if len(implied.failures) == 1 else 'fail'}"
    return Finding(
        False,
        f"Of the {tested}, {fail} after Bonferroni's correction, so an edge is missing or points the wrong way. "
        f"The worst: {'; '.join(described)}.",
        _remedy(scored),
    )


def lost_edges(evidence: Evidence, scored: bool, restricted: frozenset[Name]) -> Finding | None:
    """See whether many variables stay strongly correlated, given their parents, with one to which they have no edge."""
    a, b, squares = evidence.unjoined
    n_free = len(evidence.values) * evidence.blocks.share.min()
    by_chance = 2 * math.log(max(1, len(squares)) / 0.001) / n_free  # a bound on the largest of them
    free = np.array([name not in restricted for name in evidence.names], dtype=bool)
    strong = np.flatnonzero((squares > max(_STRONG, by_chance)) & free[a] & free[b])
    if not len(strong) or len(np.union1d(a[strong], b[strong])) < _MANY * len(np.union1d(a, b)):
        return None
    strong = strong[np.argsort(-squares[strong])]
    pairs = evidence.pairs(list(zip(a[strong].tolist(), b[strong].tolist(), strict=True)))
    return Finding(
        False,
        f"These pairs have no edge, but are strongly correlated given their parents: {pairs}.",
        _remedy(scored),
        "it lacks edges between strongly correlated variables",
        "question the order of the layers" if scored else 'search="score"',
    )


def _remedy(scored: bool) -> str:
    return (
        "If other checks fail, attend to them first. Otherwise "
        + ("" if scored else 'try search="score" on complete rows, which seldom loses such an edge; or ')
        + "try a larger alpha, or question the order of the layers."
    )


def near_redundancy(evidence: Evidence, implied: Implied | None) -> list[int]:
    """List the variables that the others nearly determine. With `implied`, only if the graph fails around them."""
    numbers = np.flatnonzero(evidence.continuous)
    if not 2 < len(numbers) <= min(len(evidence.values) // 4, 500):
        return []
    columns = evidence.blocks.columns[evidence.blocks.start[numbers]]
    products = columns @ columns.T
    unexplained = 1 / np.diag(np.linalg.inv(products + 1e-9 * np.eye(len(numbers))))
    nearly = (unexplained < 1 - _NEARLY_ALL) & ~in_null_space(products)  # exact relations have their own warning
    if not nearly.any():
        return []
    involved = numbers[np.argsort(unexplained)[: np.count_nonzero(unexplained < 4 * (1 - _NEARLY_ALL))]].tolist()
    failing = set(involved) if implied is None else {end for each in implied.failures for end in each[:2]}
    return involved if failing & set(involved) else []


def redundancy(evidence: Evidence, involved: list[int], scored: bool) -> Finding:
    """Put the near redundancy into words."""
    if not involved:
        return Finding(True, "No column is so nearly computed from others that the graph suffers.")
    names = listing((evidence.names[j] for j in involved), 6)
    other_way = "" if scored else ', or use search="score"'
    return Finding(
        False,
        f"These {counted(len(involved), 'column')} are nearly computed from one another, or from others: {names}. "
        "Given the rest, each can look independent of its true neighbours, and the graph lacks edges there.",
        f"Leave out a column that is a sum or a ratio of others{other_way}.",
        f"{names} are nearly computed from one another",
        f"leave one out{other_way}",
    )
