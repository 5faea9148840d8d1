"""The covariance of a fit, from curvature that was measured at the answer."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optframe._calls.memory import require_memory
from optframe._calls.sample import Sample
from optframe._constraints.surface import Surface
from optframe._curvature.precise_hessian import measured_axes
from optframe._derivatives.jacobian import SIGNIFICANT, Axes, Jacobian
from optframe._derivatives.objective import Covariance, Objective
from optframe._end import messages
from optframe._examine.answers import Minimum
from optframe._values.arrays import Array, Mask, row_norms
from optframe._values.listing import listed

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


class Uncertainty(NamedTuple):
    """A covariance matrix in the user's units, and what the message has to say of it.

    Attributes:
        root: A matrix R whose R'R is the covariance where that is finite, and 0 elsewhere. It
            keeps the digits that the product loses.
        without_bounds: For a fit that only bounds hold back, this gives the axes of its Jacobian
            as if there were none. It evaluates nothing.
    """

    matrix: Array
    remark: str
    root: Array
    without_bounds: Callable[[], Axes] | None = None


def prepare(objective: Objective, kind: object, *, squares: bool) -> None:
    """Check the user's ``covariance``, for a function that gives F or else ``squares``."""
    if kind is None:
        return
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
    return Uncertainty(matrix, f"The errors are NaN, because {reason}.", np.zeros((0, size)))


def estimate(
    objective: Objective,
    here: Sample,
    kind: Covariance,
    minimum: Minimum | None,
    surface: Surface | None = None,
) -> Uncertainty:
    """The covariance at ``here``. Variables on a bound are taken as fixed there.

    ``minimum`` is what the ending measured, if it measured anything. Under constraints, x may vary
    only along the ``surface`` of the active ones.
    """
    size, box = here.x.size, objective.box
    fixed = np.zeros(size, dtype=bool) if box is None else box.lower == box.upper
    free = np.ones(size, dtype=bool) if box is None else _clear_of_bounds(objective, here)
    flat = _found_flat(objective, here, minimum) & ~fixed
    if surface is not None:
        minimum = None  # Its curvature is in the surface's coordinates.
    idle = free & _without_effect(objective, here, minimum)
    held = ~free & ~fixed
    if surface is None or not surface.basis.rows.size:
        axes = _axes(objective, here, free & ~idle, kind, minimum)
        if free.any() and held.any() and (jacobian := objective.own_jacobian(here)) is not None:
            axes = _with_ways_off(axes, jacobian, held)
    else:
        axes = _axes_on(surface, objective, free, kind)
    unit = objective.variance(here, kind, axes.determined) if free.any() else 1.0
    matrix = axes.determined.T @ axes.determined
    # A flat direction is scaled to the least variance that it can have. Where even that is the
    # greater part of a variable's, the variable truly moves along it.
    undetermined = idle | flat | ((axes.null**2).sum(axis=0) > matrix.diagonal())
    sentences, without_bounds = objective.remarks_on_errors(here, kind, axes.determined), None
    if surface is not None and surface.basis.active.any():
        sentences.append("The errors take the active constraints as exact.")
    elif held.any() and (jacobian := objective.own_jacobian(here)) is not None:
        without_bounds = functools.partial(_in_user_units, jacobian, ~fixed, objective.scale)
    if unit == math.inf:
        undetermined |= free
        sentences.append("No residual is left over to estimate the variance of the data from.")
    matrix *= unit
    root = axes.determined * objective.to_user(np.full(size, math.sqrt(unit)))
    root[:, ~free | undetermined] = 0.0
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
        (held & ~undetermined, "NaN", "it is at a bound", "they are at bounds"),
        (fixed, "0", "it is fixed", "they are fixed"),
    ):
        if mask.sum() == 1:
            sentences.append(f"The error of {_names(objective, mask)} is {value_text}: {one}.")
        elif mask.any():
            sentences.append(f"The errors of {_names(objective, mask)} are {value_text}: {many}.")
    if axes.margin < _ROUGH and (free & ~undetermined).any():
        sentences.append(f"The errors are good to only about {max(1 / axes.margin, 0.02):.0%}.")
    return Uncertainty(matrix, " ".join(sentences), root, without_bounds)


