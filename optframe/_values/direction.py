"""The protocol of direction plugins."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias, runtime_checkable

import attrs

from optframe._values.arrays import Array
from optframe._values.point import Point

Info: TypeAlias = Mapping[str, float | str | Array]
"""A plugin's key/value diagnostics."""


@attrs.frozen(eq=False)
class Direction:
    """A proposal: search from the current point along ``vector``.

    Attributes:
        vector: The direction p. Step rules try ``x + p`` first, so its length matters.
        degree: The paper's gamma, which sets the decrease that Armijo's rule asks for.
        info: Diagnostics, shown as ``state.info`` and ``result.info``. They are not copied, so
            do not change an array after putting it here.
        curve: A function from the step t > 0 to the displacement from x, to search along in place
            of ``t * vector``. ``vector`` is its value at 1, and it must shrink to zero with t.
        negative_curvature: Says that F curves downwards along ``vector``, which then need not slope
            downwards. The core measures that curvature, and asks for the decrease that it predicts.
        multipliers: Under constraints, one for each row. They say that ``vector`` allows for the
            constraints, and set the least weights of the penalty function. Without them, the core
            fits ``vector`` to the constraints. Either way the search is along ``vector``, and
            neither ``curve`` nor ``negative_curvature`` applies.
    """

    vector: Array
    degree: float = 2.0
    info: Info | None = attrs.field(default=None, kw_only=True)
    curve: Callable[[float], Array] | None = attrs.field(default=None, kw_only=True)
    negative_curvature: bool = attrs.field(default=False, kw_only=True)
    multipliers: Array | None = attrs.field(default=None, kw_only=True)


@attrs.frozen
class Restart:
    """A proposer's request for fresh memory at the current point. It is an event, not a fault."""

    reason: str


class Proposer(Protocol):
    """The memory of a direction between two restarts of one run."""

    def propose(self, point: Point, /) -> Direction | Restart:
        """Propose a direction. Called once per accepted point, the first included."""
        ...


@runtime_checkable
class DirectionGenerator(Protocol):
    """A direction plugin: settings only, so that one object can serve many runs and threads."""

    def start(self, point: Point, /) -> Proposer:
        """Return fresh memory. Called at the start of a run and at each restart."""
        ...


@runtime_checkable
class DirectionSelector(Protocol):
    """A direction that hands each run to another one, which the result then names."""

    def select(self, point: Point, /) -> DirectionGenerator:
        """Choose the direction for the run that starts at ``point``."""
        ...
