"""What the ending measures under constraints, beyond what it measures on their surface."""

import math
from typing import NamedTuple

import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.jacobian_check import wrong_entry
from optframe._constraints.surface import Surface
from optframe._curvature.diagnosis import diagnose
from optframe._derivatives.objective import Objective
from optframe._end import messages
from optframe._end.tolerance import SHARE
from optframe._end.trigger import SHARE_OF_FALL
from optframe._step.constrained_progress import ConstrainedProgress
from optframe._step.penalty import PenaltyPath
from optframe._step.progress import Progress
from optframe._values.arrays import Array, Mask, norm
from optframe._values.diagnosis import Fault
from optframe._values.quadratic_model import Model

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


def looks_done(path: PenaltyPath, fall: float, level: float, allowed: float | None) -> bool:
    """The trigger: whether the next step promises a negligible decrease, and ends on no limit that
    x has yet to reach. ``level`` is F at the last examination, or at the start.
    """
    fun, model = path.start.fun, path.start.model
    if allowed is None:
        allowed = max(SHARE * min(abs(fun), fall), SHARE_OF_FALL * abs(level - fun))
    # Twice a step that ends on a limit would go beyond it.
    lands = model.violations_after(2 * path.vector) > model.tolerances
    arrived = not (lands & (model.gaps > model.tolerances)).any()
    return arrived and -path.slope0 / 2 <= allowed


def closes_in(before: Iterate, after: Iterate) -> bool:
    """Whether the violation has fallen far, to a point whose linear model can mend the rest."""
    return after.violations.max() < before.violations.max() / 10 and not after.model.capped.any()


def hand_over(run: ConstrainedProgress, surface: Surface, progress: Progress) -> None:
    """Give an examination the run's history, as if that had been made on the surface."""
    first_x, first_jac = run.first.x.copy(), run.first.model.jac.copy()
    first_x[surface.basis.basic], first_jac[surface.basis.basic] = 0.0, math.inf
    progress.inherit(run.steps, run.fall, run.longest, first_x, first_jac)


def wrong_derivative(iterates: Iterates, here: Iterate, *, gradient_too: bool) -> str | None:
    """The message for a given Jacobian that differences refute, or for F's own gradient."""
    if entry := wrong_entry(iterates, here):
        return messages.wrong_jacobian(entry)
    if gradient_too and iterates.objective.given:
        diagnosis = diagnose(iterates.objective, here.plain, look_aside=False)
        if diagnosis.fault is Fault.WRONG_GRADIENT:
            return messages.fault(diagnosis)
    return None


def pulls_off_a_limit(surface: Surface, at: Iterate) -> bool:
    """Whether a multiplier has the wrong sign, among those that the surface could not test."""
    basis, model = surface.basis, at.model
    if not basis.pinned.any():
        return False
    slopes, multipliers = surface.split_gradient(at)
    slopes *= model.sizes
    slopes[basis.basic] = multipliers * model.scales[basis.rows]
    pull = -float((slopes * basis.inward)[basis.pinned].min())
    # Where constraints depend on each other, other multipliers may have the right signs.
    pull = min(pull, norm(model.stationarity() * model.sizes))
    whole = max(norm(model.jac * model.sizes), _WRONG_SIGN * norm(model.metric * model.sizes**2))
    return pull > _WRONG_SIGN * whole


class SurfaceWording(messages.Wording):
    """Tells of directions on a surface by the user's own variables."""

    def __init__(self, whole: Objective, surface: Surface) -> None:
        super().__init__(whole)
        self._surface = surface

    def minimum(self, here: Sample, model: Model, left: float) -> str:
        """F is also out by what the multipliers make of the slacks that count as none."""
        if not model.free.any():
            return "x is a local minimum: the constraints and bounds determine every variable."
        surface, basis = self._surface, self._surface.basis
        misses = self._point(here).values[basis.rows] - basis.limits
        misses = np.abs(misses * surface.multipliers)[here.x[basis.basic] == 0]
        return super().minimum(here, model, left + float(misses.sum()))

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
