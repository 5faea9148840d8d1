"""``Problem`` and ``compare`` under constraints."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import optimize

import optframe as of
from tests.constraints.cases import HARD_CASES

SLSQP = partial(optimize.minimize, method="SLSQP", options={"ftol": 1e-15})
ANSWER = np.array([-0.6, -0.8])


def on_disc(x0=(0.0, 0.1), factor=1.0, **options):
    disc = of.Constraint(lambda x: factor * (x @ x), upper=factor)
    slope = np.array([3.0, 4.0])
    return of.Problem("disc", slope.dot, x0, jac=lambda x: slope, constraints=disc, **options)


def visiting(*points):
    return lambda fun, x0, **_: [fun(np.array(point, dtype=float)) for point in points]


@pytest.mark.parametrize("minimum", [-5, None])
@pytest.mark.parametrize("x0", [(0.0, 0.1), (-3.0, -1.0)])
def test_ours_and_scipys_reach_the_minimum_even_from_a_start_below_it(x0, minimum):
    solvers = {"auto": "auto", "bfgs": "bfgs", "SLSQP": SLSQP}
    comparison = of.compare(solvers, [on_disc(x0, minimum=minimum)])
    assert not comparison.errors
    assert np.isfinite(comparison.costs).all()
    assert comparison.minima[0] == pytest.approx(-5, abs=1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
@pytest.mark.parametrize("minimum", [-5, None])
def test_only_feasible_points_count_whatever_the_units(factor, minimum):
    solvers = {
        "outside": visiting(2 * ANSWER, 1.00001 * ANSWER),
        "rounded": visiting(2 * ANSWER, [0, 0], (1 + 1e-12) * ANSWER),
    }
    comparison = of.compare(solvers, [on_disc(factor=factor, minimum=minimum)])
    assert comparison.costs.tolist() == [[math.inf, 3]]
    assert comparison.minima[0] == pytest.approx(-5)


@pytest.mark.parametrize("name", HARD_CASES)
def test_the_default_solves_each_hard_case_that_is_feasible(name):
    case = HARD_CASES[name]
    rows = [of.Constraint(f, lower=low, upper=high, jac=jac) for f, jac, low, high in case.rows]
    problem = of.Problem(
        name,
        case.fun,
        case.x0,
        jac=case.jac,
        bounds=case.bounds,
        minimum=case.least,
        constraints=rows,
    )
    comparison = of.compare(["auto", "sqp"], [problem])
    assert not comparison.errors
    assert comparison.solved("auto") == (case.least is not None)
    assert comparison.costs[0, 0] == comparison.costs[0, 1]
    assert (comparison.minima[0] == math.inf) == (case.least is None)


def test_an_outside_solver_gets_scipys_objects_with_the_equalities_apart():
    given = []
    mixed = of.Constraint(lambda x: x**2, lower=[1, -np.inf, -np.inf], upper=[1, 4, np.inf])
    rows = [mixed, of.Constraint.linear([1, 2, 3], lower=0)]
    problem = of.Problem("p", np.sum, [1, 1, 1], constraints=iter(rows))
    of.compare([lambda fun, x0, jac, bounds, constraints: given.extend(constraints)], [problem])
    equality, inequality, linear = given
    x = np.array([2.0, 3.0, 5.0])
    assert (equality.fun(x), equality.lb, equality.ub) == (4, 1, 1)
    assert (inequality.fun(x), inequality.lb, inequality.ub) == (9, -np.inf, 4)
    assert (linear.A @ x, linear.lb, linear.ub) == (23, 0, np.inf)


@pytest.mark.filterwarnings("ignore")
def test_a_solver_that_cannot_take_constraints_is_reported_and_still_runs_without_them():
    solvers = {
        "BFGS": partial(optimize.minimize, method="BFGS", options={"gtol": 0}),
        "plain": lambda fun, x0, jac, bounds: optimize.minimize(fun, x0, jac=jac, tol=0),
    }
    comparison = of.compare(solvers, [on_disc(minimum=-5), "beale"])
    assert "BFGS cannot handle constraints" in comparison.errors["disc", "BFGS"]
    assert "'constraints'" in comparison.errors["disc", "plain"]
    assert np.isfinite(comparison.costs).tolist() == [[False, False], [True, True]]


def squared(p):
    return p["a"] ** 2 + p["v"] @ p["v"]


def slopes(p):
    return {"v": 2 * p["v"], "a": 2 * p["a"]}


@pytest.mark.parametrize(
    "sphere",
    [
        of.Constraint(squared, upper=9),
        of.Constraint(squared, upper=9, jac=slopes),
        of.Constraint(squared, upper=9, jac="central"),
        of.Constraint(lambda p: (squared(p), slopes(p)), upper=9, jac=True),
        {"type": "ineq", "fun": lambda p, radius: radius**2 - squared(p), "args": (3,)},
        optimize.NonlinearConstraint(squared, 0, 9, jac=slopes),
    ],
)
def test_a_named_problem_has_its_constraints_over_the_flat_vector(sphere):
    problem = of.Problem(
        "named",
        lambda p: p["a"] + 4 * p["v"][0],
        {"a": 1.0, "v": np.array([0.5, 0.0])},
        constraints=[sphere, of.Constraint.linear({"v": [1, -1]}, equals=0)],
        minimum=-9,
    )
    result = of.minimize(problem.fun, problem.x0, constraints=problem.constraints)
    np.testing.assert_allclose(result.x, [-1, -2, -2], atol=1e-5)
    comparison = of.compare({"ours": "auto", "SLSQP": SLSQP}, [problem])
    assert np.isfinite(comparison.costs).all()


def test_a_matrix_of_variables():
    norm = of.Constraint(lambda x: np.trace(x.T @ x), upper=2, jac=lambda x: 2 * x)
    problem = of.Problem("shaped", np.trace, np.ones((2, 2)), constraints=norm, minimum=-2)
    assert np.isfinite(of.compare({"ours": "auto", "SLSQP": SLSQP}, [problem]).costs).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": of.Constraint(lambda x: np.nan, upper=0, name="c")}, "c is not finite"),
        ({"constraints": of.Constraint(np.sum, upper=0, jac=lambda x: [1])}, "Jacobian"),
        ({"constraints": np.sum}, "must be a Constraint"),
        ({"constraints": of.Constraint(np.sum, upper=9), "minimum": 4}, "at most F"),
    ],
)
def test_a_faulty_problem_is_refused_before_any_solver_runs(options, words):
    with pytest.raises((TypeError, ValueError), match=words) as caught:
        of.compare([pytest.fail], [of.Problem("p", np.sum, [1.0, 2.0], **options)])
    caught.match("roblem 'p'")
