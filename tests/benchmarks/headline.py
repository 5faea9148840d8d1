"""The README's tables, copied from those of docs/benchmarks.md so that the two always agree.

To add a row, add a ``Source`` to ``TABLES``. The page's table must have a row for each of the two
solvers, columns whose names begin as the README's do, and the number of problems in its header.
It may also be transposed, with a column for each solver.
"""

import re

import attrs

from tests.benchmarks.findings import Table

_CALLS = "calls against SciPy"


@attrs.frozen
class Source:
    """Where a row of the README comes from.

    Attributes:
        problems: What the README calls the problems, after their number.
        section: The region of the page.
        ours: What the table calls our solver, and ``theirs`` SciPy's.
        table: Which of the region's tables, from 0.
    """

    problems: str
    section: str
    ours: str
    theirs: str
    table: int = 0

    def row(self, page, column):
        """Both solvers' figures in ``column``, and our calls."""
        region = page.partition(f"<!-- begin {self.section} -->")[2].partition("<!-- end")[0]
        text = re.findall(r"(?:^\|.*\n)+", region, re.MULTILINE)[self.table]
        header, _, *rows = (line.strip("| ").split(" | ") for line in text.splitlines())
        count = re.search(r"\d+(,\d{3})*", " ".join(header))[0]
        if self.ours in header:
            header, *rows = zip(header, *rows, strict=True)
        cells = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
        wanted = (self.ours, column), (self.theirs, column), (self.ours, _CALLS)
        return [f"{count} {self.problems}", *(self._cell(cells[s], name) for s, name in wanted)]

    def _cell(self, row, name):
        for heading, cell in row.items():
            if heading.startswith(name):
                return cell
        raise ValueError(f"The README needs {name!r} in the table of {self.section}")


_CONSTRAINED = Source("problems with constraints", "constraints", "optframe", "SciPy SLSQP")
TABLES = {
    "false successes": [
        Source("everyday fits", "curves", "optframe", "SciPy"),
        Source("problems in disguise", "disguises", "optframe", "SciPy"),
        Source("NIST fits", "fitting", "optframe", "SciPy"),
        Source("CUTEst problems", "verdicts", "auto", "SciPy BFGS"),
        _CONSTRAINED,
    ],
    "solved": [
        Source("small workloads", "own-stop", "auto", "SciPy"),
        Source("large workloads", "own-stop", "auto", "SciPy", table=1),
        Source("classic problems, with no gradient", "no-gradient-stop", "auto", "SciPy BFGS"),
        _CONSTRAINED,
    ],
}


def regions(page):
    """The README's generated regions. Each is named after the column that it compares."""
    return {
        column.replace(" ", "-"): Table(
            ["problems", f"{column}: optframe", "SciPy", _CALLS],
            [source.row(page, column) for source in sources],
        ).markdown()
        for column, sources in TABLES.items()
    }
