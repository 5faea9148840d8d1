"""Success at the right point, and a named cause everywhere else."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import optframe as of
from tests.functions import (
    FAST,
    METHODS,
    MODERN,
    START,
    Bowl,
    Recorder,
    quietly,
    rosen,
    rosen_grad,
)


@pytest.mark.parametrize("method", FAST)
def test_rosenbrock_without_a_gradient(method):
    result = of.minimize(rosen, [1, -2, 3, 4, 5], method=method)
    polished = of.minimize(rosen, result.x, jac=rosen_grad, gtol=1e-11)
    assert result.success
    assert_allclose(result.x, polished.x, atol=1e-5)


@pytest.mark.parametrize("method", FAST)
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e-12, 0), (1e12, 0), (1, -1e9)])
def test_scale_and_offset_of_f(method, scale, offset):
    result = of.minimize(
        lambda x: scale * rosen(x) + offset,
        START,
        jac=lambda x: scale * rosen_grad(x),
        method=method,
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)
    assert not result.report.violations


def test_slow_descent_that_f_cannot_show_is_not_taken_for_the_floor():
    result = of.minimize(lambda x: rosen(x) + 1e9, START, jac=rosen_grad, method="steepest-descent")
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("method", MODERN)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_units_of_x(method, unit, scale):
    result = of.minimize(
        lambda x: scale * rosen(x / unit),
        unit * np.array(START),
        jac=lambda x: scale * rosen_grad(x / unit) / unit,
        method=method,
        checks="raise",
    )
    assert result.success
    assert_allclose(result.x / unit, 1, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("unit", "scale"), [(1e-12, 1), (1e12, 1), (1, 1e-12), (1, 1e12)])
def test_no_limit_fires_on_a_scaled_quadratic(method, unit, scale):
    bowl = Bowl(3)
    result = of.minimize(
        lambda x: scale * bowl.fun(x / unit),
        unit * bowl.x0,
        jac=lambda x: scale * bowl.jac(x / unit) / unit,
        method=method,
        checks="raise",
    )
    assert result.success
    assert_allclose(result.x / unit, bowl.centre, atol=1e-5)


@pytest.mark.parametrize("power", [-40, 40])
def test_default_test_stops_at_the_same_step_whatever_the_units(power):
    plain = of.minimize(rosen, START, jac=rosen_grad, method="lbfgs")
    scale = 2.0**power
    scaled = of.minimize(
        lambda x: scale * rosen(x), START, jac=lambda x: scale * rosen_grad(x), method="lbfgs"
    )
    assert (scaled.status, scaled.nfev) == (of.Status.CONVERGED, plain.nfev)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
def test_zero_value_at_the_start(method, jac):
    result = of.minimize(lambda x: x @ x - 2, [1, 1], jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("exact", [True, False])
def test_variables_of_very_different_size(method, exact):
    unit = np.array([1e6, 1])
    jac = (lambda x: 2 * (x / unit - 1) / unit) if exact else None
    result = of.minimize(lambda x: np.sum((x / unit - 1) ** 2), [0, 0], jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, unit, rtol=1e-4)


@pytest.mark.parametrize("method", FAST)
def test_x_scale_makes_units_irrelevant(method):
    unit = np.array([1e-14, 1e9])
    result = of.minimize(lambda x: rosen(x / unit), [0, 0], x_scale=unit, method=method)
    assert result.success
    assert_allclose(result.x, unit, rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, rosen_grad])
def test_start_at_the_minimizer(method, jac):
    result = of.minimize(rosen, [1, 1], jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-9)
    assert np.isfinite(result.jac).all()
    assert not result.report.violations


UNBOUNDED = {
    "exp": (lambda x: -np.exp(x[0]), lambda x: -np.exp(x), [2]),
    "trough": (lambda x: x[0] + x[1] ** 2, lambda x: np.array([1, 2 * x[1]]), [1, 1]),
    "plane": (np.sum, np.ones_like, [0, 0, 0]),
    "saddle": (lambda x: x[0] ** 2 - x[1] ** 2, lambda x: x * [2, -2], [1, 0.1]),
    "cubic": (lambda x: x[0] ** 3, lambda x: 3 * x**2, [-1]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", UNBOUNDED)
@pytest.mark.parametrize("exact", [True, False])
def test_unbounded(method, name, exact):
    fun, jac, x0 = UNBOUNDED[name]
    result = of.minimize(quietly(fun), x0, jac=quietly(jac) if exact else None, method=method)
    assert result.status is of.Status.UNBOUNDED
    assert np.isfinite([result.fun, *result.x, *result.jac]).all()
    assert result.fun == fun(result.x)
    assert result.nfev <= (400 if exact else 900)
    assert result.report["bounded below"].verdict is of.Verdict.VIOLATED


def wrong_gradient(a=400, b=2, c=200):
    return lambda x: np.array(
        [-a * x[0] * (x[1] - x[0] ** 2) - b * (1 - x[0]), c * (x[1] - x[0] ** 2)]
    )


def blamed(message):
    index, given, measured = re.search(
        r"component (\d+) is given as (\S+), but measures (\S+)\. ", message
    ).groups()
    return int(index), float(given), float(measured)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("jac", "guilty"),
    [
        (wrong_gradient(a=40), {0}),
        (wrong_gradient(a=200), {0}),
        (wrong_gradient(a=440), {0}),
        (wrong_gradient(b=20), {0}),
        (wrong_gradient(b=1), {0}),
        (wrong_gradient(b=-2), {0}),
        (wrong_gradient(c=100), {1}),
        (wrong_gradient(c=20), {1}),
        (wrong_gradient(c=400), {1}),
        (lambda x: -rosen_grad(x), {0, 1}),
    ],
)
def test_wrong_gradient_is_named(method, jac, guilty):
    result = of.minimize(rosen, START, jac=jac, method=method)
    assert result.status is of.Status.BAD_GRADIENT
    index, given, measured = blamed(result.message)
    assert index in guilty
    assert given != pytest.approx(measured, rel=2e-4)
    assert result.report["smooth"].verdict is of.Verdict.VIOLATED
    assert result.nfev < 3000 or method == "steepest-descent"


@pytest.mark.parametrize("method", METHODS)
def test_zero_of_a_wrong_gradient_is_no_success(method):
    result = of.minimize(lambda x: (x[0] - 2) ** 2, [0], jac=lambda x: 2 * (x - 1), method=method)
    assert result.status is of.Status.BAD_GRADIENT
    _, given, measured = blamed(result.message)
    assert given - measured == pytest.approx(2, rel=1e-3)


def test_diagnosis_stays_cheap_in_a_million_variables():
    def jac(x):
        grad = 2 * x
        grad[654_321] += 1
        return grad

    result = of.minimize(lambda x: x @ x, np.ones(1_000_000), jac=jac)
    assert result.status is of.Status.BAD_GRADIENT
    assert blamed(result.message)[0] == 654_321
    assert result.nfev < 250


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_noise_is_named(method, exact, seed):
    rng, weights = np.random.default_rng(seed), np.array([1, 1.7])
    result = of.minimize(
        lambda x: weights @ x**2 + 1e-6 * rng.standard_normal(),
        [1, 1],
        jac=(lambda x: 2 * weights * x) if exact else None,
        method=method,
    )
    assert result.success
    assert_allclose(result.x, 0, atol=1e-2)
    size = float(re.search(r"noise of about (\S+),", result.message)[1])
    assert 1e-7 < size < 1e-5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [None, np.sign])
@pytest.mark.parametrize("kink", [0.0, 0.3])
def test_kink_is_named(method, jac, kink):
    fun = Recorder(lambda x: abs(x[0] - kink))
    result = of.minimize(fun, [1.1], jac=jac and (lambda x: jac(x - kink)), method=method)
    assert "non-smooth" in result.message
    assert result.status is of.Status.STALLED
    assert result.fun < 1e-6
    assert jac is None or result.fun == min(fun.values)


@pytest.mark.parametrize("method", FAST)
def test_gtol_zero_runs_to_the_rounding_floor(method):
    bowl = Bowl(4, condition=100, minimum=3.0)
    result = of.minimize(bowl.fun, bowl.x0, jac=bowl.jac, method=method, gtol=0, checks="raise")
    assert result.success
    assert_allclose(result.x, bowl.centre, atol=1e-11)
    assert result.report.slope_steps > 0 or result.nit < 10


def test_far_start_is_not_mistaken_for_convergence():
    def fun(x):
        return np.sum(x**8) + np.sum((x - 1) ** 2)

    result = of.minimize(fun, [1e4, -3e3], jac=lambda x: 8 * x**7 + 2 * (x - 1))
    assert result.success
    assert np.abs(result.jac).max() < 1e-6


@pytest.mark.parametrize("method", MODERN)
def test_edge_of_the_domain_is_a_stall(method):
    result = of.minimize(
        lambda x: x[0] if x[0] >= 1 else np.nan, [2], jac=np.ones_like, method=method
    )
    assert result.status is of.Status.STALLED
    assert "bounds" in result.message
    assert result.x[0] == pytest.approx(1)


@pytest.mark.parametrize("method", MODERN)
def test_users_own_differences_are_not_called_wrong(method):
    def jac(x):
        return np.array([(rosen(x + step) - rosen(x)) / 1.5e-8 for step in 1.5e-8 * np.eye(2)])

    result = of.minimize(rosen, START, jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


def powell(x):
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
@pytest.mark.parametrize(("fun", "size"), [(rosen, 2), (powell, 4)])
def test_users_own_differences_do_not_let_the_run_crawl(fun, size, method):
    for x0 in np.random.default_rng(0).normal(size=(6, size)):
        result = of.minimize(
            fun, x0, jac=lambda x: approx_fprime(x, fun), method=method, max_evals=600
        )
        assert result.success
        assert result.fun < 1e-8


def test_an_inexact_gradient_that_stops_the_run_far_from_the_minimum_is_no_success():
    def valley(x):
        return 1e9 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 4) ** 2

    result = of.minimize(valley, [5.0, 5.0], jac=lambda x: approx_fprime(x, valley), max_evals=2000)
    assert result.status is of.Status.STALLED
    assert "gradient is slightly out" in result.message
