"""What the plots share: the history, the Axes, the colours and the marks of events."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from optframe._values.arrays import Array
from optframe._values.extras import optional_import
from optframe._values.history import History, Record
from optframe._values.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, GREEN, ORANGE, RED = "#0072B2", "#009E73", "#E69F00", "#D55E00"
PURPLE, GREY = "#CC79A7", "#777777"


def history_of(result: Result[Any]) -> History[Any]:
    """The result's history, or an error that says how to get one."""
    if not isinstance(result, Result):
        raise TypeError(f"A plot needs the Result of minimize, not a {type(result).__name__}")
    if result.history is None:
        raise ValueError("This result has no history to plot. Run minimize with history=True.")
    return result.history


def axes(ax: "Axes | None") -> "Axes":
    """``ax``, or those of a new figure."""
    with optional_import("matplotlib", "plot", "optframe.plots"):
        from matplotlib.axes import Axes
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    return ax


def count_steps(ax: "Axes", last: int) -> None:
    """Make the horizontal axis that of steps 0 to ``last``."""
    from matplotlib.ticker import MaxNLocator

    span = max(last, 1)
    ax.set(xlabel="step", xlim=(-0.03 * span, 1.03 * span))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def dot(count: int) -> str:
    """The marker for a line of ``count`` points: none once they would run together."""
    return "." if count <= 150 else ""


def draw_unfinished_step(ax: "Axes", xs: Array, ys: Array) -> None:
    """Join the last accepted step to a better point that was found after it."""
    ax.plot(xs, ys, "--", linewidth=1.2, color=BLUE, label="unfinished step", zorder=3)


def mark_events(ax: "Axes", records: Sequence[Record], xs: Array, ys: Array) -> None:
    """Ring each step that needed a restart, and cross each that needed a repair."""
    for kind, marker, colour, size in (("restart", "o", ORANGE, 9), ("repair", "x", RED, 6)):
        hit = np.array([any(e.kind == kind for e in record.events) for record in records], bool)
        if hit.any():
            ax.plot(
                xs[hit],
                ys[hit],
                linestyle="",
                marker=marker,
                markersize=size,
                markeredgewidth=1.5,
                fillstyle="none",
                color=colour,
                label=kind,
                zorder=6,
            )
