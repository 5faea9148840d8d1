"""The running record of every condition, in constant memory."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Literal, get_args

from optframe._values.errors import ConditionViolated
from optframe._values.report import Event, Finding, Report, Verdict
from optframe._values.spelling import unknown_name

Checks = Literal["report", "raise", "off"]
"""What to do when a convergence condition fails: record it, raise an error, or keep no record."""

_CHECKS = get_args(Checks)

BUILT_IN = (
    "descent",
    "gradient-related",
    "bounded direction",
    "sufficient decrease",
    "bounded gradient",
    "bounded below",
    "smooth",
    "local minimum",
)
# Reasons are free text, so a plugin could otherwise grow the record without limit.
_MOST_REASONS = 32


class Row:
    """One condition's record.

    Where ``ratios`` is set, it is given ratios to a limit, and reports them in decades.
    """

    def __init__(self, name: str, *, ratios: bool = False) -> None:
        self.name = name
        self.ratios = ratios
        self.verdict = Verdict.HELD
        self.worst: float | None = None
        self.recent: list[float] = []
        self.note = self.recent.append
        """Record a measurement. Every step makes several, so this is the cheapest call there is."""
        self.ahead: list[float] = []
        """Those that belong to a step which has yet to begin."""
        self.failures = 0
        self.iteration: int | None = None
        self.plugin: str | None = None
        self.detail = ""

    def fold(self) -> None:
        """Reduce the recent measurements to their worst, so that memory stays constant."""
        if self.recent:
            least = min(self.recent)
            self.worst = least if self.worst is None else min(least, self.worst)
            self.recent.clear()

    def margin(self, measure: float) -> float:
        """A measurement as a margin: positive inside the limit, negative outside."""
        if not self.ratios:
            return measure
        return math.log10(measure) if measure > 0 else -math.inf

    def finding(self) -> Finding:
        """The row as the report shows it."""
        measures = self.recent + self.ahead + ([] if self.worst is None else [self.worst])
        return Finding(
            name=self.name,
            verdict=self.verdict if measures else Verdict.NOT_TESTED,
            margin=self.margin(min(measures)) if measures else None,
            failures=self.failures,
            iteration=self.iteration,
            plugin=self.plugin,
            detail=self.detail,
        )


class Ledger:
    """Collects margins, failures and events, and raises on a failure if asked to."""

    def __init__(self, checks: Checks, added: Sequence[str], *, constrained: bool = False) -> None:
        if checks not in _CHECKS:
            raise ValueError(unknown_name("value of checks", checks, _CHECKS))
        self.checks = checks
        self.rows = [Row(name, ratios=name != "descent") for name in BUILT_IN] + list(
            map(Row, added)
        )
        (
            self.descent,
            self.gradient_related,
            self.bounded_direction,
            self.sufficient_decrease,
            self.bounded_gradient,
            self.bounded_below,
            self.smooth,
            self.local_minimum,
            *self.added,
        ) = self.rows
        self.feasible = Row("feasible", ratios=True)
        if constrained:
            self.rows.append(self.feasible)
        self.bounded_below.detail = "A run can only disprove this. It cannot prove it."
        self.smooth.detail = (
            "Smoothness is tested only if the run stalls, or F and its slope disagree. A run "
            "cannot prove it."
        )
        self.steps = 0
        """The steps accepted so far."""
        self.iteration = 1
        """The step that is being taken, or was taken last."""
        self.slope_steps = 0
        self._events: dict[Event, int] = {}
        self._recent: deque[Event] = deque(maxlen=_MOST_REASONS)
        self._ahead = self._recent.copy()

    def repair(self, row: Row, measure: float, detail: str, plugin: str) -> None:
        """Record that a plugin failed a condition, and that the core is mending it."""
        self._fail(row, Verdict.REPAIRED, measure, detail, plugin)
        self.event(Event("repair", row.name))

    def violation(self, row: Row, measure: float, detail: str) -> None:
        """Record a failure that nothing can mend."""
        self._fail(row, Verdict.VIOLATED, measure, detail, None)

    def _fail(
        self, row: Row, verdict: Verdict, measure: float, detail: str, plugin: str | None
    ) -> None:
        row.note(-math.inf if math.isnan(measure) else measure)
        if not row.failures:
            row.iteration, row.plugin, row.detail = self.iteration, plugin, detail
        row.failures += 1
        row.verdict = Verdict.VIOLATED if self.checks == "raise" else verdict
        if self.checks == "raise":
            raise ConditionViolated(row.finding())

    def event(self, event: Event) -> None:
        """Record a restart, a repair or an adjustment."""
        if self.checks == "off":
            return
        self._recent.append(event)
        if event not in self._events and len(self._events) >= _MOST_REASONS:
            event = Event(event.kind, "other reasons")
        self._events[event] = self._events.get(event, 0) + 1

    @contextlib.contextmanager
    def looking_ahead(self) -> Iterator[None]:
        """Record work for the next step, but keep it out of ``this_step`` until ``catch_up``."""
        events, iteration = self._recent, self.iteration
        counts = [len(row.recent) for row in self.rows]
        self._recent, self.iteration = self._ahead, self.steps + 1
        try:
            yield
        finally:
            self._recent, self.iteration = events, iteration
            for row, count in zip(self.rows, counts, strict=True):
                row.ahead += row.recent[count:]
                del row.recent[count:]

    def catch_up(self) -> None:
        """The step that was looked ahead to has begun."""
        self._recent += self._ahead
        self._ahead.clear()
        for row in self.rows:
            row.recent += row.ahead
            row.ahead.clear()

    def begin_observed_step(self) -> None:
        """Forget the last step's events and margins, since someone will look at this one's."""
        self._recent.clear()
        self.fold()

    def fold(self) -> None:
        """Compact the record."""
        for row in self.rows:
            row.fold()

    def this_step(self) -> tuple[tuple[Event, ...], dict[str, float]]:
        """The events and margins since ``begin_observed_step``."""
        if self.checks == "off":
            return (), {}
        margins = {row.name: row.margin(min(row.recent)) for row in self.rows if row.recent}
        return tuple(self._recent), margins

    def report(self) -> Report:
        """The record so far."""
        if self.checks == "off":
            blank = tuple(Row(row.name).finding() for row in self.rows)
            return Report(findings=blank, events={}, slope_steps=0)
        return Report(
            findings=tuple(row.finding() for row in self.rows),
            events=dict(self._events),
            slope_steps=self.slope_steps,
        )
