"""The record of a constrained run's accepted steps. The ending only reads it."""

import math
from collections import deque

import numpy as np

from optframe._constraints.iterate import Iterate, Iterates
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._step.divergence import DivergenceCheck
from optframe._step.progress import contradicts
from optframe._values.arrays import norm

# The violation has stopped falling if so many steps leave this share of it.
_WINDOW, _MOST_LEFT = 8, 0.8
# A step is idle if its search kept less than this share of it.
_CUT_SHORT = 1e-3
# Values contradict slopes only by more than this many roundings.
_ULPS = 4e3


class ConstrainedProgress:
    """What the accepted steps show, at no cost in evaluations.

    Attributes:
        first: The start.
        longest: The length of the longest step.
        fall: The range of F's values along the way. Mending a violation may raise F.
        idle_steps: The steps since one last made plain progress.
        doubted: For F and then each row, whether its values contradicted its slopes on the last
            step that could tell.
    """

    def __init__(
        self, limits: Safeguards, iterates: Iterates, ledger: Ledger, start: Iterate
    ) -> None:
        self._iterates, self._ledger, self.first = iterates, ledger, start
        self._limits = limits
        self._divergence: DivergenceCheck | None = None
        self._gradient_limit = limits.max_gradient * max(1.0, norm(start.model.jac))
        self._highest = self._lowest = start.fun
        self._violations = deque([start.violations], maxlen=_WINDOW + 1)
        self.steps = self.idle_steps = 0
        self.longest = self.fall = 0.0
        self.doubted = np.zeros(1 + start.values.size, dtype=bool)

    def record(self, before: Iterate, after: Iterate) -> None:
        """Note a step."""
        ledger, step = self._ledger, after.x - before.x
        self.steps += 1
        self.longest = max(self.longest, norm(step))
        self._highest, self._lowest = max(self._highest, after.fun), min(self._lowest, after.fun)
        self.fall = self._highest - self._lowest
        self._violations.append(after.violations)
        if (safety := self._gradient_limit / (norm(after.model.jac) or 1e-100)) >= 1:
            ledger.bounded_gradient.note(safety)
        else:
            detail = f"The gradient's norm has grown to {norm(after.model.jac):.3g}."
            ledger.violation(ledger.bounded_gradient, safety, detail)
        self._compare_values_with_slopes(before, after)
        self._iterates.learn_curvature(before, after)
        if self._iterates.feasible(after):  # F may fall without limit outside the constraints.
            if self._divergence is None:
                self._divergence = DivergenceCheck(self._limits, self.first, ledger.bounded_below)
            if after.fun < self.first.fun:
                self._divergence.check(after, max(norm(after.x), 1.0))

    def judge(self, after: Iterate, change: float, resolution: float, length: float) -> None:
        """Note whether a searched step, of some ``length`` along its path, made plain progress."""
        idle = abs(change) <= resolution or length < _CUT_SHORT
        self.idle_steps = self.idle_steps + 1 if idle else 0

    def violation_stagnates(self, here: Iterate) -> bool:
        """Whether the last steps have hardly brought an infeasible point closer."""
        if len(self._violations) <= _WINDOW:
            return False
        scales = here.model.scales + here.violations + 1e-300
        shares = [float((violations / scales).sum()) for violations in self._violations]
        return min(shares[1:]) > _MOST_LEFT * shares[0] > 0

    def forget_violations(self) -> None:
        """Give the steps a new chance."""
        self._violations.clear()

    def _compare_values_with_slopes(self, before: Iterate, after: Iterate) -> None:
        step, objective = after.x - before.x, self._iterates.objective
        first, last = (
            np.append(end.model.jac @ step, end.model.jacobian @ step) for end in (before, after)
        )
        change = np.append(after.fun - before.fun, after.values - before.values)
        rounding = self._iterates.constraints.rounding(before.values, before.model.scales)
        slack = np.append(objective.slack(before.fun, _ULPS), _ULPS * rounding)
        slack[0] += _ULPS * objective.floor.eps * float(np.abs(before.model.jac) @ np.abs(before.x))
        contradicted = contradicts(change, first, last, slack)
        self.doubted = np.where(np.abs(first) > 10 * slack, contradicted, self.doubted | contradicted)
