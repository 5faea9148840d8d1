"""What a plugin may ask of a point, beyond F and its gradient. All is in the solver's units."""

import math
import weakref
from typing import cast

import numpy as np

from optframe._derivatives.hessian_differences import GradientDifferences, ValueDifferences
from optframe._derivatives.objective import Hessian, Objective
from optframe._values.arrays import Array, every, read_only, same
from optframe._values.errors import Unsuitable
from optframe._values.point import HessianSource, Point, SparseJacobian

_NO_RESIDUALS = (
    "This method needs residuals, but F was not given as a sum of squares. Call least_squares "
    "instead of minimize, or choose another method."
)


class NoResiduals(Unsuitable):
    """A plugin asked for the parts of an F that is not a sum of squares."""


class PointQueries:
    """Answers the questions that are put to a run's points, and keeps the last Hessian.

    The objective owns this and its points. Every link back is weak, so a finished run is freed at
    once, and a point that a plugin keeps holds nothing else alive.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = cast(Objective, weakref.proxy(objective))
        self._x: Array | None = None
        self._source: HessianSource = "differences"
        self._hessian: Hessian | None = None
        self._matrix: Array | None = None

    @property
    def hessian_source(self) -> HessianSource:
        """Where Hessians come from."""
        supplied = self._objective.hessians
        return "differences" if supplied is None else supplied.source

    def hessian(self, point: Point) -> Array:
        """The whole Hessian."""
        hessian = self._at(point)
        if self._matrix is None:
            self._matrix = read_only(hessian.matrix())
        return self._matrix

    def hessian_times(self, point: Point, vector: Array) -> Array:
        """The Hessian times a vector."""
        if not np.isfinite(vector).all():
            return np.full(vector.size, math.nan)
        if not vector.any():
            return np.zeros(vector.size)
        hessian = self._at(point)
        return hessian.times(vector) if self._matrix is None else self._matrix @ vector

    def gradient_at(self, x: Array) -> Array:
        """The whole gradient at the allowed point nearest to ``x``."""
        if not every(np.isfinite(x)):
            return np.full(x.size, math.nan)
        return self._objective.probe_gradient(self._objective.clip(x.copy()))

    def residuals(self, point: Point) -> Array | None:
        """The residuals, if F is a sum of squares."""
        return None

    def residuals_at(self, point: Point, x: Array) -> Array:
        """The residuals at the allowed point nearest to ``x``."""
        raise NoResiduals(_NO_RESIDUALS)

    def jacobian(self, point: Point) -> Array:
        """The derivatives of the residuals."""
        raise NoResiduals(_NO_RESIDUALS)

    def sparse_jacobian(self, point: Point) -> SparseJacobian | None:
        """The same, if they are kept sparse."""
        raise NoResiduals(_NO_RESIDUALS)

    def _at(self, point: Point) -> Hessian:
        # The source changes when the user's Hessians are found to be wrong.
        known = self._x is not None and same(point.x, self._x)
        if self._hessian is None or not known or self._source != self.hessian_source:
            self._x = self._hessian = self._matrix = None
            supplied = self._objective.hessians
            hessian = None if supplied is None else supplied.at(point)
            self._hessian = hessian or self._differences(point)
            self._x, self._source = point.x, self.hessian_source
        return self._hessian

    def _differences(self, point: Point) -> Hessian:
        objective = self._objective
        if not same(objective.clip(point.x), point.x):
            raise ValueError("max_step rules out differences at a point so far behind")
        if objective.exact:
            return GradientDifferences(objective, point, objective.steps(point, 1))
        return ValueDifferences(objective, point, objective.steps(point, 2))
