"""Seeded families of hard problems, each with a known answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import optframe as of
from tests.functions import quietly

seeds = pytest.mark.parametrize("seed", range(8))
gradients = pytest.mark.parametrize("exact", [True, False])


def minimize(fun, x0, *, exact, **options):
    """With a gradient from complex steps that the solver takes for the user's own, or with none."""

    def jac(x):
        steps = 1e-40 * np.maximum(np.abs(x), 1e-100)
        return np.array([fun(x + 1j * row).imag for row in np.diag(steps)]) / steps

    return of.minimize(quietly(fun), x0, jac=quietly(jac) if exact else None, **options)


@seeds
@gradients
def test_variance_that_shrinks_to_zero_is_named(seed, exact):
    rng = np.random.default_rng(seed)
    datum = rng.uniform(1, 5)
    result = minimize(
        lambda p: p[1] + ((datum - p[0]) / np.exp(p[1])) ** 2 / 2,
        [datum + rng.normal(), rng.normal() / 2],
        exact=exact,
    )
    assert result.status is of.Status.STALLED
    assert "funnel" in result.message
    assert result.report["bounded below"].verdict is of.Verdict.VIOLATED
    assert result.nfev < 1500


@pytest.mark.parametrize("offset", [1e6, 1e12])
def test_large_origin_is_no_funnel(offset):
    result = minimize(
        lambda x: (x[0] - offset) ** 2 + np.cosh(x[1] - 1), [offset + 3, 0], exact=True
    )
    assert result.success
    assert_allclose(result.x - [offset, 0], [0, 1], atol=1e-3)


@gradients
@pytest.mark.parametrize(
    ("truth", "start"),
    [
        ([150, 24.2, 0.06], [142, 24.357, 0.066]),
        ([20, 56.4, 0.17], [20.7, 56.04, 0.154]),
        ([4.5, 10.2, 0.08], [4.8, 10.425, 0.088]),
    ],
)
def test_first_step_is_far_wider_than_the_peak(exact, truth, start):
    times = truth[1] + truth[2] * np.linspace(-7, 7, 41)

    def peak(p):
        return p[0] * np.exp(-((times - p[1]) ** 2) / (2 * p[2] ** 2))

    result = minimize(lambda p: np.sum((peak(p) - peak(truth)) ** 2), start, exact=exact)
    assert_allclose(np.abs(result.x), truth, rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "newton", "trust-region"])
@pytest.mark.parametrize("weight", [1e8, 1e9])
def test_bound_that_holds_only_off_the_floor_of_a_valley(method, weight):
    result = of.minimize(
        lambda x: weight * (x[0] - x[1] - 0.1616) ** 2 + x[1], [1, 1], bounds=(0, 1), method=method
    )
    assert_allclose(result.x, [0.1616, 0], atol=1e-6)


@seeds
def test_tiny_variable_keeps_its_size_where_its_slope_vanishes(seed):
    rng = np.random.default_rng(seed)
    units, matrix = np.array([1, 1e-30, 1e-12]), rng.normal(size=(3, 3)) + 2 * np.eye(3)
    result = of.minimize(
        lambda x: np.sum((matrix @ (x / units - 2)) ** 2), units * rng.uniform(0.5, 5, 3)
    )
    assert result.success
    assert_allclose(result.x / units, 2, rtol=1e-5)


@seeds
@gradients
def test_amplitude_far_below_its_start(seed, exact):
    rng, times = np.random.default_rng(seed), np.linspace(0, 4, 30)
    truth = np.array([2.5e-8, 1.3, 5e-9])

    def decay(p):
        return p[0] * np.exp(-p[1] * times) + p[2]

    data = decay(truth) + 1e-11 * rng.normal(size=30)
    result = minimize(
        lambda p: np.sum((decay(p) - data) ** 2), [1, rng.uniform(0.5, 2), 0], exact=exact
    )
    assert_allclose(result.x, truth, rtol=1e-2)


