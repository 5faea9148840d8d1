"""What a built-in plugin spends on the same runs, to set beside the cost of the one under test."""

import functools
import time
from collections.abc import Iterable
from typing import NamedTuple

from optframe._conformance.cases import CASES, Form
from optframe._conformance.trial import DIRECTION, Role, Setup, built_in
from optframe._values.problem import Problem


class Cost(NamedTuple):
    """How one run ended, and its evaluations of F."""

    solved: bool
    evaluations: int


def in_words(costs: Iterable[Cost]) -> str:
    """The totals of some runs, for the report."""
    solved, evaluations = map(sum, zip(*costs, strict=True))
    return f"{solved} solved, {evaluations} evaluations"


def yardstick_name(role: Role, problem: Problem) -> str:
    """The built-in to compare with on a problem."""
    return "sqp" if role is DIRECTION and problem.constraints else role.yardstick


def yardstick_cost(setup: Setup) -> Cost:
    """The cost of the role's yardstick in this setup."""
    setup.progress.trial, setup.progress.began = None, time.monotonic()
    # An author's own function may have changed since it was last run.
    ours = any(setup.problem in group for group in CASES.values())
    return (_remembered if ours else _cost)(setup.role, setup.problem, setup.partner, setup.form)


def _cost(role: Role, problem: Problem, partner: str, form: Form) -> Cost:
    setup = Setup(role, problem, partner, form=form)
    with setup.begin(setup.solver(built_in(role.kind, yardstick_name(role, problem)))) as run:
        result = run.finish()
    return Cost(result.success, result.nfev)


_remembered = functools.cache(_cost)
