"""Runs every check on a plugin, and gathers the verdicts."""

import functools
from collections.abc import Iterable, Sequence
from typing import get_args

import attrs

from optframe._conformance import repeats
from optframe._conformance.cases import CONSTRAINTS, UNSOLVABLE, Form, cases_in, usable_problems
from optframe._conformance.deadline import OutOfTime, within
from optframe._conformance.findings import CheckResult, Conformance, ConformanceError
from optframe._conformance.trial import (
    DIRECTION,
    MAX_STEPS,
    STEP_RULE,
    Progress,
    Role,
    Setup,
    Trial,
    whereabouts,
)
from optframe._conformance.watch import untouched_copy
from optframe._conformance.yardstick import Cost, in_words, yardstick_cost, yardstick_name
from optframe._registry.registry import create
from optframe._values.direction import DirectionGenerator, DirectionSelector
from optframe._values.problem import Problem
from optframe._values.spelling import spellchecked
from optframe._values.step import StepRule
from optframe._values.validation import require_number

TIME_LIMIT = 30.0
"""Seconds for each run. On the kit's problems, a built-in plugin needs well under one."""
_YOURS = "your problems"
# A direction that has not read the constraints in so many steps is taken not to use them.
_PROBE_STEPS = 5


@spellchecked
def check_direction(
    direction: DirectionGenerator | DirectionSelector | str,
    *,
    problems: Iterable[Problem | str] = (),
    time_limit: float | None = TIME_LIMIT,
) -> Conformance:
    """Hold a direction to its contract.

    Being slow, or needing some repairs, is reported and is no failure. A direction none of whose
    proposals the core accepts fails. One that reads ``point.constraints`` is tested under
    constraints too.

    Args:
        direction: The plugin, or its registered name.
        problems: Your own ``Problem`` objects, or registered names, to run beside the kit's.
        time_limit: The check stops and fails if one run takes this many seconds. None is no limit.

    Returns:
        The report. If a check fails, ``ConformanceError`` is raised with the report instead.

    >>> check_direction("bfgs", problems=["beale"])["your problems"].verdict
    'passed'
    """
    return _checked(direction, DIRECTION, problems, time_limit)


@spellchecked
def check_step_rule(
    step: StepRule | str,
    *,
    problems: Iterable[Problem | str] = (),
    time_limit: float | None = TIME_LIMIT,
) -> Conformance:
    """Hold a step rule to its contract.

    Args:
        step: The plugin, or its registered name.
        problems: Your own ``Problem`` objects, or registered names, to run beside the kit's.
        time_limit: The check stops and fails if one run takes this many seconds. None is no limit.

    Returns:
        The report. If a check fails, ``ConformanceError`` is raised with the report instead.

    >>> check_step_rule("wolfe")["guarantee"].verdict
    'passed'
    """
    return _checked(step, STEP_RULE, problems, time_limit)


def _checked(
    given: object, role: Role, problems: Iterable[Problem | str], time_limit: float | None
) -> Conformance:
    require_time_limit("time_limit", time_limit)
    plugin, name = given, type(given).__name__
    if isinstance(given, str):
        plugin, name = create(role.kind, given, object), given
    report = examine(plugin, role, name, usable_problems(problems), time_limit)
    if report.failures:
        raise ConformanceError(report)
    return report


def require_time_limit(name: str, seconds: float | None) -> None:
    """Raise unless ``seconds`` is None or above 0."""
    if seconds is not None:
        require_number(name, seconds, 0)
        if seconds == 0:
            raise ValueError(f"{name} must be above 0 seconds")


def examine(
    plugin: object, role: Role, name: str, problems: Sequence[Problem], time_limit: float | None
) -> Conformance:
    """The report on ``plugin``, whether or not it passes."""
    if isinstance(plugin, type):
        raise TypeError(
            f"The {role.kind} is the class {plugin.__name__}; add () to make an instance"
        )
    label, progress = f"{role.kind} {name}", Progress()
    selects = role is DIRECTION and isinstance(plugin, DirectionSelector)
    if not (selects or callable(getattr(plugin, "start", None))):
        failure = CheckResult("protocol", "failed", f"{plugin!r:.80} has no start method.")
    else:
        work = functools.partial(_report, plugin, role, label, problems, progress)
        try:
            return within(time_limit, work, lambda: progress.began)
        except OutOfTime as late:
            failure = _out_of_time(late, time_limit, progress)
    return Conformance(plugin=label, checks=(failure,), steps=0, repairs={}, notes=())


