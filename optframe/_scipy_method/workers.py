"""SciPy's ``workers`` option, as an executor."""

import contextlib
import numbers
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

Answer = TypeVar("Answer")
Parameters = ParamSpec("Parameters")
Call: TypeAlias = Callable[[], Any]
Map: TypeAlias = Callable[[Callable[[Call], Any], list[Call]], Iterable[Any]]


@contextlib.contextmanager
def open_workers(workers: object) -> Iterator[Executor | None]:
    """The executor for a number of processes (-1 for all), a map-like function or an executor."""
    if workers is None or (hasattr(workers, "submit") and not isinstance(workers, type)):
        yield cast(Executor | None, workers)
    elif callable(workers) and not hasattr(workers, "submit"):
        yield _MapExecutor(workers)
    elif not isinstance(workers, numbers.Integral) or not (workers == -1 or int(workers) >= 1):
        raise ValueError(
            "workers must be a number of processes, -1 for one a core, a map-like function or an "
            f"executor, not {workers!r}"
        )
    elif workers == 1:
        yield None
    else:
        with futures.ProcessPoolExecutor(None if workers == -1 else int(workers)) as pool:
            yield pool


class _MapExecutor(Executor):
    """Saves up calls until an answer is wanted, and then makes them all in one map."""

    def __init__(self, mapper: Map) -> None:
        self._mapper = mapper
        self._saved: dict[Future[Any], Call] = {}

    def submit(
        self,
        fn: Callable[Parameters, Answer],
        /,
        *args: Parameters.args,
        **kwargs: Parameters.kwargs,
    ) -> Future[Answer]:
        future: Future[Answer] = _Deferred(self._flush)
        self._saved[future] = partial(fn, *args, **kwargs)
        return future

    def _flush(self) -> None:
        batch, self._saved = self._saved, {}
        answers = list(self._mapper(_make_call, list(batch.values())))
        if len(answers) != len(batch):
            raise ValueError(f"workers gave {len(answers)} answers for {len(batch)} points")
        for future, answer in zip(batch, answers, strict=True):
            future.set_result(answer)


class _Deferred(Future[Answer]):
    def __init__(self, compute: Callable[[], None]) -> None:
        super().__init__()
        self._compute = compute

    def result(self, timeout: float | None = None) -> Answer:
        if not self.done():
            self._compute()
        return super().result(timeout)


def _make_call(call: Callable[[], Answer]) -> Answer:
    return call()
