"""Jacobians by differences, with steps fitted to each column and to the residuals' error."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from optframe._calls.sample import Sample
from optframe._calls.sparse_matrices import Sparse
from optframe._derivatives.grouped_differences import differentiate_in_groups
from optframe._derivatives.jacobian import Jacobian
from optframe._derivatives.lengths import LONGEST, difference_steps
from optframe._derivatives.objective import Objective
from optframe._derivatives.pattern import Pattern
from optframe._derivatives.stencil import Scheme, Shown
from optframe._values.arrays import Array, Mask, every, norm, row_norms, unequal_weights

Evaluate: TypeAlias = Callable[[Iterable[Array]], Array]

# A variable's size is at least this share of the distance that changes the residuals by their
# largest term.
_LEAST_SIZE = 1e-3
# A change in the residuals is visible once it is this many times their error.
_VISIBLE = 4.0
# Up to so many numbers, Python finds the largest sooner than NumPy does.
_FEW = 50
# At most so many soft directions are differenced again, across this share of the lengths.
_MOST_SHARPENED, _SHARPENING = 3, 1e-2
# That step grows by this factor until the change across it is so many times its error.
_LONGER, _CLEAR = 30.0, 300.0


class JacobianDifferences:
    """What the differences of one fit have learnt.

    Attributes:
        noise: The noise in the residuals, as a share of their largest term. It is taken to fall
            with that term until a measurement says otherwise, so that it never excuses a point.
        norms: The norm of each column, or NaN if it has not been seen.
        lengths: The distance across which each column changes by its own size, where it is known.
    """

    def __init__(self, scheme: Scheme, size: int) -> None:
        self._scheme = scheme
        self.noise = 0.0
        self.norms = np.full(size, math.nan)
        self.lengths = np.full(size, math.inf)

    def learn_noise(self, at: Sample, noise: float, count: int) -> None:
        """Take in the ``noise`` of F, as the work of ``count`` noisy residuals."""
        self.noise = _in_residuals(noise, at.fun, count) / (self.largest_term(at) or math.inf)
        self.norms[:], self.lengths[:] = math.nan, math.inf  # They were seen through that noise.

    def largest_term(self, at: Sample) -> float:
        """The norm of the largest term in the residuals, such as the data that they fit."""
        if at.x.size > _FEW:
            return float(np.fmax.reduce(np.abs(self.norms * at.x), initial=math.sqrt(2 * at.fun)))
        # A NaN never exceeds the first argument, so columns that were not seen are left out.
        return float(max(0.0, math.sqrt(2 * at.fun), *map(abs, (self.norms * at.x).tolist())))

    def jacobian(
        self, objective: Objective, at: Sample, residuals: Array, evaluate: Evaluate
    ) -> Jacobian:
        """The Jacobian by the run's formula."""
        outputs = _Residuals(self, objective, at, residuals, evaluate)
        found = self._scheme.differentiate(objective, outputs)
        return Jacobian(found.slopes.T, outputs.errors(found.steps, self._scheme.order))

    def in_groups(
        self, objective: Objective, at: Sample, residuals: Array, evaluate: Evaluate, of: Pattern
    ) -> tuple[Sparse, Callable[[], Array]]:
        """The entries ``of`` a pattern by the run's formula, and what gives each column's error."""
        outputs, scheme = _Residuals(self, objective, at, residuals, evaluate), self._scheme
        values, steps = differentiate_in_groups(objective, outputs, scheme, of)
        return of.matrix(values), outputs.errors(steps, scheme.order)

    def central_steps(
        self, objective: Objective, at: Sample, residuals: Array, evaluate: Evaluate
    ) -> tuple[Array, float]:
        """The steps for central differences, and the change that the residuals' error explains."""
        outputs = _Residuals(self, objective, at, residuals, evaluate)
        return outputs.steps(2), outputs.resolution()

    def sharpened(
        self,
        objective: Objective,
        at: Sample,
        residuals: Array,
        evaluate: Evaluate,
        of: Jacobian,
        free: Mask,
    ) -> Jacobian | None:
        """The Jacobian with its softest directions differenced along themselves, if that helps.

        In a line through timestamps, for one, they are lost when the columns are subtracted.
        """
        basis = np.vstack(of.axes(free)[:2])
        if of.sharp or not (soft := of.soft(basis)).any():
            return None
        basis /= row_norms(basis * of.errors)[:, None]
        images, helped = basis @ of.matrix.T, False
        outputs = _Residuals(self, objective, at, residuals, evaluate)
        for index in np.flatnonzero(soft)[-_MOST_SHARPENED:]:
            found = _along(objective, outputs, basis[index], of.errors)
            if found is not None:
                (basis[index], images[index]), helped = found, True
        return of.sharpened(free, basis, images) if helped else None

    def surprise(
        self, objective: Objective, at: Sample, residuals: Array, evaluate: Evaluate, of: Jacobian
    ) -> float:
        """How many times its expected error a Jacobian's prediction for one short step has."""
        self.norms = np.where(of.norms > 0, of.norms, math.nan)
        outputs, x = _Residuals(self, objective, at, residuals, evaluate), at.x
        offset = objective.inward(x, -3 * unequal_weights(x.size) * outputs.steps(1))
        offset = (ahead := objective.clip(x + offset)) - x
        miss = norm(evaluate([ahead])[0] - residuals - of.matrix.dot(offset))
        errors = outputs.errors(offset, 1)() + of.errors
        return miss and miss / (norm(errors * offset) or 1e-300)


