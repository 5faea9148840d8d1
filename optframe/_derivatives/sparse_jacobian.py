"""A Jacobian that is kept as a sparse matrix, or as an operator."""

import functools
import math
from collections.abc import Callable

import numpy as np

from optframe._calls.memory import require_memory
from optframe._calls.sparse_matrices import Sparse, dense, is_operator
from optframe._derivatives.jacobian import BLOCK, SIGNIFICANT, Jacobian
from optframe._derivatives.normal_equations import NormalEquations, Solution
from optframe._values.arrays import Array

# So many random products estimate the norms of an operator's columns.
_PROBES = 8
# The relative residual of the equations that will do for a step.
_STEP_TOLERANCE = 1e-3
# A direction is faint if the variables' whole sizes change F by less than the first share along it,
# and its curvature is below the second share of theirs.
_FAINT, _SOFT = 1e-7, 1e-8


class LargeJacobian(Jacobian):
    """Implements ``SparseJacobian``. Only standard errors need its dense ``root`` and ``axes``.

    ``stiffness`` is F over the square of each variable's size. ``equations`` is shared by all the
    Jacobians of a fit.
    """

    matrix: Sparse

    def __init__(
        self,
        matrix: Sparse,
        errors: Callable[[], Array] | float,
        equations: NormalEquations,
        stiffness: Array,
    ) -> None:
        super().__init__(matrix, errors)
        self._equations, self._stiffness = equations, stiffness

    @functools.cached_property
    def norms(self) -> Array:
        """The norm of each column. An operator's are estimates."""
        matrix = self.matrix
        if not is_operator(matrix):
            return np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))
        rng = np.random.default_rng(0)
        probes = (self.transposed_times(rng.normal(size=matrix.shape[0])) for _ in range(_PROBES))
        return np.sqrt(sum(probe**2 for probe in probes) / _PROBES)

    @functools.cached_property
    def ridge(self) -> Array:
        """The curvature that counts as none. Without it, J's errors would give endless steps."""
        faint = np.minimum(_FAINT * self._stiffness, _SOFT * self.norms**2)
        return np.where(self.norms > 0, (SIGNIFICANT * self.errors) ** 2 + faint, 0.0)

    @functools.cached_property
    def root(self) -> Array:
        """A dense R with R'R = J'J, from a few rows at a time."""
        if is_operator(self.matrix):
            return Jacobian(self.dense(), 0.0).root
        count, size = self.matrix.shape
        root, rows = np.zeros((0, size)), max(BLOCK, size)
        for start in range(0, count, rows):
            block = np.vstack([root, self.matrix[start : start + rows].toarray()])
            root = np.asarray(np.linalg.qr(block, mode="r"))
        return root

    def times(self, vector: Array, /) -> Array:
        """J times a step."""
        return np.asarray(self.matrix @ vector)

    def transposed_times(self, vector: Array, /) -> Array:
        """J' times a vector with an entry for each residual."""
        return np.asarray(self.matrix.T @ vector)

    def solve(self, vector: Array, damping: Array, /) -> Array:
        """The solution of (J'J + diag(damping)) p = vector, as accurate as a step needs it."""
        return self.solution(vector, damping, _STEP_TOLERANCE).vector

    def solution(self, vector: Array, damping: Array, tolerance: float) -> Solution:
        """The same to a given ``tolerance``, and whether that was reached."""
        damping = damping + self.ridge
        return self._equations.solve(self.matrix, self.norms, damping, vector, tolerance)

    def dense(self) -> Array:
        """All the entries."""
        count, size = self.matrix.shape
        what = f"The dense form of the {count:,} by {size:,} Jacobian"
        require_memory(2 * count * size, what, "Use the default method, and no covariance.")
        return np.asarray(dense(self.matrix))

    def undefined_entry(self) -> tuple[int, int, float] | None:
        """The row, column and value of an entry that is not finite, if there is one."""
        if not is_operator(self.matrix):
            if np.isfinite(self.matrix.data).all():
                return None
            entries = self.matrix.tocoo()
            first = int(np.argmin(np.isfinite(entries.data)))
            return int(entries.row[first]), int(entries.col[first]), float(entries.data[first])
        if np.isfinite(self.norms).all():
            return None
        column = int(np.argmin(np.isfinite(self.norms)))
        row = int(np.argmin(np.isfinite(self.times(np.eye(1, self.norms.size, column)[0]))))
        return row, column, math.nan
