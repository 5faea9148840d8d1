"""``optframe check``."""

import sys

import pytest

import optframe as of
from optframe._cli import main
from optframe_plugins import LBFGS, Wolfe

SOURCE = """
import optframe as of
from optframe_plugins import LBFGS, Wolfe

class Weighted:
    def __init__(self, weight):
        self.weight = weight
    def start(self, point):
        return self
    def propose(self, point):
        return -self.weight * point.jac

class Crashes:
    def start(self, point):
        raise RuntimeError("no memory")

class ForFour:
    def start(self, point):
        if point.x.size != 4:
            raise of.Unsuitable("it needs four variables")
        return Wolfe().start(point)

class Spins:
    def start(self, point):
        while True: pass

def pair(x):
    return x @ x + x[0] ** 4, 2 * x + [4 * x[0] ** 3, 0, 0, 0]

instance = Weighted(0.5)

def factory():
    return Wolfe(curvature=0.5)
"""


@pytest.fixture
def check(capsys, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        code = main(["check", *arguments])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run


def headings(text):
    return [line.split(": keeps")[0] for line in text.splitlines() if "its contract" in line]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["bfgs"], ["direction bfgs"]),
        (["polak-optframe:wolfe"], ["step rule polak-optframe:wolfe"]),
        (["lbfgs/wolfe"], ["direction LBFGS of lbfgs/wolfe", "step rule Wolfe of lbfgs/wolfe"]),
        (["jacobson-pels", "--kind", "step"], ["step rule Armijo of jacobson-pels"]),
        (["L-BFGS"], ["direction lbfgs"]),
        (["Jacobson_Pels", "--kind", "step"], ["step rule Armijo of jacobson-pels"]),
        (["mine.py:LBFGS"], ["direction mine.py:LBFGS"]),
        (["mine.py:factory"], ["step rule mine.py:factory"]),
    ],
)
def test_what_a_name_stands_for(check, few_cases, arguments, expected):
    code, text = check(*arguments)
    assert (code, headings(text)) == (0, expected)


def test_a_name_of_both_kinds_checks_both_unless_one_is_chosen(check, few_cases):
    class Both:
        @of.hookimpl
        def optframe_directions(self):
            return {"twin": LBFGS}

        @of.hookimpl
        def optframe_step_rules(self):
            return {"twin": Wolfe}

    name = of.register(Both())
    try:
        assert headings(check("twin")[1]) == ["direction twin", "step rule twin"]
        assert headings(check("twin", "--kind", "direction")[1]) == ["direction twin"]
    finally:
        of.unregister(name)


def test_a_broken_contract_exits_with_1_and_shows_the_smallest_case(check):
    code, text = check("mine.py:instance")
    assert code == 1
    assert "propose must return a Direction" in text
    assert "smallest case: a convex bowl; n = 1" in text


def test_a_start_that_crashes_is_a_broken_contract(check):
    code, text = check("mine.py:Crashes")
    assert code == 1
    assert "--kind" in text
    assert 'raise RuntimeError("no memory")' in text


def test_the_authors_problems_are_run_and_show_the_plugins_kind(check):
    problem = ["--problems", "mine.py:pair", "--x0", "-1,2,3,4", "--jac", "true"]
    code, text = check("mine.py:ForFour", *problem)
    assert (code, headings(text)) == (0, ["step rule mine.py:ForFour"])
    assert ["your", "problems", "passed"] in [line.split()[:3] for line in text.splitlines()]


def test_a_start_that_never_returns_runs_out_of_time(check):
    code, text = check("mine.py:Spins", "--time-limit", "1.5")
    assert code == 1
    assert "time limit of 1.5 s" in text
    assert "while True: pass" in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["wolf"], "Did you mean 'wolfe'"),
        (["wolfe", "--kind", "direction"], "Unknown direction 'wolfe'"),
        (["nobody:wolfe"], "Unknown plugin 'nobody'"),
        (["mine.py"], "mine.py:Class"),
        (["absent.py:Thing"], "no file"),
        (["mine.py:Weightd"], "'Weighted'"),
        (["mine.py:Weighted"], "Make an instance"),
        (["bfgs", "--x0", "1"], "name it with --problems"),
        (["bfgs", "--problems", "mine.py:pair"], "needs a start"),
        (["bfgs", "--time-limit", "0"], "--time-limit must be above 0"),
    ],
)
def test_bad_input_exits_with_2(check, arguments, words):
    code, text = check(*arguments)
    assert code == 2
    assert words in text
