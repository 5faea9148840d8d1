"""Fits whose linear parameters start far from their values, against SciPy from the true ones."""

import math

import numpy as np
import pytest
import scipy.optimize
from numpy import exp
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of

T = np.linspace(0.1, 5, 25)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(T.size)
# Each model, its true parameters for data of height 1, and which of them scale with that height.
MODELS = {
    "recovery": (lambda a, b, k: a - b * exp(-k * T), [20, 1, 0.8], [0, 1]),
    "saturation": (lambda v, k: v * T / (k + T), [1, 2], [0]),
    "lifetime": (lambda tau, a, c: a * exp(-T / tau) + c, [1.7, 1, 0.25], [1, 2]),
    "rational": (lambda b, a, k: a * (1 + b * T) / (1 + k * T), [0.2, 1, 1.2], [1]),
    "peak": (lambda a, m, w, c: a * exp(-(((T - m) / w) ** 2)) + c, [1, 2, 0.9, 0.3], [0, 3]),
}


class Fit:
    """A model's residuals for data of some height, which remember where they were called."""

    def __init__(self, name, height):
        self.model, truth, self.linear = MODELS[name]
        self.height, self.data, self.points = height, self.model(*truth) + NOISE, []
        tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
        self.answer = scipy.optimize.least_squares(
            lambda p: self.model(*p) - self.data, truth, **tight
        ).x
        self.answer[self.linear] *= height
        self.ones = np.ones(len(truth))

    def __call__(self, p):
        self.points.append(p.copy())
        return self.model(*p) - self.height * self.data


def recovery_jacobian(p):
    return np.column_stack([np.ones(T.size), -exp(-p[2] * T), p[1] * T * exp(-p[2] * T)])


@pytest.mark.parametrize("height", [1e-6, 1e3, 1e8, -1e3])
@pytest.mark.parametrize("name", MODELS)
def test_a_start_of_ones_finds_data_of_any_height(name, height):
    residuals = Fit(name, height)
    fit = of.least_squares(residuals, residuals.ones)
    assert fit.success
    assert_allclose(fit.x, residuals.answer, rtol=1e-3)


@pytest.mark.parametrize("name", ["recovery", "saturation", "lifetime", "rational"])
def test_the_first_step_is_the_linear_fit(name):
    residuals = Fit(name, 1e4)
    units = np.eye(residuals.ones.size)[residuals.linear]
    rest = residuals.ones - units.sum(axis=0)
    basis = np.column_stack([residuals.model(*rest + unit) for unit in units])
    expected = rest + np.linalg.lstsq(basis, 1e4 * residuals.data, rcond=None)[0] @ units
    fit = of.least_squares(residuals, residuals.ones, max_iter=1)
    assert_allclose(fit.x, expected, rtol=1e-2)
    assert not any(finding.failures for finding in fit.report.findings)


def test_a_recovery_curve_does_not_follow_its_valley_to_infinity():
    t, y = np.arange(6), 100 - np.array([5, 2.1, 0.7, 0.3, 0.1, 0])
    fit = of.least_squares(lambda p: p[0] - p[1] * exp(-p[2] * t) - y, [1, 1, 1])
    assert fit.success
    assert_allclose(fit.x, [100.07, 5.084, 0.883], rtol=1e-3)


def test_only_one_factor_of_a_product_is_solved_for():
    fit = of.least_squares(lambda p: p[0] * p[1] * T - 1e6 * T - NOISE, [2, 3], max_iter=1)
    assert fit.x.prod() == pytest.approx(1e6, rel=1e-4)
    assert fit.x[0] == 2 or fit.x[1] == 3


def test_a_misplaced_peak_is_not_turned_upside_down():
    def residuals(p):
        return p[0] * exp(-((T - p[1]) ** 2)) + p[2] - 100 * (exp(-((T - 2.3) ** 2)) + 1)

    assert_allclose(of.least_squares(residuals, [1, 1, 1]).x, [100, 2.3, 100], rtol=1e-6)


def test_a_good_start_pays_for_no_probe():
    residuals = Fit("recovery", 1e3)
    start = residuals.answer * [1.3, 0.7, 1.2]
    of.least_squares(residuals, start, jac=recovery_jacobian, max_iter=1)
    assert all((point != start).all() for point in residuals.points[1:])


def test_many_parameters_pay_for_no_probe():
    matrix = np.random.default_rng(0).normal(size=(300, 100))
    fit = of.least_squares(lambda x: matrix @ (x - 1e3), np.ones(100), jac=lambda x: matrix)
    assert_allclose(fit.x, 1e3)
    assert fit.nfev < 30


@pytest.mark.parametrize("rate", [0.0, 1e-3])
def test_no_probe_overflows_an_exponential(rate):
    t = 1000 * T

    def residuals(p):
        return [p[0] * math.exp(p[1] * time) - 1e7 * math.exp(4e-4 * time) for time in t]

    assert_allclose(of.least_squares(residuals, [1, rate]).x, [1e7, 4e-4], rtol=1e-6)


@pytest.mark.parametrize("upper", [[np.inf, 500, 9], [1e5, 1.2, 1], [1e5, 1, 9]])
def test_bounds_hold_at_every_call(upper):
    residuals = Fit("recovery", 1e3)
    fit = of.least_squares(residuals, [1, 1, 1], bounds=[(0, limit) for limit in upper])
    assert_array_equal(np.clip(residuals.points, 0, upper), residuals.points)
    start = np.minimum(residuals.answer, upper)
    peer = scipy.optimize.least_squares(residuals, start, bounds=(0, upper), x_scale="jac")
    assert fit.success
    assert fit.fun <= peer.cost * (1 + 1e-6)


@pytest.mark.parametrize("max_step", [0.3, 20])
def test_max_step_holds_at_every_call(max_step):
    residuals = Fit("saturation", 50)
    here = [residuals.ones]

    def check(state):
        assert np.abs(np.array(residuals.points) - here[0]).max() <= max_step * (1 + 1e-12)
        here[0], residuals.points = state.x, []

    fit = of.least_squares(residuals, residuals.ones, max_step=max_step, callback=check)
    assert_allclose(fit.x, residuals.answer, rtol=1e-4)


def test_a_probe_may_raise_what_catch_names():
    residuals, refused = Fit("saturation", 1e6), []

    def guarded(p):
        if p[1] < 0.9:
            refused.append(p)
            raise ValueError
        return residuals(p)

    fit = of.least_squares(guarded, [1, 1], catch=ValueError)
    assert refused
    assert_allclose(fit.x, residuals.answer, rtol=1e-4)


def test_no_budget_is_exceeded():
    for budget in range(1, 25):
        residuals = Fit("recovery", 1e3)
        fit = of.least_squares(residuals, [1, 1, 1], max_evals=budget)
        assert fit.nfev == len(residuals.points) <= budget


@pytest.mark.parametrize("origin", [0, 600, 6e4])
def test_two_peaks_far_from_zero_keep_their_signs(origin):
    x, truth = origin + np.linspace(0, 0.1, 10), np.array([0.035, 0.067, 1700, 1600, 0.01, 850])
    shift = np.array([origin, origin, 0, 0, 0, 0])

    def peaks(p):
        shapes = np.exp(-(((x[:, None] - p[:2]) / p[4]) ** 2) / 2)
        return shapes @ p[2:4] + p[5]

    start = np.array([0.044, 0.073, 1300, 1300, 0.0035, 860]) + shift
    fit = of.least_squares(lambda p: peaks(p) - peaks(truth + shift), start)
    assert_allclose(np.abs(fit.x - shift), truth, rtol=1e-4)
