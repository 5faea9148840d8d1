"""The theorem's assumption that F is bounded below, and that x stays in a bounded set."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from optframe._calls.sample import Sample
from optframe._model.safeguards import Safeguards
from optframe._values.arrays import norm
from optframe._values.status import Halt, Status

Watch: TypeAlias = Callable[[Sample, float], object]
"""Is shown each lower point of a search, with its distance from the search's start."""


class Horizon(NamedTuple):
    """The ``depth`` below ``top``, and the ``radius``, beyond which F counts as unbounded."""

    top: float
    depth: float
    radius: float

    @classmethod
    def around(cls, start: Sample, limits: Safeguards) -> "Horizon":
        """For a run from ``start``."""
        size = max(1.0, norm(start.x))
        depth = limits.max_fall * max(1.0, abs(start.fun), start.gradient_norm * size)
        return cls(start.fun, depth, limits.max_distance * size)

    def safety(self, sample: Sample, at_most: float = math.inf) -> float:
        """The ratio to the nearer limit, which is below 1 beyond it. ``at_most`` bounds |x|."""
        fall = self.top - sample.fun  # Rounding can leave it at or below 0.
        deep, far = self.depth / fall if fall > 0 else math.inf, self.radius / at_most
        if far < 1:
            far = self.radius / (float(np.abs(sample.x).max()) or 1.0)
        return deep if deep < far else far

    def watch(self, sample: Sample, distance: float = 0.0) -> None:
        """Halt if a point lies beyond."""
        if self.safety(sample) < 1:
            raise Halt(Status.UNBOUNDED)
