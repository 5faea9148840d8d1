"""Tests that the active constraints are what multipliers need: smooth, and with a gradient."""

import numpy as np

from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.linear_model import NEAR
from optframe._curvature.noise import two_sided
from optframe._values.arrays import Array, Mask, norm, unequal_weights
from optframe._values.diagnosis import Cause, Diagnosis

# The second of two probes is this many times as long. A kink's bend grows by as much, that of a
# smooth row by its square, and that of noise not at all.
_LONGER = 16.0
# A bend is seen once it is this many times the row's error.
_SEEN = 100.0
# A slope that jumps by less than this share of itself does no harm.
_LEAST_JUMP = 1e-3
# A Jacobian is out by more than this share if its differences were taken astride a kink.
_ASTRIDE = 0.03
# A gradient that has shrunk to this share is tested, across this share of the variables' sizes.
_SHORT = 1e-3
# A multiplier matters if it accounts for this share of a gradient, and that of F's fall.
_MATTERS = 1e-4


def kinked_row(iterates: Iterates, at: Iterate, *, steps: float) -> Diagnosis | None:
    """An active row that has a kink within so many difference steps. It takes four calls."""
    constraints, model = iterates.constraints, at.model
    if not (active := _active(at)).any():
        return None
    offset = steps * unequal_weights(at.x.size) * constraints.central_steps(at.x)
    offset = two_sided(iterates.objective, at, _LONGER * offset) / _LONGER
    (change, near), (_, far) = (_differences(iterates, at, k * offset) for k in (1, _LONGER))
    slopes = np.abs(model.jacobian) @ np.abs(offset)
    error = _SEEN * model.rounding
    kinked = (near > error + _LEAST_JUMP * slopes) & (far > _LONGER / 2 * near)
    kinked &= far < 4 * _LONGER * near
    # Longer differences that straddled a kink have left a Jacobian that holds on neither side.
    kinked |= np.abs(change - model.jacobian @ offset) > error + near + _ASTRIDE * slopes
    if not (found := np.flatnonzero(active & kinked)).size:
        return None
    return Diagnosis(Cause.KINKED_CONSTRAINT, constraints.name(int(found[0])), 0.0)


def vanishing_row(iterates: Iterates, at: Iterate) -> Diagnosis | None:
    """An active row whose gradient vanishes, and whose multiplier is vast to make up for that."""
    model = at.model
    suspects = _active(at) & (model.scales < _SHORT * iterates.largest_scales)
    slope, fall = norm(model.jac * model.sizes), abs(iterates.objective.first_fun - at.fun)
    suspects &= np.abs(model.multipliers) * model.scales > _MATTERS * slope
    if not (suspects.any() and slope > _MATTERS * fall):
        return None
    offset = iterates.objective.inward(at.x, 2 * _SHORT * unequal_weights(at.x.size) * model.sizes)
    near, far = (
        iterates.constraints.values(iterates.objective.clip(at.x + k * offset)) for k in (0.5, 1.0)
    )
    slopes, bends = np.abs(model.jacobian) @ np.abs(offset / 2), np.abs(far - 2 * near + at.values)
    # Across the distance in which its gradient changes altogether, such a row stays feasible.
    vanished = slopes**2 < _SEEN * model.tolerances * bends
    if not (found := np.flatnonzero(suspects & vanished)).size:
        return None
    return Diagnosis(Cause.VANISHING_GRADIENT, iterates.constraints.name(int(found[0])))


def _active(at: Iterate) -> Mask:
    """The nonlinear rows that are at a limit."""
    return ~at.model.linear & (at.model.gaps <= NEAR * at.model.scales + at.model.tolerances)


def _differences(iterates: Iterates, at: Iterate, offset: Array) -> tuple[Array, Array]:
    """Each row's central difference, and the size of its second difference."""
    values, clip = iterates.constraints.values, iterates.objective.clip
    ahead, behind = values(clip(at.x + offset)), values(clip(at.x - offset))
    return (ahead - behind) / 2, np.abs(ahead + behind - 2 * at.values)
