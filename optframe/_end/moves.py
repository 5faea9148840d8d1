"""The steps that the ending takes itself."""

import contextlib
import itertools
import math
from collections import deque

import numpy as np

from optframe._end.confirmation import Confirmation
from optframe._end.survey import Survey
from optframe._end.tolerance import ACCURACY, SETTLED
from optframe._measure.objective import LARGE, Objective, Sample
from optframe._step import repair
from optframe._step.operator import Move
from optframe._step.path import Path, SearchExhausted
from optframe._step.progress import Progress
from optframe._values.arrays import Array
from optframe._values.direction import Direction
from optframe._values.report import Event
from optframe._values.status import Halt

# Digits are cheap if the rate so far promises all of them within this many steps.
_CHEAP_STEPS = 30
# A step above this share of a variable's own value shows it to be inaccurate.
_FEW_DIGITS = 1e-4

_LOWEST = Event("restart", "a rejected trial or a probe was the lowest point")
NEWTON = Event("adjustment", "measured curvature gave a Newton step")


def toward(
    objective: Objective, progress: Progress, here: Sample, step: Array, event: Event
) -> Move | None:
    """The move that the core's own search finds along ``step``, if any."""
    path = Path(objective, progress, here, Direction(progress.bounded(here, step)))
    with contextlib.suppress(SearchExhausted):
        if path.slope0 < 0 and (trial := repair.search(path)):
            return Move(path.with_gradient(trial), path.change(trial.step), event)
    return None


def to_lowest(
    objective: Objective,
    here: Sample,
    event: Event | None = None,
    found: Confirmation | None = None,
) -> Move | None:
    """The move to the lowest point evaluated, unless ``here`` is the same answer to all intents."""
    threshold = here.level - objective.resolution(here.level)
    if objective.best is not None and objective.best.fun < threshold:
        objective.gradient(objective.best)
    best = objective.best_with_gradient
    if best is None or best.fun >= threshold:
        return None
    length = objective.relative(here.x, best.x - here.x)
    if found is not None and event is None and not found.is_real(here.level - best.fun, length):
        return None
    return Move(best, best.fun - here.fun, event or _LOWEST)


class Polish:
    """Quasi-Newton steps to a minimum that is close by, starting from its measured curvature.

    Attributes:
        decrease: The decrease that is estimated to be left.
        length: The relative change in x that would gain it.
    """

    def __init__(
        self, objective: Objective, progress: Progress, found: Confirmation, survey: Survey
    ) -> None:
        self._objective = objective
        self._progress = progress
        self.found = found
        self.survey = survey
        self.decrease, self.length = found.model.decrease, found.length
        self._taken = 0
        self._points = deque([found.here], maxlen=None if found.here.x.size <= LARGE else 2)

    @property
    def negligible(self) -> bool:
        """Whether what is left is too small to be worth having, unless a bound has let go."""
        if self._taken and self.found.released(self._points[-1], self.decrease):
            return False
        return self.found.negligible or self.found.tolerance.negligible(self.decrease, self.length)

    def next_move(self, here: Sample, *, last: bool) -> Move | None:
        """The next step, or None once x is accurate, or digits have become dear."""
        step = self.found.model.step
        if here is not self._points[-1]:
            self._points.append(here)
            self._taken += 1
        if self._taken:
            step = self._step(here)
            self.decrease = abs(float(step @ here.point.jac)) / 2
            self.length = self._objective.relative(here.x, step)
        if last or not self._worthwhile(here, step):
            return None
        try:
            return self._take(here, step)
        except Halt:
            if not self.negligible:
                raise
            return None  # A spent budget takes nothing from the verdict.

    def _worthwhile(self, here: Sample, step: Array) -> bool:
        tolerance, taken = self.found.tolerance, self._taken
        if not taken and self.found.may_release():
            return True
        if taken and self.found.released(here, self.decrease):
            return False
        if tolerance.given is not None or self.survey.runaway or self.decrease <= tolerance.noise:
            return False
        accurate = self.length <= (self.found.model.accuracy or ACCURACY)
        if accurate and self.negligible and not self._lacks_digits(here, step):
            return False
        if not taken:
            return True
        if not self.found.model.solves_well and self.negligible:
            return False
        if not (self.decrease < self.found.model.decrease and taken < _CHEAP_STEPS):
            return False
        rate = math.pow(self.decrease / self.found.model.decrease, 0.5 / taken)
        return self.length * rate ** (_CHEAP_STEPS - taken) < ACCURACY

    def _lacks_digits(self, here: Sample, step: Array) -> bool:
        """Whether a variable has settled far below its assumed size, with few digits of its own."""
        if not self.found.model.solves_well:
            return False  # The step is too rough to tell that from a variable on its way to 0.
        shares = np.abs(step / here.x)
        return bool(((shares > _FEW_DIGITS) & (shares < SETTLED)).any())

    def _take(self, here: Sample, step: Array) -> Move | None:
        objective = self._objective
        path = Path(objective, self._progress, here, Direction(self._progress.bounded(here, step)))
        length, rise = 1.0, path.value(1.0) - here.fun
        if path.resolution < rise < -path.slope0:
            # The model has missed some curvature. The next one learns it from a shorter step.
            length = path.slope0 / (path.slope0 - rise) / 2
        after = path.sample(path.trial(length))
        if after is here or not after.fun <= here.level + path.resolution:
            return None
        objective.gradient(after, near=self.found.here)
        if after.gradient_norm < math.inf and path.decreases(length, repair.FRACTION):
            return Move(after, path.change(length), NEWTON)
        return None

    def _step(self, here: Sample) -> Array:
        """BFGS's two loops over the steps of the polish."""
        vector, weights = -here.point.jac, []
        pairs = [
            (b.x - a.x, b.point.jac - a.point.jac) for a, b in itertools.pairwise(self._points)
        ]
        pairs = [(s, y) for s, y in pairs if s @ y > 0]
        for s, y in reversed(pairs):
            weights.append(s @ vector / (s @ y))
            vector = vector - weights[-1] * y
        vector = self.found.model.solve(vector)
        for (s, y), weight in zip(pairs, reversed(weights), strict=True):
            vector += (weight - y @ vector / (s @ y)) * s
        return vector
