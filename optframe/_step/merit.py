"""Polak's c, the function that every step must lower, and what the one loop asks of it."""

import abc
from typing import Generic, TypeVar

import attrs

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._line.path import Path, Trial
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._step.plugins import Plugins
from optframe._step.progress import Progress
from optframe._values.direction import Direction
from optframe._values.report import Event

At = TypeVar("At", bound=Sample)
Line = TypeVar("Line", bound=Path)

TURNED_CENTRAL = Event("adjustment", "differences turned from forward to central")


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


class Merit(abc.ABC, Generic[At, Line]):
    """c is F itself, or a penalty function. Each has its own path and its own fallback direction.

    Attributes:
        name: What the report calls it.
    """

    name: str

    def __init__(self, limits: Safeguards, objective: Objective, ledger: Ledger, start: At) -> None:
        self._limits, self._objective, self._ledger = limits, objective, ledger
        self.progress = Progress(limits, objective, ledger, start.plain)

    @abc.abstractmethod
    def checked(self, here: At, proposal: Direction, plugins: Plugins) -> Line | None:
        """The path along a proposal that passes the paper's (16) and (14), or else a repair."""

    @abc.abstractmethod
    def stationary(self, here: At) -> bool:
        """Whether the fallback direction is zero. No plugin is asked for a step from there."""

    @abc.abstractmethod
    def fallback(self, here: At) -> Line:
        """The path along which c is sure to fall, unless x is stationary."""

    @abc.abstractmethod
    def accept(self, path: Line, trial: Trial, weight: float, plugins: Plugins) -> At | None:
        """Take a trial that has sufficient decrease, or a shorter one if it leads nowhere."""

    @abc.abstractmethod
    def follow(self, here: At, after: At, change: float, planned: Line | None) -> None:
        """Take a step that the ending has found, in place of any that was ``planned``."""

    @abc.abstractmethod
    def restart(self, at: At) -> None:
        """Prepare a point that a move has led to, for plugins that begin afresh there."""

    @abc.abstractmethod
    def remeasure(self, here: At) -> bool:
        """After a failed search, measure its start better. True if a search may now succeed."""

    @abc.abstractmethod
    def retrace(self, path: Line) -> Line:
        """The path once more, after its start was measured again."""

    @abc.abstractmethod
    def exhausted(self, path: Line) -> bool:
        """Whether the start of a path that failed is so nearly stationary that none can succeed."""

    @abc.abstractmethod
    def blame(self, path: Line, after: At, plugins: Plugins) -> None:
        """Record why the plugins found no step on ``path``, when the fallback led to ``after``."""

    @abc.abstractmethod
    def overtake(self, here: At, plugins: Plugins) -> At:
        """Where the last steps crept, though each passed its tests, take a longer one."""

    def _bounded(self, proposal: Direction, length: float, excess: float, author: str) -> bool:
        """The paper's (16). ``excess`` is the direction's ``length`` over max(1, |x|, |g|)."""
        ledger = self._ledger
        safety = self._limits.max_direction / (excess + abs(proposal.degree) + 1e-100)
        if not safety >= 1:
            detail = f"The direction has length {length:.3g} and degree {proposal.degree:.3g}."
            ledger.repair(ledger.bounded_direction, safety, detail, author)
            return False
        ledger.bounded_direction.note(safety)
        return True
