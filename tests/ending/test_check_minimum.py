"""``check_minimum``, on answers whose truth is known."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import optframe as of
from tests.benchmarks import checks
from tests.constraints.cases import HARD_CASES
from tests.functions import START, Bowl, Recorder, rosen, rosen_grad

gradients = pytest.mark.parametrize("exact", [True, False])
CIRCLE = of.Constraint(lambda x: x @ x, upper=1, name="disc")


def saddle(x):
    return x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 4


@gradients
@pytest.mark.parametrize("size", [1, 4, 50])
def test_a_minimum_passes(size, exact):
    bowl = Bowl(size, minimum=3)
    fun = Recorder(bowl.fun)
    check = of.check_minimum(fun, bowl.centre, jac=bowl.jac if exact else None)
    assert check and check.ok
    assert str(check) == check.message
    assert check.lower is None
    assert 0 <= check.decrease < 1e-12
    assert check.nfev == len(fun.points)


@gradients
@pytest.mark.parametrize("distance", [1e-2, 0.3, 5])
def test_the_decrease_on_a_quadratic_is_the_true_one(distance, exact):
    bowl = Bowl(4, minimum=3)
    x = bowl.centre + distance
    check = of.check_minimum(bowl.fun, x, jac=bowl.jac if exact else None)
    assert not check
    assert check.decrease == pytest.approx(bowl.fun(x) - 3, rel=1e-3)
    assert bowl.fun(check.lower) < bowl.fun(x)
    assert "not a local minimum" in check.message


@gradients
def test_the_tolerance_is_in_the_units_of_f(exact):
    bowl = Bowl(3, minimum=3)
    x, jac = bowl.centre + 1e-2, bowl.jac if exact else None
    excess = bowl.fun(x) - 3
    loose = of.check_minimum(bowl.fun, x, jac=jac, tolerance=2 * excess)
    assert loose.ok
    assert loose.decrease == pytest.approx(excess, rel=1e-2)
    assert not of.check_minimum(bowl.fun, x, jac=jac, tolerance=excess / 2)


@pytest.mark.parametrize(
    ("fun", "x"),
    [
        (saddle, [0.0, 0.0]),
        (lambda x: 5 - x @ x + (x @ x) ** 2, [0.0, 0.0]),
        (lambda x: 8 + (x[0] - 2) ** 3 + (x[1] - 1) ** 2, [2.0001, 1.0]),
        (lambda x: 1e9 + (x[0] - 1) ** 2, [1.5]),
        (lambda x: 1e-12 * rosen(x), START),
    ],
    ids=["saddle", "maximum", "inflection", "offset", "small units"],
)
def test_a_point_that_only_looks_stationary_fails(fun, x):
    check = of.check_minimum(fun, x)
    assert not check.ok
    assert fun(check.lower) < fun(np.array(x))


def test_a_minimum_of_zero():
    assert of.check_minimum(rosen, [1, 1])
    answer = optimize.minimize(rosen, START).x
    assert not of.check_minimum(rosen, answer)
    assert of.check_minimum(rosen, answer, tolerance=1e-8)


def test_a_wrong_gradient_is_named():
    check = of.check_minimum(rosen, [0, 0], jac=lambda x: rosen_grad(x) - rosen_grad(np.zeros(2)))
    assert not check.ok
    assert "gradient does not match F" in check.message


def test_bounds():
    def fun(x):
        assert x.min() >= 0
        return (x[0] + 1) ** 2 + (x[1] - 1) ** 2

    assert "x[0] is at its lower bound" in of.check_minimum(fun, [0, 1], bounds=(0, None)).message
    assert of.check_minimum(fun, [0, 1], bounds=(0, None), x_scale=[3, 0.7])
    assert_allclose(of.check_minimum(fun, [0, 0.9], bounds=(0, None)).lower, [0, 1], atol=1e-6)
    outside = of.check_minimum(fun, [-1, 1], bounds=(0, None))
    assert not outside.ok
    assert outside.message.startswith("x[0] is outside its bounds, by 1.")


def test_constraints():
    def check(x):
        return of.check_minimum(lambda x: 3 * x[0] + 4 * x[1], x, constraints=CIRCLE)

    assert check([-0.6, -0.8]).message.endswith("The active constraint is disc.")
    assert check([-0.6, -0.8]).ok
    for x in ([0.6, 0.8], [-0.8, -0.6], [0.0, 0.1]):
        lower = check(x).lower
        assert lower @ lower <= 1 + 1e-12
        assert lower @ [3, 4] < np.dot(x, [3, 4])
    assert (check([3, 0]).ok, check([3, 0]).message) == (False, "x violates disc, by up to 8.")
    close = check(np.array([-0.6, -0.8]) * (1 + 1e-9))
    assert not close.ok
    assert "by up to 2e-09" in close.message and "x is a local minimum" in close.message


@pytest.mark.parametrize("name", [name for name, case in HARD_CASES.items() if case.least])
def test_our_own_answer_under_constraints_passes(name):
    case = HARD_CASES[name]
    rows = [of.Constraint(fun, lower=low, upper=high) for fun, _, low, high in case.rows]
    check = of.check_minimum(case.fun, case.solve().x, bounds=case.bounds, constraints=rows)
    assert check.ok, check.message


def test_names_and_further_arguments():
    def fun(p, target):
        return 1 + (p["a"] - target) ** 2 + np.sum((p["b"] - 2) ** 2)

    check = of.check_minimum(fun, {"a": 0.9, "b": [2.0, 2.0]}, args=(1.0,))
    assert check.lower["a"] == pytest.approx(1)
    assert check.lower["b"].shape == (2,)
    assert of.check_minimum(fun, check.lower, args=(1.0,))
    assert pickle.loads(pickle.dumps(check)).message == check.message


def test_a_hessian_saves_calls():
    bowl = Bowl(20, minimum=1)
    options = {"fun": bowl.fun, "x": bowl.centre, "jac": bowl.jac}
    with_hessian = of.check_minimum(**options, hess=lambda x: 2 * bowl.matrix)
    assert with_hessian.ok
    assert with_hessian.nfev < of.check_minimum(**options).nfev / 2


@pytest.mark.parametrize("budget", [1, 2, 5])
def test_a_spent_budget_claims_nothing(budget):
    check = of.check_minimum(rosen, [1, 1], max_evals=budget)
    assert not check.ok
    assert check.nfev <= budget
    assert math.isnan(check.decrease)
    assert "max_evals" in check.message


def test_an_unbounded_f():
    check = of.check_minimum(lambda x: -(x[0] ** 2), [0.0])
    assert not check.ok
    assert check.decrease > 1e20


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"tolerance": -1}, ValueError, "tolerance"),
        ({"tolerence": 1}, TypeError, "tolerance"),
        ({"max_evals": 0}, ValueError, "max_evals"),
        ({"method": "bfgs"}, TypeError, "method"),
        ({"fun": lambda x: math.nan}, ValueError, r"^F\(x\) is not finite.*names\.$"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        of.check_minimum(**{"fun": rosen, "x": START, **options})


def test_a_sample_of_the_scorecard():
    answers = [answer for seed in range(0, 48, 2) for answer in checks.trial(seed)]
    ours = [passed for name, grade, passed in answers if (name, grade) == ("optframe", "right")]
    false = [passed for _, grade, passed in answers if grade == "false success"]
    assert sum(ours) >= len(ours) - 2 > 15
    assert sum(false) <= 1 < len(false)
