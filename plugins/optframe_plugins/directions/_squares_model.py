"""The quadratic model of a sum of squares, and its steps within a radius and a box."""

import math
import operator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

import optframe as of

Mask: TypeAlias = NDArray[np.bool_]

_EPS = float(np.finfo(np.float64).eps)
# J'J squares the condition number. Below this, its factor still has half of its digits.
_WELL_CONDITIONED = 1e8
# Rows are factored in blocks that fit in the processor's cache.
_BLOCK = 2048
# Up to this many entries, factoring J takes longer than working with J itself.
_SMALL = 500
# A damped step may be this many times as long as the radius.
_LOOSE = 1.05
# x + (bound - x) can round to just inside the bound. A move this much longer is projected onto it.
_OVERSHOOT = 1 + 1e-15
_BOX_ROUNDS = 10
# An undamped step leaves out the directions below this share of the largest singular value. A
# differenced Jacobian holds only its own errors there.
_RANK_TOLERANCE = 1e-7


def square_root(jacobian: of.Array) -> of.Array:
    """A matrix R of few rows, with R'R = J'J, in time that is linear in J's rows."""
    if jacobian.size <= _SMALL:
        return jacobian
    if len(jacobian) > _BLOCK:
        gram = jacobian.T @ jacobian
        norms = np.sqrt(gram.diagonal())
        if ((norms > 1e-140) & (norms < 1e140)).all():
            values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
            if values[0] * _WELL_CONDITIONED > values[-1]:
                root: of.Array = np.sqrt(values)[:, None] * vectors.T * norms
                return root
    rows = max(_BLOCK, 4 * jacobian.shape[1])
    while len(jacobian) > rows:
        starts = range(0, len(jacobian), rows)
        jacobian = np.vstack([np.linalg.qr(jacobian[k : k + rows], mode="r") for k in starts])
    return np.asarray(np.linalg.qr(jacobian, mode="r"))


def length(vector: of.Array) -> float:
    """The Euclidean norm, safe from overflow."""
    return math.hypot(*vector.tolist())


def column_norms(matrix: of.Array) -> of.Array:
    """The length of each column."""
    norms: of.Array = np.hypot.reduce(matrix, axis=0, initial=0.0)
    return norms


class DampedStep:
    """The minimizer of g'p + |Rp|^2 / 2 + damping |Dp|^2 / 2, where D holds the ``scales``.

    The damping is the least that keeps |Dp| within the radius. A variable that would leave the box
    stops at its bound, and the others are chosen again. Only the ``movable`` variables move, if
    those are given, and singular values of R / D below ``cutoff`` times the largest count as 0.

    Attributes:
        vector: The step p.
        basis: Rows that span the variables still free, in which the damped model's Hessian is 1.
    """

    def __init__(
        self,
        point: of.Point,
        root: of.Array,
        scales: of.Array,
        radius: float,
        *,
        movable: Mask | None = None,
        cutoff: float = 0.0,
    ) -> None:
        x, bounds = point.x, point.bounds
        free = movable
        if bounds is not None:
            free = ~bounds.held if movable is None else movable & ~bounds.held
        self.basis, self.damping = _damped_basis(root, scales, free, point.jac, radius, cutoff)
        self.vector: of.Array = -self.basis.dot(point.jac).dot(self.basis)
        if bounds is None or free is None:
            return
        vector, moves = self.vector, np.zeros(x.size)
        for _ in range(_BOX_ROUNDS):
            inside = np.clip(x + vector, bounds.lower, bounds.upper)
            crossing = free & (inside != x + vector)
            if not crossing.any():
                break
            # Those already on a bound go first, since holding them cannot make the step uphill.
            if (crossing & (inside == x)).any():
                crossing &= inside == x
            free, moves = free & ~crossing, np.where(crossing, _OVERSHOOT * (inside - x), moves)
            gradient = point.jac + (root @ moves) @ root
            basis, damping = _damped_basis(root, scales, free, gradient, radius, cutoff)
            vector = moves - (basis @ gradient) @ basis
            if not vector @ point.jac + length(root @ vector) ** 2 / 2 < 0:
                break  # The moves to the bounds lead uphill, so projection must do.
            self.vector, self.basis, self.damping = vector, basis, damping


def undamped_step(point: of.Point, root: of.Array, movable: Mask | None = None) -> DampedStep:
    """The shortest Gauss-Newton step, with each variable in units of its column of J."""
    norms = column_norms(root)
    scales = np.where(norms > 0, norms, 1.0)
    return DampedStep(point, root, scales, math.inf, movable=movable, cutoff=_RANK_TOLERANCE)


def _damped_basis(
    root: of.Array,
    scales: of.Array,
    free: Mask | None,
    gradient: of.Array,
    radius: float,
    cutoff: float,
) -> tuple[of.Array, float]:
    if free is not None:
        if not free.any():
            return np.zeros((0, free.size)), 0.0
        part, damping = _damped_basis(
            root[:, free], scales[free], None, gradient[free], radius, cutoff
        )
        basis = np.zeros((len(part), free.size))
        basis[:, free] = part
        return basis, damping
    _, singular, vectors = np.linalg.svd(root / scales, full_matrices=False)
    # In units of the largest singular value, so that no square overflows.
    values = singular.tolist()
    unit, least = values[0], values[0] * (cutoff or _EPS * max(len(values), 10))
    curvatures = [(value / unit) ** 2 for value in values if value > least]
    basis = vectors[: len(curvatures)] / scales
    slopes = [slope / unit / unit for slope in basis.dot(gradient).tolist()]
    damping = _damping(curvatures, slopes, radius)
    basis /= np.array([unit * math.sqrt(each + damping) for each in curvatures])[:, None]
    return basis, damping * unit * unit


def _damping(curvatures: list[float], slopes: list[float], radius: float) -> float:
    """By Newton's method on 1 / |Dp|, which is nearly linear in the damping."""
    damping = 0.0
    for _ in range(50):
        damped = [each + damping for each in curvatures]
        step = list(map(operator.truediv, slopes, damped))
        if not (reach := math.hypot(*step)) > _LOOSE * radius:
            break
        rate = sum([(part / reach) ** 2 / each for part, each in zip(step, damped, strict=True)])
        damping += (reach / radius - 1) / rate if rate and radius else math.inf
    return damping
