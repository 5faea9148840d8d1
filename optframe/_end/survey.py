"""Follows the directions that a quadratic model cannot vouch for, by F's values alone."""

from collections.abc import Iterator

import attrs
import numpy as np

from optframe._end.confirmation import Confirmation
from optframe._measure.noise import nearby, rise, unequal_weights
from optframe._measure.objective import Objective, Sample
from optframe._measure.quadratic import WEAK, Axis
from optframe._step.progress import Progress
from optframe._values.arrays import EPS, Array, norm

# The first trial along a weak direction, as a share of the variables' sizes.
_FIRST_TRIAL = 0.1
_MOST_TRIALS = 8
_BISECTIONS = 6
# A negligible Newton step that is longer than this share of x may be leading to infinity.
_LONG_NEWTON_STEP = 1e-2
# F is flat all around x if no curvature comes to this share of its fall.
_PLATEAU = 1e-6
# With noise above this share of F's fall, any soft direction would pass for a flat one.
_TOO_NOISY = 1e-6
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


class Surveyor:
    """Makes the ``Survey`` of the point at which the curvature was ``found``."""

    def __init__(self, objective: Objective, progress: Progress, found: Confirmation) -> None:
        self._objective = objective
        self._progress = progress
        self._found = found
        self._here = found.here
        self._model = found.model
        # A change in F that is not worth having, and a rise that counts as none.
        self._slight = found.resolution + found.tolerance.limit(1.0)
        errors = progress.slack(found.here, ulps=100) + WEAK**2 * found.model.stiffness
        self._level = self._slight + errors + 10 * found.model.decrease

    def survey(self) -> Survey:
        """Follow each weak direction by F's values, which no error in the curvature can mislead."""
        found, model, here, survey = self._found, self._model, self._here, Survey()
        for axis in (*model.weak, *self._off_bounds(), *self._unexplained_slope()):
            survey.lower, level = self._descend(axis)
            if level:
                self._classify(axis.vector, survey)
            if survey.lower is not None:
                return survey
            if not level and found.is_real(abs(axis.slope) * found.spacing, found.spacing):
                survey.blocked = True
        if (long := found.length > _LONG_NEWTON_STEP) and not survey.runaway:
            self._classify(model.step / found.length, survey, flat=False)
        plateau = model.stiffness <= max(self._level, _PLATEAU * found.tolerance.fall)
        if plateau and (survey.flat or long) and not survey.runaway:
            # On a plateau every axis is flat, and none need be the way that x came.
            self._classify(here.x - self._progress.first_x, survey, flat=False, least=0.0)
        sloped = self._progress.fall(here) or self._objective.gradient(here).any()
        # A gradient of zero that the user gave is a statement. One from differences is a guess.
        guessed = self._objective.differencer is not None
        survey.unchanging = guessed and bool(survey.flat) and not (sloped or model.stiffness)
        return survey

    def _off_bounds(self) -> Iterator[Axis]:
        """The ways inwards for variables on a bound that no slope presses them against."""
        x, bounds = self._here.x, self._here.point.bounds
        if bounds is None:
            return
        sizes = self._objective.sizes(x)
        # Differences leave a slope of about the square of their spacing.
        blur = self._model.stiffness * self._found.spacing**2 if self._objective.differencer else 0
        unpressed = np.abs(bounds.jac) * sizes <= self._slight + blur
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
        if self._found.length <= 1e3 * EPS:
            sizes = self._objective.sizes(self._here.x)
            slopes = self._here.point.jac * sizes
            if self._found.is_large(steepest := float(np.abs(slopes).max())):
                yield Axis(slopes / -steepest * sizes, -float(slopes @ slopes) / steepest, 0.0)

    def _descend(self, axis: Axis) -> tuple[Sample | None, bool]:
        """A really lower point along an axis, if any; and whether F is level on either side."""
        objective, here = self._objective, self._here
        first = self._progress.bounded(here, _FIRST_TRIAL * axis.vector)
        level = False
        for sign in (-1.0, 1.0) if axis.slope > 0 else (1.0, -1.0):
            offset, length = sign * first, objective.relative(here.x, first)
            for attempt in range(_MOST_TRIALS):
                trial = nearby(objective, here, offset)
                if trial is here:
                    break
                level |= not attempt and trial.fun - here.fun <= self._level
                if trial.fun < here.level - self._found.resolution:
                    trial = self._extend(trial, offset)
                    if self._worth_going(trial):
                        return trial, False
                    break
                offset, length = offset / 5, length / 5
                promised = -(sign * axis.slope + min(axis.curvature, 0.0) * length / 2) * length
                if not self._found.is_real(promised, length if axis.curvature >= 0 else 1e-3):
                    break
        return None, level

    def _extend(self, trial: Sample, offset: Array) -> Sample:
        """Treble a step for as long as F keeps falling, within reason."""
        level = self._here.level
        for _ in range(5 * _MOST_TRIALS):
            offset = 3 * offset
            farther = nearby(self._objective, self._here, offset)
            if not farther.fun < trial.fun - self._found.resolution:
                break
            self._progress.divergence.check(
                farther, self._progress.travelled + np.abs(offset).sum()
            )
            gain, before, trial = level - farther.fun, level - trial.fun, farther
            # A flat axis leans a little towards Newton's step, and can gain a share of that.
            explained = gain <= self._model.decrease and gain < 4 * before
            if explained and norm(offset) > norm(self._here.x - self._progress.first_x):
                break
        return trial

    def _worth_going(self, trial: Sample) -> bool:
        length = self._objective.relative(self._here.x, trial.x - self._here.x)
        return self._found.is_real(self._here.level - trial.fun, length)

    def _classify(
        self, vector: Array, survey: Survey, *, flat: bool = True, least: float = _FIRST_TRIAL
    ) -> None:
        """Tell a flat direction from one in which F has levelled off: F rises on the way back.

        That takes x to have moved along it by more than the ``least`` share of its size.
        """
        objective, here = self._objective, self._here
        if objective.noise > _TOO_NOISY * self._found.tolerance.fall:
            return
        scaled = vector / objective.sizes(here.x) ** 2
        back = float((self._progress.first_x - here.x) @ scaled / (vector @ scaled)) * vector
        if objective.relative(here.x, back) > least:
            onward = self._progress.bounded(here, -back / 2)
            if rise(objective, here, onward) > self._level:
                return
            if rise(objective, here, back) > 1e3 * self._level:
                survey.runaway.append(-back)
                survey.lower = survey.lower or self._search_edge(back)
                return
        if flat:
            survey.flat.append(vector)

    def _search_edge(self, back: Array) -> Sample | None:
        """A lower point where a plateau ends, between x and the higher point that is ``back``.

        A long step can cross the minimum and land beyond it. A slope that led here rules that out.
        """
        if self._objective.gradient(self._here) @ back > 0:
            return None
        level, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (level + high) / 2
            trial = nearby(self._objective, self._here, middle * back)
            if self._worth_going(trial):
                return trial
            if trial.fun - self._here.fun <= self._level:
                level = middle
            else:
                high = middle
        return None
