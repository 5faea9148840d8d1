"""The smooth trend of a rough or noisy F: a quadratic fitted to many points by least squares.

The points fill an ellipsoid that is reshaped after each fit, until F rises by the same few noise
levels along each of its axes. Differences along the variables cannot do that, and lose a valley's
slope in the noise.
"""

import itertools
import math

import numpy as np

from optframe._calls.sample import Sample
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array

MOST_VARIABLES = 20
"""A fit takes about n^2 / 2 new points, which is too many above this size."""
# Older points count for as long as they lie within this many radii of the centre.
_WINDOW = 1.5
# One fit may lengthen or shorten an axis by at most this factor, and move by this many radii.
_RESHAPE, _LONGEST_MOVE = 1.6, 1.5
# No axis moves a variable by more than this share of its size.
_LONGEST_AXIS = 0.2
# A variable below 1 may be smaller than its true size by this factor, through mere chance.
_CHANCE = 30.0
# A point that is this many times higher than intended is on a wall, and would spoil the fit.
_OUTLIER = 10.0
_SEED = 1974
# The first fits span between so many noise levels: more where that is within this share of F.
_LEAST_RISE, _MOST_RISE, _SHARE_OF_F = 16.0, 200.0, 0.25
# A stage of fits ends when one moves by less than this share of that span. The next stage spans
# less, since the trend is a quadratic only roughly, and takes few fits unless F keeps falling.
_SETTLED, _SHRINK, _STAGES = 0.05, 4.0, 3
_MOST_FITS, _FEW_FITS = 14, 3


def follow_trend(objective: Objective, here: Sample) -> tuple[Sample, bool]:
    """The point at which the trend is least, and False if the fits were still on their way."""
    noise = objective.floor.noise
    wide = min(_MOST_RISE * noise, _SHARE_OF_F * abs(here.fun))
    trend = _Trend(objective, here, max(_LEAST_RISE * noise, wide))
    for stage in range(_STAGES):
        for fits in range(1, _MOST_FITS + 1):
            decrease, settled = trend.refit()
            enough = (settled and decrease < trend.rise * _SETTLED) or (stage and fits >= _FEW_FITS)
            if enough and not trend.falling:
                break
        trend.shrink(_SHRINK)
        if trend.rise < _LEAST_RISE / _SHRINK**2 * noise:
            break
    # Roughness is measured at one place only, and is often more than was found there.
    arrived = decrease < noise or (objective.floor.rough and fits < _MOST_FITS)
    return objective.sample(trend.centre), arrived


class _Trend:
    """A sequence of fits, each centred on the minimum of the last.

    Attributes:
        centre: Where the trend is thought to be least.
        rise: How far F should rise from there to the ellipsoid's edge.
    """

    def __init__(self, objective: Objective, here: Sample, rise: float) -> None:
        self._objective = objective
        box = objective.box
        self._free = free = np.full(here.x.size, True) if box is None else box.lower < box.upper
        self.centre, self.rise = here.x, rise
        curvature = objective.learned.curvature
        radii = np.fmin(np.sqrt(2 * rise / curvature), _LONGEST_AXIS / 4 * objective.sizes(here.x))
        self._axes = np.diag(radii[free])
        self._samples = [here]
        self._fits = 0
        self._lows: list[float] = []  # The lower quartile of F in each fit of this size.

    @property
    def falling(self) -> bool:
        """Whether F has really fallen over the last two moves, as it does along a curved valley."""
        return len(self._lows) > 2 and self._lows[-3] - self._lows[-1] > self.rise / 3

    def shrink(self, factor: float) -> None:
        """Look at a smaller ellipsoid, in which F rises less by this factor."""
        self.rise /= factor
        self._lows.clear()
        self._axes /= math.sqrt(factor)

    def refit(self) -> tuple[float, bool]:
        """Add points, fit, and move. Returns the decrease, and whether the shape has settled."""
        new = [self._objective.sample(x) for x in self._design()]
        self._samples += new
        self._lows.append(float(np.quantile([sample.fun for sample in new], 0.25, method="lower")))
        self._fits += 1
        slopes, hessian = self._fit()
        curvatures, vectors = np.linalg.eigh(hessian)
        ideal = 2 * self.rise
        # A curvature far below the ideal is mostly noise, and would send the centre too far.
        step = -(slopes @ vectors) / np.maximum(np.abs(curvatures), ideal / 4)
        step *= min(1.0, _LONGEST_MOVE / (math.hypot(*step) or 1.0))
        decrease = -float(slopes @ vectors @ step) / 2
        self.centre = self._position(vectors @ step)

        factors = np.sqrt(ideal / np.clip(curvatures, ideal / _RESHAPE**2, ideal * _RESHAPE**2))
        axes = vectors.T @ self._axes
        sizes = self._objective.sizes(self.centre)[self._free]
        lengths = np.abs(axes / np.maximum(sizes, np.minimum(_CHANCE * sizes, 1.0))).max(axis=1)
        factors = np.minimum(factors, _LONGEST_AXIS / lengths)
        self._axes = factors[:, None] * axes
        return decrease, bool(factors.max() < _RESHAPE)

    def _design(self) -> list[Array]:
        """Pairs of opposite points, as many as the quadratic has coefficients."""
        size = len(self._axes)
        generator = np.random.default_rng([_SEED, self._fits])
        pairs = (size + 1) * (size + 2) // 4 + 1 + (size + 1) * (not self._fits)
        draws = generator.standard_normal((pairs, size))
        draws *= generator.uniform(0.6, 1.0, (pairs, 1)) / np.linalg.norm(draws, axis=1)[:, None]
        return [self._position(u) for u in (np.zeros(size), *draws, *-draws)]

    def _position(self, coordinates: Array) -> Array:
        x = self.centre.copy()
        x[self._free] += coordinates @ self._axes
        return self._objective.clip(x)

    def _fit(self) -> tuple[Array, Array]:
        """The gradient and the Hessian at the centre, in the coordinates of the ellipsoid."""
        offsets = np.array([(sample.x - self.centre)[self._free] for sample in self._samples])
        u = offsets @ np.linalg.pinv(self._axes)
        values = np.array([sample.fun for sample in self._samples])
        near = np.linalg.norm(u, axis=1) <= _WINDOW
        near &= values <= np.median(values[near]) + _OUTLIER * self.rise
        near &= np.isfinite(values)
        size = len(self._axes)
        if not near.any():
            return np.zeros(size), np.full(size, _OUTLIER * self.rise) * np.eye(size)
        i, j = np.array(list(itertools.combinations_with_replacement(range(size), 2))).T
        u, values = u[near], values[near]
        # What is fitted is the departure from the ideal bowl, so too few points change nothing.
        excess = values - self.rise * (u * u).sum(axis=1)
        table = np.column_stack([np.ones(len(u)), u, u[:, i] * u[:, j]])
        weights = np.linalg.lstsq(table, excess - np.median(excess), rcond=1e-3)[0]
        upper = np.zeros((size, size))
        upper[i, j] = weights[size + 1 :]
        return weights[1 : size + 1], upper + upper.T + 2 * self.rise * np.eye(size)
