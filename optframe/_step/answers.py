"""What a plugin's methods may return. Each check gives the answer back in its standard form."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import cast

import attrs
import numpy as np

from optframe._values.arrays import Array
from optframe._values.direction import Direction, DirectionGenerator, Restart
from optframe._values.errors import ProtocolError
from optframe._values.point import Point
from optframe._values.step import Step


class WrongAnswer(ProtocolError):
    """A broken protocol, before the plugin and the iteration have been named."""


def checked_choice(chosen: object) -> DirectionGenerator:
    """What ``select`` returned."""
    if not hasattr(chosen, "start"):
        raise _wrong("select", chosen, "a DirectionGenerator")
    return cast(DirectionGenerator, chosen)


def checked_memory(memory: object, method: str) -> Callable[..., object]:
    """The ``propose`` or ``search`` method of what ``start`` returned."""
    bound: object = getattr(memory, method, None)
    if not callable(bound):
        raise _wrong("start", memory, f"an object with a {method} method")
    return bound


def checked_proposal(proposal: object, point: Point) -> Direction | Restart:
    """What ``propose`` returned, its vector made float64."""
    if isinstance(proposal, Direction):
        vector = proposal.vector
        if (
            type(vector) is np.ndarray
            and vector.dtype is point.x.dtype
            and vector.shape == point.x.shape
            and type(proposal.degree) is float
            and proposal.curve is None
            and proposal.multipliers is None
            and (proposal.info is None or hasattr(proposal.info, "items"))
        ):
            return proposal
        return _converted(proposal, point)
    if isinstance(proposal, Restart):
        return proposal
    raise _wrong("propose", proposal, "a Direction or a Restart")


def checked_step(step: object) -> Step | None:
    """What ``search`` returned, its numbers made floats."""
    if step is None:
        return None
    if not isinstance(step, Step):
        raise _wrong("search", step, "a Step or None")
    if type(step.length) is not float or type(step.fraction) is not float:
        if not all(isinstance(part, numbers.Real) for part in (step.length, step.fraction)):
            raise _wrong("search", step, "a Step of two numbers")
        step = attrs.evolve(step, length=float(step.length), fraction=float(step.fraction))
    if not 0 <= step.fraction < 1:
        raise _wrong("search", step, "a Step with 0 <= fraction < 1")
    if type(step.weight) is not float and isinstance(step.weight, numbers.Real):
        step = attrs.evolve(step, weight=float(step.weight))
    if not (type(step.weight) is float and 0 <= step.weight < 1):
        raise _wrong("search", step, "a Step with 0 <= weight < 1")
    return step


def checked_vector(method: str, returned: object, point: Point) -> Array:
    """A direction's vector, or a point of its curve, as a float64 copy."""
    wanted = f"a real vector of shape {point.x.shape}"
    try:
        vector = np.asarray(returned)
    except ValueError:
        raise _wrong(method, returned, wanted) from None
    if vector.dtype.kind not in "iuf" or vector.shape != point.x.shape:
        raise _wrong(method, vector, wanted)
    return vector.astype(np.float64)


def checked_margin(margin: object) -> float | None:
    """What a condition's ``margin`` returned. NaN is a failure."""
    if margin is None:
        return None
    if isinstance(margin, bool) or not isinstance(margin, numbers.Real):
        raise _wrong("margin", margin, "a number (negative on failure) or None")
    return -math.inf if math.isnan(margin) else float(margin)


def _converted(proposal: Direction, point: Point) -> Direction:
    vector = checked_vector("propose", proposal.vector, point)
    if not (proposal.curve is None or callable(proposal.curve)):
        raise _wrong("propose", proposal.curve, "a function of the step as the curve")
    if not isinstance(proposal.degree, numbers.Real):
        raise _wrong("propose", proposal.degree, "a number as the degree")
    if not isinstance(proposal.info, Mapping | None):
        raise _wrong("propose", proposal.info, "a dict as the info")
    multipliers = proposal.multipliers
    if multipliers is not None:
        count = 0 if point.constraints is None else point.constraints.values.size
        multipliers = np.asarray(multipliers)
        if multipliers.dtype.kind not in "iuf" or multipliers.shape != (count,):
            raise _wrong("propose", multipliers, f"{count} real multiplier(s), one for each row")
    degree = float(proposal.degree)
    return attrs.evolve(proposal, vector=vector, degree=degree, multipliers=multipliers)


def _wrong(method: str, returned: object, wanted: str) -> WrongAnswer:
    if isinstance(returned, np.ndarray):
        shown = f"an array of shape {returned.shape} and type {returned.dtype}"
    else:
        shown = f"{returned!r:.80}"
    return WrongAnswer(f"{method} must return {wanted}, not {shown}")
