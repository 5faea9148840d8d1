"""A problem as the ending sees it: F, and the points at which it may be judged.

Without constraints, every point is feasible, and the surface through it is the whole space.
"""

import contextlib
import math
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.linear_model import NEAR
from optframe._constraints.rows import ConstraintRows
from optframe._constraints.start import nearest_start
from optframe._constraints.surface import Surface
from optframe._curvature.diagnosis import diagnose, slopes_are_real
from optframe._curvature.noise import update_noise
from optframe._derivatives.lengths import Lengths, shrunk
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.errors import UndefinedStart
from optframe._values.floor import Floor
from optframe._values.status import Status

At = TypeVar("At", bound=Sample)

# A forward difference will not do for the multipliers if rounding may spoil this share of it.
_BLURRED = 1e-2
# A noisy run may end so many noise levels short of a limit.
_NOISE_LEVELS = 100.0


@attrs.frozen(eq=False)
class WholeSpace:
    """The surface of no constraints. Its members mean what those of ``Surface`` do."""

    objective: Objective
    origin: Sample
    active = 0

    def problem(self, floor: Floor, lengths: Lengths, fall: float) -> tuple[Objective, Sample]:
        return self.objective.knowing(floor, lengths), self.origin

    def coordinates(self, x: Array) -> Array:
        return x

    def lift(self, sample: Sample) -> Sample:
        return sample

    def tangent(self, offset: Array) -> Array:
        return offset

    def slack_cost(self, sample: Sample) -> float:
        return 0.0

    def objection(self, at: Sample) -> Diagnosis | None:
        return None

    def explain(self, diagnosis: Diagnosis) -> Diagnosis:
        return diagnosis


class Problem(Generic[At]):
    """F within its bounds."""

    constraints: ConstraintRows | None = None

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    @property
    def best(self) -> Sample | None:
        """The lowest feasible point so far, if there has been one."""
        return self.objective.tally.best

    def begin(self, x0: Array) -> Sample:
        """The first point of a run from ``x0``."""
        return self.begin_at(x0)

    def begin_at(self, x0: Array) -> Sample:
        """That very point with its gradient, or an error that says why no run can begin there."""
        objective = self.objective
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
                f"The gradient at x0 is not finite: {objective.layout.mention(index, 'component')} "
                f"is {jac[index]}. Start from a point where F is smooth."
            )
        if not objective.given and objective.contradicted(sample):
            update_noise(objective, sample)
        return sample

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        """The context in which a run takes its steps."""
        return contextlib.nullcontext()

    def feasible(self, at: At) -> bool:
        """Whether every constraint holds."""
        return True

    def projected(self, at: At, *, far: bool = False) -> At | None:
        """The point itself if it is feasible, or else one close by, or even ``far``, that is."""
        return at

    def may_creep(self, x: Array, first_x: Array) -> bool:
        """Whether x has moved as it does in a curved valley, which no straight step can follow."""
        objective = self.objective  # In a fit, an amplitude may grow while a rate sinks to 0.
        grown = objective.can_refit and objective.learned.grown(x, first_x).any()
        return bool(grown and shrunk(x, first_x).any())

    def surface(self, at: At) -> WholeSpace | Surface:
        """The surface of the constraints that are active at a point."""
        return WholeSpace(self.objective, at)

    def refine(self, at: At) -> bool:
        """Make the derivatives at a point more accurate, if they need that. True if it was done."""
        return self.objective.refine(at)

    def measure_constraints(self, at: At, *, stuck: bool) -> None:
        """Make the constraints' derivatives fit for a verdict."""

    def wrong_derivative(self, at: At, *, gradient_too: bool) -> Diagnosis | None:
        """A given derivative that is wrong, and that F's values on the surface would not name."""
        return None

    def adopt(self, floor: Floor, lengths: Lengths) -> None:
        """Take over what an examination has measured."""
        self.objective.adopt(floor, lengths)

    def lowest(self, below: At, margin: float = 0.0) -> Sample | None:
        """The lowest feasible point evaluated, if it lies ``below`` another by a ``margin``."""
        best, limit = self.best, below.reference - margin
        found = self.objective.lowest(below) if best is not None and best.fun < limit else None
        return found if found is not None and found.fun < limit else None

    def answer(self, here: At, status: Status) -> Sample:
        """The point that is reported by a run that ends ``here`` with this status."""
        best = self.objective.tally.best_with_gradient or here
        # A verdict of convergence is about the current point, so that wins a tie in rounding.
        settled = status in (Status.CONVERGED, Status.PRECISION_LIMIT)
        tie = (
            here.reference - self.objective.floor.resolution(here.reference)
            if settled
            else here.fun
        )
        return here if best.fun >= tie else best

    def differentiate_best(self) -> None:
        """A run that failed reports its best point, which may be a trial that has no gradient."""
        assert self.objective.tally.best is not None
        self.objective.gradient(self.objective.tally.best)


