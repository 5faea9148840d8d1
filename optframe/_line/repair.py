"""The core's own search, for when a plugin's will not do. It needs nothing of F but values."""

import math

from optframe._line.path import Path, Trial

FRACTION = 1e-4
"""The share of the predicted decrease that the core's own steps must deliver."""
_GROWTH = 8.0
# A step has landed on a plateau if F fell by less than this share of what its slope predicted,
_PLATEAU_SHARE = 0.1
# and the slope at its end is below this share of that at its start.
_PLATEAU_SLOPE = 1e-3
# The first step is also suspected at these looser shares, unless F rises steeply at its end.
_FIRST_SHARE, _FIRST_SLOPE = 0.2, 0.1
SUSPECT_SHARE = max(_PLATEAU_SHARE, _FIRST_SHARE)
"""A step that delivers more than this share of what its slope predicts is on no plateau."""
# F has not nearly vanished while it is above this share of the step's decrease.
_MUCH_LEFT = 0.01


def search(path: Path) -> Trial | None:
    """A trial with sufficient decrease and a gradient, however badly the direction is scaled."""
    step = 1.0
    while not path.moves(step):
        step *= 1e3
        if step > 1e60:
            return None
    return usable(
        path, lengthen(path, step) if path.decreases(step, FRACTION) else shorten(path, step)
    )


def usable(path: Path, step: float | None) -> Trial | None:
    """The trial at an acceptable step, or at a shorter one if the gradient is undefined there."""
    while step is not None:
        trial = path.trial(step)
        if path.with_gradient(trial).gradient_norm < math.inf:
            return trial
        step = shorten(path, step)
    return None


def lengthen(path: Path, step: float) -> float:
    """Grow an acceptable step for as long as F looks straight."""
    while (
        path.decreases(step, 0.9)
        and path.change(step * _GROWTH) < path.change(step)
        and path.decreases(step * _GROWTH, FRACTION)
    ):
        step *= _GROWTH
    return step


def shorten(path: Path, step: float) -> float | None:
    """Backtrack from a rejected step, by parabolas, to an acceptable one."""
    for attempt in range(1, 12):
        predicted = path.trial(step).predicted
        excess = path.change(step) - predicted
        shrink = -predicted / (2 * excess) if excess > 0 else 0.5
        # The floor drops with each failure, so a dozen trials span every scale.
        step *= max(0.1**attempt, min(shrink, 0.5**attempt))
        if not path.moves(step):
            return None
        if path.decreases(step, FRACTION):
            return step
    return None


def off_plateau(path: Path, trial: Trial, *, first: bool) -> Trial:
    """``trial``, or a shorter one if F has levelled off on the way to it.

    Such a step lowers F, but may pass the minimum, and the gradient at its end leads nowhere.
    The length of a run's ``first`` step is a guess, so less will do to suspect that.
    """
    change, linear = path.change(trial.step), trial.linear
    if not change > (_FIRST_SHARE if first else _PLATEAU_SHARE) * linear:
        return trial
    end = path.end_change(trial)
    flat = abs(end) <= _PLATEAU_SLOPE * -linear
    if not (flat or (first and end <= _FIRST_SLOPE * -linear)):
        return trial
    # A parabola with the same first slope would have gained as much at this step.
    step = 2 * change / linear * trial.step
    if not path.decreases(step, FRACTION):
        if not flat or (shorter := shorten(path, step)) is None:
            return trial
        step = shorter
    tie = 1e-3 * min(-change, abs(trial.value)) + path.resolution
    as_low = path.change(step) <= change + tie
    while as_low and _no_higher(path, step / 2, path.change(step) + tie):
        step /= 2
    # A plateau on which F has nearly vanished is the answer. Any other is worth a higher point.
    abandoned = flat and abs(trial.value) > _MUCH_LEFT * -change
    return usable(path, step) or trial if as_low or abandoned else trial


def _no_higher(path: Path, step: float, change: float) -> bool:
    return path.change(step) <= change and path.decreases(step, FRACTION)
