"""Part of the section on fitting: how often a robust fit's interval holds the truth."""

import numpy as np

import optframe as of
from tests.benchmarks.findings import Goal, Table

LOSSES = ("soft_l1", "huber", "cauchy", "arctan")
T = np.linspace(0, 4, 100)
TRUTH, START, NOISE = np.array([2.5, 1.3, 0.5]), [2.0, 1.0, 0.4], 0.05


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2]


def simulated(rng):
    """One point in ten, on average, has twenty times the noise."""
    spread = np.where(rng.random(T.size) < 0.1, 20 * NOISE, NOISE)
    return decay(TRUTH) + spread * rng.standard_normal(T.size)


def coverage(loss, covariance, fits):
    """For each parameter, the percentage of one-sigma intervals that hold it; and the failures."""
    rng, held, failures = np.random.default_rng(0), np.zeros(TRUTH.size), 0
    options = {"loss": loss, "f_scale": 2, "covariance": covariance}
    for _ in range(fits):
        y = simulated(rng)
        fit = of.least_squares(lambda p, y: (decay(p) - y) / NOISE, START, args=(y,), **options)
        held += np.abs(fit.x - TRUTH) <= fit.stderr
        failures += not fit.success
    return 100 * held / fits, failures


def robust_errors(quick):
    rows = []
    for loss in LOSSES:
        for covariance in ("residuals", "chi2"):
            held, failures = coverage(loss, covariance, fits=3 if quick else 1000)
            rows.append([f"{loss}, {covariance}", *held.tolist(), failures])
    shares = [share for row in rows for share in row[1:4]]
    header = ["10% outliers: % within one sigma", "height", "rate", "offset", "failed fits"]
    return Table(header, rows), [
        Goal("least % within a robust sigma", min(shares), at_least=64),
        Goal("most % within a robust sigma", max(shares), at_most=72),
    ]
