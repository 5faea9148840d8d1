"""The problems that a plugin is run on, by the check that they belong to, smallest first."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from optframe._compare.entry import problem_task, resolve_problems
from optframe._entry.problem_setup import resolve_gradient
from optframe._values.arrays import Array
from optframe._values.constraint import Constraint
from optframe._values.gradient import Differences
from optframe._values.problem import Problem

Form = Literal["gradient", "hessian", "residuals"]
"""What a problem comes with. A plugin that declines all of one form is given the next."""


class Extras(NamedTuple):
    """F's Hessian, and the residuals r with F = |r|^2 / 2, with their Jacobian."""

    hess: Callable[[Array], Array]
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]


@attrs.frozen(eq=False, init=False)
class Case(Problem):
    """A problem that can take every form."""

    extras: Extras | None = attrs.field(default=None, kw_only=True, repr=False)

    def __init__(self, *arguments: Any, extras: Extras | None, **keywords: Any) -> None:
        Problem.__init__(self, *arguments, **keywords)
        object.__setattr__(self, "extras", extras)


def _bowl(n: int) -> Case:
    """Convex, with a quartic term so that no method ends in one step."""
    weights, centre = np.linspace(1.0, 10.0, n), np.linspace(1.0, 2.0, n)
    roots = np.sqrt(2 * weights)

    def fun(x: Array) -> float:
        offset = x - centre
        return float(weights @ offset**2 + (offset**4).sum())

    def jac(x: Array) -> Array:
        offset = x - centre
        return 2 * weights * offset + 4 * offset**3

    return Case(
        "a convex bowl",
        fun,
        np.linspace(-1.3, -0.4, n),
        jac=jac,
        extras=Extras(
            lambda x: np.diag(2 * weights + 12 * (x - centre) ** 2),
            lambda x: np.concatenate([roots * (x - centre), math.sqrt(2) * (x - centre) ** 2]),
            lambda x: np.vstack([np.diag(roots), math.sqrt(8) * np.diag(x - centre)]),
        ),
    )


def _wells(n: int) -> Problem:
    return Problem(
        "a double well, started where it curves downwards",
        lambda x: float(np.sum((x**2 - 9) ** 2)) / 100,
        np.linspace(0.1, 0.4, n),
        jac=lambda x: x * (x**2 - 9) / 25,
    )


def _valley() -> Problem:
    def jac(x: Array) -> Array:
        across = 200 * (x[1] - x[0] ** 2)
        return np.array([2 * (x[0] - 1) - 2 * x[0] * across, across])

    return Case(
        "Rosenbrock's valley",
        lambda x: float(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2),
        np.array([-1.2, 1.0]),
        jac=jac,
        extras=Extras(
            lambda x: (
                200 * np.array([[6 * x[0] ** 2 - 2 * x[1] + 0.01, -2 * x[0]], [-2 * x[0], 1]])
            ),
            lambda x: math.sqrt(2) * np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]),
            lambda x: math.sqrt(2) * np.array([[-20 * x[0], 10], [-1, 0]]),
        ),
    )


def _ramp(n: int) -> Problem:
    """Huber's function: on its flanks a step leaves the gradient exactly as it was."""
    return Problem(
        "a bowl with straight sides, where the gradient does not change",
        lambda x: float(np.sum(np.where(np.abs(x) < 1, x * x / 2, np.abs(x) - 0.5))),
        np.linspace(7.3, 12.1, n),
        jac=lambda x: np.clip(x, -1.0, 1.0),
    )


def _barrier(n: int) -> Problem:
    return Problem(
        "a barrier, undefined unless x > 0",
        lambda x: float(np.sum(20 * x - np.log(x))) if (x > 0).all() else math.inf,
        np.linspace(1.0, 2.0, n),
        jac=lambda x: 20 - 1 / x,
    )


def _scaled(problem: Case, f_unit: float, x_unit: float) -> Case:
    fun, jac, extras, root = problem.fun, problem.jac, problem.extras, math.sqrt(f_unit)
    assert jac is not None
    assert extras is not None
    return Case(
        f"{problem.name}, with F scaled by {f_unit:g} and x by {x_unit:g}",
        lambda x: f_unit * fun(x / x_unit),
        problem.x0 * x_unit,
        jac=lambda x: f_unit / x_unit * jac(x / x_unit),
        extras=Extras(
            lambda x: f_unit / x_unit**2 * extras.hess(x / x_unit),
            lambda x: root * extras.residuals(x / x_unit),
            lambda x: root / x_unit * extras.jacobian(x / x_unit),
        ),
    )


