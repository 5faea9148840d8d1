"""Polak's model at work on a smooth F, from one start."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from optframe._calls.sample import Sample
from optframe._curvature.noise import update_noise
from optframe._derivatives.objective import Objective
from optframe._end.ending import ConstrainedTermination, Termination
from optframe._end.limits import Limits
from optframe._model.algorithm_model import AlgorithmModel, Walk
from optframe._model.ledger import Ledger
from optframe._step.merit import Move, stop_rule
from optframe._step.operator import Operator
from optframe._step.plain import PlainMerit
from optframe._step.solver import Solver
from optframe._values.arrays import Array
from optframe._values.errors import UndefinedStart
from optframe._values.state import State
from optframe._values.status import Ending, Status


class Descent:
    """Joins the three jobs: the operator takes the steps, and the ending decides between them."""

    operator: Operator[Any, Any]
    termination: Termination | ConstrainedTermination

    def __init__(
        self,
        solver: Solver,
        objective: Objective,
        ledger: Ledger,
        x0: Array,
        state: Callable[[], State[Any]],
    ) -> None:
        start = first_sample(objective, x0)
        self._ledger, self._objective = ledger, objective
        merit = PlainMerit(solver.safeguards, objective, ledger, start)
        self.operator = Operator(solver, merit, objective, ledger, start)
        self.termination = Termination(objective, ledger, merit.progress, start, state)
        self._walk = Walk(AlgorithmModel(operator=self._successor, stop_rule=stop_rule), start)
        self._move: Move | None = None

    @property
    def here(self) -> Sample:
        """The current point."""
        return self._walk.point

    def answer(self, status: Status) -> Sample:
        """The point that a result with this status reports."""
        objective, here = self._objective, self.here
        best = objective.tally.best_with_gradient or here
        # A verdict of convergence is about the current point, so that wins a tie in rounding.
        settled = status in (Status.CONVERGED, Status.PRECISION_LIMIT)
        tie = here.level - objective.floor.resolution(here.level) if settled else here.fun
        return here if best.fun >= tie else best

    def differentiate_best(self) -> None:
        """A run that failed reports its best point, which may be a trial that has no gradient."""
        assert self._objective.tally.best is not None
        self._objective.gradient(self._objective.tally.best)

    def step(self) -> bool:
        """Take one step. False if the descent check fails."""
        ledger = self._ledger
        ledger.iteration = ledger.steps + 1
        moved = self._walk.advance()
        ledger.steps += moved
        return moved

    def decide(self, limits: Limits, *, stalled: bool = False) -> Ending | None:
        """The ending, or None if the run goes on."""
        decision = self.termination.decide(self._walk.point, limits, stalled, self._move)
        if isinstance(decision, Move):
            self._move = decision
            return None
        if self._move is not None and self._move.to is self.here:
            self._move = None
        return decision

    def _successor(self, here: Sample) -> Sample:
        after: Sample = self.operator.successor(here, self._move)
        return after


def first_sample(objective: Objective, x0: Array) -> Sample:
    """The start with its gradient, or an error that says why no run can begin there."""
    objective.move_to(x0)
    sample = objective.sample(x0)
    if not math.isfinite(sample.fun):
        raise UndefinedStart(
            "F(x0) is not finite: fun returned NaN or inf, or raised an error that catch "
            "names. Start from a point where F is defined."
        )
    jac = objective.gradient(sample)
    if not (finite := np.isfinite(jac)).all():
        index = int(np.argmin(finite))
        raise UndefinedStart(
            f"The gradient at x0 is not finite: {objective.layout.mention(index, 'component')} is "
            f"{jac[index]}. Start from a point where F is smooth."
        )
    if not objective.given and objective.contradicted(sample):
        update_noise(objective, sample)
    return sample
