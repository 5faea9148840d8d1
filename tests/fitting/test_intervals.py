"""Profile-likelihood intervals, against closed forms and profiles found by SciPy."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import optframe as of
from optframe._entry.problem_setup import build_objective
from optframe._uncertainty.intervals import Intervals
from optframe._uncertainty.quantiles import standard_errors

ONE_SIGMA = math.erf(0.5**0.5)
T = np.linspace(0, 3, 15)
Y = 5 * np.exp(-T / 2) + 1 + np.random.default_rng(2).normal(0, 0.25, T.size)


def decay(p):
    return (p[0] * np.exp(-T / p[1]) + p[2] - Y) / 0.25


def chi2(p):
    return decay(p) @ decay(p)


def profile(lifetime):
    """The other two parameters are linear, so their least chi-square has a closed form."""
    columns = np.column_stack([np.exp(-T / lifetime), np.ones(T.size)])
    return np.linalg.lstsq(columns / 0.25, Y / 0.25, rcond=None)[1][0]


def search(fun, x0, level=ONE_SIGMA, **options):
    return of.minimize(fun, x0, **{"covariance": "chi2", "intervals": level} | options)


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 7, 30, 1999, 2001, math.inf])
@pytest.mark.parametrize("level", [0.1, 0.6827, 0.999])
def test_quantiles(level, freedom):
    wanted = stats.t.ppf((1 + level) / 2, freedom)
    assert standard_errors(level, freedom) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("level", [ONE_SIGMA, 0.95, 0.99])
@pytest.mark.parametrize(
    "options", [{}, {"x_scale": [10, 0.1, 3]}, {"jac": "complex-step"}, {"max_step": 3.0}]
)
@pytest.mark.parametrize(("solve", "fun"), [(of.minimize, chi2), (of.least_squares, decay)])
def test_a_skewed_fit(solve, fun, options, level):
    fit = solve(fun, [4, 1, 1], covariance="chi2", intervals=level, **options)
    best = fit.x[1]
    top = profile(best) + stats.chi2.ppf(level, 1)
    wanted = [optimize.brentq(lambda v: profile(v) - top, best, far) for far in (0.3, 1e3)]
    np.testing.assert_allclose(fit.intervals[1] - best, np.array(wanted) - best, rtol=3e-3)


def test_an_estimated_variance_gives_students_interval():
    fit = of.least_squares(
        lambda p: p[0] * T + p[1] - Y, [0, 0], covariance="residuals", intervals=0.95
    )
    line = stats.linregress(T, Y)
    wanted = stats.t.interval(0.95, T.size - 2, line.slope, line.stderr)
    np.testing.assert_allclose(fit.intervals[0], wanted, rtol=1e-5)


def test_a_robust_cost_is_scaled_to_agree_with_its_errors():
    objective, start = build_objective(lambda x: 7 * x @ x, [0, 0], args=(), jac=None, bounds=None)
    robust = Intervals(ONE_SIGMA, "nll", robust=True)
    with np.errstate(all="ignore"):
        robust.measure(objective, objective.sample(start), 0.25 * np.eye(2))
    np.testing.assert_allclose(robust.ends(2), [[-0.5, 0.5]] * 2, rtol=1e-4)


def test_a_poisson_mean_with_names():
    def nll(p):
        return (p["mean"] - [3, 10] * np.log(p["mean"])).sum() + (p["shift"] - 1) ** 2 / 8

    start = {"mean": [1.0, 1.0], "shift": 0.0}
    fit = search(nll, start, covariance="nll", bounds={"mean": (1e-9, None)})
    ends, counts = fit.intervals["mean"], np.array([[3], [10]])
    np.testing.assert_allclose(ends - counts - counts * np.log(ends / counts), 0.5, rtol=2e-3)
    np.testing.assert_allclose(fit.intervals["shift"], [-1, 3], rtol=1e-3)
    assert str(fit).splitlines()[-1].split()[0::3] == ["shift", "-1"]
    assert "upper" in fit._repr_html_()


@pytest.mark.parametrize("width", [1e-2, 1e-3])
def test_a_narrow_curved_valley(width):
    def fun(x):
        return x[0] ** 2 + ((x[1] - np.exp(x[0])) / width) ** 2 + ((x[2] - x[1] ** 2) / width) ** 2

    wanted = np.exp([[-1, 1], [-2, 2]])
    np.testing.assert_allclose(search(fun, [0.1, 1, 1]).intervals[1:], wanted, rtol=1e-2)


def test_an_open_side_is_infinite():
    fit = search(chi2, [4, 1, 1], 0.9999)
    assert profile(1e5) < fit.fun + stats.chi2.ppf(0.9999, 1)
    assert fit.intervals[1, 1] == fit.intervals[0, 1] == -fit.intervals[2, 0] == math.inf
    assert profile(fit.intervals[1, 0]) - fit.fun == pytest.approx(15.137, rel=3e-3)
    assert "no limit on x[0] from above, x[1] from above and x[2] from below" in fit.message


@pytest.mark.filterwarnings("ignore:overflow")  # A trial may have a negative lifetime.
@pytest.mark.parametrize("squares", [False, True])
def test_undetermined_variables_leave_the_others_right(squares):
    def residuals(p):
        return decay([p[0] * p[3], p[1], p[2]])

    if squares:
        fit = of.least_squares(residuals, [4, 1, 1, 1], covariance="chi2", intervals=ONE_SIGMA)
    else:
        fit = search(lambda p: residuals(p) @ residuals(p), [4, 1, 1, 1])
    rises = [profile(end) - profile(fit.x[1]) for end in fit.intervals[1]]
    np.testing.assert_allclose(rises, 1, rtol=1e-2)
    assert fit.intervals[0, 1] == fit.intervals[3, 1] == math.inf


def test_bounds_end_a_side_and_hold_the_other_variables():
    def fun(x):
        assert x[0] >= -0.5
        return x[0] ** 2 + (x[1] - x[0]) ** 2 + (x[2] + 1) ** 2 + x[3] ** 2

    fit = search(fun, [1, 1, 1, 2], bounds=[(-0.5, None), (None, None), (0, None), (2, 2)])
    wanted = [[-0.5, 1], [-0.5 - 0.75**0.5, 2**0.5], [0, 2**0.5 - 1], [2, 2]]
    np.testing.assert_allclose(fit.intervals, wanted, rtol=1e-3)
    assert "A bound ends the interval of x[0] from below and x[2] from below" in fit.message


def test_a_runaway_has_one_finite_end():
    fit = search(lambda x: np.exp(min(-x[0], 700)) + x[1] ** 2, [0.0, 1.0])
    np.testing.assert_allclose(fit.intervals, [[0, math.inf], [-1, 1]], atol=0.02)


def test_the_edge_of_the_domain_ends_a_side():
    fit = search(lambda x: x @ x if x[0] > -0.5 else math.nan, [1.0])
    np.testing.assert_allclose(fit.intervals, [[-0.5, 1]], rtol=1e-3)
    assert "edge of F's domain" in fit.message


def test_a_lower_minimum_is_reported_and_does_not_replace_the_answer():
    fit = search(lambda x: x[0] ** 2 - 3 * np.exp(-(((x[0] - 1) / 0.15) ** 2)), [-0.1])
    assert fit.success and abs(fit.x[0]) < 1e-5
    assert np.isnan(fit.intervals).all()
    assert "lower minimum: F = -2" in fit.message


def test_an_exact_fit_has_intervals_of_no_width():
    fit = of.least_squares(lambda p: p[0] * T - 2 * T, [1], covariance="residuals", intervals=0.9)
    np.testing.assert_allclose(fit.intervals, 2)


def test_every_budget_is_kept_and_takes_nothing_from_the_minimum():
    plain, whole = search(chi2, [4, 1, 1], None), search(chi2, [4, 1, 1])
    for budget in range(plain.nfev + 10, whole.nfev, 23):
        calls = []
        fit = search(lambda x, c=calls: c.append(x) or chi2(x), [4, 1, 1], max_evals=budget)
        assert plain.nfev < fit.nfev == len(calls) <= budget
        assert fit.success and "budget ran out" in fit.message
        np.testing.assert_array_equal([fit.x, fit.stderr], [plain.x, plain.stderr])
        found = ~np.isnan(fit.intervals)
        np.testing.assert_array_equal(fit.intervals[found], whole.intervals[found])


def test_a_run_that_fails_has_no_intervals():
    assert np.isnan(search(chi2, [4, 1, 1], max_iter=1).intervals).all()


@pytest.mark.parametrize(("solve", "fun"), [(of.minimize, chi2), (of.least_squares, decay)])
def test_a_crash_keeps_the_minimum_and_the_journal_resumes(solve, fun, tmp_path):
    options, calls = {"covariance": "chi2", "intervals": 0.9}, []
    whole = solve(fun, [4, 1, 1], **options)

    def fragile(x):
        calls.append(x)
        if len(calls) == whole.nfev - 20:
            raise OSError("lost")
        return fun(x)

    with pytest.raises(OSError, match="lost") as caught:
        solve(fragile, [4, 1, 1], journal=tmp_path / "j", **options)
    partial = of.partial_result(caught.value)
    assert partial.success and "interrupted" in partial.message
    np.testing.assert_array_equal([partial.x, partial.stderr], [whole.x, whole.stderr])
    resumed = solve(fragile, [4, 1, 1], journal=tmp_path / "j", **options)
    np.testing.assert_array_equal(resumed.intervals, whole.intervals)
    assert len(calls) == whole.nfev + 1


@pytest.mark.parametrize("level", [0, 1, 68, math.nan, True, "0.9"])
def test_a_bad_level(level):
    with pytest.raises((TypeError, ValueError), match="confidence level between 0 and 1"):
        search(chi2, [4, 1, 1], level)


def test_intervals_need_to_know_what_f_is():
    with pytest.raises(ValueError, match="needs covariance="):
        of.minimize(chi2, [4, 1, 1], intervals=0.9)
