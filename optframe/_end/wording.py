"""Puts what an examination has found into a status, a message and the report."""

import math

import attrs

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._end import messages
from optframe._end.search import Outcome
from optframe._end.tolerance import ACCURACY
from optframe._model.ledger import Ledger
from optframe._step.progress import Progress
from optframe._values.diagnosis import Diagnosis, Fault
from optframe._values.status import Ending, Status


@attrs.frozen
class Reporter:
    """It decides nothing."""

    _objective: Objective
    _ledger: Ledger
    _progress: Progress
    _wording: messages.Wording

    def success(self, here: Sample, minimum: Outcome | None) -> Ending:
        """``minimum`` is None at the bottom of a trend."""
        objective, ledger = self._objective, self._ledger
        if minimum is None or minimum.survey is None:
            return self.with_remarks(here, Ending(Status.PRECISION_LIMIT, messages.FLOOR))
        model, reached, survey = minimum.model, minimum.reached, minimum.survey
        tolerance = reached.tolerance
        left, limit = max(reached.left, tolerance.unseen), tolerance.limit
        ledger.local_minimum.note(max(limit / left, 1.0) if left > 0 else math.inf)
        ledger.local_minimum.detail = messages.tested(model)
        accurate = tolerance.allowed is None and max(reached.length, minimum.shift) <= ACCURACY
        if accurate or tolerance.vanished or left <= limit:
            # The steps of a partial model leave about as much as they gain.
            left = left if model.complete else max(left, model.decrease)
            # At a singular minimum of 0, the model promises only a part of F.
            singular = tolerance.vanished and (model.weak or not reached.met)
            left = max(left, abs(here.fun)) if singular else left
            status, sentences = Status.CONVERGED, [self._wording.minimum(here, model, left)]
        else:
            inexact = minimum.inexact and objective.given
            status = Status.PRECISION_LIMIT
            sentences = [messages.precision_limit(here, inexact=inexact)]
        if survey.runaway is not None:
            sentences = [self._wording.runaway(here, survey.runaway)]
            ledger.violation(ledger.bounded_below, 0.0, sentences[0])
        elif survey.flat:
            sentences.append(self._wording.flat(here, model, survey.flat))
        return self.with_remarks(here, Ending(status, " ".join(sentences)))

    def faulty(self, diagnosis: Diagnosis, *, stuck: bool) -> Ending:
        """For an F that is not smooth."""
        ledger, message = self._ledger, messages.fault(diagnosis)
        ledger.violation(ledger.smooth, diagnosis.safety, message)
        if stuck:
            ledger.violation(ledger.descent, 0.0, messages.NO_STEP)
        wrong = diagnosis.fault is Fault.WRONG_GRADIENT
        return Ending(Status.BAD_GRADIENT if wrong else Status.STALLED, message)

    def noted(self, diagnosis: Diagnosis) -> Diagnosis:
        """Record a test of smoothness that F has passed."""
        if diagnosis.fault is None:
            self._ledger.smooth.note(diagnosis.safety)
        return diagnosis

    def rounding(self, here: Sample) -> float:
        """The most noise that rounding errors inside F could add up to."""
        floor = self._objective.floor._replace(noise=0.0)
        span = abs(here.fun) + self._progress.fall(here)
        return max(1e-12, 10 * floor.eps) * span + 10 * floor.worst_error(here.fun)

    def with_remarks(self, here: Sample, ending: Ending) -> Ending:
        """Name the active bounds, and any noise that neither rounding nor the user accounts for."""
        objective, floor = self._objective, self._objective.floor
        sentences = [ending.message, self._wording.bounds(here)]
        if floor.noise > (expected := self.rounding(here) + 3 * objective.given_noise):
            sentences.append((messages.roughness if floor.rough else messages.noise)(floor.noise))
            self._ledger.violation(self._ledger.smooth, expected / floor.noise, sentences[-1])
        return Ending(ending.status, " ".join(filter(None, sentences)))
