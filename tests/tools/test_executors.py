"""Many starts and finite differences, on real threads, processes and a Dask cluster."""

import contextlib
import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import optframe as of
from tests.tools import worker_functions as work

STARTS = np.random.default_rng(0).uniform(-5, 5, (8, 2))
TRAPPED = np.insert(STARTS, 2, [work.TRAP, 0.0], axis=0)


def process_pool(**settings):
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), **settings)


@contextlib.contextmanager
def dask_client():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with dask_client() as client:
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
        return
    with ThreadPoolExecutor(3) if request.param == "threads" else process_pool() as pool:
        yield pool


@pytest.fixture(params=["processes", "dask"])
def mortal(request):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
        return
    with process_pool() as pool:
        yield pool


def run_summary(result):
    return result and (result.x.tobytes(), result.fun, result.nfev, result.njev, result.status)


def summary(found):
    failures = [(failure.index, failure.reason) for failure in found.failures]
    return found.found_by, failures, [run_summary(run) for run in (*found.minima, *found.results)]


def test_the_answer_is_that_of_a_serial_run(executor):
    options = {"bounds": [(-5, 5)] * 2, "seed": 3, "history": True}
    found = of.multistart(work.himmelblau, 16, executor=executor, **options)
    assert len(found.minima) == 4
    assert summary(found) == summary(of.multistart(work.himmelblau, 16, **options))


def test_an_error_that_cannot_travel_fails_its_start_alone(executor):
    found = of.multistart(work.raises, TRAPPED, executor=executor)
    assert summary(found) == summary(of.multistart(work.raises, TRAPPED))
    (failure,) = found.failures
    assert (failure.index, failure.reason) == (2, "Awkward: 7 no licence")
    assert "in raises" in failure.error.__notes__[-1]


def test_workers_use_the_callers_numpy_error_state(executor):
    with np.errstate(over="raise"):
        found = of.multistart(work.overflows, TRAPPED, executor=executor)
    assert [type(failure.error) for failure in found.failures] == [FloatingPointError]


def test_workers_use_the_callers_numpy_error_handler(executor):
    with np.errstate(over="call", call=work.refuse):
        found = of.multistart(work.overflows, TRAPPED, executor=executor)
    assert [failure.reason for failure in found.failures] == ["ArithmeticError: overflow"]


def test_an_error_of_every_start_is_raised(executor):
    with pytest.raises(TypeError, match="positional argument"):
        of.multistart(work.himmelblau, STARTS, args=(1,), executor=executor)


def test_an_interrupted_worker_interrupts_the_caller(executor):
    with pytest.raises(KeyboardInterrupt) as caught:
        of.multistart(work.interrupts, TRAPPED, executor=executor)
    assert 2 in [failure.index for failure in caught.value.optframe_result.failures]


def test_a_method_registered_here_alone_reaches_the_workers(executor):
    class Plugin:
        @of.hookimpl
        def optframe_methods(self):
            return {"local-only": lambda: of.Solver("bfgs", "cubic")}

    name = of.register(Plugin())
    try:
        found = of.multistart(work.himmelblau, STARTS, method="local-only", executor=executor)
    finally:
        of.unregister(name)
    assert found.best.method.startswith("local-only")


def test_a_worker_killed_in_mid_run_loses_nothing(mortal, tmp_path):
    callback = functools.partial(work.kill_once, tmp_path / "killed")
    found = of.multistart(work.himmelblau, STARTS, callback=callback, executor=mortal)
    assert (tmp_path / "killed").exists()
    assert summary(found) == summary(of.multistart(work.himmelblau, STARTS))


def test_a_start_that_always_kills_its_worker_fails_alone(mortal):
    found = of.multistart(work.kills, TRAPPED, executor=mortal)
    (failure,) = found.failures
    assert failure.index == 2 and "worker died" in failure.reason
    serial = of.multistart(work.raises, TRAPPED)
    assert list(map(run_summary, found.results)) == list(map(run_summary, serial.results))


def test_stand_in_processes_are_set_up_like_the_pool_and_then_closed():
    def pool_processes():  # Dask's workers, which may be restarting just now, are daemons.
        return {child for child in multiprocessing.active_children() if not child.daemon}

    before = pool_processes()
    with process_pool(initializer=work.prepare) as pool:
        found = of.multistart(work.kills_and_needs_preparing, TRAPPED, executor=pool)
    assert [failure.index for failure in found.failures] == [2]
    assert pool_processes() <= before


