"""The quadratic subproblem: the least g'd + d'Bd/2 with lower <= A d <= upper.

Each multiplier has a cap. A row whose multiplier reaches it stays violated, at that price for each
unit, so the subproblem has an answer even if its rows conflict.

Reference: D. Goldfarb and A. Idnani, Math. Programming 27 (1983) 1-33.
"""

import math
from typing import NamedTuple

import numpy as np

from optframe._values.arrays import EPS, Array, Mask, norm
from optframe._values.extras import optional_import

# A unit normal with less than this outside the span of the active ones depends on them.
_DEPENDENT = 1e-11
# Rounding could make the method cycle, so each row may enter only so many times on average.
_VISITS = 10


class Rows(NamedTuple):
    """The constraints on a step d.

    Attributes:
        caps: The largest size of each multiplier, or inf for a row that must hold.
        rounding: The violation of each row that counts as none.
        errors: The relative error in each row of the matrix, which adds to that.
    """

    matrix: Array
    lower: Array
    upper: Array
    caps: Array
    rounding: Array
    errors: Array


class Solution(NamedTuple):
    """g + B step = A' multipliers. A multiplier is positive at a lower limit."""

    step: Array
    multipliers: Array


def solve(gradient: Array, hessian: Array, rows: Rows, guess: Array) -> Solution:
    """``hessian`` is positive definite, or is a diagonal. ``guess`` holds earlier multipliers.

    Variables that it puts on a bound stay there unless their multipliers say otherwise. Often that
    is most of them, and only a small problem is left.
    """
    single = (np.count_nonzero(rows.matrix, axis=1) == 1) & (rows.caps == math.inf)
    limits = np.where(guess > 0, rows.lower, rows.upper)
    held = np.flatnonzero(single & (guess != 0) & np.isfinite(limits))
    held = held[np.unique(np.abs(rows.matrix[held]).argmax(axis=1), return_index=True)[1]]
    while 0 < held.size < gradient.size:
        found = _solve_holding(gradient, hessian, rows, guess, held)
        if not holds(rows, found.step)[rows.caps == math.inf].all():
            break
        pulled = (found.multipliers * np.sign(guess) < 0) & (rows.lower < rows.upper)
        if not pulled[held].any():
            return found
        held = held[~pulled[held]]
    return _solve_whole(gradient, hessian, rows, guess)


def _solve_holding(
    gradient: Array, hessian: Array, rows: Rows, guess: Array, held: np.ndarray
) -> Solution:
    """The same with some rows, each of one variable, as equalities at the limits of ``guess``."""
    matrix, step, multipliers = rows.matrix, np.zeros(gradient.size), np.zeros(guess.size)
    fixed = np.abs(matrix[held]).argmax(axis=1)
    step[fixed] = np.where(guess > 0, rows.lower, rows.upper)[held] / matrix[held, fixed]
    free, others = np.delete(np.arange(step.size), fixed), np.delete(np.arange(guess.size), held)

    def slopes() -> Array:
        return gradient + (hessian * step if hessian.ndim == 1 else hessian @ step)

    values = matrix @ step
    shifted = Rows(matrix[:, free], rows.lower - values, rows.upper - values, *rows[3:])
    block = hessian[np.ix_(*[free] * hessian.ndim)]
    step[free], multipliers[others] = _solve_whole(
        slopes()[free], block, Rows._make(part[others] for part in shifted), guess[others]
    )
    multipliers[held] = (slopes() - multipliers @ matrix)[fixed] / matrix[held, fixed]
    return Solution(step, multipliers)


def _solve_whole(gradient: Array, hessian: Array, rows: Rows, guess: Array) -> Solution:
    if hessian.ndim == 1:
        root = 1 / np.sqrt(hessian)
        normals, start = rows.matrix * root, -gradient * root
    else:
        root = np.linalg.inv(np.linalg.cholesky(hessian))
        normals, start = rows.matrix @ root.T, -root @ gradient

    def to_step(u: Array) -> Array:
        return u * root if root.ndim == 1 else u @ root

    # In u, the problem is to find the feasible point nearest to ``start``.
    lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
    lengths[lengths == 0] = 1.0
    normals /= lengths[:, None]
    lower, upper, rounding = rows.lower / lengths, rows.upper / lengths, rows.rounding / lengths
    dual = _Dual(start, Rows(normals, lower, upper, rows.caps * lengths, rounding, rows.errors))
    dual.begin_with(guess)
    for _ in range(_VISITS * (lengths.size + 1)):
        if not dual.mend_worst_row():
            break
    # A nearly singular B magnifies rounding, so the active rows are met once more in d itself.
    step, active = to_step(dual.u), dual.basis.rows
    miss = dual.limits[active] - rows.matrix[active] @ step / lengths[active]
    return Solution(step + to_step(miss @ dual.basis.inverse), dual.multipliers / lengths)


