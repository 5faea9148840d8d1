"""Every way that a run ends.

After each step, ``Termination.decide`` returns None to go on, a ``Waiting`` move to go on from
another point, or a ``Stop``. Most steps leave it at once.

=================================================  ==============================================
status                                             decided by
=================================================  ==============================================
CONVERGED, PRECISION_LIMIT, STALLED, BAD_GRADIENT  ``examine``, when the trigger calls for that
INFEASIBLE                                         the search for a feasible point
the criterion's, MAX_ITER                          ``decide``
MAX_EVALS, MAX_TIME, UNBOUNDED                     a ``Halt`` inside an evaluation
STOPPED                                            a callback
=================================================  ==============================================
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate
from optframe._constraints.problem import Problem
from optframe._curvature.diagnosis import diagnose
from optframe._curvature.noise import update_noise
from optframe._curvature.roughness import update_roughness
from optframe._end import wording
from optframe._end.criteria import allowed_decrease
from optframe._end.limits import Limits
from optframe._end.polish import polish
from optframe._end.trigger import Alarm, Past, PromiseTrigger, StepTrigger
from optframe._examine.answers import Fault, Lower, Minimum, Way
from optframe._examine.rule import examine, look_ahead
from optframe._examine.site import Known
from optframe._examine.tolerance import Tolerance
from optframe._model.ledger import Ledger
from optframe._step.merit import Move
from optframe._step.progress import Progress
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.report import Event
from optframe._values.state import State
from optframe._values.status import Ending, Status, out_of_iterations

# F is tested after so many disagreements between its values and its slopes, and the constraints'
# Jacobians after so many steps, when the run also looks ahead. Each later test waits until that
# count has trebled.
_DISAGREEMENTS, _FIRST_TEST, _RARER = 3, 20, 3
# A run goes on from so many examinations in a row that gain nothing, if they find no cause.
_MOST_FUTILE = 3
_UNEXPLAINED = (Cause.NO_DESCENT, Cause.NO_MULTIPLIERS, Cause.DEPENDENT_GRADIENTS)

_LOWEST = Event("restart", "a rejected trial or a probe was the lowest point")
_PROJECTED = Event("adjustment", "x was put exactly on the constraints")
_REVIVAL = Event("restart", "the steps had stopped making progress")
_EVENTS = {
    Way.NEWTON: Event("adjustment", "measured curvature gave a Newton step"),
    Way.SURVEY: Event("adjustment", "F fell along a direction of negative or no curvature"),
    Way.ORIGIN: Event("adjustment", "variables that were vanishing along with F were set to 0"),
    Way.AHEAD: Event("restart", "the steps were creeping, and F was lower far ahead"),
    Way.EARLIER: _LOWEST,
    Way.TREND: Event("restart", "F is rough or noisy, so its trend was followed"),
}


class Stop(NamedTuple):
    """The run ends. It has a ``minimum`` if an examination has found one."""

    ending: Ending
    minimum: Minimum | None = None


class Waiting(NamedTuple):
    """The run's next step is this ``move``. It ends there if there is a ``verdict``."""

    move: Move
    verdict: Minimum | Fault | None = None


Decision: TypeAlias = Stop | Waiting | None


