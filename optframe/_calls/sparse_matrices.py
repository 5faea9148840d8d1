"""A user's sparse Jacobians and operators: which stay so, and how they are checked and recorded.

SciPy is imported only once the user has given one of its objects, or a pattern.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from optframe._values.arrays import Array
from optframe._values.extras import optional_import

Sparse: TypeAlias = Any
"""A real ``csr_array`` or ``LinearOperator``."""

# Up to so many variables and entries, dense factors are quick, and tell more about each direction.
_DENSE_VARIABLES, _DENSE_ENTRIES = 200, 10**7
# Beyond this share of nonzeros, a tall sparse matrix saves nothing.
_DENSE_SHARE = 0.25


def scipy_sparse() -> Any:
    """``scipy.sparse``, with its ``linalg`` and ``csgraph``."""
    with optional_import("scipy", "scipy", "A sparse Jacobian"):
        import scipy.sparse.csgraph
        import scipy.sparse.linalg
    return scipy.sparse


def is_operator(matrix: object) -> bool:
    """Whether it gives only products, and no entries."""
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape")


def is_sparse(matrix: object) -> bool:
    """Whether it is one of SciPy's sparse matrices, or an operator."""
    return hasattr(matrix, "tocoo") or is_operator(matrix)


def stays_sparse(count: int, size: int, nonzeros: int) -> bool:
    """Whether a Jacobian of ``count`` rows and ``size`` columns is better not made dense."""
    large = size > _DENSE_VARIABLES or count * size > _DENSE_ENTRIES
    return large and (count < size or nonzeros <= _DENSE_SHARE * count * size)


def dense(matrix: Any) -> Any:
    """The entries of a sparse matrix or an operator. Anything else comes back as it is."""
    if not is_operator(matrix):
        return matrix.toarray() if hasattr(matrix, "toarray") else matrix
    size = matrix.shape[1]
    return np.column_stack([matrix.matvec(np.eye(1, size, k)[0]) for k in range(size)])


def checked(label: str, given: Any, shape: tuple[int, int], *, complex_rows: bool) -> Sparse:
    """A fresh real form of it. The imaginary parts of ``complex_rows`` follow the real ones."""
    sparse = scipy_sparse()
    if not is_sparse(given):
        given = np.asarray(given)
        given = given.reshape(-1, shape[1]) if given.size == shape[0] * shape[1] else given
    if tuple(given.shape) != shape:
        hint = " It looks transposed." if tuple(given.shape) == shape[::-1] else ""
        raise ValueError(
            f"{label} has shape {given.shape}, but must have shape {shape}: a row for each "
            f"residual, and a column for each variable.{hint}"
        )
    if np.dtype(getattr(given, "dtype", float)).kind == "c" and not complex_rows:
        raise TypeError(f"{label} is complex, but the residuals are real")
    if is_operator(given):
        return _real_operator(label, given, complex_rows)
    matrix = sparse.csr_array(given)
    if complex_rows:
        matrix = sparse.csr_array(sparse.vstack([matrix.real, matrix.imag]))
    matrix = matrix.astype(np.float64)
    matrix.sum_duplicates()
    return matrix


def _real_operator(label: str, given: Any, complex_rows: bool) -> Sparse:
    count, size = given.shape

    def forward(vector: Array) -> Array:
        product = np.ravel(given.matvec(vector.flatten()))
        return np.array(np.append(product.real, product.imag) if complex_rows else product, float)

    def backward(vector: Array) -> Array:
        weights = vector[:count] + 1j * vector[count:] if complex_rows else vector
        try:
            return np.array(np.real(given.rmatvec(weights.flatten())), float).ravel()
        except NotImplementedError:
            raise TypeError(f"{label} is an operator without rmatvec, which J'r needs") from None

    shape = count * (1 + complex_rows), size
    return scipy_sparse().linalg.LinearOperator(shape, forward, backward, dtype=float)


def scaled(matrix: Sparse, rows: Array | None = None, columns: Array | None = None) -> Sparse:
    """The matrix with a factor on each row, or on each column. A factor of 0 clears a column."""
    sparse = scipy_sparse()
    if is_operator(matrix):
        if rows is not None:
            matrix = sparse.linalg.aslinearoperator(sparse.diags(rows)) @ matrix
        if columns is not None:
            matrix = matrix @ sparse.linalg.aslinearoperator(sparse.diags(columns))
        return matrix
    data = matrix.data
    if rows is not None:
        data = data * np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        factors = columns[matrix.indices]
        data = np.where(factors == 0, 0.0, data * factors)
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def to_record(matrix: Sparse) -> Array:
    """For a journal: values, rows and columns, or nothing for an operator."""
    if is_operator(matrix):
        return np.empty(0)
    entries = matrix.tocoo()
    # Only its length tells this from the record of a dense matrix, so the two must differ.
    padding = [0.0] if 3 * entries.nnz == math.prod(matrix.shape) else []
    return np.concatenate([entries.data, entries.row, entries.col, padding])


def from_record(record: Array, shape: tuple[int, int]) -> Sparse:
    """The matrix that ``to_record`` was given."""
    values, rows, columns = record[: record.size // 3 * 3].reshape(3, -1)
    return scipy_sparse().csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