@seeds
@gradients
def test_redundant_parameter_is_named_and_stays_near(seed, exact):
    rng = np.random.default_rng(seed)
    design = np.vander(np.linspace(0, 1, 30), 3, increasing=True)[:, [0, 1, 2, 0]]
    data = design @ [1, 2, 3, 0] + rng.normal(size=30) / 10
    result = minimize(
        lambda p: 100 * np.sum((design @ p - data) ** 2), rng.uniform(1, 2, 4), exact=exact
    )
    assert result.success
    assert "does not determine x[0] and x[3]" in result.message
    assert np.abs(result.x).max() < 20


@seeds
def test_flat_direction_of_a_curved_f_is_named_from_values(seed):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(3, 4)), rng.normal(size=3)
    result = of.minimize(lambda x: np.sum(np.cosh((matrix @ x - target) / 2)), rng.normal(size=4))
    assert result.fun == pytest.approx(3, abs=1e-9)
    assert "flat in one direction" in result.message


def test_last_steps_end_when_f_has_cancelled_to_zero():
    rng = np.random.default_rng(130)
    matrix, target = rng.normal(size=(2, 3)), rng.normal(size=2)
    result = of.minimize(
        lambda x: np.sum(np.cosh(matrix @ x - target) - 1),
        rng.normal(size=3),
        jac=lambda x: matrix.T @ np.sinh(matrix @ x - target),
    )
    assert result.success
    assert_allclose(matrix @ result.x, target, atol=1e-7)


@seeds
def test_several_rounded_variables(seed):
    rng = np.random.default_rng(seed)
    centre = rng.uniform(1, 5, 3).round(1)
    result = of.minimize(lambda x: (x.round(2) - centre) ** 2 @ [1, 2, 3], rng.uniform(-2, 2, 3))
    assert_allclose(result.x, centre, atol=0.02)


def test_round_bowl_from_a_start_of_unequal_sizes():
    centre = np.array([-2.2, 0.9, -4.6, 1.5])
    result = of.minimize(lambda x: np.sum((x - centre) ** 2) + 1, [0.16, 0.98, -0.33, 2.5])
    assert_allclose(result.x, centre, atol=1e-6)
    assert result.nfev <= 7 * (4 + 1)


def test_product_that_vanishes_along_a_whole_line():
    def product(x):
        return (x[0] * x[1] * (1 - x[0]) * (1 - x[1] - x[0] * (1 - x[0]) ** 5)) ** 2

    result = of.minimize(product, [-1.2, 1.0], max_evals=500)
    assert result.success
    assert result.fun < 1e-20


@gradients
def test_warm_start_where_f_has_rounded_to_zero(exact):
    def valley(x):
        return np.log(1 + 1e4 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)

    result = minimize(valley, [1 + 2e-9, 1 + 4e-9], exact=exact)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("start", [0.5, 1, 2])
def test_singular_minimum_of_a_rounded_f(start):
    result = of.minimize(lambda x: round((np.arange(1, 6) @ x**2) ** 2, 8), np.full(5, start))
    assert result.success
    assert result.fun <= 1e-7


@pytest.mark.parametrize("start", [10, 60, 200])
def test_a_poor_start_does_not_excuse_a_wrong_gradient(start):
    result = of.minimize(
        quietly(lambda x: np.cosh(x[0] - 2) + (x[1] - 1) ** 2),
        [start, 0],
        jac=quietly(lambda x: np.array([np.sinh(x[0] - 2), 2 * (x[1] - 1.5)])),
    )
    assert result.status is of.Status.BAD_GRADIENT


@seeds
def test_product_of_two_parameters_is_flat_and_no_runaway(seed):
    rng, times = np.random.default_rng(seed), np.arange(20.0)
    data = 40 * np.exp(-times / 7) + rng.normal(size=20) / 3
    fit = of.least_squares(
        lambda p: p[0] * p[1] * np.exp(-p[2] * times) - data, [*rng.uniform(1, 20, 2), 0.1]
    )
    assert "does not determine x[0] and x[1]" in fit.message
    assert not fit.report.violations
