"""The linear model of the constraints at a point, and the steps that it allows."""

import math
from typing import Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._calls.box import Box
from optframe._constraints import quadratic
from optframe._constraints.quadratic import Rows, Solution
from optframe._values.arrays import EPS, Array, Mask, read_only
from optframe._values.spelling import unknown_name

NEAR = 1e-5
"""A limit or bound counts as reached within this share of its scale."""
_SOLVERS = {"numpy": quadratic.solve, "daqp": quadratic.solve_by_daqp}


@attrs.define(eq=False, kw_only=True)
class LinearModel:
    """Implements ``Linearization``.

    Attributes:
        sizes: Each variable's size, cut to suit the length across which the rows curve.
        scales: The change in each row that moving the variables by their sizes could make.
        rounding: The error in each row's value.
        tolerances: The violation of each row that counts as none.
        rows: What a step must satisfy: the linearized constraints, and then the bounds.
        metric: The diagonal that stands in for the identity matrix, in the problem's own scales.
        fallback: The step for that matrix: Pshenichnyi's direction.
    """

    values: Array
    jacobian: Array
    lower: Array
    upper: Array
    linear: Mask
    jac: Array
    sizes: Array
    scales: Array
    rounding: Array
    tolerances: Array
    rows: Rows
    metric: Array
    fallback: Solution = attrs.field(init=False)

    @property
    def multipliers(self) -> Array:
        """Those of the fallback step."""
        return self.fallback.multipliers[: self.values.size]

    @property
    def must_hold(self) -> Mask:
        """The linear rows that have been met."""
        must: Mask = self.rows.caps[: self.values.size] == math.inf
        return must

    @property
    def gaps(self) -> Array:
        """How far each value is from its nearest limit, on either side."""
        return np.minimum(np.abs(self.values - self.lower), np.abs(self.values - self.upper))

    @property
    def nearly_feasible(self) -> bool:
        """Whether every row holds, or is all but at its limit."""
        violations = self.violations_after(np.zeros(self.jac.size))
        return bool((violations <= NEAR * self.scales + self.tolerances).all())

    @property
    def capped(self) -> Mask:
        """The rows that the fallback step leaves violated, since they conflict with others."""
        return np.abs(self.multipliers) >= (1 - 1e-9) * self.rows.caps[: self.values.size]

    @property
    def bound_multipliers(self) -> Array:
        """The same for each variable's bounds."""
        count = self.values.size
        return self.fallback.multipliers[count:] @ self.rows.matrix[count:]

    def step(
        self, hessian: ArrayLike, /, *, solver: Literal["numpy", "daqp"] = "numpy"
    ) -> tuple[Array, Array]:
        """The step of sequential quadratic programming, and its multipliers."""
        matrix, size = np.asarray(hessian, dtype=np.float64), self.jac.size
        if matrix.shape != (size, size):
            raise ValueError(f"step takes a matrix of shape {(size, size)}, not {matrix.shape}")
        if solver not in _SOLVERS:
            raise ValueError(unknown_name("solver", solver, _SOLVERS))
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("The matrix is not finite")
        np.linalg.cholesky(matrix)  # A solver may factor only a part of it.
        found = _SOLVERS[solver](self.jac, matrix, self.rows, self.fallback.multipliers)
        return found.step, found.multipliers[: self.values.size]

    def reached_multipliers(self, hidden: float = 0.0) -> Array:
        """The multipliers, for ``rows``, that best balance F's gradient with the limits that x has
        reached. The fallback's also count limits that its step would reach, and any violation.

        A limit also counts as reached if going there would change F by only what is ``hidden``.
        """
        rows = self.rows
        near, prices = NEAR * np.abs(rows.matrix) @ self.sizes, np.abs(self.fallback.multipliers)
        near = np.maximum(near, hidden / np.where(prices > 0, prices, math.inf))
        lower, upper = (
            np.where(rows.lower >= -near, 0.0, -math.inf),
            np.where(rows.upper <= near, 0.0, math.inf),
        )
        cone = rows._replace(lower=lower, upper=upper, caps=rows.caps + math.inf, rounding=0 * near)
        return quadratic.solve(self.jac, self.metric, cone, self.fallback.multipliers).multipliers

    def stationarity(self) -> Array:
        """The gradient of the Lagrangian with those multipliers. It is zero at a minimum."""
        return read_only(self.jac - self.reached_multipliers() @ self.rows.matrix)

    def fitted(self, vector: Array) -> Solution:
        """The step nearest to one that was proposed without regard to the constraints.

        The fallback's multipliers go on pressing x against the active ones, as bounds hold theirs.
        """
        gradient = self.fallback.multipliers @ self.rows.matrix - self.metric * vector
        return quadratic.solve(gradient, self.metric, self.rows, self.fallback.multipliers)

    def violations_after(self, step: Array) -> Array:
        """The violations that the model predicts."""
        return quadratic.beyond(self.values + self.jacobian @ step, self.lower, self.upper)

    def longest(self, step: Array) -> float:
        """How many times a step fits within the rows that must hold."""
        rows, rates = self.rows, self.rows.matrix @ step
        leeway = quadratic.leeway(rows, step)
        room = np.where(rates > 0, rows.upper + leeway, rows.lower - leeway)
        binding = (rows.caps == math.inf) & (rates != 0)
        return float((room[binding] / rates[binding]).min(initial=math.inf))


def with_bounds(rows: Rows, x: Array, box: Box | None) -> Rows:
    """The rows for a step from ``x``, and after them one for each variable that has a bound."""
    if box is None:
        return rows
    bounded = np.flatnonzero((box.lower > -math.inf) | (box.upper < math.inf))
    axes, ones = np.zeros((bounded.size, x.size)), np.ones(bounded.size)
    axes[np.arange(bounded.size), bounded] = 1.0
    gaps = (box.lower - x)[bounded], (box.upper - x)[bounded]
    bounds = Rows(axes, *gaps, math.inf * ones, EPS * np.abs(x[bounded]), 10 * EPS * ones)
    return Rows._make(np.concatenate(pair) for pair in zip(rows, bounds, strict=True))
