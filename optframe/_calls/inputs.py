"""The user's start and scales, turned into float64."""

from typing import cast

import numpy as np

from optframe._values.arrays import Array
from optframe._values.layout import Layout, Shapes
from optframe._values.validation import real_array as real_array
from optframe._values.validation import require_number


def parse_start(x0: object, name: str = "x0", layout: Layout | None = None) -> Array:
    """The start as a fresh array of at least one dimension. That of a dict is flat."""
    layout = layout or Layout.of(x0, name)
    start = layout.flatten(name, x0)
    if start.size == 0:
        raise ValueError(f"{name} is empty: give a value for each variable")
    if not np.isfinite(start).all():
        index = int(np.argmin(np.isfinite(start)))
        culprit = layout.mention(index, "component")
        raise ValueError(
            f"{name} must be finite, with no NaN or inf, but {culprit} is {start[index]}"
        )
    return start.reshape(layout.shape)


def positive_per_variable(
    name: str, values: object, shapes: Shapes, default: float | None = None
) -> Array:
    """``values`` as one positive, finite number a variable."""
    layout = Layout(shapes)
    array = layout.per_variable(name, values, default)
    if not (sound := np.isfinite(array) & (array > 0)).all():
        index = int(np.argmin(sound))
        raise ValueError(
            f"{name} must be positive and finite, but is {array[index]:g} for {layout.name(index)}"
        )
    return array


def parse_scale(x_scale: object, shapes: Shapes) -> Array | None:
    """The variables' scales, rounded to powers of two so that scaling loses no bit."""
    if x_scale is None:
        return None
    scale = positive_per_variable("x_scale", x_scale, shapes, default=1.0)
    return np.ldexp(1.0, np.round(np.log2(scale)).astype(np.int32))


def parse_noise(noise: object) -> float:
    """The standard deviation of F's error, which is 0 if it was not given."""
    if noise is None:
        return 0.0
    require_number("noise", noise, 0)
    if not np.isfinite(level := float(cast(float, noise))):
        raise ValueError("noise must be finite: it is the standard deviation of the error in F")
    return level


def parse_max_step(max_step: object, layout: Layout, scale: Array | None) -> Array | None:
    """How far each variable may move at once, in the solver's units. None if nothing limits it."""
    if max_step is None:
        return None
    limits = layout.per_variable("max_step", max_step, default=np.inf)
    if not (sound := limits > 0).all():
        index = int(np.argmin(sound))
        raise ValueError(
            f"max_step must be above 0, but is {limits[index]:g} for {layout.name(index)}. To hold "
            "a variable still, give it equal bounds."
        )
    if np.isinf(limits).all():
        return None
    return limits if scale is None else limits / scale
