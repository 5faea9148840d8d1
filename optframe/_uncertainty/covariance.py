"""The covariance of a fit, from curvature that was measured at the answer."""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from optframe._calls.memory import require_memory
from optframe._calls.sample import Sample
from optframe._constraints.surface import Surface
from optframe._curvature.precise_hessian import measured_axes
from optframe._derivatives.jacobian import Axes, Jacobian
from optframe._derivatives.objective import Objective
from optframe._derivatives.squares import SquaresObjective
from optframe._end.search import Outcome
from optframe._uncertainty.robust_variance import robust_variance
from optframe._values.arrays import Array, Mask, norm
from optframe._values.listing import listed

Covariance: TypeAlias = Literal["nll", "chi2", "residuals"]
"""What F is: minus a log-likelihood, twice that, or half a sum of squares of unknown variance."""

_MOST_NAMES = 10
# At least this many n by n matrices are alive at once.
_MATRICES = 4
# Errors that are good to less than one part in this many are said to be rough.
_ROUGH = 50.0
# The ending's Hessian serves if it leaves this relative error in a variance: by default, and where
# the user has traded accuracy for calls with RemainingDecrease.
_ALLOWED, _ALLOWED_IF_LOOSE = 1e-3, 1e-2
# A Hessian may change by this share within one standard error.
_DRIFT = 0.1
# A variable is idle if its whole size changes F by less than this many times the tolerance.
_IDLE = 10.0
# A curved valley passes for a soft direction, so the error that the ending found counts manyfold.
_SAFETY = 5.0
# The sum of squares is settled once a further step would remove less than this share of it.
_SETTLED, _CHORD_STEPS = 1e-4, 3
# If rounding is more than this share of the residuals, they are averaged over so many points.
_BLURRED, _AVERAGED = 1e-3, 12


class Uncertainty(NamedTuple):
    """A covariance matrix in the user's units, and what the message has to say of it."""

    matrix: Array
    remark: str


def prepare(objective: Objective, kind: object) -> None:
    """Check the user's ``covariance``."""
    if kind is None:
        return
    squares = isinstance(objective, SquaresObjective)
    if not isinstance(kind, str) or not (
        kind in ("nll", "chi2") or (kind == "residuals" and squares)
    ):
        choices = (
            "'residuals' to estimate the variance of the data from the fit, or 'chi2' if each "
            "residual is already divided by its error"
            if squares
            else "'nll' if F is minus a log-likelihood, or 'chi2' if it is a chi-square or "
            "-2 log L ('residuals' is for least_squares)"
        )
        raise ValueError(f"covariance must be {choices}, not {kind!r}")
    size = objective.layout.size
    what = f"The covariance of {size:,} variables"
    require_memory(_MATRICES * size * size, what, "Leave it out.")


def unknown(size: int, reason: str) -> Uncertainty:
    """For a run that cannot give a covariance."""
    matrix = np.broadcast_to(math.nan, (size, size))  # It takes no memory, which may be short.
    return Uncertainty(matrix, f"The errors are NaN, because {reason}.")


def estimate(
    objective: Objective,
    here: Sample,
    kind: Covariance,
    minimum: Outcome | None,
    surface: Surface | None = None,
) -> Uncertainty:
    """The covariance at ``here``. Variables on a bound are taken as fixed there.

    ``minimum`` is what the ending measured, if it measured anything. Under constraints, x may vary
    only along the ``surface`` of the active ones.
    """
    size, box = here.x.size, objective.box
    fixed = np.zeros(size, dtype=bool) if box is None else box.lower == box.upper
    free = np.ones(size, dtype=bool) if box is None else _clear_of_bounds(objective, here)
    idle = free & _without_effect(objective, here, minimum)
    if surface is None or not surface.basis.rows.size:
        axes = _axes(objective, here, free & ~idle, kind, minimum)
    else:
        axes = _axes_on(surface, objective, free, kind)
    unit = _unit(objective, here, kind, axes) if free.any() else 1.0
    matrix = axes.firm.T @ axes.firm
    # A flat direction is scaled to the least variance that it can have. Where even that is the
    # greater part of a variable's, the variable truly moves along it.
    undetermined = idle | (free & ((axes.null**2).sum(axis=0) > matrix.diagonal()))
    sentences = []
    if surface is not None and (surface.basis.slacks == 0).any():
        sentences.append("The errors take the active constraints as exact.")
    if unit == math.inf:
        undetermined = free
        sentences.append("No residual is left over to estimate the variance of the data from.")
    matrix *= unit
    if objective.scale is not None:
        matrix *= np.outer(objective.scale, objective.scale)
    for mask, value in ((~free | undetermined, math.nan), (fixed, 0.0)):
        matrix[mask, :] = matrix[:, mask] = value
    matrix[undetermined, undetermined] = math.inf

    for mask, value_text, one, many in (
        (
            undetermined,
            "infinite",
            "the data do not determine it",
            "the data do not determine them",
        ),
        (~free & ~fixed, "NaN", "it is at a bound", "they are at bounds"),
        (fixed, "0", "it is fixed", "they are fixed"),
    ):
        if mask.sum() == 1:
            sentences.append(f"The error of {_names(objective, mask)} is {value_text}: {one}.")
        elif mask.any():
            sentences.append(f"The errors of {_names(objective, mask)} are {value_text}: {many}.")
    if axes.margin < _ROUGH and (free & ~undetermined).any():
        sentences.append(f"The errors are good to only about {max(1 / axes.margin, 0.02):.0%}.")
    return Uncertainty(matrix, " ".join(sentences))


