"""Calls of the user's ``hess`` and ``hessp``, and checks of what comes back."""

import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any, cast

import attrs
import numpy as np

from optframe._calls.calls import Calls
from optframe._calls.user_function import real_answer, with_present_error_state
from optframe._values.arrays import Array
from optframe._values.layout import Layout, in_order

_NOT_DENSE = np.empty(0)


@attrs.frozen
class Undefined:
    """A Hessian that is all NaN, without the memory that such a matrix would take."""

    size: int

    def matvec(self, vector: Array) -> Array:
        """Its product with any vector."""
        return np.full(self.size, math.nan)


class HessianFunctions:
    """The user's functions, bound to ``args``. They take arrays in ``layout.shape``.

    Each call is counted, is refused once the time is spent, and goes through the journal.
    """

    def __init__(
        self,
        calls: Calls,
        hess: Callable[[Array], object] | None,
        hessp: Callable[[Array, Array], object] | None,
        catch: tuple[type[Exception], ...],
    ) -> None:
        self.calls = cast(Calls, weakref.proxy(calls))
        self.hess = None if hess is None else with_present_error_state(hess)
        self.hessp = None if hessp is None else with_present_error_state(hessp)
        self._catch = catch
        self._layout = calls.layout

    def counted(self, kind: str, request: Array, compute: Callable[[], Array]) -> Array:
        """One call of ``hess`` or ``hessp``, or its record."""
        self.calls.afford(0)
        answer = self.calls.recorded(kind, request, compute)
        self.calls.tally.nhev += 1
        return answer

    def matrix(self, x: Array) -> Any:
        """What ``hess`` returns: an n by n array, or an object that can multiply a vector."""
        assert self.hess is not None
        size, shape = self._layout.size, self._layout.shape
        try:
            returned = self.hess(x.reshape(shape).copy())
        except self._catch:
            return Undefined(size)
        return checked_matrix(returned, self._layout)

    def product(self, x: Array, vector: Array) -> Array:
        """What ``hessp`` returns."""
        assert self.hessp is not None
        shape = self._layout.shape
        try:
            returned = self.hessp(x.reshape(shape).copy(), vector.reshape(shape).copy())
        except self._catch:
            return np.full(x.size, math.nan)
        return checked_product("hessp", returned, self._layout)

    def apply(self, operator: Any, vector: Array) -> Array:
        """A sparse matrix, or a linear operator, times a vector."""
        try:
            if hasattr(operator, "matvec"):
                return checked_product("hess", operator.matvec(vector.copy()), self._layout)
            return checked_product("hess", operator @ vector, self._layout)
        except self._catch:
            return np.full(vector.size, math.nan)


def checked_matrix(returned: Any, layout: Layout) -> Any:
    """What ``hess`` returned, if that is an n by n array or can multiply a vector."""
    size, shape = layout.size, layout.shape
    if not (hasattr(returned, "toarray") or hasattr(returned, "matvec")):
        returned = real_answer("hess (the Hessian)", returned).astype(np.float64)
        if returned.shape == 2 * shape or returned.size == size == 1:
            return returned.reshape(size, size)
    if (found := getattr(returned, "shape", (size, size))) != (size, size):
        raise ValueError(
            f"The Hessian has shape {found}, but x0 has {size} variable(s), so hess must "
            f"return a matrix of shape {(size, size)}. A function that returns the Hessian "
            "times a vector is given as hessp."
        )
    return returned


def checked_product(name: str, returned: object, layout: Layout) -> Array:
    """A product of the Hessian, as a flat vector."""
    if layout.named and isinstance(returned, Mapping):
        return layout.flatten(f"The Hessian's product, from {name},", returned)
    array = real_answer(f"{name} (the Hessian's product)", returned)
    if not in_order(array.shape, layout.shape):
        raise ValueError(
            f"The Hessian's product with a vector, from {name}, has shape {array.shape}, but "
            f"x0 has shape {layout.shape}. It must have one entry for each variable."
        )
    return array.astype(np.float64, order="C").ravel()


class UserHessian:
    """The user's Hessian at one point, in the solver's units. It calls nothing until it must.

    ``on_asymmetry`` is told the largest difference between H[i, j] and H[j, i], as a share of the
    entries in those rows and columns.
    """

    def __init__(
        self, functions: HessianFunctions, x: Array, on_asymmetry: Callable[[float], None]
    ) -> None:
        self._functions = functions
        self._calls = functions.calls
        self._x = self._calls.to_user(x)
        self._called = False
        self._dense: Array | None = None
        self._operator: Any = None
        self._on_asymmetry = on_asymmetry

    @property
    def dense(self) -> Array | None:
        """The matrix, if it has been formed."""
        return self._dense

    def matrix(self) -> Array:
        """All of it. Given only products, that takes n of them."""
        self._call_hess()
        if self._dense is None:
            if self._functions.hess is None:
                units = np.eye(self._x.size)
                self._keep(np.array([self._product(unit) for unit in units]))
            else:
                self._keep(self._calls.recorded("hessian entries", self._x, self._entries))
        assert self._dense is not None
        return self._dense

    def times(self, vector: Array) -> Array:
        """Its product with a vector: by ``hessp``, unless the matrix is at hand."""
        if self._functions.hessp is None:
            self._call_hess()
        if self._dense is not None:
            return self._dense @ vector
        scale = self._calls.scale
        return self._product(vector) if scale is None else self._product(vector * scale) * scale

    def _call_hess(self) -> None:
        if self._called or self._functions.hess is None:
            return

        def compute() -> Array:
            self._operator = self._functions.matrix(self._x)
            return self._operator if isinstance(self._operator, np.ndarray) else _NOT_DENSE

        answer = self._functions.counted("hessian", self._x, compute)
        self._called = True
        if answer.size:
            self._operator = None
            self._keep(answer)

    def _product(self, vector: Array) -> Array:
        functions, x = self._functions, self._x
        request = np.concatenate([x, vector]) if self._calls.recorder else x
        if functions.hessp is not None and not self._called:
            return functions.counted("product", request, lambda: functions.product(x, vector))
        self._calls.afford(0)
        return self._calls.recorded(
            "operator product", request, lambda: functions.apply(self._live_operator(), vector)
        )

    def _entries(self) -> Array:
        operator = self._live_operator()
        if hasattr(operator, "toarray"):
            return real_answer("hess (the Hessian)", operator.toarray()).astype(np.float64)
        return np.array([self._functions.apply(operator, unit) for unit in np.eye(self._x.size)])

    def _live_operator(self) -> Any:
        """A journal holds an operator's products only, so one that it lacks needs the operator."""
        if self._operator is None:
            self._operator = self._functions.matrix(self._x)
        return self._operator

    def _keep(self, entries: Array) -> None:
        matrix, scale = entries.reshape(self._x.size, self._x.size), self._calls.scale
        if scale is not None:
            matrix = matrix * scale * scale[:, None]
        if (matrix != matrix.T).any():
            roots = np.sqrt(np.abs(matrix).max(axis=0) + np.abs(matrix).max(axis=1))
            shares = np.abs(matrix - matrix.T) / np.outer(roots, roots)
            self._on_asymmetry(float(np.nan_to_num(shares).max()))
            matrix = (matrix + matrix.T) / 2
        self._dense = matrix
