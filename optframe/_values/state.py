"""What callbacks and termination criteria see."""

from collections.abc import Mapping
from typing import Generic

import attrs

from optframe._values.direction import Info
from optframe._values.layout import X_co
from optframe._values.report import Event


@attrs.frozen(eq=False)
class State(Generic[X_co]):
    """A run after an accepted step. Its arrays are read-only, in x0's form, and safe to keep.

    Attributes:
        x: The variables.
        fun: F(x).
        jac: The gradient.
        projected_jac: The gradient, with zero for each variable held at a bound. Under
            constraints, it is the gradient of the Lagrangian.
        nit: Accepted steps so far.
        nfev: Evaluations of F so far.
        njev: Evaluations of the gradient so far.
        elapsed: Seconds of running time so far, pauses excluded.
        info: The diagnostics of the direction that led here.
        events: The restarts, repairs and adjustments of this step.
        margins: This step's margin for each condition that it tested.
        nhev: Calls of ``hess`` or ``hessp`` so far.
        violation: The most by which x violates any constraint.
    """

    x: X_co
    fun: float
    jac: X_co
    projected_jac: X_co
    nit: int
    nfev: int
    njev: int
    elapsed: float
    info: Info
    events: tuple[Event, ...]
    margins: Mapping[str, float]
    nhev: int = attrs.field(default=0, kw_only=True)
    violation: float = attrs.field(default=0.0, kw_only=True)
