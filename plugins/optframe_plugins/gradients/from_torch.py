"""Gradients by PyTorch's reverse mode."""

import contextlib
import math
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any

import attrs
import numpy as np

import optframe as of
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

_OPERATIONS = "torch operations on tensors"
# Two ways to one derivative may differ by this share, since a part of F may be in single precision.
_ROUNDING = 1e-5


@attrs.frozen
class Torch:
    """``jac="torch"``. fun gets a tensor. No parameter's ``.grad`` is touched."""

    def differentiate(self, fun: Function, /) -> Callable[[of.Array], Pair]:
        """F and its gradient from one pass, in double precision unless fun prevents it."""
        return DoubleIfPossible(_TorchRun(import_library("torch"), fun).evaluate)

    def hessian(self, fun: Function, /) -> OfX:
        """The Hessian, from a backward pass over the gradient for each variable."""
        run = _TorchRun(import_library("torch"), fun)
        return run.on_arrays(lambda x: run.torch.autograd.functional.hessian(run.scalar, x))

    def hessian_product(self, fun: Function, /) -> Product:
        """The Hessian times a vector, from one backward pass over the gradient."""
        run = _TorchRun(import_library("torch"), fun)
        return run.on_arrays(lambda x, v: run.torch.autograd.functional.vhp(run.scalar, x, v)[1])

    def jacobian(self, fun: Function, /) -> tuple[OfX, OfX]:
        """The residuals, and their Jacobian from a pass for each variable."""
        run = _TorchRun(import_library("torch"), fun)
        return run.on_arrays(run.tensor), run.on_arrays(run.jacobian)