def _along(
    objective: Objective, outputs: "_Residuals", vector: Array, errors: Array
) -> tuple[Array, Array] | None:
    """A step along a direction and its image, whose error is 1. None if the columns do as well.

    An image that is lost in rounding is measured further out, while the residuals stay linear.
    """
    x, rounding, found = outputs.x, outputs.resolution() / _VISIBLE, None
    longest = min(objective.room_along(x, vector) / 2, 1 / objective.relative(x, vector))
    length = min(_SHARPENING / (np.abs(vector) / outputs.lengths()).max(), longest)
    while True:
        offset = (x + length * vector) - x
        ahead, behind = outputs.at([x + offset, x - offset])
        image, error = (ahead - behind) / 2, rounding + norm(ahead + behind - 2 * outputs.values)
        if not 0 < error < norm(offset * errors):
            return found
        found = offset / error, image / error
        if norm(image) > _CLEAR * error or error > _LONGER * rounding or length > longest / 2:
            return found
        length = min(_LONGER * length, longest)


class _Residuals:
    """Implements ``Outputs``, for the residuals."""

    def __init__(
        self,
        known: JacobianDifferences,
        objective: Objective,
        sample: Sample,
        residuals: Array,
        evaluate: Evaluate,
    ) -> None:
        self._known, self._objective, self._sample, self._at = known, objective, sample, evaluate
        self.x, self.values = sample.x, residuals
        self._given_noise = _in_residuals(objective.given_noise, sample.fun, residuals.size)
        self._update()

    def at(self, points: Iterable[Array]) -> Array:
        return self._at(points)

    def resolution(self) -> float:
        return _VISIBLE * self._error

    def lengths(self) -> Array:
        return self._lengths

    def steps(self, order: int) -> Array:
        eps, changes = self._objective.floor.eps, self._known.norms * self._lengths
        precision = np.fmax(self._error / changes, self._error / self._term if self._term else eps)
        return difference_steps(self.x, self._lengths, precision, order, eps)

    def learn(self, shown: Shown) -> None:
        (indices, slopes, bends, steps, seen), known = shown, self._known
        hidden = self.resolution() / steps
        known.norms[indices] = np.maximum(slopes, hidden)
        if not every(seen):
            known.norms[indices[~seen]] = math.nan
        if bends is not None:
            curved = seen & (bends * steps > _VISIBLE * hidden)
            known.lengths[indices] = np.where(curved, np.maximum(slopes / bends, steps), math.inf)
            sizes = _LEAST_SIZE * np.fmin(self._term / slopes, known.lengths[indices])
            self._objective.learned = self._objective.learned.enlarged(
                indices[seen], np.fmax(steps / LONGEST, sizes)[seen]
            )
        self._objective.learn_curvature(self._sample, known.norms * known.norms)
        self._update()

    def errors(self, steps: Array, order: int) -> Callable[[], Array]:
        """What gives the error in each column. Of most Jacobians, nobody asks for it."""
        norms = self._known.norms.copy()
        return functools.partial(_column_errors, norms, self._lengths, self._error, steps, order)

    def _update(self) -> None:
        known, objective = self._known, self._objective
        self._term = term = known.largest_term(self._sample)
        self._error = objective.floor.eps * term + max(known.noise * term, self._given_noise)
        self._lengths: Array = np.minimum(objective.sizes(self.x), known.lengths)


def _column_errors(norms: Array, lengths: Array, error: float, steps: Array, order: int) -> Array:
    """The norm of the error in each column, from rounding and truncation."""
    steps = np.abs(steps)
    truncation = np.fmax(norms * (steps / lengths) ** order / 10, 0.0)
    errors: Array = error / np.where(steps > 0, steps, math.inf) + truncation
    return errors


def _in_residuals(noise: float, fun: float, count: int) -> float:
    """The norm of the independent errors in the residuals that would put ``noise`` in F."""
    return noise and noise * math.sqrt(count / (2 * fun + noise))
