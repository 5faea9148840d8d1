"""Curvature from differences of the gradient, by conjugate gradients: Lanczos's process.

It solves two systems. The gradient's gives Newton's step. A random vector's tests the directions
that the gradient has no part in, as at a symmetric point: a solution exists only if F curves
upwards in all of them. The run's recent steps precondition both, so the probes go to what those
steps left out, and a stale step can cost probes but cannot mislead.
"""

import math
from collections.abc import Sequence

import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._curvature.secants import Preconditioner
from optframe._derivatives.hessian_differences import CheckedDifferences
from optframe._derivatives.objective import Objective
from optframe._values.arrays import EPS, Array, Mask, unequal_weights
from optframe._values.point import Point
from optframe._values.quadratic_model import WEAK, Axis, Model

# Each direction starts with a residual near 1, and one of no positive curvature keeps all of it.
_EXCLUDED = 0.03
# Newton's step counts as known once the decrease that it leaves is this share of its own.
_SOLVED = 1e-3
# The probes that it gets at first. They mend what the run has overlooked, as in a valley.
_FEW = 2
# The user's own products cost no call of F, so it may take this many of those.
_MOST_PRODUCTS = 60
# A residual that falls by this factor a probe, as at a condition number of 40, earns extra probes.
_FAST, _MOST_EXTRA = 0.73, 30
# A direction that curves downwards holds it near 1. So below this, it may lag by so many probes.
_FEW_LEFT, _GRACE = 10.0, 6
_ROUNDING_ULPS = 10.0
_SEED = 1974


