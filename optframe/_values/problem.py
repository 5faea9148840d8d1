"""A test problem."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from typing import Any, Protocol, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from optframe._values.arrays import Array, read_only
from optframe._values.bounds import read_bounds
from optframe._values.constraint import Constraints
from optframe._values.flat_constraints import over_flat_vector
from optframe._values.layout import Layout, Named, OfFlat, PerVariable


class BoundsObject(Protocol):
    """Bounds as two arrays, like ``scipy.optimize.Bounds``."""

    @property
    def lb(self) -> ArrayLike:
        """The lower bounds."""
        ...

    @property
    def ub(self) -> ArrayLike:
        """The upper bounds."""
        ...


_Numbers: TypeAlias = NDArray[np.floating | np.integer]
_Pair: TypeAlias = Sequence[float | np.floating | np.integer | _Numbers | None] | _Numbers
Bounds: TypeAlias = (
    Sequence[_Pair]
    | Iterator[_Pair]
    | ValuesView[_Pair]
    | _Pair
    | BoundsObject
    | Mapping[str, object]
)
"""A (lower, upper) pair for each variable or one for all, a SciPy ``Bounds``, or a dict of these.

None, NaN and inf each mean no bound.
"""


@attrs.frozen(eq=False, init=False)
class Problem:
    """A function with its start, for ``optframe solve`` and ``optframe compare``.

    If ``x0`` is a dict of named parameters, the attributes are the same problem over a flat vector.

    Attributes:
        name: Its label in tables.
        fun: F(x).
        x0: The start.
        jac: The gradient, or None for finite differences.
        bounds: Its box, if it has one.
        minimum: The lowest value known, if any.
        constraints: Its constraints, if it has any, as for ``minimize``.
    """

    name: str
    fun: Callable[[Array], float]
    x0: Array
    jac: Callable[[Array], Array] | None = attrs.field(kw_only=True)
    bounds: Bounds | None = attrs.field(kw_only=True)
    minimum: float | None = attrs.field(kw_only=True)
    constraints: Constraints | None = attrs.field(kw_only=True)

    def __init__(
        self,
        name: str,
        fun: Callable[[Array], float] | Callable[[Named], float],
        x0: ArrayLike | Mapping[str, object],
        *,
        jac: Callable[[Array], Array] | Callable[[Named], PerVariable] | None = None,
        bounds: Bounds | None = None,
        minimum: float | None = None,
        constraints: Constraints | None = None,
    ) -> None:
        given: dict[str, Any] = {"fun": fun, "x0": x0, "jac": jac, "bounds": bounds}
        if isinstance(constraints, Iterator):  # It would serve one run only.
            constraints = list(constraints)
        if isinstance(x0, Mapping):
            given = _flattened(**given)
            if constraints is not None:
                constraints = over_flat_vector(constraints, Layout.of(x0))
        given["x0"] = read_only(np.array(given["x0"], dtype=np.float64, ndmin=1))
        self.__attrs_init__(name, **given, minimum=minimum, constraints=constraints)


def _flattened(fun: Any, x0: object, jac: Any, bounds: object) -> dict[str, object]:
    """The same problem over a flat vector, which is all that another library's solver can take."""
    layout = Layout.of(x0)
    fun = OfFlat(fun, layout)
    if jac is True:
        fun = functools.partial(_flat_pair, fun)
    elif callable(jac):
        jac = functools.partial(_flat_gradient, OfFlat(jac, layout))
    if bounds is not None:
        bounds = np.column_stack(read_bounds(bounds, layout))
    return {"fun": fun, "x0": layout.flatten("x0", x0), "jac": jac, "bounds": bounds}


def _flat_gradient(jac: OfFlat, x: Array) -> Array:
    return jac.layout.flatten("The gradient", jac(x))


def _flat_pair(fun: OfFlat, x: Array) -> tuple[object, Array | None]:
    value, gradient, *_ = cast(Sequence[object], fun(x))
    return value, None if gradient is None else fun.layout.flatten("The gradient", gradient)
