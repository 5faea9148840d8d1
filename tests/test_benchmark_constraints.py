"""The meter and the grading of the constrained benchmark, on problems with known answers."""

import math

import attrs
import numpy as np
import pytest

from tests.benchmarks import constrained, portfolio
from tests.benchmarks.constrained import FALSE_FAILURE, FALSE_SUCCESS, RIGHT, attempt, cost_ratio
from tests.benchmarks.constrained_problems import LISTED, BudgetSpent, Meter, Problem, load, pose
from tests.benchmarks.constrained_solvers import SLSQP, TRUST_CONSTR, Answer

pytest.importorskip("scipy")

FREE = (-math.inf, math.inf)


@pytest.fixture(autouse=True)
def polish_without_ipopt(monkeypatch):
    monkeypatch.setattr(constrained, "POLISHERS", constrained.POLISHERS[:1])


def circle():
    """The height on the unit circle. The top is stationary too, but it is the maximum."""

    def evaluate(x):
        return x[1], np.array([0.0, 1.0]), np.array([x @ x]), 2 * x[None]

    return Problem("circle", evaluate, [0.8, -0.2], -1, [FREE] * 2, [(1, 1)])


def fenced():
    """The circle, with a bound and a linear inequality that do not bind at the minimum."""
    limits = {"bounds": [(-0.5, math.inf), FREE], "linear_limits": [(-math.inf, 1)]}
    return attrs.evolve(circle(), matrix=np.array([[2.0, 0.0]]), **limits)


def on_a_line(coefficients, f_best, bounds=FREE):
    """A polynomial in x, where x = y."""
    curve = np.polynomial.Polynomial(coefficients)

    def evaluate(x):
        return curve(x[0]), np.array([curve.deriv()(x[0]), 0]), np.empty(0), np.empty((0, 2))

    line = {"matrix": np.array([[1.0, -1.0]]), "linear_limits": [(0, 0)]}
    return Problem("line", evaluate, [0, 0], f_best, [bounds, FREE], **line)


def visiting(*points, success=True):
    """A solver that asks about these points, and returns the last."""

    def solve(posed):
        for point in points:
            posed.fun(point)
        return Answer(points[-1], success)

    return solve


def test_only_the_tuning_list_can_be_loaded():
    assert len(LISTED) == 122
    with pytest.raises(ValueError, match="not on the tuning list"):
        load("UNLISTED")


def test_a_call_is_a_distinct_point_and_is_evaluated_once():
    seen = []
    problem = attrs.evolve(circle(), evaluate=lambda x: seen.append(x) or circle().evaluate(x))
    meter = Meter(problem, budget=2)
    posed = meter.pose()
    (rows,) = posed.constraints
    for function in (posed.fun, posed.jac, rows.fun, rows.jac):
        function([0.0, 1.0])
    rows.jac([1.0, 0.0])
    posed.fun([-0.0, 1.0])
    with pytest.raises(BudgetSpent):
        rows.fun([2.0, 0.0])
    assert meter.calls == len(seen) == 2


def test_a_solver_cannot_alter_what_the_meter_remembers():
    meter, x = Meter(circle()), np.array([0.0, 1.0])
    posed = meter.pose()
    posed.jac(x)[:] = 7
    x[:] = 7
    assert posed.jac([0, 1]).tolist() == meter.points[0].x.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("x", "violation"),
    [([0, -1], 0), ([0, 0], 1), ([-1, 0], 0.5), ([0.6, 0.8], 0.2), ([math.nan, 0], math.inf)],
)
def test_every_kind_of_limit_counts_in_the_violation(x, violation):
    assert attempt(fenced(), visiting(x, success=False)).violation == pytest.approx(violation)


def test_the_tolerances_of_solved():
    problem = attrs.evolve(circle(), f_best=-100)
    cases = [(-99.9991, 1e-6), (-101, 0), (-99.9989, 0), (-100, 1.1e-6), (math.nan, 0)]
    assert [problem.is_solved(*case) for case in cases] == [True, True, False, False, False]


def test_factors_scale_functions_and_limits_but_not_bounds():
    posed, x = pose(fenced(), 10, 100), [1, 2]
    linear, curved = posed.constraints
    assert (posed.fun(x), *posed.jac(x)) == (20, 0, 10)
    assert (*linear.matrix[0], *linear.upper, linear.are_equalities) == (200, 0, 100, False)
    assert (*curved.fun(x), *curved.jac(x)[0], *curved.lower) == (500, 200, 400, 100)
    assert curved.are_equalities
    assert posed.bounds[0, 0] == -0.5


