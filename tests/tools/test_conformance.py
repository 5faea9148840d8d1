"""Every built-in passes the kit, and every check has a faulty plugin that fails it."""

import subprocess
import sys
from typing import ClassVar

import attrs
import numpy as np
import pytest

import optframe as of
from optframe.testing import ConformanceError, check_direction, check_step_rule

BUILT_INS = next(p for p in of.installed_plugins() if p.name == "polak-optframe").provides


class Sound:
    """Both a direction and a step rule, for the faulty ones to spoil."""

    def start(self, point):
        return self

    def propose(self, point):
        return of.Direction(-self.scale(point) * point.jac)

    def search(self, line):
        step = self.scale(line.origin)
        while not line.decreases(step, 0.1):
            step /= 4
            if not line.moves(step):
                return None
        return of.Step(step, 0.1)

    def scale(self, point):
        return 0.5


class Crashes(Sound):
    def scale(self, point):
        return {}["missing"]


class ForgetsToReturnMemory(Sound):
    def start(self, point):
        pass


class BareAnswer(Sound):
    def propose(self, point):
        return -point.jac

    def search(self, line):
        return 1.0


class NeverAnswers(Sound):
    def propose(self, point):
        return of.Restart("again")

    def search(self, line):
        return None


class DeclinesEverything(Sound):
    def start(self, point):
        raise of.Unsuitable("no")


class DeclinesTooLate(Sound):
    def scale(self, point):
        raise of.Unsuitable("no")


class WritesInPlace(Sound):
    def scale(self, point):
        gradient = point.jac
        gradient *= -1


class ForcesAWrite(Sound):
    def scale(self, point):
        object.__setattr__(point, "fun", point.fun + 1)
        return 0.5


class Unseeded(Sound):
    def scale(self, point):
        return np.random.default_rng().uniform(0.1, 1.0)


class KeepsMemoryInItself(Sound):
    def start(self, point):
        self.calls = 0
        return self

    def scale(self, point):
        self.calls += 1
        return 1 / (1 + self.calls)


class KeepsMemoryInItsClass(Sound):
    seen: ClassVar[list] = []

    def start(self, point):
        self.seen.clear()
        return self

    def scale(self, point):
        self.seen.append(point)
        return 1 / (1 + len(self.seen))


class NeverForgets(Sound):
    calls = 0
    scale = KeepsMemoryInItself.scale


class HoldsALambda(Sound):
    def __init__(self):
        self.scale = lambda point: 0.5


class LosesASetting(Sound):
    weight = 0.5

    def __init__(self):
        self.weight = 0.3

    def __deepcopy__(self, memo):
        return LosesASetting()

    def __getstate__(self):
        return {}

    def scale(self, point):
        return self.weight


class NeedsTwoVariables(Sound):
    def scale(self, point):
        return 0.5 + 0 * point.x[1]


class AssumesOrdinaryUnits(Sound):
    def start(self, point):
        assert np.abs(point.jac).max() < 1e9
        return self


class DividesByHeldGradients(Sound):
    def scale(self, point):
        if point.bounds is not None:
            1 / float(np.abs(point.jac).min())
        return 0.5


FAULTS = [
    (Crashes, {"protocol"}, "KeyError"),
    (ForgetsToReturnMemory, {"protocol"}, "start must return"),
    (BareAnswer, {"protocol"}, "must return a"),
    (NeverAnswers, {"protocol"}, "only ever returned"),
    (DeclinesEverything, {"protocol"}, "declined every problem"),
    (DeclinesTooLate, {"protocol"}, "Only start may decline"),
    (object, {"protocol"}, "no start method"),
    (WritesInPlace, {"untouched inputs"}, "gradient *= -1"),
    (ForcesAWrite, {"untouched inputs"}, "changed a Point"),
    (Unseeded, {"determinism"}, "Seed"),
    (KeepsMemoryInItself, {"no shared state"}, "another run"),
    (KeepsMemoryInItsClass, {"no shared state", "restarts"}, "another run"),
    (NeverForgets, {"no shared state", "restarts"}, "fresh memory"),
    (HoldsALambda, {"pickling"}, "lambda"),
    (LosesASetting, {"pickling"}, "setting was lost"),
    (NeedsTwoVariables, {"n = 1"}, "IndexError"),
    (AssumesOrdinaryUnits, {"extreme scales"}, "scaled by"),
    (DividesByHeldGradients, {"bounds"}, "ZeroDivisionError"),
]
both_kinds = pytest.mark.parametrize("check", [check_direction, check_step_rule])


