"""Constrained problems that are built from their optimality conditions, and then disguised.

In the plain coordinates d, the answer is d = 0, where F is 0. A seed fixes a case. The order of the
random draws is therefore part of the benchmark.
"""

import attrs
import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from tests.benchmarks.workloads.families import rotation

KINDS = ("convex", "nonconvex", "degenerate", "redundant", "weak", "saddle", "infeasible")
# Unbounded runs are slow, so there are fewer.
_TURNS = (*KINDS * 4, "unbounded")


@attrs.frozen(eq=False, kw_only=True)
class Plain:
    """F is a quadratic plus a quartic. The rows are quadratics, which are 0 or at least 0.

    Attributes:
        curved: Projects d onto the directions in which anything curves.
        equal: Which rows are equalities.
    """

    slopes: np.ndarray
    hessian: np.ndarray
    quartic: float
    curved: np.ndarray
    slacks: np.ndarray
    normals: np.ndarray
    bends: np.ndarray
    equal: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def linear(self):
        return ~self.bends.any(axis=(1, 2))

    def value(self, d):
        across = self.curved @ d
        return self.slopes @ d + self.hessian @ across @ across / 2 + self.quartic * (d @ d) ** 2

    def gradient(self, d):
        quadratic = self.hessian @ (self.curved @ d) @ self.curved
        return self.slopes + quadratic + 4 * self.quartic * (d @ d) * d

    def rows(self, d):
        across = self.curved @ d
        return self.slacks + self.normals @ d + self.bends @ across @ across / 2

    def jacobian(self, d):
        return self.normals + self.bends @ (self.curved @ d) @ self.curved

    def violation(self, d):
        rows = self.rows(d)
        beyond = np.where(self.equal, abs(rows), -rows)
        return np.max([*beyond, *(self.lower - d), *(d - self.upper)])


def _plain(kind, rng):
    n = int(rng.integers(2, 9))
    active = n + int(rng.integers(1, 4)) if kind == "degenerate" else int(rng.integers(1, n + 1))
    m, convex = active + int(rng.integers(1, 5)), kind not in ("nonconvex", "saddle")
    normals, inward = rng.normal(size=(m, n)), rotation(rng, n)[0]
    normals *= np.sign(normals @ inward)[:, None]
    # Every row leans inwards, so that the feasible set has an inside.
    normals = normals / np.linalg.norm(normals, axis=1)[:, None] + 0.1 * inward
    slacks = np.where(np.arange(m) < active, 0.0, rng.uniform(0.05, 2, m))
    equal = (slacks == 0) & (rng.random(m) < 0.3) & (kind not in ("degenerate", "unbounded"))
    linear, draws = (rng.random(m) < 0.4) | (equal & convex), rng.normal(size=(m, n, n))
    mirrored = draws.transpose(0, 2, 1)
    bends = -draws @ mirrored / (2 * n) if convex else (draws + mirrored) / (4 * n**0.5)
    bends[linear] = 0
    multipliers = (slacks == 0) * 10 ** rng.uniform(-1, 1, m)
    multipliers *= np.where(equal, rng.choice([-1, 1], m), 1)
    multipliers[(kind == "weak") & ((rng.random(m) < 0.5) | (np.arange(m) == 0))] = 0
    axes = rotation(rng, n)
    hessian, slopes = axes * 10 ** rng.uniform(-0.5, 1.5, n) @ axes.T, multipliers @ normals
    room = np.where(rng.random((2, n)) < 0.2, rng.uniform(0.1, 3, (2, n)), np.inf)
    lower, upper = -room[0], room[1]
    if active < n and not equal.any() and rng.random() < 0.4:  # A bound is active too.
        side = np.sign(inward[0])
        (lower if side > 0 else upper)[0] = 0.0
        slopes[0] += side * rng.uniform(0, 2) * (kind != "weak")
    of_rows = np.tensordot(multipliers, bends, 1)
    if not convex:  # The Lagrangian curves upwards only along the active constraints.
        hessian = hessian + of_rows - 2 * normals[:active].T @ normals[:active]
    if kind == "saddle":  # d = 0 is stationary, but no minimum if there is room for a tangent.
        tangent = np.linalg.svd(np.vstack([normals[:active], np.eye(n)[0]]))[2][-1]
        curvature = tangent @ (hessian - of_rows) @ tangent
        hessian = hessian - (curvature + 0.5) * np.outer(tangent, tangent)
    if kind in ("redundant", "infeasible"):  # One more row: a sum of active ones, or its opposite.
        weights = (slacks == 0) * rng.uniform(0.5, 2, m)
        weights *= (rng.random(m) < 0.5) | (np.arange(m) == 0)
        sign, gap = (1, 0.0) if kind == "redundant" else (-1, -(10 ** rng.uniform(-4, 0)))
        normals, slacks = np.vstack([normals, sign * weights @ normals]), np.append(slacks, gap)
        bends = np.vstack([bends, [np.tensordot(weights, bends, 1) * (sign > 0)]])
        equal = np.append(equal, sign > 0 and equal[weights > 0].all())
    curved = np.eye(n) - (kind == "unbounded") * np.outer(inward, inward)
    if kind == "unbounded":
        slopes = curved @ slopes - rng.uniform(0.1, 2) * inward
        lower[inward < 0], upper[inward > 0] = -np.inf, np.inf
    return Plain(
        slopes=slopes,
        hessian=hessian,
        quartic=0.0 if kind == "unbounded" else 0.1,
        curved=curved,
        slacks=slacks,
        normals=normals,
        bends=bends,
        equal=equal,
        lower=lower,
        upper=upper,
    )


