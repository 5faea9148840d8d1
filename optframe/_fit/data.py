"""The data of a curve fit: checked, rid of missing points, and weighted by their errors."""

import contextlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from optframe._calls.sparse_matrices import dense, is_operator, is_sparse, scaled, scipy_sparse
from optframe._values.arrays import Array, Mask
from optframe._values.validation import is_masked, mask_as_nan, real_array

_SYMMETRY = 1e-6
_INDEFINITE = "sigma is a covariance matrix, but is not positive definite"
_NOT_A_TIME = float(np.iinfo(np.int64).min)


@attrs.frozen(eq=False)
class Data:
    """The points that are fitted.

    Attributes:
        x: The predictors, as the model gets them.
        sigma: The standard deviation of each y, if errors were given.
        whitening: If they are correlated, the matrix that makes the residuals independent.
        kept: Which of the points that were given these are.
    """

    x: Any
    y: np.ndarray
    sigma: Array | None
    whitening: Array | None
    kept: Mask

    def weighted(self, misfit: Any) -> Any:
        """Differences from y, in units of their errors. They may be an autodiff library's."""
        if self.whitening is not None:
            return self.whitening @ misfit.reshape(-1)
        return misfit if self.sigma is None else misfit / self.sigma

    def weighted_columns(self, matrix: Any) -> Any:
        """The same for each column of a Jacobian."""
        if self.sigma is None:
            return matrix
        if self.whitening is not None:
            return self.whitening @ (dense(matrix) if is_operator(matrix) else matrix)
        weights = 1 / self.sigma.reshape(-1, 1)
        if is_operator(matrix):
            return scaled(scipy_sparse().linalg.aslinearoperator(matrix), rows=weights.ravel())
        return matrix.multiply(weights) if is_sparse(matrix) else matrix * weights

    def pattern(self, given: Any) -> Any:
        """The residuals' ``jac_sparsity``, from the model's at all the points that were given."""
        shape = np.shape(given)
        if len(shape) != 2 or shape[0] not in (self.kept.size, self.y.size):
            return given  # least_squares says what is wrong with it.
        pattern = scipy_sparse().csr_array(given) != 0
        if shape[0] != self.y.size:
            pattern = pattern[np.flatnonzero(self.kept)]
        # Correlated errors mix the points, so a residual depends on all that it is mixed from.
        return pattern if self.whitening is None else np.abs(self.whitening) @ pattern


def read_data(
    xdata: object, ydata: object, sigma: object, check_finite: object, nan_policy: object
) -> Data:
    """Check the arguments of ``curve_fit`` that describe the data."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}")
    x = predictors(xdata)
    y = np.array(mask_as_nan(ydata), complex) if _is_complex(ydata) else real_array("ydata", ydata)
    if not y.size:
        raise ValueError("ydata is empty")
    errors = None if sigma is None else _shaped(real_array("sigma", sigma), y)
    correlated = errors is not None and y.ndim > 0 and errors.shape != y.shape

    # A masked point is left out under every policy, since that is what its mask asks for.
    dropped = np.zeros(y.shape, dtype=bool)
    columns, floats = _columns(xdata), cast_predictors(x)
    for label, given in [*columns, ("ydata", ydata), ("sigma", sigma)]:
        if nan_policy != "omit" and not _has_mask(given):
            continue
        values = floats if label == "xdata" and floats is not None else _numbers(given)
        if values is None or (label == "sigma" and correlated):
            continue
        missing = np.isnan(values) if nan_policy == "omit" else _mask(given, values.shape)
        if missing.any():
            dropped |= _per_point(label, missing, y.shape)
    finite = nan_policy is None if check_finite is None else bool(check_finite)
    if finite or nan_policy == "raise":
        # Unless it is asked for, only an array is checked: the model may never read the rest.
        whole = check_finite or nan_policy == "raise" or isinstance(x, np.ndarray)
        if not whole and hasattr(x, "iloc") and x.ndim == 1:
            _require_numbers("xdata", x, finite=False, omit=False)
        for label, given in [*(columns if whole else ()), ("ydata", ydata)]:
            _require_numbers(label, given, finite=finite, omit=nan_policy == "omit")
    kept = ~dropped
    if errors is not None:
        _require_usable(errors, kept, correlated=correlated)
    if dropped.all():
        raise ValueError("No data are left once the missing points are left out")
    if dropped.any():
        x = x if floats is None or isinstance(x, np.ndarray) else floats
        x, y = _select(x, kept), y[kept]
        if errors is not None:
            errors = errors[np.ix_(kept.ravel(), kept.ravel())] if correlated else errors[kept]
    # As in SciPy, a lone y is broadcast over what the model returns.
    if kept.size == kept.ndim == 1:
        y, errors = y.reshape(()), None if errors is None else errors.reshape(())
    if errors is None or not correlated:
        return Data(x, y, None if errors is None else np.abs(errors), None, kept)
    whitening = _whitening(errors)
    return Data(x, y, np.sqrt(errors.diagonal()).reshape(y.shape), whitening, kept)


def predictors(xdata: object) -> Any:
    """As in SciPy, lists, tuples and arrays become float64, and all else is left as it is."""
    values = _numbers(xdata) if isinstance(xdata, list | tuple | np.ndarray) else None
    return xdata if values is None else values


def cast_predictors(x: Any) -> Array | None:
    """Dates, durations or numbers in text as SciPy's floats, but with NaN for NaT. Else None."""
    if isinstance(x, np.ndarray):
        if x.dtype.kind not in "mMSUT":
            return None
    elif not isinstance(x, list | tuple):
        return None
    try:
        floats = np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return np.where((floats == _NOT_A_TIME) | _mask(x, floats.shape), np.nan, floats)


