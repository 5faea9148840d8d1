"""The least F with one variable held at a value: a point of that variable's profile.

These are not runs of the solver, whose ending would measure a Hessian for each. They start next to
their answer, with the curvature of the minimum, and need F to only a small share of its rise.
"""

import math
from typing import NamedTuple

import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.eigen import scaled_eigenvectors
from optframe._curvature.secants import updated_hessian
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, Mask

_MOST_STEPS, _MOST_TRIALS = 100, 30
# An error of this share of the rise in F moves an end by half that share of its distance.
_ACCURACY = 1e-3
# While F is far from the level sought, this share of the gap is accurate enough.
_SHARE_OF_GAP = 0.05
# In a narrow, curved valley, steps may gain only this share of what is left. That matters once F is
# nearly at the level.
_CRAWL, _NEARLY = 1e-3, 0.98
# In the last few steps, a crawl's progress is judged over stretches of this many.
_SPARE_STEPS, _STRETCH = 4, 8
# A start that lies this many rises above the minimum has left the valley.
_ASTRAY = 4.0
# Curvature is measured across a step that is expected to change F by this share of the rise.
_PROBED = 1e-5
# The least curvature that a direction is granted, beside that of each variable alone. A flat
# direction can spoil a step with its error, and the later values are then tried too.
_LEAST_CURVATURES = (1e-14, 1e-9, 1e-4)


