"""Pins the public names and signatures. Lines may be added to the pin, never changed or removed.

After an addition, rewrite the pin with ``python -m tests.test_public_api``, and read the diff.
"""

import enum
import inspect
import subprocess
import sys
from pathlib import Path

import attrs

import optframe
import optframe.plots
import optframe.testing
import optframe_plugins
from optframe._cli import build_parser
from optframe._registry.hookspecs import CLAIMS_HOOK, HOOKS

PIN = Path(__file__).with_name("public_api.txt")
MODULES = (optframe, optframe.plots, optframe.testing, optframe_plugins)


def parameters(name, function):
    """A line for each parameter, so that a new optional one changes no old line."""
    yield f"{name}()"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self" or parameter.name.startswith("_"):
            continue
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {position}"
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        yield f"{name}({parameter.name}): {place}, {default}"


def members(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value!r}" for member in cls)
    elif issubclass(cls, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:-2])
    elif attrs.has(cls):
        yield from parameters(name, cls.__init__)
        yield from (f"{name}.{f.name}" for f in attrs.fields(cls) if not f.name.startswith("_"))
    for key, value in vars(cls).items():
        if not key.startswith("_") and isinstance(value, property):
            yield f"{name}.{key}"
        elif not key.startswith("_") and inspect.isfunction(value):
            yield from parameters(f"{name}.{key}", value)
        elif not key.startswith("_") and isinstance(value, classmethod):
            yield from parameters(f"{name}.{key}", getattr(cls, key))


def exported():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in MODULES
        for name in module.__all__
    }


def surface():
    for name, value in exported().items():
        yield name
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif inspect.isclass(value) and value.__module__.startswith("optframe"):
            yield from members(name, value)
    yield from (f"hook {hook}" for hook in (*HOOKS.values(), CLAIMS_HOOK))
    (builtin,) = (info for info in optframe.installed_plugins() if info.name == "polak-optframe")
    yield from (f"{kind} {name}" for kind, names in builtin.provides.items() for name in names)
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"optframe {command} {flag}" for flag in parser._option_string_actions)


def test_nothing_pinned_has_changed():
    assert sorted(set(PIN.read_text().splitlines()) - set(surface())) == []


def test_nothing_is_public_by_accident():
    assert sorted(set(surface()) - set(PIN.read_text().splitlines())) == []


def test_every_public_name_has_a_docstring():
    assert [name for name, value in exported().items() if not inspect.getdoc(value)] == []


def test_a_plain_solve_loads_no_optional_dependency():
    code = "import sys, optframe; optframe.minimize(lambda x: x @ x, 1); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    optional = {"scipy", "pandas", "matplotlib", "tqdm", "jax", "torch", "autograd", "dask"}
    assert not optional & set(loaded)


if __name__ == "__main__":
    PIN.write_text("\n".join(sorted(set(surface()))) + "\n")
