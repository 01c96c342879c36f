"""Find hidden factors together with the graph, and choose how many there are.

EM for the factors, given a graph, alternates with a search for the graph, given the factors. It starts from the graph
without factors and looks for them in its residuals, so that a measured cause of many variables keeps its edges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from podag_stats._adjust.factor_model import MARGIN, FactorModel, fit_model
from podag_stats._adjust.factors import Factors
from podag_stats._adjust.hubs import without_hubs
from podag_stats._adjust.residuals import Regressions
from podag_stats._base.blocks import Blocks
from podag_stats._base.knowledge import Knowledge, split_keys
from podag_stats._base.types import Floats, Ints

FEWEST_AFFECTED = 4  # one factor fits three variables exactly, so with fewer it cannot be told from edges among them
ENOUGH_VARIABLES = 15  # to tell a factor from edges at all; among the 13 of R's pbc, factors replace 17 of 18 edges

# The rest were chosen by simulation; benchmarks/factors.py shows what they achieve.
_LOW_MARGIN = 1.2  # in place of MARGIN, while false edges still account for a part of a factor
_HIGH_MARGIN = 2.5  # in place of MARGIN, for a factor that needs no comparison with the model that lacks it
_N_LEADING = 3  # components, among which a sign of a factor is sought
_STRICT_ROUNDS, _MOST_ROUNDS = 2, 5  # of EM and search
_SETTLED = 30.0, 0.3  # a round that gains less than this, plus that for each slope, only swaps borderline edges
_WEAK_EFFECT = 0.25**2  # Cohen's f squared, below which an edge may stand in for a factor,
_WEAK_EVIDENCE = 3.0  # as may one that gains less than this many times its penalty
_WEAK_SHARE = 0.25  # a factor that the graph has absorbed leaves at least this many weak edges for each variable
_STILL_NEEDED = 0.6  # of its penalty: an edge stays on less evidence while the factors are still rough

# Given the factors so far, and whether to be strict, returns a DAG as sorted pair keys.
Search = Callable[[Factors | None, bool], Ints]


@dataclass(frozen=True, eq=False)
class FactorFinder:
    """The blocks of all variables, and those among them from whose residuals the factors are estimated."""

    blocks: Blocks
    variables: Ints
    knowledge: Knowledge | None = None

    def find(self, number: int | None, search: Search) -> FactorModel:
        """Estimate `number` factors, or choose how many."""
        plain = self._fit(search(None, False), None)
        model = plain if _shows_a_factor(plain, _LOW_MARGIN) else self._in_place_of_edges(plain)
        if model is None and not number:
            return plain
        model = model or plain
        # False edges can hide a weak factor. So the first graphs are sparse, and have a factor more than stands out.
        for _ in range(_STRICT_ROUNDS):
            found = model.components(number or model.most_factors)
            start = found.as_factors(slice(number or found.exceed(_LOW_MARGIN).sum() + 1))
            model = self._round(model, start, search, True)
        model = self._settled(model, number, search)
        while not number and (simpler := self._with_a_factor_fewer(model, search)):
            model = simpler
        while better := self._without_a_proxy(model, search):
            model = better
        if number:
            return model
        if model.criterion >= plain.criterion:
            return plain
        model = without_hubs(model, self.knowledge)
        return model if _is_broad(model) else plain

    def given(self, arrows: Ints, number: int) -> FactorModel:
        """Estimate the factors where the graph is known."""
        plain = self._fit(arrows, None)
        return fit_model(plain.regressions, plain.components(number).as_factors())

    def suspected_loadings(self, arrows: Ints) -> Floats | None:
        """Return each response column's loading on a factor that a graph leaves over or has absorbed, if any."""
        plain = self._fit(arrows, None)
        if _shows_a_factor(plain, MARGIN):
            found = plain.components(min(_N_LEADING, plain.most_factors))
            model = fit_model(plain.regressions, found.as_factors(found.exceed(MARGIN)))
        elif (absorbed := self._in_place_of_edges(plain)) is not None:
            model = absorbed
        else:
            return None
        rest = without_hubs(model, self.knowledge)
        if not _is_broad(rest) or (rest is not model and not _shows_a_factor(rest, MARGIN)):
            return None
        return rest.components(1).loadings[0][np.isin(rest.regressions.targets, self.variables)]

    def _fit(self, arrows: Ints, factors: Factors | None) -> FactorModel:
        return fit_model(Regressions(self.blocks, arrows, self.variables, every_level=True), factors)

    def _round(self, model: FactorModel, start: Factors, search: Search, strict: bool) -> FactorModel:
        """Search once. `start` replaces the model's factors only if it has another number of them."""
        if len(start.scores) != model.n_factors:
            model = fit_model(model.regressions, start)
        return self._fit(search(model.factors, strict), model.factors)

    def _settled(self, model: FactorModel, number: int | None, search: Search) -> FactorModel:
        """Go on until the criterion stops falling, keeping the factors that stand out."""
        for step in range(_MOST_ROUNDS):
            found = model.components(number or model.most_factors)
            start, previous = found.as_factors(slice(None) if number else found.exceed(MARGIN)), model
            model = self._round(model, start, search, False)
            tolerance = _SETTLED[0] + _SETTLED[1] * model.regressions.n_columns.sum()
            if step and model.n_factors == previous.n_factors and previous.criterion - model.criterion < tolerance:
                break
        return model

    def _with_a_factor_fewer(self, model: FactorModel, search: Search) -> FactorModel | None:
        """Drop the most doubtful factor, if that lowers the criterion (backward elimination)."""
        if model.factors is None:
            return None
        found = model.components(model.n_factors)
        doubtful = ~found.exceed(_HIGH_MARGIN) | (found.participation < FEWEST_AFFECTED)
        if not doubtful.any():
            return None
        worst = np.argmin(np.where(doubtful, found.participation * found.eigenvalues, np.inf))
        simpler = self._round(model, found.as_factors(np.arange(model.n_factors) != worst), search, False)
        simpler = self._without_a_proxy(simpler, search) or simpler
        return simpler if simpler.criterion < model.criterion else None

    def _without_a_proxy(self, model: FactorModel, search: Search) -> FactorModel | None:
        """Let the factors take over the edges of the variable that has most, if that lowers the criterion.

        A good indicator of a factor can act in the factor's place, while the estimated factor stands for that
        indicator's noise. This fits as well as the truth, with many more edges, and no single step leads out of it.
        """
        arrows = model.regressions.arrows
        source, target = split_keys(arrows, len(self.blocks.n_response))
        degree = np.bincount(np.concatenate([source, target]), minlength=1)
        if model.factors is None or degree.max() < FEWEST_AFFECTED:
            return None
        elsewhere = (source != degree.argmax()) & (target != degree.argmax())
        freed = self._with_needed_arrows(self._fit(arrows[elsewhere], model.factors), model)
        if not freed.improves_on(model):
            return None
        return min(freed, self._fit(search(freed.factors, False), freed.factors), key=lambda each: each.criterion)

    def _in_place_of_edges(self, plain: FactorModel) -> FactorModel | None:
        """Try factors in place of the weak edges, as a dense graph can leave no trace of them in its residuals."""
        regressions, penalties, (n_variables, n_rows) = plain.regressions, plain.edge_penalties, plain.residuals.shape
        limit = np.maximum(_WEAK_EFFECT * n_rows + regressions.degrees, _WEAK_EVIDENCE * penalties)
        statistics = n_rows * regressions.strengths()
        weak = (penalties > 0) & (statistics < limit)
        if np.count_nonzero(weak) < max(FEWEST_AFFECTED, _WEAK_SHARE * n_variables):
            return None
        sparse, best = self._fit(regressions.arrows[~weak], None), plain
        found = sparse.components(sparse.most_factors)
        for number in range(1, np.count_nonzero(found.exceed(_LOW_MARGIN)) + 1):
            model = self._with_needed_arrows(fit_model(sparse.regressions, found.as_factors(slice(number))), plain)
            if model.criterion < best.criterion:
                best = model
            elif number > best.n_factors + 1:
                break
        # It must beat the graph without the edges that do not pay, and not merely stand in for edges that were missed.
        pays = best.criterion < plain.criterion - np.maximum(penalties - statistics, 0).sum()
        replaces = np.count_nonzero(penalties) - len(best.regressions.arrows) >= FEWEST_AFFECTED
        return best if pays and replaces and _is_broad(best) else None

    def _with_needed_arrows(self, model: FactorModel, dense: FactorModel) -> FactorModel:
        """Refit a model, twice over, with those arrows of a denser one that its factors do not explain."""
        for _ in range(2):
            assert model.factors is not None
            statistics = dense.residuals.shape[1] * dense.regressions.strengths(model.factors.whitened())
            needed = statistics > _STILL_NEEDED * dense.edge_penalties
            model = self._fit(dense.regressions.arrows[needed], model.factors)
        return model


def _is_broad(model: FactorModel) -> bool:
    """Whether some factor acts on many variables. A narrow one is only another way to draw a few edges."""
    if model.factors is None:
        return False
    found = model.components(model.n_factors)
    return bool(((found.participation >= FEWEST_AFFECTED) | (found.n_salient >= 2 * FEWEST_AFFECTED)).any())


def _shows_a_factor(model: FactorModel, margin: float) -> bool:
    found = model.components(min(_N_LEADING, model.most_factors))
    return bool((found.exceed(margin) & (found.participation >= FEWEST_AFFECTED)).any())
