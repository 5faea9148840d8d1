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
    """A step, and the changes across it in F's gradient and in the nonlinear rows' Jacobian."""

    step: of.Array
    gradient: of.Array
    jacobian: of.Array


class _SQPRun:
    def __init__(self, settings: SQP, point: of.Point) -> None:
        assert point.constraints is not None
        self.solver = settings.solver
        self.pairs: deque[_Pair] = deque(maxlen=settings.memory)
        self.previous = point
        self.multipliers = point.constraints.multipliers
        self.units = np.maximum(np.abs(point.x), 1.0) ** -K("UNITS",2)
        slope = np.sqrt(point.constraints.jac**2 @ (1 / self.units))
        self.scale = (slope or 1.0) * K("FIRST",1)

    def propose(self, point: of.Point) -> of.Direction | of.Restart:
        before, now = self.previous.constraints, point.constraints
        assert before is not None and now is not None
        if (step := point.x - self.previous.x).any():
            change = (now.jacobian - before.jacobian)[~now.linear]
            self.pairs.append(_Pair(step, now.jac - before.jac, change))
        self.previous = point
        try:
            vector, self.multipliers = now.step(self._hessian(now), solver=self.solver)
            if K("TWICE",0) and self.pairs and not now.linear.all():
                vector, self.multipliers = now.step(self._hessian(now), solver=self.solver)
        except np.linalg.LinAlgError:
            return of.Restart("rounding has spoilt the matrix")
        return of.Direction(vector, multipliers=self.multipliers)

    def _hessian(self, now: of.Linearization) -> of.Array:
        weights = self.multipliers[~now.linear]
        pairs = [(pair.step, pair.gradient - weights @ pair.jacobian) for pair in self.pairs]
        scale, mode = self.scale, K("MODE",1)
        cs = [(abs(s @ y) / (s @ (self.units * s)), np.sqrt(y @ (y / self.units) / (s @ (self.units * s)))) for s, y in pairs]
        cs = [c[int(K("WHICH",0))] for c in cs]
        cs = [c for c in cs if c > 1e-6 * self.scale*K("TINY",1)]
        if cs:
            scale = {0: scale, 1: cs[-1], 2: cs[0], 3: np.exp(np.mean(np.log(cs))), 4: min(cs), 5:np.exp(np.mean(np.log(cs[-5:])))}[int(mode)]
        matrix = np.diag(scale * self.units)
        for s, y in pairs:
            bs = matrix @ s
            sbs, sy = s @ bs, s @ y
            if sy < _LEAST_SHARE * sbs:
                share = (1 - _LEAST_SHARE) * sbs / (sbs - sy)
                y, sy = share * y + (1 - share) * bs, _LEAST_SHARE * sbs
            matrix += np.outer(y, y / sy) - np.outer(bs, bs / sbs)
        matrix[np.diag_indices(len(matrix))] *= 1 + 1e-13
        return matrix