class ConstrainedProblem(Problem[Iterate]):
    """F under constraints."""

    constraints: ConstraintRows

    def __init__(self, objective: Objective, constraints: ConstraintRows) -> None:
        super().__init__(objective)
        self.constraints, self.iterates = constraints, Iterates(objective, constraints)

    @property
    def best(self) -> Iterate | None:
        """The objective's own lowest may be infeasible."""
        return self.iterates.best

    def begin(self, x0: Array) -> Iterate:
        """Within the linear constraints, unless F or another constraint is undefined there."""
        if (nearest := nearest_start(self.objective, self.constraints, x0)) is not x0:
            with contextlib.suppress(UndefinedStart):
                return self.begin_at(nearest)
        return self.begin_at(x0)

    def begin_at(self, x: Array) -> Iterate:
        """With the constraints' values and Jacobian."""
        values = self.constraints.begin(x)
        plain = super().begin_at(x)
        self.objective.first_fun = plain.fun  # F may have been undefined at an earlier start.
        return self.iterates.begin(plain, values)

    def feasible(self, at: Iterate) -> bool:
        """Each to within its rounding or its noise."""
        return self.iterates.feasible(at)

    def projected(self, at: Iterate, *, far: bool = False) -> Iterate | None:
        """Slow steps along a curved constraint may never leave x quite on it."""
        if self.feasible(at):
            return at
        return self.iterates.projected(at) if far or at.model.nearly_feasible else None

    def may_creep(self, x: Array, first_x: Array) -> bool:
        """A curved constraint is such a valley too."""
        return bool(self.objective.learned.grown(x, first_x).any())

    def surface(self, at: Iterate) -> Surface:
        """Its coordinates are the slacks, and the variables that those leave free."""
        return Surface(self.iterates, at)

    def multipliers(self, at: Iterate) -> Array:
        """Those of the rows, at a point that all but satisfies them. It evaluates nothing."""
        with np.errstate(all="ignore"):
            noise, found = self.objective.floor.noise, self.surface(at).reported_multipliers(at)
            if found is not None and not noise:
                return found
            return at.model.reached_multipliers(_NOISE_LEVELS * noise)[: at.values.size]

    def refine(self, at: Iterate) -> bool:
        """Those of F and of the constraints."""
        return self.iterates.refine(at)

    def measure_constraints(self, at: Iterate, *, stuck: bool) -> None:
        """Noise in differences could make constraints that repeat each other look independent."""
        self.iterates.refine(at, gradient=False)
        if stuck or self.constraints.differenced:
            self.iterates.allow_for_noise(at)
        # The multipliers rest on F's slopes across the surface, which the examination never tests.
        objective, every = self.objective, np.ones(at.x.size, dtype=bool)
        near = at.model.gaps <= NEAR * at.model.scales
        if objective.exact or not (near.any() or at.model.multipliers.any()):
            return
        terms = np.abs(at.model.multipliers) @ np.abs(at.model.jacobian)
        errors = objective.floor.resolution(at.fun) / objective.steps(at.plain, 1)
        blurred = at.plain.coarse and (errors > _BLURRED * terms)[terms > 0].any()
        if blurred or not slopes_are_real(objective, at.plain, every):
            update_noise(objective, at.plain)
            objective.refine(at.plain)
            self.iterates.linearize(at)

    def wrong_derivative(self, at: Iterate, *, gradient_too: bool) -> Diagnosis | None:
        """A Jacobian takes two calls to test. F's gradient takes many, so it waits for a cause."""
        objective, model = self.objective, at.model
        if wrong := self.constraints.wrong_entry(at.x, model.jacobian, model.rounding):
            return wrong
        if not (gradient_too and objective.given):
            return None
        apart = objective.knowing(objective.floor, objective.learned)
        diagnosis = diagnose(apart, at.plain, look_aside=False)
        return diagnosis if diagnosis.fault is Cause.WRONG_GRADIENT else None

    def adopt(self, floor: Floor, lengths: Lengths) -> None:
        """They were measured on a surface, and do not hold off it."""

    def lowest(self, below: Iterate, margin: float = 0.0) -> Iterate | None:
        """It must be lower by more than any violation that counts as none could explain."""
        best, model = self.iterates.best, below.model
        excused = 2 * float(np.abs(model.multipliers) @ model.tolerances)
        excused += margin + self.objective.cancellation(below.fun)
        if best is None or not best.fun < below.fun - excused:
            return None
        usable = best.gradient_norm < math.inf or self.iterates.linearize(best)
        return best if usable and self.feasible(best) else None

    def answer(self, here: Iterate, status: Status) -> Sample:
        """The point that a verdict is about, and otherwise the best feasible one, if any."""
        judged = status.success or status is Status.INFEASIBLE
        return here if judged else self.iterates.best or here

    def differentiate_best(self) -> None:
        """With the constraints' Jacobian."""
        if (best := self.iterates.best) is not None and best.gradient_norm == math.inf:
            self.iterates.linearize(best)


def make_problem(objective: Objective, constraints: ConstraintRows | None) -> Problem[Any]:
    """F under any constraints."""
    return Problem(objective) if constraints is None else ConstrainedProblem(objective, constraints)
