"""Problems as users write them: far origins, odd units, poor starts, rounding, wrong Jacobians."""

import re

import numpy as np
import pytest
import scipy.optimize
from numpy import exp
from numpy.testing import assert_allclose

import optframe as of
from tests.benchmarks import tight_fit
from tests.functions import quietly

# Far more than any of these fits needs. It turns a run that would never stop into a failure.
BUDGET = 5000
PROMPT = 300


def decay(t, a, k):
    return a * exp(-k * t)


def growth(t, a, k):
    return a * exp(k * t)


def power(t, a, p):
    return a * t**p


def recovery(t, a, b, k):
    return a - b * exp(-k * t)


def saturation(t, v, k):
    return v * t / (k + t)


def gaussian(t, height, centre, width):
    return height * exp(-(((t - centre) / width) ** 2) / 2)


def logistic(t, height, middle, rate):
    return height / (1 + exp(-rate * (t - middle)))


def misfit(model, t, y):
    t, y = np.array(t, dtype=float), np.array(y, dtype=float)
    return quietly(lambda p: model(t, *p) - y)


def simulated(model, t, truth, error):
    """The residuals for data with normal errors."""
    noise = error * np.random.default_rng(0).normal(size=len(t))
    return misfit(model, t, model(t, *truth) + noise)


def fit(residuals, x0, **options):
    return of.least_squares(residuals, x0, covariance="residuals", max_evals=BUDGET, **options)


def true_fit(residuals, near):
    """F, x and the standard errors at the minimum beside ``near``."""
    lowest, x = tight_fit.polish(residuals, np.array(near, dtype=float))
    return lowest, x, tight_fit.standard_errors(residuals, x)


def assert_found(result, lowest, x, stderr):
    assert result.success, result.message
    assert result.fun == pytest.approx(lowest, rel=1e-5, abs=0)
    assert_allclose((result.x - x) / stderr, 0, atol=0.02)
    assert_allclose(result.stderr, stderr, rtol=0.02)


def ran_away(result):
    return result.report["bounded below"].verdict is of.Verdict.VIOLATED


@pytest.mark.parametrize(
    ("origin", "spacing"),
    [(1.7e9, 60), (1.7e12, 6e4), (2459000, 0.02)],
    ids=["Unix seconds", "Unix milliseconds", "Julian dates"],
)
def test_a_line_through_timestamps(origin, spacing):
    t, y = origin + spacing * np.arange(5.0), [0, 1.1, 1.9, 3.2, 3.9]
    (slope, level), covariance = np.polyfit(t - t.mean(), y, 1, cov=True)
    lowest = np.sum((level + slope * (t - t.mean()) - y) ** 2) / 2
    stderr = np.sqrt([covariance[1, 1] + t.mean() ** 2 * covariance[0, 0], covariance[0, 0]])
    result = fit(misfit(lambda t, a, b: a + b * t, t, y), [1, 1])
    assert_found(result, lowest, [level - slope * t.mean(), slope], stderr)


POPULATION = [3.1, 3.8, 5, 6.3, 8.2, 10.4, 13.5, 17.2, 22.3]


@pytest.mark.parametrize(
    ("residuals", "near"),
    [
        (misfit(growth, range(0, 41, 5), POPULATION), (2.991, 0.05014)),
        (simulated(growth, np.linspace(0, 90, 16), (250, 0.02), 5), (250, 0.02)),
        (simulated(growth, np.linspace(1, 60, 30), (2e-6, 0.04), 1e-7), (2e-6, 0.04)),
    ],
    ids=["to t = 40", "to t = 90", "in small units"],
)
def test_growth_from_a_start_at_which_f_is_huge(residuals, near):
    assert_found(fit(residuals, [1, 1]), *true_fit(residuals, near))


# Each has a curved valley, along which a and b grow for ever and the model becomes a line.
recoveries = pytest.mark.parametrize(
    ("residuals", "near"),
    [
        (
            misfit(recovery, range(6), 100 - np.array([5, 2.1, 0.7, 0.3, 0.1, 0])),
            (100.07, 5.084, 0.883),
        ),
        (simulated(recovery, np.linspace(0, 8, 17), (310, 12, 0.5), 0.1), (310, 12, 0.5)),
        (simulated(recovery, np.linspace(0, 3, 10), (5000, 200, 1.6), 2), (5000, 200, 1.6)),
    ],
    ids=["to 100", "to 310", "to 5000"],
)


@recoveries
def test_a_recovery_to_a_level_far_from_the_start(residuals, near):
    assert_found(fit(residuals, [1, 1, 1]), *true_fit(residuals, near))


