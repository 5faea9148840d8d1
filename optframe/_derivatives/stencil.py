"""Differences along each variable, of F or of residuals. No point that they use leaves the box."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from optframe._calls.box import Box
from optframe._calls.inputs import positive_per_variable
from optframe._derivatives.lengths import LONGEST
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, Mask, every, row_norms
from optframe._values.gradient import Differences

Indices = NDArray[np.intp]

COMPLEX_STEP = 1e-20
"""Nothing is subtracted in a complex step, so it can be this small a share of a variable's size."""
_ROUNDS = 12
# A difference is taken again if its step proves this many times too short or too long.
_MISFIT = 30.0
# A step across which nothing changes is made this many times longer.
_WIDENING = 100.0


class Stencil(NamedTuple):
    """What differences at ``x`` found. Each array has a row for each variable.

    Attributes:
        slopes: The first derivatives of each output.
        bends: The second derivatives. Forward differences give none.
        steps: The step that was taken, or one of the two.
        seen: Whether the outputs changed visibly across it.
    """

    x: Array
    slopes: Array
    bends: Array
    steps: Array
    seen: Mask


class Shown(NamedTuple):
    """The norms of the derivatives by some variables, from one round of differences.

    Where the change across a step was not ``seen``, nothing is known of them any more.
    """

    indices: Indices
    slopes: Array
    bends: Array | None
    steps: Array
    seen: Mask

    def only(self, mask: Mask) -> "Shown":
        """The same for some of the variables."""
        return Shown._make(None if part is None else part[mask] for part in self)


class Outputs(Protocol):
    """What is differenced around one point: F alone, or the residuals."""

    x: Array
    values: Array

    def at(self, points: Iterable[Array]) -> Array:
        """The outputs at some points, a row for each."""
        ...

    def resolution(self) -> float:
        """The largest change in the outputs that their error can explain."""
        ...

    def lengths(self) -> Array:
        """The distance across which each variable's derivatives may change by their own size."""
        ...

    def steps(self, order: int) -> Array:
        """The steps that suit what is known of each variable."""
        ...

    def learn(self, shown: Shown) -> None:
        """Take in what some differences have shown."""
        ...


class Scheme:
    """The formula that a run's differences use, and any steps that the user has fixed.

    Attributes:
        order: 1 for forward differences, and 2 for central ones.
        movable: The variables that bounds do not fix.
        examined: Those that central differences have looked at, since forward ones saw nothing.
    """

    def __init__(self, settings: Differences, box: Box | None, size: int) -> None:
        given = settings.relative_step if settings.step is None else settings.step
        self._given = None if given is None else positive_per_variable("step", given, (size,))
        self._relative = settings.step is None
        self._adaptive = settings.scheme == "adaptive"
        self.examined = np.zeros(size, dtype=bool)
        self.fitted = given is None
        self.complex = settings.scheme == "complex-step"
        self.order = 2 if settings.scheme == "central" else 1
        self.movable = np.arange(size) if box is None else np.flatnonzero(box.lower < box.upper)

    @property
    def cost(self) -> int:
        """The calls that one gradient or Jacobian takes."""
        return self.order * self.movable.size

    @property
    def can_refine(self) -> bool:
        """Whether the differences are forward ones, and may turn central."""
        return self._adaptive and self.order == 1

    def refine(self) -> None:
        """Turn from forward to central differences, unless the settings forbid it."""
        if self._adaptive:
            self.order = 2

    def fixed_steps(self, objective: Objective, x: Array) -> Array:
        """The user's steps, or else those for complex arithmetic."""
        if self._given is None:
            return COMPLEX_STEP * objective.sizes(x)
        if self._relative:
            return self._given * objective.sizes(x)
        return self._given if objective.scale is None else self._given / objective.scale

    def unexamined(self, seen: Mask) -> Indices:
        """A forward difference that shows nothing cannot tell a level F from too short a step."""
        if self.order == 2 or not self.fitted:
            return self.movable[:0]
        return self.movable[~(seen | self.examined)[self.movable]]

    def differentiate(self, objective: Objective, outputs: Outputs) -> Stencil:
        """The derivatives by the present formula, with zero for each fixed variable."""
        objective.afford(self.cost)
        fixed = None if self.fitted else self.fixed_steps(objective, outputs.x)
        found = take_differences(objective, outputs, self.order, self.movable, fixed)
        if not every(found.seen):
            unseen = self.unexamined(found.seen)
            if 0 < 2 * unseen.size <= objective.max_evals - objective.nfev:
                self.examined[unseen] = True
                central = take_differences(objective, outputs, 2, unseen)
                for whole, part in ((found.slopes, central.slopes), (found.steps, central.steps)):
                    whole[unseen] = part[unseen]
        return found


