"""When to examine: a cheap sign, looked for after each step, that a run may be done.

A false alarm costs calls, and never a wrong verdict.
"""

import math
from typing import NamedTuple

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate
from optframe._constraints.problem import ConstrainedProblem
from optframe._derivatives.objective import Objective
from optframe._examine.tolerance import ALL_BUT_ZERO, SETTLED, SHARE, tenth_digit
from optframe._step.constrained import PenaltyMerit
from optframe._step.operator import Operator
from optframe._step.penalty import PenaltyPath
from optframe._step.progress import MOST_PATIENCE, Progress
from optframe._values.arrays import EPS
from optframe._values.floor import Floor

# Squares of a gradient this far below the first would underflow inside any plugin.
_UNDERFLOW = 1e-140
# Up to this size, the examination's own Newton steps finish a run quickly.
_SMALL = 100
# So where F is heading for 0, they take over once this share of its fall is left.
_SHARE_OF_FALL = 1e-11
# The decrease is summed over this share of the steps, since slow progress comes in lulls.
_WINDOW = 0.1
# A large problem converges linearly, so the sums go on falling at their rate, but never count as
# less than this share of the last.
_LEAST_LEFT = 0.2
# A step that cuts the gradient by this factor is taken to have landed on the minimum.
_LANDING = 1e-2
# A decrease within this many times F's error cannot be told from none.
_ERRORS = 3.0
# A Newton step of this share of x shows that the minimum is still far off.
_FAR = 0.1
# While a fit's own step is long, this share of the usual decrease is waited for.
_MORE_DIGITS = 1e-4
# Under constraints, a run is stuck after so many idle steps.
_PATIENCE = 5


class Alarm(NamedTuple):
    """A call for an examination.

    Attributes:
        stuck: Whether the operator found no step, or its steps have stagnated.
        urgent: Whether something must be done even if x cannot be put on the constraints.
        longest_step: A Newton step longer than this share of x shows that the call came too soon.
    """

    stuck: bool = False
    urgent: bool = False
    longest_step: float = math.inf


_PLAIN, _HOPEFUL = Alarm(), Alarm(longest_step=_FAR)


class Past(NamedTuple):
    """The examinations that a run has gone on from.

    Attributes:
        last: F where the last one led, or at the start.
        lowest: The lowest F that any has led to. It is inf before the first.
        futile: How many in a row have led no lower than that.
        left: How much further the last one expected F to fall.
        zero: The F that it would have taken for 0.
    """

    last: float
    lowest: float = math.inf
    futile: int = 0
    left: float = math.nan
    zero: float = 0.0

    def after(self, fun: float, left: float, fall: float, floor: Floor) -> "Past":
        """With one more, which has led to a feasible point where F is ``fun``."""
        gained = fun < self.lowest - floor.resolution(fun)
        futile = 0 if gained else self.futile + 1
        zero = min(tenth_digit(floor), ALL_BUT_ZERO * fall)
        return Past(fun, min(self.lowest, fun), futile, left, zero)


class StepTrigger:
    """Goes by what the last steps have gained."""

    def __init__(self, objective: Objective, progress: Progress, start: Sample) -> None:
        self._objective, self._progress = objective, progress
        self._patience = min(10 + 2 * start.x.size, MOST_PATIENCE)
        self._least_gradient = _UNDERFLOW * start.gradient_norm
        self._small = start.x.size <= _SMALL

    def alarm(self, here: Sample, allowed: float | None, stalled: bool, past: Past) -> Alarm | None:
        """``allowed`` is the decrease that the user allows to be left, or None for the default."""
        objective, progress = self._objective, self._progress
        if stalled or progress.idle_steps >= self._patience:
            return Alarm(stuck=True)
        # Until its first false alarm, a small problem is taken to be converging fast.
        hopeful = self._small and past.lowest == math.inf
        alarm = _HOPEFUL if hopeful else _PLAIN
        if here.gradient_norm <= self._least_gradient:
            return alarm
        if allowed == 0 or not progress.steps:
            return None
        if (wanted := allowed) is None:
            of_fall = (_SHARE_OF_FALL if self._small else EPS) * (
                past.last - here.reference
            ) + past.zero
            if 0 <= here.fun <= of_fall:  # An F so close to 0 is not passing through it.
                return alarm
            wanted = SHARE * min(abs(here.fun), progress.fall) + of_fall
        if not objective.exact:
            wanted += _ERRORS * objective.floor.error(here.fun)
        if past.left <= wanted and here.fun == past.last:
            return alarm
        left, contraction = progress.decreases[-1], progress.contraction
        if contraction < (1.0 if hopeful else _LANDING):
            # A sharp cut may only mean the floor of a valley. If steps are cheap, wait for another.
            cheap = contraction < _LANDING and not objective.gradient_cost
            if left * contraction ** (1 if cheap else 2) <= wanted and self._step_is_short(here):
                return alarm
        if left > wanted or (left := self._recent_decrease()) > wanted:
            return None
        # In a curved valley the method may still add digits that straight steps cannot.
        done = left <= _MORE_DIGITS * wanted or allowed is not None or self._step_is_short(here)
        return alarm if done else None

    def _step_is_short(self, here: Sample) -> bool:
        step = self._objective.newton_step(here)
        return step is None or self._objective.relative(here.x, step) <= SETTLED

    def _recent_decrease(self) -> float:
        """The decrease that is left, as far as that of the last steps tells."""
        progress = self._progress
        count, decreases = max(2, math.ceil(_WINDOW * progress.steps)), list(progress.decreases)
        last, earlier = sum(decreases[-count:]), sum(decreases[-2 * count : -count])
        if len(progress.recent) == 1 and last < earlier / 2:
            return last * max(last / (earlier - last), _LEAST_LEFT)
        return last


class PromiseTrigger:
    """Goes by what the next step promises, since under constraints F need not fall."""

    def __init__(
        self,
        problem: ConstrainedProblem,
        merit: PenaltyMerit,
        operator: Operator[Iterate, PenaltyPath],
    ) -> None:
        self._problem, self._merit, self._operator = problem, merit, operator

    def alarm(self, here: Sample, allowed: float | None, stalled: bool, past: Past) -> Alarm | None:
        """An infeasible point is urgent if the steps bring it no closer."""
        assert isinstance(here, Iterate)
        problem, progress = self._problem, self._merit.progress
        stuck = idle = done = stalled or progress.idle_steps >= _PATIENCE
        if not stuck:
            path = self._operator.plan(here)
            if allowed is None:
                allowed = SHARE * min(abs(here.fun), progress.fall)
                allowed = max(allowed, _SHARE_OF_FALL * abs(past.last - here.fun))
            idle = path.lost_in_rounding
            done = -path.slope0 / 2 <= allowed and not path.reaches_a_limit
            done = done or (past.left <= allowed and here.fun == past.last)
        idle = idle or (not problem.feasible(here) and self._merit.violation_stagnates(here))
        return Alarm(stuck, urgent=idle) if done or idle else None
