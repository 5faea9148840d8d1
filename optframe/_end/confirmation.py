"""Measures the curvature at a point that may be the answer, and says what is left to gain."""

import math

import attrs
import numpy as np

from optframe._end.sizes import enlarge_tiny_sizes, shrink_settled_sizes
from optframe._end.tolerance import ACCURACY, CLOSE_DECREASE, Tolerance
from optframe._measure.diagnosis import Diagnosis
from optframe._measure.lanczos import Lanczos
from optframe._measure.objective import LARGE, Objective, Sample
from optframe._measure.quadratic import QuadraticModel
from optframe._measure.second_differences import model_from_values
from optframe._measure.trend import MOST_VARIABLES
from optframe._step.progress import Progress
from optframe._values.arrays import EPS, Array, Mask

# The probes of one measurement: at least and at most so many, and in between this share of the
# run's steps, since a problem that took many steps has many directions that matter.
_FEWEST_PROBES, _MOST_PROBES, _PROBES_A_STEP = 8, 60, 0.3
# The share if a probe costs n calls, or if n is so large that probes would seldom finish the test.
_PROBES_A_STEP_IF_DEAR = 0.08
# Without a gradient, one probe costs about as much as five rows of the whole Hessian.
_ROWS_A_PROBE = 5
# A decrease within this many noise levels is better found by a fit to many points.
_NEAR_NOISE = 20.0
# A held variable may be this many times as sensitive to a step as the free ones are.
_COUPLING = 10.0
# No error in F or its slope at a minimum comes to this share of F's size and fall.
_LARGE_SHARE = 1e-3
# The gradient's error is measured in one direction, and may be this many times as large in another.
_ERROR_MARGIN = 10.0


