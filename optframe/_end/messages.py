"""The sentences that explain each ending."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate, Iterates
from optframe._constraints.rows import ConstraintRows
from optframe._derivatives.objective import Objective
from optframe._examine.answers import Way
from optframe._values.arrays import Array, Mask, norm
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.listing import listed
from optframe._values.quadratic_model import Model

_MOST_NAMES = 5

NO_STEP = "No step lowers F, at a point that is not shown to be a minimum."
NONE_FEASIBLE = "No feasible point was found."
LAGRANGIAN = "Under constraints, the gradient is that of the Lagrangian."
FLOOR = "x is as close to a minimum as the noise in F lets it be found."
_UNCONFIRMED = (
    "No step lowers F within the constraints, but their multipliers do not confirm a minimum."
)
_FIXED = {
    Cause.NO_MULTIPLIERS: f"{_UNCONFIRMED} Try another start.",
    Cause.DEPENDENT_GRADIENTS: (
        f"{_UNCONFIRMED} The gradients of the active constraints and bounds depend on each other "
        "here. Drop any that repeats the others, or try another start."
    ),
    Cause.CONSTANT: (
        "F does not change at all near this point, so there is no slope to follow. Check that F "
        "depends on x, and is not rounded coarsely, or start where it is not flat."
    ),
    Cause.FUNNEL: (
        "F falls into a funnel that is narrower than the rounding of x, so it may have no minimum. "
        "A fitted variance that shrinks to zero does that. Give bounds, or add a penalty."
    ),
    Cause.UNDEFINED: (
        "F is not finite just beyond this point, in the direction in which it falls. Give bounds "
        "that keep x inside F's domain."
    ),
}
_INEXACT_GRADIENT = (
    "The gradient is slightly out, as one from forward differences would be. To get closer, give "
    "an exact one, or leave jac out."
)


def precision_limit(here: Sample, *, inexact: bool) -> str:
    """For a minimum that F, or an ``inexact`` gradient, is too coarse to confirm further."""
    if inexact:
        return f"x is a minimum to within the error in its slopes. {_INEXACT_GRADIENT}"
    advice = " Central differences would get closer than these forward ones." if here.coarse else ""
    return (
        "x is as accurate as F and its gradient allow: any further decrease is smaller than the "
        f"rounding error or noise in F. The gradient's norm is {here.gradient_norm:.2g}.{advice}"
    )


def tested(model: Model) -> str:
    """For the report's last row."""
    free, count = int(model.free.sum()), model.tested
    text = f"The curvature was tested in {count:,} of {free:,} directions"
    if 0 < count < free:
        return f"{text}, which were chosen where the run's own steps had shown least."
    return f"{text}."


def fault(diagnosis: Diagnosis, decrease: float) -> str:
    """For a point that is not confirmed. F's model promises this ``decrease`` there."""
    if diagnosis.fault in _FIXED:
        return _FIXED[diagnosis.fault]
    if diagnosis.fault is Cause.NO_DESCENT:
        advice = "Give x_scale if the variables differ greatly in size, or try another start."
        advice = _INEXACT_GRADIENT if diagnosis.slope_error else advice
        return f"F should still fall by about {decrease:.2g}, but no step lowers it. {advice}"
    if diagnosis.fault is Cause.KINK:
        return (
            f"F looks non-smooth here: {diagnosis.detail} across a kink or a step. Smooth it "
            "(sqrt(t**2 + 1e-8) for abs(t), say), or use a non-smooth method."
        )
    if diagnosis.fault is Cause.KINKED_CONSTRAINT:
        return (
            f"The constraint {diagnosis.detail} looks non-smooth here: its slope jumps across a "
            "kink. Write it as several smooth constraints, as -1 <= t <= 1 stands for abs(t) <= 1."
        )
    if diagnosis.fault is Cause.VANISHING_GRADIENT:
        return (
            f"The gradient of the constraint {diagnosis.detail} vanishes here, so it cannot show "
            "whether x is a minimum. Write it in another form, or try another start."
        )
    if diagnosis.fault is Cause.WRONG_GRADIENT:
        return (
            f"The gradient does not match F: {diagnosis.detail}. Correct jac (check_gradient tests "
            "every component), or leave it out to use differences."
        )
    if diagnosis.fault is Cause.WRONG_JACOBIAN:
        return (
            f"A constraint's Jacobian does not match its values: {diagnosis.detail}. Correct its "
            "jac, or leave that out to use differences. A kink in the constraint has the same "
            "effect."
        )
    return diagnosis.detail


def unbounded(objective: Objective) -> str:
    """For a run that diverged."""
    assert objective.tally.best is not None
    fun, distance = objective.tally.best.fun, norm(objective.to_user(objective.tally.best.x))
    if objective.lower_limit > -math.inf:
        return (
            f"x has run off to |x| = {distance:.3g}, with F = {fun:.3g} still falling. Give "
            "bounds, or try another start."
        )
    return (
        f"F looks unbounded below: it is still falling at F = {fun:.3g}, where "
        f"|x| = {distance:.3g}. Check its sign (this minimizes), or give bounds."
    )


def noise(level: float) -> str:
    """For an F whose noise limits the answer."""
    return (
        f"F carries noise of about {level:.1e}, which limits the accuracy. To do better, make F "
        "repeatable or more precise."
    )


def roughness(level: float) -> str:
    """For an F that is smooth close up, but has jumps and dips on a wider scale."""
    return (
        f"F is rough: it has jumps or dips that act as noise of about {level:.1e}, which limits "
        "the accuracy. If F runs an ODE solver or another inner iteration, tighten its tolerance."
    )


