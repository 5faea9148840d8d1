"""The record of a run's accepted steps. The steps write it, and the ending only reads it."""

import math
from collections import deque

import numpy as np

from optframe._measure.objective import LARGE, Objective, Sample
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._step.divergence import DivergenceCheck
from optframe._values.arrays import EPS, Array, norm

MOST_PATIENCE = 100
"""No run goes on unexamined after so many idle steps. A tiny step counts as several."""
# A step of this many roundings of x is no progress by itself, even if F falls.
_TINY_ULPS = 45
_MOST_REMEMBERED = 100
# The core's own first trial goes at most this many times as far as the longest step so far.
_REACH = 2.0


class Progress:
    """What the accepted steps show, at no cost in evaluations and O(1) work a step.

    Attributes:
        steps: How many there have been.
        first_fun, first_x, first_jac: The start. The vectors are in single precision.
        recent: The last points, the current one included. Large problems keep only that one.
        decreases: The size of the change in F on each of the last steps.
        resolution: The change in F that rounding or noise could have explained on the last step.
        distance: The length of the last step.
        bend: s'y, for that step s and the change y in the gradient.
        contraction: The factor by which that step changed the gradient's norm.
        stiffest: The largest curvature along any step.
        travelled: A bound on the norm of x that costs no pass over x.
        idle_steps: The steps since F last fell visibly, or the gradient reached a new low.
        disagrees: Whether F's values contradicted its slopes on the last step that could tell.
        disagreements: How many short steps were contradicted in that way, or searches were hard.
    """

    def __init__(
        self, limits: Safeguards, objective: Objective, ledger: Ledger, start: Sample
    ) -> None:
        self._objective = objective
        self._ledger = ledger
        self._gradient_limit = limits.max_gradient * max(1.0, start.gradient_norm)
        self._flattest = start.gradient_norm
        size, length = start.x.size, norm(start.x)
        self._longest = max(min(0.1 * length, 0.5) or 0.5, 1e-6 * length)
        self.divergence = DivergenceCheck(limits, start, ledger.bounded_below)
        self.steps = self.idle_steps = self.disagreements = 0
        self.first_fun = start.fun
        self.first_x = start.x.astype(np.float32)
        self.first_jac = objective.gradient(start).astype(np.float32)
        kept = min(2 * size + 3, _MOST_REMEMBERED) if size <= LARGE else 1
        self.recent = deque([start.point], maxlen=kept)
        self.decreases: deque[float] = deque(maxlen=_MOST_REMEMBERED)
        self.resolution = self.distance = self.bend = self.stiffest = 0.0
        self.contraction = 1.0
        self.travelled = max(1.0, length)
        self.disagrees = False

    def record(
        self,
        before: Sample,
        after: Sample,
        distance: float,
        change: float,
        ends: tuple[float, float],
    ) -> None:
        """Note a step. ``ends`` are the changes in F that the slopes at its two ends predict."""
        objective, ledger, (first, last) = self._objective, self._ledger, ends
        self.steps += 1
        self.recent.append(after.point)
        self.decreases.append(abs(change))
        self.resolution = objective.resolution(before.fun)
        self.distance, self.bend = distance, last - first
        self.contraction = after.gradient_norm / (before.gradient_norm or math.inf)
        self.travelled += distance
        if distance > self._longest:
            self._longest = distance
        if self.bend > self.stiffest * distance * distance and distance:
            self.stiffest = self.bend / distance / distance

        ledger.descent.note(before.excess - after.excess - change)
        seen = after.fun - before.fun
        ledger.slope_steps += seen != change
        safety = self._gradient_limit / (after.gradient_norm or 1e-100)
        if safety >= 1:
            ledger.bounded_gradient.note(safety)
        else:
            detail = f"The gradient's norm has grown to {after.gradient_norm:.3g}."
            ledger.violation(ledger.bounded_gradient, safety, detail)

        # Most steps are plainly consistent, and need no closer look.
        if self.disagrees or not 0.1 * self.bend <= seen - first <= 0.9 * self.bend:
            self._compare_value_with_slopes(before, seen, first, last)

        self._count_idleness(before, after, abs(change))

    def restarted(self, here: Sample) -> None:
        """Note that the plugins begin afresh at ``here``, and so get a new chance."""
        self.idle_steps, self._flattest = 0, here.gradient_norm

    def fall(self, here: Sample) -> float:
        """How far F has fallen since the start."""
        return max(self.first_fun - here.level - here.hidden, 0.0)

    def slack(self, here: Sample, ulps: float) -> float:
        """A change in F so small that cancellation inside an honest F could explain it."""
        objective, span = self._objective, abs(here.fun) + self.fall(here)
        return objective.resolution(here.fun) + ulps * objective.eps * span

    def bounded(self, here: Sample, vector: Array) -> Array:
        """``vector``, shortened if it goes much further than the run has shown to be safe."""
        excess = max(
            norm(vector) / (_REACH * self._longest), self._objective.relative(here.x, vector)
        )
        return vector / excess if excess > 1 else vector

    def _count_idleness(self, before: Sample, after: Sample, decrease: float) -> None:
        objective, distance, slope = self._objective, self.distance, after.gradient_norm
        finest = math.sqrt(objective.eps) if after.coarse else _TINY_ULPS * objective.eps
        tiny = distance < finest * self.travelled
        tiny = tiny and objective.relative(after.x, after.x - before.x) < finest
        blur = EPS * slope * self.travelled  # What the rounding of x does to F, at most.
        if blur > decrease:
            blur = EPS * float(np.abs(after.point.jac) @ np.abs(after.x))
            tiny = tiny or blur > decrease
        if (not tiny and before.level - after.level > self.resolution) or (
            slope < self._flattest * (0.5 if tiny else 1.0)
        ):
            self.idle_steps, self._flattest = 0, slope
        elif tiny:
            self.idle_steps += MOST_PATIENCE if blur > self.fall(after) + abs(after.fun) else 5
        else:
            self.idle_steps += 1

    def _compare_value_with_slopes(
        self, before: Sample, change: float, first: float, last: float
    ) -> None:
        """Where F is smooth and convex along a step, its change lies well between the two that the
        slopes predict. Noise, kinks and wrong gradients break that.
        """
        slack, mismatch = self.slack(before, ulps=4e3), change - (first + last) / 2
        allowed = slack + 0.05 * abs(first) + (0.5 if mismatch > 0 else 0.4) * abs(last - first)
        contradicted = abs(mismatch) > allowed
        if contradicted or abs(first) > 10 * slack:
            self.disagrees = contradicted
        # On a long step, F's own shape could be the cause.
        if contradicted and self.distance < 1e-3 * norm(self._objective.sizes(before.x)):
            self.disagreements += 1
