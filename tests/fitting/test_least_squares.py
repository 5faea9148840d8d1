"""least_squares, against closed forms, published minima and SciPy."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of
from optframe_plugins import LevenbergMarquardt

T = np.linspace(0, 4, 40)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.random.default_rng(0).standard_normal(T.size)
START = [1.0, 0.5, 0.0]


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - Y


def decay_jacobian(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(T.size)])


def decay_pair(p):
    return decay(p), decay_jacobian(p)


def reference(**options):
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    return scipy.optimize.least_squares(decay, [1, 0.5, 0.1], decay_jacobian, **tight, **options).x


class Calls:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


ANSWER = reference()
JACOBIANS = [
    (decay, None),
    (decay, "forward"),
    (decay, "central"),
    (decay, "complex-step"),
    (decay, of.Differences(step=1e-7)),
    (decay, decay_jacobian),
    (decay, lambda p: scipy.sparse.csr_array(decay_jacobian(p))),
    (decay_pair, True),
]


@pytest.mark.parametrize("x_scale", [None, [4, 0.25, 1]])
@pytest.mark.parametrize(("fun", "jac"), JACOBIANS)
def test_every_source_of_the_jacobian_gives_the_same_fit(fun, jac, x_scale):
    calls = Calls(fun)
    fit = of.least_squares(calls, START, jac=jac, x_scale=x_scale, covariance="chi2")
    matrix = decay_jacobian(ANSWER)
    assert fit.status is of.Status.CONVERGED
    assert not fit.report.violations
    assert_allclose(fit.x, ANSWER, rtol=1e-6)
    assert fit.fun == pytest.approx(decay(fit.x) @ decay(fit.x) / 2)
    assert_allclose(fit.covariance, np.linalg.inv(matrix.T @ matrix), rtol=1e-4)
    assert fit.nfev == len(calls.points)


def test_a_provider_gives_the_jacobian():
    import autograd.numpy as anp

    def residuals(p):
        return p["height"] * anp.exp(-p["rest"][0] * T) + p["rest"][1] - Y

    fit = of.least_squares(residuals, {"height": 1.0, "rest": [0.5, 0.0]}, jac="autograd")
    assert_allclose([fit.x["height"], *fit.x["rest"]], ANSWER, rtol=1e-6)


@pytest.mark.parametrize("jac", [None, decay_jacobian])
@pytest.mark.parametrize("method", ["gauss-newton", "gauss-newton/wolfe", "bfgs", "lbfgs", "cg"])
def test_other_methods_run_on_a_sum_of_squares(method, jac):
    fit = of.least_squares(decay, START, jac=jac, method=method)
    assert fit.success
    assert_allclose(fit.x, ANSWER, rtol=1e-5)


@pytest.mark.parametrize("method", ["levenberg-marquardt", "gauss-newton"])
def test_minimize_declines_a_method_that_needs_residuals(method):
    with pytest.raises(of.Unsuitable, match="least_squares"):
        of.minimize(lambda x: x @ x, [1.0], method=method)


def test_corrections_save_jacobians_in_a_curved_valley():
    def valley(x):
        return [100 * (x[1] - x[0] ** 2), 1 - x[0]]

    plain = of.Solver(LevenbergMarquardt(max_trials=1), of.get_method("levenberg-marquardt").step)
    corrected, uncorrected = (
        of.least_squares(valley, [-1.2, 1], method=m) for m in ("auto", plain)
    )
    assert_allclose([corrected.x, uncorrected.x], 1, rtol=1e-7)
    assert corrected.njev < uncorrected.njev / 2


def test_large_residuals():
    t = np.arange(1, 21) / 5

    def brown_dennis(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    fit = of.least_squares(brown_dennis, [25, 5, -5, -1])
    assert fit.success
    assert 2 * fit.fun == pytest.approx(85822.2, rel=1e-6)  # Moré, Garbow and Hillstrom.
    assert fit.nit < 60  # J'J alone takes hundreds of steps.


@pytest.mark.parametrize(
    ("residuals", "x0", "lowest"),
    [
        (lambda x: [x[0], 1 - x[0] ** 2], [0.0], 3 / 8),
        (lambda x: [x[0], 1 - x[0] ** 2, x[1] - 2], [0.0, 5.0], 3 / 8),
        (lambda x: [*x[:-1], 1 - 2 * x[0] * x[1], x[-1] - 2], np.zeros(9), 3 / 8),
        (lambda x: [1 - x[0] * x[1], 1e6 * (x[2] - 1)], np.zeros(3), 0),
        (lambda x: [1 - x[0] ** 2], [0.0], 0),
    ],
)
@pytest.mark.parametrize("jac", [None, "complex-step"])
def test_a_saddle_that_the_jacobian_cannot_see_is_left(residuals, x0, lowest, jac):
    fit = of.least_squares(residuals, x0, jac=jac)
    assert fit.success
    assert fit.fun == pytest.approx(lowest, abs=1e-9)


def test_an_exact_fit_gets_every_digit():
    assert of.least_squares(lambda x: x * x - 2, [1.0]).x[0] == pytest.approx(2**0.5, abs=1e-13)


def test_fewer_residuals_than_variables():
    fit = of.least_squares(lambda x: [x @ x - 1, x[0] - x[1]], [2.0, 1.0, 3.0, -1.0])
    assert fit.success
    assert fit.fun < 1e-16


def test_an_exact_fit_pays_nothing_for_its_many_flat_directions():
    matrix = np.random.default_rng(0).normal(size=(3, 40))
    fit = of.least_squares(lambda x: matrix @ x - 1, np.zeros(40), jac=lambda x: matrix)
    assert_allclose(matrix @ fit.x, 1)
    assert fit.nfev < 10


@pytest.mark.parametrize("method", ["auto", "gauss-newton"])
def test_redundant_variables_stay_near_their_start(method):
    fit = of.least_squares(lambda p: decay([p[0] + p[3], p[1], p[2]]), [1, 1, 0, 1], method=method)
    assert fit.success
    assert_allclose([fit.x[0] + fit.x[3], *fit.x[1:3]], ANSWER, rtol=1e-5)
    assert np.abs(fit.x).max() < 10


@pytest.mark.parametrize("method", ["auto", "gauss-newton"])
@pytest.mark.parametrize("jac", [None, "central", decay_jacobian])
def test_bounds_hold_at_every_call(jac, method):
    lower, upper, calls = [0, 0, 0], [2.2, 1.0, 9], Calls(decay)
    fit = of.least_squares(calls, START, jac=jac, method=method, bounds=np.c_[lower, upper])
    assert fit.success
    assert_allclose(fit.x, reference(bounds=(lower, upper)), rtol=1e-6)
    assert_array_equal(np.clip(calls.points, lower, upper), calls.points)


def test_random_boxes_on_linear_problems():
    rng = np.random.default_rng(1)
    for _ in range(15):
        matrix, data = rng.normal(size=(12, 6)) + 2, 3 * rng.normal(size=12)
        exact = scipy.optimize.lsq_linear(matrix, data, (0, 0.5), method="bvls")
        fit = of.least_squares(
            lambda x, a, b: a @ x - b, rng.random(6), args=(matrix, data), bounds=(0, 0.5)
        )
        assert fit.success
        assert_allclose(fit.x, exact.x, atol=1e-6)


def test_max_step_holds_at_every_call():
    calls, here = Calls(decay), [np.array(START)]

    def check(state):
        assert np.abs(np.array(calls.points) - here[0]).max() <= 0.2
        here[0], calls.points = state.x, []

    fit = of.least_squares(calls, START, max_step=0.2, callback=check)
    assert_allclose(fit.x, ANSWER, rtol=1e-6)


@pytest.mark.parametrize(("y_unit", "x_unit"), [(1e-12, 1e-9), (1e12, 1e9), (1e-9, 1e6), (1e60, 1)])
def test_units_do_not_matter(y_unit, x_unit):
    units = np.array([y_unit, x_unit, y_unit])
    fit = of.least_squares(lambda p: y_unit * decay(p / units), units * [1, 0.5, 0.1])
    assert fit.success
    assert_allclose(fit.x / units, ANSWER, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_a_linear_variable_may_start_at_any_size(unit):
    fit = of.least_squares(lambda p: unit * decay(p / [unit, 1, unit]), [1.0, 1.0, 0.0])
    assert fit.success
    assert_allclose(fit.x / [unit, 1, unit], ANSWER, rtol=1e-5)


def test_a_narrow_peak_far_from_the_origin():
    def peak(p):
        return p[0] * np.exp(-((T + 1e6 - p[1]) ** 2) / p[2]) - np.exp(-((T - 2) ** 2)) - Y / 20

    near = of.least_squares(lambda p: peak(p + np.array([0, 1e6, 0])), [1, 1.5, 2], jac="cs")
    far = of.least_squares(peak, [1, 1e6 + 1.5, 2])
    assert far.success
    assert_allclose(far.x - [0, 1e6, 0], near.x, rtol=1e-3)


@pytest.mark.parametrize(
    "residuals",
    [
        lambda p: decay(p).astype(np.float32),
        lambda p: decay(p.astype(np.float32).astype(float)),
        lambda p: decay(p).round(6),
        lambda p: decay(p) + 1e-6 * np.sin(1e9 * p.sum() * (1 + T)),
    ],
)
def test_imprecise_residuals(residuals):
    fit = of.least_squares(residuals, START, covariance="residuals")
    assert fit.success
    assert_allclose(fit.x, ANSWER, rtol=2e-3)
    assert_allclose(fit.stderr, of.least_squares(decay, START, covariance="residuals").stderr, 0.02)


@pytest.mark.parametrize("undefined", [lambda: math.log(-1), lambda: np.full(40, np.nan)])
def test_undefined_points_are_avoided(undefined):
    calls = Calls(lambda p: undefined() if p[1] > 1.4 else decay(p))
    fit = of.least_squares(calls, [1, 1.4, 0], catch=ValueError)
    assert max(p[1] for p in calls.points) > 1.4
    assert_allclose(fit.x, ANSWER, rtol=1e-6)


def test_a_wrong_jacobian_is_no_success():
    fit = of.least_squares(decay, START, jac=lambda p: decay_jacobian(p) * [1, -1, 1])
    assert fit.status is of.Status.BAD_GRADIENT


@pytest.mark.parametrize(("fun", "jac"), [(decay, None), (decay_pair, True)])
def test_no_budget_is_exceeded(fun, jac):
    for budget in range(1, 45):
        calls = Calls(fun)
        fit = of.least_squares(calls, START, jac=jac, max_evals=budget, covariance="residuals")
        assert fit.nfev == len(calls.points) <= budget
        assert fit.success or np.isnan(fit.stderr).all()


def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as pool:
        shared = of.least_squares(decay, START, jac=of.Differences(executor=pool))
    alone = of.least_squares(decay, START)
    assert (shared.nfev, list(shared.x)) == (alone.nfev, list(alone.x))


@pytest.mark.parametrize(("fun", "jac"), [JACOBIANS[k] for k in (0, 3, 5, 7)])
def test_a_journal_resumes_a_crashed_fit(fun, jac, tmp_path):
    def crashing(p):
        if len(calls.points) > 4:
            raise KeyboardInterrupt
        return fun(p)

    options = {"jac": jac, "covariance": "residuals", "journal": tmp_path / "fit"}
    whole, calls = of.least_squares(fun, START, jac=jac, covariance="residuals"), Calls(crashing)
    with pytest.raises(KeyboardInterrupt):
        of.least_squares(calls, START, **options)
    for most in (whole.nfev - 3, 0):
        calls = Calls(fun)
        resumed = of.least_squares(calls, START, **options)
        assert len(calls.points) <= most
        assert_array_equal([resumed.x, resumed.stderr], [whole.x, whole.stderr])


def test_multistart_fits_from_each_start():
    def wave(p):
        return np.sin(p[0] * T) - np.sin(3 * T) + Y / 100

    found = of.multistart(wave, 8, bounds=[(0, 8)], least_squares=True, covariance="residuals")
    assert len(found.minima) > 1
    assert found.best.x[0] == pytest.approx(3, abs=0.01)
    assert 0 < found.best.stderr[0] < 0.01


def test_names_shape_the_jacobian_and_the_errors():
    def flat(p):
        return [p["decay"]["height"], *p["rest"]]

    def jacobian(p):
        columns = decay_jacobian(flat(p))
        return {"rest": columns[:, 1:], "decay": {"height": columns[:, 0]}}

    x0 = {"decay": {"height": 1.0}, "rest": [0.5, 0.0]}
    fit = of.least_squares(lambda p: decay(flat(p)), x0, jac=jacobian, covariance="residuals")
    plain = of.least_squares(decay, START, covariance="residuals")
    assert_allclose([flat(fit.x), flat(fit.stderr)], [plain.x, plain.stderr], rtol=1e-4)
    with pytest.raises(ValueError, match=r"Jacobian has no entry for decay\.height"):
        of.least_squares(lambda p: decay(flat(p)), x0, jac=lambda p: {"rest": np.ones((40, 2))})


@pytest.mark.parametrize("degree", [3, 11])
def test_tall_problems_well_and_ill_conditioned(degree):
    t = np.linspace(0, 1, 5000)
    matrix, data = np.vander(t, degree + 1), np.cos(9 * t) + np.sin(1e4 * t)
    fit = of.least_squares(
        lambda x: matrix @ x - data, np.zeros(degree + 1), jac=lambda x: matrix, covariance="chi2"
    )
    inverse = np.linalg.pinv(matrix)
    assert_allclose(matrix @ fit.x, matrix @ (inverse @ data), atol=1e-6)
    assert_allclose(fit.stderr, np.linalg.norm(inverse, axis=1), rtol=1e-5)


@pytest.mark.parametrize(
    ("fun", "jac", "error", "message"),
    [
        (lambda p: np.r_[p, np.nan, np.inf], None, ValueError, "first is nan, at index 3"),
        (lambda p: np.ma.masked_equal(p, 0.5), None, ValueError, "at index 1"),
        (lambda p: decay(p)[: 40 if p[0] == 1 else 38], None, ValueError, "length.* index 38"),
        (lambda p: [], None, ValueError, "no residuals"),
        (lambda p: None, None, TypeError, "return statement"),
        (lambda p: p * 1j, "complex-step", TypeError, "need real residuals"),
        (lambda p: p if p[0] == 1 else p * 1j, None, TypeError, "real at x0"),
        (decay_pair, None, TypeError, "jac=True"),
        (decay, True, TypeError, "must return the pair"),
        (decay, lambda p: decay_jacobian(p).T, ValueError, r"\(40, 3\).*transposed"),
        (decay, lambda p: decay_jacobian(p) * [1, 1, np.nan], ValueError, r"index 0 by x\[2\]"),
        (lambda p: abs(decay(p)), "complex-step", TypeError, "complex x"),
    ],
)
def test_bad_answers_are_named(fun, jac, error, message):
    with pytest.raises(error, match=message):
        of.least_squares(fun, START, jac=jac)