def failing(check, plugin):
    with pytest.raises(ConformanceError) as caught:
        check(plugin)
    return caught.value.report


def verdicts(report):
    return {result.verdict for result in report.checks}


@pytest.mark.parametrize("name", BUILT_INS["direction"])
def test_every_built_in_direction_passes(name):
    assert verdicts(check_direction(f"polak-optframe:{name}")) == {"passed"}


@pytest.mark.parametrize("name", BUILT_INS["step rule"])
def test_every_built_in_step_rule_passes(name):
    report = check_step_rule(f"polak-optframe:{name}")
    assert verdicts(report) == {"passed"}
    if name == "nonmonotone":  # It raises F on purpose, which the core must not take for a fault.
        assert not any(report.repairs.values())


def test_the_default_direction_passes():
    assert verdicts(check_direction(of.get_method("auto").direction)) == {"passed"}


@both_kinds
def test_the_base_of_the_faulty_plugins_passes_and_each_check_has_a_fault(check):
    report = check(Sound())
    assert verdicts(report) == {"passed"}
    covered = {"guarantee"}.union(*(checks for _, checks, _ in FAULTS))
    assert {result.name for result in report.checks} <= covered


@both_kinds
@pytest.mark.parametrize(("plugin", "checks", "words"), FAULTS, ids=[f[0].__name__ for f in FAULTS])
def test_a_fault_fails_its_own_check_and_no_other(check, plugin, checks, words):
    report = failing(check, plugin())
    assert {failure.name for failure in report.failures} == checks
    assert words in str(report)


class Lies(Sound):
    def search(self, line):
        return of.Step(1.0, 0.5)


class StepsBackwards(Sound):
    def search(self, line):
        return of.Step(-1.0, 0.0)


class ReachesInside(Sound):
    def search(self, line):
        return of.Step(-1 / line.slope0, 0.0)


class SearchesForEver(Sound):
    def search(self, line):
        step = 1.0
        while not line.decreases(step, 0.1):
            step /= 1000
        return of.Step(step, 0.1)


class ReusesItsInfo(Sound):
    def start(self, point):
        memory = ReusesItsInfo()
        memory.buffer = np.empty_like(point.x)
        return memory

    def propose(self, point):
        self.buffer[:] = point.x
        return of.Direction(-point.jac, info={"last": self.buffer})


class SelectsAClass:
    def select(self, point):
        return Sound


@pytest.mark.parametrize(
    ("check", "plugin", "name", "words"),
    [
        (check_step_rule, Lies, "guarantee", "fraction=0"),
        (check_step_rule, StepsBackwards, "protocol", "above 0"),
        (check_step_rule, ReachesInside, "protocol", "A Line has no 'slope0'"),
        (check_step_rule, SearchesForEver, "protocol", "does not end"),
        (check_direction, ReusesItsInfo, "untouched inputs", "info['last']"),
        (check_direction, SelectsAClass, "protocol", "select must return"),
    ],
)
def test_the_faults_of_one_kind(check, plugin, name, words):
    (failure,) = failing(check, plugin()).failures
    assert failure.name == name
    assert words in failure.detail


@attrs.frozen
class CrashesFrom(Sound):
    size: int

    def scale(self, point):
        return 0.5 / (point.x.size < self.size)


