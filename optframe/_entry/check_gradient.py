"""The gradient check, as a public function."""

# This keeps help() from spelling out NumPy's types.
from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import TypedDict, Unpack, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._curvature.noise import measure_noise, probe_direction
from optframe._curvature.slope_probe import Mismatch, locate_mismatch, probe_slope, restricted
from optframe._entry.problem_setup import build_objective
from optframe._entry.signatures import (
    Args,
    ArrayFunction,
    ArrayPairFunction,
    DictFunction,
    DictGradient,
    DictStart,
    NamedGradient,
    TracedFunction,
)
from optframe._values.arrays import Array
from optframe._values.gradient import Differences
from optframe._values.problem import Bounds
from optframe._values.spelling import spellchecked
from optframe._values.validation import require_number

_GROUPS = 100


@attrs.frozen(kw_only=True)
class GradientCheck:
    """What ``check_gradient`` found. It is true when the gradient passed.

    Attributes:
        mismatches: The components that disagree with F.
        noise: The standard deviation of F's noise, which was allowed for.
        nfev: The calls of F that the check took.
    """

    mismatches: tuple[Mismatch, ...]
    noise: float
    nfev: int

    @property
    def ok(self) -> bool:
        """Whether the gradient agrees with F."""
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return "The gradient matches F."
        return "\n  ".join(["The gradient does not match F:", *map(str, self.mismatches)])


class _Options(TypedDict, total=False):
    """The keywords of ``check_gradient`` but ``jac`` and ``args``."""

    bounds: Bounds | None
    rtol: float


@overload
def check_gradient(
    fun: ArrayFunction[()],
    x: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: Callable[[Array], ArrayLike] | NamedGradient | Differences,
    **options: Unpack[_Options],
) -> GradientCheck: ...
@overload
def check_gradient(
    fun: ArrayFunction[*Args],
    x: ArrayLike,
    *,
    args: tuple[*Args],
    jac: Callable[[Array, *Args], ArrayLike] | NamedGradient | Differences,
    **options: Unpack[_Options],
) -> GradientCheck: ...
@overload
def check_gradient(
    fun: ArrayPairFunction[()],
    x: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: bool,
    **options: Unpack[_Options],
) -> GradientCheck: ...
@overload
def check_gradient(
    fun: ArrayPairFunction[*Args],
    x: ArrayLike,
    *,
    args: tuple[*Args],
    jac: bool,
    **options: Unpack[_Options],
) -> GradientCheck: ...
@overload
def check_gradient(
    fun: TracedFunction[()],
    x: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: NamedGradient,
    **options: Unpack[_Options],
) -> GradientCheck: ...
@overload
def check_gradient(
    fun: TracedFunction[*Args],
    x: ArrayLike,
    *,
    args: tuple[*Args],
    jac: NamedGradient,
    **options: Unpack[_Options],
) -> GradientCheck: ...
@overload
def check_gradient(
    fun: DictFunction[()],
    x: DictStart,
    *,
    args: tuple[()] = (),
    jac: DictGradient[()],
    **options: Unpack[_Options],
) -> GradientCheck: ...
@overload
def check_gradient(
    fun: DictFunction[*Args],
    x: DictStart,
    *,
    args: tuple[*Args],
    jac: DictGradient[*Args],
    **options: Unpack[_Options],
) -> GradientCheck: ...
@spellchecked
def check_gradient(
    fun: Callable[..., object],
    x: ArrayLike | DictStart,
    *,
    jac: Callable[..., object] | NamedGradient | Differences | bool | None,
    args: tuple[object, ...] = (),
    bounds: Bounds | None = None,
    rtol: float = 1e-4,
) -> GradientCheck:
    """Compare a gradient with differences of F at ``x``, allowing for F's noise and curvature.

    Up to 100 variables are tested one by one, at about four calls each. More are tested in 100
    groups, and one wrong component is named from each group whose slope is off by ``rtol``.

    Args:
        fun: As for ``minimize``.
        x: Where to check: an array, or named parameters.
        jac: The gradient to check, as for ``minimize``.
        args: Further arguments of ``fun`` and ``jac``.
        bounds: F is not evaluated outside them.
        rtol: The relative error that is allowed, beyond that of the differences.

    Returns:
        A ``GradientCheck``, which is true if the gradient passed, and lists the mismatches.

    >>> print(check_gradient(lambda x: x @ x, [1.0, 2.0], jac=lambda x: [2 * x[0], 3 * x[1]]))
    The gradient does not match F:
      component 1 is given as 6, but measures 4
    """
    require_number("rtol", rtol, 0)
    if not jac:
        raise TypeError("jac must be the gradient to check")
    objective, start = build_objective(fun, x, args=args, jac=jac, bounds=bounds)
    mismatches = []
    with np.errstate(all="ignore"), contextlib.ExitStack() as afterwards:
        afterwards.callback(objective.release)
        sample = objective.sample(start.ravel())
        if not (math.isfinite(sample.fun) and np.isfinite(objective.gradient(sample)).all()):
            raise ValueError(
                "F or its gradient is not finite at x; check at a point where both are"
            )
        objective.floor = objective.floor._replace(noise=measure_noise(objective, sample))
        direction = probe_direction(objective, sample)
        for group in np.array_split(np.arange(start.size), min(start.size, _GROUPS)):
            part = restricted(direction, group)
            probe = probe_slope(objective, sample, part) or probe_slope(objective, sample, -part)
            if probe is None:
                culprit = objective.layout.mention(int(group[0]), "component")
                raise ValueError(f"F is not finite on either side of x along {culprit}")
            if probe.excess(rtol) > 1:
                mismatches.append(locate_mismatch(objective, sample, part, rtol))
    return GradientCheck(
        mismatches=tuple(filter(None, mismatches)), noise=objective.floor.noise, nfev=objective.nfev
    )
