"""Newton's steps from a measured model, which test its promise and add digits to x."""

import contextlib
import itertools
import math
from collections import deque
from collections.abc import Sequence

import attrs
import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._end.tolerance import ACCURACY, SETTLED, SMALL, Tolerance
from optframe._line import repair
from optframe._line.path import Path, SearchExhausted
from optframe._step.progress import Progress
from optframe._values.arrays import Array
from optframe._values.direction import Direction
from optframe._values.quadratic_model import Model
from optframe._values.status import Halt

# Digits are cheap if the rate so far promises all of them within this many steps.
_CHEAP_STEPS = 30
# Near a regular minimum, a step leaves less than this share of its promise.
_FAST = 1e-2


@attrs.frozen(eq=False)
class Polished:
    """Where the steps have led.

    Attributes:
        change: The change in F, measured from slopes where it is lost in rounding.
        step: The next step.
        left: The decrease that it promises.
        length: Its largest relative change in a variable.
        tolerance: The test at that point.
        lagging: The step that was still needed after Newton's own, if that fell well short.
    """

    at: Sample
    change: float
    step: Array
    left: float
    length: float
    tolerance: Tolerance
    lagging: Array | None = None

    @property
    def met(self) -> bool:
        """Whether what is left is too small to be worth having."""
        return self.tolerance.met(self.left)

    @property
    def at_zero(self) -> bool:
        """Whether F has vanished and x has settled. A singular minimum is approached no faster."""
        return self.tolerance.vanished and (
            self.length <= SETTLED or self.tolerance.below_tenth_digit
        )

    @property
    def least_gain(self) -> float:
        """The gain that is reason to go on. On any less, the run would crawl by examinations."""
        fun = self.at.fun
        return self.tolerance.floor.resolution(fun) + SMALL * min(self.left, abs(fun))


def unpolished(objective: Objective, here: Sample, model: Model, tolerance: Tolerance) -> Polished:
    """What the model promises, before any step."""
    length = _length(objective, here, model.step)
    return Polished(here, 0.0, model.step, model.decrease, length, tolerance)


def polish(objective: Objective, progress: Progress, model: Model, start: Polished) -> Polished:
    """Take Newton's step, and then quasi-Newton steps for as long as they converge fast."""
    here, now, taken, lagging = start.at, start, 0, None
    points = deque([here], maxlen=None if here.x.size <= LARGE else 2)
    # In a steep valley, the least step can release a bound.
    goes_on = not (_finished(start) and model.free.all())
    while goes_on:
        try:
            moved = _take(objective, progress, now, near=here)
        except Halt:
            if not now.met:
                raise
            break  # A spent budget takes nothing from the verdict.
        if moved is None:
            break
        after, change = moved[0], now.change + moved[1]
        after.level = min(after.fun, now.at.level)  # Noise may have raised F on a step down.
        points.append(after)
        before, now = now.left, start  # Free the last step before the next is made.
        step = _quasi_newton_step(model, points)
        left, length = abs(float(step @ after.point.jac)) / 2, _length(objective, here, step)
        tolerance = attrs.evolve(start.tolerance, fun=after.fun, fall=start.tolerance.fall - change)
        if not taken and model.complete and left > _FAST * before and length > ACCURACY:
            lagging = step
        now = Polished(after, change, step, left, length, tolerance, lagging)
        taken += 1
        del step, moved
        goes_on = taken < _CHEAP_STEPS and _worthwhile(model, now, before, taken)
    return now


def _length(objective: Objective, here: Sample, step: Array) -> float:
    shares = objective.reach(here)
    return float(np.abs(np.divide(step, shares, out=shares), out=shares).max())


def _finished(now: Polished) -> bool:
    """Whether the test is met, and no more digits are wanted or to be had."""
    tolerance = now.tolerance
    hidden = not tolerance.exact and now.left <= tolerance.floor.eps * abs(tolerance.fun)
    return now.met and (now.length <= ACCURACY or tolerance.allowed is not None or hidden)


def _worthwhile(model: Model, now: Polished, before: float, taken: int) -> bool:
    """Whether another step is needed, or would add digits cheaply. The last promised ``before``."""
    if now.met and before < now.left > now.tolerance.floor.error(now.at.fun):
        return True  # F is softer than the model said, so that has shown nothing yet.
    if _finished(now) or (now.met and not model.complete):
        return False
    if now.at_zero:
        return now.left < _FAST * before
    rate = np.divide(now.left, model.decrease) ** (0.5 / taken)
    return bool(now.length * rate ** (_CHEAP_STEPS - taken) < ACCURACY)


def _take(
    objective: Objective, progress: Progress, now: Polished, *, near: Sample
) -> tuple[Sample, float] | None:
    """The point that a step leads to, and the change in F. One that matters is searched for."""
    path = Path(objective, progress.watch, now.at, Direction(progress.bounded(now.at, now.step)))
    if not path.slope0 < 0:
        return None
    after = path.sample(path.trial(1.0))
    if after.fun <= near.level + path.resolution:
        objective.gradient(after, near if objective.from_values else now.at)
    with contextlib.suppress(SearchExhausted):
        if now.met:
            usable = after.gradient_norm < math.inf and path.decreases(1.0, repair.FRACTION)
            trial = path.trial(1.0) if usable else None
        else:
            trial = repair.search(path)
        if trial is not None:
            return path.with_gradient(trial), path.change(trial.step)
    return None


def _quasi_newton_step(model: Model, points: Sequence[Sample]) -> Array:
    """BFGS's two loops over the steps so far, on top of the model."""
    vector, weights = -points[-1].point.jac, []
    pairs = [(b.x - a.x, b.point.jac - a.point.jac) for a, b in itertools.pairwise(points)]
    pairs = [(s, y) for s, y in pairs if s @ y > 0]
    for s, y in reversed(pairs):
        weights.append(s @ vector / (s @ y))
        vector = vector - weights[-1] * y
    vector = model.solve(vector)
    for (s, y), weight in zip(pairs, reversed(weights), strict=True):
        vector += (weight - y @ vector / (s @ y)) * s
    return vector
