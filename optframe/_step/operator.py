"""Polak's operator A for line-search methods: propose, check, search, verify, and repair."""

import math
from collections.abc import Sequence

import attrs

from optframe._calls.sample import Sample
from optframe._curvature.noise import update_noise
from optframe._derivatives.objective import Objective
from optframe._model.ledger import Ledger
from optframe._model.safeguards import unit_free_cosine
from optframe._step import repair
from optframe._step.creep import Window
from optframe._step.curve import CurvedPath
from optframe._step.path import Path, SearchExhausted, Trial
from optframe._step.plugins import Plugins
from optframe._step.progress import Progress
from optframe._step.solver import Solver
from optframe._values.arrays import Array, norm
from optframe._values.condition import Condition, Transition
from optframe._values.direction import Direction, Info, Restart
from optframe._values.report import Event

# Forward differences are biased by their own step. They turn central once a step of the run is
# only this many times as long, which is early enough that the change misleads no plugin.
_BIAS_FELT = 3000
# Under differences, a search that needs this many trials hints that F is not smooth. With a given
# gradient it takes three times as many.
_HARD_SEARCH = 5
# Luck could explain a decrease of this many roundings.
_LUCK = 4e6


@attrs.frozen
class Move:
    """A step that the ending has found: to a lower point whose gradient is known.

    Attributes:
        change: The change in F, measured from slopes if it is lost in rounding.
        event: What the report says of it. A restart also gives the plugins fresh memory.
    """

    to: Sample
    change: float
    event: Event


def stop_rule(sample: Sample) -> tuple[float, ...]:
    """Polak's c: F, carried below its last bit where steps were measured from slopes.

    A step rule that gives its steps a weight makes it a running average of F.
    """
    return sample.merit or (sample.level, sample.hidden)