def solve_by_daqp(gradient: Array, hessian: Array, rows: Rows, guess: Array) -> Solution:
    """The same by daqp. It has no caps, so ``solve`` takes over where one would be reached."""
    with optional_import("daqp", "daqp", "solver='daqp'"):
        import daqp  # type: ignore[import-not-found, unused-ignore]
    # Its tolerances are absolute, so the cost and each row are brought to a size of 1.
    units = 1 / np.sqrt(hessian.diagonal())
    matrix = rows.matrix * units
    lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    lengths[lengths == 0] = 1.0
    violation = np.maximum(rows.lower, -rows.upper) / lengths
    size = max(norm(gradient * units), violation.max(initial=0.0)) or 1.0
    step, _, flag, found = daqp.solve(
        hessian * np.outer(units, units),
        gradient * units / size,
        matrix / lengths[:, None],
        rows.upper / lengths / size,
        rows.lower / lengths / size,
        np.zeros(lengths.size, dtype=np.intc),
        primal_tol=1e-12,
    )
    step, multipliers = step * units * size, -found["lam"] * size / lengths
    if flag == 1 and (np.abs(multipliers) <= rows.caps).all() and holds(rows, step).all():
        return Solution(step, multipliers)
    return solve(gradient, hessian, rows, multipliers if flag == 1 else guess)


def beyond(values: Array, lower: Array, upper: Array) -> Array:
    """How far each value lies beyond its limits."""
    return np.maximum(np.maximum(lower - values, values - upper), 0.0)


def leeway(rows: Rows, step: Array) -> Array:
    """The violation of each row that rounding in a step explains."""
    sums: Array = np.abs(rows.matrix).sum(axis=1)
    return 10 * rows.rounding + _DEPENDENT * sums * float(np.abs(step).max())


def holds(rows: Rows, step: Array) -> Mask:
    """Which rows a step satisfies, but for that."""
    satisfied: Mask = beyond(rows.matrix @ step, rows.lower, rows.upper) <= leeway(rows, step)
    return satisfied


class _Basis:
    """The active rows' normals N, kept so that adding or dropping one is a change of rank one.

    Attributes:
        span: Orthonormal rows that span them.
        inverse: The rows of inv(N N') N.
    """

    def __init__(self, normals: Array, rows: list[int]) -> None:
        size = normals.shape[1]
        self._span, self._inverse = np.zeros((size, size)), np.zeros((size, size))
        q, r = np.linalg.qr(normals[rows].T)
        while not (sound := np.abs(r.diagonal()) > math.sqrt(EPS)).all() or sound.size < len(rows):
            rows = [row for row, keep in zip(rows, sound, strict=False) if keep]
            q, r = np.linalg.qr(normals[rows].T)
        self.rows = rows
        self.span[:], self.inverse[:] = q.T, np.linalg.solve(r, q.T)

    @property
    def span(self) -> Array:
        return self._span[: len(self.rows)]

    @property
    def inverse(self) -> Array:
        return self._inverse[: len(self.rows)]

    def split(self, normal: Array) -> tuple[Array, Array]:
        """A normal's weight on each active one, and what is left of it."""
        span = self.span
        rest = normal - (span @ normal) @ span
        return self.inverse @ normal, rest - (span @ rest) @ span

    def add(self, row: int, weights: Array, rest: Array) -> None:
        """Take in a normal, given its ``split``."""
        length, count = norm(rest), len(self.rows)
        self._span[count], self._inverse[count] = rest / length, rest / length**2
        self._inverse[:count] -= weights[:, None] * self._inverse[count]
        self.rows.append(row)

    def drop(self, place: int) -> None:
        """Let go of the normal at a place in ``rows``."""
        span, inverse = self.span, self.inverse
        freed = inverse[place] / norm(inverse[place])
        inverse -= (inverse @ freed)[:, None] * freed
        # A reflection turns the last row of the span into the direction that is freed.
        mirror = span @ freed
        mirror[-1] += math.copysign(1.0, mirror[-1])
        span -= (2 / (mirror @ mirror) * mirror)[:, None] * (mirror @ span)
        inverse[place], self.rows[place] = inverse[-1], self.rows[-1]
        self.rows.pop()


