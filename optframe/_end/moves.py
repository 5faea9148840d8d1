"""Steps that the ending takes without a model."""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.noise import update_noise
from optframe._curvature.trend import follow_trend
from optframe._derivatives.objective import Objective
from optframe._end.tolerance import ALL_BUT_ZERO, NEAR
from optframe._step.merit import Move
from optframe._values.report import Event

LOWEST = Event("restart", "a rejected trial or a probe was the lowest point")
_ORIGIN = Event("adjustment", "variables that were vanishing along with F were set to 0")
_TREND = Event("restart", "F is rough or noisy, so its trend was followed")
# Between these degrees, F may be a homogeneous function of the variables that are vanishing.
_LEAST_DEGREE, _MOST_DEGREE = 0.5, 20.0


def to_lowest(
    objective: Objective, here: Sample, event: Event = LOWEST, below: Sample | None = None
) -> Move | None:
    """The move to the lowest point evaluated, if F shows it to be lower than ``below``."""
    level = (below or here).level
    threshold = level - objective.floor._replace(stiffness=0.0).resolution(level)
    if objective.tally.best is not None and objective.tally.best.fun < threshold:
        objective.gradient(objective.tally.best)
    best = objective.tally.best_with_gradient
    if best is None or best.fun >= threshold or best is here:
        return None
    return Move(best, best.fun - here.fun, event)


def to_origin(objective: Objective, here: Sample, fall: float) -> Move | None:
    """The move that puts the variables that vanish along with F at exactly 0, if F is 0 there.

    A minimum of 0 at x = 0 looks alike at every scale, so no number of steps would arrive.
    """
    if not 0 < here.fun <= ALL_BUT_ZERO * fall:
        return None
    vanishing = np.abs(here.x) <= NEAR * objective.learned.typical
    offset = np.where(vanishing, -here.x, 0.0)
    degree = -float(here.point.jac @ offset) / here.fun  # By Euler's theorem.
    if not (vanishing.all() or _LEAST_DEGREE < degree < _MOST_DEGREE):
        return None
    origin = objective.nearby(here, offset)
    if origin.fun <= ALL_BUT_ZERO * here.fun and np.isfinite(objective.gradient(origin)).all():
        return Move(origin, origin.fun - here.fun, _ORIGIN)
    return None


def down_trend(objective: Objective, here: Sample) -> tuple[Move | None, bool]:
    """The move down the trend of a noisy or rough F, and whether that is the bottom."""
    floor = objective.floor
    centre, arrived = follow_trend(objective, here)
    # Roughness is repeatable, so the lowest point wins. Under noise, that point was only lucky.
    if floor.rough or not centre.fun <= here.level + floor.resolution(here.fun):
        move = to_lowest(objective, here, _TREND)
    else:
        objective.gradient(centre)
        usable = centre is not here and centre.gradient_norm < math.inf
        move = Move(centre, min(centre.fun - here.fun, -floor.noise), _TREND) if usable else None
    if move is None:
        return None, True
    update_noise(objective, move.to)  # Noise from a rounded x, for one, shrinks with the slope.
    return move, arrived and objective.floor.noise > floor.noise / 4
