"""Measures the noise in F from its values along a line (after Moré and Wild, 2011).

Noise proper shows at any spacing. Roughness, such as an ODE solver's step control leaves in F,
shows only at a wide one: close up, F is smooth, but its slopes and dips mean nothing.
"""

import math

import numpy as np

from optframe._measure.objective import Objective, Sample
from optframe._values.arrays import Array

# Uneven spacing keeps a table from falling into step with the grid of floating-point numbers.
_NODES = np.arange(1, 8) + 0.4 * np.sin(np.arange(7) ** 2)
_WIDE_NODES = np.array([-1.0, -0.77, -0.49, -0.26, 0.0, 0.23, 0.5, 0.74, 1.0])
# The relative spacings between which noise is looked for.
_FINEST, _COARSEST = 1e-10, 1e-2
# Scatter below this share of F's whole change across a wide table is taken for F's true shape.
_SMOOTH = 3e-3
# So is scatter that a polynomial of higher degree reduces to this share.
_RESOLVED = 0.03


def probe_direction(objective: Objective, sample: Sample) -> Array:
    """A downhill direction that moves every variable by about its own size."""
    downhill = 1.0 if sample.jac is None else np.where(sample.jac > 0, -1.0, 1.0)
    direction: Array = downhill * unequal_weights(sample.x.size) * objective.sizes(sample.x)
    return direction


def unequal_weights(size: int) -> Array:
    """Numbers between 1/2 and 1, no two alike, so that errors in different variables add up."""
    return 0.5 + 0.5 * (np.arange(1, size + 1) * 0.6180339887498949 % 1)


def update_noise(objective: Objective, sample: Sample) -> bool:
    """Measure the noise, once a point, and fit any differences to it. True if it has changed."""
    if sample.noise_measured:
        return False
    changed = objective.learn_noise(sample, measure_noise(objective, sample))
    sample.noise_measured = True
    return changed


def measure_noise(objective: Objective, sample: Sample) -> float:
    """The standard deviation of F about a smooth curve, near ``sample``. Costs 7 or so calls."""
    # Uphill, since a kink that stopped the descent lies on the other side.
    direction = -probe_direction(objective, sample)
    spacing = max(_FINEST, 10 * objective.eps)
    rises = _table(objective, sample, spacing * direction)
    bends = _bends(_NODES, rises)
    if np.unique(rises).size > _NODES.size // 2:
        # A wall that no parabola fits would pass for noise, but it bends one way only.
        return _scatter(_NODES, rises, 2) if (bends > 0).any() and (bends < 0).any() else 0.0
    # Repeated values mean that F, or its copy of x, is too coarse to see this spacing.
    while np.unique(rises).size <= _NODES.size // 2 and spacing < _COARSEST:
        if 0 < np.abs(rises).max() <= 16 * objective.eps * abs(sample.fun):
            return 0.0  # It is only as coarse as its last bits.
        spacing *= 4 if rises.any() else 10
        farthest = inward(objective, sample, _NODES[-1] * spacing * direction)
        if rise(objective, sample, farthest):
            rises = _table(objective, sample, spacing * direction)
    return _scatter(_NODES, rises, 2) if np.isfinite(rises).all() else 0.0


def measure_roughness(objective: Objective, sample: Sample, offset: Array) -> tuple[float, bool]:
    """F's scatter about a smooth curve between ``-offset`` and ``offset``, or 0 if it is smooth;
    and whether that scatter is roughness for certain, and not a kink. Costs 8 calls.
    """
    rises = np.array([rise(objective, sample, node * offset) for node in _WIDE_NODES])
    if not np.isfinite(rises).all():
        return 0.0, False
    scatter = _scatter(_WIDE_NODES, rises, 3)
    if scatter <= _SMOOTH * np.ptp(rises) or _scatter(_WIDE_NODES, rises, 6) < _RESOLVED * scatter:
        return 0.0, False
    # A well or a kink never turns from convex to concave and back. A jump does.
    convex = np.flatnonzero(_bends(_WIDE_NODES, rises) > 0)
    return scatter, bool((np.diff(convex) > 1).any())


def rise(objective: Objective, sample: Sample, offset: Array) -> float:
    """The change in F from ``sample`` to ``offset`` away, or as far as is allowed."""
    return nearby(objective, sample, offset).fun - sample.fun


def nearby(objective: Objective, sample: Sample, offset: Array) -> Sample:
    """The sample at ``offset`` from another, or as far as is allowed."""
    x = objective.clip(sample.x + offset)
    return sample if np.array_equal(x, sample.x) else objective.sample(x)


def inward(objective: Objective, sample: Sample, offset: Array) -> Array:
    """``offset``, mirrored in any variable that lacks the room for it."""
    return offset if objective.region is None else objective.region.inward(sample.x, offset)


def two_sided(objective: Objective, sample: Sample, offset: Array) -> Array:
    """``offset``, cut short in any variable that lacks the room for it on both sides."""
    if objective.region is None:
        return offset
    room = objective.region.room(sample.x)
    return np.clip(offset, -room, room)


def _table(objective: Objective, sample: Sample, unit: Array) -> Array:
    """The changes in F at the nodes, which are multiples of ``unit``."""
    offset = inward(objective, sample, _NODES[-1] * unit)
    return np.array([rise(objective, sample, offset * (node / _NODES[-1])) for node in _NODES])


def _bends(nodes: Array, rises: Array) -> Array:
    """The changes of slope from each interval to the next. All are 0 if F is undefined anywhere."""
    bends = np.diff(np.diff(rises) / np.diff(nodes))
    return bends if np.isfinite(bends).all() else np.zeros(bends.size)


def _scatter(nodes: Array, rises: Array, degree: int) -> float:
    """The standard deviation about the best polynomial of a degree."""
    basis = np.linalg.qr(np.vander(nodes - nodes.mean(), degree + 1))[0]
    centred = rises - rises[0]
    residuals = centred - basis @ (basis.T @ centred)
    return math.hypot(*residuals) / math.sqrt(nodes.size - degree - 1)
