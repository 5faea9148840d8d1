"""What a worker does with one start."""

import contextlib
import pickle
import sys
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import attrs
import numpy as np

from optframe._calls.error_state import ErrorState
from optframe._entry.least_squares import least_squares
from optframe._entry.minimize import minimize
from optframe._values.arrays import Array
from optframe._values.flat_constraints import with_parts
from optframe._values.result import Result


@attrs.frozen(eq=False)
class Attempt:
    """How one start ended. After an error, ``result`` is the best found until then, if any."""

    result: Result | None
    error: BaseException | None = None
    reason: str = ""


def describe(error: BaseException) -> str:
    """An exception's type and message."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")


class _Accepted(BaseException):
    """Ends the trial of the arguments at its first evaluation."""


def _accept(x: object, *args: object) -> NoReturn:
    raise _Accepted


@attrs.frozen(eq=False)
class Job:
    """The call of ``minimize``, or for ``squares`` of ``least_squares``, that all starts share."""

    fun: Callable[..., Any]
    jac: Any
    options: Mapping[str, Any]
    squares: bool = attrs.field(default=False, kw_only=True)
    # A worker would otherwise use its own, and might end differently from a serial run.
    numpy_errors: Mapping[str, Any] = attrs.Factory(lambda: ErrorState.present().settings)

    def contents(self) -> dict[str, object]:
        """All that a worker must receive, by the names that the user knows."""
        handler = {"the handler of np.errstate": self.numpy_errors.get("call")}
        return {"fun": self.fun, "jac": self.jac, **self.options, **handler}

    def check_options(self, start: Array) -> None:
        """Raise what ``minimize`` would say of the options, without calling the user's code."""
        constraints = [
            each if each.fun is None else with_parts(each, fun=_accept, jac=None)
            for each in self.options["constraints"]
        ]
        try:
            self._solve(_accept, start, constraints=constraints)
        except _Accepted:
            return

    def run(self, start: Array) -> Attempt:
        """Minimize from ``start``. Even an interrupt is returned, for the caller to raise."""
        try:
            with np.errstate(**self.numpy_errors):
                return Attempt(self._solve(self.fun, start, jac=self.jac))
        except BaseException as error:
            return Attempt(getattr(error, "optframe_result", None), error, describe(error))

    def _solve(self, fun: Callable[..., Any], start: Array, **changes: Any) -> Result:
        solve: Callable[..., Result] = least_squares if self.squares else minimize
        return solve(fun, start, **{**self.options, **changes})


@attrs.frozen(eq=False)
class Reply:
    """An ``Attempt`` on its way back from a worker.

    Its error travels as bytes, because one that fails to unpickle would break a whole process pool.
    """

    result: Result | None
    reason: str = ""
    pickled_error: bytes | None = None
    trace: str | None = None

    def attempt(self) -> Attempt:
        """The attempt. An error that could not travel becomes a ``RuntimeError``."""
        if self.trace is None:
            return Attempt(self.result)
        error: BaseException = RuntimeError(self.reason)
        if self.pickled_error is not None:
            with contextlib.suppress(Exception):
                error = pickle.loads(self.pickled_error)
        error.add_note(f"On the worker:\n{self.trace}")
        return Attempt(self.result, error, self.reason)


def run_on_worker(job: Job, start: Array, ticket: str) -> Reply:
    """``job.run``, with an answer that can travel.

    ``ticket`` is unique, since Dask answers a repeated call from its cache, failure included.
    """
    attempt = job.run(start)
    if attempt.error is None:
        return Reply(attempt.result)
    trace = "".join(traceback.format_exception(attempt.error))
    return Reply(attempt.result, attempt.reason, _pickled(attempt.error), trace)


def _pickled(error: BaseException) -> bytes | None:
    # Dask sends a class from the user's __main__ with cloudpickle, and only that can send it back.
    for pickler in filter(None, (pickle, sys.modules.get("cloudpickle"))):
        with contextlib.suppress(Exception):
            return bytes(pickler.dumps(error))
    return None
