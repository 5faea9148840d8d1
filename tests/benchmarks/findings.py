"""What a section reports: tables, and figures beside their targets."""

import math
import statistics

import attrs

import optframe as of
from optframe._values.tables import text_table


def geometric_mean(values):
    values = list(values)
    return statistics.geometric_mean(values) if values else math.nan


def figure(value):
    """A count in full, and anything else to three digits."""
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 999.5 else f"{value:.3g}"


@attrs.frozen
class Goal:
    """A measured figure and its target. A figure that could not be measured (NaN) misses.

    Attributes:
        on_page: Whether the manual shows the figure, because it cannot be read from the tables.
    """

    measure: str
    measured: float
    at_most: float = math.inf
    at_least: float = -math.inf
    on_page: bool = False

    @property
    def met(self):
        return self.at_least <= self.measured <= self.at_most

    def row(self):
        upper = self.at_most < math.inf
        target = f"<= {figure(self.at_most)}" if upper else f">= {figure(self.at_least)}"
        return [self.measure, self.measured, target, "met" if self.met else "MISSED"]


@attrs.frozen
class Table:
    header: list
    rows: list

    def text(self):
        return text_table(self.header, [list(map(figure, row)) for row in self.rows])

    def markdown(self):
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        cells = [[figure(cell).replace("|", r"\|") for cell in line] for line in lines]
        return "\n".join(f"| {' | '.join(line)} |" for line in cells)


@attrs.frozen
class Findings:
    """A section's results.

    Attributes:
        notes: Sentences that follow the tables.
        details: A row for each problem, for ``--details``.
        profile: The comparison to plot.
    """

    tables: list[Table]
    goals: list[Goal]
    notes: list[str] = attrs.Factory(list)
    details: str = ""
    profile: of.Comparison | None = None

    def text(self):
        """For the terminal, with the targets."""
        goals = Table(["measure", "measured", "target", "verdict"], [g.row() for g in self.goals])
        tables = [table.text() for table in (*self.tables, goals) if table.rows]
        return "\n\n".join([*tables, *self.notes])

    def markdown(self):
        """For the manual, without the targets."""
        tables = [table.markdown() for table in self.tables if table.rows]
        figures = [f"- {g.measure}: {figure(g.measured)}" for g in self.goals if g.on_page]
        return "\n\n".join(filter(None, [*tables, "\n".join(figures), *self.notes]))


def cost_table(comparison, references):
    """For each solver, the problems solved, and its cost against each of ``references``."""
    header = ["solver", f"solved, of {len(comparison.problems)}"]
    rows = [
        [solver, comparison.solved(solver), *(comparison.ratio(solver, r) for r in references)]
        for solver in comparison.solvers
    ]
    return Table([*header, *(f"cost against {reference}" for reference in references)], rows)


def error_notes(errors):
    return [f"{solver} on {problem} raised `{text}`" for (problem, solver), text in errors.items()]
