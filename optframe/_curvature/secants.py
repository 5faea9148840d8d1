"""The curvature that a run's own steps have shown, as a preconditioner for the probes."""

from collections.abc import Sequence

import numpy as np

from optframe._values.arrays import Array, Mask, unequal_weights
from optframe._values.point import Point

# Sizes within this factor of the median are taken to differ by chance, and not by their units.
_SAME_UNITS = 30.0
_MEDIAN_SAMPLE = 1000
# The weight of a direction that a step has explored, in a random test of the curvature.
_EXPLORED = 0.07


class Secants:
    """The inverse Hessian that BFGS builds from pairs (s, y), oldest first, on a diagonal.

    It is in the compact form of Byrd, Nocedal and Schnabel (1994). The pairs are the rows of ``s``
    and ``y``. One without positive curvature is left out, and the diagonal is rescaled to the last.
    """

    def __init__(self, s: Array, y: Array, diagonal: Array) -> None:
        products = np.einsum("ij,ij->i", s, y)
        sound = (products > 1e-250) & (products < np.inf)
        root = np.sqrt(products[sound])[:, None]
        self._s, self._y = s[sound] / root, y[sound] / root
        self._inverse = np.linalg.inv(np.triu(self._s @ self._y.T))
        self.diagonal = diagonal / (self._y[-1] ** 2 @ diagonal) if sound.any() else diagonal

    @classmethod
    def through(cls, points: Sequence[Point], sizes: Array, free: Mask) -> "Secants":
        """From the steps between successive points, in the ``free`` variables."""
        ratios = sizes / np.median(sizes[free][:: 1 + sizes.size // _MEDIAN_SAMPLE])
        ratios /= np.clip(ratios, 1 / _SAME_UNITS, _SAME_UNITS)
        ratios *= ratios * free
        if len(points) < 2:
            return cls(np.empty((0, sizes.size)), np.empty((0, sizes.size)), ratios)
        x, jac = np.array([p.x for p in points]), np.array([p.jac for p in points])
        return cls(np.diff(x, axis=0) * free, np.diff(jac, axis=0) * free, ratios)

    def updated(self, s: Array, y: Array) -> "Secants":
        """The same with further pairs."""
        return Secants(np.vstack([self._s, s]), np.vstack([self._y, y]), self.diagonal)

    def times(self, vector: Array) -> Array:
        """The inverse Hessian times a vector."""
        if not len(self._s):
            return self.diagonal * vector
        weights = self._inverse @ (self._s @ vector)
        inner = self.diagonal * (vector - weights @ self._y)
        product: Array = inner + (weights - self._y @ inner) @ self._inverse @ self._s
        return product

    def random_gradient(self, generator: np.random.Generator) -> Array:
        """A gradient of size about 1 in each direction that the pairs leave out."""
        size = self.diagonal.size
        # No component is small and no two are alike, so that neither a variable nor the
        # difference of two can hide.
        gradient = np.copysign(2 * unequal_weights(size) - 0.5, generator.random(size) - 0.5)
        gradient /= np.sqrt(np.where(self.diagonal > 0, self.diagonal, np.inf))
        for s, y, draw in zip(self._s, self._y, generator.random(len(self._s)), strict=True):
            gradient += ((_EXPLORED if draw < 0.5 else -_EXPLORED) - s @ gradient) * y
        return gradient
