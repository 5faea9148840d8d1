"""Input that is written for SciPy or pandas, against what those libraries make of it."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import optframe as of

X = np.arange(12.0)
Y = 2 * X + 1 + np.random.default_rng(0).normal(0, 0.1, X.size)
HOLE = X == 7
START = {"a": 0.0, "b": 0.0}


def line(x, a, b):
    return a * x + b


def bowl(x):
    return np.sum((x - 3) ** 2)


def named_bowl(p):
    return bowl(np.array([p["a"], p["b"]]))


def same(ours, theirs):
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-5)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3)


def agree(*arguments, **options):
    fit = of.curve_fit(*arguments, **options)
    same(fit, optimize.curve_fit(*arguments, **options))
    return fit


ROW = pd.Series({"b": 1.0, "a": 0.0})


@pytest.mark.parametrize("matrix", [ROW, ROW.to_frame().T])
@pytest.mark.parametrize(
    "use",
    [
        lambda c: of.minimize(named_bowl, START, constraints=c),
        lambda c: of.minimize(bowl, pd.Series(START), constraints=c),
        lambda c: of.check_minimum(named_bowl, START, constraints=c),
        lambda c: of.curve_fit(line, X, Y, constraints=c),
        lambda c: of.Problem("bowl", named_bowl, START, constraints=c),
    ],
)
def test_a_matrix_with_its_labels_in_another_order_warns(use, matrix):
    use(of.Constraint.linear(matrix[["a", "b"]], upper=1))
    with pytest.warns(RuntimeWarning, match="labels of the matrix of cap.*by position"):
        use(of.Constraint.linear(matrix, upper=1, name="cap"))


@pytest.mark.parametrize("matrix", [ROW, ROW.to_frame().T])
def test_the_cure_for_a_labelled_matrix_limits_the_named_variable(matrix):
    cap = {"type": "ineq", "fun": lambda x: 1 - x[1]}
    wanted = optimize.minimize(bowl, [0, 0], constraints=cap).x
    ours = of.minimize(named_bowl, START, constraints=of.Constraint.linear(dict(matrix), upper=1))
    np.testing.assert_allclose([ours.x["a"], ours.x["b"]], wanted, atol=1e-5)


def test_limits_in_another_order_than_the_rows_warn():
    matrix = pd.DataFrame(np.eye(2), index=["cost", "mass"])
    upper = pd.Series({"mass": 1.0, "cost": 2.0})
    of.Constraint.linear(matrix, upper=upper.loc[matrix.index])
    with pytest.warns(RuntimeWarning, match=r"labels of upper.*upper\.loc\[matrix\.index\]"):
        of.Constraint.linear(matrix, upper=upper)


def test_a_fit_warns_of_labels_in_another_order_and_reads_them_as_scipy_does():
    upper = pd.Series({"b": 5.0, "a": 0.5})
    agree(line, X, Y, pd.Series({"a": 0.1, "b": 0.2}), bounds=(-9, upper[["a", "b"]]))
    with pytest.warns(RuntimeWarning, match=r"labels of bounds \(upper\).*dict"):
        agree(line, X, Y, bounds=(-9, upper))
    with pytest.warns(RuntimeWarning, match=r"labels of p0.*dict\(p0\)"):
        agree(line, X, Y, upper)


def test_a_fit_warns_of_a_constraint_given_as_bounds():
    of.curve_fit(line, X, Y, bounds=optimize.LinearConstraint(np.eye(2), 0, 5))
    with pytest.warns(RuntimeWarning, match="matrix is ignored.*constraints="):
        of.curve_fit(line, X, Y, bounds=optimize.LinearConstraint([[1, 1]], 0, 5))
    with pytest.warns(RuntimeWarning, match="bounds for a.*function is ignored"):
        of.curve_fit(line, X, Y, bounds={"a": optimize.NonlinearConstraint(abs, 0, 5)})


def test_keep_feasible_warns_for_a_linear_constraint():
    kept = optimize.LinearConstraint([[1, 1]], ub=2, keep_feasible=True)
    with pytest.warns(RuntimeWarning, match="keep_feasible.*make the limit a bound"):
        assert of.minimize(bowl, [0, 0], constraints=kept).x == pytest.approx([1, 1])


def test_another_key_in_a_constraint_warns():
    cap = {"type": "ineq", "fun": lambda x: 1 - x[0], "name": "cap"}
    with pytest.warns(RuntimeWarning, match="Unknown key 'name'.*not used"):
        ours = optimize.minimize(bowl, [0, 0], method=of.scipy_method(), constraints=cap)
    wanted = optimize.minimize(bowl, [0, 0], method="SLSQP", constraints=cap)
    np.testing.assert_allclose(ours.x, wanted.x, atol=1e-5)


@pytest.mark.parametrize("iprint", [1, 2])
@pytest.mark.parametrize("disp", [False, 0, True])
def test_disp_decides_whether_anything_is_printed(capsys, disp, iprint):
    for method in ("SLSQP", of.scipy_method()):
        optimize.minimize(bowl, [0, 0], method=method, options={"iprint": iprint, "disp": disp})
        assert bool(capsys.readouterr().out) == bool(disp)


def test_a_constraint_keeps_a_name_that_is_also_an_option():
    cap = of.Constraint(np.sum, upper=1, name="max_iter")
    solve = functools.partial(optimize.minimize, method=of.scipy_method(constraints=cap))
    assert "max_iter" in solve(bowl, [0, 0]).message
    assert "Raise maxiter" in solve(optimize.rosen, [-1.2, 1], options={"maxiter": 1}).message
