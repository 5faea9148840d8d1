"""Count the calls that solvers need on the built-in problems or your own, side by side."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, cast

from optframe._cli import notation, targets
from optframe._compare.drawing import offscreen_figure
from optframe._compare.entrants import Entrant, require_distinct
from optframe._compare.entry import compare_tasks, problem_tasks
from optframe._compare.race import TOLERANCE
from optframe._compare.task import Task, make_task

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument(
        "solvers",
        nargs="+",
        metavar="SOLVER",
        help="a method; direction/step; or file.py:name, for a Solver or an outside solver",
    )
    parser.add_argument(
        "--problems",
        nargs="+",
        action="extend",
        metavar="PROBLEM",
        help="names from 'optframe plugins', or file.py:name, for a function or a Problem "
        "(default: all the built-in problems)",
    )
    targets.configure(parser)
    parser.add_argument(
        "--max-evals",
        type=int,
        metavar="N",
        help="calls before giving up (default 1500, times n + 1 without a gradient)",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        help="how near the minimum F must come (default %(default)g)",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save the profile as a picture")


def run(options: argparse.Namespace) -> int:
    """Compare and print. The exit code is 1 if a solver raised an exception."""
    figure = None if options.plot is None else _figure_for(options.plot)
    specs = [spec if ".py:" in spec else notation.method_name(spec) for spec in options.solvers]
    require_distinct("solver", specs, "Name each once.")
    solvers = {spec: _solver(spec) for spec in specs}
    comparison = compare_tasks(solvers, _tasks(options), options.max_evals, options.tolerance)
    print(comparison)
    if figure is not None:
        comparison.plot(figure.add_subplot())
        figure.savefig(options.plot)
    return 1 if comparison.errors else 0


def _figure_for(path: Path) -> "Figure":
    """Refuse a plot that could not be saved before the comparison runs, not after."""
    figure = offscreen_figure()
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot needs a picture's name, such as .png, .svg or .pdf, not {path}")
    if not path.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {path.parent}")
    return figure


def _solver(spec: str) -> Entrant:
    if spec.endswith(".py"):
        raise ValueError(f"Name the solver too, as {spec}:name. A problem goes after --problems.")
    return cast(Entrant, targets.load_attribute(spec)[1]) if ".py:" in spec else spec


def _tasks(options: argparse.Namespace) -> Iterable[Task]:
    if options.problems:
        return (_task(targets.load_target(spec, options)) for spec in options.problems)
    for name in ("x0", "jac", "bounds"):
        if getattr(options, name) is not None:
            raise ValueError(f"--{name} describes a problem: name it with --problems")
    return problem_tasks(None)


def _task(target: targets.Target) -> Task:
    return make_task(
        target.name,
        target.fun,
        target.x0,
        jac=target.jac,
        bounds=target.bounds,
        minimum=target.minimum,
        constraints=target.constraints,
    )
