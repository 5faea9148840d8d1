"""Robust losses, against SciPy's minima and simulated data."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of
from tests.benchmarks import robust_fits
from tests.benchmarks.robust_fits import LOSSES, NOISE, START, T, decay

Y = robust_fits.simulated(np.random.default_rng(3))


def residuals(p):
    return decay(p) - Y


def jacobian(p):
    fall = np.exp(-p[1] * T)
    return np.column_stack([fall, -p[0] * T * fall, np.ones(T.size)])


def own_soft_l1(z):
    return np.array([2 * ((1 + z) ** 0.5 - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])


@pytest.mark.parametrize("jac", [None, jacobian, "complex-step"])
@pytest.mark.parametrize("loss", ["linear", *LOSSES, own_soft_l1])
def test_the_minimum_is_scipys(loss, jac):
    fit = of.least_squares(residuals, START, jac=jac, loss=loss, f_scale=0.1)
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    peer = scipy.optimize.least_squares(residuals, START, jacobian, loss=loss, f_scale=0.1, **tight)
    assert fit.status is of.Status.CONVERGED
    assert_allclose(fit.x, peer.x, rtol=1e-5)
    assert fit.fun == pytest.approx(peer.cost, rel=1e-9)
    assert_array_equal(fit.residuals, residuals(fit.x))


def test_any_method_serves_a_loss_within_bounds():
    options = {"loss": "cauchy", "f_scale": 0.1}
    peer = scipy.optimize.least_squares(residuals, START, bounds=(0, [2, 9, 9]), **options)
    for method in ("auto", "bfgs", "gauss-newton"):
        bounds = [(0, 2), (0, 9), (0, 9)]
        fit = of.least_squares(residuals, START, bounds=bounds, method=method, **options)
        assert fit.success
        assert_allclose(fit.x, peer.x, rtol=1e-3)


@pytest.mark.parametrize("covariance", ["residuals", "chi2"])
def test_the_errors_match_the_scatter_of_simulated_fits(covariance):
    held, _ = robust_fits.coverage("huber", covariance, fits=200)
    assert 60 < held.mean() < 76


@pytest.mark.parametrize("covariance", ["residuals", "chi2"])
def test_a_loss_that_never_sets_in_leaves_the_plain_errors(covariance):
    y = decay(robust_fits.TRUTH) + NOISE * np.random.default_rng(0).standard_normal(T.size)
    plain, robust = (
        of.least_squares(lambda p: (decay(p) - y) / NOISE, START, covariance=covariance, **options)
        for options in ({}, {"loss": "huber", "f_scale": 1e3})
    )
    assert_allclose(robust.stderr, plain.stderr, rtol=1e-3)


def test_a_wrong_jacobian_is_found_under_a_loss():
    fit = of.least_squares(residuals, START, jac=lambda p: jacobian(p) * [1, 2, 1], loss="huber")
    assert fit.status is of.Status.BAD_GRADIENT


def test_a_journal_replays_a_robust_fit(tmp_path):
    options = {"loss": "cauchy", "f_scale": 0.1, "journal": tmp_path / "fit"}
    first = of.least_squares(residuals, START, **options)
    again = of.least_squares(lambda p: 1 / 0, START, **options)
    assert_array_equal(again.residuals, first.residuals)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"loss": "hubber"}, ValueError, "huber"),
        ({"loss": 2}, TypeError, "name such as"),
        ({"f_scale": 0.1}, ValueError, "without a loss"),
        ({"loss": "huber", "f_scale": 0}, ValueError, "positive"),
        ({"loss": "huber", "f_scale": "1"}, TypeError, "a number"),
        ({"loss": np.log1p}, ValueError, r"shape \(3, 100\)"),
        ({"loss": lambda z: [z + 1, z**0, 0 * z]}, ValueError, r"rho\(0\) = 0"),
        ({"loss": lambda z: [-z, -(z**0), 0 * z]}, ValueError, "negative"),
        ({"loss": lambda z: [np.log1p(z), z**0, 0 * z]}, ValueError, "first derivative"),
        ({"loss": lambda z: [np.log1p(z), 1 / (1 + z), 0 * z]}, ValueError, "second derivative"),
    ],
)
def test_a_bad_loss_is_named(options, error, message):
    with pytest.raises(error, match=message):
        of.least_squares(residuals, START, **options)
