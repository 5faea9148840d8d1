"""The trigger: a cheap sign, looked for after each step, that a run may be done.

It only prompts the examination. A false alarm costs calls, and never a wrong verdict.
"""

import math

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._end.evidence import Evidence
from optframe._end.polish import unpolished
from optframe._end.tolerance import SETTLED, SHARE, Tolerance
from optframe._step.progress import Progress
from optframe._values.arrays import EPS

# Squares of a gradient this far below the first would underflow inside any plugin.
_UNDERFLOW = 1e-140
# Up to this size, the examination's own Newton steps finish a run quickly.
_SMALL = 100
# So where F is heading for 0, they take over once this share of its fall is left.
SHARE_OF_FALL = 1e-11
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


class Trigger:
    """Says when the point is worth examining.

    Attributes:
        lingers: Whether the run has gone on from an examination at which F had vanished.
    """

    def __init__(self, objective: Objective, progress: Progress, start: Sample) -> None:
        self._objective = objective
        self._progress = progress
        # Until its first false alarm, a small problem is taken to be converging fast.
        self._small = self._hopeful = start.x.size <= _SMALL
        self._least_gradient = _UNDERFLOW * start.gradient_norm
        self._level = start.fun  # F where the last examination ended.
        self._zero, self.lingers = 0.0, False

    def goes_on(self, tolerance: Tolerance) -> None:
        """Note an examination that the run goes on from."""
        self._level, self._zero, self._hopeful = tolerance.fun, tolerance.zero, False
        self.lingers = tolerance.only_x_matters

    def takes_over(self, *, lingers: bool) -> None:
        """Note that another trigger has called for the examination, which is then not put off."""
        self._hopeful, self.lingers = False, lingers

    def too_early(self, found: Evidence) -> bool:
        """Whether a hopeful alarm has proved so wrong that the method had best carry on."""
        if not self._hopeful or found.diagnosis is not None:
            return False
        start = unpolished(self._objective, found.here, found.model, found.tolerance)
        if early := start.length > _FAR and not start.met:
            self.goes_on(found.tolerance)
        return early

    def fires(self, here: Sample, allowed: float | None) -> bool:
        """Whether the last steps suggest that a negligible decrease is left."""
        objective, progress = self._objective, self._progress
        if here.gradient_norm <= self._least_gradient:
            return True
        if allowed == 0 or not progress.steps:
            return False
        wanted, fall = allowed, progress.fall(here)
        if wanted is None:
            share = SHARE_OF_FALL if self._small else EPS
            of_fall = max(share * (self._level - here.level), self._zero)
            wanted = max(SHARE * min(abs(here.fun), fall), of_fall)
            if 0 <= here.fun <= of_fall:  # An F so close to 0 is not passing through it.
                return True
        if not objective.exact:
            wanted += _ERRORS * objective.floor.error(here.fun)
        left, contraction = progress.decreases[-1], progress.contraction
        if contraction < (1.0 if self._hopeful else _LANDING):
            # A sharp cut may only mean the floor of a valley. If steps are cheap, wait for another.
            cheap = not objective.gradient_cost and contraction < _LANDING
            if left * contraction ** (1 if cheap else 2) <= wanted and self._step_is_short(here):
                return True
        if left > wanted or (left := self._recent_decrease()) > wanted:
            return False
        # In a curved valley the method may still add digits that straight steps cannot.
        return left <= _MORE_DIGITS * wanted or allowed is not None or self._step_is_short(here)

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
