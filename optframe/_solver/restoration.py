"""The search for a feasible point, from one at which the steps are stuck."""

from typing import Any, NamedTuple

from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.problem import ConstrainedProblem, make_problem
from optframe._constraints.violation import Violation
from optframe._end import messages
from optframe._end.ending import Waiting
from optframe._end.limits import make_limits
from optframe._examine.answers import Fault
from optframe._model.ledger import Ledger
from optframe._solver.descent import Descent
from optframe._step.merit import Move
from optframe._step.solver import default_method
from optframe._values.arrays import Array, Mask, same
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.report import Event
from optframe._values.state import State
from optframe._values.status import Halt, Status

# A search for a feasible point that has found none in so many steps gives no verdict.
_SEARCH_LIMITS = make_limits(gtol=None, until=None, max_iter=500, max_evals=None, max_time=None)
_RESTORED = Event("restart", "the violation was minimized without regard to F")


class _Restored(NamedTuple):
    """Where a search for a feasible point has ended.

    Attributes:
        least: Whether the violation is confirmed to be at a local minimum there.
        blocking: The linear constraints that keep it from falling further.
    """

    x: Array
    least: bool
    blocking: Mask


def restore(problem: ConstrainedProblem, here: Iterate) -> Waiting:
    """Go on from a feasible point if one can be found, and otherwise say why there is none."""
    iterates = problem.iterates
    restored = _least_violation(iterates, here)
    after = here if same(restored.x, here.x) else iterates.at(restored.x)
    if after is not here and not iterates.linearize(after):
        after, restored = here, restored._replace(least=False)
    iterates.keep_away_from(here)
    feasible = iterates.feasible(after) or iterates.allow_for_noise(after)
    found = after if feasible or iterates.allow_for_last_digits(after) else iterates.best
    if found is not None and iterates.linearize(found):
        return Waiting(Move(found, 0.0, _RESTORED))
    if found is not None:
        after, diagnosis = here, Diagnosis(Cause.NO_MULTIPLIERS)
    elif after.violations.max() < here.violations.max() / 10 and not after.model.capped.any():
        return Waiting(Move(after, 0.0, _RESTORED))  # The linear model there can mend the rest.
    elif restored.least:
        message = messages.infeasible(iterates, after, restored.blocking)
        diagnosis = Diagnosis(Cause.INFEASIBLE, message)
    else:
        diagnosis = Diagnosis(Cause.VIOLATED, messages.not_restored(problem.constraints, after))
    return Waiting(Move(after, 0.0, _RESTORED), Fault.of(problem.objective, after, diagnosis))


def _least_violation(iterates: Iterates, here: Iterate) -> _Restored:
    """Minimize the sum of the squared violations from a point, without calling F.

    It is an ordinary fit, so it too leaves saddles and maxima, and confirms its minimum. The linear
    constraints that have been met are its own constraints.
    """
    violation, kept = Violation(iterates, here), here.model.must_hold
    fit, ledger, start = violation.objective(), Ledger("off", []), here.x.copy()
    solver = default_method(squares=True, constrained=bool(kept.any()))
    linear = iterates.constraints.linear_part(kept, fit) if kept.any() else None
    problem = make_problem(fit, linear)
    descent = Descent(solver, problem, ledger, problem.begin(start), _no_state, restore)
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
        return _Restored(here.x, False, blocking)
    if isinstance(descent.here, Iterate):
        blocking[kept] = descent.here.model.multipliers != 0
    return _Restored(descent.here.x, ending is not None and ending.status.success, blocking)


def _no_state() -> State[Any]:
    raise AssertionError("Only a criterion asks for a state, and this search has none")
