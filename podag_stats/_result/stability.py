"""How often each edge comes back when the fit is repeated on resampled rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from podag_stats._adjust.prepare import canonical_order
from podag_stats._adjust.scales import row_order
from podag_stats._base.errors import PodagError
from podag_stats._base.order import members
from podag_stats._base.parallel import Workers
from podag_stats._base.sampling import Sampling
from podag_stats._base.types import Bools, Ints
from podag_stats._fit.learn import learn
from podag_stats._fit.record import Record
from podag_stats._read.table import Table
from podag_stats._read.waves import with_lags

RESAMPLING = ("subsample", "bootstrap")


class _Shared(NamedTuple):
    record: Record
    table: Table
    bootstrap: bool
    seed: int
    stop: Bools


def stability(record: Record, table: Table, n_resamples: int, method: str, seed: int, workers: Workers) -> pd.DataFrame:
    """Refit on each resample and count; see `Result.stability`."""
    order = canonical_order(table, record.knowledge)
    shared = _Shared(record, table.rows(row_order(table, order)), method == "bootstrap", seed, workers.stop)
    with workers:
        graphs = workers.map(_refit, shared, range(n_resamples), "Resampling")
    present = Counter(pair for arrows in graphs for pair in {frozenset(arrow) for arrow in arrows})
    directed = Counter((a, b) for arrows in graphs for a, b in arrows if (b, a) not in arrows)

    rank = np.argsort(order).tolist()
    fitted = [(a, b) for a, b, _ in record.edges.triples()]
    others = (sorted(pair, key=rank.__getitem__) for pair in present.keys() - {frozenset(pair) for pair in fitted})
    pairs = fitted + [(b, a) if directed[b, a] > directed[a, b] else (a, b) for a, b in others]
    pairs.sort(key=lambda pair: (-present[frozenset(pair)], rank[pair[1]], rank[pair[0]]))
    in_fit = set(fitted)
    return pd.DataFrame(
        {
            "source": pd.Series([record.names[a] for a, _ in pairs], dtype=object),
            "target": pd.Series([record.names[b] for _, b in pairs], dtype=object),
            "frequency": np.array([present[frozenset(pair)] for pair in pairs]) / n_resamples,
            "direction_frequency": np.array([directed[a, b] for a, b in pairs]) / n_resamples,
            "reverse_frequency": np.array([directed[b, a] for a, b in pairs]) / n_resamples,
            "in_fit": np.array([pair in in_fit for pair in pairs], dtype=bool),
        }
    )


def _refit(shared: _Shared, number: int) -> set[tuple[int, int]]:
    record, settings = shared.record, replace(shared.record.settings, hidden=shared.record.n_hidden)
    sample = _resample(shared.table, shared.bootstrap, np.random.default_rng([shared.seed, number]))
    try:
        refit = learn(sample, record.knowledge, settings, Workers(stop=shared.stop), check=False)
    except PodagError as error:
        raise PodagError(f"A resample of {len(sample.values):,} rows cannot be fitted. {error}") from None
    return _shared_with_copies(refit, record) | record.knowledge.required


def _resample(table: Table, bootstrap: bool, rng: np.random.Generator) -> Table:
    """Draw rows or, if there are groups, whole groups. A group that is drawn twice counts as two."""
    if table.panel is not None:
        return with_lags(_resample(table.panel, bootstrap, rng))
    if table.sampling is not None:
        return _resample_survey(table, table.sampling, bootstrap, rng)
    units = np.arange(len(table.values)) if table.groups is None else np.unique(table.groups, return_inverse=True)[1]
    n_units = int(units.max()) + 1
    drawn = rng.choice(n_units, n_units if bootstrap else (n_units + 1) // 2, replace=bootstrap)
    if table.groups is None:
        return table.rows(drawn)
    rows, draw = _rows_of(units, n_units, drawn)
    return replace(table.rows(rows), groups=draw.astype(float))


def _rows_of(units: Ints, n_units: int, drawn: Ints) -> tuple[Ints, Ints]:
    """List the rows of the units that were drawn, and the number of the draw that each row comes from."""
    sizes = np.bincount(units, minlength=n_units)
    by_unit = np.split(np.argsort(units, kind="stable"), np.cumsum(sizes)[:-1])
    return np.concatenate([by_unit[unit] for unit in drawn]), np.repeat(np.arange(len(drawn)), sizes[drawn])


def _resample_survey(table: Table, design: Sampling, bootstrap: bool, rng: np.random.Generator) -> Table:
    """Draw units within strata, and scale the weights so that each stratum stands for as many people as before."""
    first_row = np.full(len(design.strata), len(design.units))  # the rows are sorted, and the units' numbers are not
    np.minimum.at(first_row, design.units, np.arange(len(design.units)))
    strata = [units[np.argsort(first_row[units], kind="stable")] for units in members(design.strata)]
    drawn = np.concatenate(
        [rng.choice(each, len(each) if bootstrap else (len(each) + 1) // 2, bootstrap) for each in strata]
    )
    rows, units = _rows_of(design.units, len(design.strata), drawn)
    sample = table.rows(rows)
    assert sample.sampling is not None
    stratum = design.strata[drawn]
    weights = sample.sampling.weights * (np.bincount(design.strata) / np.bincount(stratum))[stratum[units]]
    # Half of a stratum may be one unit, which gives no variance. Pooling the strata then errs on the safe side.
    sampling = Sampling(weights, units, stratum * (np.bincount(stratum).min() > 1))
    if sample.groups is None:
        return replace(sample, sampling=sampling)
    groups = np.unique(np.column_stack([units, sample.groups]), axis=0, return_inverse=True)[1].ravel()
    return replace(sample, sampling=sampling, groups=groups.astype(float))


def _shared_with_copies(refit: Record, record: Record) -> set[tuple[int, int]]:
    """Credit an edge to each column that is a copy in this resample alone, not only to the first by name."""
    hidden = {j for _, *rest in record.copies for j in rest}
    groups = {group[0]: [j for j in group if j not in hidden] for group in refit.copies}
    arrows = {pair for a, b in refit.edges.arrows() for pair in product(groups.get(a, [a]), groups.get(b, [b]))}
    fitted = record.edges.arrows() if groups else set()
    twins = (pair for group in groups.values() for pair in combinations(group, 2) if {pair, pair[::-1]} & fitted)
    return arrows | {arrow for pair in twins for arrow in (pair, pair[::-1])}
