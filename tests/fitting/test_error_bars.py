"""Error bars that are easy to get silently wrong, against linear algebra and SciPy."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import optframe as of
import optframe.plots

T = np.linspace(0, 4, 25)
NOISE = np.random.default_rng(1).normal(0, 0.05, T.size)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def slopes(t, a, k, c):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t), t**0])


Y = decay(T, 2.5, 1.3, 0.5) + NOISE


def linear_covariance(design, residuals):
    variance = residuals @ residuals / (len(design) - design.shape[1])
    return variance * np.linalg.inv(design.T @ design)


@pytest.mark.parametrize(
    ("x", "degree"), [(1.7e9 + T, 1), (1.7e9 + 900 * T, 1), (2000 + 5 * T, 3), (2000 + T, 2)]
)
def test_the_band_of_a_polynomial_far_from_the_origin(x, degree):
    y = 1 + 0.3 * T + NOISE
    fit = of.curve_fit(lambda x, *p: np.polyval(p, x), x, y, np.zeros(degree + 1))
    # The band does not depend on the origin, and around T's there is no cancellation.
    design = np.vander(T, degree + 1)
    covariance = linear_covariance(design, y - design @ np.linalg.lstsq(design, y, rcond=None)[0])
    band = np.sqrt((design @ covariance @ design.T).diagonal())
    np.testing.assert_allclose(fit.predict(x)[1], band, rtol=5e-3)
    assert fit.derive(lambda p: np.polyval(p, x[7]))[1] == pytest.approx(band[7], rel=5e-3)


@pytest.mark.parametrize("noise", [1, 1e-2])
@pytest.mark.parametrize("level", [0, 100])
def test_errors_in_single_precision(noise, level):
    def single(t, a, k, c):
        return decay(*map(np.float32, (t, a, k, c))) + np.float32(level)

    y = decay(T, 2.5, 1.3, 0.5) + level + noise * NOISE
    fit = of.curve_fit(single, T, y, [2, 1, 1])
    design, (a, k, _) = slopes(T, *fit[0]), fit[0]
    band = np.sqrt((design @ fit.covariance @ design.T).diagonal())
    np.testing.assert_allclose(fit.predict(T)[1], band, rtol=1e-2)
    gradient = np.array([1 / k, -a / k**2, 0])
    wanted = pytest.approx(math.sqrt(gradient @ fit.covariance @ gradient), rel=1e-2)
    assert fit.derive(lambda a, k: np.float32(a) / np.float32(k))[1] == wanted
    assert fit.derive(lambda a, k: float(np.float32(a) / np.float32(k)))[1] == wanted


def test_a_longer_step_does_not_mistake_a_distant_bend_for_a_slope():
    fit = of.curve_fit(decay, T, Y)
    edge = fit.x["k"] + 2 * fit.stderr["k"]
    assert fit.derive(lambda k: max(k, edge))[1] == 0
    assert fit.derive(lambda k: 1 + 0 * math.sqrt(edge - k))[1] == 0


def test_a_band_beside_a_bound_is_measured_inside_it():
    free = of.curve_fit(decay, T, Y)
    limit = free.x["k"] + 1e-5 * free.stderr["k"]

    def guarded(t, a, k, c):
        assert k <= limit
        return decay(t, a, k, c)

    fit = of.curve_fit(guarded, T, Y, [1, 1, 1], bounds={"k": (0, limit)})
    design = slopes(T, *fit[0])
    band = np.sqrt((design @ linear_covariance(design, fit.residuals) @ design.T).diagonal())
    np.testing.assert_allclose(fit.predict(T)[1], band, rtol=1e-3)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("scaled", [False, True])
def test_pcov_with_a_parameter_on_a_bound_of_zero(unit, given, scaled):
    def pulse(t, a, centre):
        return a * np.exp(-(((t - centre) / unit) ** 2))

    def jac(t, a, centre):
        shape = pulse(t, 1, centre)
        return np.column_stack([shape, 2 * a * shape * (t - centre) / unit**2])

    t = T * unit
    y, options = pulse(t, 2, -0.2 * unit) + NOISE, {"x_scale": [3, unit]} if scaled else {}
    fit = of.curve_fit(
        pulse, t, y, [1, unit / 2], bounds=(0, np.inf), jac=jac if given else None, **options
    )
    assert fit.x["centre"] == 0
    wanted = linear_covariance(jac(t, *fit[0]), fit.residuals)
    np.testing.assert_allclose(fit[1], wanted, rtol=1e-3)


def test_pcov_is_fixed_when_the_fit_returns():
    gain = [1.0]
    fit = of.curve_fit(lambda t, *p: gain[0] * decay(t, *p), T, Y, [1, 1, 1], bounds=(0, [9, 1, 9]))
    gain[0] = 10.0
    wanted = linear_covariance(slopes(T, *fit[0]), fit.residuals)
    np.testing.assert_allclose(fit[1], wanted, rtol=1e-4)


def test_a_fit_behaves_as_scipys_pair():
    fit, (wanted_popt, wanted_pcov) = of.curve_fit(decay, T, Y), optimize.curve_fit(decay, T, Y)
    band = fit.predict(T)
    fit[1][:] *= 4
    fit[0][:] *= 2
    match pickle.loads(pickle.dumps(fit)):
        case (popt, pcov):
            np.testing.assert_allclose(popt, 2 * wanted_popt, rtol=1e-5)
            np.testing.assert_allclose(pcov, 4 * wanted_pcov, rtol=1e-3)
        case _:
            pytest.fail("A fit must match a pair")
    np.testing.assert_allclose(fit.covariance, wanted_pcov, rtol=1e-3)
    np.testing.assert_allclose(list(fit.x.values()), wanted_popt, rtol=1e-5)
    np.testing.assert_array_equal(fit.predict(T), band)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "lbfgs"}, {"until": of.GradientNorm(1e-5)}, {"until": of.GradientNorm(1e-2)}],
)
def test_a_constraint_with_a_multiplier_is_active(options):
    product = of.Constraint(lambda p: p["a"] * p["k"], upper=2.5)
    fit = of.curve_fit(decay, T, Y, [1, 1, 0], constraints=product, **options)
    pcov = optimize.curve_fit(lambda t, k, c: decay(t, 2.5 / k, k, c), T, Y)[1]
    assert fit.stderr["k"] == pytest.approx(pcov[0, 0] ** 0.5, rel=2e-3)
    assert fit.dof == 23
    assert "The active constraint is constraints[0]." in fit.message


def test_a_constraint_that_is_near_but_does_not_press_is_not_active():
    popt, pcov = optimize.curve_fit(decay, T, Y)
    product = of.Constraint(lambda p: p["a"] * p["k"], upper=popt[0] * popt[1] + 2e-5)
    fit = of.curve_fit(decay, T, Y, [1, 1, 0], constraints=product)
    np.testing.assert_allclose(fit[1], pcov, rtol=1e-3)
    assert fit.dof == 22


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "limit",
    [{"bounds": {"a": (1, 2)}}, {"constraints": of.Constraint(lambda p: p["a"] ** 3, lower=1)}],
)
def test_a_limit_that_nothing_presses_against_determines_nothing(limit, seed):
    y = 2 * T + 1 + np.random.default_rng(seed).normal(0, 0.05, T.size)
    with pytest.warns(optimize.OptimizeWarning):
        fit = of.curve_fit(lambda t, a, c, b: a / c * t + b, T, y, [1, 0.45, 1], **limit)
    assert fit.stderr["a"] == fit.stderr["c"] == math.inf
    assert fit.stderr["b"] == pytest.approx(np.polyfit(T, y, 1, cov=True)[1][1, 1] ** 0.5, rel=1e-3)


def test_what_the_message_calls_flat_has_infinite_errors():
    y = 3 * np.exp(-T) + np.random.default_rng(7).normal(0, 0.05, T.size)

    def chi2(p):  # The step is so sharp that it can lie anywhere between two points.
        misfit = p[0] * np.exp(-T * p[1]) + p[2] * np.tanh((T - p[3]) * p[4]) - y
        return (misfit**2).sum() / 0.0025

    fit = of.minimize(chi2, [1, 1, 0.1, 2, 50], covariance="chi2")
    assert "it does not determine x[3] and x[4]" in fit.message
    assert np.isinf(fit.stderr).tolist() == [False, False, False, True, True]


def test_bounds_that_the_data_press_against_leave_the_other_errors_finite():
    y, bounds = 5 * T + NOISE, {"a": (1, 2), "c": (0.5, 1)}
    fit = of.curve_fit(lambda t, a, c, b: a / c * t + b, T, y, [1, 1, 1], bounds=bounds)
    assert np.isnan([fit.stderr["a"], fit.stderr["c"]]).all()
    assert fit.stderr["b"] == pytest.approx(np.std(y - 4 * T, ddof=1) / 5, rel=1e-4)


@pytest.mark.parametrize("loss", ["huber", "soft_l1"])
def test_a_scale_far_below_the_noise_is_remarked_on(loss):
    y = 4000 * Y
    message = of.curve_fit(decay, T, y, [1e4, 1, 2e3], loss=loss).message
    assert "Set f_scale" in message
    assert 100 < float(message.split("looks like ")[1].rstrip(".")) < 300
    spoilt = y + 1e4 * (np.arange(T.size) % 6 == 3)
    for options in ({"f_scale": 400}, {"sigma": 200, "absolute_sigma": True, "f_scale": 0.1}):
        fit = of.curve_fit(decay, T, spoilt, [1e4, 1, 2e3], loss=loss, **options)
        assert "f_scale" not in fit.message


def drawn(fit):
    """The x and y of each fitted curve. The first line holds the data."""
    return [
        line.get_data() for line in optframe.plots.fit(fit, ax=Figure().add_subplot()).lines[1:]
    ]


@pytest.mark.parametrize("layout", ["shared", "rows", "columns", "column", "tied"])
def test_an_array_of_curves_is_drawn_as_so_many_curves(layout):
    t, heights = np.linspace(0, 4, 11), np.arange(1.0, 7.0)[:, None]
    x = {"shared": t, "column": t[:, None], "columns": np.tile(t, (6, 1)).T}
    x = x.get(layout, t + heights / 10)
    heights = heights.T if layout.startswith("column") else heights

    def model(t, k, c):
        return decay(t, heights, k, c) + (np.zeros((6, 11)) if layout == "tied" else 0)

    y = model(x, 1.3, 0.5)
    fit = of.curve_fit(model, x, y + np.random.default_rng(0).normal(0, 0.05, y.shape))
    for height, (grid, curve) in zip(heights.ravel(), drawn(fit), strict=True):
        assert (np.diff(grid) >= 0).all() and (grid.size == 11) == (layout == "tied")
        np.testing.assert_allclose(curve, decay(grid, height, *fit[0]))


def test_a_curve_is_smooth_on_a_log_axis():
    dose = np.logspace(-4, 3, 8)
    y = dose / (dose + 0.02) + NOISE[:8] / 5
    [(grid, _)] = drawn(of.curve_fit(lambda x, top, half: top * x / (x + half), dose, y, [1, 0.1]))
    assert np.diff(np.log10(grid)).max() < 7 / 200 and np.diff(grid).max() < 1000 / 200


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("seed", [6, 7, 9])
def test_the_intervals_of_a_sigmoid_whose_data_allow_an_exponential(seed):
    x = np.arange(4.0)
    y = np.array([0.1, 0.3, 0.7, 0.9]) + np.random.default_rng(seed).normal(0, 0.03, 4)
    fit = of.curve_fit(
        lambda x, a, k, m: a / (1 + np.exp(-k * (x - m))), x, y, [1, 1, 1.5], intervals=0.95
    )

    # As m and a grow, the sigmoid becomes a multiple of exp(k x).
    def excess(k):
        shape = np.exp(k * x)
        least = y @ y - (shape @ y) ** 2 / (shape @ shape)
        return least - fit.chi2 * (1 + stats.t.ppf(0.975, 1) ** 2)

    assert excess(0.55) < 0 and fit.intervals["m"][1] == math.inf
    assert fit.intervals["k"][0] == pytest.approx(optimize.brentq(excess, 0, 0.55), rel=1e-2)
    assert fit.nfev < 5000
