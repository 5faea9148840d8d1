"""``multistart`` under constraints."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize

import optframe as of
from tests.tools.worker_functions import himmelblau

BOX = [(-3, 3), (-3, 3)]
CIRCLE = of.Constraint(lambda x: x @ x, equals=1)
# It holds only for x above 2.1038. Below that, its violation has a local minimum at -1.
CUBIC = of.Constraint(lambda x: x[0] ** 3 - 3 * x[0], lower=3)


def saddle(x):
    return x[0] * x[1] + 0.1 * (x[0] - x[1])


def test_the_two_minima_on_a_circle_are_found_and_ordered():
    found = of.multistart(saddle, 12, region=BOX, constraints=CIRCLE)
    corner = np.array([-1, 1]) / np.sqrt(2)
    np.testing.assert_allclose([each.x for each in found.minima], [corner, -corner], atol=1e-6)
    assert sum(map(len, found.found_by)) == 12
    assert "distinct minima 2, failures 0" in str(found)


def test_each_start_is_the_run_that_minimize_makes():
    starts = [[2.0, 0.5], [-1.0, 0.3]]
    found = of.multistart(saddle, starts, constraints=iter([CIRCLE]))
    for start, result in zip(starts, found.results, strict=True):
        alone = of.minimize(saddle, start, constraints=CIRCLE)
        assert (result.method, result.nfev, result.fun) == (alone.method, alone.nfev, alone.fun)


@pytest.mark.parametrize("budget", [{}, {"callback": lambda state: bool(state.x[0] < 0)}])
def test_an_infeasible_end_is_a_failure_however_low_its_value(budget):
    options = {"constraints": CUBIC, "max_step": 0.5, **budget}
    found = of.multistart(lambda x: x[0], [[-0.5], [3.0]], **options)
    (failure,) = found.failures
    assert failure.reason.startswith("STOPPED" if budget else "INFEASIBLE")
    assert failure.result.fun < found.best.fun == pytest.approx(np.roots([1, 0, -3, -3])[0].real)
    assert "below every minimum" not in str(found)


def test_a_failure_that_is_feasible_and_lower_is_pointed_out():
    found = of.multistart(
        saddle,
        [[0.6, -0.8], [-0.6, 0.8]],
        constraints=CIRCLE,
        callback=lambda state: bool(state.x[0] < 0),
    )
    assert "start 1 reached F" in str(found)


def test_no_feasible_point_is_no_success():
    found = of.multistart(saddle, 3, region=BOX, constraints=of.Constraint(himmelblau, upper=-1))
    assert not found.success
    with pytest.raises(ValueError, match="INFEASIBLE"):
        _ = found.best


def test_a_constraint_that_is_undefined_at_the_first_start_fails_that_start_alone():
    root = of.Constraint(lambda x: x[0] ** 0.5 if x[0] >= 0 else np.nan, lower=2, name="root")
    found = of.multistart(lambda x: x[0], [[-1.0], [9.0]], constraints=root)
    assert found.best.x == pytest.approx([4])
    assert [(f.index, "root" in f.reason) for f in found.failures] == [(0, True)]


def test_named_fits():
    found = of.multistart(
        lambda p: [p["a"] - 3, p["b"] - 4],
        3,
        region={"a": (0, 1), "b": (0, 1)},
        least_squares=True,
        constraints={"type": "eq", "fun": lambda p: p["a"] ** 2 + p["b"] ** 2 - 1},
    )
    assert found.best.x == pytest.approx({"a": 0.6, "b": 0.8})


@pytest.mark.parametrize("executor", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_gives_the_same_answer(executor):
    constraints = [
        optimize.NonlinearConstraint(np.linalg.norm, 0, 3),
        {"type": "ineq", "fun": np.dot, "args": ([1.0, 0.1],)},
        of.Constraint.linear([1, 1], upper=4),
    ]
    serial = of.multistart(himmelblau, 4, region=BOX, constraints=constraints)
    with executor(2) as pool:
        found = of.multistart(himmelblau, 4, region=BOX, constraints=constraints, executor=pool)
    assert not found.failures
    assert [r.x.tolist() for r in found.results] == [r.x.tolist() for r in serial.results]


def test_bad_constraints_are_refused_before_any_start():
    def solve(constraints, **options):
        of.multistart(pytest.fail, 2, region=BOX, constraints=constraints, **options)

    with pytest.raises(ValueError, match="each of the 2"):
        solve(of.Constraint.linear([1, 1, 1], upper=1))
    with pytest.raises(ValueError, match="Did you mean 'central'"):
        solve(of.Constraint(np.sum, upper=1, jac="centrl"))
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="cannot share"):
        solve(of.Constraint(np.sum, upper=1, jac=of.Differences(executor=pool)), executor=pool)
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="pickle constraints"):
        of.multistart(himmelblau, 2, region=BOX, constraints=CIRCLE, executor=pool)
