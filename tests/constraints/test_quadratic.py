"""The quadratic subproblem, against its optimality conditions and against daqp."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optframe._constraints import quadratic


def program(seed, *, feasible, cap=np.inf):
    """It has bounds, repeated rows, equalities, and more rows through a point than fit there."""
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 8), random.integers(1, 14)
    root = random.standard_normal((size, size))
    matrix = random.integers(-2, 3, (count, size)).astype(float)
    matrix[: count // 2] *= np.eye(size)[random.integers(size, size=count // 2)]
    matrix[-1] = 2 * matrix[0]
    centre = matrix @ random.standard_normal(size) if feasible else random.standard_normal(count)
    lower, upper = centre + random.choice([0, 0, 1, np.inf], (2, count)) * [[-1], [1]]
    ones = np.ones(count)
    rows = quadratic.Rows(matrix, lower, upper, cap * ones, 1e-13 * ones, 1e-15 * ones)
    guess = random.choice([-1.0, 0.0, 1.0], count)
    return 5 * random.standard_normal(size), root @ root.T + 0.1 * np.eye(size), rows, guess


def assert_optimal(gradient, hessian, rows, found):
    values, multipliers = rows.matrix @ found.step, found.multipliers
    np.testing.assert_allclose(
        gradient + hessian @ found.step, multipliers @ rows.matrix, atol=1e-7
    )
    assert (np.abs(multipliers) <= rows.caps * (1 + 1e-9)).all()
    assert (values <= rows.lower + 1e-8)[multipliers > 1e-9].all()
    assert (values >= rows.upper - 1e-8)[multipliers < -1e-9].all()
    assert (values >= rows.lower - 1e-8)[multipliers < 0.999 * rows.caps].all()
    assert (values <= rows.upper + 1e-8)[multipliers > -0.999 * rows.caps].all()


seeds = st.integers(0, 10**6)


@given(seeds)
def test_degenerate_program_is_solved(seed):
    gradient, hessian, rows, guess = program(seed, feasible=True)
    assert_optimal(gradient, hessian, rows, quadratic.solve(gradient, hessian, rows, guess))


@given(seeds)
def test_rows_in_conflict_are_violated_at_the_price_of_their_caps(seed):
    gradient, hessian, rows, guess = program(seed, feasible=False, cap=20.0)
    assert_optimal(gradient, hessian, rows, quadratic.solve(gradient, hessian, rows, guess))


@given(seeds, st.booleans())
def test_daqp_gives_the_same_step(seed, feasible):
    pytest.importorskip("daqp")
    problem = program(seed, feasible=feasible, cap=np.inf if feasible else 20.0)
    ours, theirs = quadratic.solve(*problem), quadratic.solve_by_daqp(*problem)
    np.testing.assert_allclose(ours.step, theirs.step, atol=1e-7)
