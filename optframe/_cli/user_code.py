"""Imports the user's ``file.py:name`` or ``package.module:name``, and reports what it raises."""

import ast
import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import attrs

from optframe._cli import by_path
from optframe._values.spelling import unknown_name


class UserCodeError(Exception):
    """The user's own file raised an exception. The message holds its traceback."""


@attrs.frozen
class Loaded:
    """An attribute of the user's module, and the other modules that importing it brought in."""

    value: object
    module: ModuleType
    imported: tuple[ModuleType, ...]


def names_a_file(spec: str) -> bool:
    """Whether ``spec`` has the form ``file.py:name``."""
    return spec.rpartition(":")[0].lower().endswith(".py")


def names_a_module(spec: str) -> bool:
    """Whether ``spec`` is ``package.module:name``, for a package here or an installed one."""
    parts = spec.rpartition(":")[0].split(".")
    if not all(part.isidentifier() for part in parts):
        return False
    _search_working_folder()
    return parts[0] in sys.modules or importlib.util.find_spec(parts[0]) is not None


def load(spec: str) -> Loaded:
    """Import the file or module that ``spec`` names, and find its attribute."""
    place, _, name = spec.rpartition(":")
    before = set(sys.modules)
    module = _import_file(place) if names_a_file(spec) else _import(place, place)
    value: object = module
    for part in name.split("."):
        if not hasattr(value, part):
            known = [key for key, item in getattr(value, "__dict__", {}).items() if callable(item)]
            raise ValueError(f"{place}: {unknown_name('function', part, known)}")
        value = getattr(value, part)
    imported = tuple(found for key, found in list(sys.modules.items()) if key not in before)
    return Loaded(value, module, imported)


def reporting(function: Callable[..., object]) -> Callable[..., object]:
    """``function``, with whatever it raises as a ``UserCodeError``."""

    def call(*arrays: object) -> object:
        try:
            return function(*arrays)
        except (Exception, SystemExit) as error:  # Its exit(0) must not pass for success.
            raise UserCodeError(f"your function raised:\n{own_traceback(error)}") from error

    return call


def own_traceback(error: BaseException) -> str:
    """The traceback from the first frame that is neither optframe's nor the import system's."""
    frames = error.__traceback__
    while frames and _is_machinery(frames.tb_frame.f_globals.get("__name__", "")):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def _is_machinery(module: str) -> bool:
    ours = module.startswith(("optframe.", "importlib", "_frozen_importlib"))
    return ours and not module.startswith(f"{by_path.__name__}.")


def _import(name: str, shown_as: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise UserCodeError(f"{shown_as} could not be imported:\n{own_traceback(error)}") from error


def _import_file(file: str) -> ModuleType:
    """Import under a name that a worker process can import too."""
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"There is no file {path}")
    if path.read_bytes()[:2] in (b"\xff\xfe", b"\xfe\xff"):
        raise ValueError(f"{path} is saved as UTF-16; Python needs UTF-8")
    top = path
    while (top.parent / "__init__.py").is_file() and top.parent.name.isidentifier():
        top = top.parent
    sys.path.insert(0, str(path.parent))  # As for a script, so that it finds its neighbours.
    _search_working_folder()
    importlib.invalidate_caches()
    name, entry = path.stem, path
    if top != path and _imports_package(path, top.name):
        sys.path.insert(0, str(top.parent))
        name = ".".join(path.relative_to(top.parent).with_suffix("").parts)
        name, entry = name.removesuffix(".__init__"), top / "__init__.py"
    elif top != path:
        sys.path.append(str(top.parent))  # A neighbour may import the package.
    if "." in path.stem or not _leads_to(name.partition(".")[0], entry):
        name = by_path.module_name(path)
    return _import(name, str(path))


def _search_working_folder() -> None:
    """As ``python -m optframe`` does. It comes last, so that it hides nothing."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def _imports_package(path: Path, package: str) -> bool:
    """Whether a file needs its package. If not, the package's ``__init__.py`` is left unrun."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return False  # The import will say what is wrong.
    wanted = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    wanted += [
        package if node.level else node.module or ""
        for node in nodes
        if isinstance(node, ast.ImportFrom)
    ]
    return any(name.partition(".")[0] == package for name in wanted)


def _leads_to(name: str, file: Path) -> bool:
    """Whether importing ``name`` gives ``file``, and no other module of that name."""
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # A module with no spec, such as __main__, has the name.
        return False
    return spec is not None and spec.origin is not None and Path(spec.origin).resolve() == file
