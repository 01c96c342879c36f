"""The call that reproduces a fit, worked out from its record."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from podag_stats._base.errors import counted
from podag_stats._base.knowledge import UNORDERED, split_keys
from podag_stats._base.order import members
from podag_stats._base.types import Ints, Name
from podag_stats._fit import plugins
from podag_stats._fit.record import Record
from podag_stats._fit.settings import OPTIONS, Settings
from podag_stats._read.derived import Derived
from podag_stats._read.formula_syntax import backticked, is_bare
from podag_stats._read.survey import Survey
from podag_stats._result.summary import resolved_settings
from podag_stats._screen.forward import Forward

# Longer lists would make up most of the file, and no one would copy them from it.
_MOST_NAMES, _MOST_PAIRS = 50_000, 5_000


class Supplied(NamedTuple):
    """An argument that the page cannot spell out, and that the reader must supply."""

    name: str
    meaning: str


class Method(NamedTuple):
    """A built-in screen or test, with the options that are not at their defaults."""

    name: str
    maker: str
    options: dict[str, Any]


class Call(NamedTuple):
    """A call, in no particular language."""

    method: str
    formula: str | Supplied
    has_data: bool
    options: dict[str, Any]
    refine: bool

    def supplied(self) -> list[Supplied]:
        """List what the reader must supply."""
        data = [Supplied("data", "the table that was fitted")] * self.has_data
        return [each for each in (self.formula, *data, *self.options.values()) if isinstance(each, Supplied)]


class Dialect(NamedTuple):
    """How advice and code are written for the users of Python, R or the shell."""

    reword: Callable[[str], str]
    code: Callable[[Call], str]
    is_self_contained: bool = False  # the code names its own data


def call_of(record: Record) -> Call:
    """Work out the call of a fit, whose record has all its markers."""
    first = record.refinement and record.refinement.first
    settings = Settings.restored(record.settings.saved() | first) if first else record.settings
    formula: str | Supplied = Supplied("spec", f"the order of the {len(record.names):,} variables")
    if len(record.names) <= _MOST_NAMES:
        formula = _formula(record)
    options = _options(settings) | _knowledge(record)
    return Call(settings.method, formula, record.n_rows > 0, options, bool(first))


def in_python(call: Call) -> str:
    """Write a call as Python."""
    is_naive = call.method not in ("podag", "pc")
    arguments = [_python(call.formula), "data" if call.has_data else "None"]
    arguments += [f"{name}={_python(value)}" for name, value in call.options.items()]
    lines = ["import podag_stats as ps", "", f"fit = ps.{'naive' if is_naive else call.method}("]
    lines += [f"    {argument}," for argument in arguments]
    return "\n".join([*lines, ")" + f".{call.method}" * is_naive + ".refine()" * call.refine])


PYTHON = Dialect(str, in_python)


def _python(value: Any) -> str:
    if isinstance(value, Supplied):
        return value.name
    if isinstance(value, Method):
        options = ", ".join(f"{name}={each!r}" for name, each in value.options.items())
        return f"ps.{value.maker}({options})" if options else repr(value.name)
    return "ps." * isinstance(value, Survey) + repr(value)


def _options(settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, option in OPTIONS.items():
        value = getattr(settings, name)
        if name in ("screen", "test"):
            is_default = (
                settings.has_second_tests if name == "test" else settings.method == "podag" and value == Forward()
            )
            if value is not None and not is_default:
                options[name] = _method(name, value)
        elif name == "within" and settings.method not in ("podag", "pc"):
            continue
        elif value != option.check(option.argument, option.default):
            options[option.argument] = "auto" if value is None else value if name == "weights" else option.show(value)
    return options


def _method(argument: str, method: Any) -> Method | Supplied:
    saved = plugins.saved(method) or {}
    if "name" not in saved:
        return Supplied(argument, saved["description"])
    defaults = {field.name: field.default for field in dataclasses.fields(method)}
    changed = {name: value for name, value in saved["options"].items() if value != defaults[name]}
    return Method(saved["name"], type(method).__name__, changed)


def _knowledge(record: Record) -> dict[str, Any]:
    knowledge, names, resolved = record.knowledge, record.names, resolved_settings(record)
    options: dict[str, Any] = {}
    for argument, keys, n_unlisted in (
        ("required", knowledge.required_keys, 0),
        ("forbidden", knowledge._keys(knowledge.forbidden), 0),
        ("likely", knowledge.likely, knowledge.unlisted.n_likely),
    ):
        if len(keys) > _MOST_PAIRS or n_unlisted:
            options[argument] = Supplied(argument, f"the {counted(len(keys) + n_unlisted, argument + ' pair')}")
        elif len(keys):
            options[argument] = [(names[a], names[b]) for a, b in np.transpose(split_keys(keys, len(names))).tolist()]
    if len(exogenous := resolved["exogenous"]) > _MOST_NAMES:
        exogenous = Supplied("exogenous", f"the {len(exogenous):,} exogenous variables")
    stated = {"exogenous": exogenous, "forbid_within": resolved["forbid_within"]}
    return options | {name: value for name, value in stated.items() if value}


def _formula(record: Record) -> str:
    knowledge = record.knowledge
    forms = [column.derived for column in record.columns] if record.columns else [None] * len(record.names)

    def side(variables: Ints) -> str:
        return " + ".join(_term(record.names[j], forms[j]) for j in variables.tolist())

    layers = knowledge.layers()
    unordered = [side(layers.pop(UNORDERED))] if UNORDERED in layers else []
    if knowledge.is_layered:
        return " | ".join(filter(None, [" ~ ".join(map(side, reversed(layers.values()))), *unordered]))
    sides = {int(knowledge.group[group[0]]): side(group) for group in members(knowledge.group)}
    return "; ".join([f"{sides[b]} ~ {sides[a]}" for a, b in knowledge.order.links.tolist()] + unordered)


def _term(name: Name, form: Derived | None) -> str:
    if form is None:
        return _quoted(name)
    parts = ("column", "event", "entry", "per")
    quoted: dict[str, Any] = {part: _quoted(each) for part in parts if (each := getattr(form, part)) is not None}
    return form._replace(**quoted).term


def _quoted(name: Name) -> str:
    return str(name) if is_bare(str(name)) else backticked(str(name))
