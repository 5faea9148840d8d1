"""Whether success and failure are reported truly, at default tolerances."""

import functools
import math

import attrs
import numpy as np

import optframe as of
from optframe._compare.race import BUDGET, Meter
from tests.benchmarks import cutest
from tests.benchmarks.findings import Findings, Goal, Table, error_notes, geometric_mean
from tests.benchmarks.peers import BFGS, LBFGSB, scipy_solver

SOLVERS = ("auto", BFGS, LBFGSB)
_POLISH_CALLS = 200
_REAL_GAIN = 1e-4
# Lengths are relative to max(1, |x|) in each variable.
_HESSIAN_SPACING = 1e-6
_SHORT_STEPS = (1e-3, 1e-4, 1e-5)


@attrs.frozen
class Claim:
    """What a solver said of its answer, and the relative fall in F that polishing then found.

    ``at_saddle`` says that a real gain came only after a short step along negative curvature.
    """

    problem: str
    success: bool
    calls: int
    gain: float
    error: str | None = None
    at_saddle: bool = False

    @property
    def false_success(self):
        return self.success and self.gain > _REAL_GAIN

    @property
    def false_failure(self):
        return not self.success and self.gain < 1e-10

    @property
    def wrong(self):
        return self.false_success or self.false_failure


def examine(task, solve):
    """A run that is cut short, or raises, counts as a failure at its lowest point."""
    meter = Meter(task, BUDGET)
    answer = meter.run(solve)
    success, x = (False, meter.lowest_x) if answer is None else (bool(answer.success), answer.x)
    value, _ = task.evaluate(x)
    if not math.isfinite(value):
        return Claim(task.name, success, meter.calls, math.inf, meter.error)
    gain, at_saddle = polishing_gain(task, x, value), False
    if gain <= _REAL_GAIN and (nearby := off_saddle(task, x, value)) is not None:
        gain = max(gain, polishing_gain(task, nearby, value))
        at_saddle = gain > _REAL_GAIN
    return Claim(task.name, success, meter.calls, gain, meter.error, at_saddle)


def polishing_gain(task, start, value):
    """How far below ``value`` a polish from ``start`` gets."""
    polish = Meter(attrs.evolve(task, x0=start), _POLISH_CALLS)
    polish.run(scipy_solver(BFGS, tolerances=False))
    return (value - polish.lowest) / max(1, abs(value))


def off_saddle(task, x, value):
    """A lower point a short step away along the most negative curvature, or None."""
    scale = np.maximum(1, np.abs(x))
    moves = _HESSIAN_SPACING * np.diag(scale)
    changes = scale * [task.evaluate(x + move)[1] - task.evaluate(x - move)[1] for move in moves]
    if not np.isfinite(changes).all():
        return None
    curvatures, directions = np.linalg.eigh(changes + changes.T)
    if curvatures[0] >= 0:
        return None
    # F must fall, or a curvature that is negative only by rounding could lead to another basin.
    steps = [
        sign * length * scale * directions[:, 0] for length in _SHORT_STEPS for sign in (1, -1)
    ]
    return next((x + step for step in steps if task.evaluate(x + step)[0] < value), None)


def calls_ratio(ours, theirs):
    """Calls to the default stop, over the problems on which both report success."""
    pairs = zip(ours, theirs, strict=True)
    return geometric_mean(a.calls / b.calls for a, b in pairs if a.success and b.success)


def run(options):
    by_problem = cutest.for_each("verdicts", options, _examine_all)
    claims = dict(zip(SOLVERS, zip(*by_problem, strict=True), strict=True))
    header = [
        "solver",
        f"successes, of {len(by_problem)}",
        "false successes",
        "of which at saddles",
        "false failures",
    ]
    rows = [
        [
            solver,
            sum(claim.success for claim in own),
            sum(claim.false_success for claim in own),
            sum(claim.false_success and claim.at_saddle for claim in own),
            sum(claim.false_failure for claim in own),
            calls_ratio(own, claims[BFGS]),
        ]
        for solver, own in claims.items()
    ]
    fair = [pair for pair in zip(claims["auto"], claims[BFGS], strict=True) if not pair[1].wrong]
    wrong = [claim.problem for claim in claims["auto"] if claim.wrong]
    goals = [
        Goal("auto: wrong verdicts", len(wrong), at_most=1),
        Goal(f"auto: calls against {BFGS}", calls_ratio(claims["auto"], claims[BFGS]), at_most=0.8),
    ]
    notes = [f"The verdict of auto is wrong on {', '.join(wrong)}."] if wrong else []
    ratio = calls_ratio([ours for ours, _ in fair], [theirs for _, theirs in fair])
    notes.append(f"Without the false successes of {BFGS}, auto needs {ratio:.3g} of its calls.")
    errors = {(c.problem, s): c.error for s, own in claims.items() for c in own if c.error}
    details = Table(["problem", *SOLVERS], [[r[0].problem, *map(_cell, r)] for r in by_problem])
    table = Table([*header, f"calls against {BFGS}"], rows)
    return Findings([table], goals, notes + error_notes(errors), details.text())


def _examine_all(task):
    ours = functools.partial(of.minimize, max_evals=BUDGET)
    peers = [scipy_solver(label, tolerances=True) for label in SOLVERS[1:]]
    return [examine(task, solve) for solve in (ours, *peers)]


def _cell(claim):
    verdict = "FALSE " * claim.wrong + ("success" if claim.success else "failure")
    verdict += " at a saddle" * claim.at_saddle
    return f"{verdict}, {claim.calls} calls, gain {claim.gain:.0e}"
