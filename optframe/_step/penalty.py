"""The exact penalty function, F + sum(weight * violation), and the ``Line`` that it falls along."""

import math

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates, onto_bounds
from optframe._line.path import Path, Trial
from optframe._values.arrays import Array, norm, same
from optframe._values.direction import Direction

# A weight that is too low becomes this many times its multiplier, so it can rise only so often.
_MARGIN = 1.5
# A weight that is too high makes the steps crawl along curved constraints. It may fall to this
# share of itself at a time, but on no more than so many steps of a run.
_KEPT, _MOST_FALLS = 0.1, 100


@attrs.frozen(eq=False)
class Penalty:
    """The penalty function for one choice of weights.

    Attributes:
        changes: How many choices came before it. Polak's c falls with each.
        falls: In how many of those a weight fell.
    """

    weights: Array
    changes: int = 0
    falls: int = 0

    def value(self, at: Iterate) -> float:
        """It is inf where F or a constraint is undefined."""
        return at.fun + float(self.weights @ at.violations) if at.fun < math.inf else math.inf

    def promise(self, at: Iterate, step: Array) -> float:
        """The decrease over a step that the linear model at a point predicts."""
        mended = at.violations - at.model.violations_after(step)
        return float(self.weights @ mended - at.model.jac @ step)

    def suited_to(self, multipliers: Array) -> "Penalty":
        """With no weight below its multiplier, which makes the penalty exact (Powell, 1978)."""
        needed, weights = np.abs(multipliers), self.weights
        if falls := self.falls < _MOST_FALLS and bool((weights > _MARGIN * needed).any()):
            weights = np.maximum(_KEPT * weights, _MARGIN * needed)
        elif (weights >= needed).all():
            return self
        weights = np.where(weights < needed, _MARGIN * needed, weights)
        return Penalty(weights, self.changes + 1, self.falls + falls)


class PenaltyPath(Path):
    """The penalty function along a step. It stands still where it would leave the bounds, or a
    linear constraint that has been met.
    """

    start: Iterate

    def __init__(
        self, iterates: Iterates, penalty: Penalty, here: Iterate, proposal: Direction
    ) -> None:
        self._iterates, self._objective, self.penalty = iterates, iterates.objective, penalty
        self.start, self.proposal, self.vector = here, proposal, proposal.vector
        self.trials = {}
        self.origin = attrs.evolve(here.point, fun=penalty.value(here))
        self.speed = norm(self.vector)
        self.slope0 = -penalty.promise(here, self.vector)
        rounding = penalty.weights @ here.model.rows.rounding[: here.values.size]
        self.resolution = self._objective.floor.resolution(here.fun) + float(rounding)
        self._longest = max(here.model.longest(self.vector), 1.0)

    @property
    def lost_in_rounding(self) -> bool:
        """Whether the step promises less than the penalty function can show."""
        return -self.slope0 <= self.resolution

    @property
    def hopeless(self) -> bool:
        """Whether it promises little more than that."""
        return -self.slope0 <= 10 * self.resolution

    @property
    def reaches_a_limit(self) -> bool:
        """Whether the step ends on a limit that x has yet to reach: twice it would go beyond."""
        model = self.start.model
        beyond = model.violations_after(2 * self.vector) > model.tolerances
        return bool((beyond & (model.gaps > model.tolerances)).any())

    def undefined(self) -> Sample | None:
        """The nearest trial at which F or its gradient proved undefined, if there is one."""
        for _, trial in sorted(self.trials.items()):
            at = trial.sample
            if at and not (at.fun < math.inf and (at.jac is None or np.isfinite(at.jac).all())):
                return at
        return None

    def bent(self, step: float, /) -> bool:
        """The penalty function has a corner wherever a constraint is met."""
        return step > 0

    def with_gradient(self, trial: Trial) -> Iterate:
        """A trial's point, with its derivatives and its model."""
        assert isinstance(trial.sample, Iterate)
        if trial.sample.gradient_norm == math.inf:
            self._iterates.linearize(trial.sample)
        return trial.sample

    def _position(self, step: float) -> Array:
        x = self._straight(min(step, self._longest))
        return onto_bounds(self._objective, self.start.x, x, self.start.model.sizes)

    def _evaluate(self, step: float) -> Trial:
        self._prepare(step)
        x = self._position(step)
        known = (self.start, *(trial.sample for trial in self.trials.values()))
        found = next((at for at in known if isinstance(at, Iterate) and same(at.x, x)), None)
        found = found or self._iterates.at(x)
        length = min(step, self._longest)
        trial = Trial(step, found, self.speed * length, length * self.slope0)
        trial.value = self.penalty.value(found)
        if found is not self.start and self._iterates.beyond_ceiling(found):
            trial.value = math.inf
        trial.change = trial.value - self.origin.fun
        if step:
            self.trials[step] = trial
        return trial

    def _measure_slope(self, trial: Trial) -> float:
        """From the left, where the penalty function has a corner."""
        at = trial.sample
        assert isinstance(at, Iterate)
        if trial.value == math.inf or not self._iterates.differentiate(at):
            return math.nan
        if trial.step > self._longest:
            return 0.0
        assert at.jac is not None and at.jacobian is not None
        sides = np.where(at.values > self.start.model.upper, 1.0, -1.0) * (at.violations > 0)
        return float((at.jac + (self.penalty.weights * sides) @ at.jacobian) @ self.vector)
