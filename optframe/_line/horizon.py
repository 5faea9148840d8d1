"""How far a search may go. The theorem assumes that F is bounded below, and x bounded."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._model.safeguards import Safeguards
from optframe._values.arrays import Array, norm
from optframe._values.floor import Floor
from optframe._values.status import Halt, Status

Watch: TypeAlias = Callable[[Sample, float], object]
"""Is shown each lower point of a search, with its distance from the search's start."""

# The core's own first trial goes at most this many times as far as the longest step so far.
_REACH = 2.0
# A run has left its start behind once x and F's fall are this many times what they were there.
_VAST = 1e6


def first_stride(x: Array) -> float:
    """What stands in for the longest step, before any is taken."""
    return max(min(0.1 * (length := norm(x)), 0.5) or 0.5, 1e-6 * length)


def cautious(objective: Objective, here: Sample, vector: Array, longest: float) -> Array:
    """``vector``, shortened if it goes much further than the ``longest`` step, or x's own size."""
    excess = max(norm(vector) / (_REACH * longest), objective.relative(here.x, vector))
    return vector / excess if excess > 1 else vector


class Horizon(NamedTuple):
    """The ``depth`` below ``top``, and the ``radius``, beyond which F counts as unbounded.

    ``size`` and ``scale`` are those of x and F at the start.
    """

    top: float
    depth: float
    radius: float
    size: float
    scale: float

    @classmethod
    def around(cls, start: Sample, limits: Safeguards) -> "Horizon":
        """For a run from ``start``."""
        size = max(1.0, norm(start.x))
        depth = limits.max_fall * max(1.0, abs(start.fun), start.gradient_norm * size)
        scale = abs(start.fun) + float(np.abs(start.point.jac) @ np.abs(start.x))
        return cls(start.fun, depth, limits.max_distance * size, size, scale)

    def safety(self, sample: Sample, at_most: float = math.inf) -> float:
        """The ratio to the nearer limit, which is below 1 beyond it. ``at_most`` bounds |x|."""
        fall = self.top - sample.fun  # Rounding can leave it at or below 0.
        deep, far = self.depth / fall if fall > 0 else math.inf, self.radius / at_most
        if far < 1:
            far = self.radius / (float(np.abs(sample.x).max()) or 1.0)
        return deep if deep < far else far

    def lost_in_rounding(self, lowest: Sample, floor: Floor) -> bool:
        """Whether F has fallen with x, on and on, until F's error outweighs its first slope."""
        fall, error = self.top - lowest.fun, floor.eps * floor.x_curvature + floor.noise
        growth = float(np.abs(lowest.x).max()) / self.size
        return growth > _VAST and _VAST * self.scale < fall < growth * error

    def watch(self, sample: Sample, distance: float = 0.0) -> None:
        """Halt if a point lies beyond."""
        if self.safety(sample) < 1:
            raise Halt(Status.UNBOUNDED)
