"""Measures the floor and the curvature at a point that may be the answer."""

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.diagnosis import diagnose
from optframe._curvature.measure import measure_curvature
from optframe._curvature.noise import update_noise
from optframe._curvature.roughness import update_roughness
from optframe._derivatives.objective import Objective
from optframe._end.tolerance import SETTLED, SMALL, Tolerance
from optframe._step.progress import Progress
from optframe._values.diagnosis import Diagnosis, Fault
from optframe._values.quadratic_model import Model


@attrs.frozen(eq=False, kw_only=True)
class Evidence:
    """What was measured at ``here``.

    Attributes:
        diagnosis: What the tests of F's smoothness found, or None if it was taken on trust.
        in_funnel: Whether F falls on, but so steeply that x's last bits change it by a real share.
    """

    here: Sample
    diagnosis: Diagnosis | None
    model: Model
    tolerance: Tolerance
    in_funnel: bool


def measure(
    objective: Objective,
    progress: Progress,
    here: Sample,
    allowed: float | None,
    *,
    suspect: bool,
    lingers: bool,
) -> Evidence | Diagnosis:
    """The evidence at ``here``, or else the fault that makes F's curvature meaningless.

    A healthy run pays only for the curvature. The floor is measured, and F's smoothness tested, if
    F is ``suspect`` or contradicts its model.
    """
    fall, diagnosis = progress.fall(here), None
    tolerance = Tolerance.at(objective, here, fall, allowed, lingers=lingers)
    if suspect or objective.contradicted(here):
        diagnosis = diagnose(objective, here, look_aside=True)
        if diagnosis.fault is Fault.WRONG_GRADIENT:
            return diagnosis
        if update_roughness(objective, here, fall, effort=3 if diagnosis.fault else 1):
            diagnosis = Diagnosis()  # Its jumps are not the kinks that they look like.
    elif objective.floor.noise > max(objective.given_noise, tolerance.limit / 100):
        update_noise(objective, here)  # Noise often falls along with F.
    objective.refine(here)
    if objective.given:
        _enlarge_tiny_sizes(objective, progress, here)

    model = measure_curvature(
        objective, here, progress.recent, steps=progress.steps, close=tolerance.close
    )
    tolerance = attrs.evolve(tolerance, floor=objective.floor)
    in_funnel = bool(model.weak) and _too_steep(objective, progress, here, tolerance)
    if diagnosis is None and not (in_funnel or _smooth(objective, here, model, fall)):
        return measure(objective, progress, here, allowed, suspect=True, lingers=lingers)
    if diagnosis is not None and diagnosis.fault and not (model.consistent or in_funnel):
        return diagnosis
    return Evidence(
        here=here, diagnosis=diagnosis, model=model, tolerance=tolerance, in_funnel=in_funnel
    )


def _smooth(objective: Objective, here: Sample, model: Model, fall: float) -> bool:
    """Whether F bears its model out: close up and, if this may be the answer, further off."""
    if not model.consistent:
        return False
    if model.smooth or model.decrease > SMALL * objective.scale_at(here.fun):
        return True
    return objective.floor.rough or not update_roughness(objective, here, fall, effort=0)


def _too_steep(
    objective: Objective, progress: Progress, here: Sample, tolerance: Tolerance
) -> bool:
    """A run that began at its answer has no fall to compare with, and is never in a funnel."""
    moved = objective.relative(here.x, progress.first_x - here.x) > SETTLED
    return moved and tolerance.last_bits > SMALL * (abs(here.fun) + tolerance.fall)


def _enlarge_tiny_sizes(objective: Objective, progress: Progress, here: Sample) -> None:
    """Do for a given gradient what differences do: size each variable by F's response to it."""
    largest = float(max(np.abs(here.x).max(), np.abs(progress.first_x).max()))
    distances = np.abs(progress.first_jac)
    np.divide(progress.fall(here), distances, out=distances)
    objective.learned = objective.learned.enlarged(
        slice(None), np.fmin(distances, largest, out=distances)
    )
