"""Polak's model at work under constraints, from one start."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from optframe._calls.calls import Setting
from optframe._calls.residual_function import ResidualFunction
from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.rows import ConstraintRows
from optframe._derivatives.objective import Objective
from optframe._derivatives.point_queries import PointQueries
from optframe._derivatives.squares import SquaresObjective
from optframe._derivatives.stencil import Scheme
from optframe._end.constrained import Restored
from optframe._end.ending import ConstrainedTermination
from optframe._end.limits import make_limits
from optframe._model.algorithm_model import AlgorithmModel, Walk
from optframe._model.ledger import Ledger
from optframe._solver.descent import Descent, first_sample
from optframe._step.constrained import ConstrainedOperator, stop_rule
from optframe._step.solver import Solver, default_method
from optframe._values.arrays import Array
from optframe._values.gradient import Differences
from optframe._values.layout import Layout
from optframe._values.state import State
from optframe._values.status import Halt, Status

# A search for a feasible point that has found none in so many steps gives no verdict.
_MOST_STEPS = 500


class ConstrainedDescent(Descent):
    """The same loop, with the penalty function as c."""

    def __init__(
        self,
        solver: Solver,
        iterates: Iterates,
        ledger: Ledger,
        x0: Array,
        state: Callable[[], State[Any]],
    ) -> None:
        iterates.constraints.move_to(x0)
        values = iterates.constraints.begin(x0)
        start = iterates.begin(first_sample(iterates.objective, x0), values)
        self._ledger, self.iterates = ledger, iterates
        self.operator = operator = ConstrainedOperator(solver, iterates, ledger, start)
        self.termination = ConstrainedTermination(
            iterates, ledger, operator, solver.safeguards, state, least_violation
        )
        self._walk = Walk(AlgorithmModel(operator=self._successor, stop_rule=stop_rule), start)
        self._move = None

    def answer(self, status: Status) -> Sample:
        """The point that a verdict is about, and otherwise the best feasible one if there is one."""
        judged = status.success or status is Status.INFEASIBLE
        return self.here if judged else self.iterates.best or self.here

    def differentiate_best(self) -> None:
        """A run that failed reports its best point, which may be a trial that has no gradient."""
        if (best := self.iterates.best) is not None and best.gradient_norm == np.inf:
            self.iterates.linearize(best)


def least_violation(iterates: Iterates, here: Iterate) -> Restored:
    """Minimize the sum of the squared violations from a point, without calling F.

    It is an ordinary fit, so it too leaves saddles and maxima, and confirms its minimum. Linear
    constraints that have been met are its constraints.
    """
    whole, constraints, model = iterates.objective, iterates.constraints, here.model
    kept = model.rows.caps[: here.values.size] == np.inf
    scales = np.maximum(model.scales, here.violations / 1e3)
    weights = ~kept / np.where(scales > 0, scales, 1.0)
    limits = make_limits(gtol=None, until=None, max_iter=_MOST_STEPS, max_evals=None, max_time=None)

    def excess(x: Array) -> Array:
        values = constraints.values(x)
        return values - np.clip(values, model.lower, model.upper)

    def jacobian(x: Array) -> Array:
        rows: Array = (weights * ((excess(x) != 0) | (model.lower == model.upper)))[:, None]
        return rows * constraints.jacobian(x)

    layout = Layout(here.x.shape)
    function = ResidualFunction(
        lambda x: weights * excess(x), jacobian, paired=False, layout=layout, catch=()
    )
    setting = Setting(
        layout=layout, box=whole.box, scale=None, max_step=whole.max_step, paired=False, noise=0.0, executor=None
    )
    fit = SquaresObjective(function, here.x, setting, Scheme(Differences(), whole.box, here.x.size))
    fit.answer_with(PointQueries(fit))
    fit.recorder = lambda kind, request, compute: (whole.afford(0), compute())[1]
    ledger, start = Ledger("off", []), here.x.copy()
    solver = default_method(squares=True, constrained=bool(kept.any()))
    descent: Descent
    if kept.any():
        linear = Iterates(fit, constraints.linear_part(kept, fit))
        descent = ConstrainedDescent(solver, linear, ledger, start, _no_state)
    else:
        descent = Descent(solver, fit, ledger, start, _no_state)
    try:
        with descent.operator.plugins.listening():
            ending = descent.decide(limits)
            while ending is None and (np.abs(excess(descent.here.x)) > model.tolerances / 10)[~kept].any():
                ending = descent.decide(limits, stalled=not descent.step())
    except Halt as halt:
        if halt.status is not Status.UNBOUNDED:
            raise
        return Restored(here.x, least=False, blocking=kept & False)
    blocking = kept.copy()
    if isinstance(descent.here, Iterate):
        blocking[kept] = descent.here.model.multipliers != 0
    return Restored(descent.here.x, ending is not None and ending.status.success, blocking)


def _no_state() -> State[Any]:
    raise AssertionError("Only a criterion asks for a state, and this run has none")
