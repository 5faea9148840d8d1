"""Tries what a measured model promises, by Newton's steps."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._curvature.secants import Secants
from optframe._derivatives.lengths import LONGEST
from optframe._examine.evidence import Evidence
from optframe._examine.site import Site
from optframe._examine.tolerance import ACCURACY, NEAR, SMALL, Thresholds
from optframe._line import repair
from optframe._line.path import Path, SearchExhausted
from optframe._values.arrays import Array
from optframe._values.direction import Direction
from optframe._values.quadratic_model import Model
from optframe._values.status import Halt

# The steps go on while their rate so far promises all the digits of x within this many.
_MOST_STEPS = 30
# Near a regular minimum, a step leaves less than this share of its promise.
_FAST = 1e-2


class Reached(NamedTuple):
    """Where the steps have led.

    Attributes:
        change: The change in F, measured from slopes where it is lost in rounding.
        step: The next step.
        decrease: The fall in F that it promises. The one before promised ``previous``.
        length: Its largest relative change in a variable.
        points: The last ones that were reached.
        lagging: The step that was still needed after Newton's own, if that fell well short. If
            x may not move, it is Newton's own.
        partial: Whether steps were taken by a model that left some directions untested.
    """

    at: Sample
    change: float
    step: Array
    decrease: float
    length: float
    thresholds: Thresholds
    points: tuple[Sample, ...]
    taken: int = 0
    previous: float = math.inf
    lagging: Array | None = None
    partial: bool = False

    @property
    def left(self) -> float:
        """The decrease that is left. A step of a partial model leaves about as much as it gains."""
        return max(self.decrease, self.previous) if self.partial else self.decrease

    @property
    def met(self) -> bool:
        """Whether what is left is too small to be worth having."""
        return self.left <= self.thresholds.negligible


def promise(site: Site, evidence: Evidence) -> Reached:
    """What the model says, before any step."""
    model, here = evidence.model, site.here
    thresholds = site.thresholds(here, 0.0, evidence.slope_error)
    length = _length(site, model.step)
    untried = model.step if length > ACCURACY and not site.tolerance.may_move else None
    return Reached(
        here, 0.0, model.step, model.decrease, length, thresholds, (here,), lagging=untried
    )


def follow(site: Site, evidence: Evidence, now: Reached) -> Reached:
    """Take Newton's step, and then quasi-Newton steps while they converge and are needed."""
    model, floor = evidence.model, site.objective.floor
    # In a steep valley, the least step can release a bound.
    needed = not (finished(site, now) and model.free.all() if site.tolerance.may_move else now.met)
    while needed and (after := next_step(site, evidence, now)) is not None:
        now = after
        # If the promise has grown, F is softer than the model said, so that has shown nothing yet.
        softer = now.previous < now.decrease > floor.error(now.at.fun)
        promising = now.decrease <= now.thresholds.negligible or converges(model, now)
        needed = now.taken < _MOST_STEPS and (softer if now.met else promising)
    return now


def finished(site: Site, now: Reached) -> bool:
    """Whether the test is met, and no more digits of x are wanted or to be had."""
    objective = site.objective
    hidden = not objective.exact and now.decrease <= objective.floor.eps * abs(now.at.fun)
    return now.met and (now.length <= ACCURACY or site.tolerance.decrease is not None or hidden)


def converges(model: Model, now: Reached) -> bool:
    """Whether the steps so far have been fast enough to make another worth its calls."""
    if now.thresholds.vanished:
        return now.decrease < _FAST * now.previous
    rate = float(np.divide(now.decrease, model.decrease)) ** (0.5 / now.taken)
    return rate < 1 and now.length * math.pow(rate, _MOST_STEPS - now.taken) < ACCURACY


def next_step(site: Site, evidence: Evidence, now: Reached) -> Reached | None:
    """One more step, or None if F does not fall along it."""
    try:
        moved = _search(site, now)
    except Halt:
        if not now.met:
            raise
        return None  # A spent budget takes nothing from the verdict.
    if moved is None:
        return None
    model, after, change = evidence.model, moved[0], now.change + moved[1]
    points = (*now.points, after) if after.x.size <= LARGE else (now.at, after)
    step = _quasi_newton_step(model, points)
    decrease, length = abs(float(step @ after.point.jac)) / 2, _length(site, step)
    short = model.complete and decrease > _FAST * now.decrease and length > ACCURACY
    return Reached(
        at=after,
        change=change,
        step=step,
        decrease=decrease,
        length=length,
        thresholds=site.thresholds(after, change, evidence.slope_error),
        points=points,
        taken=now.taken + 1,
        previous=now.decrease,
        partial=not model.complete,
        lagging=step if short and not now.taken else now.lagging,
    )


def settled(site: Site, model: Model, reached: Reached) -> bool:
    """Whether little is left, after steps so short that the model still holds at their end."""
    at, gain, thresholds = reached.at, -reached.change, reached.thresholds
    if not (reached.met or thresholds.vanished):
        return False
    if reached.partial and model.decrease > max(thresholds.negligible, gain / NEAR):
        return False  # Nothing else bears out such a model, and F has not.
    if gain <= thresholds.least_gain:
        return True
    radius = np.maximum(NEAR * np.abs(at.x), LONGEST * site.objective.lengths(at))
    near = bool((np.abs(at.x - site.here.x) <= radius).all())
    return near and (gain <= SMALL * abs(at.fun) or thresholds.vanished)


def made_progress(site: Site, start: Reached, reached: Reached) -> bool:
    """Whether the steps gained enough to go on from. On less, a run would crawl by examinations."""
    fun = start.at.fun
    least = site.objective.floor.resolution(fun) + SMALL * min(start.decrease, abs(fun))
    return start.at.reference - reached.at.fun > least


def _length(site: Site, step: Array) -> float:
    shares = site.objective.digit_scales(site.here)
    return float(np.abs(np.divide(step, shares, out=shares), out=shares).max())


def _search(site: Site, now: Reached) -> tuple[Sample, float] | None:
    """The point that a step leads to, and the change in F. One that matters is searched for."""
    objective, near, step = site.objective, site.here, site.cautious(now.at, now.step)
    path = Path(objective, site.known.horizon.watch, now.at, Direction(step))
    if not path.slope0 < 0:
        return None
    after = path.sample(path.trial(1.0))
    if after.fun <= near.reference + path.resolution:
        objective.gradient(after, near if objective.from_values else now.at)
    with contextlib.suppress(SearchExhausted):
        if now.met:
            usable = after.gradient_norm < math.inf and path.decreases(1.0, repair.FRACTION)
            trial = path.trial(1.0) if usable else None
        else:
            trial = repair.search(path)
        if trial is not None:
            return path.with_gradient(trial), path.change(trial.step)
    return None


def _quasi_newton_step(model: Model, points: Sequence[Sample]) -> Array:
    """With the curvature that the steps so far have shown, on top of the model."""
    pairs = list(itertools.pairwise(at.point for at in points))
    inverse = Secants(
        np.array([b.x - a.x for a, b in pairs]),
        np.array([b.jac - a.jac for a, b in pairs]),
        model.solve,
    )
    return -inverse.times(points[-1].point.jac)
