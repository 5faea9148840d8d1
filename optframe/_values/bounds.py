"""The many ways to write bounds, read into a lower and an upper side."""

import math
from collections.abc import Iterator, Mapping, ValuesView
from typing import Any

import numpy as np

from optframe._values.arrays import Array
from optframe._values.layout import Layout, Part
from optframe._values.validation import mask_as_nan, real_array

TWO_SIDES = "For two arrays, write zip(lower, upper): SciPy's least_squares takes them unzipped."


def read_bounds(bounds: object, layout: Layout) -> tuple[Array, Array]:
    """The flat lower and upper bounds, infinite wherever None or NaN says that there is none."""
    if isinstance(bounds, Mapping):
        lower, upper = np.full((2, layout.size), math.nan)
        for part, given in layout.match("bounds", bounds, partial=True, shared=True):
            lower[part.start : part.stop], upper[part.start : part.stop] = _of_part(part, given)
    else:
        sides = _sides("bounds", bounds, layout.size)
        lower = layout.per_variable("bounds (lower)", sides[0])
        upper = layout.per_variable("bounds (upper)", sides[1])
    lower[np.isnan(lower)], upper[np.isnan(upper)] = -math.inf, math.inf
    return lower, upper


def implied_shape(label: str, bounds: object, *, named: bool) -> tuple[int, ...]:
    """The shape of the variables that ``bounds`` are written for. That of one pair is ``()``."""
    sides = _sides_of_entry(label, bounds, None) if named else _sides(label, bounds, None)
    return max((side.shape for side in sides), key=lambda shape: (math.prod(shape), len(shape)))


def as_two_sides(bounds: object) -> Array | None:
    """Two pairs as the rows of a matrix, if they would also do as a lower and an upper side."""
    if not isinstance(bounds, list | tuple | np.ndarray):
        return None
    try:
        rows = _numbers("bounds", np.array(mask_as_nan(bounds), object))
    except (TypeError, ValueError):
        return None
    return rows if rows.shape == (2, 2) and (rows[0] < rows[1]).all() else None


def _of_part(part: Part, given: object) -> list[Array]:
    label, size = part.label("bounds"), part.stop - part.start
    sides = _sides_of_entry(label, given, size)
    return [part.spread(label, side) for side in sides]


def _sides_of_entry(label: str, given: object, size: int | None) -> list[Array]:
    """Under a name, a tuple is (lower, upper) even if those are arrays, unless it holds tuples."""
    if given is None:
        given = (None, None)
    if isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], tuple):
        return [_numbers(label, side) for side in given]
    return _sides(label, given, size)


def _sides(label: str, bounds: object, size: int | None) -> list[Array]:
    """From a SciPy ``Bounds``, one pair for all, or a pair for each of ``size`` variables."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return [_numbers(f"{label} (lower)", bounds.lb), _numbers(f"{label} (upper)", bounds.ub)]
    if isinstance(bounds, Iterator | ValuesView):
        bounds = list(bounds)
    pairs = bounds if isinstance(bounds, np.ndarray) else np.array(mask_as_nan(bounds), object)
    given_shape = pairs.shape
    if given_shape == (2,) and any(np.size(side) > 1 for side in pairs):
        raise TypeError(
            f"{label} must hold one number, or None, on each side of a (lower, upper) pair, but a "
            f"side is an array. {TWO_SIDES} A single number must first be repeated for each "
            "variable. scipy.optimize.Bounds(lower, upper) does both."
        )
    if given_shape[-2:] == (2, 1):  # Every bound is an array of length 1.
        pairs = pairs[..., 0]
    if pairs.shape[-1:] != (2,) or (size is not None and pairs.size not in (2, 2 * size)):
        count = "" if size is None else f"{size} "
        advice = f" {TWO_SIDES}" if given_shape == (2, size) else ""
        raise ValueError(
            f"{label} must be {count}(lower, upper) pair(s), one for each variable, or one pair "
            f"for all, or a scipy.optimize.Bounds; got an array of shape {given_shape}.{advice}"
        )
    return [
        _numbers(f"{label} (lower)", pairs[..., 0]),
        _numbers(f"{label} (upper)", pairs[..., 1]),
    ]


def _numbers(label: str, side: Any) -> Array:
    """One side as float64, with NaN for None."""
    if side is None:
        return np.array(math.nan)
    if isinstance(side, np.ndarray) and side.dtype == object:
        entries = [
            bound.item() if isinstance(bound, np.ndarray) and bound.size == 1 else bound
            for bound in side.flat
        ]
        array = real_array(label, entries)
        if array.size != side.size:
            raise TypeError(f"{label} must hold one number, or None, for each variable")
        return array.reshape(side.shape)
    return real_array(label, side)
