"""Constrained problems, and the meter through which a solver sees one.

constrained_tuning.csv names problems of S2MPJ (Gratton and Toint), with the lowest value known to
us. The other constrained problems of CUTEst are a test set: leave them untouched.
"""

import csv
import functools
import math
from collections.abc import Callable
from pathlib import Path

import attrs
import numpy as np

from tests.benchmarks.s2mpj import NativeConstrainedProblem

_LINES = Path(__file__).with_name("constrained_tuning.csv").read_text().splitlines()
LISTED = {row["name"]: row for row in csv.DictReader(_LINES)}
BUDGET = 1000
FEASIBLE = 1e-6
_NEAR_BEST = 1e-5


def _pairs(limits):
    return np.array(limits, dtype=float).reshape(-1, 2)


@attrs.frozen(eq=False)
class Problem:
    """Minimize F subject to three kinds of limit, each with a row of (lower, upper) for each item.

    Attributes:
        evaluate: Gives F, its gradient, the nonlinear constraints and their Jacobian, at once.
        f_best: The lowest value known.
        bounds: The limits of x.
        limits: The limits of the nonlinear constraints.
        linear_limits: The limits of ``matrix @ x``.
    """

    name: str
    evaluate: Callable
    x0: np.ndarray = attrs.field(converter=functools.partial(np.array, dtype=float))
    f_best: float
    bounds: np.ndarray = attrs.field(converter=_pairs)
    limits: np.ndarray = attrs.field(default=(), converter=_pairs)
    matrix: np.ndarray = attrs.field()
    linear_limits: np.ndarray = attrs.field(default=(), converter=_pairs)

    @matrix.default
    def _no_rows(self):
        return np.empty((0, self.x0.size))

    def violation(self, x, c):
        """The largest, bounds included, where ``c`` holds the nonlinear constraints at ``x``."""
        values = np.concatenate([x, c, self.matrix @ x])
        if not np.isfinite(values).all():
            return math.inf
        lower, upper = np.vstack([self.bounds, self.limits, self.linear_limits]).T
        return float(np.maximum(lower - values, values - upper).max(initial=0))

    def is_solved(self, value, violation):
        ceiling = self.f_best + _NEAR_BEST * max(1, abs(self.f_best))
        return bool(violation <= FEASIBLE and -math.inf < value <= ceiling)


@functools.cache
def load(name):
    if name not in LISTED:
        raise ValueError(f"{name} is not on the tuning list")
    row, native = LISTED[name], NativeConstrainedProblem(name)
    size = native.x0.size, len(native.limits) + len(native.linear_limits)
    if size != (int(row["n"]), int(row["m"])):
        raise ValueError(f"{name} has (n, m) = {size}, but the list says {row['n']}, {row['m']}")
    return Problem(
        name,
        native.evaluate,
        native.x0,
        float(row["f_best"]),
        native.bounds,
        native.limits,
        native.matrix,
        native.linear_limits,
    )


@attrs.frozen(eq=False)
class Rows:
    """Constraints of one kind: all equalities or none, and with a ``matrix`` if linear."""

    lower: np.ndarray
    upper: np.ndarray
    matrix: np.ndarray | None = None
    fun: Callable | None = None
    jac: Callable | None = None

    @property
    def are_equalities(self):
        return np.array_equal(self.lower, self.upper)


@attrs.frozen(eq=False)
class Posed:
    """All that a solver is given."""

    fun: Callable
    jac: Callable
    x0: np.ndarray
    bounds: np.ndarray
    constraints: list[Rows]


def pose(problem, f_factor=1, c_factor=1):
    """The problem in separate functions, with F and each constraint multiplied by a factor."""

    def part(index, factor, rows=None):
        def function(x):
            whole = problem.evaluate(np.asarray(x, dtype=float))[index]
            return factor * (whole if rows is None else whole[rows])

        return function

    linear = [
        Rows(*c_factor * problem.linear_limits[rows].T, matrix=c_factor * problem.matrix[rows])
        for rows in _by_kind(problem.linear_limits)
    ]
    nonlinear = [
        Rows(
            *c_factor * problem.limits[rows].T,
            fun=part(2, c_factor, rows),
            jac=part(3, c_factor, rows),
        )
        for rows in _by_kind(problem.limits)
    ]
    x0, bounds = problem.x0.copy(), problem.bounds.copy()
    return Posed(part(0, f_factor), part(1, f_factor), x0, bounds, linear + nonlinear)


def _by_kind(limits):
    equal = limits[:, 0] == limits[:, 1]
    return [rows for rows in (equal, ~equal) if rows.any()]


class BudgetSpent(Exception):
    """A solver asked about one point too many."""


@attrs.frozen(eq=False)
class Point:
    x: np.ndarray
    value: float
    violation: float


class Meter:
    """Counts a call for each distinct point, whatever is asked there and however often."""

    def __init__(self, problem, budget=BUDGET):
        self.problem = problem
        self.points = []
        self._budget = budget
        self._answers = {}

    def pose(self, f_factor=1, c_factor=1):
        return pose(attrs.evolve(self.problem, evaluate=self._evaluate), f_factor, c_factor)

    @property
    def calls(self):
        return len(self.points)

    @property
    def reach(self):
        """The calls up to the first point that solves the problem, or infinity."""
        solved = (self.problem.is_solved(point.value, point.violation) for point in self.points)
        return next((call for call, done in enumerate(solved, 1) if done), math.inf)

    def lowest(self, tolerance=FEASIBLE):
        """The lowest point that violates nothing by more than ``tolerance``, or None."""
        usable = (p for p in self.points if p.violation <= tolerance and math.isfinite(p.value))
        return min(usable, key=lambda point: point.value, default=None)

    def _evaluate(self, x):
        key = (x + 0.0).tobytes()  # The sum turns -0.0 into 0.0.
        if key not in self._answers:
            if self.calls >= self._budget:
                raise BudgetSpent(f"cut short after {self.calls} calls")
            x = x.copy()
            value, _, c, _ = self._answers[key] = self.problem.evaluate(x)
            self.points.append(Point(x, float(value), self.problem.violation(x, c)))
        return self._answers[key]
