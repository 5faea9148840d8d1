"""The eigenvectors of a Hessian, found so that the variables' units do not matter."""

import numpy as np

from optframe._values.arrays import Array


def scaled_eigenvectors(matrix: Array, floor: Array | float = 0.0) -> tuple[Array, Array, Array]:
    """The eigenvalues with a unit diagonal, a row for each one's vector, and each variable's scale.

    A row over the scales is a step that has that curvature. An entry of the diagonal below
    ``floor`` is scaled up only that far, so that it mixes with no other.
    """
    scales = np.sqrt(np.maximum(np.abs(matrix.diagonal()), floor))
    scales = np.where(scales > 0, scales, scales.max(initial=0.0) or 1.0)
    scaled = (matrix + matrix.T) / 2 / scales / scales[:, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled, posinf=0.0, neginf=0.0))
    return values, vectors.T, scales
