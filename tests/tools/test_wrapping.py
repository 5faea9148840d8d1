"""A plugin gets another by name and wraps it, and a fault is laid on the one that made it."""

import pickle

import attrs
import numpy as np
import pytest

import optframe as of
from optframe._step.solver import get_direction, get_step_rule
from optframe.testing import ConformanceError, check_direction, check_step_rule
from optframe_plugins import Hybrid

VALLEY = of.get_problem("rosenbrock")


def solve(direction, step="wolfe", fun=VALLEY.fun, **options):
    return of.minimize(fun, VALLEY.x0, jac=VALLEY.jac, method=of.Solver(direction, step), **options)


@attrs.frozen
class Outer:
    """Hands on the inner plugin's answers, with each direction multiplied by any ``factor``."""

    inner: object
    factor: float | None = None

    def start(self, point):
        return Outer(self.inner.start(point), self.factor)

    def propose(self, point):
        proposal = self.inner.propose(point)
        return proposal if self.factor is None else of.Direction(self.factor * proposal.vector)

    def search(self, line):
        return self.inner.search(line)


@attrs.frozen
class Inner:
    answer: object

    def start(self, point):
        return self

    def propose(self, given):
        return self.answer(given)

    search = propose


def crash(given):
    raise ZeroDivisionError("singular")


def uphill(point):
    return of.Direction(point.jac)


def overshoot(line):
    return of.Step(1e6, 0.5)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("auto", "auto"),
        ("lbfgs", "lbfgs"),
        ("polak-optframe:hybrid", "hybrid/wolfe"),
        ("jacobson-pels", "homogeneous/wolfe"),
    ],
)
def test_a_wrapped_direction_takes_the_steps_that_it_takes_alone(name, method):
    wrapper = pickle.loads(pickle.dumps(Outer(get_direction(name))))
    wrapped, alone = solve(wrapper), solve(of.get_method(method).direction)
    assert wrapped.success
    assert (wrapped.nfev, wrapped.fun) == (alone.nfev, alone.fun)


def test_a_wrapped_step_rule_does_too():
    wrapped, alone = solve("bfgs", Outer(get_step_rule("cubic"))), solve("bfgs", "cubic")
    assert (wrapped.nfev, wrapped.fun) == (alone.nfev, alone.fun)


def test_a_built_in_wrapper_takes_auto():
    assert solve(Hybrid(get_direction("auto"))).success


def test_a_wrapper_of_auto_passes_the_kit():
    assert not check_direction(Outer(get_direction("auto"))).failures


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        (crash, of.PluginError, "raised ZeroDivisionError"),
        (lambda given: 1.0, of.ProtocolError, "broke its protocol"),
    ],
)
def test_an_error_names_the_innermost_plugin_at_fault(answer, error, words):
    twice = Outer(get_direction(Outer(get_direction(Inner(answer)), 2)), 2)
    with pytest.raises(error, match=f"Plugin Inner inside Outer {words} at iteration 1"):
        solve(twice)
    with pytest.raises(error, match=f"Plugin Inner inside Outer {words} at iteration 1"):
        solve("bfgs", Outer(get_step_rule(Inner(answer))))


def test_the_outer_plugins_own_error_is_its_own():
    with pytest.raises(of.PluginError, match="Plugin Outer raised"):
        solve(Outer(get_direction("bfgs"), "twice"))


def test_the_outer_plugin_can_catch_the_inner_ones_exception():
    class Forgiving(Outer):
        def start(self, point):
            return Forgiving(self.inner.start(point))

        def propose(self, point):
            try:
                return self.inner.propose(point)
            except ZeroDivisionError:
                return of.Direction(point.jac)

    row = solve(Forgiving(get_direction(Inner(crash))), max_iter=2).report["gradient-related"]
    assert row.plugin == "Forgiving"


@pytest.mark.parametrize(
    ("inner", "factor", "culprit"),
    [
        (Inner(uphill), None, "Inner inside Outer"),
        (Inner(uphill), 2, "Inner inside Outer"),
        (Inner(lambda point: of.Direction(np.nan * point.jac)), 2, "Inner inside Outer"),
        (Inner(lambda point: of.Direction(-1e200 * point.jac)), None, "Inner inside Outer"),
        ("bfgs", -1, "Outer"),
    ],
)
def test_a_repair_names_the_plugin_that_spoilt_the_direction(inner, factor, culprit):
    (row,) = solve(Outer(get_direction(inner), factor), max_iter=2).report.violations
    assert row.plugin == culprit


def test_a_repair_and_the_kit_name_the_inner_step_rule():
    rule = Outer(get_step_rule(Inner(overshoot)))
    row = solve("bfgs", rule, max_iter=2).report["sufficient decrease"]
    assert row.plugin == "Inner inside Outer"
    with pytest.raises(ConformanceError, match="search of Inner inside Outer returned"):
        check_step_rule(rule)


def test_the_users_exception_and_a_refusal_pass_through():
    def fun(x):
        return VALLEY.fun(x) if x[0] == VALLEY.x0[0] else crash(x)

    class Declines:
        def start(self, point):
            raise of.Unsuitable("too small")

    with pytest.raises(ZeroDivisionError):
        solve("bfgs", Outer(get_step_rule("wolfe")), fun)
    with pytest.raises(of.Unsuitable, match="too small"):
        solve(Outer(get_direction(Declines())))


def test_bad_input():
    with pytest.raises(ValueError, match="Did you mean 'lbfgs'"):
        get_direction("lbfg")
    with pytest.raises(TypeError, match=r"add \(\)"):
        get_direction(Hybrid)
    with pytest.raises(of.ProtocolError, match="lacks the start"):
        get_step_rule(None)
