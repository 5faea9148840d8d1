"""The Hessian at a minimum, measured well enough to be inverted.

Central differences along the variables settle a well-conditioned F. Otherwise the Hessian is
measured again along its own eigenvectors, each with a step of its own. Two step lengths then tell
true curvature from that which a straight step meets in a flat but curved valley.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.eigen import scaled_eigenvectors
from optframe._curvature.noise import measure_noise
from optframe._derivatives.hessian_differences import GradientDifferences, ValueDifferences
from optframe._derivatives.jacobian import Axes
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, Mask
from optframe._values.floor import NOISE_SPREAD
from optframe._values.point import Point

# A step should raise F by this many times its rounding error or noise,
_VISIBLE = 1e5
# and should otherwise be short: at most this share of x's size, and this share of a standard error.
_SHORT, _SHARE_OF_ERROR = 3e-4, 0.005
# Where F shows no change at all, a step may grow to this many times x's size.
_LONGEST = 100.0
_FITTING_ROUNDS = 8
# With a unit diagonal, eigenvalues above these need no second look: if the Hessian was differenced,
# and if it was supplied.
_CLEAR, _CLEAR_IF_SUPPLIED = 5e-3, 1e-6
# The share of Richardson's correction that is taken to be left as error.
_LEFT_BY_EXTRAPOLATION = 1e-2
# A curvature counts as zero unless it is this many times its error.
_SIGNIFICANT = 3.0
# Axes whose curvature is less than this many times its error are kept apart from the rest.
_APART = 300.0
# One standard error away, F should be higher by the half of ``unit``. Below this share of that, it
# has levelled off.
_LEVELLED = 0.02


def measured_axes(objective: Objective, here: Sample, free: Mask, unit: float) -> Axes:
    """The principal axes of F in the ``free`` variables. The covariance is ``unit`` inv(H)."""
    supplied = objective.hessians is not None
    # Terms that cancel inside F leave far more rounding error than F's own size suggests.
    error = max(objective.floor.resolution(here.fun), NOISE_SPREAD * measure_noise(objective, here))
    probe = _Probe(objective, here.point, unit, error)
    basis = np.eye(free.size)[free] * objective.sizes(here.x)
    if supplied:
        matrix = basis @ here.point.hessian() @ basis.T
        slopes, clear = basis @ here.point.jac, _CLEAR_IF_SUPPLIED
    else:
        basis, slopes, matrix = probe.fitted(basis)
        clear = _CLEAR
    values, vectors, scales = scaled_eigenvectors(matrix, probe.error)
    weights = vectors / scales
    determined = weights[values > clear] / np.sqrt(values[values > clear])[:, None]
    if len(determined) == len(basis) and probe.error * _VISIBLE < 100 * matrix.diagonal().min():
        return probe.without_plateaus(Axes(determined @ basis, basis[:0], math.inf))

    # Beside a flat valley F curves along it, in proportion to the distance from its floor.
    centre = here.x - (determined @ slopes) @ determined @ basis
    if objective.relative(here.x, centre - here.x) < 0.1 and probe.allows(centre):
        (fun,) = probe.values([centre])
        if fun <= here.fun + error:
            probe = _Probe(
                objective, attrs.evolve(here.point, x=centre, fun=float(fun)), unit, error
            )
    return probe.without_plateaus(probe.extrapolated(weights @ basis))


class _Probe:
    """Central differences around one point. A basis is a row for each step."""

    def __init__(self, objective: Objective, point: Point, unit: float, error: float) -> None:
        self._objective = objective
        self._point, self._x, self._fun, self._unit = point, point.x, point.fun, unit
        self.error = error

    def allows(self, x: Array) -> bool:
        return bool((self._objective.clip(x) == x).all())

    def values(self, points: Sequence[Array]) -> Array:
        objective = self._objective
        return objective.values(map(objective.clip, points))

    def fitted(self, directions: Array) -> tuple[Array, Array, Array]:
        """A basis of well-sized steps along some directions, and the slopes and Hessian in it."""
        steps, ahead, behind = zip(*map(self._fit, directions), strict=True)
        basis, rises = np.array(steps), np.array([ahead, behind])
        return basis, (rises[0] - rises[1]) / 2, self._hessian(basis, rises)

    def extrapolated(self, directions: Array) -> Axes:
        """The axes by Richardson's extrapolation, which also estimates their errors."""
        basis, _, near = self.fitted(directions)
        far = self._hessian(2 * basis, None) / 4
        errors = _LEFT_BY_EXTRAPOLATION * np.abs(near - far) + self.error / 2
        errors = np.nan_to_num(errors, nan=1e300, posinf=1e300)
        matrix = near + (near - far) / 3
        values, vectors, scales = scaled_eigenvectors(matrix, _APART * errors.diagonal())
        weights = vectors / scales
        # The error bar of each eigenvalue.
        bars = np.sqrt(np.einsum("ki,ij,kj->k", weights**2, errors**2, weights**2))
        bars = np.maximum(np.nan_to_num(bars), 1e-12)
        determined = values > _SIGNIFICANT * bars
        scaled = (
            weights @ basis / np.sqrt(np.where(determined, values, _SIGNIFICANT * bars))[:, None]
        )
        return Axes(
            scaled[determined],
            scaled[~determined],
            float((values / bars)[determined].min(initial=math.inf)),
        )

    def without_plateaus(self, axes: Axes) -> Axes:
        """Count a soft axis as flat if F does not rise along it, as in a separable regression."""
        level = np.zeros(len(axes.determined), dtype=bool)
        for index, step in enumerate(axes.determined * math.sqrt(self._unit)):
            if self._objective.relative(self._x, step) > 1:
                ends = [x for x in (self._x + step, self._x - step) if self.allows(x)]
                level[index] = (self.values(ends) - self._fun < _LEVELLED * self._unit / 2).any()
        return Axes(
            axes.determined[~level], np.vstack([axes.null, axes.determined[level]]), axes.margin
        )

    def _fit(self, direction: Array) -> tuple[Array, float, float]:
        """A step along a direction, and F's rise on both sides of x."""
        objective = self._objective
        vector = direction / objective.relative(self._x, direction)
        # There must be room for two steps at once, each doubled.
        longest = min(_LONGEST, objective.room_along(self._x, vector) / 4)
        least = min(_VISIBLE * self.error, max(self._unit, 30 * self.error))
        most = max(_SHARE_OF_ERROR**2 * self._unit, least)
        length = min(_SHORT, longest)
        found = length * vector, math.nan, math.nan
        for _ in range(_FITTING_ROUNDS):
            step = (self._x + length * vector) - self._x
            ahead, behind = self.values([self._x + step, self._x - step]) - self._fun
            if not math.isfinite(rise := abs(ahead + behind)):
                if math.isfinite(found[1]):
                    break
                length = longest = length / 30
                continue
            found = step, ahead, behind
            if rise > 10 * most:
                length = longest = length * max(math.sqrt(most / rise), 1e-3)
            elif rise <= least / 10 and length < longest:
                growth = math.sqrt(least / rise) if rise else math.inf
                length = min(length * min(growth, 30.0), longest)
            else:
                break
        return found

    def _hessian(self, basis: Array, rises: Array | None) -> Array:
        """The mean of the differences on both sides of x. F's ``rises`` there may be known."""
        objective, steps = self._objective, np.abs(basis).max(axis=0)
        if objective.exact:
            gradients = GradientDifferences(objective, self._point, steps)
            matrix = gradients.in_basis(basis) + gradients.in_basis(-basis)
        else:
            values = ValueDifferences(objective, self._point, steps)
            ahead, behind = (values.rises(basis), values.rises(-basis)) if rises is None else rises
            matrix = values.in_basis(basis, ahead, ahead + behind)
            matrix += values.in_basis(-basis, behind, ahead + behind)
        return (matrix + matrix.T) / 4
