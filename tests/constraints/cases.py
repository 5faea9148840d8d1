"""Small constrained problems with known answers."""

from typing import NamedTuple

import numpy as np

import optframe as of


class Case(NamedTuple):
    """Each row is (function, Jacobian, lower, upper). ``least`` is None if it is infeasible."""

    fun: object
    jac: object
    x0: list
    rows: list
    least: float | None
    bounds: object = None

    def solve(self, *, derivatives=True, **options):
        constraints = [
            of.Constraint(fun, lower=lower, upper=upper, jac=jac if derivatives else None)
            for fun, jac, lower, upper in self.rows
        ]
        options = {"constraints": constraints, "bounds": self.bounds, **options}
        return of.minimize(self.fun, self.x0, jac=self.jac if derivatives else None, **options)


def plane(normal, lower=None, upper=None):
    normal = np.array(normal, dtype=float)
    return lambda x: normal @ x, lambda x: normal, lower, upper


def circle(lower=None, upper=None, centre=(0, 0), factor=1.0):
    return (
        lambda x: factor * ((x - centre) @ (x - centre) - 1),
        lambda x: 2 * factor * (x - centre),
        lower,
        upper,
    )


def bowl(*weights):
    weights = np.array(weights, dtype=float)
    return lambda x: weights @ x**2, lambda x: 2 * weights * x


def slope(*costs):
    return plane(costs)[:2]


SUMS = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
VARIANCES = (np.arange(1, 5) * 1e-3) ** 2
LEAST_VARIANCE = 1 / (1 / VARIANCES).sum()
BUDGET = [plane([1] * 4, 1, 1)]

HARD_CASES = {
    "repeated equality": Case(*bowl(1, 2), [2, 0], [plane([1, 1], 1, 1)] * 2, 2 / 3),
    "transport": Case(
        *slope(1, 4, 3, 2), [0] * 4, [plane(SUMS, [3, 5, 4, 4], [3, 5, 4, 4])], 14, (0, None)
    ),
    "more equalities than variables": Case(
        *bowl(1, 1),
        [0.5, 0],
        [plane([1, 1], 3, 3), plane([1, -1], 1, 1), (np.prod, lambda x: x[::-1], 2, 2)],
        5,
    ),
    "circle from its centre": Case(*slope(1, 1), [0, 0], [circle(0, 0)], -np.sqrt(2)),
    "outside a circle from its centre": Case(*bowl(1, 2), [0, 0], [circle(0)], 1),
    "maximum along a curve": Case(
        *bowl(1, 1), [0, 2], [(lambda x: x[1] + x[0] ** 2, lambda x: [2 * x[0], 1], 1, None)], 0.75
    ),
    "parallel planes": Case(*bowl(1, 1), [0, 0], [plane([1, 1], 2), plane([1, 1], None, 1)], None),
    "discs apart": Case(
        *slope(0, 0), [0.3, 0.5], [circle(None, 0), circle(None, 0, centre=(3, 0))], None
    ),
    "small variance": Case(*bowl(*VARIANCES), [0.25] * 4, BUDGET, LEAST_VARIANCE),
    "large variance": Case(*bowl(*1e16 * VARIANCES), [0.25] * 4, BUDGET, 1e16 * LEAST_VARIANCE),
    "steep circle": Case(*slope(1, 2), [0.5, -1.5], [circle(0, 0, factor=1e10)], -np.sqrt(5)),
    "undefined beyond a bound": Case(
        lambda x: float(x[0]) ** 1.5 + x[0] + (x[1] - 2) ** 2,
        lambda x: [1.5 * float(x[0]) ** 0.5 + 1, 2 * (x[1] - 2)],
        [0.9, 0.05],
        [plane([1, 1], None, 1)],
        1,
        (0, None),
    ),
}

# Problem 71 of Hock and Schittkowski (1981).
HS71 = Case(
    lambda x: x[0] * x[3] * x[:3].sum() + x[2],
    lambda x: x[0] * x[3] * np.array([1, 1, 1, 0]) + [x[3] * x[:3].sum(), 0, 1, x[0] * x[:3].sum()],
    [1, 5, 5, 1],
    [(np.prod, lambda x: np.prod(x) / x, 25, None), (lambda x: x @ x, lambda x: 2 * x, 40, 40)],
    17.0140173,
    (1, 5),
)
