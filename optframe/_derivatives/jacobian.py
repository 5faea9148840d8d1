"""A Jacobian with its error, and the directions that it determines."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optframe._values.arrays import Array, Mask, every, row_norms

# A singular value counts as zero unless it is this many times the error of a column.
SIGNIFICANT = 10.0
# J'J squares the condition number. Below this, its factor still has half of its digits.
_WELL_CONDITIONED = 1e8
# Rows are factored in blocks that fit in the processor's cache.
BLOCK = 2048
# Up to this many entries, factoring J takes longer than working with J itself.
_SMALL = 500
# Beyond this condition number, an error in the seventh digit of J could spoil a standard error.
_ILL_CONDITIONED = 1e4


class Axes(NamedTuple):
    """The singular directions of J in some of the variables. Each is a row, with n entries.

    Attributes:
        determined: Steps R that change the residuals by orthonormal vectors, so inv(J'J) = R'R.
        null: Steps that change them by less than 1, and by nothing as far as is known.
        margin: The least singular value of a determined axis, over the error in J.
    """

    determined: Array
    null: Array
    margin: float


class Jacobian:
    """The derivatives of the residuals at a point.

    Attributes:
        matrix: m by n.
        sharp: Whether its softest directions have been measured along themselves.
    """

    sharp = False

    def __init__(self, matrix: Array, errors: Callable[[], Array] | float) -> None:
        """``errors`` computes each column's error, or is the relative error of every column."""
        self.matrix = matrix
        self._errors = errors
        self._axes: dict[bytes, Axes] = {}

    @functools.cached_property
    def norms(self) -> Array:
        """The norm of each column."""
        return row_norms(self.matrix.T)

    @functools.cached_property
    def errors(self) -> Array:
        """The norm of the error in each column."""
        return self._errors() if callable(self._errors) else self._errors * self.norms

    @functools.cached_property
    def root(self) -> Array:
        """A matrix R of few rows, with R'R = J'J."""
        if self.matrix.size <= _SMALL:
            return self.matrix
        matrix, norms = self.matrix, self.norms
        if len(matrix) > BLOCK and ((norms > 1e-140) & (norms < 1e140)).all():
            values, vectors = np.linalg.eigh(matrix.T @ matrix / np.outer(norms, norms))
            if values[0] * _WELL_CONDITIONED > values[-1]:
                root: Array = np.sqrt(values)[:, None] * vectors.T * norms
                return root
        rows = max(BLOCK, 4 * norms.size)
        while len(matrix) > rows:
            starts = range(0, len(matrix), rows)
            matrix = np.vstack([np.linalg.qr(matrix[k : k + rows], mode="r") for k in starts])
        return np.asarray(np.linalg.qr(matrix, mode="r"))

    def transposed_times(self, vector: Array, /) -> Array:
        """J' times a vector with an entry for each residual."""
        product: Array = vector.dot(self.matrix)
        return product

    def dense(self) -> Array:
        """All the entries."""
        return self.matrix

    def undefined_entry(self) -> tuple[int, int, float] | None:
        """The row, column and value of an entry that is not finite, if there is one."""
        if every(finite := np.isfinite(self.matrix)):
            return None
        row, column = map(int, np.argwhere(~finite)[0])
        return row, column, self.matrix.item(row, column)

    def axes(self, free: Mask) -> Axes:
        """The singular directions in the ``free`` variables."""
        if (known := self._axes.get(free.tobytes())) is not None:
            return known
        # With each column in units of its own error, one threshold serves them all.
        units = np.where(self.errors > 1e-300, self.errors, 1.0)[free]
        basis = np.eye(free.size)[free] / units[:, None]
        axes = self._axes[free.tobytes()] = _singular_axes(
            basis, self.root.compress(free, axis=1) / units
        )
        return axes

    def soft(self, vectors: Array) -> Mask:
        """Which of some directions change the residuals far less than their variables each do."""
        alone = np.abs(vectors) @ self.norms
        soft: Mask = _ILL_CONDITIONED * row_norms(vectors @ self.root.T) < alone
        return soft

    def sharpened(self, free: Mask, basis: Array, images: Array) -> "Jacobian":
        """The same, given its ``images`` of a ``basis``, each of which has an error of norm 1."""
        matrix = self.matrix.copy()
        matrix[:, free] = np.linalg.solve(basis[:, free], images).T
        sharper = Jacobian(matrix, self._errors)
        sharper._axes[free.tobytes()] = _singular_axes(
            basis, np.asarray(np.linalg.qr(images.T, mode="r"))
        )
        sharper.sharp = True
        return sharper


def _singular_axes(basis: Array, images: Array) -> Axes:
    _, values, vectors = np.linalg.svd(images, full_matrices=len(images) < len(basis))
    steps, rank = vectors.dot(basis), int(np.count_nonzero(values > SIGNIFICANT))
    margin = float(values[rank - 1]) if rank else math.inf
    return Axes(steps[:rank] / values[:rank, None], steps[rank:] / SIGNIFICANT, margin)