@recoveries
def test_minimize_does_not_call_a_valley_to_infinity_a_local_minimum(residuals, near):
    fun = quietly(lambda p: tight_fit.half_sum_of_squares(residuals, p))
    result = of.minimize(fun, [1, 1, 1], max_evals=BUDGET)
    if result.fun > true_fit(residuals, near)[0] * (1 + 1e-4):
        assert not result.success or ran_away(result), result.message
        assert "is a local minimum" not in result.message
    else:
        assert result.success, result.message


def test_a_fit_whose_best_curve_lies_at_infinity_is_not_called_a_local_minimum():
    # The data bend upwards and the model only downwards, so its best curve is its limit, a line.
    t = np.arange(1.0, 9)
    result = fit(misfit(saturation, t, 2 * t + 0.02 * t**2), [10, 5], bounds=(0, None))
    assert not result.success or ran_away(result), result.message
    assert "is a local minimum" not in result.message


@pytest.mark.parametrize(
    ("origin", "spacing"),
    [(2459000, 0.02), (1.7e9, 5), (6562.8, 1e-4)],
    ids=["Julian date", "Unix time", "wavelength"],
)
def test_a_narrow_peak_far_from_zero(origin, spacing):
    t, y = origin + spacing * np.arange(-4, 5), [0, 0.01, 0.07, 0.44, 0.95, 0.79, 0.23, 0.03, 0]
    lowest, x, stderr = true_fit(misfit(gaussian, t - origin, y), (1, 0, spacing))
    result = fit(misfit(gaussian, t, y), [0.8, origin, 1.3 * spacing])
    assert_found(result, lowest, np.add(x, [0, origin, 0]), stderr)


COUNTS = np.array([5, 3.1, 1.8, 1.1, 0.7, 0.4])


@pytest.mark.parametrize(("unit", "time_unit"), [(1e-44, 1), (1e-30, 1e-9), (1e40, 1e6)])
def test_a_decay_in_extreme_units(unit, time_unit):
    lowest, x, stderr = true_fit(misfit(decay, range(6), COUNTS), (5, 0.5))
    units = np.array([unit, 1 / time_unit])
    result = fit(misfit(decay, time_unit * np.arange(6), unit * COUNTS), units * [4, 1])
    assert_found(result, lowest * unit**2, units * x, units * stderr)


def to_seven_digits(values):
    return np.char.mod("%.7g", values).astype(float)


def to_single_precision(values):
    return values.astype(np.float32).astype(float)


@pytest.mark.parametrize("rounded", [to_seven_digits, to_single_precision])
@pytest.mark.parametrize(
    ("model", "truth", "x0"),
    [
        (decay, (5, 0.5), (4, 1)),
        (power, (2, 1.5), (1, 1)),
        (gaussian, (3, 2.5, 0.7), (2, 2.2, 1)),
    ],
)
def test_rounded_residuals_end_promptly(model, truth, x0, rounded):
    residuals = simulated(model, np.linspace(0.1, 5, 25), truth, 0.05)
    result = fit(quietly(lambda p: rounded(residuals(p))), x0)
    assert_found(result, *true_fit(residuals, truth))
    assert result.nfev <= PROMPT


@pytest.mark.parametrize("factor", [0, 2])
@pytest.mark.parametrize(
    ("residuals", "x0", "column"),
    [
        (misfit(decay, range(6), COUNTS), (4, 1), 0),
        (misfit(decay, range(6), COUNTS), (4, 1), 1),
        (simulated(gaussian, np.linspace(0, 5, 25), (3, 2.5, 0.7), 0.05), (2, 2.2, 1), 2),
    ],
    ids=["a decay's height", "a decay's rate", "a peak's width"],
)
def test_a_jacobian_with_one_wrong_column(residuals, x0, column, factor):
    def jac(p):
        matrix = tight_fit.jacobian(residuals, p)
        matrix[:, column] *= factor
        return matrix

    assert fit(residuals, x0, jac=jac).status is of.Status.BAD_GRADIENT


@pytest.mark.parametrize("column", [0, 1])
def test_a_zero_column_is_found_even_if_no_errors_are_asked_for(column):
    residuals, kept = misfit(decay, range(6), COUNTS), np.arange(2) != column
    result = of.least_squares(
        residuals, [4, 1], jac=lambda p: tight_fit.jacobian(residuals, p) * kept, max_evals=BUDGET
    )
    assert result.status is of.Status.BAD_GRADIENT


