"""Every way that a run ends.

After each step, ``Termination.decide`` returns None to go on, a ``Move`` to go on from another
point, or an ``Ending``. Most steps leave it at once. A run that looks done, or is stuck, goes to
``_examine``, which measures F, tries what the measurements promise, and draws the conclusion.
``ConstrainedTermination`` asks the same of F on the surface of the active constraints.

===============  ===============================================================  ==========
status           when                                                             decided in
===============  ===============================================================  ==========
the criterion's  one of the user's criteria is met                                decide
CONVERGED        measured curvature confirms that a negligible decrease is left   _success
PRECISION_LIMIT  what is left is lost in the floor, or in the gradient's error    _success
PRECISION_LIMIT  F is rough or noisy, and its trend has been followed down        _success
STALLED          F has a kink, or is undefined just beyond x                      _faulty
STALLED          F falls into a funnel that is narrower than x's rounding         _examine
STALLED          F is constant, or will not fall though its curvature says so     _conclude
BAD_GRADIENT     F's values contradict the gradient                               _faulty
BAD_GRADIENT     a constraint's values contradict its Jacobian                    _wrong
INFEASIBLE       the violation is at a local minimum above 0                      _restore
STALLED          the violation will not fall, or no multipliers confirm x         _restore,
                                                                                  _on_surface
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

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.surface import Surface
from optframe._curvature.diagnosis import diagnose
from optframe._curvature.noise import update_noise
from optframe._curvature.roughness import update_roughness
from optframe._curvature.trend import MOST_VARIABLES
from optframe._derivatives.objective import Objective
from optframe._end import messages
from optframe._end.constrained import (
    Restored,
    SurfaceWording,
    closes_in,
    hand_over,
    looks_done,
    pulls_off_a_limit,
    wrong_derivative,
)
from optframe._end.criteria import allowed_decrease
from optframe._end.evidence import Evidence, measure
from optframe._end.limits import Limits
from optframe._end.moves import down_trend, to_lowest, to_origin
from optframe._end.profile import Profiles
from optframe._end.search import Outcome, search
from optframe._end.survey import Survey
from optframe._end.trigger import Trigger
from optframe._end.wording import Reporter
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._step.constrained_progress import ConstrainedProgress
from optframe._step.merit import Move
from optframe._step.operator import Operator
from optframe._step.penalty import PenaltyPath
from optframe._step.progress import MOST_PATIENCE, Progress
from optframe._values.arrays import same
from optframe._values.diagnosis import Diagnosis, Fault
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

# So many disagreements between values and slopes call for a first test of F's smoothness. Each
# later one waits for this many times as many.
_DISAGREEMENTS = 3
# A promise within this many noise levels is better followed by a fit to many points.
_NOISE_LEVELS = 400.0

# Under constraints, a run is stuck after so many idle steps, and ends after so many examinations or
# searches for a feasible point that gain nothing.
_PATIENCE, _MOST_FUTILE = 5, 3
# Its derivatives are tested after so many steps, and again whenever those have trebled.
_FIRST_TEST = 20

_UNCONFIRMED = Ending(Status.STALLED, messages.NO_MULTIPLIERS)
_RESTORED = Event("restart", "the violation was minimized without regard to F")
_PROJECTED = Event("adjustment", "x was put exactly on the constraints")
_NEWTON = Event("adjustment", "measured curvature gave a Newton step")
_REVIVAL = Event("restart", "the steps had stopped making progress")
_ESCAPE = Event("adjustment", "F fell along a direction of negative or no curvature")


class Situation(NamedTuple):
    """Where the run is, and what is asked of it.

    Attributes:
        allowed: The decrease that the user's tolerances allow to be left; None for the default.
        stuck: Whether the operator found no step, or its steps have stagnated.
        last: Whether a budget or a criterion forbids another step.
        may_be_constant: Whether a constant F makes sense. It does if constraints are to be met.
    """

    here: Sample
    allowed: float | None
    stuck: bool
    last: bool
    may_be_constant: bool = False


class _Success(NamedTuple):
    """A success that waits for the run to step to its point, unless it is then asked for more."""

    at: Sample
    allowed: float | None
    minimum: Outcome | None


def halted(halt: Halt, objective: Objective, ledger: Ledger) -> Ending:
    """The ending for a run that was stopped inside an evaluation."""
    if halt.status is Status.MAX_EVALS:
        return out_of_evaluations(objective.max_evals)
    if halt.status is Status.MAX_TIME:
        return out_of_time()
    ledger.violation(ledger.bounded_below, 0.0, messages.unbounded(objective))
    return Ending(Status.UNBOUNDED, messages.unbounded(objective))


def _allowed(limits: Limits, state: Callable[[], State[Any]]) -> float | None:
    if limits.decrease is None:
        return 0.0 if limits.tolerances else None
    return max(allowed_decrease(limits.decrease, state()), 0.0)


class Termination:
    """The decisions of one run. ``state`` gives the current point as the user's criteria see it.

    Attributes:
        minimum: What the examination that ended the run found, if it found a minimum.
    """

    def __init__(
        self,
        objective: Objective,
        ledger: Ledger,
        progress: Progress,
        start: Sample,
        state: Callable[[], State[Any]],
        wording: messages.Wording | None = None,
    ) -> None:
        self._objective = objective
        self._report = Reporter(objective, ledger, progress, wording or messages.Wording(objective))
        self._ledger = ledger
        self._progress = progress
        self._state = state
        self._trigger = Trigger(objective, progress, start)
        self._patience = min(10 + 2 * start.x.size, MOST_PATIENCE)
        self._next_doubt = _DISAGREEMENTS
        self.minimum: Outcome | None = None

    def decide(self, here: Sample, limits: Limits, stalled: bool, move: Move | None) -> Decision:
        """What to do at ``here``. The operator has ``stalled`` if it found no step from it.

        ``move`` is an earlier decision at this point, which a budget kept the run from following.
        """
        met = allowed = self.minimum = None
        if limits.tolerances or limits.criterion is not None:
            met = self._criterion(here, limits)
            if met is not None and met.status.success:
                return self._verify(here, met)
            allowed = _allowed(limits, self._state)
        if met is None and self._ledger.steps >= limits.max_iter:
            met = out_of_iterations(limits.max_iter)
        stuck = stalled or self._progress.idle_steps >= self._patience
        if move is not None and move.to is here:
            if isinstance(found := move.verdict, _Success) and found.allowed == allowed:
                return self._success(here, found.minimum)
            move = None
        decision = move or self._review(here, allowed, stuck, met is not None)
        return decision if met is None or isinstance(decision, Ending) else met

    def examine_once(self, now: Situation, *, lingers: bool) -> tuple[Move | None, Ending | None]:
        """For a caller that takes the steps itself: any move, and any ending that follows it."""
        self._trigger.takes_over(lingers=lingers)
        with self._objective.probing(now.here.x):
            move = to_origin(self._objective, now.here, self._progress.fall(now.here))
            decision = move or self._examine(now, suspect=now.stuck)
        if not isinstance(decision, Move):
            return None, decision
        if not isinstance(found := decision.verdict, _Success):
            return decision, None
        return decision, self._success(found.at, found.minimum)

    @property
    def lingers(self) -> bool:
        """Whether the run goes on from an examination at which F had vanished."""
        return self._trigger.lingers

    def _criterion(self, here: Sample, limits: Limits) -> Ending | None:
        met = None if limits.criterion is None else limits.criterion._ending(self._state())
        if met is None and limits.zero_gradient and here.gradient_norm == 0:
            met = Ending(Status.CONVERGED, "The gradient is zero.")
        # The bias of forward differences could meet a tolerance that the true gradient does not.
        if met is not None and met.status is Status.CONVERGED and self._objective.refine(here):
            return self._criterion(here, limits)
        return met

    def _verify(self, here: Sample, met: Ending) -> Decision:
        """The user's tolerance is met. Believe it, unless there is cause to doubt the gradient."""
        if met.status is not Status.CONVERGED:
            return met
        objective = self._objective
        fallible = objective.given or objective.patterned
        if self._progress.disagrees or (fallible and objective.contradicted(here)):
            diagnosis = self._report.noted(diagnose(objective, here, look_aside=True))
            if diagnosis.fault in (Fault.KINK, Fault.WRONG_GRADIENT):
                return self._report.faulty(diagnosis, stuck=False)
        return to_lowest(objective, here) or self._report.with_remarks(here, met)

    def _review(self, here: Sample, allowed: float | None, stuck: bool, last: bool) -> Decision:
        """Examine the point if the run is stuck or looks done. Most steps leave at no cost."""
        objective, progress = self._objective, self._progress
        if stuck or self._trigger.fires(here, allowed):
            with objective.probing(here.x):
                now = Situation(here, allowed, stuck, last)
                move = to_origin(objective, here, progress.fall(here))
                return move or self._examine(now, suspect=stuck)
        if progress.disagreements >= self._next_doubt and not last:
            with objective.probing(here.x):
                move = to_origin(objective, here, progress.fall(here))
                return move or self._doubt(Situation(here, allowed, stuck, last))
        return None

    def _doubt(self, now: Situation) -> Decision:
        """Values and slopes keep disagreeing. Do not crawl on for ever if there is a cause."""
        objective, here = self._objective, now.here
        self._next_doubt = _DISAGREEMENTS * self._progress.disagreements
        if not objective.given:
            update_noise(objective, here)
            update_roughness(objective, here, self._progress.fall(here), effort=2)
            return None
        diagnosis = self._report.noted(diagnose(objective, here, look_aside=False))
        at_fault = diagnosis.fault is Fault.WRONG_GRADIENT or diagnosis.slope_error > 0
        return self._examine(now, suspect=True) if at_fault else None

    def _examine(self, now: Situation, *, suspect: bool) -> Decision:
        """Measure F, and go on if that leads to a lower point."""
        objective, progress, here = self._objective, self._progress, now.here
        lingers = self._trigger.lingers
        found = measure(objective, progress, here, now.allowed, suspect=suspect, lingers=lingers)
        if isinstance(found, Diagnosis):
            return self._report.faulty(found, stuck=now.stuck)
        if found.in_funnel:
            self._ledger.violation(self._ledger.bounded_below, 0.0, messages.FUNNEL)
            return Ending(Status.STALLED, messages.FUNNEL)
        if self._trigger.too_early(found):
            return None

        outcome = search(objective, progress, found, may_step=not now.last)
        reached, survey = outcome.reached, outcome.survey
        if survey is None:
            self._trigger.goes_on(reached.tolerance)
            return Move(reached.at, reached.change, _REVIVAL if now.stuck else _NEWTON)
        if survey.lower is not None:
            self._trigger.goes_on(reached.tolerance)
            # If there is no move, F falls on into a place where it has no gradient.
            undefined = Diagnosis(Fault.UNDEFINED, safety=0.0)
            return to_lowest(objective, here, _ESCAPE) or self._report.faulty(undefined, stuck=True)
        if found.diagnosis is None and not outcome.confirmed:
            return self._examine(now, suspect=True)
        return self._conclude(now, found, outcome, survey)

    def _conclude(
        self, now: Situation, found: Evidence, outcome: Outcome, survey: Survey
    ) -> Decision:
        """No lower point was found. Decide whether that is because x is a minimum."""
        objective, here, diagnosis = self._objective, now.here, found.diagnosis
        if diagnosis is not None and self._report.noted(diagnosis).fault and not outcome.confirmed:
            return self._report.faulty(diagnosis, stuck=now.stuck)
        if self._noise_limited(outcome):
            move, arrived = down_trend(objective, here)
            return self._finish(now, move, None) if arrived else move
        # A gradient of zero that the user gave is a statement. One from differences is a guess.
        has_changed = found.tolerance.fall or objective.gradient(here).any()
        believed = objective.given or has_changed or now.may_be_constant
        if not believed and len(survey.flat) >= found.model.tested > 0:
            return Ending(Status.STALLED, messages.UNCHANGING)

        reached = outcome.reached
        move = to_lowest(objective, here, _NEWTON, below=reached.at)
        profiles = Profiles(objective, self._progress, found.model, reached)
        if move is not None and survey.runaway is None and profiles.is_lower(move.to):
            return move  # A probe has found more than the model knew of.
        if outcome.is_minimum:
            polished = None if reached.at is here else Move(reached.at, reached.change, _NEWTON)
            return self._finish(now, move or polished, outcome)
        self._ledger.violation(self._ledger.descent, 0.0, messages.NO_STEP)
        inexact = diagnosis is not None and diagnosis.slope_error > 0
        message = messages.no_descent(reached.left, inexact=inexact)
        return self._report.with_remarks(here, Ending(Status.STALLED, message))

    def _noise_limited(self, outcome: Outcome) -> bool:
        """Whether noise hides from differences of F what a fit to many points would find."""
        at, left, tolerance = outcome.reached.at, outcome.reached.left, outcome.reached.tolerance
        fits = outcome.model.free.any() and at.x.size <= MOST_VARIABLES
        if not (self._objective.from_values and fits) or at.fun == 0:
            return False
        least = max(self._report.rounding(at), tolerance.limit, left / _NOISE_LEVELS)
        return tolerance.floor.noise > least

    def _finish(self, now: Situation, move: Move | None, minimum: Outcome | None) -> Decision:
        """Succeed, after one last ``move`` if there is one."""
        if move is None or now.last:
            return self._success(now.here, minimum)
        return attrs.evolve(move, verdict=_Success(move.to, now.allowed, minimum))

    def _success(self, here: Sample, minimum: Outcome | None) -> Ending:
        self.minimum = minimum
        return self._report.success(here, minimum)