@attrs.define
class _TorchRun:
    torch: ModuleType
    fun: Callable[[object], Any]
    trusted: bool = False
    """Whether fun has been seen to keep x's graph."""
    by_rows: bool = False
    """Whether the Jacobian's columns have proved unsound."""

    def evaluate(self, x: of.Array, single: bool) -> Pair:
        torch = self.torch
        with torch.inference_mode(False), torch.enable_grad():
            dtype = torch.float32 if single else torch.float64
            leaf = torch.tensor(x, dtype=dtype, requires_grad=True)
            value, gradient = real_scalar("torch", self._call(leaf)), None
            tracked = getattr(value, "requires_grad", False)
            number = float(value.item() if hasattr(value, "item") else value)
            if tracked:
                # Only the graph between x and F is freed, so a part built outside fun survives.
                # retain_graph=True would raise on a compiled function with donated buffers.
                (gradient,) = torch.autograd.grad(value, leaf, allow_unused=True)
            if math.isfinite(number):
                if gradient is None and not self.trusted:
                    self._require_constant(leaf)
                self.trusted = True
        jac = np.zeros(x.shape) if gradient is None else gradient.to_dense().cpu().numpy()
        return labelled(number, single=single or is_single(value)), jac

    def on_arrays(self, function: Callable[..., Any]) -> Callable[..., object]:
        """``function``, from NumPy's arrays to NumPy's, in double precision if it allows that."""
        torch = self.torch

        def evaluate(x: of.Array, single: bool, *others: of.Array) -> object:
            dtype = torch.float32 if single else torch.float64
            with torch.inference_mode(False), torch.enable_grad():
                answer = function(*(torch.tensor(array, dtype=dtype) for array in (x, *others)))
            return answer.detach().to_dense().cpu().numpy()

        return DoubleIfPossible(evaluate)

    def scalar(self, x: Any) -> Any:
        return self.torch.as_tensor(real_scalar("torch", self._call(x))).reshape(())

    def tensor(self, x: Any) -> Any:
        """The residuals, which fun may return as a list of tensors."""
        torch, returned = self.torch, self._call(x)
        if isinstance(returned, list | tuple):
            return torch.stack([torch.as_tensor(item, dtype=x.dtype) for item in returned])
        return torch.as_tensor(returned)

    def jacobian(self, x: Any) -> Any:
        """By columns where that is sound, and else by a backward pass for each residual."""
        torch, residuals = self.torch, self.tensor(x.requires_grad_()).flatten()
        if not residuals.requires_grad:
            self._require_constant(x)
            return torch.zeros(residuals.numel(), x.numel())
        if not self.by_rows:
            with contextlib.suppress(RuntimeError):  # Some backward passes have none of their own.
                matrix = self._columns(residuals, x)
                if self._agrees_with_backward(matrix, residuals, x):
                    return matrix
            self.by_rows = True
        rows = [torch.autograd.grad(r, x, retain_graph=True)[0].to_dense() for r in residuals]
        return torch.stack([row.flatten() for row in rows])

    def _columns(self, residuals: Any, x: Any) -> Any:
        """The backward pass is linear in its weights, so its own backward pass gives a column.

        Forward mode would too, but PyTorch defines it for fewer operations.
        """
        torch = self.torch
        weights = torch.zeros_like(residuals, requires_grad=True)
        (pulled,) = torch.autograd.grad(residuals, x, weights, create_graph=True)
        columns = [torch.autograd.grad(c, weights, retain_graph=True)[0] for c in pulled.flatten()]
        return torch.stack(columns, dim=1)

    def _agrees_with_backward(self, matrix: Any, residuals: Any, x: Any) -> bool:
        """The columns lack any backward pass that is ``once_differentiable``, or in NumPy."""
        torch = self.torch
        weights = 2 + torch.arange(len(residuals)).to(residuals).sin()
        (pulled,) = torch.autograd.grad(residuals, x, weights, retain_graph=True)
        error = (weights @ matrix - pulled.to_dense().flatten()).abs()
        return not (error > _ROUNDING * (weights @ matrix.abs())).any()

    def _call(self, leaf: Any) -> Any:
        try:
            return self.fun(leaf.clone())  # A leaf could not be changed in place.
        except (RuntimeError, TypeError) as error:
            if not _blames_numpy(error):
                raise
            cause = "a tensor was mixed with NumPy's functions or arrays"
            raise not_differentiable("torch", cause, _OPERATIONS) from error

    def _require_constant(self, leaf: Any) -> None:
        """F has no graph back to x. If fun cut it, a zero gradient would be a false success."""
        torch, cuts = self.torch, []

        def tracked(given: object) -> bool:
            if isinstance(given, list | tuple):
                return any(map(tracked, given))
            return isinstance(given, torch.Tensor) and bool(given.requires_grad)

        def watch(_: object, func: Any, types: object, args: Any = (), kwargs: Any = None) -> Any:
            answer = func(*args, **(kwargs or {}))
            name = getattr(func, "__name__", "")
            holds_values = isinstance(answer, float | list | np.ndarray) or (
                isinstance(answer, torch.Tensor) and answer.is_floating_point()
            )
            shape_only = name.endswith("_like") or name in ("new_zeros", "new_ones", "new_full")
            if holds_values and not shape_only and tracked(args) and not tracked(answer):
                cuts.append(name)
            return answer

        with type("Watch", (torch.overrides.TorchFunctionMode,), {"__torch_function__": watch})():
            self.fun(leaf.clone())
        if cuts:
            cause = f"F is cut off from x at {cuts[0]!r}, as by detach(), item() or no_grad()"
            raise not_differentiable("torch", cause, _OPERATIONS)


def _blames_numpy(error: Exception) -> bool:
    """Whether torch says so, or NumPy failed in calling a tensor's method, as np.sum does."""
    *_, (frame, _line) = traceback.walk_tb(error.__traceback__)
    in_numpy = frame.f_globals.get("__name__", "").startswith("numpy.")
    if in_numpy and type(frame.f_locals.get("obj")).__name__ == "Tensor":
        return True
    return "numpy" in str(error) and "Tensor" in str(error)
