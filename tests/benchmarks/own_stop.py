"""Calls until a solver stops by itself, with default options, on real workloads."""

import math

import attrs

import optframe as of
from optframe._compare.race import TOLERANCE, target_value
from tests.benchmarks.default_runs import chosen, for_each, largest, outcome, scipy_default
from tests.benchmarks.findings import Findings, Goal, Table, error_notes, geometric_mean
from tests.benchmarks.workloads import atoms, learning, likelihoods, many_variables, physics

SMALL = likelihoods.WORKLOADS | learning.WORKLOADS | physics.WORKLOADS | atoms.WORKLOADS
LARGE = many_variables.WORKLOADS
PROBLEMS = SMALL | LARGE
SOLVERS = ("auto", "SciPy")
_QUICK = ("probit", "sparse-code", "resonance", "silver-icosahedron", "phase-field")
_GRACE = 10  # Added to the reach in the worst case, since any stop takes a few calls to confirm.
_LONGEST = f"largest stop / (reach + {_GRACE})"


@attrs.frozen
class Cost:
    """What one solver paid on one workload.

    Attributes:
        stop: The calls that it made in all.
        reach: The calls until F was first at the minimum, or inf.
        at_minimum: Whether it stopped by itself, with its answer at the minimum.
    """

    stop: int
    reach: float
    at_minimum: bool
    ending: str
    error: str | None = None

    @property
    def solved(self):
        return self.at_minimum and self.ending == "success"


def measure(name, workload, solve=of.minimize):
    """Our cost and SciPy's. The lowest F is also sought by SciPy with its tolerances off."""
    task = workload.task(name)
    thorough = scipy_default(task, tolerances=False)
    runs = [outcome(task, each) for each in (solve, scipy_default(task), thorough)]
    if workload.other_start is not None:
        runs.append(outcome(attrs.evolve(task, x0=workload.other_start), thorough))
    target = target_value(task.first, min(run.meter.lowest for run in runs), TOLERANCE)
    ours, theirs = (_cost(run, target) for run in runs[:2])
    return ours, attrs.evolve(theirs, reach=min(theirs.reach, runs[2].meter.cost(target)))


def _cost(run, target):
    meter, at_minimum = run.meter, run.stopped and run.value <= target
    return Cost(meter.calls, meter.cost(target), at_minimum, run.ending, meter.error)


def summary(costs, peers):
    """A solver's figures, from its costs and the peer's on the same workloads."""
    pairs = list(zip(costs, peers, strict=True))
    # A run that reached the minimum and never stopped counts; one that stopped short does not.
    reached = [cost for cost in costs if cost.reach <= cost.stop]
    return {
        "solved": sum(cost.at_minimum for cost in costs),
        "solved, with success": sum(cost.solved for cost in costs),
        "cost against SciPy": geometric_mean(
            a.reach / b.reach for a, b in pairs if a.reach + b.reach < math.inf
        ),
        "calls against SciPy": geometric_mean(
            a.stop / b.stop for a, b in pairs if a.reach <= a.stop and b.at_minimum
        ),
        "stop / reach": geometric_mean(cost.stop / cost.reach for cost in reached),
        _LONGEST: largest(cost.stop / (cost.reach + _GRACE) for cost in reached),
    }


def run(options):
    names = chosen(PROBLEMS, _QUICK, options)
    found = dict(zip(names, for_each(_measure, names, options), strict=True))
    tables, goals = [], []
    for size, group in (("small", SMALL), ("large", LARGE)):
        if pairs := [found[name] for name in names if name in group]:
            ours, theirs = zip(*pairs, strict=True)
            figures = summary(ours, theirs)
            rows = [["auto", *figures.values()], ["SciPy", *summary(theirs, theirs).values()]]
            tables.append(Table([f"{len(pairs)} {size} workloads", *figures], rows))
            goals += _goals(size, figures, len(pairs))
    header = ["workload", *(f"{s}: {c}" for s in SOLVERS for c in ("stop", "reach", "ending"))]
    details = [[name, *_cells(ours), *_cells(theirs)] for name, (ours, theirs) in found.items()]
    errors = {
        (name, solver): cost.error
        for name, costs in found.items()
        for solver, cost in zip(SOLVERS, costs, strict=True)
        if cost.error
    }
    return Findings(tables, goals, error_notes(errors), Table(header, details).text())


def _measure(name):
    return measure(name, PROBLEMS[name]())


def _goals(size, figures, count):
    if size == "large":
        return [Goal("large: stop / reach", figures["stop / reach"], at_most=1.4)]
    return [
        Goal("small: solved, with success", figures["solved, with success"], at_least=count),
        Goal("small: calls against SciPy", figures["calls against SciPy"], at_most=0.85),
        Goal(f"small: {_LONGEST}", figures[_LONGEST], at_most=2.5),
    ]


def _cells(cost):
    return [
        cost.stop,
        cost.reach,
        cost.ending + ("" if cost.at_minimum else ", not at the minimum"),
    ]
