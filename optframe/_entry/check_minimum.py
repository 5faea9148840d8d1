"""The examination that ends a run, as a public function for any solver's answer."""

# This keeps help() from spelling out NumPy's types.
from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable
from typing import Any, Generic, Unpack, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from optframe._calls.inputs import parse_start
from optframe._calls.sample import Sample
from optframe._constraints.problem import Problem, make_problem
from optframe._derivatives.objective import Objective
from optframe._end import messages, wording
from optframe._entry.constraint_setup import build_constraints, read_constraints
from optframe._entry.options import CheckOptions, takes_options
from optframe._entry.problem_setup import build_objective, exception_types
from optframe._entry.signatures import (
    Args,
    ArrayFunction,
    ArrayGradient,
    ArrayPairFunction,
    Derived,
    DictAnswer,
    DictFunction,
    DictGradient,
    DictStart,
    Gradient,
    NamedGradient,
    TracedFunction,
    Typed,
)
from optframe._examine.answers import Fault, Lower, Minimum
from optframe._examine.rule import examine
from optframe._examine.site import Known
from optframe._examine.tolerance import Tolerance
from optframe._model.ledger import Ledger
from optframe._values.arrays import EPS, Array
from optframe._values.diagnosis import Cause
from optframe._values.errors import UndefinedStart
from optframe._values.flat_constraints import warn_of_columns
from optframe._values.layout import Named, X_co
from optframe._values.spelling import spellchecked
from optframe._values.status import Halt, Status
from optframe._values.validation import require_count, require_number

# Another solver may leave x this many roundings outside a bound.
_ULPS = 16.0


@attrs.frozen(eq=False, kw_only=True)
class MinimumCheck(Generic[X_co]):
    """What ``check_minimum`` found. It is true when x passed.

    Attributes:
        ok: Whether x is a local minimum, to within the tolerance.
        message: The same in words, with the numbers or the cause.
        decrease: How much further F is estimated to fall. It is NaN if that could not be measured.
        lower: A feasible point where F is lower, in the form of x, or None.
        nfev: The calls of F that the check took.
    """

    ok: bool
    message: str
    decrease: float
    lower: X_co | None
    nfev: int

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.message


@overload
def check_minimum(
    fun: ArrayFunction[()],
    x: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: ArrayGradient[()] = None,
    **options: Unpack[CheckOptions],
) -> MinimumCheck: ...
@overload
def check_minimum(
    fun: ArrayFunction[*Args],
    x: ArrayLike,
    *,
    args: tuple[*Args],
    jac: ArrayGradient[*Args] = None,
    **options: Unpack[CheckOptions],
) -> MinimumCheck: ...
@overload
def check_minimum(
    fun: ArrayPairFunction[()],
    x: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: bool,
    **options: Unpack[CheckOptions],
) -> MinimumCheck: ...
@overload
def check_minimum(
    fun: ArrayPairFunction[*Args],
    x: ArrayLike,
    *,
    args: tuple[*Args],
    jac: bool,
    **options: Unpack[CheckOptions],
) -> MinimumCheck: ...
@overload
def check_minimum(
    fun: TracedFunction[()],
    x: ArrayLike,
    *,
    args: tuple[()] = (),
    jac: NamedGradient,
    **options: Unpack[CheckOptions],
) -> MinimumCheck: ...
@overload
def check_minimum(
    fun: TracedFunction[*Args],
    x: ArrayLike,
    *,
    args: tuple[*Args],
    jac: NamedGradient,
    **options: Unpack[CheckOptions],
) -> MinimumCheck: ...
@overload
def check_minimum(
    fun: DictFunction[()],
    x: DictStart,
    *,
    args: tuple[()] = (),
    jac: DictGradient[()] = None,
    **options: Unpack[CheckOptions],
) -> MinimumCheck[Named]: ...
@overload
def check_minimum(
    fun: DictFunction[*Args],
    x: DictStart,
    *,
    args: tuple[*Args],
    jac: DictGradient[*Args] = None,
    **options: Unpack[CheckOptions],
) -> MinimumCheck[Named]: ...
@overload
def check_minimum(
    fun: Callable[[Typed, *Args], DictAnswer],
    x: Typed,
    *,
    args: tuple[*Args] = ...,
    jac: Callable[[Typed, *Args], object] | Derived | bool = None,
    **options: Unpack[CheckOptions],
) -> MinimumCheck[Typed]: ...
@spellchecked
@takes_options(CheckOptions)
def check_minimum(
    fun: Callable[..., object],
    x: ArrayLike | DictStart,
    *,
    args: tuple[object, ...] = (),
    jac: Gradient | Callable[..., object] | bool = None,
    **options: Any,
) -> MinimumCheck[Any]:
    """Examine whether ``x`` is a local minimum, as a run of ``minimize`` does before it succeeds.

    Args:
        fun: ``fun(x, *args)`` returns F.
        x: The answer of any solver: an array, or named parameters.
        tolerance: The decrease that may be left, in F's own units. Left out, it is 1e-7 of |F| or
            of F's curvature across the size of x, whichever is less. Give one if the minimum of F
            is 0, since only ten digits of x then pass the default test.
        max_evals: The most calls of ``fun``. The other arguments describe the problem, as they do
            in ``minimize``.

    Returns:
        A ``MinimumCheck``, which is true if x passed. If not, its ``message`` says why, and its
        ``lower`` may hold a better point.

    >>> check = check_minimum(lambda x: (x[0] ** 2 - 1) ** 2, [0.0])
    >>> check.ok, bool(abs(check.lower[0]) > 0.5)
    (False, True)
    """
    allowed, max_evals = options.pop("tolerance"), options.pop("max_evals")
    if allowed is not None:
        require_number("tolerance", allowed, 0)
    stated = read_constraints(options.pop("constraints"))
    objective, start = build_objective(fun, x, args=args, jac=jac, **options)
    if max_evals is not None:
        require_count("max_evals", max_evals, 1)
        objective.max_evals = max_evals
    rows = None
    if stated:
        warn_of_columns(stated, objective.layout, x)
        rows = build_constraints(stated, objective, start, exception_types(options["catch"]))
    problem = make_problem(objective, rows)
    tolerance = Tolerance(None if allowed is None else float(allowed), may_move=False)
    with np.errstate(all="ignore"), contextlib.ExitStack() as afterwards:
        afterwards.callback(objective.release)
        try:
            here = _evaluated(problem, start.ravel())
            return _check(problem, here, tolerance, _outside_bounds(objective, x))
        except Halt as halt:
            return _halted(problem, halt)