class _Dual:
    """u = start + N' multipliers at all times, and u meets the rows of the basis exactly."""

    def __init__(self, start: Array, rows: Rows) -> None:
        count = len(rows.matrix)
        self._start, self._rows = start, rows
        self.u, self.multipliers = start.copy(), np.zeros(count)
        # The limit that each row was last held at, and the range of its multiplier there.
        self.limits, self._least, self._most = np.zeros((3, count))
        self._hopeless = np.zeros(count, dtype=bool)

    def begin_with(self, guess: Array) -> None:
        """Begin with those of some active rows whose multipliers are still in range."""
        rows, caps = self._rows, self._rows.caps
        for row in (active := np.flatnonzero(guess).tolist()):
            self._aim(row, at_lower=guess[row] > 0)
        active = [row for row in active if abs(self.limits[row]) < math.inf and caps[row] > 0]
        while True:
            self.basis = _Basis(rows.matrix, active)
            active, inverse = self.basis.rows, self.basis.inverse
            move = (self.limits[active] - rows.matrix[active] @ self._start) @ inverse
            found = inverse @ move
            in_range = (self._least[active] <= found) & (found <= self._most[active])
            if in_range.all():
                self.u, self.multipliers[active] = self._start + move, found
                return
            active = [row for row, keep in zip(active, in_range, strict=True) if keep]

    def mend_worst_row(self) -> bool:
        """Bring the row that is furthest out to its limit, or its cap. False if none is out."""
        rows, multipliers = self._rows, self.multipliers
        values = rows.matrix @ self.u
        below, above = rows.lower - values, values - rows.upper
        # A capped row is out if it is satisfied with room to spare.
        out = np.where(multipliers > 0, -below, np.maximum(below, above))
        out = np.where(multipliers < 0, -above, out) - rows.rounding - rows.errors * norm(self.u)
        out[self.basis.rows] = out[self._hopeless] = 0.0
        if not (out.size and out[row := int(out.argmax())] > 0):
            return False
        self._aim(row, at_lower=multipliers[row] > 0 if multipliers[row] else below[row] > 0)
        while not self._advance(row):
            pass
        return True

    def _aim(self, row: int, *, at_lower: bool) -> None:
        lower, upper, cap = self._rows.lower[row], self._rows.upper[row], self._rows.caps[row]
        self.limits[row] = lower if at_lower else upper
        self._least[row] = -cap if lower == upper or not at_lower else 0.0
        self._most[row] = cap if lower == upper or at_lower else 0.0

    def _advance(self, row: int) -> bool:
        """Change a row's multiplier until it is met, or one reaches the end of its range.

        False if that was an active row's, which then leaves the basis.
        """
        basis, multipliers, active = self.basis, self.multipliers, self.basis.rows
        weights, rest = basis.split(self._rows.matrix[row])
        gap, length = self.limits[row] - self._rows.matrix[row] @ self.u, norm(rest)
        sign = math.copysign(1.0, gap)
        error = _DEPENDENT + self._rows.errors[row]
        to_limit = abs(gap) / length**2 if length > error else math.inf
        if to_limit == math.inf:
            rest[:] = 0.0
            hidden = (
                np.abs(weights) @ (self._rows.rounding + self._rows.errors * norm(self.u))[active]
            )
            if abs(gap) <= hidden and not multipliers[row]:
                self._hopeless[row] = True  # It repeats other rows, and only rounding differs.
                return True
        own_end = (self._most if sign > 0 else self._least)[row]
        to_own_end, rates = abs(own_end - multipliers[row]), -sign * weights
        ends = np.where(rates > 0, self._most[active], self._least[active])
        distances, moving = np.full(rates.size, math.inf), np.abs(rates) > error
        distances[moving] = np.abs((ends - multipliers[active])[moving] / rates[moving])
        to_other_end = distances.min(initial=math.inf)
        if not (distance := min(to_limit, to_own_end, to_other_end)) < math.inf:
            self._hopeless[row] = True
            return True
        self.u += sign * distance * rest
        multipliers[active] += distance * rates
        multipliers[row] += sign * distance
        if distance == to_limit:
            basis.add(row, weights, rest)
        elif distance == to_own_end:
            multipliers[row] = own_end
        else:
            place = int(distances.argmin())
            multipliers[active[place]] = ends[place]
            basis.drop(place)
            return False
        return True
