"""Runs the examples of a page."""

import itertools
import os
import re
import shlex
import subprocess
import sys
import tomllib

from tests.manual.pages import blocks

_END_OF_BLOCK = "\x1e"


def python(*arguments, cwd, exit_code=0):
    """What a fresh Python prints."""
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=os.environ | {"MPLBACKEND": "Agg", "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == exit_code, f"{arguments}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def run(page, folder, known=None):
    """Run a page's examples in ``folder``. Returns what each ``output`` block should hold.

    A block that opens with '# file: name' is saved, and run by itself. The other Python blocks run
    in order, as one script. The ``optframe`` commands of the console blocks run last.
    ``known`` has the output of commands that have been run already, by their arguments.
    """
    found, printed, known = blocks(page), {}, known or {}
    for block in (block for block in found if block.file):
        (folder / block.file).write_text(block.text, encoding="utf-8")
        if block.file == "pyproject.toml":
            _declare_entry_points(tomllib.loads(block.text)["project"], folder)
        elif block.language == "python" and not block.heavy_imports:
            printed[block] = python(block.file, cwd=folder)
    if script := [block for block in found if block.language == "python" and not block.file]:
        source = f"\nprint(end={_END_OF_BLOCK!r})\n".join(block.text for block in script)
        (folder / "page.py").write_text(source, encoding="utf-8")
        printed.update(zip(script, python("page.py", cwd=folder).split(_END_OF_BLOCK), strict=True))
    for block in found:
        if block.language == "console":
            outputs = (known.get(line) or _command(line, folder) for line in _commands(block))
            printed[block] = "".join(outputs)
    shown = [pair for pair in itertools.pairwise(found) if pair[1].language == "output"]
    for source, _ in shown:
        assert printed.get(source), f"{page.name}: no output came from\n{source.text}"
    return {output: _tidy(printed[source]) for source, output in shown}


def _commands(block):
    return re.findall(r"^\$ optframe (.*)", block.text, re.MULTILINE)


def _command(line, folder):
    stated = re.search(r"# exits with (\d+)", line)
    words = shlex.split(line, comments=True)
    return python("-m", "optframe", *words, cwd=folder, exit_code=int(stated[1]) if stated else 0)


def _declare_entry_points(project, folder):
    """Stand in for pip, so that a page's plugin is found. tests/packaging uses the real pip."""
    name, version = project["name"], project["version"]
    info = folder / f"{name.replace('-', '_')}-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    lines = [f"{key} = {module}" for key, module in project["entry-points"]["optframe"].items()]
    (info / "entry_points.txt").write_text("\n".join(["[optframe]", *lines]))


def _tidy(text):
    return "".join(f"{line.rstrip()}\n" for line in text.strip("\n").splitlines())
