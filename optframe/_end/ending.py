"""Every way that a run ends.

After each step, ``Termination.decide`` looks at the evidence. It returns None to go on, a ``Move``
to go on from another point, or an ``Ending``. Most steps leave it at once. When the run looks done,
``_confirm`` measures the curvature. When the run is stuck, or the measurement makes no sense,
``_investigate`` first tests F for noise, roughness, kinks and a wrong gradient.

===============  ===============================================================  ==========
status           when                                                             decided in
===============  ===============================================================  ==========
the criterion's  one of the user's criteria is met                                decide
CONVERGED        measured curvature confirms that a negligible decrease is left   _success
PRECISION_LIMIT  what is left is lost in rounding or noise                        _success
PRECISION_LIMIT  F is rough or noisy, and its trend has been followed down        _floor
STALLED          F has a kink, or is undefined just beyond x                      _faulty
STALLED          F falls into a funnel that is narrower than x's rounding         _confirm
STALLED          F is constant, or will not fall though its curvature says so     _conclude
BAD_GRADIENT     F's values contradict the gradient                               _faulty
MAX_ITER         the steps are spent                                              decide
MAX_EVALS        an evaluation would exceed its budget                            halted
MAX_TIME         the time is spent                                                halted
UNBOUNDED        F or x has passed the limits of ``Safeguards``                   halted
STOPPED          a callback asks for it                                           STOPPED
===============  ===============================================================  ==========
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from optframe._end import messages
from optframe._end.confirmation import Confirmation
from optframe._end.criteria import allowed_decrease
from optframe._end.limits import Limits
from optframe._end.moves import NEWTON, Polish, to_lowest, toward
from optframe._end.roughness import Roughness
from optframe._end.survey import Survey, Surveyor
from optframe._end.tolerance import ACCURACY
from optframe._end.triggers import Trigger
from optframe._measure.diagnosis import Diagnosis, Fault, diagnose
from optframe._measure.noise import update_noise
from optframe._measure.objective import Objective, Sample
from optframe._measure.trend import MOST_VARIABLES
from optframe._model.ledger import Ledger
from optframe._step.operator import Move
from optframe._step.progress import MOST_PATIENCE, Progress
from optframe._values.report import Event
from optframe._values.state import State
from optframe._values.status import (
    Ending,
    Halt,
    Status,
    out_of_evaluations,
    out_of_iterations,
    out_of_time,
)

Decision: TypeAlias = Ending | Move | None

STOPPED = Ending(Status.STOPPED, "The callback asked to stop.")

# So many disagreements between values and slopes call for the first probe of F's smoothness.
_FIRST_PATIENCE = 3
# Differences of a noisy F lead nowhere once so many steps in a row have not visibly lowered it.
_NOISY_PATIENCE = 5
# A gain below this share of |F|, and of what Newton's step promised, is no reason to try again.
# The run would crawl on by probes alone.
_PLAIN_GAIN = 1e-3

_REVIVAL = Event("restart", "the steps had stopped making progress")
_ESCAPE = Event("adjustment", "F fell along a direction of negative or no curvature")


class Situation(NamedTuple):
    """Where the run is, and what is asked of it.

    Attributes:
        allowed: The decrease that the user's tolerances allow to be left; None for the default.
        stuck: Whether the operator found no step, or its steps have stagnated.
        last: Whether a budget or a criterion forbids another step.
    """

    here: Sample
    allowed: float | None
    stuck: bool
    last: bool


def halted(halt: Halt, objective: Objective, ledger: Ledger) -> Ending:
    """The ending for a run that was stopped inside an evaluation."""
    if halt.status is Status.MAX_EVALS:
        return out_of_evaluations(objective.max_evals)
    if halt.status is Status.MAX_TIME:
        return out_of_time()
    ledger.violation(ledger.bounded_below, 0.0, messages.unbounded(objective))
    return Ending(Status.UNBOUNDED, messages.unbounded(objective))


class Termination:
    """The decisions of one run. ``state`` gives the current point as the user's criteria see it."""

    def __init__(
        self,
        objective: Objective,
        ledger: Ledger,
        progress: Progress,
        start: Sample,
        state: Callable[[], State[Any]],
    ) -> None:
        self._objective = objective
        self._ledger = ledger
        self._progress = progress
        self._state = state
        self._trigger = Trigger(objective, progress, start)
        self._roughness = Roughness(objective, progress)
        self._patience = min(10 + 2 * start.x.size, MOST_PATIENCE)
        self._next_probe = _FIRST_PATIENCE
        self._polish: Polish | None = None
        self._close_at = 0  # The step at which a minimum was last measured to be close by.
        # Where the last Newton step began: F, and the decrease that was left.
        self._level = self._left = math.inf

    def decide(self, here: Sample, limits: Limits, stalled: bool, move: Move | None) -> Decision:
        """What to do at ``here``. The operator has ``stalled`` if it found no step from it.

        ``move`` is an earlier decision at this point, which a budget kept the run from following.
        """
        met = allowed = None
        if limits.tolerances or limits.criterion is not None:
            met = self._criterion(here, limits)
            if met is not None and met.status.success:
                return self._verify(here, met)
            allowed = self._allowed(limits)
        if met is None and self._ledger.steps >= limits.max_iter:
            met = out_of_iterations(limits.max_iter)
        stuck = stalled or (self._progress.idle_steps > 0 and self._stagnant())
        decision = move or self._review(here, allowed, stuck, met is not None)
        return decision if met is None or isinstance(decision, Ending) else met

    def _stagnant(self) -> bool:
        blind = self._objective.least_noise and self._objective.differencer is not None
        return self._progress.idle_steps >= (_NOISY_PATIENCE if blind else self._patience)

    def _criterion(self, here: Sample, limits: Limits) -> Ending | None:
        met = None if limits.criterion is None else limits.criterion._ending(self._state())
        if met is None and limits.zero_gradient and here.gradient_norm == 0:
            met = Ending(Status.CONVERGED, "The gradient is zero.")
        # The bias of forward differences could meet a tolerance that the true gradient does not.
        if met is not None and met.status is Status.CONVERGED and self._objective.refine(here):
            return self._criterion(here, limits)
        return met

    def _allowed(self, limits: Limits) -> float | None:
        if limits.decrease is None:
            return 0.0 if limits.tolerances else None
        return max(allowed_decrease(limits.decrease, self._state()), 0.0)

    def _verify(self, here: Sample, met: Ending) -> Decision:
        """The user's tolerance is met. Believe it, unless the last steps gave cause not to."""
        if met.status is not Status.CONVERGED:
            return met
        if self._progress.disagrees:
            diagnosis = self._diagnose(here, look_aside=True)
            if diagnosis.fault in (Fault.KINK, Fault.WRONG_GRADIENT):
                return self._faulty(diagnosis, stuck=False)
        return to_lowest(self._objective, here) or self._with_remarks(here, met)

    def _review(self, here: Sample, allowed: float | None, stuck: bool, last: bool) -> Decision:
        """Examine the point if the run is stuck or looks done. Most steps leave at no cost."""
        if (polish := self._polish) is not None:
            self._polish = None
            same_goal = polish.found.tolerance.given == allowed  # A resumed run may have another.
            if same_goal and (decision := self._finish(here, polish, last=last)):
                return decision
        erratic = self._progress.disagreements >= self._next_probe
        last_step = self._roughness.last_step
        if last_step is not None and (stuck or erratic or self._progress.steps >= last_step):
            return self._floor(here)
        if stuck or self._trigger.fires(here, allowed):
            examine = self._investigate if stuck else self._confirm
        elif erratic and not last:
            examine = self._probe_erratic
        else:
            return None
        with self._objective.probing():
            return examine(Situation(here, allowed, stuck, last))

    def _probe_erratic(self, now: Situation) -> Decision:
        """Values and slopes keep disagreeing. Do not crawl on for ever if there is a cause."""
        self._next_probe = 3 * self._progress.disagreements
        if self._objective.differencer is not None:
            update_noise(self._objective, now.here)
            rough = self._roughness.discover(now.here, effort=2)
            return self._past_roughness(now) if rough else None
        diagnosis = self._diagnose(now.here, look_aside=False)
        wrong = diagnosis.fault is Fault.WRONG_GRADIENT
        return self._faulty(diagnosis, stuck=False) if wrong else None

    def _investigate(self, now: Situation) -> Decision:
        """F is suspect. Test its smoothness, and only then measure its curvature."""
        objective, here = self._objective, now.here
        objective.refine(here)
        if self._roughness.last_step is not None:
            return self._floor(here)
        diagnosis = self._diagnose(here, look_aside=not now.stuck)
        if self._roughness.discover(here, effort=3 if diagnosis.fault else 1):
            return self._past_roughness(now)
        if diagnosis.fault is None:
            return self._confirm(now, diagnosis)
        move = None if diagnosis.fault is Fault.WRONG_GRADIENT else to_lowest(objective, here)
        return move or self._faulty(diagnosis, stuck=now.stuck)

    def _confirm(self, now: Situation, diagnosis: Diagnosis | None = None) -> Decision:
        """Measure the curvature, and go on if it shows a lower point.

        ``diagnosis`` is None for as long as F's smoothness has been taken on trust.
        """
        objective, here, trusted = self._objective, now.here, diagnosis is None
        objective.refine(here)
        steps = self._progress.steps - self._close_at
        found = Confirmation(objective, self._progress, here, now.allowed, diagnosis, steps)
        if trusted and found.model.consistent and found.close:
            self._close_at = self._progress.steps
        self._trigger.stiffness = found.model.stiffness
        if found.in_funnel:
            self._ledger.violation(self._ledger.bounded_below, 0.0, messages.FUNNEL)
            return Ending(Status.STALLED, messages.FUNNEL)
        if trusted and not found.model.consistent:
            return self._investigate(now)
        if found.drowned(self._rounding(here)):
            return self._follow_trend(here, objective.noise, steps=0)

        done = found.negligible or (trusted and found.close and self._trigger.early_tries > 0)
        if not (done or found.within_gradient_error):
            self._trigger.early_tries -= 1
            if move := self._newton(found, _REVIVAL if now.stuck else NEWTON):
                return move
        survey = Surveyor(objective, self._progress, found).survey()
        if move := to_lowest(objective, here, _ESCAPE if survey.lower else None, found):
            return move
        if trusted and survey.lower is None and (survey.blocked or not done):
            return self._investigate(now)
        return self._conclude(now, found, survey, diagnosis, done=done)

    def _conclude(
        self,
        now: Situation,
        found: Confirmation,
        survey: Survey,
        diagnosis: Diagnosis | None,
        *,
        done: bool,
    ) -> Decision:
        """No lower point can be reached. Decide whether that is because x is a minimum."""
        here = now.here
        if survey.lower is not None:  # F falls on, but into a place where it has no gradient.
            return self._faulty(Diagnosis(Fault.UNDEFINED, safety=0.0), stuck=True)
        if survey.unchanging:
            return Ending(Status.STALLED, messages.UNCHANGING)
        # A dip of a rough F would not reach down to 0.
        smooth = diagnosis or found.model.smooth or found.model.decrease >= abs(here.fun) / 2
        if not smooth and self._roughness.discover(here, effort=0):
            return self._past_roughness(now)
        polish = Polish(self._objective, self._progress, found, survey)
        if done:
            return self._finish(here, polish, last=now.last)
        move = None if found.within_gradient_error else to_lowest(self._objective, here)
        if move and -move.change > _PLAIN_GAIN * abs(here.fun):
            return move
        if found.at_precision_limit:
            return self._success(here, polish)
        if found.drowned(self._rounding(here), failed=True):
            return self._follow_trend(here, self._objective.noise, steps=0)
        if not now.stuck and self._trigger.rest(found.model.tested):
            return None  # The measurement has failed, but the method has not.
        self._ledger.violation(self._ledger.descent, 0.0, messages.NO_STEP)
        return self._with_remarks(here, Ending(Status.STALLED, messages.no_descent(found)))

    def _newton(self, found: Confirmation, event: Event) -> Move | None:
        """Newton's step, unless the last one led to nothing that F or the model can show."""
        here, decrease = found.here, found.model.decrease
        least = found.resolution + _PLAIN_GAIN * min(self._left, abs(here.fun))
        if not (here.level < self._level - least or decrease < self._left / 2):
            return None
        move = toward(self._objective, self._progress, here, found.model.step, event)
        if move is not None:
            self._level, self._left = here.level, decrease
        return move

    def _finish(self, here: Sample, polish: Polish, *, last: bool) -> Decision:
        """A minimum is close by. Take Newton's steps to it, for as long as digits are cheap."""
        self._polish = polish  # It outlasts a budget that runs out during the step.
        if move := polish.next_move(here, last=last):
            return move
        self._polish = None
        if polish.negligible:
            return self._success(here, polish)
        if not last:  # They are slow at a singular minimum, so leave that to the method.
            self._trigger.early_tries = 0
        return None

    def _past_roughness(self, now: Situation) -> Decision:
        """Follow F's trend. Close up F is smooth, so the method may then finish in a dip."""
        objective, here, level = self._objective, now.here, self._roughness.level
        if here.x.size <= MOST_VARIABLES:
            return self._follow_trend(here, level, steps=self._patience)
        objective.least_noise = level  # A fit is too dear, so widen the differences.
        objective.learn_noise(here, level)
        return self._investigate(now._replace(stuck=True))

    def _follow_trend(self, here: Sample, noise: float, *, steps: int) -> Ending | Move:
        move = self._roughness.follow(here, noise, steps=steps)
        self._next_probe = self._progress.disagreements + 1
        return move or self._floor(here)

    def _floor(self, here: Sample) -> Ending:
        self._roughness.last_step = None
        return self._with_remarks(here, Ending(Status.PRECISION_LIMIT, messages.FLOOR))

    def _success(self, here: Sample, polish: Polish) -> Ending:
        objective, ledger = self._objective, self._ledger
        found, survey, tolerance = polish.found, polish.survey, polish.found.tolerance
        limit, decrease = tolerance.limit(polish.length, zero_minimum=True), polish.decrease
        ledger.local_minimum.note(max(limit / decrease, 1.0) if decrease > 0 else math.inf)
        ledger.local_minimum.detail = messages.tested(found)
        accurate = tolerance.given is None and polish.length <= ACCURACY
        if accurate or max(decrease, tolerance.noise) <= limit or not here.gradient_norm:
            status, sentences = Status.CONVERGED, [messages.minimum(found, decrease)]
        else:
            status, sentences = Status.PRECISION_LIMIT, [messages.precision_limit(found, here)]
        if survey.runaway:
            sentences = [messages.runaway(objective, here, survey)]
            ledger.violation(ledger.bounded_below, 0.0, sentences[0])
        if survey.flat:
            sentences.append(messages.flat(objective, found, survey))
        return self._with_remarks(here, Ending(status, " ".join(sentences)))

    def _diagnose(self, here: Sample, *, look_aside: bool) -> Diagnosis:
        """Measure F's noise, and look for a kink or a wrong gradient."""
        objective, progress = self._objective, self._progress
        update_noise(objective, here)
        diagnosis = diagnose(objective, here, progress.slack(here, 100), look_aside=look_aside)
        if diagnosis.fault is None:
            self._ledger.smooth.note(diagnosis.safety)
        return diagnosis

    def _faulty(self, diagnosis: Diagnosis, *, stuck: bool) -> Ending:
        ledger, message = self._ledger, messages.fault(diagnosis)
        ledger.violation(ledger.smooth, diagnosis.safety, message)
        if stuck:
            ledger.violation(ledger.descent, 0.0, messages.NO_STEP)
        wrong = diagnosis.fault is Fault.WRONG_GRADIENT
        return Ending(Status.BAD_GRADIENT if wrong else Status.STALLED, message)

    def _rounding(self, here: Sample) -> float:
        """The most noise that rounding errors inside F could add up to."""
        stiffness = self._trigger.stiffness if self._trigger.stiffness < math.inf else 0.0
        span = abs(here.fun) + self._progress.fall(here) + 1e-3 * stiffness
        return max(1e-12, 10 * self._objective.eps) * span

    def _with_remarks(self, here: Sample, ending: Ending) -> Ending:
        """Name the active bounds, and any noise that neither rounding nor the user accounts for."""
        objective, rough = self._objective, self._roughness.level
        sentences = [ending.message, messages.bounds(objective, here)]
        expected = self._rounding(here) + 3 * objective.given_noise
        if (noise := rough or objective.noise) > expected:
            sentences.append((messages.roughness if rough else messages.noise)(noise))
            self._ledger.violation(self._ledger.smooth, expected / noise, sentences[-1])
        return Ending(ending.status, " ".join(filter(None, sentences)))
