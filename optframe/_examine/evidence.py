"""Measures the floor and the curvature at a point that may be the answer."""

from typing import NamedTuple

from optframe._curvature.diagnosis import diagnose, slopes_are_real
from optframe._curvature.measure import measure_curvature
from optframe._curvature.noise import update_noise
from optframe._curvature.roughness import update_roughness
from optframe._examine.site import Site
from optframe._examine.tolerance import ALL_BUT_ZERO, SETTLED, SMALL
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.quadratic_model import Model


class Evidence(NamedTuple):
    """A ``model`` of F, and what the tests of its smoothness found, if they were needed."""

    model: Model
    diagnosis: Diagnosis | None

    @property
    def slope_error(self) -> float:
        """How far the user's gradient is known to be out, as in a ``Diagnosis``."""
        return 0.0 if self.diagnosis is None else self.diagnosis.slope_error


def measure(site: Site, *, suspect: bool) -> Evidence | Diagnosis:
    """The evidence, or else the fault that makes F's curvature meaningless.

    A healthy run pays only for the curvature. The floor is measured, and F's smoothness tested, if
    F is ``suspect`` or contradicts its model.
    """
    objective, here, known = site.objective, site.here, site.known
    thresholds, diagnosis = site.thresholds(here), None
    if suspect or objective.contradicted(here):
        diagnosis = diagnose(objective, here, look_aside=True)
        if diagnosis.fault is Cause.WRONG_GRADIENT:
            return diagnosis
        if _is_rough(site, effort=3 if diagnosis.fault else 1):
            diagnosis = Diagnosis()  # Its jumps are not the kinks that they look like.
    elif objective.floor.noise > max(objective.given_noise, thresholds.limit / 100):
        update_noise(objective, here)  # Noise often falls along with F.
    objective.refine(here)

    close = 3 * thresholds.negligible + ALL_BUT_ZERO * site.fall
    model = measure_curvature(objective, here, known.recent, steps=known.steps, close=close)
    if model.weak and _in_funnel(site):
        return Diagnosis(Cause.FUNNEL, safety=0.0)
    if diagnosis is None and not _bears_out(site, model):
        return measure(site, suspect=True)
    if diagnosis is not None and diagnosis.fault and not model.consistent:
        return diagnosis
    return Evidence(model, diagnosis)


def is_constant(site: Site, model: Model, flat: int) -> bool:
    """Whether F has never changed, and is ``flat`` in as many directions as were tested.

    A gradient of zero that the user gave is a statement, where one from differences is a guess. And
    under constraints, a constant F asks for any feasible point.
    """
    objective = site.objective
    believed = objective.given or site.problem.constraints is not None
    has_changed = site.fall or objective.gradient(site.here).any()
    return not (believed or has_changed) and flat >= model.tested > 0


def _bears_out(site: Site, model: Model) -> bool:
    """Whether F agrees with its model: close up and, if this may be the answer, further off."""
    objective = site.objective
    if not (model.consistent and _held_slopes_are_real(site, model)):
        return False
    if model.smooth or model.decrease > SMALL * objective.scale_at(site.here.fun):
        return True
    return objective.floor.rough or not _is_rough(site, effort=0)


def _held_slopes_are_real(site: Site, model: Model) -> bool:
    """Whether F rises off the bounds as its differences say. Unmeasured noise gives any slope."""
    objective, here, box = site.objective, site.here, site.objective.box
    if objective.exact or box is None or not (held := ~model.free & (box.lower < box.upper)).any():
        return True
    return slopes_are_real(objective, here, held)


def _is_rough(site: Site, *, effort: int) -> bool:
    fall = abs(site.here.fun) if site.known.fall is None else site.known.fall
    return update_roughness(site.objective, site.here, fall, effort=effort)


def _in_funnel(site: Site) -> bool:
    """Whether F is so steep that the last bits of x change it by a real share.

    A run that began at its answer has no fall to compare with, and is never in a funnel.
    """
    objective, here = site.objective, site.here
    moved = objective.relative(here.x, site.known.first_x - here.x) > SETTLED
    return moved and objective.floor.last_bits > SMALL * (abs(here.fun) + site.fall)
