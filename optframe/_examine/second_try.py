"""Looks far beyond a point at which F has stopped changing, or at which a run creeps."""

import contextlib
import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.lengths import shrunk
from optframe._examine.site import Site
from optframe._examine.tolerance import SMALL
from optframe._values.arrays import Array, Mask

# At most so many variables are tried, each at so many points this factor apart: ten decades.
_MOST_VARIABLES, _MOST_STRIDES, _STRIDE = 5, 7, 30.0
_MOST_EXTENSIONS = 40
# What a formula raises when a parameter is far outside the range that it was written for.
_OUT_OF_RANGE = (ArithmeticError, ValueError, RuntimeWarning)


def across_decades(site: Site, here: Sample, idle: Mask, least_gain: float) -> Sample | None:
    """A lower point, with one variable changed across decades, and a fit's others solved for.

    An ``idle`` variable has no effect here, and is tried both ways. One that has all but vanished
    is tried with its other sign, since steps cannot cross 0 if an amplitude would pass infinity.
    """
    x, first_x = here.x, site.known.first_x
    grown, small = site.objective.learned.grown(x, first_x), shrunk(x, first_x)
    for index in np.flatnonzero((idle | small) & (x != 0))[:_MOST_VARIABLES]:
        ways = [(1 / _STRIDE, 1 / _STRIDE)] * int(idle[index] and not small[index])
        ways += [(_STRIDE, _STRIDE)] * int(idle[index] and not grown[index])
        ways += [(-1.0, _STRIDE)] * int(small[index])
        for factor, growth in ways:
            lowest = _lowest_along(site, here, int(index), factor, growth, least_gain)
            if lowest.fun < here.reference - least_gain:
                return lowest
    return None


def beyond_the_steps(site: Site) -> Sample | None:
    """A point that is much lower than one at which the steps may be creeping."""
    here = site.here
    least_gain = site.thresholds(here).least_gain + SMALL * min(abs(here.fun), site.fall)
    idle = np.zeros(here.x.size, dtype=bool)
    return _onward(site, least_gain) or across_decades(site, here, idle, least_gain)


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
    site: Site, here: Sample, index: int, factor: float, growth: float, least_gain: float
) -> Sample:
    """The variable is multiplied by ``factor``, and then by ``growth`` until F plainly rises."""
    objective, lowest, last = site.objective, here, here
    own = np.arange(here.x.size) == index
    for count in range(_MOST_STRIDES):
        target = here.x[index] * factor * growth**count
        trial = _defined_at(site, last, np.where(own, target - last.x, 0.0))
        if trial is last or trial.fun == math.inf:
            break
        if abs(trial.fun - last.fun) > least_gain:
            with contextlib.suppress(*_OUT_OF_RANGE):
                trial = objective.refitted(trial, ~own)
        if trial.fun > lowest.fun + SMALL * abs(lowest.fun) + least_gain:
            break
        last, lowest = trial, min(lowest, trial, key=lambda sample: sample.fun)
    return lowest


def _defined_at(site: Site, origin: Sample, offset: Array) -> Sample:
    """The user never asked for so distant a point, so an overflow there must not end the run."""
    try:
        return site.objective.nearby(origin, offset)
    except _OUT_OF_RANGE:
        return Sample(origin.x + offset, math.inf)
