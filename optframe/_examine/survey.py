"""Follows the directions that a quadratic model cannot vouch for, and says what F does there."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._examine.newton import converges
from optframe._examine.plateau import (
    far_along,
    levels_off,
    lone_runaway,
    towards_infinity,
)
from optframe._examine.profile import FIRST_TRIAL, Profiles, Shape
from optframe._examine.second_try import across_decades
from optframe._examine.site import Site
from optframe._examine.tolerance import ACCURACY, NEAR
from optframe._values.arrays import Array, Mask, unequal_weights
from optframe._values.quadratic_model import Axis

# At most so many weak directions are followed, and so many variables that rest on a bound.
_MOST_AXES, _MOST_RESTING = 20, 10
# With noise above this share of F's fall, any soft direction would pass for a flat one.
_TOO_NOISY = 1e-6


class Survey(NamedTuple):
    """What F does along the directions in which it is not known to curve upwards.

    Attributes:
        lower: A point that is really lower, if one was found. The rest is then incomplete.
        flat: The directions along which F does not change.
        runaway: The direction along which x has travelled until F levelled off, if there is one.
        blocked: Whether F has a real slope along some direction, and yet would not fall.
    """

    lower: Sample | None = None
    flat: tuple[Array, ...] = ()
    runaway: Array | None = None
    blocked: bool = False


def survey(profiles: Profiles) -> Survey:
    """Follow each weak direction, and each way off a bound that no slope forbids."""
    thresholds, unfinished = profiles.reached.thresholds, list(_unfinished(profiles))
    for axis in _downhill(profiles):
        if isinstance(lower := profiles.follow(axis), Sample):
            return Survey(lower=lower)
    if (beyond := _beyond_inflection(profiles)) is not None:
        return Survey(lower=beyond)
    flat, blocked = list(profiles.model.flat), False
    weak = profiles.model.weak[:_MOST_AXES] or _overlooked(profiles)
    for axis in chain(weak, unfinished, _off_bounds(profiles)):
        shape = profiles.follow(axis)
        if isinstance(shape, Sample):
            return Survey(lower=shape)
        flat += [axis.vector] * (shape is Shape.LEVEL)
        # The slope along Newton's own step is explained already.
        blocked |= shape is Shape.BLOCKED and not any(axis is own for own in unfinished)
    for axis in _mixtures(profiles, flat):
        if isinstance(lower := profiles.follow(axis), Sample):
            return Survey(lower=lower)
    # At F = 0, a slope may be all error.
    blocked &= not thresholds.vanished
    soft = [*profiles.model.weak, *unfinished]
    if not (flat or soft) or profiles.objective.floor.noise > _too_noisy(profiles):
        return Survey(flat=tuple(flat), blocked=blocked)

    found = levels_off(profiles, flat) if flat else None
    found = lone_runaway(profiles, soft) if found is None else found
    if found is None and flat:
        found = far_along(profiles, flat)
    return Survey(flat=tuple(flat), blocked=blocked) if found is None else _on_plateau(found)


def _too_noisy(profiles: Profiles) -> float:
    return _TOO_NOISY * profiles.site.fall + profiles.objective.rounding(profiles.here.fun)


def survey_ahead(profiles: Profiles) -> Survey | None:
    """The survey if x is on its way to infinity, where Newton's steps would only follow it."""
    return None if (found := towards_infinity(profiles)) is None else _on_plateau(found)


def second_try(profiles: Profiles, around: Survey) -> Sample | None:
    """A lower point beyond any plateau or valley in which x has come to rest."""
    here, model = profiles.here, profiles.model
    valleys = list(around.flat)
    if profiles.objective.can_refit:  # It can follow a valley that the survey has lost.
        valleys += [axis.vector for axis in model.weak]
    if profiles.reached.thresholds.vanished or not (valleys or around.runaway is not None):
        return None
    moved = (np.abs(np.reshape(valleys, (-1, here.x.size))) > FIRST_TRIAL * np.abs(here.x)).any(0)
    idle, flat = _idle(profiles), moved & model.free
    return across_decades(profiles.site, here, idle, flat, profiles.least_gain)


