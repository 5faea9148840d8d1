"""Tests the theorem's assumption that F is smooth, and that the gradient is its own."""

import enum
import math

import attrs
import numpy as np

from optframe._measure.noise import inward, nearby, probe_direction, rise, two_sided
from optframe._measure.objective import Objective, Sample
from optframe._measure.slope_probe import SHRINK, SlopeProbe, locate_mismatch, probe_slope
from optframe._values.arrays import Array, norm

GRADIENT_RTOL = 3e-4
"""A gradient this close to the truth is not called wrong."""
# Nor is one whose error moves x by less than this share, like a user's own differences.
_HARMLESS = 2e-6


class Fault(enum.Enum):
    """What can be wrong with F at a point."""

    KINK = enum.auto()
    WRONG_GRADIENT = enum.auto()
    UNDEFINED = enum.auto()


@attrs.frozen
class Diagnosis:
    """What the probes found.

    Attributes:
        fault: What is wrong, if anything.
        detail: The numbers behind the fault.
        safety: The error in the gradient that is allowed, over the error found.
        slope_error: If the gradient is out, but by too little to call it wrong: the error in the
            change of F that it predicts, for a change of x by its own size.
    """

    fault: Fault | None = None
    detail: str = ""
    safety: float = math.inf
    slope_error: float = 0.0


def diagnose(objective: Objective, sample: Sample, slack: float, *, look_aside: bool) -> Diagnosis:
    """Probe F near a point whose noise is known. Usually 8 calls, and O(log n) more to blame one
    component of the gradient. With ``look_aside``, it also tests the gradient a little way off,
    where an error that vanishes at the point shows. ``slack`` is a change in F that rounding
    could explain.
    """
    direction = probe_direction(objective, sample)
    if jump := _slope_jump(objective, sample, direction):
        return Diagnosis(Fault.KINK, f"its slope jumps by {jump:.2g}", 0.0)
    found = Diagnosis()
    probe = probe_slope(objective, sample, direction)
    if probe is not None and objective.differencer is None:
        found = _judge_gradient(objective, sample, direction, probe, slack)
        if found.fault is None and (found.slope_error or look_aside):
            found = _look_aside(objective, sample, direction, slack) or found
    if found.fault is None and (bounds := sample.point.bounds) is not None and bounds.held.any():
        probe = probe_slope(objective, sample, np.where(bounds.held, 0.0, direction))
    return Diagnosis(Fault.UNDEFINED, safety=0.0) if probe is None else found


def _look_aside(
    objective: Objective, sample: Sample, direction: Array, slack: float
) -> Diagnosis | None:
    aside = nearby(objective, sample, inward(objective, sample, -1e-2 * direction))
    if not np.isfinite(objective.gradient(aside)).all():
        return None
    direction = probe_direction(objective, aside)
    probe = probe_slope(objective, aside, direction)
    found = (
        Diagnosis() if probe is None else _judge_gradient(objective, aside, direction, probe, slack)
    )
    return found if found.fault else None


def _judge_gradient(
    objective: Objective, sample: Sample, direction: Array, probe: SlopeProbe, slack: float
) -> Diagnosis:
    """Name the component behind a probe's disagreement, if its error is large enough to matter."""
    # F cannot bear out a slope that is too slight to change it, even across x's whole size.
    if (gap := abs(probe.given - probe.measured)) <= slack:
        return Diagnosis()
    excess, error = probe.excess(GRADIENT_RTOL), max(gap - probe.error, 0.0)
    if excess <= 1:
        return Diagnosis(safety=1 / excess if excess else math.inf, slope_error=error)
    mismatch = locate_mismatch(objective, sample, direction, GRADIENT_RTOL, _HARMLESS)
    if mismatch is None:
        return Diagnosis(safety=1.0, slope_error=error)
    return Diagnosis(Fault.WRONG_GRADIENT, str(mismatch), 1 / excess)


def _slope_jump(objective: Objective, sample: Sample, direction: Array) -> float:
    """The jump in slope across the point, or 0 if it shrinks with the step as a smooth F's does."""
    resolution, step = objective.resolution(sample.fun), max(1e-6, 1e3 * objective.eps)
    while step <= 1e-2 and (offset := two_sided(objective, sample, step * direction)).any():
        coarse = _second_difference(objective, sample, offset)
        if abs(coarse) > 10 * SHRINK * resolution:
            fine = _second_difference(objective, sample, offset / SHRINK) * SHRINK
            if math.isfinite(coarse) and fine / coarse > 0.7:
                return abs(fine) / norm(objective.to_user(offset))
            break
        step *= 100
    return 0.0


def _second_difference(objective: Objective, sample: Sample, offset: Array) -> float:
    return rise(objective, sample, offset) + rise(objective, sample, -offset)
