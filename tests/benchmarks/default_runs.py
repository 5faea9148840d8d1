"""Runs with default options, which the solver ends by itself. Shared by several sections."""

import functools
import math
import warnings
from concurrent.futures import ProcessPoolExecutor

import attrs

from optframe._compare.race import Meter

BUDGET = 6000
_MOST_FOR_DENSE_BFGS = 1000


@attrs.frozen
class Outcome:
    """One run. If it raised or spent the budget, it did not stop, and ``value`` is its lowest F."""

    meter: Meter
    value: float
    stopped: bool
    success: bool

    @property
    def ending(self):
        if self.stopped:
            return "success" if self.success else "failure"
        return "error" if self.meter.error else "no stop"


def outcome(task, solve, budget=BUDGET):
    """The solver is not told the budget, so that it runs just as it would for a user."""
    meter = Meter(task, budget)
    answer = meter.run(solve)
    if answer is None:
        return Outcome(meter, meter.lowest, stopped=False, success=False)
    return Outcome(meter, float(answer.fun), stopped=True, success=bool(answer.success))


def scipy_default(task, *, tolerances=True):
    """What a SciPy user would run: BFGS, or L-BFGS-B with bounds or many variables."""
    from scipy.optimize import minimize

    dense = task.box is None and task.x0.size <= _MOST_FOR_DENSE_BFGS
    off = {"gtol": 0} if dense else {"gtol": 0, "ftol": 0}
    method = "BFGS" if dense else "L-BFGS-B"
    return functools.partial(minimize, method=method, options={} if tolerances else off)


def chosen(names, quick, options):
    """Those of ``names`` that the options ask for."""
    wanted = options.problems or (quick if options.quick else names)
    return [name for name in names if name in wanted]


def for_each(work, names, options):
    with ProcessPoolExecutor(options.jobs) as pool:
        return list(pool.map(functools.partial(_quietly, work), names))


def _quietly(work, name):
    with warnings.catch_warnings():
        warnings.showwarning = lambda *_: None  # A filter is not enough: statsmodels adds its own.
        return work(name)


def largest(values):
    return max(values, default=math.nan)
