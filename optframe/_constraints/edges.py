"""The edges of F's domain that steps have run into, such as the 0 of p log p."""

import math
from typing import NamedTuple

import numpy as np

from optframe._calls.box import Box
from optframe._values.arrays import Array

# A step leaves this share of a variable's distance from an edge, as in an interior-point method.
_LEFT = 0.1


class Edges(NamedTuple):
    """The values that each variable may approach, but not reach.

    A step that reached one would have to be shortened as a whole, and so would every later step.
    """

    lower: Array | float = -math.inf
    upper: Array | float = math.inf

    def after(self, x: Array, undefined: Array, box: Box | None) -> "Edges":
        """With the bounds and the zeros that a step from ``x`` reached, if F was then undefined."""
        lower, upper = (-math.inf, math.inf) if box is None else (box.lower, box.upper)
        lower = np.where(x > 0, np.maximum(lower, 0.0), lower)
        upper = np.where(x < 0, np.minimum(upper, 0.0), upper)
        return Edges(
            np.where((undefined <= lower) & (lower < x), lower, self.lower),
            np.where((undefined >= upper) & (upper > x), upper, self.upper),
        )

    def room(self, x: Array) -> Array:
        """How far each variable is from its nearest edge."""
        return np.minimum(np.abs(x - self.lower), np.abs(self.upper - x))

    def within(self, x: Array, box: Box | None) -> Box | None:
        """Where a step from ``x`` may go. An edge that x has passed was a wrong guess."""
        below = np.isfinite(self.lower) & (self.lower < x)
        above = np.isfinite(self.upper) & (self.upper > x)
        if not (below.any() or above.any()):
            return box
        lower = np.where(below, self.lower + _LEFT * (x - self.lower), -math.inf)
        upper = np.where(above, self.upper - _LEFT * (self.upper - x), math.inf)
        return Box(lower, upper) if box is None else Box(box.clip(lower), box.clip(upper))