def _found_flat(objective: Objective, here: Sample, minimum: Minimum | None) -> Mask:
    """The variables of which the message says that F does not determine them."""
    flat = np.zeros(here.x.size, dtype=bool)
    if minimum is not None and minimum.flat:
        flat[messages.leading_variables(objective, here, minimum.flat)] = True
    return flat


def _with_ways_off(axes: Axes, jacobian: Jacobian, held: Mask) -> Axes:
    """Add a null direction for each ``held`` variable whose effect the free ones can undo.

    Nothing presses such a variable against its limit, so it is there only by chance.
    """
    held = held & (jacobian.norms > SIGNIFICANT * jacobian.errors)
    root = jacobian.root
    ways = np.eye(held.size)[held]
    images = root @ axes.determined.T
    for _ in range(2):  # The second pass removes what an inexact first one leaves.
        ways -= (ways @ root.T @ images) @ axes.determined
    hidden = SIGNIFICANT * row_norms(ways * jacobian.errors)
    level = row_norms(ways @ root.T) < hidden
    return axes._replace(null=np.vstack([axes.null, ways[level] / hidden[level, None]]))


def _in_user_units(jacobian: Jacobian, free: Mask, scale: Array | None) -> Axes:
    determined, null, margin = axes = jacobian.axes(free)
    return axes if scale is None else Axes(determined * scale, null * scale, margin)


def _clear_of_bounds(objective: Objective, here: Sample) -> Mask:
    """The variables that are not on a bound, nor within rounding of one."""
    assert objective.box is not None
    return objective.box.room(here.x) > 100 * objective.floor.eps * np.abs(here.x)


def _without_effect(objective: Objective, here: Sample, minimum: Minimum | None) -> Mask | bool:
    """The variables of a runaway that no longer change F. Their tiny slopes would skew the rest."""
    if minimum is None or minimum.runaway is None:
        return False
    return objective.effects(here) <= minimum.limit * _IDLE


def _axes(
    objective: Objective, here: Sample, free: Mask, kind: Covariance, minimum: Minimum | None
) -> Axes:
    """The principal axes of the curvature in the ``free`` variables."""
    if not free.any():
        nothing = np.zeros((0, free.size))
        return Axes(nothing, nothing, math.inf)
    if (own := objective.own_axes(here, free)) is not None:
        return own
    unit = objective.likelihood_unit(here, kind)[0]
    kept = _from_ending(minimum, free, unit) if minimum and objective.from_values else None
    return kept or measured_axes(objective, here, free, unit)


def _axes_on(surface: Surface, objective: Objective, free: Mask, kind: Covariance) -> Axes:
    """The same along a surface. For a general F, the curvature is that of the Lagrangian."""
    free, here = free.copy(), surface.origin.plain
    free[surface.basis.basic] = ~surface.basis.active
    tangents = surface.tangent(np.eye(free.size))
    if free.any() and (own := objective.own_axes(here, free, tangents)) is not None:
        whole, basis = objective.own_jacobian(here), surface.basis
        assert whole is not None
        along = Jacobian(whole.root @ tangents.T, lambda: np.abs(tangents) @ whole.errors)
        held = ~free & ~basis.pinned & (basis.inward != 0)
        determined, null, margin = _with_ways_off(own, along, held)
    else:
        reduced, start = surface.problem(objective.floor, objective.learned, 0.0)
        determined, null, margin = _axes(reduced, start, free, kind, None)
    moves = surface.movable(free)
    strays = surface.movable(free | null.any(axis=0))
    return Axes(surface.tangent(determined) * moves, surface.tangent(null) * strays, margin)


def _from_ending(minimum: Minimum, free: Mask, unit: float) -> Axes | None:
    """The Hessian that the ending measured, if it is accurate enough at the answer."""
    model = minimum.evidence.model
    if minimum.by_trend or model.roots is None or model.weak or (model.free != free).any():
        return None
    error = _SAFETY * model.error + _DRIFT * math.sqrt(2 * abs(minimum.change) / unit)
    allowed = _ALLOWED_IF_LOOSE if minimum.site.tolerance.decrease else _ALLOWED
    return Axes(model.roots, model.roots[:0], math.inf) if error <= allowed else None


def _names(objective: Objective, mask: Mask) -> str:
    return listed(objective.layout.name, np.flatnonzero(mask).tolist(), _MOST_NAMES)