def usable(site: Site, lower: Sample) -> Sample | None:
    """The lowest point that has a gradient. On a singular bound, that is one just short of it."""
    objective, here = site.objective, site.here
    if not np.isfinite(objective.gradient(lower)).all():
        objective.gradient(objective.nearby(here, (1 - FIRST_TRIAL) * (lower.x - here.x)))
    return objective.lowest(here)


def _on_plateau(found: Sample | Array) -> Survey:
    return Survey(lower=found) if isinstance(found, Sample) else Survey(runaway=found)


def _beyond_inflection(profiles: Profiles) -> Sample | None:
    """Where Newton's step falls short, the curvature is vanishing. F may fall on, as x^3 does."""
    if (step := profiles.reached.lagging) is None or profiles.model.linearized:
        return None
    trial = profiles.objective.nearby(profiles.here, NEAR * _axis(profiles, step).vector)
    return farthest if profiles.is_lower(farthest := profiles.extend(trial)) else None


def _downhill(profiles: Profiles) -> Iterator[Axis]:
    """The way down among the weak directions, in which F may fall though it falls in no one."""
    if len(profiles.model.weak) > 1:
        vectors = np.array([axis.vector for axis in profiles.model.weak])
        slopes = vectors @ profiles.here.point.jac
        if FIRST_TRIAL * np.abs(slopes).sum() > profiles.least_gain:
            yield _axis(profiles, -slopes @ vectors)


def _idle(profiles: Profiles) -> Mask:
    """The free variables whose own curvature was measured, and does nothing to F."""
    curvature = profiles.objective.learned.curvature  # It is one NaN if that was not measured.
    idle: Mask = profiles.model.free & ~(curvature * profiles.here.x**2 > profiles.no_rise)
    return idle & bool(np.ndim(curvature))


def _overlooked(profiles: Profiles) -> Iterator[Axis]:
    """The idle variables, if the model has left directions untested."""
    if not profiles.model.complete:
        for index in np.flatnonzero(_idle(profiles))[:_MOST_RESTING]:
            yield _axis(profiles, 1.0 * (np.arange(profiles.here.x.size) == index))


def _mixtures(profiles: Profiles, flat: list[Array]) -> Iterator[Axis]:
    """F may be level along each of three axes and yet fall between them, as x y z does at 0."""
    if len(flat) > 2:
        weights = unequal_weights(len(flat))
        yield _axis(profiles, weights @ np.array(flat))
        weights[0] *= -1
        yield _axis(profiles, weights @ np.array(flat))


def _unfinished(profiles: Profiles) -> Iterator[Axis]:
    """The way that Newton's steps were going, if they cannot get to x's last digits.

    Off the floor of a curved valley, a model is far too stiff along it.
    """
    reached, thresholds, model = profiles.reached, profiles.reached.thresholds, profiles.model
    could_finish = model.complete and reached.decrease > thresholds.unseen
    wanted = profiles.site.tolerance.decrease is None and reached.met and not thresholds.vanished
    short = reached.length > (NEAR if model.linearized else 10 * ACCURACY)
    if could_finish and wanted and short and not (reached.taken and converges(model, reached)):
        yield _axis(profiles, reached.step)


def _off_bounds(profiles: Profiles) -> Iterator[Axis]:
    """The ways inwards for held variables that no real slope presses against their bounds."""
    x, bounds = profiles.here.x, profiles.here.point.bounds
    if bounds is None:
        return
    sizes = profiles.objective.sizes(x)
    inwards = np.where(x - bounds.lower <= bounds.upper - x, sizes, -sizes)
    rises = FIRST_TRIAL * bounds.jac * inwards
    resting = ~profiles.model.free & (bounds.lower < bounds.upper) & (rises <= profiles.least_gain)
    if resting.sum() > 1:
        yield Axis(resting * inwards * unequal_weights(x.size), 0.0)
    most = _MOST_RESTING if x.size <= LARGE else 1
    for index in np.flatnonzero(resting)[np.argsort(rises[resting])[:most]]:
        yield Axis(np.where(np.arange(x.size) == index, inwards, 0.0), 0.0)


def _axis(profiles: Profiles, vector: Array) -> Axis:
    return Axis(vector / profiles.objective.relative(profiles.here.x, vector), 0.0)
