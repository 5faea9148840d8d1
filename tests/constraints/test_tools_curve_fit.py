"""``curve_fit`` under constraints, against the same fit with the constraints solved by hand."""

import numpy as np
import pytest

import optframe as of

X = np.linspace(0, 2, 12)
Y = 1 + 2 * X + 0.5 * X**2 + np.random.default_rng(0).normal(0, 0.1, X.size)
TOTAL = of.Constraint.linear({"a": 1, "b": 1, "c": 1}, equals=3)


def parabola(x, a, b, c):
    return a + b * x + c * x**2


def by_hand(columns, target):
    """The coefficients and covariance of a linear fit."""
    design = np.column_stack(columns)
    values, (squares,), *_ = np.linalg.lstsq(design, target, rcond=None)
    return values, squares / (len(target) - len(columns)) * np.linalg.inv(design.T @ design)


@pytest.mark.parametrize(
    "constraints",
    [
        TOTAL,
        [TOTAL, TOTAL],
        of.Constraint.linear([1, 1, 1], upper=3),
        {"type": "eq", "fun": lambda p: np.exp(p["a"] + p["b"] + p["c"] - 3) - 1},
        [TOTAL, of.Constraint(lambda p: p["a"] * p["b"], upper=100)],
    ],
)
def test_an_active_constraint_is_one_parameter_fewer(constraints):
    fit = of.curve_fit(parabola, X, Y, [1, 1, 0.5], constraints=constraints)
    values, covariance = by_hand([1 - X**2, X - X**2], Y - 3 * X**2)
    popt, pcov = fit
    np.testing.assert_allclose(popt, [*values, 3 - values.sum()], rtol=1e-5)
    np.testing.assert_allclose(pcov[:2, :2], covariance, rtol=1e-4)
    assert fit.dof == 10
    assert "10 degrees of freedom" in str(fit)
    assert fit.derive(lambda a, b, c: a + b + c) == pytest.approx((3, 0), abs=1e-6)
    slopes = np.array([1 - 4, 2 - 4])
    assert fit.predict(2.0)[1] == pytest.approx(np.sqrt(slopes @ covariance @ slopes), rel=1e-4)


def test_an_inactive_constraint_changes_nothing():
    bounds = {"c": (None, 0.1)}
    plain = of.curve_fit(parabola, X, Y, [1, 1, 0], bounds=bounds)
    loose = of.Constraint(lambda p: p["a"] * p["b"], upper=100)
    fit = of.curve_fit(parabola, X, Y, [1, 1, 0], bounds=bounds, constraints=loose)
    assert fit.dof == plain.dof == 10
    np.testing.assert_allclose(fit[1], plain[1], rtol=1e-4)


def test_beside_an_active_bound():
    fit = of.curve_fit(parabola, X, Y, [1, 1, 0], bounds={"c": (None, 0.1)}, constraints=TOTAL)
    (a,), ((variance,),) = by_hand([1 - X], Y - 2.9 * X - 0.1 * X**2)
    assert (fit.x["a"], fit.dof) == (pytest.approx(a), 11)
    np.testing.assert_allclose(fit[1][:2, :2], variance * np.array([[1, -1], [-1, 1]]), rtol=1e-5)


def test_an_equality_counts_even_if_the_data_agree_with_it():
    fit = of.curve_fit(parabola, X, parabola(X, 1, 1, 1), constraints=TOTAL)
    assert (fit.dof, fit.chi2) == (10, pytest.approx(0))


def test_a_parameter_that_the_constraints_fix_has_no_error():
    pair = of.Constraint.linear([[0.3, 0.7, 0.1], [0.3, 0.7, -0.2]], equals=[1.75, 1.6])
    fit = of.curve_fit(parabola, X, Y, constraints=pair)
    assert (fit.x["c"], fit.stderr["c"], fit.dof) == pytest.approx((0.5, 0, 11))


def test_constraints_can_make_up_for_missing_data():
    fit = of.curve_fit(parabola, [0, 2], [1, 5], sigma=0.1, absolute_sigma=True, constraints=TOTAL)
    np.testing.assert_allclose(fit[0], [1, 2, 0], atol=1e-7)
    assert fit.dof == 0


def test_a_constraint_that_expects_an_array_is_told_the_names():
    with pytest.raises(KeyError) as caught:
        of.curve_fit(parabola, X, Y, [1, 1, 1], constraints=of.Constraint(lambda p: p[0], upper=1))
    assert "'a', 'b', 'c'" in caught.value.__notes__[0]


def test_an_infeasible_fit_raises_with_its_result():
    with pytest.raises(RuntimeError, match="infeasible") as caught:
        of.curve_fit(parabola, X, Y, constraints=[TOTAL, of.Constraint.linear([1, 1, 1], lower=4)])
    assert of.partial_result(caught.value).status is of.Status.INFEASIBLE
