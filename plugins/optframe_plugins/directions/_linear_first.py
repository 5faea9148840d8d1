"""From a poor start, solve for the parameters that enter linearly before any other moves.

An amplitude that is wrong by orders of magnitude makes the other columns of J wrong by as much. A
damped step then bends the model's shape to mend its height, and ends in another valley.
"""

from collections.abc import Callable

import attrs
import numpy as np

import optframe as of
from optframe_plugins.directions._squares_model import (
    Mask,
    column_norms,
    length,
    square_root,
    undamped_step,
)

# A parameter, or the model, is far too small if it must grow by more than this factor.
_FAR_TOO_SMALL = 3.0
# A trust region lets it grow only step by step, but shrink at once. So one that is too large does
# harm only by spoiling the region's scales, which takes a far greater factor.
_FAR_TOO_LARGE = 1e4
# A step must promise to remove this share of F. A smaller gain says little about any parameter.
_WORTH_A_STEP = 0.1
# Each parameter costs a probe. With more than this many and a given Jacobian, the probes would
# cost more calls than a whole fit does.
_MOST_PARAMETERS = 30
# A probe changes its parameter, and the residuals, by at most this share of their size.
_PROBE = 0.5
# A parameter is linear if J predicts its probe within this share. That leaves room for the error of
# a differenced column, and a nonlinear parameter misses by about as much as it was changed.
_LINEAR = 0.01
# A parameter changes its sign only if F is then below this share of what it would be otherwise.
_WORTH_A_SIGN = 0.5


def under_constraints(point: of.Point, begin: Callable[[of.Point], of.Proposer]) -> of.Proposer:
    """The same for a fit under constraints, with the parameters that none of them involves."""
    view = _without_constraints(point)
    if point.sparse_jacobian() is None and is_poor_start(view, square_root(point.jacobian())):
        return LinearFirst(point, begin)
    return begin(point)


def _without_constraints(point: of.Point) -> of.Point:
    """The point with F's own gradient, which is 0 for a variable that a constraint involves."""
    if (rows := point.constraints) is None:
        return point
    held = np.asarray(rows.jacobian.any(axis=0) | (point.bounds is not None and point.bounds.held))
    endless = np.full(held.size, np.inf)
    bounds = point.bounds or of.ActiveBounds(-endless, endless, held, rows.jac)
    bounds = attrs.evolve(bounds, held=held, jac=rows.jac)
    return attrs.evolve(point, jac=np.where(held, 0.0, rows.jac), bounds=bounds)


def is_poor_start(point: of.Point, root: of.Array) -> bool:
    """Whether some parameter seems far from its best value. It calls nothing, given R'R = J'J."""
    x = point.x
    if x.size > _MOST_PARAMETERS:
        return False
    step = undamped_step(point, root).vector
    if not -point.jac.dot(step) / 2 > _WORTH_A_STEP * point.fun:
        return False
    # A start of 0 claims no size, so the trust region takes its size from the residuals.
    pairs = zip(x.tolist(), step.tolist(), strict=True)
    factors = [abs(1 + change / start) for start, change in pairs if start]
    return any(factor > _FAR_TOO_SMALL or factor < 1 / _FAR_TOO_LARGE for factor in factors)


class LinearFirst:
    """Moves only the linear parameters while that pays, and then hands over to a fresh proposer.

    It hands over at once if the model's terms are about right, since damped steps then do better:
    an exact solve can give similar terms large amplitudes that cancel.

    One solve is often not enough. Rounding lets it shrink a parameter by 16 digits at most, and a
    differenced Jacobian by 8.
    """

    def __init__(self, point: of.Point, begin: Callable[[of.Point], of.Proposer]) -> None:
        self._probes = _Probes(_without_constraints(point))
        self._begin = begin
        self._solving = False
        self._successor: of.Proposer | None = None

    def propose(self, point: of.Point) -> of.Direction | of.Restart:
        """The linear solve, or the successor's step."""
        if self._successor is None:
            view = _without_constraints(point)
            linear = self._probes.linear_parameters(view)
            step = _linear_step(view, linear)
            tests = _size_is_far_off, _shares_are_far_off
            self._solving = self._solving or any(test(point, linear, step) for test in tests)
            if self._solving and _predicted(point, step) < (1 - _WORTH_A_STEP) * point.fun:
                return of.Direction(step)
            self._successor = self._begin(point)
        return self._successor.propose(point)


