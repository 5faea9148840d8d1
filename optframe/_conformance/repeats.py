"""The checks that repeat a sound run under other circumstances, and expect the same answers."""

import pickle
from collections.abc import Callable, Sequence

import attrs

from optframe._conformance.findings import CheckResult
from optframe._conformance.trial import Setup, Trial
from optframe._conformance.watch import untouched_copy
from optframe._values.problem import Problem

_STEPS = 12


def all_checks(plugin: object, trials: Sequence[Trial]) -> list[CheckResult]:
    """The four verdicts. Three checks share their runs, and are made apart only to name a fault."""
    if trials and _repeats_under_every_strain(plugin, trials):
        first, second, last = (
            _passed(check, trials) for check in ("determinism", "no shared state", "pickling")
        )
        return [first, second, restarts(plugin, trials), last]
    first = determinism(plugin, trials)
    if first.verdict == "failed":
        trials = []  # Every comparison would fail, for the one reason.
    return [first, *(check(plugin, trials) for check in (no_shared_state, restarts, pickling))]


def _repeats_under_every_strain(plugin: object, trials: Sequence[Trial]) -> bool:
    """Whether copies made by pickling answer as before, though each serves several runs."""
    by_problem: dict[Problem, list[Trial]] = {}
    for trial in trials:
        by_problem.setdefault(trial.setup.problem, []).append(trial)
    try:
        pickled = pickle.dumps(plugin)
        copies = [pickle.loads(pickled) for _ in by_problem]
    except Exception:
        return False
    # The runs with the second partner find out whether those with the first left anything behind.
    return not any(
        _difference_in_company(one, first)
        for one, group in zip(copies, by_problem.values(), strict=True)
        for first in (group if len(group) > 1 else group * 2)
    )


def determinism(plugin: object, trials: Sequence[Trial]) -> CheckResult:
    """Another copy of the plugin gives the same answers, bit for bit."""
    return _repeat(
        "determinism",
        trials,
        lambda first: _difference(first, Trial(untouched_copy(plugin), _brief(first))),
        "The same run, made twice, gave different answers. Seed any random numbers in start, and "
        "keep no memory in a class or a module.",
    )


def no_shared_state(plugin: object, trials: Sequence[Trial]) -> CheckResult:
    """One object serves two runs at once, and then a third, as if each were its only one."""

    def shared(first: Trial) -> Trial | None:
        one = untouched_copy(plugin)
        return _difference_in_company(one, first) or _difference(first, Trial(one, _brief(first)))

    return _repeat(
        "no shared state",
        trials,
        shared,
        "A run's answers changed when another run used the same object. Keep settings in the "
        "plugin, and all memory in a new object that start returns.",
    )


def restarts(plugin: object, trials: Sequence[Trial]) -> CheckResult:
    """Memory from a restart behaves like that of a plugin never used."""
    count = 0
    for first in trials:
        again = Trial(untouched_copy(plugin), _brief(first), restarting=True).finish()
        if again.breach is not None and again.breach.check != "guarantee":
            return again.failure("restarts")
        count += max(again.watch.starts - 1, 0)
    return CheckResult("restarts", "passed" if count else "not tested", f"{count} restarts")


def pickling(plugin: object, trials: Sequence[Trial]) -> CheckResult:
    """The plugin survives the trip to another process."""
    try:
        pickled = pickle.dumps(plugin)
        pickle.loads(pickled)
    except Exception as error:
        return CheckResult(
            "pickling",
            "failed",
            f"pickle.loads(pickle.dumps(plugin)) raised {type(error).__name__}: {error}\nDefine "
            "its class at the top of a module, and keep lambdas, locks and files out of it.",
        )
    return _repeat(
        "pickling",
        trials,
        lambda first: _difference(first, Trial(pickle.loads(pickled), _brief(first))),
        "After pickling it gives different answers: a setting was lost on the way.",
    )


def _brief(first: Trial) -> Setup:
    """Memory that leaks shows early, so only the opening steps are repeated."""
    return attrs.evolve(first.setup, steps=_STEPS)


def _repeat(
    check: str, trials: Sequence[Trial], differing: Callable[[Trial], Trial | None], message: str
) -> CheckResult:
    for first in trials:
        if again := differing(first):
            return again.failure(check, f"{message}\n{again.breach}" if again.breach else message)
    if not trials:
        return CheckResult(check, "not tested", "it needs runs that can be repeated")
    return _passed(check, trials)


def _passed(check: str, trials: Sequence[Trial]) -> CheckResult:
    return CheckResult(check, "passed", f"{len(trials)} runs repeated bit for bit")


def _difference_in_company(one: object, first: Trial) -> Trial | None:
    """The run that departs from ``first``, of two that use ``one`` at once, if either does."""
    # The neighbour is a step ahead, so that the two never write the same thing.
    neighbour = Trial(one, _brief(first))
    neighbour.advance()
    again = Trial(one, _brief(first))
    return _difference(first, again, neighbour.advance) or _difference(first, neighbour)


def _difference(
    first: Trial, again: Trial, between_steps: Callable[[], object] = lambda: None
) -> Trial | None:
    """``again``, stopped at its first answer that is not ``first``'s; None if there is none."""
    expected, answers = first.watch.answers, again.watch.answers
    while again.advance():
        if answers != expected[: len(answers)]:
            return again
        between_steps()
    if again.result is not None and again.result.nit == _STEPS:
        expected = expected[: len(answers)]
    return again if again.result is None or answers != expected else None