class Lanczos:
    """One measurement at ``here``, in the ``free`` variables, with at most ``budget`` probes.

    Each probe is one of the ``differences``, or the user's own product if there are none.
    """

    def __init__(
        self,
        objective: Objective,
        here: Sample,
        free: Mask,
        recent: Sequence[Point],
        *,
        budget: int,
        differences: CheckedDifferences | None = None,
    ) -> None:
        self._objective = objective
        self._here = here
        self._free = free
        self._dimension = int(free.sum())
        self._budget = budget
        self._differences = differences
        steps = objective.steps(here, 2) if differences is None else differences.steps
        self._spacing = objective.relative(here.x, steps)
        self._preconditioner = Preconditioner.through(recent, objective.sizes(here.x), free)
        self._diagonal = self._preconditioner.diagonal
        # Conjugate directions s with s'Hs = 1, and their products Hs. Large problems keep one.
        self._keeps_all = here.x.size <= LARGE
        self._s = self._y = np.empty((0, here.x.size))
        self._weak: list[Axis] = []
        self._nulls: list[Array] = []
        self._largest_curvature = 0.0
        self._rounding = _gradient_rounding(objective, here, recent)
        self._tested = 0
        self._defined = True

    def measure(self, close: float) -> Model:
        """The model. A point is worth testing for a minimum if Newton's decrease is ``close``."""
        few = _MOST_PRODUCTS if self._differences is None else _FEW
        downhill = self._here.point.jac * -1.0 * self._free
        self._probe_idle_variables(downhill)
        if self._keeps_all:
            # Once the random system is solved, the preconditioner can be trusted with this one.
            complete = self._test_randomly()
            step, decrease = self._solve(downhill, 0 if complete else few)
            if not (complete or decrease <= close):
                step, decrease = self._solve(downhill, self._budget)
        else:
            step, decrease = self._solve(downhill, few)
            del downhill
            complete = decrease <= close and self._test_randomly()
        inverse = self._preconditioner
        if self._keeps_all:
            inverse = inverse.updated(self._s, self._y)
        elif len(self._s):  # Only the scale of the last pair is worth its memory.
            self._diagonal /= self._y[-1] ** 2 @ self._diagonal
        self._s = self._y = self._s[:0].copy()
        consistent, self._differences = self._consistent(), None  # Its steps are a large vector.
        return Model(
            free=self._free,
            step=step,
            decrease=decrease,
            weak=self._weak,
            tested=self._tested,
            consistent=consistent,
            solve=lambda vector: self._without_nulls(inverse.times(self._free * vector)),
            complete=complete,
        )

    def _probe_idle_variables(self, downhill: Array) -> None:
        """A variable with no slope at all is often unused, or held still by a symmetry."""
        idle = self._free & (downhill == 0)
        if 0 < idle.sum() < self._dimension:
            self._probe(idle * unequal_weights(idle.size) * np.sqrt(self._diagonal))

    def _test_randomly(self) -> bool:
        """Solve for a random vector. True if no direction is left in which F may curve down."""
        residual = self._preconditioner.random_gradient(np.random.default_rng(_SEED))
        if not self._keeps_all:
            self._s = self._y = self._s[:0].copy()
        lefts: list[float] = []
        while self._tested < self._dimension:
            residual -= (self._s @ residual) @ self._y
            direction, left = self._next_direction(residual)
            if self._tested and left <= _EXCLUDED**2:
                break
            lefts.append(left)
            # While the residual keeps falling fast, a few more probes will settle the matter.
            grace = _GRACE if min(lefts) <= min(_FEW_LEFT, lefts[0] / 5) else 0
            fast = min(lefts) <= lefts[0] * _FAST ** (2 * (len(lefts) - 1 - grace))
            if not self._may_probe(self._budget + _MOST_EXTRA * fast):
                return False
            self._probe(direction)
        return True

    def _solve(self, downhill: Array, probes: int) -> tuple[Array, float]:
        """Newton's step and its decrease, with at most so many more probes."""
        most = self._tested + probes
        weights = self._s @ downhill
        step, residual = weights @ self._s, downhill - weights @ self._y
        twice_decrease = float(weights @ weights)
        while self._tested < self._dimension:
            direction, left = self._next_direction(residual)
            if left <= _SOLVED * twice_decrease or not self._may_probe(most):
                if self._keeps_all:  # The preconditioner's estimate of the rest is worth having.
                    return step + direction, (twice_decrease + left) / 2
                break
            self._probe(direction)
            weights = self._s @ residual
            step += weights @ self._s
            residual -= weights @ self._y
            twice_decrease += float(weights @ weights)
        return step, twice_decrease / 2

    def _next_direction(self, residual: Array) -> tuple[Array, float]:
        """The next conjugate direction, and twice the decrease that the residual seems to hold."""
        direction = self._preconditioner.times(self._without_nulls(residual, dual=True))
        direction = self._without_nulls(direction)
        left = float(direction @ residual)
        for _ in range(1 + self._keeps_all):  # Twice, or rounding brings stiff directions back.
            direction -= (self._y @ direction) @ self._s
        return direction, left

    def _may_probe(self, most: int) -> bool:
        """Probing ends with the budget, a fault, or a direction that plainly curves down."""
        crowded = not self._keeps_all and len(self._weak) > 1
        return self._consistent() and self._tested < most and not (crowded or self._curves_down())

    def _consistent(self) -> bool:
        return self._defined and (self._differences is None or self._differences.consistent)

    def _curves_down(self) -> bool:
        plain = max(math.sqrt(WEAK) * self._largest_curvature, math.sqrt(EPS) * abs(self._here.fun))
        return any(axis.curvature < -plain for axis in self._weak)

    def _probe(self, direction: Array) -> None:
        """Measure the curvature along a direction, and keep that as conjugate or as weak."""
        objective, here = self._objective, self._here
        direction /= objective.relative(here.x, direction)
        if objective.region is not None and not self._keeps_all:
            # Among so many variables some always touch a bound. No step could move those
            # outwards, and probing them backwards would double the cost.
            roomy = objective.region.inward(here.x, 2 * self._spacing * direction) * direction > 0
            if roomy.any():
                direction *= roomy
        if self._differences is None:
            product = here.point.hessian_times(direction)
        else:
            product = self._differences.times(direction)
        product = np.where(self._free, product, 0.0)
        self._tested += 1
        curvature = float(direction @ product)
        if not math.isfinite(curvature):
            self._defined = False
            return
        self._largest_curvature = max(self._largest_curvature, abs(curvature))
        # The curvature along x itself, if it is as that along this direction.
        extent = (here.x @ self._lowered(here.x)) / (direction @ self._lowered(direction))
        objective.learn_x_curvature(abs(curvature) * float(extent))
        rounding = float(np.sum(np.abs(direction) * self._rounding)) / self._spacing
        if curvature > max(
            max(WEAK, objective.floor.eps * 100) * self._largest_curvature, rounding
        ):
            keep = slice(None) if self._keeps_all else slice(0)
            self._s = np.vstack([self._s[keep], direction / math.sqrt(curvature)])
            self._y = np.vstack([self._y[keep], product / math.sqrt(curvature)])
            return
        self._weak.append(Axis(direction, curvature))
        self._deflate(direction, product)

    def _deflate(self, direction: Array, product: Array) -> None:
        """Go on in the space across a weak direction, and move the conjugate ones into it.

        Otherwise part of the residual could never be removed, and the probes would repeat.
        """
        null = self._without_nulls(direction)
        length = math.sqrt(null @ self._lowered(null))
        null, product = null / length, product / length
        self._nulls.append(null)
        if self._curves_down():
            return  # No more probes follow.
        shares = self._s @ self._lowered(null)
        s, y = self._s - np.outer(shares, null), self._y - np.outer(shares, product)
        # The weak curvature is not quite zero, so they must be made conjugate again.
        curvatures, vectors = np.linalg.eigh((s @ y.T + y @ s.T) / 2)
        sound = curvatures > 0.5
        basis = vectors.T[sound] / np.sqrt(curvatures[sound, None])
        self._s, self._y = basis @ s, basis @ y

    def _lowered(self, vector: Array) -> Array:
        """A step as the gradient that would ask for it, in the variables' own units."""
        return np.divide(vector, self._diagonal, np.zeros(vector.size), where=self._free)

    def _without_nulls(self, vector: Array, *, dual: bool = False) -> Array:
        """A step, or a gradient if ``dual``, with its part along each weak axis taken out."""
        for null in self._nulls:
            along, across = (self._lowered(null), null) if dual else (null, self._lowered(null))
            vector = vector - (across @ vector) * along
        return vector


def _gradient_rounding(
    objective: Objective, here: Sample, recent: Sequence[Point]
) -> Array | float:
    """The gradient's rounding error: what the last bits of x do to it, as nearby points show.

    Probes avoid the stiff directions that those points cover, and so cannot tell it themselves.
    """
    if len(recent) < 2:
        return 0.0
    steps = np.abs([point.x - here.x for point in recent])
    lengths = np.nan_to_num(steps / np.abs(here.x), nan=0.0).max(axis=1)
    near = (lengths > 0) & (steps <= objective.sizes(here.x)).all(axis=1)
    changes = np.abs([point.jac - here.point.jac for point in recent])[near]
    rates: Array = (changes / lengths[near, None]).max(axis=0, initial=0.0)
    return _ROUNDING_ULPS * EPS * rates
