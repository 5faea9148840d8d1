"""The homogeneous model beside a quasi-Newton direction, used only once the data confirm it.

Two forms of the model are tested: the paper's equation (5), which holds for every homogeneous
function, and the special case whose level sets are ellipsoids, which far fewer points can show.

Reference: D. H. Jacobson and L. M. Pels, J. Math. Anal. Appl. 46 (1974) 533-541, section 2.
"""

import math
from collections import ChainMap, deque

import attrs
import numpy as np

import optframe as of
from optframe_plugins.directions._dense import require_memory
from optframe_plugins.directions._ellipsoids import POINTS, Ellipsoids, fit_ellipsoids
from optframe_plugins.directions._euler_fit import fit_euler
from optframe_plugins.directions.bfgs import BFGS

# Bounds the O(n^3) work, and the harm that a false fit can do.
_MOST_JUMPS = 20
# A jump goes at most this many times as far as the run has come.
_REACH = 10.0
# The tail of a sigmoid or an exponential fits a huge degree, whose centre lies out on the plateau.
_HIGHEST_DEGREE = 20.0


def _is_direction(_: object, field: object, value: object) -> None:
    if isinstance(value, type) or not callable(getattr(value, "start", None)):
        raise TypeError(f"Hybrid's inner must be a direction object, such as BFGS(), not {value!r}")


@of.spellchecked
@attrs.frozen
class Hybrid:
    """Takes the homogeneous model's step when the model proves itself, and ``inner``'s otherwise.

    On the model's steps, ``info`` names the ``model``. Where that is equation (5), it also holds
    the estimates ``beta``, ``gamma`` and ``minimum``.

    Attributes:
        inner: The direction to fall back on. It is shown every accepted point.
    """

    inner: of.DirectionGenerator = attrs.field(default=BFGS(), validator=_is_direction)

    def start(self, point: of.Point) -> of.Proposer:
        """Start the inner direction, and an empty window of points."""
        require_memory(self, point.x.size, matrices=16)
        return _HybridRun(self.inner.start(point), point.x.size)


class _HybridRun:
    def __init__(self, inner: of.Proposer, size: int) -> None:
        self.inner = inner
        self.first: list[of.Point] = []
        self.ellipsoids: Ellipsoids | None = None
        # Twice the rows that (5) needs, since successive gradients are nearly dependent.
        self.window: deque[of.Point] = deque(maxlen=2 * size + 5)
        self.wait = self.pause = size + 3  # Evaluations until the next fit of (5), and after it.
        self.jumps = 0

    def propose(self, point: of.Point) -> of.Direction | of.Restart:
        default = self.inner.propose(point)
        if point.rejected:
            self.window.extend(point.rejected)
            self.wait -= len(point.rejected)
        self.window.append(point)
        self.wait -= 1
        if self.wait > 0 and self.ellipsoids is None and len(self.first) == POINTS:
            return default
        try:
            jump = self._ellipsoid_step(point) or self._euler_step(point)
        except np.linalg.LinAlgError:
            jump = self.ellipsoids = None
        if jump is None or isinstance(default, of.Restart):
            return default
        info: ChainMap[str, float | str | of.Array]
        info = ChainMap(jump.info, default.info or {})  # type: ignore[arg-type]
        return of.Direction(self._within_reach(jump.vector, point), jump.degree, info=info)

    def _within_reach(self, step: of.Array, point: of.Point) -> of.Array:
        """A model is known to hold only near the points that confirmed it."""
        behind = point.x - self.first[0].x
        reach, length = _REACH * math.sqrt(behind @ behind), math.sqrt(step @ step)
        return step * (reach / length) if length > reach > 0 else step

    def _ellipsoid_step(self, point: of.Point) -> of.Direction | None:
        """Tried once, on the first points: a later start would throw away the inner one's lead."""
        if len(self.first) < POINTS:
            self.first.append(point)
            self.ellipsoids = fit_ellipsoids(self.first) if len(self.first) == POINTS else None
        elif self.ellipsoids is not None and not self.ellipsoids.confirm(point):
            self.ellipsoids = None
        if self.ellipsoids is not None and _descends(step := self.ellipsoids.step(), point):
            return of.Direction(step, info={"model": "ellipsoids"})
        self.ellipsoids = None
        return None

    def _euler_step(self, point: of.Point) -> of.Direction | None:
        """Each failure lengthens the wait threefold, so other functions pay for O(log nit) fits."""
        if self.wait > 0:
            return None
        self.jumps += 1
        fit = fit_euler(self.window) if self.jumps <= _MOST_JUMPS else None
        if fit is None or fit.gamma > _HIGHEST_DEGREE or not _descends(fit.step, point):
            self.jumps, self.pause = 0, 3 * self.pause
            self.wait = self.pause
            return None
        beta, (step, gamma, minimum) = point.x + fit.step, fit
        return of.Direction(
            step, info={"model": "equation (5)", "beta": beta, "gamma": gamma, "minimum": minimum}
        )


def _descends(step: of.Array, point: of.Point) -> bool:
    """Whether a jump is clearly downhill, within reach, and inside any box."""
    length, x = math.sqrt(step @ step), point.x
    if point.bounds is not None:
        target = np.where(point.bounds.held, x, x + step)
        if (target < point.bounds.lower).any() or (target > point.bounds.upper).any():
            return False
    downhill = -step @ point.jac > 1e-9 * length * math.sqrt(point.jac @ point.jac)
    return bool(downhill and length < 1e12 * max(1.0, math.sqrt(x @ x)))
