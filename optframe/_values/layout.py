"""How the variables, an array or nested dicts of numbers and arrays, lie in one flat vector."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._values.arrays import Array
from optframe._values.spelling import unknown_name
from optframe._values.validation import real_array

Named: TypeAlias = dict[str, Any]
"""Named parameters as ``fun`` gets them: nested dicts of float64 numbers and arrays."""
PerVariable: TypeAlias = ArrayLike | Mapping[str, object]
"""An option that is one number for all variables, or has the form of x0."""

if TYPE_CHECKING:
    from typing_extensions import TypeVar  # Type checkers bring their own copy.

    # The default lets a bare ``Result`` or ``State`` mean one that holds arrays.
    X_co = TypeVar("X_co", covariant=True, default=Array)
else:
    from typing import TypeVar

    X_co = TypeVar("X_co", covariant=True)

Shapes: TypeAlias = "tuple[int, ...] | dict[Any, Shapes]"
Path: TypeAlias = tuple[object, ...]


class Part(NamedTuple):
    """One number or array of x0: the keys that lead to it, and its place in the flat vector."""

    path: Path
    shape: tuple[int, ...]
    start: int
    stop: int

    @property
    def name(self) -> str:
        """Such as ``noise.sd``. A plain array is ``x``."""
        return _dotted(self.path) if self.path else "x"

    def label(self, argument: str) -> str:
        """What a message calls this part of an argument, such as ``x_scale for noise.sd``."""
        return _label(argument, self.path)

    def spread(self, label: str, array: Array) -> Array:
        """``array``, which has this part's shape or is one number for all of it, made flat."""
        if array.size == 1:
            return np.full(self.stop - self.start, array.item())
        return _fitted(label, array, self.shape)