def _is_complex(given: Any) -> bool:
    try:
        return bool(np.iscomplexobj(given))
    except (TypeError, ValueError):
        return False


def _numbers(given: Any) -> np.ndarray | None:
    if _is_complex(given):
        return np.array(mask_as_nan(given), complex)
    try:
        return real_array("", given)
    except TypeError:
        return None


def _columns(xdata: Any) -> list[tuple[str, Any]]:
    if isinstance(xdata, Mapping) or hasattr(xdata, "columns"):
        # Not everything that has columns is a table that they index.
        with contextlib.suppress(TypeError, LookupError, ValueError):
            return [(f"xdata[{key!r}]", xdata[key]) for key in getattr(xdata, "columns", xdata)]
    return [("xdata", xdata)]


def _has_mask(given: Any) -> bool:
    return any(map(is_masked, given)) if isinstance(given, list | tuple) else is_masked(given)


def _mask(given: Any, shape: tuple[int, ...]) -> Mask:
    if isinstance(given, list | tuple) and any(map(is_masked, given)):
        return np.array([_mask(item, shape[1:]) for item in given])
    return np.ma.getmaskarray(given) if is_masked(given) else np.zeros(shape, dtype=bool)


def _per_point(label: str, flags: Mask, shape: tuple[int, ...]) -> Mask:
    """Which points have a flag in any predictor. Points lie along the last axes, or the first."""
    extra = flags.ndim - len(shape)
    if flags.shape[extra:] == shape:
        return np.asarray(flags.any(axis=tuple(range(extra))))
    if flags.shape[: len(shape)] == shape:
        return np.asarray(flags.any(axis=tuple(range(len(shape), flags.ndim))))
    raise ValueError(mismatch(label, flags.shape, shape))


def _select(x: Any, kept: Mask, label: str = "xdata") -> Any:
    if isinstance(x, Mapping):
        return {key: _select(predictors(x[key]), kept, f"xdata[{key!r}]") for key in x}
    if not (shape := getattr(x, "shape", ())):
        return x
    if hasattr(x, "iloc") and shape[:1] == kept.shape:
        return x.iloc[kept]
    if shape[-kept.ndim :] == kept.shape:
        return x[..., kept]
    if shape[: kept.ndim] == kept.shape:
        return x[kept]
    raise ValueError(mismatch(label, shape, kept.shape))


def mismatch(label: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    """The message for something that should have an entry for each y."""
    if len(shape) == len(wanted) == 1:
        return (
            f"{label} has {shape[0]} entries, but ydata has {wanted[0]}: index "
            f"{min(shape[0], wanted[0])} is the first that only one of them has"
        )
    return f"{label} has shape {shape}, but ydata has shape {wanted}"


def _first(flags: Mask, values: np.ndarray) -> tuple[object, str]:
    """The first flagged value, and its index."""
    index = tuple(np.argwhere(np.atleast_1d(flags))[0].tolist())
    return np.atleast_1d(values)[index], str(index[0] if len(index) == 1 else index)


def _require_numbers(label: str, given: object, *, finite: bool, omit: bool) -> None:
    if (values := _numbers(given)) is None:
        return
    bad = (np.isinf(values) & finite) | (np.isnan(values) & (not omit))
    if (bad := bad & ~_mask(given, values.shape)).any():
        value, index = _first(bad, values)
        cure = "Remove such points" + (", or pass nan_policy='omit'" if value != value else "")
        if label.startswith("xdata["):  # "omit" would drop good points for an unread column.
            cure = f"If the model never reads that column, leave it out. Otherwise, {cure.lower()}"
        raise ValueError(f"The input contains {value}: first in {label}, at index {index}. {cure}.")


def _shaped(sigma: Array, y: np.ndarray) -> Array:
    """``sigma`` in the shape of y, or as a matrix with a row for each y."""
    if y.size == 1 and sigma.shape == (1, 1) != y.shape:
        if sigma.item() < 0:
            raise ValueError(_INDEFINITE)
        sigma = np.sqrt(sigma)
    if sigma.size == 1:
        return np.full(y.shape, sigma.item())
    if sigma.shape in (y.shape, (y.size,)) or not y.ndim:
        return sigma.reshape(y.shape) if y.ndim else sigma
    if sigma.shape != (y.size, y.size):
        raise ValueError(
            f"{mismatch('sigma', sigma.shape, y.shape)}. Give one number, one for each point, or "
            f"a {y.size} by {y.size} covariance matrix."
        )
    return sigma


def _require_usable(sigma: Array, kept: Mask, *, correlated: bool) -> None:
    if correlated:
        bad = (~np.isfinite(sigma) | np.diag(sigma.diagonal() <= 0)) & np.outer(kept, kept)
    else:
        bad = (np.isnan(sigma) | (sigma == 0)) & kept
    if bad.any():
        value, index = _first(bad, sigma)
        raise ValueError(
            f"sigma is {value} at index {index}, which gives that point no usable weight. Give it "
            "a positive error, or leave it out."
        )


def _whitening(covariance: Array) -> Array:
    scales = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    if (uneven := np.abs(covariance - covariance.T) > _SYMMETRY * scales).any():
        index = _first(uneven, covariance)[1]
        raise ValueError(f"sigma is a covariance matrix, but is not symmetric at index {index}")
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)))
    except np.linalg.LinAlgError:
        raise ValueError(_INDEFINITE) from None
