"""Calls of the user's residuals and Jacobian, and checks of what comes back."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from optframe._calls import sparse_matrices
from optframe._calls.memory import require_dense_fit
from optframe._calls.precision import PrecisionGuess
from optframe._calls.sparse_matrices import Sparse, is_operator, is_sparse, stays_sparse
from optframe._calls.user_function import FLOAT64, UserFunction, real_answer
from optframe._values.arrays import Array, same
from optframe._values.layout import Layout

UNDEFINED = np.empty(0)
"""Stands for the residuals where the user's function raised an exception that ``catch`` names."""
_INSPECTED = 100  # About so many entries of a Jacobian show its precision.


def half_square(residuals: Array) -> float:
    """F, or NaN where the residuals are undefined."""
    return float(residuals.dot(residuals)) / 2 if residuals.size else math.nan


class ResidualFunction(UserFunction):
    """The ``Source`` of F = |r|^2 / 2. Points are flat and in the user's units.

    Attributes:
        count: The number of residuals, or 0 until the first call has shown it.
        has_jacobian: Whether the user gives the Jacobian.
        complex: Whether the residuals are complex. Their real parts then come first, and their
            imaginary parts follow as further residuals.
        sparse: Whether the user's Jacobians are kept sparse. The first decides for them all.
    """

    records_itself = True
    """Tells a journal that it is to hold the residuals, and not F."""
    jacobian_label, row = "The Jacobian", "residual"
    sparse: bool | None = None

    def __init__(
        self,
        fun: Callable[[Array], object],
        jac: Callable[[Array], object] | None,
        *,
        paired: bool,
        layout: Layout,
        catch: tuple[type[Exception], ...],
    ) -> None:
        super().__init__(fun, jac, paired=paired, layout=layout, catch=catch)
        self.count = 0
        self.complex = False
        self.has_jacobian = paired or jac is not None
        self._guess = PrecisionGuess()
        # A step is usually one of the last two trials, so their Jacobians are worth keeping.
        self._paired_jacobians: deque[tuple[Array, Array]] = deque(maxlen=2)

    def residuals(self, x: Array) -> Array:
        """The residuals, flat and fresh."""
        try:
            returned = self._fun(x.copy() if self._flat else x.reshape(self._shape).copy())
        except self._catch:
            return UNDEFINED
        if not self._paired:
            return self._checked(returned)
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise TypeError(
                "With jac=True, the function must return the pair (residuals, Jacobian). Return "
                "both, or leave jac out."
            )
        residuals = self._checked(returned[0])
        if np.isfinite(residuals).all():
            self._paired_jacobians.append((x, self._matrix(returned[1])))
        return residuals

    def needs_residuals(self, x: Array) -> bool:
        """Whether ``jacobian`` would have to call the residual function again."""
        return self._paired and not any(same(x, known) for known, _ in self._paired_jacobians)

    def jacobian(self, x: Array) -> Array | Sparse:
        """The user's Jacobian, m by n and fresh. It is NaN where it is undefined."""
        if self._jac is not None:
            try:
                returned = self._jac(x.reshape(self._shape).copy())
            except self._catch:
                return self._undefined_jacobian()
            return self._matrix(returned)
        if self.needs_residuals(x):
            self.residuals(x)
        for known, matrix in self._paired_jacobians:
            if same(x, known):
                return matrix
        return self._undefined_jacobian()

    def recalled_jacobian(self, record: Array) -> Array | Sparse | None:
        """The Jacobian in a journal's ``record``, or None for an operator, which none can hold."""
        shape = self.count, self._size
        self.sparse = record.size != self.count * self._size
        if not self.sparse:
            return record.reshape(shape)
        return sparse_matrices.from_record(record, shape) if record.size else None

    def jacobian_eps(self, matrix: Array | Sparse) -> float:
        """Single precision's epsilon if the Jacobians so far look computed in it, and else 0."""
        if self._guess.undecided and not is_operator(matrix):
            entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
            for entry in entries.flat[:: 1 + 2 * (entries.size // (2 * _INSPECTED))].tolist():
                self._guess.inspect(entry)
        return self._guess.eps

    def answers(self, points: Sequence[np.ndarray], executor: Executor | None) -> Iterator[object]:
        """What the function returns at each point, in order. ``read`` makes sense of each."""
        if executor is None:
            return map(self._answer, points)
        return self._submit([x.copy() for x in points], executor)

    def read(self, returned: object, *, imaginary: bool) -> Array:
        """The residuals in one of the ``answers``, or their imaginary parts."""
        if _was_caught(returned):
            return UNDEFINED
        if imaginary and self.complex:
            raise TypeError(
                "Complex-step differences need real residuals, and these are complex at a real x. "
                "Leave jac out, or use jac='central'."
            )
        return self._checked(_imaginary(returned) if imaginary else returned)

    def as_given(self, residuals: Array) -> np.ndarray:
        """A flat copy of some residuals, complex if the user's are."""
        if not self.complex:
            return residuals.copy()
        real, imaginary = np.split(residuals, 2)
        joined: np.ndarray = real + 1j * imaginary
        return joined

    def _answer(self, x: np.ndarray) -> object:
        try:
            returned = self._fun(x.copy() if self._flat else x.reshape(self._shape).copy())
        except self._catch:
            return math.nan
        return returned[0] if self._paired and isinstance(returned, tuple | list) else returned

    def _scalar(self, returned: object) -> float:
        return math.nan if _was_caught(returned) else half_square(self._checked(returned))

    def _checked(self, returned: object) -> Array:
        count = self.count
        if (
            type(returned) is np.ndarray
            and returned.dtype is FLOAT64
            and returned.size == count > 1
            and not self.complex
        ):
            return returned.flatten()  # The usual answer needs no other check.
        if isinstance(returned, tuple) and list(map(np.ndim, returned)) == [1, 2]:
            raise TypeError(
                "The residual function returned a pair. If that is (residuals, Jacobian), pass "
                "jac=True; otherwise return one array."
            )
        array = _numbers("The residual function", returned)
        if self.count and array.ndim == 0 and not np.isfinite(array):
            return UNDEFINED
        if array.dtype.kind == "c" and not self.complex:
            if self.count:
                raise TypeError(
                    "The residuals were real at x0, but are complex now. If the model has left its "
                    "domain, give bounds. Otherwise return complex numbers at every x."
                )
            self.complex = True
        parts = 1 + self.complex
        if self.complex:
            array = np.stack([array.real, array.imag])
        if array.size == 0 and not self.count:
            raise ValueError("The residual function returned no residuals: its array is empty")
        self.count = self.count or array.size
        if array.size != self.count:
            before, now = self.count // parts, array.size // parts
            raise ValueError(
                f"The residuals changed length, from {before} at x0 to {now}: index "
                f"{min(before, now)} is the first that only one of the two has. Return "
                "the same residuals at every x, with 0 for one that is to be left out."
            )
        if array.dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(array.dtype).eps))
        return array.astype(np.float64, order="C").ravel()

    def _undefined_jacobian(self) -> Array | Sparse:
        if self.sparse:
            return sparse_matrices.from_record(np.array([math.nan, 0, 0]), (self.count, self._size))
        return np.full((self.count, self._size), math.nan)

    def _matrix(self, returned: object) -> Array | Sparse:
        layout, name = self._layout, self.jacobian_label
        blocks = [(name, returned, layout.shape)]
        if isinstance(returned, Mapping) and not is_sparse(returned):  # A dok_array is a dict.
            parts = sorted(layout.match(name, returned), key=lambda pair: pair[0].start)
            blocks = [(part.label(name), given, part.shape) for part, given in parts]
        if self.sparse is None:
            self.sparse = any(is_sparse(given) for _, given, _ in blocks) and stays_sparse(
                self.count, self._size, sum(self._nonzeros(*block[1:]) for block in blocks)
            )
            if not self.sparse:
                require_dense_fit(self.count, self._size)
        if len(blocks) == 1:
            return (self._sparse_block if self.sparse else self._block)(*blocks[0])
        if not self.sparse:
            return np.hstack([self._block(*block) for block in blocks])
        for label, given, _ in blocks:
            if is_operator(given):
                raise TypeError(
                    f"{label} is an operator. Return one for all the variables instead."
                )
        sparse = sparse_matrices.scipy_sparse()
        return sparse.csr_array(sparse.hstack([self._sparse_block(*block) for block in blocks]))

    def _nonzeros(self, given: object, shape: tuple[int, ...]) -> int:
        return getattr(given, "nnz", 0) if is_sparse(given) else self.count * math.prod(shape)

    def _sparse_block(self, label: str, returned: object, shape: tuple[int, ...]) -> Sparse:
        wanted = self.count // (1 + self.complex), math.prod(shape)
        given = returned if is_sparse(returned) else _numbers(label, returned)
        return sparse_matrices.checked(label, given, wanted, complex_rows=self.complex)

    def _block(self, label: str, returned: object, shape: tuple[int, ...]) -> Array:
        dense = sparse_matrices.dense(returned)
        if not self.complex:
            return _real_block(label, real_answer(label, dense), self.count, shape, self.row)
        array = _numbers(label, dense)
        parts = array.real, array.imag
        return np.vstack([_real_block(label, part, self.count // 2, shape) for part in parts])


def _numbers(label: str, returned: object) -> np.ndarray:
    """What the user's function returned, as an array of real or complex numbers."""
    try:
        return real_answer(label, returned)
    except TypeError:
        with contextlib.suppress(TypeError, ValueError):
            array: np.ndarray = np.ma.asarray(returned)
            if array.dtype.kind == "c":
                return np.asarray(np.ma.filled(array, math.nan))
        raise


def _real_block(
    label: str, array: np.ndarray, count: int, shape: tuple[int, ...], row: str = "residual"
) -> Array:
    """The derivatives of ``count`` residuals by variables of a shape, as a fresh matrix."""
    size = math.prod(shape)
    ends_with_variables = size == 1 or array.shape[-1:] == (size,)
    if array.size != count * size or not (
        ends_with_variables or array.shape[-len(shape) :] == shape
    ):
        hint = " It looks transposed." if array.shape == (size, count) else ""
        raise ValueError(
            f"{label} has shape {array.shape}, but must have shape {(count, *shape)}: a row for "
            f"each {row}, and a column for each variable.{hint}"
        )
    return array.astype(np.float64).reshape(count, size)


def _was_caught(returned: object) -> bool:
    return isinstance(returned, (float, complex)) and returned != returned


def _imaginary(returned: object) -> object:
    if not np.iscomplexobj(array := np.asarray(returned)):
        raise TypeError(
            "Complex-step differences need the residual function to carry a complex x through, "
            "but it returned real numbers. Avoid float(), abs() and math.*, or use jac='central'."
        )
    return array.imag
