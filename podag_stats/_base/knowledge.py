"""What is known before the data is seen: the layers, and the required and forbidden edges."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from podag_stats._base.types import Bools, Ints

UNORDERED = 0


def layer_title(layer: int) -> str:
    """Name a layer."""
    return "Unordered" if layer == UNORDERED else f"Layer {layer}"


def pair_keys(source: Ints | int, target: Ints | int, n_variables: int) -> Ints:
    """Encode pairs as integers that sort by target. Sets of pairs stay sparse this way."""
    return np.asarray(target, dtype=np.int64) * n_variables + source


def split_keys(keys: Ints, n_variables: int) -> tuple[Ints, Ints]:
    """Decode `pair_keys` into sources and targets."""
    return keys % n_variables, keys // n_variables


def reverse_keys(keys: Ints, n_variables: int) -> Ints:
    """Swap the ends of each pair."""
    source, target = split_keys(keys, n_variables)
    return pair_keys(target, source, n_variables)


def row_starts(target: Ints, n_variables: int) -> Ints:
    """Given the targets of sorted keys, return where each variable's pairs begin, and where the last one's end."""
    return np.searchsorted(target, np.arange(n_variables + 1))


def union(*keys: Ints) -> Ints:
    """Merge sets of keys into a sorted one. NumPy's own set routines are several times slower."""
    merged = np.sort(np.concatenate([np.empty(0, dtype=np.int64), *keys]))
    return merged[np.diff(merged, prepend=-1) > 0]


def contained(keys: Ints, sorted_keys: Ints) -> Bools:
    """Mark the keys that are in a sorted set."""
    if not len(sorted_keys):
        return np.zeros(np.shape(keys), dtype=bool)
    return sorted_keys.take(np.searchsorted(sorted_keys, keys), mode="clip") == keys


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Prior knowledge on variables 0, 1, ...

    Each variable has those known to come *before* it, those *after* it, and the rest *beside* it. The
    members of a layer are beside each other, and an unordered variable is beside everyone.
    """

    layer: Ints  # 1, 2, ..., or UNORDERED
    required: frozenset[tuple[int, int]] = frozenset()
    forbidden: frozenset[tuple[int, int]] = frozenset()
    sinks: frozenset[int] = frozenset()  # censored times, which cause nothing, except perhaps each other

    def __len__(self) -> int:
        return len(self.layer)

    def precedes(self, a: Ints | int, b: Ints | int) -> Bools:
        """Whether a is known to come before b, elementwise."""
        return (self.layer[a] != UNORDERED) & (self.layer[a] < self.layer[b])

    def before(self, variable: int) -> Ints:
        """List the variables known to come earlier."""
        return np.flatnonzero(self.precedes(np.arange(len(self)), variable))

    def beside(self, variable: int) -> Ints:
        """List the variables of unknown order with this one, itself included."""
        own = self.layer[variable]
        return np.flatnonzero((self.layer == own) | (self.layer == UNORDERED) | (own == UNORDERED))

    def groups(self) -> list[Ints]:
        """List the members of each layer; the unordered variables make one more group."""
        return [np.flatnonzero(self.layer == number) for number in np.unique(self.layer)]

    def n_pairs_across(self) -> int:
        """Count the pairs whose order the layers give."""
        sizes = np.bincount(self.layer)[UNORDERED + 1 :]
        return int(sizes.sum() ** 2 - sizes @ sizes) // 2

    @cached_property
    def required_keys(self) -> Ints:
        """The required edges as sorted pair keys."""
        return self._keys(self.required)

    @cached_property
    def forbidden_keys(self) -> Ints:
        """The forbidden edges as sorted pair keys: the user's, and those out of a sink that the order leaves open."""
        sinks = sorted(self.sinks)
        implied = (pair_keys(sink, np.setdiff1d(self.beside(sink), sinks), len(self)) for sink in sinks)
        return union(self._keys(self.forbidden), *implied)

    @cached_property
    def banned_keys(self) -> Ints:
        """The pairs with no direction left open, keyed both ways."""
        keys = self.forbidden_keys
        backward = reverse_keys(keys, len(self))
        closed = self.precedes(*split_keys(keys, len(self))) | contained(backward, keys)
        return union(keys[closed], backward[closed])

    def among(self, variables: Ints) -> Knowledge:
        """Restrict to some variables, numbered in the order given."""
        index = {int(old): new for new, old in enumerate(variables)}
        required, forbidden = (
            frozenset((index[a], index[b]) for a, b in pairs if a in index and b in index)
            for pairs in (self.required, self.forbidden)
        )
        return Knowledge(
            self.layer[variables], required, forbidden, frozenset(index[j] for j in self.sinks if j in index)
        )

    def saved(self) -> dict[str, Any]:
        """Return the entries of a saved fit that hold the knowledge."""
        pairs = {name: sorted(map(list, getattr(self, name))) for name in ("required", "forbidden")}
        return {"layer": self.layer.tolist(), **pairs, "sinks": sorted(self.sinks)}

    @classmethod
    def restored(cls, content: dict[str, Any]) -> Knowledge:
        """Undo `saved`."""
        required, forbidden = (frozenset((a, b) for a, b in content[name]) for name in ("required", "forbidden"))
        return cls(np.array(content["layer"], dtype=np.int64), required, forbidden, frozenset(content.get("sinks", ())))

    def _keys(self, pairs: frozenset[tuple[int, int]]) -> Ints:
        source, target = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T
        return np.sort(pair_keys(source, target, len(self)))
