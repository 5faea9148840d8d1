"""A constrained run on the command line, in a history, in plots and on the progress bar."""

import json
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import optframe as of
from optframe import plots
from optframe._cli import main

MODEL = """
import optframe as of

def slope(x):
    return 3 * x[0] + 4 * x[1]

inside = of.Constraint(lambda x: x @ x, upper=1, name="inside")
far = of.Constraint.linear([1, 0], lower=2, name="far")
disc = of.Problem("disc", slope, [-2, -1], constraints=inside, minimum=-5)
empty = of.Problem("empty", slope, [0, 0], constraints=[inside, far])
faulty = of.Problem("faulty", slope, [0, 0], constraints=of.Constraint(lambda x: x[5], upper=1))
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    (tmp_path / "limited.py").write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda line: (main(line.split()), "".join(capsys.readouterr()))
    sys.modules.pop("limited", None)


def test_solve_keeps_to_a_problems_constraints(command):
    code, text = command("solve limited.py:disc --json")
    answer = json.loads(text)
    assert (code, answer["x"]) == (0, pytest.approx([-0.6, -0.8], abs=1e-6))
    assert answer["multipliers"] == [[pytest.approx(-2.5, rel=1e-5)]]
    assert answer["violation"] < 1e-8
    assert "violation" not in json.loads(command("solve beale --json")[1])


def test_an_infeasible_problem_exits_with_1_and_is_still_drawn(command, tmp_path):
    code, text = command("solve limited.py:empty --json --plot run.svg")
    answer = json.loads(text)
    assert (code, answer["status"], answer["multipliers"]) == (1, "INFEASIBLE", [[None], [None]])
    assert answer["violation"] > 0.5
    assert "violation" in (tmp_path / "run.svg").read_text()
    assert "inside and far cannot be met" in command("solve limited.py:empty")[1]


def test_an_error_in_a_constraint_is_the_users(command):
    code, text = command("solve limited.py:faulty")
    assert code == 2
    assert "x[5]" in text


def test_compare_and_check_keep_the_constraints(command, few_cases):
    code, text = command("compare auto --problems limited.py:disc")
    assert (code, "1/1" in text) == (0, True)
    code, text = command("check armijo --problems limited.py:disc")
    assert (code, "speed under constraints" in text) == (0, True)


def on_disc(x0=(-2.0, -1.0), **options):
    disc = of.Constraint(lambda x: x @ x, upper=1)
    return of.minimize(lambda x: x @ [3, 4], x0, constraints=disc, history=True, **options)


def test_a_history_has_the_violation_only_under_constraints():
    frame = on_disc().history.to_frame()
    truth = np.maximum(frame["x[0]"] ** 2 + frame["x[1]"] ** 2 - 1, 0)
    np.testing.assert_allclose(frame["violation"], truth, atol=1e-14)
    assert "violation" not in of.minimize(lambda x: x @ x, [1], history=True).history.to_frame()


def test_the_progress_bar_shows_a_violation(capsys):
    result = on_disc(progress=True, max_iter=1)
    assert f"violation={result.history.records[1].violation:.1e}" in capsys.readouterr().err


def test_convergence_is_drawn_towards_the_answer_and_not_towards_an_infeasible_low():
    result = on_disc()
    ax = plots.convergence(result, ax=Figure().add_subplot())
    starts = {line.get_label(): line.get_ydata()[:1] for line in ax.lines}
    assert starts["violation"] == pytest.approx([4])
    assert starts["|F + 5|"] == pytest.approx([5])


def test_a_return_to_an_earlier_feasible_point_is_not_drawn_as_a_step():
    ring = of.Constraint(lambda x: x @ x, equals=1)
    result = of.minimize(
        lambda x: 10 * (x @ x) - x[0], [0.6, 0.8], constraints=ring, history=True, max_iter=1
    )
    assert result.x.tolist() == [0.6, 0.8]
    ax = plots.path(result, ax=Figure().add_subplot())
    assert "unfinished step" not in [line.get_label() for line in ax.lines]
