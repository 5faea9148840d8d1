"""``compare``."""

from collections.abc import Iterable, Mapping

import numpy as np

from optframe._compare.comparison import Comparison, gather
from optframe._compare.entrants import Entrant, label_entrants, require_distinct
from optframe._compare.race import TOLERANCE, race
from optframe._compare.task import Task, make_task
from optframe._entry.problems import get_problem
from optframe._registry.registry import installed_plugins
from optframe._values.problem import Problem
from optframe._values.spelling import spellchecked
from optframe._values.validation import require_count, require_number

_DISTRIBUTION = "polak-optframe"


@spellchecked
def compare(
    solvers: Iterable[Entrant] | Mapping[str, Entrant],
    problems: Iterable[Problem | str] | None = None,
    *,
    max_evals: int | np.integer | None = None,
    tolerance: float | np.floating = TOLERANCE,
) -> Comparison:
    """Count the calls that each solver needs to reach each problem's minimum.

    One call gives F and the gradient together, or F alone if the problem has no gradient. A solver
    that raises an exception is reported in ``errors``, and the comparison goes on.

    Args:
        solvers: Method names, ``"direction/step"`` pairs, ``Solver`` objects or functions; or a
            dict of them by label. A function is called like SciPy's ``minimize``, as
            ``solve(fun, x0, jac=bool, bounds=pairs or None)``; turn its own tolerances off. If
            the problem has constraints, it also gets ``constraints=``, as SciPy's objects.
        problems: ``Problem`` objects or registered names. By default, all the built-in ones.
        max_evals: The calls after which a problem is unsolved. By default 1,500, or 1,500(n + 1)
            without a gradient.
        tolerance: Solved means F <= f + tolerance * min(F(x0) - f, max(1, abs(f))), where f is the
            problem's minimum or, if that is unknown, the lowest F that any of the solvers finds.
            Only points that meet the problem's bounds and constraints count.

    Returns:
        A ``Comparison``, which prints as a table and can plot a performance profile.

    >>> comparison = compare(["bfgs", "steepest-descent"], ["rosenbrock", "beale"])
    >>> comparison.solved("bfgs"), comparison.ratio("bfgs", "steepest-descent") < 1
    (2, True)
    """
    return compare_tasks(solvers, problem_tasks(problems), max_evals, tolerance)


def compare_tasks(
    solvers: Iterable[Entrant] | Mapping[str, Entrant],
    tasks: Iterable[Task],
    max_evals: int | np.integer | None,
    tolerance: float | np.floating,
) -> Comparison:
    """Check every argument, and only then run the solvers."""
    entrants = label_entrants(solvers)
    if max_evals is not None:
        require_count("max_evals", max_evals, 1)
        max_evals = int(max_evals)
    require_number("tolerance", tolerance, 0)
    if tolerance >= 1:
        raise ValueError(f"tolerance must be below 1, not {tolerance!r}")
    ready = list(tasks)
    require_distinct("problem", [task.name for task in ready], "Give each its own name.")
    try:
        races = [race(task, entrants, max_evals, float(tolerance)) for task in ready]
    finally:
        for release in filter(None, (task.release for task in ready)):
            release()
    return gather(list(entrants), races)


def problem_tasks(problems: Iterable[Problem | str] | None) -> Iterable[Task]:
    """The problems as tasks, each tried at its start when it is taken."""
    if problems is None:
        # Not every registered problem: installing a plugin must change no result.
        problems = [
            f"{plugin.name}:{name}"
            for plugin in installed_plugins()
            if plugin.name == _DISTRIBUTION
            for name in plugin.provides.get("problem", ())
        ]
    return map(problem_task, resolve_problems(problems))


def resolve_problems(problems: Iterable[Problem | str]) -> Iterable[Problem]:
    """The problems, with each name looked up when it is taken."""
    if isinstance(problems, str) or not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list, not a {type(problems).__name__}; put it in []")
    return map(_problem, problems)


def _problem(given: Problem | str) -> Problem:
    if not isinstance(given, Problem | str):
        raise TypeError(f"Each problem must be a name or a Problem(name, fun, x0), not {given!r}")
    return get_problem(given) if isinstance(given, str) else given


def problem_task(problem: Problem) -> Task:
    """The problem as a task, tried at its start."""
    return make_task(
        str(problem.name),
        problem.fun,
        problem.x0,
        jac=problem.jac,
        bounds=problem.bounds,
        minimum=problem.minimum,
        constraints=problem.constraints,
    )
