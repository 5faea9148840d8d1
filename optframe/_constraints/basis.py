"""Chooses the constraints that make up the surface at a point, and the variable that each takes."""

import math
from typing import NamedTuple

import numpy as np

from optframe._calls.box import Box
from optframe._constraints.edges import Edges
from optframe._constraints.iterate import Iterate
from optframe._constraints.linear_model import NEAR
from optframe._derivatives.stencil import Indices
from optframe._values.arrays import Array, Mask, row_norms

# A unit normal with less than this outside the span of the others depends on them. Errors in
# the Jacobian raise that limit, up to the second.
_DEPENDENT, _LARGEST_CUTOFF = 1e-6, 1e-2


class Basis(NamedTuple):
    """Independent active rows, and the ``basic`` variable that is solved for from each.

    Attributes:
        limits: The limit that each row is near.
        slacks: Each row's value less that limit, or 0 if that counts as none.
        active: The rows that hold x back: those with no slack, and those with a multiplier, which
            a run may stop just short of.
        pinned: The coordinates that must not move: where more constraints meet than there is room
            for, leaving one of them would violate another.
        inward: For each coordinate at a limit, +1 or -1 for the way to leave it, and otherwise 0.
        dependent: Whether a limit that was reached is left out, since it depends on the others.
    """

    rows: Indices
    basic: Indices
    limits: Array
    slacks: Array
    active: Mask
    pinned: Mask
    inward: Array
    dependent: bool


def choose_basis(here: Iterate, box: Box | None, edges: Edges) -> Basis:
    """Equalities come first, then the limits that F presses against, then those it only touches."""
    model, x, count, size = here.model, here.x, here.values.size, here.x.size
    endless = np.full(size, math.inf)
    # Here the variables follow the constraints as further rows, with their bounds as limits.
    values = np.concatenate([here.values, x])
    lower = np.concatenate([model.lower, -endless if box is None else box.lower])
    upper = np.concatenate([model.upper, endless if box is None else box.upper])
    scales = np.concatenate([model.scales, model.sizes])
    limits = np.where(values - lower <= upper - values, lower, upper)
    gaps = np.abs(values - limits) / scales
    inward = np.where(gaps <= NEAR, np.where(limits == lower, 1.0, -1.0), 0.0)
    pressed = np.concatenate([model.multipliers, model.bound_multipliers]) != 0
    ranks = np.where(inward == 0, 3, np.where(lower == upper, 0, np.where(pressed, 1, 2)))
    candidates = np.flatnonzero((inward != 0) | (np.arange(count + size) >= count))

    normals = np.vstack([model.jacobian * model.sizes, np.eye(size)])[candidates]
    normals /= row_norms(normals)[:, None]
    # A basic variable must have room to move, so those near a bound are the first to be kept.
    room = np.minimum(gaps, np.concatenate([gaps[:count], edges.room(x) / model.sizes]))
    preference = 1 / np.clip(room[candidates], 0.03, 0.3)
    # Of rows that repeat each other, a linear one is kept, since it must be met exactly.
    preference[np.isin(candidates, np.flatnonzero(model.linear))] *= 100
    error = model.rows.errors[candidates[candidates < count]].max(initial=0.0)
    cutoff = float(np.clip(10 * error, _DEPENDENT, _LARGEST_CUTOFF))
    places = _independent(normals, ranks[candidates], preference, cutoff)
    chosen = candidates[places]
    rows = chosen[chosen < count]
    basic = np.setdiff1d(np.arange(size), chosen[chosen >= count] - count)
    order = count + np.arange(size)  # The row that each coordinate stands for.
    order[basic] = rows

    # A limit that was reached but not chosen pins each coordinate whose move would violate it.
    left_out = np.setdiff1d(np.flatnonzero(inward[candidates]), places)
    pinned = np.zeros(size, dtype=bool)
    if left_out.size:
        own = normals[np.searchsorted(candidates, order)]
        rates = np.linalg.solve(own.T, normals[left_out].T).T * inward[order]
        others = candidates[left_out]
        outward = np.where(
            (lower == upper)[others, None], np.abs(rates), -inward[others, None] * rates
        )
        pinned = (outward > 10 * cutoff).any(axis=0)
    slacks = (values - limits)[rows]
    slacks[(inward[rows] * slacks <= model.tolerances[rows]) | (lower == upper)[rows]] = 0.0
    inward = inward[order] * (lower < upper)[order]
    active = (slacks == 0) | pressed[rows]
    return Basis(rows, basic, limits[rows], slacks, active, pinned, inward, bool(left_out.size))


def _independent(normals: Array, ranks: np.ndarray, preference: Array, cutoff: float) -> Indices:
    """As many rows as there are columns, by Gram-Schmidt with pivoting within each rank."""
    size = normals.shape[1]
    span, left = np.zeros((size, size)), np.ones(len(normals))
    chosen: list[int] = []
    for count in range(size):
        usable = left > cutoff**2
        usable &= ranks == ranks[usable].min()
        chosen.append(place := int(np.argmax(left * preference * usable)))
        rest = normals[place] - (span[:count] @ normals[place]) @ span[:count]
        rest -= (span[:count] @ rest) @ span[:count]
        span[count] = rest / np.linalg.norm(rest)
        left -= (normals @ span[count]) ** 2
    return np.array(chosen, dtype=np.intp)
