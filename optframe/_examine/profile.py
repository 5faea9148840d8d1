"""Follows one direction by F's values, which no error in the curvature can mislead."""

import enum
import math

import attrs
import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._examine.newton import Reached
from optframe._examine.site import Site
from optframe._examine.tolerance import SETTLED
from optframe._values.arrays import Array
from optframe._values.quadratic_model import WEAK, Axis, Model

FIRST_TRIAL = 0.1
"""The first trial along a direction, as a share of the variables' sizes."""
OUT_OF_RANGE = (ArithmeticError, ValueError, RuntimeWarning)
"""What a formula raises far outside its range. At a distant probe, that must not end the run."""
_MOST_TRIALS, _MOST_CORRECTIONS, _MOST_EXTENSIONS = 8, 4, 40
# A valley that is lost at so many shorter trials is not looked for again.
_VALLEY_TRIALS = 3
# A trial across which F is level is lengthened by a factor between these.
_WORTH_LENGTHENING, _LENGTHENING = 10.0, 100.0
# A variable at 0 may have a size of up to this.
_WIDEST_GUESS = 1e6


class Shape(enum.Enum):
    """What F does along an axis on which no lower point was found."""

    RISING = enum.auto()
    LEVEL = enum.auto()  # Perhaps along a valley that bends away from the axis.
    BLOCKED = enum.auto()  # It has a real slope, and yet does not fall.


