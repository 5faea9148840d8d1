"""Profile-likelihood intervals: how far each variable can go before the least F has risen too much.

At each trial value the other variables are minimized again. The square root of that profile is
nearly a straight line, so Newton's method on it finds an end in two or three trials.
"""

import itertools
import math
import numbers
from typing import Literal, TypeAlias

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Covariance, Objective
from optframe._uncertainty.quantiles import standard_errors
from optframe._uncertainty.valley import LowerPoint, Spot, Valley
from optframe._values.arrays import Array
from optframe._values.layout import Layout, as_text
from optframe._values.listing import listed
from optframe._values.status import Halt, Status

_Kind: TypeAlias = Literal["found", "open", "bound", "edge", "failed"]

_REMARKS: dict[_Kind, str] = {
    "open": "The data set no limit on {}.",
    "bound": "A bound ends the interval of {}.",
    "edge": "The edge of F's domain ends the interval of {}.",
    "failed": "The search failed for {}, so NaN stands there.",
}
_MOST_NAMES, _MOST_TRIALS, _TURNS = 10, 100, 3
# A Newton step of less than this share of the distance is taken on trust.
_CLOSE = 5e-3
# A bracket this narrow, as a share of the distance, holds a jump in the profile.
_NARROW = 1e-4
# No trial is more than this many times as far out as the last.
_GROWTH = 4.0
# A side is open if, this many first guesses away, so many more trials would not reach the level.
_FAR, _MORE_TRIALS = 1e3, 100
# Beyond this factor from a parabola's end, or this many trials, the valley is no parabola.
_SKEWED, _USUAL = 2.0, 4
# A point counts as lower than the minimum if it gains this much log-likelihood.
_LOWER = 5e-3
# The curvature of a robust F is measured across this share of a standard error.
_PROBED = 0.1


def prepare(level: object, covariance: Covariance | None, loss: object) -> "Intervals | None":
    """Check the user's ``intervals``."""
    if level is None:
        return None
    wanted = f"intervals must be a confidence level between 0 and 1, such as 0.6827, not {level!r}"
    if isinstance(level, bool) or not isinstance(level, numbers.Real):
        raise TypeError(wanted)
    if not 0 < float(level) < 1:
        raise ValueError(wanted)
    if covariance is None:
        raise ValueError(
            "intervals needs covariance= too, which says what F is: 'nll', 'chi2' or, in "
            "least_squares, 'residuals'"
        )
    return Intervals(float(level), covariance, robust=loss not in (None, "linear"))


