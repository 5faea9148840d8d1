"""A long-only portfolio: the least variance that gives a required return."""

import time

import attrs
import numpy as np

from tests.benchmarks.constrained_problems import Meter, Problem

_FACTORS = 10


def market(assets, seed=0):
    """The covariance and the means of monthly returns, in percent, from a factor model."""
    random = np.random.default_rng(seed)
    betas = random.normal(1, 0.3, assets)
    loadings = np.column_stack([4 * betas, random.standard_normal((assets, _FACTORS - 1))])
    covariance = loadings @ loadings.T + np.diag(random.uniform(4, 10, assets) ** 2)
    return covariance, 0.6 * betas + random.normal(0.1, 0.2, assets)


def portfolio(assets, seed=0):
    """It starts from equal weights, and must return as much as the asset at the upper quartile.

    F is 1 at the start, since SLSQP needs such a scale. With returns as fractions it stops short
    of the solution, and with returns in percent it takes far more calls.
    """
    covariance, means = market(assets, seed)
    covariance /= covariance.mean()
    matrix = np.vstack([np.ones(assets), means])
    limits = np.array([[1, 1], [np.quantile(means, 0.75), np.inf]])

    def evaluate(weights):
        product = covariance @ weights
        return weights @ product, 2 * product, np.empty(0), np.empty((0, assets))

    return Problem(
        f"{assets} assets",
        evaluate,
        np.full(assets, 1 / assets),
        _least_variance(covariance, matrix, limits),
        bounds=[(0, np.inf)] * assets,
        matrix=matrix,
        linear_limits=limits,
    )


def _least_variance(covariance, matrix, limits):
    """The problem is a convex quadratic program, which DAQP solves exactly."""
    import daqp

    assets = len(covariance)
    # DAQP takes the bounds first, and then the rows of the matrix.
    lower, upper = np.vstack([[(0, np.inf)] * assets, limits]).T.copy()
    _, value, status, info = daqp.solve(2 * covariance, np.zeros(assets), matrix, upper, lower)
    if status != 1 or info["lam"][-1] == 0:
        raise AssertionError("The portfolio must have a solution, at which the least return binds")
    return value


def time_outside(problem, solve, clock=time.process_time):
    """The seconds that a run spends outside F and its gradient. Constraints must be linear."""
    posed, inside = Meter(problem).pose(), 0.0

    def timed(function):
        def call(x):
            nonlocal inside
            entered = clock()
            answer = function(x)
            inside += clock() - entered
            return answer

        return call

    posed = attrs.evolve(posed, fun=timed(posed.fun), jac=timed(posed.jac))
    began = clock()
    solve(posed)
    return clock() - began - inside