def _out_of_time(late: OutOfTime, limit: float | None, progress: Progress) -> CheckResult:
    message = (
        f"A run did not end within the time limit of {limit:g} s. If the plugin or the problem is "
        "only slow, raise time_limit (--time-limit)."
    )
    failure = CheckResult("protocol", "failed", message)
    if progress.trial is not None:
        failure = progress.trial.failure("protocol", message)
    return attrs.evolve(failure, detail="\n".join([failure.detail, *whereabouts(late.stack)]))


def _report(
    plugin: object, role: Role, label: str, yours: Sequence[Problem], progress: Progress
) -> Conformance:
    groups = _groups(plugin, role, yours, progress)
    trials = _smallest_first([trial for group in groups.values() for trial in group])
    sound = [trial for trial in trials if trial.result and trial.setup.problem not in UNSOLVABLE]
    protocol = _protocol(groups, trials, role)
    checks = [protocol, _watched("untouched inputs", trials, sound)]
    if role is STEP_RULE:
        checks.append(_watched("guarantee", trials, sound))
    repeatable = [trial for trial in sound if trial not in groups["extreme scales"]]
    checks += repeats.all_checks(plugin, repeatable)
    for check, group in groups.items():
        if check != "protocol":
            blocked = CheckResult(check, "not tested", "mend the protocol first")
            judge = _under_constraints if check == CONSTRAINTS else _group
            checks.append(blocked if protocol.verdict == "failed" else judge(check, group))
    results = [trial.result for trial in sound if trial.result]
    return Conformance(
        plugin=label,
        checks=tuple(checks),
        steps=sum(result.nit for result in results),
        repairs={row: _repairs(sound, [row]) for row in role.conditions},
        notes=_notes(role, trials, sound),
    )


def _groups(
    plugin: object, role: Role, yours: Sequence[Problem], progress: Progress
) -> dict[str, list[Trial]]:
    """The runs of each check, in the first form of problem that the plugin does not decline."""

    def runs(problems: Sequence[Problem], form: Form) -> list[Trial]:
        setups = (
            Setup(role, problem, partner, progress, form=form)
            for problem in problems
            for partner in role.partners
        )
        return [Trial(untouched_copy(plugin), setup).finish() for setup in setups]

    def usual_runs(form: Form) -> dict[str, list[Trial]]:
        cases = cases_in(form)
        return {check: runs(cases[check], form) for check in cases if check != CONSTRAINTS}

    in_each_form = map(usual_runs, get_args(Form))
    groups = next(in_each_form)
    if not _accepts_any(groups):
        groups = next(filter(_accepts_any, in_each_form), groups)
    own = {_YOURS: runs(yours, "gradient")} if yours else {}
    # Constraints are tried on a direction that reads them, or that takes no other problem.
    probe = _probe(plugin, progress) if role is DIRECTION else None
    if probe and (probe.watch.readers.include_plugin or not _accepts_any(groups | own)):
        groups[CONSTRAINTS] = runs(cases_in(probe.setup.form)[CONSTRAINTS], probe.setup.form)
    return groups | own


def _accepts_any(groups: dict[str, list[Trial]]) -> bool:
    return any(trial.declined is None for group in groups.values() for trial in group)


def _probe(plugin: object, progress: Progress) -> Trial | None:
    """A few steps under constraints, unless it declines them. They count towards no verdict.

    So a direction that was written without constraints in mind cannot fail on them.
    """
    for form in get_args(Form):
        for problem in cases_in(form)[CONSTRAINTS]:
            setup = Setup(DIRECTION, problem, DIRECTION.partners[0], progress, _PROBE_STEPS, form)
            if (trial := Trial(untouched_copy(plugin), setup).finish()).declined is None:
                return trial
    return None


