"""Checks of the model's form: skewed variables, curved effects and interactions.

Each scans cheaply for a departure, and reports it only if allowing for it adds or removes edges.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from podag_stats._adjust.adjustment import RowMap
from podag_stats._adjust.scales import normal_scores
from podag_stats._base.errors import listing
from podag_stats._base.spans import of_unit_length, sums_of_squares
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._check.evidence import Evidence, Finding

_SKEWED = 0.35  # in Groeneveld and Meeden's measure, on which an exponential has 0.56
_SIZEABLE = 0.02  # the share of a residual's variance that a missing curve must explain
_MOST_RETESTS = 12
_MOST_MULTIPLIED = 24  # variables among which products are tried


def in_normal_scores(evidence: Evidence) -> Evidence:
    """Replace the continuous variables by their normal scores."""
    values = evidence.values.copy(order="F")
    scores = normal_scores(values[:, evidence.continuous])
    values[:, evidence.continuous] = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    return replace(evidence, values=values)


def skew(evidence: Evidence) -> Finding:
    """See whether strongly skewed variables have other edges in normal scores."""
    some = np.sort(evidence.values[:: 1 + len(evidence.values) // 1000].astype(np.float32), axis=0)
    low, middle, high = some[[len(some) // 20, len(some) // 2, -1 - len(some) // 20]]
    measure = np.abs(high + low - 2 * middle) / np.maximum(high - low, 1e-12) * evidence.continuous
    skewed = measure > max(_SKEWED, 3.5 / math.sqrt(len(some)))
    changed = _changed_by_ranks(evidence, skewed) if skewed.any() else []
    if not evidence.are_enough(len(changed)):
        return Finding(True, "The graph does not depend on any skew.")
    involved = sorted({j for pair in changed for j in pair if skewed[j]}, key=lambda j: -measure[j])
    names = [evidence.names[j] for j in involved or np.flatnonzero(skewed).tolist()]
    return Finding(
        False,
        f"Some variables are strongly skewed ({listing(names, 4)}), and on the scale of ranks these pairs gain or lose "
        f"an edge: {evidence.pairs(changed)}.",
        f'Use model="copula", or transform them in the formula, as in log({names[0]}).',
        "some variables are strongly skewed",
        'model="copula"',
    )


def curves(evidence: Evidence) -> Finding:
    """See whether curves join variables that lines do not, or account for edges."""
    curved = np.flatnonzero(evidence.continuous | np.array([kind == "ordered" for kind in evidence.kinds]))
    targets, _ = _numeric_targets(evidence)
    if not len(curved) or not len(targets):
        return Finding(True, "No variable has enough values for a curve.")
    shares = _curve_shares(evidence, curved) * (evidence.depth[curved] <= evidence.depth[targets, None])
    bar = max(_SIZEABLE / 4, 2 * math.log(shares.size / 0.01) / len(evidence.values))
    gained, lost, bent = [], [], set()
    for y, x, share in _largest(shares, bar, targets, curved):
        parents = evidence.parents(y)
        if x in parents and y not in bent:
            bent.add(y)
            lost += _lost_to_curves(evidence, y, x)
        elif share > _SIZEABLE and not evidence.adjacent(x, y) and (y, x) not in gained:
            p_value = evidence.p_value(evidence.block(x, 4), y, parents, 4, sandwich=True)
            gained += [(x, y)] * (p_value < evidence.alpha / 100)
        if evidence.are_enough(len(gained) + len(lost)) and len(gained) + len(lost) >= 3:
            break
    if not evidence.are_enough(len(gained) + len(lost)):
        return Finding(True, "No curved effect changes the graph.")
    parts = [f"curves join {evidence.pairs(gained)}, which have no edge"] * bool(gained)
    parts += [f"curves in other variables account for {evidence.pairs(lost)}"] * bool(lost)
    counts = [evidence.names[j] for pair in lost for j in pair if _is_count(evidence, j)]
    other_way = f", or count({counts[0]}) for a count" if counts else ""
    return Finding(
        False,
        f"Some effects are not straight lines: {'; '.join(parts)}.",
        f'Use model="additive"{other_way}.',
        "some effects are curved",
        f'model="additive"{other_way}',
    )


def interactions(evidence: Evidence) -> Finding:
    """See whether the product of two variables acts on a third, to which they are not both joined."""
    targets, residuals = _numeric_targets(evidence)
    x = evidence.values.T[targets]
    common = targets[evidence.continuous[targets] | (np.square(x).max(axis=1) < 10)]  # not a rare flag
    earliest = common[np.argsort(evidence.depth[common], kind="stable")]
    factors = earliest[:: max(1, len(earliest) // _MOST_MULTIPLIED)][:_MOST_MULTIPLIED]
    a, b = (factors[end] for end in np.triu_indices(len(factors), 1))
    if not len(a):
        return Finding(True, "There are too few variables for an interaction.")
    step = 1 + len(evidence.values) // 1000
    bounded = np.tanh(evidence.values.T[:, ::step].astype(np.float32))
    bounded -= bounded.mean(axis=1, keepdims=True)
    products, residuals = bounded[a] * bounded[b], of_unit_length(residuals[:, ::step].astype(np.float32), 1e-3)
    y = targets[:, None]
    possible = (np.maximum(evidence.depth[a], evidence.depth[b]) <= evidence.depth[y]) & (a != y) & (b != y)
    shares, found = (
        np.square(residuals @ products.T) * possible / (sums_of_squares(products) + 1e-6),
        list[str](),
    )
    bar = max(2 * _SIZEABLE, 2 * math.log(shares.size / 0.01) / products.shape[1])
    largest = _largest(shares, bar, targets, np.arange(len(a)))
    # A curve that the model lacks passes for an interaction, but a weaker one.
    curved = _curve_shares(evidence, np.flatnonzero(evidence.continuous)).max(axis=1, initial=0) if largest else shares
    for target, pair, share in largest:
        ends = [int(a[pair]), int(b[pair])]
        if (
            len(found) < 2
            and share > curved[np.searchsorted(targets, target)]
            and not evidence.adjacent(np.array(ends), target).all()
        ):
            product, given = np.tanh(evidence.values.T[ends]).prod(axis=0), sorted({*ends, *evidence.parents(target)})
            if evidence.p_value(product[None], target, given, 4, sandwich=True) < min(
                evidence.alpha / 100, 0.01 / shares.size
            ):
                found.append(
                    f"{evidence.names[ends[0]]!r} and {evidence.names[ends[1]]!r} on {evidence.names[target]!r}"
                )
    if not found:
        return Finding(True, "No interaction that changes the graph was seen.")
    return Finding(
        False,
        f"Some variables act through their product, and the graph lacks their edges: {'; '.join(found)}.",
        'Use screen="foci", test="kpc", which assume no model.',
        "some effects interact",
        'screen="foci", test="kpc"',
    )


def _changed_by_ranks(evidence: Evidence, skewed: Bools) -> list[tuple[int, int]]:
    ranked, (source, target) = in_normal_scores(evidence), evidence.ends
    numeric = np.array([kind in ("number", "ordered") for kind in evidence.kinds])
    suspects = np.flatnonzero(numeric[target] & np.isin(target, [*target[skewed[source]], *np.flatnonzero(skewed)]))
    # An edge whose source adds little to the fit in normal scores is the likeliest to go.
    slopes = ranked.plain.regressions.strengths()[suspects]
    changed: list[tuple[int, int]] = []
    for i in suspects[np.argsort(slopes)[:_MOST_RETESTS]].tolist():
        a, b = int(source[i]), int(target[i])
        p_value = ranked.p_value(ranked.block(a, 1), b, [j for j in ranked.parents(b) if j != a], 1)
        if not evidence.is_clearly_lost(p_value) or (len(changed) >= 3 and evidence.are_enough(len(changed))):
            break
        changed.append((a, b))
    # A pair is gained if the ranks fit better, and leave a dependence that the raw values do not show.
    raw, scored = (np.square(each.residuals @ each.residuals.T) * len(evidence.values) for each in (evidence, ranked))
    bar = max(2 * math.log(raw.size / 0.01), _SIZEABLE * len(evidence.values))
    for a, b in evidence.targets[np.argwhere(np.triu((scored > bar) & (raw < scored / 3), 1))].tolist():
        if (skewed[a] or skewed[b]) and numeric[a] and numeric[b] and not evidence.adjacent(a, b):
            changed.append((a, b))
    return changed


def _lost_to_curves(evidence: Evidence, y: int, curved: int) -> list[tuple[int, int]]:
    parents, lost = evidence.parents(y), []
    weakest = np.argsort(evidence.strength[evidence.ends[1] == y])[:3]
    for x in (parents[i] for i in weakest.tolist() if parents[i] != curved):
        others = [j for j in parents if j != x]
        if all(
            evidence.is_clearly_lost(evidence.p_value(evidence.block(x, size), y, others, None, sandwich))
            for size, sandwich in ((1, True), (4, True))
        ):
            lost.append((x, y))
    return lost


def _numeric_targets(evidence: Evidence) -> tuple[Ints, Floats]:
    """Return the targets, with their residuals, that are neither factors nor counts, which have links of their own."""
    chosen = np.array([evidence.kinds[j] not in ("factor", "count") for j in evidence.targets.tolist()], dtype=bool)
    return evidence.targets[chosen], evidence.residuals[chosen]


def _curve_shares(evidence: Evidence, variables: Ints) -> Floats:
    """Return the share of each numeric target's residual that a curve in each other variable explains."""
    targets, residuals = _numeric_targets(evidence)
    residuals = residuals.astype(np.float32)
    return sum(np.square(residuals @ part.T) for part in _bends(evidence, variables)) * (variables != targets[:, None])


