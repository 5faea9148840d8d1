"""The error of a function of the fitted parameters, to first order.

The function is differenced along the rows of a square root of the covariance, and its variance is
the sum of the squared slopes. Slopes by the parameters themselves would have to cancel, to more
digits than they have, wherever the parameters are strongly correlated.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from optframe._calls.box import Box
from optframe._values.arrays import EPS, Array, Mask

_Function: TypeAlias = Callable[[Array], np.ndarray]

# A difference step in standard errors, and the share of an error that rounding may then be. A short
# step misses a function's bends, so a longer one is taken only where rounding calls for it.
_STEPS = ((1e-3, 1e-6), (1e-2, 1e-4), (1e-1, 3e-3), (1.0, 3e-3), (10.0, math.inf))
# Two estimates agree if they differ by less than this many roundings.
_AGREED = 4.0
_SINGLE = float(np.finfo(np.float32).eps)


@attrs.frozen(eq=False)
class Spread:
    """How the parameters may vary around ``x``. No function is called outside the ``box``.

    Attributes:
        variances: As in the covariance: inf if undetermined, and NaN at a bound.
        root: Independent moves of one standard error, a row for each, in the other parameters.
    """

    x: Array
    variances: Array
    root: Array
    box: Box | None

    def propagate(self, function: _Function, eps: float = 0.0) -> tuple[np.ndarray, Array]:
        """A function's value and its standard error. ``eps`` is its precision, if that is known.

        An error is inf if it depends on an undetermined variable, and NaN if only on those at
        bounds. Otherwise those are taken as fixed, as they are in the covariance.
        """
        value = function(self.x)
        if value.dtype.kind not in "iufc":
            raise TypeError(f"The function must return numbers, not {value.dtype.name}")
        eps = max(eps, self._precision(function, value))
        error = self._error(function, value, eps)
        held = self._depends(function, value, np.isnan(self.variances), eps)
        endless = self._depends(function, value, np.isinf(self.variances), eps)
        return value, np.where(endless, math.inf, np.where(held & (error == 0), math.nan, error))

    def _precision(self, function: _Function, value: np.ndarray) -> float:
        """``float()`` hides a float32's type, but not its digits. A round value proves nothing."""
        if not _fits_single(value):
            return EPS
        nearby = self._clip(self.x + _STEPS[0][0] * self.root.sum(axis=0))
        return _SINGLE if _fits_single(function(nearby)) else EPS

    def _error(self, function: _Function, value: np.ndarray, eps: float) -> Array:
        """Each entry comes from the shortest step that its rounding allows."""
        # A last digit of the parameters is so many standard errors.
        blur = eps * self._size_in_errors()
        steps = [(step, allowed) for step, allowed in _STEPS if blur <= step * allowed]
        steps = steps or [_STEPS[-1]]
        error = self._differenced(function, value, steps[0][0])
        pending, rounding = np.ones(value.shape, dtype=bool), eps * np.abs(value)
        for (step, allowed), (longer, _) in itertools.pairwise(steps):
            with np.errstate(all="ignore"):
                pending &= rounding > step * allowed * error
                if not pending.any():
                    break
                try:
                    better = self._differenced(function, value, longer)
                except (ArithmeticError, ValueError):  # The step has left the function's domain.
                    break
                # Any greater change comes from a bend, and not from less rounding.
                pending &= np.abs(better - error) <= _AGREED * (rounding + blur * error) / step
            error = np.where(pending, better, error)
        return error

    def _size_in_errors(self) -> float:
        """The sum of each parameter's size over the error that it has with the others fixed."""
        errors = np.linalg.norm(self.root, axis=0)
        if not (moving := errors > 0).any():
            return 0.0
        inverse = np.linalg.pinv(self.root[:, moving] / errors[moving])
        return float(np.linalg.norm(inverse, axis=1) @ np.abs(self.x[moving] / errors[moving]))

    def _differenced(self, function: _Function, value: np.ndarray, step: float) -> Array:
        error, box = np.zeros(value.shape), self.box
        for row in self.root[self.root.any(axis=1)]:
            centre, length = self.x, step
            if box is not None:
                # Clipping an end would turn the step off its row, so both ends move inwards.
                widths = (box.upper - box.lower)[row != 0]
                length = min(step, float((widths / np.abs(row[row != 0])).min()) / 2)
                reach = length * np.abs(row)
                centre = np.clip(centre, box.lower + reach, box.upper - reach)
            ahead, behind = (function(self._clip(centre + way * row)) for way in (length, -length))
            error = np.hypot(error, np.abs(ahead - behind) / (2 * length))
        return error

    def _depends(self, function: _Function, value: np.ndarray, which: Mask, eps: float) -> Mask:
        """The entries that change with any of some variables."""
        changes = np.zeros(value.shape, dtype=bool)
        for index in np.flatnonzero(which):
            offset = np.zeros(self.x.size)
            offset[index] = eps ** (1 / 3) * (abs(self.x[index]) or 1)
            for point in (self.x + offset, self.x - offset):
                with np.errstate(all="ignore"):
                    changes |= function(self._clip(point)) != value
        return changes

    def _clip(self, x: Array) -> Array:
        return x if self.box is None else self.box.clip(x)


def _fits_single(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return np.array_equal(values.astype(np.complex64), values, equal_nan=True)
