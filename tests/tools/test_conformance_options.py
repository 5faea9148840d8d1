"""The kit on an author's own problems, under a time limit, and with plugins that need repair."""

import itertools
import threading
import time

import attrs
import numpy as np
import pytest

import optframe as of
from optframe._conformance import cases
from optframe._conformance.cases import CASES
from optframe._conformance.watch import fingerprint
from optframe.testing import ConformanceError, check_direction, check_step_rule

WEIGHTS = np.arange(1.0, 8.0)
SEVEN = of.Problem("seven", lambda x: WEIGHTS @ x**2, np.ones(7), jac=lambda x: 2 * WEIGHTS * x)

pytestmark = pytest.mark.usefixtures("few_cases")


def failure(check, plugin, **options):
    with pytest.raises(ConformanceError) as caught:
        check(plugin, **options)
    (only,) = caught.value.report.failures
    return only


class Steepest:
    def start(self, point):
        return self

    def propose(self, point):
        return of.Direction(-0.1 * point.jac)


class OnlyForSeven(Steepest):
    def start(self, point):
        if point.x.size != 7:
            raise of.Unsuitable("its matrix is 7 by 7")
        return self


class CrashesOnSeven(Steepest):
    def propose(self, point):
        return of.Direction(-point.jac * (1 / (point.x.size != 7)))


def test_a_plugin_that_declines_the_kits_problems_is_checked_on_its_authors():
    assert "--problems" in failure(check_direction, OnlyForSeven()).detail
    report = check_direction(OnlyForSeven(), problems=[SEVEN])
    for check in ("protocol", "your problems", "determinism", "restarts", "pickling"):
        assert report[check].verdict == "passed"
    assert report["bounds"].verdict == "not tested"
    assert "7 by 7" in str(report)


def test_a_fault_that_only_the_authors_problem_shows():
    assert "your problems" not in str(check_direction(CrashesOnSeven()))
    found = failure(check_direction, CrashesOnSeven(), problems=["beale", SEVEN])
    assert (found.name, found.problem) == ("your problems", SEVEN)


@pytest.mark.parametrize("jac", [None, "central"])
def test_a_problem_needs_no_gradient(jac):
    report = check_step_rule("wolfe", problems=[attrs.evolve(SEVEN, jac=jac)])
    assert report["your problems"].verdict == "passed"


def test_an_exception_from_the_authors_function_is_not_the_plugins_fault():
    def fun(x):
        if x[0] < 0.9:
            raise KeyError("mine")
        return SEVEN.fun(x)

    with pytest.raises(KeyError, match="mine"):
        check_direction(Steepest(), problems=[attrs.evolve(SEVEN, fun=fun)])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"problems": SEVEN}, TypeError, "put it in"),
        ({"problems": ["beal"]}, ValueError, "Did you mean 'beale'"),
        ({"problems": [of.Problem("p", lambda x: np.nan, [1])]}, ValueError, "'p'.*not finite"),
        ({"problem": [SEVEN]}, TypeError, "Did you mean 'problems'"),
        ({"time_limit": 0}, ValueError, "time_limit"),
        ({"time_limit": np.nan}, ValueError, "time_limit"),
        ({"time_limit": "9"}, TypeError, "time_limit"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        check_direction(Steepest(), **options)


def test_a_noisy_problem_is_refused_before_the_plugin_is_blamed():
    calls = itertools.count()
    with pytest.raises(ValueError, match="deterministic"):
        check_direction(Steepest(), problems=[of.Problem("noisy", lambda x: next(calls), [1])])


class Spins(Steepest):
    def propose(self, point):
        while point.x.size:
            try:
                int("not a number")
            except Exception:
                continue


RELEASED = threading.Event()


class Blocks(Steepest):
    def start(self, point):
        RELEASED.wait()


def checks_have_ended():
    end = time.monotonic() + 60
    while any(thread.name == "optframe check" for thread in threading.enumerate()):
        if time.monotonic() > end:
            return False
        time.sleep(0.01)
    return True


def test_an_endless_loop_is_found_and_ended():
    found = failure(check_direction, Spins(), time_limit=2)
    assert "time limit of 2 s" in found.detail
    assert __file__ in found.detail
    assert found.problem is CASES["protocol"][0]
    assert checks_have_ended()


def test_a_call_that_blocks_is_left_behind():
    try:
        assert "RELEASED.wait()" in failure(check_direction, Blocks(), time_limit=2).detail
    finally:
        RELEASED.set()
    assert checks_have_ended()


@pytest.mark.parametrize(("limit", "same"), [(None, True), (np.inf, False)])
def test_only_a_limit_needs_another_thread(limit, same):
    threads = set()
    problem = attrs.evolve(SEVEN, fun=lambda x: threads.add(threading.get_ident()) or SEVEN.fun(x))
    check_direction(Steepest(), problems=[problem], time_limit=limit)
    assert (threads == {threading.get_ident()}) == same


class RightOnlyWhenFresh:
    def start(self, point):
        return _Tiring()


class _Tiring:
    sign = 1

    def propose(self, point):
        sign, self.sign = self.sign, -1
        return of.Direction(-0.1 * sign * point.jac)


def test_a_direction_that_is_sometimes_accepted_passes_with_its_repairs_counted():
    report = check_direction(RightOnlyWhenFresh())
    repaired = report.repairs["gradient-related"]
    assert repaired > report.steps / 2
    assert f"had to repair: {repaired} of {report.steps}" in str(report)


class RestartsOrPointsUphill(Steepest):
    def propose(self, point):
        return of.Direction(point.jac) if point.x.size > 1 else of.Restart("again")


class AlwaysOvershoots(Steepest):
    def search(self, line):
        return of.Step(1e30, 0.0)


@pytest.mark.parametrize(
    ("check", "plugin"),
    [(check_direction, RestartsOrPointsUphill), (check_step_rule, AlwaysOvershoots)],
)
def test_a_plugin_that_leaves_every_step_to_the_core_fails(check, plugin, monkeypatch):
    monkeypatch.setitem(cases.CASES, "bounds", ())  # A wall would cut the long step short.
    assert "the core did all of its work" in failure(check, plugin()).detail


def test_a_private_field_may_change():
    @attrs.define
    class Lazy:
        fun: float
        _calls: int

    assert fingerprint(Lazy(1.0, 0)) == fingerprint(Lazy(1.0, 5)) != fingerprint(Lazy(2.0, 0))
