"""The trigger: cheap signs, looked for after each step, that a run may be done."""

import math

import numpy as np

from optframe._end.tolerance import ACCURACY, CLOSE_DECREASE, CLOSE_STEP, SHARE, VANISHED, Tolerance
from optframe._measure.objective import Objective, Sample
from optframe._measure.quadratic import Secants
from optframe._step.progress import Progress
from optframe._values.arrays import norm

# Squares of a gradient this far below the first would underflow inside any plugin.
_UNDERFLOW = 1e-140
# How often the run may be examined before it looks done, in the hope that a minimum is close by.
_EARLY_TRIES = 2
# The decrease is summed over this share of the steps, since slow progress comes in lulls.
_WINDOW = 0.1
# A large problem converges linearly, so the sums go on falling at their rate, but never count as
# less than this share of the last.
_LEAST_LEFT = 0.2
# A step that cuts the gradient by this factor is taken to have landed on the minimum.
_LANDING = 1e-2
# It is believed at once if it was shorter than this share of x, or the gradient is down to so many
# roundings.
_LONG, _ROUNDING_ULPS = 0.1, 100.0
# Up to this size, the run's own steps can be expected to know the curvature in most directions.
_SMALL = 100
# What one step suggests is left may be this many times too much.
_OVERESTIMATE = 30.0
# A decrease within this many noise levels cannot be told from none.
_NOISE_LEVELS = 3.0
# How often a measurement that led nowhere may hand the run back to its method, and for what share
# of the steps so far.
_RESTS, _REST = 3, 0.25


class Trigger:
    """Says when the curvature is worth measuring.

    In its methods, ``given`` is the decrease that the user allows, or None for the default.

    Attributes:
        early_tries: How many more examinations may come before the run looks done.
        stiffness: F's largest curvature, as last measured.
    """

    def __init__(self, objective: Objective, progress: Progress, start: Sample) -> None:
        self._objective = objective
        self._progress = progress
        self._small = start.x.size <= _SMALL
        self._least_gradient = _UNDERFLOW * start.gradient_norm
        self.early_tries = _EARLY_TRIES
        self.stiffness = math.inf
        self._rests, self._resting_until = _RESTS, 0.0

    def rest(self, steps: int) -> bool:
        """Stay quiet for at least so many steps. False if that has been tried too often."""
        if not self._rests:
            return False
        self._rests -= 1
        self._resting_until = self._progress.steps + max(steps, _REST * self._progress.steps)
        return True

    def fires(self, here: Sample, given: float | None) -> bool:
        """Whether the decrease that is left looks negligible, or a step or two from being so."""
        objective, progress = self._objective, self._progress
        if here.gradient_norm <= self._least_gradient:
            return True
        if given == 0 or progress.steps < self._resting_until:
            return False
        if objective.curvature is None and progress.steps:
            shrink = progress.contraction if progress.contraction < 1 else 1.0
            wanted = _OVERESTIMATE * (given or SHARE * (progress.first_fun - here.level))
            if progress.decreases[-1] * shrink * shrink > wanted + progress.resolution:
                return False  # Nearly every step leaves here.
        if self._landed_roughly(here):
            return False
        early = self.early_tries > 0 and self._looks_close(here, given)
        return early or (progress.steps > 0 and self._looks_done(here, given))

    def _landed_roughly(self, here: Sample) -> bool:
        """Whether a long step has cut the gradient sharply, but left x short of its digits.

        That may only be the floor of a valley. The method's next step tells, and is needed anyway.
        """
        objective, progress = self._objective, self._progress
        if objective.differencer or objective.curvature or not progress.contraction < _LANDING:
            return False
        rounding = _ROUNDING_ULPS * objective.eps * progress.stiffest * progress.travelled
        if here.gradient_norm <= rounding:
            return False
        step = self._last_step(here)
        return step > _LONG and step * progress.contraction > ACCURACY

    def _looks_close(self, here: Sample, given: float | None) -> bool:
        """For fast convergence: whether an estimate of Newton's step is nearly negligible."""
        objective, progress, point = self._objective, self._progress, here.point
        known, converging = objective.curvature, self._converges_fast(here, given)
        if known is None and not converging:
            return False
        free = np.ones(here.x.size, dtype=bool) if point.bounds is None else ~point.bounds.held
        step = None if known is None else known.newton_step(here, free)
        if step is None and converging:
            step = Secants.through(progress.recent, objective.sizes(here.x), free).times(point.jac)
        if step is None:
            return False
        decrease, length = abs(float(step @ point.jac)) / 2, objective.relative(here.x, step)
        close = Tolerance.at(here, objective, progress, given).close(decrease, length)
        return close and (length <= CLOSE_STEP or given is not None)

    def _converges_fast(self, here: Sample, given: float | None) -> bool:
        """Whether the last step makes it worth building a model from the recent ones."""
        progress = self._progress
        if not (self._small and progress.contraction < 1):
            return False
        fall = progress.first_fun - here.level
        wanted = given or max(SHARE * min(abs(here.fun), fall), CLOSE_DECREASE * fall)
        if progress.decreases[-1] * progress.contraction**2 > _OVERESTIMATE * wanted:
            return False
        step = self._last_step(here) * progress.contraction
        return given is not None or step <= math.sqrt(_OVERESTIMATE) * CLOSE_STEP

    def _looks_done(self, here: Sample, given: float | None) -> bool:
        """For any run: whether the last steps suggest that a negligible decrease is left."""
        objective, progress = self._objective, self._progress
        shrink = progress.contraction if progress.contraction < _LANDING else 1.0
        left, fall = progress.decreases[-1] * shrink * shrink, progress.first_fun - here.level
        if left > (given or SHARE * fall) + progress.resolution:
            return False
        tolerance = Tolerance.at(here, objective, progress, given, self.stiffness)
        if shrink == 1:
            left = self._recent_decrease()
        if given is None and 0 <= here.fun <= VANISHED * fall:
            left = min(left, here.fun)  # An F so close to 0 is not passing through it.
        left -= _NOISE_LEVELS * tolerance.noise
        if left > tolerance.limit(0.0, zero_minimum=True):
            return False
        return left <= tolerance.limit(self._last_step(here) * shrink, zero_minimum=True)

    def _last_step(self, here: Sample) -> float:
        """Its length, as a share of the variables' sizes."""
        objective, progress = self._objective, self._progress
        if len(progress.recent) > 1:
            return objective.relative(here.x, here.x - progress.recent[-2].x)
        return progress.distance / norm(objective.sizes(here.x))

    def _recent_decrease(self) -> float:
        """The decrease that is left, as far as that of the last steps tells."""
        progress = self._progress
        count, decreases = max(2, math.ceil(_WINDOW * progress.steps)), list(progress.decreases)
        last, earlier = sum(decreases[-count:]), sum(decreases[-2 * count : -count])
        if len(progress.recent) == 1 and last < earlier / 2:
            return last * max(last / (earlier - last), _LEAST_LEFT)
        return last
