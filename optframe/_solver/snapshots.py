"""A run as the user sees it: states and results, in the user's units and shape."""

import contextlib
import copy
import math
from typing import Any

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate
from optframe._constraints.problem import ConstrainedProblem
from optframe._constraints.rows import ConstraintRows
from optframe._derivatives.objective import Objective
from optframe._end.messages import NONE_FEASIBLE
from optframe._model.ledger import Ledger
from optframe._solver.descent import Descent
from optframe._step.solver import Solver
from optframe._uncertainty.covariance import Uncertainty
from optframe._values.history import History, Record
from optframe._values.result import Result
from optframe._values.state import State
from optframe._values.status import Ending, Status


@attrs.frozen
class Snapshots:
    """Builds states and results. It evaluates nothing."""

    solver: Solver
    objective: Objective
    ledger: Ledger
    constraints: ConstraintRows | None

    def state(self, descent: Descent, elapsed: float) -> State:
        """The current point."""
        objective, here = self.objective, descent.here
        unflatten, slopes, violation = objective.layout.unflatten, here.point.jac, 0.0
        if isinstance(here, Iterate):
            slopes, violation = here.model.stationarity(), float(here.violations.max(initial=0.0))
        projected = unflatten(objective.gradient_to_user(slopes))
        assert here.jac is not None
        return State(
            unflatten(objective.to_user(here.x)),
            here.fun,
            projected if slopes is here.jac else unflatten(objective.gradient_to_user(here.jac)),
            projected,
            self.ledger.steps,
            objective.nfev,
            objective.tally.njev,
            elapsed,
            descent.operator.merit.info,
            *self.ledger.this_step(),
            nhev=objective.tally.nhev,
            violation=violation,
        )

    def result(
        self,
        descent: Descent | None,
        ending: Ending,
        records: list[Record] | None,
        uncertainty: Uncertainty | None,
    ) -> Result:
        """The best point. ``descent`` is None until the first gradient is known."""
        objective, sample = self.objective, self.answer(descent, ending)
        jac = np.full(sample.x.size, math.nan) if sample.jac is None else sample.jac
        message, covariance, stderr = ending.message, None, None
        never_feasible = descent is not None and descent.problem.best is None
        if never_feasible and not (ending.status.success or ending.status is Status.INFEASIBLE):
            message = f"{message} {NONE_FEASIBLE}"
        if uncertainty is not None:
            message, covariance = f"{message} {uncertainty.remark}".strip(), uncertainty.matrix
            with contextlib.suppress(MemoryError):  # That must not cost the answer.
                covariance = covariance.copy()
            stderr = objective.layout.unflatten(np.sqrt(covariance.diagonal()))
        return Result(
            x=objective.layout.unflatten(objective.to_user(sample.x).copy()),
            fun=sample.fun,
            jac=objective.layout.unflatten(objective.gradient_to_user(jac).copy()),
            residuals=objective.reported_residuals(sample.x),
            nit=self.ledger.steps,
            nfev=objective.nfev,
            njev=objective.tally.njev,
            nhev=objective.tally.nhev,
            status=ending.status,
            message=message + getattr(objective.source, "remark", ""),  # A journal's.
            report=self.ledger.report(),
            method=self._method(descent),
            info={} if descent is None else copy.copy(descent.operator.merit.info),
            history=None if records is None else self._history(records),
            covariance=covariance,
            stderr=stderr,
            **self._under_constraints(descent, sample, ending),
        )

    def answer(self, descent: Descent | None, ending: Ending) -> Sample:
        """The point that the result reports."""
        best = self.objective.tally.best_with_gradient or self.objective.tally.best
        assert best is not None
        return best if descent is None else descent.problem.answer(descent.here, ending.status)

    def _under_constraints(
        self, descent: Descent | None, sample: Sample, ending: Ending
    ) -> dict[str, Any]:
        """The fields of a result that tell of the constraints."""
        if self.constraints is None:
            return {}
        multipliers = np.full(self.constraints.lower.size, math.nan)
        violations = self.constraints.first_violations
        if isinstance(sample, Iterate):
            violations = sample.violations
            usable = sample.gradient_norm < math.inf and ending.status is not Status.INFEASIBLE
            if usable and sample.model.nearly_feasible:
                assert descent is not None and isinstance(descent.problem, ConstrainedProblem)
                multipliers = descent.problem.multipliers(sample)
        elif descent is not None:  # The run has reached no constraint.
            multipliers[:] = 0.0
        violation = float(violations.max(initial=0.0))
        return {"multipliers": self.constraints.split(multipliers), "violation": violation}

    def _method(self, descent: Descent | None) -> str:
        if descent is None:
            return self.solver.label
        parts = descent.operator.plugins.label
        return parts if self.solver.name is None else f"{self.solver.name} ({parts})"

    def _history(self, records: list[Record]) -> History:
        box, to_user = self.objective.box, self.objective.to_user
        bounds = None if box is None else (to_user(box.lower), to_user(box.upper))
        return History(tuple(records), bounds, _constrained=self.constraints is not None)
