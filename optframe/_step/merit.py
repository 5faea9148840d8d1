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
from optframe._values.arrays import norm
from optframe._values.direction import Direction, Info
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
    return sample.merit or (sample.reference, sample.hidden)


class Merit(abc.ABC, Generic[At, Line]):
    """c is F itself, or a penalty function. Each has its own path and its own fallback direction.

    Attributes:
        name: What the report calls it.
        info: The diagnostics of the last direction that led to a step.
    """

    name: str

    def __init__(
        self, limits: Safeguards, objective: Objective, ledger: Ledger, progress: Progress
    ) -> None:
        self._limits, self._objective, self._ledger = limits, objective, ledger
        self.progress = progress
        self.info: Info = {}

    @abc.abstractmethod
    def checked(self, here: At, proposal: Direction, plugins: Plugins) -> Line | None:
        """The path along a proposal that passes the paper's (16) and (14), or else a repair."""

    @abc.abstractmethod
    def fallback(self, here: At) -> Line:
        """The path along which c is sure to fall, unless x is stationary."""

    @abc.abstractmethod
    def accept(self, path: Line, trial: Trial | None, weight: float, plugins: Plugins) -> At | None:
        """Take a trial that has sufficient decrease, or a shorter one if it leads nowhere."""

    @abc.abstractmethod
    def follow(self, here: At, move: Move, planned: Line | None, *, afresh: bool) -> At:
        """Take a move in place of any ``planned`` step. The plugins may begin ``afresh``."""

    @abc.abstractmethod
    def remeasured(self, path: Line) -> Line | None:
        """A path that failed, once more, if its start could be measured better."""

    def blame(self, path: Line, after: At, plugins: Plugins) -> None:
        """Record why the plugins found no step on ``path``, when the fallback led to ``after``."""
        return

    def overtake(self, here: At, plugins: Plugins) -> At:
        """Where the last steps crept, though each passed its tests, take a longer one."""
        return here

    def _bounded(self, here: At, length: float, degree: float, author: str) -> bool:
        """The paper's (16). ``safety`` is a ratio to the limit: 1 or more passes."""
        ledger, excess = (
            self._ledger,
            length / here.gradient_norm if here.gradient_norm > 1 else length,
        )
        if excess > 1e3:  # Only then is it worth a pass over x.
            excess = min(excess, length / max(1.0, norm(here.x)))
        if (safety := self._limits.max_direction / (excess + abs(degree) + 1e-100)) >= 1:
            ledger.bounded_direction.note(safety)
            return True
        detail = f"The direction has length {length:.3g} and degree {degree:.3g}."
        ledger.repair(ledger.bounded_direction, safety, detail, author)
        return False
