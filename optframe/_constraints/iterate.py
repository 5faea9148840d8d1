"""The points of a run under constraints."""

import math
from typing import Any

import attrs
import numpy as np

from optframe._calls.box import Box
from optframe._calls.sample import Sample
from optframe._constraints import quadratic
from optframe._constraints.edges import Edges
from optframe._constraints.linear_model import NEAR, LinearModel, with_bounds
from optframe._constraints.quadratic import Rows
from optframe._constraints.rows import ConstraintRows
from optframe._constraints.sizes import variable_sizes
from optframe._derivatives.lengths import extents
from optframe._derivatives.objective import Objective
from optframe._values.arrays import EPS, Array, norm, read_only
from optframe._values.errors import UndefinedStart

# A multiplier may be this many times what would balance F's gradient against its row alone.
_CAP = 1e5
# A row's ceiling is this many times its scale, at a point that violates no row by this share of it.
_CEILING, _NEARLY = 10.0, 0.01
# A change in a slope by this share of itself is no error of its differences.
_VISIBLE_TURN = 1e-3
# Constraints that conflict by less than this share of their constants are taken to agree.
_LAST_DIGITS = 2e-10


class Iterate(Sample):
    """A sample of F, with the constraints' ``values``.

    Once it has a ``model``, its ``point`` shows plugins the gradient of the Lagrangian.

    Attributes:
        jacobian: The constraints' derivatives, once they are known.
    """

    model: LinearModel
    jacobian: Array | None = None

    def __init__(self, plain: Sample, values: Array, violations: Array) -> None:
        super().__init__(plain.x, plain.fun)
        self._plain, self.values, self.violations = plain, read_only(values), violations

    @property
    def plain(self) -> Sample:
        """The objective's own sample."""
        return self._plain


