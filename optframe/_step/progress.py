"""The record of a run's accepted steps. The steps write it, and the ending only reads it."""

import math
from collections import deque

import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._derivatives.lengths import compact
from optframe._derivatives.objective import Objective
from optframe._line.horizon import Horizon, first_stride
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._values.arrays import EPS, norm
from optframe._values.status import Halt, Status

MOST_PATIENCE = 100
"""No run goes on unexamined after so many idle steps. A tiny step counts as several."""
# A step of this many roundings of x is no progress by itself, even if F falls.
_TINY_ULPS = 45
_MOST_REMEMBERED = 100
# Values contradict slopes only by more than this many roundings.
_ULPS = 4e3


def _contradicts(change: float, first: float, last: float, cancellation: float) -> bool:
    """Where F is smooth and convex along a step, its ``change`` lies well between the two that its
    slopes predict. Noise, kinks and wrong gradients break that.
    """
    mismatch = change - (first + last) / 2
    bend = (0.5 if mismatch > 0 else 0.4) * abs(last - first)
    return abs(mismatch) > cancellation + 0.05 * abs(first) + bend


class Progress:
    """What the accepted steps show, at no cost in evaluations and O(1) work a step.

    Attributes:
        steps: How many there have been.
        first_x, first_jac: The start.
        fall: The range of F's values along the way. Mending a violation may raise F.
        longest: The length of the longest step.
        recent: The last points, the current one included. Large problems keep only that one.
        decreases: The size of the change in F on each of the last steps.
        distance: The length of the last step.
        bend: s'y, for that step s and the change y in the gradient.
        contraction: The factor by which that step changed the gradient's norm.
        largest_curvature: The largest curvature along any step.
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
        self.longest = first_stride(start.x)
        self.horizon = Horizon.around(start, limits)
        self.steps = self.idle_steps = self.disagreements = 0
        self._highest = self._lowest = start.fun
        self.first_x = compact(start.x)
        self.first_jac = compact(objective.gradient(start))
        kept = min(2 * size + 3, _MOST_REMEMBERED) if size <= LARGE else 1
        self.recent = deque([start.point], maxlen=kept)
        self.decreases: deque[float] = deque(maxlen=_MOST_REMEMBERED)
        self.fall = self.distance = self.bend = self.largest_curvature = 0.0
        self.contraction = 1.0
        self.travelled = max(1.0, length)
        self.disagrees = False

    def record(
        self,
        before: Sample,
        after: Sample,
        distance: float,
        change: float,
        first: float,
        last: float,
    ) -> None:
        """Note a step. ``first`` and ``last`` are the changes in F that its two slopes predict."""
        ledger, slope, seen = self._ledger, after.gradient_norm, after.fun - before.fun
        self.steps += 1
        self.recent.append(after.point)
        self.decreases.append(abs(change))
        self.distance = distance
        self.bend = bend = last - first
        self.contraction = slope / (before.gradient_norm or math.inf)
        self.travelled += distance
        if after.reference < self._lowest:
            self._lowest = after.reference
        elif after.reference > self._highest:
            self._highest = after.reference
        self.fall = self._highest - self._lowest - after.hidden
        if distance > self.longest:
            self.longest = distance
        if bend > self.largest_curvature * distance * distance and distance:
            self.largest_curvature = bend / distance / distance

        if (safety := self._gradient_limit / (slope or 1e-100)) >= 1:
            ledger.bounded_gradient.note(safety)
        else:
            detail = f"The gradient's norm has grown to {slope:.3g}."
            ledger.violation(ledger.bounded_gradient, safety, detail)

        # Most steps are plainly consistent, and need no closer look.
        if self.disagrees or not 0.1 * bend <= seen - first <= 0.9 * bend:
            self._compare_value_with_slopes(before, seen, first, last)

    def judge(self, before: Sample, after: Sample, resolution: float) -> None:
        """Note whether that step made progress, if F itself is what must fall."""
        eps, slope = self._objective.floor.eps, after.gradient_norm
        finest = math.sqrt(eps) if after.coarse else _TINY_ULPS * eps
        rounding = EPS * slope * self.travelled  # What the rounding of x does to F, at most.
        visible = before.reference - after.reference > resolution
        if visible and self.distance >= finest * self.travelled and self.decreases[-1] >= rounding:
            self.idle_steps, self._flattest = 0, slope
        elif after.hidden < -2 * resolution and not self._objective.exact:
            self.idle_steps += MOST_PATIENCE  # F would have shown what the slopes have claimed.
        else:
            self._count_idleness(before, after, finest, visible=visible)

    def watch(self, sample: Sample, distance: float) -> None:
        """Halt if a new lowest point, at a ``distance`` from the last, is beyond the horizon."""
        safety = self.horizon.safety(sample, self.travelled + distance)
        self._ledger.bounded_below.note(safety)
        if safety < 1:
            raise Halt(Status.UNBOUNDED)

    def restarted(self, here: Sample) -> None:
        """Note that the plugins begin afresh at ``here``, and so get a new chance."""
        self.idle_steps, self._flattest = 0, here.gradient_norm

    def _count_idleness(
        self, before: Sample, after: Sample, finest: float, *, visible: bool
    ) -> None:
        """A step is tiny below the ``finest`` share of x, or if x's rounding outweighs it."""
        rounding = EPS * float(np.abs(after.point.jac) @ np.abs(after.x))
        tiny = rounding > self.decreases[-1] or (
            self.distance < finest * self.travelled
            and self._objective.relative(after.x, after.x - before.x) < finest
        )
        if (visible and not tiny) or after.gradient_norm < self._flattest * (0.5 if tiny else 1.0):
            self.idle_steps, self._flattest = 0, after.gradient_norm
        elif tiny:
            self.idle_steps += MOST_PATIENCE if rounding > self.fall + abs(after.fun) else 5
        else:
            self.idle_steps += 1

    def _compare_value_with_slopes(
        self, before: Sample, change: float, first: float, last: float
    ) -> None:
        objective = self._objective
        cancellation = objective.cancellation(before.fun, _ULPS)
        if contradicted := _contradicts(change, first, last, cancellation):  # x is rounded too.
            cancellation += (
                _ULPS * objective.floor.eps * float(abs(before.point.jac) @ abs(before.x))
            )
            contradicted = _contradicts(change, first, last, cancellation)
        if contradicted or abs(first) > 10 * cancellation:
            self.disagrees = contradicted
        # On a long step, F's own shape could be the cause.
        if contradicted and self.distance < 1e-3 * norm(objective.sizes(before.x)):
            self.disagreements += 1
