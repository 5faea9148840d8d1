"""Finds out whether F is rough, and if so follows its trend down to the floor.

An ODE solver's step control, for one, leaves jumps and dips in F. Each dip is a true local minimum,
so no test close up can tell it from the one that the user wants.
"""

import math

from optframe._end.moves import to_lowest
from optframe._measure.noise import (
    measure_roughness,
    probe_direction,
    rise,
    two_sided,
    update_noise,
)
from optframe._measure.objective import Objective, Sample
from optframe._measure.trend import Trend
from optframe._step.operator import Move
from optframe._step.progress import Progress
from optframe._values.arrays import Array
from optframe._values.report import Event

# The scale that matters: a change in F by this share of |F| or of its fall, whichever is less. That
# is wider than a dip, and narrower than the well itself.
_SCALE = 0.25
# It is looked for between these relative changes in x.
_WIDEST, _NARROWEST = 3e-2, 1e-6
# The relative error within which a parabola shows that F is smooth.
_PARABOLIC = 0.02
_MOST_TABLES = 4
# The first fits span between so many noise levels: more where F's size allows.
_LEAST_RISE, _MOST_RISE = 16.0, 200.0
# A stage of fits ends when one moves by less than this share of that span. The next stage spans
# less, since the trend is a quadratic only roughly.
# Later stages take few fits, unless F keeps falling.
_SETTLED = 0.05
_SHRINK, _STAGES = 4.0, 3
_MOST_FITS, _FEW_FITS = 14, 3

_TREND = Event("restart", "F is rough or noisy, so its trend was followed")


class Roughness:
    """What one run has learnt of F's roughness.

    Attributes:
        level: The standard deviation of F about its trend, or 0 while F is thought to be smooth.
        last_step: Once the trend has been followed to its bottom, the step by which the run ends.
    """

    def __init__(self, objective: Objective, progress: Progress) -> None:
        self._objective = objective
        self._progress = progress
        self.level = 0.0
        self.last_step: int | None = None

    def discover(self, here: Sample, *, effort: int) -> bool:
        """Test an F with no gradient for roughness, unless that is known already.

        With no ``effort``, two calls settle it wherever F is a parabola. Otherwise it looks at
        narrower and narrower spacings, for 8 calls each, until that many have shown F to be smooth.
        """
        objective, progress = self._objective, self._progress
        if self.level or objective.differencer is None:
            return False
        offset = _wide_offset(objective, progress, here)
        if offset is None or (not effort and _parabolic(objective, here, offset)):
            return False
        for _ in range(_MOST_TABLES):
            scatter, certain = measure_roughness(objective, here, offset)
            if scatter <= progress.slack(here, ulps=1e4):
                effort -= 1
                if effort <= 0:
                    break
            elif certain:
                self.level = scatter
                return True
            offset = offset / (4 if scatter else 30)  # A jump stands out as F's curvature fades.
        return False

    def follow(self, here: Sample, noise: float, *, steps: int) -> Move | None:
        """The move down the trend, after whose bottom the run has only so many more steps."""
        objective, close_up = self._objective, self._objective.noise
        objective.learn_noise(here, noise)
        try:
            centre, arrived = _least_of_trend(objective, here, noise, rough=noise > close_up)
        finally:
            objective.noise = close_up
        # Roughness is repeatable, so the lowest point wins. Under noise, that point was only lucky.
        if noise > close_up or not centre.fun <= here.level + objective.resolution(here.fun):
            move = to_lowest(objective, here, _TREND)
        else:
            objective.gradient(centre)
            usable = centre is not here and centre.gradient_norm < math.inf
            move = Move(centre, min(centre.fun - here.fun, -noise), _TREND) if usable else None
        if move is not None and arrived and noise <= close_up:
            # Noise from a rounded x, for one, shrinks with the slope.
            update_noise(objective, move.to)
            arrived = objective.noise > noise / _SHRINK
        if move is not None and arrived:
            self.last_step = self._progress.steps + 1 + steps
        elif move is not None:
            self.level = 0.0  # It is measured afresh further on.
        return move


def _least_of_trend(
    objective: Objective, here: Sample, noise: float, *, rough: bool
) -> tuple[Sample, bool]:
    """The point at which the trend is least, and False if the fits were still on their way."""
    wide = min(_MOST_RISE * noise, _SCALE * abs(here.fun))
    trend = Trend(objective, here, max(_LEAST_RISE * noise, wide))
    for stage in range(_STAGES):
        for fits in range(1, _MOST_FITS + 1):
            decrease, settled = trend.refit()
            enough = (settled and decrease < trend.rise * _SETTLED) or (stage and fits >= _FEW_FITS)
            if enough and not trend.falling:
                break
        trend.shrink(_SHRINK)
        if trend.rise < _LEAST_RISE / _SHRINK**2 * noise:
            break
    # Roughness is measured at one place only, and is often more than was found there.
    return objective.sample(trend.centre), decrease < noise or (rough and fits < _MOST_FITS)


def _wide_offset(objective: Objective, progress: Progress, here: Sample) -> Array | None:
    """An offset across which F changes on the scale that matters, or None if that is tiny."""
    wanted = _SCALE * min(abs(here.fun), progress.fall(here))
    offset = progress.bounded(here, -_WIDEST * probe_direction(objective, here))
    offset, width = two_sided(objective, here, offset), _WIDEST
    if not (wanted > 1e-12 * progress.fall(here) and offset.any()):
        return None
    while width > _NARROWEST:
        change = abs(rise(objective, here, offset))
        if change <= wanted:
            return offset
        shrink = 0.8 * math.sqrt(wanted / change) if change < math.inf else 0.1
        offset, width = offset * shrink, width * shrink
    return None


def _parabolic(objective: Objective, here: Sample, offset: Array) -> bool:
    """Whether F leaves its tangent four times as far across ``offset`` as across half of it."""
    linear = float(objective.gradient(here) @ offset)
    far = rise(objective, here, offset) - linear
    near = rise(objective, here, offset / 2) - linear / 2
    return abs(far - 4 * near) <= _PARABOLIC * far + 5 * objective.resolution(here.fun)
