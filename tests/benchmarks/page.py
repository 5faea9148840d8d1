"""Rewrites the generated regions of docs/benchmarks.md, and the README's headline figures."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

from tests.benchmarks import headline

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
README = PAGE.parents[1] / "README.md"
_PACKAGES = (
    "numpy",
    "scipy",
    "nlopt",
    "scikit-learn",
    "statsmodels",
    "ase",
    "optiprofiler",
    "casadi",
)


def read():
    return PAGE.read_text(encoding="utf-8")


def regions():
    """The names of the generated regions, in order."""
    return re.findall(r"<!-- begin (\S+) -->", read())


def write(bodies):
    PAGE.write_text(rewritten(read(), bodies), encoding="utf-8")
    README.write_text(readme_for(read()), encoding="utf-8")


def readme_for(text):
    """The README, with its figures taken from this ``text`` of the page."""
    return rewritten(README.read_text(encoding="utf-8"), headline.regions(text))


def rewritten(text, bodies):
    """``text``, with the body of each named region replaced."""
    for name, body in bodies.items():
        begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        if text.count(begin) != 1 or text.count(end) != 1 or text.index(end) < text.index(begin):
            raise ValueError(f"The page needs {begin} and then {end}, once each")
        text = f"{text[: text.index(begin)]}{begin}\n\n{body}\n\n{text[text.index(end) :]}"
    return text


def machine():
    """The hardware and the versions."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    return (
        f"{_processor()}, {os.cpu_count()} logical cores, {platform.system()}, one BLAS thread. "
        f"Python {platform.python_version()}, {versions}."
    )


def _processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()
