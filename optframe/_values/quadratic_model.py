"""What a measurement of curvature finds: a quadratic model of F around a point."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optframe._values.arrays import Array, Mask

WEAK = 1e-9
"""Differences cannot tell a curvature from zero below this share of those around it."""


class Axis(NamedTuple):
    """A direction that changes some variable by its own size, and F's curvature along it."""

    vector: Array
    curvature: float


class Model(NamedTuple):
    """F near a point, as far as its curvature was measured.

    Attributes:
        free: The variables that no bound holds. The model is in these alone.
        step: Newton's step, within the directions in which F clearly curves upwards.
        decrease: The fall in F that it promises.
        solve: The inverse Hessian in those directions, times a gradient.
        weak: The other directions that were found: of negative curvature, or of none that is clear.
        flat: Such directions along which F has been seen to stay level already.
        tested: How many directions were tested.
        complete: Whether no direction is left in which F may be far softer than the model says.
        consistent: Whether F's values bore the model out. Noise, kinks and wrong gradients do not.
        smooth: Whether they also showed that F is not rough.
        linearized: Whether it is Gauss and Newton's, which the bend of a valley cannot stiffen.
        roots: Rows R for which R'R is the inverse Hessian, if all of that was measured.
        error: Its largest relative error.
    """

    free: Mask
    step: Array
    decrease: float
    solve: Callable[[Array], Array]
    weak: list[Axis]
    tested: int
    flat: tuple[Array, ...] = ()
    complete: bool = True
    consistent: bool = True
    smooth: bool = False
    linearized: bool = False
    roots: Array | None = None
    error: float = math.inf

    @classmethod
    def from_roots(
        cls, free: Mask, roots: Array, slopes: Array, weak: list[Axis], *, linearized: bool = False
    ) -> "Model":
        """From conjugate steps of curvature 1, a row for each, and F's ``slopes`` along them."""
        return cls(
            free=free,
            step=-slopes.dot(roots),
            decrease=float(slopes.dot(slopes)) / 2,
            solve=lambda gradient: roots.dot(gradient).dot(roots),
            weak=weak,
            tested=int(np.count_nonzero(free)),
            linearized=linearized,
            roots=roots,
        )