class Confirmation:
    """The measurements at ``here``. ``diagnosis`` is the test of F's smoothness, if one was made.

    The probes are in proportion to ``steps``, those since the curvature last showed a minimum.

    Attributes:
        free: The variables that no bound holds.
        model: F's curvature in them, with Newton's step.
        length: That step's largest change in a variable, as a share of its size.
        spacing: The length of a probe, as such a share.
    """

    def __init__(
        self,
        objective: Objective,
        progress: Progress,
        here: Sample,
        allowed: float | None,
        diagnosis: Diagnosis | None,
        steps: int,
    ) -> None:
        self._objective = objective
        self._progress = progress
        self._slope_error = diagnosis.slope_error if diagnosis else 0.0
        self._steps = steps
        self.here = here
        self.tolerance = Tolerance.at(here, objective, progress, allowed)
        span = abs(here.fun) + self.tolerance.fall
        self.spacing = (
            objective.eps + objective.noise / max(span, 1e6 * objective.noise, 1e-300)
        ) ** (1 / 3)
        if objective.differencer is None:
            enlarge_tiny_sizes(objective, progress, here)
        self.free, onto_bounds = self._split_variables()
        self.model = self._measure()
        suspect = objective.differencer is None and self.model.weak and self._vanished
        if suspect and shrink_settled_sizes(objective, here, self.model.step, self.free):
            self.model = self._measure()
        if diagnosis and not self.model.consistent:
            # F is known to be smooth, so it changes on a far finer scale than x's size suggests.
            self.spacing *= 1e-3
            self.model = self._measure()
        if onto_bounds is not None:
            decrease = self.model.decrease - float(here.point.jac @ onto_bounds)
            step = self.model.step + onto_bounds
            self.model = attrs.evolve(self.model, step=step, decrease=decrease)
        self.length = objective.relative(here.x, self.model.step)
        self.tolerance = attrs.evolve(self.tolerance, stiffness=self.model.stiffness)

    @property
    def negligible(self) -> bool:
        """Whether the decrease that Newton's step promises is too small to be worth having."""
        return self.tolerance.negligible(self.model.decrease, self.length)

    @property
    def in_funnel(self) -> bool:
        """Whether F has grown so steep that x's last bits change it by a real share of its fall."""
        return self.is_large(self.model.stiffness * (10 * EPS) ** 2)

    @property
    def close(self) -> bool:
        """Whether F curves upwards in every direction tested, with its minimum close by."""
        return not self.model.weak and self.tolerance.close(self.model.decrease, self.length)

    @property
    def resolution(self) -> float:
        """The change in F that rounding or noise can explain, the rounding of x included."""
        objective = self._objective
        rounded_x = self.model.stiffness * (10 * objective.eps) ** 2
        return min(
            objective.resolution(self.here.fun) + rounded_x, self._progress.slack(self.here, 1)
        )

    def may_release(self) -> bool:
        """Whether Newton's step could turn a slope that holds a variable against its bound.

        In a steep valley, the least distance from the floor presses a variable either way.
        """
        point = self.here.point
        if point.bounds is None:
            return False
        slopes = (np.abs(point.bounds.jac) * self._objective.sizes(point.x))[point.bounds.held]
        change = self._coupled(self.model.decrease)
        return bool((slopes < change).any()) and self.is_real(change * self.spacing, self.spacing)

    def released(self, later: Sample, left: float) -> bool:
        """Whether a variable that was held has a real slope inwards at a ``later`` point.

        A slope that the decrease still ``left`` there can explain vanishes along with it.
        """
        if later.point.bounds is None:
            return False
        slope = float((np.abs(later.point.jac) * self._objective.sizes(later.x) * ~self.free).max())
        return slope > self._coupled(left) and self.is_real(slope * self.spacing, self.spacing)

    def _coupled(self, decrease: float) -> float:
        """The most that a step with this decrease can change the slope of a held variable."""
        return _COUPLING * math.sqrt(2 * self.model.stiffness * max(decrease, 0.0))

    def drowned(self, rounding: float, *, failed: bool = False) -> bool:
        """Whether noise, beyond ``rounding``, is what keeps differences from a better answer.

        If Newton's step has ``failed``, a larger promise can be put down to the noise.
        """
        promised = self.model.decrease / _NEAR_NOISE ** (2 if failed else 1)
        if self.here.x.size > MOST_VARIABLES or self._reached_zero:
            return False
        return max(rounding, self.tolerance.limit(0.0), promised) < self.tolerance.noise

    @property
    def within_gradient_error(self) -> bool:
        """Whether the gradient's own error could explain the decrease that is promised.

        Steps that follow such a gradient gain a little for ever.
        """
        return self.model.decrease < _ERROR_MARGIN * self._slope_error * self.length

    @property
    def at_precision_limit(self) -> bool:
        """Whether Newton's step is lost in the precision of F, of x or of the gradient."""
        here, decrease, eps = self.here, self.model.decrease, self._objective.eps
        # A wrong gradient's promise proves nothing, so F itself must have all but vanished.
        vanished = self._vanished and decrease <= CLOSE_DECREASE * self.tolerance.fall
        # An assumed size would make any step look short to a tiny variable that began at 0.
        short = np.abs(self.model.step) <= 10 * ACCURACY * np.abs(here.x)
        accurate = not self.model.weak and bool(short.all())
        if self._reached_zero or (accurate and self._warm):
            return True
        if vanished and (accurate or self.within_gradient_error):
            return True
        if decrease > 10 * (abs(here.fun) + self.tolerance.fall + self.resolution):
            return False  # Such a model is made of errors.
        finest = 10 * math.sqrt(eps) if here.coarse else 1e4 * eps
        # So small a promise, which no step could keep, comes from errors in a soft curvature.
        blurred = decrease <= 10 * self.tolerance.limit(0.0)
        hidden = decrease <= 10 * self.resolution + self._progress.slack(here, 1)
        return self.length <= finest or hidden or blurred

    @property
    def _vanished(self) -> bool:
        """Whether F is next to nothing beside its fall."""
        return abs(self.here.fun) <= CLOSE_DECREASE * self.tolerance.fall

    @property
    def _reached_zero(self) -> bool:
        """Whether F has fallen to exactly 0, as a penalty does. Differences straddle its edge."""
        return self.here.fun == 0 and self.tolerance.fall > 0

    @property
    def _warm(self) -> bool:
        """Whether the run began at its answer, so that F's fall tells nothing of its scale."""
        return self._objective.relative(self.here.x, self._progress.first_x - self.here.x) <= 1e-4

    def _split_variables(self) -> tuple[Mask, Array | None]:
        """The free variables, and the step that puts any that nearly touch a bound on it."""
        point = self.here.point
        if (bounds := point.bounds) is None:
            return np.ones(point.x.size, dtype=bool), None
        gap = np.where(point.jac > 0, bounds.lower, bounds.upper) - point.x
        close = (point.jac != 0) & (
            np.abs(gap) < 1e-3 * self.spacing * self._objective.sizes(point.x)
        )
        return ~(bounds.held | close), np.where(close, gap, 0.0) if close.any() else None

    def _measure(self) -> QuadraticModel:
        objective, progress, here = self._objective, self._progress, self.here
        if not self.free.any():
            return QuadraticModel(
                step=np.zeros(here.x.size),
                decrease=0.0,
                weak=(),
                stiffness=0.0,
                tested=0,
                consistent=True,
                solve=np.zeros_like,
            )
        slack, differencer = progress.slack(here, ulps=100), objective.differencer
        dear = here.x.size > LARGE or (differencer is not None and not differencer.exact)
        share = _PROBES_A_STEP_IF_DEAR if dear else _PROBES_A_STEP
        budget = int(min(max(_FEWEST_PROBES, share * self._steps), _MOST_PROBES))
        if objective.curvature and (known := objective.curvature.model(here, self.free, slack)):
            return known
        if differencer and not differencer.exact and self.free.sum() <= _ROWS_A_PROBE * budget:
            return model_from_values(objective, here, self.free, slack)
        lanczos = Lanczos(
            objective,
            here,
            self.free,
            progress.recent,
            budget=budget,
            slack=slack,
            spacing=self.spacing,
        )
        return lanczos.measure(
            lambda decrease, step: self.tolerance.close(decrease, objective.relative(here.x, step))
        )

    def is_large(self, change: float) -> bool:
        """Whether a change is a real share of F and its fall. A warm start has neither."""
        return change > _LARGE_SHARE * (abs(self.here.fun) + self.tolerance.fall) and not self._warm

    def is_real(self, decrease: float, length: float) -> bool:
        """Whether a decrease is worth having, and more than Newton's step accounts for."""
        known = self.resolution + 10 * self.model.decrease
        return decrease > known and not self.tolerance.negligible(decrease, length)
