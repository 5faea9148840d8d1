"""F on the surface of the active constraints, as a problem that has only bounds.

Each active row gives up one variable, its basic one, which is then solved for. In that variable's
place stands the row's slack, with the row's limits as its bounds. The slope along a slack is the
row's multiplier, and the curvature is that of the Lagrangian in the null space of the rows. So the
ending can examine this problem as it does any other.

Reference: J. Abadie and J. Carpentier, in Optimization (R. Fletcher, ed., 1969) 37-47.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

import numpy as np

from optframe._calls.box import Box
from optframe._calls.calls import Setting
from optframe._calls.sample import Sample
from optframe._constraints.basis import choose_basis
from optframe._constraints.flaws import kinked_row, vanishing_row
from optframe._constraints.iterate import Iterate, Iterates
from optframe._derivatives.lengths import Lengths
from optframe._derivatives.objective import Objective
from optframe._values.arrays import Array, Mask, norm
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.errors import UndefinedStart
from optframe._values.floor import Floor
from optframe._values.layout import Layout

_MOST_CORRECTIONS = 15
# The multipliers correct F for a point that misses the surface. What they leave is about the miss
# times the distance from the origin, and must be below this many roundings.
_ROUNDINGS = 1e3
# Constraints that are not part of the surface may be violated by this share of their scale.
_LENIENCE = 1e-8
# Where the surface has a corner, no correction finds it. This close by, its tangent stands in.
_SHORT = 1e-3
# A multiplier has the wrong sign if it accounts for more than this share of F's gradient.
_WRONG_SIGN = 1e-4
# A kink within so many difference steps spoils the Jacobian. A run may stall further from one.
_STEPS_TO_A_KINK = 4.0


class Surface:
    """Implements ``Chart``, in the coordinates z of the surface through ``origin``.

    F is undefined where the surface cannot be found, or violates another constraint.

    Attributes:
        basis: The active rows, and the variables that they determine.
        start: The coordinates of the origin.
        multipliers: Those of the active rows there.
        obstructed: Whether the constraints have left F undefined at any point that was asked for.
    """

    def __init__(self, iterates: Iterates, origin: Iterate) -> None:
        self._iterates, self.origin = iterates, origin
        self.basis = basis = choose_basis(origin, iterates.objective.box, iterates.edges)
        self._scales = origin.model.scales[basis.rows]
        self._inverse = np.linalg.inv(origin.model.jacobian[np.ix_(basis.rows, basis.basic)])
        self.multipliers = origin.model.jac[basis.basic] @ self._inverse
        self.start = origin.x.copy()
        self.start[basis.basic] = basis.slacks / self._scales
        self._points = {self.start.tobytes(): origin}
        self.obstructed = False

    @property
    def eps(self) -> float:
        """The precision of F."""
        return self._iterates.objective.floor.eps

    @property
    def active(self) -> int:
        """How many rows make up the surface."""
        return self.basis.rows.size

    def problem(self, floor: Floor, lengths: Lengths, fall: float) -> tuple[Objective, Sample]:
        """F over z, and the origin."""
        whole, size = self._iterates.objective, self.start.size
        rounding = self.origin.model.rounding
        setting = Setting(
            layout=Layout((size,)),
            box=self._box(),
            scale=None,
            max_step=None,
            paired=False,
            noise=floor.noise + float(np.abs(self.multipliers) @ rounding[self.basis.rows]),
            executor=None,
        )
        reduced = whole.on(self, setting)
        # Beside an edge of F's domain, no difference may reach across it.
        typical = np.fmin(lengths.typical, self._iterates.edges.room(self.origin.x))
        typical[self.basis.basic] = 1.0
        reduced.learned = Lengths(typical, typical)
        start = reduced.sample(self.start)
        with contextlib.suppress(UndefinedStart):  # The examination reports the lack of a gradient.
            reduced.gradient(start)
        reduced.first_fun += fall
        reduced.first_x = self.coordinates(whole.first_x + np.zeros(size))
        return reduced, start

    def coordinates(self, x: Array) -> Array:
        """Those of the point on the surface that shares x's nonbasic variables."""
        z = x.copy()
        z[self.basis.basic] = 0.0
        return z

    def lift(self, sample: Sample) -> Iterate | None:
        """The feasible point that a sample of ``problem`` stands for, with its derivatives."""
        found = self._feasible_point(sample.x)
        if found is None or found.gradient_norm < math.inf or self._iterates.linearize(found):
            return found
        return None

    def slack_cost(self, sample: Sample) -> float:
        """What F gains or loses, by the multipliers, through the slacks that count as none."""
        basis = self.basis
        misses = (self.point(sample.x) or self.origin).values[basis.rows] - basis.limits
        return float(np.abs(misses * self.multipliers)[sample.x[basis.basic] == 0].sum())

    def reported_multipliers(self, at: Iterate) -> Array | None:
        """Those that balance F's slopes along the basic variables, if they are the only ones.

        These variables have the most room, so that slopes at a singular bound do not spoil them.
        """
        if self.basis.dependent or (self.basis.slacks != 0).any():
            return None
        found, every = self.split_gradient(at)[1], np.zeros(at.values.size)
        every[self.basis.rows] = found
        return every if (found * self.basis.inward[self.basis.basic] >= 0).all() else None

    def objection(self, at: Sample) -> Diagnosis | None:
        """Why the multipliers do not confirm a minimum that was found on the surface, if so."""
        assert isinstance(at, Iterate)
        iterates, flaw = self._iterates, None
        if iterates.constraints.differenced:  # Probes of a given Jacobian would have shown a kink.
            flaw = kinked_row(iterates, at, steps=_STEPS_TO_A_KINK)
        flaw = flaw or vanishing_row(iterates, at)
        return flaw or (self._unconfirmed() if self._pulls_off_a_limit(at) else None)

    def explain(self, diagnosis: Diagnosis) -> Diagnosis:
        """A fault that was found on the surface. F is not to blame for what the constraints do."""
        for steps in (_STEPS_TO_A_KINK, _STEPS_TO_A_KINK**3):
            if flaw := kinked_row(self._iterates, self.origin, steps=steps):
                return flaw
        if flaw := vanishing_row(self._iterates, self.origin):
            return flaw
        own = diagnosis.fault is Cause.NO_MULTIPLIERS or self.obstructed
        return self._unconfirmed() if own else diagnosis

    def _unconfirmed(self) -> Diagnosis:
        dependent = self.basis.dependent
        return Diagnosis(Cause.DEPENDENT_GRADIENTS if dependent else Cause.NO_MULTIPLIERS)

    def _pulls_off_a_limit(self, at: Iterate) -> bool:
        """Whether a multiplier has the wrong sign, among those that the surface could not test."""
        basis, model = self.basis, at.model
        if not basis.pinned.any():
            return False
        slopes, multipliers = self.split_gradient(at)
        slopes *= model.sizes
        slopes[basis.basic] = multipliers * model.scales[basis.rows]
        pull = -float((slopes * basis.inward)[basis.pinned].min())
        # Where constraints depend on each other, other multipliers may have the right signs.
        pull = min(pull, norm(model.stationarity() * model.sizes))
        whole = max(
            norm(model.jac * model.sizes), _WRONG_SIGN * norm(model.metric * model.sizes**2)
        )
        return pull > _WRONG_SIGN * whole

    def evaluate(self, z: Array) -> tuple[float, None]:
        """F at the point of the surface that has these coordinates."""
        if (found := self.point(z)) is None:
            return math.nan, None
        return found.fun - float(self.multipliers @ self._miss(found.values, z)), None

    def gradient(self, z: Array) -> Array:
        """The reduced gradient."""
        found = self.point(z)
        if found is None or not self._iterates.differentiate(found):
            return np.full(z.size, math.nan)
        try:
            reduced, multipliers = self.split_gradient(found)
        except np.linalg.LinAlgError:
            return np.full(z.size, math.nan)
        reduced[self.basis.basic] = multipliers * self._scales
        return reduced

    def locate(self, z: Array) -> tuple[Array, Array] | None:
        """The point for these coordinates, and the change that would undo its miss."""
        if (found := self.point(z)) is None:
            return None
        change = np.zeros(z.size)
        change[self.basis.basic] = -self._inverse @ self._miss(found.values, z)
        return found.x, change

    def tangents(self, z: Array) -> Array | None:
        """The derivative of x by z."""
        if (found := self.point(z)) is None or not self._iterates.differentiate(found):
            return None
        assert found.jacobian is not None
        jacobian, basic = found.jacobian[self.basis.rows], self.basis.basic
        needed, matrix = -jacobian, np.eye(z.size)
        needed[:, basic] = np.diag(self._scales)
        try:
            matrix[basic] = np.linalg.solve(jacobian[:, basic], needed)
        except np.linalg.LinAlgError:
            return None
        return matrix

    def values(self, points: Sequence[Array], executor: Executor) -> Iterator[float]:
        """F at each point. Each must first be found, so they are evaluated one by one."""
        return (self.evaluate(z)[0] for z in points)

    def imaginary_parts(
        self, x: Array, steps: Sequence[tuple[int, float]], executor: Executor | None
    ) -> Iterator[float]:
        """No complex point is ever asked of a surface."""
        raise TypeError("A surface has no complex points")

    def split_gradient(self, at: Iterate) -> tuple[Array, Array]:
        """The gradient of the Lagrangian, and the multipliers that zero its basic entries."""
        assert at.jac is not None and at.jacobian is not None
        jacobian, basic = at.jacobian[self.basis.rows], self.basis.basic
        multipliers: Array = np.linalg.solve(jacobian[:, basic].T, at.jac[basic]).astype(float)
        return at.jac - multipliers @ jacobian, multipliers

    def tangent(self, offset: Array) -> Array:
        """The change in x for a short change in z, or for each row of a matrix of them."""
        basic, change = self.basis.basic, offset.copy()
        change[..., basic] = 0.0
        needed = offset[..., basic] * self._scales
        needed -= change @ self.origin.model.jacobian[self.basis.rows].T
        change[..., basic] = needed @ self._inverse.T
        return change

    def movable(self, free: Mask) -> Mask:
        """The variables that change along with the ``free`` coordinates, rounding aside."""
        shares = np.abs(self.tangent(np.eye(free.size)[free])) / self.origin.model.sizes
        error = self._iterates.constraints.errors[self.basis.rows].max(initial=0.0)
        moves: Mask = (shares > 100 * error * shares.max(axis=1, keepdims=True)).any(axis=0)
        return moves

    def _feasible_point(self, z: Array) -> Iterate | None:
        """The point that has these coordinates, close enough to the surface to be an answer."""
        found = self.point(z)
        if found is None or (found.violations <= 2 * self.origin.model.tolerances).all():
            return found
        closer = self._solve_for_basics(z, self.origin.model.tolerances[self.basis.rows])
        found = closer and self._iterates.at(*closer)
        return (
            found
            if found and (found.violations <= 10 * self.origin.model.tolerances).all()
            else None
        )

    def point(self, z: Array) -> Iterate | None:
        """The point that has these coordinates, or None if F is undefined there."""
        if (key := z.tobytes()) not in self._points:
            if (found := self._solve_for_basics(z, _LENIENCE * self._scales)) is None:
                self.obstructed = True
                return None
            self._points[key] = self._iterates.at(*found)
        return self._points[key] if self._points[key].fun < math.inf else None

    def _solve_for_basics(self, z: Array, allowed: Array) -> tuple[Array, Array] | None:
        """x and the constraints' values, by Broyden's method. It calls the constraints alone."""
        objective, constraints = self._iterates.objective, self._iterates.constraints
        origin, model, (rows, basic) = self.origin, self.origin.model, self.basis[:2]
        x, offset = z.copy(), self.tangent(z - self.start)
        x[basic] = origin.x[basic] + offset[basic]
        rounding = model.rounding[rows]
        distance = float(np.abs(offset / model.sizes).max())
        allowed = np.minimum(allowed, _ROUNDINGS * rounding / (distance or 1.0))
        inverse, step, last, nearby = self._inverse, None, math.inf, None
        for _ in range(_MOST_CORRECTIONS):
            inside = objective.clip(x)
            if (np.abs(inside - x) > _LENIENCE * model.sizes).any() or not np.isfinite(x).all():
                return nearby
            miss = self._miss(values := constraints.values(inside), z)
            # Further out, the terms are larger, and so is their rounding.
            if (np.abs(miss) <= allowed + 8 * (1 + distance) * rounding).all():
                lenience = 10 * model.tolerances + _LENIENCE * model.scales * ~model.linear
                violated = ~(constraints.violations(values) <= lenience * (1 + distance))
                # A row without a gradient bounds no direction. A minimum without it is still one.
                return None if violated[model.scales > 0].any() else (inside, values)
            if step is None and distance <= _SHORT:
                nearby = inside, values
            if not (size := norm(miss / self._scales)) < last:
                return nearby
            correction = -inverse @ miss
            if step is not None:
                weights = step / model.sizes[basic] ** 2
                factor = 1 / (weights @ (step - correction))
                inverse = inverse + np.outer(correction * factor, weights @ inverse)
                correction = -inverse @ miss
            x, step, last = inside.copy(), correction, size
            x[basic] += step
        return nearby

    def _miss(self, values: Array, z: Array) -> Array:
        """It is measured from the origin, whose own violation counts as none."""
        rows, basic = self.basis[:2]
        miss: Array = (values - self.origin.values)[rows] - (z - self.start)[basic] * self._scales
        return miss

    def _box(self) -> Box:
        basis, box, model = self.basis, self._iterates.objective.box, self.origin.model
        endless = np.full(self.start.size, math.inf)
        lower, upper = (-endless, endless) if box is None else (box.lower.copy(), box.upper.copy())
        lower[basis.basic] = (model.lower[basis.rows] - basis.limits) / self._scales
        upper[basis.basic] = (model.upper[basis.rows] - basis.limits) / self._scales
        return Box(*(np.where(basis.pinned, self.start, side) for side in (lower, upper)))
