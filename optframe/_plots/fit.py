"""A curve fit: the data, the curve with its band, and the residuals."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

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


class _Curves(NamedTuple):
    """Where the model is drawn, its values there and their errors. Each has a row for a curve."""

    x: Array
    y: Array
    error: Array


@spellchecked
def fit(result: CurveFit, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the data, the fitted curve with a band of one standard error, and the residuals.

    An array of several curves gets a line for each. With several predictors, the points are drawn
    in their order, each with the model's value.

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
    y, at_data = map(np.atleast_1d, np.broadcast_arrays(data.y, at_data))
    sigma = None if data.sigma is None else np.resize(data.sigma, y.size)
    x = _single_predictor(data.x, y.shape)
    label = "point" if x is None else _name(data.x, model.predictor)
    curves = _curves(result, x, at_data)
    x = np.arange(float(y.size)) if x is None else np.broadcast_to(x, y.shape).ravel()
    y, at_data = y.ravel(), at_data.ravel()

    ax = canvas.axes(ax)
    strip = _split(ax)
    marks: dict[str, Any] = {"color": "black", "markersize": 3.5 if y.size <= _CROWDED else 1}
    ax.errorbar(x, y, sigma, fmt="o", ecolor=canvas.GREY, elinewidth=0.8, label="data", **marks)
    lines = ax.plot(curves.x.T, curves.y.T, color=canvas.BLUE, linewidth=1.3, zorder=3)
    lines[0].set_label("fit")
    shading: dict[str, Any] = {"color": canvas.BLUE, "alpha": 0.25, "linewidth": 0}
    bands = [
        ax.fill_between(grid, curve - error, curve + error, np.isfinite(error), **shading)
        for grid, curve, error in zip(*curves, strict=True)
        if np.isfinite(error).any()
    ]
    if bands:
        bands[0].set_label("standard error")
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


def _single_predictor(x: Any, shape: tuple[int, ...]) -> Array | None:
    """x with as many axes as y, if it gives each point one value. Curves may share their x."""
    try:
        values = np.asarray(x, dtype=float)
        if values.size == math.prod(shape):
            return values.reshape(shape)
        np.broadcast_to(values, shape)
    except (TypeError, ValueError):
        return None
    return np.array(values, ndmin=len(shape)) if values.size > 1 else None


def _name(x: object, otherwise: str) -> str:
    name = getattr(x, "name", None)
    return name if isinstance(name, str) else otherwise


def _curves(result: CurveFit, x: Array | None, at_data: Array) -> _Curves:
    """The model between the points if that is possible, and otherwise at them."""
    shape, axis = at_data.shape, at_data.ndim - 1
    if x is not None:
        whole = np.broadcast_to(x, shape)
        # A curve runs along the axis on which x changes most.
        axis -= int(np.argmax([np.ptp(x, axis=k).sum() for k in reversed(range(x.ndim))]))
        if (found := _between(result, whole.ravel(), at_data.ravel(), 0)) is not None:
            return found
        if x.ndim > 1 and (found := _between(result, x, at_data, axis)) is not None:
            return found
    else:
        whole = np.arange(float(at_data.size)).reshape(shape)
    error = np.broadcast_to(result.predict(result._fitted.residuals.data.x)[1], shape)
    order = np.argsort(whole, axis)
    return _in_rows(axis, *(np.take_along_axis(v, order, axis) for v in (whole, at_data, error)))


def _between(result: CurveFit, x: Array, at_data: Array, axis: int) -> _Curves | None:
    """The model with more points along one axis of x, unless it is tied to the data's own."""
    grid = np.apply_along_axis(_with_more_points, axis, x)
    shape = (*at_data.shape[:axis], grid.shape[axis], *at_data.shape[axis + 1 :])
    # The model gets no more axes than it was fitted with.
    extra = max(grid.ndim - np.ndim(result._fitted.residuals.data.x), 0)
    given = grid.reshape(grid.shape[extra:]) if math.prod(grid.shape[:extra]) == 1 else grid
    try:
        curve, error = (np.broadcast_to(v, shape) for v in result.predict(given))
    except Exception:  # The model is tied to the data's x, or to their type.
        return None
    curves = _in_rows(axis, np.broadcast_to(grid, shape), curve, error)
    # A convolution or a running sum changes with the spacing.
    points = _in_rows(axis, np.broadcast_to(x, at_data.shape), at_data, at_data)
    for fine_x, fine_y, own_x, own_y in zip(curves.x, curves.y, points.x, points.y, strict=True):
        misses = np.abs(fine_y[np.searchsorted(fine_x, own_x)] - own_y)
        if not misses.max() <= 1e-4 * np.abs(at_data).max():
            return None
    return curves


def _with_more_points(x: Array) -> Array:
    """x itself, which resolves what it clusters around, and points for a linear or a log axis."""
    even, positive = np.linspace(x.min(), x.max(), _CURVE_POINTS), x[x > 0]
    geometric = np.geomspace(positive.min(), x.max(), _CURVE_POINTS) if positive.size else even
    return np.sort(np.concatenate([x, even, geometric]))


def _in_rows(axis: int, *arrays: Array) -> _Curves:
    return _Curves(*(np.moveaxis(v, axis, -1).reshape(-1, v.shape[axis]) for v in arrays))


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
