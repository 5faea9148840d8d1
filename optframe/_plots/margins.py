"""How safely each condition held, step by step."""

from typing import TYPE_CHECKING, Any

import numpy as np

from optframe._plots import canvas
from optframe._values.arrays import Array
from optframe._values.report import Finding
from optframe._values.result import Result
from optframe._values.spelling import spellchecked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A lane is one unit high. This is the height of its largest margin, from its baseline.
_TOP = 0.62


@spellchecked
def margins(result: Result[Any], *, ax: "Axes | None" = None) -> "Axes":
    """Plot each condition's margin in a lane of its own, with a cross in it at each failure.

    The margins have different units, so each lane has its own scale, given at its right.

    Args:
        result: From a run with ``history=True``.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The matplotlib Axes that it drew on.

    >>> import optframe as of
    >>> from matplotlib.figure import Figure
    >>> problem, figure = of.get_problem("rosenbrock"), Figure()
    >>> result = of.minimize(problem.fun, problem.x0, history=True)
    >>> ax = margins(result, ax=figure.add_subplot())
    >>> ax.figure is figure
    True
    """
    records = canvas.history_of(result).records
    ax = canvas.axes(ax)
    findings = result.report.findings
    steps = np.array([record.nit for record in records], dtype=float)
    for lane, finding in enumerate(findings):
        series = np.array([record.margins.get(finding.name, np.nan) for record in records])
        _draw_lane(ax, -lane, finding, steps, series)
    ax.set_yticks(
        _TOP / 2 - np.arange(len(findings)),
        [finding.name for finding in findings],
        parse_math=False,
        usetex=False,
    )
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(0.65 - len(findings), _TOP + 0.2)
    canvas.count_steps(ax, max(result.nit, *(finding.iteration or 0 for finding in findings)))
    ax.set_title("Margins of the conditions")
    return ax


def _draw_lane(ax: "Axes", base: int, finding: Finding, steps: Array, series: Array) -> None:
    heights, scale = _fit(series)
    ax.axhline(base, color=canvas.GREY, linewidth=0.6)
    ax.fill_between(steps, base, base + heights, color=canvas.BLUE, alpha=0.15, linewidth=0)
    marker = canvas.dot(int(np.isfinite(heights).sum()))
    ax.plot(steps, base + heights, marker=marker, markersize=3, linewidth=1, color=canvas.BLUE)
    # A failure that ended the run belongs to no accepted step, so only the report has it.
    failed = np.union1d(steps[series < 0], [] if finding.iteration is None else [finding.iteration])
    if failed.size:
        ax.plot(
            failed,
            np.full(failed.size, base + _TOP / 2),
            "x",
            markersize=6,
            markeredgewidth=1.5,
            color=canvas.RED,
        )
    ax.annotate(
        "\n".join(filter(None, [finding.verdict.value, scale])),
        (1, base + _TOP / 2),
        xycoords=ax.get_yaxis_transform(),
        xytext=(5, 0),
        textcoords="offset points",
        verticalalignment="center",
        fontsize="small",
        color=canvas.RED if finding.failures else canvas.GREY,
    )


def _fit(series: Array) -> tuple[Array, str]:
    """The margins that held as heights in a lane, with inf at its top, and their range in words."""
    held = np.where(series >= 0, series, np.nan)
    if np.isnan(held).all():
        return held, ""
    low, high = f"{np.nanmin(held):.3g}", f"{np.nanmax(held):.3g}"
    scale = low if low == high else f"{low} to {high}"
    finite = held[(held > 0) & (held < np.inf)]
    least, most = (finite.min(), finite.max()) if finite.size else (1.0, 1.0)
    if least > most / 1e3:
        return _TOP * np.minimum(held / most, 1), scale
    decades = np.log10(np.clip(held, least, most)) - np.log10(least)
    heights = 0.1 + 0.9 * decades / (np.log10(most) - np.log10(least))
    return _TOP * np.where(held == 0, 0, heights), f"{scale}, log"
