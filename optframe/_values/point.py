"""The point that plugins see."""

import functools
from collections.abc import Callable
from typing import Literal, Protocol, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._values.arrays import Array, Mask

HessianSource: TypeAlias = Literal["hess", "hessp", "provider", "differences"]


class SparseJacobian(Protocol):
    """A large Jacobian J that is never made dense. Only the core implements this."""

    @property
    def norms(self) -> Array:
        """The norm of each column. Those of an operator are estimates."""
        ...

    def times(self, vector: Array, /) -> Array:
        """J times a step."""
        ...

    def transposed_times(self, vector: Array, /) -> Array:
        """J' times a vector with an entry for each residual."""
        ...

    def solve(self, vector: Array, damping: Array, /) -> Array:
        """Roughly the p with (J'J + diag(damping)) p = vector. Infinite damping holds p at 0."""
        ...


class Linearization(Protocol):
    """The constraints at a point, as rows in the order given. Only the core implements this."""

    @property
    def values(self) -> Array:
        """Each row's value."""
        ...

    @property
    def jacobian(self) -> Array:
        """Their derivatives, m by n."""
        ...

    @property
    def lower(self) -> Array:
        """Each row's lower limit, or ``-inf``."""
        ...

    @property
    def upper(self) -> Array:
        """Each row's upper limit, or ``inf``. An equality has the same for both."""
        ...

    @property
    def linear(self) -> Mask:
        """True for each row that was given as a matrix."""
        ...

    @property
    def jac(self) -> Array:
        """F's whole gradient."""
        ...

    @property
    def sizes(self) -> Array:
        """Each variable's magnitude, or the core's estimate of its scale if it is near zero."""
        ...

    @property
    def multipliers(self) -> Array:
        """The core's estimate for each row: positive at a lower limit, negative at an upper one."""
        ...

    def step(
        self, hessian: ArrayLike, /, *, solver: Literal["numpy", "daqp"] = "numpy"
    ) -> tuple[Array, Array]:
        """The d with the least g'd + d'Bd/2 within the bounds and the linearized constraints.

        It returns d and the multipliers. Where the constraints conflict, d violates them least.
        ``hessian`` is B, n by n. Unless it is positive definite, this raises ``LinAlgError``.
        """
        ...


class _Derivatives(Protocol):
    """The part of a run that evaluates what a plugin asks of a point."""

    @property
    def hessian_source(self) -> HessianSource: ...
    def hessian(self, point: "Point") -> Array: ...
    def hessian_times(self, point: "Point", vector: Array) -> Array: ...
    def gradient_at(self, x: Array) -> Array: ...
    def residuals(self, point: "Point") -> Array | None: ...
    def residuals_at(self, point: "Point", x: Array) -> Array: ...
    def jacobian(self, point: "Point") -> Array: ...
    def sparse_jacobian(self, point: "Point") -> SparseJacobian | None: ...


@attrs.frozen(eq=False)
class ActiveBounds:
    """How a point lies in its box. A plugin may ignore this; the core keeps to the box anyway.

    Attributes:
        lower: Lower bounds, ``-inf`` where there is none.
        upper: Upper bounds, ``inf`` where there is none.
        held: True for each variable that is fixed, or that the gradient presses against a bound.
        jac: The whole gradient, held variables included.
    """

    lower: Array
    upper: Array
    held: Mask
    jac: Array


@attrs.frozen(eq=False)
class Point:
    """An evaluated point. Its arrays are flat, read-only float64, and safe to keep.

    Its methods evaluate the problem, in the same units as ``x``. Each evaluation is made only when
    asked for, is counted in the result, and keeps to the budgets and the bounds.

    Attributes:
        x: The variables.
        fun: F(x).
        jac: The gradient. Under bounds it is projected: zero for each held variable. Under
            constraints it is that of the Lagrangian, with a pull towards any that are violated.
        bounds: The box and its held variables, or None when the problem has no bounds.
        rejected: The other trials of the search that led here, for models that can use them. It
            holds only those whose gradient is known, and none above 2,000 variables.
        constraints: Their values and derivatives, or None when the problem has no constraints.
    """

    x: Array
    fun: float
    jac: Array
    bounds: ActiveBounds | None = None
    rejected: tuple["Point", ...] = ()
    _run: Callable[[], _Derivatives | None] | None = attrs.field(
        default=None, repr=False, alias="_run"
    )
    constraints: Linearization | None = attrs.field(default=None, kw_only=True, repr=False)

    def __reduce__(self) -> tuple[Callable[..., "Point"], tuple[object, ...]]:
        """A copy holds the values, without the link to the run."""
        make = functools.partial(type(self), constraints=self.constraints)
        return make, (self.x, self.fun, self.jac, self.bounds, self.rejected)

    @property
    def hessian_source(self) -> HessianSource:
        """Where the Hessian comes from, and so what it costs.

        It is ``"hess"`` or ``"hessp"`` if the user gave that, ``"provider"`` if the gradient
        provider computes it, and otherwise ``"differences"``.
        """
        derivatives = self._run and self._run()
        return "differences" if derivatives is None else derivatives.hessian_source

    @property
    def residuals(self) -> Array | None:
        """The vector r if F is |r|^2 / 2, as in ``least_squares``, and otherwise None."""
        derivatives = self._run and self._run()
        return None if derivatives is None else derivatives.residuals(self)

    def hessian(self) -> Array:
        """The second derivatives: n by n, symmetric and read-only, held variables included.

        Asking again at the same point costs nothing. It holds NaN where it is undefined.
        """
        return self._derivatives().hessian(self)

    def hessian_times(self, vector: ArrayLike, /) -> Array:
        """The Hessian times ``vector``. The matrix is not formed, unless the user gave one."""
        return self._derivatives().hessian_times(self, self._like_x("hessian_times", vector))

    def gradient_at(self, x: ArrayLike, /) -> Array:
        """The whole gradient at another point, or NaN if F is undefined there.

        A point beyond the bounds or ``max_step`` is first moved to the nearest one within them.
        """
        return self._derivatives().gradient_at(self._like_x("gradient_at", x))

    def jacobian(self) -> Array:
        """The derivatives of ``residuals``, m by n. Without residuals, it raises ``Unsuitable``."""
        return self._derivatives().jacobian(self)

    def sparse_jacobian(self) -> SparseJacobian | None:
        """The same without its dense form, or None in a run that keeps its Jacobians dense."""
        return self._derivatives().sparse_jacobian(self)

    def residuals_at(self, x: ArrayLike, /) -> Array:
        """The residuals at another point, which is moved as in ``gradient_at``."""
        return self._derivatives().residuals_at(self, self._like_x("residuals_at", x))

    def _derivatives(self) -> _Derivatives:
        if self._run is None or (derivatives := self._run()) is None:
            raise RuntimeError(
                "This Point cannot evaluate anything, because it belongs to no run: it was made "
                "by hand or copied, or its run is over. Use the point that a run gives your plugin."
            )
        return derivatives

    def _like_x(self, method: str, given: ArrayLike) -> Array:
        array = np.asarray(given)
        if array.shape != self.x.shape or array.dtype.kind not in "biuf":
            raise ValueError(
                f"{method} takes a real vector of shape {self.x.shape}, not an array of shape "
                f"{array.shape} and type {array.dtype}"
            )
        return array.astype(np.float64, copy=False)


def whole_gradient(point: Point) -> Array:
    """The gradient before any projection."""
    return point.jac if point.bounds is None else point.bounds.jac