def _smallest_first(trials: Sequence[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: (trial.setup.problem.x0.size, trial.iteration))


def _protocol(groups: dict[str, list[Trial]], trials: list[Trial], role: Role) -> CheckResult:
    verdict = _group("protocol", groups["protocol"])
    if verdict.verdict == "failed":
        # A fault that is not special to one variable may still show most simply there.
        return _group("protocol", groups["n = 1"] + groups["protocol"])
    if any(trial.breach for trial in trials):
        return verdict
    ran = [trial for trial in trials if trial.result]
    if not ran:
        message = (
            f"It declined every problem, so nothing could be checked: {trials[0].declined}\n"
            "Give it a problem that it accepts, with problems= or --problems."
        )
        return trials[0].failure("protocol", message)
    if failure := _does_no_work("protocol", ran, role):
        return failure
    if verdict.verdict == "not tested":  # It declined this group, and kept the protocol elsewhere.
        return _group("protocol", trials)
    return verdict


def _under_constraints(check: str, trials: list[Trial]) -> CheckResult:
    """Good steps without constraints must not hide that the core makes every step under them."""
    verdict = _group(check, trials)
    if verdict.verdict != "passed" or any(trial.breach for trial in trials):
        return verdict
    ran = [trial for trial in _smallest_first(trials) if trial.result]
    return _does_no_work(check, ran, DIRECTION) or verdict


def _does_no_work(check: str, ran: list[Trial], role: Role) -> CheckResult | None:
    if all(trial.watch.refusals == len(trial.watch.answers) for trial in ran):
        answer = "a Restart" if role is DIRECTION else "None"
        message = f"{role.method} only ever returned {answer}, so the core did all of its work."
        return ran[0].failure(check, message)
    repaired = [trial for trial in ran if trial.counts.repaired]
    if repaired and not any(trial.counts.own for trial in ran):
        return repaired[0].failure(check, _never_accepted(role, repaired[0]))
    return None


def _never_accepted(role: Role, trial: Trial) -> str:
    answers = "proposals" if role is DIRECTION else "steps"
    lines = [f"None of its {answers} was accepted as given, so the core did all of its work."]
    for name in role.conditions:
        if trial.result and (row := trial.result.report[name]).failures:
            lines.append(f"{row.plugin} failed {name!r} at iteration {row.iteration}: {row.detail}")
    return "\n".join(lines)


def _group(check: str, trials: list[Trial]) -> CheckResult:
    """The plugin keeps its protocol, and raises nothing, on this group of problems."""
    for trial in _smallest_first(trials):
        if trial.breach is not None and trial.breach.check is None:
            return trial.failure(check)
    ran = [trial for trial in trials if trial.result]
    if not ran:
        declined = all(trial.declined is not None for trial in trials)
        return CheckResult(check, "not tested", "declined" if declined else "no run got to its end")
    solvable = [trial for trial in ran if trial.setup.problem not in UNSOLVABLE]
    solved = sum(trial.result.success for trial in solvable if trial.result)
    repairs = _repairs(solvable, trials[0].setup.role.conditions)
    return CheckResult(check, "passed", f"{solved} of {len(solvable)} solved, {repairs} repairs")


def _watched(check: str, trials: list[Trial], sound: list[Trial]) -> CheckResult:
    """A check that the watch makes at every call of every run."""
    for trial in trials:
        if trial.breach is not None and trial.breach.check == check:
            return trial.failure(check)
    if not sound:
        return CheckResult(check, "not tested", "no run got to its end")
    return CheckResult(check, "passed", f"{sum(len(t.watch.answers) for t in sound)} calls")


def _repairs(trials: list[Trial], rows: Sequence[str]) -> int:
    return sum(t.result.report[row].failures for t in trials if t.result for row in rows)


def _notes(role: Role, trials: list[Trial], sound: list[Trial]) -> tuple[str, ...]:
    notes = []
    if forms := {trial.setup.form for trial in trials} - {"gradient"}:
        given = "hess" if "hessian" in forms else "residuals"
        notes.append(f"it declined the usual problems, so it was given problems with {given}")
    if sound:
        repaired, steps = sum(t.counts.repaired for t in sound), sum(t.counts.steps for t in sound)
        notes.append(f"steps that the core had to repair: {repaired} of {steps}")
    for where, constrained in (("", False), (" under constraints", True)):
        if runs := [t for t in sound if bool(t.setup.problem.constraints) == constrained]:
            own = in_words(Cost(t.result.success, t.result.nfev) for t in runs if t.result)
            beside = in_words(yardstick_cost(trial.setup) for trial in runs)
            notes.append(
                f"speed{where}, in {len(runs)} runs of at most {MAX_STEPS} steps: {own} "
                f"({yardstick_name(role, runs[0].setup.problem)}: {beside})"
            )
    if refusals := sum(trial.watch.refusals for trial in sound):
        what = "restarts asked for" if role is DIRECTION else "searches that found no step"
        notes.append(f"{what}: {refusals}")
    if declined := [trial.declined for trial in trials if trial.declined is not None]:
        notes.append(f"declined {len(declined)} of {len(trials)} runs: {declined[0]}")
    return tuple(notes)
