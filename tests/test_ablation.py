"""The switches and the grading of tests/benchmarks/ablation.py."""

import re
import subprocess
import sys

import pytest

from tests.benchmarks import switches
from tests.benchmarks.ablation_corpus import Outcome
from tests.manual.pages import ROOT

SOURCE = """
def chosen(a, b, c):
    if c is None:
        return "none"
    if a and (b or c):
        return "yes"
    return "no"
"""


def test_a_condition_that_is_off_takes_its_neutral_value():
    board = switches.Switchboard()
    names = {switches._HOOK: board.switch}
    exec(board.compile(SOURCE, "some/file.py"), names)
    chosen = names["chosen"]
    assert board.conditions == ["file.py:5 a", "file.py:5 b", "file.py:5 c"]
    assert (chosen(0, 1, 0), chosen(1, 1, 0), board.mattered) == ("no", "yes", {0, 1})
    board.off = {0}
    assert chosen(0, 1, 0) == "yes"
    board.off = {1}
    assert (chosen(1, 1, 0), chosen(1, 1, 1)) == ("no", "yes")


@pytest.mark.parametrize(
    ("before", "after", "worse"),
    [
        ((True, 5.0, None), (True, 5.05, None), False),
        ((True, 5.0, None), (True, 5.2, None), True),
        ((True, 5.0, None), (False, 5.0, None), True),
        ((False, 5.0, None), (True, 5.0, None), True),
        ((False, 5.0, None), (True, 4.0, None), False),
        ((False, 5.0, True), (False, 5.0, False), True),
        ((True, 5.0, True), (True, 5.0, False), True),
        ((False, 5.0, False), (True, 5.0, True), False),
        ((True, 5.0, False), (False, 5.0, False), False),
    ],
)
def test_what_counts_as_worse(before, after, worse):
    def outcome(success, value, right):
        return Outcome(success, value, slack=0.1, calls=10, right=right)

    assert outcome(*after).is_worse_than(outcome(*before)) is worse


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_the_command_gives_a_line_to_each_condition():
    arguments = ["optframe/_values/spelling.py", "--quick", "--jobs", "1"]
    command = [sys.executable, "-m", "tests.benchmarks.ablation", *arguments]
    printed = subprocess.check_output(command, cwd=ROOT, text=True)
    summary = re.search(
        r"Without \d+ of (\d+) conditions, \d+ of \d+ runs end worse, .*\n$", printed
    )
    assert printed.count("matters in") == int(summary[1]) > 0
