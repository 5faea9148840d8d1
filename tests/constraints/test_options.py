"""Constraints beside the other options of a run."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize, sparse

import optframe as of
from tests.constraints.cases import HARD_CASES, HS71, Case, bowl, circle, plane


def recording(function, seen):
    def recorded(x):
        seen.append(np.array(x))
        return function(x)

    return recorded


def hs71(seen, **options):
    rows = [(recording(f, seen), recording(j, seen), *limits) for f, j, *limits in HS71.rows]
    fun, jac = recording(HS71.fun, seen), recording(HS71.jac, seen)
    return HS71._replace(fun=fun, jac=jac, rows=rows).solve(**options)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda x: x.sum() - 1},
        (
            {
                "type": "ineq",
                "fun": lambda x, b: x.sum() - b,
                "jac": lambda x, b: [1, 1],
                "args": (1,),
            },
        ),
        optimize.LinearConstraint([[1, 1]], 1, 1),
        optimize.LinearConstraint(sparse.csr_array([[1.0, 1.0]]), lb=1),
        [optimize.NonlinearConstraint(np.sum, 1, np.inf)],
        optimize.NonlinearConstraint(np.sum, 1, 1, jac="3-point"),
        optimize.NonlinearConstraint(np.sum, 1, 1, jac="cs"),
        optimize.NonlinearConstraint(np.sum, 1, 2, jac=lambda x: sparse.csr_array([[1.0, 1.0]])),
        of.Constraint(lambda x: x[0] + x[1], equals=1, jac="autograd"),
        of.Constraint(lambda x: (x.sum(), [1, 1]), equals=1, jac=True),
        of.Constraint(lambda x: [[x.sum(), x[0]]], lower=[1, -np.inf], upper=[1, 5]),
    ],
)
def test_every_form_of_a_constraint(constraints):
    result = of.minimize(bowl(1, 2)[0], [2, 0], constraints=constraints)
    assert result.success
    np.testing.assert_allclose(result.x, [2 / 3, 1 / 3], atol=1e-6)
    assert result.multipliers[0][0] == pytest.approx(4 / 3, rel=1e-5)


@pytest.mark.parametrize("nothing", [None, [], ()])
def test_no_constraints_is_an_ordinary_run(nothing):
    plain = of.minimize(optimize.rosen, [-1.2, 1])
    result = of.minimize(optimize.rosen, [-1.2, 1], constraints=nothing)
    assert (result.nfev, result.message, str(result.report)) == (
        plain.nfev,
        plain.message,
        str(plain.report),
    )
    assert result.violation == 0


def test_option_of_scipys_that_is_not_used_draws_a_warning():
    kept = optimize.NonlinearConstraint(np.sum, 1, 2, keep_feasible=True)
    with pytest.warns(RuntimeWarning, match="keep_feasible"):
        of.minimize(bowl(1, 2)[0], [2, 0], constraints=kept)


def test_names_reach_functions_jacobians_matrices_and_messages():
    def volume(can):
        return np.pi * can["radius"] ** 2 * can["height"]

    def slopes(can):
        return {"radius": 2 * volume(can) / can["radius"], "height": volume(can) / can["height"]}

    result = of.minimize(
        lambda can: 2 * np.pi * can["radius"] * (can["radius"] + can["height"]),
        {"radius": 3.0, "height": 3.0},
        bounds=(0.1, None),
        constraints=[
            of.Constraint(volume, lower=1000, jac=slopes),
            of.Constraint.linear({"height": 1}, upper=10, name="shelf"),
        ],
    )
    assert result.x == pytest.approx({"radius": 10 / np.sqrt(np.pi), "height": 10})
    assert "constraints[0] and shelf" in result.message


@pytest.mark.parametrize("derivatives", [True, False])
def test_x_scale_changes_neither_the_answer_nor_the_multipliers(derivatives):
    plain, scaled = HS71.solve(), HS71.solve(derivatives=derivatives, x_scale=[10, 0.1, 3, 1])
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-6)
    np.testing.assert_allclose(scaled.multipliers, plain.multipliers, atol=1e-5)


def test_x_scale_applies_to_a_matrix():
    total = of.Constraint.linear([1, 1], equals=1)
    result = of.minimize(bowl(1, 2)[0], [2, 0], x_scale=[100, 0.1], constraints=total)
    np.testing.assert_allclose(result.x, [2 / 3, 1 / 3], atol=1e-6)


def test_max_step_limits_every_step():
    total = of.Constraint.linear([1, 1], equals=1)
    result = of.minimize(bowl(1, 2)[0], [3, 3], max_step=0.25, constraints=total, history=True)
    assert result.success
    path = [record.x for record in result.history.records]
    assert path[0].tolist() == [3, 3]
    assert np.abs(np.diff(path, axis=0)).max() <= 0.25 + 1e-12
    assert result.fun == pytest.approx(2 / 3)


@pytest.mark.parametrize("derivatives", [True, False])
def test_nothing_is_called_outside_the_bounds(derivatives):
    assert hs71(seen := [], derivatives=derivatives).success
    assert 1 <= np.min(seen) <= np.max(seen) <= 5


@pytest.mark.parametrize("method", ["sqp", "bfgs", "cg"])
def test_f_is_not_called_outside_the_linear_constraints(method):
    seen, matrix = [], np.array([[1, 1, 1], [1, -2, 0]])
    constraints = [
        of.Constraint.linear(matrix, lower=[1, -np.inf], upper=[1, 0.1]),
        of.Constraint(lambda x: x @ x, lower=0.5, jac=lambda x: 2 * x),
    ]
    fun, jac = recording(optimize.rosen, seen), recording(optimize.rosen_der, seen)
    result = of.minimize(fun, [3, -1, 2], jac=jac, constraints=constraints, method=method)
    assert result.success
    totals, differences = matrix @ np.transpose(seen)
    assert np.abs(totals - 1).max() < 1e-9
    assert differences.max() < 0.1 + 1e-9


@pytest.mark.parametrize("solve", [of.minimize, of.least_squares])
def test_run_starts_at_x0_if_f_is_undefined_where_the_linear_constraints_would_put_it(solve):
    def fun(x):
        return -np.log(x).sum() if x.min() > 0 else math.nan

    result = solve(
        fun, [5, 1], constraints=of.Constraint.linear([1, 1], equals=0.5), bounds=(0, None)
    )
    assert result.success
    np.testing.assert_allclose(result.x, 0.25, atol=1e-6)


def test_catch_covers_the_constraints():
    constraint = of.Constraint(lambda x: math.log(x[0]) + math.log(x[1]), lower=-8)
    result = of.minimize(np.sum, [1, 2], constraints=constraint, catch=ValueError)
    assert result.success
    np.testing.assert_allclose(result.x, math.exp(-4), rtol=1e-5)


def test_error_in_a_constraint_carries_the_result_so_far():
    def fragile(x):
        return 1 // int(x[0] > 1) * x.sum()

    with pytest.raises(ZeroDivisionError) as caught:
        of.minimize(bowl(1, 2)[0], [2, 0], constraints=of.Constraint(fragile, lower=1))
    assert caught.value.optframe_result.violation == 0


@pytest.mark.parametrize("derivatives", [True, False])
def test_spent_budget_returns_the_best_feasible_point(derivatives):
    case = Case(optimize.rosen, optimize.rosen_der, [-0.5, 0.5], [circle(None, 0)], 0)
    values = []
    for budget in range(1, 30, 2):
        result = case.solve(derivatives=derivatives, max_evals=budget)
        assert result.nfev <= budget
        assert result.success or result.status is of.Status.MAX_EVALS
        assert result.x @ result.x <= 1 + 1e-8
        assert result.violation <= 1e-8
        values.append(result.fun)
    assert values == sorted(values, reverse=True)
    assert values[-1] < values[0]


def test_spent_budget_without_a_feasible_point_says_so():
    result = HS71.solve(max_iter=1)
    assert result.status is of.Status.MAX_ITER
    assert result.violation > 0.01
    assert "No feasible point" in result.message


def test_run_that_is_given_one_call_at_a_time_repeats_none():
    def start(**limits):
        ball = of.Constraint(lambda x: x @ x, upper=1, jac=lambda x: 2 * x)
        return of.iterate(
            optimize.rosen, [2] * 5, jac=optimize.rosen_der, constraints=ball, **limits
        )

    whole, run, violations = start().finish(), start(max_evals=1), []
    for budget in range(2, whole.nfev + 1):
        violations += [state.violation for state in run.resume(max_evals=budget)]
    assert run.result.success
    np.testing.assert_allclose(run.result.x, whole.x, atol=1e-5)
    assert violations[0] > 0.01 > 1e-8 > violations[-1]


@pytest.mark.parametrize("stop", [{"gtol": 1e-4}, {"until": of.TargetValue(17.1)}])
def test_users_criterion_is_met_only_at_a_feasible_point(stop):
    result = HS71.solve(**stop)
    assert result.success
    assert result.violation <= 1e-8
    assert result.fun == pytest.approx(HS71.least, abs=0.1)


def test_hessian_of_f_is_used():
    hessian, seen = np.diag(2 * np.logspace(0, 4, 8)), []
    case = Case(*bowl(*np.logspace(0, 4, 8)), [1] * 8, [plane([1] * 8, 1, 1)], 0)
    result = case.solve(hess=recording(lambda x: hessian, seen))
    assert result.fun == pytest.approx(1 / np.logspace(0, -4, 8).sum())
    assert seen
    assert result.nit < case.solve().nit


def test_result_can_be_printed_and_pickled():
    result = pickle.loads(pickle.dumps(HS71.solve()))
    assert "violation" in str(result)
    assert len(result.multipliers) == 2


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("budget", [1, 4, 9, 1000])
def test_journal_resumes_without_repeating_a_call(tmp_path, budget, derivatives):
    options = {"derivatives": derivatives, "journal": tmp_path / "run.db"}
    whole = hs71(calls := [], derivatives=derivatives)
    hs71(first := [], max_evals=budget, **options)
    resumed = hs71(second := [], **options)
    assert resumed.x.tolist() == whole.x.tolist()
    assert len(first) + len(second) == len(calls)


def test_journal_replays_a_search_for_a_feasible_point(tmp_path):
    case, seen = HARD_CASES["discs apart"], []
    case = case._replace(rows=[(recording(f, seen), *rest) for f, *rest in case.rows])
    first = case.solve(journal=tmp_path / "run.db")
    seen.clear()
    assert case.solve(journal=tmp_path / "run.db").message.startswith(first.message)
    assert not seen


def test_journal_refuses_other_limits_but_not_another_name(tmp_path):
    def solve(**settings):
        constraint = of.Constraint(np.sum, **settings)
        return of.minimize(bowl(1, 2)[0], [2, 0], constraints=constraint, journal=tmp_path / "a.db")

    solve(lower=1)
    with warnings.catch_warnings(action="error"):
        assert solve(lower=1, name="total").success
    with pytest.raises(of.JournalError, match="the constraints"):
        solve(lower=2)


def test_each_repair_is_shown_with_the_step_that_needed_it():
    seen = set()

    class SpoilsTheSecond:
        def start(self, point):
            return self

        def propose(self, point):
            seen.add(point.x.tobytes())
            return of.Direction(-point.jac * (math.nan if len(seen) == 2 else 1))

    disc, method = of.Constraint(lambda x: x @ x, upper=1), of.Solver(SpoilsTheSecond(), "armijo")
    run = of.iterate(lambda x: x @ [3, 4], [-2, -1], constraints=disc, method=method, history=True)
    repair = of.Event("repair", "bounded direction")
    assert [state.nit for state in run if repair in state.events] == [2]
    assert [record.nit for record in run.result.history.records if repair in record.events] == [2]
    assert run.result.report["bounded direction"].iteration == 2


@pytest.mark.heavy
@pytest.mark.parametrize("provider", ["jax", "torch"])
def test_jacobian_from_a_provider(provider):
    pytest.importorskip(provider)
    ring = of.Constraint(lambda x: (x * x).sum(), equals=5, jac=provider)
    result = of.minimize(lambda x: x[0] + 2 * x[1], [0.5, -1.5], jac=provider, constraints=ring)
    assert result.success
    np.testing.assert_allclose(result.x, [-1, -2], atol=1e-6)
