"""Chooses how the curvature at a point is measured."""

from collections.abc import Sequence

import numpy as np

from optframe._calls.calls import LARGE
from optframe._calls.sample import Sample
from optframe._curvature.dense import differenced_model, supplied_model
from optframe._curvature.lanczos import Lanczos
from optframe._derivatives.checked_hessians import CheckedHessians, generic_direction
from optframe._derivatives.hessian_differences import CheckedDifferences
from optframe._derivatives.lengths import compact
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, Mask
from optframe._values.point import Point
from optframe._values.quadratic_model import Model

# The probes of one measurement: at least and at most so many, and in between this share of the
# run's steps, since a problem that took many steps has many directions that matter.
_FEWEST_PROBES, _MOST_PROBES, _PROBES_A_STEP = 8, 60, 0.3
# The share if a probe costs n calls, or if n is so large that probes would seldom finish the test.
_PROBES_A_STEP_IF_EXPENSIVE = 0.08
# Without a gradient, one probe costs about as much as five rows of the whole Hessian.
_ROWS_A_PROBE = 5
# Up to this size, all the eigenvalues of the user's Hessian take well under a second.
_DENSE_LIMIT = 1000
# Up to this size, a model that is in doubt is measured again, one variable at a time.
_MOST_ONE_BY_ONE = 300
# A variable counts as on its bound within this share of a difference step.
_TOUCHING = 1e-3


def measure_curvature(
    objective: Objective, here: Sample, recent: Sequence[Point], *, steps: int, close: float
) -> Model:
    """The model at ``here``, with probes in proportion to the run's ``steps``.

    ``recent`` are its last points. A large problem is tested in full only if Newton's decrease is
    as small as ``close``.
    """
    free, onto_bounds = _free_variables(objective, here)
    expensive = here.x.size > LARGE or not objective.exact
    share = _PROBES_A_STEP_IF_EXPENSIVE if expensive else _PROBES_A_STEP
    budget = int(min(max(_FEWEST_PROBES, share * steps), _MOST_PROBES))
    model = _whole(objective, here, free, budget) or _sampled(
        objective, here, free, recent, budget, close
    )
    return model if onto_bounds is None else model._replace(step=model.step + onto_bounds)


def _whole(objective: Objective, here: Sample, free: Mask, budget: int) -> Model | None:
    """The model in every direction, or None if that would cost too much."""
    hessians = _users_hessians(objective)
    if not free.any():
        return Model.from_roots(free, np.zeros((0, free.size)), np.zeros(0), [])
    if (model := objective.own_model(here, free)) is not None:
        return model
    if hessians and free.size <= (_DENSE_LIMIT if hessians.source == "hess" else budget):
        model = supplied_model(objective, hessians, here, free)
    affordable = free.sum() <= budget * (_ROWS_A_PROBE if objective.from_values else 1)
    return model or (differenced_model(objective, here, free) if affordable else None)


def _sampled(
    objective: Objective,
    here: Sample,
    free: Mask,
    recent: Sequence[Point],
    budget: int,
    close: float,
) -> Model:
    """The model in the directions that Lanczos's process chooses."""
    point, hessians = here.point, _users_hessians(objective)
    if hessians is not None:
        vector = generic_direction(objective, point) * free
        if hessians.error_along(point, point.hessian_times, vector) is not None:
            return Lanczos(objective, here, free, recent, budget=budget).measure(close)
    # If the floor has been measured and does not explain a misfit, the probes were too long.
    for share in (1.0, 1e-3)[: 1 + (objective.noise_measured_at is here)]:
        differences = CheckedDifferences(
            objective, point, compact(share * objective.steps(here, 2))
        )
        lanczos = Lanczos(objective, here, free, recent, budget=budget, differences=differences)
        if (model := lanczos.measure(close)).consistent:
            break
    # Only probes along single variables can each be given a length of their own.
    doubted = objective.noise_measured_at is here and not (model.consistent and model.complete)
    if doubted and objective.exact and free.sum() <= _MOST_ONE_BY_ONE:
        return differenced_model(objective, here, free)
    return model


def _users_hessians(objective: Objective) -> CheckedHessians | None:
    """A provider's are not used, since they would cost every run a second compilation."""
    hessians = objective.hessians
    return hessians if hessians and hessians.source in ("hess", "hessp") else None


def _free_variables(objective: Objective, here: Sample) -> tuple[Mask, Array | None]:
    """The variables that no bound holds, and the step that puts any that nearly touch one on it."""
    point = here.point
    if (bounds := point.bounds) is None:
        return np.ones(point.x.size, dtype=bool), None
    gap = np.where(point.jac > 0, bounds.lower, bounds.upper) - point.x
    touching = (point.jac != 0) & (np.abs(gap) < _TOUCHING * objective.steps(here, 2))
    return ~(bounds.held | touching), np.where(touching, gap, 0.0) if touching.any() else None
