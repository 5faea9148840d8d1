"""The answer of a run."""

import math
from typing import Any, Generic

import attrs
import numpy as np
from numpy.typing import NDArray

from optframe._values.arrays import Array
from optframe._values.direction import Info
from optframe._values.history import History
from optframe._values.layout import Layout, X_co, as_text, flat
from optframe._values.report import Report
from optframe._values.status import Status
from optframe._values.tables import html_table, text_table

_PARAMETER_HEADER = ("name", "value", "error")
_MOST_PARAMETERS = 60


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Result(Generic[X_co]):
    """The best point found, the verdict on it, and the evidence.

    Attributes:
        x: The point, in the form of ``x0``: an array of its shape, or dicts with its names.
        fun: F(x).
        jac: The gradient at x, in that form. NaN only if the run ended before its first gradient.
        nit: Accepted steps.
        nfev: Calls of F, differences and probes included.
        njev: Gradients computed.
        nhev: Calls of ``hess`` or ``hessp``.
        status: Why the run ended.
        message: The same in words, with the numbers and the cure.
        report: Which convergence conditions held.
        method: The solver that ran, with whatever ``auto`` chose.
        info: The direction's last diagnostics, such as the homogeneous model's estimates.
        history: A record of every step, if ``history=True`` asked for one.
        covariance: The n by n covariance of the flat x, if ``covariance=`` asked for it.
        stderr: The standard errors, in the form of x, if so. An error is inf if the data do not
            determine its variable, NaN if that is at a bound, and 0 if it is fixed.
        intervals: The ends of each profile-likelihood interval, if ``intervals=`` asked for them:
            the form of x, with a last axis of two. An open side is infinite, and an end that was
            not found is NaN.
        residuals: For a fit, what its function returns at x: flat, and before any ``loss``.
        multipliers: An array for each constraint: how fast the least F changes with its limit.
            They are NaN if x is not feasible.
        violation: The most by which x violates any constraint, in that constraint's own units.
    """

    x: X_co
    fun: float
    jac: X_co
    nit: int
    nfev: int
    njev: int
    nhev: int = 0
    status: Status
    message: str
    report: Report
    method: str
    info: Info
    history: History[X_co] | None = None
    # Any stands for None, so that a caller who asked for them need not test for it.
    covariance: Array | Any = None
    stderr: X_co | Any = None
    intervals: X_co | Any = None
    residuals: NDArray[Any] | Any = None
    multipliers: list[Array] = attrs.field(factory=list)
    violation: float = 0.0

    @property
    def success(self) -> bool:
        """Whether x can be used as the answer."""
        return self.status.success

    def __repr__(self) -> str:
        indent = "\n" + " " * 12
        lines = [f"{label:>10}: " + text.replace("\n", indent) for label, text in self._summary()]
        if self.stderr is not None:
            lines += ["", text_table(self._header(), self._parameters())]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        unfolded = " open" if self.report.violations else ""
        table = "" if self.stderr is None else html_table(self._header(), self._parameters())
        return (
            f"<div>{html_table(None, self._summary())}{table}<details{unfolded}>"
            f"<summary>Report</summary>{self.report._repr_html_()}</details></div>"
        )

    def _summary(self) -> list[tuple[str, str]]:
        faults = [f"{found.name} {found.verdict.value}" for found in self.report.violations]
        tested = any(found.margin is not None for found in self.report.findings)
        hessians = f", nhev {self.nhev}" if self.nhev else ""
        return [
            ("status", f"{self.status.name} ({'success' if self.success else 'no success'})"),
            ("message", self.message),
            ("fun", f"{self.fun:.10g}"),
            *([("violation", f"{self.violation:.3g}")] if self.multipliers else []),
            *([("x", _shown(self.x))] if self.stderr is None else []),
            ("method", self.method),
            ("cost", f"nit {self.nit}, nfev {self.nfev}, njev {self.njev}{hessians}"),
            ("conditions", ", ".join(faults) or ("none failed" if tested else "not tested")),
        ]

    def _header(self) -> tuple[str, ...]:
        return _PARAMETER_HEADER + (() if self.intervals is None else ("lower", "upper"))

    def _parameters(self) -> list[tuple[str, ...]]:
        """A row for each variable, with enough digits of its value to show its error."""
        layout, values, errors = Layout.of(self.x), flat(self.x), flat(self.stderr)
        ends = np.empty(0) if self.intervals is None else flat(self.intervals)
        rows: list[tuple[str, ...]] = []
        for index in range(min(layout.size, _MOST_PARAMETERS)):
            value, error = values.item(index), errors.item(index)
            ratio = abs(value) / error if error else 0.0
            digits = 6 if not 1e3 < ratio < math.inf else min(4 + int(math.log10(ratio)), 15)
            interval = (f"{end:.{digits}g}" for end in ends[2 * index : 2 * index + 2])
            rows.append((layout.name(index), f"{value:.{digits}g}", f"{error:.3g}", *interval))
        if layout.size > len(rows):
            rows.append((f"... and {layout.size - len(rows):,} more", *[""] * (len(rows[0]) - 1)))
        return rows


def _shown(x: object) -> str:
    if isinstance(x, np.ndarray):
        return np.array2string(x, precision=8, threshold=12)
    return "\n".join(as_text(x, precision=8, most=12))
