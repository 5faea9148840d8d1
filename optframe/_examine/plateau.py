"""Tells a flat direction from a plateau, on which x has run away or lost its way.

Each test returns a lower point, or the direction in which x has run away, or None.
"""

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.lengths import FAR
from optframe._examine.profile import Profiles
from optframe._examine.tolerance import NEAR
from optframe._values.arrays import Array, Mask
from optframe._values.quadratic_model import Axis

# F has plainly risen by this many times what counts as level.
_PLAINLY = 1e3
# At most so many variables are tried one by one.
_MOST_VARIABLES = 5
# On the way to infinity the curvature vanishes with F. An F this small, both beside its fall and in
# itself, need not be followed further.
_NOTHING = 1e-30


def levels_off(profiles: Profiles, directions: list[Array]) -> Sample | Array | None:
    """Whether x came here along some directions, with F level onward and higher behind."""
    objective, here, onward = profiles.objective, profiles.here, _travel(profiles, directions)
    if here.fun == 0 and not _grown(profiles, FAR).any():
        return None  # A penalty has reached 0.
    ahead = objective.nearby(here, profiles.site.cautious(here, onward / 2))
    if profiles.is_lower(ahead):
        return ahead
    level = ahead is not here and ahead.fun - here.fun <= profiles.no_rise
    higher = level and _PLAINLY * profiles.no_rise < objective.rise(here, -onward) < np.inf
    return onward if higher and _endless(profiles, onward).any() else None


def towards_infinity(profiles: Profiles) -> Sample | Array | None:
    """The same for a Newton step that is long for so little gain, or an F that is all but gone."""
    start, found = profiles.reached, None
    if not (start.met or _dwindled(profiles)):
        return None
    if start.length > NEAR:
        found = levels_off(profiles, [start.step])
    if found is None and _dwindled(profiles) and _grown(profiles, FAR).any():
        found = levels_off(profiles, [start.at.x * _grown(profiles, 1.0)])
    return found


def lone_runaway(profiles: Profiles, axes: list[Axis]) -> Sample | Array | None:
    """The same for one variable that has grown far. On a plateau, the weak axes are mixed up."""
    sizes = profiles.objective.sizes(profiles.here.x)
    weak = np.any([np.abs(axis.vector) > sizes / 2 for axis in axes], axis=0)
    for index in np.flatnonzero(weak & _grown(profiles, FAR))[:_MOST_VARIABLES]:
        found = levels_off(profiles, [sizes * (np.arange(sizes.size) == index)])
        if found is not None:
            return found
    return None


def far_along(profiles: Profiles, flat: list[Array]) -> Array | None:
    """No straight step stays in a curved valley, so there it is enough that x has come far."""
    x, onward = profiles.here.x, _travel(profiles, flat)
    far = _grown(profiles, FAR**2) & (np.abs(onward - x) < np.abs(x) / FAR)
    return onward if far.any() else None


def _travel(profiles: Profiles, directions: list[Array]) -> Array:
    """The part of x's way from the start that lies along some directions."""
    x, span = profiles.here.x, np.array(directions)
    sizes = np.maximum(np.abs(x), profiles.objective.learned.typical)
    travel = (x - profiles.site.known.first_x) / sizes
    along: Array = np.linalg.lstsq((span / sizes).T, travel, rcond=None)[0] @ span
    return along


def _dwindled(profiles: Profiles) -> bool:
    return abs(profiles.here.fun) <= _NOTHING * min(profiles.site.fall, 1.0)


def _grown(profiles: Profiles, factor: float) -> Mask:
    """A variable cannot run away towards a bound."""
    objective, x = profiles.objective, profiles.here.x
    return objective.learned.grown(x, profiles.site.known.first_x, factor) & _endless(profiles, x)


def _endless(profiles: Profiles, direction: Array) -> Mask:
    """The variables that a direction moves, and that no bound would stop."""
    box, moving = profiles.objective.box, direction != 0
    if box is not None:
        moving &= np.isinf(np.where(direction > 0, box.upper, box.lower))
    return np.asarray(moving)
