"""The record of a constrained run's accepted steps. The ending only reads it."""

from collections import deque

import numpy as np

from optframe._constraints.iterate import Iterate, Iterates
from optframe._line.horizon import Horizon
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._step.progress import contradicts
from optframe._values.arrays import norm

# The violation has stopped falling if so many steps leave this share of it.
_WINDOW, _MOST_LEFT = 8, 0.8
# A violation is serious above this share of its row's scale.
_SERIOUS = 0.1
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
        disagrees: Whether F's values contradicted its slopes on the last step that could tell.
    """

    def __init__(
        self, limits: Safeguards, iterates: Iterates, ledger: Ledger, start: Iterate
    ) -> None:
        self._iterates, self._ledger, self.first = iterates, ledger, start
        self._horizon = Horizon.around(start.plain, limits)
        self._gradient_limit = limits.max_gradient * max(1.0, norm(start.model.jac))
        self._highest = self._lowest = start.fun
        self._violations = deque([start.violations], maxlen=_WINDOW + 1)
        self.steps = self.idle_steps = 0
        self.longest = self.fall = 0.0
        self.disagrees = False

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
        # Outside the constraints, F may well fall without limit.
        if self._iterates.feasible(after):
            ledger.bounded_below.note(self._horizon.safety(after, max(norm(after.x), 1.0)))
            self._horizon.watch(after)

    def judge(self, change: float, resolution: float, length: float) -> None:
        """Note whether a searched step, of some ``length`` along its path, made plain progress."""
        idle = abs(change) <= resolution or length < _CUT_SHORT
        self.idle_steps = self.idle_steps + 1 if idle else 0

    def violation_stagnates(self, here: Iterate) -> bool:
        """Whether the last steps have hardly brought an infeasible point closer."""
        if len(self._violations) <= _WINDOW:
            return False
        scales = here.model.scales + here.violations + 1e-300
        shares = [float((violations / scales).sum()) for violations in self._violations]
        # Steps along a curved constraint leave a small violation for as long as they go on.
        serious = shares[-1] > _SERIOUS or bool(here.model.capped.any())
        return serious and min(shares[1:]) > _MOST_LEFT * shares[0]

    def forget_violations(self) -> None:
        """Give the steps a new chance."""
        self._violations.clear()

    def _compare_values_with_slopes(self, before: Iterate, after: Iterate) -> None:
        step, objective = after.x - before.x, self._iterates.objective
        first, last = float(before.model.jac @ step), float(after.model.jac @ step)
        terms = float(np.abs(before.model.jac) @ np.abs(before.x))
        slack = objective.slack(before.fun, _ULPS) + _ULPS * objective.floor.eps * terms
        contradicted = contradicts(after.fun - before.fun, first, last, slack)
        if contradicted or abs(first) > 10 * slack:
            self.disagrees = contradicted
