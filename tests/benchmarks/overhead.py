"""Time outside the objective, per iteration, and the time of a small fit, with the checks on."""

import functools
import time

import numpy as np

import optframe as of
from tests.benchmarks.findings import Findings, Goal, Table
from tests.benchmarks.peers import BFGS, LBFGSB, scipy_solver

# (method, n, peer, target, iterations, repeats)
_CASES = (
    ("auto", 10, BFGS, 0.75, 50, 50),
    ("bfgs", 1_000, BFGS, 0.05, 40, 3),
    ("lbfgs", 100, LBFGSB, 1.25, 100, 30),
    ("lbfgs", 10_000, LBFGSB, 0.5, 100, 7),
    ("auto", 1_000_000, LBFGSB, 0.4, 50, 3),
)


def extended_rosenbrock(x):
    first = x[::2]
    valley, gap = x[1::2] - first**2, 1 - first
    gradient = np.empty_like(x)
    gradient[::2] = -400 * first * valley - 2 * gap
    gradient[1::2] = 200 * valley
    return 100 * (valley @ valley) + gap @ gap, gradient


def overhead(solve, pair, x0, clock=time.perf_counter):
    """The seconds an iteration that one whole run spends outside ``pair``, set-up included."""
    inside = 0.0

    def timed(x):
        nonlocal inside
        entered = clock()
        answer = pair(x)
        inside += clock() - entered
        return answer

    began = clock()
    result = solve(timed, x0, jac=True)
    return (clock() - began - inside) / result.nit


def rosenbrock_start(n):
    """From the standard start all pairs of variables move as one, and the problem has n = 2."""
    return np.tile([-1.2, 1], n // 2) + 0.5 * np.random.default_rng(0).standard_normal(n)


def best_times(measure, solvers, repeats):
    """Taking turns shares any drift in the machine's speed between the solvers."""
    return np.min([[measure(solve) for solve in solvers] for _ in range(repeats)], axis=0)


def small_fit():
    """The residuals of a decay with a background at 40 points, and a start."""
    t = np.linspace(0, 4, 40)
    y = 2.5 * np.exp(-1.3 * t) + 0.5 + 0.05 * np.random.default_rng(0).standard_normal(t.size)
    return (lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y), np.ones(3)


def whole_time(solve, residuals, x0):
    began = time.perf_counter()
    solve(residuals, x0)
    return time.perf_counter() - began


def whole_runs(repeats):
    """Runs that end by themselves, so that the time of the ending counts too."""
    from scipy.optimize import least_squares

    residuals, guess = small_fit()
    each_step = functools.partial(overhead, pair=extended_rosenbrock, x0=rosenbrock_start(10))
    whole_fit = functools.partial(whole_time, residuals=residuals, x0=guess)
    minimizers = of.minimize, scipy_solver(BFGS, tolerances=True)
    fitters = of.least_squares, least_squares
    cases = (
        ("each step, n = 10", each_step, minimizers, BFGS, 1.2),
        ("a fit of 3 parameters to 40 points", whole_fit, fitters, "SciPy least_squares", 1.8),
    )
    rows, goals = [], []
    for title, measure, solvers, peer, target in cases:
        ours, theirs = best_times(measure, solvers, repeats)
        rows.append([title, 1e6 * ours, peer, 1e6 * theirs])
        goals.append(Goal(f"whole run: {title}, against {peer}", ours / theirs, at_most=target))
    return Table(["whole run", "microseconds", "peer", "its microseconds"], rows), goals


def run(options):
    rows, goals = [], []
    for method, n, peer, target, iterations, repeats in _CASES:
        if options.quick:
            n, iterations, repeats = min(n, 20_000), 15, 2
        solvers = (
            functools.partial(of.minimize, method=method, max_iter=iterations),
            scipy_solver(peer, tolerances=True, max_iter=iterations),
        )
        measure = functools.partial(overhead, pair=extended_rosenbrock, x0=rosenbrock_start(n))
        ours, theirs = best_times(measure, solvers, repeats)
        rows.append([method, n, 1e6 * ours, peer, 1e6 * theirs])
        goals.append(Goal(f"{method}, n = {n:,}, against {peer}", ours / theirs, at_most=target))
    header = ["method", "n", "microseconds", "peer", "its microseconds"]
    whole_table, whole_goals = whole_runs(2 if options.quick else 50)
    return Findings([Table(header, rows), whole_table], goals + whole_goals)
