"""The user's Hessians, for as long as they agree with the gradient.

The run's own steps test them at no cost in F. Only a Hessian that fails that test, or that the
ending is about to rely on, is compared with a difference of the gradient. Once one is shown to be
wrong, the report says so, and differences take its place.
"""

import math
import weakref
from collections.abc import Callable
from typing import cast

import numpy as np

from optframe._calls.user_hessian import HessianFunctions, UserHessian
from optframe._derivatives.hessian_differences import CheckedDifferences, ValueDifferences
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, norm, unequal_weights
from optframe._values.point import HessianSource, Point, whole_gradient

# Hessians that users difference themselves are this accurate, and still serve Newton's method.
_TOLERATED_ERROR, _TOLERATED_ASYMMETRY = 1e-2, 1e-3
# The second Hessian is tested against a step, and then ever more rarely, by this factor.
_FIRST_TEST, _RARER = 2, 4
# A second difference goes the other way, and is this many times shorter. The two must agree this
# many times better with each other than with the Hessian, or else the cause could be noise, or a
# jump in the true Hessian, such as a squared hinge has.
_SHORTER, _CLEARLY = 8.0, 10.0
# Beyond this many variables, they are tested in groups.
_MOST_GROUPS = 20


class CheckedHessians:
    """The Hessians that the user or a gradient provider computes.

    Attributes:
        wrong: Whether they have been shown to disagree with the gradient.
        record: Is told of each test: the error that is allowed over the one found, and any fault.
    """

    def __init__(
        self, objective: Objective, functions: HessianFunctions, source: HessianSource
    ) -> None:
        self._functions = functions
        self._objective = cast(Objective, weakref.proxy(objective))
        self._name = source
        self.record: Callable[[float, str], None] = lambda safety, fault: None
        self._count, self._next_test = 0, _FIRST_TEST
        self._before: tuple[Point, UserHessian] | None = None
        self.wrong = self._asymmetric = False

    @property
    def source(self) -> HessianSource:
        """Where the Hessians come from now."""
        return "differences" if self.wrong else self._name

    def at(self, point: Point) -> UserHessian | None:
        """The Hessian at a point, or None if it is known to be wrong."""
        if self.wrong:
            return None
        hessian = UserHessian(self._functions, point.x, self._check_symmetry)
        if self._name == "provider":
            self._count += 1
            if self._count + 1 == self._next_test:
                self._next_test *= _RARER
                self._verify(point, hessian.times, [generic_direction(self._objective, point)])
            return None if self.wrong else hessian
        if self._before is not None:
            self._test_on_step(*self._before, point, hessian)
            self._before, self._next_test = None, self._next_test * _RARER
        self._count += 1
        if self._count + 1 == self._next_test:
            self._before = point, hessian
        return None if self.wrong else hessian

    def verify_provider(self, point: Point) -> None:
        """Test a provider's Hessian before standard errors rest on it, a variable at a time.

        A custom backward pass can leave out some second derivatives, and raise no error.
        """
        if self.source == "provider":
            direction = generic_direction(self._objective, point)
            groups = np.arange(direction.size) % _MOST_GROUPS
            parts = [direction * (groups == group) for group in range(groups.max() + 1)]
            self._verify(point, point.hessian().dot, parts)

    def _verify(self, point: Point, times: Callable[[Array], Array], vectors: list[Array]) -> None:
        for vector in vectors:
            if vector.any() and not self.wrong:
                product = times(vector)
                if np.isfinite(product).all():
                    self._error_of(point, product, vector)
                else:
                    self._reject(0.0, "is not finite")

    def error_along(
        self, point: Point, times: Callable[[Array], Array], vector: Array
    ) -> Array | None:
        """A difference of the gradient along ``vector``, less the Hessian's product with it.

        It is None unless that is small, and F's values bear the gradient out.
        """
        return self._error_of(point, times(vector), vector)

    def _error_of(self, point: Point, product: Array, vector: Array) -> Array | None:
        objective = self._objective
        weights = objective.sizes(point.x) * (True if point.bounds is None else ~point.bounds.held)
        measured = _difference(objective, point, vector, 1.0)
        if measured is None or not np.isfinite(product).all():
            return None
        error = norm((measured - product) * weights)
        size = max(norm(measured * weights), norm(product * weights))
        if error <= _TOLERATED_ERROR * size:
            self.record(_TOLERATED_ERROR * size / error if error else math.inf, "")
            return measured - product
        again = _difference(objective, point, -vector, 1 / _SHORTER)
        # Where the curvature is all but zero, differences show only their own rounding.
        visible = error * objective.relative(point.x, vector) > objective.cancellation(point.fun)
        if again is not None and visible and _CLEARLY * norm((again + measured) * weights) < error:
            self._reject(
                _TOLERATED_ERROR * size / error,
                f"disagrees with the gradient: along a test direction it is out by "
                f"{error / size:.0%}",
            )
        return None

    def _test_on_step(self, start: Point, old: UserHessian, end: Point, new: UserHessian) -> None:
        """The gradient's change over a step lies near the two Hessians' products with the step."""
        objective, step = self._objective, end.x - start.x
        if old.dense is not None:
            new.matrix()
        first, last = old.times(step), new.times(step)
        if not (np.isfinite(first).all() or np.isfinite(last).all()):
            return self._reject(0.0, "is not finite at two successive points")
        sizes = objective.sizes(end.x)
        change = whole_gradient(end) - whole_gradient(start)
        mismatch = norm((change - (first + last) / 2) * sizes)
        allowed = norm((last - first) * sizes) / 2 + _TOLERATED_ERROR * norm(change * sizes)
        if mismatch <= allowed:
            self.record(allowed / mismatch if mismatch else math.inf, "")
        elif math.isfinite(mismatch):
            self.error_along(end, new.times, generic_direction(objective, end))
        return None

    def _check_symmetry(self, asymmetry: float) -> None:
        if asymmetry > _TOLERATED_ASYMMETRY and not self._asymmetric:
            self._asymmetric = True
            fault = "is not symmetric, so the mean of it and its transpose was used."
            self.record(_TOLERATED_ASYMMETRY / asymmetry, fault)

    def _reject(self, safety: float, fault: str) -> None:
        self.wrong = True
        self.record(safety, f"{fault}. It was not used after that.")


def generic_direction(objective: Objective, point: Point) -> Array:
    """A direction that moves each free variable by about its size, and no two alike."""
    signs = np.where(np.arange(point.x.size) % 3, 1.0, -1.0)
    direction: Array = signs * unequal_weights(point.x.size) * objective.sizes(point.x)
    return direction if point.bounds is None else direction * ~point.bounds.held


def _difference(objective: Objective, point: Point, vector: Array, share: float) -> Array | None:
    """H times a vector, over a ``share`` of the usual spacing. None if F is not smooth there."""
    if objective.exact:
        differences = CheckedDifferences(objective, point, objective.steps(point, 2) * share)
        product = differences.times(vector)
        if not differences.consistent:
            return None
    else:  # Values cannot bear a shorter step, so they take a longer one.
        steps = objective.steps(point, 2) / share
        product = ValueDifferences(objective, point, steps).times(vector)
    return product if np.isfinite(product).all() else None
