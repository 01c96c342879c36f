"""Checks for what many variables share: groups of rows, batches and hidden factors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.groups import intraclass_correlations
from podag_stats._adjust.hidden import ENOUGH_VARIABLES, FactorFinder
from podag_stats._base.errors import listing
from podag_stats._base.spans import beyond, span
from podag_stats._base.types import Floats, Ints, Name
from podag_stats._check.columns import are_codes, determining_node, is_named_as_group
from podag_stats._check.evidence import (
    MANY_VARIABLES,
    SCAN_ROWS,
    STRICT_Z,
    TOO_OFTEN,
    VERY_STRICT_Z,
    Evidence,
)
from podag_stats._check.factors import has_many_near_copies
from podag_stats._check.finding import Finding, Remedy
from podag_stats._check.waves import serial_within_groups
from podag_stats._read.labels import is_identifier
from podag_stats._read.table import Table

# These constants were set by hand on the `groups`, `batch` and `clean` cases of benchmarks/messy.py.
_NEAR_LAG, _FAR_LAG = 4, 30  # rows this near may be one person's; rows this far apart are alike only if sorted
_MOST_BATCHES, _ROWS_IN_A_BATCH = 30, 15  # more or smaller ones are groups, since a covariate would cost too much
_FEWEST_GROUPS, _ROWS_IN_A_GROUP = 10, 1.5  # for a column that is named as an identifier to be one that repeats
_ANOVA_LEVEL = 1e-3  # at which a variable counts as differing between groups
_TREND_DEGREE = 5  # of the polynomial that is taken out first, if the codes might be amounts
_WINSORISED_CHI2 = 9  # the bound on each pair's statistic, so that a few missed edges do not count
_MOST_NAMES = 200  # that are read for an identifier among the nodes

_INDEPENDENT = Finding(True, "The rows show no dependence.")
_NO_COLUMN = "Do some rows belong to one person or site? If so, add a column that says which, and name it in groups=."
_NO_SIBLING_EDGES = "Are the members of a layer known not to act on each other? If so, name it in forbid_within=."
_ONE_TRAIT = (
    "Among so few variables, the data cannot tell a factor from edges. Do they measure a common trait, and not act on "
    "each other? If so, use"
)


class _Grouping(NamedTuple):
    times: float  # too often that the tests reject
    name: Name
    values: Floats
    n_groups: int
    correlation: float
    is_number: bool
    named: bool  # as such columns usually are


def dependent_rows(evidence: Evidence, whole: Evidence) -> Finding:
    """See whether the residuals are alike within the values of some column, or in neighbouring rows."""
    if evidence.adjustment.groups is not None:
        return serial_within_groups(evidence) or Finding(True, "groups allows for rows that belong together.")
    if (sampling := evidence.adjustment.sampling) is not None and np.bincount(sampling.units).max() > 1:
        return Finding(True, "The survey's clusters allow for rows that belong together.")
    for name, values in zip(evidence.table.names[:_MOST_NAMES], evidence.table.values.T, strict=False):
        n_values = len(np.unique(values)) if is_identifier(name) and not (values % 1).any() else 0
        if _FEWEST_GROUPS <= n_values <= len(values) / _ROWS_IN_A_GROUP:
            seen = f"{name!r} looks like an identifier that repeats, yet is a node"
            question = f"{_which_rows(name)} If so, take it out of the formula, and use"
            return Finding(False, f"{seen}.", seen=seen, question=question, if_so=("groups", name))
    if best := _best(_groupings(evidence, few=False), whole, as_covariate=False):
        seen = f"rows with the same {best.name!r} are alike"
        detail = f"{best.n_groups:,} groups, with a typical correlation of {best.correlation:.2f}"
        text = f"R{seen[1:]} ({detail}), so the tests reject about {best.times:.0f} times too often."
        question = f"{_which_rows(best.name)} If so, use"
        return Finding(False, text, seen=seen, question=question, if_so=("groups", best.name))
    if (times := _serial_correlation(evidence)) >= TOO_OFTEN:
        seen = "neighbouring rows are alike, as repeated measures and time series are"
        text = f"{seen.capitalize()}, so the tests reject about {times:.0f} times too often."
        return Finding(False, text, seen=seen, question=_NO_COLUMN)
    return _INDEPENDENT


def shared_causes(evidence: Evidence, whole: Evidence, chosen: bool) -> Finding:
    """See whether a batch or a hidden factor acts on many variables. `chosen` says that the fit has found factors."""
    targets = evidence.targets[~evidence.of_group[evidence.targets]]
    loadings = None
    if len(targets) >= MANY_VARIABLES and not chosen:
        loadings = FactorFinder(evidence.blocks, targets, evidence.knowledge).suspected_loadings(evidence.arrows)
    suspected = loadings is not None
    as_good_as_measured = suspected and has_many_near_copies(evidence)
    remedy = Remedy.HIDDEN if suspected and not as_good_as_measured and len(targets) >= ENOUGH_VARIABLES else None

    def is_plausible(each: _Grouping) -> bool:
        """An unused column is as likely an outcome as a batch, unless its name says so or it replaces the factor."""
        return each.named or (remedy is not None and _accounts_for_factor(evidence, targets, each.values))

    best = _best(filter(is_plausible, _groupings(evidence, few=True)), whole)
    if suspected and not best:  # with many variables, false edges can take a batch out of the residuals
        best = _best(filter(is_plausible, _groupings(evidence.without_edges(), few=True)), whole)
    if best:
        seen = f"many variables differ between the {best.n_groups} values of {best.name!r}"
        term = f"factor({best.name})" if best.is_number and best.n_groups > 2 else best.name
        question = f"Is {best.name!r} a batch or another cause of the nodes, and an effect of none? If so, use"
        return Finding(False, f"M{seen[1:]}.", "", seen, remedy, question, ("adjust", term))
    if len(targets) < MANY_VARIABLES:
        return Finding(None, "Not checked, as a hidden factor shows only among ten variables or more.")
    if as_good_as_measured:
        is_known = len(evidence.knowledge.forbid_within) > 0
        return Finding(
            False,
            "Many variables share more than the graph accounts for, although their parents nearly determine them. That "
            "is what error in the measure of a common parent does: it joins the parent's children by false edges. A "
            "hidden factor would take the parent's true edges too.",
            seen="a common parent of many variables seems to be measured with error" * (not is_known),
            question=_NO_SIBLING_EDGES * (not is_known),
            by_hand="forbid_within keeps those edges out of its layers." * is_known,
        )
    if loadings is not None:
        owners = np.repeat(targets, evidence.blocks.n_response[targets])[np.argsort(-np.abs(loadings))]
        most = listing(list(dict.fromkeys(evidence.names[j] for j in owners.tolist()))[:4])
        return Finding(
            False,
            f"Something that is not in the graph seems to act on many variables, most of all on {most}.",
            "If you have recorded a batch or another common cause, name it in adjust=.",
            "an unmeasured factor or a batch seems to act on many variables",
            remedy,
            "" if remedy else _ONE_TRAIT,
            None if remedy else ("hidden", "auto"),
        )
    return Finding(True, "hidden allows for them." if chosen else "No batch or hidden factor acts on many variables.")


def excess_correlation(evidence: Evidence) -> Finding:
    """See whether the residuals' correlations are too large throughout, as when groups have no column."""
    if evidence.adjustment.groups is not None:
        return Finding(True, "groups allows for rows that belong together.")
    *_, squares = evidence.unjoined
    if len(squares) < 3 * MANY_VARIABLES or evidence.adjustment.factors is not None:  # estimated factors leave some
        return _INDEPENDENT
    n_free = len(evidence.values) * evidence.blocks.share.max()
    inflation = float(np.minimum(n_free * squares, _WINSORISED_CHI2).mean())
    if evidence.times_too_often(inflation) < TOO_OFTEN or inflation < 1 + STRICT_Z * math.sqrt(2 / len(squares)):
        return _INDEPENDENT
    if not _has_twins(evidence.residuals[evidence.continuous[evidence.targets]]):  # weak missed edges have none
        return _INDEPENDENT
    return Finding(
        False,
        f"Variables with no edge are as correlated as they would be in {n_free / inflation:,.0f} independent rows.",
        seen="the rows do not behave as independent samples",
        question=_NO_COLUMN,
    )


