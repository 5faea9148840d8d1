"""Calls of the user's function, and checks of what comes back."""

import contextvars
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Protocol

import attrs
import numpy as np

from optframe._calls.error_state import ErrorState
from optframe._values.arrays import EPS, Array
from optframe._values.layout import Layout, in_order
from optframe._values.validation import is_masked, mask_as_nan

FLOAT64 = np.dtype(np.float64)


class Source(Protocol):
    """Where evaluations come from. Points are flat and in the user's units.

    F is NaN where the user's function raised an exception that ``catch`` names.
    """

    @property
    def eps(self) -> float:
        """The precision of the coarsest floating-point type that F has returned."""
        ...

    def evaluate(self, x: Array) -> tuple[float, Array | None]:
        """F, with the gradient if the same call gives it."""
        ...

    def gradient(self, x: Array) -> Array:
        """The gradient, from the user's separate function."""
        ...

    def values(self, points: Sequence[Array], executor: Executor) -> Iterator[float]:
        """F at each point, in order, computed on ``executor``."""
        ...

    def imaginary_parts(
        self, x: Array, steps: Sequence[tuple[int, float]], executor: Executor | None
    ) -> Iterator[float]:
        """Im F(x + i h e_k) for each (k, h) of ``steps``, in order."""
        ...


@attrs.frozen
class Bound:
    """A function with its extra arguments. Unlike a closure, it can go to another process."""

    function: Callable[..., object]
    args: tuple[object, ...]

    def __call__(self, x: object) -> object:
        """Call the function at x."""
        return self.function(x, *self.args)


class UserFunction:
    """The ``Source`` that calls the user's code, on copies, under the user's NumPy error state."""

    def __init__(
        self,
        fun: Callable[[Array], object],
        jac: Callable[[Array], object] | None,
        *,
        paired: bool,
        layout: Layout,
        catch: tuple[type[Exception], ...],
    ) -> None:
        self.eps = EPS
        self._portable_fun = fun
        self._fun = with_present_error_state(fun)
        self._jac = None if jac is None else with_present_error_state(jac)
        self._error_state = ErrorState.present()
        self._flat = len(layout.shape) == 1
        self._paired = paired
        self._layout = layout
        self._shape = layout.shape
        self._size = layout.size
        self._catch = catch

    def evaluate(self, x: Array) -> tuple[float, Array | None]:
        """F, with the gradient if the same call gives it."""
        try:
            returned = self._fun(x.copy() if self._flat else x.reshape(self._shape).copy())
        except self._catch:
            return math.nan, None
        if not self._paired:
            return self._scalar(returned), None
        if not (isinstance(returned, (tuple, list)) and len(returned) >= 2):
            raise TypeError(
                "With jac=True, fun must return the pair (value, gradient), but it returned "
                f"{_describe(returned)}. Return both, or leave jac out."
            )
        value, jac = returned[0], returned[1]  # As in SciPy, anything further is the user's own.
        value = float(value) if isinstance(value, float) else self._scalar(value)
        return value, self._vector(jac) if math.isfinite(value) else None

    def gradient(self, x: Array) -> Array:
        """The gradient, from the user's separate function."""
        assert self._jac is not None
        try:
            returned = self._jac(x.reshape(self._shape).copy())
        except self._catch:
            return np.full(self._size, math.nan)
        return self._vector(returned)

    def values(self, points: Sequence[Array], executor: Executor) -> Iterator[float]:
        """F at each point, in order, computed on ``executor``."""
        return map(self._scalar, self._submit([x.copy() for x in points], executor))

    def imaginary_parts(
        self, x: Array, steps: Sequence[tuple[int, float]], executor: Executor | None
    ) -> Iterator[float]:
        """Im F(x + i h e_k) for each (k, h) of ``steps``, in order."""
        points = (_complex_shift(x, index, step) for index, step in steps)
        if executor is None:
            answers = (_guarded(self._fun, z.reshape(self._shape), self._catch) for z in points)
            return map(_imaginary_part, answers)
        return map(_imaginary_part, self._submit(list(points), executor))

    def _submit(self, points: Sequence[np.ndarray], executor: Executor) -> Iterator[object]:
        fun, catch, state = self._portable_fun, self._catch, self._error_state
        futures = [
            executor.submit(_on_worker, fun, x.reshape(self._shape), catch, state) for x in points
        ]
        try:
            for future in futures:
                yield future.result()
        finally:
            for future in futures:
                future.cancel()

    def _scalar(self, returned: object) -> float:
        if isinstance(returned, float):
            return float(returned)
        if isinstance(returned, tuple | list) and len(returned) == 2 and not self._paired:
            raise TypeError(
                "fun returned a pair. If that is (value, gradient), pass jac=True; otherwise "
                "return one number."
            )
        array = real_answer("fun", returned)
        if array.size != 1:
            raise ValueError(
                f"fun must return one number (a scalar), but it returned {_describe(returned)}. "
                "To fit residuals, return the sum of their squares, or call least_squares."
            )
        if array.dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(array.dtype).eps))
        return float(array.item())

    def _vector(self, returned: object) -> Array:
        if type(returned) is np.ndarray and returned.dtype is FLOAT64:
            if self._flat and returned.shape == self._shape:
                return returned.copy()
        elif self._layout.named and isinstance(returned, Mapping):
            return self._layout.flatten("The gradient", returned)
        else:
            returned, original = real_answer("jac (the gradient)", returned), returned
            if is_masked(original) and returned.ndim == 0:
                return np.full(self._size, math.nan)
        if not in_order(returned.shape, self._shape):
            if self._layout.named:
                raise ValueError(
                    f"The gradient must be a dict with the names of x0, or a flat array of size "
                    f"{self._size}, but it has shape {returned.shape}"
                )
            raise ValueError(
                f"The gradient has shape {returned.shape} (size {returned.size}), but x0 has "
                f"shape {self._shape} (size {self._size}). jac must give one derivative for each "
                "variable, in the order of x0."
            )
        return returned.astype(np.float64, order="C").ravel()


