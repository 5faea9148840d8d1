"""The ``Line`` of a proposal that is curved, or that follows negative curvature.

Each trial is judged by its own displacement d from the origin, as if d had been proposed: it must
point downhill, and F must fall by a share of g'd. Slopes are taken along d too, so the curve itself
need not be smooth, and may come from a subproblem that is solved loosely.
"""

import math

import attrs
import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._line.horizon import Watch
from optframe._line.path import Path, Trial, feasible
from optframe._model.safeguards import unit_free_cosine
from optframe._values.arrays import Array, norm, read_only, same
from optframe._values.direction import Direction

# A curve's length may stray by this factor from the range between sqrt(t) and t^2 times that of
# the unit step. Beyond that, shortening t might never shorten the step, or might end it at once.
_STRAY = 1e3
# Rounding can leave a direction of negative curvature this far uphill, as a share of p'Hp.
_LEVEL = 1e-8


class CurvedPath(Path):
    """Implements ``Line``."""

    def __init__(
        self,
        objective: Objective,
        watch: Watch,
        here: Sample,
        proposal: Direction,
        min_cosine: float,
    ) -> None:
        super().__init__(objective, watch, here, proposal)
        self._min_cosine = min_cosine
        self._unit_length = norm(proposal.vector)
        self._displacements = {1.0: self.vector}
        self.straightened: set[float] = set()
        self._curvature = 0.0
        if proposal.negative_curvature and 0 < self.speed < math.inf:
            # Measured here, so that no plugin's word is taken for it.
            curvature = float(self.vector @ self.origin.hessian_times(self.vector))
            if -math.inf < curvature < 0 and self.slope0 <= -_LEVEL * curvature:
                self._curvature = curvature / self.speed / self.speed
                self.slope0 = self._prediction(self.vector)

    @property
    def direction(self) -> Direction:
        """The proposal that the path follows, safe from the step rule."""
        return attrs.evolve(self.proposal, vector=read_only(self.vector.view()))

    def bent(self, step: float, /) -> bool:
        """Whether the path has left the straight line by ``step``."""
        return self.proposal.curve is not None or super().bent(step)

    def _straight(self, step: float) -> Array:
        return self.origin.x + self._displacement(step)

    def _position(self, step: float) -> Array:
        return self._objective.clip(self._straight(step))

    def _new_trial(self, step: float) -> Trial:
        origin, displacement, x = self.origin, self._displacement(step), self._position(step)
        distance = norm(displacement)
        trial = Trial(step, self._sample_at(x, distance), distance, self._prediction(displacement))
        trial.bent, trial.linear = True, float(origin.jac.dot(x - origin.x))
        if trial.predicted < (clipped := self._prediction(x - origin.x)) < 0:
            trial.predicted = clipped
        return trial

    def _heading(self, trial: Trial) -> Array | None:
        displacement = self._displacement(trial.step)
        if trial.step > 1 and same(displacement, self._displacement(trial.step * 0.99)):
            return None
        return displacement / trial.step

    def _prediction(self, displacement: Array) -> float:
        slope = float(self.origin.jac.dot(displacement))
        if not self._curvature:
            return slope
        return min(slope, 0.0) + self._curvature * float(displacement @ displacement) / 2

    def _displacement(self, step: float) -> Array:
        if (known := self._displacements.get(step)) is not None:
            return known
        displacement = self._on_curve(step) if step and self.proposal.curve else None
        if displacement is None:
            displacement = self.vector * min(step, self._longest)
        elif (limits := self._objective.max_step) is not None:
            displacement = displacement / max(float((np.abs(displacement) / limits).max()), 1.0)
        if displacement.size > LARGE and len(self._displacements) > 2:
            self._displacements = {1.0: self.vector}
        self._displacements[step] = displacement
        return displacement

    def _on_curve(self, step: float) -> Array | None:
        """The curve's displacement, or None if it fails the checks that a direction must pass."""
        origin, curve = self.origin, self.proposal.curve
        assert curve is not None
        # If max_step has cut the unit step, the rest of the curve is cut to match.
        cut = 1.0 if self._longest > 1 else self.speed / self._unit_length
        displacement = curve(step * cut)
        ratio, t = norm(displacement) / self._unit_length, step * cut
        if origin.bounds is not None:
            displacement = feasible(origin, displacement)
        if min(t * t, 1.0) / _STRAY <= ratio <= _STRAY * max(math.sqrt(t), t * t):
            slope = self._prediction(displacement)
            cosine = -slope / self.start.gradient_norm / (norm(displacement) or math.inf)
            if 0 < cosine < self._min_cosine:
                sizes = self._objective.sizes(origin.x)
                cosine = unit_free_cosine(origin.jac, displacement, sizes, cosine)
            if cosine >= self._min_cosine or (self._curvature and slope < 0):
                return displacement
        self.straightened.add(step)
        return None
