"""Runs solvers on one problem, counting their calls from outside so that all pay alike."""

import functools
import math
import warnings
from collections.abc import Mapping

import attrs
import numpy as np

from optframe._compare.entrants import Ours, OutsideSolver
from optframe._compare.task import Pair, Task
from optframe._solver.own_steps import OwnSteps
from optframe._values.arrays import Array

BUDGET = 1500
"""The calls allowed by default. A problem without a gradient gets n + 1 times as many."""
TOLERANCE = 1e-6


class _Finished(BaseException):
    """Ends a solver's run from inside a call. Not an Exception, so that no solver swallows it."""


def target_value(first: float, best: float, tolerance: float) -> float:
    """The F that counts as solved, on a problem that falls from ``first`` to ``best``."""
    return best + tolerance * min(max(first - best, 0.0), max(1.0, abs(best)))


class Meter:
    """The function that a solver is given. It counts calls, and notes each new lowest value.

    Attributes:
        lows: (calls so far, F) at each improvement.
        lowest_x: Where the last of them was.
        cut_short: Whether the target or the budget ended the run.
        error: What the solver raised, if anything.
    """

    def __init__(
        self, task: Task, budget: int, target: float = -math.inf, tolerance: float = TOLERANCE
    ) -> None:
        self._tolerance = tolerance
        self._task = task
        self._budget = budget
        self._target = target
        self.calls = 0
        self.lows: list[tuple[int, float]] = []
        self.lowest = math.inf
        self.lowest_x = task.x0
        self.cut_short = False
        self.error: str | None = None

    def __call__(self, x: Array) -> Pair | float:
        """Evaluate the problem at ``x``, unless the run is over."""
        if self.calls >= self._budget or self.lowest <= self._target:
            self.cut_short = True
            raise _Finished
        self.calls += 1
        x = np.array(x)
        returned = self._task.evaluate(x)
        if not np.iscomplexobj(x):  # A complex step is paid for, but is no candidate.
            value = returned[0] if isinstance(returned, tuple) else returned
            self.note(x, float(np.asarray(value).item()))
        return returned

    def run(self, solve: OutsideSolver) -> object:
        """Let ``solve`` loose on the problem. Returns its answer, or None if it gave none."""
        try:
            return self._call(solve)
        except _Finished:
            return None
        except (Exception, SystemExit) as error:
            if not self.cut_short:  # Compiled solvers turn our signal into errors of their own.
                self.error = f"{type(error).__name__}: {error}"
            return None

    def cost(self, target: float) -> float:
        """The calls that it took to reach ``target``, or inf."""
        return next((calls for calls, value in self.lows if value <= target), math.inf)

    def note(self, x: Array, value: float) -> None:
        """Keep ``value`` if it is the lowest so far, finite, and from a feasible point."""
        if -math.inf < value < self.lowest and self._task.allows(x, self._tolerance):
            self.lowest, self.lowest_x = value, x
            self.lows.append((self.calls, value))

    def _call(self, solve: OutsideSolver) -> object:
        task, constraints = self._task, self._task.constraints
        call = functools.partial(solve, self, task.x0.copy(), jac=task.paired, bounds=task.bounds)
        if constraints is None:
            return call()
        if isinstance(solve, Ours):
            return call(constraints=constraints.ours)
        with warnings.catch_warnings():
            # SciPy's BFGS and the like would only warn, and then solve another problem.
            warnings.filterwarnings("error", "Method .* cannot handle constraints")
            return call(constraints=constraints.for_scipy())


@attrs.frozen
class Row:
    """One problem's results: each solver's cost and steps in order, and the errors by solver."""

    problem: str
    size: int
    minimum: float
    costs: tuple[float, ...]
    errors: Mapping[str, str]
    steps: tuple[float, ...]
    repairs: tuple[float, ...]


def race(
    task: Task,
    solvers: Mapping[str, OutsideSolver],
    max_evals: int | None = None,
    tolerance: float = TOLERANCE,
) -> Row:
    """Run each solver to the target. If the minimum is unknown, the lowest F found sets it."""
    budget = max_evals or BUDGET * (1 if task.paired else task.x0.size + 1)
    best = task.minimum
    feasible_start = task.allows(task.x0, tolerance)

    def target_for(best: float) -> float:
        # From an infeasible start F may have to rise, or end where it began.
        first = task.first if feasible_start else best + (abs(task.first - best) or math.inf)
        return target_value(first, best, tolerance)

    target = -math.inf if best is None else target_for(best)
    meters = {label: Meter(task, budget, target, tolerance) for label in solvers}
    counts: dict[str, OwnSteps] = {}
    for label, solve in solvers.items():
        if isinstance(solve, Ours):
            counts[label] = OwnSteps()
            solve = attrs.evolve(solve, counts=counts[label])
        meters[label].run(solve)
    if best is None:
        unmoved = task.first if feasible_start else math.inf
        best = min(unmoved, *(meter.lowest for meter in meters.values()))
        # If nobody moved, calling the start solved would reward a wrong gradient or a crash.
        if best < unmoved:
            target = target_for(best)
    return Row(
        task.name,
        task.x0.size,
        best,
        tuple(meter.cost(target) for meter in meters.values()),
        {label: meter.error for label, meter in meters.items() if meter.error},
        tuple(counts[label].steps if label in counts else math.nan for label in solvers),
        tuple(counts[label].repaired if label in counts else math.nan for label in solvers),
    )
