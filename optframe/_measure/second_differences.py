"""Curvature from values of F alone: the whole Hessian, at n(n - 1)/2 calls beyond a gradient.

Differences along the variables blur any direction that is far softer than the rest. Such
directions are measured again along themselves, with longer steps.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from optframe._measure.differences import Stencil
from optframe._measure.noise import unequal_weights
from optframe._measure.objective import Objective, Sample
from optframe._measure.quadratic import WEAK, Axis, QuadraticModel
from optframe._values.arrays import Array, Mask

# The relative error of a mixed difference that is taken on one side only.
_TRUNCATION = 1e-4
# If the variables interact by less than this share of the least curvature, the diagonal will do.
_SEPARABLE = 1e-3
# The relative error in the curvature beyond which F counts as not smooth.
_MISFIT = 1e-2
# A curvature is firm once it is this many times its error.
_FIRM = 5.0
# Below this share of the largest, a curvature may come from an error in its direction alone.
_DOUBTFUL = 3e-6
_WIDENING = 30.0
# No step moves a variable by more than this share of its size.
_LONGEST = 0.1
_ROUNDS = 3


def model_from_values(
    objective: Objective, here: Sample, free: Mask, slack: float
) -> QuadraticModel:
    """The model in the ``free`` variables. ``slack`` is a change that rounding could explain."""
    assert objective.differencer is not None
    stencil = objective.differencer.stencil(objective, here)
    steps = stencil.steps[free]
    basis = np.eye(here.x.size)[free] * steps[:, None]
    slopes, diagonal = stencil.jac[free] * steps, stencil.curvature[free] * steps**2
    # One more point, away from every axis, tests the model. Noise and kinks fail that test.
    weights = unequal_weights(len(basis)) / 2
    (measured,) = _rises(objective, here, [weights @ basis])
    mixed = measured - weights @ slopes - weights**2 @ diagonal / 2
    matrix = np.diag(diagonal)
    if not abs(mixed) + objective.resolution(here.fun) / 10 <= _SEPARABLE * diagonal.min():
        matrix = _mixed_differences(objective, here, basis, stencil.rises[free], diagonal)
        mixed -= weights @ (matrix - np.diag(diagonal)) @ weights / 2
    consistent = bool(abs(mixed) <= slack * len(basis) + _MISFIT * weights**2 @ np.abs(diagonal))
    firm: list[Axis] = []
    for remaining in reversed(range(_ROUNDS)):
        found, blurred = _principal_axes(objective, here, basis, slopes, np.nan_to_num(matrix))
        firm += found
        if not (blurred and remaining and consistent) or (not found and remaining < _ROUNDS - 1):
            break
        basis, slopes, matrix = _along(objective, here, blurred, _ratio(objective, here, basis))
    along_variables = np.nan_to_num(stencil.curvature * here.x**2)[free]
    stiffness = float(np.abs([*along_variables, *(a.curvature for a in firm + blurred)]).max())
    firm.sort(key=lambda axis: abs(axis.curvature))
    while firm[1:] and 0 < firm[0].curvature <= _DOUBTFUL * stiffness:
        if (flat := _if_flat(objective, here, stencil, firm, slack)) is None:
            break
        blurred.append(flat)
        del firm[0]
    weak = blurred + [axis for axis in firm if axis.curvature <= WEAK * stiffness]
    firm = [axis for axis in firm if axis.curvature > WEAK * stiffness]
    roots = np.array([axis.vector / math.sqrt(axis.curvature) for axis in firm])
    roots = roots.reshape(-1, here.x.size)
    weights = np.array([axis.slope / math.sqrt(axis.curvature) for axis in firm])
    return QuadraticModel(
        step=-weights @ roots,
        decrease=float(weights @ weights) / 2,
        weak=weak,
        stiffness=stiffness,
        tested=len(firm) + len(weak),
        consistent=consistent,
        solve=lambda vector: (roots @ vector) @ roots,
    )


def _if_flat(
    objective: Objective, here: Sample, stencil: Stencil, axes: list[Axis], slack: float
) -> Axis | None:
    """The softest axis, put right, if its curvature is only what it borrows from the others.

    It is found with a small error, and so leans towards them. The change in the gradient along it
    shows how far. Costs n + 1 calls.
    """
    soft, stiff = axes[0], [axis for axis in axes[1:] if axis.curvature > 0]
    length = min(math.sqrt(_WIDENING**2 * slack / soft.curvature), _LONGEST)
    moving = np.flatnonzero(np.any([axis.vector for axis in axes], axis=0))
    offset, steps = length * soft.vector, np.diag(stencil.steps)[moving]
    if objective.region is not None and (2 * np.abs(offset) > objective.region.room(here.x)).any():
        return None
    rise, *rises = _rises(objective, here, [offset, *(offset + steps)])
    change = (np.array(rises) - rise - stencil.rises[moving]) / stencil.steps[moving] / length
    vector, curvature = soft.vector, 2 * (rise / length - soft.slope) / length
    for axis in stiff:
        lean = float(axis.vector[moving] @ change) / axis.curvature
        vector, curvature = vector - lean * axis.vector, curvature - lean * lean * axis.curvature
    slope = float(stencil.jac @ vector)
    return Axis(vector, slope, 0.0) if abs(curvature) <= soft.curvature / _FIRM else None


def _ratio(objective: Objective, here: Sample, basis: Array) -> float:
    return max(objective.relative(here.x, step) for step in basis)


def _rises(objective: Objective, here: Sample, offsets: Iterable[Array]) -> Array:
    assert objective.differencer is not None
    points = (objective.clip(here.x + offset) for offset in offsets)
    return objective.values(points, objective.differencer.executor) - here.fun


def _mixed_differences(
    objective: Objective, here: Sample, basis: Array, rises: Array, diagonal: Array
) -> Array:
    """The Hessian in a basis of steps, given F's change across each, and the diagonal."""
    matrix = np.diag(diagonal)
    pairs = list(itertools.combinations(range(len(basis)), 2))
    if pairs:
        i, j = np.array(pairs).T
        # In batches no larger than a gradient's, which bounds the memory that workers need.
        batches = np.array_split(np.arange(i.size), math.ceil(i.size / here.x.size))
        both = np.concatenate([_rises(objective, here, basis[i[k]] + basis[j[k]]) for k in batches])
        matrix[i, j] = matrix[j, i] = both - rises[i] - rises[j]
    return matrix


