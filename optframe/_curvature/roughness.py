"""Measures roughness: the jumps and dips that an ODE solver's step control, for one, leaves in F.

Close up such an F is smooth, and each dip is a true local minimum. Only a wide look can tell it
from the one that the user wants.
"""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.noise import bends, probe_direction, scatter, two_sided
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array

# The scale that matters: a change in F by this share of |F| or of its fall, whichever is less. That
# is wider than a dip, and narrower than the well itself.
_SCALE = 0.25
# It is looked for between these shares of the variables' extents.
_WIDEST, _NARROWEST = 3e-2, 1e-6
# The relative error within which a parabola shows that F is smooth.
_PARABOLIC = 0.02
_NODES = np.array([-1.0, -0.77, -0.49, -0.26, 0.0, 0.23, 0.5, 0.74, 1.0])
_MOST_TABLES, _CLOSER_LOOKS = 4, 3
# Scatter below this share of F's whole change across a table is taken for F's true shape.
_SMOOTH = 3e-3
# So is scatter that a polynomial of higher degree reduces to this share.
_RESOLVED = 0.03


def update_roughness(objective: Objective, here: Sample, fall: float, *, effort: int) -> bool:
    """Whether an F with no gradient is rough. If it is, that becomes its floor."""
    if not (objective.given or objective.floor.rough):
        spread = _measure(objective, here, fall, effort=effort)
        if spread > objective.floor.resolution(here.fun):
            objective.learn_noise(here, spread, rough=True)
    return objective.floor.rough


def _measure(objective: Objective, here: Sample, fall: float, *, effort: int) -> float:
    """The standard deviation of F about its trend, or 0 if F is smooth.

    With no ``effort``, two calls settle it wherever F is a parabola. Otherwise it looks at narrower
    and narrower spacings, for 8 calls each, until that many have shown F to be smooth.
    """
    offset = _wide_offset(objective, here, fall)
    if offset is None or (not effort and _parabolic(objective, here, offset)):
        return 0.0
    for _ in range(_MOST_TABLES):
        rises = _rises(objective, here, offset, _NODES)
        spread, certain = _scatter_in(rises)
        if spread <= objective.cancellation(here.fun, ulps=1e4):
            effort -= 1
            if effort <= 0:
                break
        elif certain and _persists(objective, here, offset, rises, spread):
            return spread
        offset = offset / (4 if spread else 30)  # A jump stands out as F's curvature fades.
    return 0.0


def _rises(objective: Objective, here: Sample, offset: Array, nodes: Array) -> Array:
    return np.array([objective.rise(here, node * offset) for node in nodes])


def _persists(
    objective: Objective, here: Sample, offset: Array, rises: Array, spread: float
) -> bool:
    """Whether the scatter outlasts closer looks at its worst interval. A narrow peak's does not."""
    nodes = _NODES
    for _ in range(_CLOSER_LOOKS):
        misfit = rises - np.polyval(np.polyfit(_NODES, rises, 3), _NODES)
        worst = int(np.abs(np.diff(misfit)).argmax())
        nodes = np.interp(_NODES, [-1.0, 1.0], nodes[worst : worst + 2])
        if not np.isfinite(rises := _rises(objective, here, offset, nodes)).all():
            return False
    return scatter(_NODES, rises, 3) > _SMOOTH * spread


def _scatter_in(rises: Array) -> tuple[float, bool]:
    """F's scatter in a table, and whether that looks like roughness, and not like a kink."""
    if not np.isfinite(rises).all():
        return 0.0, False
    spread = scatter(_NODES, rises, 3)
    if spread <= _SMOOTH * np.ptp(rises) or scatter(_NODES, rises, 6) < _RESOLVED * spread:
        return 0.0, False
    # A well or a kink never turns from convex to concave and back. A jump does.
    convex = np.flatnonzero(bends(_NODES, rises) > 0)
    return spread, bool((np.diff(convex) > 1).any())


def _wide_offset(objective: Objective, here: Sample, fall: float) -> Array | None:
    """An offset across which F changes on the scale that matters, or None if that is tiny."""
    wanted = _SCALE * min(abs(here.fun), fall)
    direction = probe_direction(objective, here, wanted)
    offset, width = two_sided(objective, here, -_WIDEST * direction), _WIDEST
    if not (wanted > 1e-12 * fall and offset.any()):
        return None
    while width > _NARROWEST:
        change = abs(objective.rise(here, offset))
        if change <= wanted:
            return offset
        shrink = 0.8 * math.sqrt(wanted / change) if change < math.inf else 0.1
        offset, width = offset * shrink, width * shrink
    return None


def _parabolic(objective: Objective, here: Sample, offset: Array) -> bool:
    """Whether F leaves its tangent four times as far across ``offset`` as across half of it."""
    linear = float(objective.gradient(here) @ offset)
    far = objective.rise(here, offset) - linear
    near = objective.rise(here, offset / 2) - linear / 2
    return abs(far - 4 * near) <= _PARABOLIC * far + 5 * objective.floor.resolution(here.fun)
