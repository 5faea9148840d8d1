"""The protocol of step-rule plugins."""

from typing import Protocol, runtime_checkable

import attrs

from optframe._values.direction import Direction
from optframe._values.point import Point


class Line(Protocol):
    """F along the search path x(t), with lazy, cached values and slopes. The core provides it.

    The path is ``x + t p``, bent along the walls of the box when there are bounds. Step 0 is
    known already and costs nothing. If the proposal is a curve, the path follows that, and each
    slope is taken along the straight line from the origin to the trial (at step 0, along p).
    Under constraints, the values and slopes are those of the penalty function.
    """

    @property
    def origin(self) -> Point:
        """The point at step 0."""
        ...

    @property
    def direction(self) -> Direction:
        """The proposal that the path follows."""
        ...

    @property
    def speed(self) -> float:
        """The length of p: the distance in x that a unit step covers."""
        ...

    def value(self, step: float, /) -> float:
        """F at ``step``, or ``inf`` where F is undefined."""
        ...

    def slope(self, step: float, /) -> float:
        """The derivative of F along the path at ``step``, or NaN where it is undefined."""
        ...

    def change(self, step: float, /) -> float:
        """``value(step) - value(0)``, measured from slopes where that is lost in rounding."""
        ...

    def decreases(self, step: float, fraction: float, /) -> bool:
        """Test (15): whether F falls by ``fraction`` of what the slope at 0 predicts.

        After a step with a ``weight``, the fall is measured from the stop rule c instead of from F.
        """
        ...

    def moves(self, step: float, /) -> bool:
        """Whether ``step`` is long enough to change x at all. Costs no evaluation."""
        ...

    def bent(self, step: float, /) -> bool:
        """Whether the path curves, or meets a bound, before ``step``. Costs no evaluation."""
        ...


@attrs.frozen
class Step:
    """A step rule's answer.

    Attributes:
        length: The chosen step t, above 0.
        fraction: The guarantee, between 0 and 1: ``line.decreases(length, fraction)`` holds. The
            core verifies it.
        weight: At least 0 and below 1. The stop rule c, which every step must lower, becomes
            ``weight * c + (1 - weight) * F``. At 0, c is F. Above 0, later steps may raise F.
    """

    length: float
    fraction: float
    weight: float = attrs.field(default=0.0, kw_only=True)


class Stepper(Protocol):
    """The memory of a step rule between two restarts of one run."""

    def search(self, line: Line, /) -> Step | None:
        """Choose a step, or return None if none decreases F."""
        ...


@runtime_checkable
class StepRule(Protocol):
    """A step-rule plugin: settings only, so that one object can serve many runs and threads."""

    def start(self, point: Point, /) -> Stepper:
        """Return fresh memory. Called at the start of a run and at each restart."""
        ...
