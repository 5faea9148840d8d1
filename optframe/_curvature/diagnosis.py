"""Tests the theorem's assumption that F is smooth, and that the gradient is its own."""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.noise import probe_direction, two_sided, update_noise
from optframe._curvature.slope_probe import SHRINK, SlopeProbe, locate_mismatch, probe_slope
from optframe._derivatives.hessian_differences import GRADIENT_RTOL
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, Mask, norm, unequal_weights
from optframe._values.diagnosis import Cause, Diagnosis

# A gradient is not called wrong if its error moves x by less than this share, as that of a user's
# own differences does.
_HARMLESS = 2e-6
# Nor is one that is out by what rounding does to a forward difference, as a share of F.
_FORWARD_ERROR = 5e-8
# Differenced slopes serve a verdict if they are good to this share.
_SLOPE_RTOL = 1e-3


def diagnose(objective: Objective, sample: Sample, *, look_aside: bool) -> Diagnosis:
    """Measure the noise, and look for a fault. Usually 15 calls, and O(log n) more to blame one
    component of the gradient. With ``look_aside``, it also tests the gradient a little way off,
    where an error that vanishes at the point shows.
    """
    update_noise(objective, sample)
    if (own_test := objective.test_derivatives(sample)) and own_test.fault:
        return own_test
    direction, cancellation = probe_direction(objective, sample), objective.cancellation(sample.fun)
    if jump := _slope_jump(objective, sample, direction):
        return Diagnosis(Cause.KINK, f"its slope jumps by {jump:.2g}", 0.0)
    found = Diagnosis()
    probe = probe_slope(objective, sample, direction)
    if probe is not None and objective.given and own_test is None:
        found = _judge_gradient(objective, sample, direction, probe, cancellation)
        if found.fault and not _wrong_aside(objective, sample, direction, probe):
            jump = abs(probe.given - probe.measured) / norm(objective.to_user(direction))
            return Diagnosis(Cause.KINK, f"its slope jumps by {jump:.2g}", 0.0)
        if found.fault is None and (found.slope_error or look_aside):
            found = _look_aside(objective, sample, direction, cancellation) or found
    if found.fault is None and (bounds := sample.point.bounds) is not None and bounds.held.any():
        probe = probe_slope(objective, sample, np.where(bounds.held, 0.0, direction))
    return Diagnosis(Cause.UNDEFINED, safety=0.0) if probe is None else found


def slopes_are_real(objective: Objective, sample: Sample, moving: Mask) -> bool:
    """Whether one more value of F bears out its differenced slopes along some variables."""
    steps = moving * unequal_weights(moving.size) * objective.steps(sample, 2)
    probe = objective.nearby(sample, objective.inward(sample.x, steps))
    terms = objective.gradient(sample) * (probe.x - sample.x)
    miss = abs(probe.fun - sample.fun - float(terms.sum()))
    return miss <= _SLOPE_RTOL * float(np.abs(terms).sum()) + objective.cancellation(sample.fun)


def _aside(
    objective: Objective, sample: Sample, direction: Array
) -> tuple[Sample, Array, SlopeProbe | None]:
    """A point a little way uphill, with a direction there and the slope along it."""
    aside = objective.nearby(sample, objective.inward(sample.x, -1e-2 * direction))
    if not np.isfinite(objective.gradient(aside)).all():
        return aside, direction, None
    direction = probe_direction(objective, aside)
    return aside, direction, probe_slope(objective, aside, direction)


def _wrong_aside(objective: Objective, sample: Sample, direction: Array, own: SlopeProbe) -> bool:
    """A probe that crosses a kink blames the gradient, but one a little way off does not."""
    probe = _aside(objective, sample, direction)[2]
    if probe is None or probe.excess(GRADIENT_RTOL) > 1:
        return True
    return abs(probe.given - probe.measured) + probe.error > abs(own.given - own.measured) / 100


def _look_aside(
    objective: Objective, sample: Sample, direction: Array, cancellation: float
) -> Diagnosis | None:
    aside, direction, probe = _aside(objective, sample, direction)
    found = (
        None if probe is None else _judge_gradient(objective, aside, direction, probe, cancellation)
    )
    return found if found and found.fault else None


def _judge_gradient(
    objective: Objective, sample: Sample, direction: Array, probe: SlopeProbe, cancellation: float
) -> Diagnosis:
    """Name the component behind a probe's disagreement, if its error is large enough to matter."""
    # F cannot bear out a slope that is too slight to change it, even across x's whole size.
    if (gap := abs(probe.given - probe.measured)) <= cancellation:
        return Diagnosis()
    excess, error = probe.excess(GRADIENT_RTOL), max(gap - probe.error, 0.0)
    if excess <= 1 or gap <= _FORWARD_ERROR * abs(sample.fun):
        return Diagnosis(safety=max(1 / excess, 1.0) if excess else math.inf, slope_error=error)
    mismatch = locate_mismatch(objective, sample, direction, GRADIENT_RTOL, _HARMLESS)
    if mismatch is None:
        return Diagnosis(safety=1.0, slope_error=error)
    return Diagnosis(Cause.WRONG_GRADIENT, str(mismatch), 1 / excess)


def _slope_jump(objective: Objective, sample: Sample, direction: Array) -> float:
    """The jump in slope across the point, or 0 if it shrinks with the step as a smooth F's does."""
    resolution, step = objective.floor.resolution(sample.fun), max(1e-6, 1e3 * objective.floor.eps)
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
    return objective.rise(sample, offset) + objective.rise(sample, -offset)
