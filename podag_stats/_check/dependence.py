"""Checks for what many variables share: groups of rows, batches and hidden factors."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.groups import intraclass_correlations
from podag_stats._adjust.hidden import FactorFinder
from podag_stats._base.errors import listing
from podag_stats._base.spans import beyond, span
from podag_stats._base.types import Floats, Ints, Name
from podag_stats._check.evidence import TOO_OFTEN, Evidence, Finding
from podag_stats._read.labels import BATCH_NAME, is_identifier
from podag_stats._read.table import Table

_NEAR, _FAR = 4, 30  # lags: rows this near may be one person's; rows this far apart are alike only if sorted
_MANY = 10  # variables
_GIVEN_A_COLUMN = 'groups="id", given such a column'
_NO_COLUMN = 'Add a column that says which rows belong together, and name it, as in groups="id".'


class _Grouping(NamedTuple):
    times: float  # too often that the tests reject
    name: Name
    n_groups: int
    correlation: float
    is_number: bool
    named: bool  # as such columns usually are


def dependent_rows(evidence: Evidence) -> Finding:
    """See whether the residuals are alike within the values of some column, or in neighbouring rows."""
    if evidence.adjustment.groups is not None:
        return Finding(True, "groups allows for rows that belong together.")
    for name, values in zip(evidence.table.names[:200], evidence.table.values.T, strict=False):
        if is_identifier(name) and 10 <= len(np.unique(values)) <= len(values) / 1.5 and not (values % 1).any():
            seen = f"{name!r} looks like an identifier that repeats, yet is a node"
            remedy = f"groups={_typed(name)}"
            return Finding(False, f"{seen}.", f"Take it out of the formula, and use {remedy}.", seen, remedy)
    best = max(_groupings(evidence, few=False), default=None, key=lambda grouping: grouping.times)
    if best is not None:
        seen, remedy = f"rows with the same {best.name!r} are alike", f"groups={_typed(best.name)}"
        detail = f"{best.n_groups:,} groups, with a typical correlation of {best.correlation:.2f}"
        text = f"R{seen[1:]} ({detail}), so the tests reject about {best.times:.0f} times too often."
        return Finding(False, text, f"Use {remedy}.", seen, remedy)
    if (times := _serial(evidence)) >= TOO_OFTEN:
        seen = "neighbouring rows are alike, as repeated measures are"
        text = f"{seen.capitalize()}, so the tests reject about {times:.0f} times too often."
        return Finding(False, text, _NO_COLUMN, seen, _GIVEN_A_COLUMN)
    return Finding(True, "The rows show no dependence.")


def shared_causes(evidence: Evidence, chosen: bool, scored: bool) -> Finding:
    """See whether a batch or a hidden factor acts on many variables. `chosen` says that the fit looked for factors."""
    targets = evidence.targets[~evidence.of_group[evidence.targets]]
    loadings = None
    if len(targets) >= _MANY and not chosen:
        plain = evidence.plain if len(targets) == len(evidence.targets) else None
        loadings = FactorFinder(evidence.blocks, targets).suspected_loadings(evidence.arrows, plain)
    # An unused column is as likely an outcome as a batch. It is named only if its name or a factor speaks for it.
    batches = [each for each in _groupings(evidence, few=True) if each.named or loadings is not None]
    if loadings is not None and not batches:  # with many variables, false edges can take a batch out of the residuals
        batches = list(_groupings(evidence.without_edges(), few=True))
    if best := max(batches, default=None, key=lambda grouping: (grouping.named, grouping.times)):
        seen = f"many variables differ between the {best.n_groups} values of {best.name!r}"
        remedy = f"adjust=[{_typed(f'factor({best.name})' if best.is_number and best.n_groups > 2 else best.name)}]"
        advice = f'If it is a batch or another cause, use {remedy}. If it is an effect, try hidden="auto".'
        brief = remedy if best.named else f'{remedy} if that is a cause, or else hidden="auto"'
        return Finding(False, f"M{seen[1:]}.", advice, seen, brief)
    if len(targets) < _MANY:
        return Finding(None, "Not checked, as a hidden factor shows only among ten variables or more.")
    if loadings is not None:
        most = listing(evidence.names[j] for j in targets[np.argsort(-np.abs(loadings))[:4]].tolist())
        return Finding(
            False,
            f"Something that is not in the graph acts on many variables, most of all on {most}.",
            'Use hidden="auto" or, if you have recorded a batch or another common cause, adjust=[...].'
            + ' Many missed edges can look the same, so compare the graph of search="score".' * (not scored),
            "an unmeasured factor or a batch acts on many variables",
            'hidden="auto", or adjust=[...]',
        )
    return Finding(True, "No batch or hidden factor acts on many variables.")


def excess_correlation(evidence: Evidence) -> Finding | None:
    """See whether the residuals' correlations are too large throughout, as when groups have no column."""
    *_, squares = evidence.unjoined
    if len(squares) < 3 * _MANY or evidence.adjustment.groups is not None:
        return None
    n_free = len(evidence.values) * evidence.blocks.share.max()
    inflation = float(np.minimum(n_free * squares, 9).mean())  # bounded, so that a few missed edges do not count
    if evidence.times_too_often(inflation) < TOO_OFTEN or inflation < 1 + 4 * math.sqrt(2 / len(squares)):
        return None
    residuals = evidence.residuals[evidence.continuous[evidence.targets]]
    if not _has_twins(residuals):  # many weak edges that were missed look the same up to here
        return None
    return Finding(
        False,
        f"Variables with no edge are as correlated as they would be in {n_free / inflation:,.0f} independent rows.",
        f'{_NO_COLUMN} If the rows are independent, try hidden="auto".',
        "the rows do not behave as independent samples",
        _GIVEN_A_COLUMN,
    )


