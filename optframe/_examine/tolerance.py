"""When a decrease in F is too small to be worth having."""

import math
from typing import NamedTuple

from optframe._derivatives.objective import Objective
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
    return max(_TENTH_DIGIT, _ULPS * floor.eps) ** 2 * floor.x_curvature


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
    """A tolerance at one point. The default is free of F's and x's units.

    Attributes:
        zero: What errors in the tenth digit of x, and in the gradient, may leave of F.
        vanished: Whether F is no more than that. No share of |F| is reached at a minimum of 0.
        default: The decrease that may be left, unless the user has said otherwise.
        limit: The decrease that may be left.
        unseen: The decrease that the gradient cannot show. An exact one sees through F's floor.
        least_gain: The gain that makes a long step worth taking.
    """

    zero: float
    vanished: bool
    default: float
    limit: float
    unseen: float
    least_gain: float

    @classmethod
    def at(
        cls, objective: Objective, fun: float, fall: float, tolerance: Tolerance, slope_error: float
    ) -> "Thresholds":
        """Where F is ``fun``. Its ``fall`` so far can tighten them, but never loosen them."""
        floor, size = objective.floor, abs(fun)
        if slope_error > SMALL * fall:  # A gradient that is so far out excuses nothing.
            slope_error = 0.0
        zero = max(min(tenth_digit(floor) + NEAR * slope_error, SMALL * fall), floor.last_bits)
        default = SHARE * min(size + zero, fall)
        limit = default if tolerance.decrease is None else tolerance.decrease
        least_gain = floor.resolution(fun) + limit / _STRICTER
        unseen = 0.0 if objective.exact else floor.error(fun)
        return cls(zero, size <= zero, default, limit, unseen, least_gain)

    @property
    def negligible(self) -> float:
        """The largest promise of a model that is not worth following."""
        return max(self.limit, self.unseen)
