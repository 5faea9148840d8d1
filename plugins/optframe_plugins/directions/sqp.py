"""Sequential quadratic programming, with a BFGS matrix for the Hessian of the Lagrangian.

The matrix is built afresh at each step, from the last steps and the latest multipliers. One that is
only updated goes on carrying the curvature of multipliers that were wrong. Any curvature that is
known, from a fit's Jacobian or from the user's Hessian, is what the steps are added to.

Reference: J. Nocedal and S. J. Wright, Numerical Optimization, 2nd ed. (2006), chapter 18.
"""

import importlib.util
import math
from collections import deque
from typing import Literal, NamedTuple

import attrs
import numpy as np

import optframe as of
from optframe_plugins._settings import whole_number
from optframe_plugins.directions import _linear_first
from optframe_plugins.directions.bfgs import BFGS

# Powell's damping: a step keeps at least this share of the curvature that the matrix gave it.
_LEAST_SHARE = 0.2
# A step shows no curvature if it changes F's slope by less than this share.
_STRAIGHT = 1e-6
# A known Hessian is damped, as Levenberg and Marquardt do, by a share between these.
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-12, 1e-3, 1e3


@of.spellchecked
@attrs.frozen(kw_only=True)
class SQP:
    """The direction for constraints. Without any, it is that of BFGS.

    Attributes:
        memory: How many steps the matrix is built from.
        solver: What solves the quadratic subproblems: ``"numpy"``, or the optional ``"daqp"``.
    """

    memory: int = attrs.field(default=30, validator=whole_number)
    solver: Literal["numpy", "daqp"] = attrs.field(default="numpy")

    @solver.validator
    def _known_solver(self, _: object, name: object) -> None:
        if name not in ("numpy", "daqp"):
            raise ValueError(f"SQP's solver must be 'numpy' or 'daqp', not {name!r}")
        if name == "daqp" and importlib.util.find_spec("daqp") is None:
            raise ImportError("SQP(solver='daqp') needs daqp. Install it with 'pip install daqp'.")

    def start(self, point: of.Point) -> of.Proposer:
        """Begin with no steps to learn from. A fit may first solve for its linear parameters."""
        if point.constraints is None:
            return BFGS().start(point)
        if point.residuals is None:
            return _SQPRun(self, point)
        return _linear_first.under_constraints(point, lambda better: _SQPRun(self, better))


class _Step(NamedTuple):
    """A step, and the changes across it that no known curvature accounts for.

    Attributes:
        gradient: In F's gradient.
        jacobian: In the Jacobian of the nonlinear rows.
        fun: F at its end.
    """

    vector: of.Array
    gradient: of.Array
    jacobian: of.Array
    fun: float


