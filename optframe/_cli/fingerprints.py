"""What a journal notes of the user's code, to tell at the next run whether it has changed."""

import ast
import hashlib
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from optframe._cli.user_code import Loaded

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def code_fingerprints(loaded: Loaded) -> dict[str, str]:
    """A digest of the module's file, and of each file of the user's that it imported."""
    return {name: _digest(path) for name, path in _own_files(loaded)}


def _own_files(loaded: Loaded) -> Iterator[tuple[str, Path]]:
    """Each file under a name that stays the same when the folder is moved."""
    standard_library = sysconfig.get_path("stdlib")
    for module in (loaded.module, *loaded.imported):
        fields = getattr(module, "__dict__", {})
        path = Path(fields.get("__file__") or "")
        if path.suffix.lower() != ".py" or not path.is_file():
            continue
        if module is loaded.module:
            yield path.name, path
            continue
        *packages, _ = parts = fields["__name__"].split(".")
        installed = _LIBRARY_FOLDERS & set(path.parts) or path.is_relative_to(standard_library)
        if not installed and parts[0] not in ("optframe", "optframe_plugins"):
            yield "/".join([*(parts if path.stem == "__init__" else packages), path.name]), path


def _digest(path: Path) -> str:
    """Comments, layout and line endings do not count."""
    code = ast.unparse(ast.parse(path.read_bytes()))
    return hashlib.sha256(code.encode(errors="backslashreplace")).hexdigest()
