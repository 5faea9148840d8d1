"""Minima that are not isolated or rest on a bound with no slope, and saddles that hide."""

import numpy as np
import pytest

import optframe as of

seeds = pytest.mark.parametrize("seed", range(4))


def exact_fit(design, truth):
    def pair(x):
        gap = design @ (x - truth)
        return gap @ gap, 2 * design.T @ gap

    return pair


@pytest.mark.parametrize("seed", range(8))
def test_more_unknowns_than_equations(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(30, 60)) * np.exp(rng.normal(size=60))
    pair = exact_fit(design, rng.normal(size=60) / 8)
    result = of.minimize(pair, np.zeros(60), jac=True, method="lbfgs")
    assert result.status is of.Status.CONVERGED
    assert result.fun < 1e-12
    assert result.nfev < 200


@seeds
def test_flat_directions_are_named_at_a_start_where_f_is_exactly_zero(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=12)
    result = of.minimize(exact_fit(rng.normal(size=(5, 12)), truth), truth, jac=True)
    assert result.status is of.Status.CONVERGED
    assert "flat" in result.message


@seeds
def test_exact_fit_in_which_half_the_weights_are_zero(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(400, 150)) * np.exp(1.5 * rng.normal(size=150))
    pair = exact_fit(design, np.maximum(rng.normal(size=150), 0) / np.abs(design).mean(axis=0))
    result = of.minimize(pair, np.ones(150), jac=True, bounds=(0, None))
    assert result.status is of.Status.CONVERGED
    assert result.fun < 1e-10
    assert result.nfev < 3 * result.nit


@seeds
def test_penalty_that_reaches_zero_with_no_gradient(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(60, 6))
    design *= np.sign(design @ rng.normal(size=6))[:, None]
    result = of.minimize(lambda x: np.sum(np.maximum(0, 1 - design @ x) ** 2), np.zeros(6))
    assert result.success
    assert result.fun < 1e-16
    assert result.nfev < 800


@pytest.mark.parametrize("seed", range(12))
def test_saddle_along_one_of_a_hundred_mixed_directions(seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(100, 100)))[0]
    curvatures, centre = np.r_[-1, np.geomspace(1, 30, 100)[1:]], rng.normal(size=100)
    quartic = np.r_[1, np.full(99, 0.4)]

    def pair(x):
        z = axes.T @ (x - centre)
        value = 5 + curvatures @ z**2 / 2 + quartic @ z**4 / 4
        return value, axes @ (curvatures * z + quartic * z**3)

    symmetric = centre + axes[:, 1:] @ rng.normal(size=100)[1:]
    result = of.minimize(pair, symmetric, jac=True, method="lbfgs")
    assert result.fun == pytest.approx(4.75)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("offset", [0, 8])
@pytest.mark.parametrize("start", [2.001, 2.1, 5])
def test_point_of_inflection_is_no_minimum(start, offset, exact):
    result = of.minimize(
        lambda x: offset + (x[0] - 2) ** 3 + (x[1] - 1) ** 2,
        [start, 1.5],
        jac=(lambda x: [3 * (x[0] - 2) ** 2, 2 * (x[1] - 1)]) if exact else None,
        bounds=(0, None),
    )
    assert result.success
    assert result.fun == pytest.approx(offset - 8)