def _clear_of_bounds(objective: Objective, here: Sample) -> Mask:
    """The variables that are not on a bound, nor within rounding of one."""
    assert objective.box is not None
    return objective.box.room(here.x) > 100 * objective.floor.eps * np.abs(here.x)


def _without_effect(objective: Objective, here: Sample, minimum: Outcome | None) -> Mask | bool:
    """The variables of a runaway that no longer change F. Their tiny slopes would skew the rest."""
    if (
        not (minimum and minimum.survey)
        or minimum.survey.runaway is None
        or not isinstance(objective, SquaresObjective)
    ):
        return False
    changes = (objective.jacobian(here.x).norms * objective.sizes(here.x)) ** 2
    return changes <= minimum.reached.tolerance.limit * _IDLE


def _axes(
    objective: Objective, here: Sample, free: Mask, kind: Covariance, minimum: Outcome | None
) -> Axes:
    """The principal axes of the curvature in the ``free`` variables."""
    if not free.any():
        nothing = np.zeros((0, free.size))
        return Axes(nothing, nothing, math.inf)
    if isinstance(objective, SquaresObjective):
        objective.refine(here)
        return objective.jacobian(here.x).axes(free)
    unit = 2.0 if kind == "chi2" else 1.0
    kept = _from_ending(minimum, free, unit) if minimum and objective.from_values else None
    return kept or measured_axes(objective, here, free, unit)


def _axes_on(surface: Surface, objective: Objective, free: Mask, kind: Covariance) -> Axes:
    """The same along a surface. For a general F, the curvature is that of the Lagrangian."""
    free, here = free.copy(), surface.origin.plain
    free[surface.basis.basic] = surface.basis.slacks != 0
    if isinstance(objective, SquaresObjective) and free.any():
        objective.refine(here)
        whole, tangents = objective.jacobian(here.x), surface.tangent(np.eye(free.size))
        along = Jacobian(whole.dense() @ tangents.T, lambda: np.abs(tangents) @ whole.errors)
        firm, null, margin = along.axes(free)
    else:
        reduced = surface.objective()
        reduced.gradient(start := reduced.sample(surface.start))
        firm, null, margin = _axes(reduced, start, free, kind, None)
    moves = surface.movable(free)
    return Axes(surface.tangent(firm) * moves, surface.tangent(null) * moves, margin)


def _unit(objective: Objective, here: Sample, kind: Covariance, axes: Axes) -> float:
    """The factor that turns the inverse curvature into a covariance."""
    if not isinstance(objective, SquaresObjective):
        return 2.0 if kind == "chi2" else 1.0
    if objective.loss is not None:
        plain, known = objective.plain_residuals(here.x), kind != "residuals"
        return robust_variance(objective.loss, plain, len(axes.firm), known_errors=known)
    if kind != "residuals":
        return 1.0
    freedom = objective.function.count - len(axes.firm)
    return _least_sum(objective, here, axes.firm) / freedom if freedom > 0 else math.inf


def _from_ending(minimum: Outcome, free: Mask, unit: float) -> Axes | None:
    """The Hessian that the ending measured, if it is accurate enough at the answer."""
    model = minimum.model
    if model.roots is None or model.weak or (model.free != free).any():
        return None
    error = _SAFETY * model.error + _DRIFT * math.sqrt(2 * abs(minimum.reached.change) / unit)
    allowed = _ALLOWED_IF_LOOSE if minimum.reached.tolerance.allowed else _ALLOWED
    return Axes(model.roots, model.roots[:0], math.inf) if error <= allowed else None


def _least_sum(objective: SquaresObjective, here: Sample, firm: Array) -> float:
    """|r|^2 at the minimum. In a nearly exact fit, x is accurate long before that is reached."""
    x, residuals, jacobian = here.x, objective.residuals(here.x), objective.jacobian(here.x)
    for _ in range(_CHORD_STEPS):
        weights, total = firm @ jacobian.transposed_times(residuals), float(residuals @ residuals)
        if not weights @ weights > _SETTLED * total:
            break
        ahead = objective.clip(x - weights @ firm)
        after = objective.residuals_at([ahead])[0]
        if not after @ after < total:
            break
        x, residuals = ahead, after
    eps = objective.floor.eps
    if (
        _BLURRED
        < eps * float((jacobian.norms * np.abs(x)).max()) / (norm(residuals) or math.inf)
        < 1
    ):
        # Each nearby point rounds differently, so their mean has less rounding error.
        points = np.array([objective.clip(x + k * 1e3 * eps * x) for k in range(1, _AVERAGED + 1)])
        changes = (jacobian.matrix @ (points - x).T).T
        residuals = (objective.residuals_at(points) - changes).mean(axis=0)
    return float(residuals @ residuals)


def _names(objective: Objective, mask: Mask) -> str:
    return listed(objective.layout.name, np.flatnonzero(mask).tolist(), _MOST_NAMES)
