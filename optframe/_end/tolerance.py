"""When a decrease in F is too small to be worth having."""

import math

import attrs

from optframe._measure.objective import Objective, Sample
from optframe._step.progress import Progress

ACCURACY = 5e-8
"""The relative error in x that a well-conditioned problem is left with."""
SETTLED = 0.1
"""A variable is not on its way to 0 if its step is below this share of its own value."""
# The decrease that may be left, as a share of |F| or of F's fall so far, whichever is less.
SHARE = 1e-7
# If x would have to move by more than this share of its size, proportionally less may be left:
# a long, shallow step is how a valley or a plateau looks from inside.
_NEAR, _FAR = 1e-3, 0.1
# Where the minimum is 0, no share of |F| will do. x must then be accurate, and the decrease below
# this share of the fall, or else x may be only near, and the decrease below this share squared.
_SHARE_OF_FALL = 1e-12
# F may also just vanish: below the rounding of its fall, and of what a change of x would add. This
# ends the slow approach to a singular minimum. A larger share would end stiff valleys too soon.
VANISHED = 1e-16
# On the way to infinity the curvature vanishes with F. An F this small, both beside its fall and in
# itself, ends that.
_NOTHING = 1e-30
# The minimum counts as 0 if the decrease is at least this share of |F|, or x is down to rounding.
_MOST_OF_F = 0.1
# Newton's method squares the error. So curvature is worth measuring as soon as the decrease is
# below this share of the fall, and the step below this share of x.
CLOSE_DECREASE, CLOSE_STEP = 1e-9, 1e-4
# Once it is measured, a longer step will do.
_CLOSE_ONCE_MEASURED = 1e-2


@attrs.frozen
class Tolerance:
    """The test at one point. Unless the user gave a tolerance, it is free of F's and x's units.

    In its methods, ``step`` is the relative change in x that it takes to gain a decrease.

    Attributes:
        size: |F|.
        fall: How far F has fallen since the start.
        given: The decrease that the user allows, in F's own units, or None for the default.
        noise: The decrease that is lost in F's noise.
        stiffness: F's largest curvature, as last measured, for a change of x by its own size.
    """

    size: float
    fall: float
    given: float | None
    noise: float
    stiffness: float

    @classmethod
    def at(
        cls,
        here: Sample,
        objective: Objective,
        progress: Progress,
        given: float | None,
        stiffness: float = math.inf,
    ) -> "Tolerance":
        """The tolerance at ``here``."""
        # A gradient sees through F's noise and rounding, but differences do not.
        blind = objective.differencer is not None and not objective.differencer.exact
        noise = objective.noise + objective.eps * abs(here.fun) if blind else 0.0
        return cls(abs(here.fun), progress.fall(here), given, noise, stiffness)

    def limit(self, step: float, *, zero_minimum: bool = False) -> float:
        """The decrease that may be left."""
        if self.given is not None:
            return self.given
        limit = SHARE * min(self.size, self.fall)
        if step > _NEAR:
            limit *= _NEAR / min(step, _FAR)
        if not zero_minimum:
            return limit
        share = _SHARE_OF_FALL if step <= ACCURACY else _SHARE_OF_FALL**2 * (step <= _NEAR)
        return max(limit, share * self.fall, self._least_value)

    @property
    def _least_value(self) -> float:
        """The value below which F counts as having vanished."""
        return max(VANISHED * min(self.fall, self.stiffness), _NOTHING * min(self.fall, 1.0))

    def negligible(self, decrease: float, step: float) -> bool:
        """Whether a decrease is within the limit, or lost in the noise."""
        zero = decrease >= _MOST_OF_F * self.size or step <= ACCURACY**1.5
        zero = zero or self.size <= self._least_value
        return decrease <= self.noise or decrease <= self.limit(step, zero_minimum=zero)

    def close(self, decrease: float, step: float) -> bool:
        """Whether a step or two of Newton's would make a decrease negligible."""
        if self.given is not None:
            return self.negligible(decrease, step)
        if decrease >= _MOST_OF_F * self.size:
            near = decrease <= CLOSE_DECREASE * self.fall and step <= _CLOSE_ONCE_MEASURED
        else:
            near = decrease <= 3 * self.limit(0.0) and step <= _FAR
        return near or self.negligible(decrease, step)