def _principal_axes(
    objective: Objective, here: Sample, basis: Array, slopes: Array, matrix: Array
) -> tuple[list[Axis], list[Axis]]:
    """The eigenvectors whose curvature is firm, and those whose curvature is blurred."""
    error = objective.resolution(here.fun) / 3
    scales = np.sqrt(np.maximum(np.abs(matrix.diagonal()), max(error, 1e-300)))
    curvatures, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    firm: list[Axis] = []
    blurred: list[Axis] = []
    for curvature, weights in zip(curvatures.tolist(), vectors.T / scales, strict=True):
        vector = weights @ basis
        if length := objective.relative(here.x, vector):
            axis = Axis(
                vector / length, float(weights @ slopes) / length, curvature / length / length
            )
            sure = abs(curvature) > _FIRM * (_TRUNCATION + error * weights @ weights)
            (firm if sure else blurred).append(axis)
    return firm, blurred


def _along(
    objective: Objective, here: Sample, axes: list[Axis], length: float
) -> tuple[Array, Array, Array]:
    """A basis of steps along some axes, each long enough to show a curvature, and the slopes and
    the Hessian in it. ``length`` is the relative length of the last basis.
    """
    measured = []
    for axis in axes:
        longest = _LONGEST
        if objective.region is not None:
            moving = axis.vector != 0
            room = objective.region.room(here.x)[moving] / np.abs(axis.vector[moving])
            longest = min(longest, float(room.min()) / 2)  # Half, to leave room for two at once.
        step = min(_WIDENING * length, longest)
        while True:
            ahead, behind = _rises(objective, here, [step * axis.vector, -step * axis.vector])
            shown = abs(ahead + behind) > _WIDENING**2 * objective.resolution(here.fun)
            if shown or step >= longest or not math.isfinite(ahead + behind):
                break
            step = min(_WIDENING * step, longest)
        measured.append(
            (step or 1.0, ahead, behind) if math.isfinite(ahead + behind) else (length, 0, 0)
        )
    steps, ahead, behind = np.array(measured).T
    basis = steps[:, None] * np.array([axis.vector for axis in axes])
    matrix = _mixed_differences(objective, here, basis, ahead, ahead + behind)
    return basis, (ahead - behind) / 2, matrix
