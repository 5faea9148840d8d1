"""The starts: given, or drawn from a seed."""

import functools
import math
import numbers
from collections.abc import Mapping, Sequence

import numpy as np

from optframe._calls.box import parse_bounds
from optframe._calls.inputs import parse_start
from optframe._values.arrays import Array
from optframe._values.bounds import implied_shape
from optframe._values.layout import Layout, Shapes
from optframe._values.validation import real_array, require_count

Seed = int | np.random.Generator | None


def make_starts(starts: object, bounds: object, region: object, seed: Seed) -> tuple[Layout, Array]:
    """The starts' layout, and the starts, stacked along the first axis. Named ones are flat."""
    if isinstance(starts, numbers.Real):
        require_count("starts", starts, 1)
        layout = _layout_of_draws(bounds, region)
        return layout, _draw(int(float(starts)), layout, bounds, region, seed)
    for name, value in (("region", region), ("seed", seed)):
        if value is not None:
            raise ValueError(
                f"{name} is for drawing starts, but they were given. Leave it out, or give a "
                "number of starts."
            )
    if isinstance(starts, Mapping):
        raise TypeError("starts must be a list of dicts, one for each start, not one dict")
    if isinstance(starts, Sequence) and starts and isinstance(starts[0], Mapping):
        layout = Layout.of(starts[0], "starts[0]")
        return layout, np.array(
            [parse_start(start, f"starts[{index}]", layout) for index, start in enumerate(starts)]
        )
    points = np.atleast_1d(real_array("starts", starts))
    if points.ndim < 2 or points.size == 0:
        raise ValueError(
            "starts must be a number of starts to draw, or one or more points, one a row, such as "
            f"[[0.0], [1.0]] for one variable; got an array of shape {points.shape}"
        )
    for index, point in enumerate(points):
        parse_start(point, f"starts[{index}]")
    return Layout(points.shape[1:]), points


def _draw(count: int, layout: Layout, bounds: object, region: object, seed: Seed) -> Array:
    """A Latin hypercube: each variable has one start in each of ``count`` equal slices."""
    if not isinstance(seed, np.random.Generator):
        seed = 0 if seed is None else seed
        require_count("seed", seed, 0)
        seed = np.random.default_rng(int(seed))
    lower, upper = _sampling_box(layout, bounds, region)
    slices = seed.permuted(np.tile(np.arange(count), (lower.size, 1)), axis=1).T
    share = (slices + seed.random(slices.shape)) / count
    points: Array = np.clip((1 - share) * lower + share * upper, lower, upper)
    return points.reshape(count, *layout.shape)


def _sampling_box(layout: Layout, bounds: object, region: object) -> tuple[Array, Array]:
    """The sides of the part of the region that the bounds allow."""
    try:
        boxes = [parse_bounds(region, layout.shapes)]
    except (TypeError, ValueError) as error:
        raise type(error)(f"region must have the form of bounds: {error}") from None
    boxes.append(parse_bounds(bounds, layout.shapes))
    upper = np.full(layout.size, np.inf)
    lower = -upper
    for box in filter(None, boxes):
        lower, upper = np.maximum(lower, box.lower), np.minimum(upper, box.upper)
    if (unlimited := np.isinf(lower) | np.isinf(upper)).any():
        culprit = layout.mention(int(unlimited.argmax()), "variable")
        raise ValueError(
            f"Starts cannot be drawn for {culprit}, whose range is infinite. "
            "Give a finite region to draw them in; the runs may leave it."
        )
    if (outside := lower > upper).any():
        culprit = layout.mention(int(outside.argmax()), "variable")
        raise ValueError(f"region lies outside the bounds for {culprit}")
    return lower, upper


def _layout_of_draws(bounds: object, region: object) -> Layout:
    """With no start to look at, the bounds and the region must give the names and shapes."""
    if bounds is None and region is None:
        raise ValueError(
            "To draw starts, give bounds or a region: a (lower, upper) pair for each variable."
        )
    given = {"region": region, "bounds": bounds}
    shapes = functools.reduce(
        _fuller, (_shapes(name, box, ()) for name, box in given.items() if box is not None)
    )
    if shapes == () and not any(hasattr(box, "lb") for box in given.values()):
        raise ValueError(
            "One pair does not say how many variables there are. To draw starts, bounds or region "
            "must have a (lower, upper) pair for each variable, such as [(0, 1)] * 3."
        )
    layout = Layout((1,) if shapes == () else shapes)
    if layout.size == 0:
        raise ValueError("To draw starts, bounds or region must name at least one variable")
    return layout


def _shapes(argument: str, box: object, path: tuple[object, ...]) -> Shapes:
    if isinstance(box, Mapping):
        return {key: _shapes(argument, inner, (*path, key)) for key, inner in box.items()}
    label = f"{argument} for {'.'.join(map(str, path))}" if path else argument
    try:
        return implied_shape(label, box, named=bool(path))
    except (TypeError, ValueError) as error:
        if argument == "region":
            raise type(error)(f"region must have the form of bounds: {error}") from None
        raise


def _fuller(first: Shapes, second: Shapes) -> Shapes:
    """All that either says of the variables. One pair may stand for many, so it says least."""
    if isinstance(first, dict) and isinstance(second, dict):
        return {key: _fuller(first.get(key, ()), second.get(key, ())) for key in first | second}
    if isinstance(first, dict) or isinstance(second, dict):
        return first if isinstance(first, dict) else second
    return second if first == () or math.prod(first) == 1 < math.prod(second) else first
