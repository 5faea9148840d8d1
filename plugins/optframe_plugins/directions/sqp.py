"""Sequential quadratic programming, with a BFGS matrix for the Hessian of the Lagrangian.

The matrix is built afresh at each step from the last steps, with today's multipliers. One that is
only updated goes on carrying the curvature of multipliers that were wrong.

Reference: J. Nocedal and S. J. Wright, Numerical Optimization, 2nd ed. (2006), chapter 18.
"""

import math, os
from collections import deque
from typing import Literal, NamedTuple

import attrs
import numpy as np

import optframe as of
from optframe_plugins._settings import whole_number
from optframe_plugins.directions.bfgs import BFGS
K=lambda n,d: float(os.environ.get(n,d))

# Powell's damping: a step keeps at least this share of the curvature that the matrix gave it.
_LEAST_SHARE = K("DAMP",0.2)


@of.spellchecked
@attrs.frozen(kw_only=True)
class SQP:
    """The direction for constraints. Without any, it is BFGS's.

    Attributes:
        memory: How many steps the matrix is built from.
        solver: What solves the quadratic subproblems: ``"numpy"``, or the optional ``"daqp"``.
    """

    memory: int = attrs.field(default=int(K("MEM",30)), validator=whole_number)
    solver: Literal["numpy", "daqp"] = attrs.field(
        default="numpy", validator=attrs.validators.in_(("numpy", "daqp"))
    )

    def start(self, point: of.Point) -> of.Proposer:
        """Begin with no steps to learn from."""
        return BFGS().start(point) if point.constraints is None else _SQPRun(self, point)


class _Pair(NamedTuple):
    """A step, and the changes across it that the known curvature does not account for.

    Attributes:
        gradient: In F's gradient. In a fit it is in proportion to the ``residuals``' norm.
        jacobian: In the Jacobian of the nonlinear rows.
    """

    step: of.Array
    gradient: of.Array
    jacobian: of.Array
    residuals: float


class _SQPRun:
    def __init__(self, settings: SQP, point: of.Point) -> None:
        assert point.constraints is not None
        self.solver = settings.solver
        self.pairs: deque[_Pair] = deque(maxlen=settings.memory)
        self.previous, self.vector = point, np.zeros(point.x.size)
        self.multipliers = point.constraints.multipliers
        self.units = np.maximum(np.abs(point.x), 1.0) ** -K("UNITS",2)
        slope = np.sqrt(point.constraints.jac**2 @ (1 / self.units))
        self.scale = (slope or 1.0) * K("FIRST",1)
        self.damping = K("MU",1e-3)
        self.jacobian = None if point.residuals is None else point.jacobian()

    def propose(self, point: of.Point) -> of.Direction | of.Restart:
        assert point.constraints is not None
        self._learn(point)
        try:
            self.vector, self.multipliers = point.constraints.step(self._hessian(point), solver=self.solver)
        except np.linalg.LinAlgError:
            return of.Restart("rounding has spoilt the matrix")
        return of.Direction(self.vector, multipliers=self.multipliers)

    def _learn(self, point):
        before, now = self.previous.constraints, point.constraints
        if (step := point.x - self.previous.x).any():
            change = (now.jacobian - before.jacobian)[~now.linear]
            gradient, size = now.jac - before.jac, 1.0
            if point.residuals is not None:
                old, self.jacobian = self.jacobian, point.jacobian()
                gradient, size = point.residuals @ (self.jacobian - old), math.sqrt(point.fun)
                cut = step @ step < 0.8 * (self.vector @ self.vector)
                self.damping = min(max(self.damping * (10 if cut else 0.1), 1e-12), 1e3)
            elif point.hessian_source in ("hess", "hessp"):
                gradient = 0 * gradient
            self.pairs.append(_Pair(step, gradient, change, size))
        self.previous = point

    def _hessian(self, point) -> of.Array:
        now = point.constraints
        weights = self.multipliers[~now.linear]
        size = 1.0 if point.residuals is None else math.sqrt(point.fun)
        pairs = [(p.step, p.gradient * min(1, size / (p.residuals or 1)) - weights @ p.jacobian) for p in self.pairs]
        if point.residuals is not None:
            known = self.jacobian.T @ self.jacobian
            matrix = known + np.diag(self.damping * (known.diagonal() + (2 * point.fun or 1e-300) * self.units))
            pairs = [(s, y + matrix @ s) for s, y in pairs[-int(K("FITMEM",30)):]]
        else:
          scale, mode = self.scale, K("MODE",1)
          cs = [(abs(s @ y) / (s @ (self.units * s)), np.sqrt(y @ (y / self.units) / (s @ (self.units * s)))) for s, y in pairs]
          cs = [c[int(K("WHICH",0))] for c in cs]
          cs = [c for c in cs if c > 1e-6 * self.scale*K("TINY",1)]
          if cs:
            scale = {0: scale, 1: cs[-1], 2: cs[0], 3: np.exp(np.mean(np.log(cs))), 4: min(cs), 5:np.exp(np.mean(np.log(cs[-5:])))}[int(mode)]
          matrix = np.diag(scale *K("FAC",1)* self.units)
        for s, y in pairs:
            bs = matrix @ s
            sbs, sy = s @ bs, s @ y
            if sy < _LEAST_SHARE * sbs:
                share = (1 - _LEAST_SHARE) * sbs / (sbs - sy)
                y, sy = share * y + (1 - share) * bs, _LEAST_SHARE * sbs
            matrix += np.outer(y, y / sy) - np.outer(bs, bs / sbs)
        matrix[np.diag_indices(len(matrix))] *= 1 + 1e-13
        return matrix
