"""``missing="impute"``: complete a table several times over, assuming that its values are missing at random."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from podag_stats._adjust.chained import Select, Variable, chained_equations
from podag_stats._adjust.groups import constant_in_groups
from podag_stats._adjust.latent import as_blocks
from podag_stats._adjust.multilevel import Multilevel
from podag_stats._adjust.panel import series_of
from podag_stats._adjust.prepare import canonical_order, is_flat
from podag_stats._adjust.scales import is_sparse, row_order, standardised
from podag_stats._base.blocks import block_of, spline_size
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import Knowledge, numbering
from podag_stats._base.models import is_smooth, uses_scores
from podag_stats._base.protocols import Dataset, with_blocks
from podag_stats._base.selection import in_batches
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._check.missingness import drivers_of_missingness, in_words
from podag_stats._fit.record import Record
from podag_stats._fit.settings import Settings
from podag_stats._read.table import Table
from podag_stats._read.waves import with_lags
from podag_stats._screen.forward import Forward

_FEWEST_OBSERVED = 10  # values of a column, from which the others may be imputed
_FEWEST_EACH = 2  # observed values for each predictor, in a panel
_SPLINE_SIZE = 5  # of a predictor's curve; more adds noise to the draws
_ROWS_EACH = 10  # observed rows for each column, if all variables are to be predictors
_MOST_COLUMNS, _MOST_FOR_NUMBERS = 60, 16  # up to which they are; the latter keeps a search within ten fits
# Ten imputations add a tenth of the missing information to a statistic's variance; five do where each is costly.
_N_FOR_SEARCH, _N_IF_COSTLY, _LARGE_CELLS = 10, 5, 250_000
# The screen lets in about this many useless predictors. They only add noise, while a lost one weakens an edge.
_USELESS, _LOOSEST = 2, 0.1
_SELECTING_CHAINS = 3  # average out enough of the draws' noise
_BATCH = 256  # targets of the screen
_PANELS: WeakKeyDictionary[Table, dict[tuple[str, int, int], list[Table]]] = WeakKeyDictionary()


def imputes(settings: Settings, table: Table) -> bool:
    """Whether imputation is asked for, and a variable or a covariate lacks a value."""
    whole = table.panel or table
    return settings.missing == "impute" and any(np.isnan(part.values).any() for part in (whole, whole.adjust) if part)


def caution_on_deletion(table: Table, order: Ints, settings: Settings) -> tuple[str, ...]:
    """Warn if rows are deleted, and the values that they lack are not missing completely at random."""
    if settings.missing not in ("drop", "testwise") or not (drivers := drivers_of_missingness(table, order)):
        return ()
    remedy = " Use missing='impute'." if "impute" in settings.missing_choices else ""
    return (in_words(drivers) + remedy,)


def imputations_for_search(table: Table, knowledge: Knowledge, settings: Settings) -> list[Table]:
    """Complete a table as often as the search needs."""
    number = _N_IF_COSTLY if table.panel or table.values.size >= _LARGE_CELLS else _N_FOR_SEARCH
    # A screen loses predictors of a category or a count, and so their edges. It loses next to none of a number.
    most_columns = _MOST_FOR_NUMBERS if _lacks_only_numbers(table) else _MOST_COLUMNS
    return list(_imputations(table, knowledge, settings, number, most_columns))


def imputations_for(record: Record, table: Table, number: int, together: Sequence[int] = ()) -> Iterator[Table]:
    """Complete a table for the analyses of a fit: each variable with its parents, and some variables `together`."""
    if table.panel is not None:  # its imputations serve every analysis, and each costs a fit of its likelihood
        known, key = _PANELS.setdefault(table.panel, {}), (record.settings.model, record.settings.seed, number)
        if key not in known:
            known[key] = list(_imputations(table, record.knowledge, record.settings, number, _MOST_COLUMNS))
        return iter(known[key])
    families = defaultdict(list)
    for source, target in zip(record.edges.source.tolist(), record.edges.target.tolist(), strict=True):
        families[target].append(source)
    analyses = [together, *([target, *parents] for target, parents in families.items())]
    return _imputations(table, record.knowledge, record.settings, number, _MOST_COLUMNS, analyses)


def completed_once(record: Record, table: Table) -> Table:
    """Return one imputation, for a check or a picture, if the fit imputes. It must not be the basis of an interval."""
    return next(imputations_for(record, table, 1)) if imputes(record.settings, table) else table


def _lacks_only_numbers(table: Table) -> bool:
    return all(table.columns[j].kind == "number" for j in np.flatnonzero(np.isnan(table.values).any(axis=0)).tolist())


def _imputations(
    table: Table,
    knowledge: Knowledge,
    settings: Settings,
    number: int,
    most_columns: int,
    analyses: Sequence[Sequence[int]] = (),
) -> Iterator[Table]:
    """Yield `number` completed tables, which do not depend on the order of the rows or of the columns.

    With up to `most_columns` columns, each variable is predicted from all others. With more, it is predicted from
    those that forward selection finds, from the covariates, and from those that share one of the `analyses` with it.
    """
    whole, model, (lag, first, series) = table.panel or table, settings.model, series_of(table)
    variables = first if table.panel else canonical_order(table, knowledge)
    variables = variables[~is_flat(whole)[variables]]
    rows, levels = row_order(whole, variables), None
    if whole.groups is not None:
        waves = None if whole.waves is None else whole.waves[rows].astype(np.int64)
        levels = Multilevel(np.unique(whole.groups[rows], return_inverse=True)[1], waves, max(1, lag.max()))
    # A category, a count or a time is not linear in its causes, and a line would borrow the curve from their relatives.
    curves = table.panel is None and (is_smooth(model) or not _lacks_only_numbers(table))
    parts = [_Part.of(whole, variables, rows, levels, model, curves)]
    if whole.adjust is not None:
        parts.append(_Part.of(whole.adjust, np.flatnonzero(~is_flat(whole.adjust)), rows, levels, model, curves))
    described, place = [each for part in parts for each in part.described], numbering(variables, len(table.names))
    if table.panel is not None:
        _refuse_short_panel(described, max(1, lag.max()))
    draws, forced = {}, [[place[j] for j in analysis if place[j] >= 0] for analysis in analyses]
    if any(each.missing.any() for each in described):
        # A screen would see no relation between waves.
        select = None if table.panel else _selection(described, len(variables), forced, most_columns, model)
        draws = chained_equations(described, levels, select, number, np.random.default_rng(settings.seed))
    covariates = parts[1].filled(draws, len(variables), number) if len(parts) > 1 else [None] * number
    for filled, adjust in zip(parts[0].filled(draws, 0, number), covariates, strict=True):
        completed = replace(filled, adjust=adjust)
        yield with_lags(replace(completed, values=filled.values[:, first[series]])) if table.panel else completed


def _refuse_short_panel(variables: Sequence[Variable], order: int) -> None:
    """Each changing column predicts by its current value, its mean and its adjacent values, and none is screened."""
    changing = [each for each in variables if not each.of_group]
    needed = _FEWEST_EACH * (2 + 2 * order) * sum(len(each.columns) for each in changing)
    if (
        fewest := min((int((~each.missing).sum()) for each in changing if each.missing.any()), default=needed)
    ) < needed:
        raise PodagError(
            f"Imputing a panel with these variables and lags needs {needed:,} observed values of each, and one has "
            f"only {fewest:,}. Leave out the emptiest columns, or use missing='drop'."
        )


@dataclass(frozen=True, eq=False)
class _Part:
    """The variables of a table, or its covariates."""

    table: Table
    variables: Ints  # those that vary
    rows: Ints  # in the sampler's order
    described: list[Variable]
    by_rank: bool

    @classmethod
    def of(
        cls, table: Table, variables: Ints, rows: Ints, levels: Multilevel | None, model: str, curves: bool
    ) -> _Part:
        of_group = np.zeros(len(variables), dtype=bool)
        if levels is not None:
            of_group = constant_in_groups(table.values.T[variables][:, rows], levels.groups)
            table = _from_own_group(table, variables[of_group], levels.groups[np.argsort(rows)])
        values, n_levels = standardised(table, variables, model, rows)
        missing, sparse = np.isnan(values.T), is_sparse(values)
        n_seen, zeroed = len(rows) - missing.sum(axis=1), np.where(missing, 0, values.T)
        if (too_few := n_seen < min(_FEWEST_OBSERVED, len(rows))).any():
            raise PodagError(
                f"missing='impute' needs at least {_FEWEST_OBSERVED} values of a column to impute the others. There "
                f"are fewer in {listing(table.names[j] for j in variables[too_few].tolist())}. Leave those columns out."
            )
        described = []
        for at, j in enumerate(variables.tolist()):
            column, columns = table.columns[j], zeroed[at : at + 1]
            size = min(_SPLINE_SIZE, spline_size(n_seen[at])) if curves and column.kind != "binary" else 1
            if n_levels[at] or size > 1:
                columns = block_of(values[:, at], n_levels[at], size) * math.sqrt(n_seen[at])
            n_response = len(columns) if n_levels[at] else 1
            if j in table.events:  # beside the martingale residual, it spans White and Royston's (2009) two predictors
                columns = np.vstack([columns, np.where(missing[at], 0, table.events[j][rows] - 0.5)])
            is_normal = column.kind == "number" and not sparse[at] and not column.few_values
            described.append(Variable(columns, n_response, missing[at], is_normal, bool(of_group[at])))
        return cls(table, variables, rows, described, uses_scores(model))

    def filled(self, draws: dict[int, Floats | Ints], first: int, n_chains: int) -> Iterator[Table]:
        """Fill the holes from each chain. The draws are numbered from `first`."""
        values, donors = {}, {}
        for at, (j, variable) in enumerate(zip(self.variables.tolist(), self.described, strict=True), first):
            if at in draws and variable.is_normal:
                values[j] = self.rows[variable.missing], self._unscaled(draws[at], j, variable)
            elif at in draws:
                donors[j] = self.rows[variable.missing], self.rows[draws[at].astype(np.int64)]
        holes = np.isnan(self.table.values)
        for j in np.setdiff1d(np.flatnonzero(holes.any(axis=0)), self.variables).tolist():
            if holes[:, j].all():
                values[j] = self.rows, np.zeros((n_chains, 1))
            else:  # a constant, or a lag that will be filled from its series
                donors[j] = np.flatnonzero(holes[:, j]), np.full((n_chains, 1), holes[:, j].argmin())
        for chain in range(n_chains):
            table = _copied(self.table, {j: (rows, each[chain]) for j, (rows, each) in donors.items()})
            for j, (rows, drawn) in values.items():
                table.values[:, j][rows] = drawn[chain]
            yield table

    def _unscaled(self, drawn: Floats | Ints, j: int, variable: Variable) -> Floats:
        scaled, recorded = variable.columns[0][~variable.missing], self.table.values[:, j][self.rows[~variable.missing]]
        if self.by_rank:
            return np.interp(drawn, np.sort(scaled), np.sort(recorded))
        low, high = scaled.argmin(), scaled.argmax()
        return recorded[low] + (drawn - scaled[low]) * ((recorded[high] - recorded[low]) / (scaled[high] - scaled[low]))


def _copied(table: Table, donors: dict[int, tuple[Ints, Ints]]) -> Table:
    """Give some rows of each variable the value of others, with its event, time of entry and exposure."""
    values = table.values.copy(order="F")
    events, entries, exposures = (
        {j: part.copy() for j, part in parts.items()} for parts in (table.events, table.entries, table.exposures)
    )
    for j, (rows, source) in donors.items():
        for column in (values[:, j], *(parts[j] for parts in (events, entries, exposures) if j in parts)):
            column[rows] = column[source]
    return replace(table, values=values, events=events, entries=entries, exposures=exposures)


def _from_own_group(table: Table, variables: Ints, groups: Ints) -> Table:
    """Fill the holes of variables that describe a group from its other rows."""
    donors = {}
    for j in variables.tolist():
        missing, source = np.isnan(table.values[:, j]), np.full(groups.max() + 1, -1)
        source[groups[~missing]] = np.flatnonzero(~missing)
        rows = np.flatnonzero(missing & (source[groups] >= 0))
        donors[j] = rows, source[groups[rows]]
    return _copied(table, donors)


def _selection(
    variables: Sequence[Variable], n_nodes: int, analyses: list[list[int]], most_columns: int, model: str
) -> Select:
    """Return the rule for each variable's predictors. The variables after the first `n_nodes` are covariates."""
    everyone, widths = np.arange(len(variables)), np.array([len(each.columns) for each in variables])
    n_response, start = np.array([each.n_response for each in variables]), np.cumsum(widths) - widths
    n_observed = np.count_nonzero(~np.array([each.missing for each in variables]), axis=1)
    widths = widths if is_smooth(model) else n_response  # of what the screen sees
    shown = np.repeat(start - np.cumsum(widths) + widths, widths) + np.arange(widths.sum())
    screen = Forward(min(_USELESS / len(variables), _LOOSEST))

    def select(state: Floats, targets: Ints) -> Bools:
        others = targets[:, None] != everyone
        wide = np.flatnonzero(widths.sum() > np.minimum(most_columns, n_observed[targets] / _ROWS_EACH))
        if not len(wide):
            return others
        selector = in_batches(screen.selector(_stacked(state[:_SELECTING_CHAINS], shown, widths, n_response)))
        chosen, row = others.copy(), numbering(targets, len(variables))
        for part in np.array_split(wide, 1 + len(wide) // _BATCH):
            chosen[part] = selector.select(targets[part], everyone, others[part]).kept
        for analysis in filter(None, analyses):
            chosen[np.ix_(row[analysis][row[analysis] >= 0], np.array(analysis))] = True
        chosen[np.ix_(targets >= n_nodes, np.array(analyses[0] if analyses else [], dtype=np.int64))] = True
        chosen[:, n_nodes:] = True
        return chosen & others

    return select


def _stacked(state: Floats, shown: Ints, widths: Ints, n_response: Ints) -> Dataset:
    """Show a screen the rows of some chains, which count as those of one."""
    columns = state.swapaxes(0, 1)[shown].reshape(len(shown), -1)
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= math.sqrt(columns.shape[1])
    blocks = as_blocks(columns, widths, n_response, np.full(len(widths), 1 / len(state)), gram=widths.max() > 1)
    return with_blocks(Dataset(np.empty((0, 0)), widths[:0], (), "gaussian", 1.0, 0, widths[:0]), {False: blocks})