class Planted:
    """A plain problem as a user might write it: x = units (d + origin), and so for F and each row.

    Attributes:
        tags: Its kind, and the disguises that it wears.
        jac: F's gradient, or None if this case gives no derivatives.
    """

    def __init__(self, seed, stream=0):
        rng = np.random.default_rng([stream, seed])
        self.kind = _TURNS[seed % len(_TURNS)]
        self.convex = self.kind not in ("nonconvex", "saddle")
        self.plain = plain = _plain(self.kind, rng)
        sizes = (plain.slopes.size, None, plain.equal.size)
        spread = rng.choice([0, 2, 6, 6])
        self._units, self._gain, self._row_units = (
            10 ** rng.uniform(-spread, spread, size) for size in sizes
        )
        distances = rng.choice([0, 1, 1, 1e3], 3)
        self._origin, self._offset, self._row_offsets = (
            distance * rng.normal(size=size)
            for distance, size in zip(distances, sizes, strict=True)
        )
        self.jac = self._gradient if rng.random() < 0.5 else None
        self._noise = 1e-9 * (rng.random() < 0.15)
        away = 0 if self.kind == "saddle" else rng.choice([0, 1e-6, 1e-2, 1, 1, 1, 10])
        self.x0 = self._dressed(np.clip(away * rng.normal(size=sizes[0]), plain.lower, plain.upper))
        self.bounds = list(zip(self._dressed(plain.lower), self._dressed(plain.upper), strict=True))
        self.noise_source = np.random.default_rng(0)
        # SLSQP reports the multipliers of equalities first.
        self._groups = 2 * ~plain.equal + plain.linear
        traits = {"units": spread, "origin": distances[0] > 1, "noise": self._noise}
        traits |= {"no derivatives": self.jac is None, "warm start": away < 1}
        self.tags = [self.kind, *(trait for trait, worn in traits.items() if worn)]

    def fun(self, x):
        noise = self._noise * self.noise_source.normal()
        return self._gain * (self.plain.value(self.undressed(x)) + self._offset + noise)

    def constraints(self, watch=lambda function: function):
        """As SciPy's objects: the linear and the nonlinear equalities and inequalities."""
        return [self._block(self._groups == group, watch) for group in np.unique(self._groups)]

    def undressed(self, x):
        return x / self._units - self._origin

    def plain_multipliers(self, found):
        """From a solver's, which are in the order of ``constraints``."""
        order = np.argsort(np.argsort(self._groups, kind="stable"))
        return found[order] * self._row_units / self._gain

    def _dressed(self, d):
        return self._units * (d + self._origin)

    def _gradient(self, x):
        return self._gain * self.plain.gradient(self.undressed(x)) / self._units

    def _block(self, rows, watch):
        plain, units = self.plain, self._row_units

        def values(x):
            return (units * (plain.rows(self.undressed(x)) + self._row_offsets))[rows]

        def jacobian(x):
            return units[rows, None] * plain.jacobian(self.undressed(x))[rows] / self._units

        lower = units * np.where(plain.linear, -plain.rows(-self._origin), self._row_offsets)
        limits = lower[rows], np.where(plain.equal, lower, np.inf)[rows]
        if plain.linear[rows].all():
            return LinearConstraint(jacobian(self.x0), *limits)
        given = "2-point" if self.jac is None else watch(jacobian)
        return NonlinearConstraint(watch(values), *limits, given)
