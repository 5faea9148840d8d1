"""The size of each variable, against which slopes, violations and steps are measured."""

import numpy as np

from optframe._values.arrays import Array

# A change of a variable by its size makes at least this share of the change in F or in some row.
_LEAST_SHARE = 1e-2
# A variable's size is a mere guess until it has reached this share of it.
_NEAR_ZERO = 1e-2
# That guess may outweigh the other variables in its rows by no more than this factor.
_MOST_WEIGHT = 1e3
# A slope that is nearly 0 by chance must not make a guess larger than this.
_LARGEST_GUESS = 1e6


def variable_sizes(x: Array, typical: Array, seen: Array, jac: Array, slopes: Array) -> Array:
    """Each variable's magnitude or ``typical`` size, unless the rows' ``slopes`` belie that.

    A start of 1e-12 may be a rounded zero, and a start of 0 may belong to a scale of 1e-12.
    ``seen`` is the largest magnitude that each variable has had.
    """
    sizes, seen = np.maximum(np.abs(x), typical), np.maximum(np.abs(x), seen)
    guessed = seen < _NEAR_ZERO * sizes
    # If every size in a row is a guess, its middle term stands in for the others.
    others = slopes @ (sizes * ~guessed)
    if guessed.any() and (unknown := (others == 0) & slopes.any(axis=1)).any():
        terms = slopes[unknown] * sizes
        others[unknown] = np.exp(np.nanmedian(np.log(np.where(terms > 0, terms, np.nan)), axis=1))
    for index in np.flatnonzero(guessed & slopes.any(axis=0)).tolist():
        rows = slopes[:, index] > 0
        if (usual := float(np.median(others[rows] / slopes[rows, index]))) > 0:
            most = max(sizes[index], min(_LEAST_SHARE * usual, _LARGEST_GUESS))
            sizes[index] = np.clip(_MOST_WEIGHT * usual, seen[index], most)
    slopes = np.vstack([np.abs(jac), slopes])
    responses = (slopes / (slopes @ sizes + 1e-300)[:, None]).max(axis=0)
    largest = min(float(sizes.max()), 1.0)
    least: Array = _LEAST_SHARE / np.maximum(responses, 1 / largest)
    return np.maximum(sizes, least)