class _Verdict(NamedTuple):
    """An ending that waits for the run to step to its point, with the evidence for it."""

    at: Iterate
    allowed: float | None
    ending: Ending
    record: Ledger


class ConstrainedTermination:
    """The decisions of a run under constraints.

    A feasible point that looks done is examined as above, on the surface of its active constraints.
    From an infeasible one that is stuck, ``least_violation`` minimizes the violation alone.
    """

    minimum = None

    def __init__(
        self,
        iterates: Iterates,
        ledger: Ledger,
        operator: Operator[Iterate, PenaltyPath],
        progress: ConstrainedProgress,
        safeguards: Safeguards,
        state: Callable[[], State[Any]],
        least_violation: Callable[[Iterates, Iterate], Restored],
    ) -> None:
        self._iterates, self._ledger, self._state = iterates, ledger, state
        self._operator, self._progress = operator, progress
        self._safeguards = safeguards
        self._least_violation = least_violation
        self._level = self._progress.first.fun  # F where the last examination ended.
        self._lowest, self._futile, self._lingers = math.inf, 0, False
        self._next_test = _FIRST_TEST

    def decide(self, here: Sample, limits: Limits, stalled: bool, move: Move | None) -> Decision:
        """What to do at ``here``, as in ``Termination``. No success counts unless x is feasible."""
        assert isinstance(here, Iterate)
        met = None if limits.criterion is None else limits.criterion._ending(self._state())
        if met is not None and met.status.success:
            if not self._iterates.feasible(here):
                met = None
            elif met.status is not Status.CONVERGED:
                return self._named(here, met)
            elif self._iterates.refine(here):
                return self.decide(here, limits, stalled, move)
            else:
                met = Ending(met.status, f"{met.message} {messages.LAGRANGIAN}")
                return self._wrong(here) or self._named(here, met)
        if met is None and self._ledger.steps >= limits.max_iter:
            met = out_of_iterations(limits.max_iter)
        stuck = stalled or self._progress.idle_steps >= _PATIENCE
        allowed = _allowed(limits, self._state)
        now = Situation(here, allowed, stuck, last=met is not None, may_be_constant=True)
        if move is not None and move.to is here:
            decision = self._verdict(now, move.verdict) or self._review(now, here)
        else:
            decision = move or self._review(now, here)
        return decision if met is None or isinstance(decision, Ending) else met

    def _review(self, now: Situation, here: Iterate) -> Decision:
        """Go on, unless the run is stuck or looks done. Most steps leave at no cost."""
        iterates, progress = self._iterates, self._progress
        stuck, done = now.stuck, False
        if not stuck:
            path = self._operator.plan(here)
            done = looks_done(path, progress.fall, self._level, now.allowed)
            stuck = path.lost_in_rounding
        with iterates.objective.probing(here.x):
            if not iterates.feasible(here):
                # Slow steps along a curved constraint may never leave x quite on it.
                if (stuck or done) and (closer := iterates.projected(here)):
                    here = closer
                else:
                    stuck, done = stuck or progress.violation_stagnates(here), False
            due = stuck or done
            if (due or progress.steps >= self._next_test) and (wrong := self._test(now, here)):
                return wrong
            if due:
                return (self._on_surface if iterates.feasible(here) else self._restore)(now, here)
        return None

    def _test(self, now: Situation, here: Iterate) -> Ending | None:
        """Make sure of the constraints' derivatives, and end the run if a given one is wrong."""
        iterates = self._iterates
        self._next_test = max(3 * self._progress.steps, _FIRST_TEST)
        iterates.refine(here, gradient=False)
        # Noise in differences could make constraints that repeat each other look independent.
        if now.stuck or iterates.constraints.differenced:
            iterates.allow_for_noise(here)
        return self._wrong(here, stuck=now.stuck)

    def _on_surface(self, now: Situation, here: Iterate) -> Decision:
        """Examine F on the surface of the active constraints."""
        surface, record = Surface(self._iterates, here), Ledger("report", [])
        reduced = surface.objective()
        start, move = reduced.sample(surface.start), None
        ending: Ending | None = _UNCONFIRMED
        if np.isfinite(reduced.gradient(start)).all():
            progress = Progress(self._safeguards, reduced, record, start)
            hand_over(self._progress, surface, progress)
            wording = SurfaceWording(self._iterates.objective, surface)
            inner = Termination(reduced, record, progress, start, self._state, wording)
            move, ending = inner.examine_once(now._replace(here=start), lingers=self._lingers)
            self._lingers = inner.lingers

        after = here if move is None else surface.feasible_point(move.to.x)
        if after is None or not (after is here or self._iterates.linearize(after)):
            after, ending = here, _UNCONFIRMED
        elif ending and ending.status.success and pulls_off_a_limit(surface, after):
            ending = _UNCONFIRMED
        elif ending and ending.status is Status.STALLED and surface.obstructed:
            ending = _UNCONFIRMED  # Its message would blame F.
        elif ending and ending.status is Status.BAD_GRADIENT:
            # Its message would name a coordinate of the surface.
            ending = self._wrong(here, stuck=True) or _UNCONFIRMED
        self._level = after.fun
        if self._gains_nothing(after, reduced.floor.resolution(after.fun)):
            ending = ending or _UNCONFIRMED
        elif ending and not (ending.status.success or now.stuck):
            ending = None  # The steps may yet get past whatever is in the way.
        verdict = None if ending is None else _Verdict(after, now.allowed, ending, record)
        if after is now.here:
            return self._verdict(now, verdict)
        return attrs.evolve(move or Move(after, 0.0, _PROJECTED), to=after, verdict=verdict)

    def _restore(self, now: Situation, here: Iterate) -> Decision:
        """Go on from a feasible point if one can be found, and otherwise say why there is none."""
        iterates = self._iterates
        restored = self._least_violation(iterates, here)
        after = here if same(restored.x, here.x) else iterates.at(restored.x)
        if after is not here and not iterates.linearize(after):
            after, restored = here, restored._replace(least=False)
        self._progress.forget_violations()
        iterates.keep_away_from(here)
        feasible = iterates.feasible(after) or iterates.allow_for_noise(after)
        feasible = feasible or iterates.allow_for_last_digits(after)
        found = after if feasible else iterates.best
        if found is not None and iterates.linearize(found) and not self._gains_nothing(found, 0.0):
            return Move(found, 0.0, _RESTORED)
        if found is not None:
            after, ending = here, _UNCONFIRMED
        elif closes_in(here, after):
            return Move(after, 0.0, _RESTORED)
        elif restored.least:
            message = messages.infeasible(iterates, after, restored.blocking)
            ending = Ending(Status.INFEASIBLE, message)
        else:
            ending = Ending(Status.STALLED, messages.not_restored(iterates.constraints, after))
        verdict = _Verdict(after, now.allowed, ending, Ledger("off", []))
        return (
            self._verdict(now, verdict)
            if after is now.here
            else Move(after, 0.0, _RESTORED, verdict)
        )

    def _gains_nothing(self, at: Iterate, resolution: float) -> bool:
        """Whether the ending has now led too often to no lower feasible point."""
        self._futile = 0 if at.fun < self._lowest - resolution else self._futile + 1
        self._lowest = min(self._lowest, at.fun)
        return self._futile > _MOST_FUTILE

    def _wrong(self, here: Iterate, *, stuck: bool = False) -> Ending | None:
        """The ending for a given derivative that is wrong. F's is tested only if there is cause."""
        doubted = stuck or self._progress.disagrees
        if (message := wrong_derivative(self._iterates, here, gradient_too=doubted)) is None:
            return None
        self._ledger.violation(self._ledger.smooth, 0.0, message)
        return Ending(Status.BAD_GRADIENT, message)

    def _verdict(self, now: Situation, pending: object) -> Ending | None:
        """The ending that was waiting for this point, unless the run is now asked for more."""
        if not isinstance(pending, _Verdict) or pending.allowed != now.allowed:
            return None
        self._ledger.absorb(pending.record)
        return self._named(pending.at, pending.ending)

    def _named(self, here: Iterate, ending: Ending) -> Ending:
        """Record whether x is feasible. A success also names the active constraints and bounds."""
        ledger, iterates, sentences = self._ledger, self._iterates, [ending.message]
        safety = float(np.nanmin(here.model.tolerances / here.violations, initial=math.inf))
        if ending.status.success or iterates.best is not None:
            ledger.feasible.note(max(safety, 1.0))
        else:
            ledger.violation(ledger.feasible, safety, ending.message)
        if ending.status.success:
            sentences.append(messages.active(iterates.constraints, here))
            sentences.append(messages.bounds(iterates.objective, here))
        return Ending(ending.status, " ".join(filter(None, sentences)))
