"""Gathers the evidence on a point that may be the answer: its curvature, and any lower point."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from optframe._end.tolerance import Tolerance
from optframe._measure.diagnosis import HARMLESS
from optframe._measure.lanczos import Lanczos
from optframe._measure.noise import nearby, rise, unequal_weights
from optframe._measure.objective import Objective, Sample
from optframe._measure.quadratic import Axis, QuadraticModel
from optframe._measure.second_differences import model_from_values
from optframe._step.progress import Progress
from optframe._values.arrays import EPS, Array, Mask

# The probes of one measurement: at least and at most so many, and in between this share of the
# run's steps, since a problem that took many steps has many directions that matter.
_FEWEST_PROBES, _MOST_PROBES, _PROBES_A_STEP = 8, 60, 0.08
# Without a gradient, one probe costs about as much as five rows of the whole Hessian.
_ROWS_A_PROBE = 5
# The first trial along a weak direction, as a share of the variables' sizes.
_FIRST_TRIAL = 0.1
_MOST_TRIALS = 8
# With noise above this share of F's fall, any soft direction would pass for a flat one.
_TOO_NOISY = 1e-6
# A decrease within this many noise levels is better found by a fit to many points.
_NEAR_NOISE = 20.0
# No error in F or its slope at a minimum comes to this share of F's size and fall.
_LARGE_SHARE = 1e-3
# Variables that rest on a bound are tried one by one, up to this many.
_MOST_RESTING = 10


@attrs.define
class Survey:
    """What F does along the directions in which it is not known to curve upwards.

    Attributes:
        lower: A point that is really lower, if one was found. The rest is then incomplete.
        flat: The directions along which F does not change.
        runaway: The directions along which F has levelled off, pointing the way that x went.
        blocked: Whether F has a real slope along one of them, and yet would not fall.
        unchanging: Whether F has never changed, and does not in any direction here.
    """

    lower: Sample | None = None
    flat: list[Array] = attrs.Factory(list)
    runaway: list[Array] = attrs.Factory(list)
    blocked: bool = False
    unchanging: bool = False


class Confirmation:
    """The measurements at ``here``.

    Attributes:
        free: The variables that no bound holds.
        model: F's curvature in them, with Newton's step.
        length: That step's largest change in a variable, as a share of its size.
    """

    def __init__(
        self,
        objective: Objective,
        progress: Progress,
        here: Sample,
        allowed: float | None,
        *,
        retry: bool,
    ) -> None:
        self._objective = objective
        self._progress = progress
        self.here = here
        self.tolerance = Tolerance.at(here, objective, progress, allowed)
        span = abs(here.fun) + self.tolerance.fall
        self._spacing = (
            objective.eps + objective.noise / max(span, 1e6 * objective.noise, 1e-300)
        ) ** (1 / 3)
        if objective.differencer is None:
            _correct_tiny_sizes(objective, progress, here)
        self.free, onto_bounds = self._split_variables()
        self.model = self._measure()
        if retry and not self.model.consistent:
            # F is known to be smooth, so it changes on a far finer scale than x's size suggests.
            self._spacing *= 1e-3
            self.model = self._measure()
        if onto_bounds is not None:
            decrease = self.model.decrease - float(here.point.jac @ onto_bounds)
            step = self.model.step + onto_bounds
            self.model = attrs.evolve(self.model, step=step, decrease=decrease)
        self.length = objective.relative(here.x, self.model.step)
        self.tolerance = attrs.evolve(self.tolerance, stiffness=self.model.stiffness)

    @property
    def negligible(self) -> bool:
        """Whether the decrease that Newton's step promises is too small to be worth having."""
        return self.tolerance.negligible(self.model.decrease, self.length)

    @property
    def in_funnel(self) -> bool:
        """Whether F has grown so steep that x's last bits change it by a real share of its fall."""
        return self._is_large(self.model.stiffness * (10 * EPS) ** 2)

    @property
    def close(self) -> bool:
        """Whether F curves upwards in every direction tested, with its minimum close by."""
        return not self.model.weak and self.tolerance.close(self.model.decrease, self.length)

    @property
    def resolution(self) -> float:
        """The change in F that rounding or noise can explain, the rounding of x included."""
        objective = self._objective
        rounded_x = self.model.stiffness * (10 * objective.eps) ** 2
        return min(
            objective.resolution(self.here.fun) + rounded_x, self._progress.slack(self.here, 1)
        )

    def drowned(self, rounding: float) -> bool:
        """Whether noise, beyond ``rounding``, is what keeps differences from a better answer."""
        noise = self.tolerance.noise
        return max(rounding, self.tolerance.limit(0.0), self.model.decrease / _NEAR_NOISE) < noise

    def at_precision_limit(self, *, approximate: bool) -> bool:
        """Whether Newton's step is lost in the precision of F, of x or of the gradient.

        An ``approximate`` gradient, such as a user's own differences, has little precision.
        """
        here, decrease, eps = self.here, self.model.decrease, self._objective.eps
        if decrease > 10 * (abs(here.fun) + self.tolerance.fall + self.resolution):
            return False  # Such a model is made of errors.
        finest = 10 * math.sqrt(eps) if here.coarse else 1e4 * eps
        finest = max(finest, 5 * HARMLESS) if approximate else finest
        # So small a promise, which no step could keep, comes from errors in a soft curvature.
        blurred = decrease <= 10 * self.tolerance.limit(0.0)
        hidden = decrease <= 10 * self.resolution + self._progress.slack(here, 1)
        return self.length <= finest or hidden or blurred

    def survey(self) -> Survey:
        """Follow each weak direction by F's values, which no error in the curvature can mislead."""
        survey = Survey()
        for axis in (*self.model.weak, *self._off_bounds(), *self._unexplained_slope()):
            survey.lower, level = self._descend(axis)
            if survey.lower is not None:
                break
            if level:
                self._classify(axis.vector, survey)
            elif self.is_real(abs(axis.slope) * self._spacing, self._spacing):
                survey.blocked = True
        if survey.lower is None and self.length > 1e-2 and not survey.runaway:
            self._classify(self.model.step / self.length, survey, flat=False)
        if survey.flat and not survey.runaway and self.model.stiffness <= self._level():
            # On a plateau every axis is flat, and none need be the way that x came.
            self._classify(self.here.x - self._progress.first_x, survey, flat=False, least=0.0)
        sloped = self._progress.fall(self.here) or self._objective.gradient(self.here).any()
        # A gradient of zero that the user gave is a statement. One from differences is a guess.
        guessed = self._objective.differencer is not None
        survey.unchanging = guessed and bool(survey.flat) and not (sloped or self.model.stiffness)
        return survey

    def _split_variables(self) -> tuple[Mask, Array | None]:
        """The free variables, and the step that puts any that nearly touch a bound on it."""
        point = self.here.point
        if (bounds := point.bounds) is None:
            return np.ones(point.x.size, dtype=bool), None
        gap = np.where(point.jac > 0, bounds.lower, bounds.upper) - point.x
        close = (point.jac != 0) & (
            np.abs(gap) < 1e-3 * self._spacing * self._objective.sizes(point.x)
        )
        return ~(bounds.held | close), np.where(close, gap, 0.0) if close.any() else None

    def _measure(self) -> QuadraticModel:
        objective, progress, here = self._objective, self._progress, self.here
        if not self.free.any():
            return QuadraticModel(
                step=np.zeros(here.x.size),
                decrease=0.0,
                weak=(),
                stiffness=0.0,
                tested=0,
                consistent=True,
                solve=np.zeros_like,
            )
        budget = int(min(max(_FEWEST_PROBES, _PROBES_A_STEP * progress.steps), _MOST_PROBES))
        slack, differencer = progress.slack(here, ulps=100), objective.differencer
        if objective.curvature and (known := objective.curvature.model(here, self.free, slack)):
            return known
        if differencer and not differencer.exact and self.free.sum() <= _ROWS_A_PROBE * budget:
            return model_from_values(objective, here, self.free, slack)
        lanczos = Lanczos(
            objective,
            here,
            self.free,
            progress.recent,
            budget=budget,
            slack=slack,
            spacing=self._spacing,
        )
        return lanczos.measure(
            lambda decrease, step: self.tolerance.close(decrease, objective.relative(here.x, step))
        )

    def _off_bounds(self) -> Iterator[Axis]:
        """The ways inwards for variables on a bound that no slope presses them against."""
        x, bounds = self.here.x, self.here.point.bounds
        if bounds is None:
            return
        sizes = self._objective.sizes(x)
        # Differences leave a slope of about the square of their spacing.
        blur = self.model.stiffness * self._spacing**2 if self._objective.differencer else 0.0
        unpressed = np.abs(bounds.jac) * sizes <= self.tolerance.limit(1.0) + self.resolution + blur
        resting = bounds.held & unpressed & (bounds.lower < bounds.upper)
        inwards = np.where(x <= bounds.lower, sizes, -sizes)
        if resting.sum() > 1:
            yield Axis(resting * inwards * unequal_weights(x.size), 0.0, 0.0)
        for index in np.flatnonzero(resting)[:_MOST_RESTING]:
            yield Axis(np.where(np.arange(x.size) == index, inwards, 0.0), 0.0, 0.0)

    def _unexplained_slope(self) -> Iterator[Axis]:
        """The way down, if F is steep and yet Newton's step is lost in the rounding of x.

        Beside a wall that steep, a probe's least error in direction passes for curvature.
        """
        if self.length <= 1e3 * EPS:
            sizes = self._objective.sizes(self.here.x)
            slopes = self.here.point.jac * sizes
            if self._is_large(steepest := float(np.abs(slopes).max())):
                yield Axis(slopes / -steepest * sizes, -float(slopes @ slopes) / steepest, 0.0)

    def _is_large(self, change: float) -> bool:
        """Whether a change is a real share of F and its fall. A warm start has neither."""
        if not change > _LARGE_SHARE * (abs(self.here.fun) + self.tolerance.fall):
            return False
        return self._objective.relative(self.here.x, self._progress.first_x - self.here.x) > 1e-4

    def _descend(self, axis: Axis) -> tuple[Sample | None, bool]:
        """A really lower point along an axis, if any; and whether F is level on either side."""
        objective, here = self._objective, self.here
        first = self._progress.bounded(here, _FIRST_TRIAL * axis.vector)
        level = False
        for sign in (-1.0, 1.0) if axis.slope > 0 else (1.0, -1.0):
            offset, length = sign * first, objective.relative(here.x, first)
            for attempt in range(_MOST_TRIALS):
                trial = nearby(objective, here, offset)
                if trial is here:
                    break
                level |= not attempt and trial.fun - here.fun <= self._level()
                if trial.fun < here.level - self.resolution:
                    trial = self._extend(trial, offset)
                    if self._worth_going(trial):
                        return trial, False
                    break
                offset, length = offset / 5, length / 5
                promised = -(sign * axis.slope + min(axis.curvature, 0.0) * length / 2) * length
                if not self.is_real(promised, length if axis.curvature >= 0 else 1e-3):
                    break
        return None, level

    def _extend(self, trial: Sample, offset: Array) -> Sample:
        """Treble a step for as long as F keeps falling, within reason."""
        level = self.here.level
        for _ in range(5 * _MOST_TRIALS):
            offset = 3 * offset
            farther = nearby(self._objective, self.here, offset)
            if not farther.fun < trial.fun - self.resolution:
                break
            self._progress.divergence.check(
                farther, self._progress.travelled + np.abs(offset).sum()
            )
            gain, before, trial = level - farther.fun, level - trial.fun, farther
            # A flat axis leans a little towards Newton's step, and can gain a share of that.
            explained = gain <= self.model.decrease and gain < 4 * before
            if explained and self._objective.relative(self.here.x, offset) > _FIRST_TRIAL:
                break
        return trial

    def _worth_going(self, trial: Sample) -> bool:
        length = self._objective.relative(self.here.x, trial.x - self.here.x)
        return self.is_real(self.here.level - trial.fun, length)

    def is_real(self, decrease: float, length: float) -> bool:
        """Whether a decrease is worth having, and more than Newton's step accounts for."""
        known = self.resolution + 10 * self.model.decrease
        return decrease > known and not self.tolerance.negligible(decrease, length)

    def _level(self) -> float:
        """A rise in F that counts as none."""
        slack = self._progress.slack(self.here, ulps=100)
        return slack + self.resolution + self.tolerance.limit(1.0) + 10 * self.model.decrease

    def _classify(
        self, vector: Array, survey: Survey, *, flat: bool = True, least: float = _FIRST_TRIAL
    ) -> None:
        """Tell a flat direction from one in which F has levelled off: F rises on the way back.

        That takes x to have moved along it by more than the ``least`` share of its size.
        """
        objective, here = self._objective, self.here
        if objective.noise > _TOO_NOISY * self.tolerance.fall:
            return
        scaled = vector / objective.sizes(here.x) ** 2
        back = float((self._progress.first_x - here.x) @ scaled / (vector @ scaled)) * vector
        if objective.relative(here.x, back) > least:
            onward = self._progress.bounded(here, -back / 2)
            if rise(objective, here, onward) > self._level():
                return
            if rise(objective, here, back) > 1e3 * self._level():
                survey.runaway.append(-back)
                return
        if flat:
            survey.flat.append(vector)


def _correct_tiny_sizes(objective: Objective, progress: Progress, here: Sample) -> None:
    """A tiny start is a variable's size only if F responded on that scale, and not mere chance."""
    fall, largest = progress.fall(here), max(np.abs(here.x).max(), np.abs(progress.first_x).max())
    reach = np.divide(fall, np.abs(progress.first_jac), dtype=np.float32)
    np.fmin(
        reach, min(float(largest), 1.0), out=reach
    )  # Where no slope was felt, it is NaN or inf.
    np.maximum(objective.typical, reach, out=objective.typical)
