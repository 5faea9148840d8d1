"""Gradients by finite differences, with steps fitted to each variable and to F's precision."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optframe._measure.inputs import positive_per_variable
from optframe._measure.noise import inward
from optframe._measure.objective import Objective, Sample
from optframe._values.arrays import Array, Mask, norm
from optframe._values.gradient import Differences

Indices = NDArray[np.intp]

# Central steps stay within these fractions of a variable's size.
_SHORTEST, _LONGEST = 1e-9, 0.1
# A central difference is taken again when its step proves this many times too long or short.
_MISFIT = 20.0
# A change in F below this share of its first value is slight.
_SLIGHT = 1e-9
# A variable whose whole size changes F by this share of its first value is not small by chance.
_FELT = 1e-2
# F's fall is trusted as a measure of its scale only down to this fraction of F.
_MOST_OFFSET = 1e4
_ROUNDS = 6
# A step across which F shows no change at all is made this many times longer.
_WIDENING = 30.0


class Stencil(NamedTuple):
    """What central differences at ``x`` found. Each array has an entry for each variable.

    Attributes:
        curvature: The diagonal of the Hessian.
        steps: One of the two steps that were taken.
        rises: The change in F across that step.
    """

    x: Array
    jac: Array
    curvature: Array
    steps: Array
    rises: Array


class FiniteDifferences:
    """The differences of one run. No point that they use leaves the box."""

    def __init__(self, settings: Differences, movable: Indices, size: int) -> None:
        given = settings.relative_step if settings.step is None else settings.step
        self._given = None if given is None else positive_per_variable("step", given, (size,))
        self._settings = settings
        self._movable = movable
        self._scheme = "forward" if settings.scheme == "adaptive" else settings.scheme
        self._curvature = np.full(size, math.nan)
        self._stencil: Stencil | None = None
        self._first_fun = 0.0
        self._felt = np.zeros(size, dtype=bool)  # Whether a variable's size has proved itself.

    @property
    def executor(self) -> Executor | None:
        """What evaluates a batch of points in parallel, if anything."""
        return self._settings.executor

    @property
    def exact(self) -> bool:
        """Whether its gradients are as good as a formula's, as those of complex steps are."""
        return self._scheme == "complex-step"

    @property
    def cost(self) -> int:
        """The evaluations that one gradient needs."""
        return self._movable.size * (2 if self._scheme == "central" else 1)

    @property
    def coarse(self) -> bool:
        """Whether it is using forward differences."""
        return self._scheme == "forward"

    def refine(self) -> bool:
        """Turn from forward to central differences. False if the settings forbid it."""
        if self._settings.scheme == "adaptive":
            self._scheme = "central"
        return self._scheme == "central"

    def stencil(self, objective: Objective, sample: Sample) -> Stencil:
        """Central differences at ``sample`` with fitted steps, whatever formula gradients use."""
        if self._stencil is None or self._stencil.x is not sample.x:
            return self._central(objective, sample, fitted=True)
        return self._stencil

    def gradient(self, objective: Objective, sample: Sample, near: Sample | None = None) -> Array:
        """The gradient at ``sample``, with zero for each fixed variable."""
        objective.afford(self.cost)
        self._first_fun = self._first_fun or sample.fun
        jac = self._differentiate(objective, sample, near)
        self._felt |= np.abs(jac) * objective.sizes(sample.x) > _FELT * abs(self._first_fun)
        return jac

    def _differentiate(self, objective: Objective, sample: Sample, near: Sample | None) -> Array:
        if self._scheme == "forward":
            return self._forward(objective, sample)
        if self._scheme == "central":
            if near is not None and self._stencil is not None and self._stencil.x is near.x:
                return self._corrected_forward(objective, sample, self._stencil)
            return self._central(objective, sample, fitted=self._given is None).jac
        steps, jac = self._steps(objective, sample.x, 1e-20), np.zeros(sample.x.size)
        jac[self._movable] = objective.imaginary_parts(
            sample.x, self._movable.tolist(), steps, self._settings.executor
        )
        return jac / steps

    def slope(self, objective: Objective, sample: Sample, vector: Array) -> float | None:
        """The derivative along ``vector`` from one or two evaluations, where the box allows."""
        if self._given is not None or self._movable.size == 1:
            return None
        if self.coarse:
            steps = math.sqrt(objective.precision(sample.fun)) * objective.sizes(sample.x)
        else:
            steps = self._central_steps(objective, sample)
        if not (length := norm(vector / steps)):
            return 0.0
        step = 1 / length
        # Behind the trial lies the path already travelled, so that side is inside the box.
        points = [sample.x - step * vector] + ([] if self.coarse else [sample.x + step * vector])
        box = objective.region
        if box is not None and any((box.clip(x) != x).any() for x in points):
            return None
        objective.afford(len(points) + self.cost)
        values = objective.values(points)
        rise = sample.fun - values[0] if self.coarse else (values[1] - values[0]) / 2
        return float(rise / step) if math.isfinite(rise) else None

    def _forward(self, objective: Objective, sample: Sample) -> Array:
        x, pending, jac = sample.x, self._movable, np.zeros(sample.x.size)
        signs = np.where(x < 0, -1.0, 1.0)
        for _ in range(_ROUNDS):
            steps = signs * self._steps(objective, x, math.sqrt(objective.precision(sample.fun)))
            steps = inward(objective, sample, steps)
            taken, rises = self._rises(objective, sample, pending, steps)
            jac[pending] = rises / taken
            undefined = ~np.isfinite(rises)
            signs[pending[undefined]] *= -1
            unseen = np.abs(rises) <= objective.resolution(sample.fun)
            pending = pending[undefined | self._enlarge_typical(objective, sample, pending, unseen)]
            if not 0 < pending.size <= objective.max_evals - objective.nfev:
                break
        return jac

    def _corrected_forward(self, objective: Objective, sample: Sample, near: Stencil) -> Array:
        """Forward differences, less the bias that a curvature measured nearby gives them."""
        x, jac = sample.x, np.zeros(sample.x.size)
        # That curvature is out by about as much as x has moved, which the step must allow for.
        error = np.abs(near.curvature) * objective.relative(x, x - near.x)
        noise = objective.eps * abs(sample.fun) + objective.noise
        steps = np.fmin(2 * np.sqrt(noise / error), np.abs(near.steps))
        steps = inward(objective, sample, np.maximum(steps, _SHORTEST * objective.sizes(x)))
        taken, rises = self._rises(objective, sample, self._movable, steps)
        jac[self._movable] = rises / taken - near.curvature[self._movable] * taken / 2
        return jac

    def _central(self, objective: Objective, sample: Sample, *, fitted: bool) -> Stencil:
        """Three-point differences. Each also measures the curvature, which sets the next step."""
        x, pending = sample.x, self._movable
        jac, bends, taken, rises = np.zeros((4, x.size))
        steps = self._central_steps(objective, sample) if fitted else self._steps(objective, x, 0)
        sides, seen = np.zeros(x.size), np.zeros(x.size, dtype=bool)
        for _ in range(_ROUNDS):
            near, far = _offsets(objective, x, steps, sides)
            a, rise_a = self._rises(objective, sample, pending, near)
            b, rise_b = self._rises(objective, sample, pending, far)
            # The parabola through the three points; a box of two floats has room for a line only.
            bend = np.where(a == b, 0.0, (rise_b / b - rise_a / a) / (b - a))
            undefined = ~np.isfinite(bend)
            sides[pending[undefined]] = np.sign(np.where(np.isfinite(rise_a), a, -a))[undefined]
            resolution = objective.resolution(sample.fun)
            unseen = np.abs(rise_a) + np.abs(rise_b) <= resolution
            # If F is rounded, a shorter step may show nothing. The longer one's slope then stands.
            news = ~(unseen & seen[pending])
            kept, slope = pending[news], rise_a / a - bend * a
            jac[kept], bends[kept] = slope[news], 2 * bend[news]
            taken[kept], rises[kept] = a[news], rise_a[news]
            seen[pending] |= ~(unseen | undefined)
            curvature = np.maximum(2 * np.abs(bend), resolution / (a * a))
            self._curvature[kept] = np.where(undefined, math.nan, curvature)[news]
            self._enlarge_typical(objective, sample, pending, unseen & news)
            used = steps
            if fitted:
                steps, wider = self._central_steps(objective, sample), pending[unseen & news]
                steps[wider] = np.minimum(_WIDENING * used, _LONGEST * objective.sizes(x))[wider]
            # A step that barely changes F, beside its first value, is short enough in any case.
            long = np.abs(rise_a) > _SLIGHT * abs(self._first_fun)
            misfit = (steps / used)[pending] + long * (used / steps)[pending]
            pending = pending[undefined | (news & (misfit > np.where(unseen, 1.5, _MISFIT)))]
            if not 0 < 2 * pending.size <= objective.max_evals - objective.nfev:
                break
        stencil = Stencil(x, jac, bends, taken, rises)
        self._stencil = stencil if fitted else None
        return stencil

    def _central_steps(self, objective: Objective, sample: Sample) -> Array:
        """Balance noise / h against h^2 F''' / 6, with F''' taken as curvature / size."""
        sizes = objective.sizes(sample.x)
        noise = objective.eps * abs(sample.fun) + objective.noise
        relative = np.cbrt(3 * noise / (self._curvature * sizes * sizes))
        # Until the curvature is known, F's fall says more of it than F does, if F has an offset.
        offset = abs(sample.fun) / (abs(self._first_fun - sample.fun) or math.inf)
        precision = objective.precision(sample.fun) * min(max(offset, 1.0), _MOST_OFFSET)
        relative[np.isnan(relative)] = precision ** (1 / 3)
        shortest = max(_SHORTEST, objective.eps ** (1 / 2) / 15)
        steps: Array = np.clip(relative, shortest, _LONGEST) * sizes
        return steps

    def _enlarge_typical(
        self, objective: Objective, sample: Sample, indices: Indices, unseen: Mask
    ) -> Mask:
        """A tiny start is taken as a variable's size only if F responds on that scale."""
        sizes = objective.sizes(sample.x)[indices]
        # Noise calls for long steps, which even a mildly small size would cut short.
        noisy = objective.noise > _SLIGHT * abs(sample.fun)
        enlarge: Mask = unseen & ~self._felt[indices] & (sizes < (0.1 if noisy else 1e-3))
        objective.typical[indices[enlarge]] = np.minimum(1.0, np.sqrt(sizes[enlarge]) * 30)
        return enlarge

    def _steps(self, objective: Objective, x: Array, fitted: Array | float) -> Array:
        """The user's steps if there are any, else the ``fitted`` fraction of each size."""
        if self._given is None:
            return fitted * objective.sizes(x)
        if self._settings.step is None:
            return self._given * objective.sizes(x)
        return self._given if objective.scale is None else self._given / objective.scale

    def _rises(
        self, objective: Objective, sample: Sample, indices: Indices, steps: Array
    ) -> tuple[Array, Array]:
        """Move each variable alone. Returns the steps as rounded, and the changes in F."""
        moved = sample.x + steps
        moved = np.where(moved == sample.x, np.nextafter(moved, steps * math.inf), moved)
        if objective.region is not None:
            moved = objective.region.clip(moved)

        def points() -> Iterator[Array]:
            for index in indices:
                x = sample.x.copy()
                x[index] = moved[index]
                yield x

        values = objective.values(points(), self._settings.executor)
        return (moved - sample.x)[indices], values - sample.fun


def _offsets(objective: Objective, x: Array, steps: Array, sides: Array) -> tuple[Array, Array]:
    """Two offsets a variable: on both sides of x, or on one where a bound or a NaN is near."""
    one_sided = sides != 0
    reach = np.where(one_sided, sides, 1.0) * 2 * steps
    if (box := objective.region) is not None:
        one_sided |= (x - steps < box.lower) | (x + steps > box.upper)
        reach = box.inward(x, reach)
    return np.where(one_sided, reach / 2, steps), np.where(one_sided, reach, -steps)
