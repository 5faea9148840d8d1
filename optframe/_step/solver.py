"""A solver: a direction, a step rule and the conditions that they are held to."""

from collections.abc import Iterable
from typing import TypeVar, cast

import attrs

from optframe._model.ledger import BUILT_IN
from optframe._model.safeguards import Safeguards
from optframe._registry.registry import RESERVED, create, names
from optframe._step.wrapping import InnerDirection, InnerStepRule, plugin_name
from optframe._values.condition import Condition
from optframe._values.direction import DirectionGenerator, DirectionSelector
from optframe._values.errors import ProtocolError
from optframe._values.spelling import spellchecked
from optframe._values.step import StepRule

Component = TypeVar("Component")

_DEFAULT_SAFEGUARDS = Safeguards()


@spellchecked
@attrs.frozen(init=False)
class Solver:
    """A method, assembled from plugins. It holds settings only: share, reuse or pickle it.

    Args:
        direction: A direction generator, or its registered name.
        step: A step rule, or its registered name.
        conditions: Further conditions for the report, or their registered names.
        safeguards: The limits of the built-in conditions.
        name: Its label in results and tables.

    >>> Solver(direction="homogeneous", step="cubic").label
    'Homogeneous/Cubic'
    """

    direction: DirectionGenerator | DirectionSelector
    step: StepRule
    conditions: tuple[Condition, ...]
    safeguards: Safeguards
    name: str | None
    _asked_as: tuple[str | None, ...] = attrs.field(init=False, eq=False, repr=False)

    def __init__(
        self,
        direction: DirectionGenerator | DirectionSelector | str,
        step: StepRule | str,
        *,
        conditions: Iterable[Condition | str] = (),
        safeguards: Safeguards | None = None,
        name: str | None = None,
    ) -> None:
        if isinstance(conditions, str) or not isinstance(conditions, Iterable):
            raise TypeError(f"conditions must be a list, not {conditions!r}")
        if not isinstance(safeguards, Safeguards | None):
            raise TypeError(f"safeguards must be a Safeguards, not {safeguards!r}")
        added = tuple(_resolve("condition", given, "margin") for given in conditions)
        rows = [*BUILT_IN, *(condition.name for condition in added)]
        if len(set(rows)) < len(rows):
            raise ValueError(f"conditions need names of their own, but the report has {rows}")
        self.__attrs_init__(
            _direction(direction),
            _step_rule(step),
            added,
            safeguards or _DEFAULT_SAFEGUARDS,
            name,
        )
        asked_as = tuple(part if isinstance(part, str) else None for part in (direction, step))
        object.__setattr__(self, "_asked_as", asked_as)

    @property
    def label(self) -> str:
        """Its name, or else the class names of its direction and step rule."""
        return self.name or f"{type(self.direction).__name__}/{type(self.step).__name__}"


def plugin_names(solver: Solver) -> list[str]:
    """What to call the direction and the step rule."""
    return list(map(plugin_name, (solver.direction, solver.step), solver._asked_as))


def with_stand_in(solver: Solver, direction: DirectionGenerator) -> Solver:
    """``solver`` with a proxy for its direction, which keeps the names that were asked for."""
    changed = attrs.evolve(solver, direction=direction)
    object.__setattr__(changed, "_asked_as", solver._asked_as)
    return changed


def get_method(method: Solver | str) -> Solver:
    """The solver that a method name, or a ``"direction/step"`` pair of names, stands for.

    Args:
        method: The name, or a ``Solver``, which is returned as it is.

    Returns:
        The ``Solver``.

    >>> get_method("jacobson-pels").step
    Armijo(fraction=None, shrink=None)
    """
    if isinstance(method, Solver):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or a Solver(direction, step), not {method!r}")
    if "/" in method:
        direction, _, step = method.partition("/")
        part = get_method(direction).direction if _names_a_method(direction) else direction
        return Solver(part, step, name=method)
    return registered_method(method, label=method)


def default_method(*, squares: bool, constrained: bool) -> Solver:
    """What ``"auto"`` stands for. A sum of ``squares`` and constraints have their own methods."""
    if not (squares or constrained):
        return get_method("auto")
    # Qualified, since somebody's plugin may have had the plain name first.
    name = "sqp" if constrained else "levenberg-marquardt"
    return registered_method(f"polak-optframe:{name}", label="auto")


def registered_method(name: str, *, label: str) -> Solver:
    """The method that is registered as ``name``, under a label."""
    solver = cast(Solver, create("method", name, Solver))
    return solver if solver.name == label else attrs.evolve(solver, name=label)


def get_direction(direction: DirectionGenerator | DirectionSelector | str) -> DirectionGenerator:
    """A direction for your own plugin to wrap.

    Its answers are checked before you see them, and a fault that it makes is reported under its own
    name. It always has ``start``, even if it is a selector such as ``"auto"``.

    Args:
        direction: A direction's name, a method's name (for its direction), or a direction object.

    Returns:
        A ``DirectionGenerator``, which holds settings only.

    >>> Solver(get_direction("auto"), "armijo").label
    'BySize/Armijo'
    """
    if not isinstance(direction, str):
        return InnerDirection(_direction(direction), None)
    if ("method", direction) in RESERVED or _names_a_method(direction):
        return InnerDirection(get_method(direction).direction, direction)
    return InnerDirection(_direction(direction), direction)


def get_step_rule(step: StepRule | str) -> StepRule:
    """A step rule for your own plugin to wrap.

    Its answers are checked before you see them, and a fault that it makes is reported under its own
    name.

    Args:
        step: A step rule's name, or a step rule object.

    Returns:
        A ``StepRule``, which holds settings only.

    >>> Solver("bfgs", get_step_rule("cubic")).label
    'BFGS/Cubic'
    """
    return InnerStepRule(_step_rule(step), step if isinstance(step, str) else None)


def _names_a_method(given: str) -> bool:
    """Whether a method has this name, and no direction."""
    if ("direction", given) in RESERVED:  # It needs no other plugin to be imported.
        return False
    owner, _, name = given.rpartition(":")
    return name not in names("direction", owner) and name in names("method", owner)


def _direction(
    given: DirectionGenerator | DirectionSelector | str,
) -> DirectionGenerator | DirectionSelector:
    direction = _resolve("direction", given, "start", "select")
    return direction.plugin if isinstance(direction, InnerDirection) else direction


def _step_rule(given: StepRule | str) -> StepRule:
    rule: StepRule = _resolve("step rule", given, "start")
    return rule.plugin if isinstance(rule, InnerStepRule) else rule


def _resolve(kind: str, given: Component | str, *methods: str) -> Component:
    component = create(kind, given, object) if isinstance(given, str) else given
    if isinstance(component, type):
        raise TypeError(f"The {kind} is the class {component.__name__}; add () to make an instance")
    # Asking by name is many times quicker than isinstance with a protocol.
    if not any(callable(getattr(component, method, None)) for method in methods):
        raise ProtocolError(f"The {kind} {given!r} lacks the {methods[0]} method that it needs")
    if kind == "condition" and not isinstance(getattr(component, "name", None), str):
        raise ProtocolError(f"The {kind} {given!r} lacks the name that it needs")
    return cast(Component, component)
