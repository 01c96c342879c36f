"""Tell a hidden factor from a measured cause of many variables, a hub.

A search that misses a hub's edges leaves the hub in its children's residuals, where it looks like a factor. So a
factor must beat a rival model, in which the variable that is most like it acts on all others in its place. The
data can tell the two apart: given a hub, its children are independent, while given a mere indicator of a factor
they are not. The rival is the factor model with no noise in that indicator, so this is a likelihood ratio test.

A hub that is measured with error fails that test, and no data can tell it from a good indicator. The known order
decides then: a variable that is nearly the factor, and comes before most of what the factor acts on, is a hub.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from podag_stats._adjust.factor_model import FactorModel, edge_penalty, fit_model
from podag_stats._adjust.factors import Factors
from podag_stats._adjust.residuals import Regressions
from podag_stats._base.knowledge import Knowledge, pair_keys, split_keys, union
from podag_stats._base.types import Bools, Floats, Ints

# The constants were chosen on the hubs and hidden_factors cases of benchmarks/messy.py.
_SUSPECT = 0.5  # a communality or a leverage above this earns a variable the test; hubs had 0.8 or more
_N_SUSPECTS = 2  # by communality, since a good indicator of a real factor can outrank a hub
_HEYWOOD = 0.8  # a factor that is known this much through one residual is that residual, whatever the test says
_RELIABLE = 0.9  # the communality from which an earlier variable is taken for the factor itself
_MOST_HUBS = 4  # that are set aside in search of a given number of factors
_MISFIT = 0.1  # of a factor's penalty: what it can gain over a hub by mimicking other missed edges as well


class _Suspect(NamedTuple):
    variable: int
    others: Factors  # the combinations of the factors that are uncorrelated with it
    needs_test: bool


def without_hubs(model: FactorModel, knowledge: Knowledge | None = None) -> FactorModel:
    """Replace each factor that is really a hub by arrows from that hub."""
    hubs = list[int]()
    critical = max(edge_penalty(*model.residuals.shape), _MISFIT * model.factor_penalty)
    while True:
        for suspect in _suspects(model, hubs, knowledge):
            full = _including(suspect.variable, model)
            rival = _rival(full, suspect, hubs)
            if not suspect.needs_test or _likelihood_ratio(full, rival) < critical:
                model, hubs = rival, [*hubs, suspect.variable]
                break
        else:
            return model


def without_hubs_among(
    number: int, fit: Callable[[int], FactorModel], knowledge: Knowledge | None = None
) -> FactorModel:
    """Return a model with `number` factors that are not hubs, given a way to fit any number of factors."""
    first = fit(number)
    model, n_fitted = without_hubs(first, knowledge), number
    while model.n_factors < number:
        n_fitted += number - model.n_factors
        if n_fitted > min(number + _MOST_HUBS, first.most_factors):
            return first
        model = without_hubs(fit(n_fitted), knowledge)
    return fit_model(model.regressions, model.components(number).as_factors()) if model.n_factors > number else model


def _likelihood_ratio(model: FactorModel, rival: FactorModel) -> float:
    """Return how much deviance the factor saves, allowing for the extra slopes of a hub's curves or levels."""
    n_variables, n_rows = model.residuals.shape
    n_spare = rival.regressions.degrees.sum() - model.regressions.degrees.sum() - n_variables
    return float(n_rows * (rival.deviance - model.deviance) + max(n_spare, 0))


def _suspects(model: FactorModel, hubs: list[int], knowledge: Knowledge | None) -> Iterator[_Suspect]:
    """Yield the variables that the factors explain best, and the one that says most about them."""
    if model.factors is None:
        return
    scores, blocks = model.factors.whitened(), model.regressions.blocks
    loadings = model.residuals @ scores.T / np.sqrt(model.noise)[:, None]
    variance = np.linalg.inv(np.eye(len(scores)) + loadings.T @ loadings)
    leverages = np.einsum("ij,ij->i", loadings @ variance, loadings)
    correlations = (blocks.columns @ scores.T)[blocks.start[:-1]]
    correlations[hubs] = 0
    communalities = np.square(correlations).sum(axis=1)
    ranked, targets = np.argsort(-communalities, kind="stable"), model.regressions.targets

    def suspect(variable: int, direction: Floats, needs_test: bool) -> _Suspect:
        others = np.linalg.svd(direction[None])[2][1:]
        return _Suspect(variable, Factors(others @ scores, others @ variance @ others.T), needs_test)

    for j in ranked[communalities[ranked] > _RELIABLE].tolist():
        is_later = np.zeros(len(targets), dtype=bool) if knowledge is None else knowledge.precedes(j, targets)
        if (
            is_later.any()
            and np.average(is_later, weights=np.square(loadings @ correlations[j]) * (targets != j)) > 0.5
        ):
            yield suspect(j, correlations[j], False)
    directions = {j: correlations[j] for j in ranked[:_N_SUSPECTS].tolist() if communalities[j] > _SUSPECT}
    dominant = int(targets[leverages.argmax()])
    if leverages.max() > _SUSPECT:
        directions.setdefault(dominant, loadings[leverages.argmax()])
    for j, direction in directions.items():
        yield suspect(j, direction, j != dominant or leverages.max() < _HEYWOOD)


def _including(variable: int, model: FactorModel) -> FactorModel:
    """Make a variable an indicator of the factors, if it is none. Else only the rival would have its information."""
    blocks, arrows, targets = model.regressions.blocks, model.regressions.arrows, model.regressions.targets
    if variable in targets:
        return model
    return fit_model(Regressions(blocks, arrows, np.union1d(targets, [variable]), every_level=True), model.factors)


def _rival(model: FactorModel, suspect: _Suspect, hubs: list[int]) -> FactorModel:
    """Let the suspect act on all but its ancestors. Its parents may be misdirected children, so try it without them."""
    blocks, arrows, targets = model.regressions.blocks, model.regressions.arrows, np.unique(model.regressions.targets)
    hub, size, fits = suspect.variable, len(blocks.n_response), []
    source, target = split_keys(arrows, size)
    doubtful = (target == hub) & ~np.isin(source, hubs)
    for kept in [arrows, arrows[~doubtful]] if doubtful.any() else [arrows]:
        added = pair_keys(hub, targets[~_with_ancestors(hub, kept, size)[targets]], size)
        fits.append(fit_model(Regressions(blocks, union(kept, added), targets, every_level=True), suspect.others))
    return min(fits, key=lambda fit: fit.deviance)


def _with_ancestors(variable: int, arrows: Ints, n_variables: int) -> Bools:
    (source, target), marked = split_keys(arrows, n_variables), np.arange(n_variables) == variable
    while (onward := marked[target] & ~marked[source]).any():
        marked[source[onward]] = True
    return marked
