"""Input that is written for SciPy or pandas, against what those libraries make of it."""

import functools

import numpy as np
import pandas as pd
import pytest
import scipy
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
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3, atol=1e-10)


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


def test_a_column_that_the_model_never_reads_may_hold_nan():
    frame = pd.DataFrame({"t": X, "note": np.where(HOLE, np.nan, 1)})
    assert agree(lambda x, a, b: line(x["t"], a, b), frame, Y).dof == 10
    with pytest.raises(ValueError, match=r"not finite.*index 7"):
        of.curve_fit(lambda x, a, b: line(x["t"] * x["note"], a, b), frame, Y)


@pytest.mark.parametrize("asked", [{"check_finite": True}, {"nan_policy": "raise"}])
def test_a_check_that_is_asked_for_covers_every_column(asked):
    frame = pd.DataFrame({"t": X, "note": np.where(HOLE, np.nan, 1)})
    with pytest.raises(ValueError, match=r"xdata\['note'\], at index 7.*leave it out"):
        of.curve_fit(lambda x, a, b: line(x["t"], a, b), frame, Y, **asked)


def test_a_series_may_hold_inf_but_not_nan():
    agree(lambda x, a, b: line(np.minimum(x, 12), a, b), pd.Series(X).mask(HOLE, np.inf), Y)
    with pytest.raises(ValueError, match="nan: first in xdata, at index 7"):
        of.curve_fit(lambda x, a, b: np.where(x > 5, a, b), pd.Series(X).mask(HOLE), Y)


class Grid:
    columns, t = 3, X


class Table:
    columns, t = ("t",), X


class Quantity:
    t = X

    def __array__(self, *args, **keywords):
        pytest.fail("Making an array of this would strip its unit.")


@pytest.mark.parametrize("x", [Grid(), Table(), Quantity()])
def test_other_objects_reach_the_model_untouched(x):
    agree(lambda x, a, b: line(x.t, a, b), x, Y)


def test_a_dict_may_hold_inf():
    agree(lambda x, a, b: line(np.minimum(x["t"], x["cap"]), a, b), {"t": X, "cap": np.inf}, Y)


DAYS = X.astype(int).astype("timedelta64[D]")
DATES = np.datetime64("1970-02-01") + DAYS
TEXT = X.astype(str)


@pytest.mark.parametrize("x", [DAYS, DATES, list(DATES), TEXT, TEXT.tolist(), X.astype(bytes)])
@pytest.mark.parametrize(
    "model", [line, lambda x, a: a * x, lambda x, a, b: line(x - x.mean(), a, b)]
)
def test_dates_durations_and_text_are_cast(model, x):
    fit = agree(model, x, Y)
    np.testing.assert_allclose(fit.predict(x)[0], model(np.asarray(x, float), *fit[0]))


def test_a_jacobian_gets_the_cast_predictors_too():
    agree(line, DAYS, Y, jac=lambda x, a, b: np.column_stack([x, np.ones_like(x)]))
    agree(lambda x, a, b: a * x[0] + b * x[1], (DAYS, np.ones(X.size)), Y)


@pytest.mark.parametrize(
    ("x", "number"),
    [
        (DATES, lambda x: (x - DATES[0]) / np.timedelta64(1, "D")),
        (TEXT, lambda x: np.array([TEXT.tolist().index(label) for label in x])),
    ],
)
def test_a_model_that_is_written_for_dates_or_labels_gets_them(x, number):
    fit = of.curve_fit(lambda x, a, b: line(number(x), a, b), x, Y)
    same(fit, optimize.curve_fit(line, X, Y))


@pytest.mark.parametrize(
    "x", [np.where(HOLE, np.timedelta64("NaT", "D"), DAYS), np.where(HOLE, "nan", TEXT).tolist()]
)
def test_a_missing_date_or_text_is_a_missing_point(x):
    wanted = optimize.curve_fit(line, X[~HOLE], Y[~HOLE])
    same(of.curve_fit(line, x, Y, nan_policy="omit"), wanted)
    with pytest.raises(ValueError, match="index 7"):
        of.curve_fit(line, x, Y)


