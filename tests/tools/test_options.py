"""The entry points take their keywords from one list."""

import inspect
import typing

import pytest

import optframe as of
from optframe._entry import options

ENTRY_POINTS = {
    of.minimize: options.MinimizeOptions,
    of.iterate: options.IterateOptions,
    of.least_squares: options.FitOptions,
}


@pytest.mark.parametrize("function", ENTRY_POINTS)
def test_each_keyword_is_optional_and_has_a_type_hint(function):
    assert not ENTRY_POINTS[function].__required_keys__
    assert {*typing.get_type_hints(function)} == {*inspect.signature(function).parameters, "return"}


def test_each_default_belongs_to_an_option():
    listed = {name for group in ENTRY_POINTS.values() for name in group.__annotations__}
    assert set(options._DEFAULTS) - listed == set()


def test_the_function_gets_the_defaults_of_what_is_left_out():
    @options.takes_options(options.FitOptions)
    def received(x0, **given):
        return given

    given = received([1.0], checks="off")
    assert (given["checks"], given["method"], given["gtol"]) == ("off", "auto", None)
    assert list(inspect.signature(received).parameters) == ["x0", *given]
