"""Module names that spell out a file's path, for a file whose own name cannot be imported.

A worker process finds a function by importing its module by name. Importing a name under this
module imports this module first, which installs the finder.
"""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path

__path__: list[str] = []  # This lets the module stand as a package.


def module_name(path: Path) -> str:
    """A name under which any process imports the file at the absolute ``path``."""
    return f"{__name__}.{os.fsencode(path).hex()}"


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        parent, _dot, digits = name.rpartition(".")
        if parent != __name__:
            return None
        try:
            path = os.fsdecode(bytes.fromhex(digits))
        except ValueError:
            return None
        loader = SourceFileLoader(name, path)  # Named, so that MODEL.PY will do.
        return importlib.util.spec_from_file_location(name, path, loader=loader)


sys.meta_path.append(_Finder())
