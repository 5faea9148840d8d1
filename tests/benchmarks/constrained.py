"""Runs one solver on one constrained problem, and grades its answer and its verdict."""

import contextlib
import functools
import math
import warnings

import attrs
import numpy as np

from tests.benchmarks.constrained_problems import (
    BUDGET,
    FEASIBLE,
    BudgetSpent,
    Meter,
    Point,
    Problem,
    load,
)
from tests.benchmarks.constrained_solvers import IPOPT, SLSQP, SOLVERS, Answer
from tests.benchmarks.findings import geometric_mean

RIGHT, FALSE_SUCCESS, FALSE_FAILURE = "right", "false success", "false failure"
# The second is tried only where the first fails.
POLISHERS = (
    functools.partial(SOLVERS[SLSQP], ftol=1e-13),
    functools.partial(SOLVERS[IPOPT], tol=1e-10, bound_relax_factor=0.0, max_iter=100),
)
_REAL_GAIN = 1e-4
_POLISH_CALLS = 150
_POLISH_ROUNDS = 30
_WORTH_ANOTHER_ROUND = 1e-9
# Much tighter than FEASIBLE, or a polish could gain merely by using up that tolerance.
_POLISH_FEASIBLE = 1e-8
# Lengths are relative to max(1, |x|) in each variable.
_BOX = 1e-2
_NUDGE = 3e-3


@attrs.frozen
class Record:
    """One run. Its values are in the problem's plain units, whatever the solver was shown.

    Attributes:
        solved: Whether the returned point solves the problem.
        reach: The calls up to the first point that solves it, or infinity.
        stop: All the calls.
        success: What the solver said.
        verdict: ``RIGHT``, ``FALSE_SUCCESS`` or ``FALSE_FAILURE``.
        raised: Whether the solver raised an error of its own, which is then the message.
    """

    problem: str
    solved: bool
    reach: float
    stop: int
    success: bool
    verdict: str
    F: float
    violation: float
    message: str
    raised: bool = False

    @property
    def wrong(self):
        return self.verdict != RIGHT


def attempt(problem, solver, f_factor=1, c_factor=1, *, polish_solved=True, budget=BUDGET):
    """Run ``solver``, a label or a function, on ``problem``, a listed name or a ``Problem``.

    A run that is cut short, or raises, is a failure at its lowest feasible point, or else its last.
    ``polish_solved=False`` saves time by trusting a success at the lowest value known.
    """
    problem = load(problem) if isinstance(problem, str) else problem
    solve = SOLVERS[solver] if isinstance(solver, str) else solver
    meter, raised = Meter(problem, budget), False
    with warnings.catch_warnings(action="ignore"):
        try:
            answer = solve(meter.pose(f_factor, c_factor))
        except Exception as error:
            raised = not isinstance(error, BudgetSpent)
            last = meter.lowest() or (meter.points[-1] if meter.points else None)
            answer = Answer(last.x if last else problem.x0, False, repr(error))
        x = np.array(answer.x, dtype=float)
        value, _, c, _ = problem.evaluate(x)
        end = Point(x, float(value), problem.violation(x, c))
        solved = problem.is_solved(end.value, end.violation)
        if not answer.success:
            verdict = FALSE_FAILURE if solved else RIGHT
        elif solved and not polish_solved:
            verdict = RIGHT
        else:
            verdict = RIGHT if is_minimum(problem, end) else FALSE_SUCCESS
    # A solver may return a point that it never asked about, such as one moved into the bounds.
    reach = min(meter.reach, meter.calls) if solved else meter.reach
    return Record(
        problem.name,
        solved,
        reach,
        meter.calls,
        answer.success,
        verdict,
        end.value,
        end.violation,
        answer.message,
        raised,
    )


def cost_ratio(records, references, cost):
    """The ratio of ``cost``, "reach" or "stop", over the problems that both solve."""
    pairs = zip(records, references, strict=True)
    return geometric_mean(
        getattr(a, cost) / getattr(b, cost) for a, b in pairs if a.solved and b.solved
    )


def is_minimum(problem, end):
    """Whether ``end`` is feasible, and polishing gains nothing real.

    Each round of the polish stays in a small box round the lowest point so far. So it can follow a
    slope or leave a saddle, but cannot jump to a distant basin.
    """
    if end.violation > FEASIBLE or not math.isfinite(end.value):
        return False
    size, best, random = max(1, abs(end.value)), end, np.random.default_rng(0)
    for _ in range(_POLISH_ROUNDS):
        centre, signs = best, random.choice([-1, 1], end.x.size)
        nudge = _NUDGE * signs * random.uniform(0.5, 1, end.x.size)
        for start in (0 * nudge, nudge, -nudge):
            best = _polished(problem, centre, start, best)
            if end.value - best.value > _REAL_GAIN * size:
                return False
        if centre.value - best.value <= _WORTH_ANOTHER_ROUND * size:
            break
    return True


def _polished(problem, centre, start, best):
    """The lower of ``best`` and what a polish finds in the box round ``centre``."""
    scale = np.maximum(1, np.abs(centre.x))
    for polish in POLISHERS:
        meter, answer = Meter(_in_box(problem, centre, scale, start), _POLISH_CALLS), None
        with contextlib.suppress(BudgetSpent):
            answer = polish(meter.pose(f_factor=1 / max(1, abs(centre.value))))
        found = meter.lowest(_POLISH_FEASIBLE)
        if found and found.value < best.value:
            best = attrs.evolve(found, x=centre.x + scale * found.x)
        if found and answer and answer.success:
            break
    return best


def _in_box(problem, centre, scale, start):
    """The problem in the variables ``(x - centre.x) / scale``, which must stay small."""

    def evaluate(u):
        value, gradient, c, jacobian = problem.evaluate(centre.x + scale * u)
        return value, gradient * scale, c, jacobian * scale

    bounds = np.clip((problem.bounds - centre.x[:, None]) / scale[:, None], -_BOX, _BOX)
    return Problem(
        problem.name,
        evaluate,
        np.clip(start, *bounds.T),
        problem.f_best,
        bounds,
        problem.limits,
        problem.matrix * scale,
        problem.linear_limits - (problem.matrix @ centre.x)[:, None],
    )