def test_ctrl_c_keeps_finished_starts_and_cancels_the_rest():
    release, begun = threading.Event(), []

    def fun(x):
        if x[0] in TRAPPED[:, 0]:
            begun.append(x[0])
        if x[0] == work.TRAP and not release.is_set():
            threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
            release.wait(30)
        return work.himmelblau(x)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        try:
            with pytest.raises(KeyboardInterrupt) as caught:
                of.multistart(fun, TRAPPED, executor=pool)
        finally:
            release.set()
            signal.signal(signal.SIGINT, handler)
    assert [f.index for f in caught.value.optframe_result.failures] == list(range(2, 9))
    assert set(begun) == set(TRAPPED[:3, 0])


def test_a_process_pool_refuses_a_lambda_at_once():
    with process_pool() as pool, pytest.raises(TypeError, match="must pickle jac"):
        of.multistart(work.himmelblau, STARTS, jac=lambda x: x, executor=pool)


@pytest.mark.parametrize("solve", [of.minimize, of.least_squares])
def test_differences_refuse_what_a_process_pool_cannot_pickle_before_calling_f(solve):
    calls = []
    with process_pool() as pool:
        jac = of.Differences(executor=pool)
        with pytest.raises(TypeError, match="must pickle fun"):
            solve(lambda x: calls.append(x), [1.0, 2.0], jac=jac)
        with pytest.raises(TypeError, match="must pickle args"):
            solve(work.logged, [1.0, 2.0], args=(threading.Lock(),), jac=jac)
    assert calls == []


def test_a_pool_that_sends_its_work_in_its_own_way_may_take_a_lambda():
    class Inline(ProcessPoolExecutor):
        def submit(self, function, *arguments):
            future = Future()
            future.set_result(function(*arguments))
            return future

    with Inline() as pool:
        assert of.minimize(lambda x: x @ x, [1.0, 2.0], jac=of.Differences(executor=pool)).success


def test_dask_takes_a_lambda_but_not_a_bare_client(client):
    found = of.multistart(lambda x: (x - 1) @ (x - 1), STARTS, executor=client.get_executor())
    np.testing.assert_allclose(found.best.x, 1, atol=1e-6)
    with pytest.raises(TypeError, match="get_executor"):
        of.multistart(work.himmelblau, STARTS, executor=client)


def test_dask_returns_an_error_whose_class_cannot_be_imported(client):
    diverged = type("Diverged", (Exception,), {"__module__": "__main__"})

    def fun(x):
        if x[0] == work.TRAP:
            raise diverged("at the trap")
        return x @ x

    (failure,) = of.multistart(fun, TRAPPED, executor=client.get_executor()).failures
    assert (type(failure.error), failure.error.args) == (diverged, ("at the trap",))


@pytest.mark.parametrize(
    ("source", "words"),
    [("-c", "TypeError: The pool's workers cannot load fun"), ("-", "That must be a file")],
)
def test_a_function_that_spawned_workers_cannot_import_is_explained(source, words):
    script = """
        import concurrent.futures, multiprocessing, optframe as of
        def fun(x):
            return x @ x
        spawn = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(1, spawn) as pool:
            of.multistart(fun, [[1.0]], executor=pool)
    """
    script = textwrap.dedent(script)
    command = [sys.executable, source, script]
    done = subprocess.run(command, input=script, capture_output=True, text=True, timeout=120)
    assert words in "".join(done.stderr.splitlines()[-2:])


def test_starts_and_differences_cannot_share_an_executor():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="cannot share"):
        of.multistart(work.himmelblau, STARTS, jac=of.Differences(executor=pool), executor=pool)


@pytest.mark.parametrize("scheme", ["adaptive", "forward", "central", "complex-step"])
def test_differences_match_serial_ones_and_count_exactly(executor, scheme, tmp_path):
    options = {"args": (str(tmp_path),), "bounds": [(-1, 1.5)] * 3, "gtol": 1e-5}
    jac = of.Differences(scheme, executor=executor)
    result = of.minimize(work.logged, np.ones(3), jac=jac, **options)
    callers = [int(path.name.partition("-")[0]) for path in tmp_path.iterdir()]
    assert result.success and result.nfev == len(callers)
    assert isinstance(executor, ThreadPoolExecutor) or set(callers) > {os.getpid()}
    serial = of.minimize(work.logged, np.ones(3), jac=of.Differences(scheme), **options)
    assert run_summary(result) == run_summary(serial)


def test_differences_keep_to_the_budget(executor, tmp_path):
    jac = of.Differences(executor=executor)
    result = of.minimize(work.logged, np.ones(5), args=(str(tmp_path),), jac=jac, max_evals=20)
    assert result.status is of.Status.MAX_EVALS
    assert len(list(tmp_path.iterdir())) == result.nfev <= 20
