"""Finds out whether an object is a direction or a step rule."""

import contextlib
from collections.abc import Sequence
from typing import cast, get_args

import attrs

from optframe._conformance.cases import Form, cases_in
from optframe._conformance.deadline import OutOfTime, within
from optframe._conformance.trial import DIRECTION, STEP_RULE, Progress, Role, Setup, Trial
from optframe._conformance.watch import Breach, untouched_copy
from optframe._values.direction import DirectionGenerator, DirectionSelector
from optframe._values.point import Point
from optframe._values.problem import Problem


@attrs.define
class _Probe:
    """Keeps what the plugin's ``start`` returns, and ends the run there."""

    plugin: object
    memory: object = None

    def start(self, point: Point, /) -> object:
        self.memory = cast(DirectionGenerator, untouched_copy(self.plugin)).start(point)
        raise Breach("The probe has seen enough.")


def roles_played(
    plugin: object, problems: Sequence[Problem], time_limit: float | None
) -> list[Role]:
    """Both kinds have only ``start``, so what that returns must tell them apart.

    If it fails there are none, and the checks will say what went wrong.
    """
    if isinstance(plugin, DirectionSelector):
        return [DIRECTION]
    probe, progress = _Probe(plugin), Progress()

    def start_on_one() -> None:
        for form in get_args(Form):
            for problem in (*problems, *(c for group in cases_in(form).values() for c in group)):
                setup = Setup(DIRECTION, problem, "wolfe", progress, form=form)
                if Trial(probe, setup).finish().breach:
                    return

    with contextlib.suppress(OutOfTime):
        within(time_limit, start_on_one, lambda: progress.began)
    return [role for role in (DIRECTION, STEP_RULE) if hasattr(probe.memory, role.method)]