@attrs.frozen(eq=False)
class Layout:
    """Converts between the form of x0 and the flat vectors that the solver and plugins see.

    A flat vector follows x0's own order of names, depth first, and each array's C order.

    Attributes:
        shapes: x0, with each number or array replaced by its shape.
        parts: Those numbers and arrays, in the flat order.
        size: The number of variables.

    >>> layout = Layout.of({"mean": [0.0, 0.0], "noise": {"sd": 1.0}})
    >>> layout.size, layout.name(1), layout.name(2)
    (3, 'mean[1]', 'noise.sd')
    >>> layout.per_variable("x_scale", {"mean": 10}, default=1.0)
    array([10., 10.,  1.])
    """

    shapes: Shapes
    parts: tuple[Part, ...] = attrs.field(init=False, repr=False)
    size: int = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        parts, size = [], 0
        for path, shape in leaves("x0", self.shapes):
            parts.append(Part(path, shape, size, size + math.prod(shape)))
            size = parts[-1].stop
        object.__setattr__(self, "parts", tuple(parts))
        object.__setattr__(self, "size", size)

    @classmethod
    def of(cls, x0: object, argument: str = "x0") -> Self:
        """The layout of ``x0``. A number outside a dict counts as an array of one."""
        if not isinstance(x0, Mapping):
            return cls(real_array(argument, x0).shape or (1,))
        with within_recursion_limit(argument):
            list(leaves(argument, x0))  # Refuses a dict that holds itself.
            return cls(_shapes(argument, x0, ()))

    @property
    def named(self) -> bool:
        """Whether x0 is a dict."""
        return isinstance(self.shapes, dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of x as one array: that of a plain x0, and flat for a dict."""
        return self.shapes if isinstance(self.shapes, tuple) else (self.size,)

    def name(self, index: int) -> str:
        """What messages call the variable at a flat index: ``x[2]``, ``noise.sd``, ``mean[1]``."""
        part = next(part for part in self.parts if index < part.stop)
        return _element_name(part, index - part.start)

    def mention(self, index: int, noun: str) -> str:
        """The variable's name if x0 is a dict, and else its number, as in ``component 2``."""
        return self.name(index) if self.named else f"{noun} {index}"

    def names(self) -> list[str]:
        """The name of every variable, in the flat order."""
        return [_element_name(p, k) for p in self.parts for k in range(p.stop - p.start)]

    def unflatten(self, flat: Any) -> Any:
        """A flat vector in the form of x0. Its arrays are views of ``flat``.

        Only indexing and ``reshape`` are used, so an autodiff library can trace through it.
        """
        if isinstance(self.shapes, tuple):
            return flat.reshape(self.shapes)
        pieces = (
            flat[part.start : part.stop].reshape(part.shape) if part.shape else flat[part.start]
            for part in self.parts
        )
        return _assemble(self.shapes, pieces)

    def unflatten_rows(self, rows: Array) -> Any:
        """A row for each variable, in the form of x0 with one more axis at the end."""
        pieces = (rows[p.start : p.stop].reshape(*p.shape, rows.shape[1]) for p in self.parts)
        return _assemble(self.shapes, pieces)

    def flatten(self, argument: str, value: object) -> Array:
        """``value``, in the form of x0 or already flat, as a fresh float64 vector.

        Its names may come in any order. ``argument`` is what errors call it.
        """
        if not isinstance(value, Mapping):
            return _fitted(argument, real_array(argument, value), self.shape)
        flat = np.empty(self.size)
        for part, given in self.match(argument, value):
            label = part.label(argument)
            flat[part.start : part.stop] = _fitted(label, real_array(label, given), part.shape)
        return flat

    def per_variable(self, argument: str, value: object, default: float | None = None) -> Array:
        """An option as a flat vector. It may be one number for all, an array, or a dict.

        In a dict, one number serves everything under its name. A name that is left out gets
        ``default``, or is an error if there is none.
        """
        if not isinstance(value, Mapping):
            array = real_array(argument, value)
            if array.size not in (1, self.size):
                raise ValueError(f"{argument} has {array.size} entries, but x0 has {self.size}")
            return np.full(self.size, array.ravel())
        flat = np.full(self.size, math.nan if default is None else default)
        for part, given in self.match(argument, value, partial=default is not None, shared=True):
            label = part.label(argument)
            flat[part.start : part.stop] = part.spread(label, real_array(label, given))
        return flat

    def match(
        self,
        argument: str,
        value: Mapping[Any, object],
        *,
        partial: bool = False,
        shared: bool = False,
    ) -> Iterator[tuple[Part, object]]:
        """Each part of x0, with what ``value`` holds under the same name.

        Args:
            argument: What errors call ``value``.
            value: Nested dicts. A name that x0 lacks is an error.
            partial: Whether names may be left out.
            shared: Whether one entry may stand for a whole dict of x0.
        """
        if not self.named:
            raise TypeError(f"{argument} is a dict, but x0 is an array and has no names")
        _require_known_names(argument, value, self.shapes, ())
        for part in self.parts:
            given: object = value
            for depth, key in enumerate(part.path):
                if not isinstance(given, Mapping):
                    if not shared:
                        label = _label(argument, part.path[:depth])
                        raise TypeError(f"{label} must be a dict, as it is in x0")
                elif key in given:
                    given = given[key]
                elif partial:
                    break
                else:
                    raise ValueError(f"{argument} has no entry for {part.name}")
            else:
                yield part, given


@attrs.frozen
class OfFlat:
    """A function of named parameters, as a function of their flat vector."""

    function: Callable[[Any], object]
    layout: Layout

    def __call__(self, x: object) -> object:
        """Call the function at x, which may be an autodiff library's array."""
        return self.function(self.layout.unflatten(x))


def flat(value: Any) -> Array:
    """The x or gradient of a state, record or result as a flat vector, whatever its form."""
    if isinstance(value, np.ndarray):
        return value.ravel()
    return np.concatenate([np.ravel(leaf) for _, leaf in leaves("x", value)])


def as_text(x: object, *, precision: int, most: int) -> list[str]:
    """A line for each of the first ``most`` names in x, such as ``noise.sd = 0.5``."""
    lines = [
        f"{_dotted(path)} = "
        + (
            np.array2string(leaf, precision=precision, threshold=most)
            if np.ndim(leaf)
            else f"{leaf:.{precision + 1}g}"
        )
        for path, leaf in leaves("x", x)
    ]
    return lines if len(lines) <= most else [*lines[:most], f"... and {len(lines) - most} more"]


def leaves(
    argument: str, value: Any, path: Path = (), holders: tuple[int, ...] = ()
) -> Iterator[tuple[Path, Any]]:
    """Everything in nested dicts that is not a dict, with the keys that lead to it."""
    if not isinstance(value, Mapping):
        yield path, value
        return
    if id(value) in holders:
        raise ValueError(f"{argument} has a dict that holds itself, at {_dotted(path)}")
    for key, inner in value.items():
        yield from leaves(argument, inner, (*path, key), (*holders, id(value)))


@contextlib.contextmanager
def within_recursion_limit(argument: str) -> Iterator[None]:
    """Name the cause if a walk through nested dicts goes too deep."""
    try:
        yield
    except RecursionError:
        raise ValueError(
            f"{argument} has dicts nested more deeply than Python's recursion limit allows. Give "
            "the names fewer levels."
        ) from None


def in_order(given: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    """Whether flattening lines one shape up with another. A transposed matrix does not."""
    if given == wanted:
        return True
    first, second = ([n for n in shape if n != 1] for shape in (given, wanted))
    one_is_flat = len(first) <= 1 or len(second) <= 1
    return math.prod(given) == math.prod(wanted) and (one_is_flat or first == second)


def _shapes(argument: str, value: object, path: Path) -> Shapes:
    if isinstance(value, Mapping):
        return {key: _shapes(argument, inner, (*path, key)) for key, inner in value.items()}
    return real_array(_label(argument, path), value).shape


def _assemble(shapes: Shapes, pieces: Iterator[object]) -> object:
    if isinstance(shapes, tuple):
        return next(pieces)
    # One call a level, so that any depth which Layout.of accepted leaves room on the stack.
    return dict(zip(shapes, map(_assemble, shapes.values(), itertools.repeat(pieces)), strict=True))


def _fitted(label: str, array: Array, shape: tuple[int, ...]) -> Array:
    if not in_order(array.shape, shape):
        raise ValueError(f"{label} has shape {array.shape}, but in x0 the shape is {shape}")
    return array.ravel()


def _require_known_names(argument: str, value: object, shapes: Shapes, path: Path) -> None:
    if not isinstance(value, Mapping):
        return
    if isinstance(shapes, tuple):
        raise TypeError(f"{_label(argument, path)} is a dict, but in x0 it is a number or an array")
    for key, inner in value.items():
        if key not in shapes:
            known = [_dotted((*path, name)) for name in shapes]
            message = unknown_name("parameter", _dotted((*path, key)), known)
            if _dotted((*path, key)) in (_dotted(p) for p, _ in leaves("x0", shapes, path)):
                message += " Write nested names as nested dicts, as in x0."
            raise ValueError(f"{argument} has a name that x0 lacks. {message}")
        _require_known_names(argument, inner, shapes[key], (*path, key))


def _element_name(part: Part, offset: int) -> str:
    if not part.shape:
        return part.name
    return f"{part.name}[{', '.join(map(str, np.unravel_index(offset, part.shape)))}]"


def _label(argument: str, path: Path) -> str:
    return f"{argument} for {_dotted(path)}" if path else argument


def _dotted(path: Path) -> str:
    return ".".join(map(str, path))
