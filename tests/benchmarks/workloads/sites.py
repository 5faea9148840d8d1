"""Where to put something, in the coordinates of a map: metres from an origin far away.

Every variable is then far from zero, and the constraints curve within a millionth of its size.
Each problem is convex, or has one minimum near its start, so that its truth can be found in local
coordinates. A seed fixes a case.
"""

import numpy as np
import scipy.optimize

from tests.benchmarks.workloads.tags import Tags


def _distances(z, places):
    return np.sqrt(((z[:2] - places) ** 2).sum(axis=1))


# Each kind gives F, a constraint that must be at least 0 or None, and a start, all of order 1.
def depot(rng):
    """The least mean distance to some customers, within reach of a road junction."""
    customers, junction = rng.normal(size=(7, 2)), 1.5 * rng.normal(size=2)
    return (
        lambda z: np.hypot(_distances(z, customers), 0.3).mean(),
        lambda z: 1 - (z - junction) @ (z - junction),
        rng.normal(size=2),
    )


def mast(rng):
    """The smallest circle round some villages. The third variable is its squared radius."""
    villages = rng.normal(size=(6, 2))
    return lambda z: z[2], lambda z: z[2] - _distances(z, villages) ** 2, np.array([0.0, 0.0, 1.0])


def overlap(rng):
    """The northernmost point within reach of two stations, which may be too far apart."""
    stations = np.array([[0, 0], [rng.choice([0.8, 1.9, 2.1, 3.0]), rng.uniform(-0.2, 0.2)]])
    return lambda z: -z[1], lambda z: 1 - _distances(z, stations) ** 2, rng.normal(size=2)


def beacon(rng):
    """A position from noisy ranges."""
    angles = np.linspace(0, 5, 5) + rng.uniform(0, 1, 5)
    receivers = 3 * np.column_stack([np.cos(angles), np.sin(angles)])
    ranges = _distances(rng.normal(size=2) / 3, receivers) + 0.05 * rng.normal(size=5)
    return lambda z: ((_distances(z, receivers) - ranges) ** 2).sum(), None, rng.normal(size=2) / 3


def source(rng):
    """A weak source under a grid of counters, by its Poisson likelihood."""
    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 9)] * 2), axis=-1).reshape(-1, 2)

    def rates(z):
        return 20 + 15 * np.exp(-(_distances(z, grid) ** 2) / 2)

    counts = rng.poisson(rates(rng.normal(size=2) / 3))
    return lambda z: (rates(z) - counts * np.log(rates(z))).sum(), None, rng.normal(size=2) / 3


KINDS = (depot, mast, overlap, beacon, source)


class Site:
    """One problem, with x = origin + metres z for the two coordinates.

    Attributes:
        lowest: The least F, or None if no point is feasible.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        kind = KINDS[seed % len(KINDS)]
        self._value, self._rows, z0 = kind(rng)
        self.tags = tags = Tags(kind.__name__, rng)
        self._metres = 10 ** rng.uniform(-0.5, 3)
        self._origin = np.zeros(z0.size)
        self._origin[:2] = rng.uniform(2e5, 8e5), rng.uniform(1e6, 9e6)
        self.given = tags.draw("derivatives", 0.5)
        self.x0 = self._origin + self._metres * z0
        rows = [{"type": "ineq", "fun": self._rows}] if self._rows else []
        best = scipy.optimize.minimize(self._value, z0, method="SLSQP", constraints=rows, tol=1e-12)
        self.lowest = (
            best.fun if self.violation(self._origin + self._metres * best.x) < 1e-6 else None
        )

    def fun(self, x):
        return self._value(self._local(x))

    def violation(self, x):
        return 0.0 if self._rows is None else max(0.0, -np.min(self._rows(self._local(x))))

    def options(self):
        """The keywords that SciPy and optframe both take."""
        jac = self._derivative(self.fun) if self.given else None
        if self._rows is None:
            return {"jac": jac}

        def rows(x):
            return self._rows(self._local(x))

        given = {"jac": self._derivative(rows)} if self.given else {}
        return {"jac": jac, "constraints": [{"type": "ineq", "fun": rows, **given}]}

    def _local(self, x):
        return (x - self._origin) / self._metres

    def _derivative(self, function):
        """By five-point differences, in steps that x can take exactly."""
        step = 2.0 ** np.round(np.log2(1e-3 * self._metres))

        def derivative(x):
            def slope(h):
                near, far = (function(x + k * h) - function(x - k * h) for k in (1, 2))
                return (8 * near - far) / 12 / step

            return np.transpose([slope(h) for h in step * np.eye(x.size)])

        return derivative
