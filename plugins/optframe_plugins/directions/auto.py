"""The default direction: chosen by the size of the problem, and by whether it has a Hessian."""

import attrs
import numpy as np

import optframe as of
from optframe_plugins._settings import optional, whole_number
from optframe_plugins.directions.bfgs import BFGS, starting_matrix
from optframe_plugins.directions.hybrid import Hybrid
from optframe_plugins.directions.lbfgs import LBFGS
from optframe_plugins.directions.newton import Newton
from optframe_plugins.directions.newton_cg import NewtonCG
from optframe_plugins.directions.sqp import SQP

# Where a dense step comes to take milliseconds. In a box it is O(n^2) for each held variable.
_DENSE_LIMIT, _DENSE_LIMIT_IN_A_BOX = 1000, 400
# A pair takes 8 bytes a variable. Pairs that fit in a core's cache cost little time to read.
_CACHE_BYTES = 1_600_000
# Beyond the cache, more than this many pairs would bring a step near the time of L-BFGS-B's.
_USUAL_PAIRS = 20
# The memory budget, which gives way only to keep the fewest pairs that still work well.
_BUDGET_BYTES, _FEWEST_PAIRS = 80_000_000, 10
# In a box a step also solves a system of twice this order, which then takes about a millisecond.
_MOST_PAIRS_IN_A_BOX = 120


def pairs_for(size: int, *, bounded: bool) -> int:
    """How many pairs to keep. It depends on nothing but the problem, so runs can be repeated."""
    pairs = max(_CACHE_BYTES // (8 * size), min(_USUAL_PAIRS, _BUDGET_BYTES // (8 * size)))
    if bounded:  # There a step's time grows with the square of the pairs.
        pairs = min(pairs // 2, _MOST_PAIRS_IN_A_BOX)
    return max(pairs, _FEWEST_PAIRS)


@of.spellchecked
@attrs.frozen(kw_only=True)
class BySize:
    """The hybrid of the homogeneous model and BFGS while O(n^2) a step is cheap; L-BFGS above.

    That L-BFGS learns the variables' scales, and keeps as many pairs as the size allows.

    Given ``hess``, it is Newton's direction, dense or matrix-free, for as long as that Hessian
    agrees with the gradient. A product from ``hessp`` costs about as much as a gradient and teaches
    less than a step does, so products are left to the ending.

    Attributes:
        memory: Choose L-BFGS with this many pairs, whatever the size.
        initial_inverse: Choose the hybrid with this starting matrix, whatever the size.
    """

    memory: int | None = attrs.field(default=None, validator=optional(whole_number))
    initial_inverse: of.Array | None = attrs.field(
        default=None, converter=starting_matrix, eq=attrs.cmp_using(np.array_equal), hash=False
    )

    def __attrs_post_init__(self) -> None:
        if self.memory is not None and self.initial_inverse is not None:
            raise ValueError("memory belongs to L-BFGS and initial_inverse to BFGS; give only one")

    def select(self, point: of.Point) -> of.DirectionGenerator:
        """The direction for a run from ``point``."""
        if point.constraints is not None and self.memory is None and self.initial_inverse is None:
            return SQP()
        size, bounded = point.x.size, point.bounds is not None
        large = size > (_DENSE_LIMIT_IN_A_BOX if bounded else _DENSE_LIMIT)
        if self.memory is not None:
            return LBFGS(self.memory, learn_scales=large)
        if self.initial_inverse is not None:
            return Hybrid(BFGS(self.initial_inverse))
        secant: of.DirectionGenerator = Hybrid(BFGS())
        if large:
            secant = LBFGS(pairs_for(size, bounded=bounded), learn_scales=True)
        if point.hessian_source == "hess":
            return NewtonCG(fallback=secant) if large else Newton(fallback=secant)
        return secant
