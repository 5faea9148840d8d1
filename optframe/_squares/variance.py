"""The variance of the data, for the covariance of a fit, and what stands in for it under a loss.

An M-estimate has the covariance E[psi^2] / E[psi']^2 inv(J'J). The softened Jacobian takes J's
place here, rescaled by its mean weight, so that an outlier lends no parameter any precision.

Reference: P. J. Huber, Robust Statistics (1981), section 7.6.
"""

import math

import numpy as np

from optframe._calls.loss import Loss
from optframe._calls.sample import Sample
from optframe._derivatives.squares import SquaresObjective
from optframe._values.arrays import Array, norm

# A residual beyond this many of its stated errors is an outlier.
_OUTLIER = 4.0
_NODES = 200
# The median size of a normal residual, in standard deviations.
_MEDIAN = 0.6745
# The sum of squares is settled once a further step would remove less than this share of it.
_SETTLED, _CHORD_STEPS = 1e-4, 3
# If rounding is more than this share of the residuals, they are averaged over so many points.
_BLURRED, _AVERAGED = 1e-3, 12


def least_sum(objective: SquaresObjective, here: Sample, determined: Array) -> float:
    """|r|^2 at the minimum. In a nearly exact fit, x is accurate long before that is reached."""
    x, residuals, jacobian = here.x, objective.residuals(here.x), objective.jacobian(here.x)
    for _ in range(_CHORD_STEPS):
        weights, total = (
            determined @ jacobian.transposed_times(residuals),
            float(residuals @ residuals),
        )
        if not weights @ weights > _SETTLED * total:
            break
        ahead = objective.clip(x - weights @ determined)
        after = objective.residuals_at([ahead])[0]
        if not after @ after < total:
            break
        x, residuals = ahead, after
    eps = objective.floor.eps
    if (
        _BLURRED
        < eps * float((jacobian.norms * np.abs(x)).max()) / (norm(residuals) or math.inf)
        < 1
    ):
        # Each nearby point rounds differently, so their mean has less rounding error.
        points = np.array([objective.clip(x + k * 1e3 * eps * x) for k in range(1, _AVERAGED + 1)])
        changes = (jacobian.matrix @ (points - x).T).T
        residuals = (objective.residuals_at(points) - changes).mean(axis=0)
    return float(residuals @ residuals)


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


def remarks_on_scale(loss: Loss, residuals: Array, rank: int, *, known_errors: bool) -> list[str]:
    """The errors rest on the residuals within f_scale, so they fail if those are the exception."""
    if residuals.size <= rank:
        return []
    # Such a fit passes through as many points as it has parameters, and those show no noise.
    typical = float(np.median(np.sort(np.abs(residuals))[rank:]))
    if known_errors and typical < _OUTLIER:
        return []  # The stated errors stand in for the residuals.
    full_pulls = loss.influence(np.zeros(residuals.size))[1] * np.abs(residuals)
    damped = np.abs(loss.influence(residuals)[0]) < full_pulls / 2
    count = int(np.count_nonzero(damped & np.isfinite(full_pulls)))
    if 2 * count <= residuals.size - rank:
        return []
    return [
        f"The loss treats {count:,} of the {residuals.size:,} residuals as outliers, so the errors "
        "may be far out. Set f_scale to about twice the noise, which looks like "
        f"{typical / _MEDIAN:.3g}."
    ]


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
