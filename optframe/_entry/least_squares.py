"""``least_squares``."""

# This keeps help() from spelling out NumPy's types.
from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, Unpack, overload

from numpy.typing import ArrayLike

from optframe._entry.advice import advises_scipy_users
from optframe._entry.options import FitOptions, takes_options
from optframe._entry.run_setup import start_run
from optframe._entry.signatures import Args, Derived, DictStart, NamedGradient, Typed
from optframe._values.arrays import Array
from optframe._values.layout import Named
from optframe._values.result import Result
from optframe._values.spelling import spellchecked

_ArrayResiduals: TypeAlias = Callable[[Array, *Args], ArrayLike]
_ArrayPair: TypeAlias = Callable[[Array, *Args], tuple[ArrayLike, object]]
_ArrayJacobian: TypeAlias = Callable[[Array, *Args], object] | Derived
_Traced: TypeAlias = Callable[[Any, *Args], object]
_DictResiduals: TypeAlias = Callable[[Named, *Args], object]
_DictJacobian: TypeAlias = Callable[[Named, *Args], object] | Derived | bool


@overload
def least_squares(
    fun: _ArrayResiduals[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: _ArrayJacobian[()] = None,
    **options: Unpack[FitOptions[Array]],
) -> Result: ...
@overload
def least_squares(
    fun: _ArrayResiduals[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: _ArrayJacobian[*Args] = None,
    **options: Unpack[FitOptions[Array]],
) -> Result: ...
@overload
def least_squares(
    fun: _ArrayPair[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: bool,
    **options: Unpack[FitOptions[Array]],
) -> Result: ...
@overload
def least_squares(
    fun: _ArrayPair[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: bool,
    **options: Unpack[FitOptions[Array]],
) -> Result: ...
@overload
def least_squares(
    fun: _Traced[()],
    x0: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: NamedGradient,
    **options: Unpack[FitOptions[Array]],
) -> Result: ...
@overload
def least_squares(
    fun: _Traced[*Args],
    x0: ArrayLike,
    *,
    args: tuple[*Args],
    jac: NamedGradient,
    **options: Unpack[FitOptions[Array]],
) -> Result: ...
@overload
def least_squares(
    fun: _DictResiduals[()],
    x0: DictStart,
    *,
    args: tuple[()] = (),
    jac: _DictJacobian[()] = None,
    **options: Unpack[FitOptions[Named]],
) -> Result[Named]: ...
@overload
def least_squares(
    fun: _DictResiduals[*Args],
    x0: DictStart,
    *,
    args: tuple[*Args],
    jac: _DictJacobian[*Args] = None,
    **options: Unpack[FitOptions[Named]],
) -> Result[Named]: ...
@overload
def least_squares(
    fun: Callable[[Typed, *Args], object],
    x0: Typed,
    *,
    args: tuple[*Args] = ...,
    jac: Callable[[Typed, *Args], object] | Derived | bool = None,
    **options: Unpack[FitOptions[Typed]],
) -> Result[Typed]: ...
@advises_scipy_users
@spellchecked
@takes_options(FitOptions)
def least_squares(
    fun: Callable[..., object],
    x0: ArrayLike | DictStart,
    *,
    args: tuple[object, ...] = (),
    jac: Derived | Callable[..., object] | bool = None,
    **options: Any,
) -> Result[Any]:
    """Fit a model to data: find a local minimum of F = |r|^2 / 2, given the residuals r.

    Args:
        fun: ``fun(x, *args)`` returns the residuals: an array of any shape, and always of the
            same size m. If they are complex, each counts as two: its real and imaginary part.
        x0: The start: an array, or nested dicts of numbers and arrays, which name the variables.
        jac: The Jacobian: a function that returns an m by n matrix, or a dict with each name's
            columns; True if ``fun`` returns (residuals, Jacobian); a provider such as ``"jax"``;
            a difference formula; or None for adaptive differences. A large sparse matrix or
            ``LinearOperator`` is never made dense.
        jac_sparsity: An m by n array or sparse matrix that is zero wherever the Jacobian always is.
            Differences then move many variables in each call.
        loss: Limits the pull of outliers: ``"soft_l1"``, ``"huber"``, ``"cauchy"``, ``"arctan"``,
            or a function of z that returns rho(z) and its first two derivatives, in shape (3, m).
            F is then the sum of f_scale^2 rho((r / f_scale)^2) / 2. ``"linear"`` is no loss.
        f_scale: The size of residual at which the loss sets in. Left out, it is 1.
        method: ``"auto"`` is ``"levenberg-marquardt"``. Any method of ``minimize`` runs too.
        x_scale: As in ``minimize``. SciPy's ``"jac"`` is what the default method always does.
        covariance: Ask for ``result.covariance`` and ``result.stderr``. ``"residuals"`` estimates
            the variance of the data from the fit. ``"chi2"`` is for residuals that are already
            divided by their errors. The other arguments are those of ``minimize``.

    Returns:
        A ``Result``, whose ``fun`` is F and whose ``jac`` is F's gradient. ``nfev`` counts every
        call of ``fun``, and ``njev`` the Jacobians. ``residuals`` holds r at the answer.

    >>> import numpy as np
    >>> t, y = np.array([0.0, 1, 2, 3]), np.array([2.0, 1.2, 0.7, 0.5])
    >>> fit = least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1, 1], covariance="residuals")
    >>> fit.x.round(2), fit.stderr.round(2)
    (array([1.99, 0.5 ]), array([0.04, 0.02]))
    """
    with start_run(fun, x0, args=args, jac=jac, squares=True, **options) as run:
        return run.finish()