@pytest.mark.parametrize(
    ("height", "x0"),
    [
        (lambda a, b: a * b, (2, 1.5, 1)),
        (lambda a, b: a * b, (300, 0.01, 0.3)),
        (lambda a, b: a * exp(b), (2, 0.5, 1)),
    ],
    ids=["a b", "a b of unlike sizes", "a exp(b)"],
)
def test_redundant_parameters_with_a_single_precision_jacobian(height, x0):
    lowest, x, stderr = true_fit(misfit(decay, range(6), COUNTS), (5, 0.5))
    residuals = misfit(lambda t, a, b, k: decay(t, height(a, b), k), range(6), COUNTS)
    jac = quietly(lambda p: tight_fit.jacobian(residuals, p).astype(np.float32))
    result = fit(residuals, x0, jac=jac)
    assert result.success, result.message
    assert result.fun == pytest.approx(lowest, rel=1e-5)
    assert_allclose([height(*result.x[:2]), result.x[2]], x, rtol=1e-4)
    assert_allclose(result.stderr, [np.inf, np.inf, stderr[1]], rtol=0.02)


@pytest.mark.parametrize(
    ("size", "height", "x0"),
    [(20, 1, (1, 9, 1)), (40, 250, (200, 21, 0.5)), (30, 1e-3, (2e-3, 14, 2))],
)
def test_a_logistic_fitted_to_a_sharp_step(size, height, x0):
    t, half = np.arange(float(size)), size // 2
    noise = 0.02 * np.random.default_rng(size).normal(size=size)
    # The points beside the step overshoot it, so that a larger rate always fits better.
    noise[half - 1 : half + 1] = -0.03, 0.03
    y = height * ((t >= half) + noise)
    top = y[half:].mean()
    squares = np.sum((y - top * (t >= half)) ** 2)

    result = fit(misfit(logistic, t, y), x0)
    assert result.success, result.message
    assert result.fun == pytest.approx(squares / 2, rel=1e-4)
    assert result.x[0] == pytest.approx(top, rel=1e-4)
    assert half - 1 < result.x[1] < half
    # The tolerance covers any count of the parameters that the data determine, from one to three.
    assert result.stderr[0] == pytest.approx(np.sqrt(squares / (size - 2) / half), rel=0.05)
    assert not re.search(r"\brough\b|non-smooth|carries noise", result.message)
    for index, quoted in re.findall(r"x\[(\d)\] = (-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)", result.message):
        assert float(quoted) == pytest.approx(result.x[int(index)], rel=0.01)


@pytest.mark.parametrize(
    ("size", "heaviest", "start"), [(20_000, 50, 0), (5000, 200, 0), (20_000, 10, 3)]
)
def test_newton_cg_on_many_variables_says_truly_how_close_it_is(size, heaviest, start):
    weights = np.linspace(1, heaviest, size)
    fun = quietly(lambda x: weights @ np.cosh(x - 1))
    derivatives = {
        "jac": quietly(lambda x: weights * np.sinh(x - 1)),
        "hessp": quietly(lambda x, v: weights * np.cosh(x - 1) * v),
    }
    x0 = np.full(size, float(start))
    result = of.minimize(fun, x0, method="newton-cg", **derivatives)
    peer = scipy.optimize.minimize(fun, x0, method="Newton-CG", **derivatives)
    assert result.success, result.message
    assert np.abs(result.x - 1).max() <= max(np.abs(peer.x - 1).max(), 6e-4)

    gap = 2 * weights @ np.sinh((result.x - 1) / 2) ** 2  # F - sum(w), without the cancellation.
    claim = re.search(r"within (\d[\d.e+-]*\d|\d) of", result.message)
    if claim and not re.search("lower estimate|at least", result.message):
        # The claim is printed to one digit, so it may have been rounded down from 1.5 times itself.
        assert gap <= 1.5 * float(claim[1]) + np.spacing(result.fun)


@pytest.mark.parametrize(
    ("costs", "start"), [((1, 10), 0.25), ((2, 6, 12), 0.5), ((0.5, 3, 5, 8), 0.1)]
)
def test_a_hessian_costs_no_calls_where_f_is_undefined_on_the_bound(costs, start):
    costs = np.array(costs, dtype=float)
    fun, x0 = quietly(lambda x: x @ np.log(x) + costs @ x), np.full(costs.size, start)
    options = {"jac": quietly(lambda x: np.log(x) + 1 + costs), "bounds": (0, 1)}
    without = of.minimize(fun, x0, **options)
    result = of.minimize(fun, x0, hess=quietly(lambda x: np.diag(1 / x)), **options)
    assert result.success, result.message
    assert result.fun == pytest.approx(-exp(-1 - costs).sum(), rel=1e-6)
    assert result.nfev <= without.nfev
