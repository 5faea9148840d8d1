"""The whole Hessian, by differences along the variables or from the user.

Differences cannot resolve a direction that is far softer than the variables' own. Those are
measured once more, along themselves and with longer steps.
"""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.eigen import scaled_eigenvectors
from optframe._curvature.probes import Block, probes_at
from optframe._derivatives.checked_hessians import CheckedHessians, generic_direction
from optframe._derivatives.lengths import LONGEST
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, Mask, norm, unequal_weights
from optframe._values.quadratic_model import WEAK, Axis, Model

# A curvature is clear once it is this many times its error.
_CLEAR = 10.0
# The second steps are this many times as long as the first.
_WIDENING = 30.0
# The error that the user's Hessian may have along any direction, as a share of its curvature.
_TRUSTED = 0.1


def differenced_model(objective: Objective, here: Sample, free: Mask) -> Model:
    """The model in the ``free`` variables: from n gradients, or from about n^2 / 2 values."""
    probes = probes_at(objective, here)
    first = probes.along_variables(free)
    axes = _principal_axes(first)
    unclear, steps = ~(np.abs(axes.matrix) > _CLEAR * axes.errors), np.abs(first.basis).sum(axis=0)
    error = math.inf if unclear.any() else float((axes.errors / np.abs(axes.matrix)).max())
    # A misfit that no measured noise explains comes from terms that cancel, as a soft axis does.
    cancelled = objective.noise_measured_at is here and not objective.floor.noise
    if unclear.any() and (probes.consistent or cancelled):
        longer = np.array([_widened(objective, here, v, steps) for v in axes.basis[unclear]])
        if longer.any(axis=1).all():  # Beside a bound there may be no room.
            for whole, part in zip(axes, _principal_axes(probes.along(longer)), strict=True):
                whole[unclear] = part
    return _model(objective, here, free, axes)._replace(consistent=probes.consistent, error=error)


def supplied_model(
    objective: Objective, hessians: CheckedHessians, here: Sample, free: Mask
) -> Model | None:
    """The model from the user's Hessian, if one difference of the gradient bears that out."""
    whole = here.point.hessian()
    if hessians.wrong or not np.isfinite(whole).all():
        return None
    objective.learn_curvature(here, whole.diagonal())
    basis = np.diag(objective.sizes(here.x))[free]
    matrix = basis @ whole @ basis.T
    axes = _principal_axes(Block(basis, basis @ here.point.jac, matrix, np.zeros_like(matrix)))
    model = _model(objective, here, free, axes)
    roots = model.roots
    assert roots is not None
    # The test gives each axis the same weight, so that an error in a soft one cannot hide.
    vector = unequal_weights(len(roots)) @ roots
    vector = vector if vector.any() else generic_direction(objective, here.point) * free
    error = hessians.error_along(here.point, lambda v: whole @ v, vector)
    return model if error is not None and norm(roots @ error) <= _TRUSTED else None


def _principal_axes(block: Block) -> Block:
    """The same in its eigenvectors, with one curvature and one error for each."""
    matrix, errors = np.nan_to_num(block.matrix), np.nan_to_num(block.errors, nan=1e300)
    curvatures, vectors, scales = scaled_eigenvectors(matrix, errors.diagonal())
    squares, weights = vectors**2, vectors / scales
    own_errors = np.sqrt(
        ((squares @ (errors / np.outer(scales, scales)) ** 2) * squares).sum(axis=1)
    )
    return Block(weights @ block.basis, weights @ block.slopes, curvatures, own_errors)


def _model(objective: Objective, here: Sample, free: Mask, axes: Block) -> Model:
    """Newton's step in the axes that clearly curve upwards. The others are the weak ones."""
    # A curvature must stand out from its error, from those of the variables that the axis mixes,
    # and from F's scale across their sizes.
    diagonal = axes.basis**2 @ np.where(free, np.fmax(objective.learned.curvature, 0.0), 0.0)
    lengths = np.abs(axes.basis / objective.sizes(here.x)).max(axis=1)
    across = lengths * lengths * min(objective.scale_at(here.fun), objective.floor.x_curvature)
    positive = axes.matrix > np.maximum(_CLEAR * axes.errors, WEAK * np.maximum(diagonal, across))
    weak = [
        Axis(axes.basis[k] / lengths[k], float(axes.matrix[k] / lengths[k] ** 2))
        for k in np.flatnonzero(~positive & (lengths > 0) & (lengths < math.inf))
    ]
    roots = np.sqrt(axes.matrix[positive])
    return Model.from_roots(
        free, axes.basis[positive] / roots[:, None], axes.slopes[positive] / roots, weak
    )


def _widened(objective: Objective, here: Sample, vector: Array, steps: Array) -> Array:
    """A longer step than the first ``steps``, with room for two such at once."""
    moving = steps > 0
    length = _WIDENING / (np.abs(vector[moving]) / steps[moving]).max()
    longest = np.divide(LONGEST, objective.relative(here.x, vector))
    widened: Array = vector * min(length, longest, objective.room_along(here.x, vector) / 2)
    return np.nan_to_num(widened)
