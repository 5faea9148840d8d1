"""A problem in the one form that every solver of a comparison is given."""

import math
from collections.abc import Callable
from typing import TypeAlias, cast

import attrs
import numpy as np

from optframe._calls.box import Box
from optframe._compare.constraints import TaskConstraints, tried_constraints
from optframe._entry.problem_setup import build_objective, resolve_gradient
from optframe._values.arrays import Array
from optframe._values.gradient import Differences, GradientProvider
from optframe._values.validation import require_number

Pair: TypeAlias = tuple[float, Array]


@attrs.frozen(eq=False, kw_only=True)
class Task:
    """A problem that is known to work at its start.

    Attributes:
        evaluate: One call at a flat x. It returns (F, gradient) if ``paired``, and F otherwise.
        x0: The start, flat and inside the box.
        first: F(x0).
        release: Lets a gradient provider tidy up after the last call.
    """

    name: str
    evaluate: Callable[[Array], Pair | float]
    paired: bool
    x0: Array
    box: Box | None
    first: float
    minimum: float | None
    release: Callable[[], object] | None = None
    constraints: TaskConstraints | None = None

    @property
    def bounds(self) -> list[tuple[float, float]] | None:
        """A fresh list of (lower, upper) pairs, with infinities for no bound."""
        if self.box is None:
            return None
        return list(zip(self.box.lower.tolist(), self.box.upper.tolist(), strict=True))

    def allows(self, x: Array, tolerance: float = 0.0) -> bool:
        """Whether ``x`` is inside the bounds, and meets the constraints."""
        if not (self.box is None or np.array_equal(self.box.clip(x), x)):
            return False
        return self.constraints is None or self.constraints.met_at(x, tolerance)


def make_task(
    name: str,
    fun: Callable[..., object],
    x0: object,
    *,
    jac: object,
    bounds: object = None,
    minimum: float | None = None,
    constraints: object = None,
) -> Task:
    """Try a problem at its start, so that a faulty one is refused before any solver is run."""
    try:
        gradient = resolve_gradient(jac)
        objective, start = build_objective(fun, x0, args=(), jac=gradient, bounds=bounds)
        if isinstance(gradient, Differences) and jac is not None:
            raise ValueError("in a comparison each solver takes its own differences; leave jac out")
        sample = objective.sample(start.ravel())
        if not math.isfinite(sample.fun):
            raise ValueError("F(x0) is not finite. Start from a point where F is defined.")
        if jac is not None:
            objective.gradient(sample)
        tried = tried_constraints(constraints, objective, start)
        if minimum is not None:
            feasible = tried is None or tried.met_at(sample.x, 0.0)
            _check_minimum(minimum, sample.fun if feasible else math.inf)
    except Exception as error:
        if type(error) in (ValueError, TypeError):
            raise type(error)(f"Problem {name!r}: {error}") from error
        error.add_note(f"Raised at the start of problem {name!r}.")
        raise
    if isinstance(gradient, GradientProvider):
        fun = gradient.differentiate(fun)
    return Task(
        name=name,
        evaluate=_flat(fun, jac if callable(jac) else None, start.shape, paired=jac is not None),
        paired=jac is not None,
        x0=sample.x,
        box=objective.box,
        first=sample.fun,
        minimum=minimum,
        release=objective.release,
        constraints=tried,
    )


def _check_minimum(minimum: float, first: float) -> None:
    require_number("minimum", minimum, -math.inf)
    # A minimum quoted to a few digits may lie just above a start that is the answer already.
    if math.isinf(minimum) or minimum > first + 1e-6 * abs(first):
        most = f" and at most F(x0) = {first:.10g}" if first < math.inf else ""
        raise ValueError(
            f"minimum must be finite{most}, not {minimum!r}. Leave it out if it is not known."
        )


def _flat(
    fun: Callable[..., object],
    jac: Callable[..., object] | None,
    shape: tuple[int, ...],
    *,
    paired: bool,
) -> Callable[[Array], Pair | float]:
    """F keeps its own type, from which a solver may read its precision."""

    def evaluate(x: Array) -> Pair | float:
        returned = fun(x.reshape(shape).copy())
        if not paired:
            return cast(float, returned)
        value, gradient = (returned, None) if jac else cast(tuple[object, ...], returned)[:2]
        if jac and np.isfinite(np.asarray(value, dtype=np.float64)):
            gradient = jac(x.reshape(shape).copy())
        if gradient is None:
            gradient = np.full(x.size, math.nan)
        return cast(float, value), np.array(gradient, dtype=np.float64).ravel()

    return evaluate
