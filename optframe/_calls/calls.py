"""Counts the calls of the user's code, and keeps them within the budgets and the bounds."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import TypeAlias

import attrs
import numpy as np

from optframe._calls.box import Box
from optframe._calls.precision import PrecisionGuess
from optframe._calls.sample import Sample
from optframe._calls.user_function import Source
from optframe._values.arrays import Array, read_only, same
from optframe._values.floor import Floor
from optframe._values.layout import Layout
from optframe._values.status import Halt, Rewind, Status

Recorder: TypeAlias = Callable[[str, Array, Callable[[], Array]], Array]

LARGE = 2000
"""Above this many variables, the core keeps no vector that it can do without."""


@attrs.frozen(eq=False, kw_only=True)
class Setting:
    """What the user has said of a problem, in the solver's units, x / ``scale``.

    Attributes:
        paired: Whether one call gives both F and its gradient.
        noise: The standard deviation of F's error, or 0 if it was not given.
        executor: What evaluates a batch of points in parallel, if anything.
    """

    layout: Layout
    box: Box | None
    scale: Array | None
    max_step: Array | None
    paired: bool
    noise: float
    executor: Executor | None


@attrs.define(eq=False)
class Tally:
    """What the calls of one run have come to. Copies of its objective share this.

    Attributes:
        best: The lowest point so far, and ``best_with_gradient`` the lowest that has a gradient.
        last: The latest point, so that it is not evaluated twice.
        raised: What the user's code raised, so that no plugin is blamed for it.
    """

    nfev: int = 0
    njev: int = 0
    nhev: int = 0
    best: Sample | None = None
    best_with_gradient: Sample | None = None
    last: Sample | None = None
    raised: BaseException | None = None


class Calls:
    """The calls of one run.

    Attributes:
        floor: What is known of the error in F's values.
        region: Where F may be evaluated: the box, within ``max_step`` of the current point.
        recorder: The journal's part in ``recorded``.
        guard: What is shown each trial before F is called there, and may raise.
        examined: The point around which the ending is probing, if it is.
    """

    def __init__(self, source: Source, setting: Setting) -> None:
        self.source, self.setting = source, setting
        self.layout, self.box, self.scale = setting.layout, setting.box, setting.scale
        self.max_step, self.paired = setting.max_step, setting.paired
        self.executor, self.given_noise = setting.executor, setting.noise
        self.floor = Floor(source.eps, noise=setting.noise)
        self.region = setting.box
        self.recorder: Recorder | None = None
        self.guard: Callable[[Array], None] | None = None
        self.examined: Array | None = None
        self.tally = Tally()
        self.max_evals = self.deadline = math.inf
        self._guess = PrecisionGuess()
        self._probes: dict[bytes, Sample] = {}
        self._probing = False

    @property
    def nfev(self) -> int:
        """The calls of F so far."""
        return self.tally.nfev

    def move_to(self, x: Array) -> None:
        """Make ``x`` the current point."""
        if self._probes:
            self._probes.clear()
        if self.max_step is not None:
            self.region = Box.around(x, self.max_step, self.box)

    @contextlib.contextmanager
    def probing(self, around: Array) -> Iterator[None]:
        """Keep each evaluation until the run moves, so that no budget makes a probe start over."""
        self.examined, self._probing = around, self.layout.size <= LARGE
        try:
            yield
        finally:
            self.examined, self._probing = None, False

    def clip(self, x: Array) -> Array:
        """The nearest point at which F may be evaluated."""
        return x if self.region is None else self.region.clip(x)

    def inward(self, x: Array, offset: Array) -> Array:
        """``offset``, mirrored in any variable that lacks the room for it."""
        return offset if self.region is None else self.region.inward(x, offset)

    def room_along(self, x: Array, vector: Array) -> float:
        """How many times ``vector`` fits on both sides of ``x``."""
        if self.region is None:
            return math.inf
        moving = vector != 0
        return float((self.region.room(x)[moving] / np.abs(vector[moving])).min(initial=math.inf))

    def values(self, points: Iterable[Array]) -> Array:
        """F at the points of a difference formula, which are no candidates for the answer."""
        if self.executor is None:
            return np.array([self._value_within_budget(x) for x in points])
        batch = [self.to_user(x) for x in points]
        values = self._collect(len(batch), self.source.values(batch, self.executor))
        self._learn_precision(values.tolist())
        return values

    def imaginary_parts(self, x: Array, indices: Sequence[int], steps: Array) -> Array:
        """Im F(x + i steps[k] e_k) for each k of ``indices``."""
        user_steps = self.to_user(steps)
        shifts = [(index, float(user_steps[index])) for index in indices]
        return self._collect(
            len(shifts), self.source.imaginary_parts(self.to_user(x), shifts, self.executor)
        )

    def recorded(self, kind: str, request: Array, compute: Callable[[], Array]) -> Array:
        """What ``compute`` gets from the user's code, or the journal's record of that, flattened.

        ``kind`` and ``request``, which is in the user's units, must determine the answer.
        """
        try:
            return compute() if self.recorder is None else self.recorder(kind, request, compute)
        except BaseException as error:
            self.tally.raised = error
            raise

    def afford(self, evaluations: int) -> None:
        """End the run unless the budgets allow this many more evaluations."""
        if self.tally.nfev + evaluations > self.max_evals:
            raise Halt(Status.MAX_EVALS)
        if self.deadline < math.inf and self.tally.nfev and time.perf_counter() >= self.deadline:
            raise Halt(Status.MAX_TIME)

    def to_user(self, x: Array) -> Array:
        """``x`` in the user's units."""
        return x if self.scale is None else read_only(x * self.scale)

    def gradient_to_user(self, jac: Array) -> Array:
        """A gradient in the user's units."""
        return jac if self.scale is None else read_only(jac / self.scale)

    def _evaluate(self, x: Array) -> tuple[Sample, Array | None]:
        """One call of F, with the gradient if the same call gives it."""
        tally = self.tally
        tally.last = None  # Free its vectors before the user makes more.
        x.setflags(write=False)
        tally.nfev += 1
        tally.njev += self.paired
        try:
            fun, jac = self.source.evaluate(x if self.scale is None else x * self.scale)
        except Rewind:
            self.tally.nfev -= 1
            self.tally.njev -= self.paired
            raise
        except BaseException as error:
            self.tally.raised = error
            raise
        # A copy of the objective may have made the guess that this floor has yet to learn of.
        if self._guess.undecided or self.source.eps != self.floor.eps:
            self._learn_precision([fun])
        return self._keep(x, fun), jac if jac is None or self.scale is None else jac * self.scale

    def _keep(self, x: Array, fun: float) -> Sample:
        sample = self.tally.last = Sample(x, fun if fun == fun else math.inf)
        if self._probing:
            self._probes[x.tobytes()] = sample
        return sample

    def _forget(self, x: Array) -> None:
        self.tally.last = None
        if self._probes:
            self._probes.pop(x.tobytes(), None)

    def _known(self, x: Array) -> Sample | None:
        if (last := self.tally.last) is not None and same(x, last.x):
            return last
        return self._probes.get(x.tobytes()) if self._probing else None

    def _given_gradient(self, x: Array) -> Array:
        try:
            jac = self.source.gradient(self.to_user(x))
        except BaseException as error:
            self.tally.raised = error
            raise
        return jac if self.scale is None else jac * self.scale

    def _learn_precision(self, values: list[float]) -> None:
        for value in values:
            self._guess.inspect(value)
        self.floor = self.floor._replace(eps=max(self.source.eps, self._guess.eps))

    def _value_within_budget(self, x: Array) -> float:
        if (known := self._known(x)) is not None:
            return known.fun
        self.afford(1)
        return self._evaluate(x)[0].fun

    def _collect(self, count: int, answers: Iterable[float]) -> Array:
        self.afford(count)
        self.tally.last = None
        self.tally.nfev += count
        try:
            return np.array(list(answers))
        except BaseException as error:
            self.tally.raised = error
            raise
