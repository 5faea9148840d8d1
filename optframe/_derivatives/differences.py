"""F with a gradient that is differenced from its values."""

import math
from collections.abc import Iterable

import numpy as np

from optframe._calls.calls import Setting
from optframe._calls.sample import Sample
from optframe._calls.user_function import Source
from optframe._derivatives.chart import Chart
from optframe._derivatives.lengths import LONGEST
from optframe._derivatives.objective import Objective
from optframe._derivatives.stencil import (
    Scheme,
    Shown,
    Stencil,
    quotients,
    rounded,
    take_differences,
)
from optframe._values.arrays import Array, norm
from optframe._values.gradient import Differences

# A variable's size must change F by this share of its scale, and by so many noise levels.
_LEAST_CHANGE, _NOISE_LEVELS = 1e-4, 1e3
# A measured curvature can correct forward differences within this share of the variables' lengths.
_NEARBY = 0.1


class DifferencedObjective(Objective):
    """Its differences start forward, and turn central once accuracy needs that."""

    given = False

    def __init__(self, source: Source, start: Array, setting: Setting, scheme: Scheme) -> None:
        super().__init__(source, start, setting)
        self._scheme = scheme
        self._stencil: Stencil | None = None
        self.exact, self.from_values = scheme.complex, not scheme.complex
        if setting.noise > 0:
            scheme.refine()

    @property
    def coarse(self) -> bool:
        """Whether the differences are forward ones."""
        return self.from_values and self._scheme.order == 1

    @property
    def gradient_cost(self) -> int:
        """One or two calls for each variable that can move."""
        return self._scheme.cost

    def stencil(self, sample: Sample) -> Stencil | None:
        """Central differences at ``sample`` with fitted steps, whatever formula gradients use."""
        if self.exact:
            return None
        if self._stencil is None or self._stencil.x is not sample.x:
            self._stencil = take_differences(self, _Value(self, sample), 2, self._scheme.movable)
        return self._stencil

    def slope(self, sample: Sample, vector: Array) -> float | None:
        """The derivative along ``vector`` from one or two calls, where the box allows."""
        if not self._scheme.fitted or self._scheme.movable.size == 1:
            return None
        if not (length := norm(vector / self.steps(sample, 1 if self.coarse else 2))):
            return 0.0
        step = vector / length
        # Behind the trial lies the path already travelled, so that side is inside the box.
        points = [sample.x - step] + ([] if self.coarse else [sample.x + step])
        if self.region is not None and any((self.clip(x) != x).any() for x in points):
            return None
        self.afford(len(points) + self.gradient_cost)
        values = self.values(points)
        rise = sample.fun - values[0] if self.coarse else (values[1] - values[0]) / 2
        return float(rise * length) if math.isfinite(rise) else None

    def refine(self, sample: Sample) -> bool:
        """Replace a forward-differenced gradient by a central one. True if that was done."""
        if sample.coarse:
            self._scheme.refine()
        if not sample.coarse or self.coarse:
            return False
        self._differentiate_again(sample)
        return True

    def learn_noise(self, sample: Sample, noise: float, *, rough: bool) -> bool:
        """As for any F. The differences are then fitted to it."""
        changed = super().learn_noise(sample, noise, rough=rough)
        if changed and self.from_values:
            self.forget_curvature()  # It was measured through that noise.
            self._stencil = None
            self._scheme.refine()
            self._differentiate_again(sample)
        return changed

    def _over(self, chart: Chart, setting: Setting) -> Objective:
        if self.exact:
            return super()._over(chart, setting)
        scheme = Scheme(Differences("central"), setting.box, chart.start.size)
        return DifferencedObjective(chart, chart.start, setting, scheme)

    def _differentiate(self, sample: Sample, near: Sample | None) -> Array:
        scheme, x, stencil = self._scheme, sample.x, self._stencil
        if scheme.complex:
            steps, jac = scheme.fixed_steps(self, x), np.zeros(x.size)
            jac[scheme.movable] = self.imaginary_parts(x, scheme.movable.tolist(), steps)
            return jac / steps
        if near is not None and stencil is not None and stencil.x is near.x and scheme.fitted:
            moved = float((np.abs(x - near.x) / self.lengths(near)).max())
            if moved <= _NEARBY:
                return self._corrected_forward(sample, stencil, moved)
        found = scheme.differentiate(self, _Value(self, sample))
        if scheme.order == 2 and scheme.fitted:
            self._stencil = found
        return found.slopes[:, 0].copy()

    def _corrected_forward(self, sample: Sample, near: Stencil, moved: float) -> Array:
        """Forward differences, less the bias that a curvature measured nearby gives them.

        That curvature is out by about the share of their lengths that the variables have ``moved``.
        """
        movable, jac = self._scheme.movable, np.zeros(sample.x.size)
        self.afford(movable.size)
        steps = np.fmin(self.steps(sample, 1) / math.sqrt(moved or 1.0), np.abs(near.steps))
        steps = rounded(self, sample.x, self.inward(sample.x, steps))
        slopes = quotients(self, _Value(self, sample), movable, steps)
        jac[movable] = (slopes - near.bends[movable] * steps[movable, None] / 2)[:, 0]
        return jac


class _Value:
    """Implements ``Outputs``, for F itself."""

    def __init__(self, objective: Objective, sample: Sample) -> None:
        self._objective, self._sample = objective, sample
        self.x, self.values = sample.x, np.array([sample.fun])

    def at(self, points: Iterable[Array]) -> Array:
        return self._objective.values(points)[:, None]

    def resolution(self) -> float:
        return self._objective.floor.resolution(self._sample.fun)

    def lengths(self) -> Array:
        return self._objective.lengths(self._sample)

    def steps(self, order: int) -> Array:
        return self._objective.steps(self._sample, order)

    def learn(self, shown: Shown) -> None:
        indices, slopes, bends, steps, seen = shown
        if bends is None:
            return
        objective = self._objective
        scale, noise = objective.scale_at(self._sample.fun), objective.floor.noise
        change, hidden = _LEAST_CHANGE * scale + _NOISE_LEVELS * noise, self.resolution() / steps**2
        sizes = np.fmin(change / slopes, np.sqrt(change / (bends * (bends > hidden))))
        objective.learned = objective.learned.enlarged(
            indices[seen], np.fmax(steps / LONGEST, sizes)[seen]
        )
        curvature = np.full(self.x.size, objective.learned.curvature)
        # A curvature that is lost in the floor is known only to be no more than that.
        curvature[indices] = np.where(seen, np.maximum(bends, hidden), math.nan)
        objective.learn_curvature(self._sample, curvature)
