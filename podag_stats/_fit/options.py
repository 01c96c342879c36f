"""How an option of a fit is declared. `Settings` lists them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, Literal


def _same(value: Any) -> Any:
    return value


@dataclasses.dataclass(frozen=True)
class Option:
    """All that the package knows of one option. The checks, the summary, saved files and flags derive from it."""

    default: Any  # as the user writes it
    check: Callable[[str, Any], Any]  # given the option's name and the user's value, returns what `Settings` holds
    help: str  # for the command line
    takes: Literal["word", "number", "switch", "names"] | Collection[str]  # on the command line; or the choices
    show: Callable[[Any], Any] = _same  # in `Result.settings`
    save: Callable[[Any], Any] = _same  # as JSON
    restore: Callable[[Any], Any] = _same
    argument: str = ""  # the user's name for it, if that is not the field's


def option(*values: Any, **more: Any) -> Any:
    """Declare a field of `Settings` as an `Option`."""
    return dataclasses.field(metadata={"option": Option(*values, **more)})


def options_of(settings: type) -> dict[str, Option]:
    """List the options of a dataclass by field, each with its `argument` filled in."""
    declared = {field.name: field.metadata["option"] for field in dataclasses.fields(settings) if field.metadata}
    return {name: dataclasses.replace(each, argument=each.argument or name) for name, each in declared.items()}
