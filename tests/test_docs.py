"""Runs every example in the README and the docs, and checks the output that they show."""

import importlib.util
import re

import pytest

from tests.manual import examples
from tests.manual.likeness import alike
from tests.manual.pages import PAGES, ROOT, blocks, rewrite


def check(page, folder, known=None):
    for block, printed in examples.run(page, folder, known).items():
        assert alike(block.text, printed, numbers_vary=block.flags == "varies"), (
            f"{page.name} shows\n{block.text}\nbut its example prints\n{printed}\n"
            f"If that is right, run: python -m tests.manual --write {page.name}"
        )


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_page(page, tmp_path, request):
    known = {"paper": request.getfixturevalue("paper_tables")} if page.name == "paper.md" else {}
    check(page, tmp_path, known)


@pytest.mark.heavy
@pytest.mark.parametrize(
    "block",
    [block for page in PAGES for block in blocks(page) if block.heavy_imports],
    ids=lambda block: block.text.splitlines()[0],
)
def test_block_that_needs_jax_or_torch(block, tmp_path):
    for library in block.heavy_imports:
        if not importlib.util.find_spec(library):
            pytest.skip(f"needs {library}")
    examples.python("-c", block.text, cwd=tmp_path)


@pytest.mark.parametrize(
    "script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=lambda script: script.name
)
def test_example(script, tmp_path):
    examples.python(script, cwd=tmp_path)


def test_the_demo_shows_its_lines_and_their_answers_with_only_the_core_installed(tmp_path):
    demo = ROOT / "docs" / "examples" / "demo.py"
    extras = ["scipy", "matplotlib", "pandas", "tqdm", "daqp", "autograd", "jax", "torch"]
    hidden = f"import runpy, sys; sys.modules.update(dict.fromkeys({extras}))"
    printed = examples.python("-c", f"{hidden}; runpy.run_path({str(demo)!r})", cwd=tmp_path)
    fit, saddle, tin = re.split(r"\n\n(?=>>> )", printed)[1:]
    assert all("CONVERGED (success)" in part for part in (fit, saddle, tin))
    assert "of.curve_fit(" in fit
    rate, error = map(float, re.search(r"^rate +(\S+) +(\S+)", fit, re.MULTILINE).groups())
    assert abs(rate - 1.3) < 3 * error < 0.1
    assert float(re.search(r"fun: (\S+)", saddle)[1]) == pytest.approx(-1)
    assert float(re.search(r"r = (\S+)", tin)[1]) == pytest.approx(5.4193, rel=1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_stale_output_fails_until_it_is_rewritten(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```python\nx = 2.5\nprint('unshown')\n```\n```python\nprint(x)\n```\n```output\n{}\n```\n"
    )
    page.write_text(text.format("3.5"))
    with pytest.raises(AssertionError, match=r"prints\s+2\.5"):
        check(page, tmp_path)
    rewrite(page, examples.run(page, tmp_path))
    assert page.read_text() == text.format("2.5")


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("x: [1. 1.]", "x: [0.99999999 1.00000002]", True),
        ("fun: 3e-21", "fun: 0", True),
        ("41 calls\n--------", "104 calls", False),
        ("61 calls\n--------", "104 calls\n---------", True),
        ("0.0674", "0.0673", True),
        ("0.0674", "0.0671", False),
        ("72.46", "-72.46", False),
        ("4 minima", "3 minima", False),
        ("margin inf", "margin 2.5", False),
        ("CONVERGED", "STALLED", False),
        ("a b", "a b c", False),
    ],
)
def test_what_counts_as_the_same_output(shown, printed, expected):
    assert alike(shown, printed) is expected


def test_words_are_compared_even_where_numbers_vary():
    assert alike("held 0.5", "held 12", numbers_vary=True)
    assert not alike("held 0.5", "violated 0.5", numbers_vary=True)
