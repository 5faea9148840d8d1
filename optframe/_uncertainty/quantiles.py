"""How many standard errors a confidence level spans."""

import math
import statistics

import numpy as np

# Above this many degrees of freedom, one term in 1 / freedom corrects the normal quantile.
_MANY = 2000


def standard_errors(level: float, freedom: float = math.inf) -> float:
    """The t for which |T| < t has probability ``level``. T is Student's, or normal by default."""
    normal = -statistics.NormalDist().inv_cdf((1 - level) / 2)
    if freedom > _MANY:
        return normal + (normal**3 + normal) / (4 * freedom)
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, int(freedom)) < level else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """The probability that |T| < sqrt(freedom) tan(angle), by integrating cos^(freedom - 1)."""
    odd, cosine = freedom % 2, math.cos(angle)
    powers = np.arange(2 + odd, freedom, 2)
    series = math.sin(angle) * (1 + float(np.cumprod((powers - 1) / powers * cosine**2).sum()))
    return (angle + (freedom > 1) * cosine * series) * 2 / math.pi if odd else series
