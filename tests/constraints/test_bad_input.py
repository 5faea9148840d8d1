"""Each fault in a constraint gets an error that names the constraint and the cause."""

import math
import sys

import numpy as np
import pytest
from scipy import optimize

import optframe as of
from optframe_plugins import SQP


def solve(constraints, x0=(1.0, 2.0), **options):
    return of.minimize(lambda x: x @ x, x0, constraints=constraints, **options)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({}, "mine has no limit"),
        ({"lower": 2, "upper": 1}, "mine can never hold: its lower limit is 2"),
        ({"lower": [0, 2], "upper": 1}, "mine can never hold at index 1"),
        ({"equals": math.nan}, "mine can never hold"),
        ({"equals": 1, "upper": 2}, "mine has equals, and also"),
        ({"lower": [0, 0], "upper": [1, 1, 1]}, "mine has 2 lower limits, but 3"),
    ],
)
def test_limits(limits, cause):
    with pytest.raises(ValueError, match=cause):
        of.Constraint(np.sum, name="mine", **limits)


def mine(fun, **settings):
    return of.Constraint(fun, **{"lower": 1, "name": "mine", **settings})


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (mine(lambda x: x[x > 1.5] if x[0] == 1 else x), "mine changed length, from 1 at x0 to 2"),
        (mine(lambda x: math.nan), "mine is not finite at x0"),
        (mine(lambda x: [1, math.inf]), "mine is not finite at x0"),
        (mine(lambda x: x[0] > 1), "mine returned True or False"),
        (mine(lambda x: None), "mine returned None"),
        (mine(lambda x: []), "mine returned an empty array"),
        (mine(lambda x: x, lower=[0, 0, 0]), r"mine has 2 value\(s\), but 3 limits"),
        (mine(np.sum, jac=lambda x: np.ones(3)), "Jacobian of mine"),
        (mine(np.sum, jac=lambda x: [1, math.nan]), r"Jacobian of mine is not finite.*x\[1\]"),
        (of.Constraint.linear([1, 1, 1], lower=0, name="mine"), "matrix of mine has shape"),
        (of.Constraint.linear([1, math.nan], lower=0, name="mine"), "mine has nan in row 0"),
        (of.Constraint.linear([1, 1], lower=[0, 1], name="mine"), "mine has 1 value"),
        ([mine(np.sum), optimize.NonlinearConstraint(np.sum, 2, 1)], r"constraints\[1\] can never"),
        ({"type": "leq", "fun": np.sum}, "needs a 'type' of 'eq'"),
        ({"type": "eq", "func": np.sum}, "Did you mean 'fun'"),
        (np.sum, "Give its limits too"),
        (optimize.Bounds(0, 1), "Give it as bounds="),
    ],
)
def test_constraint(constraint, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(constraint)


def test_too_many_variables_are_refused_before_any_call():
    with pytest.raises(ValueError, match=r"2,000 variables.*IPOPT"):
        of.minimize(pytest.fail, np.ones(2001), constraints=mine(pytest.fail))


def test_intervals_are_refused_before_any_call():
    with pytest.raises(ValueError, match="intervals= does not allow for constraints"):
        of.minimize(pytest.fail, [1.0], constraints=mine(np.sum), covariance="chi2", intervals=0.9)


def test_missing_daqp_is_an_error_only_if_it_is_chosen(monkeypatch):
    monkeypatch.setitem(sys.modules, "daqp", None)
    assert solve(mine(np.sum)).success
    with pytest.raises(ImportError, match="needs daqp"):
        SQP(solver="daqp")
