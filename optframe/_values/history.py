"""The optional record of every step."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic

import attrs
import numpy as np

from optframe._values.arrays import Array
from optframe._values.extras import optional_import
from optframe._values.layout import Layout, X_co, flat
from optframe._values.report import Event
from optframe._values.state import State

if TYPE_CHECKING:
    import pandas as pd

# Above this many variables x is left out, so that a history stays small beside the solver.
_MOST_VARIABLES = 1000


@attrs.frozen(eq=False, kw_only=True)
class Record(Generic[X_co]):
    """One row of a history. Most fields are those of ``State``.

    Attributes:
        gradient_norm: The largest component of the projected gradient.
        x: The point, or None if it has more than 1,000 variables.
    """

    nit: int
    nfev: int
    njev: int
    elapsed: float
    fun: float
    gradient_norm: float
    x: X_co | None
    events: tuple[Event, ...]
    margins: Mapping[str, float]
    violation: float = 0.0


def record_of(state: State[Any]) -> Record[Any]:
    """What a history keeps of a state."""
    slopes = flat(state.projected_jac)
    return Record(
        nit=state.nit,
        nfev=state.nfev,
        njev=state.njev,
        elapsed=state.elapsed,
        fun=state.fun,
        gradient_norm=float(np.abs(slopes).max()),
        x=_own_dicts(state.x) if slopes.size <= _MOST_VARIABLES else None,
        events=state.events,
        margins=state.margins,
        violation=state.violation,
    )


def _own_dicts(x: object) -> object:
    """A callback cannot write to a state's arrays, but it could change its dicts."""
    return {key: _own_dicts(inner) for key, inner in x.items()} if isinstance(x, dict) else x


@attrs.frozen(eq=False, repr=False)
class History(Generic[X_co]):
    """The start and every accepted step of a run.

    Attributes:
        records: The start, then one record a step.
        bounds: The run's lower and upper bounds, flat, or None if it had none.
    """

    records: tuple[Record[X_co], ...]
    bounds: tuple[Array, Array] | None = None
    _constrained: bool = attrs.field(default=False, kw_only=True, alias="_constrained")

    def __repr__(self) -> str:
        return f"History({len(self.records)} records)"

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame indexed by ``nit``, with a column for each margin and each variable."""
        with optional_import("pandas", "pandas", "History.to_frame"):
            import pandas as pd
        constrained = self._constrained or any(record.violation for record in self.records)
        return pd.DataFrame(_columns(self.records, constrained)).set_index("nit")


def _columns(records: Sequence[Record[object]], constrained: bool) -> dict[str, object]:
    counted = ["nit", "nfev", "njev", "elapsed", "fun", "gradient_norm"]
    if constrained:
        counted.append("violation")
    columns: dict[str, object] = {
        name: [getattr(record, name) for record in records] for name in counted
    }
    for kind in ("restart", "repair", "adjustment"):
        columns[kind] = [
            "; ".join(event.reason for event in record.events if event.kind == kind)
            for record in records
        ]
    for name in dict.fromkeys(name for record in records for name in record.margins):
        columns[f"margin: {name}"] = [record.margins.get(name, np.nan) for record in records]
    points = [record.x for record in records if record.x is not None]
    if points:
        series = np.array([flat(x) for x in points]).T
        for name, values in zip(variable_names(points[0]), series, strict=True):
            while name in columns:  # A parameter may be called "fun".
                name = f"x.{name}"
            columns[name] = values
    return columns


def variable_names(x: object) -> list[str]:
    """What columns and axes call the variables. Those of a plain array are counted flat."""
    layout = Layout.of(x)
    return (layout if layout.named else Layout((layout.size,))).names()
