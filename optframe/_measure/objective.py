"""The counting, caching objective. It works in the solver's units, x / x_scale."""

import contextlib
import math
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from optframe._measure.box import Box
from optframe._measure.derivatives import Derivatives, Squares
from optframe._measure.precision import PrecisionGuess
from optframe._measure.user_function import Source
from optframe._values.arrays import Array, norm, read_only, same
from optframe._values.layout import Layout
from optframe._values.point import Point
from optframe._values.status import Halt, Rewind, Status

if TYPE_CHECKING:
    from optframe._measure.differences import FiniteDifferences
    from optframe._measure.quadratic import KnownCurvature

Recorder: TypeAlias = Callable[[str, Array, Callable[[], Array]], Array]

LARGE = 2000
"""Above this many variables, the core keeps no vector that it can do without."""

# F is usually a sum of many rounded terms, so a few dozen of its last bits' worth mean nothing.
_ROUNDING_ULPS = 16.0
# Two noisy values rarely differ by more than this many standard deviations.
_NOISE_SPREAD = 6.0


class Sample:
    """An evaluated point. It is the only kind inside the core; plugins see its ``point``.

    Attributes:
        fun: F(x), or inf where F is undefined.
        jac: The whole gradient, once it is known.
        gradient_norm: The norm of the projected gradient. It is inf until a finite one is known.
        coarse: Whether ``jac`` comes from forward differences.
        noise_measured: Whether the noise in F has been measured here.
        level: The lowest F accepted since F last rose, once this point is accepted.
        hidden: The change in F since ``level`` was set: too small for F to show, and measured
            from slopes.
        excess: How far the stop rule c lies above F. Only a nonmonotone step rule leaves any.
        merit: c, in two parts like ``level`` and ``hidden``, once it has differed from those.
    """

    point: Point
    jac: Array | None = None
    gradient_norm = math.inf
    coarse = noise_measured = False
    hidden = excess = 0.0
    merit: tuple[float, float] | None = None

    def __init__(self, x: Array, fun: float) -> None:
        self.x = x
        self.fun = self.level = fun


