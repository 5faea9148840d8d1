"""When a decrease in F is too small to be worth having."""

import math
from typing import NamedTuple

from optframe._values.floor import Floor

SHARE = 1e-7
"""The decrease that may be left, as a share of |F| or of F's fall so far, whichever is less."""
ACCURACY = 5e-8
"""The relative error in x that a well-conditioned problem is left with."""
SETTLED = 1e-4
"""The relative error in x that will do where F or its gradient allows no better."""
NEAR = 1e-2
"""A model holds across this share of the variables' sizes,"""
SMALL = 1e-3
"""and across this share of F's scale."""
ALL_BUT_ZERO = 1e-9
"""Below this share of its fall, F may be on its way to 0."""
# A long, shallow step is how a valley looks from inside, so it may leave this many times less.
_STRICTER = 100.0
_TENTH_DIGIT, _ULPS = 1e-10, 100.0


def tenth_digit(floor: Floor) -> float:
    """What an error in the tenth digit of x adds to F, or in its last if it has fewer."""
    return max(_TENTH_DIGIT, _ULPS * floor.eps) ** 2 * floor.stiffness


class Tolerance(NamedTuple):
    """What is asked of a point.

    Attributes:
        decrease: The decrease that may be left, in F's own units, or None for the default.
        may_move: Whether a minimum within a few Newton steps of the point will do in its place.
        longest_step: The longest Newton step that is to be tried, as a share of x.
    """

    decrease: float | None = None
    may_move: bool = True
    longest_step: float = math.inf


class Thresholds(NamedTuple):
    """A tolerance at a point where F is ``fun``. The default is free of F's and x's units.

    Attributes:
        fall: How far F has fallen since the start. It can tighten the limit, but never loosen it.
        exact: Whether the gradient is exact. It then sees through F's floor, as differences do not.
        slope_error: That of a ``Diagnosis``, if the user's gradient is slightly out.
    """

    fun: float
    fall: float
    floor: Floor
    tolerance: Tolerance
    exact: bool
    slope_error: float = 0.0

    @property
    def zero(self) -> float:
        """What errors in the tenth digit of x, and in the gradient, may leave of F.

        It must also be a small share of the fall, unless it comes from the last bits of x.
        """
        errors = tenth_digit(self.floor) + NEAR * self.slope_error
        return max(min(errors, SMALL * self.fall), self.floor.last_bits)

    @property
    def vanished(self) -> bool:
        """Whether F is no more than that. No share of |F| can be reached if the minimum is 0."""
        return abs(self.fun) <= self.zero

    @property
    def default(self) -> float:
        """The decrease that may be left, unless the user has said otherwise."""
        return SHARE * min(abs(self.fun) + self.zero, self.fall)

    @property
    def limit(self) -> float:
        """The decrease that may be left."""
        return self.default if self.tolerance.decrease is None else self.tolerance.decrease

    @property
    def unseen(self) -> float:
        """The decrease that the gradient cannot show."""
        return 0.0 if self.exact else self.floor.error(self.fun)

    @property
    def negligible(self) -> float:
        """The largest promise of a model that is not worth following."""
        return max(self.limit, self.unseen)

    @property
    def least_gain(self) -> float:
        """The gain that makes a long step worth taking."""
        # An inexact gradient would crawl down to 0 for ever.
        hidden = abs(self.fun) if self.slope_error and self.vanished else 0.0
        return self.floor.resolution(self.fun) + self.limit / _STRICTER + hidden
