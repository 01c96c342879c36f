"""Read the pairs that are likelier than others to be edges: listed one by one, or as windows on a genome."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from podag_stats._base import arguments
from podag_stats._base.errors import PodagError, listing
from podag_stats._base.knowledge import Knowledge, pair_keys, reverse_keys, split_keys, union
from podag_stats._base.types import Floats, Ints, Name
from podag_stats._read.coding import label_of
from podag_stats._read.constraints import read_pairs
from podag_stats._read.derived import Derived

_MOST_PAIRS = 50_000_000


class Nearby:
    """The pairs of an earlier and a later variable that lie close together on a genome: cis windows.

    Pass it as `likely`. Variables of one layer are not paired, and a variable with no position is near nothing.

    Parameters
    ----------
    positions : DataFrame
        Indexed by variable, with columns ``chromosome`` and ``position``. Where a gene has ``start`` and ``end``
        in place of a position, their midpoint is used. "chr7" and 7 are the same chromosome.
    distance : float
        The farthest that two variables of a pair lie apart, in the units of the positions.

    Examples
    --------
    >>> import pandas as pd, podag_stats as ps
    >>> positions = pd.DataFrame({"chromosome": [1, 1], "position": [100, 900]}, index=["marker", "gene"])
    >>> ps.Nearby(positions, 1000)
    Nearby(2 positions, distance=1000)
    """

    def __init__(self, positions: pd.DataFrame, distance: float) -> None:
        self.distance = 0.0 if distance == 0 else arguments.positive("Nearby's distance", distance)
        self.positions = positions
        columns = set(positions.columns) if isinstance(positions, pd.DataFrame) else set()
        if "chromosome" not in columns or not ("position" in columns or {"start", "end"} <= columns):
            raise PodagError(
                "Nearby's positions must be a DataFrame that is indexed by variable and has the columns 'chromosome' "
                f"and 'position'; got {listing(positions.columns) if columns else type(positions).__name__}."
            )
        if positions.index.has_duplicates:
            repeated = listing(positions.index[positions.index.duplicated()].unique())
            raise PodagError(f"Nearby's positions have more than one row for {repeated}. Keep one for each variable.")

    def __repr__(self) -> str:
        return f"Nearby({len(self.positions):,} positions, distance={label_of(self.distance)})"


def read_likely(likely: Any, names: list[Name], derived: Mapping[Name, Derived], knowledge: Knowledge) -> Ints:
    """Return the likely pairs that can be edges, as sorted keys; a pair of unknown order is listed both ways."""
    if isinstance(likely, Nearby):
        return _nearby_keys(likely, [derived[name].column if name in derived else name for name in names], knowledge)
    source, target = np.array(list(read_pairs("likely", likely, names, derived)), dtype=np.int64).reshape(-1, 2).T
    keys = pair_keys(source, target, len(names))
    keys = union(keys, reverse_keys(keys, len(names)))
    return keys[~knowledge.precedes(*split_keys(keys, len(names))[::-1])]


def _nearby_keys(nearby: Nearby, columns: list[Name], knowledge: Knowledge) -> Ints:
    place = _places(nearby, columns)
    placed = np.flatnonzero(~np.isnan(place))
    placed = placed[np.argsort(place[placed], kind="stable")]
    keys = []
    for group in knowledge.groups():
        earlier, targets = placed[knowledge.precedes(placed, group[0])], group[~np.isnan(place[group])]
        first = np.searchsorted(place[earlier], place[targets] - nearby.distance)
        sizes = np.searchsorted(place[earlier], place[targets] + nearby.distance, side="right") - first
        if sizes.sum() > _MOST_PAIRS:
            raise PodagError(f"{nearby!r} holds {sizes.sum():,} pairs, over {_MOST_PAIRS:,}. Give a smaller distance.")
        at = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        keys.append(pair_keys(earlier[at], np.repeat(targets, sizes), len(knowledge)))
    if not sum(map(len, keys)):
        raise PodagError(
            f"{nearby!r} joins no earlier variable to a later one; it places {len(placed):,} of the {len(columns):,} "
            "variables. Index the positions by the names of both markers and genes, and check the distance's units."
        )
    return union(*keys)


def _places(nearby: Nearby, columns: list[Name]) -> Floats:
    """Lay the chromosomes along one line, with more than the distance between them."""
    table = nearby.positions.reindex(columns=["chromosome", "position", "start", "end"])
    try:
        position, start, end = (table[name].to_numpy(dtype=float, na_value=np.nan) for name in table.columns[1:])
    except (TypeError, ValueError) as error:
        raise PodagError(f"Nearby's positions must be numbers: {error}.") from None
    position = np.where(np.isnan(position), (start + end) / 2, position)
    codes, labels = pd.factorize(table["chromosome"].astype(object))
    same = pd.factorize(np.array([re.sub(r"^(chr(om)?)?0*", "", label_of(each).lower()) for each in labels], object))[0]
    length = np.nanmax(np.abs(position), initial=0) * 2 + 2 * nearby.distance + 1
    place = np.append(position + np.append(same, np.nan)[codes] * length, np.nan)
    return place[table.index.astype(str).get_indexer([str(column) for column in columns])]
