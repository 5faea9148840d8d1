"""How much further F may fall from where the steps have led, and how much can be excused."""

from typing import NamedTuple

import numpy as np

from optframe._examine.evidence import Evidence
from optframe._examine.newton import Reached
from optframe._examine.site import Site
from optframe._examine.tolerance import ACCURACY, SETTLED, SMALL
from optframe._values.arrays import unequal_weights
from optframe._values.quadratic_model import Model

# A promise within this many times the floor or the limit may come from errors in the model.
_DOUBTFUL = 10.0


class Remaining(NamedTuple):
    """What is left at a point.

    Attributes:
        decrease: The estimate of F's further fall.
        small: Whether that is within the tolerance, or within the errors in F and its gradient.
        converged: Whether the tolerance itself is met, or x has all the digits that are sought.
        inexact: Whether an error in the user's gradient is what limits x.
        no_gain: The gain that does not count against a point that may not move.
    """

    decrease: float
    small: bool
    converged: bool
    inexact: bool
    no_gain: float


def remaining(site: Site, evidence: Evidence, reached: Reached) -> Remaining:
    """It evaluates nothing."""
    model, thresholds, by_default = (
        evidence.model,
        reached.thresholds,
        site.tolerance.decrease is None,
    )
    shift = _gradient_shift(site, evidence, reached)
    allowed = max(thresholds.negligible, _decrease_error(site, model, reached, shift))
    small = reached.left <= allowed and (shift <= SETTLED or thresholds.vanished)
    decrease = max(reached.left, thresholds.unseen)
    if thresholds.vanished:
        decrease = min(decrease, thresholds.zero)
    floor = max(site.objective.floor.resolution(reached.at.fun), thresholds.zero)
    accurate = shift <= ACCURACY and (reached.length <= ACCURACY or thresholds.vanished)
    converged = (by_default and accurate and decrease <= floor) or decrease <= thresholds.limit
    no_gain = thresholds.negligible + site.objective.floor.resolution(site.here.fun)
    if _heads_for_zero(site, model, reached):
        decrease, no_gain = abs(reached.at.fun), no_gain + thresholds.zero
    decrease += site.surface.slack_cost(reached.at)
    return Remaining(decrease, small, converged, shift > ACCURACY and site.objective.given, no_gain)


def _heads_for_zero(site: Site, model: Model, reached: Reached) -> bool:
    """Whether F has vanished, and the steps have found no regular minimum above 0 instead.

    At a singular minimum of 0, the model promises only a part of F.
    """
    collapsed = abs(reached.at.fun) <= SMALL * abs(site.here.fun)
    return reached.thresholds.vanished and (bool(model.weak) or not reached.met or collapsed)


def _gradient_shift(site: Site, evidence: Evidence, reached: Reached) -> float:
    """How far a known error in the gradient may put x from the minimum, as a share of its size."""
    model, objective, x = evidence.model, site.objective, reached.at.x
    if reached.at.coarse and not reached.met:
        return reached.length
    if not evidence.slope_error or (reached.met and model.consistent):
        return 0.0
    error = evidence.slope_error / x.size * unequal_weights(x.size) / objective.sizes(x)
    steps = (model.solve(error * np.resize(signs, x.size)) for signs in ([1], [1, -1]))
    return max(reached.length, *(objective.relative(x, step) for step in steps))


def _decrease_error(site: Site, model: Model, reached: Reached, shift: float) -> float:
    """The largest promise whose failure can be put down to errors in F and its gradient."""
    if 0 < shift <= SETTLED or reached.thresholds.vanished:
        return reached.left
    # A point that the default test would accept is no failure because the user asked for more.
    thresholds = reached.thresholds
    error = site.objective.floor.resolution(reached.at.fun) + max(
        thresholds.limit, thresholds.default
    )
    # The error in each component of a differenced gradient adds to the promise.
    return _DOUBTFUL * error * (1 if site.objective.exact else max(model.tested / 5, 1))
