"""F with its gradient. It works in the solver's units, x / x_scale."""

from __future__ import annotations

import math
import weakref
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self, TypeAlias

import numpy as np

from optframe._calls.calls import LARGE, Calls, Setting
from optframe._calls.residual_function import half_square
from optframe._calls.sample import Sample
from optframe._calls.user_function import Source
from optframe._derivatives.chart import Chart
from optframe._derivatives.jacobian import Axes, Jacobian
from optframe._derivatives.lengths import Lengths, difference_steps, extents, scale_of
from optframe._values.arrays import Array, Mask, norm
from optframe._values.diagnosis import Diagnosis
from optframe._values.floor import Floor
from optframe._values.point import Point
from optframe._values.quadratic_model import Model
from optframe._values.status import Halt, Status

if TYPE_CHECKING:
    from optframe._derivatives.checked_hessians import CheckedHessians
    from optframe._derivatives.stencil import Stencil

Covariance: TypeAlias = Literal["nll", "chi2", "residuals"]
"""What F is: minus a log-likelihood, twice that, or half a sum of squares of unknown variance."""

# Terms that cancel inside F may leave this many roundings of its value and its fall.
_CANCELLING_ULPS = 100.0
# Until the curvature says more, those terms are at most this many times F.
_MOST_CANCELLED = 1e8


class Hessian(Protocol):
    """The Hessian at one point."""

    def matrix(self) -> Array:
        """All of it, n by n and symmetric."""
        ...

    def times(self, vector: Array) -> Array:
        """Its product with a finite vector other than zero."""
        ...


