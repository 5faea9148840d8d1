"""The path of a run in two variables, over the contours of F."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from optframe._plots import canvas
from optframe._values.arrays import Array
from optframe._values.history import variable_names
from optframe._values.layout import Layout, flat
from optframe._values.result import Result
from optframe._values.spelling import spellchecked
from optframe._values.validation import mask_as_nan, require_callable, require_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID = 100
_LEVELS = 14
_UNDEFINED = "#FBE3D2"


@spellchecked
def path(
    result: Result[Any],
    fun: Callable[..., object] | None = None,
    *,
    args: tuple[object, ...] = (),
    grid: int = GRID,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the steps of a run in two variables, over the contours of F.

    Args:
        result: From a run with ``history=True``.
        fun: The function, which gets x in the form of x0 and may return (F, gradient). It is
            called only inside the run's bounds. Where it is not finite or raises, it is shown as
            undefined. Without it, there are no contours.
        args: Further arguments of ``fun``.
        grid: The contours cost ``grid * grid`` calls of ``fun``.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib Axes that it drew on.

    >>> import optframe as of
    >>> from matplotlib.figure import Figure
    >>> problem, figure = of.get_problem("rosenbrock"), Figure()
    >>> result = of.minimize(problem.fun, problem.x0, history=True)
    >>> ax = path(result, problem.fun, grid=20, ax=figure.add_subplot())
    >>> ax.figure is figure
    True
    """
    history = canvas.history_of(result)
    layout, end = Layout.of(result.x), flat(result.x)
    if layout.size != 2:
        raise ValueError(f"A path needs 2 variables, but this result has {layout.size}")
    require_count("grid", grid, 2)
    points = np.array([flat(r.x) for r in history.records if r.x is not None] or [end])
    low, high = _window(np.vstack([points, end]))
    lower, upper = history.bounds or (np.full(2, -math.inf), np.full(2, math.inf))
    near, far = np.maximum(low, lower), np.minimum(high, upper)
    if fun is not None:
        require_callable("fun", fun)
    surface = None
    if fun is not None and (near < far).all():  # A fixed variable leaves no area to draw.
        xs, ys = np.linspace(near, far, int(grid)).clip(near, far).T
        extra = args if isinstance(args, tuple) else (args,)
        surface = xs, ys, _sample(lambda x: fun(layout.unflatten(x), *extra), xs, ys)
    ax = canvas.axes(ax)
    if surface is not None:
        _draw_contours(ax, *surface)
    _draw_bounds(ax, near, far, low, high)
    marker = canvas.dot(len(points))
    ax.plot(*points.T, marker=marker, markersize=5, linewidth=1.2, color=canvas.BLUE, zorder=3)
    # A run may end within a search, as an unbounded one does. Under constraints it may instead
    # report an earlier step, the last that was feasible.
    ends_at_a_step = (points == end).all(axis=1).any()
    if history.records and result.fun < history.records[-1].fun and not ends_at_a_step:
        canvas.draw_unfinished_step(ax, *np.array([points[-1], end]).T)
    for point, shape, size, label in ((points[0], "s", 7, "start"), (end, "*", 13, "end")):
        ax.plot(*point, shape, markersize=size, color="black", mfc="white", label=label, zorder=5)
    canvas.mark_events(ax, history.records, *points.T)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    across, up = variable_names(result.x)
    ax.set_xlabel(across, parse_math=False, usetex=False)
    ax.set_ylabel(up, parse_math=False, usetex=False)
    ax.set_title("Path")
    ax.legend(loc="best" if len(points) < 1000 else "upper right", fontsize="small")
    return ax


def _window(points: Array) -> tuple[Array, Array]:
    """The corners of the picture, with room around the path, even if that never moved."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    room = np.where(high - low > 1e-9 * size, 0.18 * (high - low), 0.5 * np.where(size, size, 1))
    return low - room, high + room


def _sample(fun: Callable[[Array], object], xs: Array, ys: Array) -> Array:
    """F on the grid, NaN where it is undefined. If it fails everywhere, its error is raised."""
    values, failure = np.full((ys.size, xs.size), math.nan), None
    with np.errstate(all="ignore"):
        for row, column in np.ndindex(values.shape):
            try:
                value = fun(np.array([xs[column], ys[row]]))
                value = value[0] if isinstance(value, tuple | list) else value
                values[row, column] = np.asarray(mask_as_nan(value)).item()
            except Exception as error:
                failure = failure or error
    if failure is not None and np.isnan(values).all():
        raise failure
    return np.where(np.isfinite(values), values, math.nan)


def _draw_contours(ax: "Axes", xs: Array, ys: Array, values: Array) -> None:
    """Levels at quantiles of F show its shape whatever its sign and range."""
    from matplotlib import colormaps

    undefined = np.isnan(values)
    if undefined.any():
        ax.contourf(xs, ys, undefined.astype(float), levels=[1e-9, 2], colors=_UNDEFINED)
        ax.fill([], [], color=_UNDEFINED, label="F undefined")
    if undefined.all():
        return
    levels = np.unique(np.nanquantile(values, np.linspace(0, 1, _LEVELS + 1) ** 1.6))
    if levels.size < 3:
        return
    shades = colormaps["Greys"](np.linspace(0.0, 0.4, levels.size - 1))
    ax.contourf(xs, ys, values, levels=levels, colors=shades)
    ax.contour(
        xs, ys, values, levels=levels[1:-1], colors="#999999", linewidths=0.4, linestyles="solid"
    )


def _draw_bounds(ax: "Axes", near: Array, far: Array, low: Array, high: Array) -> None:
    """Hatch whatever part of the picture lies outside the box."""
    label = "out of bounds"
    for axis in (0, 1):
        span = ax.axhspan if axis else ax.axvspan
        for begin, end in ((low[axis], near[axis]), (far[axis], high[axis])):
            if begin < end:
                span(begin, end, fill=False, hatch="///", color="#BBBBBB", label=label)
                label = "_"  # One entry in the legend is enough.
