"""The true answer of a fit, found without optframe. The residuals must accept a complex x."""

import numpy as np

_COMPLEX_STEP = 1e-100
_HUGE = 1e50


def half_sum_of_squares(residuals, x):
    values = residuals(x)
    return values @ values / 2


def jacobian(residuals, x):
    """By complex steps, so exact to rounding."""
    steps = 1j * _COMPLEX_STEP * np.eye(x.size)
    return np.array([residuals(x + step).imag / _COMPLEX_STEP for step in steps]).T


def polish(residuals, x):
    """F at the local minimum that a tight fit reaches from x, and that point.

    SciPy gets the problem with residuals and columns of length 1, so that units cannot mislead it.
    """
    from scipy.optimize import least_squares

    size = np.linalg.norm(residuals(x)) or 1.0
    columns = np.linalg.norm(jacobian(residuals, x), axis=0) / size
    if not np.isfinite(columns).all():
        return size**2 / 2, x
    scale = 1 / np.where(columns > 1e-150, columns, 1)

    def scaled(z):
        values = residuals(x + scale * z) / size
        return np.nan_to_num(values, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)

    def scaled_jacobian(z):
        return np.nan_to_num(jacobian(scaled, z))

    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 300}
    fit = least_squares(scaled, np.zeros(x.size), scaled_jacobian, method="lm", **tight)
    return fit.cost * size**2, x + scale * fit.x


def standard_errors(residuals, x):
    """At the minimum x, with the variance of the data estimated from the residuals."""
    matrix = jacobian(residuals, x)
    columns = np.linalg.norm(matrix, axis=0)
    spread = np.linalg.norm(np.linalg.pinv(matrix / columns, rcond=0), axis=1) / columns
    return spread * np.sqrt(2 * half_sum_of_squares(residuals, x) / (len(matrix) - x.size))