@attrs.frozen(eq=False)
class Profiles:
    """F along lines through the point that has been ``reached``, where the ``model`` holds."""

    site: Site
    model: Model
    reached: Reached

    @property
    def objective(self) -> Objective:
        """F."""
        return self.site.objective

    @property
    def here(self) -> Sample:
        """The point that the lines go through."""
        return self.reached.at

    @property
    def reference(self) -> float:
        """The F that a lower point must get below. Noise may have raised F on a step down."""
        return min(self.reached.at.reference, self.site.here.reference)

    @property
    def least_gain(self) -> float:
        """A weak axis leans a little towards the others, so it can also gain what those leave."""
        return self.reached.thresholds.least_gain + 2 * self.reached.decrease

    @property
    def no_rise(self) -> float:
        """The rise in F that counts as none."""
        return self.least_gain + WEAK**2 * self.objective.floor.x_curvature

    def is_lower(self, trial: Sample) -> bool:
        """Whether a point is really lower."""
        length = self.objective.relative(self.here.x, trial.x - self.here.x)
        return self._worth(self.reference - trial.fun, length)

    def allowing_for(self, probe: Sample, *, endless: bool) -> Reached:
        """What is reached, given a probe that is slightly lower.

        It becomes the answer unless it lies far along a valley that is not ``endless``.
        """
        reached, here = self.reached, self.here
        if not self.site.tolerance.may_move:
            return reached
        if endless or self.objective.relative(here.x, probe.x - here.x) <= 2 * FIRST_TRIAL:
            return reached._replace(at=probe, change=probe.fun - self.site.here.fun, taken=0)
        return reached._replace(decrease=max(reached.decrease, here.fun - probe.fun))

    def follow(self, axis: Axis) -> Sample | Shape:
        """A really lower point along an axis, or else what F does there."""
        objective, here = self.objective, self.here
        slope = float(objective.gradient(here) @ axis.vector)
        downhill, slope = (-axis.vector, -slope) if slope > 0 else (axis.vector, slope)
        length = objective.relative(here.x, self.site.cautious(here, FIRST_TRIAL * downhill))
        shape, vanished = None, self.reached.thresholds.vanished
        for attempt in range(_MOST_TRIALS):
            rises = self._rises(length * downhill)
            if isinstance(rises, Sample):
                return rises
            ahead, behind = rises
            if shape is None and ahead <= self.no_rise:
                if isinstance(found := self._further_out(length * downhill), Sample):
                    return found
                shape = found
            if math.isfinite(ahead):
                shape = shape or Shape.RISING
                if math.isfinite(behind) and not objective.exact:
                    slope = (ahead - behind) / length / 2  # Far surer than that of differences.
                # The parabola through these points says where to look next.
                bend = 2 * (ahead - slope * length)
                shrink = min(abs(slope) * length / bend, 0.5) if bend > 0 else 0.5
                length *= max(shrink, 0.1) if axis.curvature < 0 else shrink
            else:
                length /= 10
            promise = (abs(slope) - min(axis.curvature, 0.0) * length) * length / 2
            lost = shape is None and attempt < _VALLEY_TRIALS and not vanished
            if not (lost or self._worth(promise, length)):
                moved = objective.clip(here.x + FIRST_TRIAL * downhill) - here.x
                share = objective.relative(here.x, moved)  # A bound may leave little to gain.
                at_edge = ahead == math.inf and self._worth(-slope * share, FIRST_TRIAL)
                return Shape.BLOCKED if at_edge else shape or Shape.RISING
        return Shape.LEVEL if shape is Shape.LEVEL else Shape.BLOCKED

    def _further_out(self, offset: Array) -> Sample | Shape:
        """What F does beyond a trial across which it was level, perhaps by being short.

        The size of a variable that is tiny, or 0, is a guess. So the trial is lengthened until F
        changes, or until the rounding of larger terms would hide that.
        """
        objective, x = self.objective, self.here.x
        curvature = np.fmax(objective.learned.curvature, 0.0)
        at_zero = np.abs(x) < SETTLED * objective.sizes(x)
        longest = FIRST_TRIAL * np.where(at_zero, _WIDEST_GUESS, np.maximum(np.abs(x), 1.0))
        while (room := float((longest / np.abs(offset)).min())) > _WORTH_LENGTHENING:
            offset = offset * min(room, _LENGTHENING)
            if objective.floor.eps * float(np.sum(curvature * offset**2)) > self.least_gain:
                break
            try:
                rises = self._rises(offset)
            except OUT_OF_RANGE:
                break
            if isinstance(rises, Sample):
                return rises
            if not rises[0] <= self.no_rise:
                return Shape.RISING if math.inf in rises else Shape.LEVEL
        return Shape.LEVEL

    def _worth(self, gain: float, length: float) -> bool:
        """A singular minimum of 0 offers a share of F for ever, at shorter and shorter steps."""
        long_enough = length >= SETTLED or not self.reached.thresholds.vanished
        return long_enough and gain > self.least_gain

    def _rises(self, offset: Array) -> Sample | tuple[float, float]:
        """A really lower point on either side, or else F's rise ahead and behind.

        A rise is NaN where a bound is in the way, or the floor of the valley was not found.
        """
        rises: list[float] = []
        for side in (offset, -offset):
            trial, found = self.objective.nearby(self.here, side), True
            # With an exact slope, the uphill side is a mere check.
            if not (rises and math.isfinite(rises[0]) and self.objective.exact):
                trial, found = self._into_valley(trial, offset)
            if self.is_lower(farthest := self.extend(trial)):
                return farthest
            rises.append(
                trial.fun - self.here.fun if found and trial is not self.here else math.nan
            )
        return rises[0], rises[1]

    def _into_valley(self, trial: Sample, axis: Array) -> tuple[Sample, bool]:
        """Undo the part of a trial's rise that lies across the valley. False if that fails.

        A straight step leaves a curved valley, and any error in an axis leaves a straight one.
        """
        objective, here = self.objective, self.here
        if here.x.size > LARGE:
            return trial, True  # The model is too rough to find the way.
        across = axis / objective.sizes(here.x) ** 2
        for _ in range(_MOST_CORRECTIONS):
            if not self.no_rise < (rise := trial.fun - here.fun) < math.inf:
                return trial, True
            if not np.isfinite(objective.gradient(trial, here)).all():
                return trial, False
            step = -self.model.solve(trial.point.jac)
            step -= axis * (step @ across) / (axis @ across)
            if not -float(step @ trial.point.jac) > rise / 10:
                return trial, True
            corrected = objective.nearby(trial, self.site.cautious(trial, step))
            if not corrected.fun < trial.fun:
                return trial, False
            trial = corrected
        return trial, trial.fun - here.fun <= self.no_rise

    def extend(self, trial: Sample) -> Sample:
        """Treble a step for as long as F keeps falling."""
        objective, here = self.objective, self.here
        resolution = self.objective.floor.resolution(here.fun)
        steady = True
        for _ in range(_MOST_EXTENSIONS if trial.fun < self.reference - resolution else 0):
            offset = 3 * (trial.x - here.x)
            # Beyond x's own size, only a real gain or a steady slope is worth the distance.
            distance = objective.relative(here.x, offset)
            if distance > 1 and not (steady or self.is_lower(trial)):
                break
            farther = objective.nearby(here, offset)
            if not farther.fun < trial.fun - resolution * max(distance, 1.0):
                break  # Rounding grows with x.
            self.site.known.horizon.watch(farther)
            steady = 2 < (here.fun - farther.fun) / (here.fun - trial.fun) < 4
            trial = farther
        return trial
