"""Fills in the API page: each name in a table's first column gets its docstring below the table."""

import logging
import re

_SECTION = re.compile(r"^(?=## )", re.MULTILINE)
_FIRST_CELL = re.compile(r"^\|[^|]*\|", re.MULTILINE)
_NAME = re.compile(r"`([\w.]+)`")
# Classes that signatures mention, but that have no public name. Each follows the entry of its key.
_UNNAMED = {
    "optframe.curve_fit": "optframe._fit.result.CurveFit",
    "optframe.Constraint": "optframe._values.constraint.ConstraintObject",
}
_UNDEFINED = re.compile(r'<span title="(optframe\._[a-z_.]+\.\w+)">')


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api.md":
        return markdown
    return "".join(map(_with_docstrings, _SECTION.split(markdown)))


def on_post_page(output, **_):
    for path in sorted(set(_UNDEFINED.findall(output))):
        logging.getLogger("mkdocs").warning("The API page names %s, but does not define it", path)


def _with_docstrings(section):
    paths = []

    def link(name):
        paths.append(re.sub(r"^of\.", "optframe.", name[1]))
        return f"[{name[0]}][{paths[-1]}]"

    section = _FIRST_CELL.sub(lambda cell: _NAME.sub(link, cell[0]), section)
    entries = [f"\n::: {path}\n{_unnamed_class(path)}" for path in paths]
    return section + "".join(entries) + "\n"


def _unnamed_class(path):
    if path not in _UNNAMED:
        return ""
    return f"\n::: {_UNNAMED[path]}\n    options:\n      show_root_full_path: false\n"