class Objective:
    """Evaluates F and its gradient within the budgets, and remembers the best point."""

    def __init__(
        self,
        source: Source,
        start: Array,
        *,
        layout: Layout,
        box: Box | None,
        scale: Array | None,
        differencer: "FiniteDifferences | None",
        paired: bool,
        noise: float = 0.0,
        max_step: Array | None = None,
    ) -> None:
        self.source = source
        self.layout = layout
        self.box = box
        self.scale = scale
        self.differencer = differencer
        self.paired = paired
        self.curvature: KnownCurvature | None = None
        self.squares: Squares | None = None
        self.derivatives = Derivatives(self)
        self._link = weakref.ref(self.derivatives)
        self.recorder: Recorder | None = None
        """The journal's part in ``recorded``."""
        self.nfev = 0
        self.njev = 0
        self.nhev = 0
        self.max_evals = math.inf
        self.deadline = math.inf
        self.eps = source.eps
        """The precision of the arithmetic that F is computed in, as far as is known."""
        self._guess = PrecisionGuess()
        self.given_noise = noise
        self.least_noise = noise
        """What the noise is known to be at least, whatever a measurement close up finds."""
        self.noise = noise
        """The standard deviation of the noise in F: as given, or as measured if that is more."""
        self.max_step = max_step
        self.region = box
        """Where F may be evaluated: the box, cut down to ``max_step`` around the current point."""
        self.best: Sample | None = None
        self.best_with_gradient: Sample | None = None
        self.raised: BaseException | None = None
        """What the user's code raised, so that no plugin is blamed for it."""
        small = (start != 0) & (np.abs(start) < 1) & (scale is None)
        self.typical = np.where(small, np.maximum(np.abs(start), 1e-30), 1.0).astype(np.float32)
        """The size below which a variable counts as near zero."""
        self._last: Sample | None = None
        self._probes: dict[bytes, Sample] = {}
        self._probing = False
        self.move_to(start)

    def move_to(self, x: Array) -> None:
        """Make ``x`` the current point."""
        if self._probes:
            self._probes = {}
        if self.max_step is not None:
            self.region = Box.around(x, self.max_step, self.box)

    @contextlib.contextmanager
    def probing(self) -> Iterator[None]:
        """Keep each evaluation until the run moves, so that no budget makes a probe start over."""
        self._probing = self.layout.size <= LARGE
        try:
            yield
        finally:
            self._probing = False

    def sizes(self, x: Array) -> Array:
        """The length on which each variable is expected to matter."""
        return np.maximum(np.abs(x), self.typical)

    def relative(self, x: Array, step: Array) -> float:
        """The largest change that ``step`` makes in any variable, as a share of its size."""
        return float((np.abs(step) / self.sizes(x)).max())

    def clip(self, x: Array) -> Array:
        """The nearest point at which F may be evaluated."""
        return x if self.region is None else self.region.clip(x)

    def resolution(self, fun: float) -> float:
        """The largest change from ``fun`` that rounding or noise can explain."""
        return _ROUNDING_ULPS * self.eps * abs(fun) + _NOISE_SPREAD * self.noise

    def precision(self, fun: float) -> float:
        """The relative precision of a value ``fun``, for choosing difference steps."""
        return self.eps + self.noise / max(abs(fun), self.noise * 1e6, 1e-300)

    def sample(self, x: Array) -> Sample:
        """Evaluate F at ``x``, which must be inside the box, and is not copied."""
        sample, jac = self._known(x), None
        if sample is None:
            if self.differencer is not None and self.nfev:
                # Keep enough in hand to finish the gradient, should this be the best point.
                self.afford(1 + self.differencer.cost)
            elif self.nfev >= self.max_evals or self.deadline < math.inf:
                self.afford(1)
            sample, jac = self._evaluate(x)
        if self.best is None:
            self.best = sample
        elif sample.fun < self.best.fun:
            if sample.fun == -math.inf:
                raise Halt(Status.UNBOUNDED)
            self.best = sample
        if jac is not None:
            self.attach(sample, jac if self.scale is None else jac * self.scale)
        return sample

    def gradient(self, sample: Sample, near: Sample | None = None) -> Array:
        """The gradient at ``sample``, computed once. Curvature measured ``near`` it saves calls."""
        if sample.jac is not None:
            return sample.jac
        if sample.fun == math.inf:
            return np.full(sample.x.size, math.nan)
        if self.differencer is not None:
            if self.best is not None and self.best.jac is None and self.best.fun < sample.fun:
                self.afford(2 * self.differencer.cost)  # The best point's gradient comes first.
            jac = self.differencer.gradient(self, sample, near)
            sample.coarse = self.differencer.coarse
            self.njev += 1
        else:
            jac = self._separate_gradient(sample.x)
        self.attach(sample, jac)
        return jac

    def probe_gradient(self, x: Array) -> Array:
        """The gradient at a point that is no candidate for the answer. ``x`` is not copied.

        F comes first, as at any other point, so the gradient is asked for only where F is defined.
        """
        self.afford(1 if self.differencer is None else 1 + self.differencer.cost)
        sample, jac = self._evaluate(x)
        self._last = None  # It is not given its gradient, so it must not be found again.
        if self._probing:
            del self._probes[x.tobytes()]
        if not math.isfinite(sample.fun):
            return np.full(x.size, math.nan)
        if jac is not None:
            return jac if self.scale is None else jac * self.scale
        if self.differencer is None:
            return self._separate_gradient(x)
        self.njev += 1
        return self.differencer.gradient(self, sample)

    def recorded(self, kind: str, request: Array, compute: Callable[[], Array]) -> Array:
        """What ``compute`` gets from the user's code, or the journal's record of that, flattened.

        ``kind`` and ``request``, which is in the user's units, must determine the answer.
        """
        try:
            return compute() if self.recorder is None else self.recorder(kind, request, compute)
        except BaseException as error:
            self.raised = error
            raise

    def attach(self, sample: Sample, jac: Array) -> None:
        """Give ``sample`` its gradient, and remember it if it is the best with a usable one."""
        jac.setflags(write=False)
        sample.jac, sample.gradient_norm = jac, norm(jac)
        if self.box is None:
            sample.point = Point(sample.x, sample.fun, jac, None, (), self._link)
        else:
            sample.point = self.box.point(sample.x, sample.fun, jac, self._link)
            if sample.gradient_norm < math.inf:
                sample.gradient_norm = norm(sample.point.jac)
        known = self.best_with_gradient
        if sample.gradient_norm < math.inf:
            if known is None or sample.fun <= known.fun:
                self.best_with_gradient = sample
        elif self.best is sample and known is not None:
            self.best = known

    def refine(self, sample: Sample) -> bool:
        """Replace a forward-differenced gradient by a central one. True if that was done."""
        if not (sample.coarse and self.differencer is not None and self.differencer.refine()):
            return False
        self._differentiate_again(sample)
        return True

    def learn_noise(self, sample: Sample, noise: float) -> bool:
        """Take in a measurement of the noise at ``sample``. True if it changes what F can show."""
        before = self.resolution(sample.fun)
        self.noise = max(noise, self.least_noise)
        changed = not before / 8 <= self.resolution(sample.fun) <= 2 * before
        if changed and self.differencer is not None:
            self.differencer.refine()
            self._differentiate_again(sample)
        return changed

    def _differentiate_again(self, sample: Sample) -> None:
        assert self.differencer is not None
        jac = self.differencer.gradient(self, sample)
        self.njev += 1
        sample.coarse = self.differencer.coarse
        if np.isfinite(jac).all():
            self.attach(sample, jac)

    def values(self, points: Iterable[Array], executor: Executor | None = None) -> Array:
        """F at the points of a difference formula, which are no candidates for the answer."""
        if executor is None:
            return np.array([self._value_within_budget(x) for x in points])
        batch = [self.to_user(x) for x in points]
        values = self._collect(len(batch), self.source.values(batch, executor))
        self._learn_precision(values.tolist())
        return values

    def imaginary_parts(
        self, x: Array, indices: Sequence[int], steps: Array, executor: Executor | None
    ) -> Array:
        """Im F(x + i steps[k] e_k) for each k of ``indices``."""
        user_steps = self.to_user(steps)
        shifts = [(index, float(user_steps[index])) for index in indices]
        return self._collect(
            len(shifts), self.source.imaginary_parts(self.to_user(x), shifts, executor)
        )

    def afford(self, evaluations: int) -> None:
        """End the run unless the budgets allow this many more evaluations."""
        if self.nfev + evaluations > self.max_evals:
            raise Halt(Status.MAX_EVALS)
        if self.deadline < math.inf and self.nfev and time.perf_counter() >= self.deadline:
            raise Halt(Status.MAX_TIME)

    def to_user(self, x: Array) -> Array:
        """``x`` in the user's units."""
        return x if self.scale is None else read_only(x * self.scale)

    def gradient_to_user(self, jac: Array) -> Array:
        """A gradient in the user's units."""
        return jac if self.scale is None else read_only(jac / self.scale)

    def _evaluate(self, x: Array) -> tuple[Sample, Array | None]:
        self._last = None  # Free its vectors before the user makes more.
        x.setflags(write=False)
        self.nfev += 1
        self.njev += self.paired
        try:
            fun, jac = self.source.evaluate(x if self.scale is None else x * self.scale)
        except Rewind:
            self.nfev -= 1
            self.njev -= self.paired
            raise
        except BaseException as error:
            self.raised = error
            raise
        if self._guess.undecided or self.source.eps > self.eps:
            self._learn_precision([fun])
        self._last = Sample(x, fun if fun == fun else math.inf)
        if self._probing:
            self._probes[x.tobytes()] = self._last
        return self._last, jac

    def _separate_gradient(self, x: Array) -> Array:
        self.njev += 1
        try:
            jac = self.source.gradient(self.to_user(x))
        except BaseException as error:
            self.raised = error
            raise
        return jac if self.scale is None else jac * self.scale

    def _known(self, x: Array) -> Sample | None:
        if self._last is not None and same(x, self._last.x):
            return self._last
        return self._probes.get(x.tobytes()) if self._probing else None

    def _learn_precision(self, values: list[float]) -> None:
        for value in values:
            self._guess.inspect(value)
        self.eps = max(self.source.eps, self._guess.eps)

    def _value_within_budget(self, x: Array) -> float:
        if (known := self._known(x)) is not None:
            return known.fun
        self.afford(1)
        return self._evaluate(x)[0].fun

    def _collect(self, count: int, answers: Iterable[float]) -> Array:
        self.afford(count)
        self._last = None
        self.nfev += count
        try:
            return np.array(list(answers))
        except BaseException as error:
            self.raised = error
            raise