@pytest.mark.parametrize("size", [1, 2, 3, 10])
def test_a_failure_comes_with_the_smallest_problem_and_that_reproduces_it(size):
    (failure,) = failing(check_direction, CrashesFrom(size)).failures
    problem = failure.problem
    assert problem.x0.size == size
    assert "iteration 1" in failure.detail
    assert "test_conformance.py" in failure.detail
    solver = of.Solver(CrashesFrom(size), "wolfe")
    with pytest.raises(of.PluginError, match="ZeroDivisionError"):
        of.minimize(problem.fun, problem.x0, jac=problem.jac, method=solver)


@attrs.frozen
class Multiple(Sound):
    factor: float

    def scale(self, point):
        return self.factor


@pytest.mark.parametrize(
    ("factor", "condition"), [(-1.0, "gradient-related"), (np.nan, "bounded direction")]
)
def test_a_direction_that_is_never_accepted_fails(factor, condition, few_cases):
    report = failing(check_direction, Multiple(factor))
    assert [failure.name for failure in report.failures] == ["protocol"]
    assert "None of its proposals was accepted" in report["protocol"].detail
    assert f"Multiple failed {condition!r}" in report["protocol"].detail
    assert report.repairs[condition] >= report.steps > 0
    assert f"{condition}: {report.repairs[condition]} repairs" in str(report)


class PromisesNothing(Sound):
    def search(self, line):
        return of.Step(1.0, 0.0)


def test_a_step_without_a_guarantee_is_reported_and_does_not_fail(few_cases):
    assert check_step_rule(PromisesNothing()).repairs["sufficient decrease"] > 0


class Seeded(Sound):
    def start(self, point):
        memory = Seeded()
        memory.random = np.random.default_rng(0)
        return memory

    def scale(self, point):
        return self.random.uniform(0.1, 1.0)


def test_random_numbers_seeded_in_start_pass(few_cases):
    assert verdicts(check_direction(Seeded())) == {"passed"}


class WarmStarts(Sound):
    """It reads its past in start only, and writes it too late for a neighbour to notice."""

    def __init__(self):
        self.seen = []

    def start(self, point):
        warm = any(np.array_equal(point.x, x) for x in self.seen)
        return _NotesItsStart(self.seen, point.x, 0.25 if warm else 0.5)


@attrs.define
class _NotesItsStart(Sound):
    seen: list
    x0: np.ndarray
    factor: float
    calls: int = 0

    def scale(self, point):
        self.calls += 1
        if self.calls == 3:
            self.seen.append(self.x0)
        return self.factor


def test_what_an_earlier_run_on_the_same_problem_left_behind_is_shared_state(few_cases):
    assert failing(check_direction, WarmStarts())["no shared state"].verdict == "failed"


def test_the_yardstick_costs_what_it_costs_as_the_plugin_under_test(few_cases):
    for _ in range(2):  # The second time, its cost is remembered.
        note = next(n for n in check_step_rule("wolfe").notes if n.startswith("speed"))
        own, _, beside = note.partition("steps: ")[2].partition(" (wolfe: ")
        assert beside == f"{own})"


class DeclinesBounds(Sound):
    def start(self, point):
        if point.bounds is not None:
            raise of.Unsuitable("it knows no bounds")
        return self


def test_declining_some_problems_is_reported_and_does_not_fail(few_cases):
    report = check_direction(DeclinesBounds())
    assert report["bounds"].verdict == "not tested"
    assert "it knows no bounds" in str(report)


def test_the_plugin_given_is_left_alone_and_the_error_is_an_assertion(few_cases):
    plugin = NeverForgets()
    with pytest.raises(AssertionError, match="FAILED restarts"):
        check_direction(plugin)
    assert vars(plugin) == {}


def test_bad_input():
    with pytest.raises(TypeError, match=r"add \(\)"):
        check_direction(Sound)
    with pytest.raises(ValueError, match="Did you mean 'wolfe'"):
        check_step_rule("wolf")
    with pytest.raises(KeyError, match="protocol"):
        failing(check_direction, object())["protocl"]


def test_the_kit_needs_no_pytest():
    code = (
        "import sys; sys.modules['pytest'] = None; import optframe.testing as kit;"
        "print(kit.check_direction('lbfgs'))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "keeps its contract" in done.stdout, done.stderr
