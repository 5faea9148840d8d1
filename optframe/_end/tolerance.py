"""When a decrease in F is too small to be worth having."""

import attrs

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._values.arrays import EPS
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
# A promise within this many times the floor or the limit may come from errors in the model.
_DOUBTFUL = 10.0
# On the way to infinity the curvature vanishes with F. An F this small, both beside its fall and in
# itself, need not be followed further.
_NOTHING = 1e-30
_TENTH_DIGIT = 1e-10


@attrs.frozen(kw_only=True)
class Tolerance:
    """The test at one point. Unless the user gave a tolerance, it is free of F's and x's units.

    Attributes:
        fun: F.
        fall: How far F has fallen since the start. It can tighten the limit, but never loosen it.
        allowed: The decrease that the user allows, in F's own units, or None for the default.
        exact: Whether the gradient is exact. It then sees through F's floor, as differences do not.
        lingers: Whether F had vanished at the last examination already.
    """

    fun: float
    fall: float
    floor: Floor
    allowed: float | None
    exact: bool
    lingers: bool

    @classmethod
    def at(
        cls,
        objective: Objective,
        here: Sample,
        fall: float,
        allowed: float | None,
        *,
        lingers: bool,
    ) -> "Tolerance":
        """The tolerance at ``here``, by what is known of the floor so far."""
        floor, exact = objective.floor, objective.exact
        return cls(
            fun=here.fun, fall=fall, floor=floor, allowed=allowed, exact=exact, lingers=lingers
        )

    @property
    def limit(self) -> float:
        """The decrease that may be left."""
        return self._default_limit if self.allowed is None else self.allowed

    @property
    def _default_limit(self) -> float:
        return SHARE * min(abs(self.fun) + self.zero, self.fall)

    @property
    def unseen(self) -> float:
        """The decrease that the gradient cannot show."""
        return 0.0 if self.exact else self.floor.error(self.fun)

    def met(self, decrease: float) -> bool:
        """Whether a promise is too small to be worth having."""
        return decrease <= max(self.limit, self.unseen)

    def worth(self, gain: float, length: float) -> bool:
        """Whether a gain that was found is worth a step of some relative ``length``."""
        # A singular minimum of 0 offers a share of F for ever, at shorter and shorter steps.
        shortest = (NEAR if self.lingers else SETTLED) if self.only_x_matters else 0.0
        return gain > self.slight and length >= shortest

    @property
    def slight(self) -> float:
        """The gain that a long step must pass."""
        return self.floor.resolution(self.fun) + self.limit / _STRICTER

    @property
    def excused(self) -> float:
        """The largest promise whose failure can be put down to the floor."""
        # A point that the default test would accept is no failure because the user asked for more.
        return _DOUBTFUL * (self.floor.resolution(self.fun) + max(self.limit, self._default_limit))

    @property
    def close(self) -> float:
        """The promise below which a step or two may meet the limit."""
        return 3 * max(self.limit, self.unseen) + ALL_BUT_ZERO * self.fall

    # No share of |F| can be reached if the minimum is 0. These say how near to that F has come.

    @property
    def all_but_zero(self) -> bool:
        """Whether F is next to nothing beside its fall. After a poor start, that proves little."""
        return abs(self.fun) <= ALL_BUT_ZERO * self.fall

    @property
    def zero(self) -> float:
        """What an error in the later half of the digits of x adds to F."""
        return max(self.floor.eps * min(self.floor.stiffness, self.fall), self.last_bits)

    @property
    def vanished(self) -> bool:
        """Whether F is no more than that."""
        return self.allowed is None and abs(self.fun) <= self.zero

    @property
    def only_x_matters(self) -> bool:
        """The same, even after a start so close that F has had no fall to speak of."""
        return self.vanished or self.below_tenth_digit

    @property
    def below_tenth_digit(self) -> bool:
        """Whether F is less than an error in the tenth digit of x would add."""
        return abs(self.fun) <= _TENTH_DIGIT**2 * self.floor.stiffness

    @property
    def last_bits(self) -> float:
        """What an error in the last few bits of x adds to F."""
        return self.floor.stiffness * (100 * EPS) ** 2

    @property
    def nothing_left(self) -> bool:
        """Whether F is as good as 0, even if it has no minimum."""
        return abs(self.fun) <= _NOTHING * min(self.fall, 1.0)
