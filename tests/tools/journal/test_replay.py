"""A resumed run ends bit for bit where an unbroken one would, and repeats no evaluation."""

import contextlib
import gc
import math
import os
import sqlite3
import tempfile
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import optframe as of

X0 = [-1.2, 1.0]


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def gradient(x):
    return np.array([-400 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 200 * (x[1] - x[0] ** 2)])


def holed(undefined):
    """Undefined where the first steps overshoot."""
    return lambda x: undefined() if x[1] > 1.05 else rosenbrock(x)


class Crash(BaseException):
    pass


class Calls:
    """Runs a problem, logging each call of the user's code, and crashing after some of them."""

    def __init__(self, crash_after=math.inf):
        self.log, self._crash_after = [], crash_after

    def minimize(self, fun=rosenbrock, jac=gradient, **options):
        jac = self._logged("g", jac) if callable(jac) else jac
        return of.minimize(self._logged("F", fun), X0, jac=jac, **options)

    def _logged(self, name, function):
        def call(x):
            if len(self.log) >= self._crash_after:
                raise Crash
            self.log.append((name, x.tobytes()))
            return function(x)

        return call


def crash(after, **options):
    calls = Calls(after)
    with pytest.raises(Crash):
        calls.minimize(**options)
    return calls.log


def bits(result):
    counts = result.nit, result.nfev, result.njev
    return result.x.tobytes(), result.fun, result.jac.tobytes(), counts, str(result.report)


def rows(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT * FROM records ORDER BY id").fetchall()


class Provider:
    def differentiate(self, fun):
        return lambda x: (fun(x), gradient(x))


@pytest.fixture
def path(tmp_path):
    """In memory where possible: thousands of syncs to a busy disk would make these tests slow."""
    fast = "/dev/shm" if os.access("/dev/shm", os.W_OK) else tmp_path
    with tempfile.TemporaryDirectory(dir=fast) as folder:
        yield Path(folder, "run 1#%é.journal")


CASES = {
    "function": {},
    "pair": {"fun": lambda x: (rosenbrock(x), gradient(x)), "jac": True},
    "provider": {"jac": Provider()},
    "adaptive": {"jac": None},
    "central": {"jac": "central"},
    "complex step": {"jac": "complex-step"},
    "nan": {"fun": holed(lambda: math.nan)},
    "inf": {"fun": holed(lambda: math.inf)},
    "nan pair": {"fun": lambda x: (holed(lambda: math.nan)(x), gradient(x)), "jac": True},
    "caught": {"fun": holed(lambda: 1 / 0), "catch": ZeroDivisionError, "jac": None},
    "float32": {"fun": lambda x: np.float32(rosenbrock(x) + 1), "jac": None},
    "scaled and bounded": {"x_scale": [8, 0.25], "bounds": [(-2, 0.5), (None, 3)]},
    "the paper's": {"method": "jacobson-pels"},
}


def check_resumes(path, **options):
    unbroken = Calls()
    expected = unbroken.minimize(**options)
    third = len(unbroken.log) // 3
    log = crash(third, journal=path, **options) + crash(third + 1, journal=path, **options)
    resumed = Calls()
    assert bits(resumed.minimize(journal=path, **options)) == bits(expected)
    assert log + resumed.log == unbroken.log
    finished = path.read_bytes()
    assert bits(Calls(0).minimize(journal=path, **options)) == bits(expected)
    assert path.read_bytes() == finished
    assert list(path.parent.iterdir()) == [path]
    return unbroken.log


@pytest.mark.parametrize("case", CASES)
def test_two_crashes_change_nothing(path, case):
    log = check_resumes(path, **CASES[case])
    if case in ("nan", "inf", "nan pair", "caught"):
        assert any(np.frombuffer(x)[1] > 1.05 for _, x in log)


@pytest.mark.parametrize("scheme", ["adaptive", "central", "complex-step"])
def test_batches_on_an_executor_resume_in_the_middle(path, scheme):
    with ThreadPoolExecutor(1) as pool:
        check_resumes(path, jac=of.Differences(scheme, executor=pool))


def test_a_run_that_reached_minus_infinity_replays(path):
    options = {"fun": holed(lambda: -math.inf), "journal": path}
    first = Calls().minimize(**options)
    assert first.status is of.Status.UNBOUNDED
    assert bits(Calls(0).minimize(**options)) == bits(first)


def test_a_noisy_function_gives_its_values_at_one_point_in_order(path):
    noise = np.random.default_rng(0)
    options = {"fun": lambda x: rosenbrock(x) + 1e-3 * noise.normal(), "jac": "forward"}
    options["max_evals"] = 600
    live = Calls()
    first = live.minimize(journal=path, gtol=0, **options)
    assert len(set(live.log)) < len(live.log)
    assert bits(Calls(0).minimize(journal=path, gtol=0, **options)) == bits(first)


@pytest.mark.parametrize("jac", [gradient, None, "central"])
def test_growing_budgets_continue_without_a_seam(path, jac):
    log = []
    for budget in [*range(6, 70, 3), None]:
        calls = Calls()
        result = calls.minimize(jac=jac, journal=path, max_evals=budget)
        assert bits(result) == bits(Calls().minimize(jac=jac, max_evals=budget))
        log += calls.log
    unbroken = Calls()
    unbroken.minimize(jac=jac)
    assert len(log) - len(set(log)) == len(unbroken.log) - len(set(unbroken.log))


@pytest.mark.parametrize("jac", [gradient, None])
def test_smaller_budgets_give_their_own_answers(path, jac):
    whole = Calls().minimize(jac=jac, journal=path)
    for budget in range(6, 40):
        result = Calls().minimize(jac=jac, journal=path, max_evals=budget)
        assert bits(result) == bits(Calls().minimize(jac=jac, max_evals=budget))
    assert bits(Calls(0).minimize(jac=jac, journal=path)) == bits(whole)


@pytest.mark.parametrize("jac", [gradient, "central"])
def test_a_tighter_tolerance_continues_without_a_seam(path, jac):
    loose, tight = Calls(), Calls()
    loose.minimize(jac=jac, journal=path, gtol=1e-1)
    result = tight.minimize(jac=jac, journal=path, gtol=1e-6)
    assert bits(result) == bits(Calls().minimize(jac=jac, gtol=1e-6))
    assert tight.log
    assert not set(loose.log) & set(tight.log)


@pytest.mark.parametrize(
    "change", [{"method": "cg"}, {"x_scale": [4, 0.5]}, CASES["pair"], {"jac": "central"}]
)
def test_a_departure_warns_and_goes_on_from_the_best_point(path, change):
    log = crash(50, journal=path, method="bfgs")
    best = min((np.frombuffer(x) for name, x in log if name == "F"), key=rosenbrock)
    before, calls = rows(path), Calls()
    with pytest.warns(RuntimeWarning, match="departs from the journal") as caught:
        result = calls.minimize(**{"journal": path, "method": "bfgs", "history": True} | change)
    assert [warning.filename for warning in caught] == [__file__]
    assert f"F = {rosenbrock(best):.10g}" in str(caught[0].message)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert result.history.records[0].fun in (rosenbrock(X0), rosenbrock(best))
    assert all(record.fun <= rosenbrock(best) for record in result.history.records[2:])
    assert rows(path)[: len(before)] == before


def test_a_departure_from_a_finished_run_succeeds(path):
    first = Calls().minimize(journal=path, method="bfgs")
    with pytest.warns(RuntimeWarning, match="departs"):
        second = Calls().minimize(journal=path, method="cg")
    assert second.success, second.message
    assert second.fun <= first.fun


def test_a_crash_after_a_departure_resumes_bit_for_bit(path):
    crash(30, journal=path, method="bfgs")
    twin, unbroken, resumed = path.with_name("twin"), Calls(), Calls()
    twin.write_bytes(path.read_bytes())
    with pytest.warns(RuntimeWarning, match="departs"):
        expected = unbroken.minimize(journal=twin, method="cg")
    with pytest.warns(RuntimeWarning, match="departs"):
        log = crash(15, journal=path, method="cg")
    assert bits(resumed.minimize(journal=path, method="cg")) == bits(expected)
    assert log + resumed.log == unbroken.log
    assert rows(path) == rows(twin)
    with pytest.warns(RuntimeWarning, match="departs"):
        assert Calls().minimize(journal=path, method="bfgs").fun <= expected.fun


def test_a_departure_avoids_a_point_with_no_gradient(path):
    def patchy(x):
        return np.full(2, math.nan) if x[0] > 0 else gradient(x)

    calls = Calls()
    calls.minimize(jac=patchy, journal=path, method="bfgs", max_evals=120)
    assert min((np.frombuffer(x) for _, x in calls.log), key=rosenbrock)[0] > 0
    with pytest.warns(RuntimeWarning, match="departs"):
        assert Calls().minimize(jac=patchy, journal=path, method="cg", max_evals=30).x[0] <= 0


def test_a_departure_made_an_error_leaves_the_file_alone(path):
    crash(30, journal=path, method="bfgs")
    before = path.read_bytes()
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match="departs"):
        Calls(0).minimize(journal=path, method="cg")
    assert path.read_bytes() == before


