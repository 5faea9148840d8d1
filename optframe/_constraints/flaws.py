"""Tests that the active constraints are what multipliers need: smooth, and with a gradient."""

import numpy as np

from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.linear_model import NEAR
from optframe._curvature.noise import two_sided
from optframe._values.arrays import Array, norm, unequal_weights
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
# A multiplier matters if it accounts for this share of F's gradient.
_MATTERS = 1e-4


def flawed_row(iterates: Iterates, at: Iterate, *, steps: float) -> Diagnosis | None:
    """An active row whose gradient vanishes, or that has a kink within so many difference steps.

    It takes four calls of the constraints, and none of F.
    """
    constraints, model = iterates.constraints, at.model
    active = ~model.linear & (model.gaps <= NEAR * model.scales + model.tolerances)
    if not active.any():
        return None
    offset = steps * unequal_weights(at.x.size) * constraints.central_steps(at.x)
    offset = two_sided(iterates.objective, at, _LONGER * offset) / _LONGER
    (change, near), (_, far) = (_differences(iterates, at, k * offset) for k in (1, _LONGER))
    slopes = np.abs(model.jacobian) @ np.abs(offset)
    error = _SEEN * constraints.rounding(at.values, model.scales)

    kinked = (near > error + _LEAST_JUMP * slopes) & (far > _LONGER / 2 * near)
    kinked &= far < 4 * _LONGER * near
    # Longer differences that straddled a kink have left a Jacobian that holds on neither side.
    kinked |= np.abs(change - model.jacobian @ offset) > error + near + _ASTRIDE * slopes
    if (found := np.flatnonzero(active & kinked)).size:
        return Diagnosis(Cause.KINKED_CONSTRAINT, constraints.name(int(found[0])), 0.0)

    # Across the distance in which its gradient changes altogether, such a row stays feasible.
    vanished = (far > error) & ((_LONGER * slopes) ** 2 <= _SEEN * model.tolerances * far)
    vanished &= np.abs(model.multipliers) * model.scales > _MATTERS * norm(model.jac * model.sizes)
    if (found := np.flatnonzero(active & vanished)).size:
        return Diagnosis(Cause.VANISHING_GRADIENT, constraints.name(int(found[0])))
    return None


def _differences(iterates: Iterates, at: Iterate, offset: Array) -> tuple[Array, Array]:
    """Each row's central difference, and the size of its second difference."""
    values, clip = iterates.constraints.values, iterates.objective.clip
    ahead, behind = values(clip(at.x + offset)), values(clip(at.x - offset))
    return (ahead - behind) / 2, np.abs(ahead + behind - 2 * at.values)
