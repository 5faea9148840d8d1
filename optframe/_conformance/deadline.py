"""A time limit that can end a plugin's endless loop, on any platform and from any thread."""

import contextvars
import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Answer = TypeVar("Answer")

# A wait cannot be interrupted by Ctrl-C on Windows, so it is made in short parts.
_POLL_SECONDS = 0.1


class OutOfTime(Exception):
    """The limit passed. ``stack`` is where the work then was."""

    def __init__(self, stack: traceback.StackSummary) -> None:
        super().__init__()
        self.stack = stack


class _Abandoned(BaseException):
    """Ends the work from inside. Not an Exception, so that no plugin swallows it."""


def within(seconds: float | None, work: Callable[[], Answer], began: Callable[[], float]) -> Answer:
    """``work()``, or ``OutOfTime`` once its present part has taken ``seconds``.

    ``began()`` is when that part began, by ``time.monotonic``. With a limit the work gets a thread
    of its own, so that the caller is free to leave.
    """
    if seconds is None:
        return work()
    outcome: Future[Answer] = Future()
    context = contextvars.copy_context()

    def settle() -> None:
        try:
            outcome.set_result(context.run(work))
        except BaseException as error:
            if not outcome.done():  # It may be abandoned just as it ends.
                outcome.set_exception(error)

    # An executor would wait at exit for work that is blocked in compiled code. A daemon does not.
    worker = threading.Thread(target=settle, name="optframe check", daemon=True)
    worker.start()
    try:
        while not outcome.done() and (left := began() + seconds - time.monotonic()) > 0:
            worker.join(min(left, _POLL_SECONDS))
        frame = sys._current_frames().get(worker.ident or 0)
        if not outcome.done():
            raise OutOfTime(traceback.extract_stack(frame))
    finally:
        if not outcome.done():
            _abandon(worker)
    return outcome.result()


def _abandon(worker: threading.Thread) -> None:
    """Raise in the worker at its next line of Python, so that it does not spin on unseen."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(worker.ident or 0), ctypes.py_object(_Abandoned)
    )
    worker.join(_POLL_SECONDS)
