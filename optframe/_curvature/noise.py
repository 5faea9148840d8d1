"""Measures the noise in F from its values along a line (after Moré and Wild, 2011)."""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, unequal_weights

# Uneven spacing keeps a table from falling into step with the grid of floating-point numbers.
NODES = np.arange(1, 8) + 0.4 * np.sin(np.arange(7) ** 2)
# The relative spacings between which noise is looked for.
_FINEST, _COARSEST = 1e-10, 1e-2
# The finest spacing must be dozens of roundings of x, so it is taken of at least this share of x.
_LEAST = 1e-4
# Noise of more than so many roundings is measured again, at a spacing this many times as wide.
_ULPS, _WIDER = 1e3, 300.0


def probe_direction(objective: Objective, sample: Sample, change: float | None = None) -> Array:
    """A downhill direction that moves every variable by about its own extent."""
    downhill = 1.0 if sample.jac is None else np.where(sample.jac > 0, -1.0, 1.0)
    direction: Array = downhill * unequal_weights(sample.x.size) * objective.extents(sample, change)
    return direction


def update_noise(objective: Objective, sample: Sample) -> bool:
    """Measure the noise, once a point, and fit any differences to it. True if it has changed."""
    # No roughness shows this close up.
    if objective.noise_measured_at is sample or objective.floor.rough:
        return False
    return objective.learn_noise(sample, measure_noise(objective, sample), rough=False)


def measure_noise(objective: Objective, sample: Sample) -> float:
    """The standard deviation of F about a smooth curve, near ``sample``. Costs 7 or so calls."""
    # Uphill, since a kink that stopped the descent lies on the other side.
    direction = -probe_direction(objective, sample)
    direction = np.copysign(np.maximum(np.abs(direction), _LEAST * np.abs(sample.x)), direction)
    spacing = max(_FINEST, 10 * objective.floor.eps)
    rises = _table(objective, sample, spacing * direction)
    if np.unique(rises).size > NODES.size // 2:
        noise = _noise_in(rises)
        if not noise and scatter(NODES, rises, 2) > _ULPS * objective.floor.eps * abs(sample.fun):
            # Where large terms cancel, curvature outweighs the noise. It fades closer up.
            return _noise_in(_table(objective, sample, spacing / _WIDER * direction))
        if noise > _ULPS * objective.floor.eps * abs(sample.fun):
            # If many terms are each rounded, only a few of them change across so short a spacing.
            noise = max(noise, _noise_in(_table(objective, sample, _WIDER * spacing * direction)))
        return noise
    # Repeated values mean that F, or its copy of x, is too coarse to see this spacing.
    while np.unique(rises).size <= NODES.size // 2 and spacing < _COARSEST:
        if 0 < np.abs(rises).max() <= 16 * objective.floor.eps * abs(sample.fun):
            return 0.0  # It is only as coarse as its last bits.
        spacing *= 4 if rises.any() else 10
        farthest = objective.inward(sample.x, NODES[-1] * spacing * direction)
        if objective.rise(sample, farthest):
            rises = _table(objective, sample, spacing * direction)
    return scatter(NODES, rises, 2) if np.isfinite(rises).all() else 0.0


def two_sided(objective: Objective, sample: Sample, offset: Array) -> Array:
    """``offset``, cut short in any variable that lacks the room for it on both sides."""
    if objective.region is None:
        return offset
    room = objective.region.room(sample.x)
    return np.clip(offset, -room, room)


def _noise_in(rises: Array) -> float:
    """A wall that no parabola fits would pass for noise, but it bends one way only."""
    turns = bends(NODES, rises)
    return scatter(NODES, rises, 2) if (turns > 0).any() and (turns < 0).any() else 0.0


def _table(objective: Objective, sample: Sample, unit: Array) -> Array:
    """The changes in F at the nodes, which are multiples of ``unit``."""
    offset = objective.inward(sample.x, NODES[-1] * unit)
    return np.array([objective.rise(sample, offset * (node / NODES[-1])) for node in NODES])


def bends(nodes: Array, rises: Array) -> Array:
    """The changes of slope from each interval to the next. All are 0 if F is undefined anywhere."""
    turns = np.diff(np.diff(rises) / np.diff(nodes))
    return turns if np.isfinite(turns).all() else np.zeros(turns.size)


def scatter(nodes: Array, rises: Array, degree: int) -> float:
    """The standard deviation about the best polynomial of a degree."""
    basis = np.linalg.qr(np.vander(nodes - nodes.mean(), degree + 1))[0]
    centred = rises - rises[0]
    residuals = centred - basis @ (basis.T @ centred)
    return math.hypot(*residuals) / math.sqrt(nodes.size - degree - 1)
