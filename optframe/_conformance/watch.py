"""Stands between the core and a plugin, to see its answers before the core repairs them."""

import copy
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import attrs
import numpy as np

from optframe._conformance.strict_rows import MEMBERS, Readers, StrictRows
from optframe._constraints.linear_model import LinearModel
from optframe._derivatives.point_queries import NoResiduals
from optframe._solver.own_steps import OwnSteps
from optframe._step.wrapping import INNER_CALLS, author
from optframe._values.direction import Direction, DirectionGenerator, DirectionSelector, Restart
from optframe._values.errors import Unsuitable
from optframe._values.point import Linearization, Point
from optframe._values.step import Line, Step

Plugin = TypeVar("Plugin")

_LINE_MEMBERS = frozenset(
    name for name in (*vars(Line), *Line.__annotations__) if not name.startswith("_")
)
# Below the core's own limit, which would end the search first and so hide the fault.
_MOST_QUESTIONS = 5_000


class Breach(BaseException):
    """A broken contract. Not an Exception, so that neither the plugin nor the core swallows it.

    ``check`` is None where the blame goes to whichever check is running.
    """

    def __init__(self, message: str, check: str | None = None) -> None:
        super().__init__(message)
        self.check = check


def untouched_copy(plugin: Plugin) -> Plugin:
    """A copy for one run to use. A plugin that cannot be copied will fail at pickling."""
    try:
        return copy.deepcopy(plugin)
    except Exception:
        return plugin


def fingerprint(value: object) -> object:
    """A snapshot of an input or an answer, equal to another only if every bit is."""
    kind: type = type(value)
    return _fingerprinter(kind)(value)


@functools.lru_cache(maxsize=128)  # Bounded, because a plugin may make classes as it runs.
def _fingerprinter(kind: type) -> Callable[[Any], object]:
    """Chosen once for each type, since every call of a plugin takes dozens of fingerprints."""
    if issubclass(kind, np.ndarray):
        return lambda array: (array.shape, array.tobytes())
    if issubclass(kind, float | int | np.floating | np.integer):
        return lambda number: float(number).hex()
    if issubclass(kind, Direction):  # Its info may hold anything, a timing for one.
        return _of_fields(["vector", "degree", "negative_curvature", "multipliers"])
    if issubclass(kind, LinearModel | StrictRows):
        return _of_fields(list(MEMBERS))
    if issubclass(kind, Restart):
        return lambda _: "restart"
    if attrs.has(kind):
        # A private field is the core's own, and may change as it works.
        return _of_fields([f.name for f in attrs.fields(kind) if not f.name.startswith("_")])
    if issubclass(kind, tuple | list):
        return _of_items
    return lambda value: None if value is None else kind.__name__


def _of_fields(names: list[str]) -> Callable[[object], object]:
    return lambda value: _of_items([getattr(value, name) for name in names])


def _of_items(items: Iterable[object]) -> list[object]:
    return list(map(fingerprint, items))


class _StrictLine:
    """A line with the members of the protocol only, which notices a search that never ends."""

    def __init__(self, line: Line) -> None:
        self.__line = line
        self.__questions = 0

    def __getattr__(self, name: str) -> object:
        if name not in _LINE_MEMBERS:
            raise AttributeError(f"A Line has no {name!r}, only {', '.join(sorted(_LINE_MEMBERS))}")
        self.__questions += 1
        if self.__questions > _MOST_QUESTIONS:
            raise Breach(
                f"search does not end: it consulted the line {_MOST_QUESTIONS} times. Return None "
                "once line.moves(step) is False."
            )
        return getattr(self.__line, name)


