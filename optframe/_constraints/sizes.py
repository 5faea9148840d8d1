"""The size of each variable, against which slopes, violations and steps are measured."""

import math

import numpy as np

from optframe._values.arrays import Array

# A change of a variable by its size makes at least this share of the change in F or in some row.
_LEAST_SHARE = 1e-2
# A variable is near zero below this share of its guessed size.
_NEAR_ZERO = 1e-2
# That guess may then outweigh the other variables in a row by no more than this factor.
_MOST_WEIGHT = 1e3


def variable_sizes(x: Array, typical: Array, jac: Array, slopes: Array) -> Array:
    """Each variable's magnitude or ``typical`` size, unless the rows' ``slopes`` belie that.

    A start of 1e-12 may be a rounded zero, and a start of 0 may belong to a scale of 1e-12.
    """
    sizes = np.maximum(np.abs(x), typical)
    if (guessed := np.abs(x) < _NEAR_ZERO * sizes).any():
        others = (slopes @ (sizes * ~guessed))[:, None]
        most = _MOST_WEIGHT * np.where(others > 0, others / slopes, math.inf).min(axis=0)
        sizes = np.where(guessed, np.clip(most, np.abs(x), sizes), sizes)
    slopes = np.vstack([np.abs(jac), slopes])
    responses = (slopes / (slopes @ sizes + 1e-300)[:, None]).max(axis=0)
    largest = min(float(sizes.max()), 1.0)
    least: Array = _LEAST_SHARE / np.maximum(responses, 1 / largest)
    return np.maximum(sizes, least)
