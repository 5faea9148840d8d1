"""The distance over which each variable matters, and the one rule for every difference step.

A variable's size is a guess: its magnitude, or that of its start. Its length is measured: the
distance across which its curvature changes F by F's own scale. A peak's centre at a Julian date has
a size of 2e6 and a length of 0.02.
"""

import math
from typing import NamedTuple

import numpy as np

from optframe._calls.calls import LARGE
from optframe._values.arrays import Array, Mask
from optframe._values.floor import Floor

FAR = 10.0
"""A variable has come far if its magnitude has changed by this factor."""
LONGEST = 0.1
"""No difference step is longer than this share of its variable's length."""
# Nor is one shorter than so many roundings of its variable.
_LEAST_ULPS = 16.0
# Where F has all but vanished, this share of its fall stands in for its value.
_SHARE_OF_FALL = 1e-6
# F may hold a constant, so its value counts for no more than its fall, up to this factor.
_MOST_OFFSET = 1e4
# A noisy F must change by many noise levels to show its shape.
_NOISE_LEVELS = 1e4
# A guess may make a variable's size at most this many times its length.
_WIDEST = 1e3
# A variable's extent is at most this many times its length, and at least this share of its size.
_LENGTHS, _LEAST_EXTENT = 30.0, 1e-6


def difference_steps(x: Array, lengths: Array, precision: Array, order: int, eps: float) -> Array:
    """The steps that balance rounding against truncation (Gill, Murray, Saunders and Wright, 1983).

    ``precision`` is the error in what is differenced, over its change across each length. ``order``
    is 1 for a forward difference, and 2 for a central one or a second derivative.
    """
    shares = np.sqrt(precision) if order == 1 else np.cbrt(3 * precision)
    steps: Array = np.maximum(np.minimum(shares, LONGEST) * lengths, _LEAST_ULPS * eps * np.abs(x))
    return steps


def scale_of(fun: float, fall: float, floor: Floor) -> float:
    """The change in F across which it may take another shape. That is usually its own value."""
    least = max(floor.eps * floor.x_curvature, _SHARE_OF_FALL * min(fall, floor.x_curvature))
    return min(abs(fun), max(fall, abs(fun) / _MOST_OFFSET)) + least + _NOISE_LEVELS * floor.noise


def extents(sizes: Array, lengths: Array, travel: Array) -> Array:
    """The ``sizes``, unless both the measured ``lengths`` and the way travelled are far less.

    The lengths alone would not do, since the curvature at a kink makes them vanish.
    """
    return np.clip(_LENGTHS * np.maximum(lengths, np.abs(travel)), _LEAST_EXTENT * sizes, sizes)


def shrunk(x: Array, first_x: Array) -> Mask:
    """The variables that have come far towards 0."""
    return FAR * np.abs(x) < np.abs(first_x)


def compact(vector: Array) -> Array:
    """A copy that need not be exact. For a large problem it takes half the memory."""
    return vector.astype(np.float32 if vector.size > LARGE else np.float64)


class Lengths(NamedTuple):
    """What has been learnt of the variables.

    Attributes:
        typical: The size that each variable is guessed to have while it is near zero.
        least_sizes: The same, unless the curvature has shown it to be far too large.
        curvature: F's second derivative along each variable, or NaN where that is not known.
    """

    typical: Array
    least_sizes: Array
    curvature: Array | float = math.nan

    @classmethod
    def guessed(cls, start: Array, *, scaled: bool) -> "Lengths":
        """From the start alone. If x is ``scaled``, the user has given the sizes."""
        small = compact(np.abs(start))
        typical = np.where((small > 0) & (small < 1) & (not scaled), small, 1)
        return cls(typical, typical)

    def with_curvature(self, curvature: Array, scale: float, x_curvature: float) -> "Lengths":
        """The same with the curvature, which may show that a guessed size is far too large."""
        widest = max(_WIDEST**2 * scale, x_curvature) or math.nan
        return Lengths(self.typical, np.fmin(self.typical, np.sqrt(widest / curvature)), curvature)

    def without_curvature(self) -> "Lengths":
        """The guesses alone."""
        return Lengths(self.typical, self.typical)

    def enlarged(self, indices: np.ndarray | slice, sizes: Array) -> "Lengths":
        """A tiny start is a variable's size only if F responds on that scale. These are others."""
        typical = self.typical.copy()
        typical[indices] = np.fmax(typical[indices], np.minimum(sizes, 1.0))
        least = typical if self.least_sizes is self.typical else self.least_sizes
        return Lengths(typical, least, self.curvature)

    def sizes(self, x: Array) -> Array:
        """Each variable's magnitude, unless it is near zero."""
        return np.maximum(np.abs(x), self.least_sizes)

    def grown(self, x: Array, first_x: Array, factor: float = FAR) -> Mask:
        """The variables that are more than ``factor`` times the size that they began with."""
        grown: Mask = np.abs(x) > factor * np.maximum(np.abs(first_x), self.typical)
        return grown

    def measured(self, x: Array, scale: float) -> Array:
        """The distance across which each variable changes F by ``scale``, up to its size."""
        return np.fmin(self.sizes(x), np.sqrt(np.divide(scale or math.nan, self.curvature)))
