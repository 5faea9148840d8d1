"""The Gauss-Newton direction, for ``least_squares``: the step that solves the linearized fit.

Reference: J. Nocedal and S. J. Wright, Numerical Optimization, 2nd ed. (2006), section 10.3.
"""

import attrs
import numpy as np

import optframe as of
from optframe_plugins.directions._sparse_fit import sparse_step
from optframe_plugins.directions._squares_model import square_root, undamped_step


@attrs.frozen
class GaussNewton:
    """Minimizes |r + Jp|. It is fast near a good fit, and may wander from a poor start."""

    def start(self, point: of.Point) -> of.Proposer:
        """With nothing to remember, it is its own proposer."""
        point.sparse_jacobian()  # Declines an F that is not a sum of squares.
        return self

    def propose(self, point: of.Point) -> of.Direction:
        """The shortest such step, with each variable in units of its column of J."""
        if (jacobian := point.sparse_jacobian()) is not None:
            return of.Direction(sparse_step(point, jacobian, np.zeros(point.x.size)))
        return of.Direction(undamped_step(point, square_root(point.jacobian())).vector)
