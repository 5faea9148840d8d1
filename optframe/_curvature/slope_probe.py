"""Compares a given gradient with the slopes that F really has."""

import math

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array

SHRINK = 16.0
"""The ratio of the two steps whose agreement bounds a probe's error."""


@attrs.frozen
class SlopeProbe:
    """The slope of F along a direction: as the gradient gives it, and as measured."""

    given: float
    measured: float
    error: float
    curvature: float
    travel: float
    """The sum of the direction's components, after the box has reversed or shortened them."""

    def excess(self, rtol: float, xtol: float = 0.0) -> float:
        """The disagreement, in units of what is allowed: the measurement's error, ``rtol`` of the
        slope, and whatever would shift a minimizer by no more than ``xtol`` of its size.
        """
        allowed = 10 * self.error + rtol * max(abs(self.given), abs(self.measured))
        allowed += xtol * abs(self.curvature)
        gap = abs(self.given - self.measured)
        return gap / allowed if allowed > 0 else 0.0


@attrs.frozen
class Mismatch:
    """A gradient component that disagrees with F.

    Attributes:
        index: The component, counted from 0 in the flattened x.
        given: Its value in the gradient given.
        measured: Its value by differences.
        name: The parameter's name, such as ``noise.sd``, if x is a dict.
    """

    index: int
    given: float
    measured: float
    name: str | None = attrs.field(default=None, kw_only=True)

    def __str__(self) -> str:
        culprit = f"component {self.index}" if self.name is None else self.name
        return f"{culprit} is given as {self.given:.6g}, but measures {self.measured:.6g}"


def probe_slope(objective: Objective, sample: Sample, direction: Array) -> SlopeProbe | None:
    """Measure the slope along ``direction``; None if F is undefined there. Costs 4 to 16 calls."""
    assert sample.jac is not None
    eps, probe = objective.floor.eps, None
    step = max(1e-5, 1e3 * eps)
    resolution = max(objective.floor.resolution(sample.fun) / 4, 1e-300)
    for _ in range(4):
        offset = objective.inward(sample.x, 2 * step * direction)
        coarse, bend = _one_sided(objective, sample, offset)
        fine, _ = _one_sided(objective, sample, offset / SHRINK)
        if not math.isfinite(coarse + fine):
            return probe
        fine *= SHRINK
        # Rounding x moves F by its slope times eps; rounding within g scales with the curvature.
        hidden = 4 * SHRINK * (resolution + eps * abs(bend) / step) + 1e3 * eps * abs(bend) / step
        given = float(sample.jac @ offset) / 2
        probe = SlopeProbe(
            given=given / step,
            measured=fine / step,
            error=(abs(coarse - fine) + hidden) / step,
            curvature=bend / step**2,
            travel=float(offset.sum()) / (2 * step),
        )
        if hidden < 1e-4 * max(abs(given), abs(fine)) or abs(bend) > 1e4 * hidden or step >= 1e-2:
            break
        step = min(30 * step, 1e-2)
    return probe


def locate_mismatch(
    objective: Objective, sample: Sample, direction: Array, rtol: float, xtol: float = 0.0
) -> Mismatch | None:
    """Halve a direction along which the gradient is wrong, down to one guilty component."""
    suspects = np.flatnonzero(direction)
    while suspects.size > 1:
        halves = np.array_split(suspects, 2)
        first = probe_slope(objective, sample, restricted(direction, halves[0]))
        suspects = halves[0 if first is not None and first.excess(rtol) > 1 else 1]
    index = int(suspects[0])
    assert sample.jac is not None
    probe = probe_slope(objective, sample, restricted(direction, suspects))
    if probe is None or probe.excess(rtol, xtol) <= 1:
        return None
    unit = 1.0 if objective.scale is None else float(objective.scale[index])
    given, measured = float(sample.jac[index]) / unit, probe.measured / probe.travel / unit
    name = objective.layout.name(index) if objective.layout.named else None
    return Mismatch(index, given, measured, name=name)


def _one_sided(objective: Objective, sample: Sample, offset: Array) -> tuple[float, float]:
    """First and second differences over half of ``offset``, from F there and at all of it."""
    near, far = objective.rise(sample, offset / 2), objective.rise(sample, offset)
    return 2 * near - far / 2, far - 2 * near


def restricted(direction: Array, indices: np.ndarray) -> Array:
    """``direction``, with zero everywhere but at ``indices``."""
    part = np.zeros(direction.size)
    part[indices] = direction[indices]
    return part
