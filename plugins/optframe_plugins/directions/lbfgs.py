"""Limited-memory BFGS in compact form: two BLAS passes over one block of memory a step.

Reference: R. H. Byrd, J. Nocedal and R. B. Schnabel, "Representations of quasi-Newton matrices and
their use in limited memory methods", Math. Program. 63 (1994) 129-156.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np

import optframe as of
from optframe_plugins._settings import whole_number
from optframe_plugins.directions._scaled_lbfgs import ScaledRun
from optframe_plugins.directions._secant import (
    bend,
    conjugate_share,
    curvature_factor,
    first_scale,
    moving_change,
    whole_gradient,
)

# Up to this size, a third pass over the rows is quicker than the arithmetic that avoids it.
_SMALL = 500
# A temporary of this many floats stays in the cache.
_BLOCK = 2**15


@of.spellchecked
@attrs.frozen
class LBFGS:
    """BFGS from the last few steps, in memory linear in n.

    Attributes:
        memory: The number m of pairs (s, y) kept. They take 2m vectors.
        preconditioner: Multiplies a flat vector by a fixed, positive definite guess at the inverse
            Hessian. Its overall scale does not matter. It is called twice a step.
        learn_scales: Learn each variable's scale from the steps, in place of a preconditioner, and
            under bounds minimize the model over the free variables. The pairs are then kept in
            single precision, and take the room of m vectors. ``auto`` chooses this.
    """

    memory: int = attrs.field(default=10, validator=whole_number)
    preconditioner: Callable[[of.Array], of.Array] | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(attrs.validators.is_callable()),
    )
    learn_scales: bool = attrs.field(
        default=False, kw_only=True, validator=attrs.validators.instance_of(bool)
    )

    def __attrs_post_init__(self) -> None:
        if self.learn_scales and self.preconditioner is not None:
            raise ValueError(
                "LBFGS's learn_scales takes the place of a preconditioner; give only one"
            )

    def start(self, point: of.Point) -> of.Proposer:
        """Start with no pairs."""
        if self.learn_scales:
            return ScaledRun(self.memory, point)
        return _LBFGSRun(self, point.x.size)


class _LBFGSRun:
    """With M the preconditioner, R = triu(S'Y), D = diag(S'Y) and a = inv(R) S'g, the step is

    scale (M Y a - M g + S inv(R)' (Y'M g - Y'M Y a - D a / scale)).

    Pairs fill their slots in a ring: s in row 2k, M y in row 2k + 1. The small matrices are
    indexed by those same rows, so nothing is ever moved or sliced.
    """

    def __init__(self, settings: LBFGS, size: int) -> None:
        self.memory, height = settings.memory, 2 * settings.memory
        self.preconditioner = settings.preconditioner
        self.rows = np.zeros((height, size))
        pairs = self.rows.reshape(self.memory, -1)
        self.slots = list(zip(self.rows[::2], self.rows[1::2], pairs, strict=True))
        self.r_inverse = np.zeros((height, height))
        self.yy_and_d = np.zeros((2 * height, height))
        self.yy, self.d = self.yy_and_d[:height], self.yy_and_d[height:]
        self.terms = np.zeros((3, height))  # Y'M Y a, D a, and the rows times g.
        self.terms_in_a, self.with_g = self.terms[:2].reshape(-1), self.terms[2]
        self.signs = np.array([-1.0, 0.0, 1.0])
        self.with_y = np.zeros(height)
        self.conjugating = self.preconditioner is None and self.memory > 1
        self.count = 0
        self.last_sy = 0.0
        # Arrays of no dimension: NumPy multiplies by them in half the time that a float takes.
        self.scale, self.multiplier = np.zeros(()), np.zeros(())
        self.previous: of.Point | None = None

    def propose(self, point: of.Point) -> of.Direction:
        image = point.jac if self.preconditioner is None else self._precondition(point.jac)
        if self.previous is None:
            self.scale[()] = first_scale(point, image)
        else:
            self._learn(self.previous, point)
        self.previous = point
        a = self.r_inverse.dot(self.with_g)
        self.yy_and_d.dot(a, self.terms_in_a)
        a += self.signs.dot(self.terms).dot(self.r_inverse)
        vector = a.dot(self.rows)
        vector -= image
        vector *= self.scale
        return of.Direction(vector)

    def _learn(self, before: of.Point, after: of.Point) -> None:
        """Put the newest pair in the oldest one's slot."""
        slot = self.count % self.memory
        s, _, pair = self.slots[slot]
        i, j = 2 * slot, 2 * slot + 1
        np.subtract(after.x, before.x, s)
        sy, bent = self._fill(before, after, slot)

        self.r_inverse[j] = 0.0  # The oldest pair's column is empty but for this row.
        yy = self.with_y.item(j)
        if not (1e-250 < sy < math.inf and 0 < yy < math.inf):  # No positive curvature to learn.
            pair[:] = self.with_g[i : j + 1] = self.last_sy = 0.0
            return
        column = self.r_inverse.dot(self.with_y)
        column[j] = -1.0
        self.multiplier[()] = -1 / sy
        self.r_inverse[:, i] = column * self.multiplier
        self.yy[j] = self.yy[:, j] = self.with_y
        self.d[j, j] = sy / curvature_factor(bent)
        self.scale[()], self.last_sy, self.signs[1] = sy / yy, sy, -yy / sy
        self.count += 1

    def _fill(self, before: of.Point, after: of.Point, slot: int) -> tuple[float, float]:
        """Complete a slot that has its s, and the rows' products. Returns s'y, and F's bend."""
        (s, y, pair), (s0, y0, last_pair) = self.slots[slot], self.slots[slot - 1]
        if self.preconditioner is None and after.bounds is None:
            np.subtract(after.jac, before.jac, y)
            if s.size > _SMALL:
                return self._fill_in_two_passes(before, after, slot)
        else:
            change = moving_change(before, after, s)
            y[:] = self._precondition(change)
            y = y if self.preconditioner is None else change
        sy = float(s.dot(y))
        bent = bend(before, after, float(s.dot(whole_gradient(after))), sy) if sy > 0 else 0.0
        if self.conjugating and self.last_sy and sy > 0:
            backward = float(s0.dot(y))
            if share := conjugate_share(sy, float(s.dot(y0)), backward, self.last_sy):
                self.multiplier[()] = share
                pair -= last_pair * self.multiplier
                sy -= share * backward
        self.rows.dot(after.jac, self.with_g)
        self.rows.dot(y, self.with_y)
        return sy, bent

    def _fill_in_two_passes(
        self, before: of.Point, after: of.Point, slot: int
    ) -> tuple[float, float]:
        """The same, where memory traffic is the cost: products with y follow from those with g."""
        (s, y, pair), (_, y0, last_pair) = self.slots[slot], self.slots[slot - 1]
        i, last = 2 * slot, 2 * ((slot - 1) % self.memory)
        with_y = -self.with_g
        with_y += self.rows.dot(after.jac, self.with_g)
        sy, backward = float(s.dot(y)), with_y.item(last)
        bent = bend(before, after, self.with_g.item(i), sy) if sy > 0 else 0.0
        if self.conjugating and self.last_sy and sy > 0:
            share = conjugate_share(sy, float(s.dot(y0)), backward, self.last_sy)
            if share:
                self.multiplier[()] = share
                for start in range(0, pair.size, _BLOCK):
                    block = pair[start : start + _BLOCK]
                    block -= last_pair[start : start + _BLOCK] * self.multiplier
                self.with_g[i] -= share * self.with_g.item(last)
                self.with_g[i + 1] -= share * self.with_g.item(last + 1)
                with_y -= self.with_y * self.multiplier
                sy -= share * backward
        with_y[i], with_y[i + 1] = sy, y.dot(y)
        self.with_y = with_y
        return sy, bent

    def _precondition(self, vector: of.Array) -> of.Array:
        if self.preconditioner is None:
            return vector
        image = np.array(self.preconditioner(vector.copy()), dtype=np.float64).ravel()
        if image.size != vector.size:
            raise of.Unsuitable(
                f"LBFGS's preconditioner returned {image.size} values for {vector.size} variables"
            )
        return image