def real_answer(name: str, returned: object) -> np.ndarray:
    """What the user's function ``name`` returned, as an array of real numbers."""
    if returned is None:
        raise TypeError(f"{name} returned None. Is its return statement missing?")
    try:
        array = np.asarray(mask_as_nan(returned))
        if array.dtype == object:
            array = np.array([float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError):
        array = np.array("")
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} returned a complex number, but must be real. Return its real part or "
            "its squared modulus, whichever you mean to minimize."
        )
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must return real numbers, not {_describe(returned)}")
    return array


def with_present_error_state(function: Callable[..., object]) -> Callable[..., object]:
    """The solver silences NumPy for its own arithmetic. The user's code must not notice."""
    if np.__version__.startswith("1."):
        return np.errstate(**np.geterr())(function)
    # NumPy 2 keeps that state in a context variable, and switching contexts is far quicker.
    run: Callable[..., object] = contextvars.copy_context().run
    return functools.partial(run, function)


def _guarded(
    fun: Callable[[Array], object], x: np.ndarray, catch: tuple[type[Exception], ...]
) -> object:
    try:
        return fun(x)
    except catch:
        return complex(math.nan, math.nan) if x.dtype.kind == "c" else math.nan


def _on_worker(
    fun: Callable[[Array], object],
    x: np.ndarray,
    catch: tuple[type[Exception], ...],
    error_state: ErrorState,
) -> object:
    with error_state.applied():
        return _guarded(fun, x, catch)


def _complex_shift(x: Array, index: int, step: float) -> np.ndarray:
    shifted = x.astype(np.complex128)
    shifted[index] += 1j * step
    return shifted


def _imaginary_part(returned: object) -> float:
    if is_masked(returned):
        return math.nan
    if not np.iscomplexobj(np.asarray(returned)):
        raise TypeError(
            "Complex-step differences need fun to carry a complex x through to a complex value, "
            "but it returned a real one. Avoid float(), abs() and math.*, or use jac='central'."
        )
    return float(np.asarray(returned).imag.item())


def _describe(returned: object) -> str:
    if isinstance(returned, np.ndarray):
        return f"an array of shape {returned.shape} and type {returned.dtype}"
    if isinstance(returned, tuple | list):
        return f"a {type(returned).__name__} of length {len(returned)}"
    return f"a {type(returned).__name__}"
