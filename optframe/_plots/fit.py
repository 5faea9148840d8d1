"""A curve fit: the data, the curve with its band, and the residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from optframe._fit.result import CurveFit
from optframe._plots import canvas
from optframe._values.arrays import Array
from optframe._values.spelling import spellchecked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 400
# The residuals take this share of the height, with a gap above them.
_STRIP, _GAP = 0.24, 0.03
# Beyond this many points, full-sized marks would hide the curve.
_CROWDED = 200


@spellchecked
def fit(result: CurveFit, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the data, the fitted curve with a band of one standard error, and the residuals.

    With several predictors, the points are drawn in their order, each with the model's value.

    Args:
        result: From ``curve_fit``.
        ax: Where to draw. By default, on a new figure. The residuals take its lower quarter.

    Returns:
        The matplotlib Axes of the data.

    >>> import optframe as of
    >>> from matplotlib.figure import Figure
    >>> line = of.curve_fit(lambda x, a, b: a * x + b, [0, 1, 2, 3], [1.1, 2.9, 5.2, 6.9])
    >>> len(fit(line, ax=Figure().add_subplot()).figure.axes)
    2
    """
    if not isinstance(result, CurveFit):
        raise TypeError(f"This plot needs the result of curve_fit, not a {type(result).__name__}")
    model, data = result._fitted.residuals.model, result._fitted.residuals.data
    at_data = np.asarray(model(data.x, result.x))
    if np.iscomplexobj(data.y) or np.iscomplexobj(at_data):
        raise ValueError("This plot needs real data. Draw complex ones from result.predict(x).")
    y, at_data = (np.ravel(values) for values in np.broadcast_arrays(data.y, at_data))
    sigma = None if data.sigma is None else np.resize(data.sigma, y.size)
    x = _single_predictor(data.x, y.size)
    label = "point" if x is None else _name(data.x, model.predictor)
    grid, curve, error = _curve(result, x, at_data)
    x = grid if x is None else x

    ax = canvas.axes(ax)
    strip = _split(ax)
    marks: dict[str, Any] = {"color": "black", "markersize": 3.5 if y.size <= _CROWDED else 1}
    ax.errorbar(x, y, sigma, fmt="o", ecolor=canvas.GREY, elinewidth=0.8, label="data", **marks)
    ax.plot(grid, curve, color=canvas.BLUE, linewidth=1.3, label="fit", zorder=3)
    if np.isfinite(error).any():
        band = np.where(np.isfinite(error), error, np.nan)
        shading: dict[str, Any] = {"color": canvas.BLUE, "alpha": 0.25, "linewidth": 0}
        ax.fill_between(grid, curve - band, curve + band, label="standard error", **shading)
    ax.set_ylabel("y")
    ax.legend(
        loc="best" if y.size < 1000 else "upper right",
        fontsize="small",
        title=f"chi-square {result.chi2:.4g} / {result.dof}",
        title_fontsize="small",
    )
    strip.axhline(0, color=canvas.BLUE, linewidth=1)
    strip.plot(x, (y - at_data) / (1 if sigma is None else sigma), "o", **marks)
    strip.set_ylabel("data - fit" if sigma is None else "(data - fit)\n/ sigma")
    strip.set_xlabel(label, parse_math=False, usetex=False)
    return ax


def _single_predictor(x: Any, count: int) -> Array | None:
    try:
        values = np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        return None
    return values.ravel() if values.size == count else None


def _name(x: object, otherwise: str) -> str:
    name = getattr(x, "name", None)
    return name if isinstance(name, str) else otherwise


def _curve(result: CurveFit, x: Array | None, at_data: Array) -> tuple[Array, Array, Array]:
    """Where the curve is drawn, its values and their errors: between the points, if possible."""
    given = result._fitted.residuals.data.x
    if x is not None:
        # The data's own x resolve whatever they cluster around.
        grid = np.union1d(x, np.linspace(x.min(), x.max(), _CURVE_POINTS))
        try:
            curve, error = (np.broadcast_to(v, grid.shape) for v in result.predict(grid))
        except Exception:  # The model is tied to the data's x, or to their type.
            pass
        else:
            # A convolution or a running sum changes with the spacing.
            misses = np.abs(curve[np.searchsorted(grid, x)] - at_data)
            if misses.max() <= 1e-4 * np.abs(at_data).max():
                return grid, curve, error
    error = np.resize(result.predict(given)[1], at_data.size)
    if x is None:
        return np.arange(float(at_data.size)), at_data, error
    order = np.argsort(x)
    return x[order], at_data[order], error[order]


def _split(ax: "Axes") -> "Axes":
    """Give the lower part of ``ax`` to new Axes, with the same x."""
    if (place := ax.get_subplotspec()) is not None:
        rows = place.subgridspec(2, 1, height_ratios=[1 - _STRIP, _STRIP], hspace=2 * _GAP)
        ax.set_subplotspec(rows[0])
        strip = ax.figure.add_subplot(rows[1], sharex=ax)
    else:
        left, bottom, width, height = ax.get_position().bounds
        cut = (_STRIP + _GAP) * height
        ax.set_position((left, bottom + cut, width, height - cut))
        strip = ax.figure.add_axes((left, bottom, width, _STRIP * height), sharex=ax)
    ax.tick_params(labelbottom=False)
    return strip
