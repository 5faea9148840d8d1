"""Registered test problems, by name."""

from typing import cast

from optframe._registry.registry import create
from optframe._values.problem import Problem


def get_problem(name: str) -> Problem:
    """The registered test problem called ``name``.

    Args:
        name: One of the problems that ``optframe plugins`` lists.

    Returns:
        A ``Problem``, with the function, its gradient, a standard start and the known minimum.

    >>> get_problem("rosenbrock").x0
    array([-1.2,  1. ])
    """
    if not isinstance(name, str):
        raise TypeError(f"A problem's name must be text, not {name!r}")
    return cast(Problem, create("problem", name, Problem))
