"""Array types, and the few vector operations that must be both fast and safe."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
"""A float64 array: flat inside plugins, in the shape of ``x0`` for users."""

Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)


def read_only(array: Array) -> Array:
    """Lock ``array`` against writes and return it."""
    array.setflags(write=False)
    return array


def norm(vector: Array) -> float:
    """The Euclidean norm, right even where the sum of squares would overflow or underflow."""
    length = math.sqrt(vector.dot(vector))
    if 1e-140 < length < 1e140:
        return length
    largest = float(np.abs(vector).max())
    if not 0.0 < largest < math.inf:
        return largest
    scaled = vector / largest
    return largest * math.sqrt(scaled.dot(scaled))


def row_norms(matrix: Array) -> Array:
    """The norm of each row, even where its square would overflow or underflow."""
    if matrix.shape[1] == 1:
        return np.abs(matrix[:, 0])
    norms: Array = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    for index, length in enumerate(norms.tolist()):
        if length < 1e-140 or length > 1e140:
            norms[index] = norm(matrix[index])
    return norms


def unequal_weights(size: int) -> Array:
    """Numbers between 1/2 and 1, no two alike, so that errors in different variables add up."""
    return 0.5 + 0.5 * (np.arange(1, size + 1) * 0.6180339887498949 % 1)


def every(mask: Mask) -> bool:
    """``mask.all()``, which takes several times as long on a short mask."""
    return b"\0" not in mask.tobytes()


def same(first: Array, second: Array) -> bool:
    """Whether two vectors are equal. One component usually settles it."""
    return first.item(0) == second.item(0) and every(first == second)