def _bends(evidence: Evidence, variables: Ints) -> list[Floats]:
    """Return an even and an odd bend of each variable, bounded, and orthonormal to its line and to each other."""
    x = evidence.values.T[variables].astype(np.float32)  # enough for a scan
    even = 1 / (1 + x * x / 2)
    parts: list[Floats] = []
    row_map = None if evidence.adjustment.is_idle else RowMap(evidence.adjustment)
    for part in (x, even, x * even * even):
        part = row_map(part) if row_map else part - part.mean(axis=1, keepdims=True)
        for earlier in parts:
            part -= np.einsum("ij,ij->i", part, earlier)[:, None] * earlier
        parts.append(of_unit_length(part, 1e-3))
    return parts[1:]


def _largest(shares: Floats, bar: float, rows: Ints, columns: Ints) -> list[tuple[int, int, float]]:
    """List the largest entries above a bar, with the labels of their rows and columns."""
    at = np.argwhere(shares > bar)
    at = at[np.argsort(-shares[tuple(at.T)])[:_MOST_RETESTS]]
    return [(int(rows[i]), int(columns[j]), float(shares[i, j])) for i, j in at.tolist()]


def _is_count(evidence: Evidence, variable: int) -> bool:
    values = evidence.table.values[evidence.rows, evidence.table.names.index(evidence.names[variable])]
    return evidence.kinds[variable] == "number" and values.min() == 0 and not (values % 1).any()
