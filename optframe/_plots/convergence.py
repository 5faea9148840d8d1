"""F and the gradient, step by step."""

from typing import TYPE_CHECKING, Any

import numpy as np

from optframe._plots import canvas
from optframe._values.arrays import Array
from optframe._values.result import Result
from optframe._values.spelling import spellchecked
from optframe._values.status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@spellchecked
def convergence(result: Result[Any], *, ax: "Axes | None" = None) -> "Axes":
    """Plot F and the largest gradient component on a log scale, with restarts and repairs marked.

    An F that turns negative, or falls by less than three decades, is shown less its lowest value.
    Zeros, which a log scale cannot show, are triangles in a strip below it. Under constraints it
    shows the violation, the Lagrangian's gradient, and F's distance from the result's F.

    Args:
        result: From a run with ``history=True``.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib Axes that it drew on.

    >>> import optframe as of
    >>> from matplotlib.figure import Figure
    >>> problem, figure = of.get_problem("rosenbrock"), Figure()
    >>> result = of.minimize(problem.fun, problem.x0, history=True)
    >>> ax = convergence(result, ax=figure.add_subplot())
    >>> ax.figure is figure
    True
    """
    records = canvas.history_of(result).records
    ax = canvas.axes(ax)
    steps = np.array([record.nit for record in records], dtype=float)
    values = np.array([record.fun for record in records])
    slopes = np.array([record.gradient_norm for record in records])
    # An unbounded run ends within a search, far below its last accepted step.
    runs_away = bool(records) and result.status is Status.UNBOUNDED and result.fun < values[-1]
    label, lowest = "F", result.fun if runs_away else values.min(initial=np.inf)
    curves = [(slopes, canvas.GREEN, 9, "largest gradient component")]
    if result.multipliers:  # An infeasible point may lie below the answer.
        values, label = np.abs(values - result.fun), f"|{_less(result.fun)}|"
        violations = np.array([record.violation for record in records])
        curves.insert(0, (violations, canvas.PURPLE, 13, "violation"))
    elif records and (runs_away or not 0 <= lowest <= 1e-3 * values.max()):
        values, label = values - lowest, _less(lowest)
    curves.append((values, canvas.BLUE, 5, label))
    every = np.concatenate([series for series, *_ in curves])
    has_zero = runs_away or bool((every == 0).any())
    floor = _set_scale(ax, every[every > 0], has_zero)
    for series, colour, size, name in curves:
        shown, marker = np.where(series > 0, series, np.nan), canvas.dot(len(records))
        ax.plot(steps, shown, marker=marker, markersize=4, linewidth=1.3, color=colour, label=name)
        if (zeros := steps[series == 0]).size:
            ax.plot(zeros, np.full(zeros.size, floor), "v", markersize=size, color=colour)
    if runs_away:
        canvas.draw_unfinished_step(ax, steps[-1] + np.arange(2.0), np.array([values[-1], floor]))
        ax.plot(steps[-1] + 1, floor, "v", markersize=5, color=canvas.BLUE)
    if has_zero:
        ax.plot([], [], "v", markersize=5, color=canvas.GREY, label="zero")
    canvas.mark_events(ax, records, steps, np.maximum(values, floor))
    canvas.count_steps(ax, result.nit + runs_away)
    ax.set_title("Convergence")
    ax.grid(alpha=0.25)
    ax.legend(loc="best" if len(records) < 1000 else "upper right", fontsize="small")
    return ax


def _less(level: float) -> str:
    """The label of F less ``level``."""
    return f"F {'-' if level > 0 else '+'} {abs(level):.6g}" if level else "F"


def _set_scale(ax: "Axes", positive: Array, has_zero: bool) -> float:
    """Fit a log scale. Zero gets a shaded strip below the scale, and its height is returned."""
    from matplotlib.ticker import LogLocator, NullLocator

    decades = np.log10(positive) if positive.size else np.zeros(1)
    gap = max(0.5, 0.05 * float(np.ptp(decades)))
    # The limits are clipped to what a float can hold.
    lowest = max(float(decades.min()), -323 + 2 * gap)
    edge, floor, bottom = (10.0 ** (lowest - share * gap) for share in (1, 1.5, 2))
    top = 10.0 ** min(max(decades.max(), lowest) + gap, 308)
    ax.set_yscale("log")
    ax.set_ylim(bottom if has_zero else edge, top)
    if has_zero:
        ax.axhspan(bottom, edge, facecolor="#EEEEEE", edgecolor=canvas.GREY, linestyle=":")
        with np.errstate(over="ignore", under="ignore"):
            powers = [tick for tick in LogLocator().tick_values(edge, top) if edge < tick <= top]
        labels = [f"$10^{{{round(np.log10(power))}}}$" for power in powers]
        ax.set_yticks([floor, *powers], ["0", *labels])
        ax.yaxis.set_minor_locator(NullLocator())
    return float(floor)