class Steps:
    """The steps of one set of differences. Each is changed until it suits what it shows."""

    def __init__(
        self, objective: Objective, outputs: Outputs, order: int, fixed: Array | None
    ) -> None:
        self._objective, self._outputs, self._order = objective, outputs, order
        self._fitted = fixed is None
        self._steps = np.copysign(outputs.steps(order) if fixed is None else fixed, outputs.x)
        self._one_sided, self._was_defined = np.zeros((2, outputs.x.size), dtype=bool)

    def rounds(self) -> Iterator[list[Array]]:
        """For each attempt, every variable's offset, or its two."""
        one_sided = self._one_sided if self._order == 2 else None
        for _ in range(_ROUNDS):
            yield _offsets(self._objective, self._outputs.x, self._steps, one_sided)

    def judge(
        self, pending: Indices, offsets: Array, slopes: Array, bends: Array | None, seen: Mask
    ) -> tuple[Shown, Mask, Mask]:
        """Learn from the norms of the derivatives, and add to the variables that were ``seen``.

        It returns what was shown, which of that is to be kept, and which is defined.
        """
        taken = np.abs(offsets[pending])
        change = taken * (slopes if bends is None else slopes + bends * taken)
        visible, defined = change > self._outputs.resolution(), np.isfinite(change)
        shown, earlier = Shown(pending, slopes, bends, taken, visible & defined), seen[pending]
        # If F is rounded, a shorter step may show nothing. The longer one's slope then stands.
        # So does a level F's, if a longer step leaves its domain.
        kept = (visible | ~earlier) & (defined | ~self._was_defined[pending])
        self._was_defined[pending] |= defined
        seen[pending] = shown.seen | earlier
        self._outputs.learn(shown if every(kept) else shown.only(kept))
        return shown, kept, defined

    def adjust(
        self, shown: Shown, kept: Mask, defined: Mask, ahead: Array, cost: Callable[[Indices], int]
    ) -> Indices:
        """Choose new steps, and return the variables to take again, if their ``cost`` allows."""
        objective, outputs, order, steps = self._objective, self._outputs, self._order, self._steps
        pending, taken, seen = shown.indices, shown.steps, shown.seen
        used, central = np.abs(steps[pending]), order == 2 and self._fitted
        better = outputs.steps(order)[pending] if self._fitted else used
        if central:  # A central step does little harm until it nears a length.
            again = (taken > 3 * better) & (_MISFIT * taken > outputs.lengths()[pending])
        else:
            again = taken > _MISFIT * better
        again = seen & (again | (better > _MISFIT * used))
        if central and not every(seen):
            wider = _widened(used, objective.sizes(outputs.x)[pending])
            better = np.where(seen | ~defined, better, wider)
            again |= ~seen & kept & (wider > 2 * used)
        again |= (undefined := ~defined)
        retaken = pending[again]
        if not retaken.size or order * cost(retaken) > objective.max_evals - objective.nfev:
            return retaken[:0]
        # Where F is undefined, go to the other side. If it is on both, come closer.
        closer = used / np.where(self._one_sided[pending], _MISFIT, 1.0)
        sides = np.where(np.isfinite(ahead), steps[pending], -steps[pending])
        steps[pending] = np.copysign(np.where(undefined, closer, better), sides)
        self._one_sided[pending] |= undefined
        return retaken