def _accounts_for_factor(evidence: Evidence, targets: Ints, values: Floats) -> bool:
    """Whether no factor is suspected once a column's levels are adjusted for."""
    known, values = evidence.adjustment, values[evidence.rows]
    covariates = np.vstack([known.covariates, values == np.unique(values)[1:, None]])
    adjusted = replace(evidence, adjustment=replace(known, covariates=covariates))
    return FactorFinder(adjusted.blocks, targets, evidence.knowledge).suspected_loadings(evidence.arrows) is None


def _which_rows(name: Name) -> str:
    return f"Does {name!r} say which rows belong to one person, family or site?"


def _best(groupings: Iterable[_Grouping], whole: Evidence, as_covariate: bool = True) -> _Grouping | None:
    """Choose the column to ask about, passing over any that is a node in another form."""
    for each in sorted(groupings, key=lambda each: (each.named, each.times), reverse=True):
        amounts = (False, True) if each.is_number and not each.named else (False,)
        if all(determining_node(whole, each.values, is_amount, as_covariate) is None for is_amount in amounts):
            return each
    return None


def _has_twins(residuals: Floats) -> bool:
    """Whether more pairs of rows are alike than are opposite, by a test of the skewness of their inner products."""
    some = residuals[:, np.random.default_rng(0).permutation(residuals.shape[1])[:SCAN_ROWS]]
    ranks = (np.argsort(np.argsort(some, axis=1), axis=1) / some.shape[1] - 0.5).astype(np.float32)
    likeness = (ranks.T @ ranks)[np.triu_indices(ranks.shape[1], 1)]
    skewness = np.mean(((likeness - likeness.mean()) / likeness.std()) ** 3)
    return bool(skewness > VERY_STRICT_Z * math.sqrt(6 / len(likeness)))


