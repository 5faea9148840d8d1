"""A pytest plugin for a released commit's tests: it skips those that touch a private name.

A test file that imports one gets a stand-in, so its other tests still run. The plugin also skips
the tests in exceptions.toml.
"""

import builtins
import importlib
import inspect
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

PRIVATE = re.compile(r"optframe\._|optframe_plugins\.")
# These lead to what is public: the command's entry point, and the kit on fewer problems.
MOVED = {
    ("optframe._faces.cli", "main"): "optframe._cli",
    ("optframe._faces.conformance", "cases"): "optframe._conformance",
}
KINDS = ("corrected result", "wording", "count of calls", "now accepted", "not the public API")


class Private:
    """Stands for a private name. Any use of it skips the test, or the file that is being read."""

    def __init__(self, name):
        vars(self)["_name"] = name

    def _skip(self, *args, **kwargs):
        pytest.skip(f"{self._name} is private", allow_module_level=True)

    def __getattr__(self, attribute):
        if attribute.startswith(("__", "_pytest", "pytest")):  # Collection looks at these.
            raise AttributeError(attribute)
        self._skip()

    __call__ = __setattr__ = __getitem__ = __iter__ = __contains__ = __mul__ = __rmul__ = _skip


def stand_in(module, name):
    if (module, name) in MOVED:
        return getattr(importlib.__import__(MOVED[module, name], fromlist=[name]), name)
    return Private(f"{module}.{name}")


def pytest_addoption(parser):
    parser.addoption("--release", help="the commit that these tests come from")


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests():
    original = builtins.__import__

    def public_import(name, globals=None, locals=None, fromlist=(), level=0):
        if fromlist and PRIVATE.match(name) and (globals or {}).get("__name__", "")[:6] == "tests.":
            return SimpleNamespace(**{item: stand_in(name, item) for item in fromlist})
        return original(name, globals, locals, fromlist, level)

    builtins.__import__ = public_import


def excepted(config):
    """The reason for each of this release's exceptions, by a file's name or a test's."""
    listed = tomllib.loads(Path(__file__).with_name("exceptions.toml").read_text())["exception"]
    if unknown := {entry["kind"] for entry in listed} - set(KINDS):
        raise pytest.UsageError(f"An exception's kind must be one of {KINDS}, not {unknown}")
    release = config.getoption("release")
    return {
        test: f"{entry['kind']}: {entry['reason']}"
        for entry in listed
        if release in entry.get("releases", [release])
        for test in entry["tests"]
    }


def pytest_ignore_collect(collection_path, config):
    return collection_path.name in excepted(config) or None


@pytest.hookimpl(tryfirst=True)
def pytest_pycollect_makeitem(obj):
    """Leave out a test whose parameters are private, which would take its whole file with it."""
    marks = obj.__dict__.get("pytestmark", ()) if inspect.isfunction(obj) else ()
    return [] if any(isinstance(arg, Private) for mark in marks for arg in mark.args) else None


def pytest_collection_modifyitems(config, items):
    reasons = excepted(config)
    for item in items:
        for name in (item.name, item.name.partition("[")[0]):
            if reason := reasons.get(f"{item.path.name}::{name}"):
                item.add_marker(pytest.mark.skip(reason=reason))