class _SQPRun:
    def __init__(self, settings: SQP, point: of.Point) -> None:
        self.solver = settings.solver
        self.steps: deque[_Step] = deque(maxlen=settings.memory)
        self.previous, self.proposed = point, np.zeros(point.x.size)
        self.multipliers = _rows(point).multipliers
        # The first step changes the variables by about their own sizes. A start of 0.1 says little
        # of the distance to go, so any size that is not far below 1 counts as 1.
        sizes = np.minimum(np.maximum(np.abs(point.x), 1.0), 100 * _rows(point).sizes)
        self.units = sizes**-2
        self.first_scale = float(np.linalg.norm(_rows(point).jac * sizes)) or 1.0
        self.damping = _FIRST_DAMPING
        self.fit_jacobian = None if point.residuals is None else point.jacobian()

    def propose(self, point: of.Point) -> of.Direction | of.Restart:
        if (point.x != self.previous.x).any():
            self._learn(self.previous, point)
        self.previous = point
        try:
            matrix = self._matrix(point)
            self.proposed, self.multipliers = _rows(point).step(matrix, solver=self.solver)
        except np.linalg.LinAlgError:
            return of.Restart("rounding has spoilt the matrix")
        return of.Direction(self.proposed, multipliers=self.multipliers)

    def _learn(self, before: of.Point, after: of.Point) -> None:
        old, new, step = _rows(before), _rows(after), after.x - before.x
        gradient = new.jac - old.jac
        if self.fit_jacobian is not None and after.residuals is not None:
            earlier, self.fit_jacobian = self.fit_jacobian, after.jacobian()
            gradient = after.residuals @ (self.fit_jacobian - earlier)
        jacobian = (new.jacobian - old.jacobian)[~new.linear]
        self.steps.append(_Step(step, gradient, jacobian, after.fun))
        cut_short = step @ step < 0.8 * (self.proposed @ self.proposed)
        self.damping *= 10 if cut_short else 0.1
        self.damping = min(max(self.damping, _LEAST_DAMPING), _MOST_DAMPING)

    def _matrix(self, point: of.Point) -> of.Array:
        weights = self.multipliers[~_rows(point).linear]
        pairs = [(step.vector, -weights @ step.jacobian) for step in self.steps]
        if self.fit_jacobian is not None:
            matrix = self._damped(self.fit_jacobian.T @ self.fit_jacobian, 2 * point.fun)
            for (s, y), step in zip(pairs, self.steps, strict=True):
                # The rest of F's curvature shrinks along with the residuals.
                y += matrix @ s + step.gradient * min(math.sqrt(point.fun / (step.fun or 1.0)), 1.0)
        elif point.hessian_source in ("hess", "hessp") and np.isfinite(point.hessian()).all():
            matrix = self._damped(_made_convex(point.hessian(), self.units), self.first_scale)
            for s, y in pairs:
                y += point.hessian() @ s
        else:
            for (_, y), step in zip(pairs, self.steps, strict=True):
                y += step.gradient
            matrix = np.diag(self._scale(pairs, _rows(point).jac) * self.units)
        for s, y in pairs:
            _update(matrix, s, y)
        matrix[np.diag_indices(len(matrix))] *= 1 + _LEAST_DAMPING
        return matrix

    def _scale(self, pairs: list[tuple[of.Array, of.Array]], jac: of.Array) -> float:
        """The curvature where no step has been: the last that was seen, or less after none."""
        scale = self.first_scale
        for s, y in pairs:
            curved = s @ y > _STRAIGHT * (np.abs(jac) @ np.abs(s))
            scale = float(s @ y / (s @ (self.units * s))) if curved else _LEAST_SHARE * scale
        return scale

    def _damped(self, known: of.Array, scale: float) -> of.Array:
        """``scale`` is a change in F, for variables on which the known curvature says nothing."""
        diagonal = known.diagonal()
        scale = max(scale, _STRAIGHT * (diagonal * self.previous.x**2).max()) or 1.0
        damped: of.Array = known + np.diag(self.damping * (diagonal + scale * self.units))
        return damped


def _rows(point: of.Point) -> of.Linearization:
    assert point.constraints is not None
    return point.constraints


def _made_convex(hessian: of.Array, units: of.Array) -> of.Array:
    """The same with the sign of each negative eigenvalue changed."""
    scales = np.sqrt(np.outer(units, units))
    values, vectors = np.linalg.eigh(hessian / scales)
    convex: of.Array = (vectors * np.abs(values)) @ vectors.T * scales
    return convex


def _update(matrix: of.Array, s: of.Array, y: of.Array) -> None:
    """BFGS's update in place, damped so that the matrix stays positive definite."""
    predicted = matrix @ s
    bend, seen = s @ predicted, s @ y
    if seen < _LEAST_SHARE * bend:
        share = (1 - _LEAST_SHARE) * bend / (bend - seen)
        y, seen = share * y + (1 - share) * predicted, _LEAST_SHARE * bend
    matrix += np.array([y, predicted]).T @ np.array([y / seen, -predicted / bend])
