"""Notices a run that creeps: on an unbounded or badly scaled F, or behind a poor direction."""

import numpy as np

from optframe._calls.sample import Sample
from optframe._values.arrays import Array

_FIRST_WINDOW, _LONGEST_WINDOW = 12, 48


class Window:
    """Compares the run with where it was a few steps ago.

    Steps that are all far too short never fail a test one by one.

    Attributes:
        change: The change in F since the window opened.
        remaining: The steps until the next comparison.
    """

    def __init__(self, start: Sample) -> None:
        self._length = _FIRST_WINDOW // 2
        self.open(start, short=False)

    def open(self, here: Sample, *, short: bool) -> None:
        """Start a new window at ``here``."""
        self._x = here.x
        self._jac = here.point.jac.astype(np.float32)  # Enough to compare with, at half the memory.
        self._excess = here.excess  # A nonmonotone search has that much less to show for itself.
        self.change = 0.0
        self.remaining = self._length = 2 if short else min(2 * self._length, _LONGEST_WINDOW)

    def outdone_by_gradient(self, here: Sample, largest_curvature: float) -> bool:
        """Whether one cautious step along -g promises more than a long window has delivered."""
        if self._length < _LONGEST_WINDOW or not largest_curvature:
            return False
        promised = here.gradient_norm / largest_curvature * here.gradient_norm / 2
        return promised > self._excess - self.change

    def straight_move(self, here: Sample) -> Array | None:
        """The window's move in so far as F was linear along it, or None if it was not."""
        moved, jac = here.x - self._x, here.point.jac
        if self.change < 0 and abs(jac.dot(moved) / self.change - 1) < 1e-5:
            return moved
        ratio = np.divide(jac, self._jac, dtype=np.float32)
        steady = (ratio > 1 - 1e-6) & (ratio < 1 + 1e-6)
        if not steady.any():
            return None
        steady &= moved * jac < 0
        return np.where(steady, moved, 0.0) if steady.any() else None
