"""The paper's algorithm, against its text and its tables."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import optframe as of
from optframe._cli import main
from optframe._cli.paper import METHODS, PRINTED
from optframe_plugins import Armijo, Homogeneous
from tests.functions import START, Bowl, Recorder, rosen, rosen_grad


def transcription(fun, jac, x, eta1=1e-24, eta2=1e-16, limit=1e12, steps=math.inf):
    """Steps 1-11 as printed, with no framework. Returns the iterates."""
    n, iterates = x.size, []
    value, g = fun(x), jac(x)

    def armijo(p, gamma):
        k, rho = 0, 1.0
        while (trial := fun(x + rho * p)) - value + rho / (abs(gamma) + 2) * abs(p @ g) > 0:
            k += 1
            rho /= 2 * k
        iterates.append(x + rho * p)
        return iterates[-1], trial, jac(iterates[-1])

    while True:
        x, value, g = armijo(-g, 2)
        alpha, P, j = np.concatenate([x, [2, 0]]), np.eye(n + 2), 0
        while True:
            if np.linalg.norm(g) <= 1e-4 or len(iterates) >= steps:
                return iterates
            y, e = np.concatenate([g, [value, -1]]), np.eye(n + 2)[j]
            if abs(y @ P @ e) <= eta1:
                break
            gain = P @ e / (y @ P @ e)
            alpha, P = alpha + gain * (x @ g - y @ alpha), P - np.outer(gain, y @ P - e)
            j = (j + 1) % (n + 2)
            if abs((x - alpha[:n]) @ g) < eta2:
                break
            p = -np.sign((x - alpha[:n]) @ g) * (x - alpha[:n])
            if np.linalg.norm(p) + abs(alpha[n]) > limit:
                break
            x, value, g = armijo(p, alpha[n])


@pytest.mark.parametrize("name", PRINTED)
@pytest.mark.parametrize(
    ("settings", "step"),
    [({}, None), ({"eta1": 0.1}, 6), ({"eta2": 0.1}, 8), ({"N": 3.0}, 10)],
)
def test_every_evaluation_is_one_of_the_papers(name, settings, step):
    problem = of.get_problem(name)
    theirs, ours = ([Recorder(problem.fun), Recorder(problem.jac)] for _ in range(2))
    steps = 40 if settings else 1000  # These settings restart so often that they crawl.
    named = {name.replace("N", "limit"): value for name, value in settings.items()}
    transcription(*theirs, problem.x0, steps=steps, **named)
    run = of.iterate(
        ours[0],
        problem.x0,
        jac=ours[1],
        method=of.Solver(Homogeneous(**settings), Armijo()) if settings else "jacobson-pels",
        until=of.GradientNorm(1e-4, norm=2),
    )
    list(itertools.islice(run, steps))
    result = run.result
    for mine, expected in zip(ours, theirs, strict=True):
        assert_array_equal(mine.points, expected.points)
    assert step is None or any(f"step {step}," in event.reason for event in result.report.events)


def test_p_stays_the_inverse_of_y():
    rng, n = np.random.default_rng(0), 3
    points = [of.Point(x, rosen(x), rosen_grad(x)) for x in rng.normal(size=(20, n))]
    run, rows = Homogeneous().start(points[0]), np.eye(n + 2)
    run.propose(points[0])
    for i, point in enumerate(points[1:]):
        run.propose(point)
        rows[i % (n + 2)] = [*point.jac, point.fun, -1]
        assert_allclose(run.P @ rows, np.eye(n + 2), atol=1e-8)


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("n", [2, 3, 5, 10, 20])
def test_homogeneous_function_is_recovered_from_n_plus_2_points(degree, n):
    bowl = Bowl(n, condition=30, degree=degree, minimum=1.5, seed=1)
    run = of.iterate(bowl.fun, bowl.x0, jac=bowl.jac, method="jacobson-pels", gtol=0)
    info = next(state.info for state in run if state.info.get("points") == n + 2)
    assert_allclose(info["beta"], bowl.centre, atol=1e-5)
    assert (info["gamma"], info["minimum"]) == pytest.approx((degree, 1.5), rel=1e-5)


@pytest.mark.parametrize(
    ("rule", "steps"),
    [
        (Armijo(), [1 / (2**i * math.factorial(i)) for i in range(6)]),
        (Armijo(fraction=1e-4, shrink=0.1), [1, 0.1, 0.01, 0.001]),
    ],
)
def test_armijo_schedule(rule, steps):
    fun, jac = Recorder(rosen), Recorder(rosen_grad)
    of.minimize(fun, START, jac=jac, method=of.Solver("steepest", rule), max_iter=1)
    assert_allclose((np.array(fun.points[1:]) - START)[:, 0] / -jac.values[0][0], steps)
    assert jac.calls == 2


@pytest.mark.parametrize("name", PRINTED)
@pytest.mark.parametrize("method", METHODS)
def test_median_counts_match_the_tables(name, method, paper_tables):
    title, counts = PRINTED[name]
    rows = map(str.split, paper_tables.partition(title)[2].splitlines())
    *_, median_f, _ = next(row for row in rows if row[:1] == [method])
    ratio = float(median_f) / counts[METHODS.index(method)]
    assert 0.85 <= ratio <= 1.15 if method == "jacobson-pels" else ratio <= 1.3


def test_paper_command(capsys):
    assert main(["paper", "--starts", "1"]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if "jacobson-pels" in line)
    until = of.GradientNorm(1e-4, norm=2)
    problem = of.get_problem("rosenbrock")
    result = of.minimize(problem.fun, START, jac=problem.jac, method="jacobson-pels", until=until)
    assert row.split()[1:4] == ["80", str(result.nfev), str(result.njev)]