class LineSearchOperator:
    """Maps a point to a better one, or to itself when nothing that it knows will lower F."""

    def __init__(self, solver: Solver, objective: Objective, ledger: Ledger, start: Sample) -> None:
        self._limits = solver.safeguards
        self._conditions = solver.conditions if ledger.checks != "off" else ()
        self._objective = objective
        self._ledger = ledger
        self._window = Window(start)
        self.progress = Progress(solver.safeguards, objective, ledger, start)
        self.plugins = Plugins(solver, objective, ledger, start.point)
        self.info: Info = {}
        # A search that a budget cuts short is taken up again, so that a pause changes no iterate.
        self._interrupted: Path | None = None

    def successor(self, here: Sample, move: Move | None) -> Sample:
        """A(x): the ending's ``move`` if it has one, and otherwise the plugins' step."""
        if move is not None:
            after: Sample | None = self._follow(here, move)
        else:
            path = self._interrupted = self._interrupted or self._propose(here)
            after = self._search(path) or self._recover(path)
            self._interrupted = None
            del path  # Its vectors are large, and the next search is about to make more.
            if after is not None and self._window.remaining <= 0:
                after = self._overtake(after)
        if after is None:
            return here
        self._objective.move_to(after.x)
        if self._conditions:
            transition = Transition(here.point, after.point, self._ledger.iteration)
            check_added(self._conditions, self.plugins, self._ledger, transition)
        return after

    def _propose(self, here: Sample) -> Path:
        """The plugin's direction if it passes its checks; else its fresh one; else -g."""
        for last_chance in (False, True):
            proposal = self.plugins.propose(here.point)
            if isinstance(proposal, Restart):
                reason = f"{self.plugins.direction_name} asked: {proposal.reason}"
            else:
                path = self._proposed_path(here, proposal)
                if self._admissible(path):
                    return path
                reason = "a direction failed its checks"
            if not last_chance:
                self._restart(here, reason)
        return self._steepest(here)

    def _proposed_path(self, here: Sample, proposal: Direction) -> Path:
        if proposal.curve is None and not proposal.negative_curvature:
            return Path(self._objective, self.progress, here, proposal)
        return CurvedPath(self._objective, self.progress, here, proposal, self._limits.min_cosine)

    def _admissible(self, path: Path) -> bool:
        """The paper's (16) and (14). Each ``safety`` is a ratio to its limit: 1 or more passes."""
        ledger, limits, here, length = self._ledger, self._limits, path.start, path.speed
        excess = length / here.gradient_norm if here.gradient_norm > 1 else length
        if excess > 1e3:  # Only then is it worth a pass over x.
            excess = min(excess, length / max(1.0, norm(here.x)))
        safety = limits.max_direction / (excess + abs(path.proposal.degree) + 1e-100)
        if not safety >= 1:
            detail = f"The direction has length {length:.3g} and degree {path.proposal.degree:.3g}."
            ledger.repair(ledger.bounded_direction, safety, detail, self.plugins.direction_name)
            return False
        ledger.bounded_direction.note(safety)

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
            ledger.repair(ledger.gradient_related, safety, detail, self.plugins.direction_name)
            return False
        ledger.gradient_related.note(safety)
        return True

    def _search(self, path: Path) -> Sample | None:
        """The step rule's step if it passes the paper's (15); else the core's own."""
        try:
            path.allowance = excess = path.start.excess
            step = self.plugins.search(path)
            path.allowance = 0.0  # The core's own steps lower F itself.
            if step is None:
                return None
            change, promised = math.nan, 0.0
            if 0 < step.length < math.inf:
                trial, least = path.trial(step.length), self._limits.min_fraction
                change = trial.change or path.change(step.length)
                if change:  # A step that goes nowhere earns no allowance.
                    change -= excess
                promised = (step.fraction if step.fraction > least else least) * trial.predicted
                if 0 > change <= promised:
                    self._ledger.sufficient_decrease.note(
                        change / promised if promised else math.inf
                    )
                    return self._accept(path, trial, step.weight)
            self._ledger.repair(
                self._ledger.sufficient_decrease,
                change / promised if promised else 0.0,
                broken_promise(step.length, change, promised),
                self.plugins.step_name,
            )
            return self._accept(path, repair.search(path))
        except SearchExhausted:
            return None

    def _accept(self, path: Path, trial: Trial | None, weight: float = 0.0) -> Sample | None:
        """Take a trial that has sufficient decrease, or a shorter one if it leads nowhere."""
        if trial is None:
            return None
        here, after, change = path.start, trial.sample, trial.change
        # Most trials have their gradient already, and gained too much to lie on a plateau.
        if not (after and after.gradient_norm < math.inf and change) or (
            change > repair.SUSPECT_SHARE * trial.linear
        ):
            if (trial := self._usable(path, trial)) is None:
                return None
            after, change = path.sample(trial), path.change(trial.step)
        if trial.step in path.straightened:
            detail = f"At step {trial.step:.3g} the curve is not downhill, or its length is amiss."
            name = self.plugins.direction_name
            self._ledger.repair(self._ledger.gradient_related, 0.0, detail, name)
        end = path.end_change(trial)
        if len(path.trials) >= _HARD_SEARCH * (1 if self._objective.gradient_cost else 3):
            self.progress.disagreements += 1
        if after.coarse:
            self._mind_bias(path, after)
        if len(path.trials) > 1 and (rejected := path.rejected(after)):
            after.point = attrs.evolve(after.point, rejected=rejected)
        if path.proposal.info is not None:
            self.info = path.proposal.info
        after.excess = weight * (here.excess - change)
        self._commit(here, after, trial.distance, change, trial.linear, end)
        return after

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

    def _follow(self, here: Sample, move: Move) -> Sample:
        after, step = move.to, move.to.x - here.x
        first, last = (float(self._objective.gradient(end) @ step) for end in (here, after))
        self._interrupted, after.excess = None, 0.0
        # A change that c's last bit absorbed would fail the descent check, and the ending would
        # offer the same move for ever.
        change = min(move.change, -math.ulp(here.hidden), -math.ulp(stop_rule(here)[1]))
        self._commit(here, after, norm(step), change, first, last)
        self._window.open(after, short=False)
        # Plugins that have yet to propose were started where the gradient told them nothing.
        if move.event.kind == "restart" or not self.plugins.proposals:
            self._objective.move_to(after.x)  # A plugin's start may evaluate around it.
            self._restart(after, move.event.reason)
            self.progress.restarted(after)
        else:
            self._ledger.event(move.event)
        return after

    def _commit(
        self, here: Sample, after: Sample, distance: float, change: float, first: float, last: float
    ) -> None:
        """``first`` and ``last`` are the changes in F that the step's two slopes predict."""
        if after.fun >= here.level and not (
            change > 0 and after.fun > here.level + self._objective.floor.resolution(here.fun)
        ):
            after.level, after.hidden = here.level, here.hidden + change
        if after.excess or here.merit:
            before, fall = stop_rule(here), here.excess - after.excess - change
            level = after.level + after.excess
            after.merit = (level, 0.0) if level < before[0] else (before[0], before[1] - fall)
        self.progress.record(here, after, distance, change, first, last)
        self._window.change += change
        self._window.remaining -= 1

    def _recover(self, path: Path) -> Sample | None:
        """No step was found. Suspect the measurements, then the plugins' memory, then the rule."""
        here = path.start
        self.progress.disagreements += 1
        if self._remeasure(here):
            if here.gradient_norm == 0:
                return None
            if here.point is path.origin:
                path.reassess()
            else:
                path = self._proposed_path(here, path.proposal)
            if path.slope0 < 0 and (after := self._search(path)):
                return after
        if self.plugins.proposals > 1:
            self._restart(here, "no step along the direction lowered F")
            path = self._propose(here)
            if after := self._search(path):
                return after
        steepest = self._steepest(here)
        after = self._accept(steepest, repair.search(steepest))
        if after is not None and here.level - after.level > self._objective.slack(here.fun, _LUCK):
            self._blame(path)
        return after

    def _remeasure(self, here: Sample) -> bool:
        """Measure the noise, and fit any differences to it. True if a search may now do better."""
        changed = update_noise(self._objective, here)
        return self._refine(here) or changed

    def _refine(self, sample: Sample) -> bool:
        refined = self._objective.refine(sample)
        if refined:
            self._ledger.event(Event("adjustment", "differences turned from forward to central"))
        return refined

    def _blame(self, path: Path) -> None:
        """Record why the plugins found no step on ``path``, when the core found one along -g."""
        ledger, shortness = self._ledger, path.speed / path.start.gradient_norm
        if path.moves(0.01):
            detail = "The step rule found no step, though one along -g lowers F."
            ledger.repair(ledger.sufficient_decrease, 0.0, detail, self.plugins.step_name)
        elif (safety := shortness * self._limits.max_direction) < 1:
            detail = f"The direction is too short to move x: {shortness:.3g} times as long as g."
            ledger.repair(ledger.gradient_related, safety, detail, self.plugins.direction_name)
        else:
            ledger.event(Event("adjustment", "the direction was too short to move x"))

    def _overtake(self, here: Sample) -> Sample:
        """Where the last steps crept, though each passed its tests, take a longer one."""
        window, farther, stiffest = self._window, None, self.progress.stiffest
        if (straight := window.straight_move(here)) is not None:
            path = self._path(here, 4 * straight)
            if path.decreases(1.0, 0.5):
                farther = self._accept(path, path.trial(repair.lengthen(path, 1.0)))
                self._ledger.event(Event("adjustment", "F fell linearly, so a step was lengthened"))
        elif window.outdone_by_gradient(here, stiffest):
            path = self._path(here, self.progress.bounded(here, here.point.jac / -stiffest))
            if path.decreases(1.0, repair.FRACTION) and path.change(1.0) < window.change:
                farther = self._accept(path, path.trial(1.0))
                self._restart(farther or here, "one step of steepest descent outdid dozens")
        window.open(farther or here, short=straight is not None and farther is not None)
        return farther or here

    def _steepest(self, here: Sample) -> Path:
        """The path along -g: as long as the last step's curvature, or its length, suggests."""
        distance, bend = self.progress.distance, self.progress.bend
        parabola = distance / bend * distance * here.gradient_norm if bend else 0.0
        length = next(guess for guess in (parabola, distance, 1.0) if 0 < guess < math.inf)
        vector = here.point.jac / here.gradient_norm * -length
        return self._path(here, self.progress.bounded(here, vector))

    def _path(self, here: Sample, vector: Array) -> Path:
        return Path(self._objective, self.progress, here, Direction(vector))

    def _restart(self, here: Sample, reason: str) -> None:
        self._ledger.event(Event("restart", reason))
        self.plugins.restart(here.point)


def check_added(
    conditions: Sequence[Condition], plugins: Plugins, ledger: Ledger, transition: Transition
) -> None:
    """Record the margins of the conditions that the user has added."""
    for condition, row in zip(conditions, ledger.added, strict=False):
        margin = plugins.margin(condition, transition)
        if margin is not None and margin >= 0:
            row.note(margin)
        elif margin is not None:
            ledger.violation(row, margin, f"Its margin was {margin:.3g}.")


def broken_promise(length: float, change: float, promised: float) -> str:
    """What the report says of a step without sufficient decrease."""
    if math.isnan(change):
        return f"The step rule chose a step of {length:.3g}, which is not a positive number."
    if change >= 0:
        return f"F rose by {change:.3g} on a step that had to lower it."
    return f"F fell by {-change:.3g} on a step that had to lower it by {-promised:.3g}."