class Intervals:
    """The search for every end. What it has found outlasts a spent budget or an exception."""

    def __init__(self, level: float, kind: Covariance, *, robust: bool) -> None:
        self._level, self._kind, self._robust = level, kind, robust
        self._ends: dict[tuple[int, int], tuple[float, _Kind]] = {}
        self._verdict = ""

    def ends(self, size: int) -> Array:
        """A row of two ends for each variable, in the user's units. NaN is one not found."""
        ends = np.full((size, 2), math.nan)
        for place, (end, _) in self._ends.items():
            ends[place] = end
        return ends

    def remark(self, layout: Layout) -> str:
        """What the message has to say of the intervals."""
        sentences = []
        for kind, sentence in _REMARKS.items():
            places = [place for place, (_, how) in self._ends.items() if how == kind]
            if names := [f"{layout.name(k)} from {'above' if up else 'below'}" for k, up in places]:
                sentences.append(sentence.format(_listed(names)))
        return " ".join([*sentences, self._verdict]).strip()

    def measure(self, objective: Objective, here: Sample, matrix: Array) -> None:
        """Search from the minimum ``here``, whose covariance in the user's units is ``matrix``."""
        scale = objective.to_user(np.ones(here.x.size))
        self._verdict = "The search for the intervals was interrupted, so some ends are NaN."
        try:
            self._verdict = self._search(objective, here, matrix / np.outer(scale, scale))
        except LowerPoint as lower:
            x = objective.layout.unflatten(objective.to_user(lower.sample.x))
            self._disown(
                f"F = {lower.sample.fun:.10g} at {', '.join(as_text(x, precision=8, most=60))}. "
                "Start again from there"
            )
        except Halt as halt:
            self._verdict = "The budget ran out in the search for the intervals: some ends are NaN."
            if halt.status is Status.UNBOUNDED:
                self._disown("F falls to -inf")

    def _disown(self, finding: str) -> None:
        self._ends = {}
        self._verdict = (
            f"The intervals are NaN, because their search led to a lower minimum: {finding}."
        )

    def _search(self, objective: Objective, here: Sample, matrix: Array) -> str:
        unit, freedom = objective.likelihood_unit(here, self._kind)
        if not freedom > 0:
            return "The intervals are NaN, for the same reason."
        if self._robust and not (unit := _measured_unit(objective, here, matrix)) >= 0:
            return "The intervals are NaN, because under a loss they need finite errors."
        reach = standard_errors(self._level, freedom)
        rise, distances = unit * reach**2 / 2, reach * np.sqrt(matrix.diagonal())
        if not rise > (hidden := objective.floor.resolution(here.fun)) / _CLOSE**0.5:
            ends = here.x + np.outer([-1, 1], distances)
            ends = objective.to_user(ends if objective.box is None else objective.box.clip(ends))
            self._ends = {(k, side): (end, "found") for (side, k), end in np.ndenumerate(ends)}
            return "Rounding or noise hides F's profile, so the intervals are from the errors."
        valley = Valley(objective, here.fun, rise, here.fun - _LOWER * unit - hidden)
        objective.gradient(here)
        regular = (distances > 0) & (distances < math.inf)
        for index in np.flatnonzero(~np.isfinite(distances)).tolist():
            distances[index] = _distance_alone(valley, here, index)
        # In units of each distance, so that the variables' own units cannot spoil the inverse.
        hessian, block = np.eye(here.x.size), np.ix_(regular, regular)
        lengths = np.outer(*[np.where(distances > 0, distances, 1.0)] * 2)
        hessian[block] = np.linalg.pinv((reach**2 * matrix / lengths)[block], hermitian=True)
        start = Spot(here.x, here, 2 * rise * hessian / lengths, 0.0, 0.0, True)
        valley.spans = distances
        flat = bool(np.isinf(matrix).any())
        scales = objective.to_user(np.ones(here.x.size))
        for turn, index, side in np.ndindex(_TURNS, here.x.size, 2):
            guess, known = (2 * side - 1) * distances.item(index), start
            if turn:
                # Another variable's search may have got further than this one's did.
                known = valley.furthest.get((index, side), start)
                found = self._ends[index, side][0] / scales[index] - here.x[index]
                if not (known.x[index] - here.x[index]) / found > 1 + _CLOSE:
                    continue
            unsure = flat or turn > 0 or not regular[index]
            end, how = _find_end(valley, start, known, index, guess, unsure=unsure)
            self._ends[index, side] = end * scales.item(index), how
        return ""


def _measured_unit(objective: Objective, here: Sample, matrix: Array) -> float:
    """A robust F is no likelihood. Its unit is its typical curvature, in standard errors."""
    errors = np.sqrt(matrix.diagonal())
    regular, rises = (errors > 0) & (errors < math.inf), []
    values, vectors = np.linalg.eigh((matrix / np.outer(errors, errors))[np.ix_(regular, regular)])
    for value, vector in zip(values[values > 0], vectors.T[values > 0], strict=True):
        axis = np.zeros(errors.size)
        axis[regular] = math.sqrt(value) * vector * errors[regular]
        # Further out, the model's own bends would count too.
        share = min(_PROBED, objective.room_along(here.x, axis))
        both = objective.rise(here, share * axis) + objective.rise(here, -share * axis)
        rises.append(both / share**2 if share else math.nan)
    usable = [rise for rise in rises if math.isfinite(rise)]
    return float(np.median(usable)) if usable else math.nan


def _distance_alone(valley: Valley, here: Sample, index: int) -> float:
    """For a variable with no standard error: about how far it must go alone for F to rise."""
    objective, offset = valley.objective, np.zeros(here.x.size)
    offset[index] = size = objective.sizes(here.x).item(index)
    for _ in range(_MOST_TRIALS):
        if valley.height(valley.sample(here.x + objective.inward(here.x, offset))) < _GROWTH:
            return offset.item(index)
        offset /= _GROWTH
    return size


