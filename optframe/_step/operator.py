"""Polak's operator A, for every method: propose, check, search, verify, and repair."""

import math
from typing import Generic, cast

from optframe._derivatives.objective import Objective
from optframe._line import repair
from optframe._line.path import SearchExhausted
from optframe._model.ledger import Ledger
from optframe._step.merit import At, Line, Merit, Move
from optframe._step.plugins import Plugins
from optframe._step.solver import Solver
from optframe._values.condition import Transition
from optframe._values.direction import Restart


class Operator(Generic[At, Line]):
    """Maps a point to one with a lower ``merit``, or to itself if it finds none."""

    def __init__(
        self,
        solver: Solver,
        merit: Merit[At, Line],
        objective: Objective,
        ledger: Ledger,
        start: At,
    ) -> None:
        self._least = solver.safeguards.min_fraction
        self._conditions = solver.conditions if ledger.checks != "off" else ()
        self.merit, self._ledger = merit, ledger
        self.plugins = Plugins(solver, objective, ledger, start.point)
        # A search that a budget cuts short is taken up again, so that a pause changes no iterate.
        self._planned: Line | None = None

    def plan(self, here: At) -> Line:
        """The path of the next step, for a trigger that goes by its promise."""
        if self._planned is None:
            with self.plugins.listening(), self._ledger.looking_ahead():
                self._planned = self._propose(here)
        return self._planned

    def successor(self, here: At, move: Move | None) -> At:
        """A(x): the ending's ``move`` if it has one, and otherwise the plugins' step."""
        if self._planned is not None:
            self._ledger.catch_up()
        if move is not None:
            after = self._follow(here, move)
        else:
            path = self._planned = self._planned or self._propose(here)
            found = self._search(path) or self._recover(path)
            self._planned = None
            del path  # Its vectors are large, and the next search is about to make more.
            if found is None:
                return here
            after = self.merit.overtake(found, self.plugins)
        if self._conditions:
            self._check_added(Transition(here.point, after.point, self._ledger.iteration))
        return after

    def _propose(self, here: At) -> Line:
        """The plugin's direction if it passes its checks; else its fresh one; else the fallback."""
        plugins, merit = self.plugins, self.merit
        for last_chance in (False, True) if here.gradient_norm else ():
            proposal = plugins.propose(here.point)
            if isinstance(proposal, Restart):
                reason = f"{plugins.direction_name} asked: {proposal.reason}"
            elif (path := merit.checked(here, proposal, plugins)) is not None:
                return path
            else:
                reason = "a direction failed its checks"
            if not last_chance:
                plugins.restart(here.point, reason)
        return merit.fallback(here)

    def _search(self, path: Line) -> At | None:
        """The step rule's step if it passes the paper's (15); else the core's own."""
        if not path.slope0 < 0:
            return None
        ledger, merit, plugins, least = self._ledger, self.merit, self.plugins, self._least
        try:
            path.allowance = excess = path.start.excess
            step = plugins.search(path)
            path.allowance = 0.0  # The core's own steps lower c itself.
            if step is None:
                return None
            change, promised = math.nan, 0.0
            if 0 < step.length < math.inf:
                trial = path.trial(step.length)
                change = trial.change or path.change(step.length)
                if change:  # A step that goes nowhere earns no allowance.
                    change -= excess
                promised = (step.fraction if step.fraction > least else least) * trial.predicted
                if 0 > change <= promised:
                    ledger.sufficient_decrease.note(change / promised if promised else math.inf)
                    return merit.accept(path, trial, step.weight, plugins)
            safety = change / promised if promised else 0.0
            detail = _broken_promise(step.length, change, promised)
            ledger.repair(ledger.sufficient_decrease, safety, detail, plugins.step_name)
            return merit.accept(path, repair.search(path), 0.0, plugins)
        except SearchExhausted:
            return None

    def _recover(self, path: Line) -> At | None:
        """No step was found. Suspect the measurements, then the plugins' memory, then the rule."""
        here, merit, plugins = cast(At, path.start), self.merit, self.plugins
        merit.progress.disagreements += 1
        if (again := merit.remeasured(path)) and (after := self._search(path := again)):
            return after
        if path.hopeless:
            return None
        if plugins.proposals > 1:
            plugins.restart(here.point, f"no step along the direction lowered {merit.name}")
            if after := self._search(path := self._propose(here)):
                return after
        fallback = merit.fallback(here)
        trial = repair.search(fallback) if fallback.slope0 < 0 else None
        if after := merit.accept(fallback, trial, 0.0, plugins):
            merit.blame(path, after, plugins)
        return after

    def _follow(self, here: At, move: Move) -> At:
        # Plugins that have yet to propose were started where the gradient told them nothing.
        afresh = move.event.kind == "restart" or not self.plugins.proposals
        after = self.merit.follow(here, move, self._planned, afresh=afresh)
        self._planned = None
        if afresh:
            self.plugins.restart(after.point, move.event.reason)
        else:
            self._ledger.event(move.event)
        return after

    def _check_added(self, transition: Transition) -> None:
        """Record the margins of the conditions that the user has added."""
        for condition, row in zip(self._conditions, self._ledger.added, strict=False):
            margin = self.plugins.margin(condition, transition)
            if margin is not None and margin >= 0:
                row.note(margin)
            elif margin is not None:
                self._ledger.violation(row, margin, f"Its margin was {margin:.3g}.")


def _broken_promise(length: float, change: float, promised: float) -> str:
    """What the report says of a step without sufficient decrease."""
    if math.isnan(change):
        return f"The step rule chose a step of {length:.3g}, which is not a positive number."
    if change >= 0:
        return f"F rose by {change:.3g} on a step that had to lower it."
    return f"F fell by {-change:.3g} on a step that had to lower it by {-promised:.3g}."
