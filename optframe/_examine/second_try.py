"""Looks far beyond a point at which F has stopped changing, or at which a run creeps."""

import contextlib
import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.lengths import shrunk
from optframe._examine.profile import OUT_OF_RANGE
from optframe._examine.site import Site
from optframe._examine.tolerance import SMALL
from optframe._values.arrays import Array, Mask

_MOST_VARIABLES = 5
# The factors by which a variable is changed: across ten decades, or along a flat valley.
_DECADES, _NEARBY = np.geomspace(30.0, 30.0**7, 7), np.array([3.0, 10.0])
_MOST_EXTENSIONS = 40


def across_decades(
    site: Site, here: Sample, idle: Mask, flat: Mask, least_gain: float
) -> Sample | None:
    """A lower point, with one variable changed by large factors, and a fit's others solved for.

    An ``idle`` variable has no effect here, and one in a ``flat`` valley has none that the others
    cannot undo. One that has all but vanished is tried with its other sign, since no step can take
    a rate through 0 if an amplitude would have to pass through infinity.
    """
    objective, x, first_x = site.objective, here.x, site.known.first_x
    grown, small = objective.learned.grown(x, first_x), shrunk(x, first_x)
    flat = flat & ~idle & objective.can_refit
    ways = (
        (idle & ~grown, _DECADES),
        (idle & ~small, 1 / _DECADES),
        (small, -_DECADES / _DECADES[0]),
        (flat & ~grown, _NEARBY),
        (flat & ~small, 1 / _NEARBY),
    )
    for chosen, factors in ways:
        for index in np.flatnonzero(chosen & (x != 0))[:_MOST_VARIABLES].tolist():
            lowest = _lowest_along(site, here, index, factors, least_gain)
            if lowest.fun < here.reference - least_gain:
                return lowest
    return None


def beyond_the_steps(site: Site) -> Sample | None:
    """A point that is much lower than one at which the steps may be creeping."""
    here = site.here
    least_gain = site.thresholds(here).least_gain + SMALL * min(abs(here.fun), site.fall)
    none = np.zeros(here.x.size, dtype=bool)
    return _onward(site, least_gain) or across_decades(site, here, none, none, least_gain)


def _onward(site: Site, least_gain: float) -> Sample | None:
    """A lower point on the line of the run's whole way, if x has come far along it."""
    objective, here, known = site.objective, site.here, site.known
    if not (grown := objective.learned.grown(here.x, known.first_x)).any():
        return None
    lowest, offset = here, np.where(grown, here.x - known.first_x, 0.0)
    for _ in range(_MOST_EXTENSIONS):
        if not (trial := _defined_at(site, here, offset)).fun < lowest.fun - least_gain:
            break
        known.horizon.watch(trial)
        lowest, offset = trial, 3 * offset
    return None if lowest is here else lowest


def _lowest_along(
    site: Site, here: Sample, index: int, factors: Array, least_gain: float
) -> Sample:
    """The variable is multiplied by each of the ``factors`` in turn, until F plainly rises."""
    objective, lowest, last = site.objective, here, here
    own = np.arange(here.x.size) == index
    for target in here.x[index] * factors:
        trial = _defined_at(site, last, np.where(own, target - last.x, 0.0))
        if trial is last or trial.fun == math.inf:
            break
        if objective.can_refit and abs(trial.fun - last.fun) > least_gain:
            with contextlib.suppress(*OUT_OF_RANGE):
                trial = objective.refitted(trial, ~own)
        if trial.fun > lowest.fun + SMALL * abs(lowest.fun) + least_gain:
            break
        last, lowest = trial, min(lowest, trial, key=lambda sample: sample.fun)
    return lowest


def _defined_at(site: Site, origin: Sample, offset: Array) -> Sample:
    try:
        return site.objective.nearby(origin, offset)
    except OUT_OF_RANGE:
        return Sample(origin.x + offset, math.inf)
