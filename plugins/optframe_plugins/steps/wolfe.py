"""A search for the Wolfe conditions, by bracketing and safeguarded interpolation.

Where F's change is lost in rounding, the line measures it from slopes, and the search goes on.

Reference: J. Nocedal and S. J. Wright, Numerical Optimization, 2nd ed. (2006), section 3.5.
"""

import math

import attrs
import numpy as np

import optframe as of
from optframe_plugins._settings import optional, whole_number, within
from optframe_plugins.steps._interpolation import Trial, model_minimum

# Once some step has lowered F, this many more trials may look for a flatter one.
_MOST_REFINEMENTS = 8
# Where F is undefined on a bound, the next trial goes this share of the way to it.
_SHORT_OF_BOUND = 0.9


@of.spellchecked
@attrs.frozen(kw_only=True)
class Wolfe:
    """A step that lowers F enough, and flattens the slope enough.

    Attributes:
        fraction: The share of the predicted decrease that a step must deliver (c1).
        curvature: The share of the first slope that may remain (c2).
        strong: Also refuse a step whose slope has turned upwards by more than that.
        first_step: The distance in x of the first trial after each start. None tries the unit
            step, but goes beyond a distance of 1 only as far as the sizes of x and F both suggest.
        max_step: The largest distance in x of any trial.
        max_trials: The most trials of one search.
    """

    fraction: float = attrs.field(default=1e-4, validator=within(0, 0.5))
    curvature: float = attrs.field(default=0.9, validator=within(0, 1))
    strong: bool = attrs.field(default=True, validator=attrs.validators.instance_of(bool))
    first_step: float | None = attrs.field(default=None, validator=optional(within(0)))
    max_step: float = attrs.field(default=math.inf, validator=within(0))
    max_trials: int = attrs.field(default=40, validator=whole_number)

    def __attrs_post_init__(self) -> None:
        if self.curvature <= self.fraction:
            raise ValueError("Wolfe's curvature must be above its fraction, or no step may exist")
        if self.first_step is not None and self.first_step > self.max_step:
            raise ValueError("Wolfe's first_step must not be above its max_step")

    def start(self, point: of.Point) -> of.Stepper:
        """Begin with a cautious first trial, since nothing is known of the direction's scale."""
        return _WolfeRun(self)


class _WolfeRun:
    def __init__(self, settings: Wolfe) -> None:
        self.settings = settings
        self.unit = of.Step(1.0, settings.fraction)
        self.fresh = True

    def search(self, line: of.Line) -> of.Step | None:
        settings, step = self.settings, 1.0
        longest = settings.max_step / line.speed
        if self.fresh and settings.first_step is not None:
            step = settings.first_step / line.speed
        elif self.fresh:
            step = min(step, _first_distance(line) / line.speed)
        if step > longest:
            step = longest
        flat = -settings.curvature * line.slope(0.0)
        if not (line.decreases(step, settings.fraction) and self._level(line.slope(step), flat)):
            step = self._find(line, step, longest, flat)
        self.fresh = False
        if step == 1.0:
            return self.unit
        return of.Step(step, settings.fraction) if step else None

    def _level(self, slope: float, flat: float) -> bool:
        """The curvature condition."""
        return slope >= -flat and (slope <= flat or not self.settings.strong)

    def _find(self, line: of.Line, step: float, longest: float, flat: float) -> float:
        """``low`` is the best trial so far; once there is a ``high``, a minimum lies between."""
        low, high = Trial(0.0, 0.0, line.slope(0.0)), None
        growth, refinements = 10.0, 0
        for _ in range(self.settings.max_trials):
            before, trial = low, Trial(step, line.change(step), line.slope(step))
            falls = line.decreases(step, self.settings.fraction) and trial.change <= low.change
            if falls and self._level(trial.slope, flat):
                return step
            if trial.change == 0 and not line.moves(step):
                if high is not None or step >= longest:
                    break
                step = min(1e3 * step, longest)
                continue
            if not (falls and math.isfinite(trial.slope)):
                high = trial
            elif trial.slope * (step - low.step) <= 0:
                low = trial
            elif line.bent(step):
                return step  # A corner that a bound makes in the path may have no flat point.
            else:
                low, high = trial, low
            if high is None:
                step = min(_beyond(before, low), growth * step, longest)
                growth *= 4  # Still too short: the scale may be wrong by orders of magnitude.
            else:
                step = _inside(low, high)
                if math.isnan(high.slope):
                    step = max(step, _short_of_bounds(line, high.step))
                refinements += low.step > 0
            if refinements > _MOST_REFINEMENTS or step in (low.step, high and high.step):
                break
        return low.step


def _first_distance(line: of.Line) -> float:
    """x alone may be large only because its origin is far away. A parabola that ends at F = 0 is
    the longest that a positive F has room for.
    """
    x, slope = line.origin.x, -line.slope(0.0)
    room = 2 * line.origin.fun / slope * line.speed if slope > 0 else 0.0
    return max(1.0, min(math.sqrt(x @ x), max(room, 1e-6 * math.sqrt(x @ x))))


def _short_of_bounds(line: of.Line, step: float) -> float:
    """Most of the way to the first bound that the line meets by ``step``, or 0 if it meets none.

    F is often undefined on a bound and nowhere else, as x log x is. Coming back a long way from
    there would let each step close only a little of the gap to a minimum beside the bound.
    """
    x, bounds, vector = line.origin.x, line.origin.bounds, line.direction.vector
    if bounds is None:
        return 0.0
    moving = vector != 0
    gaps = np.where(vector > 0, bounds.upper, bounds.lower) - x
    first = float((gaps[moving] / vector[moving]).min(initial=math.inf))
    return _SHORT_OF_BOUND * first if first <= step else 0.0


def _beyond(before: Trial, last: Trial) -> float:
    """The next trial while F is still falling: extrapolated, and well past the last."""
    guess = model_minimum(before, last)
    return max(guess, 1.5 * last.step) if guess > last.step else math.inf


def _inside(low: Trial, high: Trial) -> float:
    """The next trial: interpolated, but well clear of the ends of the bracket."""
    width = high.step - low.step
    share = (model_minimum(low, high) - low.step) / width
    if math.isnan(share):
        # From an undefined trial, come back faster the further one has had to come already.
        share = 0.5 if low.step else min(0.1, math.sqrt(high.step))
    return low.step + width * min(max(share, 0.1 if low.step else 1e-3), 0.9)
