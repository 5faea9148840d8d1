"""Box bounds."""

import math
from typing import Any

import attrs
import numpy as np

from optframe._values.arrays import Array, read_only
from optframe._values.bounds import TWO_SIDES, as_two_sides, read_bounds
from optframe._values.layout import Layout, Shapes
from optframe._values.point import ActiveBounds, Point


@attrs.frozen(eq=False)
class Box:
    """Lower and upper bounds on each variable."""

    lower: Array = attrs.field(converter=read_only)
    upper: Array = attrs.field(converter=read_only)

    @classmethod
    def around(cls, x: Array, radius: Array, within: "Box | None") -> "Box":
        """The points within ``radius`` of ``x`` in each variable, and inside another box."""
        # Without the last bit taken off, rounding could put an edge just beyond the radius.
        lower, upper = np.nextafter(x - radius, x), np.nextafter(x + radius, x)
        return cls(lower, upper) if within is None else cls(within.clip(lower), within.clip(upper))

    def room(self, x: Array) -> Array:
        """How far each variable can move from ``x`` in both directions."""
        return np.minimum(x - self.lower, self.upper - x)

    def clip(self, x: Array) -> Array:
        """The point of the box nearest to ``x``."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def point(self, x: Array, fun: float, jac: Array, run: Any = None) -> Point:
        """The point as plugins see it, with its gradient projected. ``run`` is its link."""
        held = ((x <= self.lower) & (jac >= 0)) | ((x >= self.upper) & (jac <= 0))
        held.setflags(write=False)
        projected = read_only(np.where(held, 0.0, jac))
        return Point(x, fun, projected, ActiveBounds(self.lower, self.upper, held, jac), (), run)

    def inward(self, x: Array, offset: Array) -> Array:
        """``offset``, with components reversed or shortened so that ``x + offset`` is inside."""
        ahead = np.where(offset > 0, self.upper - x, x - self.lower)
        behind = np.where(offset > 0, x - self.lower, self.upper - x)
        reverse = (ahead < np.abs(offset)) & (behind > ahead)
        length = np.minimum(np.abs(offset), np.where(reverse, behind, ahead))
        fitted: Array = np.where(reverse, -length, length) * np.sign(offset)
        return fitted


def parse_bounds(bounds: object, shapes: Shapes) -> Box | None:
    """The user's bounds as a box, or None if nothing is bounded."""
    if bounds is None:
        return None
    layout = Layout(shapes)
    lower, upper = read_bounds(bounds, layout)
    sound = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
    if not sound.all():
        index = int(np.argmin(sound))
        advice = "" if as_two_sides(bounds) is None else f" {TWO_SIDES}"
        raise ValueError(
            f"bounds leave no room for {layout.mention(index, 'variable')}: its lower bound is "
            f"{lower[index]} and its upper bound {upper[index]}. Give lower <= upper, with None "
            f"for no bound.{advice}"
        )
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    return Box(lower, upper)
