"""Runs the starts on an executor, and runs again those that a dead worker took with it."""

import uuid
from collections import deque
from collections.abc import Callable, Iterable
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor, Future

import attrs

from optframe._entry.process_pools import START_UP_ADVICE, require_portable
from optframe._multistart.job import Attempt, Job, Reply, describe, run_on_worker
from optframe._values.arrays import Array

# Waiting in short spells lets Ctrl-C through on every platform.
_SPELL = 0.2


@attrs.define
class Dispatch:
    """Hands each start's ``Attempt`` to ``deliver``, as it ends."""

    job: Job
    starts: Array
    deliver: Callable[[int, Attempt], None]
    _running: dict[Future[Reply], int] = attrs.field(init=False, factory=dict)

    def run(self, executor: Executor | None) -> None:
        """Run every start. After an interrupt, those that have not begun are cancelled."""
        if executor is None:
            for index, start in enumerate(self.starts):
                self.deliver(index, self.job.run(start))
            return
        require_portable(executor, self.job.contents())
        try:
            # A dying worker fails innocent starts too. Only one that fails alone is to blame.
            lost = self._run_together(executor)
            if isinstance(executor, futures.ProcessPoolExecutor):
                self._run_in_own_processes(lost, executor)
            else:
                self._run_in_turn(lost, executor)
        finally:
            for future in reversed(self._running):
                future.cancel()

    def _run_together(self, executor: Executor) -> list[int]:
        """Returns the starts for which the executor gave no answer."""
        for index in range(len(self.starts)):
            self._submit(executor, index)
        lost = []
        while self._running:
            for future in self._ended():
                if future.cancelled() or future.exception() is None:
                    self._settle(future)
                else:
                    lost.append(self._running.pop(future))
        return sorted(lost)

    def _run_in_turn(self, indices: Iterable[int], executor: Executor) -> None:
        for index in indices:
            self._submit(executor, index)
            self._settle(*self._ended())

    def _run_in_own_processes(self, indices: Iterable[int], broken: Executor) -> None:
        """One death breaks a process pool for good, so stand in for it with pools of one."""
        # A pool does not publish its settings.
        settings = {
            name: getattr(broken, f"_{name}")
            for name in ("mp_context", "initializer", "initargs", "max_tasks_per_child")
            if hasattr(broken, f"_{name}")
        }
        width: int = getattr(broken, "_max_workers", 1)
        waiting = deque(indices)
        idle: list[Executor] = []
        busy: dict[Future[Reply], Executor] = {}
        try:
            while waiting or busy:
                while waiting and len(busy) < width:
                    pool = idle.pop() if idle else futures.ProcessPoolExecutor(1, **settings)
                    busy[self._submit(pool, waiting.popleft())] = pool
                for future in self._ended():
                    self._settle(future)
                    if future.exception() is None:
                        idle.append(busy.pop(future))
                    else:
                        busy.pop(future).shutdown()
        finally:
            for pool in (*idle, *busy.values()):
                pool.shutdown(wait=pool in idle, cancel_futures=True)

    def _submit(self, executor: Executor, index: int) -> Future[Reply]:
        try:
            future = executor.submit(run_on_worker, self.job, self.starts[index], uuid.uuid4().hex)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = index
        return future

    def _ended(self) -> list[Future[Reply]]:
        """Wait until some futures have ended. Interrupts come last, so no answer is dropped."""
        while not (done := [future for future in self._running if future.done()]):
            futures.wait(self._running, _SPELL, futures.FIRST_COMPLETED)
        return sorted(done, key=lambda future: _attempt(future).error is not None)

    def _settle(self, future: Future[Reply]) -> None:
        self.deliver(self._running.pop(future), _attempt(future))


def _attempt(future: Future[Reply]) -> Attempt:
    if future.cancelled():
        return Attempt(None, None, "The executor cancelled it.")
    if (error := future.exception()) is not None:
        if isinstance(error, BrokenExecutor) and not hasattr(error, "__notes__"):
            error.add_note(START_UP_ADVICE)
        return Attempt(None, error, f"Its worker died or gave no answer ({describe(error)})")
    return future.result().attempt()