class Objective(Calls):
    """F with the gradient that the user gave. It remembers the best point.

    Subclasses get their gradients in other ways. Callers need to know only what these say of it.

    Attributes:
        given: Whether the gradient is the user's, and so may be wrong.
        patterned: Whether it rests on the user's ``jac_sparsity``, which may be wrong too.
        exact: Whether it is as accurate as a formula's.
        from_values: Whether it is differenced from F's values, and so cannot see below their floor.
        lower_limit: A value that F is known never to fall below.
        first_fun: The F from which its fall is measured.
        first_x: The start, unless the problem is too large to keep it.
        learned: What is known of the variables' lengths.
    """

    given = exact = True
    from_values = patterned = False
    lower_limit = -math.inf

    def __init__(self, source: Source, start: Array, setting: Setting) -> None:
        super().__init__(source, setting)
        self.learned = Lengths.guessed(start, scaled=setting.scale is not None)
        self.first_x: Array | float = start.copy() if start.size <= LARGE else 0.0
        self.hessians: CheckedHessians | None = None
        self.providers: list[object] = []
        self.noise_measured_at: Sample | None = None
        self.first_fun, self._measured = math.nan, False
        self._queries: object = None
        self._link: weakref.ref[Any] | None = None

    @property
    def coarse(self) -> bool:
        """Whether the gradient comes from forward differences of F's values."""
        return False

    @property
    def gradient_cost(self) -> int:
        """The calls of F that one gradient takes."""
        return 0

    def release(self) -> None:
        """Let the gradient providers tidy up, before the user's code goes on."""
        for provider in {id(provider): provider for provider in self.providers}.values():
            if hasattr(provider, "differentiate") and hasattr(provider, "after_run"):
                provider.after_run()

    def answer_with(self, queries: object) -> None:
        """Have ``queries`` answer what plugins ask of this run's points."""
        self._queries, self._link = queries, weakref.ref(queries)

    def knowing(self, floor: Floor, lengths: Lengths) -> Self:
        """A copy that starts from these. It shares the calls, but not what it learns."""
        twin = self._copy()
        twin.adopt(floor, lengths)
        return twin

    def adopt(self, floor: Floor, lengths: Lengths) -> None:
        """Take over what such a copy has learnt."""
        self.floor, self.learned, self._measured = floor, lengths, True

    def on(self, chart: Chart, setting: Setting) -> Objective:
        """The same kind of objective, over the coordinates of a surface."""
        reduced = self._over(chart, setting)
        reduced.answer_with(type(self._queries)(reduced))  # type: ignore[call-arg]
        return reduced

    def move_to(self, x: Array) -> None:
        """Make ``x`` the current point."""
        super().move_to(x)
        if self._measured and self.exact:
            self.forget_curvature()  # No exact gradient would bring it up to date.

    def sample(self, x: Array) -> Sample:
        """Evaluate F at ``x``, which must be inside the box, and is not copied."""
        sample, jac = self._known(x), None
        if sample is None:
            if self.guard is not None:
                self.guard(x)
            if self.max_evals < math.inf or self.deadline < math.inf:
                # Keep enough in hand to finish the gradient, should this be the best point.
                self.afford(1 + self.gradient_cost if self.tally.nfev else 1)
            sample, jac = self._evaluate(x)
        if (best := self.tally.best) is None:
            self.tally.best, self.first_fun = sample, sample.fun
        elif sample.fun < best.fun:
            if sample.fun == -math.inf:
                raise Halt(Status.UNBOUNDED)
            self.tally.best = sample
        if jac is not None:
            self._attach(sample, jac)
        return sample

    def nearby(self, sample: Sample, offset: Array) -> Sample:
        """The sample at ``offset`` from another, or as far as is allowed."""
        x = self.clip(sample.x + offset)
        return self.sample(x) if (x != sample.x).any() else sample

    def rise(self, sample: Sample, offset: Array) -> float:
        """The change in F from ``sample`` to ``offset`` away, or as far as is allowed."""
        return self.nearby(sample, offset).fun - sample.fun

    def gradient(self, sample: Sample, near: Sample | None = None) -> Array:
        """The gradient at ``sample``, computed once. What was measured ``near`` it saves calls."""
        if sample.jac is not None:
            return sample.jac
        if sample.fun == math.inf:
            return np.full(sample.x.size, math.nan)
        best = self.tally.best
        if best is not None and best.jac is None and best.fun < sample.fun and self.gradient_cost:
            self.afford(2 * self.gradient_cost)  # The best point's gradient comes first.
        jac = self._learner(sample.x)._differentiate(sample, near)
        self.tally.njev += 1
        self._attach(sample, jac)
        return jac

    def probe_gradient(self, x: Array) -> Array:
        """The gradient at a point that is no candidate for the answer. ``x`` is not copied.

        F comes first, as at any other point, so the gradient is asked for only where F is defined.
        """
        self.afford(1 + self.gradient_cost)
        sample, jac = self._evaluate(x)
        self._forget(x)  # It is not given its gradient, so it must not be found again.
        if not math.isfinite(sample.fun):
            return np.full(x.size, math.nan)
        if jac is None:
            jac = self._differentiate(sample, None)
            self.tally.njev += 1
        return jac

    def slope(self, sample: Sample, vector: Array) -> float | None:
        """The derivative along ``vector``, if that costs less than the gradient."""
        return None

    def newton_step(self, sample: Sample) -> Array | None:
        """An estimate of Newton's step, if there is one that costs no call."""
        return None

    @property
    def can_refit(self) -> bool:
        """Whether ``refitted`` can follow a curved valley."""
        return False

    def refitted(self, sample: Sample, movable: Mask) -> Sample:
        """The lowest point that F's structure leads to at once, by the ``movable`` variables."""
        return sample

    def refine(self, sample: Sample) -> bool:
        """Make the gradient at ``sample`` more accurate, if it needs that. True if it was done."""
        return False

    def contradicted(self, sample: Sample) -> bool:
        """Whether a cheap test shows the derivatives at ``sample`` to be worse than was thought."""
        return False

    def test_derivatives(self, sample: Sample) -> Diagnosis | None:
        """The result of its own test of the derivatives. With None, F's slopes must test them."""
        return None

    def own_model(self, sample: Sample, free: Mask) -> Model | None:
        """The quadratic model that F's structure gives, if there is one that can be trusted."""
        return None

    def stencil(self, sample: Sample) -> Stencil | None:
        """F's central differences, if its curvature is to be measured from its values."""
        return None

    def own_jacobian(self, sample: Sample) -> Jacobian | None:
        """The Jacobian of the residuals, if F is a sum of their squares."""
        return None

    def own_axes(self, sample: Sample, free: Mask, basis: Array | None = None) -> Axes | None:
        """The principal axes that F's structure gives, in the coordinates of any ``basis``."""
        return None

    def effects(self, sample: Sample) -> Array:
        """The most that a change of each variable by its own size is known to do to F."""
        return np.full(sample.x.size, math.inf)

    def likelihood_unit(self, sample: Sample, kind: Covariance) -> tuple[float, float]:
        """The change in F that is one unit of log-likelihood, and its degrees of freedom."""
        return 2.0 if kind == "chi2" else 1.0, math.inf

    def variance(self, sample: Sample, kind: Covariance, axes: Array) -> float:
        """The factor that turns the inverse curvature along some ``axes`` into a covariance."""
        return self.likelihood_unit(sample, kind)[0]

    def remarks_on_errors(self, sample: Sample, kind: Covariance, axes: Array) -> list[str]:
        """What a reader of the covariance should know of F."""
        return []

    def reported_residuals(self, x: Array) -> np.ndarray | None:
        """The user's own residuals at the current or the best point. It evaluates nothing."""
        return None

    def value_of(self, plain: Array) -> float:
        """F, given the residuals in a journal."""
        return half_square(plain)

    def learn_noise(self, sample: Sample, noise: float, *, rough: bool) -> bool:
        """Take in a measurement of the noise at ``sample``. True if it changes what F can show."""
        before = self.floor.resolution(sample.fun)
        self.floor = self.floor._replace(noise=max(noise, self.given_noise), rough=rough)
        self.noise_measured_at = sample
        return not before / 8 <= self.floor.resolution(sample.fun) <= 2 * before

    def learn_curvature(self, at: Sample, curvature: Array) -> None:
        """Take in F's second derivative along each variable. It is NaN where it is not known."""
        curvature = np.abs(curvature)
        terms = curvature * at.x
        if not (x_curvature := float(terms.dot(at.x))) < math.inf:
            terms *= at.x
            x_curvature = float(terms.sum(where=terms < math.inf))
        self.floor, self._measured = self.floor.with_x_curvature(x_curvature), True
        self.learned = self.learned.with_curvature(curvature, self.scale_at(at.fun), x_curvature)

    def learn_x_curvature(self, x_curvature: float) -> None:
        """Take in an estimate of the floor's x_curvature, from a probe along some one direction."""
        if self.floor.x_curvature < x_curvature < math.inf:
            self.floor, self._measured = self.floor.with_x_curvature(x_curvature), True

    def forget_curvature(self) -> None:
        """Go back to guessing the lengths."""
        self.floor, self._measured = self.floor.with_x_curvature(0.0), False
        self.learned = self.learned.without_curvature()

    def sizes(self, x: Array) -> Array:
        """Each variable's magnitude, unless it is near zero."""
        return self.learned.sizes(x)

    def relative(self, x: Array, step: Array) -> float:
        """The largest change that ``step`` makes in any variable, as a share of its size."""
        return float((np.abs(step) / self.learned.sizes(x)).max())

    def scale_at(self, fun: float) -> float:
        """The change in F across which it may take another shape."""
        return scale_of(fun, self._fall(fun), self.floor)

    def cancellation(self, fun: float, ulps: float = _CANCELLING_ULPS) -> float:
        """A change from ``fun`` so small that cancellation inside an honest F could explain it."""
        # The terms that cancel are those here. After a poor start, the fall is far more. But
        # an F of exactly 0 says nothing of its terms.
        own = self.floor.x_curvature + _MOST_CANCELLED * abs(fun) if fun else math.inf
        terms = min(self._fall(fun), own)
        span = abs(fun) + terms
        return self.floor.resolution(fun) + ulps * self.floor.eps * span

    def rounding(self, fun: float) -> float:
        """The most noise that rounding errors inside F could add up to."""
        floor, span = self.floor._replace(noise=0.0), abs(fun) + self._fall(fun)
        return max(1e-12, 10 * floor.eps) * span + 10 * floor.worst_error(fun)

    def lowest(self, below: Sample) -> Sample | None:
        """The lowest point evaluated, with its gradient, if F shows it to lie ``below`` another."""
        tally, fun = self.tally, below.reference
        threshold = fun - self.floor.with_x_curvature(0.0).resolution(fun)
        if tally.best is not None and tally.best.fun < threshold:
            self.gradient(tally.best)
        best = tally.best_with_gradient
        return best if best is not None and best.fun < threshold else None

    def lengths(self, at: Sample | Point) -> Array:
        """The distance over which each variable matters: its size, unless it was measured."""
        return self.learned.measured(at.x, self.scale_at(at.fun))

    def extents(self, at: Sample, change: float | None = None) -> Array:
        """What a probe moves each variable by a share of.

        That is its size, unless F makes this ``change`` far sooner. By default it is F's range.
        """
        change = abs(at.fun) + self._fall(at.fun) if change is None else change
        return extents(self.sizes(at.x), self.learned.measured(at.x, change), at.x - self.first_x)

    def digit_scales(self, at: Sample | Point) -> Array:
        """What a variable's digits are counted in: its magnitude, or its length if that is more."""
        if np.ndim(self.learned.curvature) == 0:
            return self.sizes(at.x)
        return np.maximum(np.abs(at.x), self.lengths(at))

    def steps(self, at: Sample | Point, order: int) -> Array:
        """The step in each variable for a difference of F, or of its gradient."""
        floor, scale = self.floor, self.scale_at(at.fun)
        lengths = self.learned.measured(at.x, scale)
        changes = self.learned.curvature * lengths * lengths
        precision = floor.error(scale) / np.where(changes > 0, changes, scale)
        return difference_steps(at.x, lengths, np.fmax(precision, floor.eps), order, floor.eps)

    def _over(self, chart: Chart, setting: Setting) -> Objective:
        return Objective(chart, chart.start, setting)

    def _learner(self, x: Array) -> Self:
        """What is learnt at a probe must not replace what is known of the examined point."""
        return self if self.examined is None or x is self.examined else self._copy()

    def _copy(self) -> Self:
        twin = object.__new__(type(self))  # copy.copy takes several times as long.
        vars(twin).update(vars(self))
        return twin

    def _fall(self, fun: float) -> float:
        return max(self.first_fun - fun, 0.0)

    def _differentiate(self, sample: Sample, near: Sample | None) -> Array:
        return self._given_gradient(sample.x)

    def _differentiate_again(self, sample: Sample) -> None:
        jac = self._differentiate(sample, None)
        self.tally.njev += 1
        if np.isfinite(jac).all():
            self._attach(sample, jac)

    def _attach(self, sample: Sample, jac: Array) -> None:
        """Give ``sample`` its gradient, and remember it if it is the best with a usable one."""
        jac.setflags(write=False)
        sample.jac, sample.gradient_norm = jac, norm(jac)
        sample.coarse = self.from_values and self.coarse
        if self.box is None:
            sample.point = Point(sample.x, sample.fun, jac, None, (), self._link)
        else:
            sample.point = self.box.point(sample.x, sample.fun, jac, self._link)
            if sample.gradient_norm < math.inf:
                sample.gradient_norm = norm(sample.point.jac)
        known = (tally := self.tally).best_with_gradient
        if sample.gradient_norm < math.inf:
            if known is None or sample.fun <= known.fun:
                tally.best_with_gradient = sample
        elif self.tally.best is sample and known is not None:
            self.tally.best = known