def _has_twins(residuals: Floats) -> bool:
    """Whether more pairs of rows are alike than are opposite, by six standard errors."""
    some = residuals[:, np.random.default_rng(0).permutation(residuals.shape[1])[:1000]]
    ranks = (np.argsort(np.argsort(some, axis=1), axis=1) / some.shape[1] - 0.5).astype(np.float32)
    likeness = (ranks.T @ ranks)[np.triu_indices(ranks.shape[1], 1)]
    skewness = np.mean(((likeness - likeness.mean()) / likeness.std()) ** 3)
    return bool(skewness > 6 * math.sqrt(6 / len(likeness)))


def _typed(name: Name) -> str:
    return json.dumps(name, ensure_ascii=False)


def _candidates(table: Table) -> Iterator[tuple[Name, Floats, bool]]:
    """Yield the unused columns of labels, and the covariates that were read as numbers but could be codes."""
    for part in filter(None, (table.labels, table.adjust)):
        for name, values, column in zip(part.names, part.values.T, part.columns, strict=True):
            is_number = column.coded_as == "number"
            if part is table.labels or (
                column.kind == "number" and not (values % 1).any() and len(np.unique(values)) <= 30
            ):
                yield name, values, is_number


def _groupings(evidence: Evidence, few: bool) -> Iterator[_Grouping]:
    """Yield the columns, with few values or with many, within whose values the residuals are alike."""
    from scipy.special import fdtrc

    n_variables, n_rows = evidence.residuals.shape
    for name, values, is_number in _candidates(evidence.table) if n_variables > 1 else ():
        _, groups, sizes = np.unique(values[evidence.rows], return_inverse=True, return_counts=True)
        named = is_identifier(name) or bool(BATCH_NAME.search(str(name)))
        if not 2 <= len(sizes) < n_rows or few != (len(sizes) <= min(30, n_rows / 15) and not is_identifier(name)):
            continue
        residuals = evidence.residuals
        if is_number and not named and not few:  # a measurement in whole numbers, such as age, acts smoothly
            residuals = beyond(residuals, span((groups / len(sizes) - 0.5) ** np.arange(6)[:, None]))
        each = intraclass_correlations(residuals, groups, np.ones(n_rows))
        size = (n_rows - sizes @ sizes / n_rows) / (len(sizes) - 1)
        ratio = 1 + size * each / (1 - each)  # the F statistic of the analysis of variance
        n_alike = np.count_nonzero(fdtrc(len(sizes) - 1, n_rows - len(sizes), ratio) < 1e-3)
        # An unused column is often an effect, or a copy, of a few of the variables.
        needed = 2 if named else max(n_variables / 2, 2)
        times = evidence.times_too_often(1 + (sizes @ sizes / n_rows - 1) * _mean_product(each[None]))
        if n_alike >= needed and times >= TOO_OFTEN:
            yield _Grouping(times, name, len(sizes), float(np.median(each)), is_number, named)


def _serial(evidence: Evidence) -> float:
    """Return how many times too often the tests reject, given the correlations of rows near each other."""
    residuals = evidence.residuals[:, np.argsort(evidence.rows)]
    n_variables, n_rows = residuals.shape
    if n_variables < 2 or n_rows < 2 * _FAR:
        return 1.0
    lags: Ints = np.array([*range(1, _NEAR + 1), _FAR])
    each = np.array(
        [np.einsum("ij,ij->i", residuals[:, lag:], residuals[:, :-lag]) / (1 - lag / n_rows) for lag in lags]
    )
    near = each[:-1] - np.maximum(each[-1], 0)
    if np.count_nonzero((near[0] > 4 / math.sqrt(n_rows)) & (near[0] > each[-1])) < max(2, n_variables / 4):
        return 1.0
    return evidence.times_too_often(1 + 2 * _mean_product(np.maximum(near, 0)))


def _mean_product(correlations: Floats) -> float:
    """Add up, over the rows, the mean product of the entries of two different variables."""
    size = correlations.shape[1]
    return float((correlations.sum(axis=1) ** 2 - np.square(correlations).sum(axis=1)).sum() / (size * (size - 1)))