def take_differences(
    objective: Objective, outputs: Outputs, order: int, pending: Indices, fixed: Array | None = None
) -> Stencil:
    """Differences along some variables. Each is taken again until its step suits what it shows."""
    x, size = outputs.x, outputs.x.size
    count = outputs.values.size
    slopes, bends = np.zeros((size, count)), np.zeros((size, count * (order - 1)))
    found = Stencil(x, slopes, bends, np.zeros(size), np.zeros(size, dtype=bool))
    steps = Steps(objective, outputs, order, fixed)
    for offsets in steps.rounds():
        slope, bend = quotients(objective, outputs, pending, offsets[0]), None
        ahead = slope_norms = row_norms(slope)
        bend_norms = None
        if order == 2:
            bend = _fit_parabola(objective, outputs, pending, offsets, slope)
            slope_norms, bend_norms = row_norms(slope), row_norms(bend)
        shown, kept, defined = steps.judge(pending, offsets[0], slope_norms, bend_norms, found.seen)
        if not every(kept):
            pending, slope, bend = pending[kept], slope[kept], None if bend is None else bend[kept]
        slopes[pending], found.steps[pending] = slope, offsets[0][pending]
        if bend is not None:
            bends[pending] = bend
        if not (pending := steps.adjust(shown, kept, defined, ahead, len)).size:
            break
    return found


def quotients(objective: Objective, outputs: Outputs, indices: Indices, offsets: Array) -> Array:
    """The change in the outputs over the change in x, as each variable alone takes its offset."""
    moved = objective.clip(outputs.x + offsets)

    def points() -> Iterator[Array]:
        for index in indices.tolist():
            x = outputs.x.copy()
            x[index] = moved[index]
            yield x

    changes = outputs.at(points())
    changes -= outputs.values
    changes /= offsets[indices][:, None]
    return changes


def rounded(objective: Objective, x: Array, offsets: Array) -> Array:
    """Offsets as x can take them: at least one rounding, and within the box."""
    moved = x + offsets
    if not every(differs := moved != x):
        moved = np.where(differs | (offsets == 0), moved, np.nextafter(x, offsets * math.inf))
    return objective.clip(moved) - x


def _fit_parabola(
    objective: Objective, outputs: Outputs, indices: Indices, offsets: list[Array], slope: Array
) -> Array:
    """The bend through a third point. The chord's ``slope`` becomes the tangent's, in place."""
    near, far = (offset[indices, None] for offset in offsets)
    bend = quotients(objective, outputs, indices, offsets[1])
    bend -= slope
    bend /= np.where(near == far, math.inf, (far - near) / 2)  # A box of two floats fits a line.
    slope -= bend * (near / 2)
    return bend


def _offsets(objective: Objective, x: Array, steps: Array, one_sided: Mask | None) -> list[Array]:
    """Each variable's offset, or its two. Those lie on one side where a bound or a NaN is near."""
    if one_sided is None:
        return [rounded(objective, x, objective.inward(x, steps))]
    if objective.region is not None:
        one_sided = one_sided | (objective.region.room(x) < np.abs(steps))
    reach = objective.inward(x, 2 * steps)
    both = np.where(one_sided, reach / 2, steps), np.where(one_sided, reach, -steps)
    return [rounded(objective, x, offsets) for offsets in both]


def _widened(steps: Array, sizes: Array) -> Array:
    """Longer steps. Beyond a size that is tiny, and may be so by chance, they grow faster."""
    beyond = steps > LONGEST / 2 * sizes
    wider = np.maximum(_WIDENING * steps, beyond * np.sqrt(steps) / _WIDENING)
    longest: Array = np.minimum(wider, LONGEST * np.where(beyond, np.maximum(sizes, 1.0), sizes))
    return longest
