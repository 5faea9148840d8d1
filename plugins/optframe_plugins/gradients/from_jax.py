"""Gradients by JAX's reverse mode."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import attrs
import numpy as np

import optframe as of
from optframe_plugins.gradients._jax_copies import forget_copies, wide_types
from optframe_plugins.gradients._shared import (
    DoubleIfPossible,
    Function,
    OfX,
    Pair,
    Product,
    import_library,
    is_single,
    labelled,
    not_differentiable,
    real_scalar,
)

# Two watches that overlapped could put back each other's method instead of JAX's.
_ONE_WATCH_AT_A_TIME = threading.RLock()
# The rows of a Jacobian that reverse mode takes together. All m at once would need m by m weights.
_ROWS_AT_ONCE = 128


@attrs.frozen
class Jax:
    """``jac="jax"``. It compiles nothing itself; pass ``jax.jit(fun)`` for that."""

    def differentiate(self, fun: Function, /) -> Callable[[of.Array], Pair]:
        """F and its gradient from one pass, in double precision unless fun prevents it."""
        return DoubleIfPossible(_JaxRun(import_library("jax"), fun, wide=False).evaluate)

    def hessian(self, fun: Function, /) -> OfX:
        """The Hessian, by forward mode over reverse mode, or else by reverse mode twice."""
        run = _JaxRun(import_library("jax"), fun)
        return run.on_arrays(run.derivative(run.jax.grad(run.scalar)))

    def hessian_product(self, fun: Function, /) -> Product:
        """The Hessian times a vector, by reverse mode twice, which custom gradients allow too."""
        run = _JaxRun(import_library("jax"), fun)
        gradient = run.jax.grad(run.scalar)
        return run.on_arrays(lambda x, vector: run.jax.vjp(gradient, x)[1](vector)[0])

    def jacobian(self, fun: Function, /) -> tuple[OfX, OfX]:
        """The residuals, and their Jacobian by forward mode, or else by reverse mode."""
        run = _JaxRun(import_library("jax"), fun, wide=False)

        def residuals(x: Any) -> Any:
            return run.jax.numpy.asarray(fun(x))

        return run.on_arrays(fun), run.on_arrays(run.derivative(residuals))

    def after_run(self) -> None:
        """Leave nothing of 64-bit mode behind that would break the user's own calls."""
        forget_copies(import_library("jax"))


@attrs.define
class _JaxRun:
    jax: ModuleType
    fun: Function
    wide: bool = True
    """Whether fun was last called in 64-bit mode. Before a run, the user's own calls were not."""
    trusted: bool = False
    """Whether fun has been seen to keep x's trace."""

    def evaluate(self, x: of.Array, single: bool) -> Pair:
        jax, errors = self.jax, self.jax.errors
        with self._mode(single):
            point = jax.numpy.asarray(x, dtype=np.float32 if single else np.float64)
            try:
                value, gradient = jax.value_and_grad(self.scalar)(point)
                if not self.trusted and math.isfinite(value):
                    self._require_constant(point)
            except (errors.TracerArrayConversionError, errors.ConcretizationTypeError) as error:
                raise not_differentiable("jax", error, "jax.numpy") from error
            return labelled(float(value), single=single or is_single(value)), np.array(gradient)

    def on_arrays(self, function: Callable[..., Any]) -> Callable[..., object]:
        """``function``, from NumPy's arrays to NumPy's, in double precision if it allows that."""
        jax, errors = self.jax, self.jax.errors

        def evaluate(x: of.Array, single: bool, *others: of.Array) -> object:
            dtype = np.float32 if single else np.float64
            with self._mode(single):
                try:
                    return np.array(function(*(jax.numpy.asarray(a, dtype) for a in (x, *others))))
                except (errors.TracerArrayConversionError, errors.ConcretizationTypeError) as error:
                    raise not_differentiable("jax", error, "jax.numpy") from error

        return DoubleIfPossible(evaluate)

    def _mode(self, single: bool) -> Any:
        if self.wide == single:
            forget_copies(self.jax)
            self.wide = not single
        return contextlib.nullcontext() if single else wide_types(self.jax)

    def derivative(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """The Jacobian of ``function``. A ``custom_vjp``, as in ``odeint``, has no forward mode."""
        jax, forward = self.jax, True

        def jacobian(x: Any) -> Any:
            nonlocal forward
            if forward:
                try:
                    return jax.jacfwd(function)(x)
                except (TypeError, NotImplementedError) as error:
                    if "custom_vjp" not in str(error) and "custom_lin" not in str(error):
                        raise
                forward = False
            values, backward = jax.vjp(function, x)
            size, rows = values.size, []
            for first in range(0, size, _ROWS_AT_ONCE):
                units = np.eye(min(_ROWS_AT_ONCE, size - first), size, first, dtype=values.dtype)
                rows += jax.vmap(backward)(jax.numpy.asarray(units).reshape(-1, *values.shape))
            return jax.numpy.concatenate(rows).reshape(values.shape + x.shape)

        return jacobian

    def scalar(self, x: Any) -> Any:
        value = real_scalar("jax", self.fun(x))
        self.trusted |= isinstance(value, self.jax.core.Tracer)
        return self.jax.numpy.reshape(value, ()) * 1.0

    def _require_constant(self, point: Any) -> None:
        """F has no trace of x. If item() dropped it, a zero gradient would be a false success.

        Tracing without values makes every way out of JAX an error, but cannot pass a branch on x.
        Tracing with values can. JAX then refuses every way out but item(), so that is watched.
        """
        try:
            self.jax.eval_shape(lambda x: self.fun(x), point)
        except self.jax.errors.TracerBoolConversionError:
            with _watching_item(self.jax.core.Tracer) as read:
                self.jax.grad(self.scalar)(point)
            if any(isinstance(number, float | complex) for number in read):
                raise not_differentiable("jax", "item() cuts F off from x", "jax.numpy") from None
        self.trusted = True


@contextlib.contextmanager
def _watching_item(tracer: Any) -> Iterator[list[object]]:
    """Collect the numbers that this thread takes out of traced arrays. JAX has no hook for it."""
    read: list[object] = []
    thread = threading.get_ident()

    def item(self: object, *index: int) -> object:
        number = original(self, *index)
        if threading.get_ident() == thread:
            read.append(number)
        return number

    with _ONE_WATCH_AT_A_TIME:
        original, tracer.item = tracer.item, item
        try:
            yield read
        finally:
            tracer.item = original
