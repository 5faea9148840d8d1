import functools
import io
import math
import pickle

import attrs
import numpy as np
import pytest

import optframe as of


def square(x):
    return float(x @ x)


def double(x):
    return 2 * x


BOWL = of.Problem("bowl", square, [1.0], jac=double, minimum=0.0)
UNKNOWN = attrs.evolve(BOWL, minimum=None)


def visiting(*points):
    """An outside solver whose calls are known in advance."""

    def solve(fun, x0, *, jac, bounds):
        for point in points:
            fun(np.array([point]))

    return solve


def crashing(fun, x0, *, jac, bounds):
    fun(x0)
    raise RuntimeError("out of ideas")


@pytest.fixture
def known():
    costs = np.array([[10, 20], [40, 10], [5, math.inf], [math.inf, math.inf]])
    return of.Comparison(
        solvers=("_a $x^$", "b"),
        problems=("p", "q", "r", "s"),
        sizes=(1, 2, 3, 4),
        minima=(0.0,) * 4,
        costs=costs,
        errors={},
    )


@pytest.mark.parametrize(
    ("start", "minimum", "allowance"), [(0.1, 0, 1e-8), (100, 0, 1e-6), (100, -50, 5e-5)]
)
def test_the_cost_is_the_first_call_within_the_tolerance(start, minimum, allowance):
    problem = of.Problem("p", lambda x: square(x) + minimum, [start], jac=double, minimum=minimum)
    solve = visiting(start, (1.01 * allowance) ** 0.5, (0.99 * allowance) ** 0.5, 0)
    assert of.compare([solve], [problem]).costs.tolist() == [[3]]


def test_our_cost_is_the_count_of_a_plain_run():
    problem, values = of.get_problem("rosenbrock"), []

    def pair(x):
        values.append(problem.fun(x))
        return values[-1], problem.jac(x)

    of.minimize(pair, problem.x0, jac=True, method="bfgs", gtol=0)
    expected = 1 + np.argmax(np.array(values) <= 1e-6)
    found = of.compare(["bfgs", "bfgs/armijo", of.Solver("lbfgs", "wolfe")], ["rosenbrock"])
    assert found.solvers == ("bfgs", "bfgs/armijo", "LBFGS/Wolfe")
    assert found.costs[0, 0] == expected
    assert np.isfinite(found.costs).all()


@pytest.mark.parametrize(("budget", "cost"), [(3, 3), (2, math.inf)])
def test_the_budget_includes_its_last_call(budget, cost):
    assert of.compare([visiting(1, 1, 0)], [BOWL], max_evals=budget).costs[0, 0] == cost


@pytest.mark.parametrize(
    ("jac", "point", "made"), [(double, 1, 1500), (None, 1, 3000), (None, 0, 1)]
)
def test_an_endless_solver_is_stopped_by_the_budget_or_the_target(jac, point, made):
    answers = []

    def endless(fun, x0, **_):
        for _ in range(10_000):
            try:
                answers.append(fun(np.array([point])))
            except Exception:
                continue

    assert not of.compare([endless], [attrs.evolve(BOWL, jac=jac)]).errors
    assert len(answers) == made


def test_an_unknown_minimum_is_the_lowest_that_anyone_finds():
    solvers = {"near": visiting(1, 0.6), "far": visiting(1, 0.9, 0.5, 0.7)}
    found = of.compare(solvers, [UNKNOWN])
    assert found.minima == (0.25,)
    assert found.costs.tolist() == [[math.inf, 3]]


def test_nobody_solves_a_problem_on_which_nobody_moves():
    assert np.isinf(of.compare([crashing, visiting(1, 2)], [UNKNOWN]).costs).all()


def test_a_point_outside_the_bounds_is_paid_for_but_solves_nothing():
    problem = of.Problem("box", square, [9.0], jac=double, bounds=[(1, 3)], minimum=1.0)
    found = of.compare([visiting(3, 0, 1), "auto"], [problem])
    assert found.costs[0, 0] == 3
    assert found.solved("auto") == 1