def _find_end(
    valley: Valley, start: Spot, known: Spot, index: int, guess: float, *, unsure: bool
) -> tuple[float, _Kind]:
    """One end, at or beyond a ``known`` spot. ``start`` is the minimum.

    ``guess`` is the end's signed distance if F is a parabola, and the unit of ``t``.
    """
    box, centre = valley.objective.box, start.x.item(index)
    if not guess:  # The variable is fixed.
        return centre, "found"
    bound = guess * math.inf if box is None else (box.upper if guess > 0 else box.lower).item(index)
    if bound == centre:
        return bound, "bound"

    def distance(spot: Spot) -> float:
        return (spot.x.item(index) - centre) / guess

    inside, origin, outside, t = known, known, math.inf, distance(known) or 1.0
    far = max(_FAR, _GROWTH * abs(centre / guess))
    # A standard error can be far too large, where F levels off on the other side.
    least = _NARROW * min(1.0, valley.objective.sizes(start.x).item(index) / abs(guess))
    room = (bound - centre) / guess
    passed: list[Spot] = []
    for trial in range(_MOST_TRIALS):
        value, wary = centre + t * guess, unsure or trial >= _USUAL or not 1 / _SKEWED < t < _SKEWED
        spot = valley.follow(origin, index, bound if t >= room else value, wary=wary)
        t, root = distance(spot), math.sqrt(max(spot.height, 0.0))
        slope = spot.slope * guess
        newton = t + 2 * root * (1 - root) / slope if slope > 0 and root else math.inf
        if abs(newton - t) <= _CLOSE * t and abs(root - 1) <= _CLOSE + valley.accuracy:
            return (centre + newton * guess, "found") if newton < room else (bound, "bound")
        if spot.height < 1:
            if t >= room or (t >= far and t >= 2 * distance(inside) and _levels_off(inside, spot)):
                return bound, "open" if math.isinf(bound) else "bound"
            if t >= outside:  # It had only seemed outside, from a worse start.
                # On a plateau, going further would only meet more such walls, until x overflows.
                if any(
                    _is_plateau(valley, earlier, later) and _levels_off(later, spot)
                    for earlier, later in itertools.combinations([*passed, spot], 2)
                    if 2 * distance(earlier) <= distance(later)
                ):
                    return bound, "open" if math.isinf(bound) else "bound"
                outside = math.inf
            passed.append(spot)
            inside = spot
        elif t - distance(inside) <= _NARROW * max(t, least):
            if spot.height == math.inf:
                return inside.x.item(index), "edge"
            return (centre + t * guess, "found") if spot.settled else (math.nan, "failed")
        else:
            outside = t
        near = distance(inside)
        if inside.settled:
            origin = inside
        if outside - near <= _NARROW * max(near, least):
            t = outside
        elif outside == math.inf:
            t = min(newton, _GROWTH * t)
        elif near < newton < outside and spot.height < _FAR:
            t = newton
            origin = spot if spot.settled and spot.height < _GROWTH else origin
        else:
            t = (near + outside) / 2 if near or spot.height < _FAR else outside / _GROWTH**2
    return math.nan, "failed"


def _levels_off(before: Spot, after: Spot) -> bool:
    """Whether the profile's rise is slowing, and is too slow ever to reach the level."""
    gain = after.height - before.height
    return gain <= abs(before.height) + _NARROW and _MORE_TRIALS * gain < 1 - after.height


def _is_plateau(valley: Valley, before: Spot, after: Spot) -> bool:
    """Whether the profile has risen and then stayed level, with no bound ahead to end that."""
    if (box := valley.objective.box) is not None:
        moves = after.x - before.x
        ahead = np.where(moves > 0, box.upper, box.lower)
        if (np.isfinite(ahead) & (np.abs(moves) > valley.spans)).any():
            return False
    level = abs(after.height - before.height) <= valley.accuracy < before.height
    return level and before.settled and after.settled


def _listed(names: list[str]) -> str:
    return listed(str, names, _MOST_NAMES)