class Termination:
    """The decisions of one run.

    ``state`` gives the current point as the user's criteria see it, and ``restore`` searches for a
    feasible point.
    """

    def __init__(
        self,
        problem: Problem[Any],
        ledger: Ledger,
        progress: Progress,
        trigger: StepTrigger | PromiseTrigger,
        start: Sample,
        state: Callable[[], State[Any]],
        restore: Callable[[Any, Any], Waiting],
    ) -> None:
        self._problem, self._ledger, self._progress = problem, ledger, progress
        self._trigger, self._state, self._restore = trigger, state, restore
        self._next_doubt, self._next_test = _DISAGREEMENTS, _FIRST_TEST
        self._next_look, self._past = _FIRST_TEST, Past(start.fun)

    def decide(
        self, here: Sample, limits: Limits, stalled: bool, waiting: Waiting | None
    ) -> Decision:
        """What to do at ``here``. The operator has ``stalled`` if it found no step from it.

        ``waiting`` is the last decision. Its move has been made, unless a budget prevented that.
        """
        met = allowed = None
        if limits.tolerances or limits.criterion is not None:
            met = self._criterion(here, limits)
            if met is not None and met.status.success:
                return self._verify(here, met)
            allowed = _allowed(limits, self._state)
        if met is None and self._ledger.steps >= limits.max_iter:
            met = out_of_iterations(limits.max_iter)
        if waiting is not None and waiting.move.to is here:
            verdict, waiting = waiting.verdict, None
            # The run may have been paused, and asked for more.
            if verdict and (
                isinstance(verdict, Fault) or verdict.site.tolerance.decrease == allowed
            ):
                return self._stop(here, verdict)
        decision = waiting or self._review(here, allowed, stalled, met is not None)
        return decision if met is None or isinstance(decision, Stop) else Stop(met)

    def _criterion(self, here: Sample, limits: Limits) -> Ending | None:
        met = None if limits.criterion is None else limits.criterion._ending(self._state())
        # Under constraints, such a point is examined, and so is left if it is a saddle.
        stationary = here.gradient_norm == 0 and self._problem.constraints is None
        if met is None and limits.zero_gradient and stationary:
            met = Ending(Status.CONVERGED, "The gradient is zero.")
        if met is not None and met.status.success and not self._problem.feasible(here):
            return None
        # The bias of forward differences could meet a tolerance that the true gradient does not.
        if met is not None and met.status is Status.CONVERGED and self._problem.refine(here):
            return self._criterion(here, limits)
        return met

    def _verify(self, here: Sample, met: Ending) -> Decision:
        """The user's criterion is met. Believe it, unless there is cause to doubt a derivative."""
        problem, objective = self._problem, self._problem.objective
        if met.status is Status.CONVERGED:
            diagnosis = problem.wrong_derivative(here, gradient_too=False)
            fallible = objective.given or objective.patterned
            if self._progress.disagrees or (fallible and objective.contradicted(here.plain)):
                diagnosis = diagnosis or self._diagnose(here, look_aside=True)
            if diagnosis is not None and diagnosis.fault not in (None, Cause.UNDEFINED):
                return self._stop(here, Fault.of(objective, here, diagnosis))
            if (lowest := problem.lowest(here)) is not None:
                return Waiting(Move(lowest, lowest.fun - here.fun, _LOWEST))
        return Stop(wording.criterion_met(problem, here, met, self._ledger))

    def _review(self, here: Sample, allowed: float | None, stalled: bool, last: bool) -> Decision:
        """Examine the point if the run is stuck, looks done, or has cause to doubt F."""
        problem, progress = self._problem, self._progress
        if progress.steps >= self._next_look and not last and (ahead := self._look_ahead(here)):
            return ahead
        alarm = self._trigger.alarm(here, allowed, stalled, self._past)
        doubted = alarm is None and progress.disagreements >= self._next_doubt and not last
        if not (alarm or doubted or progress.steps >= self._next_test):
            return None
        with problem.objective.probing(here.x):
            at = here if alarm is None else problem.projected(here)
            if alarm and at is None and not alarm.urgent:
                return None
            self._next_test = max(_RARER * progress.steps, _FIRST_TEST)
            at, (stuck, _, longest) = at or here, alarm or Alarm()
            problem.measure_constraints(at, stuck=stuck)
            if alarm or (doubted and self._gradient_is_out(here)):
                tolerance = Tolerance(allowed, not last, 0.0 if last else longest)
                found = examine(problem, at, self._known(at, suspect=stuck or doubted), tolerance)
                problem.adopt(found.measured.floor, found.measured.lengths)
                return self._act_on(found, here, stuck=stuck)
            wrong = problem.wrong_derivative(here, gradient_too=False)
        return None if wrong is None else self._stop(here, Fault.of(problem.objective, here, wrong))

    def _look_ahead(self, here: Sample) -> Decision:
        """A run that has taken many steps may be creeping. One that was is looked at again soon."""
        problem, progress = self._problem, self._progress
        found = None
        if problem.may_creep(here.x, progress.first_x):
            with problem.objective.probing(here.x):
                at = problem.projected(here, far=True)
                found = at and look_ahead(problem, at, self._known(at, suspect=False))
        self._next_look = progress.steps + 1 if found else _RARER * progress.steps
        return self._act_on(found, here, stuck=False) if found else None

    def _gradient_is_out(self, here: Sample) -> bool:
        """Values and slopes keep disagreeing. Differences are fitted to any noise instead."""
        objective, progress = self._problem.objective, self._progress
        self._next_doubt = _RARER * progress.disagreements
        if not objective.given:
            update_noise(objective, here.plain)
            update_roughness(objective, here.plain, progress.fall, effort=2)
            return False
        diagnosis = self._diagnose(here, look_aside=False)
        inexact = diagnosis.slope_error > 0 and self._problem.feasible(here)
        return inexact or diagnosis.fault is Cause.WRONG_GRADIENT

    def _known(self, here: Sample, *, suspect: bool) -> Known:
        objective, progress = self._problem.objective, self._progress
        lengths, fall = objective.learned, progress.fall
        if objective.given:  # Differences size each variable by F's response to it. So does this.
            largest = float(max(np.abs(here.x).max(), np.abs(progress.first_x).max()))
            distances = np.fmin(fall / np.abs(progress.first_jac), largest)
            lengths = lengths.enlarged(slice(None), distances)
        return Known(
            floor=objective.floor,
            lengths=lengths,
            horizon=progress.horizon,
            first_x=progress.first_x,
            longest=progress.longest,
            fall=fall,
            steps=progress.steps,
            recent=tuple(progress.recent),
            suspect=suspect,
            disagrees=progress.disagrees,
        )

    def _act_on(self, found: Lower | Minimum | Fault, here: Sample, *, stuck: bool) -> Decision:
        """Go on from an examination, or stop, after a last move if it is about another point."""
        problem, verdict = self._problem, None if isinstance(found, Lower) else found
        if isinstance(found, Minimum):
            move = Move(*polish(found), _EVENTS[Way.TREND if found.by_trend else Way.NEWTON])
        elif isinstance(found, Lower):
            event = _REVIVAL if stuck and found.way is Way.NEWTON else _EVENTS[found.way]
            move = Move(found.at, found.change, event)
        elif found.cause is Cause.VIOLATED:
            move, verdict = self._restore(problem, found.at)
        else:
            move = Move(found.at, 0.0, _PROJECTED)
            too_soon = found.cause is Cause.TOO_FAR
            verdict = None if too_soon else attrs.evolve(found, stuck=stuck or found.stuck)

        if isinstance(found, Lower) or problem.feasible(move.to):
            left = found.decrease if isinstance(found, Lower) else math.nan
            self._past = self._past.after(
                move.to.fun, left, self._progress.fall, found.measured.floor
            )
        if self._past.futile <= _MOST_FUTILE:
            if isinstance(verdict, Fault) and verdict.cause in _UNEXPLAINED and not stuck:
                verdict = None  # The steps may yet get past whatever is in the way.
        elif verdict is None and isinstance(here, Iterate):  # There, moves can go in circles.
            verdict = Fault.of(problem.objective, move.to, Diagnosis(Cause.NO_MULTIPLIERS))
        if move.to is not here:
            return Waiting(move, verdict)
        return None if verdict is None else self._stop(here, verdict)

    def _diagnose(self, here: Sample, *, look_aside: bool) -> Diagnosis:
        diagnosis = diagnose(self._problem.objective, here.plain, look_aside=look_aside)
        if diagnosis.fault is None:
            self._ledger.smooth.note(diagnosis.safety)
        return diagnosis

    def _stop(self, here: Sample, found: Minimum | Fault) -> Stop:
        ending = wording.describe(self._problem, here, found, self._ledger)
        return Stop(ending, found if isinstance(found, Minimum) else None)


def _allowed(limits: Limits, state: Callable[[], State[Any]]) -> float | None:
    """The decrease that the user's tolerances allow to be left, or None for the default."""
    if limits.decrease is None:
        return 0.0 if limits.tolerances else None
    return max(allowed_decrease(limits.decrease, state()), 0.0)
