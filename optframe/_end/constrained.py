"""What the ending measures under constraints, beyond what it measures on their surface."""

import math
from typing import NamedTuple

import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.surface import Surface
from optframe._curvature.diagnosis import Diagnosis, Fault, diagnose
from optframe._curvature.model import Model
from optframe._derivatives.objective import Objective
from optframe._end import messages
from optframe._end.tolerance import SHARE
from optframe._model.ledger import Ledger
from optframe._model.safeguards import Safeguards
from optframe._step.constrained_progress import ConstrainedProgress
from optframe._step.penalty import PenaltyPath, K
from optframe._step.progress import Progress
from optframe._values.arrays import Array, Mask, norm

# Where F is heading for 0, the examination takes over once this share of its fall is left.
_SHARE_OF_FALL = 1e-11
# A multiplier has the wrong sign if it accounts for more than this share of F's gradient.
_WRONG_SIGN = 1e-4


class Restored(NamedTuple):
    """Where a search for a feasible point has ended.

    Attributes:
        least: Whether the violation is confirmed to be at a local minimum there.
        blocking: The linear constraints that keep it from falling further.
    """

    x: Array
    least: bool
    blocking: Mask


def looks_done(path: PenaltyPath, fall: float, allowed: float | None) -> bool:
    """The trigger: whether x lies on the limits that F presses against, and the next step promises
    a negligible decrease. A false alarm costs calls, and never a wrong verdict.
    """
    here, model = path.start, path.start.model
    gaps = np.minimum(np.abs(here.values - model.lower), np.abs(here.values - model.upper))
    wanted = max(K("TRIG",1)*SHARE * min(abs(here.fun), fall), _SHARE_OF_FALL * fall)
    wanted = wanted if allowed is None else allowed
    if -path.slope0 <= path.resolution:
        return True
    landing = model.violations_after(2 * path.vector) > model.tolerances
    return -path.slope0 / 2 <= wanted and not (landing & (gaps > model.tolerances)).any()


def progress_on(
    surface: Surface,
    reduced: Objective,
    start: Sample,
    run: ConstrainedProgress,
    limits: Safeguards,
    ledger: Ledger,
) -> Progress:
    """The run's history, as if it had been made on the surface."""
    progress = Progress(limits, reduced, ledger, start)
    first_x, first_jac = run.first.x.copy(), run.first.model.jac.copy()
    first_x[surface.basis.basic], first_jac[surface.basis.basic] = 0.0, math.inf
    progress.inherit(run.steps, run.fall, run.longest, first_x, first_jac)
    reduced.began_at(progress.first_fun)
    return progress


def wrong_derivative(iterates: Iterates, here: Iterate, doubted: Mask) -> str | None:
    """The message for a given derivative that differences refute, among those that are doubted."""
    objective = iterates.objective
    if entry := iterates.constraints.wrong_entry(here.x, here.model.jacobian, doubted[1:]):
        return messages.wrong_jacobian(entry)
    if doubted[0] and objective.given:
        diagnosis = diagnose(objective, here.plain, look_aside=False)
        if diagnosis.fault is Fault.WRONG_GRADIENT:
            return messages.fault(diagnosis)
    return None


def pulls_off_a_limit(surface: Surface, at: Iterate) -> bool:
    """Whether a multiplier has the wrong sign among those that the surface could not test."""
    basis, model = surface.basis, at.model
    slopes, multipliers = surface.split_gradient(at)
    slopes *= model.sizes
    slopes[basis.basic] = multipliers * model.scales[basis.rows]
    pull = -(slopes * basis.inward)[basis.pinned].min(initial=0.0)
    # Other multipliers may have the right signs, and then the fallback step finds them.
    whole = max(norm(model.jac * model.sizes), _WRONG_SIGN * norm(model.metric * model.sizes**2))
    return min(pull, norm(at.point.jac * model.sizes)) > _WRONG_SIGN * whole


class SurfaceWording(messages.Wording):
    """Tells of directions on a surface by the user's own variables."""

    def __init__(self, whole: Objective, surface: Surface) -> None:
        super().__init__(whole)
        self._surface = surface

    def minimum(self, here: Sample, model: Model, left: float) -> str:
        """F is also out by what the multipliers make of the violations that count as none."""
        if not model.free.any():
            return "x is a local minimum: the constraints and bounds determine every variable."
        surface, at = self._surface, self._point(here)
        misses = np.abs(at.values[surface.basis.rows] - surface.basis.limits)
        misses *= surface.basis.slacks == 0
        misses *= here.x[surface.basis.basic] == 0
        return super().minimum(here, model, max(left, np.abs(surface.multipliers) @ misses))

    def runaway(self, here: Sample, direction: Array) -> str:
        """For variables that are on their way to infinity."""
        return super().runaway(self._point(here), self._surface.tangent(direction))

    def flat(self, here: Sample, model: Model, flats: list[Array]) -> str:
        """For directions in which x is not determined."""
        return super().flat(self._point(here), model, list(map(self._surface.tangent, flats)))

    def bounds(self, here: Sample) -> str:
        """They are named later, along with the active constraints."""
        return ""

    def _point(self, here: Sample) -> Iterate:
        return self._surface.point(here.x) or self._surface.origin
