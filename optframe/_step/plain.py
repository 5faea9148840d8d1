"""Polak's c without constraints: F itself, with the negative gradient to fall back on."""

import math

import attrs

from optframe._calls.sample import Sample
from optframe._curvature.noise import update_noise
from optframe._derivatives.objective import Objective
from optframe._line import repair
from optframe._line.curve import CurvedPath
from optframe._line.horizon import cautious
from optframe._line.path import Path, Trial
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards, unit_free_cosine
from optframe._step.creep import Window
from optframe._step.merit import TURNED_CENTRAL, Merit, Move, stop_rule
from optframe._step.plugins import Plugins
from optframe._step.progress import Progress
from optframe._values.arrays import Array, norm
from optframe._values.direction import Direction
from optframe._values.report import Event

# Forward differences are biased by their own step. They turn central once a step of the run is
# only this many times as long, which is early enough that the change misleads no plugin.
_BIAS_FELT = 3000
# Under differences, a search that needs this many trials hints that F is not smooth. With a given
# gradient it takes three times as many.
_HARD_SEARCH = 5
# Luck could explain a decrease of this many roundings.
_LUCK = 4e6


class PlainMerit(Merit[Sample, Path]):
    """Implements ``Merit``. Each ``safety`` is a ratio to its limit: 1 or more passes."""

    name = "F"

    def __init__(
        self,
        limits: Safeguards,
        objective: Objective,
        ledger: Ledger,
        progress: Progress,
        start: Sample,
    ) -> None:
        super().__init__(limits, objective, ledger, progress)
        self._window = Window(start)

    def checked(self, here: Sample, proposal: Direction, plugins: Plugins) -> Path | None:
        """Its angle with -g must be well short of a right one."""
        ledger, limits, path = self._ledger, self._limits, self._along(here, proposal)
        if not self._bounded(here, length := path.speed, proposal.degree, plugins.direction_name):
            return None
        cosine = -path.slope0 / here.gradient_norm / length if length else 0.0
        if 0 < cosine < limits.min_cosine:
            sizes = self._objective.sizes(here.x)
            cosine = unit_free_cosine(here.point.jac, path.vector, sizes, cosine)
        safety = cosine / limits.min_cosine
        if not safety >= 1:
            detail = (
                f"The direction is not clearly downhill: its cosine with -g is {cosine:.3g}, and "
                f"its length {length:.3g}."
            )
            ledger.repair(ledger.gradient_related, safety, detail, plugins.direction_name)
            return None
        ledger.gradient_related.note(safety)
        return path

    def fallback(self, here: Sample) -> Path:
        """The path along -g: as long as the last step's curvature, or its length, suggests."""
        distance, bend = self.progress.distance, self.progress.bend
        parabola = distance / bend * distance * here.gradient_norm if bend else 0.0
        length = next(guess for guess in (parabola, distance, 1.0) if 0 < guess < math.inf)
        vector = here.point.jac / here.gradient_norm * -length
        return self._along(
            here, Direction(cautious(self._objective, here, vector, self.progress.longest))
        )

    def accept(
        self, path: Path, trial: Trial | None, weight: float, plugins: Plugins
    ) -> Sample | None:
        """The step is also shortened if it lands on a plateau."""
        if trial is None:
            return None
        here, after, change = path.start, trial.sample, trial.change
        # Most trials have their gradient already, and gained too much to lie on a plateau.
        if not (after and after.gradient_norm < math.inf and change) or (
            change > repair.SUSPECT_SHARE * trial.linear
        ):
            if (usable := self._usable(path, trial)) is None:
                return None
            trial, after, change = usable, path.sample(usable), path.change(usable.step)
        if trial.step in path.straightened:
            detail = f"At step {trial.step:.3g} the curve is not downhill, or its length is amiss."
            name = plugins.direction_name
            self._ledger.repair(self._ledger.gradient_related, 0.0, detail, name)
        end = path.end_change(trial)
        if (trials := len(path.trials)) >= _HARD_SEARCH * (3 if self._objective.given else 1):
            self.progress.disagreements += 1
        if after.coarse:
            self._mind_bias(path, after)
        if trials > 1 and (rejected := path.rejected(after)):
            after.point = attrs.evolve(after.point, rejected=rejected)
        if path.proposal.info is not None:
            self.info = path.proposal.info
        after.excess = weight * (here.excess - change)
        self._commit(here, after, trial.distance, change, trial.linear, end)
        self.progress.judge(here, after, path.resolution)
        return after

    def follow(self, here: Sample, move: Move, planned: Path | None, *, afresh: bool) -> Sample:
        """c falls by the move's own change."""
        after, step = move.to, move.to.x - here.x
        first, last = (float(self._objective.gradient(end) @ step) for end in (here, after))
        after.excess = 0.0
        # A change that c's last bit absorbed would fail the descent check, and the ending would
        # offer the same move for ever.
        change = min(move.change, -math.ulp(here.hidden), -math.ulp(stop_rule(here)[1]))
        self._commit(here, after, norm(step), change, first, last)
        self.progress.judge(here, after, self._objective.floor.resolution(here.fun))
        self._window.open(after, short=False)
        self._objective.move_to(after.x)
        if afresh:
            self.progress.restarted(after)
        return after

    def remeasured(self, path: Path) -> Path | None:
        """The noise is measured, and any differences are fitted to it."""
        here = path.start
        changed = update_noise(self._objective, here)
        if not (self._refine(here) or changed):
            return None
        if here.point is not path.origin:
            return self._along(here, path.proposal)
        path.reassess()
        return path

    def blame(self, path: Path, after: Sample, plugins: Plugins) -> None:
        """Unless the decrease along -g is so slight that it may be luck."""
        ledger, here = self._ledger, path.start
        if not here.reference - after.reference > self._objective.cancellation(here.fun, _LUCK):
            return
        shortness = path.speed / here.gradient_norm
        if path.moves(0.01):
            detail = "The step rule found no step, though one along -g lowers F."
            ledger.repair(ledger.sufficient_decrease, 0.0, detail, plugins.step_name)
        elif (safety := shortness * self._limits.max_direction) < 1:
            detail = f"The direction is too short to move x: {shortness:.3g} times as long as g."
            ledger.repair(ledger.gradient_related, safety, detail, plugins.direction_name)
        else:
            ledger.event(Event("adjustment", "the direction was too short to move x"))

    def overtake(self, here: Sample, plugins: Plugins) -> Sample:
        """Along the steps' own way if F fell linearly, or else along -g if that promises more."""
        window = self._window
        if window.remaining <= 0:
            farther, largest_curvature = None, self.progress.largest_curvature
            if (straight := window.straight_move(here)) is not None:
                farther = self._further(here, straight, plugins)
            elif window.outdone_by_gradient(here, largest_curvature):
                farther = self._down_gradient(here, largest_curvature, plugins)
            here = farther or here
            window.open(here, short=straight is not None and farther is not None)
        self._objective.move_to(here.x)
        return here

    def _further(self, here: Sample, straight: Array, plugins: Plugins) -> Sample | None:
        path = self._along(here, Direction(4 * straight))
        if not path.decreases(1.0, 0.5):
            return None
        farther = self.accept(path, path.trial(repair.lengthen(path, 1.0)), 0.0, plugins)
        self._ledger.event(Event("adjustment", "F fell linearly, so a step was lengthened"))
        return farther

    def _down_gradient(self, here: Sample, curvature: float, plugins: Plugins) -> Sample | None:
        step = cautious(self._objective, here, here.point.jac / -curvature, self.progress.longest)
        path = self._along(here, Direction(step))
        if not (path.decreases(1.0, repair.FRACTION) and path.change(1.0) < self._window.change):
            return None
        farther = self.accept(path, path.trial(1.0), 0.0, plugins)
        plugins.restart((farther or here).point, "one step of steepest descent outdid dozens")
        return farther

    def _along(self, here: Sample, proposal: Direction) -> Path:
        if proposal.curve is None and not proposal.negative_curvature:
            return Path(self._objective, self.progress.watch, here, proposal)
        return CurvedPath(
            self._objective, self.progress.watch, here, proposal, self._limits.min_cosine
        )

    def _usable(self, path: Path, trial: Trial) -> Trial | None:
        """``trial``, shortened if its gradient is undefined, or it lies on a plateau."""
        if (usable := repair.usable(path, trial.step)) is None:
            return None
        shorter = repair.off_plateau(path, usable, first=not self.progress.steps)
        if shorter is not usable:
            self._ledger.event(Event("adjustment", "a step onto a plateau was shortened"))
        path.with_gradient(shorter)
        return shorter

    def _mind_bias(self, path: Path, after: Sample) -> None:
        """Turn to central differences once forward ones are too biased."""
        objective = self._objective
        bias = objective.relative(after.x, objective.steps(after, 1))
        if objective.relative(after.x, after.x - path.start.x) < _BIAS_FELT * bias:
            self._refine(after)

    def _commit(
        self, here: Sample, after: Sample, distance: float, change: float, first: float, last: float
    ) -> None:
        """``first`` and ``last`` are the changes in F that the step's two slopes predict."""
        if after.fun >= here.reference and not (
            change > 0 and after.fun > here.reference + self._objective.floor.resolution(here.fun)
        ):
            after.reference, after.hidden = here.reference, here.hidden + change
        if after.excess or here.merit:
            before, fall = stop_rule(here), here.excess - after.excess - change
            merit = after.reference + after.excess
            after.merit = (merit, 0.0) if merit < before[0] else (before[0], before[1] - fall)
        self._ledger.descent.note(here.excess - after.excess - change)
        if after.fun - here.fun != change:
            self._ledger.slope_steps += 1
        self.progress.record(here, after, distance, change, first, last)
        self._window.change += change
        self._window.remaining -= 1

    def _refine(self, sample: Sample) -> bool:
        refined = self._objective.refine(sample)
        if refined:
            self._ledger.event(TURNED_CENTRAL)
        return refined
