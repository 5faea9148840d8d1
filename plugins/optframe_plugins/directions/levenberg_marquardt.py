"""The Levenberg-Marquardt method, for ``least_squares``, as a curve of ever more damped steps.

Two things are added to Moré's trust region. A step is corrected for the curvature of the residuals,
at one call a correction and with the same Jacobian: the first correction is geodesic acceleration,
and Broyden's update speeds the later ones. And where the residuals stay large, a secant estimate of
the term that J'J leaves out of the Hessian joins the model. From a poor start, the parameters that
enter linearly are solved for first.

References: J. J. Moré, The Levenberg-Marquardt algorithm: implementation and theory (1978).
M. K. Transtrum and J. P. Sethna, Improvements to the Levenberg-Marquardt algorithm for nonlinear
least-squares minimization (2012). J. E. Dennis, D. M. Gay and R. E. Welsch, An adaptive nonlinear
least-squares algorithm (1981).
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

import optframe as of
from optframe_plugins._settings import whole_number
from optframe_plugins.directions._linear_first import LinearFirst, is_poor_start
from optframe_plugins.directions._secant import whole_gradient
from optframe_plugins.directions._sparse_fit import SparseFit
from optframe_plugins.directions._squares_model import DampedStep, column_norms, length, square_root

# The radius shrinks after a step that gains less than the first share of what the model promised,
# and grows after one that gains more than the second.
_POOR, _GOOD = 0.25, 0.75
# It may grow until this share of the change in the residuals is expected to be nonlinear.
_STILL_LINEAR = 0.01
# A correction must promise this share of the step's gain, or of the F that is left.
_WORTH_A_CALL = 1e-2
# One that is longer than this share of the step shows that the step itself is too long.
_LONGEST_CORRECTION = 0.75
# While steps remove this share of F, the residuals may yet vanish, and J'J is the better model.
_FAST = 0.2


@of.spellchecked
@attrs.frozen(kw_only=True)
class LevenbergMarquardt:
    """Gauss-Newton steps, damped to stay within a trust region.

    Attributes:
        max_trials: The most calls of the residuals for one step and its corrections. 1 turns the
            corrections off. A fit that stays sparse makes none.
    """

    max_trials: int = attrs.field(default=5, validator=whole_number)

    def start(self, point: of.Point) -> of.Proposer:
        """Begin with a radius that lets x change by its own size, once that size is plausible."""
        if point.sparse_jacobian() is not None:
            return SparseFit(point.x.size)
        here = _linearize(point)
        if is_poor_start(point, here.root):
            return LinearFirst(point, lambda better: _Fit(self, _linearize(better)))
        return _Fit(self, here)


class _Linearization(NamedTuple):
    """What is kept of one point until the next is known."""

    point: of.Point
    residuals: of.Array
    jacobian: of.Array
    root: of.Array
    norms: of.Array


def _linearize(point: of.Point) -> _Linearization:
    jacobian, residuals = point.jacobian(), point.residuals
    assert residuals is not None
    root = square_root(jacobian)
    return _Linearization(point, residuals, jacobian, root, column_norms(root))


def _lengths(sizes: of.Array, here: _Linearization) -> of.Array:
    """The sizes, cut to what would change the residuals by a usual term of the model.

    A peak's centre far from zero has a huge size, which would leave its steps undamped.
    """
    terms = sorted((here.norms * sizes).tolist())
    usual = max(terms[(len(terms) - 1) // 2], math.sqrt(2 * here.point.fun))
    return np.fmin(sizes, usual / here.norms) if usual else sizes


class _Fit:
    def __init__(self, settings: LevenbergMarquardt, start: _Linearization) -> None:
        self._settings = settings
        point = start.point
        self._sizes = np.abs(point.x)
        if np.count_nonzero(point.x) < point.x.size:
            # A variable that starts at 0 has the size that it would take to explain the residuals.
            norms = start.norms
            natural = math.sqrt(2 * point.fun) / np.where(norms > 0, norms, math.inf)
            self._sizes = np.where(point.x != 0, self._sizes, np.where(natural > 0, natural, 1.0))
        self._scales = np.zeros(point.x.size)
        self._radius = math.nan
        self._second_order = np.zeros((point.x.size, point.x.size))
        self._large_residuals = False
        self._last = start
        self._tried: list[tuple[of.Array, float, float]] = []

    def propose(self, point: of.Point) -> of.Direction:
        # The same point comes again after a pause at a budget, perhaps with a better Jacobian.
        here = self._last if self._last.point is point else _linearize(point)
        if self._last.point.x is not point.x and self._tried:
            self._learn(self._last, point, here.residuals)
        self._last = here
        scales = self._rescale(here)
        if math.isnan(self._radius):
            self._radius = length(scales * _lengths(self._sizes, here))
        root, extra = self._model(here.root, scales)
        tried = self._tried = []

        def within(radius: float) -> tuple[of.Array, float, float]:
            step = DampedStep(point, root, scales, radius)
            reach, slope = length(scales * step.vector), float(point.jac.dot(step.vector))
            vector = self._corrected(here, step, scales, extra, reach, slope)
            linear = root.dot(step.vector)
            tried.append((vector, reach, -slope - float(linear.dot(linear)) / 2))
            return vector, reach, step.damping

        vector, reach, damping = within(self._radius)

        def curve(t: float) -> of.Array:
            return vector * t if t >= 1 else within(t * reach)[0]

        info = {"radius": self._radius, "damping": damping}
        return of.Direction(vector, curve=curve, info=info)

    def _rescale(self, here: _Linearization) -> of.Array:
        """The geometric mean of two scalings: by J's columns, and by the variables' lengths.

        The first alone lets a variable with a small column run off to where it has no effect. The
        second alone crawls when a variable must change by orders of magnitude.
        """
        norms = here.norms
        sizes = _lengths(np.maximum(np.abs(here.point.x), self._sizes), here)
        self._scales = np.maximum(self._scales, np.sqrt(norms) / np.sqrt(sizes))
        if all(self._scales.tolist()):
            return self._scales
        # A variable that has had no effect yet still needs a scale.
        fallback = math.sqrt(float((norms * sizes).max())) / sizes * 1e-3
        return np.where(self._scales > 0, self._scales, fallback)

    def _model(self, root: of.Array, scales: of.Array) -> tuple[of.Array, of.Array | None]:
        """A square root of the model's Hessian, and the term that it adds to J'J, if any."""
        if self._large_residuals:
            scaled = root / scales
            hessian = scaled.T.dot(scaled) + self._second_order / (scales[:, None] * scales)
            if np.isfinite(hessian).all():
                values, vectors = np.linalg.eigh(hessian)
                if values[0] > 0:
                    return np.sqrt(values)[:, None] * vectors.T * scales, self._second_order
        return root, None

    def _corrected(
        self,
        here: _Linearization,
        step: DampedStep,
        scales: of.Array,
        extra: of.Array | None,
        reach: float,
        slope: float,
    ) -> of.Array:
        """The step, moved towards the point where the true residuals solve its damped equations."""
        point, basis = here.point, step.basis
        best, lowest, vector = step.vector, math.inf, step.vector
        inverse, last = np.eye(len(basis)), None
        longest, promised = _LONGEST_CORRECTION * reach, -slope / 2
        for remaining in reversed(range(self._settings.max_trials)):
            residuals = point.residuals_at(point.x + vector)
            if not (fun := float(residuals.dot(residuals)) / 2) < lowest:
                break
            best, lowest = vector, fun
            if not remaining:
                break
            gradient = residuals.dot(here.jacobian)
            if step.damping:
                gradient += step.damping * scales * scales * vector
            slopes = basis.dot(gradient if extra is None else gradient + extra.dot(vector))
            gain = float(slopes.dot(slopes)) / 2
            if gain < _WORTH_A_CALL * min(point.fun - fun, fun) or gain < 1e-14 * promised:
                break
            if fun - gain > point.fun and gain < promised:
                break  # No correction will save this step.
            if last is not None:
                moved, change = last[0], inverse.dot(slopes - last[1])
                inverse += (moved - change)[:, None] * (moved.dot(inverse) / moved.dot(change))
            last = -inverse.dot(slopes), slopes
            correction = last[0].dot(basis)
            vector = vector + correction
            if not (length(scales * correction) < longest and point.jac.dot(vector) < 0):
                break
        return best

    def _learn(self, last: _Linearization, point: of.Point, residuals: of.Array) -> None:
        """Adjust the radius and the second-order term to the step that led to ``point``."""
        step, gain = point.x - last.point.x, last.point.fun - point.fun
        _, reach, promised = min(self._tried, key=lambda t: length(self._scales * (t[0] - step)))
        linear = last.jacobian.dot(step)
        if gain < _POOR * promised:
            self._radius = reach / 2
        else:
            kept = self._radius if len(self._tried) == 1 else reach
            growth = _growth(linear, residuals - last.residuals) if gain > _GOOD * promised else 0.0
            self._radius = max(kept, growth * reach)

        before, after = whole_gradient(last.point), whole_gradient(point)
        matrix, change = self._second_order, after - before
        wanted = after - residuals.dot(last.jacobian)  # The term, times the step.
        error = float(before.dot(step) + linear.dot(linear) / 2) + gain
        bend = float(step.dot(matrix).dot(step))
        self._large_residuals = abs(error + bend / 2) < abs(error) and gain < _FAST * last.point.fun
        if (curvature := float(step.dot(change))) > 0:
            if bend:
                matrix = matrix * min(1.0, abs(float(step.dot(wanted)) / bend))
            miss, unit = wanted - matrix.dot(step), change / curvature
            half = (miss - float(miss.dot(step)) / 2 * unit)[:, None] * unit
            if math.isfinite(half.sum()):
                self._second_order = matrix + half + half.T


def _growth(linear: of.Array, change: of.Array) -> float:
    """The factor on the radius after a good step: 2, or more if the residuals proved linear."""
    nonlinear = change - linear
    size, rest = math.sqrt(linear.dot(linear)), math.sqrt(nonlinear.dot(nonlinear))
    return max(2.0, _STILL_LINEAR / (rest / size + 1e-12)) if size else 2.0