def test_a_recorded_failure_at_the_start_points_to_the_journal(path):
    with pytest.raises(ValueError, match="not finite"):
        Calls().minimize(fun=lambda x: math.nan, journal=path)
    with pytest.raises(ValueError, match="not finite") as caught:
        Calls().minimize(journal=path)
    assert "delete the journal" in caught.value.__notes__[0]


def test_a_run_can_be_paused_and_moved_to_another_thread(path):
    with of.iterate(rosenbrock, X0, jac=gradient, journal=path, max_evals=9) as run:
        run.finish()
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(run.resume(max_evals=999).finish).result()
    assert Calls(0).minimize(journal=path).x.tobytes() == result.x.tobytes()


def test_memory_is_flat_in_the_number_of_records(path):
    def peak(budget, attempt):
        options = {"method": "steepest-descent", "max_evals": budget}
        gc.collect()
        tracemalloc.start()
        try:
            for _ in ("record", "replay"):
                result = of.minimize(rosenbrock, X0, journal=f"{path}{budget}{attempt}", **options)
            assert result.status is of.Status.MAX_EVALS
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # A lazy import or a cache that grows costs one attempt. A leak would cost every one.
    short, long = (min(peak(budget, attempt) for attempt in "abc") for budget in (400, 1400))
    assert long < short + 1000 * 24


@pytest.mark.parametrize("case", ["function", "pair", "adaptive", "complex step"])
def test_a_resumed_result_says_how_much_was_replayed(path, case):
    names = [name for name, _ in crash(21, journal=path, **CASES[case])]
    unbroken = Calls().minimize(journal=path.with_name("fresh"), **CASES[case]).message
    message = Calls().minimize(journal=path, **CASES[case]).message
    separate = f" and {names.count('g')} of its gradient" if "g" in names else ""
    assert "replayed" not in unbroken
    assert message.startswith(f"{unbroken} {names.count('F')} evaluation(s) of F{separate} were")