def bounds(objective: Objective, here: Sample) -> str:
    """Which variables are fixed, or at a bound. Empty if none is."""
    if (box := objective.box) is None:
        return ""
    fixed = box.lower == box.upper
    groups = {
        "fixed by {} bounds": fixed,
        "at {} lower bound": ~fixed & (here.x <= box.lower),
        "at {} upper bound": ~fixed & (here.x >= box.upper),
    }
    clauses = []
    for place, mask in groups.items():
        if indices := np.flatnonzero(mask).tolist():
            where = place.format(_verb(indices, "its", "their"))
            clauses.append(f"{_names(objective, indices)} {_verb(indices, 'is', 'are')} {where}.")
    return " ".join(clauses)


def minimum(model: Model, decrease: float, *, constrained: bool) -> str:
    """For a confirmed minimum."""
    if not model.free.any() and constrained:
        return "x is a local minimum: the constraints and bounds determine every variable."
    if not model.free.any():
        return "x is a local minimum: every variable is held at a bound."
    text = f"x is a local minimum. F is estimated to be within {decrease:.1g} of its lowest value."
    if model.complete:
        return text
    return f"{text} That is a lower estimate: not every direction was tested."


def lower_point(gain: float, way: Way) -> str:
    """For a point that is no minimum."""
    how = "along a direction of negative or no curvature" if way is Way.SURVEY else "nearby"
    return f"x is not a local minimum: F falls by at least {gain:.2g} {how}."


def runaway(objective: Objective, here: Sample, direction: Array) -> str:
    """For variables that are on their way to infinity."""
    indices, x = leading_variables(objective, here, [direction]), objective.to_user(here.x)
    farthest = max(indices, key=lambda index: abs(x[index]))
    return (
        f"F levels off as {_names(objective, indices)} {_verb(indices, 'runs', 'run')} away "
        f"({objective.layout.name(farthest)} = {x[farthest]:.3g}), so there may be no minimum "
        "at any finite x. Add a penalty or bounds, or try another start."
    )


def flat(objective: Objective, here: Sample, model: Model, flats: Sequence[Array]) -> str:
    """For directions in which x is not determined."""
    directions = "one direction" if len(flats) == 1 else f"{len(flats)} directions"
    if model.tested < model.free.sum():
        directions = f"at least {directions}"
    names = _names(objective, leading_variables(objective, here, flats))
    return f"F is flat in {directions}, so it does not determine {names}."


def active(constraints: ConstraintRows, here: Sample, *, success: bool) -> str:
    """Which constraints are at a limit. A success may stop just short of one with a multiplier."""
    rows = []
    if isinstance(here, Iterate):
        at_limit = here.model.gaps <= 100 * here.model.tolerances
        rows = np.flatnonzero(at_limit | (success & (here.model.multipliers != 0))).tolist()
    if not rows:
        return "No constraint is active."
    names = _listed(constraints.name, rows)
    return f"The active {_verb(rows, 'constraint is', 'constraints are')} {names}."


def infeasible(iterates: Iterates, here: Iterate, blocking: Mask) -> str:
    """For a least violation above 0. ``blocking`` are rows that hold, but are in the way."""
    objective, constraints = iterates.objective, iterates.constraints
    rows = np.flatnonzero((here.violations > here.model.tolerances) | blocking).tolist()
    what = f"{_listed(constraints.name, rows)} cannot {_verb(rows, 'be met', 'be met together')}"
    if objective.box is not None:
        held = (objective.box.room(here.x) <= 0) & here.model.jacobian[rows].any(axis=0)
        if indices := np.flatnonzero(held).tolist():
            what += f" within the bounds of {_names(objective, indices)}"
    return (
        f"The constraints look infeasible: {what}. No point near x violates them less, and the "
        f"largest violation is {here.violations.max():.3g}. Loosen a limit, or try another start."
    )


def not_restored(constraints: ConstraintRows, here: Iterate) -> str:
    """For a violation that would not fall, at a point that is not shown to be its minimum."""
    rows = np.flatnonzero(here.violations > here.model.tolerances).tolist()
    return (
        f"No step brings x closer to {_listed(constraints.name, rows)}, and the violation is still "
        f"{here.violations.max():.3g}. Try another start."
    )


def violated(constraints: ConstraintRows | None, here: Sample) -> str:
    """Which constraints do not hold. Empty if all do."""
    if constraints is None or not isinstance(here, Iterate):
        return ""
    if not (rows := np.flatnonzero(here.violations > here.model.tolerances).tolist()):
        return ""
    return f"x violates {_listed(constraints.name, rows)}, by up to {here.violations.max():.3g}."


def leading_variables(objective: Objective, here: Sample, directions: Iterable[Array]) -> list[int]:
    """The variables that some directions move noticeably."""
    moves = np.abs(list(directions)) / objective.sizes(here.x)
    shares = (moves / moves.max(axis=1, keepdims=True)).max(axis=0)
    return [int(index) for index in np.flatnonzero(shares > 0.02)]


def _names(objective: Objective, indices: list[int]) -> str:
    return _listed(objective.layout.name, indices)


def _listed(name: Callable[[int], str], indices: list[int]) -> str:
    return listed(name, indices, _MOST_NAMES)


def _verb(indices: list[int], one: str, many: str) -> str:
    return one if len(indices) == 1 else many
