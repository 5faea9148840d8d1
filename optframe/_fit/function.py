"""``curve_fit``."""

# This keeps help() from spelling out NumPy's types.
from __future__ import annotations

import inspect
import math
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._calls.box import Box
from optframe._calls.loss import parse_loss
from optframe._entry.least_squares import least_squares
from optframe._entry.options import FitOptions, defaults_of
from optframe._entry.run_setup import start_run
from optframe._entry.signatures import Derived
from optframe._fit import scipy_options
from optframe._fit.constraints import fit_constraints, left_free
from optframe._fit.data import read_data
from optframe._fit.model import Derivatives, Residuals, read_model
from optframe._fit.propagation import Spread
from optframe._fit.result import CurveFit, Fitted
from optframe._solver.run import Run
from optframe._step.solver import Solver
from optframe._uncertainty.covariance import Uncertainty
from optframe._values.arrays import Array
from optframe._values.layout import Layout, Named, PerVariable
from optframe._values.result import Result
from optframe._values.spelling import unknown_name
from optframe._values.validation import require_callable

_NanPolicy: TypeAlias = Literal["raise", "omit"] | None
_FullOutput: TypeAlias = tuple[Array, Array, dict[str, Any], str, int]

_REFUSED = {
    "args": "curve_fit passes the model only x and the parameters. Use functools.partial.",
    "covariance": "absolute_sigma says where the errors come from.",
}


@overload
def curve_fit(
    f: Callable[..., object],
    xdata: object,
    ydata: ArrayLike,
    p0: PerVariable | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: object = ...,
    method: Solver | str | None = None,
    jac: Callable[..., object] | Derived = None,
    *,
    full_output: Literal[False] = False,
    nan_policy: _NanPolicy = None,
    **options: Any,
) -> CurveFit: ...
@overload
def curve_fit(
    f: Callable[..., object],
    xdata: object,
    ydata: ArrayLike,
    p0: PerVariable | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: object = ...,
    method: Solver | str | None = None,
    jac: Callable[..., object] | Derived = None,
    *,
    full_output: Literal[True],
    nan_policy: _NanPolicy = None,
    **options: Any,
) -> _FullOutput: ...
def curve_fit(
    f: Callable[..., object],
    xdata: object,
    ydata: ArrayLike,
    p0: PerVariable | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: object = (-math.inf, math.inf),
    method: Solver | str | None = None,
    jac: Callable[..., object] | Derived = None,
    *,
    full_output: bool = False,
    nan_policy: _NanPolicy = None,
    **options: Any,
) -> CurveFit | _FullOutput:
    """Fit a curve to data, with the arguments and conventions of SciPy's ``curve_fit``.

    Args:
        f: The model, ``f(x, a, b, ...)``. The fit takes the names of its parameters.
        xdata: The predictors. A list, tuple or array reaches ``f`` as a float64 array, and
            anything else, such as a DataFrame, as it is. Dates and text become floats only if
            ``f`` cannot use them.
        ydata: The measurements. Points that are masked here or in ``xdata`` are left out.
        p0: The start: a value for each parameter, or a dict of them. By default, all ones.
        sigma: The errors of ``ydata``: one standard deviation, one for each point, or a
            covariance matrix.
        absolute_sigma: Whether those are the true errors. If not, they are only relative weights,
            and their size is estimated from the scatter.
        check_finite: Whether to refuse NaN and inf in the data. By default, ``ydata`` and an
            ``xdata`` array are checked, unless ``nan_policy`` is given.
        bounds: (lower, upper), each a number or one for each parameter; a SciPy ``Bounds``; or a
            dict with a (lower, upper) pair under each bounded name.
        method: A method of ``least_squares``. SciPy's three names all mean its default.
        jac: ``jac(x, a, b, ...)`` returns the model's derivatives, with a row for each point. It
            may also be a difference formula or a provider, as in ``least_squares``.
        full_output: Return SciPy's tuple ``(popt, pcov, infodict, message, 1)`` instead, whose
            dict holds ``nfev`` and ``fvec``.
        nan_policy: ``"omit"`` leaves out the points that hold a NaN, and ``"raise"`` refuses them.
        **options: Those of ``least_squares``, such as ``intervals``, and SciPy's ``maxfev``,
            ``max_nfev``, ``ftol``, ``xtol``, ``epsfcn``, ``diff_step`` and ``col_deriv``.
            ``gtol`` is SciPy's too: to limit the gradient, give ``until=GradientNorm(tol)``. The
            function of a constraint gets a dict of the parameters, whatever the form of ``p0``.

    Returns:
        A ``Result`` with named parameters, which unpacks as ``popt, pcov``. It also has ``chi2``,
        ``dof`` and ``correlation``; ``derive(function)``, for the value and error of a function of
        the parameters; and ``predict(x)``, for those of the curve.

    A fit that fails raises RuntimeError, from which ``partial_result`` gets the best point.

    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> fit = curve_fit(decay, [0, 1, 2, 3], [2.0, 1.2, 0.7, 0.5], sigma=0.05, absolute_sigma=True)
    >>> print(f"{fit.x['rate']:.2f} +- {fit.stderr['rate']:.2f}, {fit.chi2:.1f} for {fit.dof}")
    0.50 +- 0.03, 1.7 for 2
    >>> np.round(fit.derive(lambda rate: np.log(2) / rate), 2)
    array([1.4 , 0.07])
    """
    require_callable("f", f)
    _require_known(options)
    data = read_data(xdata, ydata, sigma, check_finite, nan_policy)
    model, start = read_model(f, p0)
    layout = Layout.of(start, "p0")
    if (box := scipy_options.read_box(bounds, layout)) is not None:
        if p0 is None:
            start = layout.unflatten(scipy_options.default_start(box))
        _require_inside(layout, start, box, method)
        # Any other form of two pairs would be warned of, as it could mean two sides.
        options["bounds"] = list(zip(box.lower.tolist(), box.upper.tolist(), strict=True))
    options["constraints"] = fit_constraints(options.get("constraints"))
    # SciPy would then use MINPACK, which needs enough data, and counts its calls in its own way.
    minpack = box is None and method in (None, "lm")
    data_alone = minpack and not options["constraints"]
    if data_alone and data.y.ndim and layout.size > (count := _count(data.y)):
        raise TypeError(
            f"The number of func parameters={layout.size} is more than {count} data point(s) can "
            "determine. Add data, or drop parameters."
        )
    if method not in scipy_options.METHODS:
        options["method"] = method
    if isinstance(jac, bool) and jac:
        raise TypeError(
            "jac=True is not for curve_fit. Give the Jacobian as a function of its own."
        )
    if callable(jac) and not isinstance(jac, type):
        transposed = bool(options.get("col_deriv"))
        jac = Derivatives(attrs.evolve(model, function=jac), data, layout, transposed)
    if options.get("jac_sparsity") is not None:
        options["jac_sparsity"] = data.pattern(options["jac_sparsity"])
    loss = parse_loss(options.get("loss"), options.get("f_scale"))
    residuals = Residuals(model, data)
    options = {
        **defaults_of(FitOptions),
        **scipy_options.translated(options, jac, layout.size, minpack=minpack),
        # "chi2" gives the same errors, but its message would repeat the report's chi-square.
        "covariance": "nll" if absolute_sigma else "residuals",
    }
    # This is least_squares, with the run kept: only that knows which constraints are active.
    with start_run(residuals, start, args=(), squares=True, **options) as run:
        result = run.finish()
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.optframe_result = result  # type: ignore[attr-defined]
        raise error
    eps = run._objective.floor.eps
    fitted = Fitted(residuals=residuals, absolute_sigma=absolute_sigma, loss=loss, eps=eps)
    fit = _report(run, result, fitted, box)
    _warn_without_errors(fit, layout, box)
    if not full_output:
        return fit
    popt, pcov = fit
    return popt, pcov, {"nfev": fit.nfev, "fvec": fit.residuals}, fit.message, 1


