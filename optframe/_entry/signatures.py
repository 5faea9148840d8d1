"""The types of ``minimize``'s arguments, shared by the functions that pass them on.

Each such function has eight overloads. Three kinds of ``fun`` take an array: one that returns F,
one that returns (F, gradient), and one for an autodiff library's own arrays. The fourth kind takes
named parameters. Each kind comes without and with ``args``, so that missing ones are an error.
A ninth is for a ``TypedDict``.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import (
    TYPE_CHECKING,
    Any,
    Concatenate,
    Literal,
    Protocol,
    SupportsFloat,
    TypeAlias,
    TypedDict,
    TypeVarTuple,
)

import numpy as np
from numpy.typing import ArrayLike

from optframe._end.criteria import Criterion
from optframe._model.ledger import Checks
from optframe._values.arrays import Array
from optframe._values.gradient import Differences, GradientProvider
from optframe._values.layout import Named, PerVariable
from optframe._values.state import State

Args = TypeVarTuple("Args")

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    X = TypeVar("X", default=Array)
else:
    from typing import TypeVar

    X = TypeVar("X")


class _AnyTypedDict(TypedDict):
    """Every ``TypedDict`` is one of these, and no plain dict is."""


Typed = TypeVar("Typed", bound=_AnyTypedDict)
"""Named parameters whose type is the user's own ``TypedDict``."""


class ObjectiveFunction(Protocol):
    """The type of ``fun``, for annotating a wrapper: F from an array and any further arguments."""

    def __call__(self, x: Array, /, *args: Any, **kwargs: Any) -> SupportsFloat:
        """F at x."""
        ...


class GradientFunction(Protocol):
    """The gradient from an array and any further arguments."""

    def __call__(self, x: Array, /, *args: Any, **kwargs: Any) -> ArrayLike:
        """The gradient at x."""
        ...


Number: TypeAlias = float | np.floating | np.integer
Pair: TypeAlias = tuple[SupportsFloat, ArrayLike, *tuple[object, ...]]
DictStart: TypeAlias = Mapping[str, object]
DictAnswer: TypeAlias = SupportsFloat | tuple[SupportsFloat, object, *tuple[object, ...]]

NamedGradient: TypeAlias = str | GradientProvider
"""A gradient that is asked for by the name of a formula or a library."""
Derived: TypeAlias = NamedGradient | Differences | Literal[False] | None
"""A gradient that is worked out from ``fun``."""
Gradient: TypeAlias = GradientFunction | Derived
"""The type of ``jac``, for annotating a wrapper, if ``fun`` returns F alone."""
Hessian: TypeAlias = Callable[..., object] | NamedGradient
"""The type of ``hess``."""
HessianProduct: TypeAlias = Callable[Concatenate[Any, Any, ...], object] | NamedGradient
"""The type of ``hessp``."""
Until: TypeAlias = Criterion | Callable[[State[X]], bool | np.bool_]
Catch: TypeAlias = type[Exception] | tuple[type[Exception], ...]

ValueFunction: TypeAlias = ObjectiveFunction
PairFunction: TypeAlias = Callable[..., Pair]

ArrayFunction: TypeAlias = Callable[[Array, *Args], SupportsFloat]
ArrayPairFunction: TypeAlias = Callable[[Array, *Args], Pair]
TracedFunction: TypeAlias = Callable[[Any, *Args], SupportsFloat]
DictFunction: TypeAlias = Callable[[Named, *Args], DictAnswer]
ArrayGradient: TypeAlias = Callable[[Array, *Args], ArrayLike] | Derived
DictGradient: TypeAlias = Callable[[Named, *Args], PerVariable] | Derived | bool


def _document(alias: object, text: str) -> None:
    """Give a public alias a docstring at run time, in the Pythons that allow one."""
    with contextlib.suppress(AttributeError):
        alias.__doc__ = text


_document(Gradient, "The type of ``jac``, for annotating a wrapper, if ``fun`` returns F alone.")
_document(Checks, "The type of ``checks``, for annotating a wrapper.")