def _boxed(problem: Problem, *bounds: tuple[float | None, float | None]) -> Problem:
    return attrs.evolve(problem, name=f"{problem.name}, in the box {list(bounds)}", bounds=bounds)


def _from_origin(problem: Problem) -> Problem:
    start = np.zeros(problem.x0.size)
    return attrs.evolve(problem, name=f"{problem.name}, started at 0", x0=start)


def _under(problem: Problem, *constraints: Constraint) -> Problem:
    names = " and ".join(str(constraint.name) for constraint in constraints)
    return attrs.evolve(problem, name=f"{problem.name}, with {names}", constraints=constraints)


def _ball(radius: float, limit: Literal["upper", "equals"]) -> Constraint:
    name = f"x @ x {'<=' if limit == 'upper' else '=='} {radius**2:g}"
    limits: dict[str, Any] = {limit: radius**2}
    return Constraint(lambda x: x @ x, **limits, jac=lambda x: 2 * x, name=name)


def _total(n: int, value: float) -> Constraint:
    return Constraint.linear(np.ones(n), equals=value, name=f"sum(x) == {value:g}")


DEAD_END = Problem(
    "a gradient of the wrong sign, so that no step lowers F",
    lambda x: float(x @ x),
    np.array([1.0, 2.0]),
    jac=lambda x: -2 * x,
)
_CONFLICT = _under(_bowl(2), _ball(1, "upper"), _total(2, 3))
UNSOLVABLE = (DEAD_END, _CONFLICT)
"""Nothing can solve these, so they count towards neither speed nor repairs."""

CONSTRAINTS = "constraints"
"""The check that only a direction which uses constraints gets."""

_UNITS = [(1e-12, 1.0), (1e12, 1.0), (1.0, 1e-12), (1.0, 1e12), (1e12, 1e-12), (1e-12, 1e12)]

CASES = {
    "protocol": (
        _bowl(2),
        _from_origin(_bowl(2)),
        _wells(2),
        _ramp(2),
        _barrier(2),
        _valley(),
        DEAD_END,
        _bowl(3),
        _bowl(10),
        _bowl(50),
    ),
    "n = 1": (_bowl(1), _wells(1), _ramp(1), _barrier(1)),
    "extreme scales": tuple(_scaled(_bowl(2), *units) for units in _UNITS),
    "bounds": (
        _boxed(_bowl(2), (None, 0.5), (None, None)),
        _boxed(_bowl(2), (-1.3, 0.0), (-0.4, 0.0)),
        _boxed(_valley(), (-2.0, 0.5), (0.5, None)),
        _boxed(_bowl(3), (None, None), (0.0, 0.0), (-5.0, 5.0)),
        _boxed(_bowl(3), (1.5, None), (None, None), (None, None)),
    ),
    CONSTRAINTS: (
        _under(_bowl(2), _ball(1, "upper")),
        _under(_bowl(1), _ball(0.5, "upper")),
        _under(_bowl(2), _ball(9, "upper")),
        _under(_from_origin(_bowl(2)), _ball(1, "equals")),
        _under(_valley(), _ball(1, "upper")),
        _under(_bowl(2), _total(2, 1), _total(2, 1), _ball(9, "upper")),
        _CONFLICT,
        _under(_scaled(_bowl(2), 1e-6, 1e3), _ball(1e3, "upper")),
        _under(_boxed(_bowl(3), (0.0, None), (None, None), (None, 1.0)), _total(3, 1)),
        _under(_bowl(10), _total(10, 5), _ball(2, "upper")),
    ),
}


def cases_in(form: Form) -> dict[str, tuple[Problem, ...]]:
    """The cases that can take a form, by their check."""
    return {
        check: tuple(case for case in group if form == "gradient" or isinstance(case, Case))
        for check, group in CASES.items()
    }


def usable_problems(given: Iterable[Problem | str]) -> list[Problem]:
    """An author's own problems, tried at their starts so that no plugin is blamed for them."""
    problems = list(resolve_problems(given))
    for problem in problems:
        # A comparison refuses a named difference formula, but the kit has no reason to.
        differenced = isinstance(resolve_gradient(problem.jac), Differences)
        tried = attrs.evolve(problem, jac=None) if differenced else problem
        if (first := _at_start(tried)) != (again := _at_start(tried)):
            what = "F" if first[0] != again[0] else "a constraint"
            raise ValueError(
                f"Problem {problem.name!r} gave two values of {what} at its start. The kit repeats "
                f"runs and compares them, so {what} must be deterministic."
            )
    return problems


def _at_start(problem: Problem) -> list[float]:
    task = problem_task(problem)
    rows = () if task.constraints is None else task.constraints.rows.values(task.x0)
    return [task.first, *rows]
