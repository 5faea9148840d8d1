"""Measures F's Hessian in a basis of short steps, with the error of each entry."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.hessian_differences import CheckedDifferences, ValueDifferences
from optframe._derivatives.objective import Objective
from optframe._derivatives.stencil import Stencil
from optframe._values.arrays import Array, Mask, unequal_weights

# The least relative error of a second derivative that is differenced on one side only.
_TRUNCATION = 1e-5
# A gradient is a sum of terms, and is out by so many of their roundings.
_ROUNDINGS = 10.0
# If the variables interact by less than this share of the least curvature, the diagonal will do.
_SEPARABLE = 1e-3
# F is not smooth if its curvature mispredicts a value by this share.
_MISFIT = 1e-2
# A probe is too long beyond this share of its variable's size, or if F misses by this share of its
# scale. It is then made so many times shorter, and that so often.
_TOO_LONG, _SHORTER, _RETAKES = 1e-3, 30.0, 5


class Block(NamedTuple):
    """F's slopes and Hessian in a ``basis``, which has a step in each row."""

    basis: Array
    slopes: Array
    matrix: Array
    errors: Array


class Probes(Protocol):
    """The probes around one point. They are ``consistent`` for as long as F bears them out."""

    consistent: bool

    def along_variables(self, free: Mask) -> Block:
        """In a basis of one fitted step for each ``free`` variable."""
        ...

    def along(self, basis: Array) -> Block:
        """In any other basis, after that."""
        ...


def probes_at(objective: Objective, here: Sample) -> Probes:
    """Probes of the gradient, unless that is itself made of F's values."""
    stencil = objective.stencil(here)
    return _Gradients(objective, here) if stencil is None else _Values(objective, here, stencil)


class _Values:
    """Implements ``Probes``, by second differences of F."""

    consistent = True

    def __init__(self, objective: Objective, here: Sample, stencil: Stencil) -> None:
        self._stencil = stencil
        self._differences = ValueDifferences(objective, here.point, self._stencil.steps)
        self._resolution = objective.floor.resolution(here.fun)
        self._error = objective.floor.worst_error(here.fun)

    def along_variables(self, free: Mask) -> Block:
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
        return Block(basis, slopes, matrix, self._errors(matrix))

    def along(self, basis: Array) -> Block:
        ahead, behind = self._differences.rises(basis), self._differences.rises(-basis)
        matrix = self._differences.in_basis(basis, ahead, ahead + behind)
        return Block(basis, np.nan_to_num(ahead - behind) / 2, matrix, self._errors(matrix))

    def _errors(self, matrix: Array) -> Array:
        return self._error + _truncation(matrix)


class _Gradients:
    """Implements ``Probes``, by differences of the gradient. Their asymmetry shows their error."""

    def __init__(self, objective: Objective, here: Sample) -> None:
        self._objective, self._here = objective, here
        objective.forget_curvature()  # A kink's would shorten the probes until they miss it.
        self._differences = CheckedDifferences(objective, here.point, objective.steps(here, 2))
        self.consistent = True

    def along_variables(self, free: Mask) -> Block:
        objective, here, size = self._objective, self._here, self._here.x.size
        changes, latest, pending = np.zeros((size, size)), np.zeros(size), free
        misses, shares = np.zeros(size), np.full(size, math.inf)
        # F may be singular at 0 or at a bound, as p log p is, so a shorter probe keeps off both.
        room = np.abs(here.x)
        room = room if objective.box is None else np.minimum(room, objective.box.room(here.x))
        for _ in range(_RETAKES):
            steps = self._differences.offsets()
            for index in np.flatnonzero(pending):
                changes[index], latest[index] = self._probe(steps * (np.arange(size) == index))
            objective.learn_curvature(here, np.where(free, changes.diagonal() / steps, math.nan))
            # A shorter probe cures a miss that came from its length. A kink or a wrong gradient
            # misses by the same share of the bend, however short the probe.
            share = np.where(latest > 0, latest / np.abs(changes.diagonal() * steps), 0.0)
            better = pending & (share <= shares / 10)
            misses, shares = np.where(better, latest, misses), np.where(better, share, shares)
            # A probe that has left a narrow well must come back into it before that shows.
            outside = latest > _TOO_LONG * objective.scale_at(here.fun)
            sizes, missed = objective.sizes(here.x), latest > objective.cancellation(here.fun)
            pending = free & (missed & (better | outside) | (np.abs(steps) > _TOO_LONG * sizes))
            if not pending.any():
                break
            shorter = np.minimum(self._differences.steps / _SHORTER, _TRUNCATION * sizes)
            shorter = np.where(room > 0, np.minimum(shorter, _TOO_LONG * room), shorter)
            self._differences.steps[pending] = shorter[pending]
        self._differences.miss = float(misses.max())
        self.consistent = self._differences.consistent
        return self._block(np.diag(steps)[free], changes[np.ix_(free, free)] * steps[free])

    def _probe(self, offset: Array) -> tuple[Array, float]:
        """The change in the gradient across ``offset``, and how far F's own change misses."""
        self._differences.miss = 0.0
        return self._differences.change(offset), self._differences.miss

    def along(self, basis: Array) -> Block:
        matrix = self._differences.in_basis(basis)
        self.consistent = self._differences.consistent
        return self._block(basis, matrix)

    def _block(self, basis: Array, matrix: Array) -> Block:
        objective, here = self._objective, self._here
        floor, jac = objective.floor, here.point.jac
        terms = np.abs(jac) + np.sqrt(np.fmax(objective.learned.curvature * floor.x_curvature, 0.0))
        rounding = _ROUNDINGS * floor.eps * np.abs(basis) @ terms
        errors = np.abs(matrix - matrix.T) / 2 + _truncation(matrix) + np.diag(rounding)
        return Block(basis, basis @ jac, matrix, errors)


def _truncation(matrix: Array) -> Array:
    roots = np.sqrt(np.abs(matrix.diagonal()))
    errors: Array = _TRUNCATION * np.outer(roots, roots)
    return errors
