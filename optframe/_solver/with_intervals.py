"""Adds intervals to a finished result. Their search changes only its counts and its message."""

import contextlib
from typing import Any

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._uncertainty.intervals import Intervals
from optframe._values.result import Result


def with_intervals(
    result: Result[Any], search: Intervals, objective: Objective, answer: Sample
) -> Result[Any]:
    """Search from ``answer``. An exception takes the minimum and the ends so far with it."""
    message = result.message.removesuffix(_journals_remark(objective))

    def so_far() -> Result[Any]:
        return attrs.evolve(
            result,
            intervals=objective.layout.unflatten_rows(search.ends(answer.x.size)),
            message=f"{message} {search.remark(objective.layout)}".strip()
            + _journals_remark(objective),
            nfev=objective.nfev,
            njev=objective.tally.njev,
            nhev=objective.tally.nhev,
        )

    if result.success and result.covariance is not None:
        try:
            with np.errstate(all="ignore"):
                search.measure(objective, answer, result.covariance)
        except BaseException as error:
            with contextlib.suppress(AttributeError):
                error.optframe_result = so_far()  # type: ignore[attr-defined]
                error.add_note(
                    "This came from the search for the intervals. The minimum and its errors are "
                    "in optframe.partial_result(error). If it means 'undefined here', use catch=."
                )
            raise
    return so_far()


def _journals_remark(objective: Objective) -> str:
    return str(getattr(objective.source, "remark", ""))
