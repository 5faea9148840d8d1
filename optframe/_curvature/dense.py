"""The whole Hessian, by differences along the variables or from the user.

Differences blur any direction that is far softer than the variables' own. Such directions are
measured once more, along themselves and with longer steps.
"""

import math
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.model import WEAK, Axis, Model
from optframe._derivatives.checked_hessians import CheckedHessians, generic_direction
from optframe._derivatives.differences import DifferencedObjective
from optframe._derivatives.hessian_differences import CheckedDifferences, ValueDifferences
from optframe._derivatives.lengths import LONGEST
from optframe._derivatives.objective import Objective
from optframe._derivatives.squares import SquaresObjective
from optframe._values.arrays import Array, Mask, norm, unequal_weights

# The least relative error of a second derivative that is differenced on one side only.
_TRUNCATION = 1e-5
# A curvature is clear once it is this many times its error.
_CLEAR = 10.0
# The second steps are this many times as long as the first.
_WIDENING = 30.0
# If the variables interact by less than this share of the least curvature, the diagonal will do.
_SEPARABLE = 1e-3
# F is not smooth if its curvature mispredicts a value by this share.
_MISFIT = 1e-2
# A probe is too long beyond this share of its variable's size, or if F misses by this share
# of its scale.
_TOO_LONG, _RETAKES = 1e-3, 5
# The error that the user's Hessian may have along any direction, as a share of its curvature.
_TRUSTED = 0.1


class _Block(NamedTuple):
    """F's slopes and Hessian in a ``basis``, which has a step in each row."""

    basis: Array
    slopes: Array
    matrix: Array
    errors: Array


class _Probes(Protocol):
    consistent: bool

    def along_variables(self, free: Mask) -> _Block: ...
    def along(self, basis: Array) -> _Block: ...


def differenced_model(objective: Objective, here: Sample, free: Mask) -> Model:
    """The model in the ``free`` variables: from n gradients, or from about n^2 / 2 values."""
    probes: _Probes
    if isinstance(objective, DifferencedObjective) and objective.from_values:
        probes = _Values(objective, here)
    else:
        probes = _Gradients(objective, here)
    first = probes.along_variables(free)
    axes = _principal_axes(first)
    unclear, steps = ~(np.abs(axes.matrix) > _CLEAR * axes.errors), np.abs(first.basis).sum(axis=0)
    error = math.inf if unclear.any() else float((axes.errors / np.abs(axes.matrix)).max())
    if unclear.any() and probes.consistent:
        longer = np.array([_widened(objective, here, v, steps) for v in axes.basis[unclear]])
        if longer.any(axis=1).all():  # Beside a bound there may be no room.
            for whole, part in zip(axes, _principal_axes(probes.along(longer)), strict=True):
                whole[unclear] = part
    return attrs.evolve(
        _model(objective, here, free, axes), consistent=probes.consistent, error=error
    )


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
    axes = _principal_axes(_Block(basis, basis @ here.point.jac, matrix, np.zeros_like(matrix)))
    model = _model(objective, here, free, axes)
    roots = model.roots
    assert roots is not None
    # The test gives each axis the same weight, so that an error in a soft one cannot hide.
    vector = unequal_weights(len(roots)) @ roots
    vector = vector if vector.any() else generic_direction(objective, here.point) * free
    error = hessians.error_along(here.point, lambda v: whole @ v, vector)
    return model if error is not None and norm(roots @ error) <= _TRUSTED else None


def _principal_axes(block: _Block) -> _Block:
    """The same in its eigenvectors, with one curvature and one error for each."""
    matrix, errors = np.nan_to_num(block.matrix), np.nan_to_num(block.errors, nan=1e300)
    # With a unit diagonal, the variables' units do not matter.
    scales = np.sqrt(np.maximum(np.abs(matrix.diagonal()), errors.diagonal()))
    scales = np.where(scales > 0, scales, scales.max() or 1.0)
    units = np.outer(scales, scales)
    curvatures, vectors = np.linalg.eigh(np.nan_to_num((matrix + matrix.T) / 2 / units))
    squares, weights = vectors.T**2, vectors.T / scales
    blur = np.sqrt(((squares @ (errors / units) ** 2) * squares).sum(axis=1))
    return _Block(weights @ block.basis, weights @ block.slopes, curvatures, blur)


def _model(objective: Objective, here: Sample, free: Mask, axes: _Block) -> Model:
    """Newton's step in the axes that clearly curve upwards. The others are the weak ones."""
    diagonal = axes.basis**2 @ np.where(free, np.fmax(objective.known.curvature, 0.0), 0.0)
    lengths = np.abs(axes.basis / objective.sizes(here.x)).max(axis=1)
    across = lengths * lengths * min(objective.scale_at(here.fun), objective.floor.stiffness)
    firm = axes.matrix > np.maximum(_CLEAR * axes.errors, WEAK * np.maximum(diagonal, across))
    weak = [
        Axis(axes.basis[k] / lengths[k], float(axes.matrix[k] / lengths[k] ** 2))
        for k in np.flatnonzero(~firm & (lengths > 0) & (lengths < math.inf))
    ]
    roots = np.sqrt(axes.matrix[firm])
    return Model.from_roots(
        free, axes.basis[firm] / roots[:, None], axes.slopes[firm] / roots, weak
    )


