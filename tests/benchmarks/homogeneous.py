"""Calls to locate the minimum of a shifted (x'Ax)^(d/2), with and without a constant offset."""

import itertools
import math
import warnings

import numpy as np

from optframe._compare.race import BUDGET, Meter
from optframe._compare.task import make_task
from tests.benchmarks.findings import Findings, Goal, Table, error_notes, geometric_mean
from tests.benchmarks.peers import BFGS, LBFGSB, lineup

SOLVERS = ("auto", "bfgs", "jacobson-pels", BFGS, LBFGSB)
_CONDITION = 1e3
_ACCURACY = 1e-6


def family_member(n, degree, seed, offset):
    """The task, which starts from the origin, and its minimizer."""
    rng = np.random.default_rng([n, seed])
    rotation, _ = np.linalg.qr(rng.standard_normal((n, n)))
    matrix = rotation * np.geomspace(1, _CONDITION, n) @ rotation.T
    centre = rng.standard_normal(n)

    def pair(x):
        slope = matrix @ (x - centre)
        form = (x - centre) @ slope
        scale = degree * form ** (degree / 2 - 1) if form else 0.0
        return form ** (degree / 2) + offset, scale * slope

    name = f"n={n} d={degree:g} seed={seed} offset={offset:g}"
    return make_task(name, pair, np.zeros(n), jac=True), centre


class DistanceMeter(Meter):
    """Judges a point by its relative distance from the minimizer, not by F."""

    def __init__(self, task, centre):
        super().__init__(task, BUDGET, _ACCURACY)
        self._centre = centre

    def note(self, x, value):
        super().note(x, np.linalg.norm(x - self._centre) / np.linalg.norm(self._centre))


def relative_cost(cases, solver):
    """The geometric mean of calls / (n + 3). An unsolved case is charged the whole budget."""
    return geometric_mean(min(costs[solver], BUDGET) / (n + 3) for n, _, costs in cases)


def run(options):
    sizes, degrees, seeds = (4, 10, 20, 50), (1.5, 2, 3, 4, 5), range(3)
    if options.quick:
        sizes, degrees, seeds = (4, 10), (1.5, 4), range(1)
    tables, goals, notes, details, errors = [], [], [], [], {}
    for offset in (0, 1):
        cases = []
        for n, degree, seed in itertools.product(sizes, degrees, seeds):
            task, centre = family_member(n, degree, seed, offset)
            costs = _costs(task, centre, errors)
            cases.append((n, degree, costs))
            details.append([task.name, *costs.values()])
        groups = {f"n = {n}": [case for case in cases if case[0] == n] for n in sizes}
        groups |= {f"d = {d:g}": [case for case in cases if case[1] == d] for d in degrees}
        rows = [
            [label, *(relative_cost(group, solver) for solver in SOLVERS)]
            for label, group in (groups | {"all": cases}).items()
        ]
        solved = [sum(costs[solver] < math.inf for *_, costs in cases) for solver in SOLVERS]
        rows.append([f"reaches b, of {len(cases)}", *solved])
        tables.append(Table([f"calls / (n + 3), offset {offset}", *SOLVERS], rows))
        ours = relative_cost(cases, "auto")
        goals.append(Goal(f"auto: calls / (n + 3), offset {offset}", ours, at_most=2))
        notes.append(
            f"With offset {offset}, the cost with the homogeneous model (auto) is "
            f"{ours / relative_cost(cases, 'bfgs'):.3f} of the cost without it (bfgs)."
        )
    return Findings(
        tables, goals, notes + error_notes(errors), Table(["case", *SOLVERS], details).text()
    )


def _costs(task, centre, errors):
    costs = {}
    for label, solve in lineup(SOLVERS).items():
        meter = DistanceMeter(task, centre)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            meter.run(solve)
        costs[label] = meter.cost(_ACCURACY)
        if meter.error:
            errors[task.name, label] = meter.error
    return costs
