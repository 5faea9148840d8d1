"""``result.residuals``, and complex residuals."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of

RNG = np.random.default_rng(0)
A = RNG.standard_normal((20, 3)) + 1j * RNG.standard_normal((20, 3))
B = RNG.standard_normal(20) + 1j * RNG.standard_normal(20)


def linear(x):
    return A @ x - B


@pytest.mark.parametrize("jac", [None, lambda x: A, lambda x: scipy.sparse.dok_array(A)])
def test_complex_residuals_count_as_their_two_parts(jac):
    fit = of.least_squares(linear, np.zeros(3), jac=jac, covariance="residuals")
    inverse = np.linalg.inv((A.conj().T @ A).real)
    answer = inverse @ (A.conj().T @ B).real
    assert_allclose(fit.x, answer, rtol=1e-6)
    assert_array_equal(fit.residuals, linear(fit.x))
    assert_allclose(fit.covariance, inverse * (abs(linear(answer)) ** 2).sum() / 37, rtol=1e-5)


def test_a_replay_knows_that_the_residuals_were_complex(tmp_path):
    path = tmp_path / "fit"
    of.least_squares(linear, np.zeros(3), journal=path, max_evals=4)
    resumed = of.least_squares(linear, np.zeros(3), journal=path)
    replayed = of.least_squares(lambda x: 1 / 0, np.zeros(3), journal=path)
    assert resumed.success
    assert_array_equal(replayed.residuals, linear(resumed.x))


@pytest.mark.parametrize("max_evals", [*range(1, 30, 2), None])
def test_the_residuals_are_those_of_x_however_the_run_ends(max_evals):
    def valley(x):
        return np.array([[10 * (x[1] - x[0] ** 2)], [1 - x[0]]])

    fit = of.least_squares(valley, [-1.2, 1], max_evals=max_evals, x_scale=[2, 4])
    assert_array_equal(fit.residuals, valley(fit.x).ravel())


def test_minimize_has_no_residuals():
    assert of.minimize(lambda x: x @ x, [1.0]).residuals is None
