"""The answer of many starts, and the sorting of their runs into distinct minima."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic

import attrs
import numpy as np

from optframe._multistart.job import Attempt
from optframe._values.arrays import Array
from optframe._values.layout import X_co, as_text, flat
from optframe._values.result import Result
from optframe._values.tables import text_table

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Starts_co = TypeVar("Starts_co", covariant=True, default=Array)
else:
    from typing import TypeVar

    Starts_co = TypeVar("Starts_co", covariant=True)

_MOST_ROWS = 10


@attrs.frozen(eq=False, kw_only=True)
class FailedStart(Generic[X_co]):
    """A start that led to no minimum.

    Attributes:
        index: Its place among the starts.
        start: The point.
        reason: The status and message of its run, or the error that ended it.
        result: The best that its run found, if it got that far.
        error: The exception, if there was one.
    """

    index: int
    start: X_co
    reason: str
    result: Result[X_co] | None = attrs.field(repr=False)
    error: BaseException | None = attrs.field(repr=False)


@attrs.frozen(eq=False, kw_only=True, repr=False)
class MultistartResult(Generic[X_co, Starts_co]):
    """The distinct minima that many starts found, and what became of each start.

    Attributes:
        minima: The best run into each distinct minimum, lowest F first.
        found_by: For each minimum, the indices of the starts that reached it.
        failures: The starts that reached none, in their order.
        starts: The starts: one a row, or a tuple of dicts if they have names.
        results: Each start's run, or None where it left no result.
    """

    minima: tuple[Result[X_co], ...]
    found_by: tuple[tuple[int, ...], ...]
    failures: tuple[FailedStart[X_co], ...]
    starts: Starts_co
    results: tuple[Result[X_co] | None, ...]

    @property
    def success(self) -> bool:
        """Whether any start reached a minimum."""
        return bool(self.minima)

    @property
    def best(self) -> Result[X_co]:
        """The lowest minimum. Raises ``ValueError`` if every start failed."""
        if not self.minima:
            raise ValueError(f"No start reached a minimum. The first: {self.failures[0].reason}")
        return self.minima[0]

    @property
    def nfev(self) -> int:
        """The calls of F in all of ``results``."""
        return sum(result.nfev for result in self.results if result is not None)

    def __repr__(self) -> str:
        lines = [
            f"starts {len(self.results)}, distinct minima {len(self.minima)}, "
            f"failures {len(self.failures)}, nfev {self.nfev}"
        ]
        rows = [
            (f"{found.fun:.10g}", str(len(by)), _short(found.x))
            for found, by in zip(self.minima[:_MOST_ROWS], self.found_by, strict=False)
        ]
        if rows:
            lines.append(text_table(("fun", "starts", "x"), rows))
        if len(self.minima) > _MOST_ROWS:
            lines.append(f"... and {len(self.minima) - _MOST_ROWS} more in .minima")
        lines += [f"* start {f.index} failed: {f.reason}" for f in self.failures[:_MOST_ROWS]]
        if len(self.failures) > _MOST_ROWS:
            lines.append(f"... and {len(self.failures) - _MOST_ROWS} more in .failures")
        reached = [
            (f.result.fun, f.index) for f in self.failures if f.result and _feasible(f.result)
        ]
        if self.minima and reached and min(reached)[0] < self.best.fun:
            fun, index = min(reached)
            lines.append(f"* start {index} reached F = {fun:.10g}, below every minimum found")
        return "\n".join(lines)


def _feasible(result: Result[Any]) -> bool:
    """Only a feasible point has multipliers that are numbers."""
    return result.violation == 0 or not np.isnan(np.hstack(result.multipliers)).any()


def _short(x: object) -> str:
    if not isinstance(x, np.ndarray):
        return ", ".join(" ".join(line.split()) for line in as_text(x, precision=6, most=6))
    return np.array2string(x.ravel(), precision=6, threshold=6, max_line_width=200)


def gather(
    starts: Any, attempts: Sequence[Attempt], merge_within: Array | None
) -> MultistartResult[Any, Any]:
    """Sort the attempts. It depends on their order as starts, not on when they ended."""
    solved, failures = {}, []
    for index, attempt in enumerate(attempts):
        result, reason = attempt.result, attempt.reason
        if result is not None and not reason:
            if result.success:
                solved[index] = result
                continue
            reason = f"{result.status.name}: {result.message}"
        failures.append(
            FailedStart(
                index=index, start=starts[index], reason=reason, result=result, error=attempt.error
            )
        )
    groups = (
        _group(np.array([flat(start) for start in starts]), solved, merge_within) if solved else []
    )
    return MultistartResult(
        minima=tuple(solved[group[0]] for group in groups),
        found_by=tuple(tuple(sorted(group)) for group in groups),
        failures=tuple(failures),
        starts=starts,
        results=tuple(attempt.result for attempt in attempts),
    )


def _group(starts: Array, solved: dict[int, Result], within: Array | None) -> list[list[int]]:
    """From the lowest F up, each run joins the first minimum that it is near, or founds one."""
    order = sorted(solved, key=lambda index: solved[index].fun)
    ends = np.array([flat(solved[index].x) for index in order])
    if within is None:
        extent = np.ptp(np.vstack([starts, ends]), axis=0)
        # The floor is the accuracy that rounding leaves to a minimum of that size.
        floor = 1e-7 * np.maximum(np.abs(ends), extent)
        reach = np.maximum(1e-3 * np.minimum(np.maximum(np.abs(ends), 1.0), extent), floor)
    else:
        reach = np.broadcast_to(within, ends.shape)
    groups = []
    left = np.arange(len(order))
    while left.size:
        near = (np.abs(ends[left] - ends[left[0]]) <= reach[left[0]]).all(axis=1)
        groups.append([order[place] for place in left[near]])
        left = left[~near]
    return groups
