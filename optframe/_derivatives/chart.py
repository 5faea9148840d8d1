"""Coordinates z on a surface, in which an objective can pose its own kind of problem."""

from typing import Protocol

from optframe._calls.user_function import Source
from optframe._values.arrays import Array


class Chart(Source, Protocol):
    """It is a source of F over z. Its origin has the coordinates ``start``."""

    start: Array

    def locate(self, z: Array) -> tuple[Array, Array] | None:
        """A point at which F is defined, and the slight change that would put it on the surface."""
        ...

    def tangents(self, z: Array) -> Array | None:
        """The derivative of x by z, or None where there is none."""
        ...