class Watch:
    """Plays a plugin's part in one run, and records what it does.

    With ``shadowed``, an unused copy of the plugin joins at each restart, and must answer alike.
    """

    def __init__(self, plugin: object, method: str, steps: OwnSteps, *, shadowed: bool) -> None:
        self._steps = steps
        self._plugin = plugin
        self._method = method
        self._shadowed = shadowed
        self._unused: object = None
        self._lent: dict[int, tuple[str, object, object]] = {}
        self._strict: tuple[Point, Point] | None = None
        self.readers = Readers(plugin)
        self.starts = 0
        self.point: Point | None = None
        """Where the plugin was last called."""
        self.answers: list[object] = []
        """The fingerprint of each answer."""
        self.refusals = 0
        """How many of the answers were a Restart or None."""
        self.unkept: Breach | None = None
        """A step's missing decrease. It is a breach unless the core accepts the step anyway."""

    def start(self, point: Point, /) -> object:
        """The plugin's fresh memory, under watch."""
        point = self._enter(point)
        if not self.starts:
            self._select(point)
            self._unused = untouched_copy(self._plugin)
        self.starts += 1
        memory = self._call(cast(DirectionGenerator, self._plugin).start, point)
        if not callable(getattr(memory, self._method, None)):
            return memory  # For the core to refuse, in its own words.
        memories = [memory]
        if self._shadowed and self.starts > 1:
            memories.append(cast(DirectionGenerator, untouched_copy(self._unused)).start(point))
        return SimpleNamespace(**{self._method: lambda given: self._answer(memories, given)})

    def verify_untouched(self, last: int | None = None) -> None:
        """Raise if any of the ``last`` values on loan has changed; None is all of them."""
        for what, value, before in itertools.islice(reversed(self._lent.values()), last):
            if fingerprint(value) != before:
                raise Breach(f"It changed {what}. Work on a copy.", "untouched inputs")

    def _select(self, point: Point) -> None:
        if self._method == "propose" and isinstance(self._plugin, DirectionSelector):
            chosen = self._call(self._plugin.select, point)
            if isinstance(chosen, type) or not isinstance(chosen, DirectionGenerator):
                raise Breach(f"select must return a DirectionGenerator, not {chosen!r:.80}")
            self._plugin = chosen

    def _enter(self, point: Point) -> Point:
        """The point to show the plugin, which is the same object for ``start`` and ``propose``."""
        self.point = shown = point
        if point.constraints is not None and self._method == "propose":
            if self._strict is None or self._strict[0] is not point:
                rows = cast(Linearization, StrictRows(point.constraints, self.readers))
                self._strict = point, attrs.evolve(point, constraints=rows)
            shown = self._strict[1]
        self._lend("a Point that it was given", shown)
        return shown

    def _lend(self, what: str, value: object) -> None:
        if id(value) not in self._lent:
            self._lent[id(value)] = (what, value, fingerprint(value))

    def _answer(self, memories: list[object], given: Point | Line) -> object:
        if isinstance(given, Point):
            given = self._enter(given)
        else:
            self._enter(given.origin)
            self._lend("the line's direction", given.direction)
        answer, *shadows = (self._ask(memory, given) for memory in memories)
        self.answers.append(fingerprint(answer))
        refused = answer is None or isinstance(answer, Restart)
        self.refusals += refused
        self._steps.answered(refused=refused)
        if any(fingerprint(shadow) != self.answers[-1] for shadow in shadows):
            raise Breach(
                "After a restart it answers differently from an unused copy of itself. start must "
                "return fresh memory."
            )
        if shadows and isinstance(answer, Direction) and callable(answer.curve):
            answer = attrs.evolve(answer, curve=functools.partial(_on_all, [answer, *shadows]))
        if isinstance(answer, Direction) and isinstance(answer.info, Mapping):
            for key, value in answer.info.items():
                if isinstance(value, np.ndarray):
                    self._lend(f"the array in info[{key!r}] after handing it over", value)
        if isinstance(answer, Step) and not isinstance(given, Point):
            name = author(answer, type(self).__name__, INNER_CALLS.get() or [])
            self.unkept = self.unkept or _unkept_guarantee(name, answer, given)
        return answer

    def _ask(self, memory: object, given: Point | Line) -> object:
        try:
            shown = given if isinstance(given, Point) else _StrictLine(given)
            return self._call(getattr(memory, self._method), shown)
        except NoResiduals:
            raise  # The core declines for the plugin, wherever that first asks for residuals.
        except Unsuitable as error:
            raise Breach(
                f"{self._method} raised Unsuitable ({error}). Only start may decline a problem."
            ) from error

    def _call(self, function: Callable[..., object], given: object) -> object:
        try:
            answer = function(given)
        except ValueError as error:
            if "read-only" not in str(error) and "WRITEABLE" not in str(error):
                raise
            message = f"It tried to write to an input ({error}). Work on a copy."
            raise Breach(message, "untouched inputs") from error
        self.verify_untouched(last=3)
        return answer


def _on_all(directions: list[Any], step: float) -> Any:
    """The first direction's curve. The others are asked too, since a curve may remember its t."""
    first, *others = (direction.curve for direction in directions)
    for curve in filter(callable, others):
        curve(step)
    return first(step)


def _unkept_guarantee(name: str, step: Step, line: Line) -> Breach | None:
    length, fraction = step.length, step.fraction
    if not (isinstance(length, numbers.Real) and isinstance(fraction, numbers.Real)):
        return None  # For the core to refuse.
    returned = f"The search of {name} returned {step}"
    if not 0 < length < math.inf:
        raise Breach(f"{returned}, but a length must be finite and above 0.")
    if not 0 < fraction < 1 or line.decreases(float(length), float(fraction)):
        return None
    return Breach(
        f"{returned}, but line.decreases(length, fraction) is False: F changes by "
        f"{line.change(float(length)):.3g}. Test the step first, or promise nothing with "
        "fraction=0.",
        "guarantee",
    )