class LowerPoint(Exception):
    """F is clearly lower at ``sample`` than at the minimum."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample


class Spot(NamedTuple):
    """A point at or near the valley's floor.

    Attributes:
        sample: The last point on the way to ``x`` whose gradient is known.
        height: The least F with the variable held there, over the minimum, in units of the rise.
        slope: The derivative of that height by the variable.
        settled: Whether the height was found. If not, it is only an upper limit.
    """

    x: Array
    sample: Sample
    hessian: Array
    height: float
    slope: float
    settled: bool


class Valley:
    """F around a minimum ``least``. Intervals end where its floor has gone up by ``rise``.

    Attributes:
        spans: About how far each variable is expected to move.
        furthest: For each variable and side, the spot within the level that lies furthest out.
    """

    def __init__(self, objective: Objective, least: float, rise: float, too_low: float) -> None:
        self.objective, self.least, self.rise, self._too_low = objective, least, rise, too_low
        self.spans = np.zeros(objective.layout.size)
        self.furthest: dict[tuple[int, int], Spot] = {}
        self._reached = np.full((objective.layout.size, 2), -math.inf)
        self._hidden = objective.floor.resolution(least) / rise
        self.accuracy = max(_ACCURACY, self._hidden)

    def sample(self, x: Array) -> Sample:
        """F at the nearest point that is allowed."""
        sample = self.objective.sample(self.objective.clip(x))
        if sample.fun < self._too_low:
            raise LowerPoint(sample)
        return sample

    def height(self, sample: Sample) -> float:
        """F over the minimum, in units of the rise."""
        return (sample.fun - self.least) / self.rise

    def follow(self, origin: Spot, index: int, value: float, *, wary: bool) -> Spot:
        """Go from ``origin`` to where a variable has ``value``, or as far as ``max_step`` allows.

        If ``wary``, the minimum's curvature is not trusted to show that F can fall no further.
        """
        last, hessian = origin.sample, origin.hessian
        here, measured = self._warm_start(origin, index, value), False
        heights = []
        for _ in range(_MOST_STEPS):
            self.objective.move_to(here.x)
            if not np.isfinite(gradient := self.objective.gradient(here)).all():
                break
            # A fit's Jacobian gives its curvature for nothing.
            if here.point.residuals is not None:
                jacobian, measured = here.point.jacobian(), True
                hessian = jacobian.T @ jacobian
                if not np.isfinite(hessian).all():
                    return Spot(here.x, here, origin.hessian, self.height(here), math.nan, False)
            elif measured:
                hessian = self._measured(here, hessian, index)
            else:
                hessian = updated_hessian(hessian, here.x - last.x, gradient - _gradient(last))
            last, here = here, self._descend(here, hessian, index)
            height, gain = self.height(here), (last.fun - here.fun) / self.rise
            # A point below the level proves itself. One above it may only have stopped too soon.
            doubted = wary and height > _NEARLY
            enough = max(self.accuracy, _SHARE_OF_GAP * min(abs(height - 1), 1))
            heights.append(height)
            gaining = gain > (max(_CRAWL * enough, self._hidden) if doubted else enough)
            # A crawl gets nearly all its steps, since it may yet turn a corner.
            late = len(heights) > _MOST_STEPS - _SPARE_STEPS
            if gaining and not (late and _left_to_gain(heights) <= self.accuracy):
                measured = False
            elif doubted and not measured:
                measured = True
            else:
                slope = float(gradient[index] + hessian[index] @ (here.x - last.x))
                return self._noted(Spot(here.x, last, hessian, height, slope / self.rise, True))
        return Spot(here.x, here, hessian, self.height(here), math.nan, False)

    def _noted(self, spot: Spot) -> Spot:
        if spot.height < 1 + self.accuracy:
            for place in np.argwhere(np.outer(spot.x, [-1, 1]) > self._reached).tolist():
                index, side = place
                self._reached[index, side] = (2 * side - 1) * spot.x[index]
                self.furthest[index, side] = spot
        return spot

    def _warm_start(self, origin: Spot, index: int, value: float) -> Sample:
        """Go along the valley's tangent. If that leaves the valley, try other guesses too."""
        x = origin.x
        self.objective.move_to(x)
        alone = x.copy()
        alone[index] = value
        alone = self.objective.clip(alone)
        held = np.arange(x.size) == index
        # On the floor there is no slope, but for that which presses a variable against its bound.
        box = self.objective.box
        pressing = _gradient(origin.sample) * (box is not None and box.room(x) <= 0)
        step = self._newton(x, pressing, origin.hessian, index, alone[index] - x[index])
        tangent = self.sample(np.where(held, alone, x + step))
        if self.height(tangent) <= _ASTRAY or x.size == 1:
            return tangent
        # Long valleys often follow a power law, as when only a product is determined.
        power = x * (alone[index] / x[index]) ** (step / x * x[index] / step[index])
        power = np.where(held | ~np.isfinite(power), alone, power)
        return min(tangent, self.sample(power), self.sample(alone), key=lambda found: found.fun)

    def _descend(self, here: Sample, hessian: Array, index: int) -> Sample:
        """One step with a variable held."""
        best, last = here, None
        for least in _LEAST_CURVATURES:
            step = self._newton(here.x, _gradient(here), hessian, index, 0.0, least)
            if last is None or (step != last).any():
                found, whole = self._search(here, step)
                best, last = min(best, found, key=lambda sample: sample.fun), step
                if whole:
                    break
        return best

    def _newton(
        self,
        x: Array,
        gradient: Array,
        hessian: Array,
        index: int,
        shift: float,
        least: float = _LEAST_CURVATURES[0],
    ) -> Array:
        """The step that moves one variable by ``shift``, and lowers the model with the others."""
        region = self.objective.region
        endless = np.full(x.size, math.inf)
        down, up = (-endless, endless) if region is None else (region.lower - x, region.upper - x)
        step = np.zeros(x.size)
        step[index] = shift
        pull = gradient + hessian @ step
        free = ~(((down >= 0) & (pull >= 0)) | ((up <= 0) & (pull <= 0)))
        free[index] = False
        while free.any():
            values, axes = _axes(hessian, free, least)
            move = -(axes @ (gradient + hessian @ step) / values) @ axes
            limits = np.where(move > 0, up, down)
            shares = np.where(move != 0, (limits - step) / move, math.inf)
            if not shares[first := int(shares.argmin())] < 1:
                return step + move
            step += shares[first] * move
            step[first], free[first] = limits[first], False
        return step

    def _search(self, here: Sample, step: Array) -> tuple[Sample, bool]:
        """A lower point along ``step``, or else ``here``; and whether the whole step was good."""
        slope, best, whole = float(_gradient(here) @ step), here, False
        length = self._affordable(here, step)
        for _ in range(_MOST_TRIALS):
            if not -slope * length > self.objective.floor.resolution(here.fun):
                break
            trial = self.sample(here.x + length * step)
            bend = trial.fun - here.fun - slope * length
            ideal = -slope * length / (2 * bend) if bend > 0 else math.inf
            if trial.fun < best.fun:
                best, whole = trial, length >= 1
                if ideal < 1.5:
                    break
            elif best is not here:
                break
            length *= min(max(ideal, 0.1), 10.0)
        return best, whole

    def _measured(self, here: Sample, hessian: Array, index: int) -> Array:
        """Measure the curvature along each axis of the model.

        Along the variables themselves, the soft direction of a narrow valley would be lost.
        """
        objective, free = self.objective, np.arange(here.x.size) != index
        if objective.box is not None:
            free &= objective.box.room(here.x) > 0
        values, axes = _axes(hessian, free, _LEAST_CURVATURES[0])
        for value, axis in zip(values, axes, strict=True):
            step = axis * math.sqrt(max(_PROBED, 100 * self._hidden) * self.rise / value)
            x = objective.clip(here.x + step * self._affordable(here, 100 * step))
            change = objective.probe_gradient(x) - _gradient(here)
            hessian = updated_hessian(hessian, x - here.x, change)
        return hessian

    def _affordable(self, here: Sample, step: Array) -> float:
        """The share of ``step`` that moves no variable by more than its own size and span."""
        return 1 / max(
            1.0, float((np.abs(step) / (self.objective.sizes(here.x) + self.spans)).max())
        )


def _left_to_gain(heights: list[float]) -> float:
    """What more steps would gain, if the gains fade, as they do on the way to an asymptote."""
    gains = -np.diff(heights[-1 - 3 * _STRETCH :: _STRETCH])
    ratio = float((gains[1:] / gains[:-1]).max())
    return float(gains[-1]) / (1 - ratio) if ratio < 1 else math.inf


def _gradient(sample: Sample) -> Array:
    assert sample.jac is not None
    return sample.jac


def _axes(hessian: Array, free: Mask, least: float) -> tuple[Array, Array]:
    """Curvatures, made at least ``least``, and a row for each one's axis in the free variables."""
    values, vectors, scales = scaled_eigenvectors(hessian[np.ix_(free, free)])
    axes = np.zeros((values.size, free.size))
    axes[:, free] = vectors / scales
    return np.maximum(np.abs(values), least), axes
