"""Calls the plugins of one run, holds them to their protocols, and names them when they fail."""

import contextlib
from collections.abc import Callable
from typing import NoReturn, TypeVar

import attrs

from optframe._derivatives.objective import Objective
from optframe._line.path import Path
from optframe._model.ledger import Ledger
from optframe._step.answers import (
    WrongAnswer,
    checked_choice,
    checked_margin,
    checked_memory,
    checked_proposal,
    checked_step,
    checked_vector,
)
from optframe._step.solver import Solver, plugin_names
from optframe._step.wrapping import InnerCall, author, noting
from optframe._values.arrays import Array
from optframe._values.condition import Condition, Transition
from optframe._values.direction import Direction, Restart
from optframe._values.errors import PluginError, ProtocolError, Unsuitable
from optframe._values.point import Point
from optframe._values.report import Event
from optframe._values.step import Step

Answer = TypeVar("Answer")


class Plugins:
    """The direction and the step rule at work.

    Attributes:
        label: Both plugins' names, for the result.
        direction_name: Who answers for the last proposal: the direction, or a plugin inside it.
        step_name: The same, for the last search.
        proposals: How many directions the present memory has been asked for.
    """

    def __init__(self, solver: Solver, objective: Objective, ledger: Ledger, point: Point) -> None:
        self._ledger = ledger
        self._objective = objective
        self._inner: list[InnerCall] = []
        self._step: Step | None = None
        self._step_rule = solver.step
        direction_name, step_name = plugin_names(solver)
        direction = solver.direction
        if hasattr(direction, "select"):
            select = direction.select
            direction = self._call(direction_name, lambda: checked_choice(select(point)))
            direction_name = type(direction).__name__
        self._direction = direction
        self.direction_name = self._outer_direction = direction_name
        self.step_name = self._outer_step = step_name
        self.label = f"{direction_name}/{step_name}"
        self._start(point)

    def restart(self, point: Point, reason: str) -> None:
        """Give both plugins fresh memory, and record why."""
        self._ledger.event(Event("restart", reason))
        self._start(point)

    def _start(self, point: Point) -> None:
        self._propose: Callable[[Point], object] = _forgotten  # Free the old memory first.
        self._propose = self._call(
            self._outer_direction, lambda: checked_memory(self._direction.start(point), "propose")
        )
        self._search = self._call(
            self._outer_step, lambda: checked_memory(self._step_rule.start(point), "search")
        )
        self.proposals = 0

    def listening(self) -> contextlib.AbstractContextManager[None]:
        """The context for ``propose`` and ``search``, in which inner plugins report to them."""
        return noting(self._inner)

    def propose(self, point: Point) -> Direction | Restart:
        """The direction plugin's answer, its vector made float64."""
        self.proposals += 1
        name = self._outer_direction
        try:
            proposal = checked_proposal(self._propose(point), point)
        except Exception as error:
            self._blame(self._author(error, name), error)
        self.direction_name = self._author(proposal, name) if self._inner else name
        if isinstance(proposal, Direction) and proposal.curve is not None:
            return attrs.evolve(proposal, curve=self._checked_curve(proposal.curve, point))
        return proposal

    def search(self, path: Path) -> Step | None:
        """The step rule's answer."""
        name = self._outer_step
        try:
            answer = self._search(path)
            if answer is not self._step:  # A Step is frozen, and most rules repeat the unit step.
                self._step = checked_step(answer)
        except Exception as error:
            self._blame(self._author(error, name), error)
        self.step_name = self._author(self._step, name) if self._inner else name
        return self._step

    def margin(self, condition: Condition, transition: Transition) -> float | None:
        """An added condition's margin."""
        name = type(condition).__name__
        return self._call(name, lambda: checked_margin(condition.margin(transition)))

    def _checked_curve(
        self, curve: Callable[[float], Array], point: Point
    ) -> Callable[[float], Array]:
        name = self.direction_name

        def checked(step: float) -> Array:
            try:
                return self._call(name, lambda: checked_vector("curve", curve(step), point))
            except PluginError as error:
                # The step rule that it interrupts is innocent.
                self._objective.tally.raised = error
                raise

        return checked

    def _call(self, name: str, call: Callable[[], Answer]) -> Answer:
        """The answer to any other call of a plugin."""
        inner: list[InnerCall] = []
        try:
            with noting(inner):
                return call()
        except Exception as error:
            self._blame(author(error, name, inner), error)

    def _author(self, outcome: object, outer: str) -> str:
        name = author(outcome, outer, self._inner)
        self._inner.clear()
        return name

    def _blame(self, name: str, error: Exception) -> NoReturn:
        """Name the plugin in an exception, unless the user's own code raised it."""
        if error is self._objective.tally.raised or isinstance(error, Unsuitable):
            raise error
        when = f"at iteration {self._ledger.iteration}"
        if isinstance(error, WrongAnswer):
            raise ProtocolError(f"Plugin {name} broke its protocol {when}: {error}") from None
        raise PluginError(f"Plugin {name} raised {type(error).__name__} {when}: {error}") from error


def _forgotten(point: Point) -> object:
    return Restart("the last restart was interrupted")