def _widened(objective: Objective, here: Sample, vector: Array, steps: Array) -> Array:
    """A longer step than the first ``steps``, with room for two such at once."""
    moving = steps > 0
    length = _WIDENING / (np.abs(vector[moving]) / steps[moving]).max()
    longest = np.divide(LONGEST, objective.relative(here.x, vector))
    widened: Array = vector * min(length, longest, objective.room_along(here.x, vector) / 2)
    return np.nan_to_num(widened)


class _Values:
    """Implements ``_Probes``, by second differences of F."""

    consistent = True

    def __init__(self, objective: DifferencedObjective, here: Sample) -> None:
        self._stencil = objective.stencil(here)
        self._differences = ValueDifferences(objective, here.point, self._stencil.steps)
        self._resolution = objective.floor.resolution(here.fun)
        self._error = objective.floor.worst_error(here.fun)

    def along_variables(self, free: Mask) -> _Block:
        stencil = self._stencil
        steps, basis = stencil.steps[free], np.diag(stencil.steps)[free]
        slopes, diagonal = stencil.slopes[free, 0] * steps, stencil.bends[free, 0] * steps * steps
        # One more point, away from every axis, tests the model. Noise and kinks fail that test.
        weights, matrix = unequal_weights(len(basis)) / 2, np.diag(diagonal)
        (bend,) = self._differences.rises([weights @ basis]) - weights @ slopes
        miss = abs(bend - weights @ matrix @ weights / 2)
        if not miss + self._resolution / 10 <= _SEPARABLE * diagonal.min():
            matrix = self._differences.in_basis(basis, slopes + diagonal / 2, diagonal)
            miss = abs(bend - weights @ matrix @ weights / 2)
        allowed = self._resolution * len(basis) + _MISFIT * weights**2 @ np.abs(diagonal)
        self.consistent = bool(miss <= allowed)
        return _Block(basis, slopes, matrix, self._errors(matrix))

    def along(self, basis: Array) -> _Block:
        ahead, behind = self._differences.rises(basis), self._differences.rises(-basis)
        matrix = self._differences.in_basis(basis, ahead, ahead + behind)
        return _Block(basis, np.nan_to_num(ahead - behind) / 2, matrix, self._errors(matrix))

    def _errors(self, matrix: Array) -> Array:
        return self._error + _truncation(matrix)


class _Gradients:
    """Implements ``_Probes``, by differences of the gradient. Their asymmetry shows their error."""

    def __init__(self, objective: Objective, here: Sample) -> None:
        self._objective, self._here = objective, here
        if not isinstance(objective, SquaresObjective):
            objective.forget_curvature()  # A kink's would shorten the probes until they miss it.
        self._differences = CheckedDifferences(objective, here.point, objective.steps(here, 2))
        self.consistent = True

    def along_variables(self, free: Mask) -> _Block:
        objective, here, differences = self._objective, self._here, self._differences
        size, pending = here.x.size, free
        changes, curvature = np.zeros((size, size)), np.full(size, math.nan)
        misses, shares, latest = np.zeros(size), np.full(size, math.inf), np.zeros(size)
        for _ in range(_RETAKES):
            steps = differences.offsets()
            for index in np.flatnonzero(pending):
                differences.miss = 0.0
                changes[index] = differences.change(steps * (np.arange(size) == index))
                curvature[index], latest[index] = (
                    changes[index, index] / steps[index],
                    differences.miss,
                )
            objective.learn_curvature(here, curvature)
            # A shorter probe cures a miss that came from its length. A kink or a wrong gradient
            # misses by the same share of the bend, however short the probe.
            share = np.where(latest > 0, latest / np.abs(curvature * steps * steps), 0.0)
            better = pending & (share <= shares / _CLEAR)
            misses, shares = np.where(better, latest, misses), np.where(better, share, shares)
            outside = latest > _TOO_LONG * objective.scale_at(here.fun)
            sizes, missed = objective.sizes(here.x), latest > objective.slack(here.fun)
            pending = free & (missed & (better | outside) | (np.abs(steps) > _TOO_LONG * sizes))
            if not pending.any():
                break
            shorter = np.minimum(differences.steps / _WIDENING, _TRUNCATION * sizes)
            differences.steps[pending] = shorter[pending]
        differences.miss = float(misses.max())
        self.consistent = differences.consistent
        return self._block(np.diag(steps)[free], changes[np.ix_(free, free)] * steps[free])

    def along(self, basis: Array) -> _Block:
        matrix = self._differences.in_basis(basis)
        self.consistent = self._differences.consistent
        return self._block(basis, matrix)

    def _block(self, basis: Array, matrix: Array) -> _Block:
        objective, here = self._objective, self._here
        floor, jac = objective.floor, here.point.jac
        terms = np.abs(jac) + np.sqrt(np.fmax(objective.known.curvature * floor.stiffness, 0.0))
        rounding = _CLEAR * floor.eps * np.abs(basis) @ terms
        errors = np.abs(matrix - matrix.T) / 2 + _truncation(matrix) + np.diag(rounding)
        return _Block(basis, basis @ jac, matrix, errors)


def _truncation(matrix: Array) -> Array:
    roots = np.sqrt(np.abs(matrix.diagonal()))
    errors: Array = _TRUNCATION * np.outer(roots, roots)
    return errors
