"""A point's Hessian by differences: of the gradient, or of F's values where there is none.

Every offset points to a side that has room for it, so no evaluation leaves the allowed region. A
fixed variable cannot be moved, and its row and column are zero.
"""

import abc
import math
from collections.abc import Iterable

import numpy as np

from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array
from optframe._values.point import Point, whole_gradient

GRADIENT_RTOL = 3e-4
"""A gradient this close to the truth is not called wrong."""


class HessianDifferences(abc.ABC):
    """Implements ``Hessian``. No offset moves a variable by more than its entry in ``steps``."""

    def __init__(self, objective: Objective, point: Point, steps: Array) -> None:
        self._objective = objective
        self._x, self._fun = point.x, point.fun
        self.steps = steps

    @abc.abstractmethod
    def in_basis(self, basis: Array) -> Array:
        """B H B', for a ``basis`` B that has a short offset in each row."""

    @abc.abstractmethod
    def change(self, offset: Array) -> Array:
        """The change in the gradient across a short ``offset``."""

    def offsets(self) -> Array:
        """Each variable's step as rounded, turned or shortened until it fits in twice over."""
        return (self._x + self._objective.inward(self._x, 2 * self.steps) / 2) - self._x

    def matrix(self) -> Array:
        """All of it, made symmetric."""
        steps = self.offsets()
        movable = np.flatnonzero(steps)
        self._objective.afford(movable.size)
        block = self.in_basis(np.diag(steps)[movable]) / steps[movable] / steps[movable, None]
        matrix = np.zeros((steps.size, steps.size))
        matrix[np.ix_(movable, movable)] = (block + block.T) / 2
        return matrix

    def times(self, vector: Array) -> Array:
        """H times a vector. Beside a bound, the part with no room is probed backwards."""
        length = float((np.abs(vector) / self.steps).max())
        offset = vector / length
        if self._objective.region is None:
            product = self.change(offset)
            product *= length
            return product
        shares = self._objective.region.inward(self._x, 2 * offset) / (2 * offset)
        moving, product = np.abs(shares) > 0, np.zeros(offset.size)
        shrink = float(np.abs(shares[moving]).min(initial=1.0))
        for sign in (1.0, -1.0):
            if (part := sign * shares > 0).any():
                product += self.change(sign * shrink * offset * part) * (sign / shrink)
        return product * length


class GradientDifferences(HessianDifferences):
    """One gradient for a product (two beside a bound), and n for the matrix."""

    def __init__(self, objective: Objective, point: Point, steps: Array) -> None:
        super().__init__(objective, point, steps)
        self._jac = whole_gradient(point)

    def in_basis(self, basis: Array) -> Array:
        """It is symmetric only as far as it is accurate."""
        changes = np.array([self.change(offset) for offset in basis]).reshape(basis.shape)
        # A variable that no offset moves may have an infinite derivative.
        matrix: Array = np.where(basis.any(axis=0), changes, 0.0) @ basis.T
        return matrix

    def change(self, offset: Array) -> Array:
        """It is measured backwards if F is undefined ahead."""
        objective = self._objective
        change = self._gradient(objective.clip(self._x + offset)) - self._jac
        if not np.isfinite(change).all():
            behind = self._x - offset
            if (objective.clip(behind) == behind).all():
                return self._jac - self._gradient(behind)
        return change

    def _gradient(self, x: Array) -> Array:
        return self._objective.probe_gradient(x)


class CheckedDifferences(GradientDifferences):
    """Differences of the gradient that F's own change checks. A probe may become the answer.

    Attributes:
        miss: The most by which F's change has differed from what the slopes at its ends allow.
    """

    miss = 0.0

    @property
    def consistent(self) -> bool:
        """Whether F's floor explains that. Noise, kinks and wrong gradients miss by more."""
        return self.miss <= self._objective.cancellation(self._fun)

    def _gradient(self, x: Array) -> Array:
        probe = self._objective.sample(x)
        jac, offset = self._objective.gradient(probe), x - self._x
        first, last = float(self._jac @ offset), float(jac @ offset)
        miss = abs(probe.fun - self._fun - (first + last) / 2)
        miss -= GRADIENT_RTOL * max(abs(first), abs(last))
        if not miss <= self.miss:
            self.miss = miss if miss == miss else math.inf
        return jac


class ValueDifferences(HessianDifferences):
    """n + 1 values for a product, and n(n + 1)/2 for the matrix, after n that they share."""

    _singles: Array | None = None

    def in_basis(
        self, basis: Array, rises: Array | None = None, diagonal: Array | None = None
    ) -> Array:
        """The ``rises`` of F across each offset, and the ``diagonal``, may be known already."""
        rises = self.rises(basis) if rises is None else rises
        matrix = np.diag(self.rises(2 * basis) - 2 * rises if diagonal is None else diagonal)
        i, j = np.triu_indices(len(basis), 1)
        # In batches no larger than a gradient's, which bounds the memory that workers need.
        for first in range(0, i.size, self._x.size):
            a, b = i[first : first + self._x.size], j[first : first + self._x.size]
            matrix[a, b] = matrix[b, a] = self.rises(basis[a] + basis[b]) - rises[a] - rises[b]
        return matrix

    def change(self, offset: Array) -> Array:
        """Second differences, between ``offset`` and each variable that can move."""
        steps = self.offsets()
        movable, indices = np.flatnonzero(steps), np.arange(steps.size)
        self._objective.afford(movable.size + 1)
        if self._singles is None:
            self._singles = self.rises(steps * (indices == index) for index in movable)
        both = self.rises(offset + steps * (indices == index) for index in movable)
        change = np.zeros(steps.size)
        change[movable] = (both - self._singles - self.rises([offset])) / steps[movable]
        return change

    def rises(self, offsets: Iterable[Array]) -> Array:
        """The change in F across each offset."""
        objective = self._objective
        return objective.values(objective.clip(self._x + offset) for offset in offsets) - self._fun
