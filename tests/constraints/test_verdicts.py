"""What a run under constraints finds, and what it says of it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import optframe as of
from optframe_plugins import SQP
from optframe_plugins.methods import METHODS
from tests.constraints.cases import HARD_CASES, HS71, Case, bowl, circle, plane, slope

both_ways = pytest.mark.parametrize("derivatives", [True, False])


def assert_right(case, result):
    if case.least is None:
        assert result.status is of.Status.INFEASIBLE, result.message
        assert not result.success
        assert "constraints[0] and constraints[1]" in result.message
    else:
        assert result.success, result.message
        assert result.fun == pytest.approx(case.least, rel=1e-6)


@both_ways
@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_case(name, derivatives):
    assert_right(HARD_CASES[name], HARD_CASES[name].solve(derivatives=derivatives))


@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_case_with_daqp(name):
    pytest.importorskip("daqp")
    method = of.Solver(SQP(solver="daqp"), of.get_method("sqp").step)
    assert_right(HARD_CASES[name], HARD_CASES[name].solve(method=method))


FOR_FITS = ("levenberg-marquardt", "gauss-newton")


@pytest.mark.parametrize("method", [m.name for m in METHODS if m.name not in FOR_FITS])
def test_every_method_converges_under_constraints(method):
    for case in (HS71, HARD_CASES["maximum along a curve"], HARD_CASES["discs apart"]):
        assert_right(case, case.solve(method=method))


@both_ways
def test_published_minimizer_and_multipliers(derivatives):
    result = HS71.solve(derivatives=derivatives)
    np.testing.assert_allclose(result.x, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-6)
    np.testing.assert_allclose(result.multipliers, [[0.5522937], [-0.1614686]], atol=1e-5)
    assert result.violation <= 1e-8
    assert "constraints[0] and constraints[1]" in result.message
    assert "x[0] is at its lower bound" in result.message


@both_ways
@pytest.mark.parametrize("side", ["lower", "upper", "equals"])
def test_multiplier_is_how_fast_the_least_f_changes_with_the_limit(side, derivatives):
    def solve(limit):
        jac = (lambda x: 2 * x) if derivatives else None
        constraint = of.Constraint(lambda x: x @ x, jac=jac, **{side: limit})
        return of.minimize(
            lambda x: (x[0] - 1) ** 2 + 3 * (x[1] - 1) ** 2, [2, 0.5], constraints=constraint
        )

    limit = 4.0 if side == "lower" else 1.0
    rate = (solve(limit + 1e-3).fun - solve(limit - 1e-3).fun) / 2e-3
    assert solve(limit).multipliers[0] == pytest.approx([rate], rel=1e-4)


@both_ways
def test_multipliers_of_dependent_rows_are_modest_and_balance_the_gradient(derivatives):
    result = HARD_CASES["transport"].solve(derivatives=derivatives)
    rows, columns = np.split(result.multipliers[0], 2)
    reduced_costs = np.array([[1, 4], [3, 2]]) - rows[:, None] - columns
    np.testing.assert_allclose(reduced_costs, [[0, 4], [0, 0]], atol=1e-5)
    assert np.abs(result.multipliers[0]).max() < 100


def test_inactive_constraint_changes_nothing():
    result = Case(*bowl(1, 2), [3, 1], [plane([1, 1], -5)], 0).solve()
    assert result.success
    np.testing.assert_allclose(result.x, 0, atol=1e-7)
    assert result.multipliers[0].tolist() == [0]
    assert "No constraint is active" in result.message


@settings(max_examples=15)
@given(st.integers(-8, 8), st.integers(-8, 8))
def test_units_of_f_and_of_a_constraint_do_not_matter(of_f, of_c):
    case = Case(
        *slope(10.0**of_f, 2 * 10.0**of_f), [0.5, -1.5], [circle(0, 0, factor=10.0**of_c)], 0
    )
    result = case.solve()
    assert result.success
    np.testing.assert_allclose(result.x, -np.array([1, 2]) / np.sqrt(5), atol=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_least_of_a_quadratic_form_on_a_sphere_is_its_lowest_eigenvalue(seed, derivatives):
    """The start is another eigenvector: a saddle or a maximum."""
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((5, 5))
    values, vectors = np.linalg.eigh(matrix := matrix + matrix.T)
    start = vectors[:, random.integers(1, 5)]
    rows = [circle(0, 0, centre=0)]
    case = Case(lambda x: x @ matrix @ x, lambda x: 2 * matrix @ x, start, rows, values[0])
    assert_right(case, case.solve(derivatives=derivatives))


@both_ways
def test_feasible_set_of_one_point_has_no_multipliers_and_is_not_called_infeasible(derivatives):
    case = Case(*slope(0, 1), [0.3, 0.5], [circle(None, 0), circle(None, 0, centre=(2, 0))], 0)
    result = case.solve(derivatives=derivatives)
    assert result.status is not of.Status.INFEASIBLE
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-3)


def test_conflict_with_a_bound_names_both():
    need = of.Constraint.linear([1, 1], lower=3, name="need")
    result = of.minimize(lambda x: x @ x, [0, 0], bounds=(0, 1), constraints=need)
    assert result.status is of.Status.INFEASIBLE
    assert "need cannot be met within the bounds of x[0] and x[1]" in result.message
    assert result.violation == pytest.approx(1)
    assert np.isnan(result.multipliers[0]).all()


def test_only_the_constraints_in_conflict_are_named():
    constraints = [
        of.Constraint(lambda x: x @ x, upper=1, name="disc"),
        of.Constraint.linear([0, 1], upper=5, name="roof"),
        of.Constraint.linear([1, 0], lower=2, name="wall"),
    ]
    result = of.minimize(lambda x: x[1], [3, 1], constraints=constraints)
    assert result.status is of.Status.INFEASIBLE
    assert "disc and wall cannot be met together" in result.message


@both_ways
@pytest.mark.parametrize(
    "row", [plane([1, -1], 0, 0), (lambda x: x[0] * x[1], lambda x: x[::-1], 1, None)]
)
def test_f_that_falls_for_ever_along_the_constraints_is_unbounded(row, derivatives):
    result = Case(*slope(-1, -1), [2, 1], [row], 0).solve(derivatives=derivatives)
    assert result.status is of.Status.UNBOUNDED


def test_f_that_is_unbounded_only_outside_the_constraints_is_solved():
    case = Case(lambda x: -(x[0] ** 5) - x[1], None, [0.9, 3], [circle(None, 0)], 0)
    result = case.solve(derivatives=False)
    assert result.success
    assert result.fun < -1


@pytest.mark.parametrize(
    "jac", [lambda x: [2 * x[0], x[1]], lambda x: -2 * x, lambda x: 20 * x, lambda x: 2 * x[::-1]]
)
def test_wrong_jacobian_is_named(jac):
    disc = of.Constraint(lambda x: x @ x, upper=1, jac=jac, name="disc")
    fun, gradient = slope(1, 2)
    result = of.minimize(fun, [0.5, -1.5], jac=gradient, constraints=disc)
    assert result.status is of.Status.BAD_GRADIENT
    assert "the derivative of disc by x[" in result.message


def test_wrong_jacobian_that_is_right_along_every_step_is_named():
    row = (lambda x: x[0] + 3 * x[1], lambda x: [2, 2], 4, 4)
    result = Case(*bowl(1, 1), [3, 3], [row], 1.6).solve()
    assert result.status is of.Status.BAD_GRADIENT


def test_wrong_gradient_of_f_is_no_success():
    case = Case(bowl(1, 2)[0], bowl(1, 5)[1], [2, 0.3], [plane([1, 1], 1, 1)], 2 / 3)
    assert case.solve().status is of.Status.BAD_GRADIENT


def test_kink_in_a_constraint_is_no_false_success():
    diamond = of.Constraint(lambda x: np.abs(x).sum(), upper=1)
    result = of.minimize(
        lambda x: (x[0] - 2) ** 2 + (x[1] - 0.2) ** 2, [0.1, 0.3], constraints=diamond
    )
    assert not result.success or result.fun == pytest.approx(1.04, rel=1e-5)
    assert result.violation <= 1e-8


@pytest.mark.parametrize("spoil", [np.float32, lambda value: round(value, 7)])
def test_constraint_with_few_digits_is_met_to_those_digits(spoil):
    ring = of.Constraint(lambda x: spoil(x @ x), equals=1.1)
    result = of.minimize(lambda x: x[0] + 2 * x[1], [0.5, -1.5], constraints=ring)
    assert result.success, result.message
    assert result.fun == pytest.approx(-np.sqrt(5.5), rel=1e-4)


def test_report_says_what_held():
    report = HS71.solve().report
    assert report["feasible"].verdict == report["local minimum"].verdict == of.Verdict.HELD
    assert HARD_CASES["discs apart"].solve().report["feasible"].verdict == of.Verdict.VIOLATED
    assert "feasible" not in str(of.minimize(HS71.fun, HS71.x0, bounds=(1, 5)).report)


@both_ways
@pytest.mark.parametrize("x0", [[3, 2], [0.5, 0.1]])
def test_constant_f_asks_only_for_a_feasible_point(x0, derivatives):
    case = Case(*slope(0, 0), x0, [circle(None, 0), circle(None, 0, centre=(1, 0))], 0)
    result = case.solve(derivatives=derivatives)
    assert result.success, result.message
    assert result.violation <= 1e-8


@both_ways
def test_linear_program_with_a_whole_edge_of_answers(derivatives):
    rows = [plane([1, 1], 1), plane([1, -1], -0.1, 0.1)]
    case = Case(*slope(1, 1), [2, 2.05], rows, 1)
    assert_right(case, case.solve(derivatives=derivatives))


@both_ways
@pytest.mark.parametrize(("gap", "least"), [(1e-12, 2 / 3), (1e-10, 2 / 3), (1e-6, None)])
def test_limits_that_differ_only_in_their_last_digits_agree(gap, least, derivatives):
    case = Case(*bowl(1, 2), [2, 0], [plane([1, 1], 1, 1), plane([1, 1], 1 + gap, 1 + gap)], least)
    assert_right(case, case.solve(derivatives=derivatives))
    linear = [of.Constraint.linear([1, 1], equals=total) for total in (1, 1 + gap)]
    assert_right(case, case.solve(derivatives=derivatives, constraints=linear))


def test_minimum_at_which_a_constraint_has_no_gradient():
    case = Case(*bowl(0, 1), [0, 1], [(lambda x: x[0] ** 2, lambda x: [2 * x[0], 0], 0, 0)], 0)
    assert_right(case, case.solve())
