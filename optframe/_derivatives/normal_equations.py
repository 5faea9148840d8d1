"""Solves (J'J + D) p = b for a sparse J and a diagonal D, in memory linear in J's nonzeros.

Conjugate gradients need only products with J. Once they prove slow, a sparse factor of J'J becomes
their preconditioner, provided that its fill is known beforehand to be modest.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from optframe._calls.sparse_matrices import Sparse, is_operator, scaled, scipy_sparse
from optframe._values.arrays import Array

Preconditioner: TypeAlias = Callable[[Array], Array]

# Conjugate gradients get so many products for each digit before a factor is tried,
_PRODUCTS_A_DIGIT = 8
# and so many if none is to be had.
_MOST_A_DIGIT = 200
# A factor still serves when the damping has changed by this ratio.
_SIMILAR = 2.0
# The residual of a factored system measures the error itself, so fewer digits of it are needed.
_FACTORED_TOLERANCE = 1e-5
# J'J may take this many times the memory of J, and the bound on its factor as many times that.
_MOST_FILL = 50
_ALWAYS_AFFORDABLE = 2 * 10**6
# Up to this fill, no better order of the variables is looked for.
_LOW_FILL = 10
# This on a unit diagonal keeps rounding from making the factor indefinite.
_SHIFT = 1e-14


class Solution(NamedTuple):
    """``vector`` lowers the quadratic even where the solve has not ``converged``."""

    vector: Array
    converged: bool


class _Plan(NamedTuple):
    """An order of the variables, and SuperLU's name for how it may improve on that."""

    order: Any
    method: str


class _Factor(NamedTuple):
    """The ``inverse`` of one damped J'J, or None if it is not to be had."""

    matrix: Sparse
    damping: Array
    inverse: Preconditioner | None

    def suits(self, matrix: Sparse, damping: Array) -> bool:
        """Whether it serves these equations too."""
        similar = (self.damping <= _SIMILAR * damping) & (damping <= _SIMILAR * self.damping)
        return matrix is self.matrix and bool(similar.all())


class NormalEquations:
    """The solves of one fit. What one Jacobian shows of their difficulty holds for the next."""

    def __init__(self) -> None:
        self._hard = False
        self._plan: _Plan | None = None
        self._planned: Any = None
        self._factor: _Factor | None = None

    def solve(
        self, matrix: Sparse, norms: Array, damping: Array, right: Array, tolerance: float
    ) -> Solution:
        """``norms`` are those of J's columns. A variable of infinite ``damping`` stays at 0."""
        diagonal, digits = norms * norms + damping, math.ceil(-math.log10(tolerance))
        units = np.where(diagonal > 0, 1 / np.sqrt(diagonal), 0.0)
        extra, transposed = np.where(units > 0, damping / diagonal, 1.0), matrix.T

        def product(vector: Array) -> tuple[Array, float]:
            image, damped = matrix @ (units * vector), extra * vector
            return units * (transposed @ image) + damped, float(image @ image + damped @ vector)

        right = np.where(units > 0, right * units, 0.0)
        if not self._hard:
            most = _PRODUCTS_A_DIGIT * digits
            found = _conjugate_gradients(product, right, None, tolerance, most)
            if found.converged:
                return Solution(units * found.vector, True)
            self._hard = True
        if self._factor is None or not self._factor.suits(matrix, damping):
            self._factor = None  # Free the old one first.
            self._factor = _Factor(matrix, damping.copy(), self._factored(matrix, units, extra))
        if (inverse := self._factor.inverse) is not None:
            tolerance = max(tolerance, _FACTORED_TOLERANCE)
        most = digits * (_MOST_A_DIGIT if inverse is None else _PRODUCTS_A_DIGIT)
        found = _conjugate_gradients(product, right, inverse, tolerance, most)
        return Solution(units * found.vector, found.converged)

    def _factored(self, matrix: Sparse, units: Array, extra: Array) -> Preconditioner | None:
        if is_operator(matrix):
            return None
        lengths = np.diff(matrix.indptr).astype(float)
        if lengths @ lengths > max(_MOST_FILL * matrix.nnz, _ALWAYS_AFFORDABLE):
            return None  # One full row is enough to make J'J dense.
        sparse = scipy_sparse()
        # The plan is made from where entries are stored, since any that is 0 now may not stay so.
        if not np.array_equal(matrix.indices, self._planned):
            stored = sparse.csr_array(
                (np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
            )
            self._plan = _plan(sparse.csr_array(stored.T @ stored + sparse.identity(units.size)))
            self._planned = matrix.indices
        if self._plan is None:
            return None
        order, method = self._plan
        columns = scaled(matrix, columns=units).tocsc()[:, order]
        gram = sparse.csc_array(columns.T @ columns + sparse.diags(extra[order] + _SHIFT))
        # Older versions of SciPy do not narrow the indices for SuperLU themselves.
        gram.indices, gram.indptr = gram.indices.astype(np.intc), gram.indptr.astype(np.intc)
        try:
            factor = sparse.linalg.splu(
                gram, permc_spec=method, diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except RuntimeError:  # A pivot has rounded to 0.
            return None

        def precondition(residual: Array) -> Array:
            solution = np.empty_like(residual)
            # The matrix is symmetric, and SuperLU solves with its transpose in half the time.
            solution[order] = factor.solve(residual[order], trans="T")
            return solution

        return precondition


def _plan(gram: Sparse) -> _Plan | None:
    """Bound the fill in two orders: one that suits shared variables, and one that suits grids."""
    orders = (
        np.argsort(np.diff(gram.indptr), kind="stable"),
        scipy_sparse().csgraph.reverse_cuthill_mckee(gram, symmetric_mode=True),
    )
    fill, order = min(((_envelope(gram, order), order) for order in orders), key=lambda p: p[0])
    if fill <= _LOW_FILL * gram.nnz:
        return _Plan(order, "NATURAL")
    affordable = fill <= max(_MOST_FILL * gram.nnz, _ALWAYS_AFFORDABLE)
    return _Plan(order, "MMD_AT_PLUS_A") if affordable else None


def _envelope(gram: Sparse, order: Any) -> int:
    """The entries between each row's first and its diagonal. A factor fills in no others."""
    places = np.argsort(order)
    return int((places - np.minimum.reduceat(places[gram.indices], gram.indptr[:-1])).sum())


def _conjugate_gradients(
    product: Callable[[Array], tuple[Array, float]],
    right: Array,
    precondition: Preconditioner | None,
    tolerance: float,
    most: int,
) -> Solution:
    """``product`` also gives the curvature, as a sum of squares that cannot cancel."""
    solution, direction = np.zeros(right.size), np.zeros(right.size)
    if not (unit := float(np.abs(right).max())):
        return Solution(solution, True)
    residual, before, first = right / unit, math.inf, 0.0
    for _ in range(most):
        guess = residual if precondition is None else precondition(residual)
        left = float(guess @ residual)
        if abs(left) <= tolerance**2 * (first := first or left):
            return Solution(unit * solution, True)
        direction *= left / before
        direction += guess
        image, curvature = product(direction)
        if not (curvature > 0 and left > 0):
            break
        solution += left / curvature * direction
        residual -= left / curvature * image
        before = left
    return Solution(unit * solution, False)
