"""The Gauss-Newton model of a large sparse fit, from solves with J'J instead of its axes.

As in a dense fit, F's Hessian is J'J + S. The directions in which J'J is no more than its error,
or in which S may outweigh it, are left to the ending to follow by F's values.
"""

import math
from collections.abc import Callable

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.sparse_jacobian import LargeJacobian
from optframe._derivatives.squares import SquaresObjective
from optframe._values.arrays import Array, Mask, every, norm
from optframe._values.quadratic_model import Axis, Model

# A soft direction holds little of the gradient, so a verdict needs many digits of each solve.
_TOLERANCE = 1e-9
# A rough solve will do if its step already removes all but this share of F.
_ALL_BUT = 1e-5
# The ridge, and not J, limits a step once it gives this share of the step's curvature.
_RIDGE_SHARE = 0.1
# S may hide a saddle once it takes away this share of J'J.
_MOST_OF_S = 0.75
# A probe of S changes the residuals by this share of their norm, unless it would then move a
# variable by more than this share of its size.
_PROBE, _LONGEST = 0.1, 1e-3
_MOST_PROBES = 20
# A direction is flat if, at this share of the variables' sizes, F changes by less than this share.
_FLAT_TRIAL, _LEVEL = 0.1, 1e-9
_MOST_CORRECTIONS = 8
# A random vector rarely has less than this share of its usual part along a given direction.
_UNLUCKY = 1e-2


def sparse_model(
    objective: SquaresObjective, here: Sample, free: Mask, jacobian: LargeJacobian
) -> Model | None:
    """The Gauss-Newton model, or None if it cannot be trusted."""
    held, gradient, converged = np.where(free, 0.0, math.inf), here.point.jac, []

    def solve(vector: Array) -> Array:
        found = jacobian.solution(vector, held, _TOLERANCE)
        converged.append(found.converged)
        return found.vector

    step = -jacobian.solve(gradient, held)
    if -step @ gradient / 2 < (1 - _ALL_BUT) * here.fun:  # No solve could promise more than F.
        step = -solve(gradient)
    decrease, count = max(-float(step @ gradient) / 2, 0.0), int(free.sum())
    vanishing = here.fun <= 2 * decrease + objective.floor.resolution(here.fun)
    weak: list[Array] = []
    flat: list[Array] = []
    settled, tested = True, count
    if step @ (jacobian.ridge * step) > 2 * _RIDGE_SHARE * decrease:
        weak.append(solve(jacobian.ridge * step))  # F may fall further than the ridge let it.
    if not vanishing:
        # Where several columns are zero, S alone decides, and may curve downwards between them.
        if (idle := free & (jacobian.norms == 0)).sum() > 1:
            return None
        weak.append(idle.astype(float))
        for vector in _flat_mixture(jacobian, free, solve):
            vector = vector / objective.relative(here.x, vector)
            level = _stays_level(objective, here, jacobian, _FLAT_TRIAL * vector, held, decrease)
            (flat if level else weak).append(vector)
        left = objective.residuals(here.x) + jacobian.times(step)
        downward, settled, probes = _least_curvature(objective, here, jacobian, left, solve)
        weak = [vector for vector in weak + downward if vector.any()]
        if weak or flat or not settled:
            tested = min(probes + len(weak + flat), count)
    return Model(
        free=free,
        step=step,
        decrease=decrease,
        solve=lambda vector: jacobian.solve(vector, held),
        weak=[Axis(vector / objective.relative(here.x, vector), 0.0) for vector in weak],
        flat=tuple(flat),
        tested=tested,
        complete=settled and all(converged),
        smooth=vanishing or settled,
        linearized=True,
    )


def _flat_mixture(
    jacobian: LargeJacobian, free: Mask, solve: Callable[[Array], Array]
) -> list[Array]:
    """A random mixture of the directions that J does not determine, if there are any."""
    norms = np.where(jacobian.norms > 0, jacobian.norms, math.inf)
    vector = free * np.random.default_rng(0).standard_normal(free.size) / norms
    for _ in range(2):  # Each pass keeps such directions, and all but removes the rest.
        vector = solve(jacobian.ridge * vector)
        if not norm(vector * jacobian.norms) > _RIDGE_SHARE * _UNLUCKY:
            return []
    return [vector]


def _stays_level(
    objective: SquaresObjective,
    here: Sample,
    jacobian: LargeJacobian,
    offset: Array,
    held: Array,
    decrease: float,
) -> bool:
    """Whether F is the same in the valley at ``offset``. Its floor is found with the same J."""
    level = _LEVEL * here.fun + objective.floor.resolution(here.fun) + 2 * decrease
    x, last = here.x + offset, math.inf
    for _ in range(_MOST_CORRECTIONS):
        if not every(objective.clip(x) == x):
            return False
        residuals = objective.residuals_at([x])[0]
        rise = float(residuals @ residuals) / 2 - here.fun
        if not level < rise < last / 2:
            return abs(rise) <= level
        x, last = x - jacobian.solve(jacobian.transposed_times(residuals), held), rise
    return False


def _least_curvature(
    objective: SquaresObjective,
    here: Sample,
    jacobian: LargeJacobian,
    left: Array,
    solve: Callable[[Array], Array],
) -> tuple[list[Array], bool, int]:
    """Lanczos's process on S against J'J, at one Jacobian a step.

    ``left`` are the residuals that the Gauss-Newton step leaves. It returns any direction in which
    S may win, whether the process has shown that there is none, and the number of steps.
    """
    vector = solve(jacobian.transposed_times(np.random.default_rng(1).standard_normal(left.size)))
    slopes, basis, projected = jacobian.transposed_times(left), [], np.zeros((_MOST_PROBES,) * 2)
    if not (length := norm(jacobian.times(vector))):
        return [], False, 0
    growth = math.sqrt(here.x.size) / _UNLUCKY
    for count in range(1, _MOST_PROBES + 1):
        basis.append(vector := vector / length)
        share = min(_PROBE * math.sqrt(2 * here.fun), _LONGEST / objective.relative(here.x, vector))
        if not every(objective.clip(ahead := here.x + share * vector) == ahead):
            share = -share
        x = objective.clip(here.x + share * vector)
        if not np.isfinite(objective.residuals(x)).all():
            break
        image = (objective.passing_jacobian(x).transposed_times(left) - slopes) / share
        if not np.isfinite(image).all():
            break
        projected[count - 1, :count] = parts = np.array(basis) @ image
        values, vectors = np.linalg.eigh(projected[:count, :count])
        if values[0] < -_MOST_OF_S:
            return [vectors[:, 0] @ basis], False, count
        vector = solve(image) - parts @ basis
        growth *= (length := norm(jacobian.times(vector)))
        # Any such direction that the first vector held would have come to dominate by now.
        if growth <= np.prod(values + 1):
            return [], True, count
    return [], False, len(basis)
