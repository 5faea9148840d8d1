"""``jac_sparsity``: where a Jacobian may be nonzero, and which columns can share a difference.

Reference: A. R. Curtis, M. J. D. Powell and J. K. Reid, On the estimation of sparse Jacobian
matrices (1974).
"""

import functools
import itertools
from typing import Any

import numpy as np

from optframe._calls.sparse_matrices import Sparse, scipy_sparse
from optframe._derivatives.stencil import Indices
from optframe._values.arrays import Array


class Pattern:
    """The entries, column by column.

    Attributes:
        rows: The row of each entry.
        columns: Its column.
        group: The group of each column. No two columns of a group have an entry in the same row.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix, self.shape = matrix, matrix.shape
        self.rows: Indices = matrix.indices.astype(np.intp)
        self.columns: Indices = np.repeat(np.arange(self.shape[1]), np.diff(matrix.indptr))

    @classmethod
    def parse(cls, given: Any, size: int) -> "Pattern":
        """From the user's array or sparse matrix, for ``size`` variables."""
        matrix = given if hasattr(given, "tocsc") else np.asarray(given)
        if matrix.dtype.kind not in "biuf":
            raise TypeError(
                f"jac_sparsity must be an array or a sparse matrix, not {type(given).__name__}"
            )
        if matrix.ndim != 2 or matrix.shape[1] != size:
            raise ValueError(
                f"jac_sparsity has shape {matrix.shape}, but must have a row for each residual, "
                f"and a column for each of the {size:,} variables"
            )
        return cls(scipy_sparse().csc_array(scipy_sparse().csc_array(matrix, copy=True) != 0))

    def for_residuals(self, count: int, *, complex_rows: bool) -> "Pattern":
        """The pattern of ``count`` real residuals, once the first call has shown them."""
        if self.shape[0] != (wanted := count // (1 + complex_rows)):
            raise ValueError(
                f"jac_sparsity has {self.shape[0]:,} rows, but there are {wanted:,} residuals"
            )
        return Pattern(scipy_sparse().vstack([self._matrix] * 2).tocsc()) if complex_rows else self

    @functools.cached_property
    def group(self) -> Indices:
        """Each column takes the first group that none of its rows has met yet."""
        met, groups, rows = [0] * self.shape[0], [], self.rows.tolist()  # A bit for each group.
        for start, stop in itertools.pairwise(self._matrix.indptr.tolist()):
            own, taken = rows[start:stop], 0
            for row in own:
                taken |= met[row]
            bit = ~taken & (taken + 1)
            for row in own:
                met[row] |= bit
            groups.append(bit.bit_length() - 1)
        return np.array(groups, dtype=np.intp)

    @functools.cached_property
    def entries(self) -> list[Indices]:
        """The entries of each group."""
        groups = self.group[self.columns]
        ends = np.cumsum(np.bincount(groups, minlength=int(self.group.max()) + 1))
        return np.split(np.argsort(groups, kind="stable"), ends[:-1])

    def groups_of(self, columns: Indices) -> list[int]:
        """The groups that hold some columns."""
        groups: list[int] = np.flatnonzero(np.bincount(self.group[columns])).tolist()
        return groups

    def norms(self, values: Array) -> Array:
        """The norm of each column, given the value of each entry."""
        return np.sqrt(np.bincount(self.columns, values * values, self.shape[1]))

    def matrix(self, values: Array) -> Sparse:
        """The matrix with these entries."""
        parts = values, self._matrix.indices, self._matrix.indptr
        return scipy_sparse().csc_array(parts, shape=self.shape).tocsr()
