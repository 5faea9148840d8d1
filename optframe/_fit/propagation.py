"""The error of a function of the fitted parameters, to first order."""

import math
from collections.abc import Callable

import numpy as np

from optframe._calls.box import Box
from optframe._values.arrays import Array

# A difference step is this share of a standard error, but never lost in its variable's rounding.
_OF_ERROR, _OF_VALUE = 1e-3, 1e-11
# Without a standard error, it is this share of the variable.
_GUESSED = 1e-6


def slopes(
    function: Callable[[Array], np.ndarray], x: Array, covariance: Array, box: Box | None
) -> np.ndarray:
    """The derivatives by each variable, along a last axis. No call leaves the box."""
    columns, value = [], function(x)
    for index, error in enumerate(np.sqrt(covariance.diagonal()).tolist()):
        offset, size = np.zeros(x.size), abs(x[index])
        usable = 0 < error < math.inf
        offset[index] = (
            max(_OF_ERROR * error, _OF_VALUE * size) if usable else _GUESSED * (size or 1)
        )
        ahead, behind = (p if box is None else box.clip(p) for p in (x + offset, x - offset))
        width = ahead[index] - behind[index]
        columns.append((function(ahead) - function(behind)) / width if width else 0 * value)
    return np.stack(columns, axis=-1)


def propagated(derivatives: np.ndarray, covariance: Array) -> Array:
    """The standard errors. As in the covariance, a variable at a bound is taken as fixed there.

    An error is inf if it depends on an undetermined variable, and NaN if only on those at bounds.
    """
    variances = covariance.diagonal()
    known = np.isfinite(variances)
    part, matters = derivatives[..., known], derivatives != 0
    variance = ((part @ covariance[np.ix_(known, known)]) * part.conj()).real.sum(axis=-1)
    error = np.sqrt(np.maximum(variance, 0))
    error = np.where((error == 0) & (matters & np.isnan(variances)).any(axis=-1), math.nan, error)
    return np.where((matters & np.isinf(variances)).any(axis=-1), math.inf, error)