def test_a_model_may_deal_with_missing_dates_itself():
    def model(x, a, b):
        return line(np.where(np.isnat(x), 7, x.astype(float)), a, b)

    fit = of.curve_fit(model, np.where(HOLE, np.timedelta64("NaT", "D"), DAYS), Y)
    same(fit, optimize.curve_fit(line, X, Y))


def test_a_masked_date_is_left_out():
    fit = of.curve_fit(line, np.ma.array(DAYS, mask=HOLE), Y)
    same(fit, optimize.curve_fit(line, X[~HOLE], Y[~HOLE]))


def test_a_wrapper_may_take_other_parameters_than_it_shows():
    fewer = functools.wraps(line)(lambda x, *p: line(x, *p, 1.0))
    more = functools.wraps(line)(lambda x, a, b, c: line(x, a, b) + c * x**2)
    agree(fewer, X, Y, [1])
    assert list(agree(more, X, Y, [1, 1, 1]).x) == ["a", "b", "c"]
    assert list(agree(functools.wraps(line)(lambda *given: line(*given)), X, Y).x) == ["a", "b"]
    with pytest.raises(TypeError, match=r"p0 has 4 value\(s\)"):
        of.curve_fit(more, X, Y, [1, 1, 1, 1])


@pytest.mark.parametrize("jac", [None, lambda x, a, b: np.column_stack([x, x**0])])
@pytest.mark.parametrize("sigma", [None, [0.5]])
def test_one_y_is_broadcast_over_the_residuals(sigma, jac):
    fit = of.curve_fit(lambda x, a, b: line(x, a, b) - Y, X, [0.0], None, sigma, True, jac=jac)
    errors = None if sigma is None else np.full(X.size, sigma)
    same(fit, optimize.curve_fit(line, X, Y, None, errors, True))
    assert fit.dof == 10


def test_a_matrix_is_a_covariance_for_one_point_too():
    def fit(sigma):
        return of.curve_fit(lambda x, a: a * x, [2.0], [3.0], sigma=sigma, absolute_sigma=True)

    # SciPy's own reading of this matrix depends on its version.
    wanted = optimize.curve_fit(lambda x, a: a * x, [2.0], [3.0], None, [0.2], True)
    same(fit([[0.04]]), wanted)
    same(fit([0.2]), wanted)
    with pytest.raises(ValueError, match="not positive definite"):
        fit([[-0.04]])


@pytest.mark.parametrize(
    "options",
    [
        {"max_nfev": np.inf},
        {"maxfev": np.inf},
        {"max_nfev": np.array(500), "ftol": np.array(1e-10)},
        {"loss": "huber", "f_scale": np.array(5.0)},
    ],
)
def test_scipys_ways_to_write_a_number(options):
    agree(line, X, Y, method="trf", **options)


def test_least_squares_scales_by_the_jacobian():
    def residuals(p):
        return line(X, 1e6 * p[0], 1e-6 * p[1]) - Y

    wanted = optimize.least_squares(residuals, [1e-6, 1e6], x_scale="jac").x
    np.testing.assert_allclose(
        of.least_squares(residuals, [1e-6, 1e6], x_scale="jac").x, wanted, 1e-5
    )
    with pytest.warns(RuntimeWarning, match="x_scale='jac' has no effect"):
        of.least_squares(residuals, [1e-6, 1e6], x_scale="jac", method="bfgs")


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="polish is only a flag"
)
@pytest.mark.parametrize("seed", range(5))
def test_a_polish_within_tighter_limits_satisfies_differential_evolution(seed):
    def disc(limit):
        return optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, limit)

    def polish(fun, x0, bounds, constraints):
        tighter = disc(constraints.ub - 1e-9)
        return optimize.minimize(
            fun, x0, method=of.scipy_method(), bounds=bounds, constraints=tighter
        )

    box = [(-2, 2)] * 2
    result = optimize.differential_evolution(
        bowl, box, constraints=disc(2), polish=polish, seed=seed
    )
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-6)
