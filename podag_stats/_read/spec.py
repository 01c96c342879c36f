"""Read the layers from a formula, from lists of names, or from a map of names to layer numbers."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from podag_stats._base.errors import PodagError
from podag_stats._base.knowledge import Knowledge
from podag_stats._base.names import find_column
from podag_stats._base.types import Name
from podag_stats._read.constraints import read_knowledge
from podag_stats._read.derived import FUNCTIONS, Columns, Derived
from podag_stats._read.formula import formula_layers, term_columns

_NUMBERS = (int, float, Real, Decimal)  # The built-ins come first because checking for Real is slow.
_CALL = re.compile(rf"\s*({'|'.join(FUNCTIONS)})\s*\((.*)\)\s*", re.DOTALL)
_FORMS = (
    "a formula such as 'y1 + y2 ~ x1 + x2', a list of lists of names (earliest first), "
    "or a dict or Series from name to layer number"
)


class Spec(NamedTuple):
    """The variables of a fit, in the order of the data's columns, and what is known of their order."""

    names: list[Name]
    derived: dict[Name, Derived]  # the variables that are not a column as it stands
    knowledge: Knowledge


def read_spec(
    spec: object, columns: Sequence[Name], required: Any, forbidden: Any, reserved: Mapping[Name, str]
) -> Spec:
    """Read a spec and the constraints. `reserved` maps each column that cannot be a node to the option that has it."""
    layers, derived = _resolve(spec, columns, reserved)
    return Spec(list(layers), derived, read_knowledge(layers, required, forbidden, derived))


def resolve_spec(spec: object, columns: Sequence[str | int]) -> dict[str | int, int | None]:
    """Map each column that `spec` names to its layer, in the order of `columns`.

    Layers count 1, 2, ... from the earliest, and None stands for an unordered variable.

    Examples
    --------
    >>> resolve_spec("y ~ . - id | u", ["id", "x", "y", "u"])
    {'x': 1, 'y': 2, 'u': None}
    """
    names, _, knowledge = read_spec(spec, columns, (), (), {})
    return {name: layer or None for name, layer in zip(names, knowledge.layer.tolist(), strict=True)}


def _resolve(
    spec: object, labels: Sequence[Name], reserved: Mapping[Name, str]
) -> tuple[dict[Name, int | None], dict[Name, Derived]]:
    columns = Columns(labels, reserved)
    layers = _layers(spec, columns)
    if not layers:
        raise PodagError(f"spec names no column. Give {_FORMS}.")
    derived = columns.derived()
    names = {form.column: name for name, form in derived.items()}
    return {names.get(label, label): layers[label] for label in labels if label in layers}, derived


def _variables(name: object, columns: Columns) -> list[Name]:
    """Find the column that a name stands for or, failing that, those of a term such as ``"log(bili)"``."""
    call = _CALL.fullmatch(name) if isinstance(name, str) and name not in columns.by_text else None
    if call is None:
        label, form = find_column(name, columns.by_text), None
    else:
        # A result names its variables without backticks, and such a name must be good in the next spec.
        inside = call[2].split(", ") if call[1] == "Surv" else [call[2]]
        if len(set(inside)) != 1 + (call[1] == "Surv") or not all(text in columns.by_text for text in inside):
            return term_columns(call[0], columns)
        form = Derived(call[1], *(columns.by_text[text] for text in inside))
        label = form.column
    columns.use(label, form)
    return [label]


def _layers(spec: object, columns: Columns) -> dict[Name, int | None]:
    if isinstance(spec, str):
        return formula_layers(spec, columns)
    if isinstance(spec, pd.Series):
        return _from_numbers(spec.index.tolist(), _layer_numbers(spec), columns)
    if isinstance(spec, Mapping):
        return _from_numbers(list(spec), list(spec.values()), columns)
    if isinstance(spec, pd.DataFrame):
        raise PodagError(
            f"spec is a DataFrame, but must be {_FORMS}. The data comes second; a table of layers "
            "becomes a Series with table.set_index('variable')['layer']."
        )
    if isinstance(spec, set | frozenset):
        raise PodagError("spec is a set, which has no order. Put the layers in a list, earliest first.")
    if _is_collection(spec):
        return _from_lists(_members(spec), columns)
    raise PodagError(f"spec must be {_FORMS}; got {reprlib.repr(spec)}.")


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def _members(collection: Any) -> list[Any]:
    return collection.tolist() if hasattr(collection, "tolist") else list(collection)


def _from_lists(groups: list[Any], columns: Columns) -> dict[str | int, int | None]:
    layers: dict[str | int, int | None] = {}
    for layer, group in enumerate(groups, start=1):
        names = _members(group) if _is_collection(group) else [group]
        if not names:
            raise PodagError(f"Layer {layer} of spec is empty. Name its columns, or remove it from the list.")
        for name in names:
            if not isinstance(name, str) and _is_collection(name):
                raise PodagError(
                    f"Layer {layer} of spec holds {reprlib.repr(name)} in place of a name. "
                    "Make each layer one flat list of names."
                )
            for label in _variables(name, columns):
                if layers.setdefault(label, layer) != layer:
                    raise PodagError(
                        f"{label!r} is in layers {layers[label]} and {layer} of spec, but a column has one "
                        "layer. Remove one."
                    )
    return layers


def _layer_numbers(spec: pd.Series) -> list[Any]:
    if isinstance(spec.dtype, pd.CategoricalDtype) and spec.dtype.ordered:
        return [None if code < 0 else code for code in spec.cat.codes.tolist()]
    return spec.tolist()


def _from_numbers(names: list[Any], values: list[Any], columns: Columns) -> dict[str | int, int | None]:
    numbers: dict[str | int, Any] = {}
    for name, value in zip(names, values, strict=True):
        number = _number(name, value)
        for label in _variables(name, columns):
            if label in numbers:
                raise PodagError(f"{label!r} is in spec twice, but a column has one layer. Remove one entry.")
            numbers[label] = number
    ranks = {number: rank for rank, number in enumerate(sorted(set(numbers.values()) - {None}), start=1)}
    return {label: ranks.get(number) for label, number in numbers.items()}


def _number(name: object, value: Any) -> Any:
    """Return a layer number as it is, or None for a missing one."""
    if isinstance(value, _NUMBERS) and not isinstance(value, bool):
        return value if value == value else None
    if value is None or value is pd.NA:
        return None
    way_out = (
        "To list each layer's names, give a list of lists, earliest first."
        if _is_collection(value)
        else "Use numbers (smaller is earlier, missing is unordered) or an ordered categorical Series."
    )
    raise PodagError(f"The layer of {name!r} must be a number; got {reprlib.repr(value)}. {way_out}")