def _require_known(options: Mapping[str, object]) -> None:
    ours = set(inspect.signature(least_squares).parameters) - {"fun", "x0", *_REFUSED}
    known = {*ours, *scipy_options.KEYWORDS, *inspect.signature(curve_fit).parameters} - {"options"}
    for name in options:
        if name in _REFUSED:
            raise ValueError(f"{name} is not an option here: {_REFUSED[name]}")
        if name not in known:
            raise TypeError(unknown_name("curve_fit setting", name, known))


def _require_inside(layout: Layout, start: Named, box: Box, method: object) -> None:
    if method == "lm":
        raise ValueError("As in SciPy, method='lm' takes no bounds. Leave method out.")
    values = layout.flatten("p0", start)
    if (outside := np.flatnonzero((values < box.lower) | (values > box.upper))).size:
        index = int(outside[0])
        raise ValueError(
            f"Initial guess is outside of provided bounds: p0 has {layout.name(index)} = "
            f"{values[index]}, which is not in [{box.lower[index]}, {box.upper[index]}]"
        )


def _count(values: np.ndarray) -> int:
    """A complex number counts as two."""
    return values.size * (2 if np.iscomplexobj(values) else 1)


def _on_bounds(result: Result[Named], layout: Layout, box: Box | None) -> np.ndarray:
    x = layout.flatten("x", result.x)
    # With x_scale, x has been through a division and a product.
    return np.zeros(x.size, bool) if box is None else box.room(x) <= 1e-13 * np.abs(x)


def _report(run: Run[Any], result: Result[Named], fitted: Fitted, box: Box | None) -> CurveFit:
    layout, uncertainty = Layout.of(result.x), run._uncertainty
    assert uncertainty is not None
    x, off_bounds = layout.flatten("x", result.x), ~_on_bounds(result, layout, box)
    return CurveFit(
        **{field.name: getattr(result, field.name) for field in attrs.fields(Result)},
        chi2=float((np.abs(result.residuals) ** 2).sum()),
        dof=_count(result.residuals) - int(left_free(run, off_bounds).sum()),
        fitted=fitted,
        spread=Spread(x, result.covariance.diagonal().copy(), uncertainty.root, box),
        pair=(x.copy(), _pcov(uncertainty, fitted, result.residuals)),
    )


def _pcov(uncertainty: Uncertainty, fitted: Fitted, residuals: np.ndarray) -> Array:
    """SciPy's form of the covariance, which ignores bounds and is all inf if singular."""
    covariance = uncertainty.matrix
    if np.isinf(covariance).any():
        return np.full(covariance.shape, math.inf)
    if uncertainty.without_bounds is None:
        return covariance.copy()
    with np.errstate(all="ignore"):
        root, null, _ = uncertainty.without_bounds()
    if np.iscomplexobj(residuals):
        residuals = np.concatenate([residuals.real, residuals.imag])
    variance = fitted.variance(residuals, len(root))
    if null.size or variance == math.inf:
        return np.full(covariance.shape, math.inf)
    return variance * (root.T @ root)


def _warn_without_errors(fit: CurveFit, layout: Layout, box: Box | None) -> None:
    """``popt, pcov = ...`` drops the message, which would have said this."""
    if not np.isfinite(fit.covariance.diagonal()[~_on_bounds(fit, layout, box)]).all():
        # A program that filters SciPy's warning has imported it.
        category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
        text = f"Covariance of the parameters could not be estimated. {fit.message}"
        warnings.warn(text, category, stacklevel=3)
