"""Part of the section on fitting: large sparse fits, beside SciPy."""

import time
import tracemalloc
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

import optframe as of
from tests.benchmarks.findings import Goal, Table


class SparseProblem(NamedTuple):
    residuals: object
    jacobian: object
    x0: np.ndarray
    pattern: object


def broyden(size):
    """Broyden's tridiagonal equations."""

    def residuals(x):
        padded = np.pad(x, 1)
        return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1

    def jacobian(x):
        ones = np.ones(size - 1)
        return scipy.sparse.diags([-ones, 3 - 4 * x, -2 * ones], [-1, 0, 1], format="csr")

    return SparseProblem(residuals, jacobian, -np.ones(size), jacobian(-np.ones(size)))


def bundle(size, views=4, in_sequence=False):
    """Cameras on an arc see noisy images of points. Nothing fixes the scene's place or scale.

    A point is seen by any of the cameras, or ``in_sequence`` by neighbours, as in a film.
    """
    rng, cameras = np.random.default_rng(0), max(size // 250, 6)
    points = (size - 6 * cameras) // 3
    seen_by = np.concatenate([rng.choice(cameras, views, replace=False) for _ in range(points)])
    if in_sequence:
        seen_by = (rng.integers(cameras - views + 1, size=(points, 1)) + np.arange(views)).ravel()
    seen = np.repeat(np.arange(points), views)
    columns = np.c_[6 * seen_by[:, None] + range(6), 6 * cameras + 3 * seen[:, None] + range(3)]

    def project(own):
        turn, shift, point = own[:, :3], own[:, 3:6], own[:, 6:]  # The turn is a Gibbs vector.
        across = np.cross(turn, point)
        factor = 2 / (1 + (turn * turn).sum(axis=1, keepdims=True))
        moved = point + factor * (across + np.cross(turn, across)) + shift
        return (500 * moved[:, :2] / moved[:, 2:]).ravel()

    def matrix(values):
        starts = np.arange(0, values.size + 1, 9)
        return scipy.sparse.csr_array((values.ravel(), columns.repeat(2, axis=0).ravel(), starts))

    def jacobian(x):
        own = x[columns]
        return matrix(np.transpose([project(own + 1e-20j * e).imag * 1e20 for e in np.eye(9)]))

    poses = rng.normal(0, 0.1, (cameras, 6)) + np.array([0, 0, 0, 0, 0, 8])
    poses[:, 1] += np.linspace(-0.5, 0.5, cameras)
    truth = np.r_[poses.ravel(), rng.uniform(-2, 2, 3 * points)]
    images = project(truth[columns]) + rng.normal(0, 0.5, 2 * seen.size)
    x0 = truth + rng.normal(0, 0.03, truth.size)
    pattern = matrix(np.ones((images.size, 9)))
    return SparseProblem(lambda x: project(x[columns]) - images, jacobian, x0, pattern)


def film(size):
    return bundle(size, in_sequence=True)


def timed(solve, problem, options):
    """The least processor time of three runs, and the result."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        result = solve(problem.residuals, problem.x0, **options)
        seconds.append(time.process_time() - began)
    return min(seconds), result


def bytes_a_nonzero(problem):
    """The peak of NumPy's and Python's memory. SuperLU's own factors are not seen."""
    tracemalloc.start()
    try:
        of.least_squares(problem.residuals, problem.x0, jac_sparsity=problem.pattern)
        return tracemalloc.get_traced_memory()[1] / problem.pattern.nnz
    finally:
        tracemalloc.stop()


def sparse_fits(quick):
    rows, growth = [], []
    for build, size in ((broyden, 100_000), (bundle, 10_000), (film, 10_000)):
        problem = build(size := 1000 if quick else size)
        for name, value in (("jac", problem.jacobian), ("jac_sparsity", problem.pattern)):
            ours, fit = timed(of.least_squares, problem, {name: value})
            # SciPy's default scaling is very slow on a scene, so it gets the one that suits that.
            options = {name: value, "x_scale": 1.0 if build is broyden else "jac"}
            theirs, peer = timed(scipy.optimize.least_squares, problem, options)
            label = f"{build.__name__}, {problem.x0.size:,} variables, {name}"
            rows.append([label, ours, theirs, ours / theirs, fit.fun, peer.cost, fit.status.name])
        growth.append(bytes_a_nonzero(problem) / bytes_a_nonzero(build(size // 4)))
    header = ["sparse fit", "seconds", "SciPy's", "ratio", "F", "SciPy's F", "status"]
    return Table(header, rows), [
        Goal("time of a sparse fit against SciPy", max(row[3] for row in rows), at_most=1.0),
        Goal("memory a nonzero, at four times the size", max(growth), at_most=1.2, on_page=True),
    ]
