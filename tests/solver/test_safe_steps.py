"""No step throws the user's model far from where it has been shown to work."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import optframe as of
from optframe_plugins import Armijo
from tests.functions import METHODS, MODERN, START, Bowl, Recorder, quietly, rosen, rosen_grad

TIMES = np.linspace(480, 520, 41)


def peak(p):
    return p[0] * np.exp(-((TIMES - p[1]) ** 2) / (2 * p[2] ** 2))


@pytest.mark.parametrize("method", [*MODERN, "jacobson-pels", "steepest/wolfe"])
@pytest.mark.parametrize("offset", [0, 1000])
def test_peak_far_from_the_origin(method, offset):
    data = peak([1, 500, 3])
    result = of.minimize(
        quietly(lambda p: np.sum((peak(p) - data) ** 2) + offset), [1, 506, 2], method=method
    )
    assert_allclose(np.abs(result.x), [1, 500, 3], rtol=1e-4)


def test_step_onto_a_plateau_is_shortened():
    class Leap:
        def start(self, point):
            return self

        def propose(self, point):
            return of.Direction(-np.sign(point.jac) * 64)

    def pair(x):
        well = np.exp(-(x[0] ** 2))
        return 2 * np.exp(-((x[0] - 2) ** 2)) - well, 2 * x * well - 4 * (x - 2) * np.exp(
            -((x - 2) ** 2)
        )

    result = of.minimize(pair, 1.5, jac=True, method=of.Solver(Leap(), "cubic"), max_iter=1)
    assert result.fun < -0.5


@pytest.mark.parametrize("method", [*MODERN, "steepest/wolfe"])
def test_first_step_does_not_grow_with_the_distance_from_the_origin(method):
    def first_move(shift):
        fun = Recorder(lambda x: rosen(x - shift) - 1e4)
        of.minimize(
            fun,
            np.add(START, shift),
            jac=lambda x: rosen_grad(x - shift),
            method=method,
            max_iter=1,
        )
        return np.linalg.norm(fun.points[1] - fun.points[0])

    assert first_move(1e4) == pytest.approx(first_move(100))
    assert first_move(100) <= 1.001


@pytest.mark.parametrize("method", MODERN)
@pytest.mark.parametrize("seed", range(3))
def test_recovery_at_the_rounding_floor_stays_near(method, seed):
    bowl, rng = Bowl(4, minimum=1, seed=seed), np.random.default_rng(seed)
    fun = Recorder(lambda x: bowl.fun(x) + 1e-11 * rng.normal())
    of.minimize(
        fun, bowl.x0, jac=lambda x: bowl.jac(x) + 1e-7 * rng.normal(size=4), method=method, gtol=0
    )
    assert np.abs(fun.points).max() < 50


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("options", [{}, {"bounds": (-1, 1)}, {"x_scale": [2, 1, 0.5]}])
@pytest.mark.parametrize("max_step", [0.2, [0.05, np.inf, 0.5]])
def test_max_step_holds_for_every_evaluation(method, exact, options, max_step):
    bowl = Bowl(3)
    current = [np.clip(bowl.x0, *options.get("bounds", (None, np.inf)))]

    def fun(x):
        assert (np.abs(x - current[-1]) <= max_step).all()
        return bowl.fun(x)

    options = options | {"jac": bowl.jac if exact else None, "method": method}
    result = of.minimize(
        fun, bowl.x0, max_step=max_step, callback=lambda state: current.append(state.x), **options
    )
    assert result.success
    assert_allclose(result.x, of.minimize(bowl.fun, bowl.x0, **options).x, atol=1e-5)


def test_hybrid_jumps_no_further_than_its_points_can_vouch_for():
    bowl, states = Bowl(4, degree=4), []
    x0 = bowl.centre + 1e3 * bowl.x0
    solver = of.Solver("hybrid", Armijo())
    result = of.minimize(
        lambda x: bowl.fun(x) - 1e20, x0, jac=bowl.jac, method=solver, callback=states.append
    )
    jumps = [(a, b) for a, b in itertools.pairwise(states) if "model" in b.info]
    reaches = [np.linalg.norm(b.x - a.x) / np.linalg.norm(a.x - x0) for a, b in jumps]
    assert 0 < max(reaches) <= 10.001
    assert result.success


def test_max_step_with_names_and_other_entry_points():
    optimize = pytest.importorskip("scipy.optimize")
    named = of.minimize(lambda p: (p["a"] - 3) ** 2, {"a": 0.0}, max_step={"a": 0.1})
    method = of.scipy_method(max_step=0.1, noise=1e-12, until=of.RemainingDecrease(1e-8))
    through_scipy = optimize.minimize(lambda x: (x[0] - 3) ** 2, [0.0], method=method)
    for result in (named, through_scipy):
        assert result.success
        assert result.nit >= 30


@pytest.mark.parametrize("max_step", [0, -1, np.nan, [1, 2, 3]])
def test_bad_max_step(max_step):
    with pytest.raises(ValueError, match="max_step"):
        of.minimize(rosen, START, max_step=max_step)


@pytest.mark.parametrize("method", ["auto", "bfgs"])
def test_sigmoid_that_is_flat_over_most_of_the_data(method):
    times = np.linspace(0, 31.6, 12)

    def sigmoid(p):
        return p[0] / (1 + np.exp(p[1] - p[2] * times))

    data = sigmoid([70, 3.84, 0.296]) + 1.4 * np.sin(np.arange(12) ** 2 + 1)

    def pair(p):
        model = sigmoid(p)
        slope, gap = model * (1 - model / p[0]), model - data
        return gap @ gap, 2 * np.array([model / p[0], -slope, slope * times]) @ gap

    starts = [[100, 1, 1], [133, 0.86, 0.72], [160, 2, 1], [200, 1, 2]]
    for start in starts:
        result = of.minimize(quietly(pair), start, jac=True, method=method)
        assert_allclose(result.x, [70, 3.84, 0.296], rtol=0.1)
