"""Tell whether rows, or groups of rows, are among those that chose a graph.

A saved fit holds no rows. It keeps hashes of a few of them, picked by their hash and so at random, which reveal any
but a slight overlap. Rows of discrete data can also agree by chance, so matches are weighed against how often the
fitted rows agree with one another.
"""

from __future__ import annotations

import base64
import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.types import Floats, Ints

_N_KEPT = 64
_PACKED = {"rows": "<u4", "groups": "<u8"}


class Sketch(NamedTuple):
    """What is remembered of the rows that a fit used."""

    whole: int  # the sum of all rows' hashes
    rows: Ints  # the hashes of some rows that occur once
    chance: float  # that a fresh row equals a given one of these
    groups: Ints  # the hashes of some groups' labels

    def saved(self) -> dict[str, Any]:
        """Return the sketch as JSON can hold it."""
        packed = {name: getattr(self, name).astype(kind).tobytes() for name, kind in _PACKED.items()}
        return self._asdict() | {name: base64.b64encode(raw).decode() for name, raw in packed.items()}

    @classmethod
    def restored(cls, content: dict[str, Any]) -> Sketch:
        """Undo `saved`."""
        hashes: dict[str, Any] = {
            name: np.frombuffer(base64.b64decode(content[name]), kind) for name, kind in _PACKED.items()
        }
        return cls(**(content | hashes))


def sketch(values: Floats, groups: Floats | None, most: int | None = _N_KEPT) -> Sketch:
    """Remember up to `most` of the rows of some columns, and as many groups."""
    hashes = _row_hashes(values)
    distinct, times = np.unique(hashes, return_counts=True)
    once, n_twice = distinct[times == 1], np.count_nonzero(times == 2)
    # Good and Turing's estimate. Unless some column is continuous, seeing no repeat may be luck.
    continuous = any(len(np.unique(column[:200])) > 0.9 * len(column[:200]) for column in values.T[:8])
    chance = 2 * (n_twice + 2 * (not continuous)) / max(1, len(once) * len(values)) + 2.0**-32
    return Sketch(_total(hashes), once[:most], float(chance), _labels(groups)[:most])


def overlaps(known: Sketch, values: Floats, groups: Floats | None) -> bool:
    """Whether these rows hold more of the remembered ones than chance would, or any remembered group."""
    from scipy.special import bdtrc

    hashes = _row_hashes(values)
    if _total(hashes) == known.whole or np.isin(known.groups, _labels(groups)).any():
        return True
    n_found = int(np.isin(known.rows, hashes).sum())
    return bool(n_found and bdtrc(n_found - 1, len(known.rows), -math.expm1(-known.chance * len(values))) < 1e-3)


def fingerprint(values: Floats) -> str:
    """Hash all rows, in any order. It is all that format version 1 kept of them."""
    rows = _bits(values) @ (2 * np.arange(values.shape[1], dtype="<u8") + 1)
    return hashlib.sha256(np.sort(rows).tobytes()).hexdigest()


def _bits(values: Floats) -> Ints:
    with np.errstate(over="ignore"):  # single precision lets the rows pass through a text file
        return (np.nan_to_num(values, nan=np.pi) + 0.0).astype("<f4").view("<u4").astype("<u8")


def _row_hashes(values: Floats) -> Ints:
    hashes = np.ones(len(values), dtype=np.uint64)
    for column in _bits(values).T:
        hashes = (hashes ^ column) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return (hashes >> np.uint64(32)).astype(np.uint32)


def _total(hashes: Ints) -> int:
    return int(hashes.sum(dtype=np.uint64)) % 2**52  # which any reader of JSON can hold


def _labels(groups: Floats | None) -> Ints:
    return np.unique([] if groups is None else groups[~np.isnan(groups)]).astype(np.uint64)
