"""The conformance kit on an outside author's constrained directions, sound and faulty."""

import itertools

import attrs
import numpy as np
import pytest

import optframe as of
from optframe._cli import main
from optframe.testing import ConformanceError, check_direction, check_step_rule

USUAL = [
    "protocol",
    "untouched inputs",
    "determinism",
    "no shared state",
    "restarts",
    "pickling",
    "n = 1",
    "extreme scales",
    "bounds",
]
DISC = of.Problem(
    "disc", lambda x: x @ [3, 4], [0.1, 0], constraints=of.Constraint(lambda x: x @ x, upper=1)
)


class Spectral:
    """SQP with the identity times the curvature of the last step. It needs constraints."""

    def __init__(self, before=None):
        self.before, self.curvature = before, 1.0

    def start(self, point):
        if point.constraints is None:
            raise of.Unsuitable("it needs constraints")
        return type(self)(point)

    def propose(self, point):
        new, old, s = point.constraints, self.before.constraints, point.x - self.before.x
        y = new.jac - old.jac - new.multipliers @ (new.jacobian - old.jacobian)
        if s @ y > 0:
            self.curvature = s @ y / (s @ s)
        self.before = point
        step, multipliers = new.step(self.curvature * np.eye(s.size))
        return of.Direction(step, multipliers=multipliers)


class Either:
    """It is sound with and without constraints, for the faulty ones to spoil."""

    def start(self, point):
        return self

    def propose(self, point):
        if point.constraints is None:
            return of.Direction(-0.1 * point.jac)
        return self.limited(point.constraints, *point.constraints.step(10 * np.eye(point.x.size)))

    def limited(self, rows, step, multipliers):
        return of.Direction(step, multipliers=multipliers)


def names(report):
    return [check.name for check in report.checks]


@pytest.mark.parametrize("plugin", ["sqp", of.get_direction("sqp"), Either()])
def test_a_direction_that_reads_constraints_is_run_under_them(plugin, few_cases):
    report = check_direction(plugin)
    assert names(report) == [*USUAL, "constraints"]
    assert report["constraints"].detail == "2 of 2 solved, 0 repairs"
    assert "(sqp: 2 solved" in str(report)


def test_a_direction_for_constraints_alone_passes():
    report = check_direction(Spectral())
    untested = {check.name for check in report.checks if check.verdict != "passed"}
    assert untested == {"n = 1", "extreme scales", "bounds"}
    assert int(report["constraints"].detail.split()[0]) >= 16  # A valley may need more steps.


def test_the_command_finds_that_it_is_a_direction(few_cases, tmp_path, capsys):
    file = tmp_path / "only_constrained.py"
    file.write_text(f"from {__name__} import Spectral")
    assert main(["check", f"{file}:Spectral"]) == 0
    assert capsys.readouterr().out.startswith("direction")


class NeedsAMatrix:
    """It knows nothing of constraints. Under them, the "auto" that it wraps has no such info."""

    def __init__(self, inner=None):
        self.inner = inner

    def start(self, point):
        return NeedsAMatrix(of.get_direction("auto").start(point))

    def propose(self, point):
        proposal = self.inner.propose(point)
        if isinstance(proposal, of.Direction) and proposal.multipliers is not None:
            raise KeyError("inverse_hessian")
        return proposal


class CopiesItsPoint(Either):
    def propose(self, point):
        return of.Direction(-0.1 * attrs.asdict(attrs.evolve(point, fun=0.0))["jac"])


class DeclinesConstraints(Either):
    def start(self, point):
        if point.constraints is not None:
            raise of.Unsuitable("no")
        return self


@pytest.mark.parametrize(
    "plugin", ["lbfgs", NeedsAMatrix(), CopiesItsPoint(), DeclinesConstraints()]
)
def test_any_other_direction_gets_the_usual_report(plugin, few_cases):
    report = check_direction(plugin)
    assert names(report) == USUAL
    assert "constraints" not in str(report)


def test_an_authors_own_constrained_problem_is_run_by_any_plugin(few_cases):
    assert check_step_rule("wolfe", problems=[DISC])["your problems"].verdict == "passed"
    with pytest.raises(ConformanceError, match="FAILED your problems"):
        check_direction(NeedsAMatrix(), problems=[DISC])


def test_a_noisy_constraint_is_refused_before_the_plugin_is_blamed():
    calls = itertools.count()
    noisy = attrs.evolve(DISC, constraints=of.Constraint(lambda x: next(calls), upper=1))
    with pytest.raises(ValueError, match="a constraint must be deterministic"):
        check_direction("sqp", problems=[noisy])


class MultiplierForEachVariable(Either):
    def limited(self, rows, step, multipliers):
        return of.Direction(step, multipliers=np.zeros(step.size))


class ReachesInside(Either):
    def limited(self, rows, step, multipliers):
        return of.Direction(rows.fallback.step, multipliers=multipliers)


class AlwaysRestarts(Either):
    def limited(self, rows, step, multipliers):
        return of.Restart("again")


class NeverFinite(Either):
    def limited(self, rows, step, multipliers):
        return of.Direction(np.nan * step, multipliers=multipliers)


class UnseededMultipliers(Either):
    def limited(self, rows, step, multipliers):
        return of.Direction(step, multipliers=multipliers * np.random.default_rng().uniform(0.5, 1))


@attrs.frozen
class Overwrites(Either):
    member: str

    def limited(self, rows, step, multipliers):
        getattr(rows, self.member)[...] = 0
        return of.Direction(step, multipliers=multipliers)


@pytest.mark.parametrize(
    ("plugin", "check", "words"),
    [
        (MultiplierForEachVariable(), "constraints", "one for each row"),
        (ReachesInside(), "constraints", "A Linearization has no 'fallback'"),
        (AlwaysRestarts(), "constraints", "only ever returned a Restart"),
        (NeverFinite(), "constraints", "None of its proposals was accepted"),
        (UnseededMultipliers(), "determinism", "Seed"),
        *(
            (Overwrites(member), "untouched inputs", "Work on a copy")
            for member in ("values", "jacobian", "lower", "jac", "multipliers")
        ),
    ],
)
def test_a_fault_under_constraints_fails_its_own_check(plugin, check, words, few_cases):
    with pytest.raises(ConformanceError) as caught:
        check_direction(plugin)
    (failure,) = caught.value.report.failures
    assert failure.name == check
    assert words in failure.detail


class AssumesIndependentRows(Either):
    def limited(self, rows, step, multipliers):
        equal = rows.jacobian[rows.linear]
        np.linalg.inv(equal @ equal.T)
        return of.Direction(step, multipliers=multipliers)


def test_a_failure_comes_with_a_constrained_problem_that_reproduces_it():
    with pytest.raises(ConformanceError) as caught:
        check_direction(AssumesIndependentRows())
    problem = caught.value.report["constraints"].problem
    method = of.Solver(AssumesIndependentRows(), "wolfe")
    with pytest.raises(of.PluginError, match="Singular"):
        of.minimize(problem.fun, problem.x0, constraints=problem.constraints, method=method)
