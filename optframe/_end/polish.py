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
from optframe._curvature.model import Model
from optframe._derivatives.objective import Objective
from optframe._end.tolerance import ACCURACY, SETTLED, SMALL, Tolerance
from optframe._step import repair
from optframe._step.path import Path, SearchExhausted
from optframe._step.progress import Progress
from optframe._values.arrays import Array
from optframe._values.direction import Direction
from optframe._values.status import Halt

# Digits are cheap if the rate so far promises all of them within this many steps.
_CHEAP_STEPS = 30
# Once F has vanished, a step must leave less than this share of the last promise to earn another.
_FAST = 1e-2


@attrs.frozen(eq=False, kw_only=True)
class Polished:
    """Where the steps have led.

    Attributes:
        change: The change in F, measured from slopes where it is lost in rounding.
        step: The next step.
        left: The decrease that it promises.
        length: Its largest relative change in a variable.
        tolerance: The test at that point.
    """

    at: Sample
    change: float
    step: Array
    left: float
    length: float
    tolerance: Tolerance

    @property
    def met(self) -> bool:
        """Whether what is left is too small to be worth having."""
        return self.tolerance.met(self.left, self.length)

    @property
    def at_zero(self) -> bool:
        """Whether F has vanished and x has settled. A singular minimum is approached no faster."""
        return self.tolerance.vanished and self.length <= SETTLED

    @property
    def least_gain(self) -> float:
        """The gain that is reason to go on. On any less, the run would crawl by examinations."""
        fun = self.at.fun
        return self.tolerance.floor.resolution(fun) + SMALL * min(self.left, abs(fun))


def unpolished(objective: Objective, here: Sample, model: Model, tolerance: Tolerance) -> Polished:
    """What the model promises, before any step."""
    length = float((np.abs(model.step) / objective.reach(here)).max())
    return Polished(
        at=here,
        change=0.0,
        step=model.step,
        left=model.decrease,
        length=length,
        tolerance=tolerance,
    )


def polish(objective: Objective, progress: Progress, model: Model, start: Polished) -> Polished:
    """Take Newton's step, and then quasi-Newton steps for as long as they converge fast."""
    here, now, before = start.at, start, start
    points = deque([here], maxlen=None if here.x.size <= LARGE else 2)
    for taken in range(_CHEAP_STEPS):
        if not _worthwhile(model, now, before, taken):
            break
        try:
            moved = _take(objective, progress, now, near=here)
        except Halt:
            if not now.met:
                raise
            break  # A spent budget takes nothing from the verdict.
        if moved is None:
            break
        after, change = moved
        points.append(after)
        step, change = _quasi_newton_step(model, points), now.change + change
        before, now = (
            now,
            Polished(
                at=after,
                change=change,
                step=step,
                left=abs(float(step @ after.point.jac)) / 2,
                length=float((np.abs(step) / objective.reach(here)).max()),
                tolerance=attrs.evolve(
                    now.tolerance,
                    fun=after.fun,
                    fall=start.tolerance.fall - change,
                ),
            ),
        )
    return now


def _worthwhile(model: Model, now: Polished, before: Polished, taken: int) -> bool:
    """Whether another step is needed for the verdict, or would add digits cheaply."""
    tolerance = now.tolerance
    if not taken and not model.free.all():
        return now.left > 0  # In a steep valley, the least step can release a bound.
    if now.met and before.left < now.left > tolerance.floor.error(tolerance.fun):
        return True  # F is softer than the model said, so that has shown nothing yet.
    hidden = not tolerance.exact and now.left <= tolerance.floor.eps * abs(tolerance.fun)
    rough_steps = taken and not model.complete
    if now.met and (
        now.length <= ACCURACY or tolerance.allowed is not None or hidden or rough_steps
    ):
        return False
    if not taken:
        return True
    if now.at_zero:
        return now.left < _FAST * before.left and tolerance.fun != 0
    rate = math.pow(now.left / model.decrease, 0.5 / taken)
    return rate < 1 and now.length * rate ** (_CHEAP_STEPS - taken) < ACCURACY


def _take(
    objective: Objective, progress: Progress, now: Polished, *, near: Sample
) -> tuple[Sample, float] | None:
    """The point that a step leads to, and the change in F. One that matters is searched for."""
    path = Path(objective, progress, now.at, Direction(progress.bounded(now.at, now.step)))
    if not path.slope0 < 0:
        return None
    after = path.sample(path.trial(1.0))
    if after.fun <= near.level + path.resolution:
        objective.gradient(after, near)
    with contextlib.suppress(SearchExhausted):
        if now.met or now.at_zero:
            usable = after.gradient_norm < math.inf and path.decreases(1.0, repair.FRACTION)
            trial = path.trial(1.0) if usable else None
        else:
            trial = repair.search(path)
        if trial is not None and trial.value <= near.level + path.resolution:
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
