"""Levenberg-Marquardt steps for a sparse Jacobian.

Each damping costs a solve of its own here. So the damping is steered directly, as Marquardt did,
and a step that proves too long is shortened along its line.
"""

import math

import numpy as np

import optframe as of
from optframe_plugins.directions._box_step import Indices, fitted_to_box

_FIRST_DAMPING, _LEAST_DAMPING = 1e-6, 1e-30
# After a step that had to be shortened, the damping is at least this.
_AFTER_A_FAILURE = 1e-9
# The damping grows after a step that gains less than the first share of what the model promised,
# and shrinks after one that gains more than the second.
_POOR, _GOOD = 0.25, 0.75
_BOX_ROUNDS = 3


class SparseFit:
    """The proposer. The damping is relative to the largest that each column of J has been."""

    def __init__(self, size: int) -> None:
        self._damping = _FIRST_DAMPING
        self._norms = np.zeros(size)
        self._last: tuple[of.Point, of.SparseJacobian, of.Array] | None = None

    def propose(self, point: of.Point) -> of.Direction:
        """The damped step."""
        jacobian = point.sparse_jacobian()
        assert jacobian is not None
        if self._last is not None and self._last[0].x is not point.x:
            factor = _damping_factor(*self._last, point)
            least = _AFTER_A_FAILURE if factor > 1 else _LEAST_DAMPING
            self._damping = max(self._damping * factor, least)
        self._last = None
        self._norms = np.maximum(self._norms, jacobian.norms)
        vector = sparse_step(point, jacobian, self._damping * self._norms**2)
        self._last = point, jacobian, vector
        return of.Direction(vector, info={"damping": self._damping})


def sparse_step(point: of.Point, jacobian: of.SparseJacobian, damping: of.Array) -> of.Array:
    """The minimizer of |r + Jp|^2 + sum(damping p^2), fitted to the box."""
    model = _Model(point, jacobian, damping)
    vector = model.step()
    return vector if point.bounds is None else fitted_to_box(point, model, vector, _BOX_ROUNDS)


def _damping_factor(
    before: of.Point, jacobian: of.SparseJacobian, proposed: of.Array, after: of.Point
) -> float:
    """What to multiply the damping by, given how the step from ``before`` turned out."""
    step = after.x - before.x
    if before.bounds is not None:
        proposed = np.clip(before.x + proposed, before.bounds.lower, before.bounds.upper) - before.x
    slope, wanted = float(before.jac @ step), float(before.jac @ proposed)
    if wanted / 2 < slope < 0:  # The search cut the step to less than half.
        return min((wanted / slope) ** 2, 1e4)
    linear = jacobian.times(step)
    promised, gain = -slope - float(linear @ linear) / 2, before.fun - after.fun
    if not gain > _POOR * promised > 0:
        return 4.0
    # The closer the model came, the less damping it needs.
    return min(max(1 - gain / promised, 1e-3), 0.2) if gain > _GOOD * promised else 1.0


class _Model:
    """Implements the ``Model`` of ``fitted_to_box``."""

    def __init__(self, point: of.Point, jacobian: of.SparseJacobian, damping: of.Array) -> None:
        self._jacobian, self._gradient = jacobian, point.jac
        held = False if point.bounds is None else point.bounds.held
        self._damping = np.where(held, math.inf, damping)

    def fix(self, indices: Indices, moves: of.Array) -> None:
        step, jacobian = np.zeros(self._gradient.size), self._jacobian
        step[indices], self._damping[indices] = moves, math.inf
        self._gradient = self._gradient + jacobian.transposed_times(jacobian.times(step))

    def step(self) -> of.Array:
        return self._jacobian.solve(-self._gradient, self._damping)
