"""Polak's model at work under constraints, from one start."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.start import nearest_start
from optframe._constraints.violation import Violation
from optframe._end.constrained import Restored
from optframe._end.ending import ConstrainedTermination
from optframe._end.limits import make_limits
from optframe._model.algorithm_model import AlgorithmModel, Walk
from optframe._model.ledger import Ledger
from optframe._solver.descent import Descent, first_sample
from optframe._step.constrained import PenaltyMerit
from optframe._step.merit import stop_rule
from optframe._step.operator import Operator
from optframe._step.solver import Solver, default_method
from optframe._values.arrays import Array
from optframe._values.errors import UndefinedStart
from optframe._values.state import State
from optframe._values.status import Halt, Status

# A search for a feasible point that has found none in so many steps gives no verdict.
_SEARCH_LIMITS = make_limits(gtol=None, until=None, max_iter=500, max_evals=None, max_time=None)


class ConstrainedDescent(Descent):
    """The same loop, with the penalty function as c."""

    def __init__(
        self,
        solver: Solver,
        iterates: Iterates,
        ledger: Ledger,
        x0: Array,
        state: Callable[[], State[Any]],
    ) -> None:
        start = _first_iterate(iterates, x0)
        self._ledger, self.iterates = ledger, iterates
        merit = PenaltyMerit(solver.safeguards, iterates, ledger, start)
        self.operator = Operator(solver, merit, iterates.objective, ledger, start)
        self.termination = ConstrainedTermination(
            iterates,
            ledger,
            self.operator,
            merit.progress,
            solver.safeguards,
            state,
            least_violation,
        )
        self._walk = Walk(AlgorithmModel(operator=self._successor, stop_rule=stop_rule), start)
        self._move = None

    def answer(self, status: Status) -> Sample:
        """The point that a verdict is about, and otherwise the best feasible one, if any."""
        judged = status.success or status is Status.INFEASIBLE
        return self.here if judged else self.iterates.best or self.here

    def differentiate_best(self) -> None:
        """A run that failed reports its best point, which may be a trial that has no gradient."""
        if (best := self.iterates.best) is not None and best.gradient_norm == math.inf:
            self.iterates.linearize(best)


def _first_iterate(iterates: Iterates, x0: Array) -> Iterate:
    """Within the linear constraints, unless F or another constraint is undefined there."""

    def begin(x: Array) -> Iterate:
        values = iterates.constraints.begin(x)
        return iterates.begin(first_sample(iterates.objective, x), values)

    if (nearest := nearest_start(iterates.objective, iterates.constraints, x0)) is not x0:
        with contextlib.suppress(UndefinedStart):
            return begin(nearest)
    return begin(x0)


def least_violation(iterates: Iterates, here: Iterate) -> Restored:
    """Minimize the sum of the squared violations from a point, without calling F.

    It is an ordinary fit, so it too leaves saddles and maxima, and confirms its minimum. The linear
    constraints that have been met are its own constraints.
    """
    violation, kept = Violation(iterates, here), here.model.must_hold
    fit, ledger, start = violation.objective(), Ledger("off", []), here.x.copy()
    solver = default_method(squares=True, constrained=bool(kept.any()))
    if kept.any():
        linear = Iterates(fit, iterates.constraints.linear_part(kept, fit))
        descent: Descent = ConstrainedDescent(solver, linear, ledger, start, _no_state)
    else:
        descent = Descent(solver, fit, ledger, start, _no_state)
    ending, moved, blocking = None, True, kept.copy()
    try:
        with descent.operator.plugins.listening():
            while not violation.is_negligible(fit.residuals(descent.here.x)):
                if ending := descent.decide(_SEARCH_LIMITS, stalled=not moved):
                    break
                moved = descent.step()
    except Halt as halt:
        if halt.status is not Status.UNBOUNDED:
            raise
        return Restored(here.x, False, blocking)
    if isinstance(descent.here, Iterate):
        blocking[kept] = descent.here.model.multipliers != 0
    status = Status.UNFINISHED if ending is None else ending.status
    # The fit takes differences for an exact Jacobian, and finds them wrong where they vanish.
    vanished = status is Status.BAD_GRADIENT and iterates.constraints.differenced
    return Restored(descent.here.x, status.success or vanished, blocking)


def _no_state() -> State[Any]:
    raise AssertionError("Only a criterion asks for a state, and this search has none")