@pytest.mark.parametrize("factors", [(1, 1), (1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)])
def test_reach_and_stop_are_counted_in_the_plain_units(factors):
    solver = visiting([0, -1.001], [1, 0], [0, -1], [0, 1], [0, -1 - 1e-7])
    record = attempt(circle(), solver, *factors)
    assert (record.solved, record.reach, record.stop, record.verdict) == (True, 3, 5, RIGHT)
    assert (record.F, record.violation) == pytest.approx((-1, 2e-7), rel=1e-5)


@pytest.mark.parametrize(
    ("x", "success", "verdict"),
    [
        ([0, -1], True, RIGHT),
        ([0, -1], False, FALSE_FAILURE),
        ([0, -1.00001], True, FALSE_SUCCESS),
        ([0, -1.00001], False, RIGHT),
        ([math.sin(0.01), -math.cos(0.01)], True, RIGHT),  # F is 5e-5 too high.
        ([math.sin(0.02), -math.cos(0.02)], True, FALSE_SUCCESS),  # F is 2e-4 too high.
        ([0, 1], True, FALSE_SUCCESS),
        ([0, 1], False, RIGHT),
    ],
)
def test_verdicts(x, success, verdict):
    assert attempt(circle(), visiting(x, success=success)).verdict == verdict


@pytest.mark.parametrize(
    ("coefficients", "bounds", "verdict"),
    [
        ([0, 0, 1, -8, 10], FREE, RIGHT),  # A deeper basin begins at x = 0.1.
        ([0, 1], (0, 1), RIGHT),
        ([0, 0, -1], (0, 1), FALSE_SUCCESS),
        ([0, 0, -1], (-1, 0), FALSE_SUCCESS),
        ([0, 0, 0, 1], (-1, 1), FALSE_SUCCESS),
    ],
)
def test_the_polish_leaves_a_saddle_but_not_a_local_minimum(coefficients, bounds, verdict):
    record = attempt(on_a_line(coefficients, -0.125, bounds), visiting([0, 0]))
    assert (record.solved, record.verdict) == (False, verdict)


def test_a_success_at_the_lowest_value_known_is_polished_unless_that_is_declined():
    problem, solver = attrs.evolve(circle(), f_best=1), visiting([0, 1])
    assert attempt(problem, solver).verdict == FALSE_SUCCESS
    assert attempt(problem, solver, polish_solved=False).verdict == RIGHT


def test_a_run_that_is_cut_short_fails_at_its_lowest_feasible_point():
    record = attempt(circle(), visiting([0, 1], [1, 0], [0, -2], [0, -1]), budget=3)
    assert (record.success, record.raised, record.stop, record.F) == (False, False, 3, 0)
    assert record.reach == math.inf


def test_an_error_is_a_failure_that_keeps_its_message():
    record = attempt(circle(), lambda posed: 1 / 0)
    assert (record.success, record.raised, record.stop) == (False, True, 0)
    assert "ZeroDivisionError" in record.message


def test_calls_are_compared_only_where_both_solve():
    short, long, lost = (
        attempt(circle(), visiting(*points, success=False))
        for points in ([[0, -1], [1e-9, -1]], [[0, 1], [1, 0], [-1, 0], [0, -1]], [[0, 1]])
    )
    ratios = [cost_ratio([short, long], [long, lost], cost) for cost in ("reach", "stop")]
    assert ratios == pytest.approx([0.25, 0.5])


@pytest.mark.parametrize("solver", [SLSQP, TRUST_CONSTR])
def test_scipy_is_given_the_whole_problem(solver):
    record = attempt(attrs.evolve(fenced(), linear_limits=[(1.2, 1.2)], f_best=-0.8), solver)
    assert (record.solved, record.verdict) == (True, RIGHT)


def test_time_outside_leaves_out_the_objective():
    now = [0.0]

    def evaluate(x):
        now[0] += 100
        return circle().evaluate(x)

    def solve(posed):
        posed.fun([0, 1])
        now[0] += 2
        posed.jac([1, 0])

    problem = attrs.evolve(circle(), evaluate=evaluate)
    assert portfolio.time_outside(problem, solve, clock=lambda: now[0]) == 2