class Iterates:
    """Makes the points of one run, and remembers the best feasible one.

    Attributes:
        best: The feasible point with the lowest F, if there has been one.
        largest_scales: The largest scale of each row, at the start and at nearly feasible points.
        edges: Those of F's domain that the steps have run into.
        curvature: F's scale: the change that the Lagrangian's curvature makes across x's size.
    """

    def __init__(self, objective: Objective, constraints: ConstraintRows) -> None:
        self.objective, self.constraints = objective, constraints
        self.best: Iterate | None = None
        self.curvature = 0.0
        self.largest_scales = np.zeros(0)
        self._ceiling, self.edges = _CEILING, Edges()
        self._bends: Array | float = 0.0  # How much the Jacobian changes across x's size.
        self._lengths = np.full(objective.layout.size, math.inf)  # Across which it changes.
        self._seen = np.zeros(objective.layout.size)
        self._current: LinearModel | None = None

    def begin(self, plain: Sample, values: Array) -> Iterate:
        """The start, whose F and gradient are known to be finite."""
        start = Iterate(plain, values, self.constraints.violations(values))
        self.guess_curvature(start)
        jacobian = start.jacobian = self.constraints.jacobian(plain.x)
        if not np.isfinite(jacobian).all():
            row, column = np.argwhere(~np.isfinite(jacobian))[0].tolist()
            raise UndefinedStart(
                f"The Jacobian of {self.constraints.name(row)} is not finite at x0: its derivative "
                f"by {self.objective.layout.name(column)} is {jacobian[row, column]}. Start from a "
                "point where it is smooth."
            )
        self.linearize(start)
        self.move_to(start)
        return start

    def move_to(self, here: Iterate) -> None:
        """Make a point that has its model the current one."""
        self.objective.move_to(here.x)
        self.constraints.move_to(here.x)
        self._current, self._seen = here.model, np.maximum(self._seen, np.abs(here.x))
        if not self.largest_scales.size or (here.violations <= _NEARLY * here.model.scales).all():
            own = here.model.scales + here.model.gaps
            self.largest_scales = (
                np.maximum(self.largest_scales, own) if self.largest_scales.size else own
            )
        self.offer(here)

    def at(self, x: Array, values: Array | None = None) -> Iterate:
        """Evaluate the constraints, unless their ``values`` are known, and then F if they exist."""
        if not np.isfinite(x).all():
            values = np.full(self.constraints.lower.size, math.nan)
        values = self.constraints.values(x) if values is None else values
        defined = np.isfinite(values).all()
        plain = self.objective.sample(x) if defined else Sample(x, math.inf)
        found = Iterate(plain, values, self.constraints.violations(values))
        self.offer(found)
        return found

    def offer(self, found: Iterate) -> None:
        """Keep a point as the best, if it is feasible and lower."""
        lower = found.fun < (math.inf if self.best is None else self.best.fun)
        if lower and self._current and (found.violations <= self._current.tolerances).all():
            self.best = found

    def beyond_ceiling(self, at: Iterate) -> bool:
        """Whether a point violates some row by far more than that row's largest scale.

        Out there F may fall faster than any penalty rises, so no step is allowed to go there.
        """
        return bool(
            (
                (at.violations > self._ceiling * self.largest_scales) & (self.largest_scales > 0)
            ).any()
        )

    def keep_away_from(self, at: Iterate) -> None:
        """Lower the ceiling, so that the run does not return to a point where it was stuck."""
        if (share := np.nanmax(at.violations / self.largest_scales, initial=0.0)) > _NEARLY:
            self._ceiling = min(self._ceiling, share) / 10

    def keep_off_edges(self, here: Iterate, undefined: Sample) -> None:
        """Learn from a trial at which F, or its gradient, was undefined."""
        self.edges = self.edges.after(here.x, undefined.x, self.objective.box)

    def feasible(self, at: Iterate) -> bool:
        """Whether every constraint holds at a point that has its model."""
        return bool((at.violations <= at.model.tolerances).all())

    def allow_for_noise(self, at: Iterate) -> bool:
        """Whether a point is feasible, once the noise in the constraints has been measured."""
        if self.constraints.measure_noise(at.x, at.model.sizes, np.abs(at.model.jacobian)):
            self._retake_jacobian(at)
            self.linearize(at)
        return self.feasible(at)

    def allow_for_last_digits(self, at: Iterate) -> bool:
        """Whether the least violation is so slight that it is put down to rounded limits."""
        model, box = at.model, self.objective.box
        # Those digits are a row's own constant's, and not those of a far origin. Fixed variables
        # may make up that constant, though differences cannot show their slopes.
        constants = np.abs(model.jacobian @ at.x) + np.abs(at.values)
        constants += np.abs(model.jacobian) @ np.minimum(model.sizes, 1.0)
        if box is not None and self.constraints.differenced:
            constants += ~model.jacobian.any(axis=1) * np.abs(at.x)[box.lower == box.upper].sum()
        if not (at.violations <= _LAST_DIGITS * constants + model.tolerances).all():
            return False
        self.constraints.noise = np.maximum(self.constraints.noise, 4 * at.violations)
        return self.linearize(at)

    def projected(self, here: Iterate) -> Iterate | None:
        """The feasible point, if there is one, that a few steps with this Jacobian lead to."""
        model, x, values, last = here.model, here.x, here.values, math.inf
        no_slope, caps = np.zeros(x.size), model.rows.caps[: values.size]
        while not ((violations := self.constraints.violations(values)) <= model.tolerances).all():
            if not (size := float((violations / (model.tolerances + 1e-300)).max())) < last / 4:
                return None
            rows = self._rows(x, values, model.jacobian, model.rounding, caps)
            step = quadratic.solve(no_slope, model.metric, rows, model.fallback.multipliers).step
            x, last = onto_bounds(self.objective, x, x + step, model.sizes), size
            values = self.constraints.values(x)
        found = self.at(x, values)
        return found if found.fun < math.inf and self.linearize(found) else None

    def differentiate(self, at: Iterate) -> bool:
        """Give a point its derivatives. False if they are undefined there."""
        at.jac = self.objective.gradient(at.plain)
        if not np.isfinite(at.jac).all():
            return False
        if at.jacobian is None:
            at.jacobian = self.constraints.jacobian(at.x)
        return bool(np.isfinite(at.jacobian).all())

    def refine(self, at: Iterate, *, gradient: bool = True) -> bool:
        """Turn from forward to central differences, and take them again. True if that was done."""
        if refined := self.constraints.refine():
            self._retake_jacobian(at)
        refined |= gradient and self.objective.refine(at.plain)
        return refined and self.linearize(at)

    def guess_curvature(self, at: Iterate) -> None:
        """Until a step shows it, F's scale is such that the fallback step is about x's size."""
        objective = self.objective
        sizes = np.maximum(np.abs(at.x), objective.learned.typical)
        slope = norm(objective.gradient(at.plain) * sizes)
        self.curvature = max(slope, objective.floor.x_curvature) or abs(at.fun) or 1.0

    def learn_curvature(self, before: Iterate, after: Iterate) -> None:
        """Take F's scale from the change in the Lagrangian's gradient across a step."""
        old, new = before.model, after.model
        change = new.jac - old.jac - new.multipliers * ~new.capped @ (new.jacobian - old.jacobian)
        length = norm((after.x - before.x) / new.sizes)
        turns = np.abs(new.jacobian - old.jacobian)
        self._bends = turns / max(length, NEAR)
        slopes = np.abs(new.jacobian) + np.abs(old.jacobian)
        changes, visible = slopes @ np.abs(after.x - before.x), turns > _VISIBLE_TURN * slopes
        lengths = np.where(visible, changes[:, None] / turns, math.inf).min(axis=0)
        self._lengths = np.where(visible.any(axis=0), lengths, self._lengths)
        if 0 < (seen := norm(change * new.sizes) / (length or math.inf)) < math.inf:
            self.curvature = min(max(seen, self.curvature / 10), 10 * self.curvature)

    def linearize(self, at: Iterate) -> bool:
        """Give a point its derivatives and its model. False if they are undefined there."""
        objective, constraints = self.objective, self.constraints
        if not self.differentiate(at):
            return False
        jac, jacobian = at.jac, at.jacobian
        assert jac is not None and jacobian is not None
        slopes = np.abs(jacobian) + self._bends
        sizes = variable_sizes(at.x, objective.learned.least_sizes, self._seen, jac, slopes)
        # Magnitudes say how a row is rounded. A far origin must not magnify its curvature too.
        terms = np.abs(jacobian) @ sizes
        bends = self._bends * np.ones_like(jacobian) @ (np.minimum(sizes, 1.0) ** 2 / sizes)
        rounding = constraints.rounding(at.values, terms)
        tolerances = constraints.tolerances(at.values, terms, terms + bends)
        sizes = extents(sizes, self._lengths, at.x - objective.first_x)
        scales = np.abs(jacobian) @ sizes
        caps = _CAP * (norm(jac * sizes) + self.curvature) / (scales + at.violations)
        caps = np.fmin(caps, 1e300)
        caps[constraints.linear & (at.violations <= tolerances)] = math.inf
        at.model = model = LinearModel(
            values=at.values,
            jacobian=read_only(jacobian),
            lower=constraints.lower,
            upper=constraints.upper,
            linear=constraints.linear,
            jac=jac,
            sizes=sizes,
            scales=scales,
            rounding=rounding,
            tolerances=tolerances,
            rows=self._rows(at.x, at.values, jacobian, rounding, caps),
            metric=self.curvature / sizes**2,
        )
        guess = np.zeros(len(model.rows.caps))
        if self._current is not None and self._current.rows.caps.size == guess.size:
            guess = self._current.fallback.multipliers
        model.fallback = quadratic.solve(jac, model.metric, model.rows, guess)
        read_only(model.fallback.multipliers)
        self._show(at)
        return True

    def _retake_jacobian(self, at: Iterate) -> None:
        """The old one stays if the new one is undefined."""
        if np.isfinite(jacobian := self.constraints.jacobian(at.x)).all():
            at.jacobian = jacobian

    def _rows(self, x: Array, values: Array, jacobian: Array, error: Array, caps: Array) -> Rows:
        constraints = self.constraints
        box, longest = self.edges.within(x, self.objective.box), self.objective.max_step
        lower, upper = constraints.lower - values, constraints.upper - values
        rows = Rows(jacobian, lower, upper, caps, 4 * error, constraints.errors)
        return with_bounds(rows, x, box if longest is None else Box.around(x, longest, box))

    def _show(self, at: Iterate) -> None:
        """Make the point that plugins see."""
        model, plain = at.model, at.plain.point
        changes: dict[str, Any] = {"jac": read_only(-model.metric * model.fallback.step)}
        if (bounds := plain.bounds) is not None:
            pressed = model.jac - model.multipliers @ model.jacobian
            box = Box(bounds.lower, bounds.upper)
            held = box.point(at.x, at.fun, pressed).bounds
            assert held is not None
            changes["jac"] = read_only(np.where(held.held, 0.0, changes["jac"]))
            whole = read_only(np.where(held.held, pressed, changes["jac"]))
            changes["bounds"] = attrs.evolve(held, jac=whole)
        at.point = attrs.evolve(plain, constraints=model, **changes)
        at.gradient_norm = norm(at.point.jac)


def onto_bounds(objective: Objective, origin: Array, x: Array, sizes: Array) -> Array:
    """``x`` within the allowed region, and on any bound that only a step's rounding misses."""
    x, box = objective.clip(x), objective.box
    if box is None:
        return x
    rounding = np.minimum(100 * EPS * (np.abs(origin) + np.abs(x - origin).max()), 1e-12 * sizes)
    x = np.where(x - box.lower <= rounding, box.lower, x)
    return np.where(box.upper - x <= rounding, box.upper, x)