def test_a_matrix_of_variables_without_a_gradient_and_a_function_that_spoils_x():
    def fun(x):
        x -= np.eye(2)
        return np.sum(x @ x.T * np.eye(2))

    found = of.compare(["auto"], [of.Problem("matrix", fun, np.full((2, 2), 3.0), minimum=0.0)])
    assert 5 < found.costs[0, 0] < math.inf


def test_an_exception_loses_nothing_else():
    def late(fun, x0, **_):
        fun(0 * x0)
        raise KeyError("late")

    found = of.compare([crashing, late, "bfgs"], [UNKNOWN, attrs.evolve(BOWL, name="other")])
    assert found.errors["bowl", "crashing"] == "RuntimeError: out of ideas"
    assert [found.solved(solver) for solver in found.solvers] == [0, 2, 2]
    assert "crashing on bowl raised RuntimeError: out of ideas" in str(found)
    assert "1, then error" in str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


@pytest.mark.parametrize("gradient", [True, False])
def test_scipy_stands_beside_ours(gradient):
    optimize = pytest.importorskip("scipy.optimize")
    values = []

    def fun(x):
        values.append(optimize.rosen(x))
        return (values[-1], optimize.rosen_der(x)) if gradient else values[-1]

    solve = functools.partial(optimize.minimize, method="L-BFGS-B", options={"gtol": 0, "ftol": 0})
    bounds, jac = [(None, 0.5), (None, None)], optimize.rosen_der if gradient else None
    solve(fun, [-1.2, 1], jac=gradient, bounds=bounds)
    problem = of.Problem("p", optimize.rosen, [-1.2, 1], jac=jac, bounds=bounds, minimum=0.25)
    expected = 1 + np.argmax(np.array(values) <= 0.25 + 1e-6)
    assert of.compare([solve], [problem]).costs[0, 0] == expected > 1


def test_another_plugins_problems_run_only_when_named():
    class Plugin:
        @of.hookimpl
        def optframe_problems(self):
            return {"bowl": lambda: BOWL, "beale": lambda: BOWL}

    before = of.compare(["bfgs"], max_evals=1).problems
    name = of.register(Plugin(), "extra-problems")
    try:
        assert of.compare(["bfgs"], max_evals=1).problems == before
        assert of.compare(["bfgs"], ["bowl"]).solved("bfgs") == 1
    finally:
        of.unregister(name)
    assert {"rosenbrock", "beale"} < set(before)


def test_summaries(known):
    a, b = known.solvers
    assert (known.solved(a), known.solved(b)) == (3, 2)
    assert known.ratio(a, b) == pytest.approx(2**0.5)
    assert [known.profile(a, factor) for factor in (1, 3.9, 4, math.inf)] == [0.5, 0.5, 0.75, 0.75]
    assert [known.profile(b, factor) for factor in (1, 2, math.inf)] == [0.25, 0.5, 0.5]
    assert str(known).splitlines()[-1].split() == [b, *["25%"] * 3, *["50%"] * 5]
    with pytest.raises(ValueError, match="Unknown solver 'c'"):
        known.solved("c")


def test_the_plot_shows_the_profile_with_labels_as_plain_text(known):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = known.plot(figure.add_subplot())
    figure.savefig(io.BytesIO())
    assert tuple(text.get_text() for text in ax.get_legend().get_texts()) == known.solvers
    for solver, line in zip(known.solvers, ax.lines, strict=True):
        assert list(line.get_ydata()) == [known.profile(solver, x) for x in line.get_xdata()]
        assert line.get_ydata()[-1] == known.profile(solver, math.inf)


