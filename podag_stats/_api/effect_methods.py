"""The methods of a result that estimate effects."""

from __future__ import annotations

from typing import Any

import pandas as pd

from podag_stats._api.sensitivity import Sensitivity
from podag_stats._base import arguments
from podag_stats._base.types import Name
from podag_stats._effects import direct, mediation, sensitivity, total
from podag_stats._effects.pooling import pooled, pooled_total
from podag_stats._effects.request import Request
from podag_stats._effects.terms import SCALES
from podag_stats._fit.record import Record
from podag_stats._read.table import Table


class EffectMethods:
    """A part of `Result`."""

    _record: Record
    _table: Table | None

    def effects(self, data: Any = None, *, level: float = 0.95, scale: str = "data") -> pd.DataFrame:
        """Estimate each direct effect, by regressing every variable on its parents.

        Parameters
        ----------
        data : DataFrame, 2-D array or path, optional
            Rows that played no part in choosing the graph, which give honest intervals. By default the
            fitted rows are used again: intervals and p-values are then too good, and marked `optimistic`.
        level : float, default 0.95
            The confidence level.
        scale : {"data", "standardized", "ratio"}, default "data"
            "data" gives differences in the data's units or, for the copula model, in normal scores; for a censored
            time, log hazard ratios. "standardized" divides a difference by the target's standard deviation, and
            states it for one standard deviation of a numeric source. "ratio" gives odds ratios for a binary target
            or a factor, rate ratios for a count and hazard ratios for a censored time; a number keeps its difference.

        Returns
        -------
        DataFrame
            source, target, estimate, std_error, conf_low, conf_high, p_value and q_value (Benjamini-Hochberg
            over the table). The `std_error` of a ratio is that of its logarithm. Then:

            - directed: False for an undirected edge, which has a row for each direction.
            - ambiguous: the graph leaves the target's parents open. `estimate_min` and `estimate_max` span
              the admissible parent sets, with no effect where the source is no parent. The estimate is that of
              the smallest set with the source; the interval and p-value are the worst over the sets with the
              source, so those of an undirected edge hold if it points that way.
            - source_level, target_level: a factor has a row for each level after its first.
            - n_rows, optimistic.
            - measure: what the estimate is, such as "difference", "risk difference" or "odds ratio".
            - source_reference, target_reference: the levels that the others are compared with.
            - ph_p_value, if any row is a hazard ratio: the test of proportional hazards for the source.

        Examples
        --------
        >>> import podag_stats as ps
        >>> truth = ps.simulate(6, n_rows=1000)
        >>> fit = ps.podag(truth.layers, truth.data[:500])
        >>> bool(fit.effects(truth.data[500:]).optimistic.any())
        False
        """
        record = self._record.for_effects
        level, scale = arguments.probability("level", level), arguments.choice("scale", scale, SCALES)
        return pooled(
            record, self._table, data, level, lambda rows, new: direct.effects(record, rows, new, level, scale)
        )

    def adjustment_set(self, source: Name, target: Name) -> list[Name]:
        """Name the variables to adjust for, to estimate the total effect of one variable on another.

        The set holds the source's parents, and those causes of the target and of the mediators that the source cannot
        affect. It is valid in every DAG that the graph allows, but need not be the smallest such set. Any columns in
        the fit's `adjust` come last; its `groups`, `robust` and `hidden` are not columns to adjust for. If a confounded
        pair leaves a path open, another set is found by m-separation.

        Parameters
        ----------
        source, target : str or int
            Any two variables, whether or not the graph has a path between them.

        Returns
        -------
        list of names

        Raises
        ------
        PodagError
            If undirected edges leave the set open, which the message then names, if the target comes first, or if no
            set blocks the paths through a hidden cause.

        Examples
        --------
        >>> import podag_stats as ps
        >>> data = ps.simulate(3).data.set_axis(["age", "dose", "pain"], axis=1)
        >>> ps.podag("pain ~ dose ~ age", data, required=[("age", "dose")]).adjustment_set("dose", "pain")
        ['age']
        """
        return total.adjustment_set(self._record.for_effects_of(source), source, target)

    def total_effect(
        self,
        source: Name,
        target: Name,
        data: Any = None,
        *,
        level: float = 0.95,
        scale: str = "data",
        adjust_for: Any = (),
        per: float = 1,
        method: str = "regression",
        population: str = "all",
        outcome_model: Any = None,
        propensity_model: Any = None,
    ) -> pd.DataFrame:
        """Estimate the effect of one variable on another along all paths.

        The effect is estimated whether or not a path was selected. For a pair named before the graph was seen, the
        interval keeps close to its level even on the fitted rows. In the additive model, the effect of a number is
        its slope averaged over the rows. If a confounded pair leaves no set to adjust for, the estimate is that of
        two-stage least squares, with the interval of Anderson and Rubin; with no instrument either, it is refused.

        Parameters
        ----------
        source, target : str or int
            Any two variables that the order allows as cause and effect.
        data, level, scale
            As in `effects`. With ``method="aipw"``, "ratio" gives a ratio of marginal means: a risk ratio, a rate
            ratio or, for a number that is never negative, a mean ratio.
        adjust_for : name or list of names, optional
            Covariates of your own, which are added to `adjustment_set`. One that the order puts after the source is
            refused. A column that is not in the fit needs `data`.
        per : float, default 1
            The number of units of a numeric source that the effect is stated for, such as 10 years.
        method : {"regression", "aipw"}, default "regression"
            "aipw" is augmented inverse probability weighting, for a binary, ordered or factor source and any target
            but a censored time. It is doubly robust, and lets the effect vary. It also adjusts for the variables that
            come before the source, up to 50. Its folds are seeded by the fit's `random_state`.
        population : {"all", "treated"}, default "all"
            The rows over which "aipw" averages the effect: all, or those at the level that is compared with the first.
        outcome_model, propensity_model : scikit-learn estimator, optional
            Models for "aipw", which are cloned and cross-fitted. The first predicts the target within each level of
            the source, and the second is a classifier of the source. They get the covariates as an array, with
            indicators for factors. By default each is a mixture of regressions on splines and boosted trees.

        Returns
        -------
        DataFrame
            The columns of `effects`, with one row or one for each level of a factor, and:

            - adjusted_for: a list of names.
            - open_edges: a list of the edges on whose direction the effect depends, whether undirected ("a -- b") or
              directed by the data ("a -> b"). If there are any, the row is `ambiguous`, `estimate_min` and
              `estimate_max` give the range, and the interval spans all cases.
            - per, if it is not 1; population, for "aipw"; ph_p_value, for a hazard ratio; and instruments, a list of
              names, if any were needed.

            `directed` is False if the target may be a cause of the source.

        Examples
        --------
        >>> import podag_stats as ps
        >>> data = ps.simulate(3).data.set_axis(["age", "dose", "pain"], axis=1)
        >>> fit = ps.podag("pain ~ dose ~ age", data, required=[("age", "dose")])
        >>> fit.total_effect("dose", "pain")[["source", "target", "measure", "adjusted_for"]]
          source target     measure adjusted_for
        0   dose   pain  difference        [age]
        """
        request = Request(
            source, target, data, level, scale, adjust_for, per, method, population, outcome_model, propensity_model
        )
        return pooled_total(self._record.for_effects_of(source), self._table, request.checked())

    def mediation(
        self,
        source: Name,
        target: Name,
        data: Any = None,
        *,
        mediators: Any = None,
        level: float = 0.95,
        scale: str = "data",
        interaction: bool | str = "auto",
        adjust_for: Any = (),
        per: float = 1,
    ) -> pd.DataFrame:
        """Split a total effect into its direct part and the parts that pass through other variables.

        The parts are natural effects. They add up to the total, and ratios multiply to it. In a linear model with no
        interaction they are products of coefficients, and otherwise they come from the mediation formula.

        Parameters
        ----------
        source, target : str or int
            Any two variables that the order allows as cause and effect.
        data, level, scale
            As in `effects`.
        mediators : name or list of names, optional
            The variables whose part is wanted; paths that avoid them all count as direct. By default, the target's
            parents that the source may affect, and the variables that come between the two: all of them if they are
            at most ten, and otherwise those with an edge to the source.
        interaction : "auto" or bool, default "auto"
            Whether a mediator's effect may depend on the source. "auto" allows that where a test finds it at 1%, and
            widens the intervals where it is only plausible.
        adjust_for, per
            As in `total_effect`. The mediation formula compares a numeric source's mean with that value plus `per`.

        Returns
        -------
        DataFrame
            The columns of `total_effect`, and `path`: "total", "direct", "indirect", and "through <name>" for each
            mediator. The path x -> a -> b -> y is part of "through b", and not of "through a". "direct" is the pure
            natural direct effect and "indirect" the total natural indirect effect. With an interaction, the other way
            to split the total follows, as "pure indirect" and "total direct". A warning says if "total" differs
            noticeably from the estimate of `total_effect`.

        Examples
        --------
        >>> import podag_stats as ps
        >>> data = ps.simulate(3).data.set_axis(["dose", "sleep", "pain"], axis=1)
        >>> ps.podag("pain ~ sleep ~ dose", data).mediation("dose", "pain").path.tolist()
        ['total', 'direct', 'indirect', 'through sleep']
        """
        request = Request(source, target, data, level, scale, adjust_for, per).checked()
        return mediation.mediation(self._record.for_effects_of(source), self._table, request, mediators, interaction)

    def sensitivity(
        self,
        source: Name,
        target: Name,
        data: Any = None,
        *,
        level: float = 0.95,
        scale: str = "data",
        adjust_for: Any = (),
        per: float = 1,
    ) -> Sensitivity:
        """Say how strong an unmeasured confounder would have to be, and estimate a total effect in other ways.

        It fits the graph once more, with the other search. If the fit imputes, every analysis is pooled by Rubin's
        rules. In a panel, the robustness value and the E-value rest on the variance within a person.

        Parameters
        ----------
        source, target, data, level, scale, adjust_for, per
            As in `total_effect`, whose regression is the analysis that is judged.

        Returns
        -------
        Sensitivity
            It has the ``robustness_value``, the ``e_value``, a ``plot()`` and a ``table``. The analyses in that are
            "reported", "unadjusted", "everything earlier", "other search" and, for a binary source or a factor,
            "doubly robust". If the levels overlap poorly, "doubly robust, treated" follows. The last is
            "instruments", if the graph has a cause of the source that reaches the target only through it. A panel has
            only the first four.

        Examples
        --------
        >>> import podag_stats as ps
        >>> data = ps.simulate(3).data.set_axis(["age", "dose", "pain"], axis=1)
        >>> ps.podag("pain ~ dose ~ age", data).sensitivity("dose", "pain").table.analysis.tolist()
        ['reported', 'unadjusted', 'everything earlier', 'other search']
        """
        request = Request(source, target, data, level, scale, adjust_for, per).checked()
        return Sensitivity(sensitivity.sensitivity(self._record, self._table, request))
