"""A plugin inside another. Its answers are checked and noted, so that a fault finds its author."""

import contextlib
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from optframe._step.answers import checked_choice, checked_memory, checked_proposal, checked_step
from optframe._values.direction import (
    Direction,
    DirectionGenerator,
    DirectionSelector,
    Proposer,
    Restart,
)
from optframe._values.point import Point
from optframe._values.step import Line, Step, Stepper, StepRule

Answer = TypeVar("Answer")


class InnerCall(NamedTuple):
    """What an inner plugin returned or raised. ``unsound`` marks a proposal not downhill."""

    name: str
    outcome: object
    unsound: bool = False


INNER_CALLS: ContextVar[list[InnerCall] | None] = ContextVar("inner calls", default=None)
"""The calls of inner plugins during the core's present call of the outer one, innermost first."""


@contextlib.contextmanager
def noting(calls: list[InnerCall]) -> Iterator[None]:
    """A context in which inner plugins add their calls to a list."""
    calls.clear()
    token = INNER_CALLS.set(calls)
    try:
        yield
    finally:
        INNER_CALLS.reset(token)


def author(outcome: object, outer: str, calls: list[InnerCall]) -> str:
    """Who answers for what the plugin ``outer`` returned or raised.

    An inner plugin does if that was its own outcome, or a proposal made after its unsound one.
    """
    suspects = [call for call in calls if call.outcome is outcome]
    if not suspects and isinstance(outcome, Direction):
        suspects = [call for call in calls if call.unsound]
    return f"{suspects[0].name} inside {outer}" if suspects else outer


def plugin_name(plugin: object, asked_as: str | None) -> str:
    """What to call a plugin: its class, after any other name by which it was asked for."""
    kind = type(plugin).__name__
    if asked_as is None or asked_as.lower().endswith(kind.lower()):
        return kind
    return f"{asked_as} ({kind})"


@attrs.frozen
class InnerDirection:
    """A direction or a selector, as a generator that another plugin can start."""

    plugin: DirectionGenerator | DirectionSelector
    asked_as: str | None

    def start(self, point: Point, /) -> Proposer:
        """Fresh memory. A selector chooses at each start, since nothing else outlives a restart."""
        plugin, name = self.plugin, plugin_name(self.plugin, self.asked_as)
        if hasattr(plugin, "select"):
            select = plugin.select
            generator = _noted(name, lambda: checked_choice(select(point)))
            name = plugin_name(generator, self.asked_as)
        else:
            generator = plugin
        propose = _noted(name, lambda: checked_memory(generator.start(point), "propose"))
        return _InnerProposer(name, propose)


@attrs.frozen
class _InnerProposer:
    name: str
    function: Callable[[Point], object]

    def propose(self, point: Point, /) -> Direction | Restart:
        proposal = _noted(self.name, lambda: checked_proposal(self.function(point), point))
        if isinstance(proposal, Direction) and not proposal.negative_curvature:
            with np.errstate(all="ignore"):
                if not -math.inf < proposal.vector @ point.jac < 0:
                    _note(InnerCall(self.name, proposal, unsound=True))
        return proposal


@attrs.frozen
class InnerStepRule:
    """A step rule that another plugin can start."""

    plugin: StepRule
    asked_as: str | None

    def start(self, point: Point, /) -> Stepper:
        """Fresh memory."""
        name = plugin_name(self.plugin, self.asked_as)
        search = _noted(name, lambda: checked_memory(self.plugin.start(point), "search"))
        return _InnerStepper(name, search)


@attrs.frozen
class _InnerStepper:
    name: str
    function: Callable[[Line], object]

    def search(self, line: Line, /) -> Step | None:
        return _noted(self.name, lambda: checked_step(self.function(line)))


def _noted(name: str, call: Callable[[], Answer]) -> Answer:
    """An exception goes on unchanged, so that the outer plugin can catch it by its type."""
    try:
        answer = call()
    except Exception as error:
        _note(InnerCall(name, error))
        raise
    _note(InnerCall(name, answer))
    return answer


def _note(call: InnerCall) -> None:
    if (calls := INNER_CALLS.get()) is not None:
        calls.append(call)
