"""``hess_inv``, which SciPy's BFGS gives as an array and its L-BFGS-B as an operator."""

import itertools
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optframe._values.arrays import EPS, Array
from optframe._values.state import State

_SCIPY_MAXCOR = 10
# Above this many variables, forming the matrix would cost more than many a whole run.
_LARGEST_MATRIX = 1000


class InverseHessian(np.ndarray[tuple[int, ...], np.dtype[np.float64]]):
    """An array that also has the methods of L-BFGS-B's operator."""

    def todense(self) -> Array:
        """A plain copy of the matrix."""
        return np.array(self)

    def matvec(self, x: ArrayLike) -> Array:
        """The matrix times a vector, or times each column of a matrix."""
        product: Array = np.asarray(self) @ np.asarray(x)
        return product

    matmat = rmatvec = __call__ = matvec

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        # What is computed from it is a plain array or a number.
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class RecentSteps:
    """The last few steps of a run. They give ``hess_inv`` when the direction keeps no matrix."""

    def __init__(self, size: int, maxcor: int | None) -> None:
        self._size = size
        # One point more than there are steps between them.
        self._points: deque[tuple[Array, Array]] = deque(maxlen=int(maxcor or _SCIPY_MAXCOR) + 1)

    def add(self, state: State) -> None:
        """Remember a step's point and gradient."""
        self._points.append((state.x.ravel(), state.jac.ravel()))

    def inverse_hessian(self, start: ArrayLike | None) -> object:
        """BFGS's updates of ``start``, or of the identity as in L-BFGS-B, by the steps kept."""
        changes = ((x - x0, g - g0) for (x0, g0), (x, g) in itertools.pairwise(self._points))
        with np.errstate(all="ignore"):  # A run that diverged must still return.
            # As in L-BFGS-B, a step without positive curvature is passed over.
            pairs = [(s, y) for s, y in changes if EPS * (y @ y) < s @ y < np.inf]
            if start is None and self._size > _LARGEST_MATRIX:
                from scipy.optimize import LbfgsInvHessProduct

                stacked = np.array(pairs).reshape(len(pairs), 2, self._size)
                return LbfgsInvHessProduct(stacked[:, 0], stacked[:, 1])
            matrix = np.eye(self._size) if start is None else np.array(start, float, ndmin=2)
            for s, y in pairs:
                image, curvature = matrix @ y, s @ y
                half = np.outer(s / curvature, (1 + y @ image / curvature) / 2 * s - image)
                matrix += half + half.T
        return matrix.view(InverseHessian)
