"""Least squares and standard errors under constraints."""

import numpy as np
import pytest

import optframe as of

# Three measured angles of a triangle, with their errors.
ANGLES, ERRORS = np.array([61.0, 72.5, 48.3]), np.array([0.5, 1.0, 2.0])
TRIANGLE = of.Constraint.linear([1, 1, 1], equals=180)
GAIN = ERRORS**2 / (ERRORS**2).sum()
ADJUSTED = ANGLES + GAIN * (180 - ANGLES.sum())
COVARIANCE = np.diag(ERRORS**2) - np.outer(GAIN, ERRORS**2)


def misfit(x):
    return (x - ANGLES) / ERRORS


@pytest.mark.parametrize("x_scale", [None, [1, 10, 0.1]])
@pytest.mark.parametrize("constraint", [TRIANGLE, of.Constraint(np.sum, upper=180)])
@pytest.mark.parametrize("fit", [True, False])
def test_covariance_is_that_of_the_classical_adjustment(fit, constraint, x_scale):
    options = {"constraints": constraint, "covariance": "chi2", "x_scale": x_scale}
    if fit:
        result = of.least_squares(misfit, [50, 50, 50], **options)
    else:
        result = of.minimize(lambda x: misfit(x) @ misfit(x), [50, 50, 50], **options)
    np.testing.assert_allclose(result.x, ADJUSTED, rtol=1e-7)
    np.testing.assert_allclose(result.covariance, COVARIANCE, atol=1e-4)


def test_inactive_constraint_leaves_the_errors_alone():
    loose = of.Constraint.linear([1, 1, 1], upper=200)
    result = of.least_squares(misfit, [50, 50, 50], constraints=loose, covariance="chi2")
    np.testing.assert_allclose(result.stderr, ERRORS, rtol=1e-6)


def test_each_active_constraint_adds_a_degree_of_freedom():
    result = of.least_squares(misfit, [50, 50, 50], constraints=TRIANGLE, covariance="residuals")
    np.testing.assert_allclose(result.covariance, COVARIANCE * 2 * result.fun, rtol=1e-5)


@pytest.mark.parametrize("fit", [True, False])
def test_errors_on_a_curved_constraint_are_those_of_the_fit_in_its_own_coordinate(fit):
    def residuals(point):
        return (point - [0.62, 0.79]) / [0.01, 0.03]

    def solve(function, x0, **options):
        if fit:
            return of.least_squares(function, x0, covariance="chi2", **options)
        return of.minimize(lambda x: (function(x) ** 2).sum(), x0, covariance="chi2", **options)

    angle = solve(lambda t: residuals(np.array([np.cos(t[0]), np.sin(t[0])])), [1.0])
    point = solve(residuals, [1, 1], constraints=of.Constraint(lambda x: x @ x, equals=1))
    np.testing.assert_allclose(point.stderr, point.x[::-1] * angle.stderr, rtol=1e-3)


def test_variable_that_the_constraints_determine_has_no_error():
    pinned = of.Constraint.linear([[0.3, 0.7, 0.1], [0.3, 0.7, -0.2]], equals=[75, 60])
    result = of.least_squares(misfit, [50, 50, 50], constraints=pinned, covariance="chi2")
    assert result.stderr[2] == 0 < result.stderr[:2].min()


TIMES = np.linspace(0, 5, 30)


def two_decays(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] * np.exp(-p[3] * TIMES)


@pytest.mark.parametrize("method", ["auto", "levenberg-marquardt", "gauss-newton", "bfgs"])
@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_fit_under_a_constraint_equals_the_fit_with_that_variable_eliminated(method, loss):
    data = two_decays([0.3, 0.4, 0.7, 3]) + 0.01 * np.random.default_rng(0).standard_normal(30)
    options = {"loss": loss, "covariance": "residuals"} | (
        {"f_scale": 0.02} if loss != "linear" else {}
    )
    reduced = of.least_squares(
        lambda p: two_decays([p[0], p[1], 1 - p[0], p[2]]) - data, [0.5, 1, 2], **options
    )
    fractions = of.Constraint.linear([1, 0, 1, 0], equals=1)
    result = of.least_squares(
        lambda p: two_decays(p) - data,
        [0.5, 1, 0.5, 2],
        constraints=fractions,
        method=method,
        **options,
    )
    assert result.success
    np.testing.assert_allclose(result.x[[0, 1, 3]], reduced.x, rtol=1e-5)
    np.testing.assert_allclose(result.stderr[[0, 1, 3]], reduced.stderr, rtol=1e-3)
    assert result.residuals == pytest.approx(two_decays(result.x) - data)


def test_fit_with_a_sparsity_pattern():
    result = of.least_squares(misfit, [50, 50, 50], constraints=TRIANGLE, jac_sparsity=np.eye(3))
    np.testing.assert_allclose(result.x, ADJUSTED, rtol=1e-7)
