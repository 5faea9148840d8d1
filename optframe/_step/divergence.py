"""The theorem's assumption that F is bounded below, and that x stays in a bounded set."""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._model.ledger import Row
from optframe._model.safeguards import Safeguards
from optframe._values.arrays import norm
from optframe._values.status import Halt, Status


class DivergenceCheck:
    """The depth and distance beyond which a run counts as unbounded."""

    def __init__(self, limits: Safeguards, start: Sample, row: Row) -> None:
        size = max(1.0, norm(start.x))
        self._row = row
        self._top = start.fun
        self._depth = limits.max_fall * max(1.0, abs(start.fun), start.gradient_norm * size)
        self._radius = limits.max_distance * size

    def check(self, sample: Sample, at_most: float) -> None:
        """Halt if a new lowest point is out of bounds. ``at_most`` bounds its norm."""
        fall = self._top - sample.fun  # Rounding can leave it at or below 0.
        deep, far = self._depth / fall if fall > 0 else math.inf, self._radius / at_most
        if far < 1:
            far = self._radius / (float(np.abs(sample.x).max()) or 1.0)
        safety = deep if deep < far else far
        self._row.note(safety)
        if safety < 1:
            raise Halt(Status.UNBOUNDED)
