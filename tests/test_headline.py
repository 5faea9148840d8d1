"""The README's figures are those of the benchmarks page."""

import pytest

from tests.benchmarks import page
from tests.benchmarks.headline import Source

TABLES = """
<!-- begin two -->
| 3 small workloads | solved | solved, with success | calls against SciPy |
| --- | --- | --- | --- |
| auto | 3 | 2 | 0.75 |
| SciPy | 2 | 1 | 1 |

| solver | successes, of 1,400 | false successes | calls against SciPy BFGS |
| --- | --- | --- | --- |
| auto | 49 | 1 | 0.9 |
| SciPy L-BFGS-B | 48 | 9 | 0.8 |
| SciPy BFGS | 40 | 3 | 1 |
<!-- end two -->
<!-- begin transposed -->
| NIST, 26 runs | optframe | SciPy |
| --- | --- | --- |
| false successes | 0 | 4 |
| calls against SciPy, geometric mean | 0.6 | - |
| calls against SciPy, worst | 1.4 | - |
<!-- end transposed -->
"""


@pytest.mark.parametrize(
    ("source", "column", "expected"),
    [
        (Source("a", "two", "auto", "SciPy"), "solved", ["3 a", "3", "2", "0.75"]),
        (Source("b", "two", "auto", "SciPy BFGS", 1), "false", ["1,400 b", "1", "3", "0.9"]),
        (Source("c", "transposed", "optframe", "SciPy"), "false", ["26 c", "0", "4", "0.6"]),
    ],
)
def test_each_figure_comes_from_its_column(source, column, expected):
    assert source.row(TABLES, column) == expected


def test_a_figure_that_the_page_lacks_is_an_error():
    with pytest.raises(ValueError, match="'solved' in the table of transposed"):
        Source("c", "transposed", "optframe", "SciPy").row(TABLES, "solved")


def test_the_readme_agrees_with_the_benchmarks_page():
    assert page.README.read_text(encoding="utf-8") == page.readme_for(page.read())
