"""The costs of some solvers on some problems, and their summaries."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from optframe._compare.drawing import draw_profiles
from optframe._compare.race import Row
from optframe._values.arrays import Array, read_only
from optframe._values.spelling import unknown_name
from optframe._values.tables import text_table
from optframe._values.validation import require_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRINTED_FACTORS = (1, 1.25, 1.5, 2, 4, 8, 16, math.inf)


def _unknown(comparison: "Comparison") -> Array:
    return read_only(np.full(np.shape(comparison.costs), math.nan))


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Comparison:
    """What ``compare`` measured. Print it for a table and a performance profile.

    Attributes:
        solvers: The solvers' labels.
        problems: The problems' names.
        sizes: Each problem's number of variables.
        minima: Each problem's minimum as given, or else the lowest F that any solver found.
            That is inf if none found a feasible point.
        costs: Calls to reach the minimum, a row a problem and a column a solver; inf if unsolved.
        errors: What was raised, by (problem, solver).
        steps: The steps of each run, laid out like ``costs``; NaN for another library's solver.
        repairs: How many of those steps the core had to repair.
    """

    solvers: tuple[str, ...]
    problems: tuple[str, ...]
    sizes: tuple[int, ...]
    minima: tuple[float, ...]
    costs: Array
    errors: Mapping[tuple[str, str], str]
    steps: Array = attrs.field(default=attrs.Factory(_unknown, takes_self=True))
    repairs: Array = attrs.field(default=attrs.Factory(_unknown, takes_self=True))

    def solved(self, solver: str) -> int:
        """How many of the problems ``solver`` solved."""
        return int(np.isfinite(self._column(solver)).sum())

    def ratio(self, solver: str, against: str) -> float:
        """The geometric mean of one's cost over the other's, where both solve; NaN if nowhere."""
        ours, theirs = self._column(solver), self._column(against)
        both = np.isfinite(ours) & np.isfinite(theirs)
        return math.exp(np.log(ours[both] / theirs[both]).mean()) if both.any() else math.nan

    def profile(self, solver: str, factor: float) -> float:
        """The share of the problems that ``solver`` solved within ``factor`` of the least cost."""
        require_number("factor", factor, 1)
        return int((self._factors(solver) <= factor).sum()) / len(self.problems)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the performance profile, on ``ax`` or in a new figure. Needs the extra ``plot``."""
        factors = {solver: self._factors(solver) for solver in self.solvers}
        return draw_profiles(factors, len(self.problems), ax)

    def __repr__(self) -> str:
        parts = [
            "Calls of the function to reach the minimum ('-': not reached)\n" + self._cost_table(),
            *(
                f"The core repaired {repairs / steps:.0%} of the steps of {solver}, so its costs "
                "say little about its own method."
                for solver, (repairs, steps) in zip(self.solvers, self._totals(), strict=True)
                if repairs > steps / 2
            ),
            "Performance profile: problems solved within a factor of the fewest calls\n"
            + self._profile_table(),
        ]
        for (problem, solver), error in self.errors.items():
            parts.append(f"{solver} on {problem} raised {error}")
        return "\n\n".join(parts)

    def _column(self, solver: str) -> Array:
        if solver not in self.solvers:
            raise ValueError(unknown_name("solver", solver, self.solvers))
        return self.costs[:, self.solvers.index(solver)]

    def _factors(self, solver: str) -> Array:
        """Its cost over the least cost, on each problem that it solved."""
        costs = self._column(solver)
        solved = np.isfinite(costs)
        factors: Array = costs[solved] / self.costs[solved].min(axis=1)
        return factors

    def _totals(self) -> list[tuple[float, float]]:
        """Each solver's repaired steps and all its steps, over all the problems."""
        return list(zip(self.repairs.sum(axis=0), self.steps.sum(axis=0), strict=True))

    def _cost_table(self) -> str:
        rows = [
            [problem, str(size), f"{minimum:.6g}", *self._cells(problem, costs)]
            for problem, size, minimum, costs in zip(
                self.problems, self.sizes, self.minima, self.costs, strict=True
            )
        ]
        first, count = self.solvers[0], len(self.problems)
        ratios = [self.ratio(solver, first) for solver in self.solvers]
        shares = ["-" if math.isnan(n) else f"{k:.0f}/{n:.0f}" for k, n in self._totals()]
        rows += [
            [""] * len(rows[0]),
            ["solved", "", "", *(f"{self.solved(solver)}/{count}" for solver in self.solvers)],
            [f"cost / {first}", "", "", *("-" if math.isnan(r) else f"{r:.2f}" for r in ratios)],
            ["repaired steps", "", "", *shares],
        ]
        return text_table(["problem", "n", "minimum", *self.solvers], rows)

    def _cells(self, problem: str, costs: Array) -> list[str]:
        cells = []
        for solver, cost in zip(self.solvers, costs, strict=True):
            raised = (problem, solver) in self.errors
            if math.isfinite(cost):
                cells.append(f"{cost:.0f}" + ", then error" * raised)
            else:
                cells.append("error" if raised else "-")
        return cells

    def _profile_table(self) -> str:
        rows = [
            [solver, *(f"{self.profile(solver, factor):4.0%}" for factor in _PRINTED_FACTORS)]
            for solver in self.solvers
        ]
        header = ["any" if factor == math.inf else f"{factor:g}x" for factor in _PRINTED_FACTORS]
        return text_table(["solver", *(label.rjust(4) for label in header)], rows)


def gather(solvers: Sequence[str], rows: Sequence[Row]) -> Comparison:
    """Join the problems' results."""
    return Comparison(
        solvers=tuple(solvers),
        problems=tuple(row.problem for row in rows),
        sizes=tuple(row.size for row in rows),
        minima=tuple(row.minimum for row in rows),
        costs=read_only(np.array([row.costs for row in rows], dtype=np.float64)),
        steps=read_only(np.array([row.steps for row in rows], dtype=np.float64)),
        repairs=read_only(np.array([row.repairs for row in rows], dtype=np.float64)),
        errors={(row.problem, label): text for row in rows for label, text in row.errors.items()},
    )
