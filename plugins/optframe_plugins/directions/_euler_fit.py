"""The paper's equation (5), fitted to more points than it has unknowns, so that a fit is a test."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import optframe as of

# The steps of looser fits cost more calls than they save.
MISFIT = 1e-6
"""The largest relative misfit that confirms a model. Approximate models were found not to pay."""

RANK = 1e-12
"""The relative size below which a singular value or a curvature is rounding."""


class Fit(NamedTuple):
    """A confirmed model: the step from the last point to beta, the degree, and the minimum."""

    step: of.Array
    gamma: float
    minimum: float


def fit_euler(points: Sequence[of.Point]) -> Fit | None:
    """Fit F = (x - beta)'g / gamma + minimum by least squares, in O(n^3). None if it misfits."""
    here, n = points[-1], points[-1].x.size
    if len(points) < n + 3:
        return None
    # Rows (y, v) of equation (4), with x and F measured from the last point.
    table = np.empty((len(points), n + 3))
    table[:, :n] = [point.jac for point in points]
    table[:, n] = [point.fun - here.fun for point in points]
    table[:, n + 1] = -1.0
    terms = (np.array([point.x for point in points]) - here.x) * table[:, :n]
    table[:, n + 2] = terms.sum(axis=1)
    # F falls by many orders across the window, so each row is weighed by the size of its terms.
    sizes = np.abs(terms).sum(axis=1) + np.abs(table[:, n])
    sizes[-1] = sizes[:-1].min()
    table /= sizes[:, None]
    units = np.abs(table).max(axis=0)
    units[units == 0] = 1.0
    table /= units
    if not math.isfinite(table.sum()):
        return None
    factored = np.linalg.qr(table, mode="raw")[0]
    if not abs(factored[n + 2, n + 2]) < MISFIT:  # The residual. Most functions leave here.
        return None
    r = np.triu(factored.T[: n + 3])
    left, sigma, right = np.linalg.svd(r[:-1, :-1])
    rank = np.count_nonzero(sigma > RANK * sigma[0])
    v = r[:-1, -1] @ left
    alpha = (v[:rank] / sigma[:rank]) @ right[:rank] * (units[-1] / units[:-1])
    gamma, omega = float(alpha[n]), float(alpha[n + 1])
    if not (gamma > 0 and math.hypot(*v[rank:]) < MISFIT):
        return None
    # Where F is flat in a variable, one old point alone sets its step, and nothing tests that.
    shares = np.abs(table[:, :n] * (alpha[:n] * units[:n] / units[-1]))
    confirmed = np.count_nonzero(shares > MISFIT / units[-1], axis=0) > 1
    return Fit(np.where(confirmed, alpha[:n], 0.0), gamma, here.fun + omega / gamma)
