"""The floor: the change in F that its rounding, noise or roughness hides."""

import math
from typing import NamedTuple

from optframe._values.arrays import EPS

NOISE_SPREAD = 6.0
"""Two noisy values rarely differ by more than this many standard deviations."""
# F is usually a sum of many rounded terms, so its last few bits mean nothing.
_ROUNDING_ULPS = 16.0
# Terms may also cancel exactly, so more than this many roundings of F must be measured as noise.
_MOST_ULPS = 1e4


class Floor(NamedTuple):
    """What is known of the error in F. It is rounding alone until something contradicts that.

    Attributes:
        eps: The precision of the arithmetic that F is computed in.
        x_curvature: F's curvature along each variable, times the square of that variable, summed.
            It tells what the rounding of x, and of the terms that x enters, does to F.
        noise: The standard deviation of any further error, as given or as measured.
        rough: Whether that noise is roughness: jumps and dips in an F that is smooth close up.
    """

    eps: float
    x_curvature: float = 0.0
    noise: float = 0.0
    rough: bool = False

    def with_x_curvature(self, x_curvature: float) -> "Floor":
        """The same with another x_curvature. Every Jacobian sets one, and ``_replace`` is slow."""
        return Floor(self.eps, x_curvature, self.noise, self.rough)

    @property
    def last_bits(self) -> float:
        """What an error in the last few bits of x adds to F at a minimum."""
        return self.x_curvature * (100 * EPS) ** 2

    def error(self, fun: float) -> float:
        """The usual error in a value ``fun``."""
        return self.eps * abs(fun) + self._rounded_terms(fun, _MOST_ULPS) + self.noise

    def resolution(self, fun: float) -> float:
        """The largest change from ``fun`` that such errors can explain."""
        own = _ROUNDING_ULPS * self.eps * abs(fun) + NOISE_SPREAD * self.noise
        return own + 2 * self._rounded_terms(fun, _MOST_ULPS) if self.x_curvature else own

    def worst_error(self, fun: float) -> float:
        """The error if no term cancels exactly. It may cast doubt, but must excuse nothing."""
        return self.resolution(fun) / NOISE_SPREAD + self._rounded_terms(fun, 1e300)

    def _rounded_terms(self, fun: float, most_ulps: float) -> float:
        """As in a fit, whose residuals r are each out by about eps |J| |x|."""
        error, size = self.eps * math.sqrt(self.x_curvature), abs(fun)
        return min(error * math.sqrt(2 * size), most_ulps * self.eps * size) + error * error
