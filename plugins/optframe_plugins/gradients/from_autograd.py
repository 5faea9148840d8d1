"""Gradients by the autograd library's reverse mode."""

import importlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import optframe as of
from optframe_plugins.gradients._shared import (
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

# autograd has no exception classes. These words show that an error is about its tracing.
_SIGNS = ("ArrayBox", "VJP of", "setting an array element with a sequence")


@attrs.frozen
class Autograd:
    """``jac="autograd"``, for a function written with ``autograd.numpy``."""

    def differentiate(self, fun: Function, /) -> Callable[[of.Array], Pair]:
        """F and its gradient from one pass."""
        autograd = import_library("autograd")

        def evaluate(x: of.Array) -> Pair:
            single = False

            def scalar(traced: Any) -> Any:
                nonlocal single
                value = fun(traced)
                plain = autograd.tracer.getval(value)
                if (checked := real_scalar("autograd", plain)) is not plain:
                    value = checked
                if getattr(plain, "dtype", None) == "object":
                    raise TypeError("it returned an ArrayBox inside a plain NumPy array")
                single = is_single(plain)
                # Tied to x, since autograd warns of a constant.
                return value + 0.0 * traced[(0,) * x.ndim]

            try:
                value, gradient = autograd.value_and_grad(scalar)(x)
            except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
                if not any(sign in str(error) for sign in _SIGNS):
                    raise
                raise not_differentiable("autograd", error, "autograd.numpy") from error
            return labelled(value.item(), single=single), gradient

        return evaluate

    def hessian(self, fun: Function, /) -> OfX:
        """The Hessian, from a backward pass over the gradient for each variable."""
        hessian: OfX = import_library("autograd").hessian(_tied(fun))
        return hessian

    def hessian_product(self, fun: Function, /) -> Product:
        """The Hessian times a vector, from one backward pass over the gradient."""
        product: Product = import_library("autograd").hessian_vector_product(_tied(fun))
        return product

    def jacobian(self, fun: Function, /) -> tuple[OfX, OfX]:
        """The residuals, and their Jacobian from a pass for each variable."""
        autograd = import_library("autograd")

        def as_array(x: Any) -> Any:
            returned = fun(x)
            listed = isinstance(returned, list | tuple)
            return importlib.import_module("autograd.numpy").array(returned) if listed else returned

        def jacobian(x: of.Array) -> object:
            try:
                # The backward pass is linear in its weights, so its own gives a column. Forward
                # mode would too, but autograd defines it for fewer operations.
                backward, residuals = autograd.make_vjp(as_array)(x)
                if getattr(residuals, "dtype", None) == "object":
                    raise TypeError("it returned an ArrayBox inside a plain NumPy array")
                weights = np.zeros(np.shape(residuals), np.result_type(residuals, float))
                column, _ = autograd.make_vjp(backward)(weights)
            except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
                if not any(sign in str(error) for sign in _SIGNS):
                    raise
                raise not_differentiable("autograd", error, "autograd.numpy") from error
            return np.column_stack([np.ravel(column(u.reshape(x.shape))) for u in np.eye(x.size)])

        return fun, jacobian


def _tied(fun: Function) -> Callable[[Any], Any]:
    """``fun`` as a scalar whose gradient depends on x, since autograd warns of a constant."""
    numpy = importlib.import_module("autograd.numpy")
    return lambda x: numpy.sum(fun(x)) + numpy.sum(0.0 * x * x)
