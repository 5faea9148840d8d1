"""``optframe solve --plot FILE``: every plot of a run, side by side in one file."""

import math
import os
import sys
import time
from pathlib import Path

from optframe._cli.targets import Target
from optframe._entry.problem_setup import build_objective
from optframe._plots.convergence import convergence
from optframe._plots.margins import margins
from optframe._plots.path import GRID, path
from optframe._values.extras import optional_import
from optframe._values.result import Result
from optframe._values.spelling import unknown_name

# Contours get about this long, and are left out if that allows only a coarser grid than this.
_CONTOUR_SECONDS = 10.0
_COARSEST_GRID = 15


def prepare(name: str, journal: str | None) -> Path:
    """The file to save to. Whatever would stop that is reported now, before the solve."""
    with optional_import("matplotlib", "plot", "--plot"):
        from matplotlib.backend_bases import FigureCanvasBase
    file = Path(name).expanduser().resolve()
    if file.is_dir():
        raise ValueError(f"--plot needs a file name, but {file} is a folder")
    # PGF is left out because it needs LaTeX.
    endings = [f".{kind}" for kind in FigureCanvasBase.get_supported_filetypes() if kind != "pgf"]
    if file.suffix.lower() not in endings:
        raise ValueError(f"--plot {name}: {unknown_name('file ending', file.suffix, endings)}")
    if not file.parent.is_dir():
        raise ValueError(f"--plot {name}: there is no folder {file.parent}")
    if not os.access(file if file.exists() else file.parent, os.W_OK):
        raise ValueError(f"--plot {name}: there is no permission to write it")
    if journal is not None and Path(journal).expanduser().resolve() == file:
        raise ValueError(f"--plot and --journal both name {name}")
    return file


def save(file: Path, result: Result, target: Target) -> None:
    """Draw convergence, margins and, for two variables, the path. No window is opened."""
    from matplotlib.figure import Figure

    count = 3 if result.x.size == 2 else 2
    figure = Figure(figsize=(5.6 * count, 4.6), layout="constrained")
    *flat, left, right = (figure.add_subplot(1, count, place + 1) for place in range(count))
    convergence(result, ax=left)
    margins(result, ax=right)
    for ax in flat:
        # A function written for an autodiff library can only be called through its provider.
        objective, _ = build_objective(target.fun, result.x, args=(), jac=target.jac, bounds=None)
        evaluate, begun = objective.source.evaluate, time.perf_counter()
        evaluate(result.x)
        affordable = int(math.sqrt(_CONTOUR_SECONDS / max(time.perf_counter() - begun, 1e-9)))
        if affordable >= _COARSEST_GRID:
            path(result, evaluate, grid=min(affordable, GRID), ax=ax)
        else:
            print("optframe: F is too slow for contours; the path is drawn alone", file=sys.stderr)
            path(result, ax=ax)
    title = f"{target.name} by {result.method}: {result.status.value}"
    figure.suptitle(title, parse_math=False, usetex=False)
    figure.savefig(file, dpi=110)
