"""The ``Line`` that step rules search: F along a direction, bent by the bounds."""

import math
from collections.abc import Set

import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._line.horizon import Watch
from optframe._values.arrays import Array, norm, read_only, same
from optframe._values.direction import Direction
from optframe._values.point import Point

_MOST_TRIALS = 200
# Up to this size, a whole differenced gradient is a good bet at a trial that looks acceptable.
_SMALL = 10
# Even a loose step rule refuses a step that delivers this share of what its slope predicts.
_FAR_TOO_SHORT = 0.97


class SearchExhausted(BaseException):
    """Ends a search that will not end by itself. Not an Exception, so no plugin swallows it."""


class Trial:
    """What is known at one step of a path.

    Attributes:
        distance: How far it moves x, unless a bound is in the way.
        change: The change in F, once values or slopes have settled it.
        linear: The change that the gradient at the origin predicts.
        predicted: The same, as sufficient decrease counts it. A bound can only make it less.
    """

    change: float | None = None
    slope: float | None = None
    bent = False

    def __init__(self, step: float, sample: Sample, distance: float, straight: float) -> None:
        self.step = step
        self.distance = distance
        self.sample: Sample | None = sample
        self.value = sample.fun
        self.linear = self.predicted = straight


class Path:
    """Implements ``Line``.

    Attributes:
        trials: What is known at each step that has been tried.
        straightened: The steps at which a curve failed its checks, so that t p stood in for it.
        allowance: How far above the origin's F ``decreases`` measures from.
    """

    straightened: Set[float] = frozenset()
    allowance = 0.0
    _futile = 0
    _longest = math.inf

    def __init__(
        self, objective: Objective, watch: Watch, here: Sample, proposal: Direction
    ) -> None:
        self._objective = objective
        self._watch = watch
        self.start = here
        self.trials: dict[float, Trial] = {}
        self.origin = origin = here.point
        self.proposal = proposal
        vector = proposal.vector if origin.bounds is None else feasible(origin, proposal.vector)
        if objective.max_step is not None:
            # Beyond ``max_step`` the path stands still, as it does in the corner of a box.
            longest = float((objective.max_step / np.abs(vector)).min())
            if 0 < longest < 1:
                vector = vector * longest
            self._longest = max(longest, 1.0)
        self.vector = vector
        self.speed = norm(vector)
        self.slope0 = float(origin.jac.dot(vector))
        self.resolution = objective.floor.resolution(origin.fun)

    @property
    def hopeless(self) -> bool:
        """Whether, if this path fails, no other can do better. Slopes can show what F cannot."""
        return self.start.gradient_norm == 0

    @property
    def direction(self) -> Direction:
        """The proposal that the path follows, safe from the step rule."""
        vector = read_only(self.vector.view())
        return Direction(vector, self.proposal.degree, info=self.proposal.info)

    def value(self, step: float, /) -> float:
        """F at ``step``, or ``inf`` where F is undefined."""
        return (self.trials.get(step) or self._evaluate(step)).value

    def slope(self, step: float, /) -> float:
        """The derivative of F along the path at ``step``, or NaN where it is undefined."""
        if step == 0:
            return self.slope0
        trial = self.trials.get(step) or self._evaluate(step)
        if trial.slope is None:
            trial.slope = self._measure_slope(trial)
        return trial.slope

    def change(self, step: float, /) -> float:
        """``value(step) - value(0)``, measured from slopes where that is lost in rounding."""
        trial = self.trials.get(step) or self._evaluate(step)
        if trial.change is None:
            trial.change = self._hidden_change(trial)
        return trial.change

    def decreases(self, step: float, fraction: float, /) -> bool:
        """Sufficient decrease: whether F falls by ``fraction`` of what the slope at 0 predicts."""
        trial = self.trials.get(step) or self._evaluate(step)
        change = self.change(step) if trial.change is None else trial.change
        if change:  # A step that goes nowhere earns no allowance.
            change -= self.allowance
        return change < 0 and change <= fraction * trial.predicted

    def moves(self, step: float, /) -> bool:
        """Whether ``step`` is long enough to change x at all."""
        return not same(self._position(step), self.origin.x)

    def bent(self, step: float, /) -> bool:
        """Whether the path meets a bound before ``step``."""
        if self._objective.region is None:
            return False
        return not same(self._position(step), self._straight(step))

    def trial(self, step: float) -> Trial:
        """What is known at ``step``."""
        return self.trials.get(step) or self._evaluate(step)

    def reassess(self) -> None:
        """Assess the trials afresh, now that more is known of F's noise."""
        self.resolution = self._objective.floor.resolution(self.origin.fun)
        for trial in self.trials.values():
            trial.change = None

    def end_change(self, trial: Trial) -> float:
        """The change over the whole step that the gradient at its end predicts."""
        if not trial.bent:
            return trial.step * (self.slope(trial.step) if trial.slope is None else trial.slope)
        sample = self.sample(trial)
        return float(self._objective.gradient(sample).dot(sample.x - self.origin.x))

    def sample(self, trial: Trial) -> Sample:
        """A trial's point, evaluated again if its vectors were released."""
        if trial.sample is None:
            trial.sample = self._objective.sample(self._position(trial.step))
        return trial.sample

    def with_gradient(self, trial: Trial) -> Sample:
        """A trial's point, with its gradient."""
        sample = trial.sample or self.sample(trial)
        if sample.jac is None:
            self._objective.gradient(sample)
        return sample

    def rejected(self, accepted: Sample) -> tuple[Point, ...]:
        """The other trials whose gradients are known already."""
        if self.vector.size > LARGE:
            return ()
        samples = dict.fromkeys([trial.sample for trial in self.trials.values()])
        return tuple(
            sample.point
            for sample in samples
            if sample and sample not in (accepted, self.start) and sample.gradient_norm < math.inf
        )

    def _straight(self, step: float) -> Array:
        x = self.vector * step
        x += self.origin.x
        return x

    def _position(self, step: float) -> Array:
        return self._objective.clip(self._straight(min(step, self._longest)))

    def _evaluate(self, step: float) -> Trial:
        if self.trials or not step > 0:
            self._prepare(step)
            if step == 0:
                return Trial(0.0, self.start, 0.0, 0.0)
        trial = self.trials[step] = self._new_trial(step)
        if (change := trial.value - self.origin.fun) < -self.resolution:
            trial.change = change
        return trial

    def _new_trial(self, step: float) -> Trial:
        origin = self.origin
        x = straight = origin.x + self.vector if step == 1.0 else self._straight(step)
        if self._objective.region is not None:
            x = self._objective.clip(x) if step <= self._longest else self._position(step)
        distance = self.speed * (step if step < self._longest else self._longest)
        sample = self._sample_at(x, distance)
        trial = Trial(step, sample, distance, step * self.slope0)
        if x is not straight and not same(x, straight):
            trial.bent, trial.linear = True, float(origin.jac.dot(x - origin.x))
            if trial.predicted < trial.linear < 0:
                trial.predicted = trial.linear
        elif sample.gradient_norm < math.inf:
            trial.slope = float(sample.jac.dot(self.vector))  # type: ignore[union-attr]
        return trial

    def _sample_at(self, x: Array, distance: float) -> Sample:
        if same(x, self.origin.x):
            return self.start
        if not (distance < 1e300 or np.isfinite(x).all()):
            return Sample(x, math.inf)
        sample = self._objective.sample(x)
        if sample.fun < self.start.reference:
            self._watch(sample, distance)
        return sample

    def _heading(self, trial: Trial) -> Array | None:
        """The vector along which a trial's slope is taken, or None if the path stands still."""
        return None if trial.step > self._longest else self.vector

    def _prepare(self, step: float) -> None:
        """Before any trial but the first: check the request, and make room."""
        if not step >= 0:
            raise ValueError(f"A step along the line must be 0 or more, not {step!r}")
        self._futile += step == 0
        if len(self.trials) >= _MOST_TRIALS or self._futile > 50 * _MOST_TRIALS:
            raise SearchExhausted
        if step and self.vector.size > LARGE:
            lowest = min(self.trials.values(), key=lambda trial: trial.value)
            for trial in self.trials.values():
                if trial is not lowest or trial.value > self.origin.fun + self.resolution:
                    if trial.sample is not None and trial.sample.jac is not None:
                        self.change(trial.step)
                        self.slope(trial.step)
                    trial.sample = None

    def _hidden_change(self, trial: Trial) -> float:
        change = trial.value - self.origin.fun
        if change < -self.resolution or trial.value > self.start.reference + self.resolution:
            return change
        if trial.sample is self.start or self._objective.coarse:
            return change
        estimate = (trial.linear + self.end_change(trial)) / 2
        # An estimate that F would have shown, had it been true, is not believed.
        return estimate if abs(estimate) <= 2 * self.resolution else change

    def _measure_slope(self, trial: Trial) -> float:
        if trial.value == math.inf:
            return math.nan
        objective, sample, vector = self._objective, self.sample(trial), self._heading(trial)
        if vector is None:
            return 0.0
        if trial.bent and objective.box is not None:
            stopped = np.where(vector > 0, objective.box.upper, objective.box.lower) == sample.x
            vector = np.where(stopped, 0.0, vector)
        if sample.jac is None and objective.gradient_cost:
            # On a parabola this share is 1/2 at the minimum, and 1 for a step far too short.
            share = (trial.value - self.origin.fun) / trial.linear if trial.linear else 0.0
            if not (vector.size <= _SMALL and 0 < share < _FAR_TOO_SHORT):
                slope = objective.slope(sample, vector)
                if slope is not None:
                    return slope
        slope = float(objective.gradient(sample).dot(vector))
        return slope if math.isfinite(slope) else math.nan


def feasible(point: Point, vector: Array) -> Array:
    """``vector`` without held variables, or any that would leave the box at once.

    Neither cut can make a descent direction less steep.
    """
    x, bounds = point.x, point.bounds
    assert bounds is not None
    blocked = ((x <= bounds.lower) & (vector < 0)) | ((x >= bounds.upper) & (vector > 0))
    return np.where(blocked | bounds.held, 0.0, vector)
