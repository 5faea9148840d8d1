"""The curvature that steps have shown, by BFGS's update."""

from collections.abc import Callable, Sequence

import numpy as np

from optframe._values.arrays import Array, Mask, unequal_weights
from optframe._values.point import Point

# Sizes within this factor of the median are taken to differ by chance, and not by their units.
_SAME_UNITS = 30.0
_MEDIAN_SAMPLE = 1000
# The weight of a direction that a step has explored, in a random test of the curvature.
_EXPLORED = 0.07


class Secants:
    """The inverse Hessian that BFGS builds from pairs (s, y), oldest first, on a ``first`` one.

    It is in the compact form of Byrd, Nocedal and Schnabel (1994). The pairs are the rows of ``s``
    and ``y``. One without positive curvature is left out.
    """

    def __init__(self, s: Array, y: Array, first: Callable[[Array], Array]) -> None:
        products = np.einsum("ij,ij->i", s, y)
        sound = (products > 1e-250) & (products < np.inf)
        root = np.sqrt(products[sound])[:, None]
        self._s, self._y, self._first = s[sound], y[sound], first
        self._s /= root
        self._y /= root
        products, order = self._s.dot(self._y.T), np.arange(len(root))
        products[order[:, None] > order] = 0.0
        self._inverse = np.linalg.inv(products) if order.size > 1 else products  # s'y is 1.

    def times(self, vector: Array) -> Array:
        """The inverse Hessian times a vector."""
        if not len(self._s):
            return self._first(vector)
        weights = self._inverse @ (self._s @ vector)
        inner = self._first(vector - weights @ self._y)
        product: Array = inner + (weights - self._y @ inner) @ self._inverse @ self._s
        return product


class Preconditioner(Secants):
    """The same on a ``diagonal``, which is rescaled to the last pair."""

    def __init__(self, s: Array, y: Array, diagonal: Array) -> None:
        super().__init__(s, y, diagonal.__mul__)
        self.diagonal = diagonal / (self._y[-1] ** 2 @ diagonal) if len(self._y) else diagonal
        self._first = self.diagonal.__mul__

    @classmethod
    def through(cls, points: Sequence[Point], sizes: Array, free: Mask) -> "Preconditioner":
        """From the steps between successive points, in the ``free`` variables."""
        ratios = sizes / np.median(sizes[free][:: 1 + sizes.size // _MEDIAN_SAMPLE])
        ratios /= np.clip(ratios, 1 / _SAME_UNITS, _SAME_UNITS)
        ratios *= ratios * free
        if len(points) < 2:
            return cls(np.empty((0, sizes.size)), np.empty((0, sizes.size)), ratios)
        x, jac = np.array([p.x for p in points]), np.array([p.jac for p in points])
        return cls(np.diff(x, axis=0) * free, np.diff(jac, axis=0) * free, ratios)

    def updated(self, s: Array, y: Array) -> "Preconditioner":
        """The same with further pairs."""
        return Preconditioner(np.vstack([self._s, s]), np.vstack([self._y, y]), self.diagonal)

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


def updated_hessian(hessian: Array, step: Array, change: Array) -> Array:
    """The same update for a Hessian itself, which may be singular and so have no inverse."""
    image = hessian @ step
    if not (step @ change > 0 and step @ image > 0):
        return hessian
    new = hessian + np.outer(change, change / (step @ change))
    new -= np.outer(image, image / (step @ image))
    return new if np.isfinite(new).all() else hessian
