"""Fits as versioned JSON. The format is described in docs/results.md.

A later release must open every earlier version: raise `VERSION` when the content changes, and add a step to
`_MIGRATIONS` that turns the previous content into the new.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from podag_stats._errors import PodagError
from podag_stats._knowledge import Knowledge, pair_keys, split_keys
from podag_stats._record import Edges, Record
from podag_stats._results.writing import write_atomically
from podag_stats._search.skeleton import Dropped
from podag_stats._settings import SCREENS, TESTS, Settings, Unsaved, describe
from podag_stats._types import Floats, Ints
from podag_stats._version import __version__

FORMAT = "podag_stats fit"
VERSION = 1
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
_MOST_BYTES = 2**30


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write a fit, replacing any file at `path` only once the new one is whole."""
    text = to_json(record)
    write_atomically(path, lambda temporary: temporary.write_text(text, encoding="utf-8"))


def load(path: str | os.PathLike[str]) -> Record:
    """Read a fit that `save` wrote."""
    if not isinstance(path, str | os.PathLike):
        raise PodagError(f"path must be the path of a saved fit; got {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if file.stat().st_size > _MOST_BYTES:
            raise PodagError(f"{str(file)!r} is larger than the 1 GB limit on a saved fit.")
        return from_json(file.read_bytes(), repr(str(file)))
    except OSError as error:
        raise PodagError(f"Cannot read {str(file)!r}: {error.strerror}.") from None


def to_json(record: Record) -> str:
    """Return the text of a saved fit."""
    content = _content(record)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "sha256": _checksum(content),
        "fit": content,
    }
    return json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n"


def from_json(text: str | bytes, origin: str = "The text") -> Record:
    """Read the text of a saved fit."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise PodagError(f"{origin} is damaged or is not a saved fit: it is not valid JSON ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise PodagError(f"{origin} is not a fit saved by podag_stats.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise PodagError(
            f"{origin} has format version {version}, newer than the {VERSION} that podag_stats {__version__} reads. "
            "Upgrade podag_stats to open it."
        )
    try:
        content = document["fit"]
        if type(version) is not int or _checksum(content) != document["sha256"]:
            raise ValueError("it does not match its checksum")
        for step in range(version, VERSION):
            content = _MIGRATIONS[step](content)
        return _record(content)
    except (KeyError, TypeError, ValueError) as error:
        fault = f"the entry {error} is missing" if isinstance(error, KeyError) else error
        raise PodagError(f"{origin} is damaged: {fault}. Restore it from a copy, or fit again.") from None


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _content(record: Record) -> dict[str, Any]:
    settings, edges, dropped = record.settings, record.edges, record.dropped

    def pairs(keys: Ints) -> dict[str, list[int]]:
        source, target = split_keys(keys, len(record.names))
        return {"source": source.tolist(), "target": target.tolist()}

    def numbers(values: Floats) -> list[float | None]:
        return [None if math.isnan(value) else value for value in values.tolist()]

    return {
        "names": list(record.names),
        "layer": record.knowledge.layer.tolist(),
        "required": sorted(map(list, record.knowledge.required)),
        "forbidden": sorted(map(list, record.knowledge.forbidden)),
        "settings": {
            **{
                name: getattr(settings, name)
                for name in ("method", "model", "search", "alpha", "within", "missing", "seed")
            },
            "max_depth": "none" if settings.max_depth == math.inf else settings.max_depth,
            "screen": _method_content(settings.screen),
            "test": _method_content(settings.test),
        },
        "edges": {
            "source": edges.source.tolist(),
            "target": edges.target.tolist(),
            "directed": edges.directed.tolist(),
            "p_value": numbers(edges.p_value),
            "reason": edges.reason,
        },
        "dropped": {
            **pairs(dropped.keys),
            "p_value": numbers(dropped.p_value),
            "step": dropped.step.tolist(),
            "subset": [[j for j in row if j >= 0] for row in dropped.subset.tolist()],
        },
        **{name: pairs(getattr(record, name)) for name in ("s0", "s1", "failed")},
        **{name: getattr(record, name) for name in _PLAIN},
        "rows_used": list(record.rows_used),
        "cautions": list(record.cautions),
    }


_PLAIN = ("alpha", "alpha_beside", "screen_alpha", "constant", "copies", "n_rows", "fingerprint", "n_tests")


def _record(content: dict[str, Any]) -> Record:
    settings, edges, dropped = content["settings"], content["edges"], content["dropped"]

    def integers(values: list[int]) -> Ints:
        return np.array(values, dtype=np.int64)

    def keys(pairs: dict[str, list[int]]) -> Ints:
        return pair_keys(integers(pairs["source"]), integers(pairs["target"]), len(content["names"]))

    subset = np.full((len(dropped["subset"]), max(map(len, dropped["subset"]), default=0)), -1)
    for row, members in zip(subset, dropped["subset"], strict=True):
        row[: len(members)] = members
    required, forbidden = (frozenset((a, b) for a, b in content[name]) for name in ("required", "forbidden"))
    restored = {
        "max_depth": math.inf if settings["max_depth"] == "none" else settings["max_depth"],
        "screen": _method(settings["screen"]),
        "test": _method(settings["test"]),
    }
    return Record(
        names=tuple(content["names"]),
        knowledge=Knowledge(integers(content["layer"]), required, forbidden),
        settings=Settings(**(settings | restored)),
        edges=Edges(
            integers(edges["source"]),
            integers(edges["target"]),
            np.array(edges["directed"], dtype=bool),
            np.array(edges["p_value"], dtype=float),
            edges["reason"],
        ),
        dropped=Dropped(keys(dropped), np.array(dropped["p_value"], dtype=float), integers(dropped["step"]), subset),
        s0=keys(content["s0"]),
        s1=keys(content["s1"]),
        failed=keys(content["failed"]),
        rows_used=(content["rows_used"][0], content["rows_used"][1]),
        cautions=tuple(content["cautions"]),
        **{name: content[name] for name in _PLAIN},
    )


def _method_content(method: Any) -> dict[str, Any] | None:
    """Store a built-in method by name and options. Anything else would need pickle, so only its description stays."""
    if method is None:
        return None
    for name, kind in (SCREENS | TESTS).items():
        if type(method) is kind:
            options = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
            if all(isinstance(value, str | int | float | None) for value in options.values()):
                return {"name": name, "options": options}
    return {"description": describe(method)}


def _method(content: dict[str, Any] | None) -> Any:
    if content is None:
        return None
    if "description" in content:
        return Unsaved(content["description"])
    return (SCREENS | TESTS)[content["name"]](**content["options"])
