"""Tries what a measured model promises, and then the directions that it cannot vouch for."""

import attrs
import numpy as np

from optframe._derivatives.lengths import LONGEST
from optframe._derivatives.objective import Objective
from optframe._end.evidence import Evidence
from optframe._end.plateau import towards_infinity
from optframe._end.polish import Polished, polish, unpolished
from optframe._end.profile import Profiles
from optframe._end.survey import Survey, on_plateau, survey
from optframe._end.tolerance import ACCURACY, NEAR, SETTLED, SMALL
from optframe._step.progress import Progress
from optframe._values.arrays import unequal_weights
from optframe._values.quadratic_model import Model


@attrs.frozen(eq=False, kw_only=True)
class Outcome:
    """What the search has found.

    Attributes:
        reached: Where Newton's steps have led, and what they have left.
        survey: What F does along the weak directions there. It is None if the steps have gone so
            far that the model no longer holds.
        settled: Whether a negligible decrease is left in the other directions.
        shift: How far an error in the gradient may put x from the minimum, as a share of its size.
    """

    model: Model
    reached: Polished
    survey: Survey | None
    settled: bool
    shift: float = 0.0

    @property
    def confirmed(self) -> bool:
        """Whether everything that was tried bears out a minimum."""
        return self.settled and self.survey is not None and not self.survey.blocked

    @property
    def inexact(self) -> bool:
        """Whether the gradient's error is what limits x."""
        return self.shift > ACCURACY

    @property
    def is_minimum(self) -> bool:
        """The same as ``confirmed``, once the floor and the gradient's error are allowed for."""
        tolerance = self.reached.tolerance
        if tolerance.all_but_zero and (self.inexact or abs(tolerance.fun) <= tolerance.slight):
            return True  # Neither F nor its gradient can show the rest of the way to 0.
        if self.survey is None or self.survey.blocked:
            return False
        if self.survey.runaway is not None:
            return True  # It is flagged, and the curvature of a plateau means nothing.
        if self.inexact:
            return self.shift <= SETTLED
        # The error in each component of a differenced gradient adds to the promise.
        excused = tolerance.excused * (1 if tolerance.exact else max(self.model.tested / 5, 1))
        return self.settled or tolerance.vanished or self.reached.left <= excused


def search(objective: Objective, progress: Progress, found: Evidence, *, may_step: bool) -> Outcome:
    """Take Newton's steps, if the run ``may_step``. Where they settle or fail, make a survey."""
    model, start = found.model, unpolished(objective, found.here, found.model, found.tolerance)
    if start.met or start.tolerance.nothing_left:
        away = towards_infinity(Profiles(objective, progress, model, start))
        if away is not None:
            return Outcome(model=model, reached=start, survey=on_plateau(away), settled=True)

    reached = polish(objective, progress, model, start) if may_step else start
    settled = (reached.met or reached.at_zero) and _holds(objective, start, reached)
    if not settled:
        # Where F cannot show the progress, the promise can.
        gained = start.at.level - reached.at.fun > start.least_gain or reached.left < start.left / 2
        if gained or not may_step:
            return Outcome(model=model, reached=reached, survey=None, settled=False)
        reached, settled = start, start.met
    if found.diagnosis and found.diagnosis.slope_error and reached.tolerance.all_but_zero:
        # An inexact gradient would crawl down to 0 for ever. Only a fall below 0 counts.
        reached = attrs.evolve(reached, left=max(reached.left, abs(reached.at.fun)))
    around = survey(Profiles(objective, progress, model, reached))
    shift = 0.0 if settled and model.consistent else _shift(objective, found, reached)
    return Outcome(model=model, reached=reached, survey=around, settled=settled, shift=shift)


def _holds(objective: Objective, start: Polished, reached: Polished) -> bool:
    """Whether a model that was measured at the start of some steps still holds at their end."""
    gain, moved = -reached.change, np.abs(reached.at.x - start.at.x)
    near = moved <= np.maximum(NEAR * np.abs(reached.at.x), LONGEST * objective.lengths(reached.at))
    small = gain <= SMALL * abs(reached.at.fun) or reached.tolerance.vanished
    return (small and bool(near.all())) or gain <= reached.tolerance.slight


def _shift(objective: Objective, found: Evidence, reached: Polished) -> float:
    """Newton's step for a gradient as large as its error."""
    x = reached.at.x
    if reached.at.coarse and not reached.met:
        return reached.length
    if found.diagnosis is None or not found.diagnosis.slope_error:
        return 0.0
    error = found.diagnosis.slope_error / x.size * unequal_weights(x.size) / objective.sizes(x)
    steps = (found.model.solve(error * np.resize(signs, x.size)) for signs in ([1], [1, -1]))
    return max(reached.length, *(objective.relative(x, step) for step in steps))