def _evaluated(problem: Problem[Any], x: Array) -> Sample:
    try:
        return problem.begin_at(x)
    except UndefinedStart as error:  # Its advice is for a run.
        fault = re.sub(r"(?<=at )x0|(?<=\()x0", "x", str(error).partition(" Start from")[0])
        raise ValueError(fault) from None


def _check(
    problem: Problem[Any], here: Sample, tolerance: Tolerance, outside: str
) -> MinimumCheck[Any]:
    """A point that is ``outside`` the bounds or the constraints fails. One close by is examined."""
    objective = problem.objective
    with objective.probing(here.x):
        problem.measure_constraints(here, stuck=True)
        outside = outside or messages.violated(problem.constraints, here)
        at = problem.projected(here) or here
        found = examine(problem, at, Known.nothing(objective, at), tolerance)
    lower, decrease = None, found.decrease
    if isinstance(found, Lower):
        lower, decrease = found.at, float(np.nansum([decrease, -found.change]))
        message = messages.lower_point(-found.change, found.way)
    else:
        message = wording.describe(problem, at, found, Ledger("off", [])).message
    if isinstance(found, Fault) and found.cause is Cause.VIOLATED:
        message = outside
    elif outside:
        message = f"{outside} Of the nearest point that is allowed, the check says: {message}"
    return MinimumCheck(
        ok=isinstance(found, Minimum) and not outside,
        message=message,
        decrease=decrease,
        lower=None if lower is None else _as_given(objective, lower),
        nfev=objective.nfev,
    )


def _outside_bounds(objective: Objective, x: object) -> str:
    """What the message says of an x that had to be moved into the bounds. Empty for any other."""
    if objective.box is None:
        return ""
    given = parse_start(x, layout=objective.layout).ravel()
    lower, upper = map(objective.to_user, (objective.box.lower, objective.box.upper))
    beyond = np.abs(given - np.clip(given, lower, upper))
    if not (outside := beyond > _ULPS * EPS * np.abs(given)).any():
        return ""
    index = int(np.argmax(outside))
    return f"{objective.layout.name(index)} is outside its bounds, by {beyond[index]:.3g}."


def _halted(problem: Problem[Any], halt: Halt) -> MinimumCheck[Any]:
    objective, best = problem.objective, problem.best
    message = wording.halted(halt, objective, Ledger("off", [])).message
    unbounded = halt.status is Status.UNBOUNDED
    return MinimumCheck(
        ok=False,
        message=message if unbounded else f"The check did not finish. {message}",
        decrease=math.inf if unbounded else math.nan,
        lower=_as_given(objective, best) if unbounded and best is not None else None,
        nfev=objective.nfev,
    )


def _as_given(objective: Objective, sample: Sample) -> Any:
    return objective.layout.unflatten(objective.to_user(sample.x).copy())