def _candidates(table: Table) -> Iterator[tuple[Name, Floats, bool]]:
    """Yield the unused columns of labels, and the covariates that were read as numbers but could be codes."""
    for part in filter(None, (table.labels, table.adjust)):
        for name, values, column in zip(part.names, part.values.T, part.columns, strict=True):
            could_be_codes = part is table.labels or (
                column.kind == "number" and not (values % 1).any() and len(np.unique(values)) <= _MOST_BATCHES
            )
            if could_be_codes and not np.isnan(values).any():
                yield name, values, column.coded_as == "number"


def _groupings(evidence: Evidence, few: bool) -> Iterator[_Grouping]:
    """Yield the columns, with few values or with many, within whose values the residuals are alike."""
    from scipy.special import fdtrc

    n_variables, n_rows = evidence.residuals.shape
    covariates = evidence.table.adjust.names if evidence.table.adjust else ()
    for name, values, is_number in _candidates(evidence.table) if n_variables > 1 else ():
        _, groups, sizes = np.unique(values[evidence.rows], return_inverse=True, return_counts=True)
        most = _FEWEST_GROUPS - 1 if is_identifier(name) else min(_MOST_BATCHES, n_rows / _ROWS_IN_A_BATCH)
        if not 2 <= len(sizes) < n_rows or few != (len(sizes) <= most) or (name in covariates and not few):
            continue
        if is_number and not are_codes(name, values):
            continue
        residuals, named = evidence.residuals, is_named_as_group(name)
        if is_number and not named and not few:  # a measurement in whole numbers acts smoothly
            trend = (groups / len(sizes) - 0.5) ** np.arange(_TREND_DEGREE + 1)[:, None]
            residuals = beyond(residuals, span(trend))
        each = intraclass_correlations(residuals, groups, np.ones(n_rows))
        size = (n_rows - sizes @ sizes / n_rows) / (len(sizes) - 1)
        f_statistic = 1 + size * each / (1 - each)
        n_alike = np.count_nonzero(fdtrc(len(sizes) - 1, n_rows - len(sizes), f_statistic) < _ANOVA_LEVEL)
        # An unused column is often an effect, or a copy, of a few of the variables.
        needed = 2 if named else max(n_variables / 2, 2)
        design_effect = 1 + (sizes @ sizes / n_rows - 1) * _mean_product(each[None])
        if n_alike >= needed and (times := evidence.times_too_often(design_effect)) >= TOO_OFTEN:
            yield _Grouping(times, name, values, len(sizes), float(np.median(each)), is_number, named)


def _serial_correlation(evidence: Evidence) -> float:
    """Return how many times too often the tests reject, by Bartlett's formula from the residuals' autocorrelations."""
    residuals = evidence.residuals[:, np.argsort(evidence.rows)]
    n_variables, n_rows = residuals.shape
    if n_variables < 2 or n_rows < 2 * _FAR_LAG:
        return 1.0
    lags: Ints = np.array([*range(1, _NEAR_LAG + 1), _FAR_LAG])
    each = np.array(
        [np.einsum("ij,ij->i", residuals[:, lag:], residuals[:, :-lag]) / (1 - lag / n_rows) for lag in lags]
    )
    near = each[:-1] - np.maximum(each[-1], 0)
    if np.count_nonzero((near[0] > STRICT_Z / math.sqrt(n_rows)) & (near[0] > each[-1])) < max(2, n_variables / 4):
        return 1.0
    return evidence.times_too_often(1 + 2 * _mean_product(np.maximum(near, 0)))


def _mean_product(correlations: Floats) -> float:
    """Add up, over the rows, the mean product of the entries of two different variables."""
    size = correlations.shape[1]
    return float((correlations.sum(axis=1) ** 2 - np.square(correlations).sum(axis=1)).sum() / (size * (size - 1)))
