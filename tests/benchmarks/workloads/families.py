"""Seven families of smooth functions, in which F, x and the distance to go are all of order 1.

Each takes a generator and a size. It returns a function that gives F and its gradient, and a start.
"""

import numpy as np
from scipy.optimize import rosen, rosen_der
from scipy.special import expit


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def bowl(rng, n):
    axes, centre = rotation(rng, n), rng.normal(size=n)
    matrix = axes * np.geomspace(1, 10 ** -rng.uniform(0, 4), n) @ axes.T

    def pair(z):
        return (z - centre) @ matrix @ (z - centre) / 2, matrix @ (z - centre)

    return pair, np.zeros(n)


def valley(rng, n):
    return lambda z: (rosen(z) / 100, rosen_der(z) / 100), rng.uniform(-1.5, 1.5, n)


def logistic(rng, n):
    rows = rng.normal(size=(20 * n, n)) @ (rotation(rng, n) * np.geomspace(1, 0.1, n)).T
    rows *= np.where(rng.random(20 * n) < expit(rows @ rng.normal(size=n)), 1, -1)[:, None]

    def pair(z):
        margin = rows @ z
        value = np.logaddexp(0, -margin).mean() + 1e-4 * z @ z
        return value, 2e-4 * z - expit(-margin) @ rows / len(rows)

    return pair, np.zeros(n)


def singular(rng, n):
    """Half of the curvatures vanish at the minimum."""
    axes, centre = rotation(rng, n), rng.normal(size=n)
    power = np.where(np.arange(n) % 2, 2, 4)

    def pair(z):
        u = axes @ (z - centre)
        return np.sum(u**power), power * u ** (power - 1) @ axes

    return pair, np.zeros(n)


def saddle(rng, n):
    """The start lies on a ridge, and the gradient never points off it."""
    centre, depth = rng.normal(size=n - 1), 10 ** -rng.uniform(0, 1.5)

    def pair(z):
        u, v = z[1:] - centre, z[0]
        return u @ u / n + depth * (v * v - 1) ** 2, np.r_[4 * depth * v * (v * v - 1), 2 * u / n]

    return pair, np.zeros(n)


def redundant(rng, n):
    """A robust regression that is flat in one direction."""
    rows = rng.normal(size=(3 * n, n - 1)) @ rng.normal(size=(n - 1, n)) / n**0.5
    data = rng.normal(size=3 * n)

    def pair(z):
        gap = rows @ z - data
        return np.hypot(1, gap).mean(), gap / np.hypot(1, gap) @ rows / len(gap)

    return pair, np.zeros(n)


def chain(rng, n):
    """Each of 60 to 2,100 variables is tied to its neighbours."""
    n *= 70 if n > 10 else 30
    weights, centre = np.geomspace(1, 10 ** -rng.uniform(0, 2), n) / n, rng.normal(size=n)

    def pair(z):
        pull = np.diff(z) * weights[1:]
        slope = weights * np.tanh(z - centre) - np.diff(pull, prepend=0, append=0)
        return weights @ np.logaddexp(z - centre, centre - z) + pull @ np.diff(z) / 2, slope

    return pair, np.zeros(n)


FAMILIES = (bowl, valley, logistic, singular, saddle, redundant, chain)
