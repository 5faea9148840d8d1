"""Calls until a solver stops by itself, on the built-in problems with no gradient."""

import optframe as of
from optframe._compare.entry import problem_tasks
from optframe._compare.race import BUDGET, TOLERANCE, target_value
from optframe._compare.task import make_task
from tests.benchmarks.default_runs import chosen, for_each, outcome, scipy_default
from tests.benchmarks.findings import Findings, Goal, Table, error_notes, geometric_mean
from tests.benchmarks.peers import BFGS

PROBLEMS = [task.name for task in problem_tasks(None)]
SOLVERS = ("auto", BFGS)
_QUICK = ("rosenbrock", "beale", "wood")


def run(options):
    names = chosen(PROBLEMS, _QUICK, options)
    found = dict(zip(names, for_each(_measure, names, options), strict=True))
    runs = dict(zip(SOLVERS, zip(*found.values(), strict=True), strict=True))
    ratios = {
        solver: geometric_mean(
            ours["calls"] / theirs["calls"] for ours, theirs in zip(own, runs[BFGS], strict=True)
        )
        for solver, own in runs.items()
    }
    rows = [
        [
            solver,
            sum(run["at the minimum"] for run in own),
            sum(run["ending"] == "success" for run in own),
            ratios[solver],
        ]
        for solver, own in runs.items()
    ]
    header = ["solver", f"solved, of {len(names)}", "successes"]
    table = Table([*header, f"calls against {BFGS}"], rows)
    goal = Goal(f"auto: calls against {BFGS}", ratios["auto"], at_most=1)
    details = Table(["problem", *SOLVERS], [[name, *map(_cell, found[name])] for name in names])
    errors = {
        (name, solver): run["error"]
        for solver, own in runs.items()
        for name, run in zip(names, own, strict=True)
        if run["error"]
    }
    return Findings([table], [goal], error_notes(errors), details.text())


def _measure(name):
    problem = of.get_problem(name)
    task = make_task(name, problem.fun, problem.x0, jac=None, bounds=problem.bounds)
    target, budget = (
        target_value(task.first, problem.minimum, TOLERANCE),
        BUDGET * (task.x0.size + 1),
    )
    return [
        {
            "calls": run.meter.calls,
            "at the minimum": run.stopped and run.value <= target,
            "ending": run.ending,
            "error": run.meter.error,
        }
        for run in (outcome(task, solve, budget) for solve in (of.minimize, scipy_default(task)))
    ]


def _cell(run):
    return f"{run['calls']} calls, {run['ending']}" + ", not at the minimum" * (
        not run["at the minimum"]
    )