class _Probes:
    """Finds parameters that are linear together, at one call each.

    Each probe starts where the last linear one ended. So of a product a b, in which either factor
    alone is linear, only the first passes.
    """

    def __init__(self, point: of.Point) -> None:
        self._x, self._residuals = point.x, _residuals(point)
        norms = column_norms(point.jacobian())
        terms = norms * np.abs(point.x)
        # A parameter's value may be far from its scale, as a peak's position is. So a probe also
        # changes the residuals by less than their own size, and by less than the model's.
        reach = min(length(self._residuals), float(terms.max())) / np.where(norms > 0, norms, 1.0)
        sizes = np.minimum(np.where(point.x != 0, np.abs(point.x), 1.0), reach)
        # Downhill there is room in the box, and a held variable gets no probe.
        self._ends = point.x - _PROBE * sizes * np.sign(point.jac)
        if point.bounds is not None:
            self._ends = np.clip(self._ends, point.bounds.lower, point.bounds.upper)
        # The largest term goes first, so that a (1 + b t) is solved for a and not for b.
        self._waiting = [int(k) for k in np.argsort(terms) if self._ends[k] != point.x[k]]
        self._linear = np.zeros(point.x.size, dtype=bool)

    def linear_parameters(self, start: of.Point) -> Mask:
        """Make the probes that are still due. After a pause at a budget, none is repeated."""
        while self._waiting:
            index, x = self._waiting[-1], self._x.copy()
            x[index] = self._ends[index]
            residuals = start.residuals_at(x)
            expected = start.jacobian()[:, index] * (x[index] - self._x[index])
            if length(residuals - self._residuals - expected) < _LINEAR * length(expected):
                self._linear[index], self._x, self._residuals = True, x, residuals
            self._waiting.pop()
        return self._linear


def _linear_step(point: of.Point, linear: Mask) -> of.Array:
    """The best step in the ``linear`` parameters, with the start's signs unless they fit badly.

    A peak that starts in the wrong place fits slightly better upside down, and would stay so.
    """
    x, root = point.x, square_root(point.jacobian())
    best = undamped_step(point, root, linear).vector
    flipped = np.sign(x + best) * np.sign(x) < 0
    if not flipped.any():
        return best
    upright = np.where(flipped, -(x + best) - x, 0.0)
    others = undamped_step(point, root, linear & ~flipped).basis
    upright -= (others @ (point.jac + (root @ upright) @ root)) @ others
    if point.bounds is not None:
        upright = np.clip(x + upright, point.bounds.lower, point.bounds.upper) - x
    return best if _predicted(point, best) < _WORTH_A_SIGN * _predicted(point, upright) else upright


def _size_is_far_off(point: of.Point, linear: Mask, step: of.Array) -> bool:
    """Whether ``step`` changes the size of the linear terms by more than damped steps can mend."""
    jacobian, x = point.jacobian(), np.where(linear, point.x, 0.0)
    before, after = length(jacobian.dot(x)), length(jacobian.dot(x + step))
    return after > _FAR_TOO_SMALL * before or before > _FAR_TOO_LARGE * after


def _shares_are_far_off(point: of.Point, linear: Mask, step: of.Array) -> bool:
    """Whether ``step`` changes some terms far more than others, and the sign of none.

    A peak that is much too high for its neighbours would be moved away, and not lowered.
    """
    factors = (1 + step / point.x)[linear & (point.x != 0)]
    return bool(factors.size and 0 < _FAR_TOO_SMALL * factors.min() < factors.max())


def _predicted(point: of.Point, step: of.Array) -> float:
    """F after a step along which the residuals are linear."""
    residuals = _residuals(point) + point.jacobian().dot(step)
    return float(residuals.dot(residuals)) / 2


def _residuals(point: of.Point) -> of.Array:
    residuals = point.residuals
    assert residuals is not None
    return residuals
