"""Performance profiles, drawn with matplotlib.

Reference: E. D. Dolan and J. J. More, "Benchmarking optimization software with performance
profiles", Math. Program. 91 (2002) 201-213.
"""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from optframe._values.arrays import Array
from optframe._values.extras import optional_import

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = (7.5, 4.2)
_DASHES = ("-", "--", "-.", ":")  # Curves often coincide, and colour alone would hide one.


def offscreen_figure() -> "Figure":
    """A figure for saving, which needs no display."""
    with optional_import("matplotlib", "plot", "A plot"):
        from matplotlib.figure import Figure
    return Figure(figsize=_SIZE, layout="constrained")


def draw_profiles(factors: Mapping[str, Array], problems: int, ax: "Axes | None") -> "Axes":
    """A rising staircase a solver, from its cost factor on each problem that it solved."""
    with optional_import("matplotlib", "plot", "A plot"):
        from matplotlib.axes import Axes
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_SIZE, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    right = 1.2 * max(own.max(initial=2.0) for own in factors.values())
    lines = []
    for own, dashes in zip(factors.values(), itertools.cycle(_DASHES)):
        corners = np.unique(np.append(own, [1.0, right]))
        shares = np.searchsorted(np.sort(own), corners, side="right") / problems
        lines += ax.step(corners, shares, where="post", linestyle=dashes)
    ax.set_xscale("log", base=2)
    ax.set(xlim=(1, right), ylim=(0, 1.02))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.set_xlabel("calls, as a multiple of the fewest on each problem")
    ax.set_ylabel(f"problems solved, of {problems}")
    ax.grid(alpha=0.3)
    # Labels are set afterwards, since matplotlib hides any that start with an underscore.
    legend = ax.legend(lines, ["solver"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1))
    for line, text, label in zip(lines, legend.get_texts(), factors, strict=True):
        line.set_label(label)
        text.set(text=label, parse_math=False, usetex=False)
    return ax
