"""The curvature of a fit, which lets the ending confirm it at few further calls.

F's Hessian is J'J + S, where S sums each residual times its own Hessian. J'J stands in for it only
on evidence that S is the smaller. Otherwise the curvature is measured as for any F, so that a
saddle of a problem with large residuals is not taken for a minimum.
"""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.sparse_jacobian import LargeJacobian
from optframe._derivatives.squares import SquaresObjective
from optframe._squares.sparse_gauss_newton import sparse_model
from optframe._values.arrays import Array, Mask, every, norm, unequal_weights
from optframe._values.quadratic_model import Axis, Model

# J'J serves while S is below this share of it. It takes a share of 1 to hide a saddle.
_MOST_OF_S = 0.75
# A probe changes the residuals by this share of their norm, unless it would then move a variable by
# more than this share of its size.
_PROBE, _LONGEST = 0.1, 1e-2
# An axis is weak if its whole size changes F by less than this share.
_FAINT = 1e-7
# At F = 0, flat directions are followed only to describe them, and only if they are this few.
_MOST_DESCRIBED = 10


def gauss_newton_model(objective: SquaresObjective, here: Sample, free: Mask) -> Model | None:
    """The Gauss-Newton model, or None if it cannot be trusted."""
    jacobian = objective.jacobian(here.x)
    objective.learn_curvature(here, jacobian.norms * jacobian.norms)
    if isinstance(jacobian, LargeJacobian):
        return sparse_model(objective, here, free, jacobian)
    determined, null, _ = jacobian.axes(free)
    # A column that has all but died out promises much, but only far beyond where it holds.
    faint = np.abs(determined / objective.sizes(here.x)).max(axis=1) ** 2 * (here.fun * _FAINT) > 1
    if np.count_nonzero(faint):
        determined, null = determined[~faint], np.vstack([null, determined[faint]])
    weak = [Axis(vector / objective.relative(here.x, vector), 0.0) for vector in null]
    model = Model.from_roots(
        free, determined, determined.dot(here.point.jac), weak, linearized=True
    )
    if here.fun <= 2 * model.decrease + objective.floor.resolution(here.fun):
        # The residuals are about to vanish, and S with them. But a square J promises that at any
        # point, so a long step is believed only until F has contradicted it.
        long = (np.abs(model.step) > _LONGEST * objective.extents(here)).any()
        if long and objective.noise_measured_at is here:
            return None
        return model._replace(weak=weak if len(weak) <= _MOST_DESCRIBED else [], smooth=True)
    # Where J is zero in several directions, S alone decides, and it may curve downwards between
    # them while it is flat along each.
    if len(null) > 1:
        return None
    # S is taken at the minimum. The part of r that the step removes would swamp it in soft axes.
    left = objective.residuals(here.x) + jacobian.matrix.dot(model.step)
    if weak and _bends(objective, here, weak[0].vector, left):
        return None
    if not len(determined) or _small_by_values(objective, here, determined, left):
        return model._replace(smooth=True)
    return model if _small_by_jacobians(objective, here, determined, left) else None


def _bends(objective: SquaresObjective, here: Sample, null: Array, left: Array) -> bool:
    """Whether S curves F along a direction that J does not see. It takes one call."""
    x = objective.clip(here.x + objective.inward(here.x, _LONGEST * null))
    change = objective.residuals_at([x])[0] - objective.residuals(here.x)
    bend = abs(left.dot(change - objective.jacobian(here.x).matrix.dot(x - here.x)))
    return bool(bend > _FAINT * here.fun + objective.floor.resolution(here.fun))


def _small_by_values(
    objective: SquaresObjective, here: Sample, determined: Array, left: Array
) -> bool:
    """Whether S is plainly small along two mixtures of the axes. Each takes one call."""
    residuals, matrix = objective.residuals(here.x), objective.jacobian(here.x).matrix
    count, rounding = len(determined), objective.floor.resolution(here.fun)
    weights = unequal_weights(count)
    for _ in range(min(count, 2)):
        x = _probe(objective, here, weights, determined)
        linear = matrix.dot(x - here.x)
        bend = 2 * abs(left.dot(objective.residuals_at([x])[0] - residuals - linear))
        # A mixture sees about 1 / count of any one eigenvalue.
        if not count * (bend - rounding) <= _MOST_OF_S * linear.dot(linear):
            return False
        weights[1::2] *= -1
    return True


def _small_by_jacobians(
    objective: SquaresObjective, here: Sample, determined: Array, left: Array
) -> bool:
    """Whether two steps of the power method find S to be small. Each takes one Jacobian."""
    jacobian, weights = objective.jacobian(here.x), unequal_weights(len(determined))
    for _ in range(min(len(determined), 2)):
        x = _probe(objective, here, weights, determined)
        if not np.isfinite(objective.residuals(x)).all():
            return False
        weights = determined @ (left @ (objective.jacobian(x).matrix - jacobian.matrix))
        if not 0 < (excess := norm(weights)) < math.inf:
            return excess == 0
    return excess <= _MOST_OF_S * norm(jacobian.root @ (x - here.x))


def _probe(objective: SquaresObjective, here: Sample, weights: Array, determined: Array) -> Array:
    """A point a short way along a mixture of the axes, or against it if a bound is in the way."""
    offset = _PROBE * math.sqrt(2 * here.fun) / norm(weights) * weights.dot(determined)
    offset /= max(objective.relative(here.x, offset) / _LONGEST, 1.0)
    ahead = here.x + offset
    return ahead if every(objective.clip(ahead) == ahead) else objective.clip(here.x - offset)
