"""The released interface keeps working, and each option reaches every entry point."""

import inspect
import pkgutil

import pytest
from support import recorded

import podag_stats as ps
from podag_stats._cli.arguments import fit_flags
from podag_stats._fit.settings import OPTIONS

RELEASED = recorded("released.json")


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_keeps_its_arguments_and_adds_new_ones_at_the_end(name):
    thing, released = pkgutil.resolve_name(name), RELEASED["names"][name]
    if released is not None:
        parameters = inspect.signature(thing).parameters.values()
        now = [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]
        assert now[: len(released)] == released
        assert all(default is not None for *_, default in now[len(released) :])


def test_the_released_flags_remain():
    assert set(RELEASED["flags"]) <= {flag for action in fit_flags() for flag in action.option_strings}


@pytest.mark.parametrize("entry_point", [ps.podag, ps.PODAG])
def test_each_option_is_an_argument_with_the_declared_default(entry_point):
    parameters = inspect.signature(entry_point).parameters
    assert {each.argument: parameters[each.argument].default for each in OPTIONS.values()} == {
        each.argument: each.default for each in OPTIONS.values()
    }
    assert list(parameters)[1:] == [name for name in inspect.signature(ps.podag).parameters if name in parameters][1:]
