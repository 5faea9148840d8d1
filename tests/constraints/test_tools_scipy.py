"""``scipy_method`` under constraints, beside SLSQP."""

import pickle

import numpy as np
import pytest
from scipy import optimize

import optframe as of

CENTRE = np.array([3.0, -2.0, 1.0, 4.0, -5.0])
DISC = {"type": "ineq", "fun": lambda x, radius: radius**2 - x @ x, "args": (1.0,)}


def distance(x):
    return np.sum((x - CENTRE) ** 2)


def solve(fun=distance, x0=(0.1,) * 5, method=None, **keywords):
    return optimize.minimize(fun, x0, method=method or of.scipy_method(), **keywords)


def test_the_nearest_point_of_a_ball():
    result, length = solve(constraints=DISC), np.linalg.norm(CENTRE)
    assert (result.status, result.success) == (0, True)
    np.testing.assert_allclose(result.x, CENTRE / length, atol=1e-6)
    np.testing.assert_allclose(result.multipliers, [length - 1], rtol=1e-5)
    assert 0 <= result.maxcv < 1e-8
    assert "hess_inv" not in result
    direct = of.minimize(distance, [0.1] * 5, constraints=DISC)
    assert (result.optframe_result.method, result.nfev) == (direct.method, direct.nfev)


@pytest.mark.filterwarnings("ignore:Equality and inequality")
def test_the_multipliers_have_slsqps_order_and_signs():
    constraints = [
        optimize.LinearConstraint(np.eye(5)[:2], [1, -1], [1, 7]),
        optimize.NonlinearConstraint(lambda x: x[2:4], [-9, -9], [np.inf, 1]),
        {"type": "eq", "fun": lambda x: x[4]},
    ]
    ours = solve(constraints=constraints).multipliers
    # Each is F's slope at its limit: two equalities, three limits, and the two that SciPy moves.
    np.testing.assert_allclose(ours, [-4, 10, 0, 0, 6, 2, 0], atol=1e-5)
    theirs = solve(constraints=constraints, method="SLSQP")
    if "multipliers" in theirs:  # Older versions of SciPy give none.
        np.testing.assert_allclose(ours, theirs.multipliers, atol=1e-4)


def test_infeasible_constraints_have_status_4():
    result = solve(constraints=optimize.LinearConstraint(np.ones((2, 5)), [2, -9], [9, 1]))
    assert (result.status, result.success) == (4, False)
    assert result.maxcv == pytest.approx(max(2 - result.x.sum(), result.x.sum() - 1))
    assert np.isnan(result.multipliers).all()


@pytest.mark.parametrize("none", [(), [], None])
def test_a_run_without_constraints_has_neither_field(none):
    assert not {"maxcv", "multipliers"} & set(solve(constraints=none))


def test_a_constraint_that_is_undefined_at_the_start_has_status_3():
    result = solve(constraints={"type": "eq", "fun": lambda x: np.nan})
    assert result.status == 3
    assert "constraints[0]" in result.message
    assert np.isnan(result.maxcv)


@pytest.mark.parametrize("options", [{"ftol": 1e-9, "maxiter": 100}, {"tol": 1e-6}])
def test_no_tolerance_ends_a_run_while_it_is_infeasible(options):
    result = solve(x0=CENTRE, constraints=DISC, options=options)
    assert result.success
    assert result.fun == pytest.approx((np.linalg.norm(CENTRE) - 1) ** 2)


def test_eps_is_the_step_of_a_constraints_differences():
    points = []
    ball = {"type": "ineq", "fun": lambda x: points.append(x) or 1 - x @ x}
    keywords = {"jac": lambda x: 2 * (x - CENTRE), "options": {"eps": 1e-5}}
    assert solve(constraints=ball, **keywords).success
    assert np.abs(points[1] - points[0]).max() == pytest.approx(1e-5)
    with pytest.raises(ValueError, match="'eps' is for finite differences"):
        solve(constraints={**ball, "jac": lambda x: -2 * x}, **keywords)


def test_the_callback_and_the_printed_steps_show_the_violation(capsys):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)

    solve(x0=CENTRE, constraints=DISC, callback=callback, options={"iprint": 1})
    assert seen[0].maxcv == pytest.approx(seen[0].x @ seen[0].x - 1)
    assert f"maxcv = {seen[0].maxcv:.2e}" in capsys.readouterr().out


def test_constraints_for_a_caller_that_drops_them():
    method = of.scipy_method(constraints=iter([of.Constraint(np.sum, equals=6)]))
    for each in (method, method, pickle.loads(pickle.dumps(method))):
        np.testing.assert_allclose(solve(method=each).x, CENTRE + 1, atol=1e-6)
    with pytest.raises(ValueError, match="constraints came both"):
        solve(method=method, constraints=DISC)


def test_a_global_search_resumes_from_its_journal(tmp_path):
    calls = []

    def search():
        circle = {"type": "eq", "fun": lambda x: calls.append(x) or x @ x - 1}
        local = {"method": of.scipy_method(journal=tmp_path / "journal"), "constraints": circle}
        return optimize.basinhopping(np.prod, [1, 0.2], 2, minimizer_kwargs=local, seed=0).fun

    assert search() == pytest.approx(-0.5)
    count = len(calls)
    assert search() == pytest.approx(-0.5)
    assert len(calls) - count <= 6 < count  # Each of three searches checks its journal.
