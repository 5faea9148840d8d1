"""Minimize a built-in problem or your own function, and print the result."""

import argparse
import contextlib
import sys
from collections.abc import Callable

import attrs

from optframe._cli import notation, plot_file, targets
from optframe._cli.flag_names import with_flags
from optframe._cli.json_result import as_json
from optframe._cli.streams import reserved_stdout
from optframe._end.criteria import RemainingDecrease
from optframe._entry.minimize import minimize
from optframe._journal.file import JournalFile
from optframe._values.result import Result

INTERRUPTED = 130
"""The shell's exit code for Ctrl-C."""

_TRUST_ADVICE = (
    "If the change leaves every value of F and of its gradient as it was, resume with "
    "--trust-journal."
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument(
        "problem", help="a name from 'optframe plugins', file.py:function, or module:function"
    )
    targets.configure(parser)
    parser.add_argument(
        "--hess", metavar="HESSIAN", help="a function, as for --jac, or a name such as 'jax'"
    )
    parser.add_argument(
        "--hessp", metavar="PRODUCT", help="the same, for the Hessian times a vector: f(x, v)"
    )
    parser.add_argument("--method", default="auto", help="a method, or direction/step")
    parser.add_argument("--gtol", type=float, help="the largest gradient component to accept")
    parser.add_argument(
        "--remaining-decrease",
        type=float,
        metavar="TOL",
        help="stop when F is estimated to be this close to its minimum",
    )
    parser.add_argument(
        "--noise", type=float, metavar="SD", help="the standard deviation of the error in F"
    )
    parser.add_argument(
        "--max-step",
        nargs="+",
        action=notation.Once,
        metavar="STEP",
        help="the most that a variable may move at once: one number, or one for each",
    )
    parser.add_argument("--max-iter", type=int, metavar="N", help="the most steps to take")
    parser.add_argument("--max-evals", type=int, metavar="N", help="the most calls of F")
    parser.add_argument("--max-time", type=float, metavar="SECONDS", help="the time limit")
    parser.add_argument(
        "--checks",
        choices=("report", "raise", "off"),
        default="report",
        help="when a convergence condition fails: record it (the default), stop, or keep no record",
    )
    parser.add_argument(
        "--report",
        action="store_true",
        help="print the convergence conditions even if all of them held",
    )
    parser.add_argument(
        "--journal", metavar="FILE", help="record each evaluation, and resume from the record"
    )
    parser.add_argument(
        "--trust-journal",
        action="store_true",
        help="resume although your code has changed, because its values have not",
    )
    parser.add_argument("--plot", metavar="FILE", help="save plots of the run (.png, .svg, .pdf)")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument(
        "--json-full", action="store_true", help="print JSON, with even the large matrices"
    )


def run(options: argparse.Namespace) -> int:
    """Solve and print."""
    if options.trust_journal and options.journal is None:
        raise ValueError("--trust-journal needs --journal")
    if options.report and options.checks == "off":
        raise ValueError("--report has nothing to show with --checks off")
    picture = None if options.plot is None else plot_file.prepare(options.plot, options.journal)
    wants_json = options.json or options.json_full
    with reserved_stdout() if wants_json else contextlib.nullcontext(sys.stdout) as output:
        target = targets.load_target(options.problem, options)
        target = targets.with_hessians(target, hess=options.hess, hessp=options.hessp)
        try:
            result = _solve(target, options)
            code = 0 if result.success else 1
        except KeyboardInterrupt as interrupt:
            if not hasattr(interrupt, "optframe_result"):
                raise
            result, code, picture = interrupt.optframe_result, INTERRUPTED, None
        result = attrs.evolve(result, message=with_flags(result.message))
        if wants_json:
            text = as_json(result, matrices=options.json_full)
        elif options.report or result.report.violations:
            text = f"{result}\n\n{result.report}"
        else:
            text = str(result)
        try:
            print(text, file=output, flush=True)
        finally:  # The plot is wanted even if the reader of the text has gone.
            if picture is not None:
                plot_file.save(picture, result, target)
    return code


def _solve(target: targets.Target, options: argparse.Namespace) -> Result:
    journal, decrease = None, options.remaining_decrease
    if options.journal is not None:
        fingerprints = target.fingerprints()
        journal = JournalFile(options.journal, fingerprints, options.trust_journal, _TRUST_ADVICE)
    solve: Callable[..., Result] = minimize  # No overload can know what kind of target this is.
    return solve(
        target.fun,
        target.x0,
        jac=target.jac,
        **target.hessians,
        bounds=target.bounds,
        constraints=target.constraints,
        method=notation.method_name(options.method),
        gtol=options.gtol,
        until=None if decrease is None else RemainingDecrease(decrease),
        noise=options.noise,
        max_step=options.max_step and notation.parse_start(options.max_step, "--max-step"),
        max_iter=options.max_iter,
        max_evals=options.max_evals,
        max_time=options.max_time,
        checks=options.checks,
        history=options.plot is not None,
        journal=journal,
    )
