"""What the kit says about a plugin."""

import textwrap
from collections.abc import Mapping
from typing import Literal

import attrs

from optframe._values.problem import Problem
from optframe._values.tables import text_table


@attrs.frozen
class CheckResult:
    """The verdict of one check.

    Attributes:
        name: The check.
        verdict: ``"not tested"`` means that an earlier failure, or the plugin's declining the
            problems, left nothing to test.
        detail: What was run, or what went wrong and where.
        problem: For a failure, the smallest problem that shows it, if it takes one.
    """

    name: str
    verdict: Literal["passed", "failed", "not tested"]
    detail: str
    problem: Problem | None = None


@attrs.frozen(kw_only=True, repr=False)
class Conformance:
    """The kit's report on one plugin. ``report[name]`` is one check.

    Attributes:
        plugin: Its kind and name.
        checks: The verdict of each check.
        steps: The steps taken in the runs that were measured.
        repairs: How often each condition that the plugin answers for needed repair in them.
        notes: Its repaired steps, speed, restarts and declined problems. None is a failure.
    """

    plugin: str
    checks: tuple[CheckResult, ...]
    steps: int
    repairs: Mapping[str, int]
    notes: tuple[str, ...]

    @property
    def failures(self) -> tuple[CheckResult, ...]:
        """The checks that failed. Empty when the plugin keeps its contract."""
        return tuple(check for check in self.checks if check.verdict == "failed")

    def __getitem__(self, name: str) -> CheckResult:
        for check in self.checks:
            if check.name == name:
                return check
        raise KeyError(f"No check {name!r}; the report has {[c.name for c in self.checks]}")

    def __repr__(self) -> str:
        rows = [
            (check.name, "FAILED", "see below")
            if check.verdict == "failed"
            else (check.name, check.verdict, check.detail)
            for check in self.checks
        ]
        notes = [
            f"* {name}: {count} repairs in {self.steps} steps"
            for name, count in self.repairs.items()
            if self.steps
        ] + [f"* {note}" for note in self.notes]
        parts = [
            f"{self.plugin}: {'BREAKS' if self.failures else 'keeps'} its contract",
            text_table(("check", "verdict", "detail"), rows),
            "\n".join(notes),
            *(f"FAILED {c.name}\n{textwrap.indent(c.detail, '  ')}" for c in self.failures),
        ]
        return "\n\n".join(part for part in parts if part)


class ConformanceError(AssertionError):
    """A plugin broke its contract. The message is the whole report.

    Attributes:
        report: The same, as data.
    """

    def __init__(self, report: Conformance) -> None:
        super().__init__(report)
        self.report = report
