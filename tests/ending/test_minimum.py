"""The default ending stops at a minimum, promptly, and nowhere else."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of
from tests.functions import FAST, METHODS, MODERN, START, Bowl, Recorder, quietly, rosen, rosen_grad


def saddle(x):
    return x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 4


def saddle_grad(x):
    return np.array([2 * x[0], x[1] ** 3 - 2 * x[1]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [saddle_grad, None, "complex-step"])
def test_saddle_is_left(method, jac):
    result = of.minimize(saddle, [1, 0], jac=jac, method=method, checks="raise")
    assert result.success
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1, 30])
def test_start_at_a_maximum(method, size):
    result = of.minimize(
        lambda x: np.sum((x**2 - 1) ** 2),
        np.zeros(size),
        jac=lambda x: 4 * x * (x**2 - 1),
        method=method,
    )
    assert result.success
    assert_allclose(np.abs(result.x), 1, atol=1e-6)


@pytest.mark.parametrize("size", [6, 200, 5000, 100_000])
def test_two_variables_that_a_symmetry_keeps_equal(size):
    weights = np.linspace(1, 4, size - 2)

    def pair(x):
        gap, total, rest = x[-1] - x[-2], x[-1] + x[-2] - 1, x[:-2] - 1
        pull = gap * (gap**2 - 1)
        value = weights @ rest**2 + (gap**2 - 1) ** 2 / 4 + total**2
        return value, np.r_[2 * weights * rest, 2 * total - pull, 2 * total + pull]

    result = of.minimize(pair, np.zeros(size), jac=True)
    assert result.success
    assert result.fun < 1e-6
    assert result.nfev < 100


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x[0] * x[1] - 2) * x[::-1]])
def test_saddle_in_the_corner_of_a_box(jac):
    result = of.minimize(lambda x: (x[0] * x[1] - 2) ** 2, [0, 0], jac=jac, bounds=(0, None))
    assert result.success
    assert result.x.prod() == pytest.approx(2)


def test_saddle_in_single_precision():
    def pair(x):
        x = x.astype(np.float32)
        return np.float32(saddle(x)), saddle_grad(x)

    result = of.minimize(pair, [1, 0], jac=True)
    assert result.success
    assert result.fun == pytest.approx(-1, abs=1e-5)


def test_inflection_is_left():
    result = of.minimize(lambda x: x[0] ** 3 + x[0] ** 4, 0, jac=lambda x: 3 * x**2 + 4 * x**3)
    assert result.x[0] == pytest.approx(-0.75)


@pytest.mark.parametrize("method", MODERN)
@pytest.mark.parametrize("exact", [True, False])
def test_narrow_valley_is_followed(method, exact):
    def jac(x):
        return 2e10 * (x[0] - x[1] - 0.4) * np.array([1, -1]) + [0, 1]

    result = of.minimize(
        lambda x: 1e10 * (x[0] - x[1] - 0.4) ** 2 + x[1],
        [0.5, 0.5],
        jac=jac if exact else None,
        bounds=(0, 1),
        method=method,
    )
    assert result.success
    assert result.fun < 1e-6


@pytest.mark.parametrize("method", MODERN)
@pytest.mark.parametrize("start", [(2, 0), (0, 1), (5, -1)])
def test_funnel_with_no_bottom_is_no_success(method, start):
    fun = quietly(lambda x: x[1] + ((3 - x[0]) / np.exp(x[1])) ** 2 / 2)
    assert not of.minimize(fun, start, method=method, max_evals=3000).success


@pytest.mark.parametrize("fun", [lambda b: np.log(1 + np.exp(-b)), lambda b: np.logaddexp(0, -b)])
@pytest.mark.parametrize("exact", [True, False])
def test_runaway_is_named(fun, exact):
    jac = (lambda p: {"slope": -1 / (1 + np.exp(p["slope"]))}) if exact else None
    result = of.minimize(lambda p: fun(p["slope"]), {"slope": 0.0}, jac=jac)
    assert "slope runs away" in result.message
    assert [found.name for found in result.report.violations] == ["bounded below"]
    assert result.nfev < 400


@pytest.mark.parametrize("method", MODERN)
def test_sound_direction_in_extreme_units(method):
    result = of.minimize(
        lambda x: (x[0] / 1e-30 + x[1] - 3) ** 2 + (x[1] - 1) ** 2, [1e-30, 5], method=method
    )
    assert result.success
    assert_allclose(result.x, [2e-30, 1], rtol=1e-5)


def test_variable_that_ends_far_below_its_start_gets_digits():
    problem = of.get_problem("brown-badly-scaled")
    assert_allclose(of.minimize(problem.fun, problem.x0).x, [1e6, 2e-6], rtol=1e-4)


@pytest.mark.parametrize("size", range(1, 6))
@pytest.mark.parametrize("offset", [0, 7])
@pytest.mark.parametrize("start", [0, 1])
def test_round_bowl_is_prompt(size, offset, start):
    centre = 3 + np.arange(size) / 2
    result = of.minimize(lambda x: np.sum((x - centre) ** 2) + offset, np.full(size, start))
    assert result.status is of.Status.CONVERGED
    assert_allclose(result.x, centre, atol=1e-6)
    assert result.nfev <= 6 * (size + 1) + 6


@pytest.mark.parametrize("method", MODERN)
@pytest.mark.parametrize("size", [3, 20, 150])
@pytest.mark.parametrize("minimum", [0, 5])
def test_well_conditioned_problem_gets_seven_digits(method, size, minimum):
    bowl = Bowl(size, minimum=minimum)
    result = of.minimize(
        lambda x: bowl.fun(x) + np.sum((x - bowl.centre) ** 4),
        bowl.x0,
        jac=lambda x: bowl.jac(x) + 4 * (x - bowl.centre) ** 3,
        method=method,
    )
    assert_allclose(result.x, bowl.centre, atol=5e-7)


def test_bounds_are_named():
    result = of.minimize(lambda x: x[0] - x[1], [1, 1, 1], bounds=[(0, 2), (0, 2), (1, 1)])
    assert result.success
    for clause in ("x[0] is at its lower bound", "x[1] is at its upper bound", "x[2] is fixed"):
        assert clause in result.message


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("mix", "named"), [(0, r"x\[1\]\."), (1, r"x\[0\] and x\[1\]\.")])
def test_flat_directions_are_named(exact, mix, named):
    def jac(x):
        gap = 2 * (x[0] + mix * x[1] - 1)
        return np.array([gap, mix * gap, np.sinh(x[2] - 2)])

    result = of.minimize(
        lambda x: (x[0] + mix * x[1] - 1) ** 2 + np.cosh(x[2] - 2),
        [0, 3, 0],
        jac=jac if exact else None,
        checks="raise",
    )
    assert result.success
    assert re.search(f"one direction, so it does not determine {named}", result.message)
    assert result.nfev < (30 if exact else 100)


def test_constant_function_is_a_stall_unless_its_gradient_vouches_for_it():
    result = of.minimize(lambda x: 1.5, [1, 2])
    assert result.status is of.Status.STALLED
    assert "does not change" in result.message
    assert "F is flat in" in of.minimize(lambda x: 1.5, [1, 2], jac=np.zeros_like).message


@pytest.mark.parametrize("method", FAST)
def test_report_says_how_many_directions_were_tested(method):
    row = of.minimize(rosen, START, method=method).report.findings[-1]
    assert (row.name, row.verdict) == ("local minimum", of.Verdict.HELD)
    assert "2 of 2 directions" in row.detail


@pytest.mark.parametrize("until", [of.GradientNorm(1e-6), of.TargetValue(1e-9)])
def test_own_tolerance_pays_for_no_probe(until):
    states = []
    result = of.minimize(rosen, START, jac=rosen_grad, until=until, callback=states.append)
    assert result.nfev == states[-1].nfev
    assert result.report["local minimum"].verdict is of.Verdict.NOT_TESTED


@pytest.mark.parametrize("jac", [rosen_grad, None])
def test_a_run_that_is_resumed_in_small_budgets_gets_through_its_probes(jac):
    x0 = np.linspace(-1, 2, 6)
    straight = of.minimize(rosen, x0, jac=jac)
    step = 1 if jac else 30
    run = of.iterate(rosen, x0, jac=jac, max_evals=step)
    for budget in range(2 * step, 2 * straight.nfev, step):
        if run.finish().success:
            break
        run.resume(max_evals=budget)
    assert run.result.success
    assert_allclose(run.result.x, straight.x, atol=1e-3)


def test_a_budget_that_ends_in_the_probes_claims_nothing():
    whole = of.minimize(saddle, [1, 0], jac=saddle_grad)
    for budget in range(1, whole.nfev):
        result = of.minimize(saddle, [1, 0], jac=saddle_grad, max_evals=budget)
        assert result.nfev <= budget
        assert not result.success or result.fun == pytest.approx(-1)


def test_probes_are_repeatable():
    bowl = Bowl(30)
    first, second = Recorder(bowl.fun), Recorder(bowl.fun)
    for fun in (first, second):
        of.minimize(fun, bowl.x0, jac=bowl.jac)
    assert_array_equal(first.points, second.points)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("tol", [1e-1, 1e-6])
def test_remaining_decrease(method, exact, tol):
    bowl = Bowl(6, condition=100, minimum=1e3)
    options = {"jac": bowl.jac if exact else None, "method": method}
    result = of.minimize(bowl.fun, bowl.x0, until=of.RemainingDecrease(tol), **options)
    assert result.status is of.Status.CONVERGED
    assert result.fun - 1e3 <= 1.5 * tol


def test_remaining_decrease_saves_calls_and_leaves_saddles():
    loose = of.RemainingDecrease(1e-2)
    options = {"fun": rosen, "x0": START, "jac": rosen_grad}
    assert of.minimize(**options, until=loose).nfev < of.minimize(**options).nfev
    assert of.minimize(saddle, [1, 0], jac=saddle_grad, until=loose).fun < -0.98


def test_remaining_decrease_combines():
    options = {"fun": rosen, "x0": START, "jac": rosen_grad}
    both = of.minimize(**options, until=of.RemainingDecrease(1.0) & of.GradientNorm(1e-6))
    assert both.success
    assert np.abs(both.jac).max() <= 1e-6
    either = of.minimize(**options, until=of.RemainingDecrease(1e-9) | of.MaxIter(3))
    assert either.status is of.Status.MAX_ITER
    with pytest.raises(ValueError, match="tol"):
        of.RemainingDecrease(-1)


def test_plateau_far_from_the_data_is_no_plain_success():
    """NIST's MGH10 from its first start, whose certified sum of squares is 87.9459."""
    result = of.minimize(quietly(of.get_problem("meyer").fun), [2, 4e5, 2.5e4], max_evals=30_000)
    flagged = result.report["bounded below"].verdict is of.Verdict.VIOLATED
    assert flagged or not result.success or result.fun == pytest.approx(87.9459, rel=1e-5)


def test_a_tolerance_that_is_given_during_the_last_steps_holds():
    bowl = Bowl(30, minimum=1)
    run = of.iterate(bowl.fun, bowl.x0, jac=bowl.jac)
    next(state for state in run if any("Newton" in event.reason for event in state.events))
    result = run.resume(gtol=1e-11).finish()
    assert np.abs(result.jac).max() <= 1e-11
