"""A constraint as the user states it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._values.arrays import Array, read_only
from optframe._values.gradient import Differences, GradientProvider
from optframe._values.spelling import spellchecked
from optframe._values.validation import labels_of, real_array, require_callable, warn_of_order

_Jacobian: TypeAlias = Callable[[Any], object] | Differences | GradientProvider | str | bool | None


@spellchecked
@attrs.frozen(eq=False, init=False)
class Constraint:
    """Limits on a function of x: ``lower <= fun(x) <= upper``, or ``fun(x) == equals``.

    Args:
        fun: ``fun(x)`` returns a number or an array. It gets x in the form of ``x0``, and none of
            the run's ``args``.
        lower: The lower limit: one number, or one for each value. ``-inf`` is no limit.
        upper: The upper limit, likewise.
        equals: Both limits at once.
        jac: The Jacobian, with a row for each value, in any form that ``least_squares`` takes.
            Left out, it is differenced.
        name: What messages call it.

    >>> from optframe import minimize
    >>> disc = Constraint(lambda x: x @ x, upper=2, name="disc")
    >>> result = minimize(lambda x: x[0] + x[1], [0.0, 0.0], constraints=disc)
    >>> result.x.round(6), result.multipliers[0].round(6)
    (array([-1., -1.]), array([-0.5]))
    """

    fun: Callable[[Any], object] | None
    matrix: Any
    lower: Array
    upper: Array
    jac: _Jacobian
    name: str | None

    def __init__(
        self,
        fun: Callable[[Any], object],
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        equals: ArrayLike | None = None,
        jac: _Jacobian = None,
        name: str | None = None,
    ) -> None:
        require_callable("A constraint's fun", fun)
        label = _label(name, getattr(fun, "__name__", "<lambda>"))
        self.__attrs_init__(fun, None, *_limits(label, lower, upper, equals), jac, name)

    @classmethod
    @spellchecked
    def linear(
        cls,
        matrix: object,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        equals: ArrayLike | None = None,
        name: str | None = None,
    ) -> Self:
        """Limits on ``matrix @ x``. Once a run has met them, its steps keep to them.

        Args:
            matrix: A row for each constraint, and a column for each variable of the flat x. It may
                be one row, a SciPy sparse matrix, or a dict with the columns of some names of x0.
            lower: The lower limit: one number, or one for each row.
            upper: The upper limit, likewise.
            equals: Both limits at once.
            name: What messages call it.

        Returns:
            The constraint.
        """
        if matrix is None or callable(matrix):
            raise TypeError(
                "Constraint.linear takes a matrix. For a function, use Constraint(fun, ...)."
            )
        limits = _limits(_label(name, "<lambda>"), lower, upper, equals)
        rows = labels_of(matrix) if hasattr(matrix, "columns") else None
        for side, limit in (("lower", lower), ("upper", upper), ("equals", equals)):
            cure = f"write {side}.loc[matrix.index]"
            warn_of_order(side, labels_of(limit), "the matrix's rows", rows, cure)
        constraint = cls.__new__(cls)
        constraint.__attrs_init__(None, matrix, *limits, None, name)
        return constraint


class ConstraintObject(Protocol):
    """SciPy's ``LinearConstraint`` or ``NonlinearConstraint``."""

    @property
    def lb(self) -> object:
        """The lower limits."""
        ...

    @property
    def ub(self) -> object:
        """The upper limits."""
        ...


_One: TypeAlias = Constraint | ConstraintObject | Mapping[str, object]
Constraints: TypeAlias = _One | Sequence[_One] | None
"""One constraint or a list: ours, SciPy's two classes, or SciPy's dicts."""


def each_constraint(given: object) -> list[Any]:
    """The items of ``constraints=``, which may be one alone."""
    if isinstance(given, Iterable) and not isinstance(given, Mapping | str):
        return list(given)
    return [] if given is None else [given]


def _label(name: object, function: str) -> str:
    if not isinstance(name, str | None):
        raise TypeError(f"A constraint's name must be text, not {name!r}")
    name = name or (None if function == "<lambda>" else function)
    return "A constraint" if name is None else f"The constraint {name}"


def _limits(label: str, lower: object, upper: object, equals: object) -> tuple[Array, Array]:
    """Two flat arrays of one length."""
    if equals is not None:
        if lower is not None or upper is not None:
            raise ValueError(f"{label} has equals, and also lower or upper. Give one or the other.")
        lower = upper = equals
    elif lower is None and upper is None:
        raise ValueError(f"{label} has no limit. Give lower, upper or equals.")
    low = real_array(f"{label}'s limit", -math.inf if lower is None else lower).ravel()
    high = real_array(f"{label}'s limit", math.inf if upper is None else upper).ravel()
    if 1 not in (low.size, high.size) and low.size != high.size:
        raise ValueError(f"{label} has {low.size} lower limits, but {high.size} upper ones")
    low, high = (np.array(side) for side in np.broadcast_arrays(low, high))
    if not (sound := (low <= high) & (low < math.inf) & (high > -math.inf)).all():
        index = int(np.argmin(sound))
        where = f" at index {index}" if low.size > 1 else ""
        raise ValueError(
            f"{label} can never hold{where}: its lower limit is {low[index]} and its upper limit "
            f"{high[index]}. Give lower <= upper, with inf for no limit."
        )
    return read_only(low), read_only(high)
