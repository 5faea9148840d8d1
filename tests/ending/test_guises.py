"""The same true answer in any guise: history, magnitudes and unseen slopes excuse no point."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of
from tests.benchmarks.scorecard import silence

TIMES, HEIGHTS = 1.7e9 + 60 * np.arange(5), np.array([0, 1.1, 1.9, 3.2, 3.9])


@pytest.fixture(autouse=True)
def quietly():
    with silence():
        yield


def line(p):
    return p[0] + p[1] * TIMES - HEIGHTS


def test_a_slack_constraint_changes_no_iterate():
    plain = of.least_squares(line, [1, 1])
    twin = of.least_squares(line, [1, 1], constraints=of.Constraint.linear([0, 1], upper=1e6))
    assert twin.fun == pytest.approx(0.0335)
    assert_array_equal(twin.x, plain.x)
    assert (twin.nfev, twin.method, twin.violation) == (plain.nfev, plain.method, 0)
    assert_array_equal(twin.multipliers, [[0]])
    assert twin.message == f"{plain.message} No constraint is active."
    assert twin.report["feasible"].verdict == twin.report["descent"].verdict


def test_f_is_not_called_beyond_a_linear_constraint_that_is_reached_later():
    points = []

    def fun(x):
        points.append(x.copy())
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    def jac(x):
        return np.array([400 * x[0] * (x[0] ** 2 - x[1]) + 2 * x[0] - 2, 200 * (x[1] - x[0] ** 2)])

    result = of.minimize(
        fun, [-1.2, 1], jac=jac, constraints=of.Constraint.linear([1, 0], upper=0.5)
    )
    assert_allclose(result.x, [0.5, 0.25], atol=1e-6)
    assert_allclose(result.multipliers, [[-1]], rtol=1e-5)
    assert max(x[0] for x in points) <= 0.5 + 1e-12


def test_a_fit_stays_a_fit_on_an_active_constraint():
    fixed = of.Constraint.linear([0, 0, 1], equals=0)
    fit = of.least_squares(lambda p: line(p) + p[2], [1, 1, 0], constraints=fixed)
    assert fit.success
    assert fit.fun == pytest.approx(0.0335)
    assert fit.nfev < 300


@pytest.mark.parametrize("jac", [None, lambda p: np.array([line(p).sum(), line(p) @ TIMES])])
def test_a_valley_that_looks_flat_from_a_tiny_start_is_followed(jac):
    result = of.minimize(lambda p: line(p) @ line(p) / 2, [0, 1e-9], jac=jac)
    assert result.fun == pytest.approx(0.0335, rel=1e-4) or not result.success
    assert result.fun < 1


@pytest.mark.parametrize("budget", [None, of.Constraint.linear(np.ones(4), equals=1)])
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", [2, 3, 11])
def test_a_portfolio_with_a_riskless_gain_is_unbounded(seed, exact, budget):
    rng = np.random.default_rng(seed)
    factors, returns = rng.normal(size=(2, 4)), rng.normal(size=4)
    result = of.minimize(
        lambda w: w @ factors.T @ factors @ w / 2 - returns @ w,
        np.full(4, 0.25),
        jac=(lambda w: factors.T @ factors @ w - returns) if exact else None,
        constraints=budget,
    )
    assert result.status is of.Status.UNBOUNDED


def test_f_that_falls_for_ever_along_a_curved_constraint_is_unbounded():
    above = of.Constraint(lambda x: x[1] - x[0] ** 2, lower=0)
    result = of.minimize(lambda x: -x[0], [1, 2], constraints=above, max_iter=300)
    assert result.status is of.Status.UNBOUNDED


@pytest.mark.parametrize("hess", [None, lambda p: np.diag(1 / p)])
def test_probabilities_that_all_but_vanish_spoil_no_multiplier(hess):
    moments = of.Constraint.linear([np.ones(100), np.arange(1, 101)], equals=[1, 3])
    options = {"jac": lambda p: np.log(p) + 1, "hess": hess, "bounds": (0, None)}
    result = of.minimize(
        lambda p: p @ np.log(p), np.full(100, 0.01), constraints=moments, **options
    )
    assert result.success
    # The answer is the geometric distribution, p = (2/3)^i / 2.
    assert result.fun == pytest.approx(3 * math.log(2 / 3) - math.log(2), abs=1e-6)
    assert_allclose(result.multipliers[0], [1 - math.log(2), math.log(2 / 3)], rtol=2e-3)


@pytest.mark.parametrize("start", [1e-8, 1e-12])
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("tilt", [0, 1])
def test_a_tiny_start_hides_no_maximum(start, exact, tilt):
    def jac(z):
        return tilt - 2 * (z[0] - z[1]) * np.array([1, -1]) + 8 * (z @ z) * z

    result = of.minimize(
        lambda z: 1 + tilt * z.sum() - (z[0] - z[1]) ** 2 + 2 * (z @ z) ** 2,
        [start, -start],
        jac=jac if exact else None,
        constraints=[of.Constraint.linear([1, 1], equals=0)] * tilt,
    )
    assert result.fun == pytest.approx(0.5)


def test_a_function_that_is_level_along_every_axis_is_tried_between_them():
    result = of.minimize(lambda x: x @ x, np.zeros(3), constraints=of.Constraint(np.prod, equals=1))
    assert result.success
    assert result.fun == pytest.approx(3)


@pytest.mark.parametrize(
    "conflict",
    [
        of.Constraint.linear([[1, -1], [-1, 1]], lower=1),
        of.Constraint(lambda x: [x[0] - x[1], x[1] - x[0]], lower=1),
        of.Constraint.linear([[1, 0], [-1, 0]], lower=[1.7e9 + 2, -1.7e9]),
    ],
)
def test_timestamps_may_not_conflict_by_seconds(conflict):
    result = of.minimize(
        lambda x: ((x - 1.7e9) ** 2).sum(), [1.7e9, 1.7e9 + 5], constraints=conflict
    )
    assert result.status is of.Status.INFEASIBLE
    assert np.isnan(result.multipliers).all()


def test_a_weak_peak_on_julian_dates_is_not_rough():
    def peak(t, height, centre, width, background):
        return height * np.exp(-(((t - centre) / width) ** 2) / 2) + background

    t = np.arange(60) + 0.5
    y = peak(t, 1, 25, 2, 8) + np.random.default_rng(39).normal(size=60)
    near, far = (of.curve_fit(peak, t + day, y, [1, day + 24, 2.5, 8]) for day in (0, 2460000))
    assert "rough" not in far.message
    assert far.chi2 == pytest.approx(47.80, abs=0.01)
    assert_allclose(np.diag(far.covariance), np.diag(near.covariance), rtol=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_seven_peaks_far_from_zero_are_found_from_equal_areas(seed):
    rng, t = np.random.default_rng(seed), np.linspace(280, 296, 300)
    centres = 280 + np.array([4.8, 5.6, 6.5, 7.9, 9, 11.2, 13.96])

    def model(p):
        shapes = np.exp(-(((t[:, None] - p[7:14]) / p[14]) ** 2) / 2) / p[14] / math.sqrt(2 * np.pi)
        return shapes @ p[:7] + p[15] + p[16] * (t - 288)

    truth = np.r_[9000, 2500, 3000, 900, 1300, 600, 300, centres, 0.48, 300, -5]
    counts = rng.poisson(model(truth))
    start = np.r_[np.full(7, 1000), centres + rng.uniform(-0.1, 0.1, 7), 0.5, 250, 0]
    fit, best = (
        of.least_squares(lambda p: (model(p) - counts) / np.sqrt(counts), x0)
        for x0 in (start, truth)
    )
    assert fit.fun == pytest.approx(best.fun)


def test_a_frequency_has_the_same_error_on_julian_dates():
    def wave(t, a, w, p, c):
        return a * np.sin(w * t + p) + c

    rng, w = np.random.default_rng(0), 2 * np.pi / 1.74
    t = np.sort(rng.uniform(0, 24, 46))
    y = wave(t, 2, w, 1, 5) + 0.1 * rng.normal(size=46)
    near, far = (
        of.curve_fit(wave, t + day, y, [1.5, w, (1 - w * day) % (2 * np.pi), 4])
        for day in (0, 2460000)
    )
    assert far.stderr["w"] == pytest.approx(near.stderr["w"], rel=1e-2)
    assert far.stderr["p"] == pytest.approx(2460000 * near.stderr["w"], rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_the_plateau_of_a_sharp_step_keeps_its_error(seed):
    t = np.arange(20.0)
    y = (t > 9.5) * (5 + 0.2 * np.random.default_rng(seed).normal(size=20))
    fit = of.curve_fit(lambda t, a, m, k: a / (1 + np.exp(-k * (t - m))), t, y, [4, 9, 1])
    assert "rough" not in fit.message
    assert 0.01 < fit.stderr["a"] < 0.1


@pytest.mark.parametrize(
    "limits", [{"bounds": (1, None)}, {"constraints": of.Constraint.linear(np.eye(2), lower=1)}]
)
def test_noise_holds_no_variable_at_a_limit(limits):
    for rng in map(np.random.default_rng, range(12)):

        def fun(x, rng=rng):
            return (x[0] - 3) ** 2 + (x[1] - 2) ** 2 + 1e-6 * rng.normal()

        assert of.minimize(fun, [1, 1], **limits).fun < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_noise_spoils_no_multiplier_at_a_vertex(seed):
    rng, corner = np.random.default_rng(seed), of.Constraint.linear(np.eye(2), lower=1)
    result = of.minimize(lambda x: x @ [1, 2] + 1e-8 * rng.normal(), [3, 3], constraints=corner)
    assert_allclose(result.multipliers[0], [1, 2], rtol=1e-3)


@pytest.mark.parametrize("jac", [None, lambda x: x[::-1]])
def test_a_constraint_whose_gradient_vanishes_proves_no_minimum(jac):
    either = of.Constraint(np.prod, upper=0, jac=jac, name="either")
    options = {"bounds": (0, None), "constraints": either}
    result = of.minimize(lambda x: ((x - 1) ** 2).sum(), [0.5, 0.5], **options)
    if result.success:
        assert result.fun == pytest.approx(1)
    else:
        assert "The gradient of the constraint either vanishes" in result.message


@pytest.mark.parametrize("seconds", [1, 1e5])
def test_a_parameter_on_a_plateau_is_tried_across_decades(seconds):
    t = seconds * np.array([60, 300, 600, 1200, 2400, 3000])
    y = [88.9, 57.8, 37.9, 24, 20.2, 20.1]
    fit = of.curve_fit(lambda t, a, tau, c: (a - c) * np.exp(-t / tau) + c, t, y)
    assert fit.chi2 == pytest.approx(0.00247, rel=1e-2)


@pytest.mark.parametrize(("start", "shift"), [(60, 0), (0, 300)])
def test_an_overflow_in_a_distant_probe_does_not_end_the_run(start, shift, tmp_path):
    def fun(x):
        return (x[0] - 1) ** 2 + 1 + 1 / (1 + math.exp(x[1] + shift))

    first, replayed = (of.minimize(fun, [0, start], journal=tmp_path / "run") for _ in range(2))
    assert first.fun == replayed.fun == pytest.approx(1)
    assert "depart" not in replayed.message


def test_a_run_goes_on_from_its_start_if_it_meets_a_constraint_without_a_jacobian():
    def jac(x):
        return [1.0, 0.0] if x[0] == -3 or x[0] > 0 else [math.nan, 0.0]

    limit = of.Constraint(lambda x: x[0], upper=0.5, jac=jac)
    result = of.minimize(lambda x: ((x - 1) ** 4).sum(), [-3, 0], constraints=limit, max_iter=200)
    assert result.x[0] <= 0.5 + 1e-9
    assert result.fun < 4**4


def test_a_rate_crosses_zero_on_a_second_try():
    fit = of.curve_fit(lambda t, a, b, c: a * np.exp(b * t) + c, range(6), [10, 6, 4, 3, 2.5, 2.2])
    assert_allclose(fit[0], [8.034, -0.686, 1.962], atol=1e-3)
    assert fit.nfev < 2000


@pytest.mark.parametrize(("total", "status"), [(0.8, "CONVERGED"), (0.8001, "INFEASIBLE")])
def test_fixed_variables_meet_a_constraint_to_within_their_rounding(total, status):
    result = of.minimize(
        lambda x: (x[2] - 1) ** 2,
        [0.1, 0.7, 0],
        bounds=[(0.1, 0.1), (0.7, 0.7), (None, None)],
        constraints=of.Constraint(lambda x: x[0] + x[1] - total, lower=0),
    )
    assert result.status.name == status


@pytest.mark.parametrize("centre", [(2, 0.5), (3, -0.2), (0.3, 2)])
@pytest.mark.parametrize("x0", [(0, 0), (0.3, 0.2)])
def test_a_kink_in_a_constraint_is_blamed_on_it(centre, x0):
    ball = of.Constraint(lambda x: np.abs(x).sum(), upper=1, name="ball")
    result = of.minimize(lambda x: ((x - centre) ** 2).sum(), x0, constraints=ball)
    assert not result.success
    assert result.message.startswith("The constraint ball looks non-smooth")


@pytest.mark.parametrize("exact", [True, False])
def test_an_equilibrium_is_found_beside_the_edge_of_the_domain(exact):
    energies = np.array([0, 0, 30])
    result = of.minimize(
        lambda n: n @ (energies + np.log(n)),
        np.ones(3),
        jac=(lambda n: energies + np.log(n) + 1) if exact else None,
        constraints=of.Constraint.linear([[1, 1, 1], [1, 2, 3]], equals=[1, 2.8]),
    )
    assert result.success
    assert result.fun == pytest.approx(23.4996, abs=1e-4)


def test_a_stall_blames_no_dependence_that_was_not_measured():
    result = of.minimize(
        lambda x: x[0] + x[1] ** 2 if x[0] > 0.3 else math.nan,
        [1, 0.5],
        constraints=of.Constraint.linear([1, -1], lower=0.2),
        method="sqp",
    )
    assert result.status is of.Status.STALLED
    assert "depend on each other" not in result.message


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 1000)])
def test_a_bounded_parameter_does_not_run_away(bounds):
    t = np.arange(20.0)
    y = (t > 9.5) * (5 + 0.2 * np.random.default_rng(1).normal(size=20))
    fit = of.curve_fit(
        lambda t, a, m, k: a / (1 + np.exp(-k * (t - m))), t, y, [4, 9, 1], bounds=bounds
    )
    assert ("away" in fit.message) == (bounds[1] == np.inf)
    assert "away" in fit.message or "flat" in fit.message
