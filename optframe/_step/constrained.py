"""Polak's operator A under constraints: propose, check, search the penalty function, and repair.

Where a run without constraints falls back on -g, this one falls back on the step of sequential
quadratic programming for the identity matrix (Pshenichnyi, 1970).
"""

import math

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints import quadratic
from optframe._constraints.iterate import Iterate, Iterates
from optframe._model.ledger import Ledger
from optframe._step import repair
from optframe._step.constrained_progress import ConstrainedProgress
from optframe._step.operator import Move, broken_promise, check_added, stop_rule
from optframe._step.path import SearchExhausted, Trial
from optframe._step.penalty import Penalty, PenaltyPath
from optframe._step.plugins import Plugins
from optframe._step.solver import Solver
from optframe._values.arrays import norm
from optframe._values.condition import Transition
from optframe._values.direction import Direction, Info, Restart
from optframe._values.report import Event


class ConstrainedOperator:
    """Maps a point to one with a lower penalty function, or to itself."""

    def __init__(self, solver: Solver, iterates: Iterates, ledger: Ledger, start: Iterate) -> None:
        self.limits = solver.safeguards
        self._conditions = solver.conditions if ledger.checks != "off" else ()
        self._iterates, self._ledger = iterates, ledger
        self.penalty = Penalty(np.zeros(start.values.size))
        start.merit = (0.0, start.fun, 0.0)
        self.progress = ConstrainedProgress(solver.safeguards, iterates, ledger, start)
        self.plugins = Plugins(solver, iterates.objective, ledger, start.point)
        self.info: Info = {}
        self._planned: PenaltyPath | None = None

    def plan(self, here: Iterate) -> PenaltyPath:
        """The path of the next step. The ending looks at its promise, which costs no call."""
        if self._planned is None or self._planned.start is not here:
            with self.plugins.listening(), self._ledger.looking_ahead():
                self._planned = self._propose(here)
        return self._planned

    def successor(self, here: Sample, move: Move | None) -> Sample:
        """A(x): the ending's ``move`` if it has one, and otherwise the plugins' step."""
        assert isinstance(here, Iterate)
        if move is not None:
            self._ledger.catch_up()
            after: Iterate | None = self._follow(here, move)
        else:
            path = self.plan(here)
            self._ledger.catch_up()
            after = self._search(path) or self._recover(path)
        self._planned = None
        if after is None:
            return here
        transition = Transition(here.point, after.point, self._ledger.iteration)
        check_added(self._conditions, self.plugins, self._ledger, transition)
        return after

    def _propose(self, here: Iterate) -> PenaltyPath:
        """The plugin's step if it passes its checks; else its fresh one; else the fallback."""
        if not here.model.fallback.step.any():
            return self._fallback(here)  # No plugin is asked at a stationary point.
        for last_chance in (False, True):
            proposal = self.plugins.propose(here.point)
            if isinstance(proposal, Restart):
                reason = f"{self.plugins.direction_name} asked: {proposal.reason}"
            elif (path := self._checked(here, proposal)) is not None:
                return path
            else:
                reason = "a direction failed its checks"
            if not last_chance:
                self._restart(here, reason)
        return self._fallback(here)

    def _checked(self, here: Iterate, proposal: Direction) -> PenaltyPath | None:
        """The path along a proposal that is bounded, and promises a share of the fallback's."""
        ledger, model, name = self._ledger, here.model, self.plugins.direction_name
        length = norm(proposal.vector)
        excess = length / max(1.0, norm(here.x), here.gradient_norm) + abs(proposal.degree)
        if not (safety := self.limits.max_direction / (excess + 1e-100)) >= 1:
            detail = f"The direction has length {length:.3g} and degree {proposal.degree:.3g}."
            ledger.repair(ledger.bounded_direction, safety, detail, name)
            return None
        ledger.bounded_direction.note(safety)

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
        if not (safety := promise / max(reference, 1e-300) / self.limits.min_cosine**2) >= 1:
            detail = (
                f"The step promises to lower the penalty function by {promise:.3g}, where the "
                f"core's own promises {reference:.3g}."
            )
            ledger.repair(ledger.gradient_related, safety, detail, name)
            return None
        ledger.gradient_related.note(safety)
        return path

    def _fallback(self, here: Iterate) -> PenaltyPath:
        penalty = self.penalty.suited_to(here.model.multipliers)
        return PenaltyPath(self._iterates, penalty, here, Direction(here.model.fallback.step))

    def _search(self, path: PenaltyPath) -> Iterate | None:
        """The step rule's step if it has sufficient decrease; else the core's own."""
        if not path.slope0 < 0:
            return None
        ledger = self._ledger
        try:
            path.allowance = path.start.excess
            step = self.plugins.search(path)
            if step is None:
                return None
            change, promised = math.nan, 0.0
            if 0 < step.length < math.inf:
                trial, fraction = (
                    path.trial(step.length),
                    max(step.fraction, self.limits.min_fraction),
                )
                change, promised = (
                    path.change(step.length) - path.allowance,
                    fraction * trial.predicted,
                )
                if path.decreases(step.length, fraction):
                    ledger.sufficient_decrease.note(change / promised if promised else math.inf)
                    return self._accept(path, repair.usable(path, step.length), step.weight)
            detail = broken_promise(step.length, change, promised)
            safety = change / promised if promised else 0.0
            ledger.repair(ledger.sufficient_decrease, safety, detail, self.plugins.step_name)
            path.allowance = 0.0  # The core's own steps lower the penalty function itself.
            return self._accept(path, repair.search(path))
        except SearchExhausted:
            return None

    def _recover(self, path: PenaltyPath) -> Iterate | None:
        """No step was found. Suspect the differences, then the plugins' memory, then the rule."""
        here = path.start
        if self._iterates.refine(here):
            self._ledger.event(Event("adjustment", "differences turned from forward to central"))
        elif -path.slope0 <= 10 * path.resolution:
            return None
        self._restart(here, "no step along the direction lowered the penalty function")
        if after := self._search(self._propose(here)):
            return after
        fallback = self._fallback(here)
        return self._accept(fallback, repair.search(fallback)) if fallback.slope0 < 0 else None

    def _accept(
        self, path: PenaltyPath, trial: Trial | None, weight: float = 0.0
    ) -> Iterate | None:
        if trial is None:
            return None
        after, change = trial.sample, path.change(trial.step)
        assert isinstance(after, Iterate)
        if path.proposal.info is not None:
            self.info = path.proposal.info
        after.excess = weight * (path.start.excess - change)
        self._commit(path.start, after, path.penalty, change)
        self.progress.judge(change, path.resolution, trial.step)
        return after

    def _follow(self, here: Iterate, move: Move) -> Iterate:
        after = move.to
        assert isinstance(after, Iterate)
        penalty = self.penalty if self._planned is None else self._planned.penalty
        if not self._iterates.feasible(here):  # F had no say in this move, so c starts afresh.
            penalty = attrs.evolve(penalty, changes=penalty.changes + 1)
        after.excess = 0.0
        self._commit(here, after, penalty, min(move.change, 0.0))
        self.progress.idle_steps = 0
        if move.event.kind == "restart" or not self.plugins.proposals:
            self._iterates.guess_curvature(after)
            self._iterates.linearize(after)
            self._restart(after, move.event.reason)
        else:
            self._ledger.event(move.event)
        return after

    def _commit(self, here: Iterate, after: Iterate, penalty: Penalty, change: float) -> None:
        """A fall that is lost in the rounding of c is carried in its last part."""
        fall = here.excess - after.excess - change
        *same_level, hidden = before = stop_rule(here)
        after.merit = (-penalty.changes, penalty.value(after) + after.excess, 0.0)
        if not after.merit < before:
            after.merit = (*same_level, hidden - max(fall, math.ulp(hidden)))
        self.penalty = penalty
        self._ledger.descent.note(fall)
        self.progress.record(here, after)
        self._iterates.move_to(after)

    def _restart(self, here: Iterate, reason: str) -> None:
        self._ledger.event(Event("restart", reason))
        self.plugins.restart(here.point)
