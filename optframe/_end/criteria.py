"""Termination criteria, which combine with ``|`` and ``&``."""

import abc
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from optframe._values.layout import flat
from optframe._values.spelling import spellchecked
from optframe._values.state import State
from optframe._values.status import (
    Ending,
    Status,
    out_of_evaluations,
    out_of_iterations,
    out_of_time,
)
from optframe._values.validation import require_callable, require_count, require_number

Predicate: TypeAlias = Callable[[State[Any]], bool | np.bool_]


class Criterion(abc.ABC):
    """A reason to end a run. Combine them with ``|`` and ``&``; write your own with ``When``."""

    @abc.abstractmethod
    def _ending(self, state: State) -> Ending | None: ...

    def __or__(self, other: "Criterion | Predicate") -> "Criterion":
        return AnyOf((*alternatives(self), *alternatives(as_criterion(other))))

    def __ror__(self, other: Predicate) -> "Criterion":
        return as_criterion(other) | self

    def __and__(self, other: "Criterion | Predicate") -> "Criterion":
        return AllOf((self, as_criterion(other)))

    def __rand__(self, other: Predicate) -> "Criterion":
        return as_criterion(other) & self

    def __bool__(self) -> bool:
        raise TypeError("Combine criteria with | and &; 'or' and 'and' would drop one of them")


@spellchecked
@attrs.frozen
class GradientNorm(Criterion):
    """Converged when the norm of the (projected) gradient is at most ``tol``.

    Under constraints, it is the gradient of the Lagrangian, at a feasible point.
    """

    tol: float
    norm: float = math.inf

    def __attrs_post_init__(self) -> None:
        require_number("tol", self.tol, 0)
        require_number("norm", self.norm, 1)

    def _ending(self, state: State) -> Ending | None:
        magnitudes = np.abs(flat(state.projected_jac))
        size = float(magnitudes.max())
        if 0 < size <= self.tol and self.norm != math.inf:
            size *= float(np.linalg.norm(magnitudes / size, self.norm))
        if size > self.tol:
            return None
        what = "largest component" if self.norm == math.inf else f"{self.norm:g}-norm"
        return Ending(
            Status.CONVERGED,
            f"The gradient's {what} is {size:.2g}, within the {self.tol:g} asked for.",
        )


@spellchecked
@attrs.frozen
class RemainingDecrease(Criterion):
    """Converged when F is estimated to be within ``tol`` of a local minimum, in F's own units.

    The estimate is g'inv(H)g / 2, from measured curvature, as in the default test. For a negative
    log-likelihood, 1e-4 leaves x within about 1% of a standard error.
    """

    tol: float

    def __attrs_post_init__(self) -> None:
        require_number("tol", self.tol, 0)

    def _ending(self, state: State) -> Ending | None:
        return None  # No state can show it. The ending measures it, and asks ``allowed_decrease``.


@spellchecked
@attrs.frozen
class TargetValue(Criterion):
    """Done when F is at most ``value``."""

    value: float

    def __attrs_post_init__(self) -> None:
        require_number("value", self.value, -math.inf)

    def _ending(self, state: State) -> Ending | None:
        if state.fun > self.value:
            return None
        return Ending(Status.TARGET_REACHED, f"F has reached the target of {self.value:g}.")


@spellchecked
@attrs.frozen
class MaxIter(Criterion):
    """A budget of accepted steps."""

    limit: int | np.integer

    def __attrs_post_init__(self) -> None:
        require_count("max_iter", self.limit, 0)

    def _ending(self, state: State) -> Ending | None:
        return out_of_iterations(int(self.limit)) if state.nit >= self.limit else None


@spellchecked
@attrs.frozen
class MaxEvals(Criterion):
    """A budget of calls of F. It is never exceeded, unless ``&`` makes it wait for another."""

    limit: int | np.integer

    def __attrs_post_init__(self) -> None:
        require_count("max_evals", self.limit, 1)

    def _ending(self, state: State) -> Ending | None:
        return out_of_evaluations(int(self.limit)) if state.nfev >= self.limit else None


@spellchecked
@attrs.frozen
class MaxTime(Criterion):
    """A budget of seconds, checked before each evaluation."""

    seconds: float

    def __attrs_post_init__(self) -> None:
        require_number("max_time", self.seconds, 0)

    def _ending(self, state: State) -> Ending | None:
        return out_of_time() if state.elapsed >= self.seconds else None


@spellchecked
@attrs.frozen
class When(Criterion):
    """Your own criterion: ends the run when ``predicate(state)`` is true.

    Attributes:
        predicate: Asked at the start and after each step.
        success: Whether that makes the status ``TARGET_REACHED`` rather than ``STOPPED``.
    """

    predicate: Predicate
    success: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        require_callable("predicate", self.predicate)

    def _ending(self, state: State) -> Ending | None:
        if not self.predicate(state):
            return None
        status = Status.TARGET_REACHED if self.success else Status.STOPPED
        return Ending(status, "Your own criterion was met.")


@attrs.frozen
class AnyOf(Criterion):
    """What ``|`` builds. Where several parts are met, a success gives the status."""

    parts: tuple[Criterion, ...]

    def _ending(self, state: State) -> Ending | None:
        met = [ending for part in self.parts if (ending := part._ending(state)) is not None]
        return max(met, key=lambda ending: ending.status.success, default=None)


@attrs.frozen
class AllOf(Criterion):
    """What ``&`` builds. A success among its parts gives the status."""

    parts: tuple[Criterion, ...]

    def _ending(self, state: State) -> Ending | None:
        met = [ending for part in self.parts if (ending := part._ending(state)) is not None]
        if len(met) < len(self.parts):
            return None
        return max(met, key=lambda ending: ending.status.success)


def as_criterion(until: object) -> Criterion:
    """A criterion, or a plain function of the state made into one."""
    if isinstance(until, Criterion):
        return until
    if callable(until) and not isinstance(until, type):
        return When(until)
    raise TypeError(
        "until must be a termination criterion, such as GradientNorm(1e-6), or a function of the "
        f"state, not {until!r}"
    )


def alternatives(criterion: Criterion) -> tuple[Criterion, ...]:
    """The criteria of which any one ends the run."""
    return criterion.parts if isinstance(criterion, AnyOf) else (criterion,)


def asks_for_decrease(criterion: Criterion) -> bool:
    """Whether any part of a criterion is a ``RemainingDecrease``."""
    if isinstance(criterion, AnyOf | AllOf):
        return any(map(asks_for_decrease, criterion.parts))
    return isinstance(criterion, RemainingDecrease)


def allowed_decrease(criterion: Criterion, state: State) -> float:
    """The largest remaining decrease that would meet a criterion now. Negative if none would."""
    if isinstance(criterion, RemainingDecrease):
        return criterion.tol
    if isinstance(criterion, AllOf):
        return min(allowed_decrease(part, state) for part in criterion.parts)
    if isinstance(criterion, AnyOf):
        return max(allowed_decrease(part, state) for part in criterion.parts)
    return math.inf if criterion._ending(state) else -math.inf


def is_budget(criterion: Criterion) -> bool:
    """Whether a criterion limits the cost alone, and says nothing of the answer."""
    if isinstance(criterion, AnyOf | AllOf):
        return all(map(is_budget, criterion.parts))
    return isinstance(criterion, MaxIter | MaxEvals | MaxTime)
