"""Polak's model at work on a smooth F, from one start."""

from collections.abc import Callable
from typing import Any

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate
from optframe._constraints.problem import ConstrainedProblem, Problem
from optframe._end.ending import Stop, Termination, Waiting
from optframe._end.limits import Limits
from optframe._end.trigger import PromiseTrigger, StepTrigger
from optframe._examine.answers import Minimum
from optframe._model.algorithm_model import AlgorithmModel, Walk
from optframe._model.ledger import Ledger
from optframe._step.constrained import PenaltyMerit
from optframe._step.merit import Merit, stop_rule
from optframe._step.operator import Operator
from optframe._step.plain import PlainMerit
from optframe._step.progress import Progress
from optframe._step.solver import Solver
from optframe._values.state import State
from optframe._values.status import Ending


class Descent:
    """Joins two jobs: the operator takes the steps, and the ending decides between them.

    Attributes:
        minimum: What the examination that ended the run found, if it found a minimum.
    """

    operator: Operator[Any, Any]

    def __init__(
        self,
        solver: Solver,
        problem: Problem[Any],
        ledger: Ledger,
        start: Sample,
        state: Callable[[], State[Any]],
        restore: Callable[[Any, Any], Waiting],
        progress: Progress | None = None,
    ) -> None:
        """``progress`` is that of any steps which have led to the ``start``."""
        self.problem, objective, limits = problem, problem.objective, solver.safeguards
        progress = progress or Progress(limits, objective, ledger, start.plain)
        merit: Merit[Any, Any]
        trigger: StepTrigger | PromiseTrigger
        if isinstance(problem, ConstrainedProblem) and isinstance(start, Iterate):
            merit = PenaltyMerit(limits, problem.iterates, ledger, progress, start)
            self.operator = Operator(solver, merit, objective, ledger, start)
            trigger = PromiseTrigger(problem, merit, self.operator)
        else:
            merit = PlainMerit(limits, objective, ledger, progress, start)
            self.operator = Operator(solver, merit, objective, ledger, start)
            trigger = StepTrigger(objective, progress, start)
        self._ledger = ledger
        self._termination = Termination(problem, ledger, progress, trigger, start, state, restore)
        self._walk = Walk(AlgorithmModel(operator=self._successor, stop_rule=stop_rule), start)
        self._waiting: Waiting | None = None
        self.minimum: Minimum | None = None

    @property
    def here(self) -> Sample:
        """The current point."""
        return self._walk.point

    def step(self) -> bool:
        """Take one step. False if the descent check fails."""
        ledger = self._ledger
        ledger.iteration = ledger.steps + 1
        moved = self._walk.advance()
        ledger.steps += moved
        return moved

    def decide(self, limits: Limits, *, stalled: bool = False) -> Ending | None:
        """The ending, or None if the run goes on."""
        decision = self._termination.decide(self._walk.point, limits, stalled, self._waiting)
        if isinstance(decision, Stop):
            self._waiting, self.minimum = None, decision.minimum
            return decision.ending
        self._waiting = decision
        return None

    def _successor(self, here: Sample) -> Sample:
        move = None if self._waiting is None else self._waiting.move
        after: Sample = self.operator.successor(here, move)
        return after
