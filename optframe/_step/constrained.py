"""Polak's c under constraints: an exact penalty function.

Where a run without constraints falls back on -g, this one falls back on the step of sequential
quadratic programming for the identity matrix (Pshenichnyi, 1970).
"""

import math
from collections import deque

import attrs
import numpy as np

from optframe._constraints import quadratic
from optframe._constraints.iterate import Iterate, Iterates
from optframe._line import repair
from optframe._line.path import Trial
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._step.merit import TURNED_CENTRAL, Merit, Move, stop_rule
from optframe._step.penalty import Penalty, PenaltyPath
from optframe._step.plugins import Plugins
from optframe._step.progress import Progress
from optframe._values.arrays import norm
from optframe._values.direction import Direction

# The violation has stopped falling if so many steps leave this share of it.
_WINDOW, _MOST_LEFT = 8, 0.8
# It has not changed at all if three steps leave it the same to within this share.
_UNCHANGED = 1e-4
# A violation is serious above this share of its row's scale.
_SERIOUS = 0.1
# A step is idle if its search kept less than this share of it.
_CUT_SHORT = 1e-3


class PenaltyMerit(Merit[Iterate, PenaltyPath]):
    """Implements ``Merit``."""

    name = "the penalty function"

    def __init__(
        self,
        limits: Safeguards,
        iterates: Iterates,
        ledger: Ledger,
        progress: Progress,
        start: Iterate,
    ) -> None:
        super().__init__(limits, iterates.objective, ledger, progress)
        self._iterates = iterates
        self.penalty = Penalty(np.zeros(start.values.size))
        start.merit = (0.0, start.fun, 0.0)
        self._violations = deque([start.violations], maxlen=_WINDOW + 1)

    def checked(self, here: Iterate, proposal: Direction, plugins: Plugins) -> PenaltyPath | None:
        """The step must promise a share of what the fallback does."""
        ledger, model, name = self._ledger, here.model, plugins.direction_name
        if not self._bounded(here, norm(proposal.vector), proposal.degree, name):
            return None
        vector, needed = proposal.vector, np.abs(model.multipliers)
        if proposal.multipliers is None:
            vector = model.fitted(vector).step
        else:
            caps = model.rows.caps[: needed.size]
            needed = np.fmax(needed, np.minimum(np.abs(proposal.multipliers), caps))
        if not quadratic.holds(model.rows, vector)[model.rows.caps == math.inf].all():
            detail = "The step leaves the bounds, or a linear constraint that has been met."
            ledger.repair(ledger.gradient_related, 0.0, detail, name)
            vector = model.fitted(vector).step
        checked = Direction(vector, proposal.degree, info=proposal.info)
        path = PenaltyPath(self._iterates, self.penalty.suited_to(needed), here, checked)
        promise, reference = -path.slope0, path.penalty.promise(here, model.fallback.step)
        if max(abs(promise), reference) <= path.resolution:
            return path  # Rounding decides which is more, and the ending takes over.
        # A cosine is about the square root of such a share.
        if not (safety := promise / max(reference, 1e-300) / self._limits.min_cosine**2) >= 1:
            detail = (
                f"The step promises to lower the penalty function by {promise:.3g}, where the "
                f"core's own promises {reference:.3g}."
            )
            ledger.repair(ledger.gradient_related, safety, detail, name)
            return None
        ledger.gradient_related.note(safety)
        return path

    def fallback(self, here: Iterate) -> PenaltyPath:
        """Along Pshenichnyi's direction."""
        penalty = self.penalty.suited_to(here.model.multipliers)
        return PenaltyPath(self._iterates, penalty, here, Direction(here.model.fallback.step))

    def accept(
        self, path: PenaltyPath, trial: Trial | None, weight: float, plugins: Plugins
    ) -> Iterate | None:
        """The path's weights become the run's."""
        if trial is None or (usable := repair.usable(path, trial.step)) is None:
            return None
        after, change = path.with_gradient(usable), path.change(usable.step)
        if undefined := path.undefined():
            self._iterates.keep_off_edges(path.start, undefined)
            self._iterates.linearize(after)
        if path.proposal.info is not None:
            self.info = path.proposal.info
        after.excess = weight * (path.start.excess - change)
        self._commit(path.start, after, path.penalty, change)
        idle = abs(change) <= path.resolution or usable.step < _CUT_SHORT
        self.progress.idle_steps = self.progress.idle_steps + 1 if idle else 0
        return after

    def follow(
        self, here: Iterate, move: Move, planned: PenaltyPath | None, *, afresh: bool
    ) -> Iterate:
        """The weights are those of the step that was planned."""
        after = move.to
        assert isinstance(after, Iterate)
        penalty = self.penalty if planned is None else planned.penalty
        if not self._iterates.feasible(here):  # F had no say in this move, so c starts afresh.
            penalty = attrs.evolve(penalty, changes=penalty.changes + 1)
            self._violations.clear()
        after.excess = 0.0
        self._commit(here, after, penalty, min(move.change, 0.0))
        self.progress.idle_steps = 0
        if afresh:  # So is F's scale guessed.
            self._iterates.guess_curvature(after)
            self._iterates.linearize(after)
        return after

    def remeasured(self, path: PenaltyPath) -> PenaltyPath | None:
        """Differences turn central, and the step is fitted to the new derivatives."""
        if not self._iterates.refine(path.start):
            return None
        self._ledger.event(TURNED_CENTRAL)
        here, model = path.start, path.start.model
        step = Direction(model.fitted(path.vector).step, info=path.proposal.info)
        return PenaltyPath(self._iterates, path.penalty.suited_to(model.multipliers), here, step)

    def violation_stagnates(self, here: Iterate) -> bool:
        """Whether the last steps have hardly brought an infeasible point closer."""
        scales, conflict = here.model.scales + here.violations + 1e-300, here.model.capped.any()
        shares = [float((violations / scales).sum()) for violations in self._violations]
        # Rows that stay in the very same conflict leave F free to fall until rounding hides it.
        if conflict and len(shares) > 2 and np.ptp(shares[-3:]) < _UNCHANGED * shares[-1]:
            return True
        # Steps along a curved constraint leave a small violation for as long as they go on.
        serious = len(shares) > _WINDOW and (shares[-1] > _SERIOUS or bool(conflict))
        return serious and min(shares[1:]) > _MOST_LEFT * shares[0]

    def _commit(self, here: Iterate, after: Iterate, penalty: Penalty, change: float) -> None:
        """A fall that is lost in the rounding of c is carried in its last part."""
        fall = here.excess - after.excess - change
        *same_level, hidden = before = stop_rule(here)
        after.merit = (-penalty.changes, penalty.value(after) + after.excess, 0.0)
        if not after.merit < before:
            after.merit = (*same_level, hidden - max(fall, math.ulp(hidden)))
        self.penalty = penalty
        self._ledger.descent.note(fall)
        step, change = after.x - here.x, after.fun - here.fun
        first, last = float(here.model.jac @ step), float(after.model.jac @ step)
        self.progress.record(here.plain, after.plain, norm(step), change, first, last)
        self._violations.append(after.violations)
        self._iterates.learn_curvature(here, after)
        if self._iterates.feasible(after):  # Outside the constraints, F may fall without limit.
            self.progress.watch(after, 0.0)
        self._iterates.move_to(after)