def test_nothing_solved_still_prints_and_plots():
    found = of.compare(["bfgs", "cg"], ["rosenbrock"], max_evals=2)
    assert math.isnan(found.ratio("bfgs", "cg"))
    assert "0/1" in str(found)
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert not found.plot(figure.add_subplot()).lines[0].get_ydata().any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solvers": "bfgs"}, "must be a list"),
        ({"solvers": []}, "at least one solver"),
        ({"solvers": ["bfsg"]}, "Did you mean 'bfgs'"),
        ({"solvers": ["cg", "cg"]}, "Two solvers are called 'cg'"),
        ({"solvers": [3]}, "Each solver must be"),
        ({"problems": BOWL}, "must be a list"),
        ({"problems": []}, "at least one problem"),
        ({"problems": [BOWL, BOWL]}, "Two problems"),
        ({"problems": [BOWL, square]}, "Each problem must be"),
        ({"problems": [BOWL, of.Problem("q", lambda x: math.nan, [1])]}, "'q'.*not finite"),
        ({"problems": [attrs.evolve(BOWL, jac=lambda x: [1, 2])]}, "'bowl'.*shape"),
        ({"problems": [attrs.evolve(BOWL, jac="central")]}, "its own differences"),
        ({"problems": [attrs.evolve(BOWL, minimum=2)]}, "at most F"),
        ({"problems": [attrs.evolve(BOWL, minimum=math.nan)]}, "minimum must be"),
        ({"max_evals": 0}, "max_evals"),
        ({"tolerance": 1}, "tolerance"),
        ({"max_eval": 5}, "max_evals"),
    ],
)
def test_bad_input_is_refused_before_any_solver_runs(arguments, message):
    started = []
    usual = {"solvers": [lambda *_, **__: started.append(True)], "problems": [BOWL]}
    with pytest.raises((TypeError, ValueError), match=message):
        of.compare(**usual | arguments)
    assert not started


@attrs.frozen
class Always:
    answer: object

    def start(self, point):
        return self

    def propose(self, point):
        return self.answer(point)


@pytest.mark.parametrize(
    "answer", [lambda point: of.Direction(np.nan * point.jac), lambda point: of.Restart("again")]
)
def test_an_entrant_that_lives_on_the_cores_repairs_is_shown_up(answer):
    solvers = {"idle": of.Solver(Always(answer), "wolfe"), "auto": "auto", "other": visiting(1)}
    problem = of.Problem("p", lambda x: x[0] ** 4 + x[0] ** 2, [3.0], minimum=0.0)
    found = of.compare(solvers, [problem])
    (idle, auto, other), repairs = found.steps[0], found.repairs[0]
    assert repairs[0] == idle > 0
    assert repairs[1] == 0 < auto
    assert np.isnan([other, repairs[2]]).all()
    (row,) = (line for line in str(found).splitlines() if line.startswith("repaired steps"))
    assert row.split()[2:] == [f"{idle:.0f}/{idle:.0f}", f"0/{auto:.0f}", "-"]
    assert "repaired 100% of the steps of idle" in str(found)
    assert "steps of auto" not in str(found)


def test_the_steps_counted_are_those_of_the_same_run_made_alone():
    problem, states = of.get_problem("rosenbrock"), []
    solver = of.Solver(Always(lambda p: of.Direction(np.sign(p.x[0]) * p.jac)), "wolfe")
    found = of.compare([solver], [problem], max_evals=300)
    of.minimize(
        lambda x: (problem.fun(x), problem.jac(x)),
        problem.x0,
        jac=True,
        method=solver,
        gtol=0,
        max_iter=int(found.steps[0, 0]),
        callback=states.append,
    )
    repaired = sum(any(event.kind == "repair" for event in state.events) for state in states)
    assert 0 < found.repairs[0, 0] == repaired < len(states)


def test_a_step_counts_once_it_has_made_a_call():
    exact = of.Solver(Always(lambda point: of.Direction(-point.x)), "armijo")
    found = of.compare([exact], [BOWL])
    assert (found.costs[0, 0], found.steps[0, 0], found.repairs[0, 0]) == (2, 1, 0)


def test_counting_repairs_leaves_a_plugins_error_as_it_was():
    found = of.compare([of.Solver(Always(lambda point: 1 / 0), "wolfe")], [BOWL])
    assert "Plugin Always raised ZeroDivisionError" in found.errors["bowl", "Always/Wolfe"]
