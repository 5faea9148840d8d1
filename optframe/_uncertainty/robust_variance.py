"""What stands in for the variance of the data in the covariance of a robust fit.

An M-estimate has the covariance E[psi^2] / E[psi']^2 inv(J'J). The softened Jacobian takes J's
place here, rescaled by its mean weight, so that an outlier lends no parameter any precision.

Reference: P. J. Huber, Robust Statistics (1981), section 7.6.
"""

import math

import numpy as np

from optframe._calls.loss import Loss
from optframe._values.arrays import Array

# A residual beyond this many of its stated errors is an outlier.
_OUTLIER = 4.0
_NODES = 200


def robust_variance(loss: Loss, residuals: Array, rank: int, *, known_errors: bool) -> float:
    """The factor on inv(J'J) of the softened residuals, or inf if too few points are fitted."""
    count, weight = residuals.size, float(np.mean(loss.softened(residuals)[1] ** 2))
    pulls, bends = loss.influence(residuals)
    if known_errors:
        # Usual residuals count by what their stated errors lead one to expect, outliers as found.
        usual = np.abs(residuals) < _OUTLIER
        usual_squares, usual_bends = _normal_means(loss, count)
        spread = float(np.where(usual, usual_squares, pulls * pulls).mean())
        bend = float(np.where(usual, usual_bends, bends).mean())
        return weight * spread / bend**2 if bend > 0 else math.inf
    if count <= rank or not (bend := float(bends.mean())) > 0:
        return math.inf
    correction = 1 + rank / count * float(bends.var()) / bend**2  # Huber's, for few data.
    return weight * correction * float(pulls @ pulls) / (count - rank) / bend**2


def _normal_means(loss: Loss, count: int) -> tuple[Array | float, Array | float]:
    """E[psi^2] and E[psi'] for a standard normal residual. E[r psi] gives the second, by parts."""
    roots = (np.arange(_NODES) + 0.5) / _NODES
    nodes = _OUTLIER * roots**2  # They crowd near 0, where a loss of small f_scale bends.
    shares = roots * np.exp(-nodes * nodes / 2)
    shares /= shares.sum()
    if loss.uniform:
        pulls = loss.influence(nodes)[0]
        return float(shares @ pulls**2), float(shares @ (nodes * pulls))
    squares, bends = np.zeros(count), np.zeros(count)
    for node, share in zip(nodes, shares, strict=True):
        pulls = loss.influence(np.full(count, node))[0]
        squares += share * pulls * pulls
        bends += share * node * pulls
    return squares, bends
