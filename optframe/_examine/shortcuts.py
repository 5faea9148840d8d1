"""Ways down that need no model: to a minimum of 0 at the origin, and along a noisy trend."""

import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.noise import update_noise
from optframe._curvature.trend import MOST_VARIABLES, follow_trend
from optframe._examine.newton import Reached
from optframe._examine.site import Site
from optframe._examine.tolerance import ALL_BUT_ZERO, NEAR
from optframe._values.quadratic_model import Model

# Between these degrees, F may be a homogeneous function of the variables that are vanishing.
_LEAST_DEGREE, _MOST_DEGREE = 0.5, 20.0
# A promise within this many noise levels is better followed by a fit to many points.
_NOISE_LEVELS = 400.0


def at_origin(site: Site) -> Sample | None:
    """The point with the variables that vanish along with F at exactly 0, if F is 0 there.

    A minimum of 0 at x = 0 looks alike at every scale, so no number of steps would arrive.
    """
    objective, here = site.objective, site.here
    if not 0 < here.fun <= ALL_BUT_ZERO * site.fall:
        return None
    vanishing = np.abs(here.x) <= NEAR * objective.learned.typical
    offset = np.where(vanishing, -here.x, 0.0)
    degree = -float(here.point.jac @ offset) / here.fun  # By Euler's theorem.
    if not (vanishing.all() or _LEAST_DEGREE < degree < _MOST_DEGREE):
        return None
    origin = objective.nearby(here, offset)
    lower = origin.fun <= ALL_BUT_ZERO * here.fun
    return origin if lower and np.isfinite(objective.gradient(origin)).all() else None


def noise_limited(site: Site, model: Model, reached: Reached) -> bool:
    """Whether noise hides from differences of F what a fit to many points would find."""
    objective, at, thresholds = site.objective, reached.at, reached.thresholds
    if not (objective.from_values and model.free.any()) or at.x.size > MOST_VARIABLES:
        return False
    least = max(objective.rounding(at.fun), thresholds.limit, reached.decrease / _NOISE_LEVELS)
    return at.fun != 0 and objective.floor.noise > least


def deeper_dip(site: Site) -> Sample | None:
    """For a rough F with no trend to follow: a probe that is lower by half of the floor.

    Unlike noise, that is no luck, since F is repeatable.
    """
    objective, best = site.objective, site.objective.tally.best
    if not (objective.from_values and objective.floor.rough) or best is None:
        return None
    lower = best.fun < site.here.fun - objective.floor.resolution(site.here.fun) / 2
    return best if lower and np.isfinite(objective.gradient(best)).all() else None


def down_trend(site: Site) -> tuple[Sample, float, bool]:
    """A point down the trend of a noisy or rough F, the change, and whether that is the bottom."""
    objective, here = site.objective, site.here
    floor = objective.floor
    centre, arrived = follow_trend(objective, here)
    # Roughness is repeatable, so the lowest point wins. Under noise, that point was only lucky.
    if floor.rough or not centre.fun <= here.reference + floor.resolution(here.fun):
        centre = objective.lowest(here) or here
    objective.gradient(centre)
    if centre is here or not centre.gradient_norm < math.inf:
        return here, 0.0, True
    update_noise(objective, centre)  # Noise from a rounded x, for one, shrinks with the slope.
    change = min(centre.fun - here.fun, 0.0 if floor.rough else -floor.noise)
    return centre, change, arrived and objective.floor.noise > floor.noise / 4
